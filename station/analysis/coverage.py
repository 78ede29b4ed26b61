"""`analyze rack`: what the self-test of a rack can and cannot find."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from random import Random
from statistics import fmean

import numpy as np

from contours import resolution
from contours import wiring as w
from contours.belief import Belief
from contours.circuit import Circuit
from contours.cycle import Goal
from contours.opening import opening
from contours.predict import Prediction
from sim.faults import Fault, Realism
from station.analysis.improvement import Improvement, best_improvement
from station.analysis.inputs import Input, Source
from station.errors import InputError
from station.rackfile.load import build_rack
from station.rackfile.model import RackFile
from station.runtime.steps import name_contour
from station.simulation.trials import Trials

MOST_ELEMENTS = 2500
_BEYOND_FIVE_SIGMAS = math.erfc(5 / math.sqrt(2))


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


def _quality(belief: Belief, number: int, contour: Prediction) -> ContourQuality:
    odds, size = belief.measured.odds, belief.catalog.predictor.size
    shown = [m for m in contour.shown.tolist() if belief.catalog.testable[m]]
    reveals: dict[str, tuple[str, ...]] = {}
    for mode in shown:
        name = belief.elements[belief.element_of[mode]].name
        reveals[name] = (*reveals.get(name, ()), str(belief.mode_names[mode]))
    total, passes = float(odds[shown].sum()), 0.0
    for element in sorted({i for path in contour.paths for i in path}):
        name = belief.elements[element].name
        reveals[name] = (*reveals.get(name, ()), w.GAIN, w.OFFSET)
        total += 2 * odds[size + element]
        passes += 2 * odds[size + element] * resolution.drift_passes(belief, contour, element)
    name = name_contour(Circuit(belief.catalog.network, contour.contour.closed), contour.contour)
    return ContourQuality(
        f"C{number}",
        name,
        2 * len(contour.paths) * _BEYOND_FIVE_SIGMAS,
        float(passes / (total or 1)),
        reveals,
    )


def _why_not(
    element: w.Element, missing: list[str], with_empty_fixture: set[tuple[str, str]]
) -> str | None:
    if not missing:
        return None
    if all((element.name, mode) in with_empty_fixture for mode in missing):
        return "it leads to a terminal, so only --terminals-open tests it"
    if not isinstance(element, w.Relay | w.Analog):
        return "no declared contour covers it"
    if missing == [w.STUCK_CLOSED]:
        return "no safe setting has a source on one side of it and a meter on the other"
    return "no safe path from a source to a meter depends on it"


def _cycle_costs(trials: Trials) -> dict[str, dict[str, float]]:
    rng, runs = Random(0), max(1, min(24, 1000 // len(trials.rack.wiring.elements)))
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
    trials, emptied = (
        Trials(rack, Goal(rack.confidence, terminals_open=empty), Realism())
        for empty in (False, True)
    )
    reached, with_empty_fixture = (
        {(e.name, mode) for e, mode in t.modes} for t in (trials, emptied)
    )
    belief = Belief(trials.catalogs.get(frozenset(), False))
    contours = resolution.candidates(belief)
    groups, drifts = resolution.lookalikes(belief, contours), resolution.Drifts(belief, contours)
    ids = {contour: number for number, contour in enumerate(opening(belief.catalog), 1)}
    contours = list(dict.fromkeys([*ids, *contours]))
    elements, grouped = [], {int(belief.element_of[m]) for group in groups for m in group}
    unnamed = float(sum(belief.measured.odds[m] for group in groups for m in group))
    for i, element in enumerate(belief.elements):
        names, reaches, limits = [], False, {}
        if belief.measurable[i]:
            found, reaches = resolution.naming_set(belief, contours, i, rack.confidence)
            names = [f"C{ids.setdefault(contour, len(ids) + 1)}" for contour in found]
        elif belief.testable[i]:
            chosen, reaches = resolution.declared_naming_set(belief, i, rack.confidence)
            names = [rack.wiring.declared[j].name for j in chosen]
            unnamed += belief.odds[i] * (
                1 - reaches * math.prod(1 - rack.wiring.declared[j].beta for j in chosen)
            )
        if isinstance(element, w.Analog) and belief.measurable[i]:
            limits = {
                mode: DriftLimit(float(belief.measured.accuracy.bounds[k, i]), *drifts.sizes(k, i))
                for k, mode in enumerate((w.GAIN, w.OFFSET))
            }
            unnamed += sum(
                belief.odds[i] / 3 * resolution.share_below(limit.pinned)
                for limit in limits.values()
            )
        modes = {mode: (element.name, mode) in reached for mode in element.modes}
        why_not = _why_not(element, [mode for mode in modes if not modes[mode]], with_empty_fixture)
        elements.append(
            ElementCoverage(
                element.name, modes, why_not, tuple(names), reaches and i not in grouped, limits
            )
        )
    declared = [
        ContourQuality(c.name, c.name, c.alpha, c.beta, dict.fromkeys(c.covers, (w.FAULTY,)))
        for c in rack.wiring.declared
    ]
    return Coverage(
        rack=rack.name,
        target=rack.confidence,
        coverage=min(1.0, trials.fault_odds / float(np.sum(belief.odds))),
        named=float(1 - unnamed / trials.fault_odds) if trials.modes else 0.0,
        untested=tuple(e.name for e in elements if not any(e.modes.values())),
        indistinguishable=tuple(
            tuple(
                f"{belief.elements[belief.element_of[m]].name}={belief.mode_names[m]}"
                for m in group
            )
            for group in groups
        ),
        elements=tuple(elements),
        contours=(
            *(_quality(belief, number, contour) for contour, number in ids.items()),
            *declared,
        ),
        cycle=_cycle_costs(trials),
        improvement=best_improvement(belief, groups, drifts),
    )


def analyze_rack(source: Source) -> Coverage:
    """Coverage, resolution and cost of a rack's self-test, from its rack file alone."""
    given = Input.of(source)
    return rack_coverage(build_rack(given.tree, given.path))
