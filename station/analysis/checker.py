"""`analyze checker`: the efficiency and credibility of a checker that can itself fail, after Baida."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from contours.circuit import components as w
from station.analysis.coverage import RackAnalysis
from station.analysis.faultsim import Count, Simulator
from station.analysis.inputs import Input, Source
from station.analysis.netlist import Netlist, duplicated, load_netlist
from station.campaign.trials import modes_of
from station.errors import InputError
from station.files import shapes as s

PLACES = ("main", "checker", "both")
_PARTS = 1000
"""A rack's shares of detected faults are given as counts out of this."""
Counts = Mapping[str, Sequence[Count]]
_CHANCE = s.quantity("", 0, 1)
_COUNT = s.record(
    {"multiplicity": s.whole(1, 3), "detected": s.whole(0, 10**17), "total": s.whole(1, 10**17)},
    {"weight": s.quantity("", 0, 1e100)},
)


@dataclass(frozen=True, kw_only=True)
class Credibility:
    """A figure that is 0/0 is None."""

    format: int = 1
    efficiency: float
    D0: float | None
    """With no signal, the probability that there is truly no error."""
    D1: float | None
    """With a signal, the probability that there truly is one."""
    E_main: float
    E_self: float
    E_both: float
    p_main: float
    p_checker: float
    kc: float
    counts: Counts
    intervals: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Of the three figures, where a count was sampled."""


def credibility(p_main: float, p_checker: float, kc: float, counts: Counts) -> Credibility:
    def mean(where: str, end: int | None) -> float:
        seen = [c for c in counts.get(where, ()) if c.total]
        shares = (
            c.interval[end] if c.interval and end is not None else c.detected / c.total
            for c in seen
        )
        return sum(c.weight * value for c, value in zip(seen, shares, strict=True)) / (
            sum(c.weight for c in seen) or 1
        )

    def figures(main: float, own: float, both: float) -> dict[str, float | None]:
        E, false_signal = (1 - p_checker) * main + p_checker * both, p_checker * own * kc
        ratios = {
            "D0": ((1 - p_main) * (1 - false_signal), p_main * (1 - E)),
            "D1": (p_main * E, (1 - p_main) * false_signal),
        }
        return {"efficiency": E} | {
            name: a / (a + b) if a + b else None for name, (a, b) in ratios.items()
        }

    main, own, both = (mean(where, None) for where in PLACES)
    found, intervals = figures(main, own, both), {}
    if any(c.interval for c in itertools.chain(*counts.values())):
        low, high = (
            figures(mean("main", end), mean("checker", 1 - end), mean("both", end))
            for end in (0, 1)
        )
        intervals = {name: (low[name] or 0.0, high[name] or 1.0) for name in found}
    return Credibility(
        efficiency=found["efficiency"] or 0.0,
        D0=found["D0"],
        D1=found["D1"],
        E_main=main,
        E_self=own,
        E_both=both,
        p_main=p_main,
        p_checker=p_checker,
        kc=kc,
        counts=counts,
        intervals=intervals,
    )


def _poisson(counts: Counts, p_main: float, p_checker: float) -> Counts:
    """Weights for the multiplicities, with the mean at which one fault or more has the given chance."""
    main, checker = (-math.log1p(-min(max(p, 1e-12), 1 - 1e-12)) for p in (p_main, p_checker))
    weighted = {}
    for where, mean in zip(PLACES, (main, checker, main + checker), strict=True):
        terms = [mean**c.multiplicity / math.factorial(c.multiplicity) for c in counts[where]]
        weighted[where] = [
            replace(c, weight=term / sum(terms))
            for c, term in zip(counts[where], terms, strict=True)
        ]
    return weighted


def count_faults(netlist: Netlist, seed: int = 0) -> Counts:
    simulator, rng = Simulator(netlist), np.random.default_rng(seed)
    return {
        where: [simulator.count(where, j, rng) for j in range(1 + (where == "both"), 4)]
        for where in PLACES
    }


def rack_credibility(analysis: RackAnalysis) -> Credibility:
    """The meters are the checker. Only a fault that a self-test is sure to show counts as detected.

    Kc is the share of the signals from a faulty meter that are not sure to name it.
    """
    elements = analysis.rack.wiring.elements
    groups = [
        [e for e in elements if isinstance(e, w.Meter) == is_meter] for is_meter in (False, True)
    ]
    modes = [
        [(element, mode) for element in group for mode in modes_of(element)] for group in groups
    ]
    main, own = (analysis.weighted_share(False, some) for some in modes)
    shares = (1, main), (1, own), (2, 1 - (1 - main) * (1 - own))
    counts = {
        where: [Count(multiplicity, round(_PARTS * share), _PARTS)]
        for where, (multiplicity, share) in zip(PLACES, shares, strict=True)
    }
    kc = 1 - analysis.weighted_share(True, modes[1]) / own if own else 0.0
    p_main, p_checker = (1 - math.prod(1 - e.prior for e in group) for group in groups)
    return credibility(p_main, p_checker, kc, counts)


def analyze_checker(source: Source) -> Credibility:
    """E, D0 and D1 from counts, from a netlist, or for the self-test of a rack."""
    given = Input.of(source)
    if rack := given.rack():
        return rack_credibility(RackAnalysis(rack))
    values, mistakes = given.read(
        dict.fromkeys(("p_main", "p_checker", "kc"), _CHANCE),
        {
            "counts": s.record(dict.fromkeys(PLACES, s.listing(_COUNT, 1, 100))),
            "netlist": s.text(),
            "duplicate": s.flag(),
            "seed": s.whole(0, 2**32),
        },
    )
    chances = values["p_main"], values["p_checker"]
    if ("counts" in values) == ("netlist" in values):
        mistakes.add((), 'give either "counts" or "netlist".')
    for where, entries in values.get("counts", {}).items():
        if any(entry["detected"] > entry["total"] for entry in entries):
            mistakes.add(("counts", where), "detected cannot exceed total.")
        weights = [entry["weight"] for entry in entries if "weight" in entry]
        if weights and (len(weights) < len(entries) or not sum(weights)):
            mistakes.add(
                ("counts", where), "give every entry a weight, at least one above 0, or give none."
            )
    mistakes.raise_any()
    counts: Counts
    if "counts" in values:
        counts = {
            where: [Count(**entry) for entry in entries]
            for where, entries in values["counts"].items()
        }
        poisson = _poisson(counts, *chances)
        counts = {
            where: counts[where] if "weight" in values["counts"][where][0] else poisson[where]
            for where in PLACES
        }
    else:
        path = given.path.parent / values["netlist"]
        netlist = (
            duplicated(load_netlist(path, marked=False))
            if values.get("duplicate")
            else load_netlist(path)
        )
        try:
            counts = _poisson(count_faults(netlist, values.get("seed", 0)), *chances)
        except ValueError as error:
            raise InputError(f"{path}: {error}.") from None
    return credibility(*chances, values["kc"], counts)
