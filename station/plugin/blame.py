"""After a test fails: is it the rack?

A cycle checks the elements that the test used. It cannot reach the terminal relays, so first the
test's readings are repeated with each of those replaced in turn by another.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from contours.circuit.components import STUCK_CLOSED, STUCK_OPEN
from station.errors import InputError
from station.history.findings import shows_trouble, terminal_relays
from station.plugin.watched import Observation, WatchedRack, reading_of
from station.results import Result
from station.runtime.advice import listed, locate
from station.runtime.fixture import Fixture, NoRoute
from station.runtime.measuring import measure
from station.runtime.value import Value
from station.units import show, show_chance

_MOST_REPEATED = 8
_FLOOR = {"V": 0.02, "A": 1e-9}
"""Differences below this, or below 2%, are put down to the device."""
HARMLESS = ("healthy", "not tested", "unverified")
"""The verdicts that hold nothing against the rack."""


@dataclass(frozen=True)
class Blame:
    verdict: str
    confidence: float | None
    elements: tuple[str, ...]
    message: str

    @property
    def is_harmless(self) -> bool:
        return self.verdict in HARMLESS

    @staticmethod
    def of(result: Result) -> Blame:
        if result.verdict == "inconclusive" and not shows_trouble(result):
            return Blame("unverified", None, (), f"The rack is unverified. {result.message}")
        suspects = tuple(
            s.element
            for s in result.suspects
            if s.probability >= 0.01 and result.verdict != "healthy"
        )
        return Blame(result.verdict, result.confidence, result.faults or suspects, result.message)


def _repeat(
    fixture: Fixture, seen: Observation, barred: frozenset[int], proved: bool = False
) -> tuple[Value, Value, list[str]] | None:
    """Two readings under the same stimuli, and the elements used, the reading's first.

    None if there is no route, or if they must be `proved` and the rack cannot tell.
    """
    fixture.barred, fixture.loaded = barred, True
    try:
        with contextlib.suppress(NoRoute, InputError):
            for drive in seen.stimuli:
                fixture.apply(replace(drive))
            (first, doubt, _), second = measure(fixture, seen.what), measure(fixture, seen.what)
            if not (proved and doubt):
                return first, second.value, [*first.elements[::-1], *fixture.carrying()]
        return None
    finally:
        fixture.barred, fixture.loaded = frozenset(), False
        for drive in fixture.drives[::-1]:
            fixture.remove(drive)


def _differ(a: tuple[Value, ...], b: tuple[Value, ...]) -> bool | None:
    """None if they are too unsteady to tell."""
    if not all(map(math.isfinite, (*a, *b))):
        return (
            math.isfinite(a[0]) == math.isfinite(a[1]) != math.isfinite(b[0]) == math.isfinite(b[1])
        )
    gap, unsteady = abs(a[0] - b[0]), 10 * max(abs(a[0] - a[1]), abs(b[0] - b[1]))
    least = max(
        3 * (a[0].uncertainty + b[0].uncertainty),
        0.02 * max(abs(a[0]), abs(b[0])),
        _FLOOR[a[0].unit],
    )
    return None if least < gap <= unsteady else gap > least


def _shown(value: Value) -> str:
    return "no value" if value.problem else show(value, value.unit)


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


class _Routes:
    """Compares a reading by its usual route with the same reading by others."""

    def __init__(self, rack: WatchedRack):
        self._fixture, self._file = rack._fixture, rack._session.rack
        terminals = {terminal.net for terminal in self._file.wiring.terminals}
        self._relays = {
            relay.name: (i, relay)
            for i, relay in enumerate(self._file.wiring.relays)
            if terminals.intersection(relay.between)
        }
        self._ends = {
            name: sorted(relay.between, key=terminals.__contains__)
            for name, (_, relay) in self._relays.items()
        }
        """Each terminal relay's bus, then its terminal."""
        self._compared: dict[str, bool] = {}
        self._unsteady: dict[str, None] = {}
        self.unrepeated: str | None = None
        """Of a reading that came out otherwise once its meter could hold no charge."""

    def _barring(self, moved: str, used: list[str]) -> frozenset[int]:
        """All but the relays in use and those that can replace `moved`, so that nothing else shifts."""
        ends, buses = self._ends, {self._ends[name][0] for name in used}
        spare = {
            name
            for name, (bus, terminal) in ends.items()
            if terminal == ends[moved][1] and bus not in buses
        }
        return frozenset(
            i
            for name, (i, _) in self._relays.items()
            if name == moved or name not in {*used, *spare}
        )

    def _blame(self, seen: Observation, name: str, usual: Value, other: Value) -> Blame:
        """Either the relay is open, or a neighbour on its bus is closed and joins another terminal to it."""
        bus, terminal = self._ends[name]
        neighbours = tuple(n for n, ends in self._ends.items() if ends[0] == bus and n != name)
        evidence = f"{seen.what.name} reads {_shown(usual)} by way of {name}, and {_shown(other)} by another route."
        failed, worked = usual, other
        is_read = terminal == (seen.what.read_at or seen.what.at) and usual.unit == "V"
        is_silent = is_read and abs(other) < _FLOOR["V"] < abs(usual)
        if not math.isfinite(other) or is_silent:
            # An open relay reads 0 V or nothing, so here it is on the other route.
            failed, worked = other, usual
        opened = [n for n in failed.elements if n in self._relays and n not in worked.elements]
        if not opened or (failed is usual and name not in opened):
            opened.insert(0, name)
        if failed is other or not math.isfinite(usual):
            in_doubt = True
        elif name in usual.elements and seen.what.forces is None:
            in_doubt = any(
                abs(usual - d.level) < 0.05 * abs(d.level)
                for d in seen.stimuli
                if d.terminal.net != terminal
            )
        elif levels := [d.level for d in seen.stimuli if d.terminal.net == terminal]:
            back = _repeat(self._fixture, replace(seen, what=reading_of(terminal)), frozenset())
            in_doubt = back is None or abs(back[0] - levels[0]) < 0.1 * abs(levels[0])
        else:
            in_doubt = any(d.terminal.net != terminal for d in seen.stimuli) and abs(usual) > abs(
                other
            )
        closed = [n for n in neighbours if in_doubt and n not in opened]
        if closed or opened[1:]:
            either = f"{' or '.join(opened)} is stuck open"
            either += f", or one of {listed(closed)} is stuck closed" * bool(closed)
            return Blame(
                "ambiguous",
                None,
                (*opened, *closed),
                f"{evidence} Either {either}. With the fixture empty, `station selftest --terminals-open` tells which.",
            )
        return Blame(
            "fault",
            None,
            (opened[0],),
            f"{evidence} {locate(self._file, self._relays[opened[0]][1])} seems stuck open. With the fixture empty, `station selftest --terminals-open` can confirm it.",
        )

    def compare(self, observations: list[Observation]) -> Blame | None:
        for seen in observations:
            if (usual := _repeat(self._fixture, seen, frozenset())) is None:
                continue
            used = [name for name in dict.fromkeys(usual[2]) if name in self._relays]
            if (
                used
                and seen.value is not None
                and abs(usual[0]) < _FLOOR["V"] < abs(seen.value)
                and _differ((seen.value, seen.value), usual[:2])
            ):
                self.unrepeated = self.unrepeated or (
                    f"{seen.what.name} read {_shown(seen.value)} in the test, and {_shown(usual[0])} when that was repeated. "
                    f"Either the device has changed, or {used[0]} is open and the meter held an old charge. With the fixture empty, `station selftest --terminals-open` tells which."
                )
            for name in used:
                is_void = bool(usual[0].problem)
                other = _repeat(self._fixture, seen, self._barring(name, used), is_void)
                if other is None and is_void:
                    # Any route that works says something of the one that does not.
                    other = _repeat(self._fixture, seen, frozenset([self._relays[name][0]]), True)
                self._compared[name] = self._compared.get(name, False) or other is not None
                if other and (differ := _differ(usual[:2], other[:2])):
                    return self._blame(seen, name, usual[0], other[0])
                if other and differ is None:
                    self._unsteady[name] = None
        return None

    @property
    def assurance(self) -> str:
        if lone := [name for name, done in self._compared.items() if not done]:
            return f"No other route could stand in for {listed(lone)}, which no contour reaches, so that is unverified."
        if self._unsteady:
            return f"The readings by way of {listed([*self._unsteady])}, which no contour reaches, were too unsteady to compare, as they are through an open relay. So that is unverified."
        return "The readings were the same through other terminal relays." * bool(self._compared)


