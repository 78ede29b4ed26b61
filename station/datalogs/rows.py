"""Sort a sheet's rows into headings, parts, and the rows that say something of the columns."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from station.datalogs import layout
from station.datalogs.names import ALSO_WORDS, FAILS, HINTS, Label, label_of, squeezed, trust_as_id
from station.datalogs.sections import MOST_COLUMNS, Block, Spool, joined, where
from station.errors import InputError
from station.files.headings import Heading, fold
from station.files.table import Row, Sheet
from station.notes import MINOR, Notes

_BATCH_CELLS = 12_000
"""Few enough that the rows are gone before the garbage collector comes to count them."""
_LEAST_BATCH = 500
"""Rows. In a wide table, fewer would leave the time to the columns' overhead."""
_MOST_LABELLED = 10_000
_NO_DIGIT = re.compile(r"\0[^\d\0]*\0")
_ODD = re.compile(r"(?<![a-z])(bias|cond|lim|limit|spec|sigma|golden)(?![a-z])", re.IGNORECASE)
_OVERLONG = "has more cells than there are headings, so its values may have shifted"
_SUMMARY = re.compile("bin|count|qty|quantity|percent|yield|total|summary|^$")
_FACT = re.compile(r"([^:=]+)[:=] ?(.+)")
_ONCE = {Label.UNIT, Label.NOMINAL, Label.LOW, Label.HIGH, Label.BOUNDS, Label.MIN, Label.MAX, Label.LOT, Label.WAFER}  # fmt: skip
"""The labels that may change in mid-table, so that the parts on either side are kept apart."""


@dataclass(frozen=True)
class Labelled:
    label: Label
    text: str
    cells: Row
    """With the label's own cell blank. A lot or a wafer has only its name."""
    row: int
    stretch: int
    """How many stretches of parts stand above it."""


@dataclass
class Stretch:
    """Parts with no change of headings, units or limits between them."""

    blocks: list[int] = field(default_factory=list)
    starts_over: bool = False


@dataclass
class Table:
    """All that stands under one row of headings."""

    sheet: Sheet
    header: Row
    labelled: list[Labelled] = field(default_factory=list)
    stretches: list[Stretch] = field(default_factory=list)


def _fact(row: Row) -> tuple[Label, str] | None:
    """`Lot: 7` or `Wafer number,2`."""
    cells = [cell.strip() for cell in row if cell.strip()]
    if cells and (match := _FACT.fullmatch(cells[0])):
        cells[:1] = match.groups()
    if len(cells) > 1 and (label := label_of(cells[0])) in (Label.LOT, Label.WAFER):
        return label, cells[1]
    return None


def _heads_a_summary(row: Row) -> bool:
    """`Bin,Count,Percent`, whose rows would look like parts 1 and 2."""
    names = [squeezed(cell) for cell in row if cell.strip()]
    return (
        len(names) > 1
        and not layout.has_number(row)
        and 2 * sum(bool(_SUMMARY.search(name)) for name in names) > len(names)
    )


class _Ids:
    """What the cells that name the parts look like, so that one unlike them stands out."""

    def __init__(self, cells: Sequence[str], is_id: bool):
        cells = [cell.strip() for cell in cells if not label_of(cell)]
        filled = [cell for cell in cells if cell]
        half = max(len(filled), 1) / 2
        self.is_id = is_id
        self._are_filled = is_id and len(filled) >= len(cells) / 2
        self._have_digits = sum(any(map(str.isdigit, cell)) for cell in filled) >= half
        self._are_numbers = sum(map(str.isdigit, filled)) >= max(0.8 * len(filled), 1)
        self._length = Counter(map(len, filled)).most_common(1)[0][0] if filled else 0
        self.are_words = not (is_id or self._have_digits)

    def is_odd(self, cell: str) -> bool:
        if not (cell := cell.strip()):
            return self._are_filled
        if not self.is_id:
            return (
                self._have_digits
                and len(squeezed(cell)) > 4
                and cell[0].isalpha()
                and not any(map(str.isdigit, cell))
            )
        if (self._are_numbers and cell[0].isalpha()) or _ODD.search(cell):
            return True
        # A random serial number may have no digit by chance.
        is_serial = len(cell) == self._length > 4 and cell.isalpha() and cell.isupper()
        return self._have_digits and not (is_serial or any(map(str.isdigit, cell)))

    def are_plain(self, cells: Sequence[str]) -> bool:
        """A quick look at many: whether none can be a label or odd."""
        text = "\0" + "\0".join(cells).lower() + "\0"
        if self._are_numbers and self.is_id:
            return text.replace("\0", "").isdigit() and "\0\0" not in text
        return not (_NO_DIGIT.search(text) or any(hint in text for hint in HINTS))


