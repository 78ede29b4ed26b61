"""No cycle reaches the terminal relays, so readings are repeated with each replaced in turn by another."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from station.errors import InputError, NoRouteError
from station.plugin.watched import Observation, WatchedRack, reading_of
from station.runtime.cycles.advice import locate
from station.runtime.measurements.contact import CHARGE
from station.runtime.measurements.measuring import measure
from station.runtime.terminals.fixture import Fixture
from station.units import show
from station.value import Value, through
from station.words import listed

_MOST_REPEATED = 8
_FLOOR = {"V": 0.02, "A": 1e-9}
"""Differences below this, or below 2%, are put down to the device."""


class Finding(NamedTuple):
    elements: tuple[str, ...]
    """The first may be stuck open."""
    message: str


def _repeat(
    fixture: Fixture, seen: Observation, barred: frozenset[int], proved: bool = False
) -> tuple[Value, Value, list[str]] | None:
    """Two readings under the same stimuli, and the elements used, the reading's first.

    None if there is no route. If they must be `proved` and are not, they speak for no element, or near 0 V for nothing.
    """
    fixture.barred, fixture.loaded = barred, True
    try:
        with contextlib.suppress(NoRouteError, InputError):
            for drive in seen.stimuli:
                fixture.apply(replace(drive))
            (first, doubt, _), second = measure(fixture, seen.what), measure(fixture, seen.what)
            if not (proved and doubt):
                return first, second.value, [*first.elements[::-1], *fixture.carrying()]
            if abs(first) > CHARGE:
                return through(first, ()), second.value, []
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


def worth_repeating(rack: WatchedRack) -> Iterator[Observation]:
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


class Routes:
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

    def _may_be_joined(self, seen: Observation, name: str, usual: Value, other: Value) -> bool:
        """Whether another terminal on the bus of `name` could explain a plain reading as well."""
        terminal = self._ends[name][1]
        others = [d.level for d in seen.stimuli if d.terminal.net != terminal]
        if name in usual.elements:
            # An open relay gives about 0 V, and so does a stimulus of 0 V.
            is_silent = abs(usual) < max(0.05 * abs(other), _FLOOR["V"])
            return not is_silent or any(abs(level) < 0.1 * abs(other) for level in others)
        if levels := [d.level for d in seen.stimuli if d.terminal.net == terminal]:
            back = _repeat(self._fixture, replace(seen, what=reading_of(terminal)), frozenset())
            return back is None or abs(back[0] - levels[0]) < 0.1 * abs(levels[0])
        return bool(others) and abs(usual) > abs(other)

    def _blame(
        self, seen: Observation, name: str, usual: Value, other: Value, used: list[str]
    ) -> Finding:
        """Either a relay is open, or a neighbour on its bus is closed and joins another terminal to it."""
        what, ends = seen.what, self._ends
        evidence = f"{what.name} reads {_shown(usual)} by way of {name}, and {_shown(other)} by another route."
        # An open relay gives its meter 0 V, or no value.
        is_read = ends[name][1] == (what.read_at or what.at) and usual.unit == "V"
        is_silent = is_read and abs(other) < _FLOOR["V"] < abs(usual)
        failed, worked = (other, usual) if is_silent or other.problem else (usual, other)
        opened = [n for n in failed.elements if n in ends and n not in worked.elements]
        if not opened or (failed is usual and name not in opened):
            opened.insert(0, name)
        if is_read and ends.keys().isdisjoint(worked.elements):
            # That meter was on the source's side of its relay, which may be the open one.
            opened += [n for n in used if ends[n][1] == ends[name][1] and n not in opened]
        if what.forces is None and failed is usual and not usual.problem:
            near = [name] * self._may_be_joined(seen, name, usual, other)
        else:
            near = [
                name,
                *(n for n in (*usual.elements, *other.elements * (not usual.problem)) if n in ends),
            ]
        buses = {ends[n][0] for n in near}
        closed = [n for n in ends if ends[n][0] in buses and n not in opened]
        if closed or opened[1:]:
            either = f"{' or '.join(opened)} is stuck open"
            either += f", or one of {listed(closed)} is stuck closed" * bool(closed)
            return Finding(
                (*opened, *closed),
                f"{evidence} Either {either}. With the fixture empty, `station selftest --terminals-open` tells which.",
            )
        return Finding(
            (opened[0],),
            f"{evidence} {locate(self._file, self._relays[opened[0]][1])} seems stuck open. With the fixture empty, `station selftest --terminals-open` can confirm it.",
        )

    def compare(self, observations: list[Observation]) -> Finding | None:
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
                if other is None and seen.what.forces:
                    # It uses several relays of its own, and they may all have to move.
                    barred = frozenset([self._relays[name][0]])
                    other = _repeat(self._fixture, seen, barred, is_void)
                self._compared[name] = self._compared.get(name, False) or other is not None
                if other and (differ := _differ(usual[:2], other[:2])):
                    return self._blame(seen, name, usual[0], other[0], used)
                if other and differ is None:
                    self._unsteady[name] = None
        return None

    @property
    def doubt(self) -> str | None:
        """Why the comparison does not speak for every terminal relay that was used."""
        if lone := [name for name, done in self._compared.items() if not done]:
            return f"no other route could stand in for {listed(lone)}, which no contour reaches."
        if self._unsteady:
            return f"the readings by way of {listed([*self._unsteady])}, which no contour reaches, were too unsteady to compare, as they are through an open relay."
        return None

    @property
    def assurance(self) -> str:
        return "The readings were the same through other terminal relays." * bool(self._compared)
