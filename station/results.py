"""What a self-test and a screening give back. The fields are those of their JSON."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from contours.faults.detection import Floors, Resolution, Unseen
from contours.inference.estimates import Contact, Estimate
from contours.inference.findings import Suspect
from station.plain import plain
from station.rackfile.model import RackFile
from station.value import Value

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
    function: str = "voltage"
    """Any other is in its own unit, and `line` is 0 or 1."""
    hertz: float | None = None


@dataclass(frozen=True)
class Step:
    contour: str
    result: Literal["pass", "fail"]
    leader: str
    D: float
    readings: tuple[Reading, ...] = ()
    elements: tuple[str, ...] = ()
    """What the contour ran through, or covers."""
    description: str = ""
    """The contour in plain words."""
    suspect: str | None = None
    """The leader, once a fault is likelier than not."""


@dataclass(frozen=True, kw_only=True)
class Result:
    format: int = 1
    rack: str
    verdict: Verdict
    confidence: float
    """The computed probability of the verdict. For `inconclusive`, the highest that one reached."""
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
    in_tolerance: float | None = None
    """A lower bound on the probability that every cleared analog element is within its tolerance, small drifts included."""
    estimates: tuple[Estimate, ...] = ()
    cleared: tuple[str, ...] = ()
    """The elements that were exercised in every mode and are good at the target."""
    posterior: Mapping[str, float] = field(default_factory=dict)
    """Each testable element's D."""
    floors: Floors = field(default_factory=Floors)
    unseen: tuple[Unseen, ...] = ()
    """The single contacts, and the bridges between pins, for which no detection limit holds."""
    resistors: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """For each resistor: the ohms between which a wrong value would not have shown."""
    contacts: tuple[Contact, ...] = ()
    """With `full`: each contact that could be measured."""
    functions: tuple[Resolution, ...] = ()
    """Those that were checked and are good."""
    would_check: Mapping[str, str] = field(default_factory=dict)
    """For each function, line and converter among `untested`: what the rack lacks for it."""
    recall: tuple[str, ...] = ()
    """The parts and the units measured through what this cycle blames, since that was last verified."""
    warnings: tuple[str, ...] = ()
    """Of elements that are drifting out of tolerance, and contacts that are wearing out."""
    on_record: tuple[str, ...] = ()
    """The elements that an earlier cycle named, and that no verified repair has cleared since."""

    @property
    def exit_code(self) -> int:
        return EXIT_CODES["fault" if self.on_record and self.verdict == "healthy" else self.verdict]

    def to_json(self) -> dict[str, Any]:
        return dict(plain(self))


@dataclass(frozen=True)
class Part:
    """A part that was screened on the rack, as its history has it."""

    id: str
    signals: str
    class_: Literal["K1", "K2"] | None
    reason: str | None
    readings: Mapping[str, Value]
    elements: tuple[str, ...]
    """What it was measured through."""
    unverified: tuple[str, ...]
    """Those elements, and those functions, that no contour checks."""
    lot: str
    operator: str
    rule: str
    """The fingerprint of the rule, and that of the rack file's limits."""
    rejected_by: str | None = None
    """`limits` or `rule`."""

    def to_json(self) -> dict[str, Any]:
        return dict(plain(self))


def not_started(rack: RackFile, problem: str, target: float, simulated: bool) -> Result:
    """The result of a cycle on a rack that could not be opened."""
    return Result(
        rack=rack.name, verdict="aborted", confidence=0.0, faults=(), suspects=(), steps=(), untested=(),
        modes_checked=(), rack_seconds=0.0, message=problem, target=target, simulated=simulated,
    )  # fmt: skip
