"""The one set cover: few tests that between them show every fault that any of them shows.

A greedy choice takes the best tests first, and leaves stragglers that each cost a whole test. So a
cover can then be shortened by row weighting (Gao, Yao, Weise and Li, 2015). A set that is one test too
short keeps trading its least needed test for another, while the faults that it misses grow in worth.
"""

from __future__ import annotations

import numpy as np

from contours.circuit.contour import Array, Flags

_TABU = 10
"""The trades for which a test that was dropped may not come back."""
_THRIFT = 0.3
"""The power of a test's time that counts against it. The aim is few tests, and then quick ones."""


def cover(shows: Flags, seconds: Array | None = None) -> list[int]:
    """Return rows of a table of tests by faults, the most useful for its time first."""
    shows, chosen = shows[:, shows.any(axis=0)], list[int]()
    left = shows
    while left.shape[1]:
        counts = left.sum(axis=1)
        chosen.append(int((counts if seconds is None else counts / seconds).argmax()))
        left = left[:, ~left[chosen[-1]]]
    times_shown = shows[chosen].sum(axis=0)
    for test in list(chosen):
        if (times_shown[shows[test]] > 1).all():
            times_shown -= shows[test]
            chosen.remove(test)
    return chosen


def shorten(shows: Flags, seconds: Array, start: list[int], worth: Array, trades: int) -> list[int]:
    """Return a cover with no more tests than `start`. Each fault's `worth` grows while it is missed."""
    table, rng = np.ascontiguousarray(shows.T, np.float32), np.random.default_rng(trades)
    merit, dropped_at = (seconds**-_THRIFT).astype(np.float32), np.full(len(seconds), -_TABU)
    best, plan = start, list(start)
    # A fault that the start does not show counts as shown twice, and so is never missed.
    times_shown = table[:, plan].sum(axis=1) + 2 * ~shows[plan].any(axis=0)
    for trade in range(trades):
        if times_shown.all():
            best = list(plan)
        if len(best) < 3:
            break
        while len(plan) >= len(best) - 1:
            losses = (worth * (times_shown == 1)) @ table[:, plan]
            dropped = plan.pop(int(losses[: max(len(plan) - 1, 1)].argmin()))
            times_shown -= table[:, dropped]
            dropped_at[dropped] = trade
        if len(missed := np.flatnonzero(times_shown == 0)):
            allowed = table[missed[rng.integers(len(missed))]] * (dropped_at <= trade - _TABU)
            plan.append(
                int((worth[missed].astype(np.float32) @ table[missed] * merit * allowed).argmax())
            )
            times_shown += table[:, plan[-1]]
            worth += times_shown == 0
    return best
