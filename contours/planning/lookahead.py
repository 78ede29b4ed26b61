"""The best order for a few declared contours, by dynamic programming over every result."""

from __future__ import annotations

from functools import reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray

from contours.circuit.components import Declared
from contours.circuit.contour import Array
from contours.inference.declared import all_subsets, fail_chance, pass_chance

MOST_CONTOURS = 10
"""The table has 3 to this power states."""
UNRUN, PASSED, FAILED = range(3)


class Plan:
    """The expected seconds to a verdict from every state: each contour unrun, passed or failed."""

    def __init__(
        self, odds: Array, covers: NDArray[np.intp], contours: tuple[Declared, ...], target: float
    ):
        """`covers` has a row of zeros and ones for each contour, and a column for each element."""
        self._seconds = [c.seconds for c in contours]
        sets = all_subsets(len(odds))
        prior = np.where(sets, odds, 1.0).prod(axis=1)
        factors = [
            np.stack([np.ones(len(sets)), pass_chance(c, faults), fail_chance(c, faults)])
            for c, faults in zip(contours, covers @ sets.T, strict=True)
        ]
        shape, half = (3,) * len(contours), len(contours) // 2
        left, right = (
            reduce(
                lambda a, b: (a[:, None] * b).reshape(-1, len(sets)), part, np.ones((1, len(sets)))
            )
            for part in (factors[:half], factors[half:])
        )

        def mass(which: ArrayLike) -> Array:
            return np.asarray(((left * (prior * np.asarray(which))) @ right.T).reshape(shape))

        self._mass = mass(1)
        named = reduce(np.maximum, map(mass, sets.T)) >= target * self._mass
        ran = np.indices(shape).reshape(len(contours), -1) != UNRUN
        exercised = (covers.T @ ran > 0).all(axis=0).reshape(shape)
        healthy = exercised & (mass(~sets.any(axis=1)) >= target * self._mass)
        over = named | healthy | ran.all(axis=0).reshape(shape)
        # Costs are kept multiplied by the state's probability, which saves every division.
        self._cost = np.zeros(shape)
        for _ in contours:
            best = np.full(shape, np.inf)
            for axis, seconds in enumerate(self._seconds):
                cost, here = np.moveaxis(self._cost, axis, 0), np.moveaxis(best, axis, 0)
                chance = np.moveaxis(self._mass, axis, 0)[UNRUN]
                here[UNRUN] = np.minimum(
                    here[UNRUN], seconds * chance + cost[PASSED] + cost[FAILED]
                )
            self._cost = np.where(over, 0.0, best)

    def expected_seconds(self, results: list[int]) -> Array:
        """For each contour, the cost of running it next and acting best afterwards."""
        costs = np.full(len(results), np.inf)
        chance = self._mass[tuple(results)] or 1.0
        for k, seconds in enumerate(self._seconds):
            if results[k] == UNRUN:
                after = sum(
                    self._cost[(*results[:k], r, *results[k + 1 :])] for r in (PASSED, FAILED)
                )
                costs[k] = seconds + after / chance
        return costs
