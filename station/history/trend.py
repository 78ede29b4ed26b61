"""Each analog element's error from cycle to cycle, and where it is heading."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from contours.circuit.components import Analog
from station.history.database import Database
from station.units import show_seconds

POINTS = 200
_RECENT = 12
_HORIZON = 30 * 86400


@dataclass(frozen=True)
class Drift:
    """Gain and offset errors are signed shares of their tolerances."""

    element: str
    times: list[float]
    gain: list[float]
    offset: list[float]
    tolerance_used: list[float]


def drift(db: Database, element: Analog) -> Drift:
    """Since the element's last repair, oldest first."""
    rows = list(
        db.rows(
            "SELECT time, gain, offset, tolerance_used FROM estimates WHERE element = ? AND cycle > coalesce((SELECT new_after FROM elements WHERE name = ?), 0) ORDER BY cycle DESC LIMIT ?",
            element.name,
            element.name,
            POINTS,
        )
    )[::-1]
    bounds = (
        1,
        element.gain_bound,
        element.tolerance.offset or element.tolerance.at(element.full_scale),
        1,
    )
    return Drift(
        element.name, *([row[k] / bound for row in rows] for k, bound in enumerate(bounds))
    )


def seconds_left(times: list[float], shares: list[float]) -> float | None:
    """Until a straight line through the points reaches ±1, if it is past half way and heading there.

    The slope must stand out by 4 standard errors, and by more when the points are few.
    """
    count = len(times)
    if count < 4 or abs(shares[-1]) < 0.5 or times[-1] <= times[0]:
        return None
    t, y = np.array(times) - np.mean(times), np.array(shares) * np.sign(shares[-1])
    slope = float(t @ y / (t @ t))
    scatter = np.sqrt(((y - y.mean() - slope * t) ** 2).sum() / (count - 2) / (t @ t))
    if slope <= (4 + 12 / count) * scatter or slope * np.ptp(t) < 0.1:
        return None
    return max(0.0, float((1 - y.mean()) / slope - t[-1]))


def warning(found: Drift) -> str | None:
    fits = [
        (left, name, abs(shares[-1]))
        for name, shares in (("gain", found.gain), ("offset", found.offset))
        for count in (5, _RECENT, POINTS)
        if (left := seconds_left(found.times[-count:], shares[-count:])) is not None
    ]
    if not fits or (soonest := min(fits))[0] > _HORIZON:
        return None
    left, name, share = soonest
    return f"{found.element} is drifting: its {name} error is at {share:.0%} of its tolerance, and at this rate leaves it in {show_seconds(left)}."
