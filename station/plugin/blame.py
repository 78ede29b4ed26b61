"""After a test fails: is it the rack?

A cycle checks the elements that the test used. It cannot reach the terminal relays, so first the
test's readings are repeated with each of those replaced in turn by another.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from station.errors import InputError
from station.plugin.watched import Observation, WatchedRack, reading_of
from station.results import Result
from station.runtime.advice import listed, locate
from station.runtime.fixture import Fixture, NoRoute
from station.runtime.value import Value
from station.units import show, show_chance

_MOST_REPEATED = 8
_FLOOR = {"V": 0.02, "A": 1e-9}
"""Differences below this, or below 2%, are put down to the device."""


@dataclass(frozen=True)
class Blame:
    verdict: str
    confidence: float | None
    elements: tuple[str, ...]
    message: str

    @staticmethod
    def of(result: Result) -> Blame:
        suspects = tuple(
            s.element
            for s in result.suspects
            if s.probability >= 0.01 and result.verdict != "healthy"
        )
        return Blame(result.verdict, result.confidence, result.faults or suspects, result.message)


def _repeat(
    fixture: Fixture, seen: Observation, barred: frozenset[int]
) -> tuple[Value, Value, list[str]] | None:
    """Two readings under the same stimuli, and the elements used, the reading's first. None if there is no route."""
    fixture.barred = barred
    try:
        with contextlib.suppress(NoRoute, InputError):
            for drive in seen.stimuli:
                fixture.restore(replace(drive))
            first, second = fixture.measure(seen.what), fixture.measure(seen.what)
            return first, second, [*first.elements[::-1], *fixture.carrying()]
        return None
    finally:
        fixture.barred = frozenset()
        for drive in fixture.drives[::-1]:
            fixture.remove(drive)


def _differ(a: tuple[Value, ...], b: tuple[Value, ...]) -> bool:
    if not all(map(math.isfinite, (*a, *b))):
        return (
            math.isfinite(a[0]) == math.isfinite(a[1]) != math.isfinite(b[0]) == math.isfinite(b[1])
        )
    unsteady = 10 * max(abs(a[0] - a[1]), abs(b[0] - b[1]))
    return abs(a[0] - b[0]) > max(
        unsteady,
        3 * (a[0].uncertainty + b[0].uncertainty),
        0.02 * max(abs(a[0]), abs(b[0])),
        _FLOOR[a[0].unit],
    )


def _worth_repeating(rack: WatchedRack) -> Iterator[Observation]:
    """The last reading, then the strongest by each other route, then each stimulus read back."""
    held = tuple(replace(drive) for drive in rack._fixture.drives)
    read = [o for o in rack._observations if o.value is not None]
    applied = [
        *(o for o in rack._observations if o.value is None),
        *(Observation(reading_of(d.terminal.net), held) for d in held),
    ]
    by_route = {
        (o.what.name, tuple(d.relays for d in o.stimuli)): o
        for o in sorted(read, key=lambda o: sum(abs(d.level) for d in o.stimuli))
    }
    yield from list(
        dict.fromkeys([*read[-1:], *by_route.values(), *{o.what.name: o for o in applied}.values()])
    )[:_MOST_REPEATED]


def _compare_routes(rack: WatchedRack, observations: list[Observation]) -> tuple[str | None, str]:
    """The terminal relay on which a reading depends, if any, and a sentence."""
    wiring, fixture = rack._session.rack.wiring, rack._fixture
    terminals = {terminal.net for terminal in wiring.terminals}
    relays = {
        relay.name: i
        for i, relay in enumerate(wiring.relays)
        if terminals.intersection(relay.between)
    }
    compared: dict[str, bool] = {}
    for seen in observations:
        if (usual := _repeat(fixture, seen, frozenset())) is None:
            continue
        for name in (name for name in dict.fromkeys(usual[2]) if name in relays):
            other = _repeat(fixture, seen, frozenset([relays[name]]))
            compared[name] = compared.get(name, False) or other is not None
            if other and _differ(usual[:2], other[:2]):
                values = (show(found[0], found[0].unit) for found in (usual, other))
                return (
                    name,
                    f"{seen.what.name} reads {next(values)} by way of {name}, and {next(values)} by another route.",
                )
    lone = [name for name, done in compared.items() if not done]
    if lone:
        return (
            None,
            f"No other route could stand in for {listed(lone)}, which no contour reaches, so that is unverified.",
        )
    return None, "The readings were the same through other terminal relays." * bool(compared)


def diagnose(rack: WatchedRack) -> Blame:
    fixture, file = rack._fixture, rack._session.rack
    used, observations = {*fixture.used, *fixture.carrying()}, list(_worth_repeating(rack))
    with fixture.interrupted() as held:
        relay, compared = _compare_routes(rack, observations)
        result = rack._verify(used | fixture.used, "diagnosis", find_all=True)
        blame = Blame.of(result)
        if result.verdict == "healthy" and relay:
            rack._logbook.enter_open_relay(relay)
            rack._catch_up()
            place = locate(file, next(r for r in file.wiring.relays if r.name == relay))
            blame = Blame(
                "fault",
                None,
                (relay,),
                f"{compared} {place} is stuck open, or else another terminal relay on its bus is stuck closed.",
            )
        elif result.verdict == "healthy":
            blame = replace(
                blame,
                message=f"The rack is sound, with confidence {show_chance(result.confidence)}, in the elements that this test used. {compared}".strip(),
            )
    fixture.used = used
    notes = (
        f"The stimulus on {d.terminal.net} was interrupted for this diagnosis, and {'restored' if d in fixture.drives else 'could not be restored'}."
        for d in held
    )
    return replace(blame, message=" ".join([blame.message, *notes]))
