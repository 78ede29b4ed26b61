"""Lower the risk itself, one signal at a time, where the sample shows a gain beyond its noise.

The logistic fit spends its few signals on how sure each class is. The table needs only the class.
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

    def sums(self, values: Array) -> Whole:
        return np.asarray(
            np.column_stack([cut.of(values) for cut in self.cuts]) @ np.array(self.weights)
        )

    def accepts(self, values: Array) -> Flags:
        return self.sums(values) >= self.level


def _ranks(x: Array) -> tuple[Whole, Array, Array]:
    """Each value's bin, and the values on either side of each boundary between bins."""
    distinct, rank = np.unique(x, return_inverse=True)
    group = np.arange(len(distinct)) * min(_LEVELS, len(distinct)) // len(distinct)
    last = np.flatnonzero(np.diff(group))
    return group[rank], distinct[last], distinct[last + 1]


def _best_change(
    vote: Vote, j: int, values: Array, ranks: dict[int, tuple[Whole, Array, Array]], worth: Array
) -> Vote:
    """The best threshold, weight and T with the other signals as they are. `worth` is that of accepting each part."""
    rest = vote.sums(values) - vote.cuts[j].of(values) * vote.weights[j]
    count, best = int(rest.max()) + 1, (-np.inf, vote)
    used = [cut.column for k, cut in enumerate(vote.cuts) if k != j]
    for column, (bins, lows, highs) in ranks.items():
        if used.count(column) >= MOST_PER_FEATURE or not len(lows):
            continue
        table = np.bincount(rest * (len(lows) + 1) + bins, worth, count * (len(lows) + 1)).reshape(
            count, -1
        )
        # The worth of the parts with a sum of s or more, at or below each boundary and above it.
        tails = np.pad(table[::-1].cumsum(axis=0)[::-1], ((0, MOST_WEIGHT), (0, 0))).cumsum(axis=1)
        sides = np.stack([tails[:, :-1], tails[:, -1:] - tails[:, :-1]])
        lifted = np.maximum(np.arange(len(tails)) - np.arange(1, MOST_WEIGHT + 1)[:, None], 0)
        gains = sides[:, lifted] + sides[::-1, None]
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
    ranks = {j: _ranks(x) for j, x in enumerate(values.T) if not np.isnan(x).any()}
    for _ in range(_ROUNDS):
        before = vote
        for j in range(len(vote.cuts)):
            other = _best_change(vote, j, values, ranks, worth)
            change = worth * (other.accepts(values).astype(float) - vote.accepts(values))
            if change.sum() > _SIGMAS * np.sqrt(change @ change) + 1e-9:
                vote = other
        if vote == before:
            break
    return vote
