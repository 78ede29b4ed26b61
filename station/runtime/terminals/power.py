"""The order of power: what came on after a supply goes off before it, and comes back after it."""

from __future__ import annotations

from collections.abc import Iterable

from station.errors import StationError
from station.runtime.terminals.fixture import Fixture
from station.runtime.terminals.held import Drive, Held, going_down


def _powers(held: Held) -> bool:
    return held.is_supply and held.is_live


def _going_with(fixture: Fixture, supply: Held) -> list[Held]:
    """With the last supply go the signals that were there before it too."""
    at = fixture.held.index(supply)
    is_last = not any(map(_powers, fixture.held[:at]))
    return [h for h in fixture.held[0 if is_last else at :] if h.is_live and h is not supply]


def _suspend(fixture: Fixture, supply: Held) -> None:
    if _powers(supply) and supply in fixture.held:
        some = _going_with(fixture, supply)
        fixture.remove_all(some)
        fixture.waiting |= dict.fromkeys(some, supply.place)


def _resume(fixture: Fixture, supply: Held) -> None:
    if _powers(supply):
        for held in [h for h, net in fixture.waiting.items() if net == supply.place]:
            if fixture.waiting.pop(held, None):
                apply(fixture, held)


def apply(fixture: Fixture, held: Held) -> None:
    """A new stimulus takes the place of one that waits on the same terminal."""
    fixture.apply(held)
    for old in [h for h in fixture.waiting if isinstance(h, Drive) and isinstance(held, Drive)]:
        if old.place == held.place:
            old.wanted = False
            del fixture.waiting[old]
    try:
        _resume(fixture, held)
    except StationError:
        remove(fixture, [held])
        raise


def change(fixture: Fixture, held: Held, level: float | None) -> None:
    """One that waits for power comes on without it, since that was asked for."""
    if (net := fixture.waiting.pop(held, None)) is not None:
        before, vars(held)["level"] = vars(held)["level"], level
        try:
            return apply(fixture, held)
        except StationError:
            vars(held)["level"], fixture.waiting[held] = before, net
            raise
    if isinstance(held, Drive) and level == 0:
        held.check(level)
        _suspend(fixture, held)
    fixture.set(held, level)
    return _resume(fixture, held)


def remove(fixture: Fixture, some: Iterable[Held]) -> None:
    for held in going_down(some):
        fixture.waiting.pop(held, None)
        _suspend(fixture, held)
        fixture.remove(held)
