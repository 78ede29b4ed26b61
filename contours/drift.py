"""The posterior of errors that are seen only as sums: `design @ errors = values + noise`.

Errors are in units of their element's tolerance. A sound one is uniform on [−1, 1]; a drifted
one is log-uniform from 1 to 100, with a thin tail beyond. The readings fix every error once a few
*free* ones are given (they cannot tell high sources from low meters), and the fixed ones are then
independent. So the integral runs over the free errors alone, by quasi-random importance sampling,
and it covers every combination of drifts while it respects the hard bound of a sound element.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_POINTS = 48
_FARTHEST = 1e6
_TAIL = 0.05
_NEAR_DENSITY = (1 - _TAIL) / (2 * math.log(100))
_FAR_DENSITY = _TAIL / (2 * math.log(_FARTHEST / 100))
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)


@dataclass(frozen=True)
class Posterior:
    fit: float
    """The evidence, against that of a prior that finds drift as likely as soundness."""
    drifted: Array
    """For each error, the probability that it is out of tolerance."""
    sound: float
    """The probability that none is."""
    samples: list[tuple[NDArray[np.intp], Array, Array, Array, Array]]
    """For each linked group: indices, weights, values, noise, and each value's chance of drift."""


def _step(x: Array) -> Array:
    # A logistic edge of unit variance. Its tails are heavier than a Gaussian's, as real noise is.
    return np.asarray(1 / (1 + np.exp(np.clip(-1.8138 * x, -60, 60))))


def _densities(values: Array, noise: Array) -> tuple[Array, Array]:
    """The sound and the drifted prior, each blurred by noise."""
    size = np.abs(values)
    inside = _step((1 - size) / noise) - _step((-1 - size) / noise)
    drifted = np.where(size < 100, _NEAR_DENSITY, _FAR_DENSITY) / np.maximum(
        size, np.maximum(1, noise)
    )
    return np.maximum(inside / 2, 1e-30), (1 - inside) * drifted


