"""A limit check that knows how far the rack can be off."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

from station.errors import InputError
from station.value import Value


@dataclass(frozen=True)
class Check:
    name: str
    value: float
    unit: str
    uncertainty: float
    low: float | None
    high: float | None
    guard_band: float
    """In `unit`: how far inside the limits the value has to be."""
    passed: bool
    marginal: bool
    """Whether the value is within the uncertainty of a limit, so that the truth may lie on its other side."""
    problem: str | None = None
    """Why there is no value."""

    def __str__(self) -> str:
        limits = " and ".join(
            f"{word} {limit:g} {self.unit}".strip()
            for word, limit in (("at least", self.low), ("at most", self.high))
            if limit is not None
        )
        guard = (
            f", with a guard band of {self.guard_band:.2g} {self.unit}".rstrip()
            if self.guard_band
            else ""
        )
        if self.problem:
            return f"{self.name or 'The value'} must be {limits}, but was not measured: {self.problem}."
        marginal = " It is within the rack's uncertainty of a limit." if self.marginal else ""
        return (
            f"{self.name or 'The value'} is {self.value:.7g} ± {self.uncertainty:.2g} {self.unit}".rstrip()
            + f", and must be {limits}{guard}.{marginal}"
        )

    def enforced(self) -> Check:
        __tracebackhide__ = True
        if not self.passed:
            raise AssertionError(str(self))
        return self


def _margin(value: float, limit: float, sign: int) -> tuple[float, float]:
    """How far inside one limit the value is, and the uncertainty of that."""
    if isinstance(limit, Value):
        # A limit that is a reading may share errors with the value.
        gap = value - limit
        return sign * float(gap), gap.uncertainty
    return sign * (float(value) - limit), getattr(value, "uncertainty", 0.0)


def judge(
    value: float, low: float | None, high: float | None, guard_band: float, name: str
) -> Check:
    problem = None
    for given in (high, low, value):
        if isinstance(given, str):
            raise InputError(
                "The value and its limits must be numbers, in volts or amps, not text."
            )
        problem = getattr(given, "problem", None) or problem
    bottom, top = (
        -math.inf if low is None else float(low),
        math.inf if high is None else float(high),
    )
    if (low is None and high is None) or not (bottom <= top or problem) or not guard_band >= 0:
        raise InputError(
            "Give a low or a high limit, with low not above high, and a guard band of 0 or more."
        )
    finite, number = math.isfinite(value), float(value)
    margin, uncertainty = min(
        (
            _margin(value, limit, sign)
            for limit, sign in ((low, 1), (high, -1))
            if limit is not None
        ),
        key=lambda found: found[0] - (guard_band and guard_band * found[1]),
    )
    uncertainty = uncertainty if finite else 0.0
    band = guard_band and guard_band * uncertainty
    if guard_band and finite and not uncertainty:
        warnings.warn(
            f"The guard band has no effect: {name or 'the value'} has no uncertainty. Operators keep one, but functions such as math.sqrt do not, and a current has one only from its element's `current`.",
            stacklevel=3,
        )
    return Check(
        name,
        number,
        getattr(value, "unit", ""),
        uncertainty,
        None if low is None else float(low),
        None if high is None else float(high),
        band,
        finite and margin >= band and not problem,
        abs(margin) < uncertainty,
        problem,
    )
