"""Lower the risk itself, one signal at a time, where the sample shows a gain beyond its noise.

The logistic fit spends its few signals on how sure each class is. The table needs only the class.

A part with blanks stands twice, at half its worth: with every unknown signal 0, and with every one 1.
So it is accepted or rejected only if both are, as in screening, and otherwise counts as half accepted.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from station.screening.paper import Array, Cut, Flags, between

MOST_WEIGHT = 9
MOST_PER_FEATURE = 2
_SIGMAS = 1.5
_LEVELS = 256
_ROUNDS = 6

Whole = NDArray[np.int64]


@dataclass(frozen=True)
class Vote:
    cuts: tuple[Cut, ...]
    weights: tuple[int, ...]
    level: int

    def sums(self, values: Array, blanks: Flags) -> Whole:
        """`blanks` is each part's signal where it has no value."""
        signals = np.column_stack([_signal(cut, values, blanks) for cut in self.cuts])
        return np.asarray(signals @ np.array(self.weights))


def _signal(cut: Cut, values: Array, blanks: Flags) -> Flags:
    return np.asarray(cut.of(values) | (blanks & np.isnan(values[:, cut.column])))


def _ranks(x: Array, blanks: Flags) -> tuple[Whole, Array, Array]:
    """Each value's bin, and the values on either side of each boundary. Two last bins hold the blanks."""
    known = ~np.isnan(x)
    distinct, rank = np.unique(x[known], return_inverse=True)
    group = np.arange(len(distinct)) * min(_LEVELS, len(distinct)) // len(distinct)
    last = np.flatnonzero(np.diff(group))
    bins = len(last) + 1 + blanks.astype(np.int64)
    bins[known] = group[rank]
    return bins, distinct[last], distinct[last + 1]


def _best_change(
    vote: Vote, j: int, rest: Whole, ranks: list[tuple[Whole, Array, Array]], worth: Array
) -> Vote:
    """The best threshold, weight and T where the other signals add up to `rest`. `worth` is that of accepting each part."""
    count, best = int(rest.max()) + 1, (-np.inf, vote)
    lifted = np.maximum(np.arange(count + MOST_WEIGHT) - np.arange(1, MOST_WEIGHT + 1)[:, None], 0)
    used = [cut.column for k, cut in enumerate(vote.cuts) if k != j]
    for column, (bins, lows, highs) in enumerate(ranks):
        if used.count(column) >= MOST_PER_FEATURE or not len(lows):
            continue
        width = len(lows) + 3
        table = np.bincount(rest * width + bins, worth, count * width).reshape(count, -1)
        # The worth of the parts with a sum of s or more, at or below each boundary and above it.
        tails = np.zeros((count + MOST_WEIGHT, width))
        tails[:count] = table[::-1].cumsum(axis=0)[::-1]
        off, on, tails = tails[:, -2:-1], tails[:, -1:], tails[:, :-2].cumsum(axis=1)
        sides = np.stack([tails[:, :-1], tails[:, -1:] - tails[:, :-1]])
        gains = (sides + on)[:, lifted] + (sides + off)[::-1, None]
        if gains.max() > best[0] + 1e-9:
            high, weight, level, _ = np.unravel_index(gains.argmax(), gains.shape)
            tied = np.flatnonzero(gains[high, weight, level] >= gains.max() - 1e-9)
            edge = tied[len(tied) // 2]
            cut = Cut(column, between(float(lows[edge]), float(highs[edge])), bool(high))
            best = (
                gains.max(),
                Vote(
                    (*vote.cuts[:j], cut, *vote.cuts[j + 1 :]),
                    (*vote.weights[:j], int(weight) + 1, *vote.weights[j + 1 :]),
                    int(level),
                ),
            )
    return best[1]


def sharpened(vote: Vote, values: Array, worth: Array) -> Vote:
    parts = np.append(np.arange(len(values)), np.flatnonzero(np.isnan(values).any(axis=1)))
    blanks = np.arange(len(parts)) >= len(values)
    values, worth = values[parts], (worth / np.bincount(parts))[parts]
    ranks = [_ranks(x, blanks) for x in values.T]
    for _ in range(_ROUNDS):
        before = vote
        for j in range(len(vote.cuts)):
            sums = vote.sums(values, blanks)
            rest = sums - _signal(vote.cuts[j], values, blanks) * vote.weights[j]
            other = _best_change(vote, j, rest, ranks, worth)
            gained = (other.sums(values, blanks) >= other.level).astype(float) - (
                sums >= vote.level
            )
            change = np.bincount(parts, worth * gained)
            if change.sum() > _SIGMAS * np.sqrt(change @ change) + 1e-9:
                vote = other
        if vote == before:
            break
    return vote
