"""What the tester itself made of each part."""

from __future__ import annotations

import contextlib
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from station.datalogs.columns import marks_failures, verdicts
from station.datalogs.log import Datalog, Records
from station.datalogs.names import Role, squeezed
from station.datalogs.sections import Column, Flags
from station.files.cells import is_blank, split
from station.files.headings import fold

ALL_BINS = "all"


@dataclass(frozen=True)
class Tested:
    passed: Flags
    failed: Flags
    unclear: dict[int, str]
    """Verdicts that are neither, by position."""
    bins: list[str]
    by_bin: Flags
    """Where only its bin says so."""


def bin_name(cell: str) -> str:
    """`Bin 01` and `1.0` are bin 1."""
    with contextlib.suppress(ValueError):
        number, unit = split(fold(cell).removeprefix("bin"), set())
        if not unit and number == number.to_integral_value():
            return str(int(number))
    return "" if is_blank(cell) else cell.strip()


def _bin_column(log: Datalog) -> int | None:
    """The hard bin is where the part went."""
    found = [j for j, column in enumerate(log.columns) if column.role is Role.BIN]
    return min(found, key=lambda j: not squeezed(log.columns[j].name).startswith("h"), default=None)


def gives_verdicts(column: Column) -> bool:
    return column.role is Role.VERDICT or (
        column.role is Role.FATE and marks_failures(column.heading)
    )


def tested(records: Records, good_bins: Collection[str] = ()) -> Tested:
    """Without `good_bins`, a bin counts only where there is no verdict, and bin 1 is a pass."""
    passed, failed = np.zeros((2, records.size), dtype=bool)
    unclear = {}
    for j, column in enumerate(records.log.columns):
        if gives_verdicts(column):
            cells = records.text(j)
            said = np.array(verdicts(cells, column.heading), dtype=float)
            if column.role is Role.FATE and not any(cell.strip() for cell in cells):
                continue
            passed, failed = passed | (said == 1), failed | (said == 0)
            for i in np.flatnonzero(np.isnan(said)).tolist():
                if not is_blank(cells[i]):
                    unclear[i] = (
                        f'column "{column.name}" is "{cells[i][:30]}", which says neither pass nor fail'
                    )
    cells = records.text(_bin_column(records.log))
    names = {cell: bin_name(cell) for cell in set(cells)}
    good = {bin_name(name).casefold() for name in good_bins or ["1"]}
    is_good = {
        cell: name.casefold() in good or ALL_BINS in good or verdicts([name]) == [True]
        for cell, name in names.items()
        if name
    }
    said = np.array([is_good.get(cell) for cell in cells], dtype=float)
    by_bin = ~np.isnan(said) & (~(passed | failed) | bool(good_bins))
    failed |= by_bin & (said == 0)
    passed = (passed | by_bin) & ~failed
    unclear = {i: why for i, why in unclear.items() if not (by_bin[i] or failed[i])}
    return Tested(passed, failed, unclear, [names[cell] for cell in cells], by_bin)
