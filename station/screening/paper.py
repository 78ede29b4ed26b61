"""Borovikov's methods: a threshold for one feature at a time, and three logics that join the signals."""

from __future__ import annotations

import math
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Stakes:
    """P(K1), and the costs of rejecting a good part and of accepting a bad one."""

    prior: float
    c12: float
    c21: float

    @property
    def good(self) -> float:
        return self.prior * self.c12

    @property
    def bad(self) -> float:
        return (1 - self.prior) * self.c21

    def shares(self, good: Flags, weights: Array) -> Array:
        """What a mistake on each part adds to the mean risk."""
        on_good, on_bad = (max(float(weights @ k), 1) for k in (good, ~good))
        return weights * np.where(good, self.good / on_good, self.bad / on_bad)


@dataclass(frozen=True)
class Cut:
    """A signal on a column of numbers: 1 at or above the threshold if `high`, else at or below it."""

    column: int
    threshold: float
    high: bool

    def of(self, values: Array) -> Flags:
        x = values[:, self.column]
        return x >= self.threshold if self.high else x <= self.threshold


def between(low: float, high: float) -> float:
    """The shortest decimal in the middle half of the gap."""
    middle = low / 2 + high / 2
    for digits in range(1, 18):
        short = float(Decimal(f"{middle:.{digits - 1}e}"))
        if abs(short - middle) <= (high - low) / 4 and low < short < high:
            return short
    return middle


def splits(x: Array, good: Flags, weights: Array) -> tuple[Array, Array, Array]:
    """The distinct values, and for each gap between them the shares of K1 and of K2 below it."""
    values, rank = np.unique(x, return_inverse=True)
    first, second = (
        np.bincount(rank, weights * k).cumsum()[:-1] / max(weights @ k, 1) for k in (good, ~good)
    )
    return values, first, second


def risk_curve(good_below: Array, bad_below: Array, high: bool, stakes: Stakes) -> Array:
    """P(say K2 | K1) P(K1) C12 + P(say K1 | K2) P(K2) C21."""
    rejected, accepted = (good_below, 1 - bad_below) if high else (1 - good_below, bad_below)
    return rejected * stakes.good + accepted * stakes.bad


def entropy_curve(good_below: Array, bad_below: Array, prior: float) -> Array:
    """H(K | z), in bits."""
    joint = (
        np.array([[good_below, 1 - good_below], [bad_below, 1 - bad_below]])
        * np.array([prior, 1 - prior])[:, None, None]
    )
    given = np.divide(joint, joint.sum(axis=0), out=np.ones_like(joint), where=joint > 0)
    return np.asarray(-(joint * np.log2(given)).sum(axis=(0, 1)))


def likelihood_threshold(
    x: Array, good: Flags, stakes: Stakes, weights: Array | None = None
) -> float | None:
    """Where w(x | K1) / w(x | K2) = P(K2) C21 / (P(K1) C12) for normal densities, rising towards K1."""
    if min(good.sum(), (~good).sum()) < 2:
        return None
    centre, scale = x.mean(), x.std()
    weights = np.ones(len(x)) if weights is None else weights
    (m1, v1), (m2, v2) = (
        (np.average(part, weights=own), max(float(np.cov(part, aweights=own)), 1e-12))
        for part, own in (((x[k] - centre) / scale, weights[k]) for k in (good, ~good))
    )
    a, b = (1 / v2 - 1 / v1) / 2, m1 / v1 - m2 / v2
    c = (m2**2 / v2 - m1**2 / v1 + math.log(v2 / v1)) / 2 - math.log(stakes.bad / stakes.good)
    if b * b <= 4 * a * c:
        return None
    slope = math.copysign(math.sqrt(b * b - 4 * a * c), m1 - m2)
    if not (slope * b > 0 or a):
        return None
    root = -2 * c / (b + slope) if slope * b > 0 else (slope - b) / (2 * a)
    return float(f"{centre + scale * root:.12g}")


def best_cut(
    column: int, x: Array, good: Flags, way: str, stakes: Stakes, weights: Array | None = None
) -> tuple[float, Cut] | None:
    """A feature's threshold by `risk`, `likelihood` or `information`, with its risk or entropy."""
    weights = np.ones(len(x)) if weights is None else weights
    good, weights, x = good[x == x], weights[x == x], x[x == x]
    values, good_below, bad_below = splits(x, good, weights)
    if len(values) < 2 or good.all() or not good.any():
        return None
    if way == "likelihood":
        threshold, high = (
            likelihood_threshold(x, good, stakes, weights),
            bool(x[good].mean() >= x[~good].mean()),
        )
        if threshold is None:
            return None
        wrong = (x >= threshold if high else x <= threshold) != good
        return float(stakes.shares(good, weights) @ wrong), Cut(column, threshold, high)
    if way == "risk":
        up, down = (risk_curve(good_below, bad_below, high, stakes) for high in (True, False))
        curve, rising = np.minimum(up, down), up <= down
    else:
        curve, rising = entropy_curve(good_below, bad_below, stakes.prior), good_below <= bad_below
    at = int(curve.argmin())
    return float(curve[at]), Cut(
        column,
        between(float(values[at]), float(values[at + 1])),
        bool(rising[at]),
    )


def cuts_one_by_one(
    values: Array, good: Flags, weights: Array, count: int, way: str, stakes: Stakes
) -> list[Cut]:
    found = filter(
        None, (best_cut(j, x, good, way, stakes, weights) for j, x in enumerate(values.T))
    )
    return sorted(
        (cut for _, cut in sorted(found, key=lambda pair: pair[0])[:count]),
        key=lambda cut: cut.column,
    )


def logic_weights(cuts: list[Cut], values: Array, good: Flags, weights: Array, logic: str) -> Array:
    """For each signal, its weight at 0 and at 1."""
    if logic == "majority":
        return np.tile([0.0, 1.0], (len(cuts), 1))

    def good_share(cut: Cut, value: bool) -> float:
        among = (cut.of(values) == value) & ~np.isnan(values[:, cut.column])
        return float(np.average(good, weights=weights * among if among.any() else weights))

    given = np.array([[good_share(cut, value) for value in (False, True)] for cut in cuts])
    return (given if logic == "two-weight" else given - given[:, :1]).round(6)


def least_risk_level(sums: NDArray[np.int64], worth: Array) -> int:
    """T: the sum from which parts are accepted. `worth` is that of accepting each. One above every sum rejects them all."""
    levels, rank = np.unique(sums, return_inverse=True)
    change = np.bincount(rank, worth)
    return int(np.append(levels, levels[-1] + 1)[np.append(0, change.cumsum()).round(12).argmin()])
