"""Which functions, lines and converters a rack can check, by which contours, and which of those comes next."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from contours.belief.checked import on_nets, rows_of
from contours.belief.functions import FunctionScope
from contours.belief.posterior import Belief
from contours.belief.vectors import involved
from contours.circuit import components as w
from contours.circuit.checks import Functional, Logical
from contours.circuit.contour import Contour, Flags
from contours.faults.logic import Bench
from contours.faults.witnesses import Aspect, Key, Witnesses
from contours.planning.offers import Offers
from contours.planning.patterns import Patterns
from contours.planning.signals import Signals

_NEAR_ENOUGH = 1.5
"""Times the best floor that any contour has. Within it, one that checks more is preferred."""
_USELESS, _OUT_OF_LINE = 0.5, 20.0
"""A floor from which on a check shows nothing, and the times that one range's may be worse than another's."""
_MOST_WEIGHED, _MOST_TESTS = 64, 12
"""Hypotheses, and the contours of one search."""


class Functions:
    def __init__(self, offers: Offers):
        self._network, self._faults = network, faults = offers.network, offers.faults
        self.signals = Signals(offers)
        has_any = any(element.functions for element in network.analog)
        self._offers = {
            one: [Witnesses(network, one, check) for check in one.checks]
            for one in (self.signals.offers() if has_any else ())
        }
        self.patterns = Patterns(network, faults)
        self._floors: dict[Key, dict[Aspect, float]] = {}
        self.plan: list[Functional | Logical] = [*self._cover(), *self.patterns.plan]
        self.scope = FunctionScope(network, self._floors, self.patterns.ways)
        self.required = np.zeros(faults.size, dtype=bool)
        self.required[[rows_of(faults, key)[0] for key in self._floors]] = True
        is_tested = cache(self.patterns.is_tested)
        for row, ways in self.patterns.ways.items():
            element = faults.wiring.elements[faults.element[row]]
            assert isinstance(element, w.Line | w.Converter)
            self.required[row] = bool(ways[0].net) and is_tested(element)
        tested = {faults.wiring.elements[k].name for k in faults.element[self.required]}
        lines = {line.name for line in faults.wiring.lines} & tested
        units = [
            k
            for k, e in enumerate(faults.wiring.elements)
            if isinstance(e, w.Unit) and e.members & lines
        ]
        self.required |= np.isin(faults.element, units)

    def _cover(self) -> Iterator[Functional]:
        """Each aspect of each function, by a contour whose floor is near the best."""
        floors: dict[Functional, dict[tuple[Key, Aspect], float]] = {}
        for one, checks in self._offers.items():
            pairs = (pair for check in checks for pair in check.floors.items())
            floors[one] = dict(sorted((p for p in pairs if p[1] < _USELESS), key=lambda p: -p[1]))
        best = dict(
            sorted((p for own in floors.values() for p in own.items()), key=lambda p: -p[1])
        )
        tightest = {key: floor for (key, _), floor in sorted(best.items(), key=lambda p: -p[1])}
        left = {
            aim for aim, floor in best.items()
            if aim[0][1] == w.AC or floor <= _OUT_OF_LINE * tightest[aim[0]]
        }  # fmt: skip

        def serves(one: Functional) -> list[tuple[Key, Aspect]]:
            return [a for a, f in floors[one].items() if a in left and f <= _NEAR_ENOUGH * best[a]]

        while left:
            one = max(
                floors,
                key=lambda c: (len(aims := serves(c)), -sum(floors[c][a] / best[a] for a in aims)),
            )
            for key, aspect in serves(one):
                self._floors.setdefault(key, {})[aspect] = floors[one][key, aspect]
                left.remove((key, aspect))
            yield one

    @property
    def bases(self) -> list[Contour]:
        return [one.base for one in self.plan if isinstance(one, Functional) and one.base]

    @cached_property
    def offers(self) -> list[Functional | Logical]:
        return [*self._offers, *self.patterns.offers]

    def every(self) -> Iterator[Functional | Logical]:
        """For `--full`: the plan, each line by each of its routes, and every row of each table."""
        yield from (replace(one, base=None) for one in self.plan if isinstance(one, Functional))
        yield from self.patterns.offers
        yield from self.patterns.every_code()

    def touches(self, contour: Functional | Logical) -> Flags:
        """The faults that could make it fail."""
        faults, network = self._faults, self._network
        if isinstance(contour, Logical):
            bench = Bench(network, contour)
            found = involved(faults, network, contour, bench)
            found[[r for r, own in self.patterns.ways.items() if any(map(bench.touches, own))]] = (
                True
            )
            return np.asarray(found | np.isin(faults.element, contour.analog) & faults.is_analog)
        found = np.zeros(faults.size, dtype=bool)
        closed = on_nets(faults, network, set(), contour.closed)
        for check in self._offers.get(contour) or (
            Witnesses(network, contour, c) for c in contour.checks
        ):
            live, first = check.live, len(network.analog) + len(network.wiring.relays)
            found |= closed & faults.adds_series
            found |= on_nets(faults, network, set(live.place), ()) & faults.bridges & ~closed
            found |= np.isin(
                faults.element, [first + network.wiring.resistors.index(r) for r in live.resistors]
            )
            found |= np.isin(faults.element, [one.element for one in check.each]) & faults.is_analog
            found[[row for key in check.aspects for row in rows_of(faults, key)]] = True
        return found

    def still_holds(self, contour: Functional | Logical) -> bool:
        """Whether a contour that was chosen before a fault was named is free of that."""
        if isinstance(contour, Logical):
            return contour in self.patterns.plan
        used = {k for check in contour.checks for k, _ in check.readers}
        is_avoided = any(self._network.avoided >> k & 1 for k in used)
        return not is_avoided and self.signals.is_clean(contour.closed, contour.checks[0].driver)


def plain(contour: Functional | Logical) -> Functional | Logical:
    return replace(contour, base=None) if isinstance(contour, Functional) else contour


def _levels(contour: Functional) -> list[tuple[int, float]]:
    return [(check.driver, check.level) for check in contour.checks]


class FunctionChoice:
    def __init__(self, functions: Functions, belief: Belief, runs: Counter[Contour]):
        """`runs` are those of the DC contours, which are not run twice for the sake of a function."""
        self._functions, self._belief, self._dc_runs = functions, belief, runs
        self._ran: set[Functional | Logical] = set()
        self._again: set[object] = set()
        self._tests = _MOST_TESTS

    def _run(self, contour: Functional | Logical, with_base: bool = False) -> Functional | Logical:
        self._ran.add(contour)
        base = contour.base if isinstance(contour, Functional) else None
        return contour if with_base and base and not self._dc_runs[base] else plain(contour)

    def survey(self, wanted: Flags) -> Functional | Logical | None:
        """The next of the plan that bears on one of these faults."""
        wanted = wanted & self._functions.required & ~self._belief.refuted()
        for contour in self._functions.plan if wanted.any() else ():
            if contour not in self._ran and (self._functions.touches(contour) & wanted).any():
                return self._run(contour, with_base=True)
        return None

    def search(self) -> Functional | Logical | None:
        """The contour that parts the suspects most evenly, in a way that none has. Else a failed one again."""
        state, functions = self._belief.state, self._functions
        self._tests -= 1
        if self._tests < 0 or not self._belief.functions.failed:
            return None
        at = np.flatnonzero(state.amiss)
        at = at[np.argsort(-state.chance[at], kind="stable")[:_MOST_WEIGHED]]
        weight = np.sqrt(state.chance[at])

        def split(contour: Functional | Logical) -> tuple[Flags, object]:
            touched = np.asarray(functions.touches(contour)[state.hypotheses[at]].any(axis=1))
            witnesses = (
                (contour.inputs, contour.meters, contour.source)
                if isinstance(contour, Logical)
                else tuple(check[:4] for check in contour.checks)
            )
            return touched, (touched.tobytes(), witnesses)

        levels = {
            one
            for c in self._belief.functions.failed
            if isinstance(c, Functional)
            for one in _levels(c)
        }
        tried, best, top = {split(one)[1] for one in self._ran}, None, 0.0
        for contour in functions.offers:
            touched, way = split(contour)
            share = float(weight[touched].sum() / weight.sum()) if len(at) else 0.0
            is_alike = isinstance(contour, Functional) and not levels.isdisjoint(_levels(contour))
            if way not in tried and (merit := share * (1.05 - share) * (1 + is_alike)) > top:
                best, top = contour, merit
        failed = list(map(plain, self._belief.functions.failed))
        again = next(
            (one for one in failed if failed.count(one) == 1 and one not in self._again), None
        )
        choice = again if again and state.none > 0.01 else best or again
        self._again.add(choice if choice is again else None)
        return self._run(choice) if choice else None
