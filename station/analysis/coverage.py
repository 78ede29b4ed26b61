"""`analyze rack`: what the self-test of a rack can and cannot find."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from random import Random
from statistics import fmean

import numpy as np
from contours.belief.findings import Floors, unchecked, unseen_values
from contours.belief.posterior import Belief
from contours.belief.steps import FALSE_ALARM
from contours.faults.predict import Predictor
from contours.planning.drifts import KINDS, Drifts, share_below
from contours.planning.offers import LIKELY, shown

from contours.catalog import Catalog
from contours.circuit import components as w
from contours.circuit.contour import Contour, Flags
from contours.circuit.joins import Joins
from contours.faults.table import alone
from contours.goal import Goal
from contours.planning import resolution
from sim.faults import BOW, CLIPS, Fault, Realism
from station.analysis.breaks import Addition, BreakAnalysis, Breaks
from station.analysis.floors import FloorAdvice, advice, full_floor, promised, set_by
from station.analysis.improvement import Improvement, best_improvement
from station.analysis.inputs import Input, Source
from station.analysis.reasons import why_not
from station.campaign.trials import Trials, mode_odds, modes_of, of_function, sized
from station.errors import InputError
from station.rackfile.load import build_rack
from station.rackfile.model import RackFile
from station.runtime.cycles.steps import name_contour
from station.runtime.cycles.unchecked import would_check
from station.words import listed

MOST_ELEMENTS = 2500
_MOST_CYCLES = 24
"""Simulated, for the mean cost of a faulty rack."""
_DRAWS = 20_000
"""Sizes drawn over the whole rack, which gives the share below the floors to half a percent."""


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
    """The contours and rack seconds of a `sound` and of a `faulty` rack's cycle, simulated."""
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


def _quality(catalog: Catalog, belief: Belief, number: int, contour: Contour) -> ContourQuality:
    """β is over every size of the faults that it reveals in any size."""
    faults, predictor = belief.faults, Predictor(belief.faults, [contour])
    rows = np.flatnonzero(
        np.append(belief.measurable, False)[faults.element] & ~faults.intermittent
    )
    found = predictor.predict(alone(rows))
    shows = np.zeros(faults.size, dtype=bool)
    shows[rows[found.hypothesis]] = shown(found, LIKELY)
    reveals: dict[str, dict[str, None]] = {}
    for row in faults.mildest(shows):
        reveals.setdefault(belief.elements[faults.element[row]].name, {})[str(faults.mode[row])] = (
            None
        )
    odds = belief.row_odds * np.isin(faults.run, faults.run[shows])
    return ContourQuality(
        f"C{number}",
        name_contour(Joins(catalog.network, contour.closed), contour),
        len(contour.meters) * FALSE_ALARM,
        float(odds[~shows].sum() / (odds.sum() or 1)),
        {name: tuple(modes) for name, modes in reveals.items()},
    )


def _below_floors(belief: Belief, element: int, mode: str, draws: int) -> float:
    """The share of a mode's sizes, as a campaign draws them, that `healthy` need not rule out."""
    faults, rng = belief.faults, Random(element)
    rows = np.arange(*faults.first_row[element : element + 2])
    rows = rows[belief.scope.required[rows] & (faults.mode[rows] == mode) & faults.sized[rows]]
    low, high = np.sort(faults.sizes[rows][:, ::2], axis=1).T
    forms = np.array([faults.form(row).name for row in rows])

    def required(fault: Fault) -> bool:
        alike: Flags = forms == (fault.mode if fault.mode in (CLIPS, BOW) else "")
        return bool((alike & (low <= fault.size) & (fault.size <= high)).any())

    drawn = (sized(belief.elements[element], mode, rng) for _ in range(draws))
    return 1 - fmean(map(required, drawn)) if len(rows) else 0.0


def _is_named(trials: Trials, element: w.Element, reached: Collection[tuple[str, str]]) -> bool:
    """For one that only vectors or checks reach: in a simulated cycle with its first fault."""
    mode, rng = next(m for m in modes_of(element) if (element.name, m) in reached), Random(0)
    return trials.run([sized(element, mode, rng, trials.rack.wiring.pins)], 0).outcome == "right"


def _unnamed_errors(trials: Trials, index: int, name: str) -> float:
    """The share of a function's errors that are below what its contours are sure to show, or all if a cycle names none."""
    element, floors = trials.rack.wiring.analog[index], trials.catalog.functions.scope.floors
    floor, rng = max(floors[index, name].values()), Random(index)
    if trials.run([of_function(element, name, 2 * floor)], 0).outcome != "right":
        return 1.0
    return fmean(abs(sized(element, name, rng).size or 0) < 2 * floor for _ in range(400))


def _why_not(element: w.Element, missing: list[str], others: Mapping[str, Trials]) -> str | None:
    """`others` are the fixtures besides the device, by their flags."""
    if not (missing := [mode for mode in missing if mode != w.WRONG_CODE]):
        return None
    left, flags = missing, list[str]()
    for flag, trials in others.items():
        still = [mode for mode in left if (element, mode) not in trials.modes]
        left, flags = still, flags + [flag] * (still != left)
    only = f"the contours that are sure to show it touch a terminal, so it takes {listed(flags)}"
    if not left:
        return only
    why = why_not(trials.catalog, element, left)
    return f"{only}, and for {listed(left)}, {why}" if flags else why


