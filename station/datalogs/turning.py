"""Turn a table with a row for each reading into one with a row for each part."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from station.datalogs import layout
from station.datalogs.columns import SAMPLE, described, verdicts
from station.datalogs.log import Datalog, Records
from station.datalogs.names import Label, Role, label_of
from station.datalogs.parts import Parts, filled_down
from station.datalogs.request import Request
from station.datalogs.sections import (
    MOST_CELLS,
    MOST_COLUMNS,
    Array,
    Block,
    Column,
    Section,
    Whole,
    joined,
)
from station.datalogs.specs import both, limit, unit_in
from station.errors import InputError
from station.files.bounds import Bounds
from station.files.cells import is_blank, with_unit
from station.files.headings import Heading, fold
from station.notes import MINOR

_SPANS = {"h": "hours?|hrs?|часы", "d": "days?", "min": "minutes", "y": "years?", "cycles": "cycles?|operations", "weeks": "weeks?", "months": "months?"}  # fmt: skip
_OF_A_READING = {Role.NAME, Role.NUMBER, Role.VALUE, Role.UNIT, Role.LOW, Role.HIGH}
_SIDES = {Role.LOW: Label.LOW, Role.HIGH: Label.HIGH}


def time_unit(column: Column) -> str:
    """That of its heading, or the one that its name is: `Hours`."""
    words = re.findall(r"[^\W\d_]+", fold(column.heading.text))
    named = (
        unit
        for unit, names in _SPANS.items()
        if any(re.fullmatch(f"{names}|{unit}", w) for w in words)
    )
    return column.unit or next(named, "")


def _codes(cells: Sequence[object]) -> tuple[Whole, list[int]]:
    """A number for each cell, in the order of first appearance, and where each first appears."""
    first: dict[object, int] = {}
    at = np.array([first.setdefault(cell, i) for i, cell in enumerate(cells)], dtype=np.int64)
    places = list(first.values())
    return np.searchsorted(places, at), places


def _varies(groups: Whole, cells: Sequence[object]) -> Whole:
    """For each row, how many different cells its group has."""
    codes = _codes(cells)[0]
    pairs = np.unique(groups * len(codes) + codes) // len(codes)
    return np.bincount(pairs, minlength=groups.max() + 1)[groups]


@dataclass(frozen=True)
class _Axis:
    """What each row is a reading of."""

    tests: list[str]
    qualifiers: list[str]
    times: Array
    time_unit: str
    used: frozenset[int]


def _tests(records: Records, name: int | None) -> list[str]:
    if name is None:
        return [""] * records.size
    spelled = {cell: " ".join(cell.split()) for cell in set(records.text(name))}
    first: dict[str, str] = {}
    tests = [first.setdefault(fold(cell).rstrip("."), spelled[cell]) for cell in records.text(name)]
    number = records.log.with_role(Role.NUMBER)
    if number in (None, name):
        return tests
    numbers = [cell.strip() for cell in records.text(number)]
    counts = Counter(test for test, _ in set(zip(tests, numbers, strict=True)))
    # A number that just counts the rows tells no tests apart.
    is_counter = len(set(numbers)) == len(numbers)
    return [
        f"{t} #{n}" if counts[t] > 1 and not is_counter else t or n
        for t, n in zip(tests, numbers, strict=True)
    ]


def _axis(records: Records, parts: Whole, name: int | None) -> _Axis:
    """A time or a condition belongs to a test if most parts had that test at several."""
    log, tests = records.log, _tests(records, name)
    codes = _codes(tests)[0]
    groups = _codes((parts * len(codes) + codes).tolist())[0]
    qualifiers, times, unit, used = [""] * records.size, np.full(records.size, math.nan), "", set()
    for j, column in enumerate(log.columns):
        if column.role not in (Role.TIME, Role.CONDITION):
            continue
        cells, own = (
            [cell.strip() for cell in records.text(j)],
            time_unit(column) if column.role is Role.TIME else column.unit,
        )
        if not column.is_text:
            values = records.numbers(j).values
            cells = [
                c if math.isnan(v) else f"{v:.10g} {own}".strip()
                for c, v in zip(cells, values.tolist(), strict=True)
            ]
        is_repeated = (np.bincount(codes, _varies(groups, cells) > 1) > np.bincount(codes) / 2)[
            codes
        ]
        if not is_repeated.any():
            continue
        if len(set(cells)) > records.size / 2 and parts.max() > 0:
            if own and column.role is Role.TIME and own != "s":
                raise InputError(
                    f'{log.place}: the parts were read at different times, in "{column.name}". Round those to read points that they share.'
                )
            continue
        used.add(j)
        qualifiers = [
            f"{q}, {c}".removeprefix(", ") if yes and c else q
            for q, c, yes in zip(qualifiers, cells, is_repeated.tolist(), strict=True)
        ]
        if column.role is Role.TIME and not unit:
            times, unit = np.where(is_repeated, values, math.nan), own
    return _Axis(tests, qualifiers, times, unit, frozenset(used))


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
        if column.role is Role.VERDICT:
            merit += self._failing
        elif column.role is Role.BIN:
            merit *= 1 + np.array([cell.strip() != "1" for cell in text])
        best = (merit[self._sources] * len(text) + self._sources).argmax(axis=1)
        rows = self._sources[np.arange(len(best)), best]
        self._add(
            replace(column, constant=None, units_at=None), [text[i] for i in rows.tolist()], rows
        )

    def reading(self, j: int, slot: int, axis: _Axis, at: int) -> None:
        """`at` is a row of that slot in `axis`."""
        log, rows, base = self._log, self._sources[:, slot], self._log.columns[j]
        test, qualifier = axis.tests[at], axis.qualifiers[at]
        heading = Heading.of(test) if test else base.heading
        cells, units = self._taken(j, rows), [""] * len(rows)
        unit = heading.unit or Heading.of(base.heading.text).unit if test else base.unit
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
            series=heading.name * bool(qualifier),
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
        for j, other in enumerate(self._log.columns):
            is_both = label_of(other.name) is Label.BOUNDS
            if not (side := Label.BOUNDS if is_both else _SIDES.get(other.role)):
                continue
            own = Heading.of(other.heading.text).unit
            cells = [
                with_unit(c, own or u) for c, u in zip(self._taken(j, rows), units, strict=True)
            ]
            try:
                read = {cell: limit(cell, side, column.unit, other.marks) for cell in set(cells)}
            except ValueError as error:
                column = replace(column, problem=f'the limit of "{column.name}" {error}')
                continue
            found = [both(one, read[cell]) for one, cell in zip(found, cells, strict=True)]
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
    if not (is_long or (request.retests and {Role.TIME, Role.CONDITION} & {*roles})):
        return None
    known = Parts(log, replace(request, retests=True), repeats=True)
    if known.numbers is None and not is_long:
        return None
    records = log.whole()
    if records.size * len(roles) > MOST_CELLS:
        raise InputError(
            f"{log.place}: a table that has to be turned may have at most {MOST_CELLS:,} cells."
        )
    if not records.size:
        return None
    has_ids = bool(known.columns) or Role.X in roles
    parts = known.numbers if known.numbers is not None else np.arange(records.size)
    parts = parts if has_ids else _runs(_tests(records, name))
    axis = _axis(records, parts, name if is_long else None)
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
    slots, firsts = _codes([(axis.tests[i], axis.qualifiers[i]) for i in rows.tolist()])
    numbers = _codes(parts[rows].tolist())[0]
    owners, sources = _sources(numbers, slots, log.place)
    table, by_time = (
        _Turned(records, rows, sources),
        np.argsort(axis.times[rows[firsts]], kind="stable"),
    )
    for j, column in enumerate(log.columns):
        is_test = column.role is Role.TEST and label_of(column.name) is not Label.BOUNDS
        varies = is_test and (_varies(parts, records.text(j)) > 1).mean() > 0.5
        if j == value if is_long else varies and not column.is_text:
            for slot in by_time.tolist():
                table.reading(j, slot, axis, int(rows[firsts[slot]]))
        elif is_long and (
            j == name or column.role in _OF_A_READING or (column.role is Role.TEST and not is_test)
        ):
            continue
        elif varies and is_long and len(firsts) > 1:
            log.notes.about(
                f'"{column.name}"',
                "Left out, since it differs between a part's rows: {}.",
                rank=MINOR,
            )
        elif j not in axis.used:
            is_filled = j in known.columns or column.role in (Role.LOT, Role.WAFER, Role.HOLDER)
            table.carry(j, filled_down(records.text(j)) if is_filled else None)
    section = Section(log.place, "", table.columns, [table.block], is_cut=log.is_cut)
    new = Datalog([section], log.notes)
    ids = known.ids(records) if has_ids else [str(part + 1) for part in parts.tolist()]
    own = rows[np.unique(numbers, return_index=True)[1]][owners]
    return new, Parts.given(new, request, owners, [ids[i] for i in own.tolist()], known.by)
