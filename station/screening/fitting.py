"""The whole procedure that makes a rule from some of a sample's parts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from station.screening import paper
from station.screening.features import Feature
from station.screening.joint import choose_together
from station.screening.paper import Array, Cut, Stakes
from station.screening.rule import Rule, Signal, bits, scores
from station.screening.sample import Sample

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Escapes:
    """A promise about bad parts: set some aside, and accept no more of those than is allowed."""

    set_aside: float
    allowed: float
    """As a share of those set aside."""


@dataclass(frozen=True)
class Method:
    signals: int
    thresholds: str
    logic: str | None
    stakes: Stakes
    escapes: Escapes | None = None


def _numbers(feature: Feature, rows: Rows, good: paper.Flags) -> tuple[Array, list[str]]:
    """A qualitative feature becomes the rank of its category, by the share of good parts in it."""
    values = feature.values[rows]
    if not feature.is_qualitative:
        return values, []
    names, index = np.unique(values, return_inverse=True)
    order = np.argsort(
        (np.bincount(index, good) + good.mean()) / (np.bincount(index) + 1), kind="stable"
    )
    return np.where(values == "", np.nan, np.argsort(order)[index]), names[order].tolist()


def _signal(feature: Feature, cut: Cut, categories: list[str], weights: Array) -> Signal:
    low, high = (int(w) if w.is_integer() else w for w in weights.astype(float).tolist())
    signal = Signal(feature.name, feature.unit, weight=high, weight_if_0=low)
    if not categories:
        return (
            replace(signal, at_least=cut.threshold)
            if cut.high
            else replace(signal, at_most=cut.threshold)
        )
    ones = Cut(0, cut.threshold, cut.high).of(np.arange(len(categories), dtype=float)[:, None])
    one_of, none_of = (
        tuple(sorted(c for c, one in zip(categories, ones, strict=True) if c and one == side))
        for side in (True, False)
    )
    return replace(signal, one_of=one_of, none_of=none_of)


def sums(
    signals: list[Signal], sample: Sample, rows: Rows
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The least and the most that each part's weights can add up to, in millionths. They differ by its blanks."""
    by_name = {feature.name: feature.values for feature in sample.features}
    least, most = np.zeros((2, len(rows)), dtype=np.int64)
    for signal in signals:
        own, found = scores([signal]), bits(signal, by_name[signal.name][rows])
        least += np.append(own, own.min())[found]
        most += np.append(own, own.max())[found]
    return least, most


def _learn(sample: Sample, rows: Rows, method: Method) -> tuple[list[Signal], int]:
    """The signals, and T in millionths."""
    missing = np.array([feature.missing[rows] for feature in sample.features])
    usable = [f for f, blanks in zip(sample.features, missing, strict=True) if not blanks.all()]
    rows = rows[~missing.all(axis=0)]
    good, counts = sample.good[rows], sample.weights[rows]
    if good.all() or not good.any():
        return [], 0
    columns, categories = zip(*(_numbers(feature, rows, good) for feature in usable), strict=True)
    values, shares = np.array(columns).T, method.stakes.shares(good, counts)
    if method.thresholds == "joint":
        # Copies of a row add to its share of the risk, but not to the evidence.
        worth = shares.sum() ** 2 / (np.bincount(sample.originals[rows], shares) ** 2).sum()
        cuts, whole, level = choose_together(
            values, good, shares * worth / shares.sum(), method.signals
        )
        weights = np.column_stack([0 * whole, whole]).astype(float)
    else:
        cuts = paper.cuts_one_by_one(
            values, good, counts, method.signals, method.thresholds, method.stakes
        )
    if not cuts:
        return [], 0
    if method.logic:
        weights = paper.logic_weights(cuts, values, good, counts, method.logic)
    signals = [
        _signal(usable[cut.column], cut, categories[cut.column], weight)
        for cut, weight in zip(cuts, weights, strict=True)
    ]
    signals = [s for s in signals if s.one_of or s.at_least is not None or s.at_most is not None]
    if method.logic and signals:
        # A part between its two sums is unscreened, which counts as half accepted.
        both = np.concatenate(sums(signals, sample, rows))
        return signals, paper.least_risk_level(
            both, np.tile(np.where(good, shares, -shares) / 2, 2)
        )
    return signals, level * 10**6 if signals else 0


