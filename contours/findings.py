"""What a belief says, in terms of named elements."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from contours.belief import Belief
from contours.drift import intervals

_MOST_SUSPECTS = 24


@dataclass(frozen=True)
class Suspect:
    element: str
    mode: str
    probability: float


@dataclass(frozen=True)
class Estimate:
    """An analog element's errors, each with its 95% interval. Gain is a ratio; offset is in volts."""

    element: str
    gain: float
    gain_interval: tuple[float, float]
    offset: float
    offset_interval: tuple[float, float]
    tolerance_used: float
    """The worst error in the range, over the tolerance there."""


@dataclass(frozen=True)
class Conclusion:
    verdict: str
    confidence: float
    faults: tuple[Suspect, ...]
    suspects: tuple[Suspect, ...]
    untested: tuple[str, ...]
    cleared: tuple[str, ...]
    """Exercised in every mode, and each sound at the target."""
    posterior: dict[str, float]
    estimates: tuple[Estimate, ...]
    sound: float
    """The probability that nothing is faulty, the faults already built in aside."""
    rest_clear: bool
    fits_nothing: bool


def suspects(belief: Belief, target: float) -> list[Suspect]:
    """The elements, and the faults outside the model, that are worth a technician's look."""
    state = belief.state
    floor = np.maximum((1 - target) / 4, np.minimum(belief.odds * 2, 0.02))
    likely = np.flatnonzero(floor < state.D).tolist()
    found = [Suspect(belief.elements[e].name, belief.mode(e), float(state.D[e])) for e in likely]
    rows, predictor = state.scenarios, belief.catalog.predictor
    odd: dict[tuple[str, str], float] = {}
    for row in np.flatnonzero(rows.odd & (rows.first >= 0) & (state.chance > (1 - target) / 4)):
        mode = int(rows.first[row])
        element = belief.element_of[mode]
        name = (
            belief.elements[element].name
            if element >= 0
            else predictor.cut_nets[mode - predictor.first_cut]
        )
        key = name, "intermittent" if rows.intermittent[row] else str(belief.mode_names[mode])
        odd[key] = odd.get(key, 0.0) + float(state.chance[row])
    found += [Suspect(*key, probability) for key, probability in odd.items()]
    return sorted(found, key=lambda s: -s.probability)[:_MOST_SUSPECTS]


def estimates(belief: Belief) -> dict[str, Estimate]:
    _ = belief.state
    account, bounds = belief.measured.best, belief.measured.accuracy.bounds
    if account.gains is None or account.offsets is None:
        return {}
    gains, offsets = intervals(account.gains), intervals(account.offsets)
    found = {}
    for i in sorted(gains):
        element = belief.wiring.analog[i]
        gain, gain_low, gain_high = (value * float(bounds[0, i]) for value in gains[i])
        offset, low, high = (value * float(bounds[1, i]) for value in offsets[i])
        scale = element.full_scale / max(map(abs, element.range))
        ends = [v * scale for v in element.range] + [0.0] * (
            element.range[0] < 0 < element.range[1]
        )
        used = max(abs(gain * v + offset) / max(element.tolerance.at(v), 1e-12) for v in ends)
        found[element.name] = Estimate(
            element.name, gain, (gain_low, gain_high), offset, (low, high), used
        )
    return found
