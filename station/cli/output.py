"""Print results: JSON or words on standard output, progress on standard error."""

from __future__ import annotations

import itertools
import json
import sys
from collections.abc import Iterable, Iterator, Sequence

from station import progress

_BLOCK_ROWS = 1000


def print_json(value: object) -> None:
    from station.plain import plain

    print(json.dumps(plain(value), indent=1))


def note(*lines: str) -> None:
    progress.heard()
    for line in lines:
        print(line, file=sys.stderr)


def warn(*warnings: str) -> None:
    note(*(f"warning: {printable(warning)}" for warning in warnings))


def printable(text: object) -> str:
    """Users' text with nothing in it that a terminal would act on."""
    if (text := str(text)).isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _lines(rows: Iterable[Sequence[object]], indent: str) -> Iterator[str]:
    """A block at a time, so that any number fit in memory. A column only ever widens."""
    rows, widths = iter(rows), list[int]()
    while cells := [[*map(printable, row)] for row in itertools.islice(rows, _BLOCK_ROWS)]:
        needed = [max(map(len, column)) for column in zip(*cells, strict=True)]
        widths = [*map(max, widths or needed, needed)]
        yield "\n".join((indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells)


def table(rows: Iterable[Sequence[object]], indent: str = "") -> str:
    return "\n".join(_lines(rows, indent))


def print_table(rows: Iterable[Sequence[object]]) -> None:
    for block in _lines(rows, ""):
        print(block)
