"""The choice among declared contours: the exact optimum for a few, else the most information a second."""

from __future__ import annotations

import numpy as np

from contours.circuit.contour import Array, Flags, Indices
from contours.inference.declared import EXACT_ELEMENTS
from contours.inference.posterior import Posterior
from contours.planning.lookahead import MOST_CONTOURS, UNRUN, Plan

_TIE = 1e-9
"""Merits this close differ only by rounding, so the order in the rack file decides."""
_UNASKED = 1e-4
"""In nats: what it is worth to cover an element at all, however unlikely its fault."""
_MOST_SETS = 16
"""The likeliest fault sets are taken jointly, and the rest as independent."""


def entropy(p: Array) -> Array:
    p = np.clip(p, 1e-300, 1 - 1e-16)
    return -p * np.log(p) - (1 - p) * np.log1p(-p)


class DeclaredChoice:
    def __init__(self, posterior: Posterior, target: float, focus: Flags):
        self._posterior, self._target, self._focus = posterior, target, focus
        contours = posterior.wiring.declared
        self._covers = np.concatenate(posterior.covers)
        self._starts = np.cumsum([0, *map(len, posterior.covers)])[:-1]
        self._alpha, self._beta, self._seconds = np.array(
            [[c.alpha, c.beta, c.seconds] for c in contours]
        ).T
        self._plan: Plan | None = None
        free = posterior.declared.free
        if (
            focus.all()
            and not (posterior.known | posterior.measurable).any()
            and len(contours) <= MOST_CONTOURS
            and free.sum() <= EXACT_ELEMENTS
        ):
            covers = np.array(
                [np.isin(np.flatnonzero(free), covered) for covered in posterior.covers], np.intp
            )
            self._plan = Plan(posterior.odds[free], covers, contours, target)

    def _covering(self, elements: Flags) -> Indices:
        """How many of `elements` each contour covers."""
        return np.add.reduceat(elements[self._covers].astype(np.intp), self._starts)

    def _information(self) -> Array:
        """The mutual information of each result with whether the contour covers a fault."""
        state = self._posterior.state
        sets = sorted(state.sets, reverse=True)[:_MOST_SETS]
        tags, rest = np.zeros(len(state.D), dtype=np.intp), state.D.copy()
        for k, (chance, members) in enumerate(sets):
            tags[members] |= 1 << k
            rest[members] -= chance
        touched = np.bitwise_or.reduceat(tags[self._covers], self._starts)
        hit = (touched[:, None] >> np.arange(len(sets)) & 1) @ np.array(
            [chance for chance, _ in sets]
        )
        clean = np.clip(1 - hit, 0, 1) * np.exp(
            -np.add.reduceat(np.maximum(rest, 0)[self._covers], self._starts)
        )
        clean[self._covering(self._posterior.known) > 0] = 0
        fails = clean * self._alpha + (1 - clean) * (1 - self._beta)
        return np.asarray(
            entropy(fails) - clean * entropy(self._alpha) - (1 - clean) * entropy(self._beta)
        )

    def choose(self, results: list[int]) -> int | None:
        """None when no contour that is left would tell anything."""
        posterior = self._posterior
        if UNRUN not in results:
            return None
        information = self._information()
        if posterior.state.good_chance > 0.3:
            unasked = posterior.declared.free & ~posterior.asked & self._focus
            information = np.maximum(information, _UNASKED * self._covering(unasked))
        if self._plan:
            merit = 1 / self._plan.expected_seconds(results)
        else:
            worthwhile = information > _UNASKED * min(1 - self._target, 1e-3)
            merit = np.where(
                (np.array(results) == UNRUN) & worthwhile, information / self._seconds, 0
            )
        if merit.max() <= 0:
            return None
        tied = np.where(merit >= merit.max() * (1 - _TIE), information, -np.inf)
        return int(np.argmax(tied >= tied.max() - _TIE * abs(tied.max())))
