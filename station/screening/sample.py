"""A training sample: which columns are features, and what is wrong with the rest."""

from __future__ import annotations

import contextlib
import hashlib
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.errors import InputError, did_you_mean
from station.files.cells import Ambiguous, Numbers, is_blank, split
from station.files.headings import Heading, fold, matches
from station.files.table import Table
from station.screening.paper import Flags, splits

MOST_CELLS = 20_000_000
LEAST_PARTS = 3
_MOST_CATEGORIES = 30
_OUTCOMES = re.compile(
    r"(hours?|time|cycles|days) (to|until|before) fail|failure|failed|life ?time|\bttf\b|наработка|отказ"
)


@dataclass(frozen=True)
class Feature:
    name: str
    unit: str
    values: NDArray[Any]
    """Numbers with NaN for none, or categories with "" for none."""

    @property
    def is_qualitative(self) -> bool:
        return self.values.dtype.kind != "f"

    @property
    def missing(self) -> Flags:
        return np.asarray(self.values == "" if self.is_qualitative else np.isnan(self.values))


@dataclass(frozen=True)
class Sample:
    place: str
    features: list[Feature]
    good: Flags
    warnings: list[str]

    @property
    def fingerprint(self) -> str:
        content = [(f.name, f.unit, f.values.tolist()) for f in self.features], self.good.tolist()
        return hashlib.sha256(repr(content).encode()).hexdigest()[:16]


def _outcome(cell: str) -> str:
    with contextlib.suppress(ArithmeticError):
        return str(Decimal(cell.replace(",", ".")).normalize())
    return fold(cell).rstrip(".")


def _is_serial(heading: Heading, feature: Feature) -> bool:
    """`Id` with a unit or with fractions is a drain current."""
    known = feature.values[~feature.missing]
    if feature.is_qualitative or feature.unit or (known != known.round()).any():
        return heading.names_parts and feature.is_qualitative
    steps = np.diff(known)
    counts = (
        len(known) >= 8
        and len(np.unique(known)) == len(known)
        and (np.ptp(known) < 1.3 * len(known) or bool((steps > 0).all() or (steps < 0).all()))
    )
    runs = len(known) >= 8 and float((np.diff(np.sort(known)) == 1).mean()) > 0.9
    return heading.names_parts or counts or runs


