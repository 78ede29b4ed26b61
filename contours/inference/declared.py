"""The evidence of go/no-go contours.

A contour with k faulty elements passes with probability 1 − α for k = 0, and β^k otherwise. For
one element this is Chornyi's recursion, D' = D(1 − β) / (D(1 − β) + (1 − D)α) after a failure.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from contours.circuit.components import Declared
from contours.circuit.contour import Array, Indices

EXACT_ELEMENTS = 10
"""Up to this many elements, every combination of faults is summed."""
_BEAM = 40
"""Beyond that, this many of the likeliest fault sets of each size are grown by one more."""
_TINY = 1e-300


@dataclass(frozen=True)
class FaultSets:
    log_evidence: float
    marginals: Array
    none: float
    likeliest: list[tuple[float, list[int]]]


def pass_chance(contour: Declared, faults: NDArray[np.intp]) -> Array:
    return np.where(faults == 0, 1 - contour.alpha, contour.beta ** faults.astype(float))


def fail_chance(contour: Declared, faults: NDArray[np.intp]) -> Array:
    return np.where(faults == 0, contour.alpha, 1 - contour.beta ** faults.astype(float))


@cache
def all_subsets(count: int) -> NDArray[np.intp]:
    return np.arange(1 << count)[:, None] >> np.arange(count) & 1


class DeclaredEvidence:
    def __init__(self, odds: Array, free: NDArray[np.bool_], known: NDArray[np.bool_]):
        """`free` marks the elements to sum over here. Faults among the rest come in as counts."""
        self.odds, self.free, self.known = odds, free, known
        self.passes = np.ones(len(odds))
        """The factor that the passes put on each element's odds; exact for one fault a contour."""
        self.failed: list[tuple[Declared, Indices]] = []
        self._passed: list[tuple[Declared, Indices]] = []
        self._any_known = bool(known.any())

    def add(self, contour: Declared, covers: Indices, passed: bool) -> None:
        (self._passed if passed else self.failed).append((contour, covers))
        if passed:
            tainted = self._any_known and self.known[covers].any()
            self.passes[covers] *= contour.beta if tainted else contour.beta / (1 - contour.alpha)

    def failures_by_element(self) -> NDArray[np.intp]:
        """Which failed contours cover each element, with a last row of zeros for "no element"."""
        return self._incidence(self.failed)

    def _incidence(self, results: list[tuple[Declared, Indices]]) -> NDArray[np.intp]:
        table = np.zeros((len(self.odds) + 1, len(results)), dtype=np.intp)
        for column, (_, covers) in enumerate(results):
            table[covers, column] = 1
        return table

    def infer(self, elsewhere: Indices) -> FaultSets:
        """The posterior of the free elements, given other faults' count in each failed contour."""
        incidence = self.failures_by_element()
        base = elsewhere + incidence[:-1][self.known].sum(axis=0)
        free = np.flatnonzero(self.free)
        if len(free) <= EXACT_ELEMENTS:
            return self._exact(free, incidence, base)
        suspect = incidence[free].any(axis=1)
        odds = self.odds * self.passes * self.free
        suspects, others = free[suspect], free[~suspect]
        levels = self._grow(np.log(odds[suspects] + _TINY), incidence[suspects], base)
        top = max(float(logs.max()) for _, logs in levels)
        weights = [np.exp(logs - top) for _, logs in levels]
        total = sum(float(w.sum()) for w in weights)
        marginals = odds / (1 + odds)
        marginals[suspects] = 0
        likeliest = []
        for (members, _), weight in zip(levels, weights, strict=True):
            marginals[suspects] += (
                np.bincount(members.ravel(), np.repeat(weight, members.shape[1]), len(suspects))
                / total
            )
            likeliest += [
                (float(weight[i]) / total, suspects[members[i]].tolist())
                for i in np.flatnonzero(weight > 0.02 * total)
            ]
        none = float(weights[0][0]) / total * math.exp(-np.log1p(odds[others]).sum())
        return FaultSets(top + math.log(total), marginals, none, likeliest)

    def _exact(self, free: Indices, incidence: Indices, base: Indices) -> FaultSets:
        sets = all_subsets(len(free))
        prior = self.odds[free] / (1 + self.odds[free])
        weight, log_evidence = np.where(sets, prior, 1 - prior).prod(axis=1), 0.0
        chances = [
            fail_chance(contour, faults)
            for (contour, _), faults in zip(
                self.failed, (sets @ incidence[free] + base).T, strict=True
            )
        ]
        passed = self._incidence(self._passed)
        counts = sets @ passed[free] + passed[:-1][self.known].sum(axis=0)
        chances += [
            pass_chance(contour, faults)
            for (contour, _), faults in zip(self._passed, counts.T, strict=True)
        ]
        for chance in chances:
            weight = weight * (chance + _TINY)
            # Scaling by a power of two keeps the weights in range and rounds nothing.
            power = math.frexp(weight.max())[1]
            weight, log_evidence = np.ldexp(weight, -power), log_evidence + power * math.log(2)
        log_evidence += math.log(weight.sum())
        weight /= weight.sum()
        marginals = np.zeros(len(self.odds))
        marginals[free] = weight @ sets
        likeliest = [
            (float(weight[i]), free[sets[i] == 1].tolist()) for i in np.flatnonzero(weight > 0.02)
        ]
        return FaultSets(log_evidence, marginals, float(weight[0]), likeliest)

    def _grow(
        self, log_odds: Array, incidence: Indices, base: Indices
    ) -> list[tuple[Indices, Array]]:
        """Fault sets of growing size, each made from the likeliest of the size before."""
        count, width = incidence.shape
        most = int(base.max(initial=0)) + 9
        alpha, beta = np.array([[c.alpha, c.beta] for c, _ in self.failed]).reshape(-1, 2).T
        table = 1 - beta[:, None] ** np.arange(most + 1)
        table[:, 0] = alpha
        table = np.log(table + _TINY)
        columns, covers = np.arange(width), incidence.T.astype(float)
        tags = (
            np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        ) ** np.uint64(3) >> np.uint64(8)
        members, counts = np.empty((1, 0), dtype=np.intp), base[None, :]
        logs = table[columns, counts].sum(axis=1)
        levels, top = [(members, logs)], float(logs[0])
        while members.shape[1] < min(count, 8):
            grown = (
                logs[:, None]
                + log_odds
                + (table[columns, counts + 1] - table[columns, counts]) @ covers
            )
            grown[np.arange(len(members))[:, None], members] = -np.inf
            top = max(top, float(grown.max()))
            parent, added = np.nonzero(grown > max(grown.max() - 16, top - 24))
            if not len(parent):
                break
            _, unique = np.unique(
                tags[members].sum(axis=1)[parent] + tags[added], return_index=True
            )
            parent, added = parent[unique], added[unique]
            members, logs = np.column_stack([members[parent], added]), grown[parent, added]
            levels.append((members, logs))
            if logs.max() < top - 12:
                break
            keep = np.argsort(-logs)[:_BEAM]
            members, logs, counts = (
                members[keep],
                logs[keep],
                counts[parent[keep]] + incidence[added[keep]],
            )
        return levels
