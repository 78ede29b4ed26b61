"""What each row of a table is a reading of: its test, and the time or the setting that it was read at."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from station.datalogs.chronology import orders_tests
from station.datalogs.columns import verdicts
from station.datalogs.log import Datalog, Records
from station.datalogs.names import Role, label_of
from station.datalogs.sections import Array, Column, Flags, Whole
from station.errors import InputError
from station.files.headings import fold

_SPANS = {"h": "hours?|hrs?|часы", "d": "days?", "min": "minutes", "y": "years?", "cycles": "cycles?|operations", "weeks": "weeks?", "months": "months?"}  # fmt: skip
_NAMED = (Role.TIME, Role.CONDITION)
_LIMITS = (Role.LOW, Role.HIGH)


def time_unit(column: Column) -> str:
    """That of its heading, or the one that its name is: `Hours`."""
    words = re.findall(r"[^\W\d_]+", fold(column.heading.text))
    named = (
        unit
        for unit, names in _SPANS.items()
        if any(re.fullmatch(f"{names}|{unit}", w) for w in words)
    )
    return column.unit or next(named, "")


def codes(cells: Sequence[object]) -> tuple[Whole, list[int]]:
    """A number for each cell, in the order of first appearance, and where each first appears."""
    first: dict[object, int] = {}
    at = np.array([first.setdefault(cell, i) for i, cell in enumerate(cells)], dtype=np.int64)
    places = list(first.values())
    return np.searchsorted(places, at), places


def variety(groups: Whole, cells: Sequence[object]) -> Whole:
    """For each row, how many different cells its group has."""
    own = codes(cells)[0]
    pairs = np.unique(groups * len(own) + own) // len(own)
    return np.bincount(pairs, minlength=groups.max() + 1)[groups]


@dataclass(frozen=True)
class Axis:
    tests: list[str]
    qualifiers: list[str]
    times: Array
    time_unit: str
    used: frozenset[int]


def tests_of(records: Records, name: int | None) -> list[str]:
    if name is None:
        return [""] * records.size
    spelled = {cell: " ".join(cell.split()) for cell in set(records.text(name))}
    first: dict[str, str] = {}
    tests = [first.setdefault(fold(cell).rstrip("."), spelled[cell]) for cell in records.text(name)]
    number = records.log.with_role(Role.NUMBER)
    if number in (None, name):
        return tests
    numbers = [cell.strip() for cell in records.text(number)]
    counts = Counter(test for test, _ in set(zip(tests, numbers, strict=True)))
    # A number that just counts the rows tells no tests apart.
    is_counter = len(set(numbers)) == len(numbers) and numbers[-1] == str(len(numbers))
    return [
        f"{t} #{n}" if counts[t] > 1 and not is_counter else t or n
        for t, n in zip(tests, numbers, strict=True)
    ]


def candidates(log: Datalog, spoken_for: Collection[int]) -> list[int]:
    """The columns that may tell a part's rows apart, the likeliest first."""

    def rank(j: int) -> int | None:
        column = log.columns[j]
        if column.role in (*_NAMED, *_LIMITS):
            return 3 if column.role in _LIMITS else 0
        is_free = column.role in (Role.TEST, Role.OTHER) and column.constant is None
        if not is_free or j in spoken_for or column.limits or orders_tests(column):
            return None
        return 3 if label_of(column.name) else 1 + (not column.is_text)

    ranks = {j: own for j in range(len(log.columns)) if (own := rank(j)) is not None}
    return sorted(ranks, key=ranks.__getitem__)


def _are_settings(
    column: Column, cells: Sequence[str], tests: Whole, groups: Whole, parts: Whole
) -> Flags:
    """For each row, whether its test has the same few values of this column in every part. Readings never do."""
    if any(said is not None for said in verdicts(list({*cells}))) or not (
        parts.any() or column.is_text or column.role in _LIMITS
    ):
        return np.zeros(len(cells), dtype=bool)
    most = np.zeros(tests.max() + 1, dtype=np.int64)
    np.maximum.at(most, tests, variety(groups, cells))
    return np.asarray(variety(tests, cells) == most[tests])


def axis_of(records: Records, parts: Whole, name: int | None, columns: Sequence[int]) -> Axis:
    """One of the `columns` belongs to a test if most parts had that test at several of its values."""
    log, names = records.log, tests_of(records, name)
    tests = codes(names)[0]
    groups = codes((parts * len(tests) + tests).tolist())[0]
    qualifiers, times, unit, used = (
        [""] * records.size,
        np.full(records.size, math.nan),
        "",
        set[int](),
    )
    readings = {
        j
        for j, column in enumerate(log.columns)
        if column.role in (Role.TEST, Role.VALUE, Role.VERDICT)
    }
    for j in columns:
        is_repeated = np.bincount(tests, np.bincount(groups)[groups] > 1) > np.bincount(tests) / 2
        if not is_repeated.any() or not readings - {j, *used}:
            break
        column, cells = log.columns[j], [cell.strip() for cell in records.text(j)]
        own = time_unit(column) if column.role is Role.TIME else column.unit
        if not column.is_text:
            values = records.numbers(j).values
            cells = [
                c if math.isnan(v) else f"{v:.10g} {own}".strip()
                for c, v in zip(cells, values.tolist(), strict=True)
            ]
        differs = (np.bincount(tests, variety(groups, cells) > 1) > np.bincount(tests) / 2)[tests]
        if column.role not in _NAMED:
            differs &= _are_settings(column, cells, tests, groups, parts) & all(
                cells[i] for i in np.flatnonzero(differs).tolist()
            )
            cells = cells if column.is_text else [f"{column.name} {cell}" for cell in cells]
        elif differs.any() and len(set(cells)) > records.size / 2 and parts.any():
            if own and column.role is Role.TIME and own != "s":
                raise InputError(
                    f'{log.place}: the parts were read at different times, in "{column.name}". Round those to read points that they share.'
                )
            continue
        if not differs.any():
            continue
        used.add(j)
        qualifiers = [
            f"{q}, {c}".removeprefix(", ") if yes and c else q
            for q, c, yes in zip(qualifiers, cells, differs.tolist(), strict=True)
        ]
        groups = codes(list(zip(groups.tolist(), qualifiers, strict=True)))[0]
        if column.role is Role.TIME and not unit:
            times, unit = np.where(differs, values, math.nan), own
        elif column.role not in _NAMED:
            log.notes.about(
                f'"{column.name}"',
                "A part's rows are taken for different tests, not retests, where they differ in {}.",
            )
    return Axis(names, qualifiers, times, unit, frozenset(used))
