"""Classes at a time t, from a life test with withdrawals."""

from __future__ import annotations

import numpy as np

from station.screening.paper import Array, Flags


def classes_at(times: Array, failed: Flags, at: float) -> tuple[Flags, Array]:
    """Which parts still work at `at`, and each part's weight: 0 for one that was withdrawn before.

    Early failures are seen more often than late ones or survivals, since those parts had less time
    to be withdrawn in. So each part with a class counts for 1 / G, where G is the Kaplan-Meier
    chance of not having been withdrawn before its class was known. Where a failure and a withdrawal
    share a time, the failure comes first.
    """
    bad = failed & (times <= at)
    good = ~bad & (times >= at)
    when, withdrawn = np.unique(times[~(good | bad)], return_counts=True)
    at_risk = len(times) - np.searchsorted(np.sort(times), when, side="right") + withdrawn
    staying = np.append(1.0, np.cumprod(1 - withdrawn / at_risk))
    chance = staying[np.searchsorted(when, np.minimum(times, at))]
    return good, np.divide(1, chance, out=np.zeros(len(times)), where=good | bad)
