"""Turn a table with a row for each reading into one with a row for each part."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from station.datalogs import layout
from station.datalogs.axes import Axis, axis_of, candidates, codes, tests_of, variety
from station.datalogs.columns import SAMPLE, described, verdicts
from station.datalogs.log import Datalog, Records
from station.datalogs.names import Label, Role, label_of
from station.datalogs.parts import Parts, filled_down
from station.datalogs.request import Request
from station.datalogs.sections import (
    MOST_CELLS,
    MOST_COLUMNS,
    Block,
    Column,
    Section,
    Whole,
    joined,
)
from station.datalogs.specs import both, is_tolerance, limit, unit_in
from station.errors import InputError
from station.files.bounds import Bounds
from station.files.cells import is_blank, with_unit
from station.files.headings import Heading, fold
from station.notes import MINOR

_OF_A_READING = {Role.NAME, Role.NUMBER, Role.VALUE, Role.UNIT, Role.LOW, Role.HIGH}
_OF_LIMITS = (Label.BOUNDS, Label.NOMINAL)
_SIDES = {Role.LOW: Label.LOW, Role.HIGH: Label.HIGH}


def _sources(parts: Whole, slots: Whole, place: str) -> tuple[Whole, Whole]:
    """For each new record its part, and for each slot the row that fills it, or -1.

    A retest may repeat only some tests, so a part's record k has the k-th reading of each, or else the last.
    """
    count = int(slots.max()) + 1
    pairs = parts * count + slots
    order = np.argsort(pairs, kind="stable")
    turn = np.empty(len(pairs), dtype=np.int64)
    turn[order] = np.arange(len(pairs)) - np.searchsorted(pairs[order], pairs[order])
    tests = np.zeros(int(parts.max()) + 1, dtype=np.int64)
    np.maximum.at(tests, parts, turn + 1)
    if count > MOST_COLUMNS or tests.sum() * count > MOST_CELLS:
        raise InputError(
            f"{place}: turned, it has {tests.sum():,} rows of {count:,} tests. The limits are {MOST_COLUMNS:,} tests and {MOST_CELLS:,} cells."
        )
    first, owners = np.cumsum(tests) - tests, np.repeat(np.arange(len(tests)), tests)
    sources = np.full((len(owners), count), -1, dtype=np.int64)
    sources[first[parts] + turn, slots] = np.arange(len(pairs))
    for k in range(1, int(tests.max())):
        later = first[tests > k] + k
        sources[later] = np.where(sources[later] < 0, sources[later - 1], sources[later])
    return owners, sources


def _runs(tests: Sequence[str]) -> Whole:
    """With no ids, the next part begins where a test comes again."""
    found, seen, part = [], set[str](), 0
    for test in tests:
        if test in seen:
            seen, part = set(), part + 1
        seen.add(test)
        found.append(part)
    return np.array(found, dtype=np.int64)


class _Turned:
    def __init__(self, records: Records, rows: Whole, sources: Whole):
        self._records, self._log, self._cells = records, records.log, dict[int, list[str]]()
        self._sources = np.where(sources < 0, -1, rows[sources])
        self._rows = np.array([records.row(i) for i in range(records.size)], dtype=np.int64)
        self.columns: list[Column] = []
        self.cells: list[str] = []
        self.block = Block(self._rows[self._sources.max(axis=1)], self.cells)
        self._failing = np.zeros(records.size + 1, dtype=bool)
        for j, column in enumerate(self._log.columns):
            if column.role is Role.VERDICT:
                self._failing[:-1] |= [
                    one is False for one in verdicts(records.text(j), column.heading)
                ]
        failing = self._failing[self._sources]
        # A verdict that is the same in all of a part's rows is the part's, and blames no test.
        self._is_by_test = bool(
            (failing.any(axis=1) & (~failing & (sources >= 0)).any(axis=1)).any()
        )
        doubts = {i: f"has a row that {why.split(' ', 2)[2]}" for i, why in records.doubts.items()}
        for record, slot in np.argwhere(np.isin(self._sources, list(doubts))).tolist():
            self.block.doubts[record] = doubts[self._sources[record, slot]]

    def _taken(self, column: int | None, rows: Whole) -> list[str]:
        key = -1 if column is None else column
        if key not in self._cells:
            self._cells[key] = [*self._records.text(column, with_units=True), ""]
        cells = self._cells[key]
        return [cells[i] for i in rows.tolist()]

    def _add(self, column: Column, cells: Sequence[str], rows: Whole) -> int:
        self.block.origins[len(self.columns)] = np.where(
            rows < 0, self.block.rows, self._rows[rows]
        )
        self.columns.append(column)
        self.cells.append(joined(cells))
        return len(self.columns) - 1

    def carry(self, j: int, cells: Sequence[str] | None = None) -> None:
        """A column that speaks of the whole part: its last filled cell, and a failure before a pass."""
        column = self._log.columns[j]
        text = [*(cells or self._records.text(j, with_units=True)), ""]
        merit = np.array([not is_blank(cell) for cell in text], dtype=np.int64)
        if column.is_text or column.role in (Role.VERDICT, Role.FATE):
            merit += [said is False for said in verdicts(text, column.heading)]
        if column.role is Role.BIN:
            merit *= 1 + np.array([cell.strip() != "1" for cell in text])
        best = (merit[self._sources] * len(text) + self._sources).argmax(axis=1)
        rows = self._sources[np.arange(len(best)), best]
        if column.role is Role.VERDICT:
            # The tests that passed say nothing for those that a part lacks.
            rows = np.where((self._sources < 0).any(axis=1) & ~self._failing[rows], -1, rows)
        self._add(
            replace(column, constant=None, units_at=None), [text[i] for i in rows.tolist()], rows
        )

    def reading(self, j: int, slot: int, axis: Axis, at: int) -> None:
        """`at` is a row of that slot in `axis`."""
        log, rows, base = self._log, self._sources[:, slot], self._log.columns[j]
        test, qualifier = axis.tests[at], axis.qualifiers[at]
        heading = Heading.of(test) if test else base.heading
        cells, units = self._taken(j, rows), [""] * len(rows)
        unit = heading.unit or Heading.of(base.heading.text).unit if test else base.unit
        if not (test or any(cells)):
            return
        if (beside := log.with_role(Role.UNIT) if test else base.units_at) is not None:
            units = list(map(unit_in, self._taken(beside, rows)))
            unit = Counter(filter(None, units)).most_common(1)[0][0] if any(units) else unit
            cells = [c if u == unit else with_unit(c, u) for c, u in zip(cells, units, strict=True)]
        name = f"{heading.name} at {qualifier}" if qualifier else heading.name
        own = Heading(
            name if qualifier else heading.text,
            name,
            unit,
            fold(name) if qualifier else heading.stem,
        )
        column = replace(
            described(own, [cell for cell in cells if cell][:SAMPLE], base.marks),
            limits=base.limits,
            problem=base.problem,
            number=max(self._taken(log.with_role(Role.NUMBER), rows)).strip()
            if test
            else base.number,
            series=heading.name if qualifier else "",
            time=float(axis.times[at]),
            time_unit=axis.time_unit,
        )
        new = self._add(column, cells, rows)
        if test:
            self._limits(new, rows, units)
        if test and self._is_by_test:
            self.block.failed[new] = self._failing[rows]

    def _limits(self, new: int, rows: Whole, units: Sequence[str]) -> None:
        column, found = self.columns[new], [Bounds()] * len(rows)
        at = next(
            (j for j, c in enumerate(self._log.columns) if label_of(c.name) is Label.NOMINAL), None
        )
        nominals = list(map(with_unit, self._taken(at, rows), units))
        for j, other in enumerate(self._log.columns):
            is_both = label_of(other.name) is Label.BOUNDS
            if not (side := Label.BOUNDS if is_both else _SIDES.get(other.role)):
                continue
            own = Heading.of(other.heading.text).unit
            cells = [
                with_unit(c, own or u) for c, u in zip(self._taken(j, rows), units, strict=True)
            ]
            try:
                pairs = list(zip(cells, nominals, strict=True))
                read = {
                    (cell, nominal): limit(
                        cell,
                        side,
                        column.unit,
                        other.marks,
                        nominal if is_tolerance(other.name) else "",
                    )
                    for cell, nominal in set(pairs)
                }
            except ValueError as error:
                column = replace(column, problem=f'the limit of "{column.name}" {error}')
                continue
            found = [both(one, read[pair]) for one, pair in zip(found, pairs, strict=True)]
        stated = [one for one in found if one and one != Bounds(0, 0)]
        self.columns[new] = replace(column, limits=stated[0] if stated else Bounds())
        if len(set(stated)) > 1:
            ends = np.array([[b.low, b.high] for b in (one or stated[0] for one in found)])
            self.block.limits[new] = ends[:, 0], ends[:, 1]


def turned(log: Datalog, request: Request) -> tuple[Datalog, Parts] | None:
    """None if the table has a row for each part already."""
    roles = [column.role for column in log.columns]
    headings = [column.heading for column in log.columns]
    name, value = layout.name_column(headings), layout.value_column(headings)
    is_long = name is not None and value is not None and any(s.lists_tests for s in log.sections)
    wanted = {j for one in request.wanted for j in log.find(one)}
    columns = [j for j in candidates(log, wanted) if not (is_long and j in (name, value))]
    if not (
        is_long or (request.retests is None and columns and log.sections[0].word != "part record")
    ):
        return None
    known = Parts(log, replace(request, retests=None), repeats=True)
    if not (is_long or known.are_mostly_repeated):
        return None
    if known.names_types and not is_long:
        # Only read points show that so many rows are one part's.
        columns = [j for j in columns if roles[j] is Role.TIME]
    records = log.whole()
    if records.size * len(roles) > MOST_CELLS:
        raise InputError(
            f"{log.place}: a table that has to be turned may have at most {MOST_CELLS:,} cells."
        )
    if not records.size:
        return None
    has_ids = bool(known.columns) or Role.X in roles
    parts = known.numbers if known.numbers is not None else np.arange(records.size)
    parts = parts if has_ids else _runs(tests_of(records, name))
    axis = axis_of(records, parts, name if is_long else None, columns)
    if not (is_long or axis.used):
        return None
    rows = np.flatnonzero([bool(test) or not is_long for test in axis.tests])
    for i in sorted({*range(records.size)} - {*rows.tolist()}):
        log.notes.about(
            records.place(i),
            "Left out, since it names no test: {}.",
            "Left out, since they name no test: {}.",
        )
    rows = rows if known.order is None else known.order[np.isin(known.order, rows)]
    if not len(rows):
        raise InputError(f"{log.place}: no row names a test.")
    slots, firsts = codes([(axis.tests[i], axis.qualifiers[i]) for i in rows.tolist()])
    numbers = codes(parts[rows].tolist())[0]
    owners, sources = _sources(numbers, slots, log.place)
    table, by_time = (
        _Turned(records, rows, sources),
        np.argsort(axis.times[rows[firsts]], kind="stable"),
    )
    for j, column in enumerate(log.columns):
        is_test = column.role is Role.TEST and label_of(column.name) not in _OF_LIMITS
        cells = records.text(j) if is_test else []
        # An outcome may stand in only one of its part's rows.
        varies = is_test and variety(parts, cells).max() > 1 + (
            j in wanted and "" in cells and (variety(parts, cells) <= 2).all()
        )
        if j in axis.used:
            continue
        if j == value if is_long else varies and not column.is_text:
            for slot in by_time.tolist():
                table.reading(j, slot, axis, int(rows[firsts[slot]]))
        elif is_long and (
            j == name or column.role in _OF_A_READING or (column.role is Role.TEST and not is_test)
        ):
            continue
        elif varies and is_long and len(firsts) > 1 and not column.is_text:
            log.notes.about(
                f'"{column.name}"',
                "Left out, since it differs between a part's rows: {}.",
                rank=MINOR,
            )
        else:
            is_filled = j in known.columns or column.role in (Role.LOT, Role.WAFER, Role.HOLDER)
            table.carry(j, filled_down(records.text(j)) if is_filled else None)
    section = Section(log.place, "", table.columns, [table.block], is_cut=log.is_cut)
    new = Datalog([section], log.notes)
    ids = known.ids(records) if has_ids else [str(part + 1) for part in parts.tolist()]
    own = rows[np.unique(numbers, return_index=True)[1]][owners]
    return new, Parts.given(new, request, owners, [ids[i] for i in own.tolist()], known.by)
