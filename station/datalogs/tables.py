"""A sheet as sections: its sorted rows, with the units and limits that hold for each stretch of parts."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from station.datalogs import layout
from station.datalogs.columns import SAMPLE, described, with_roles
from station.datalogs.names import RETEST, Label, Role, label_of
from station.datalogs.request import Request
from station.datalogs.rows import Labelled, Sorter, Stretch, Table
from station.datalogs.sections import MOST_COLUMNS, Column, Section, Spool, Spooled, where
from station.datalogs.specs import specified
from station.errors import InputError
from station.files.cells import Numbers, decimal_marks, is_blank, split, with_unit
from station.files.headings import Heading, matches
from station.files.table import Sheet
from station.notes import DECISIVE, Notes
from station.words import with_pieces

_COMPARED = 8
"""Columns in which `Min` and `Max` are held against the readings."""
_UNITS = re.compile(r"(units?|uom|einheit|单位|単位)$")
_FACTS = {Label.LOT: Role.LOT, Label.WAFER: Role.WAFER}


def _transposed(sheet: Sheet, at: int, of_limits: bool, notes: Notes) -> Sheet:
    """A row for each test and a column for each part, turned the usual way."""
    header = sheet.head[at]
    name = layout.name_column(list(map(Heading.of, header))) or 0
    rows = itertools.chain(sheet.head[at + 1 :], sheet.rest)
    named = (row for row in rows if len(row) > name and not is_blank(row[name]) and row != header)
    tests = list(itertools.islice(named, MOST_COLUMNS))
    for row in (row for row in tests if "".join(row[len(header) :]).strip()):
        raise InputError(
            f'{sheet.place}: the row of "{row[name]}" has more cells than there are headings.'
        )
    turned = [list(cells) for cells in itertools.zip_longest(header, *tests, fillvalue="")]
    turned[name][0] = "serial"
    for j, cells in enumerate(turned):
        if j == name or label_of(cells[0]):
            continue
        if layout.are_units(cells[1:]):
            cells[0] = "Unit"
        elif j < name and all(map(str.isdigit, cells[1:])):
            cells[0] = "Test number"
        elif of_limits or not layout.has_number(cells[1:]):
            if layout.has_number(cells[1:]):
                notes.about(
                    f'"{cells[0]}"', f"{sheet.place}: not taken for limits: {{}}.", rank=DECISIVE
                )
            cells.clear()
    turned.insert(0, turned.pop(name))
    return Sheet(sheet.place, sheet.name, turned, iter(()), sheet.delimiter, "column")


def _sample(table: Table, spool: Spool) -> list[list[str]]:
    """The first cells of each column, in the rows that are surely parts."""
    cells: list[list[str]] = [[] for _ in table.header]
    for block in Spooled(spool, [at for stretch in table.stretches for at in stretch.blocks]):
        for j, own in enumerate(cells):
            text = block.text(j)[:SAMPLE]
            own += (
                [c for i, c in enumerate(text) if i not in block.doubts] if block.doubts else text
            )
        if len(cells[0]) >= SAMPLE:
            break
    return cells


def _described(table: Table, cells: Sequence[Sequence[str]], lists_tests: bool) -> list[Column]:
    some = [cell for own in cells for cell in own[:30]]
    some += [cell for row in table.labelled for cell in row.cells]
    marks = decimal_marks(some) or (
        {","} if table.sheet.delimiter == ";" and any("," in c for c in some) else set()
    )
    columns = [
        described(Heading.of(h), own, marks) for h, own in zip(table.header, cells, strict=True)
    ]
    for j, column in enumerate(columns[1:] if not lists_tests else ()):
        if (
            column.is_text
            and _UNITS.search(column.heading.stem)
            and not columns[j].is_text
            and layout.are_units(cells[j + 1])
        ):
            own = list(map(with_unit, cells[j], cells[j + 1]))
            columns[j] = replace(described(columns[j].heading, own, marks), units_at=j + 1)
    return columns


def _are_extremes(
    rows: Sequence[Labelled], table: Table, columns: Sequence[Column], spool: Spool
) -> bool:
    """Whether rows of `Min` and `Max` are the readings' own, to the digits that they show."""
    agree = []
    for row in rows:
        above = row.stretch == 0
        for j in [j for j, cell in enumerate(row.cells) if cell and columns[j].usual][:_COMPARED]:
            numbers = Numbers(columns[j].unit, columns[j].marks)
            near = table.stretches[:1] if above else table.stretches[row.stretch - 1 : row.stretch]
            for stretches in (table.stretches, near):
                blocks = Spooled(spool, [at for stretch in stretches for at in stretch.blocks])
                values = np.concatenate([numbers.many(block.text(j))[0] for block in blocks])
                extreme = (np.fmin if row.label is Label.MIN else np.fmax).reduce(values)
                with contextlib.suppress(ValueError):
                    digits = min(int(split(row.cells[j], numbers.marks)[0].as_tuple().exponent), 0)
                    gap = abs(numbers.one(row.cells[j]) - extreme)
                    if gap <= min(0.5 * 10.0**digits, 0.005 * abs(extreme)):
                        agree.append(True)
                        break
            else:
                agree.append(False)
    return sum(agree) > len(agree) / 2


