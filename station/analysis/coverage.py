"""`analyze rack`: what the self-test of a rack can and cannot find."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import fmean

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import Measured
from contours.faults.detection import Floors, resistor_limits, unchecked_functions
from contours.faults.dictionary import LIKELY, shown
from contours.faults.table import alone
from contours.goal import Goal
from contours.inference.likelihood import FALSE_ALARM
from contours.inference.posterior import Posterior
from contours.isolation import DRIFTS, declared_naming_set
from contours.planning.levels import seconds
from sim.faults import Realism
from station.analysis.breaks import Addition, BreakAnalysis, Breaks
from station.analysis.cycle_cost import CycleCost, good_cycle_cost
from station.analysis.detection_limits import FloorAdvice, advice, full_floor, promised, set_by
from station.analysis.improvement import Improvement, best_improvement
from station.analysis.inputs import Input, Source
from station.analysis.isolation_rates import Prospects
from station.analysis.reasons import why_not
from station.campaign.trials import LARGEST_DRIFT, Trials, mode_odds, modes_of
from station.errors import InputError
from station.progress import doing
from station.rackfile.load import build_rack
from station.rackfile.model import RackFile
from station.runtime.cycles import naming
from station.runtime.cycles.unchecked import would_check
from station.threads import one_thread
from station.words import listed

MOST_ELEMENTS = 2500


@dataclass(frozen=True)
class DriftLimit:
    """In tolerances. One tolerance is `tolerance`, a ratio for gain and volts for offset."""

    tolerance: float
    detected: float
    pinned: float


@dataclass(frozen=True)
class ElementCoverage:
    name: str
    modes: Mapping[str, bool]
    why_not: str | None
    contours: tuple[str, ...]
    """The smallest fixed set found that names it."""
    reaches_target: bool
    drift: Mapping[str, DriftLimit]


@dataclass(frozen=True)
class ContourQuality:
    id: str
    name: str
    alpha: float
    beta: float
    reveals: Mapping[str, tuple[str, ...]]
    """The modes of each element."""


@dataclass(frozen=True, kw_only=True)
class Coverage:
    format: int = 1
    rack: str
    target: float
    coverage: float
    """The share of faults, weighted by the prior, in modes that some contour reaches."""
    named: float
    """The least share of those that a cycle is predicted to name."""
    untested: tuple[str, ...]
    indistinguishable: tuple[tuple[str, ...], ...]
    elements: tuple[ElementCoverage, ...]
    contours: tuple[ContourQuality, ...]
    cycle: Mapping[str, Mapping[str, float]]
    """The contours and rack seconds of the cycle of a `sound` rack, simulated, and of a `faulty` one, estimated."""
    improvement: Improvement | None
    floors: Floors = field(default_factory=Floors)
    """What every `healthy` speaks for."""
    floor_set_by: tuple[str, ...] = ()
    """The relays whose contact floor is the worst, if others have a lower one."""
    values: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The ohms between which each resistor's wrong value may go unseen."""
    full_floor: float | None = None
    """The contact floor of `--full`, if that measures every contact."""
    floor_advice: tuple[FloorAdvice, ...] = ()
    stuck_or_dead: Mapping[str, Breaks] = field(default_factory=dict)
    """With the `device` in place, with the fixture `empty`, and with the `plug`."""
    additions: tuple[Addition, ...] = ()
    """The cheapest first."""


def _why_not(element: w.Element, missing: list[str], others: Mapping[str, Trials]) -> str | None:
    """`others` are the fixtures besides the device, by their flags."""
    if not (missing := [mode for mode in missing if mode != w.WRONG_CODE]):
        return None
    left, flags = missing, list[str]()
    for flag, trials in others.items():
        still = [mode for mode in left if (element, mode) not in trials.modes]
        if still != left:
            left, flags = still, [*flags, flag]
    only = f"the contours that are sure to show it touch a terminal, so it takes {listed(flags)}"
    if not left:
        return only
    why = why_not(trials.catalog, element, left)
    return f"{only}, and for {listed(left)}, {why}" if flags else why


