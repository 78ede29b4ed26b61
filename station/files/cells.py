"""The cells of a table as numbers, and text as cells that no spreadsheet will run."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from station.files.headings import ratio
from station.units import QUANTITY, tidy, unit_of

OVERLOAD = 9e37
"""Instruments give 9.9E37 for an overload, and 9.91E37 for no reading."""
_EITHER = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}[.,]\d{3}(?![\deE])")
_BLANKS = frozenset(["", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "н/д"])
_FORMULA = frozenset("=+-@\t\r\n＝＋－＠")


class Ambiguous(ValueError):
    """A cell that can be read in two ways."""


def is_blank(cell: str) -> bool:
    return tidy(cell).casefold() in _BLANKS


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells use for decimals beyond doubt."""
    marks = set()
    for cell in cells:
        if ("," in cell or "." in cell) and (match := QUANTITY.fullmatch(tidy(cell[:60]))):
            digits = match[2].strip()
            last = digits[max(digits.rfind(","), digits.rfind("."))]
            if last in ",." and digits.count(last) == 1 and not _EITHER.fullmatch(digits):
                marks.add(last)
    return marks


def split(cell: str, marks: set[str]) -> tuple[Decimal, str]:
    """A cell's number and its unit. Raises ValueError with the cause."""
    match = QUANTITY.fullmatch(tidy(cell[:200]).removeprefix("'"))
    if match is None or (
        match[3] and not unit_of(match[3]) and not re.fullmatch(r"°[CF]|dBm?|K", match[3])
    ):
        raise ValueError("is missing" if is_blank(cell) else f'is "{cell[:40]}", not a number')
    digits = match[2].strip()
    if either := _EITHER.fullmatch(digits):
        if marks == {"."} and either[1] == ",":
            digits = digits.replace(",", "")
        elif (marks != {","}) if either[1] == "," else (marks == {","}):
            raise Ambiguous(
                f'is "{cell}", which may be {digits.replace(either[1], "")} or {digits.replace(",", ".")}'
            )
    elif grouped := _GROUPED.fullmatch(digits):
        digits = digits.replace(grouped[1], "")
    try:
        return Decimal(match[1] + digits.replace(",", ".")), match[3] or ""
    except ArithmeticError:
        raise ValueError(f'is "{cell[:40]}", not a number') from None


@dataclass(frozen=True)
class Numbers:
    """Reads one column."""

    unit: str
    marks: set[str]
    bare: bool = True
    """Whether a number with no unit is in `unit`."""

    def one(self, cell: str) -> float:
        number, unit = split(cell, self.marks)
        if abs(number) >= OVERLOAD:
            raise ValueError("is an overload")
        if not unit and number and not self.bare:
            raise Ambiguous(f'is "{cell}", with no unit in a column that has several')
        if unit and not self.unit:
            raise Ambiguous(f'is "{cell}", and the feature has no unit to convert {unit} to')
        try:
            return float(number * ratio(unit, self.unit) if unit else number)
        except ValueError as error:
            raise Ambiguous(f'is "{cell}": {error}') from None

    def many(self, cells: Sequence[str]) -> tuple[NDArray[np.float64], dict[int, ValueError]]:
        """The values, with NaN for each cell that has none, and the reasons by position."""
        values, text = np.full(len(cells), math.nan), "\0".join(cells)
        commas = self.marks == {","}
        doubtful = "." in text if commas else "," in text and _THOUSANDS.search(text)
        if self.bare and not doubtful and "_" not in text:
            plain = text.replace(",", ".").split("\0") if commas else cells
            try:
                values[:] = list(map(float, plain))
            except ValueError:
                for i, cell in enumerate(plain if len(plain) == len(cells) else ()):
                    with contextlib.suppress(ValueError):
                        values[i] = float(cell)
        reasons = {}
        for i in np.flatnonzero(~(np.abs(values) < OVERLOAD)).tolist():
            try:
                values[i] = self.one(cells[i])
            except ValueError as error:
                values[i], reasons[i] = math.nan, error
        return values, reasons


def inert(text: str) -> str:
    """Text that a spreadsheet will show and not run."""
    return "'" + text if text.lstrip(" ")[:1] in _FORMULA else text
