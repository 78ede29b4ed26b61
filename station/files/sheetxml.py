"""What openpyxl's quick reader does not tell of a sheet: merged cells, and formulas that were never worked out."""

from __future__ import annotations

import re
from collections import defaultdict

from station.files.headings import known_unit
from station.units import QUANTITY

UNSOLVED = "a formula with no saved value"
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]{1,3})(\d+):([A-Z]{1,3})\d+"')
_FORMULA = re.compile(
    rb'<c r="([A-Z]{1,3})(\d+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def _index(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters))) - 1


def _is_shared(cell: str) -> bool:
    """A limit or a unit speaks for each column that it spans. A title does not."""
    return known_unit(cell.strip()) or bool(QUANTITY.fullmatch(cell.lstrip("<>=≤≥± ")))


class Unread:
    def __init__(self, xml: bytes):
        self._spans: dict[int, list[range]] = defaultdict(list)
        self._formulas: dict[int, list[int]] = defaultdict(list)
        for first, row, last in _MERGED.findall(xml) if b"mergeCell" in xml else ():
            self._spans[int(row)].append(range(_index(first), _index(last) + 1))
        for column, row in _FORMULA.findall(xml) if b"<f" in xml else ():
            self._formulas[int(row)].append(_index(column))

    def mended(self, number: int, row: list[str]) -> list[str]:
        """`number` counts from 1."""
        for j in self._formulas.get(number, ()):
            row += [""] * (j + 1 - len(row))
            row[j] = UNSOLVED
        for span in self._spans.get(number, ()):
            if span.start < len(row) and _is_shared(row[span.start]):
                row[span.start : span.stop] = [row[span.start]] * len(span)
        return row
