"""Put the rack back as it was for a reading, changing as little as will do, and take that again."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from contours.circuit import components as w
from station.errors import InputError, NoRouteError
from station.plugin.watched import Observation
from station.runtime.measurements.contact import CHARGE
from station.runtime.measurements.measuring import measure
from station.runtime.terminals.fixture import Fixture
from station.runtime.terminals.held import Command, Drive, Held, LineLevel, Link
from station.value import Value, through

_MOST_WAIT = 2.0
"""Seconds for a device to come back to where it was. One that takes longer shows as unsteady."""


class Trial(NamedTuple):
    """Two readings under the same stimuli."""

    first: Value
    second: Value
    used: list[str]
    """The elements, the reading's first."""
    slack: Mapping[frozenset[int], float] = {}
    """By the relays of each thing that is held: the share of it that they may drop while good."""


def _will_do(mine: Held, theirs: Held, barred: frozenset[int], but: Collection[str]) -> bool:
    """Whether one that is on can stand for another. It has the other's route, unless that is barred."""
    route = (
        ()
        if theirs.relays.isdisjoint(barred)
        else ("relays", "resting", "source", "ohms", "through")
    )
    same = (
        vars(mine).get(k) == v for k, v in vars(theirs).items() if k not in {"since", *route, *but}
    )
    return type(mine) is type(theirs) and mine.relays.isdisjoint(barred) and all(same)


class Stage:
    def __init__(self, fixture: Fixture):
        self.fixture = fixture
        self.is_live = True
        """Whether the test's own stimuli are still on. They are then left just as they are."""

    def _set_up(self, seen: Observation) -> bool:
        fixture, kept, changed = self.fixture, 0, []
        for mine, theirs in zip(fixture.held, seen.stimuli, strict=False):
            if not _will_do(mine, theirs, fixture.barred, ()):
                is_on = mine.is_live and theirs.is_live
                if not (is_on and _will_do(mine, theirs, fixture.barred, ("level", "hertz"))):
                    break
                changed.append((mine, theirs))
            kept += 1
        if kept == len(fixture.held) == len(seen.stimuli) and not changed:
            return True
        # Without the user's own commands, a device may be unpowered.
        if self.is_live or any(isinstance(held, Command) for held in seen.stimuli):
            return False
        fixture.remove_all(fixture.held[kept:])
        for mine, theirs in changed:
            vars(mine).update({k: v for k, v in vars(theirs).items() if k == "hertz"})
            fixture.set(mine, vars(theirs)["level"])
        for held in seen.stimuli[kept:]:
            fixture.apply(replace(held))
        fixture.pause(min(seen.age, _MOST_WAIT))
        return True

    @contextlib.contextmanager
    def of(self, seen: Observation, barred: frozenset[int] = frozenset()) -> Iterator[bool]:
        """Gives whether it could be set up. A block that finds no route just ends."""
        fixture = self.fixture
        fixture.barred = barred
        try:
            with fixture.loading(), contextlib.suppress(NoRouteError, InputError):
                is_ready = False
                with contextlib.suppress(NoRouteError, InputError):
                    is_ready = self._set_up(seen)
                yield is_ready
        finally:
            fixture.barred = frozenset()

    def _slack(self) -> dict[frozenset[int], float]:
        fixture, shares = self.fixture, {}
        for held in fixture.held:
            ohms = fixture.rack.wiring.ohms_of(held.relays | held.resting)
            if isinstance(held, Link) and isinstance(held.other, w.Resistor):
                shares[held.relays] = ohms / held.other.resistance
            elif (
                isinstance(held, Drive)
                and held.level
                and not (held.forces_current or held.hertz)
                and fixture.instruments.senses_current(held.source)
            ):
                with fixture.or_safe():
                    shares[held.relays] = ohms * abs(fixture.guard.amps(held.source) / held.level)
        return shares

    def repeat(
        self, seen: Observation, barred: frozenset[int] = frozenset(), proved: bool = False
    ) -> Trial | None:
        """None if there is no route. If they must be `proved` and are not, they speak for no element, or near 0 V for nothing."""
        fixture, what = self.fixture, seen.what
        acts = what.forces or what.hold or what.lines or what.connect
        with self.of(seen, barred) as is_ready:
            if is_ready and not (acts and self.is_live):
                (first, doubt, _), second = measure(fixture, what), measure(fixture, what).value
                if not (proved and doubt):
                    used = [*first.elements[::-1], *fixture.carrying()]
                    return Trial(first, second, used, self._slack())
                if abs(first) > CHARGE:
                    return Trial(through(first, ()), second, [])
        return None

    def level_of(self, line: w.Line) -> bool | None:
        held = (h for h in self.fixture.held if isinstance(h, LineLevel) and h.line is line)
        return next((one.level for one in held), line.rest)