class RackAnalysis:
    """What the fault dictionary says of one rack file. The only cycle that it runs is one of a good rack."""

    def __init__(self, rack: RackFile):
        if len(rack.wiring.elements) > MOST_ELEMENTS:
            raise InputError(f"{rack.path}: the analysis takes at most {MOST_ELEMENTS:,} elements.")
        doing("Finding the detection limits")
        self.rack, self.trials = rack, Trials(rack, Goal(rack.confidence), Realism())
        self._catalog = catalog = self.trials.catalog
        self._posterior, self._faults = Posterior(catalog.scope), catalog.candidates.faults
        self.prospects = Prospects(catalog, rack.confidence, catalog.test_set)
        self._numbers = {contour: number for number, contour in enumerate(catalog.test_set, 1)}

    @cached_property
    def good_cycle(self) -> CycleCost:
        return good_cycle_cost(self.trials)

    @cached_property
    def _declared(self) -> dict[int, tuple[list[int], bool]]:
        """For each element that only declared contours cover: its naming set, and whether that is enough."""
        free = np.flatnonzero(self._posterior.declared.free).tolist()
        return {k: declared_naming_set(self._posterior, k, self.rack.confidence) for k in free}

    def share(self, element: int, mode: str, named: bool) -> float:
        """Return the share of an element's faults in one mode that a cycle should detect, or name."""
        if element not in self._declared:
            return self.prospects.share(element, mode, named)
        chosen, is_enough = self._declared[element]
        betas = [self.rack.wiring.declared[k].beta for k in chosen]
        if not named:
            return 1 - math.prod(betas)
        return math.prod(1 - beta for beta in betas) if is_enough else 0.0

    def _naming_set(self, element: int) -> tuple[tuple[str, ...], bool]:
        if element in self._declared:
            chosen, is_enough = self._declared[element]
            return tuple(self.rack.wiring.declared[k].name for k in chosen), is_enough
        each = (self.prospects.of(element, mode) for mode in self.prospects.gross_modes(element))
        contours = dict.fromkeys(contour for one in each for contour in one.contours)
        numbers = (self._numbers.setdefault(c, len(self._numbers) + 1) for c in contours)
        return tuple(f"C{number}" for number in sorted(numbers)), self.prospects.is_named(element)

    def _drift(self, index: int, limits: Mapping[str, float]) -> dict[str, DriftLimit]:
        element, found = self.rack.wiring.analog[index], {}
        for mode, one in zip(DRIFTS, (element.gain_bound, element.tolerance.offset), strict=True):
            detected = limits.get(mode, math.inf) / one
            sizes = detected, max(detected, self.prospects.pinned[index, mode] / one)
            found[mode] = DriftLimit(one, *(s if s < LARGEST_DRIFT else math.inf for s in sizes))
        return found

    def _elements(self, floors: Floors, unchecked: Sequence[str]) -> Iterator[ElementCoverage]:
        rack, posterior = self.rack, self._posterior
        goals = {"--terminals-open": Goal(rack.confidence, terminals_open=True)}
        if rack.wiring.plug:
            goals["--plug"] = Goal(rack.confidence, terminals_open=True, plug=True)
        others = {
            flag: Trials(rack, goal, Realism(), self.trials.catalogs)
            for flag, goal in goals.items()
        }
        reached = {(element.name, mode) for element, mode in self.trials.modes}
        untestable = [e.name for k, e in enumerate(posterior.elements) if not posterior.testable[k]]
        needs = would_check(rack.wiring, [*untestable, *unchecked], False)
        for k, element in enumerate(posterior.elements):
            modes = {mode: (element.name, mode) in reached for mode in modes_of(element)}
            missing = [mode for mode in element.modes if not modes[mode]]
            reasons = [] if element.name in needs else [_why_not(element, missing, others)]
            names = [element.name, *(w.function_name(element.name, name) for name in w.FUNCTIONS)]
            reasons += [f"checking {name} takes {needs[name]}" for name in names if name in needs]
            drift = (
                self._drift(k, floors.drift[element.name]) if element.name in floors.drift else {}
            )
            why = "; ".join(filter(None, reasons)) or None
            yield ElementCoverage(element.name, modes, why, *self._naming_set(k), drift)

    def _ambiguity_groups(self) -> list[list[tuple[str, str]]]:
        """Return the groups of gross faults of which each is a rival of another, and that one of it."""
        prospects, groups = self.prospects, dict[tuple[str, str], frozenset[tuple[str, str]]]()
        each = (
            prospects.of(k, mode) for k in prospects.stand_in for mode in prospects.gross_modes(k)
        )
        rivals = {(one.element, one.mode): one.rivals for one in each}
        for a, b in ((a, b) for a, own in rivals.items() for b in own):
            if a[0] in dict(rivals.get(b, ())):
                both = groups.get(a, frozenset([a])) | groups.get(b, frozenset([b]))
                groups |= dict.fromkeys(both, both)
        index, analog = self._posterior.index, len(self.rack.wiring.analog)

        def order(fault: tuple[str, str]) -> tuple[bool, int, str]:
            return index[fault[0]] < analog, index[fault[0]], fault[1]

        return sorted(sorted(group, key=order) for group in set(groups.values()))

    def _qualities(self) -> Iterator[ContourQuality]:
        """β is over every size of the faults that a contour reveals in any size."""
        faults, origins, network = self._faults, self.prospects.origins, self._catalog.network
        rows = np.flatnonzero(faults.of_elements(self._posterior.measurable) & ~faults.intermittent)
        solved = list(dict.fromkeys(origins.get(c, (c,))[0] for c in self._numbers))
        figures: dict[Measured, tuple[float, float, dict[int, dict[str, None]]]] = {}
        for part, predictor in self._catalog.scope.dictionary.solve(solved):
            found = predictor.predict(alone(rows))
            is_shown = shown(predictor, found, LIKELY)
            for at, k in enumerate(part):
                shows = np.zeros(faults.size, dtype=bool)
                shows[rows[found.hypothesis[is_shown & (found.contour == at)]]] = True
                reveals: dict[int, dict[str, None]] = {}
                for row in faults.mildest(shows).tolist():
                    reveals.setdefault(int(faults.element[row]), {})[str(faults.mode[row])] = None
                odds = np.exp(self._posterior.singles.log_odds) * np.isin(
                    faults.run, faults.run[shows]
                )
                beta = float(odds[~shows].sum() / (odds.sum() or 1))
                figures[solved[k]] = predictor.sigma.shape[1] * FALSE_ALARM, beta, reveals
        first, elements = len(faults.wiring.analog), faults.wiring.elements
        for contour, number in self._numbers.items():
            origin, swap = origins.get(contour, (contour, {}))
            alpha, beta, reveals = figures[origin]
            named = {
                elements[first + swap.get(k - first, k - first)].name: (*m,)
                for k, m in reveals.items()
            }
            yield ContourQuality(
                f"C{number}", naming.describe(network, contour).short, alpha, beta, named
            )
        for c in self.rack.wiring.declared:
            yield ContourQuality(
                c.name, c.name, c.alpha, c.beta, dict.fromkeys(c.covers, (w.FAULTY,))
            )

    def weighted_share(self, named: bool, among: Sequence[tuple[w.Element, str]]) -> float:
        """Return `share` over some modes of some elements, weighted by the prior."""
        index, total = self._posterior.index, sum(mode_odds(element) for element, _ in among)
        return sum(mode_odds(e) * self.share(index[e.name], m, named) for e, m in among) / (
            total or 1
        )

    def _cycle_costs(self) -> dict[str, dict[str, float]]:
        """A fault that shows does so halfway through a good rack's cycle, and its naming set follows."""
        good = {
            "contours": float(self.good_cycle.contours),
            "rack_seconds": self.good_cycle.rack_seconds,
        }
        if not self.trials.modes:
            return {"sound": good}
        prospects, network = self.prospects, self._catalog.network
        each = (
            prospects.of(k, mode) for k in prospects.stand_in for mode in prospects.gross_modes(k)
        )
        sets = [one.contours[1:] for one in each if one.is_shown] or [()]
        more = fmean(map(len, sets)), fmean(sum(seconds(network, c) for c in own) for own in sets)
        every = [(e, mode) for e in self.rack.wiring.elements for mode in modes_of(e)]
        seen = self.weighted_share(False, every)
        faulty = {
            key: good[key] * (1 - seen / 2) + seen * extra
            for key, extra in zip(good, more, strict=True)
        }
        return {"sound": good, "faulty": faulty}

    def coverage(self) -> Coverage:
        rack, catalog, trials = self.rack, self._catalog, self.trials
        floors, unchecked = (
            promised(catalog),
            unchecked_functions(self._faults, catalog.scope.required),
        )
        doing("Finding the contours that name each element")
        elements, groups = tuple(self._elements(floors, unchecked)), self._ambiguity_groups()
        contours, cycle = tuple(self._qualities()), self._cycle_costs()
        doing("Trying what could be added to the rack")
        breaks = BreakAnalysis(trials.catalogs, rack.confidence, self.prospects)
        return Coverage(
            rack=rack.name,
            target=rack.confidence,
            coverage=math.fsum(mode_odds(element) for element, _ in trials.modes)
            / trials.fault_odds,
            named=self.weighted_share(True, trials.modes),
            untested=(*(e.name for e in elements if not any(e.modes.values())), *unchecked),
            indistinguishable=tuple(tuple(map("=".join, group)) for group in groups),
            elements=elements,
            contours=contours,
            cycle=cycle,
            improvement=best_improvement(self.prospects, self._posterior, rack.confidence),
            floors=floors,
            floor_set_by=set_by(catalog),
            values=resistor_limits(self._faults, catalog.scope.required),
            full_floor=full_floor(catalog),
            floor_advice=advice(catalog),
            stuck_or_dead=breaks.breaks(),
            additions=breaks.additions(),
        )


@one_thread()
def analyze_rack(source: Source) -> Coverage:
    """Coverage, resolution and cost of a rack's self-test, from its rack file alone."""
    given = Input.of(source)
    return RackAnalysis(build_rack(given.tree, given.path)).coverage()