class Sorter:
    def __init__(
        self, sheet: Sheet, found: layout.Layout, id_name: str, spool: Spool, notes: Notes
    ):
        self._sheet, self._id_name, self._spool, self._notes = sheet, id_name, spool, notes
        self._lists_tests = found.lists_tests
        self.tables: list[Table] = []
        self._held: list[Row] = []
        self._numbers: list[int] = []
        self._doubts: dict[int, str] = {}
        self._is_open = self._was_headed = self._in_summary = False
        header, first, last = (
            (sheet.head[found.at], found.at, found.at)
            if found.lists_tests
            else layout.headings_of(sheet.head, found.at)
        )
        self._begin(header, sheet.head[last + 1 :])
        for number, row in enumerate(sheet.head[:last], 1):
            label = layout.label_in(row)
            if fact := _fact(row):
                self._keep(fact[0], "", [fact[1]], number)
            elif label and number != first + 1 and len(row) >= max(len(header) / 2, 2):
                self._title(label, row, number)
        self._sort(itertools.chain(sheet.head[last + 1 :], sheet.rest), last + 2)

    def _begin(self, header: Row, below: Sequence[Row]) -> None:
        header = header[
            : max((j for j, cell in enumerate(header) if cell.strip()), default=0) + 1
        ] or [""]
        if len(header) > MOST_COLUMNS:
            raise InputError(
                f"{self._sheet.place}: more than the limit of {MOST_COLUMNS:,} columns."
            )
        self._table, self._width = Table(self._sheet, header), len(header)
        if self.tables:
            # A title row stands above the headings that it speaks of.
            old = self.tables[-1]
            facts = [one for one in old.labelled if one.label in (Label.LOT, Label.WAFER)]
            self._table.labelled = [
                Labelled(one.label, one.text, one.cells, one.row, 0)
                for one in {one.label: one for one in facts}.values()
            ]
            old.labelled = [
                o for o in old.labelled if o not in facts or o.stretch < len(old.stretches)
            ]
        self.tables.append(self._table)
        self._names = [fold(cell) for cell in header]
        self._known = {Heading.of(cell).stem for cell in header} - {""}
        ranks = [
            -1 if name == fold(self._id_name) != "" else trust_as_id(Heading.of(cell))
            for name, cell in zip(self._names[:60], header, strict=False)
        ]
        ids = [(rank, j) for j, rank in enumerate(ranks) if rank is not None]
        self._id = min(ids)[1] if ids else 0
        if ids and self._names.count(self._names[self._id]) > 1:
            raise InputError(
                f'{self._sheet.place}: several columns are called "{header[self._id]}". If those are tables side by side, put one below the other.'
            )
        cells = [r[self._id] for r in below if len(r) > self._id and layout.has_number(r[:60])]
        self._ids = _Ids(cells, bool(ids) or not header[0].strip())
        self._firsts = _Ids([r[0] for r in below if r], False) if self._id else self._ids
        self._first_id: str | None = None
        self._is_open, self._is_under_headings = False, True

    def _keep(self, label: Label, text: str, cells: Row, number: int) -> None:
        if label in _ONCE:
            self._flush()
            self._is_open = False
        labelled = self._table.labelled
        labelled.append(Labelled(label, text, cells, number, len(self._table.stretches)))
        if len(labelled) > _MOST_LABELLED:
            raise InputError(
                f"{self._sheet.place}: more than the limit of {_MOST_LABELLED:,} rows of limits, units and statistics."
            )

    def _title(self, label: Label, row: Row, number: int) -> None:
        """Above the headings, `Limit,5` or `Temperature,25` may as well speak of the whole lot."""
        filled = [j for j, cell in enumerate(row) if cell.strip()]
        is_of_columns = (
            label in (Label.UNIT, Label.LOW, Label.HIGH) or len(filled) > 2 or filled[-1] > 1
        )
        if is_of_columns and filled[-1] < self._width:
            self._labelled(label, row, filled[0], number)

    def _labelled(self, label: Label, row: Row, at: int, number: int) -> None:
        text = row[at].strip()
        cells = ["" if cell.strip() == text else cell.strip() for cell in row[: self._width]]
        self._keep(label, text, cells + [""] * (self._width - len(cells)), number)
        self._left_out(text, number)

    def _label_at(self, row: Row) -> int | None:
        name = row[self._id]
        if label_of(name) and not (self._ids.are_words and squeezed(name) in ALSO_WORDS):
            return self._id
        at = layout.first_filled(row)
        if at != self._id and not name.strip() and label_of(row[at]):
            return at
        # A label in the first column may have a limit or a mean in that of a numeric id.
        is_label = self._id and label_of(row[0]) and not self._firsts.are_words
        return 0 if is_label else None

    def _is_header(self, row: Row) -> bool:
        if layout.has_number(row[:3]) and row[: self._width] != self._table.header:
            return False
        names = {Heading.of(cell).stem for cell in row} - {""}
        return len(names & self._known) > max(len(names) / 2, len(self._known) > 1)

    def _one(self, row: Row, number: int, batch: Sequence[Row]) -> None:
        # A line of dashes is no part. With no ids, a lone one may be a part with no reading.
        text = "".join(row)
        dashes = "-=_*" if self._ids.is_id or len(text) > 9 else ""
        if not text.strip(" \t\0" + dashes):
            return
        is_first, self._is_under_headings = self._is_under_headings, False
        is_overlong = bool("".join(row[self._width :]).strip())
        whole, row = row, row[: self._width] + [""] * (self._width - len(row))
        is_plain = not is_first and self._are_plain([row[0]], [row[self._id]])
        if self._in_summary and not self._is_header(whole):
            self._left_out(whole[layout.first_filled(whole)].strip(), number)
        elif is_plain and self._table.header[self._id] not in row:
            self._part(row, number, _OVERLONG if is_overlong else "")
        elif self._is_header(whole):
            self._flush()
            self._was_headed, self._is_under_headings, self._in_summary = True, True, False
            if is_overlong or [fold(cell) for cell in row] != self._names:
                self._begin(whole, batch)
        elif (fact := _fact(whole)) and sum(map(bool, whole)) <= 2:
            self._keep(fact[0], "", [fact[1]], number)
        elif self._table.stretches and _heads_a_summary(whole):
            self._in_summary = True
            self._notes.about(
                where(self._sheet.name, self._sheet.word, number),
                "All from {} to the next headings is taken for a summary, and left out.",
            )
        elif self._lists_tests:
            self._part(row, number, _OVERLONG if is_overlong else "")
        elif (at := self._label_at(row)) is not None:
            self._labelled(label_of(row[at]) or Label.SUMMARY, row, at, number)
        elif is_first and layout.are_units(
            [c for j, c in enumerate(row) if j != self._id or not self._ids.is_id]
        ):
            self._keep(Label.UNIT, "", [cell.strip() for cell in row], number)
        else:
            self._unlabelled(row, number, _OVERLONG if is_overlong else "")

    def _unlabelled(self, row: Row, number: int, doubt: str) -> None:
        name = row[self._id].strip()
        first = row[layout.first_filled(row)].strip()
        is_odd, is_prose = self._ids.is_odd(name), first.startswith("# ") or first.count(" ") > 1
        others = [*row[: self._id], *row[self._id + 1 :]]
        has_reading = layout.has_number(others) or not FAILS.isdisjoint(map(squeezed, others))
        if not has_reading and (is_prose or (is_odd and name and self._ids.is_id)):
            self._left_out(first, number)
            return
        why = f'"{name[:30]}" is unlike the other ids' if name else "it has no id"
        self._part(row, number, doubt or (f"may not be a part: {why}" if is_odd else ""))

    def _left_out(self, text: str, number: int) -> None:
        name = f'{where(self._sheet.name, self._sheet.word, number)} ("{text[:30]}")'
        self._notes.about(name, "Not taken for a part: {}.", "Not taken for parts: {}.", MINOR)

    def _part(self, row: Row, number: int, doubt: str) -> None:
        self._open(row[self._id].strip())
        if doubt:
            self._doubts[len(self._held)] = doubt
        self._held.append(row)
        self._numbers.append(number)

    def _are_plain(self, firsts: Sequence[str], ids: Sequence[str]) -> bool:
        return self._ids.are_plain(ids) and (
            self._firsts is self._ids or self._firsts.are_words or self._firsts.are_plain(firsts)
        )

    def _open(self, name: str) -> None:
        starts_over = self._was_headed and self._first_id in (None, name)
        if starts_over or not self._is_open:
            self._flush()
            self._table.stretches.append(Stretch(starts_over=starts_over))
        self._first_id = name if self._first_id is None else self._first_id
        self._is_open, self._was_headed = True, False

    def _put(self, columns: Sequence[Sequence[str]], numbers: Sequence[int]) -> None:
        block = Block(np.array(numbers, dtype=np.int64), list(map(joined, columns)), self._doubts)
        self._table.stretches[-1].blocks.append(self._spool.put(block))

    def _flush(self) -> None:
        if self._held:
            self._put(list(zip(*self._held, strict=True)), self._numbers)
        self._held, self._numbers, self._doubts = [], [], {}

    def _sort(self, rows: Iterator[Row], number: int) -> None:
        while batch := list(itertools.islice(rows, max(_BATCH_CELLS // self._width, _LEAST_BATCH))):
            columns = list(zip(*batch, strict=False))
            if (
                not self._in_summary
                and len(columns) >= self._width
                and sum(map(len, batch)) == len(batch) * len(columns)
                and not any(map(any, columns[self._width :]))
                and self._are_plain(columns[0], columns[self._id])
                and not any(self._table.header[self._id] in cells for cells in columns)
            ):
                self._open(batch[0][self._id].strip())
                self._put(columns[: self._width], range(number, number + len(batch)))
                self._is_under_headings = False
            else:
                for i, row in enumerate(batch):
                    self._one(row, number + i, batch)
                self._flush()
            number += len(batch)
