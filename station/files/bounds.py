"""Bounds as people write them: `<10`, `≥ 0.6 V`, `2..5`, `5 ± 1%`."""

from __future__ import annotations

import math
import re
from collections.abc import Set
from dataclasses import dataclass
from decimal import Decimal

from station.files.cells import split
from station.files.headings import ratio
from station.units import tidy

_ONE_SIDE = re.compile(r"(<=|=<|>=|=>|[<>≤≥≦≧]) ?(.+)")
_IN_WORDS = re.compile(r"(max|min)\.? ?(.+)|(.+?) ?(max|min)\.?", re.IGNORECASE)
_AROUND = re.compile(r"(.*?) ?(?:±|\+/-|\+-) ?(.+)")
_BETWEEN = re.compile(r"(.+?) ?(?:\.\.\.?|~| to | - |(?<=\d)-(?=\d)) ?(.+)")


@dataclass(frozen=True)
class Bounds:
    """A value at either end is within them."""

    low: float = -math.inf
    high: float = math.inf

    def __bool__(self) -> bool:
        return self.low > -math.inf or self.high < math.inf


def amount(text: str, unit: str, marks: Set[str]) -> Decimal:
    """In `unit`. Where either has no unit, the number stands as it is. Raises ValueError with the cause."""
    number, own = split(text, marks)
    return number * ratio(own, unit) if own and unit else number


def parse_bounds(text: str, unit: str, marks: Set[str]) -> Bounds | None:
    """In `unit`, or None if the text has no such form. Raises ValueError with the cause."""
    text = tidy(text[:200])
    if match := _ONE_SIDE.fullmatch(text):
        value, is_high = float(amount(match[2], unit, marks)), bool({*match[1]} & {*"<≤≦"})
        if match[1] in "<>":
            value = math.nextafter(value, -math.inf if is_high else math.inf)
        return Bounds(high=value) if is_high else Bounds(low=value)
    if match := _AROUND.fullmatch(text):
        half, own = split(match[2], marks)
        if own == "%" and unit != "%" and match[1]:
            middle = amount(match[1], unit, marks)
            half *= abs(middle) / 100
        else:
            middle = amount(_with_unit(match[1] or "0", own, marks), unit, marks)
            half = amount(match[2], unit, marks)
        return Bounds(float(middle - half), float(middle + half))
    if match := _BETWEEN.fullmatch(text):
        ends = _with_unit(match[1], split(match[2], marks)[1], marks), match[2]
        return Bounds(*sorted(float(amount(end, unit, marks)) for end in ends))
    # After a number, "min" is minutes as well.
    if (match := _IN_WORDS.fullmatch(text)) and not (
        match[4] == "min" and unit in ("min", "s", "h")
    ):
        sign = "≤" if (match[1] or match[4]).lower() == "max" else "≥"
        return parse_bounds(sign + (match[2] or match[3]), unit, marks)
    return None


def _with_unit(text: str, unit: str, marks: Set[str]) -> str:
    """In `2..5 mA`, the unit is that of both."""
    return text if split(text, marks)[1] else f"{text} {unit}"
