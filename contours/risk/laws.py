"""Distribution laws, with both tails accurate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

Array = NDArray[np.float64]
Function = Callable[[Array], Array]

_SCORES = np.arange(-20, 20.1, 0.5)
"""The normal scores of a law's grid, which so reaches tails of 1e-88."""


@dataclass(frozen=True)
class Law:
    below: Function
    """P(X < x)."""
    above: Function
    """P(X > x)."""
    grid: Array
    """Points between which the density is smooth and changes by a bounded factor."""
    log_density: Function | None = None
    """Up to a constant. None for a law of samples, each of which is a point of `grid`."""

    def between(self, low: Array, high: Array) -> Array:
        """P(low ≤ X ≤ high), taken from the nearer tail."""
        under, over = self.below(low), self.above(high)
        upper = under > over
        near = np.where(upper, self._from_above(low) - over, self._from_below(high) - under)
        return np.where(low <= high, np.maximum(near, 0), 0)

    def _from_above(self, x: Array) -> Array:
        return self.above(x if self.log_density else np.nextafter(x, -np.inf))

    def _from_below(self, x: Array) -> Array:
        return self.below(x if self.log_density else np.nextafter(x, np.inf))


def normal(mean: float, sd: float) -> Law:
    return Law(
        lambda x: special.ndtr((x - mean) / sd),
        lambda x: special.ndtr((mean - x) / sd),
        mean + sd * _SCORES,
        lambda x: -(((x - mean) / sd) ** 2) / 2,
    )


def _log(x: Array) -> Array:
    return np.log(np.maximum(x, 1e-320))


def _graded(grid: Array) -> Array:
    """Near 0 a density may be singular, so add points a factor of 3 apart."""
    top = np.log(grid[-1])
    start = max(np.log(max(grid[0], 1e-300)), np.log(max(np.median(grid), grid[-1] * 1e-30)) - 90)
    return np.unique(np.concatenate([[0], grid, np.exp(np.arange(start, top, 1.1))]))


def lognormal(mu: float, sigma: float) -> Law:
    inner = normal(mu, sigma)
    return Law(
        lambda x: np.where(x > 0, inner.below(_log(x)), 0),
        lambda x: np.where(x > 0, inner.above(_log(x)), 1),
        _graded(np.exp(inner.grid.clip(-690, 690))),
        lambda x: -(((_log(x) - mu) / sigma) ** 2) / 2 - _log(x),
    )


def gamma(shape: float, scale: float) -> Law:
    tails = special.ndtr(_SCORES[_SCORES <= 0])
    grid = np.concatenate(
        [special.gammaincinv(shape, tails), special.gammainccinv(shape, tails[::-1])]
    )
    return Law(
        lambda x: np.asarray(special.gammainc(shape, np.maximum(x, 0) / scale)),
        lambda x: np.asarray(special.gammaincc(shape, np.maximum(x, 0) / scale)),
        _graded(scale * grid),
        lambda x: (shape - 1) * _log(x) - x / scale,
    )


def triangular(low: float, mode: float, high: float) -> Law:
    def tail(x: Array, rise: float, fall: float) -> Array:
        """The mass within x of the end from which the density rises."""
        near, far = np.clip(x, 0, rise), np.clip(x - rise, 0, fall)
        return np.asarray((near**2 / (rise or 1) + far * (2 - far / (fall or 1))) / (high - low))

    rise, fall = mode - low, high - mode
    return Law(
        lambda x: tail(x - low, rise, fall),
        lambda x: tail(high - x, fall, rise),
        np.array([low, mode, high]),
        lambda x: _log(np.where(x < mode, x - low, high - x)),
    )


def histogram(edges: ArrayLike, counts: ArrayLike) -> Law:
    """Each bin's share is spread evenly over it."""
    grid, shares = np.asarray(edges, dtype=float), np.asarray(counts, dtype=float)
    rising, falling = (
        np.append(0, part.cumsum()) / shares.sum() for part in (shares, shares[::-1])
    )
    return Law(
        lambda x: np.interp(x, grid, rising),
        lambda x: np.interp(-x, -grid[::-1], falling),
        grid,
        np.zeros_like,
    )


def uniform(low: float, high: float) -> Law:
    return histogram([low, high], [1])


def samples(values: ArrayLike) -> Law:
    grid = np.sort(np.asarray(values, dtype=float))
    return Law(
        lambda x: np.searchsorted(grid, x) / len(grid),
        lambda x: (len(grid) - np.searchsorted(grid, x, "right")) / len(grid),
        grid,
    )
