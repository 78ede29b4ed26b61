"""Give a table's columns the units, limits and conditions that its labelled rows state."""

from __future__ import annotations

import math
import statistics
from collections.abc import Mapping, Sequence, Set
from dataclasses import replace

from station.datalogs.names import Label, squeezed
from station.datalogs.rows import Labelled
from station.datalogs.sections import Column, where
from station.errors import InputError
from station.files.bounds import Bounds, amount, parse_bounds
from station.files.cells import is_blank, split, with_unit
from station.files.headings import Heading, known_unit, ratio, spelled
from station.files.table import Sheet
from station.notes import Notes
from station.units import QUANTITY, tidy, unit_of

_NO_LIMIT = frozenset(["none", "inf", "-inf", "+inf", "∞", "-∞", "x", "/", "nolimit", "no limit"])
_BEYOND = 1e29
_FAR = 1e5
"""Times. No usual reading is that far from its limit."""
_SIDES = (Label.LOW, Label.HIGH, Label.BOUNDS)


def unit_in(cell: str) -> str:
    symbol = cell.strip(" ()[]（）")
    is_none = is_blank(symbol) or symbol.lower() in ("none", "/", "1")
    return "" if is_none and not known_unit(symbol) else spelled(symbol)


def is_tolerance(label: str) -> bool:
    return squeezed(Heading.of(label).name).endswith(("tol", "tolerance"))


def _around(cell: str, side: Label, unit: str, marks: Set[str], nominal: str) -> Bounds | None:
    """None if the cell is a limit of its own, since it is nearer to the nominal value than to 0."""
    middle, text = amount(nominal, unit, marks), tidy(cell).removeprefix("±").removeprefix("+/-")
    number, own = split(text, marks)
    gap = abs(middle) * number / 100 if own == "%" != unit else amount(text, unit, marks)
    if side is Label.BOUNDS:
        return Bounds(float(middle - abs(gap)), float(middle + abs(gap)))
    if abs(gap - middle) < abs(gap):
        return None
    if side is Label.HIGH:
        return Bounds(high=float(middle + gap))
    return Bounds(low=float(middle + (gap if text.startswith("+") else -abs(gap))))


def limit(cell: str, side: Label, unit: str, marks: Set[str], nominal: str = "") -> Bounds:
    """One cell of limits, or of tolerances about a `nominal` value, in `unit`. Raises ValueError with the cause."""
    if is_blank(cell) or cell.strip().lower() in _NO_LIMIT:
        return Bounds()
    if not is_blank(nominal) and (around := _around(cell, side, unit, marks, nominal)):
        return around
    if (found := parse_bounds(cell, unit, marks)) is not None:
        return found
    if side is Label.BOUNDS:
        raise ValueError(
            f'is "{cell[:40]}", which may be a low or a high limit: put ≤ or ≥ before it, or give its nominal value'
        )
    if abs(value := float(amount(cell, unit, marks))) >= _BEYOND:
        return Bounds()
    return Bounds(low=value) if side is Label.LOW else Bounds(high=value)


def both(first: Bounds, second: Bounds) -> Bounds:
    return Bounds(max(first.low, second.low), min(first.high, second.high))


def _cell(row: Labelled, j: int) -> str:
    """With the unit of a label such as `Upper limit (µA)`."""
    return with_unit(row.cells[j], Heading.of(row.text).unit)


def _stated_unit(rows: Sequence[Labelled], j: int) -> tuple[str, float]:
    """The unit of a column's limits, and the larger of them in that unit."""
    found = [("", 0.0)]
    for row in rows:
        text = tidy(_cell(row, j)[:60])
        for match in (m for m in QUANTITY.finditer(text) if m[3]):
            try:
                number, unit = split(match[0], {"."})
            except ValueError:
                continue
            if not (unit == "%" and is_tolerance(row.text)):
                found.append((unit, abs(float(number))))
    return max(
        found, key=lambda pair: (bool(pair[0]), pair[1] * float((unit_of(pair[0]) or ("", 1))[1]))
    )


