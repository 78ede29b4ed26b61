"""No cycle reaches the terminal relays, so readings are repeated with each replaced in turn by another."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from contours.circuit.components import STUCK_CLOSED, STUCK_OPEN, VALUE
from station.plugin.staging import Stage, Trial
from station.plugin.watched import Observation, WatchedRack
from station.runtime.bench import reading_of
from station.runtime.cycles.advice import locate
from station.runtime.terminals.held import Drive
from station.units import show
from station.value import Value
from station.words import listed

_MOST_REPEATED = 12
_APART = 1.5
"""Times the most that two readings of a good rack can differ by."""
_WORN = 0.1
"""The share of a reading that an open relay does not let through."""
_FLOOR = {"V": 0.02, "A": 1e-9, "Ω": 1.0, "Hz": 1.0}
_SHARE = 0.02
"""Differences below these are put down to the device, unless the test failed by less."""


class Finding(NamedTuple):
    modes: dict[str, str]
    """The suspects, the likeliest first."""
    evidence: str
    """What was read."""
    explanation: str
    """Which of the suspects would read so, and how to find out."""


def _slack(a: Trial, b: Trial) -> float:
    """Of the routes that the two do not share."""
    return max(
        sum(s for relays, s in x.slack.items() if relays not in y.slack)
        for x, y in ((a, b), (b, a))
    )


def _differ(a: Trial, b: Trial, miss: float = math.inf) -> bool | None:
    """`miss` is the share by which the test failed. None if they are too unsteady to tell, or good contacts could have done it."""
    finite = [math.isfinite(value) for value in (*a[:2], *b[:2])]
    if not all(finite):
        return finite[0] == finite[1] != finite[2] == finite[3]
    gap, size, share = (
        abs(a.first - b.first),
        max(abs(a.first), abs(b.first)),
        min(_SHARE, miss / 2),
    )
    unsteady = 10 * max(abs(a.first - a.second), abs(b.first - b.second))
    least = max(_APART * gap.uncertainty, share * size, _FLOOR[a.first.unit] * share / _SHARE)
    if gap > least + size * _slack(a, b):
        return True if gap > unsteady else None
    return None if gap > max(least, miss * size) else False


def _shown(value: Value) -> str:
    return "no value" if value.problem else show(value, value.unit, 4)


def _read_back(seen: Observation) -> Iterator[Observation]:
    for drive in (held for held in seen.stimuli if isinstance(held, Drive)):
        what = reading_of(drive.place, "voltage" if drive.hertz is None else "ac")
        yield replace(seen, what=what, value=None)


def worth_repeating(rack: WatchedRack) -> list[Observation]:
    """The last reading, then the strongest by each other route, then each stimulus read back."""
    analog = [o for o in rack._observations if o.what.read != "line"]
    read = [o for o in analog if o.value is not None]
    by_route = {
        (o.what.name, tuple(held.relays for held in o.stimuli)): o
        for o in sorted(
            read, key=lambda o: sum(abs(getattr(h, "level", 0) or 0) for h in o.stimuli)
        )
    }
    states = [rack._seen(reading_of("")), *rack._observations[-1:], *read[-1:]]
    applied = [*(o for o in analog if o.value is None), *(o for s in states for o in _read_back(s))]
    found = [*read[-1:], *by_route.values(), *{o.what.name: o for o in applied}.values()]
    return list({id(o): o for o in found}.values())[:_MOST_REPEATED]


def _missed_by(rack: WatchedRack) -> float:
    """The share by which the last check failed, if one did."""
    for check in rack._checks[-1:]:
        limits = [limit for limit in (check.low, check.high) if limit is not None]
        if not check.passed and math.isfinite(check.value) and check.value:
            return min(abs(limit / check.value - 1) for limit in limits)
    return math.inf


class Routes:
    """Compares a reading by its usual route with the same reading by others."""

    def __init__(self, rack: WatchedRack, stage: Stage):
        self._stage, self._file = stage, rack._session.rack
        self._observations, self._miss = worth_repeating(rack), _missed_by(rack)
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
        self._trials: dict[int, Trial] = {}
        self._done: set[tuple[int, str]] = set()
        """Each observation with the relays that it has been repeated without."""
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
        drives = [held for held in seen.stimuli if isinstance(held, Drive)]
        if usual.unit != "V" or any(d.forces_current for d in drives):
            return True
        others = [d.level for d in drives if d.place != terminal]
        if name in usual.elements:
            # An open relay gives about 0 V, and so does a stimulus of 0 V.
            is_silent = abs(usual) < max(0.05 * abs(other), _FLOOR["V"])
            return not is_silent or any(abs(level) < 0.1 * abs(other) for level in others)
        if levels := [d.level for d in drives if d.place == terminal]:
            own = next(one for one in _read_back(seen) if one.what.at == terminal)
            back = self._stage.repeat(own)
            return back is None or abs(back[0] - levels[0]) < 0.1 * abs(levels[0])
        return bool(others) and abs(usual) > abs(other)

    def _blame(self, seen: Observation, name: str, first: Trial, second: Trial) -> Finding:
        """Either a relay is open, or a neighbour on its bus is closed and joins another terminal to it."""
        what, ends, usual, other = seen.what, self._ends, first.first, second.first
        used = [n for n in dict.fromkeys(first.used) if n in ends]
        evidence = f"{what.name} reads {_shown(usual)} by way of {name}, and {_shown(other)} by another route."
        # An open relay gives its meter 0 V, or no value.
        is_read = ends[name][1] == (what.read_at or what.at) and usual.unit == "V"
        is_silent = is_read and abs(other) < _FLOOR["V"] < abs(usual)
        failed, worked = (other, usual) if is_silent or other.problem else (usual, other)
        opened = [n for n in failed.elements if n in ends and n not in worked.elements]
        if not opened or (failed is usual and name not in opened):
            opened.insert(0, name)
        # Where no bus was free, others had to move as well.
        opened += [
            n for n in used if failed is usual and n not in (*second.used, *opened) and second.used
        ]
        low, high = sorted(abs(float(value)) for value in (usual, other))
        state = "stuck open or worn" if high and _WORN < low / high < 1 else "stuck open"
        upstream: dict[str, str] = {}
        if is_read and not any(ends.get(n, "  ")[1] == ends[name][1] for n in worked.elements):
            # That meter was nearer to the source, and the break may be anywhere from there on.
            opened += [n for n in used if ends[n][1] == ends[name][1] and n not in opened]
            passive = {e.name: STUCK_OPEN for e in self._file.wiring.relays}
            passive |= {e.name: VALUE for e in self._file.wiring.resistors}
            known = {*ends, *usual.elements, *other.elements}
            upstream = {n: passive[n] for n in first.used if n in passive and n not in known}
        if what.forces is None and failed is usual and not usual.problem:
            near = [name] if self._may_be_joined(seen, name, usual, other) else []
        else:
            near = [
                name,
                *(
                    n
                    for n in (*usual.elements, *(other.elements if not usual.problem else ()))
                    if n in ends
                ),
            ]
        buses = {ends[n][0] for n in near}
        closed = [n for n in ends if ends[n][0] in buses and n not in opened]
        if closed or opened[1:] or upstream:
            either = f"{' or '.join(opened)} is {state}"
            if closed:
                either += f", or one of {listed(closed)} is stuck closed"
            if upstream:
                either += f", or {listed([*upstream], word='or')} is open"
            return Finding(
                dict.fromkeys(opened, STUCK_OPEN) | upstream | dict.fromkeys(closed, STUCK_CLOSED),
                evidence,
                f"Either {either}. With the fixture empty, `station selftest --terminals-open` tells which.",
            )
        return Finding(
            {opened[0]: STUCK_OPEN},
            evidence,
            f"{locate(self._file, self._relays[opened[0]][1])} seems {state}. With the fixture empty, `station selftest --terminals-open` can confirm it.",
        )

    def _note_a_change(self, seen: Observation, usual: Trial, used: list[str]) -> None:
        was, floor = seen.value, _FLOOR["V"]
        if (
            used
            and was is not None
            and was.unit == "V"
            and abs(usual.first) < floor < abs(was)
            and _differ(Trial(was, was, []), usual)
        ):
            self.unrepeated = self.unrepeated or (
                f"{seen.what.name} read {_shown(was)} in the test, and {_shown(usual.first)} when that was repeated. "
                f"Either the unit has changed, or {used[0]} is open and the meter held an old charge. With the fixture empty, `station selftest --terminals-open` tells which."
            )

    def _without(self, seen: Observation, name: str, used: list[str], proved: bool) -> Trial | None:
        """If no bus is free, or it uses several relays of its own, the others may have to move too."""
        other = self._stage.repeat(seen, self._barring(name, used), proved)
        return other or self._stage.repeat(seen, frozenset([self._relays[name][0]]), proved)

    def _usual(self) -> Iterator[tuple[Observation, Trial, list[str]]]:
        """Each observation that can be repeated, with its terminal relays."""
        for seen in self._observations:
            if (usual := self._trials.get(id(seen)) or self._stage.repeat(seen)) is None:
                carried = (k for held in seen.stimuli for k in held.relays)
                names = (self._file.wiring.relays[k].name for k in carried)
                self._compared = {n: False for n in names if n in self._relays} | self._compared
                continue
            used = [name for name in dict.fromkeys(usual.used) if name in self._relays]
            self._trials[id(seen)], self._compared = (
                usual,
                dict.fromkeys(used, False) | self._compared,
            )
            self._note_a_change(seen, usual, used)
            yield seen, usual, used

    def _try(self, seen: Observation, usual: Trial, used: list[str], name: str) -> Finding | None:
        """A device may change meanwhile, so a difference counts only if the usual route then reads as before."""
        is_done = (id(seen), name) in self._done
        if is_done or not (other := self._without(seen, name, used, bool(usual.first.problem))):
            return None
        if differ := _differ(usual, other, self._miss):
            again = self._stage.repeat(seen)
            if again and _differ(usual, again, self._miss) is False:
                return self._blame(seen, name, usual, other)
        for moved in (n for n in used if n == name or (other.used and n not in other.used)):
            self._compared[moved] = True
            self._done.add((id(seen), moved))
        if differ is not False:
            self._unsteady[name] = None
        return None

    def compare(self) -> Finding | None:
        """The meters' relays first and a supply's last, each for all readings, so that little is switched off."""
        later: list[tuple[int, str, Observation, Trial, list[str]]] = []
        for seen, usual, used in self._usual():
            places = {k: at for at, held in enumerate(seen.stimuli) for k in held.relays}
            for name in used:
                if (at := places.get(self._relays[name][0])) is not None:
                    later.append((-at, name, seen, usual, used))
                elif found := self._try(seen, usual, used, name):
                    return found
        for _, name, seen, usual, used in sorted(later, key=lambda one: one[:2]):
            if found := self._try(seen, usual, used, name):
                return found
        return None

    @property
    def doubt(self) -> str | None:
        """Why the comparison does not speak for every terminal relay that was used."""
        if lone := [name for name, done in self._compared.items() if not done]:
            return f"no other route could stand in for {listed(lone)}, which no contour reaches."
        if self._unsteady:
            return f"the readings by way of {listed([*self._unsteady])}, which no contour reaches, were too unsteady to compare, as they are through an open relay, or differed by what the test failed by."
        return None

    @property
    def assurance(self) -> str:
        return "The readings were the same through other terminal relays." if self._compared else ""
