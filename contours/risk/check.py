"""The error probabilities of one check, after Chornyi and Chornyi.

A parameter s is good within the tolerance. The check sees s + t, and passes it within the
acceptance limits. A = P(good and failed); B = P(faulty and passed).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from contours.risk.laws import Array, Law

Span = tuple[float, float]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


@dataclass(frozen=True, kw_only=True)
class Risk:
    """A figure that is 0/0 is None."""

    format: int = 1
    A: float
    B: float
    p_fault: float
    alpha: float | None
    beta: float | None
    D: float | None
    """The probability of a fault, once the check has failed."""
    acceptance: Span
    guard_band: float | None = None


def _points(parameter: Law, error: Law, tolerance: Span, acceptance: Span) -> tuple[Array, Array]:
    """Values of the parameter and their probabilities: Gauss's rule on panels of exact mass.

    The panels follow both laws, so neither a narrow error nor a far tail is stepped over.
    """
    if parameter.log_density is None:
        return parameter.grid, np.full(len(parameter.grid), 1 / len(parameter.grid))
    edges = np.concatenate(
        [parameter.grid, tolerance, *(limit - error.grid for limit in acceptance)]
    )
    edges = np.unique(edges.clip(parameter.grid[0], parameter.grid[-1]))
    low, high = edges[:-1, None], edges[1:, None]
    points = low + (high - low) * (1 + _NODES) / 2
    logs = parameter.log_density(points)
    weights = _WEIGHTS * np.exp(logs - logs.max(axis=1, keepdims=True))
    return points.ravel(), (
        weights * parameter.between(low, high) / weights.sum(axis=1, keepdims=True)
    ).ravel()


def _over_errors(
    parameter: Law, errors: Array, tolerance: Span, acceptance: Span
) -> tuple[float, float, float]:
    """For an error given as samples, the sums are closed forms in the parameter's law."""
    first, last = acceptance[0] - errors, acceptance[1] - errors
    regions = (-np.inf, first), (first, last), (last, np.inf)

    def mass(span: Span, *which: int) -> float:
        return float(
            sum(
                parameter.between(
                    np.maximum(span[0], regions[k][0]) + 0 * errors,
                    np.minimum(span[1], regions[k][1]) + 0 * errors,
                ).mean()
                for k in which
            )
        )

    outside = (-np.inf, tolerance[0]), (tolerance[1], np.inf)
    return (
        mass(tolerance, 0, 2),
        sum(mass(span, 1) for span in outside),
        sum(mass(span, 0, 2) for span in outside),
    )


def risk(parameter: Law, error: Law, tolerance: Span, acceptance: Span) -> Risk:
    if error.log_density is None and parameter.log_density:
        A, B, caught = _over_errors(parameter, error.grid, tolerance, acceptance)
    else:
        points, mass = _points(parameter, error, tolerance, acceptance)
        good = (tolerance[0] <= points) & (points <= tolerance[1])
        low, high = acceptance[0] - points, acceptance[1] - points
        failed = mass * (error.below(low) + error.above(high))
        A, caught = float(failed[good].sum()), float(failed[~good].sum())
        B = float(mass[~good] @ error.between(low[~good], high[~good]))
    ends = np.array(tolerance)
    p_fault = float(parameter.below(ends)[0] + parameter.above(ends)[1])
    p_good = float(parameter.between(ends[:1], ends[1:])[0])
    alpha, beta, D = (
        min(a / b, 1.0) if b else None for a, b in ((A, p_good), (B, p_fault), (caught, caught + A))
    )
    return Risk(A=A, B=B, p_fault=p_fault, alpha=alpha, beta=beta, D=D, acceptance=acceptance)


def guard_band(parameter: Law, error: Law, tolerance: Span, most_B: float) -> float | None:
    """The least distance inside the tolerance for the acceptance limits at which B ≤ `most_B`."""

    def meets(band: float) -> bool:
        return (
            most_B
            >= risk(parameter, error, tolerance, (tolerance[0] + band, tolerance[1] - band)).B
        )

    if meets(0):
        return 0.0
    widest = (tolerance[1] - tolerance[0]) / 2
    low, high = 0.0, min(widest, 2 * float(np.abs(error.grid).max()))
    while high - low > 1e-12 * high:
        middle = (low + high) / 2
        low, high = (low, middle) if meets(middle) else (middle, high)
    return high if high < widest else None
