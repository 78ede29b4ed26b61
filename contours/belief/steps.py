"""One step's readings, held against the predictions for its contour."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from contours.belief.misfit import SLACK, WILD, step_cost
from contours.circuit import components as w
from contours.circuit.contour import (
    LINEAR,
    SCATTER,
    Array,
    Contour,
    Flags,
    Indices,
    Readings,
    features,
)
from contours.faults.predict import Predictions, Predictor
from contours.faults.table import Faults, alone

_TROUBLE = 4.0
"""A step that costs the sound rack this much is a symptom: noise does that once in a million."""
FALSE_ALARM = 3 * math.erfc((SLACK + math.sqrt(2 * _TROUBLE)) / math.sqrt(2))
"""The chance of that at one meter, with its three linear features at the edges of what is sound."""
_UNREPEATED = 7.0
"""Standard deviations of one reading, and so five of the difference between two."""
_STRAY = 3.0
"""In a step that passes, a reading is within this many sound scatters of its level's mean."""
_NOTICEABLE = 0.5
"""In standard deviations. A prediction this near to the sound rack's counts as the same."""

Solved = tuple[Predictor, Predictions]
"""One contour, and its predictions for every single fault."""


def solve(faults: Faults, contour: Contour, charge: float = 0.0) -> Solved:
    predictor = Predictor(faults, [contour], charge)
    predictor.allow_for_named_faults()
    return predictor, predictor.predict(alone(np.arange(faults.size)))


@dataclass(frozen=True)
class Observation:
    contour: Contour
    features: Array
    """Meter, feature. Zero for a meter that was not read."""
    highest: float

    @staticmethod
    def of(wiring: w.Wiring, contour: Contour, readings: Readings) -> Observation:
        """A reading beyond a meter's range, or an overload, counts as the end of the range."""
        rows = [meter - len(wiring.analog) + len(wiring.meters) for meter in contour.meters]
        low, high = np.array([wiring.meters[row].range for row in rows]).T[:, :, None]
        values = np.fmax(np.fmin([readings[meter] for meter in contour.meters], high), low)
        found = np.zeros((len(wiring.meters), SCATTER + 1))
        found[rows] = features(contour, values)
        return Observation(contour, found, float(np.abs(values).max()))


@dataclass(frozen=True)
class Charges:
    """What one step costs those hypotheses that predict something other than the sound rack."""

    hypothesis: Indices
    cost: Array
    fitting: Indices
    """The sorted hypotheses for which the step is not wild."""
    gaps: Array
    """For each of those, low or high, and reading: what the shared errors must add, in standard deviations."""


