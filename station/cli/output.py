"""Print results: JSON or words on standard output, progress on standard error."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable, Sequence

from station.plain import plain


def print_json(value: object) -> None:
    print(json.dumps(plain(value), indent=1))


def note(*lines: str) -> None:
    for line in lines:
        print(line, file=sys.stderr)


def warn(*warnings: str) -> None:
    note(*(f"warning: {printable(warning)}" for warning in warnings))


def printable(text: object) -> str:
    """Users' text with nothing in it that a terminal would act on."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def table(rows: Iterable[Sequence[object]], indent: str = "") -> str:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join((indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells)