def _settled(table: Table, columns: Sequence[Column], spool: Spool, notes: Notes) -> list[Labelled]:
    """`Min` and `Max` are limits in some files and statistics in others."""
    labels = {row.label for row in table.labelled}
    doubtful = [row for row in table.labelled if row.label in (Label.MIN, Label.MAX)]
    if not doubtful or labels & {Label.LOW, Label.HIGH, Label.BOUNDS}:
        return table.labelled
    firsts = list({row.label: row for row in reversed(doubtful)}.values())[::-1]
    are_statistics = any(s.blocks for s in table.stretches) and (
        _are_extremes(firsts, table, columns, spool)
        or (Label.AVERAGE in labels and doubtful[0].stretch > 0)
    )
    for row in sorted(firsts, key=lambda row: row.row) if table.stretches[0].blocks else ():
        notes.about(
            f'{where(table.sheet.name, table.sheet.word, row.row)} ("{row.text}")',
            f"Taken for {'statistics, not limits' if are_statistics else 'limits, not statistics'}: {{}}.",
        )
    sides = {} if are_statistics else {Label.MIN: Label.LOW, Label.MAX: Label.HIGH}
    return [replace(row, label=sides.get(row.label, row.label)) for row in table.labelled]


def _holding(rows: Sequence[Labelled], stretch: int, stretches: int) -> Labelled:
    """Of rows with one label: that above a stretch, or that below it if they all follow their parts."""
    if rows[0].stretch > 0 and rows[-1].stretch == stretches:
        return next(row for row in rows if row.stretch > stretch)
    above = [row for row in rows if row.stretch <= stretch]
    return above[-1] if above else rows[0]


def _sections(
    table: Table, lists_tests: bool, request: Request, spool: Spool, notes: Notes
) -> Iterator[Section]:
    sheet, cells = table.sheet, _sample(table, spool)
    table.stretches = table.stretches or [Stretch()]
    base, by_label = _described(table, cells, lists_tests), dict[Label, list[Labelled]]()
    for row in _settled(table, base, spool, notes):
        by_label.setdefault(row.label, []).append(row)
    conditions = list({row.text: row for row in by_label.get(Label.CONDITION, ())}.values())
    headings = [column.heading for column in base]
    measured = {j for name in request.measured for j in matches(name, headings)}
    spoken_for = [*request.others, *with_pieces(request.ignored)]
    no_counts = {j for name in spoken_for for j in matches(name, headings)}
    columns: list[Column] = []
    last: object = None
    for k, stretch in enumerate(table.stretches):
        rows = {label: _holding(own, k, len(table.stretches)) for label, own in by_label.items()}
        facts = {role: rows.pop(label).cells[0] for label, role in _FACTS.items() if label in rows}
        constants = [
            Column(Heading.of(r.name.lower()), r, True, constant=text) for r, text in facts.items()
        ]
        if (stated := ([row.cells for row in rows.values()], [*facts])) != last:
            columns = [*specified(base, rows, conditions, sheet, notes), *constants]
            filled = [[column.constant or ""] * len(cells[0]) for column in constants]
            columns = with_roles(columns, [*cells, *filled], measured, no_counts, lists_tests)[
                : len(base)
            ]
            last = stated
        constants = [c for c in constants if all(c.role is not own.role for own in columns)]
        if sheet.name:
            constants.append(Column(Heading.of("sheet"), Role.OTHER, True, constant=sheet.name))
        yield Section(
            sheet.place,
            sheet.name,
            [*columns, *constants],
            Spooled(spool, stretch.blocks),
            sheet.word,
            stretch.starts_over,
            bool(RETEST.search(sheet.name)),
            lists_tests=lists_tests,
        )


def read_sheet(
    sheet: Sheet, found: layout.Layout, request: Request, spool: Spool, notes: Notes
) -> list[Section]:
    if found.lists_tests and not found.has_readings:
        sheet, found = _transposed(sheet, found.at, request.of_limits, notes), layout.Layout(0)
    tables = Sorter(sheet, found, request.id, spool, notes).tables
    tables = [table for table in tables if table.stretches] or tables[:1]
    return [
        s for table in tables for s in _sections(table, found.lists_tests, request, spool, notes)
    ]
