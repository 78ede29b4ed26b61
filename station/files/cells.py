"""The cells of a table as numbers, and text as cells that no spreadsheet will run."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence, Set
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from station.files.headings import ratio
from station.units import QUANTITY, tidy, unit_of

OVERLOAD = 9e37
"""Instruments give 9.9E37 for an overload, and 9.91E37 for no reading."""
NUMBER = re.compile(r"\s*[-+−]?(\d[\d.,' \xa0\u202f]*|[.,]\d+)([eE][-+]?\d+)?\s*")
"""What looks like a bare number, whatever its separators mean."""
_NINES = [
    sign * (10.0**digits - last)
    for sign in (-1, 1)
    for digits in range(3, 10)
    for last in (1, 0.1, 0.01, 0.001)
]
_MARKERS = np.array([*_NINES, -32768, -32767, 32767, 65535, -(2.0**31), 2.0**31 - 1, 2.0**32 - 1])
"""What testers and people write for no reading: all nines, or the end of an integer's range."""
_LEAST_MARKER = 999
_ABSURD = 1e29
"""No quantity that is measured on a part comes near it, and 1E30 is a usual marker."""
_NEAR = 3
_EITHER = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}[.,]\d{3}(?![\deE])")
_BLANKS = frozenset(["", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "н/д"])
_FORMULA = frozenset("=+-@\t\r\n＝＋－＠")


class Ambiguous(ValueError):
    """A cell that can be read in two ways."""


def is_blank(cell: str) -> bool:
    return tidy(cell).casefold() in _BLANKS


def decimal_marks(cells: Sequence[str]) -> set[str]:
    """The marks that these cells use for decimals beyond doubt."""
    text = "".join(cells)
    marks, present = set[str](), {mark for mark in ",." if mark in text}
    for cell in cells:
        if marks == present:
            break
        if ("," in cell or "." in cell) and (match := QUANTITY.fullmatch(tidy(cell[:60]))):
            digits = match[2].strip()
            last = digits[max(digits.rfind(","), digits.rfind("."))]
            if last in ",." and digits.count(last) == 1 and not _EITHER.fullmatch(digits):
                marks.add(last)
    return marks


def split(cell: str, marks: Set[str]) -> tuple[Decimal, str]:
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


def with_unit(cell: str, unit: str) -> str:
    """A bare number with a unit after it."""
    return f"{cell} {unit}" if unit and cell.rstrip()[-1:].isdigit() else cell


def _float(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


@dataclass(frozen=True)
class Numbers:
    """Reads one column."""

    unit: str
    marks: Set[str]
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
        """The values, with NaN for each cell that has none, and the reason by position unless it is blank."""
        values, text = np.full(len(cells), math.nan), "\0".join(cells)
        commas = self.marks == {","}
        doubtful = "." in text if commas else "," in text and _THOUSANDS.search(text)
        if self.bare and not doubtful and "_" not in text:
            plain = text.replace(",", ".").split("\0") if commas else cells
            try:
                values[:] = list(map(float, plain))
            except ValueError:
                if len(plain) == len(cells):
                    values[:] = [_float(cell) if cell else math.nan for cell in plain]
        reasons = {}
        for i in np.flatnonzero(~(np.abs(values) < OVERLOAD)).tolist():
            try:
                if cells[i]:
                    values[i] = self.one(cells[i])
            except ValueError as error:
                values[i] = math.nan
                if not is_blank(cells[i]):
                    reasons[i] = error.with_traceback(None)
        return values, reasons


def markers(values: NDArray[np.floating[Any]], others: ArrayLike = ()) -> NDArray[np.intp]:
    """Where a value stands for no reading. One within a factor of 3 of a real one, here or in `others`, is real."""
    size = np.abs(values)
    large = np.flatnonzero(size >= _LEAST_MARKER)
    if not len(large):
        return large
    table = _MARKERS.astype(values.dtype)
    found: NDArray[np.intp] = large[np.isin(values[large], table) | (size[large] >= _ABSURD)]
    if not len(found):
        return found
    real = np.append(values, np.asarray(others, dtype=values.dtype))
    real = real[~np.isin(real, table) & (np.abs(real) < _ABSURD)]
    for value in np.unique(values[found]).tolist():
        times = real / value
        # With nothing to compare it with, 999 is an ordinary reading.
        if (value == _LEAST_MARKER and not len(real)) or (
            (times > 1 / _NEAR) & (times < _NEAR)
        ).any():
            found = found[values[found] != value]
    return found


def inert(text: str) -> str:
    """Text that a spreadsheet will show and not run."""
    return "'" + text if text.lstrip(" ")[:1] in _FORMULA else text
