"""What an inspection gives back. The fields are those of its JSON."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from station.datalogs.sections import Array
from station.inspection.outliers import EarlierLot
from station.inspection.verdict import LotVerdict
from station.plain import plain


@dataclass(frozen=True, kw_only=True)
class Summary:
    """One test, over each part's last record."""

    name: str
    number: str | None
    unit: str
    conditions: str
    count: int
    failed: int
    low: float | None
    high: float | None
    mean: float | None = None
    sigma: float | None = None
    minimum: float | None = None
    maximum: float | None = None
    ppk: float | None = None
    outlier_low: float | None = None
    outlier_high: float | None = None
    outliers: int = 0
    shift: float | None = None
    count_with_retests: int = 0
    mean_with_retests: float | None = None


@dataclass(frozen=True)
class Inspected:
    """One part, at its last test."""

    id: str
    class_: Literal["K1", "K2"] | None
    rejected_by: str | None
    reason: str | None
    failed: Sequence[str]
    retested: bool
    count: int
    lot: str | None
    wafer: str | None
    x: int | None
    y: int | None
    bin: str | None


@dataclass(frozen=True)
class Cause:
    """Each rejected part counts once, for the first thing that rejected it."""

    rejected_by: str
    cause: str
    parts: int


@dataclass(frozen=True)
class Values:
    """A test's readings, for the report and the exports."""

    of_parts: Array | None
    earlier: Array


@dataclass(frozen=True, kw_only=True)
class Inspection:
    format: int = 1
    name: str = ""
    files: Sequence[str] = ()
    inspected: int = 0
    passed: int = 0
    rejected: int = 0
    unscreened: int = 0
    retested: int = 0
    yield_: float | None = None
    first_pass_yield: float | None = None
    truncated: bool = False
    pat: str | None = None
    rule: str | None = None
    lot: LotVerdict | None = None
    warnings: Sequence[str] = ()
    causes: Sequence[Cause] = ()
    earlier: Sequence[EarlierLot] = ()
    tests: Sequence[Summary] = ()
    parts: Sequence[Inspected] = ()
    _decisive: int = field(default=0, repr=False)
    """How many of the warnings are."""
    _values: Sequence[Values] = field(default=(), repr=False, compare=False)

    def to_json(self) -> dict[str, Any]:
        names = [f.name for f in fields(self) if f.name != "parts" and f.name[0] != "_"]
        keys = [f.name.rstrip("_") for f in fields(Inspected)]
        parts = [dict(zip(keys, vars(part).values(), strict=True)) for part in self.parts]
        return {name.rstrip("_"): plain(getattr(self, name)) for name in names} | {"parts": parts}
