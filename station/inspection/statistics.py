"""The formulas of part average testing and of capability."""

from __future__ import annotations

import math

import numpy as np

from station.datalogs.sections import Array
from station.files.bounds import Bounds

SIGMAS = 6.0
_QUARTILES_APART = 1.35
"""In a normal distribution, in standard deviations."""


def robust(values: Array) -> tuple[float, float]:
    """The median, and σ from the quartiles. They are interpolated as a spreadsheet's QUARTILE does."""
    ordered = np.sort(values).astype(float)
    first, median, third = np.interp(
        np.array([0.25, 0.5, 0.75]) * (len(ordered) - 1), np.arange(len(ordered)), ordered
    )
    return float(median), float(third - first) / _QUARTILES_APART


def outlier_limits(values: Array, spec: Bounds, sigmas: float) -> Bounds | None:
    """AEC-Q001, of parts within specification. None if the readings are too coarse to show a spread."""
    median, sigma = robust(values)
    if not sigma:
        return None
    return Bounds(max(median - sigmas * sigma, spec.low), min(median + sigmas * sigma, spec.high))


def ppk(mean: float, sigma: float, spec: Bounds) -> float | None:
    """With the overall σ, so it is not Cpk."""
    if not (spec and 0 < sigma < math.inf):
        return None
    return min(spec.high - mean, mean - spec.low) / (3 * sigma)


def shift(values: Array, earlier: Array) -> float | None:
    """Of the median, in the earlier lots' robust σ; or in their plain one, where the quartiles coincide."""
    if len(earlier) < 2 or not len(values):
        return None
    median, sigma = robust(earlier)
    sigma = sigma or (float(earlier.std(ddof=1, dtype=float)) if np.ptp(earlier) else 0.0)
    return (robust(values)[0] - median) / sigma if sigma else None
