"""The geometry of a test's histogram. A lot may have thousands, and a plotting library takes 0.1 s for each."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from station.datalogs.sections import Array, Whole
from station.inspection.results import Summary
from station.inspection.statistics import robust
from station.units import show, unit_of

WIDTH, HEIGHT = 240, 70
_BINS = 40
_LEAST_HEIGHT = 3
"""So that one part among thousands still shows."""
_BODY = 8
"""Robust σ on either side of the median. What lies further out goes into the end bars."""
_REACH = 4
"""A limit is drawn if it is within this many widths of the readings. Further out, it would leave them one bar."""


@dataclass(frozen=True)
class Histogram:
    within: str
    """SVG paths."""
    outside: str
    earlier: str
    limits: list[float]
    """Where the lines stand."""
    outlier_limits: list[float]
    ends: tuple[str, str]
    further: tuple[bool, bool]
    """Whether a limit lies beyond the left end, and beyond the right one."""


def quantity(value: float | None, unit: str, digits: int = 4) -> str:
    if value is None:
        return "none"
    if unit == "ratio":
        return f"{100 * value:.{digits}g} %"
    base, size = unit_of(unit) or ("", 0)
    if (
        base in ("V", "A", "Ω", "Hz", "F", "H", "W", "S", "s")
        and size == 1
        and 1e-12 <= abs(value) < 1e12
    ):
        return show(value, base, digits)
    return f"{value:.{digits}g} {base if base and size == 1 else unit}".rstrip()


def _span(values: Array, earlier: Array, marks: list[float]) -> tuple[float, float]:
    ends = []
    for own in (values, earlier) if len(earlier) else (values,):
        median, sigma = robust(own)
        far = _BODY * sigma or math.inf
        body = own[np.abs(own - median) <= far]
        ends += [float(body.min()), float(body.max())]
    low, high = min(ends), max(ends)
    reach = _REACH * (high - low) or math.inf
    near = [mark for mark in marks if low - reach <= mark <= high + reach]
    # With readings beyond a limit, it is that limit which matters.
    near += [mark for mark in marks if values.min() < mark < values.max()]
    low, high = min(low, *near, low), max(high, *near, high)
    margin = 0.06 * (high - low) or 0.1 * abs(low) or 1
    return low - margin, high + margin


def histogram(test: Summary, values: Array, counts: Whole, earlier: Array) -> Histogram | None:
    known = ~np.isnan(values)
    if not known.any():
        return None
    values, counts = values[known], counts[known]
    is_outside = (values < (-math.inf if test.low is None else test.low)) | (
        values > (math.inf if test.high is None else test.high)
    )
    limits = [end for end in (test.low, test.high) if end is not None]
    pat = [
        end
        for end in (test.outlier_low, test.outlier_high)
        if end is not None and end not in limits
    ]
    low, high = _span(values.astype(float), earlier, [*limits, *pat])
    step = WIDTH / _BINS

    def binned(own: Array, weights: Whole | None) -> Array:
        at = ((own.astype(float) - low) / (high - low) * _BINS).clip(0, _BINS - 1).astype(int)
        return np.bincount(at, weights, _BINS) / (len(own) if weights is None else counts.sum())

    good, bad = (binned(values[k], counts[k]) for k in (~is_outside, is_outside))
    old = binned(earlier, None) if len(earlier) else np.zeros(_BINS)
    scale = (HEIGHT - _LEAST_HEIGHT) / max((good + bad).max(), old.max())
    good, bad = (np.maximum(own * scale, _LEAST_HEIGHT * (own > 0)) for own in (good, bad))

    def bars(heights: Array, bases: Array) -> str:
        return "".join(
            f"M{k * step:g} {HEIGHT - bases[k]:.1f}v{-heights[k]:.1f}h{step - 0.6:g}v{heights[k]:.1f}z"
            for k in np.flatnonzero(heights)
        )

    def places(marks: list[float]) -> list[float]:
        return [
            round((mark - low) / (high - low) * WIDTH, 1) for mark in marks if low < mark < high
        ]

    outline = f"M0 {HEIGHT}" + "".join(f"V{HEIGHT - share * scale:.1f}h{step:g}" for share in old)
    digits = min(9, max(3, 2 + math.ceil(math.log10(max(abs(low), abs(high)) / (high - low)))))
    return Histogram(
        bars(good, 0 * good),
        bars(bad, good),
        outline if len(earlier) else "",
        places(limits),
        places(pat),
        (
            ("≤ " if values.min() < low else "") + quantity(low, test.unit, digits),
            ("≥ " if values.max() > high else "") + quantity(high, test.unit, digits),
        ),
        (any(end <= low for end in limits), any(end >= high for end in limits)),
    )
