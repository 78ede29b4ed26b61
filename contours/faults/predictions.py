"""What every kind of contour has in common: an interval for each feature of its readings.

The readings of any contour come down to a flat row of *features*. A predictor gives the interval
in which each hypothesis lets each feature lie. That interval spans the corners of the parasitics
and the sizes of the fault. It leaves out noise, and the errors of good analog elements, which all
contours share.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from contours.circuit.contour import Array, Flags, Indices, Measured
from contours.faults.modes import Aspect
from contours.faults.table import ERRORS, Faults

ANYTHING = 1e30
"""No feature lies beyond this."""


@dataclass(frozen=True)
class Predictions:
    """An *entry* is a contour with a hypothesis that may read otherwise than a fault-free rack."""

    contour: Indices
    hypothesis: Indices
    bounds: Array
    """Entry, alternative, low or high, feature. A fault may act in any one of its alternatives."""


class Predictor(ABC):
    """Solves some contours of one shape once, and then predicts any hypotheses for them."""

    faults: Faults
    contours: Sequence[Measured]
    good: Array
    """Contour, low or high, feature: the bounds of a fault-free rack."""
    sigma: Array
    """Contour, feature: the standard deviation of the noise."""
    aspects: frozenset[Aspect] = frozenset()
    """The places within functions that the contours check."""
    bytes = 0

    @cached_property
    def design(self) -> Array:
        """Contour, feature, shared error: what each error adds at its bound."""
        return np.zeros((*self.sigma.shape, ERRORS * len(self.faults.wiring.analog)))

    @cached_property
    def design_doubt(self) -> Array:
        """How far the parasitics may take each entry of `design`. The bounds allow for that once."""
        return np.zeros(self.design.shape)

    @cached_property
    def tolerance(self) -> Array:
        """Contour, feature: the most that the shared errors add together."""
        return np.asarray(np.abs(self.design).sum(axis=2))

    @abstractmethod
    def observe(self, readings: Any) -> Array:
        """Return the features of what the first contour read."""

    @abstractmethod
    def touches(self, rows: Indices) -> Flags:
        """Contour, row: whether the fault alone could change anything."""

    @abstractmethod
    def bounds(self, contour: Indices, hypotheses: Indices, mildest: bool) -> Array:
        """Return the bounds of some entries. With `mildest`, each fault has just its mildest size."""

    def unaffected_by(self, elements: Indices) -> Flags:
        """Element, feature of the first contour: whether a drift of the element need not show there."""
        return np.zeros((len(elements), self.sigma.shape[1]), dtype=bool)

    def interacts(self, hypotheses: Indices) -> Flags:
        """Contour, pair: whether the two faults could change together what neither does alone."""
        return np.zeros((len(self.contours), len(hypotheses)), dtype=bool)

    def predict(
        self, hypotheses: Indices, only: Flags | None = None, mildest: bool = False
    ) -> Predictions:
        """`only` picks some of the hypotheses for each contour."""
        first, second = hypotheses.T
        touched = self.touches(first)
        if second.any():
            touched |= self.touches(second) | self.interacts(hypotheses)
        if only is not None:
            touched &= only
        contour, hypothesis = np.nonzero(touched)
        if not len(contour):
            return Predictions(contour, hypothesis, self.good[:0, None])
        return Predictions(
            contour, hypothesis, self.bounds(contour, hypotheses[hypothesis], mildest)
        )

    def dense(self, hypotheses: Indices) -> Array:
        """Return the bounds by contour, hypothesis, alternative, low or high, and feature."""
        found = self.predict(hypotheses)
        shape = len(self.contours), len(hypotheses), *found.bounds.shape[1:]
        bounds = np.broadcast_to(self.good[:, None, None], shape).copy()
        bounds[found.contour, found.hypothesis] = found.bounds
        return bounds


def likeliest(low: Array, high: Array) -> Array:
    """Return the middle of each interval. One that is open at one end is read at the other."""
    is_open_below, is_open_above = low <= -ANYTHING / 2, high >= ANYTHING / 2
    ends = [np.where(is_open_above, -ANYTHING, high), low]
    return np.select([is_open_below, is_open_above], ends, (low + high) / 2)


def unbounded(*shape: int) -> Array:
    """Return bounds that end in (low or high, feature), for a shape that ends in the features."""
    *before, features = shape
    return np.broadcast_to([[-ANYTHING], [ANYTHING]], (*before, 2, features)).copy()


def point_pairs(
    faults: Faults, hypotheses: Indices, mildest: bool
) -> list[tuple[Indices, Indices]]:
    """Return the pairs of exact sizes whose predictions span those of each hypothesis."""
    first, second = (faults.points[rows].T for rows in hypotheses.T)
    sized = faults.sized[hypotheses]
    sizes = [(0, 0)]
    if sized.any() and not mildest:
        sizes += [(1, 1), (2, 2)]
        if sized.all(axis=1).any():
            sizes += [(0, 2), (2, 0)]
    return [(first[i], second[j]) for i, j in sizes]
