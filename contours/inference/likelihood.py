"""The likelihood of one step's readings under a hypothesis.

A reading inside the hypothesis's predicted interval has likelihood 1. Outside it, the likelihood
falls off as Gaussian noise. The parasitics are known only by their bounds, so a density over the
interval would be made up, and would let a sharp wrong hypothesis outweigh a vague true one.

A *cost* is a negative log-likelihood, in nats.
"""

from __future__ import annotations

import math

import numpy as np

from contours.circuit.contour import Array
from contours.faults.dictionary import SLACK

OUTLIER = -math.log(1e-5)
"""The most that one step can cost. It is the chance of a glitch that looks like one given fault."""
FAILING_COST = 4.0
"""A step fails when it costs the fault-free rack more than this. Noise does that once in a million."""
FAILING_SIGMAS = SLACK + math.sqrt(2 * FAILING_COST)
"""One feature that is this far outside its interval fails a step."""
FALSE_ALARM = math.erfc(FAILING_SIGMAS / math.sqrt(2))
"""The chance of that for one feature, on a rack that is at the very edge of what is good."""
BETTER = 2.0
"""A hypothesis fits better than another if it costs this much less. For a Gaussian, that is 95%."""


def step_cost(bounds: Array, values: Array, tolerance: Array, sigma: Array) -> Array:
    """Return the cost of each entry, if the shared errors may be whatever suits this one step."""
    gap = np.maximum(bounds[..., 0, :] - values, values - bounds[..., 1, :]) - tolerance
    costs = (np.maximum(gap / sigma - SLACK, 0) ** 2).sum(axis=-1) / 2
    return np.asarray(np.minimum(costs.min(axis=-1), OUTLIER))