def _units_of_limits(columns: list[Column], rows: Sequence[Labelled], notes: Notes) -> None:
    """Some testers write a limit as `100nA` and the readings as 1.2E-9, in amps. Others mean nA."""
    stated = {
        j: found
        for j, column in enumerate(columns)
        if not column.unit and (found := _stated_unit(rows, j))[0]
    }
    lead, prefixed = 0.0, []
    for j, (unit, size) in stated.items():
        base, factor = unit_of(unit) or ("", 1)
        sizes = [abs(value) for value in columns[j].usual if value]
        if base and factor != 1 and sizes and size:
            near = math.log(statistics.median(sizes) / size)
            lead += abs(near) - abs(near - math.log(factor))
            prefixed.append(j)
    for j, (unit, _) in stated.items():
        base = (unit_of(unit) or ("",))[0]
        own = base if base and lead > 0 else unit
        columns[j] = replace(columns[j], heading=replace(columns[j].heading, unit=own))
        if j in prefixed:
            notes.about(
                f'"{columns[j].name}" in {own}',
                "Only the limits have units. By their size, the readings are taken to be: {}. A row of units would settle it.",
            )


def check_size(column: Column, unit: str, size: float, place: str) -> None:
    """Before bare numbers are taken to be in the `unit` of a limit of this size: 1.2E-9 is not in nA."""
    base, factor = unit_of(unit) or ("", 1)
    sizes = [abs(value) for value in column.usual if value]
    if base and sizes and size:
        typical = statistics.median(sizes)
        if (
            abs(math.log(typical / size))
            > math.log(_FAR)
            > abs(math.log(typical / size / float(factor)))
        ):
            raise InputError(
                f'{place}: column "{column.name}" has no unit, and its values, near {typical:.2g}, look like {base} rather than {unit}. Put the unit in its heading, as in "{column.name} ({base})".'
            )


def _with_unit(column: Column, unit: str, place: str) -> Column:
    """A unit in the cells themselves is converted, but the heading must agree."""
    if written := Heading.of(column.heading.text).unit:
        try:
            agrees = ratio(written, unit) == 1
        except ValueError:
            agrees = False
        if not agrees:
            raise InputError(
                f'{place} gives "{column.heading.text}" the unit {unit}. Which is right?'
            )
    return replace(
        column, heading=replace(column.heading, unit=unit), has_one_unit=True, bare_share=None
    )


def specified(
    base: Sequence[Column],
    rows: Mapping[Label, Labelled],
    conditions: Sequence[Labelled],
    sheet: Sheet,
    notes: Notes,
) -> list[Column]:
    columns = list(base)
    if units := rows.get(Label.UNIT):
        place = f"{sheet.place}: {where(sheet.name, sheet.word, units.row)}"
        for j, unit in enumerate(map(unit_in, units.cells)):
            if unit and (known_unit(unit) or not columns[j].is_text):
                columns[j] = _with_unit(columns[j], unit, place)
    sides = {side: rows[side] for side in _SIDES if side in rows}
    if sides:
        _units_of_limits(columns, list(sides.values()), notes)
    for j, column in enumerate(columns if sides or conditions or Label.NUMBER in rows else ()):
        limits, problem = Bounds(), ""
        for side, row in sides.items():
            try:
                nominal = (
                    _cell(rows[Label.NOMINAL], j)
                    if Label.NOMINAL in rows and is_tolerance(row.text)
                    else ""
                )
                limits = both(
                    limits, limit(_cell(row, j), side, column.unit, column.marks, nominal)
                )
            except ValueError as error:
                cause = str(error) if str(error).startswith("is ") else f"is wrong: {error}"
                problem = f'{where(sheet.name, sheet.word, row.row)}: the limit of "{column.name}" {cause}'
        if limits == Bounds(0, 0) and any(column.usual):
            notes.about(
                f'"{column.name}"',
                "Limits of 0 and 0 are taken for none: {}. If only 0 may pass, leave the low one blank.",
            )
        columns[j] = replace(
            column,
            # Two zeros are how testers write that a test has no limits.
            limits=Bounds() if limits == Bounds(0, 0) else limits,
            problem=problem if not column.is_text else "",
            number=rows[Label.NUMBER].cells[j] if Label.NUMBER in rows else "",
            conditions=", ".join(
                f"{row.text} {row.cells[j]}" for row in conditions if row.cells[j]
            ),
        )
    return columns