def _lattice(dimensions: int) -> Array:
    steps = np.sqrt(np.resize(_PRIMES, dimensions) + 41 * (np.arange(dimensions) // len(_PRIMES)))
    steps[:1] = 1 / _POINTS
    return np.asarray(2 * ((np.arange(_POINTS)[:, None] + 0.5) * steps % 1) - 1)


def _split(design: Array, order: NDArray[np.intp]) -> tuple[list[int], list[int]]:
    """Take the errors in `order` as fixed until the readings are used up; the rest are free."""
    rest = design / np.linalg.norm(design, axis=0)
    fixed, free = [], []
    for column in order.tolist():
        direction = rest[:, column]
        length = math.sqrt(direction @ direction)
        if length > 1e-7:
            fixed.append(column)
            rest = rest - np.outer(direction, direction @ rest / length**2)
        else:
            free.append(column)
    return fixed, free


def _sample(centre: Array, slope: Array, noise: Array) -> tuple[Array, Array]:
    """Points for the free errors, and the density that they were drawn from.

    The first batch takes all free errors as sound. Each other batch lets one of them drift: as
    far as it takes to make a fixed error sound, or anywhere.
    """
    count = slope.shape[1]
    if not count:
        return np.empty((1, 0)), np.ones(1)
    base = _lattice(count)
    batches, swaps = [base], []
    for f in range(count):
        pull = np.abs(slope[:, f]) / (1 + 3 * noise)
        for d in np.argsort(-pull)[:3].tolist():
            if pull[d] > 1e-7:
                points = base.copy()
                width = 1 + 3 * noise[d]
                others = base @ slope[d] - base[:, f] * slope[d, f]
                points[:, f] = (width * base[:, f] - centre[d] - others) / slope[d, f]
                batches.append(points)
                swaps.append((f, d, width))
        wide = base.copy()
        wide[:, f] = np.sign(base[:, f]) * 1000 ** np.abs(base[:, f])
        batches.append(wide)
    points = np.concatenate(batches)
    size = np.abs(points)
    outside = size > 1
    strays = outside.sum(axis=1)
    alone = strays[:, None] == outside
    density = (strays == 0) / 2 + (
        alone * (outside & (size < 1000)) / (2 * math.log(1000) * np.maximum(size, 1))
    ).sum(axis=1)
    for f, d, width in swaps:
        density += (
            alone[:, f]
            * (np.abs(centre[d] + points @ slope[d]) <= width)
            * abs(slope[d, f])
            / (2 * width)
        )
    return points, np.maximum(density, 1e-12)


class LinearSystem:
    """Whitened readings of some errors, solved as far as least squares goes."""

    def __init__(self, design: Array, values: Array, pattern: Array, looseness: Array):
        """`pattern` is the design before whitening, which shows its rank without round-off."""
        self.count = design.shape[1]
        seen = np.flatnonzero(pattern.any(axis=0))
        fixed, free = _split(pattern[:, seen], np.argsort(-looseness[seen], kind="stable"))
        self.fixed, self.free = seen[fixed], seen[free]
        basis, triangle = np.linalg.qr(design[:, self.fixed])
        inverse = np.linalg.inv(triangle)
        self.centre: Array = inverse @ (basis.T @ values)
        self.slope: Array = -inverse @ (basis.T @ design[:, self.free])
        self.noise: Array = np.sqrt((inverse**2).sum(axis=1))
        self.residuals: Array = values - basis @ (basis.T @ values)
        self.leverage: Array = (basis**2).sum(axis=1)

    def posterior(self, odds: Array, noise_scale: float) -> Posterior:
        """`odds` are each error's prior odds of drift."""
        drifted = odds / (1 + odds)
        fit, samples = 1.0, []
        unseen = np.ones(self.count, dtype=bool)
        unseen[self.fixed] = unseen[self.free] = False
        sound = float(np.prod(1 - drifted[unseen]))
        for rows, columns in self._groups():
            which = np.concatenate([self.fixed[rows], self.free[columns]])
            centre, noise = self.centre[rows], self.noise[rows] * noise_scale
            slope = self.slope[np.ix_(rows, columns)]
            points, density = _sample(centre, slope, noise)
            values = np.hstack([centre + points @ slope.T, points])
            noise = np.concatenate([noise, np.full(len(columns), 1e-6)])
            good, bad = _densities(values, noise)
            best = np.log(good + bad).sum(axis=1) - np.log(density)
            mixed = good + odds[which] * bad
            log_weight = np.log(mixed).sum(axis=1) - np.log(density)
            weight = np.exp(log_weight - log_weight.max())
            fit *= (
                math.exp(log_weight.max() - best.max())
                * weight.sum()
                / np.exp(best - best.max()).sum()
            )
            weight /= weight.sum()
            chance = odds[which] * bad / mixed
            drifted[which] = weight @ chance
            sound *= float(weight @ (good / mixed).prod(axis=1))
            samples.append((which, weight, values, noise, chance))
        return Posterior(fit, drifted, sound, samples)

    def _groups(self) -> list[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """The fixed and free errors of each set that the readings link.

        An error that is pinned outright, as a normalizer's gain can be, has no free ones.
        """
        linked = np.abs(self.slope) > 1e-7
        label = np.arange(len(self.free))
        for row in linked[linked.sum(axis=1) > 1]:
            label[np.isin(label, label[row])] = label[row][0]
        groups = [np.flatnonzero(label == value) for value in set(label.tolist())]
        found = [(np.flatnonzero(linked[:, columns].any(axis=1)), columns) for columns in groups]
        pinned = np.flatnonzero(~linked.any(axis=1))
        return found + [(pinned, pinned[:0])] * bool(len(pinned))


def intervals(posterior: Posterior) -> dict[int, tuple[float, float, float]]:
    """The median and the central 95% interval of each error that was seen."""
    spread = np.log((u := (np.arange(41) + 0.5) / 41) / (1 - u)) / 1.8138
    found = {}
    for which, weight, values, noise, chance in posterior.samples:
        for k, index in enumerate(which.tolist()):
            cloud = values[:, k, None] + noise[k] * spread
            mass = (
                weight[:, None]
                * np.where(np.abs(cloud) <= 1, 1 - chance[:, k, None], chance[:, k, None])
                + 1e-300
            )
            mass *= (weight / mass.sum(axis=1))[:, None]
            order = np.argsort(cloud, axis=None)
            ranks = np.searchsorted(np.cumsum(mass.ravel()[order]), [0.5, 0.025, 0.975])
            middle, low, high = cloud.ravel()[order[np.minimum(ranks, len(order) - 1)]].tolist()
            found[index] = (middle, low, high)
    return found
