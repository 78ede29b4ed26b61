"""Open files of parts, whatever their format."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from station.datalogs.layout import merit
from station.datalogs.log import Datalog
from station.datalogs.names import RETEST, Role
from station.datalogs.parts import Parts
from station.datalogs.request import Request
from station.datalogs.sections import Column, Section, Spool
from station.datalogs.tables import read_sheet
from station.datalogs.turning import turned
from station.datalogs.workbooks import chosen
from station.errors import InputError
from station.files.encodings import sniff_encoding
from station.files.packed import Source, unpacked
from station.files.table import Sheet, sheets
from station.notes import DECISIVE, Notes

Files = Sequence[Path] | Mapping[str, Iterable[object]]
"""Paths, or columns by name."""
_STDF = re.compile(rb"(\x02\x00|\x00\x02)\x00\x0a")
_TIMED = re.compile(
    r"(.+?)[ _@(-]*(?:at |after |t ?= ?)?(?<![\d.])(\d+(?:\.\d+)?) ?(h|hr|hrs|hours?|cycles|days?)\)?",
    re.IGNORECASE,
)


def _tables(found: Sequence[Sheet], request: Request, spool: Spool, notes: Notes) -> list[Section]:
    return [
        section
        for sheet, layout in chosen(found, request, notes)
        for section in read_sheet(sheet, layout, request, spool, notes)
    ]


def _file(source: Source, request: Request, spool: Spool, notes: Notes) -> list[Section]:
    if _STDF.match(source.head):
        from station.datalogs.stdf import read_stdf

        return [read_stdf(source, notes)]
    if source.head.decode(sniff_encoding(source.head[:4]), "ignore").lstrip().startswith("FAR:"):
        from station.datalogs.atdf import read_atdf

        return [read_atdf(source, notes)]
    found = sheets(source, lambda rows: merit(rows, request.wanted))
    if source.is_cut:
        notes.add(f"{source.place} is cut short. These are the parts that it holds.", DECISIVE)
    return [replace(s, is_cut=source.is_cut) for s in _tables(found, request, spool, notes)]


def _columns(columns: Mapping[str, Iterable[object]]) -> Sheet:
    cells = [[str(name), *("" if v is None else str(v) for v in columns[name])] for name in columns]
    if len(set(map(len, cells))) > 1:
        raise InputError("The sample's columns differ in length.")
    if not cells:
        raise InputError("The sample has no columns.")
    return Sheet.of("the sample", map(list, zip(*cells, strict=True)))


def _timed(column: Column) -> Column:
    """`leak 168h` is one of repeated readings."""
    match = _TIMED.fullmatch(column.name)
    if column.series or column.role is not Role.TEST or not match:
        return column
    unit = {"h": "h", "d": "d", "c": "cycles"}[match[3][0].lower()]
    return replace(column, series=match[1], time=float(match[2]), time_unit=unit)


@contextlib.contextmanager
def open_rows(files: Files, request: Request) -> Iterator[Datalog]:
    """The records as they stand. The path `-` is standard input."""
    notes, found = Notes(), list[Section]()
    with contextlib.closing(Spool()) as spool:
        if not isinstance(files, Sequence):
            found = _tables([_columns(files)], request, spool, notes)
        for path in files if isinstance(files, Sequence) else ():
            with unpacked(path) as source:
                again = len(files) > 1 and bool(RETEST.search(path.name))
                own = _file(source, request, spool, notes)
                found += [replace(s, is_retest=s.is_retest or again) for s in own]
        # A retest comes last, in whatever order the files are named.
        found.sort(key=lambda section: section.is_retest)
        yield Datalog([replace(s, columns=list(map(_timed, s.columns))) for s in found], notes)


@contextlib.contextmanager
def open_parts(files: Files, request: Request) -> Iterator[tuple[Datalog, Parts]]:
    """With a record for each test of a whole part."""
    with open_rows(files, request) as rows:
        log, parts = turned(rows, request) or (rows, Parts(rows, request))
        parts.say_what_was_retested()
        if (count := log.with_role(Role.COUNT)) is not None:
            log.notes.add(
                f'Each row stands for as many parts as its "{log.columns[count].name}" says.'
            )
        yield log, parts
