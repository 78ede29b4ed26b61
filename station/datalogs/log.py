"""Sections seen as one table, whose columns are found by name."""

from __future__ import annotations

import bisect
import contextlib
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from station.datalogs.names import Role
from station.datalogs.sections import Array, Block, Column, Flags, Section, Whole, where
from station.errors import InputError, did_you_mean
from station.files.bounds import Bounds
from station.files.cells import Numbers, decimal_marks, is_blank, markers, with_unit
from station.files.headings import Heading, matches, ratio
from station.notes import Notes
from station.words import with_pieces

MOST_COUNTED = 100_000_000
"""Parts that a column of counts may stand for."""
_BY_ROLE = (Role.ID, Role.X, Role.Y, Role.LOT, Role.WAFER, Role.SITE, Role.COUNT)
"""Sections may call these by different names."""


@dataclass(frozen=True)
class Readings:
    values: Array
    """NaN where there is none."""
    reasons: dict[int, ValueError]
    """Why, by position, unless the cell is blank."""

    def why(self, i: int) -> str:
        return str(self.reasons.get(i, "is missing"))


def scaled(values: Array, unit: str, to: str) -> Array:
    """In decimal, so that a value at a limit stays there. Raises ValueError with the cause."""
    if not (unit and to) or (factor := float(ratio(unit, to))) == 1:
        return values
    digits = 7 if values.dtype == np.float32 else 15
    return np.array([float(f"{v * factor:.{digits}g}") for v in values.tolist()], values.dtype)


class Records:
    """Some records in a row. Each method gives one entry for each of them."""

    def __init__(self, log: Datalog, pieces: Sequence[tuple[int, Block]], start: int):
        self.log, self.start, self._pieces = log, start, pieces
        self._starts = [0, *itertools.accumulate(len(block.rows) for _, block in pieces)]
        self.size = self._starts[-1]

    def _own(self, column: int) -> Iterator[tuple[Block, int, Column | None]]:
        """Each block, with the place and the description that the column has in it."""
        for section, block in self._pieces:
            j = self.log.places[section].get(column)
            yield block, j or 0, None if j is None else self.log.sections[section].columns[j]

    def _joined(self, arrays: Sequence[Any]) -> Any:
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays or [np.empty(0)])

    @cached_property
    def sections(self) -> Whole:
        found = np.array([section for section, _ in self._pieces], dtype=np.int64)
        return np.repeat(found, np.diff(self._starts))

    @cached_property
    def doubts(self) -> dict[int, str]:
        """Why a record cannot be judged."""
        return {
            start + i: f"{self.place(start + i)} {why}"
            for start, (_, block) in zip(self._starts, self._pieces, strict=False)
            for i, why in block.doubts.items()
        }

    def row(self, i: int, column: int | None = None) -> int:
        at = bisect.bisect(self._starts, i) - 1
        section, block = self._pieces[at]
        j = None if column is None else self.log.places[section].get(column)
        return int(
            (block.rows if j is None else block.origins.get(j, block.rows))[i - self._starts[at]]
        )

    def place(self, i: int, column: int | None = None) -> str:
        section = self.log.sections[int(self.sections[i])]
        file = f"{section.place}, " if section.place != self.log.place else ""
        return file + where(section.sheet, section.word, self.row(i, column))

    def text(self, column: int | None, with_units: bool = False) -> list[str]:
        """`with_units` writes a section's unit after its numbers, where that is not the column's."""
        if column is None:
            return [""] * self.size
        found: list[str] = []
        for block, j, own in self._own(column):
            if own is None or own.constant is not None:
                found += [(own and own.constant) or ""] * len(block.rows)
            elif with_units and own.unit != self.log.columns[column].unit:
                found += [with_unit(cell, own.unit) for cell in block.text(j)]
            else:
                found += block.text(j)
        return found

    def _parsed(self, block: Block, j: int, own: Column, unit: str) -> Readings:
        if not isinstance(cells := block.cells[j], str):
            return Readings(cells, {})
        text, marks = block.text(j), own.marks
        if own.units_at is not None:
            text = list(map(with_unit, text, block.text(own.units_at)))
        numbers = Numbers(own.unit or unit, marks or decimal_marks(text[:200]), own.has_one_unit)
        return Readings(*numbers.many(text))

    def numbers(self, column: int, unit: str = "") -> Readings:
        """In `unit`, or by default in the column's. Where the file states none, a bare number is in that."""
        arrays, reasons, unit = [], dict[int, ValueError](), unit or self.log.columns[column].unit
        for start, (block, j, own) in zip(self._starts, self._own(column), strict=False):
            if own is None or own.constant is not None:
                arrays.append(np.full(len(block.rows), math.nan, np.float32))
                continue
            if own.bare_share is not None and own.unit != unit:
                # Among cells that mostly have another unit, a bare number may be in either.
                own = replace(
                    own, heading=replace(own.heading, unit=unit), has_one_unit=own.bare_share > 0.5
                )
            found = self._parsed(block, j, own, unit)
            values = found.values
            reasons |= {start + i: why for i, why in found.reasons.items()}
            if len(marked := markers(values, own.usual)):
                values = values.copy()
                for i in marked.tolist():
                    reasons[start + i] = ValueError(
                        f"is {values[i]:.10g}, a marker for no reading"
                        if math.isfinite(values[i])
                        else "has an alarm or an overflow"
                    )
                values[marked] = math.nan
            arrays.append(self._converted(values, own, unit))
        return Readings(self._joined(arrays), reasons)

    def _converted(self, values: Array, own: Column, unit: str) -> Array:
        try:
            return scaled(values, own.unit, unit)
        except ValueError as error:
            raise InputError(f'{self.log.place}: column "{own.heading.text}": {error}.') from None

    def limits(self, column: int) -> tuple[Array, Array]:
        """The file's own, in the column's unit."""
        sides: tuple[list[Array], list[Array]] = [], []
        whole = self.log.columns[column]
        for block, j, own in self._own(column):
            # A sheet or a file that states none has those of the first that does.
            stated = own if own and own.limits else whole
            ends: tuple[Array, Array] = (
                np.array([stated.limits.low]),
                np.array([stated.limits.high]),
            )
            if own and j in block.limits:
                stated, ends = own, block.limits[j]
            for side, end in zip(sides, ends, strict=True):
                side.append(
                    np.broadcast_to(self._converted(end, stated, whole.unit), len(block.rows))
                )
        return self._joined(sides[0]), self._joined(sides[1])

    def failed(self, column: int) -> Flags:
        """Where the tester says that it failed this test."""
        found: Flags = self._joined(
            [
                block.failed[j] if own and j in block.failed else np.zeros(len(block.rows), bool)
                for block, j, own in self._own(column)
            ]
        )
        return found

    def counts(self) -> Whole:
        """How many parts each stands for."""
        if (column := self.log.with_role(Role.COUNT)) is None:
            return np.ones(self.size, dtype=np.int64)
        text = self.text(column)
        counts = Numbers("", self.log.columns[column].marks).many(text)[0]
        has = np.array([column in places for places in self.log.places])[self.sections]
        counts[~has] = 1
        counts[[i for i in self.doubts if math.isnan(counts[i])]] = 1
        for i in np.flatnonzero(
            ~(counts >= 0) | (counts != counts.round()) | (counts > MOST_COUNTED)
        ).tolist():
            what = "is missing" if is_blank(text[i]) else f'is "{text[i][:40]}"'
            raise InputError(
                f'{self.log.place}: {self.place(i)}, column "{self.log.columns[column].name}" {what}. It must be a whole number of parts, up to {MOST_COUNTED:,}.'
            )
        return counts.astype(np.int64)


