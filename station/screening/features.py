"""Which of a sample's columns are features, and what is wrong with the rest."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.datalogs.log import Datalog, Records
from station.datalogs.names import Role
from station.datalogs.sections import Column, Whole
from station.errors import InputError
from station.files.cells import Ambiguous, is_blank
from station.files.headings import Heading, fold
from station.notes import DECISIVE, MINOR, Notes
from station.screening.outcomes import time_in
from station.screening.paper import Flags

_MOST_CATEGORIES = 30
_EARLY = 0.25
"""The share of the test in which readings may be features, unless the user says."""
_OUTCOMES = re.compile(
    r"(hours?|time|cycles|days) (to|until|before) fail|failure|failed|life ?time|\bttf\b|наработка|отказ"
)
_MEASURED = (Role.TEST, Role.CONDITION)


@dataclass(frozen=True)
class Feature:
    name: str
    unit: str
    values: NDArray[Any]
    """Numbers with NaN for none, or categories with "" for none."""

    @property
    def is_qualitative(self) -> bool:
        return self.values.dtype.kind != "f"

    @cached_property
    def missing(self) -> Flags:
        return np.asarray(self.values == "" if self.is_qualitative else np.isnan(self.values))


def _counts_rows(feature: Feature) -> bool:
    known = feature.values[~feature.missing]
    if feature.is_qualitative or feature.unit or len(known) < 8 or (known != known.round()).any():
        return False
    steps = np.diff(known)
    is_dense = np.ptp(known) < 1.3 * len(known) or (steps > 0).all() or (steps < 0).all()
    runs = float((np.diff(np.sort(known)) == 1).mean()) > 0.9
    return bool(len(np.unique(known)) == len(known) and is_dense) or runs


def _read(records: Records, rows: Whole, j: int) -> Feature:
    log, column = records.log, records.log.columns[j]
    if column.is_text:
        cells, spelling = records.text(j), dict[str, str]()
        tidy = {
            cell: "" if is_blank(cell) else spelling.setdefault(fold(cell), Heading.of(cell).text)
            for cell in dict.fromkeys(cells)
        }
        return Feature(column.heading.text, "", np.array([tidy[cell] for cell in cells])[rows])
    found = records.numbers(j)
    reasons = [i for i in rows.tolist() if i in found.reasons] if found.reasons else []
    for i in (i for i in reasons if isinstance(found.reasons[i], Ambiguous)):
        raise InputError(
            f'{log.place}: {records.place(i, j)}, column "{column.heading.text}" {found.why(i)}.'
        )
    feature = Feature(column.name, column.unit, found.values[rows].astype(float))
    if count := int(feature.missing.sum()):
        i = reasons[0] if reasons else int(rows[feature.missing.argmax()])
        log.notes.about(
            f'"{column.heading.text}" ({count:,}; {records.place(i, j)} {found.why(i)})',
            "Some cells have no value, in {}.",
            rank=MINOR,
        )
    return feature


def _gives_away(feature: Feature, good: Flags) -> bool:
    missing = feature.missing
    if abs(missing[good].mean() - missing[~good].mean()) > 0.9 or _OUTCOMES.search(
        fold(feature.name)
    ):
        return True
    values, good = feature.values[~missing], good[~missing]
    if len(values) < 20 or good.all() or not good.any():
        return False
    if feature.is_qualitative:
        rank = np.unique(values, return_inverse=True)[1]
        values = (np.bincount(rank, good) / np.bincount(rank))[rank]
    first, second = np.sort(values[good]), np.sort(values[~good])
    # The most by which the two distributions differ is reached at a value of the smaller class.
    at = min(first, second, key=len)
    return any(
        np.abs(
            first.searchsorted(at, side) / len(first) - second.searchsorted(at, side) / len(second)
        ).max()
        >= 0.99
        for side in ("left", "right")
    )


def _early(
    log: Datalog, columns: Sequence[int], exact: Collection[int], early: str, at: str
) -> list[int]:
    """Without the repeated readings that come too late to be known of a new part."""
    timed = {j: log.columns[j] for j in columns if not math.isnan(log.columns[j].time)}
    if not timed:
        if early:
            raise InputError(
                f"{log.place}: no feature is read at stated times, so --early has nothing to act on."
            )
        return list(columns)
    unit = next(iter(timed.values())).time_unit

    def when(column: Column) -> float:
        return time_in(f"{column.time:.6f} {column.time_unit}", unit, column.name)

    every = [when(column) for column in log.columns if not math.isnan(column.time)]
    end = time_in(at, unit, "--at") if at else max(every)
    until = time_in(early, unit, "--early") if early else max(_EARLY * end, min(every))
    if at and until >= end:
        raise InputError(
            f"Only readings from before {at} can be features. Give an --early that is below it."
        )
    late = {j for j, column in timed.items() if when(column) > until and j not in exact}
    if late and not early:
        log.notes.add(
            f"Only the readings up to {f'{until:g} {unit}'.rstrip()} are features. --early sets that time."
        )
    return [j for j in columns if j not in late]


def candidates(
    log: Datalog, asked: Sequence[str], left: Collection[int], early: str, at: str
) -> list[int]:
    """`left` are the columns that are spoken for."""
    found = []
    for j in log.named(asked) if asked else range(len(log.columns)):
        column = log.columns[j]
        if j in left or not column.heading.text:
            continue
        if column.role is Role.ID and asked:
            log.notes.add(f'"{column.name}" names the parts, so it is not used.')
        elif asked or column.role in _MEASURED:
            found.append(j)
        elif column.role is not Role.ID and column.constant is None:
            log.notes.about(
                f'"{column.name}" ({column.role.value})',
                "Not used, unless --features names it: {}.",
                "Not used, unless --features names them: {}.",
            )
    exact = log.present(asked)
    return _early(log, sorted(found), exact, early, at)


def _is_of_use(feature: Feature, size: int, notes: Notes) -> bool:
    name = f'"{feature.name}"'
    if _counts_rows(feature):
        advice = " If it is a measurement, give its unit in the heading."
        notes.about(
            name,
            "{} looks like a serial number, so it is not used." + advice,
            "{} look like serial numbers, so they are not used." + advice,
        )
    elif feature.is_qualitative and len(np.unique(feature.values)) > min(
        _MOST_CATEGORIES, math.ceil(size / 2)
    ):
        notes.about(
            name,
            "{} has too many different texts to be a feature.",
            "{} have too many different texts to be features.",
        )
    else:
        return True
    return False


def read_features(
    records: Records, rows: Whole, columns: Sequence[int], good: Flags
) -> list[Feature]:
    log, notes = records.log, records.log.notes
    found = [f for j in columns if _is_of_use(f := _read(records, rows, j), len(rows), notes)]
    # A tester may log only some of its parts, and stop at a bad part's first failure.
    logged = good & np.any([~feature.missing for feature in found], axis=0) if found else good
    kept = []
    for feature in found:
        name = f'"{feature.name}"'
        if 2 * feature.missing[logged].sum() > logged.sum() or feature.missing.all():
            notes.about(
                name,
                "{} is mostly empty, so it is not used.",
                "{} are mostly empty, so they are not used.",
            )
            continue
        if _gives_away(feature, good):
            advice = " If it is not known when a part is new, leave it out with --ignore."
            notes.about(
                name,
                "{} seems to give the outcome away." + advice,
                "{} seem to give the outcome away." + advice,
                DECISIVE,
            )
        kept.append(feature)
    if not kept:
        raise InputError(
            " ".join([f"{log.place}: no column can serve as a feature.", *notes.in_order()])
        )
    names = Counter(fold(feature.name) for feature in kept)
    for feature in (feature for feature in kept if names[fold(feature.name)] > 1):
        raise InputError(
            f'{log.place}: two columns are called "{feature.name}". Rename one, or leave it out with --ignore.'
        )
    return kept