def _stricter(
    signals: list[Signal], level: int, sample: Sample, good: Rows
) -> Iterator[tuple[list[Signal], int]]:
    """Rules that each accept no part that the one before rejects: thresholds move in, then T rises."""
    by_name = {feature.name: feature.values[good] for feature in sample.features}

    def moved(signal: Signal, share: float) -> Signal:
        values = by_name[signal.name]
        if (
            signal.one_of
            or signal.weight < signal.weight_if_0
            or not len(ones := values[bits(signal, values) == 1])
        ):
            return signal
        # By a share of all good parts, so that a rare signal, which may be a side door for bad ones, closes soon.
        share = min(1.0, share * len(values) / len(ones))
        if signal.at_most is None:
            return replace(signal, at_least=float(np.quantile(ones, share, method="lower")))
        return replace(signal, at_most=float(np.quantile(ones, 1 - share, method="higher")))

    yield signals, level
    for step in range(1, 61):
        yield (strict := [moved(signal, step / 100) for signal in signals]), level
    for total in np.unique(scores(signals)).tolist():
        yield strict, max(level, total + 1)


def _promise(
    sample: Sample, rows: Rows, method: Method, escapes: Escapes
) -> tuple[list[Signal], int]:
    """Learn without some bad parts, then tighten the rule until few enough of them pass (Tong, Feng and Li)."""
    bad = np.random.default_rng(0).permutation(rows[sample.fair[rows]])
    aside = bad[: min(round(len(bad) * escapes.set_aside), len(bad) - 1)]
    rest = rows[~np.isin(sample.originals[rows], aside)]
    good, stakes = rows[sample.good[rows]], method.stakes
    if not (len(aside) and len(good)):
        return [], 0

    def accepted(rule: tuple[list[Signal], int], parts: Rows) -> float:
        return float((sums(rule[0], sample, parts)[0] >= rule[1]).mean())

    def tightened(
        rule: tuple[list[Signal], int], parts: Rows, allowed: float
    ) -> tuple[list[Signal], int]:
        return next(
            r for r in _stricter(*rule, sample, good) if accepted(r, parts) <= allowed + 1e-12
        )

    tried = (
        _learn(sample, rest, replace(method, stakes=replace(stakes, c21=stakes.c21 * k)))
        for k in (1, 4)
    )
    starts = [rule for rule in tried if rule[0]]
    # The best is the one that keeps most good parts even when it has to be tightened far.
    best = max(
        starts,
        key=lambda rule: sum(
            accepted(tightened(rule, bad[len(aside) :], k * escapes.allowed), good) for k in (0, 1)
        ),
        default=None,
    )
    return tightened(best, aside, escapes.allowed) if best else ([], 0)


def _without_idle(signals: list[Signal], level: int) -> list[Signal]:
    """Drop the signals that no row of the table depends on."""
    table = (scores(signals) >= level).reshape([2] * len(signals))
    return [s for axis, s in enumerate(signals) if np.diff(table, axis=axis).any()] or signals[:1]


def fit(sample: Sample, rows: Rows, method: Method) -> Rule | None:
    """None if no feature varies."""
    signals, level = (
        _promise(sample, rows, method, method.escapes)
        if method.escapes
        else _learn(sample, rows, method)
    )
    if not signals:
        return None
    possible = scores(signals)
    if method.logic is None:
        signals = _without_idle(signals, level)
    level = int(possible[possible >= level].min(initial=possible.max() + 10**6))
    return Rule(features=tuple(signals), accept_at=level / 1e6 if level % 10**6 else level // 10**6)