class Datalog:
    def __init__(self, sections: Sequence[Section], notes: Notes):
        self.sections, self.notes, self.place = sections, notes, sections[0].place
        self.columns: list[Column] = []
        self.places: list[dict[int, int]] = []
        """For each section: where it has each column."""
        known: dict[tuple[object, int], int] = {}
        for section in sections:
            seen, places = Counter[object](), {}
            for j, column in enumerate(section.columns):
                kind = (
                    column.role if column.role in _BY_ROLE else (column.heading.stem, column.number)
                )
                seen[kind] += 1
                places[at := known.setdefault((kind, seen[kind]), len(known))] = j
                if at == len(self.columns):
                    self.columns.append(column)
                elif bool(column.unit) != bool(self.columns[at].unit):
                    self._lend_unit(at, column.unit or self.columns[at].unit)
                if column.limits and not self.columns[at].limits:
                    self._lend_limits(at, column)
            self.places.append(places)
        self._headings = [column.heading for column in self.columns]

    def _lend_unit(self, at: int, unit: str) -> None:
        column = self.columns[at]
        self.columns[at] = replace(column, heading=replace(column.heading, unit=unit))
        self.notes.about(
            f'"{column.name}" in {unit}',
            "Some of the tables give no unit, and are taken to have that of the others: {}.",
        )

    def _lend_limits(self, at: int, own: Column) -> None:
        ends, whole = np.array([own.limits.low, own.limits.high]), self.columns[at]
        # Units that do not agree are refused when the column is read.
        with contextlib.suppress(ValueError):
            self.columns[at] = replace(
                whole, limits=Bounds(*scaled(ends, own.unit, whole.unit).tolist())
            )

    @property
    def is_cut(self) -> bool:
        return any(section.is_cut for section in self.sections)

    def find(self, name: str) -> list[int]:
        """By its heading, or else by its test's number."""
        return matches(name, self._headings) or [
            j for j, column in enumerate(self.columns) if column.number == name.strip() != ""
        ]

    def column(self, name: str) -> int:
        found = self.find(name)
        if len(found) > 1:
            raise InputError(
                f'{self.place}: columns {found[0] + 1} and {found[1] + 1} are both called "{name}".'
            )
        if not found:
            hint = did_you_mean(name, (h.text for h in self._headings))
            raise InputError(f'{self.place}: there is no column "{name}".{hint}')
        return found[0]

    def named(self, names: Sequence[str]) -> list[int]:
        """A name that is not a heading may be several, with commas between, or that of repeated readings."""
        apart = (one for n in names for one in ([n] if self.find(n) else n.split(",")))
        found = (self.series(one) or [self.column(one)] for one in apart if one.strip())
        return list(dict.fromkeys(itertools.chain.from_iterable(found)))

    def present(self, names: Sequence[str]) -> set[int]:
        """The single columns among `names`. One that the file lacks is passed over."""
        return {j for name in with_pieces(names) for j in self.find(name)}

    def series(self, name: str) -> list[int]:
        """The columns of repeated readings that share a name, unless one column has that name."""
        if self.find(name):
            return []
        own = [j for j, column in enumerate(self.columns) if column.series]
        headings = [
            replace(Heading.of(self.columns[j].series), unit=self.columns[j].unit) for j in own
        ]
        return [own[at] for at in matches(name, headings)]

    def with_role(self, role: Role) -> int | None:
        return next((j for j, column in enumerate(self.columns) if column.role is role), None)

    def _blocks(self) -> Iterator[tuple[int, Block]]:
        return ((k, block) for k, section in enumerate(self.sections) for block in section.blocks)

    def chunks(self) -> Iterator[Records]:
        start = 0
        for piece in self._blocks():
            yield Records(self, [piece], start)
            start += len(piece[1].rows)

    def whole(self) -> Records:
        return Records(self, list(self._blocks()), 0)
