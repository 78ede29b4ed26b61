"""Tables as people save them, read a chunk at a time: CSV, TSV and xlsx."""

from __future__ import annotations

import codecs
import contextlib
import csv
import io
import itertools
import re
import sys
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

from station.errors import InputError, did_you_mean
from station.files.cells import decimal_marks
from station.files.headings import Heading, known_unit, matches
from station.files.text import naming, sniff_encoding

MOST_COLUMNS = 2000
MOST_TITLE_ROWS = 100
_MOST_LINE = 1 << 20
_MOST_WORKBOOK = 1 << 30
_CHUNK_CELLS = 8000

_NO_PART = frozenset(
    [
        "",
        "total",
        "totals",
        "sum",
        "mean",
        "average",
        "stdev",
        "std dev",
        "summe",
        "итого",
        "всего",
        "среднее",
    ]
)

Row = list[str]


@dataclass(frozen=True)
class Chunk:
    numbers: list[int]
    """Of the rows, as a spreadsheet shows them."""
    rows: list[Row]
    overlong: set[int]
    """The positions of rows with cells beyond the last heading, which may have shifted."""


def _lines(file: IO[bytes], head: bytes, place: str) -> Iterator[str]:
    """A file that begins in ASCII shows its encoding only later, so look again until it has."""
    decoder, settled, rest, block = codecs.getincrementaldecoder("ascii")(), False, "", head
    while True:
        if not settled and (not block.isascii() or b"\0" in block[:4096]):
            decoder, settled = codecs.getincrementaldecoder(sniff_encoding(block))(), True
        try:
            text = rest + decoder.decode(block, final=not block).replace("\x1a", "")
        except UnicodeError:
            raise InputError(f"{place}: this is not a text file, or it mixes encodings.") from None
        lines = io.StringIO(text, newline="").readlines()
        rest = lines.pop() if block and lines else ""
        if len(rest) > _MOST_LINE:
            raise InputError(f"{place}: a line is longer than the limit of 1 MB.")
        yield from lines
        if not block:
            return
        with naming(place):
            block = file.read(1 << 18)


def _heading_row(rows: Sequence[Row], wanted: Sequence[str]) -> tuple[tuple[int, float, int], int]:
    """How well the best row serves as the headings, and which it is."""
    best = (-1, 0.0, 0), 0
    for at, row in enumerate(rows[:MOST_TITLE_ROWS]):
        headings = [
            Heading.of(cell)
            for cell in row[:MOST_COLUMNS]
            if cell.strip() and not re.fullmatch(r"[-+]?\d*[.,][\deE+-]*", cell)
        ]
        found = sum(bool(matches(name, headings)) for name in wanted)
        below = [len(other) == len(row) for other in rows[at + 1 : at + 20] if other]
        merit = found, sum(below) / (len(below) or 1) * (len(row) > 1), len(row)
        if headings and (
            found > best[0][0] or (found == best[0][0] and not found and merit[1] > best[0][1])
        ):
            best = merit, at
        if found == len(wanted) and len(headings) > 1:
            return max(best, (merit, at), key=lambda pair: pair[0])
    return best


def _delimited(
    lines: Iterator[str], wanted: Sequence[str], place: str
) -> tuple[Iterator[Row], str]:
    start = list(itertools.islice(lines, MOST_TITLE_ROWS + 20))

    def merit(delimiter: str) -> tuple[int, float, int]:
        with contextlib.suppress(csv.Error):
            return _heading_row(
                list(csv.reader(start, delimiter=delimiter, skipinitialspace=True)), wanted
            )[0]
        return -1, 0, 0

    delimiter = max("\t;,|", key=merit)
    if not any(delimiter in line for line in start):
        delimiter = "\t"
    reader = csv.reader(itertools.chain(start, lines), delimiter=delimiter, skipinitialspace=True)

    def rows() -> Iterator[Row]:
        line = 0
        try:
            for row in reader:
                # A quote that is never closed would swallow the parts after it.
                if reader.line_num > line + 1 and any(
                    delimiter in part for cell in row for part in cell.splitlines()[1:]
                ):
                    raise csv.Error
                line = reader.line_num
                yield row
        except csv.Error:
            raise InputError(
                f"{place}: line {line + 1}: a quote is not closed, or a cell is too long."
            ) from None

    return rows(), delimiter


def _shown(value: object) -> str:
    if isinstance(value, float):
        # The extra zero keeps 1.234 from looking like a thousand.
        return (
            str(int(value))
            if value.is_integer() and abs(value) < 1e15
            else re.sub(r"^-?\d+\.\d{3}$", r"\g<0>0", repr(value))
        )
    return "" if value is None else str(value)


