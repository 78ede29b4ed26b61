"""What a fixture holds stays until that fixture ends. All else is the test's, and ends with it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import pytest

from station.errors import StationError
from station.runtime.terminals import power
from station.runtime.terminals.fixture import Fixture
from station.runtime.terminals.held import Held
from station.words import listed


def _settings(held: Held) -> dict[str, Any]:
    return {key: value for key, value in vars(held).items() if key in ("level", "hertz")}


class Owners:
    def __init__(self, fixture: Fixture):
        self._fixture = fixture
        self._owned: dict[Held, tuple[str, dict[str, Any]]] = {}
        """Each with its fixture's name, and the settings that it left."""

    def _all(self) -> list[Held]:
        return [*self._fixture.held, *self._fixture.waiting]

    @property
    def unbroken(self) -> bool:
        return any(not held.interruptible for held in self._fixture.held if held in self._owned)

    @contextlib.contextmanager
    def setting_up(
        self, fixturedef: pytest.FixtureDef[Any], request: pytest.FixtureRequest
    ) -> Iterator[None]:
        own, before = list[Held](), set(self._all())
        # Added first, so that it runs after the fixture's own teardown.
        request.addfinalizer(partial(self._remove, own))
        try:
            yield
        finally:
            own += [h for h in self._all() if h not in before and h not in self._owned]
            self._owned |= {held: (fixturedef.argname, _settings(held)) for held in own}
            if fixturedef.scope != "function":
                self._owned = {h: (name, _settings(h)) for h, (name, _) in self._owned.items()}

    def _remove(self, some: list[Held]) -> None:
        for held in some:
            self._owned.pop(held, None)
        power.remove(self._fixture, some)

    def end_test(self) -> None:
        self._remove([held for held in self._all() if held not in self._owned])

    def reset(self) -> None:
        """To the levels that the fixtures left."""
        for held, (_, left) in self._owned.items():
            if held in self._all() and _settings(held) != left:
                waits = held in self._fixture.waiting
                vars(held).update(left if waits else {k: left[k] for k in left if k != "level"})
                if not waits:
                    power.change(self._fixture, held, left["level"])

    def restore(self, item: pytest.Item) -> str | None:
        """Put back all that fixtures hold, or none. Gives the reason if this test cannot do without."""
        fixture, wanted = self._fixture, [held for held in self._owned if held.wanted]
        if set(wanted) <= set(self._all()):
            return None
        try:
            self._fixture.waiting.clear()
            fixture.remove_all(wanted)
            notes = " ".join(fixture.restore(wanted))
        except StationError as error:
            notes = str(error)
        if all(held in fixture.held for held in wanted):
            nets = listed([held.place for held in wanted])
            text = f"The stimulus on {nets} had come off, and was restored. {notes}"
            item.add_report_section("setup", "rack", text.strip())
            return None
        names = getattr(item, "fixturenames", ())
        needed = [self._owned[held][0] for held in wanted if self._owned[held][0] in names]
        return f"its fixture {needed[0]} cannot be kept up. {notes}" if needed else None
