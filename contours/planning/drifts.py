"""How small a gain or offset error a rack's instruments can show in each other, and pin down."""

from __future__ import annotations

import math
from collections.abc import Sequence
from random import Random

import numpy as np
from scipy.optimize import linprog

from contours.circuit import components as w
from contours.circuit.contour import LINEAR, Array, Contour
from contours.faults.predict import Predictor
from contours.faults.table import ERRORS, Faults
from contours.planning.catalog import Catalog
from contours.planning.offers import APART

LARGEST_DRIFT = 100.0
"""In tolerances. Drifts are taken as log-uniform up to this."""
_RIVALS = 3
"""The elements that hold a drift down most. Only they are tried as its other explanation."""
_TIGHTER = 4
"""What a better grade of instrument gains, roughly."""
KINDS = (w.GAIN, w.OFFSET)


def share_below(tolerances: float) -> float:
    return min(1.0, math.log(tolerances) / math.log(LARGEST_DRIFT))


def _design(faults: Faults, contours: Sequence[Contour]) -> Array:
    """What each error at its bound adds to each reading, over what it takes to refute there."""
    if not contours:
        return np.zeros((0, ERRORS * len(faults.wiring.analog)))
    solved = Predictor(faults, contours)
    needed = np.ptp(solved.sound, axis=1)[..., LINEAR] + APART * solved.sigma
    rows = (solved.sensitivity / needed[..., None]).reshape(needed.size, -1)
    return np.asarray(rows[np.abs(rows).max(axis=1) > 1 / LARGEST_DRIFT])


def _hidden(design: Array, error: int, room: Array) -> tuple[float, Array]:
    """The most that one error can change by unseen, and how much each other error's room adds to that."""
    found = linprog(
        -np.eye(len(room))[error],
        np.vstack([design, -design]),
        np.ones(2 * len(design)),
        bounds=[(-r, r) for r in room.tolist()],
    )
    return -float(found.fun or 0), np.abs(found.upper.marginals) + np.abs(found.lower.marginals)


class Drifts:
    """Sizes are in tolerances, and hold however the sound elements lie within theirs.

    Two sets of errors give the same readings when their difference n has design @ n = 0. Between two
    sound states |n| ≤ 2. So a drift shows once it exceeds 1 + the largest such n of its own, and
    it is pinned once that holds even with any one other element free to drift.
    """

    def __init__(self, catalog: Catalog):
        self._faults, self._required = catalog.offers.faults, catalog.reach.required
        self._always = _design(self._faults, catalog.survey)
        """Only the survey is sure to run. The comparisons follow once a drift has shown."""
        self._all = _design(self._faults, [*catalog.survey, *catalog.offers.comparisons(Random(1))])

    def one_tolerance(self, mode: str, element: int) -> float:
        found = self._faults.wiring.analog[element]
        return found.gain_bound if mode == w.GAIN else found.tolerance.offset

    def _ruled_out(self, mode: str, element: int) -> float:
        """The size that `healthy` has to rule out with either sign."""
        faults = self._faults
        rows = faults.mildest(self._required & (faults.element == element) & (faults.mode == mode))
        sizes = np.abs(faults.sizes[rows, 0]) / self.one_tolerance(mode, element)
        return float(sizes.max()) if len(rows) > 1 else math.inf

    def sizes(self, mode: str, element: int, tighter: int | None = None) -> tuple[float, float]:
        """The drifts that are detected and pinned; infinite if past the largest."""
        analog = len(self._faults.wiring.analog)
        first = KINDS.index(mode) * analog
        room, own = np.full(ERRORS * analog, 2.0), first + element
        if tighter is not None:
            room[tighter::analog] /= _TIGHTER
        room[own] = LARGEST_DRIFT
        detected = min(1 + _hidden(self._always, own, room)[0], self._ruled_out(mode, element))
        holding = _hidden(self._all, own, room)[1][first : first + analog]
        rivals = [
            first + k for k in np.argsort(-holding)[:_RIVALS] if holding[k] > 0 and k != element
        ]
        freed = (np.where(np.arange(len(room)) == k, 1e9, room) for k in rivals)
        pinned = max([detected, *(1 + _hidden(self._all, own, r)[0] for r in freed)])
        detected, pinned = (
            size if size < LARGEST_DRIFT else math.inf for size in (detected, pinned)
        )
        return detected, pinned
