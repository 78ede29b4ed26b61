"""Features, thresholds and whole-number weights, chosen together.

The logistic loss stands in for the risk, because it is smooth. Signals are added one at a time,
then each is swapped for the best other until none is better, from several starts. A candidate is
rated by its score test given the signals in hand, which one sparse product gives for all of them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import expit

from station.screening.paper import Array, Cut, Flags, between
from station.screening.sharpen import MOST_PER_FEATURE, MOST_WEIGHT, Vote, sharpened

_BINS = 32
_RIDGE = 0.4
_STARTS = 3
_TRIED = 3
_LEAST_GAIN = 2.0
"""The log-likelihood that a signal has to add."""
_SHORTLIST = 100
"""Features that the search sees. Of more, it gets those that do best alone."""


def _loss(margin: Array, good: Array, bad: Array) -> Array:
    return good * np.logaddexp(0, -margin) + bad * np.logaddexp(0, margin)


def _cells(signals: Flags, good: Array, bad: Array) -> tuple[Array, Array, Array]:
    """The rows of signals that occur, with a column of ones, and the weight of each class in them."""
    count = signals.shape[1]
    row = signals @ (1 << np.arange(count))
    good, bad = (np.bincount(row, weight).astype(float) for weight in (good, bad))
    seen = np.flatnonzero(good + bad)
    return (
        np.column_stack([seen[:, None] >> np.arange(count) & 1, np.ones(len(seen))]),
        good[seen],
        bad[seen],
    )


def _regress(signals: Flags, good: Array, bad: Array) -> tuple[float, Array]:
    """The least penalised loss, with its weights and then the intercept."""
    design, good, bad = _cells(signals, good, bad)
    ridge = np.append(np.full(signals.shape[1], _RIDGE), 1e-3)
    weights = np.zeros(len(ridge))
    for _ in range(40):
        p = expit(design @ weights)
        curvature = (design.T * ((good + bad) * p * (1 - p))) @ design + np.diag(ridge)
        step = np.linalg.solve(curvature, design.T @ (good - (good + bad) * p) - ridge * weights)
        weights += step / max(1, np.abs(step).max() / 3)
        if np.abs(step).max() < 1e-2:
            break
    return float(_loss(design @ weights, good, bad).sum() + ridge @ weights**2 / 2), weights


class _Search:
    """A candidate is a feature and one of its edges; its signal is 1 above that edge."""

    def __init__(self, values: Array, good: Array, bad: Array):
        self.good, self.bad, (parts, self.features) = good, bad, values.shape
        self.edges = np.full((self.features, _BINS), np.inf)
        self.bins = np.empty((self.features, parts), dtype=np.int32)
        for j, x in enumerate(values.T):
            order = np.argsort(x)
            mass = (good + bad)[order].cumsum()
            edges = np.unique(x)
            if len(edges) > _BINS:
                edges = np.unique(
                    x[order][np.searchsorted(mass, mass[-1] * np.arange(1, _BINS) / _BINS)]
                )
            edges = edges[edges < x.max()]
            self.edges[j, : len(edges)], self.bins[j] = edges, np.searchsorted(edges, x)
        slots = (self.bins.T + _BINS * np.arange(self.features)).ravel()
        self.members = sparse.csc_array(
            (np.ones(len(slots)), slots, np.arange(0, len(slots) + 1, self.features)),
            (self.features * _BINS, parts),
        )
        self._fits: dict[frozenset[int], float] = {}
        self._best: dict[frozenset[int], list[int]] = {}

    def signals(self, chosen: list[int]) -> Flags:
        feature, edge = np.divmod(np.array(chosen, dtype=np.intp), _BINS)
        return np.asarray(edge < self.bins[feature].T)

    def loss(self, chosen: list[int]) -> float:
        if (key := frozenset(chosen)) not in self._fits:
            self._fits[key] = _regress(self.signals(chosen), self.good, self.bad)[0]
        return self._fits[key]

    def promising(self, chosen: list[int]) -> list[int]:
        """The best edge of each of the best features to add."""
        if (key := frozenset(chosen)) in self._best:
            return self._best[key]
        signals = self.signals(chosen)
        design = np.column_stack([signals, np.ones(len(signals))])
        p = expit(design @ _regress(signals, self.good, self.bad)[1])
        weighted = design * ((self.good + self.bad) * p * (1 - p))[:, None]
        sums = (
            self.members @ np.column_stack([weighted, self.good - (self.good + self.bad) * p])
        ).reshape(self.features, _BINS, -1)
        above = sums.sum(axis=1, keepdims=True) - sums.cumsum(axis=1)
        shared, slope = above[..., :-1], above[..., -1]
        known = (
            shared @ np.linalg.inv(weighted.T @ design + 1e-3 * np.eye(design.shape[1])) * shared
        ).sum(axis=-1)
        gain = slope**2 / (np.maximum(shared[..., -1] - known, 0) + _RIDGE)
        gain[np.isinf(self.edges)] = -1
        gain.ravel()[chosen] = -1
        gain[
            np.bincount(np.array(chosen, dtype=np.intp) // _BINS, minlength=self.features)
            >= MOST_PER_FEATURE
        ] = -1
        best = np.argsort(-gain.max(axis=1), kind="stable")[: max(_TRIED, _STARTS)]
        self._best[key] = [int(j * _BINS + gain[j].argmax()) for j in best if gain[j].max() > 0]
        return self._best[key]

    def grown(self, chosen: list[int]) -> list[int]:
        return min(
            ([*chosen, more] for more in self.promising(chosen)[:_TRIED]),
            key=self.loss,
            default=chosen,
        )

    def cost(self, chosen: list[int]) -> float:
        return self.loss(chosen) + _LEAST_GAIN * len(chosen)

    def improved(self, chosen: list[int], most: int) -> list[int]:
        for _ in range(5):
            before = self.cost(chosen)
            while len(chosen) < most and self.cost(larger := self.grown(chosen)) < self.cost(
                chosen
            ):
                chosen = larger
            for old in list(chosen):
                rest = [c for c in chosen if c != old]
                chosen = min(chosen, rest or chosen, self.grown(rest) or chosen, key=self.cost)
            if self.cost(chosen) > before - 1e-6:
                break
        return chosen


def _shortlist(values: Array, good: Array, bad: Array) -> NDArray[np.intp]:
    """The features whose best single threshold has the highest score test."""
    if values.shape[1] <= _SHORTLIST:
        return np.arange(values.shape[1])
    mass, gains = good + bad, []
    slope = good - mass * good.sum() / mass.sum()
    for start in range(0, values.shape[1], _SHORTLIST):
        own = values.T[start : start + _SHORTLIST]
        order = own.argsort(axis=1)
        ordered, below = np.take_along_axis(own, order, 1), mass[order].cumsum(axis=1)[:, :-1]
        gain = slope[order].cumsum(axis=1)[:, :-1] ** 2 / (
            below * (1 - below / mass.sum()) + _RIDGE
        )
        # Blanks come last, and no threshold parts them from the values.
        gains.append((gain * (ordered[:, 1:] > ordered[:, :-1])).max(axis=1))
    return np.sort(np.argsort(-np.concatenate(gains), kind="stable")[:_SHORTLIST])


def _polished(cuts: list[Cut], values: Array, known: Flags, good: Array, bad: Array) -> list[Cut]:
    """Move each threshold to the median of its posterior, and turn each signal to point to K1."""
    for j in [*range(len(cuts))] * 2:
        signals = np.column_stack([cut.of(values) for cut in cuts])
        weights = _regress(signals, good, bad)[1]
        rest = signals @ weights[:-1] + weights[-1] - signals[:, j] * weights[j]
        own = known[:, cuts[j].column]
        levels, rank = np.unique(values[own, cuts[j].column], return_inverse=True)
        if len(levels) > 1:
            change = _loss(rest, good, bad) - _loss(rest + weights[j], good, bad)
            below = np.bincount(rank, change[own]).cumsum()[:-1]
            fit = -below if cuts[j].high else below
            chance = np.exp(fit - fit.max()).cumsum()
            at = int(np.searchsorted(chance, chance[-1] / 2))
            threshold = between(float(levels[at]), float(levels[at + 1]))
            cuts[j] = Cut(cuts[j].column, threshold, cuts[j].high == bool(weights[j] >= 0))
    return cuts


def _whole(signals: Flags, good: Array, bad: Array) -> tuple[NDArray[np.int64], int]:
    """The smallest whole weights, and T, that do as well as any: half on the sample, half by the model."""
    weights = _regress(signals, good, bad)[1]
    design, good, bad = _cells(signals, good, bad)
    p = expit(design @ weights)
    rejecting = (good - bad + (good + bad) * (2 * p - 1)) / 2
    best: tuple[float, NDArray[np.int64], int] = np.inf, np.ones(0, dtype=np.int64), 0
    for top in np.arange(1, MOST_WEIGHT + 0.1, 0.25):
        whole = np.rint(np.maximum(weights[:-1], 0) * top / max(weights[:-1].max(), 1e-9)).astype(
            np.int64
        )
        risks = np.append(
            0,
            np.bincount(
                (design[:, :-1] @ whole).astype(np.intp), rejecting, whole.sum() + 1
            ).cumsum(),
        )
        tied = np.flatnonzero(risks <= risks.min() + 1e-9)
        if risks.min() < best[0] - 0.25:
            best = risks.min(), whole, int(tied[len(tied) // 2])
    return best[1:]


def choose_together(
    values: Array, is_good: Flags, shares: Array, count: int
) -> tuple[list[Cut], NDArray[np.int64], int]:
    """The signals, their weights, and T. The `shares` of the risk add up to as many parts as these are worth."""
    good, bad = shares * is_good, shares * ~is_good
    columns = _shortlist(values, good, bad)
    values = values[:, columns]
    # The fit takes a blank for a usual value, so that it speaks for neither class. Sharpening then
    # judges the rule as it will be applied.
    known = ~np.isnan(values)
    filled = values if known.all() else np.where(known, values, np.nanmedian(values, axis=0))
    search = _Search(filled, good, bad)
    chosen = min(
        (search.improved([first], count) for first in search.promising([])[:_STARTS]),
        key=search.cost,
        default=[],
    )
    if not chosen:
        return [], np.ones(0, dtype=np.int64), 0
    cuts = [
        Cut(c // _BINS, float(np.nextafter(search.edges.ravel()[c], np.inf)), True)
        for c in sorted(chosen)
    ]
    cuts = list(dict.fromkeys(_polished(cuts, filled, known, good, bad)))
    weights, level = _whole(np.column_stack([cut.of(filled) for cut in cuts]), good, bad)
    vote = sharpened(Vote(tuple(cuts), tuple(weights.tolist()), level), values, good - bad)
    order = sorted(range(len(cuts)), key=lambda j: (vote.cuts[j].column, vote.cuts[j].threshold))
    cuts = [replace(vote.cuts[j], column=int(columns[vote.cuts[j].column])) for j in order]
    return cuts, np.array(vote.weights)[order], vote.level
