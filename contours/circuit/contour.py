"""A measured contour, and the four numbers that each meter's readings of it come down to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

REPEATS = 2
"""Readings at each level. Their difference is noise and nothing else."""
SLOPE, INTERCEPT, CURVATURE, SCATTER = range(4)
"""The features, all in volts. The slope is half of the swing between the two outer levels."""
LINEAR = slice(SCATTER)

Readings = Mapping[int, tuple[float, ...]]
"""For each meter, what it read: `REPEATS` times at each level in turn."""


@dataclass(frozen=True)
class Contour:
    """One setting of the switches with one source on. Elements are indices into `Wiring.analog`."""

    source: int
    closed: frozenset[int]
    meters: tuple[int, ...]
    loaded: frozenset[int]
    """The meters that are set to their low input resistance."""
    normalizers: tuple[int, ...]
    """Those at their working gain. The rest are parked."""
    levels: tuple[float, float, float]
    """An inner level, then the two ends."""
    limit_amps: float


def feature_matrices(levels: Array) -> Array:
    """For rows of three levels: the matrices from a reading at each to the linear features."""
    inner, first, second = levels.T
    half, middle = (first - second) / 2, (first + second) / 2
    slope, mean = np.array([0, 0.5, -0.5]), np.array([0, 0.5, 0.5])
    intercept = mean - (middle / half)[:, None] * slope
    curvature = np.array([1.0, 0, 0]) - mean - ((inner - middle) / half)[:, None] * slope
    return np.stack([np.broadcast_to(slope, intercept.shape), intercept, curvature], axis=1)


def features(contour: Contour, values: Array) -> Array:
    """From a row of readings for each meter, to a row of features."""
    repeated = values.reshape(len(values), len(contour.levels), REPEATS)
    linear = repeated.mean(axis=2) @ feature_matrices(np.array([contour.levels]))[0].T
    return np.column_stack([linear, np.sqrt(repeated.var(axis=2, ddof=1).mean(axis=1))])
