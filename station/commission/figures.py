"""Each element's measured error and noise at small levels, beside what the rack file declares."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from random import Random

from contours.catalog import Catalogs
from contours.circuit.contour import Contour
from contours.circuit.graph import bits
from contours.circuit.joins import Joins
from contours.circuit.response import SCATTER
from contours.cycle import Cycle
from contours.faults.direct import meter_features
from contours.goal import Goal
from contours.inference.evidence import Observation
from contours.inference.findings import Suspect
from contours.planning.levels import choose_levels
from station.commission.exploring import MOST_AMPS, gentled, span_of
from station.rackfile.model import RackFile
from station.runtime.cycles.steps import run_contour
from station.runtime.safety.guard import Guard
from station.units import show, show_ratio

_ROUNDS = 2
"""Each gives a noise three degrees of freedom, by other relays."""
_NOISIER = 4.0
"""Times the declared noise. With six degrees of freedom, twice the declared gets there once in 2,000."""


@dataclass(frozen=True)
class Figures:
    """Gain is a ratio, and the rest are volts. What could not be measured is None."""

    element: str
    gain: float | None
    gain_tolerance: float
    offset: float | None
    offset_tolerance: float
    noise: float | None
    """At most this. It includes that of the quietest element which it was compared with."""
    declared_noise: float
    within: bool


def _comparisons(catalogs: Catalogs) -> Iterator[Contour]:
    direct = catalogs.get(frozenset(), True).candidates.direct
    for contour in dict.fromkeys(c for k in range(_ROUNDS) for c in direct.comparisons(Random(k))):
        low, high = span_of(catalogs.wiring, contour.source)
        if levels := choose_levels(max(low, min(contour.levels)), min(high, max(contour.levels))):
            yield replace(contour, levels=levels, limit_amps=min(MOST_AMPS, contour.limit_amps))


def compare(rack: RackFile, guard: Guard) -> tuple[list[Figures], list[str]]:
    """The figures, and a sentence for each that is beyond what is declared."""
    wiring = gentled(rack.wiring)
    cycle = Cycle(Catalogs(wiring), Goal(rack.confidence, terminals_open=True))
    network, contours = cycle.catalog.network, list(_comparisons(cycle.catalogs))
    guard.use(network)
    scatters: dict[tuple[int, ...], list[float]] = {}
    for contour in contours:
        readings = run_contour(guard, contour)
        cycle.record(Observation(contour, readings))
        seen = meter_features(wiring, contour, readings)[:, SCATTER]
        for mask, path in Joins(network, contour.closed).live(contour.source).items():
            for meter in {*bits(mask)} & {*contour.meters}:
                scatters.setdefault((*path, meter), []).append(seen[meter - network.first_meter])
    cycle.next(may_run=False)
    found = cycle.conclude()
    noises = {path: math.sqrt(sum(x * x for x in own) / len(own)) for path, own in scatters.items()}
    named = [fault.element for fault in found.faults]
    troubled = found.verdict in ("fault", "ambiguous") or found.blames_no_element
    suspects = {s.element: s for s in found.suspects if troubled}
    estimates, figures, notes = {e.element: e for e in found.estimates}, [], []
    for i, element in enumerate(wiring.analog):
        paths = [path for path in noises if i in path]
        noise = min((noises[path] for path in paths), default=None)
        allowed = {path: math.hypot(*(wiring.analog[k].quiet for k in path)) for path in paths}
        is_noisy = bool(paths) and all(noises[path] > _NOISIER * allowed[path] for path in paths)
        own = None if suspects and element.name not in named else estimates.get(element.name)
        figures.append(
            Figures(
                element.name,
                own.gain if own else None,
                element.tolerance.gain,
                own.offset if own else None,
                element.tolerance.offset,
                noise,
                element.quiet,
                not (is_noisy or element.name in suspects),
            )
        )
        if noise and is_noisy:
            notes.append(
                f"With {element.name}, readings scatter by {show(noise, 'V', 2)} or more, where the rack file gives it {show(element.quiet, 'V', 2)}."
            )
    notes += [f"{name} is beyond its declared figures: {_how(suspects[name])}." for name in named]
    if suspects and not named:
        first = next(iter(suspects.values()))
        notes.append(
            f"One of {', '.join(suspects)} is beyond its declared figures, most likely {first.element}: {_how(first)}. A self-test may tell which."
        )
    return figures, notes


def _how(suspect: Suspect) -> str:
    if not (size := suspect.size):
        return suspect.mode
    return f"{suspect.mode} by {show(size.value, size.unit, 2) if size.unit else show_ratio(size.value)}"