def _no_contact(rack: WatchedRack) -> str | None:
    """Of a measurement in the test that did not happen, which an overload is not."""
    for seen in rack._observations:
        if seen.value is not None and math.isnan(seen.value):
            return f"{seen.value.problem}. That may be the device, the fixture or a terminal's relay. With the fixture empty, `station selftest --terminals-open` tests the relays."
    return None


def diagnose(rack: WatchedRack) -> Blame:
    fixture, routes = rack._fixture, _Routes(rack)
    used, observations = {*fixture.used, *fixture.carrying()}, list(_worth_repeating(rack))
    held = [drive.terminal.net for drive in fixture.drives]
    with fixture.interrupted() as notes:
        by_route = routes.compare(observations)
        result = rack._verify(used | fixture.used, "diagnosis", find_all=True)
        blame = Blame.of(result)
        unseen = used.intersection(result.untested) - terminal_relays(fixture.rack.wiring)
        if by_route and result.verdict in ("healthy", "inconclusive"):
            blame = (
                by_route if result.verdict == "healthy" else replace(by_route, verdict="ambiguous")
            )
            modes = dict.fromkeys(blame.elements, STUCK_CLOSED) | {blame.elements[0]: STUCK_OPEN}
            rack._logbook.enter_comparison(modes, blame.message, blame.verdict == "fault")
            rack._catch_up()
        elif result.verdict == "healthy" and (doubt := routes.unrepeated or _no_contact(rack)):
            blame = Blame("unverified", None, (), f"The rack is unverified: {doubt}")
        elif result.verdict == "healthy" and unseen:
            message = f"The rack is unverified in {listed(sorted(unseen))}, which no contour can test. The rest that this test used is sound."
            blame = Blame("unverified", None, (), f"{message} {routes.assurance}".strip())
        elif result.verdict == "healthy":
            sound = f"The rack is sound, with confidence {show_chance(result.confidence, result.target)}, in the elements that this test used."
            blame = replace(blame, message=f"{sound} {routes.assurance}".strip())
    fixture.used = used
    back = [
        f"The stimulus on {net} was interrupted for this diagnosis, and {'restored' if fixture.drives else 'could not be restored'}."
        for net in held
    ]
    return replace(blame, message=" ".join([blame.message, *back, *notes]))
