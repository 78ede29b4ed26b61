"""A Weibull life from failures and survivors, with intervals that hold when the failures are few.

The hazard up to n operations is H(n) = λ·nᵝ. Each relay is known to have lived from `start` to `cleared`,
and one that failed did so between `cleared` and `failed`:

    log L = −Σ [H(cleared) − H(start)] + Σ over failures log(1 − exp(H(cleared) − H(failed)))

The intervals are those of the posterior with a prior that is flat in log β and in the log of the life.
For a complete sample they are exact confidence intervals (Lawless, conditional inference).

Relays of one rack share a load and a climate, so they are not as many witnesses as they seem. If the
racks' failures scatter φ times more than the fit explains, log L is divided by φ.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
LEAST_FAILURES = 3
LEVEL = 0.95
_SHAPES = (0.2, 25.0)
"""Wider than any relay's, from infant failures to a sharp end."""
_POINTS, _ZOOMS = 80, 3
_NEGLIGIBLE = 14.0
"""In nats below the peak."""


@dataclass(frozen=True)
class Estimate:
    value: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Fit:
    shape: Estimate
    """Above 1, relays wear out. At 1, an old one is as good as a new one."""
    b10: Estimate
    """The operations by which a tenth have failed."""
    median: Estimate
    characteristic: Estimate

    @property
    def wears_out(self) -> bool:
        return self.shape.interval[0] > 1

    def chance(self, cleared: float, until: float) -> float:
        """That a relay which was good at one count has failed by another."""
        life, shape = self.characteristic.value, self.shape.value
        # Beyond this many lives, the power would overflow and the chance is 1 anyway.
        before, after = (min(count / life, 1e6) ** shape for count in (cleared, until))
        return -math.expm1(before - after)


def _estimate(values: Array, weights: Array) -> Estimate:
    order = np.argsort(values, axis=None)
    ranked, share = values.ravel()[order], weights.ravel()[order]
    tail = (1 - LEVEL) / 2
    low, middle, high = np.exp(
        np.interp([tail, 0.5, 1 - tail], share.cumsum() - share / 2, ranked).clip(-50, 50)
    )
    return Estimate(float(middle), (float(low), float(high)))


def _zoomed(axis: Array, matters: NDArray[np.bool_]) -> Array:
    first, last = np.flatnonzero(matters)[[0, -1]]
    return np.linspace(axis[max(first - 1, 0)], axis[min(last + 1, len(axis) - 1)], _POINTS)


def _dispersion(found: Fit, start: Array, cleared: Array, failed: Array, racks: ArrayLike) -> float:
    """Pearson's χ² of each rack's failures against the hazard that its relays ran, for each degree of freedom."""
    _, which = np.unique(racks, return_inverse=True)
    life, shape = found.characteristic.value, found.shape.value
    has_failed = ~np.isnan(failed)
    end = np.where(has_failed, (cleared + failed) / 2, cleared)
    seen = np.bincount(which, has_failed)
    due = np.bincount(which, (end / life) ** shape - (start / life) ** shape)
    due = np.maximum(due * seen.sum() / max(due.sum(), 1e-300), 1e-9)
    # A rack that is due less than one failure would make much of the first.
    return float(((seen - due) ** 2 / np.maximum(due, 1)).sum()) / max(len(due) - 1, 1)


def fit(
    start: ArrayLike, cleared: ArrayLike, failed: ArrayLike, racks: ArrayLike | None = None
) -> Fit | None:
    """`failed` is NaN for a survivor. None if there are too few failures."""
    start, cleared, failed = (np.asarray(one, dtype=float) for one in (start, cleared, failed))
    if (~np.isnan(failed)).sum() < LEAST_FAILURES:
        return None
    found = _posterior(start, cleared, failed, 1.0)
    dispersion = 1.0 if racks is None else _dispersion(found, start, cleared, failed, racks)
    return _posterior(start, cleared, failed, dispersion) if dispersion > 1 else found


def _posterior(start: Array, cleared: Array, failed: Array, dispersion: float) -> Fit:
    has_failed = ~np.isnan(failed)
    count = int(has_failed.sum())
    unit = max(cleared.max(), failed[has_failed].max())
    ages, which = np.unique(np.append(cleared, start) / unit, return_inverse=True)
    signs = np.bincount(which, np.repeat([1.0, -1.0], len(cleared)))
    spans, repeats = np.unique(
        np.array([cleared, failed])[:, has_failed] / unit, axis=1, return_counts=True
    )
    # λ is taken relative to its rough estimate at each β, which makes the two nearly independent.
    log_shapes, offsets = np.log(np.geomspace(*_SHAPES, _POINTS)), np.linspace(-9.0, 6.0, _POINTS)
    for zoom in range(_ZOOMS + 1):
        log_rates, density = np.empty((2, _POINTS, _POINTS))
        for k, shape in enumerate(np.exp(log_shapes)):
            lived, gaps = (
                float(signs @ ages**shape),
                np.maximum(spans[1] ** shape - spans[0] ** shape, 1e-300),
            )
            log_rates[k] = offsets + math.log(count / (max(lived, 0.0) + repeats @ gaps / 2))
            rates = np.exp(log_rates[k])
            with np.errstate(divide="ignore"):
                likelihood = np.log(-np.expm1(-rates[:, None] * gaps)) @ repeats - rates * lived
            density[k] = likelihood / dispersion - log_shapes[k]
        matters = density > density.max() - _NEGLIGIBLE
        if zoom < _ZOOMS:
            log_shapes, offsets = (
                _zoomed(log_shapes, matters.any(axis=1)),
                _zoomed(offsets, matters.any(axis=0)),
            )
    weights = np.exp(density - density.max())
    weights /= weights.sum()

    def life(hazard: float) -> Estimate:
        return _estimate(
            (math.log(hazard) - log_rates) / np.exp(log_shapes)[:, None] + math.log(unit), weights
        )

    return Fit(
        _estimate(log_shapes, weights.sum(axis=1)),
        life(-math.log(0.9)),
        life(math.log(2)),
        life(1.0),
    )
