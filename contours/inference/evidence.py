"""The steps of a cycle, each held against what a fault dictionary predicts for its contour."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from contours.circuit.contour import AnyReadings, Array, Contour, Indices, Measured, Readings
from contours.faults.dictionary import Dictionary
from contours.faults.direct import DirectPredictor, highest_volts
from contours.faults.predictions import Predictions
from contours.inference.likelihood import FAILING_COST, OUTLIER, step_cost

_WINDOW, _EARLIEST = 64, 24
"""The steps that are kept whole, which bounds time and memory. The earliest compare the instruments."""
_MOST_BYTES, _LATEST = 40 << 20, 16
"""A large rack's long contours take a megabyte each. Past this, fewer of the later steps are kept."""


@dataclass(frozen=True, eq=False)
class Observation:
    """A contour of any kind, with what it read."""

    contour: Measured
    readings: AnyReadings


@dataclass(frozen=True)
class Fit:
    """How one step fits some hypotheses."""

    cost: Array
    own: Indices
    """The sorted hypotheses that have a prediction of their own, and for which it is no outlier."""
    bounds: Array
    """The predictions of those, by low or high, and feature."""


class Step:
    """An observation, with its features and what they cost a fault-free rack."""

    def __init__(self, seen: Observation, dictionary: Dictionary):
        self.seen, self.contour, self._dictionary = seen, seen.contour, dictionary
        self.predictor, self.charge = dictionary.predictor(seen.contour, 0.0), 0.0
        if isinstance(self.predictor, DirectPredictor):
            contour, readings = cast(Contour, seen.contour), cast(Readings, seen.readings)
            highest = highest_volts(dictionary.wiring, contour, readings)
            if highest > self.predictor.highest_volts[0]:
                # A floating meter still holds what an earlier contour left on it.
                self.predictor, self.charge = dictionary.predictor(contour, highest), highest
        self.values = self.predictor.observe(seen.readings)
        self.good_cost = float(self.cost(self.predictor.good[:, None])[0])
        self.failed = self.good_cost > FAILING_COST

    def cost(self, bounds: Array) -> Array:
        return step_cost(bounds, self.values, self.predictor.tolerance[0], self.predictor.sigma[0])

    def fit_of(self, found: Predictions, count: int) -> Fit:
        cost, own = np.full(count, self.good_cost), self.cost(found.bounds)
        cost[found.hypothesis] = own
        fits = own < OUTLIER
        return Fit(cost, found.hypothesis[fits], found.bounds[fits, 0])

    def fit(self, hypotheses: Indices) -> Fit:
        if hypotheses is self._dictionary.singles:
            return self.fit_of(self._dictionary.entry(self.contour, self.charge), len(hypotheses))
        return self.fit_of(self.predictor.predict(hypotheses), len(hypotheses))

    def cost_of_differing(self, passes: Sequence[Step]) -> float:
        """Return what it costs to take this failure for noise about what other runs of its contour read.

        Only the features that failed count, since a floating meter may read anything each time.
        """
        predictor, (low, high) = self.predictor, self.predictor.good[0]
        is_outside = np.maximum(low - self.values, self.values - high) > predictor.tolerance[0]
        usual = np.where(is_outside, np.mean([one.values for one in passes], axis=0), self.values)
        sigma = predictor.sigma[0] * math.sqrt(1 + 1 / len(passes))
        cost = step_cost(np.array([[usual, usual]]), self.values, np.zeros_like(sigma), sigma)
        return min(float(cost), self.good_cost)


class Evidence:
    """The steps that are kept whole."""

    def __init__(self, dictionary: Dictionary, observations: Iterable[Observation] = ()):
        self.dictionary, self.faults = dictionary, dictionary.faults
        self.steps: list[Step] = []
        for seen in observations:
            self.add(seen)

    def add(self, seen: Observation) -> Step | None:
        """Return the new step, or None if the dictionary does not cover its contour."""
        if not self.dictionary.covers(seen.contour):
            return None
        self.steps.append(Step(seen, self.dictionary))
        return self.steps[-1]

    def trim(self) -> None:
        """Drop the steps that there is no room for, those that passed first."""
        while True:
            is_heavy = sum(step.predictor.bytes for step in self.steps) > _MOST_BYTES
            if len(self.steps) <= (_EARLIEST + _LATEST if is_heavy else _WINDOW):
                return
            self.steps.remove(min(self.steps[_EARLIEST:-1], key=lambda step: step.failed))

    @property
    def failed(self) -> list[Step]:
        return [step for step in self.steps if step.failed]