def _cycle_costs(trials: Trials) -> dict[str, dict[str, float]]:
    rng, runs = Random(0), max(1, min(_MOST_CYCLES, 1000 // len(trials.rack.wiring.elements)))
    groups: dict[str, list[list[Fault]]] = {
        "sound": [[] for _ in range(min(runs, 3))],
        "faulty": [[trials.draw(rng)] for _ in range(runs if trials.modes else 0)],
    }
    done = {
        name: [trials.run(faults, rng.getrandbits(48)) for faults in group]
        for name, group in groups.items()
        if group
    }
    return {
        name: {
            "contours": fmean(t.contours for t in found),
            "rack_seconds": fmean(t.rack_seconds for t in found),
        }
        for name, found in done.items()
    }


def rack_coverage(rack: RackFile) -> Coverage:
    if len(rack.wiring.elements) > MOST_ELEMENTS:
        raise InputError(f"{rack.path}: the analysis takes at most {MOST_ELEMENTS:,} elements.")
    trials = Trials(rack, Goal(rack.confidence), Realism())
    flags = ["--terminals-open", *["--plug"] * bool(rack.wiring.plug)]
    goals = {f: Goal(rack.confidence, terminals_open=True, plug=f == "--plug") for f in flags}
    others = {flag: Trials(rack, goal, Realism(), trials.catalogs) for flag, goal in goals.items()}
    reached = {(element.name, mode) for element, mode in trials.modes}
    breaks = BreakAnalysis(trials.catalogs, rack.confidence)
    catalog = trials.catalogs.get(frozenset(), False)
    belief, drifts = Belief(catalog.scope), Drifts(catalog)
    namer = resolution.Resolution(catalog, belief.row_odds, catalog.survey)
    namings = {
        int(i): namer.naming(int(i), rack.confidence)
        for i in np.flatnonzero(belief.owners(catalog.reach.required))
    }
    groups = resolution.lookalikes(list(namings.values()))
    faults, ids = (
        belief.faults,
        {contour: number for number, contour in enumerate(catalog.survey, 1)},
    )
    alike = {(int(faults.element[row]), str(faults.mode[row])) for group in groups for row in group}
    elements, unnamed = [], 0.0
    untestable = [
        e.name for e, able in zip(belief.elements, belief.testable, strict=True) if not able
    ]
    needs = would_check(rack.wiring, [*untestable, *unchecked(belief)], False)
    for i, element in enumerate(belief.elements):
        names, reaches, limits = [], False, {}
        if i in namings:
            reaches = namings[i].reaches_target
            names = [f"C{ids.setdefault(contour, len(ids) + 1)}" for contour in namings[i].contours]
        elif belief.measurable[i]:
            reaches = _is_named(trials, element, reached)
            unnamed += belief.odds[i] * (not reaches)
        elif belief.testable[i]:
            chosen, reaches = resolution.declared_naming_set(belief, i, rack.confidence)
            names = [rack.wiring.declared[j].name for j in chosen]
            unnamed += belief.odds[i] * (
                1 - reaches * math.prod(1 - rack.wiring.declared[j].beta for j in chosen)
            )
        if isinstance(element, w.Analog) and i in namings:
            limits = {
                mode: DriftLimit(drifts.one_tolerance(mode, i), *drifts.sizes(mode, i))
                for mode in KINDS
            }
        twinned = any((i, mode) in alike for mode in element.modes)
        for mode in element.modes if i in namings else ():
            if (element.name, mode) not in reached:
                continue
            if mode in limits:
                share = share_below(limits[mode].pinned)
            elif twinned:
                share = 1.0
            else:
                share = _below_floors(belief, i, mode, max(1, _DRAWS // len(reached)))
            unnamed += mode_odds(element) * share
        modes = {mode: (element.name, mode) in reached for mode in modes_of(element)}
        for name in (name for name in w.FUNCTIONS if modes.get(name) and i in namings):
            unnamed += mode_odds(element) * _unnamed_errors(trials, i, name)
        why = _why_not(element, [mode for mode in element.modes if not modes[mode]], others)
        lacking = [element.name, *(w.function_name(element.name, name) for name in w.FUNCTIONS)]
        lacks = [f"checking {name} takes {needs[name]}" for name in lacking if name in needs]
        why = "; ".join([*filter(None, [why] * (element.name not in needs)), *lacks]) or None
        elements.append(
            ElementCoverage(element.name, modes, why, tuple(names), reaches and not twinned, limits)
        )
    declared = [
        ContourQuality(c.name, c.name, c.alpha, c.beta, dict.fromkeys(c.covers, (w.FAULTY,)))
        for c in rack.wiring.declared
    ]
    in_reach = sum(mode_odds(element) for element, _ in trials.modes)
    return Coverage(
        rack=rack.name,
        target=rack.confidence,
        coverage=min(1.0, in_reach / trials.fault_odds),
        named=float(1 - unnamed / in_reach) if trials.modes else 0.0,
        untested=(*(e.name for e in elements if not any(e.modes.values())), *unchecked(belief)),
        indistinguishable=tuple(
            tuple(
                dict.fromkeys(
                    f"{belief.elements[faults.element[row]].name}={faults.mode[row]}"
                    for row in sorted(group, key=lambda row: bool(faults.is_analog[row]))
                )
            )
            for group in groups
        ),
        elements=tuple(elements),
        contours=(
            *(_quality(catalog, belief, number, contour) for contour, number in ids.items()),
            *declared,
        ),
        cycle=_cycle_costs(trials),
        improvement=best_improvement(catalog, belief, groups, drifts),
        floors=promised(catalog),
        floor_set_by=set_by(catalog),
        values=unseen_values(belief, catalog.reach.required),
        full_floor=full_floor(catalog),
        floor_advice=advice(catalog),
        stuck_or_dead=breaks.breaks(),
        additions=breaks.additions(),
    )


def analyze_rack(source: Source) -> Coverage:
    """Coverage, resolution and cost of a rack's self-test, from its rack file alone."""
    given = Input.of(source)
    return rack_coverage(build_rack(given.tree, given.path))
