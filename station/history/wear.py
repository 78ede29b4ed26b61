"""Each contact's resistance against its relay's operations, and where it is heading."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import linear_regression, median

from contours.circuit.components import Relay
from station.history.database import Database
from station.history.trend import POINTS
from station.units import show

_BASELINE = 3
"""The first measurements, whose median is what the contact had when new."""
_RECENT = 3
"""Wear speeds up, so a line through only the last few often gives the sooner end."""
_LEAST_RISE = 0.1
"""Of the limit. A good contact differs by some tens of milliohms from one closing to the next."""


@dataclass(frozen=True)
class Wear:
    """In ohms, since the relay's last repair, oldest first."""

    element: str
    limit: float
    operations: list[int]
    resistance: list[float]
    margin: list[float]
    """Half of each measurement's interval."""


def limits_of(relays: Iterable[Relay]) -> dict[str, float]:
    return {relay.name: relay.contact_resistance for relay in relays}


def wear(db: Database, limits: Mapping[str, float]) -> list[Wear]:
    """Of those relays that have been measured. `limits` gives each one's `contact_resistance`."""
    found = []
    for name, limit in limits.items() if db.first("SELECT 1 FROM contacts") else ():
        rows = list(
            db.rows(
                "SELECT operations, resistance, (high - low) / 2 FROM contacts WHERE element = ? AND cycle > coalesce((SELECT new_after FROM elements WHERE name = ?), 0) ORDER BY cycle",
                name,
                name,
            )
        )
        del rows[_BASELINE:-POINTS]
        if rows:
            operations, ohms, margins = map(list, zip(*rows, strict=True))
            found.append(Wear(name, limit, operations, ohms, margins))
    return found


def operations_left(found: Wear) -> float | None:
    """Until it reaches its limit, once it has come half of the way from where it began."""
    if len(found.resistance) < 2:
        return None
    early = min(_BASELINE, len(found.resistance) // 2)
    rise, room = (
        found.resistance[-1] - median(found.resistance[:early]),
        found.limit - found.resistance[-1],
    )
    if rise < max(room, _LEAST_RISE * found.limit, found.margin[0] + found.margin[-1]):
        return None
    slopes = [
        linear_regression(found.operations[-count:], found.resistance[-count:]).slope
        for count in (_RECENT, len(found.operations))
        if len(set(found.operations[-count:])) > 1
    ]
    overall = rise / max(found.operations[-1] - found.operations[0], 1)
    return max(room, 0.0) / max([overall, *slopes])


def warning(found: Wear) -> str | None:
    if (left := operations_left(found)) is None:
        return None
    first, last, limit = (
        show(ohms, "Ω") for ohms in (found.resistance[0], found.resistance[-1], found.limit)
    )
    if len(found.resistance) < _RECENT and left >= 1:
        return f"{found.element} may be wearing: its contact has gone from {first} to {last}, against a limit of {limit}. Measure it again."
    ahead = (
        f"At this rate it reaches its limit of {limit} in about {float(f'{left:.2g}'):,.0f} more"
    )
    return (
        f"{found.element} is wearing: its contact has gone from {first} to {last} in {found.operations[-1] - found.operations[0]:,} operations. "
        + (ahead if left >= 1 else f"It is at its limit of {limit}")
        + "."
    )
