"""Tables as people save them, as rows of text: CSV, TSV and xlsx."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from station.errors import InputError
from station.files.cells import NUMBER
from station.files.packed import ZIP, Source
from station.files.sheetxml import Unread
from station.files.text import lines

MOST_TITLE_ROWS = 100
HEAD_ROWS = MOST_TITLE_ROWS + 40
"""Enough to find the headings in."""
_MOST_WORKBOOK = 1 << 30
_KEPT_LINES = 1000

Row = list[str]
Merit = Callable[[Sequence[Row]], tuple[int, ...]]
"""How much some rows look like the start of a table."""


@dataclass(frozen=True)
class Sheet:
    place: str
    name: str
    """Empty unless it is one of several."""
    head: list[Row]
    rest: Iterator[Row]
    delimiter: str = ""
    word: str = "row"
    """What its rows are in the file: columns, once it has been transposed."""

    @staticmethod
    def of(place: str, rows: Iterator[Row], name: str = "", delimiter: str = "") -> Sheet:
        return Sheet(place, name, list(itertools.islice(rows, HEAD_ROWS)), rows, delimiter)


def _swallows(raw: list[str], row: Row, delimiter: str) -> bool:
    """Whether a row of several lines is really several rows, joined by a stray quote."""
    try:
        list(csv.reader(raw, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    apart = [line.rstrip("\r\n").split(delimiter) for line in raw if line.strip()]
    return all(len(cells) == len(row) for cells in apart) and any(
        all(NUMBER.fullmatch(cell.strip('" ')) for cell in column)
        for column in zip(*apart, strict=True)
    )


def _rows(text: Iterator[str], delimiter: str, place: str) -> Iterator[Row]:
    ahead, behind = itertools.tee(text)
    reader = csv.reader(ahead, delimiter=delimiter, skipinitialspace=True)
    line = passed = 0
    try:
        for row in reader:
            if (end := reader.line_num) > line + 1 or end > passed + _KEPT_LINES:
                raw, passed = list(itertools.islice(behind, line - passed, end - passed)), end
                if len(raw) > 1 and _swallows(raw, row, delimiter):
                    raise csv.Error
            line = end
            yield row
    except csv.Error:
        raise InputError(
            f"{place}: line {line + 1}: a quote is not closed, or a cell is too long."
        ) from None


def _delimited(source: Source, merit: Merit) -> Sheet:
    text = lines(source.path, source.place)
    if source.is_cut:
        text = (line for line in text if line.endswith(("\n", "\r")))
    start = list(itertools.islice(text, HEAD_ROWS))

    def tried(delimiter: str) -> tuple[int, ...]:
        with contextlib.suppress(csv.Error):
            return merit(list(csv.reader(start, delimiter=delimiter, skipinitialspace=True)))
        return (-1,)

    whole = "".join(start)
    delimiter = max(("\t", *(mark for mark in ";,|" if mark in whole)), key=tried)
    rows = _rows(itertools.chain(start, text), delimiter, source.place)
    return Sheet.of(source.place, rows, delimiter=delimiter)


def _shown(cell: Any) -> str:
    value = cell.value
    if type(value) in (int, float) and re.search(r'(?<![\\"])%', cell.number_format):
        # A cell that shows 8% holds 0.08.
        return f"{_text(float(f'{100 * value:.15g}'))} %"
    return _text(value)


def _text(value: object) -> str:
    if isinstance(value, float):
        # The extra zero keeps 1.234 from looking like a thousand.
        return (
            str(int(value))
            if value.is_integer() and abs(value) < 1e15
            else re.sub(r"^-?\d+\.\d{3}$", r"\g<0>0", repr(value))
        )
    return "" if value is None else str(value)


@contextlib.contextmanager
def _as_workbook(place: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{place}: this is not a readable xlsx workbook ({error}).") from None


def _workbook(source: Source) -> list[Sheet]:
    import openpyxl

    with _as_workbook(source.place), warnings.catch_warnings(action="ignore"):
        file = io.BytesIO(source.path.read_bytes())
        archive = zipfile.ZipFile(file)
        if sum(item.file_size for item in archive.infolist()) > _MOST_WORKBOOK:
            raise InputError(
                f"{source.place}: the workbook unpacks to more than the limit of 1 GB."
            )
        book = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets

    def rows(index: int) -> Iterator[Row]:
        with _as_workbook(source.place):
            book[index].reset_dimensions()
            unread = Unread(archive.read(book[index]._worksheet_path))  # type: ignore[attr-defined]
            for number, row in enumerate(book[index].iter_rows(), 1):
                yield unread.mended(number, list(map(_shown, row)))

    return [
        Sheet.of(source.place, rows(i), sheet.title if len(book) > 1 else "")
        for i, sheet in enumerate(book)
    ]


def sheets(source: Source, merit: Merit) -> list[Sheet]:
    """Those that are not empty. A text file is divided in the way that has the most `merit`."""
    if source.head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{source.place}: this is an old or encrypted Excel file. Save it as xlsx or CSV."
        )
    found = _workbook(source) if source.head.startswith(ZIP) else [_delimited(source, merit)]
    if filled := [sheet for sheet in found if any("".join(row).strip() for row in sheet.head)]:
        return filled
    raise InputError(f"{source.place}: the file is empty.")