def _feature(
    table: Table, column: int, cells: Sequence[str], rows: list[int], warnings: list[str]
) -> Feature:
    heading, marks = table.headings[column], table.marks(column, cells[:2000])
    filled = [cell for cell in cells[:: len(cells) // 500 + 1] if not is_blank(cell)]
    units: Counter[str] = Counter()
    for cell in filled:
        with contextlib.suppress(ValueError):
            units[split(cell, {"."})[1]] += 1
    if units.total() <= len(filled) / 2:
        spelling: dict[str, str] = {}
        tidy = {
            cell: "" if is_blank(cell) else spelling.setdefault(fold(cell), Heading.of(cell).text)
            for cell in dict.fromkeys(cells)
        }
        return Feature(heading.text, "", np.array([tidy[cell] for cell in cells]))
    unit = heading.unit or max(units, key=lambda u: units[u] * bool(u))
    values, reasons = Numbers(
        unit, marks, bool(heading.unit) or len(units.keys() - {""}) <= 1
    ).many(cells)
    places = {
        i: f'row {rows[i]}, column "{heading.text}" {reason}' for i, reason in reasons.items()
    }
    for i, reason in reasons.items():
        if isinstance(reason, Ambiguous):
            raise InputError(f"{table.place}: {places[i]}.")
    if places:
        more = f", and {len(places) - 1} more of its cells have no value" * (len(places) > 1)
        warnings.append(f"{next(iter(places.values()))}{more}.")
    return Feature(heading.name, unit, values)


def _gives_away(feature: Feature, good: Flags) -> bool:
    missing = feature.missing
    if abs(missing[good].mean() - missing[~good].mean()) > 0.9 or _OUTCOMES.search(
        fold(feature.name)
    ):
        return True
    values, good = feature.values[~missing], good[~missing]
    if feature.is_qualitative:
        rank = np.unique(values, return_inverse=True)[1]
        values = (np.bincount(rank, good) / np.bincount(rank))[rank]
    _, first, second = splits(values, good)
    return (
        len(values) >= 20
        and 0 < good.mean() < 1
        and bool(np.abs(first - second).max(initial=0) >= 0.99)
    )


def _read(table: Table, label: int, warnings: list[str]) -> tuple[list[int], list[list[str]]]:
    numbers, rows, unlabelled = [], [], []
    for chunk in table.chunks():
        if chunk.overlong:
            raise InputError(
                f"{table.place}: row {chunk.numbers[min(chunk.overlong)]} has more cells than there are headings. Is there a decimal comma in a file that commas divide?"
            )
        for number, row in zip(chunk.numbers, chunk.rows, strict=True):
            if row[label].strip() != "-" and is_blank(row[label]):
                unlabelled.append(number)
            else:
                numbers.append(number)
                rows.append(row)
        if len(rows) * len(table.headings) > MOST_CELLS:
            raise InputError(f"{table.place}: a sample may have at most {MOST_CELLS:,} cells.")
    if unlabelled:
        warnings.append(
            f"{len(unlabelled)} rows with no outcome are left out, from row {unlabelled[0]} on."
        )
    return numbers, rows


def _classes(place: str, cells: Sequence[str], label: str, good: str, warnings: list[str]) -> Flags:
    outcome = {cell: _outcome(cell) for cell in dict.fromkeys(cells)}
    spelled = {value: cell.strip() for cell, value in outcome.items()}
    if _outcome(good) not in spelled:
        raise InputError(
            f'{place}: no part has "{good}" in the column "{label}".{did_you_mean(good, spelled.values())}'
        )
    others = [cell for value, cell in spelled.items() if value != _outcome(good)]
    if len(others) > 1:
        warnings.append(
            f'{len(others)} outcomes count as bad: {", ".join(others[:8])}. Only "{good}" is good.'
        )
    flags = np.array([outcome[cell] for cell in cells]) == _outcome(good)
    if min(flags.sum(), (~flags).sum()) < LEAST_PARTS:
        raise InputError(
            f"{place}: there are {flags.sum()} good and {(~flags).sum()} bad parts. At least {LEAST_PARTS} of each are needed."
        )
    return np.asarray(flags)


def _columns(table: Table, names: Sequence[str]) -> set[int]:
    """A name that is not a heading may be several, with commas between."""
    split_up = ([name] if matches(name, table.headings) else name.split(",") for name in names)
    return {table.column(name) for group in split_up for name in group if name.strip()}


def read_sample(
    table: Table, label: str, good: str, features: Sequence[str] = (), ignore: Sequence[str] = ()
) -> Sample:
    warnings = table.warnings
    outcome = table.column(label)
    asked, ignored = (_columns(table, names) for names in (features, ignore))
    if outcome in asked:
        raise InputError(f'{table.place}: "{label}" is the outcome, so it cannot be a feature.')
    numbers, rows = _read(table, outcome, warnings)
    flags = _classes(table.place, [row[outcome] for row in rows], label, good, warnings)
    found = []
    for column, heading in enumerate(table.headings):
        if (
            column == outcome
            or column in ignored
            or (asked and column not in asked)
            or not heading.text
        ):
            continue
        table.column(heading.text)
        feature = _feature(table, column, [row[column] for row in rows], numbers, warnings)
        if _is_serial(heading, feature):
            if column in asked or not heading.names_parts:
                warnings.append(
                    f'"{heading.text}" looks like a serial number, so it is not used. If it is a measurement, give its unit in the heading.'
                )
            continue
        if feature.is_qualitative and len(np.unique(feature.values)) > min(
            _MOST_CATEGORIES, math.ceil(len(rows) / 2)
        ):
            warnings.append(f'"{heading.text}" has too many different texts to be a feature.')
            continue
        if _gives_away(feature, flags):
            warnings.append(
                f'"{heading.text}" seems to give the outcome away. If it is not known when a part is new, leave it out with --ignore.'
            )
        if feature.missing.mean() > 0.5:
            warnings.append(f'"{heading.text}" is mostly empty, so it is not used.')
        else:
            found.append(feature)
    if not found:
        raise InputError(" ".join([f"{table.place}: no column can serve as a feature.", *warnings]))
    if twice := [name for name, count in Counter(f.name for f in found).items() if count > 1]:
        raise InputError(
            f'{table.place}: two columns are called "{twice[0]}". Leave one out with --ignore.'
        )
    return Sample(table.place, found, flags, warnings)
