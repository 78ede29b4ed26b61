"""What a self-test gives back. The fields are those of its JSON."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from contours.findings import Estimate, Suspect
from station.plain import plain

Verdict = Literal["healthy", "fault", "ambiguous", "inconclusive", "aborted"]
EXIT_CODES = {"healthy": 0, "fault": 1, "ambiguous": 1, "inconclusive": 3, "aborted": 4}


@dataclass(frozen=True)
class Reading:
    """One meter at one level, in volts. `expected` is None where it must not follow the source."""

    meter: str
    level: float
    value: float
    """Infinite for an overload, which JSON shows as null."""
    expected: float | None
    limits: tuple[float, float]


@dataclass(frozen=True)
class Step:
    contour: str
    result: Literal["pass", "fail"]
    leader: str
    D: float
    readings: tuple[Reading, ...] = ()
    elements: tuple[str, ...] = ()
    """What the contour ran through, or covers."""


@dataclass(frozen=True, kw_only=True)
class Result:
    format: int = 1
    rack: str
    verdict: Verdict
    confidence: float
    faults: tuple[str, ...]
    suspects: tuple[Suspect, ...]
    steps: tuple[Step, ...]
    untested: tuple[str, ...]
    modes_checked: tuple[str, ...]
    rack_seconds: float
    message: str
    """The verdict in words, for a technician."""
    target: float
    simulated: bool
    estimates: tuple[Estimate, ...] = ()
    cleared: tuple[str, ...] = ()
    """The elements that were exercised in every mode and are sound at the target."""
    posterior: Mapping[str, float] = field(default_factory=dict)
    """Each testable element's D."""

    def to_json(self) -> dict[str, Any]:
        return dict(plain(self))
