"""An inspection as CSV or xlsx. Users' text stays text in both."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, fields
from typing import IO

import numpy as np

from station.errors import InputError
from station.files.cells import inert
from station.inspection.results import Inspection, Summary

Row = Sequence[object]
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384
_BLOCK = 2000
_OF_A_PART = (
    "id",
    "class",
    "rejected_by",
    "reason",
    "retested",
    "count",
    "lot",
    "wafer",
    "x",
    "y",
    "bin",
)


def _part_rows(found: Inspection) -> Iterator[Row]:
    """With each reading to the digits that it has."""
    tests = [
        (t, v.of_parts)
        for t, v in zip(found.tests, found._values, strict=True)
        if v.of_parts is not None
    ]
    yield [
        *_OF_A_PART,
        *(f"{test.name} ({test.unit})" if test.unit else test.name for test, _ in tests),
    ]
    for start in range(0, len(found.parts), _BLOCK):
        parts = found.parts[start : start + _BLOCK]
        readings = np.empty((len(parts), len(tests)))
        for j, (_, values) in enumerate(tests):
            own = values[start : start + _BLOCK]
            readings[:, j] = own.astype(str) if own.dtype == np.float32 else own
        for p, row in zip(parts, readings.tolist(), strict=True):
            own_ = (
                p.id,
                p.class_ or "unscreened",
                p.rejected_by,
                p.reason,
                "yes" if p.retested else "no",
                p.count,
                p.lot,
                p.wafer,
                p.x,
                p.y,
                p.bin,
            )
            yield [*own_, *(None if math.isnan(value) else value for value in row)]


def _lot_rows(found: Inspection) -> Iterator[Row]:
    yield "lot", found.name
    yield from (("file", file) for file in found.files)
    if found.lot:
        yield from (("verdict", found.lot.message), ("plan", found.lot.terms))
    for name in (
        "inspected",
        "passed",
        "rejected",
        "unscreened",
        "retested",
        "yield_",
        "first_pass_yield",
    ):
        yield name.replace("_", " ").strip(), getattr(found, name)
    yield from (("warning", warning) for warning in found.warnings)


def write_csv(found: Inspection, file: IO[str]) -> None:
    csv.writer(file).writerows(
        [inert(c) if isinstance(c, str) else c for c in row] for row in _part_rows(found)
    )


def write_xlsx(found: Inspection, file: IO[bytes]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(found.parts) >= _SHEET_ROWS or len(found.tests) + len(_OF_A_PART) > _SHEET_COLUMNS:
        raise InputError(
            f"A sheet holds {_SHEET_ROWS:,} rows of {_SHEET_COLUMNS:,} columns. Export this lot as CSV."
        )
    book = Workbook(write_only=True)

    def add(title: str, rows: Iterable[Row], has_headings: bool = True) -> None:
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "B2" if has_headings else None
        sheet.column_dimensions["A"].width = 28

        def text(value: str) -> object:
            cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
            cell.data_type = "s"
            return cell

        for row in rows:
            sheet.append([text(cell) if isinstance(cell, str) else cell for cell in row])

    add("Lot", _lot_rows(found), has_headings=False)
    add("Parts", _part_rows(found))
    add("Tests", [[f.name for f in fields(Summary)], *map(astuple, found.tests)])
    book.save(file)
