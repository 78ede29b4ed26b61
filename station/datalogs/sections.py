"""What every reader gives: sections of records, held in blocks of columns."""

from __future__ import annotations

import math
import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.datalogs.names import Role
from station.files.bounds import Bounds
from station.files.headings import Heading

Array = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]
Whole = NDArray[np.int64]
MOST_COLUMNS = 5000
MOST_CELLS = 20_000_000
"""Of a table that has to be held whole, to be turned or learned from."""
_IN_MEMORY = 4 << 20


@dataclass(frozen=True)
class Column:
    heading: Heading
    role: Role = Role.TEST
    is_text: bool = False
    limits: Bounds = field(default_factory=Bounds)
    problem: str = ""
    """Why its limits cannot be used."""
    number: str = ""
    """The test's number in the tester's program."""
    conditions: str = ""
    marks: frozenset[str] = frozenset()
    """The decimal marks that its cells use."""
    has_one_unit: bool = True
    bare_share: float | None = None
    """Where only its cells give its unit: the share of them that have none."""
    units_at: int | None = None
    """The column beside it that has each cell's unit."""
    usual: tuple[float, ...] = ()
    """Some of its first values."""
    constant: str | None = None
    """Its text in every record, where a title row or a sheet's name gives that."""
    series: str = ""
    """For one of repeated readings: the name that they share."""
    time: float = math.nan
    time_unit: str = ""

    @property
    def name(self) -> str:
        return self.heading.name

    @property
    def unit(self) -> str:
        return self.heading.unit


@dataclass
class Block:
    rows: Whole
    """Where each record stands in its file."""
    cells: Sequence[str | Array]
    """For each column its numbers, or its texts `joined`."""
    doubts: dict[int, str] = field(default_factory=dict)
    """Why a record cannot be judged, by its position."""
    failed: dict[int, Flags] = field(default_factory=dict)
    """By column: where the tester failed that test."""
    limits: dict[int, tuple[Array, Array]] = field(default_factory=dict)
    """By column, where they differ between records."""
    origins: dict[int, Whole] = field(default_factory=dict)
    """By column, where its cells come from other rows than `rows`."""

    def text(self, column: int) -> list[str]:
        cells = self.cells[column]
        if isinstance(cells, str):
            return cells.split("\0")
        return ["" if cell == "nan" else cell for cell in cells.astype(str).tolist()]


def joined(cells: Sequence[str]) -> str:
    """One string takes a tenth of the memory of many."""
    text = "\0".join(cells)
    if text.count("\0") >= len(cells):
        return "\0".join(cell.replace("\0", "\ufffd") for cell in cells)
    return text


class Spool:
    """Blocks that wait on the disk, so that a lot of any length fits in memory."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115

    def put(self, block: Block) -> int:
        at = self._file.seek(0, 2)
        pickle.dump(block, self._file, pickle.HIGHEST_PROTOCOL)
        return at

    def get(self, at: int) -> Block:
        self._file.seek(at)
        block: Block = pickle.load(self._file)
        return block

    def close(self) -> None:
        self._file.close()


@dataclass(frozen=True)
class Spooled:
    spool: Spool
    places: Sequence[int]

    def __iter__(self) -> Iterator[Block]:
        return map(self.spool.get, self.places)


@dataclass(frozen=True)
class Section:
    place: str
    """Its file."""
    sheet: str
    columns: Sequence[Column]
    blocks: Iterable[Block]
    """They may be gone through again and again."""
    word: str = "row"
    """What `Block.rows` counts."""
    starts_over: bool = False
    """Whether its numbering of parts begins anew."""
    is_retest: bool = False
    """Whether it says that its parts were tested before."""
    is_cut: bool = False
    lists_tests: bool = False
    """Whether it has a row for each test of each part."""


def where(sheet: str, word: str, row: int) -> str:
    return (f'sheet "{sheet}", ' if sheet else "") + f"{word} {row}"
