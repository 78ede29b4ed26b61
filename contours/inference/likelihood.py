"""What a reading costs a hypothesis, in nats.

**A hypothesis pays for what it gets wrong, and never for being vague.** The parasitics are known
only by their bounds. A density over those bounds would be made up, and would let a sharp wrong
hypothesis outweigh a vague true one. So a reading inside the predicted interval costs nothing,
and the true hypothesis never loses weight to a false one.
"""

from __future__ import annotations

import math

import numpy as np

from contours.circuit.contour import LINEAR, SCATTER, Array
from contours.faults.predict import SOUND_SCATTER

WILD = -math.log(1e-5)
"""The most that one step can cost: the odds of a glitch that happens to look like one given fault."""
REFUTED = 7.0
"""A hypothesis that has paid this much more than another is a thousand times less likely."""
SLACK = 2.0
"""The standard deviations of noise that are free, so that a true hypothesis pays next to nothing."""
_DEGREES = 3
"""Of freedom in a step's scatter: one for each level."""
_FREE = 1.0
"""In nats, of what a scatter costs. The true noise would else pay half of one in every step."""
_EDGE = 0.03
"""A sound error may overstep its bound as if by noise of this share of it."""
_DAMPING = 0.05
"""Keeps Newton's matrix regular where no reading bears on an error. It changes the path, not the least."""
_SETTLED, _MOST_ROUNDS = 0.02, 40
"""A fit ends once it would gain less than this many nats, which moves no odds by more than 2%."""
_STRIDES = 0.4 ** np.arange(8)
"""The shares of a Newton step that are tried, since the cost has corners."""


def step_cost(bounds: Array, seen: Array, tolerance: Array, sigma: Array, quiet: Array) -> Array:
    """For each set of bounds, if every sound element's error may be whatever suits this one step.

    `quiet` is the scatter that a sound rack may show at each meter.
    """
    low, high = bounds[:, 0], bounds[:, 1]
    gap = np.maximum(low - seen, seen - high)[:, :, LINEAR] - tolerance
    linear = (np.maximum(gap / sigma - SLACK, 0) ** 2).sum(axis=(1, 2)) / 2
    scatter = np.maximum(seen[:, SCATTER], quiet / SOUND_SCATTER)
    ratio = scatter / np.clip(scatter, low[:, :, SCATTER], np.maximum(high[:, :, SCATTER], quiet))
    noise = np.maximum(_DEGREES * ((ratio**2 - 1) / 2 - np.log(ratio)) - _FREE, 0).sum(axis=1)
    return np.asarray(np.minimum(linear + noise, WILD))


def _beyond(values: Array, low: Array | float, high: Array | float) -> Array:
    return np.asarray(values - np.minimum(np.maximum(values, low), high))


def shared_fit(
    design: Array, low: Array, high: Array, box: Array, start: Array
) -> tuple[Array, Array, Array]:
    """For each hypothesis, the errors e within its box that bring `design @ e` nearest to its intervals.

    An element has the same error in every step, which is what lets a small drift show. The cost is
    convex and piecewise quadratic, so Newton's method finds its least. All is in standard deviations.
    Gives the errors, the cost of each reading, and the whole cost.
    """
    (count, _, size), least, most = box.shape, box[:, 0], box[:, 1]
    errors, free = np.clip(start, least, most), least < most
    outer = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    going = np.arange(count)
    for _ in range(_MOST_ROUNDS):
        e, mask, a, b = errors[going], free[going], low[going], high[going]
        fitted = e @ design.T
        miss, over = _beyond(fitted, a, b), _beyond(e, least[going], most[going]) / _EDGE
        unfit = (miss**2).sum(axis=1) + (over**2).sum(axis=1) > 2 * _SETTLED
        going, e, mask, a, b, fitted, miss, over = (
            x[unfit] for x in (going, e, mask, a, b, fitted, miss, over)
        )
        if not len(going):
            break
        slope = (miss @ design + over / _EDGE) * mask
        curve = ((miss != 0) @ outer).reshape(-1, size, size) * (mask[:, None] & mask[:, :, None])
        curve[:, range(size), range(size)] += (over != 0) / _EDGE**2 + _DAMPING
        move = -np.linalg.solve(curve, slope[:, :, None])[:, :, 0]
        strides = _STRIDES[:, None, None]
        costs = (_beyond(fitted + strides * (move @ design.T), a, b) ** 2).sum(axis=2)
        costs += (_beyond(e + strides * move, least[going], most[going]) ** 2).sum(
            axis=2
        ) / _EDGE**2
        errors[going] = e + _STRIDES[costs.argmin(axis=0), None] * move
        going = going[-(slope * move).sum(axis=1) > _SETTLED]
    each = _beyond(errors @ design.T, low, high) ** 2 / 2
    return (
        errors,
        each,
        each.sum(axis=1) + (_beyond(errors, least, most) ** 2).sum(axis=1) / (2 * _EDGE**2),
    )