class Step:
    def __init__(self, seen: Observation, faults: Faults, solved: Callable[[Contour], Solved]):
        self.seen = seen
        self.predictor, singles = solved(seen.contour)
        if seen.highest > self.predictor.highest_volts[0]:
            # A floating meter still holds what an earlier contour left on it.
            self.predictor, singles = solve(faults, seen.contour, seen.highest)
        self._sound, self._sigma, self._tolerance = (
            singles.sound,
            singles.sigma[0],
            singles.tolerance[0],
        )
        self.design = (singles.sensitivity[0] / self._sigma[:, :, None]).reshape(
            self._sigma.size, -1
        )
        meters = np.arange(len(faults.wiring.analog))[-len(self._sigma) :]
        self._other_range = np.where(self.predictor.other_range[0], meters, -2)
        self.sound_cost = float(self.cost(singles.sound)[0])
        self.sound_gaps = self._gaps(singles.sound)[0]
        self.troubled = self.sound_cost > _TROUBLE
        differs = self._differs(singles.bounds)
        rows, bounds = singles.hypothesis[differs], singles.bounds[differs]
        cost, flickers = self.cost(bounds), faults.intermittent[rows]
        worked = flickers & (cost > self.sound_cost + _TROUBLE)
        self.worked, self.failed = (
            rows[worked],
            rows[flickers & (cost < self.sound_cost - _TROUBLE)],
        )
        """The intermittent faults that, if real, did not show in this step, and those that did."""
        kept = ~(flickers & (cost > self.sound_cost))
        self.singles = self._charges(rows[kept], bounds[kept], cost[kept])

    def contradicts(self, passed: Step) -> bool:
        """Whether this failed, and read what noise cannot make of a run of the same contour."""
        change = np.abs(self.seen.features - passed.seen.features)[:, LINEAR]
        scatters = self.seen.features[:, SCATTER] > self._sound[0, 1, :, SCATTER]
        return self.troubled and bool((change > _UNREPEATED * self._sigma).any() or scatters.any())

    def limits(self) -> Array:
        """Meter, level, low or high: no reading of a step that passes lies outside these."""
        levels, (low, high) = np.array(self.seen.contour.levels), self._sound[0]
        weights = np.column_stack([levels * 2 / (levels[1] - levels[2]), np.ones(3), [1, 0, 0]])
        doubt = (
            (high - low)[:, LINEAR] / 2
            + self._tolerance
            + (SLACK + (2 * _TROUBLE) ** 0.5) * self._sigma
        )
        margin = doubt @ np.abs(weights).T + _STRAY * high[:, SCATTER, None]
        middle = (high + low)[:, LINEAR] / 2 @ weights.T
        return np.stack([middle - margin, middle + margin], axis=2)

    def cost(self, bounds: Array) -> Array:
        quiet = self._sound[0, 1, :, SCATTER]
        return step_cost(bounds, self.seen.features, self._tolerance, self._sigma, quiet)

    def _differs(self, bounds: Array) -> Flags:
        change = np.abs(bounds - self._sound).max(axis=1)
        noisier = change[:, :, SCATTER] > _NOTICEABLE * self._sound[0, 1, :, SCATTER]
        return np.asarray(
            (change[:, :, LINEAR] > _NOTICEABLE * self._sigma).any(axis=(1, 2))
            | noisier.any(axis=1)
        )

    def _gaps(self, bounds: Array) -> Array:
        gaps = (self.seen.features - bounds[:, ::-1])[..., LINEAR] / self._sigma
        return np.asarray(gaps.reshape(-1, 2, self._sigma.size) + np.array([[-SLACK], [SLACK]]))

    def _charges(self, hypothesis: Indices, bounds: Array, cost: Array) -> Charges:
        fits = np.flatnonzero(cost < WILD)
        fits = fits[np.argsort(hypothesis[fits])]
        return Charges(hypothesis, cost, hypothesis[fits], self._gaps(bounds[fits]))

    def charge(self, hypotheses: Indices) -> Charges:
        found = self.predictor.predict(hypotheses)
        return self._charges(found.hypothesis, found.bounds, self.cost(found.bounds))

    def costs(self, charges: Charges, count: int) -> Array:
        found = np.full(count, self.sound_cost)
        found[charges.hypothesis] = charges.cost
        return found

    def gaps(
        self, charges: Charges, which: Indices, count: int, drifting: Indices
    ) -> tuple[Array, Array]:
        """The gaps and the costs of some hypotheses. Where the step is wild, anything goes.

        One with a `drifting` element has the sound rack's gaps, which that element's errors must fill.
        """
        cost, gaps = (
            self.costs(charges, count)[which],
            np.repeat(self.sound_gaps[None], len(which), axis=0),
        )
        if len(charges.fitting):
            at = np.minimum(np.searchsorted(charges.fitting, which), len(charges.fitting) - 1)
            own = charges.fitting[at] == which
            own &= drifting < 0
            gaps[own] = charges.gaps[at[own]]
        void = (
            np.repeat(self._other_range == drifting[:, None], SCATTER, axis=1)
            | (cost >= WILD)[:, None]
        )
        return np.where(void[:, None], [[-np.inf], [np.inf]], gaps), cost
