"""A limit check that knows how far the rack can be off."""

from __future__ import annotations

import math
from dataclasses import dataclass

from station.errors import InputError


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

    def __str__(self) -> str:
        limits = " and ".join(
            f"{word} {limit:g} {self.unit}".strip()
            for word, limit in (("at least", self.low), ("at most", self.high))
            if limit is not None
        )
        guard = f", with a guard band of {self.guard_band:.2g} {self.unit}".rstrip() * bool(
            self.guard_band
        )
        marginal = " It is within the rack's uncertainty of a limit." * self.marginal
        return (
            f"{self.name or 'The value'} is {self.value:.7g} ± {self.uncertainty:.2g} {self.unit}".rstrip()
            + f", and must be {limits}{guard}.{marginal}"
        )

    def enforced(self) -> Check:
        __tracebackhide__ = True
        if not self.passed:
            raise AssertionError(str(self))
        return self


def judge(
    value: float, low: float | None, high: float | None, guard_band: float, name: str
) -> Check:
    bottom, top = -math.inf if low is None else low, math.inf if high is None else high
    if (low is None and high is None) or not bottom <= top or not guard_band >= 0:
        raise InputError(
            "Give a low or a high limit, with low not above high, and a guard band of 0 or more."
        )
    finite = math.isfinite(value)
    uncertainty = getattr(value, "uncertainty", 0.0) if finite else 0.0
    margin, band = min(value - bottom, top - value), guard_band * uncertainty
    return Check(
        name,
        float(value),
        getattr(value, "unit", ""),
        uncertainty,
        low,
        high,
        band,
        finite and margin >= band,
        abs(margin) < uncertainty,
    )