def _workbook(file: IO[bytes], wanted: Sequence[str], place: str) -> Iterator[Row]:
    """The rows of the first sheet that has the most of the wanted columns."""
    import openpyxl

    try:
        if sum(item.file_size for item in zipfile.ZipFile(file).infolist()) > _MOST_WORKBOOK:
            raise InputError(f"{place}: the workbook unpacks to more than the limit of 1 GB.")
        with warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets

        def rows(index: int) -> Iterator[Row]:
            sheets[index].reset_dimensions()
            return (list(map(_shown, row)) for row in sheets[index].iter_rows(values_only=True))

        yield from rows(
            max(
                range(len(sheets)),
                key=lambda i: _heading_row(
                    list(itertools.islice(rows(i), MOST_TITLE_ROWS)), wanted
                )[0][0],
            )
        )
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{place}: this is not a readable xlsx workbook ({error}).") from None


class Table:
    def __init__(self, place: str, rows: Iterator[Row], wanted: Sequence[str], delimiter: str = ""):
        """The headings are the row that has the most of the `wanted` names."""
        self.place = place
        self.warnings: list[str] = []
        start = list(itertools.islice(rows, 2 * MOST_TITLE_ROWS))
        if not any(map(any, start)):
            raise InputError(f"{place}: the file is empty.")
        at = _heading_row(start, wanted)[1]
        self._header = header = start[at]
        while header and not header[-1].strip():
            header.pop()
        if len(header) > MOST_COLUMNS:
            raise InputError(f"{place}: more than the limit of {MOST_COLUMNS:,} columns.")
        self.headings = [Heading.of(cell) for cell in header]
        units = [cell.strip(" ()[]") for row in start[at + 1 : at + 2] for cell in row]
        if sum(map(known_unit, units)) > sum(
            u not in ("", "-") for u in units
        ) / 2 and not re.search(r"\d", "".join(units)):
            at += 1
            for i, unit in enumerate(units[: len(header)]):
                self.headings[i] = (
                    replace(self.headings[i], unit=unit) if known_unit(unit) else self.headings[i]
                )
        self.first_rows = [row for row in start[at + 1 :] if "".join(row).strip()]
        self._rows, self._number, self._delimiter = (
            itertools.chain(start[at + 1 :], rows),
            at + 2,
            delimiter,
        )

    def column(self, name: str) -> int:
        found = matches(name, self.headings)
        if len(found) > 1:
            raise InputError(
                f'{self.place}: columns {found[0] + 1} and {found[1] + 1} are both called "{name}".'
            )
        if not found:
            raise InputError(
                f'{self.place}: there is no column "{name}".{did_you_mean(name, (h.text for h in self.headings))}'
            )
        return found[0]

    def marks(self, column: int, more: Sequence[str] = ()) -> set[str]:
        """The decimal marks of a column: by its own cells, else the table's, else the delimiter."""
        own = [*more, *(row[column] for row in self.first_rows if column < len(row))]
        return (
            decimal_marks(own)
            or decimal_marks(itertools.chain.from_iterable(self.first_rows[:30]))
            or ({","} if self._delimiter == ";" and any("," in cell for cell in own) else set())
        )

    def chunks(self) -> Iterator[Chunk]:
        """Rows as wide as the headings, without the empty ones and repeats of the headings."""
        width, header = len(self._header), self._header
        while batch := list(itertools.islice(self._rows, _CHUNK_CELLS // width + 1)):
            chunk, numbers = Chunk([], [], set()), range(self._number, self._number + len(batch))
            self._number += len(batch)
            if (
                set(map(len, batch)) == {width}
                and header not in batch
                and all(row[0].strip(" :").lower() not in _NO_PART for row in batch)
            ):
                yield Chunk(list(numbers), batch, set())
                continue
            for number, row in zip(numbers, batch, strict=True):
                if row and (first := row[0].strip(" :")) and first.lower() in _NO_PART:
                    if len(self.warnings) < 10:
                        self.warnings.append(
                            f'row {number}, "{first}", is taken for a summary and left out.'
                        )
                    continue
                if len(row) != width:
                    if "".join(row[width:]).strip():
                        chunk.overlong.add(len(chunk.rows))
                    row = row[:width] + [""] * (width - len(row))
                if (
                    row[0].strip() or "".join(row).strip() or len(chunk.rows) in chunk.overlong
                ) and row != header:
                    chunk.numbers.append(number)
                    chunk.rows.append(row)
            if chunk.rows:
                yield chunk


@contextlib.contextmanager
def open_table(path: Path, wanted: Sequence[str]) -> Iterator[Table]:
    """The path `-` is standard input."""
    piped = str(path) == "-"
    place = "standard input" if piped else str(path)
    with contextlib.ExitStack() as stack:
        with naming(place):
            file = sys.stdin.buffer if piped else stack.enter_context(path.open("rb"))
            head = file.read(1 << 18)
        if head.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(
                f"{place}: this is an old or encrypted Excel file. Save it as xlsx or CSV."
            )
        if head.startswith(b"PK\x03\x04"):
            whole = file if file.seekable() else io.BytesIO(head + file.read(_MOST_WORKBOOK))
            yield Table(place, _workbook(whole, wanted, place), wanted)
        else:
            rows, delimiter = _delimited(_lines(file, head, place), wanted, place)
            yield Table(place, rows, wanted, delimiter)
