"""Set each test's outlier limits, from this lot or from earlier ones."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from station.datalogs.log import scaled
from station.datalogs.names import Role
from station.datalogs.opening import open_parts
from station.datalogs.parts import filled_down
from station.datalogs.request import Request
from station.datalogs.sections import Array, Column, Flags
from station.errors import InputError
from station.inspection.judging import Judging, Test
from station.inspection.limits import given_limits
from station.inspection.statistics import outlier_limits
from station.notes import DECISIVE
from station.words import counted

WAYS = ("dynamic", "static")
STATIC_LOTS, STATIC_PARTS = 6, 30
"""The least that AEC-Q001 asks for."""
_EXACT_FROM = 20
_LEAST_PARTS = 5
"""With fewer, an outlier is itself a quartile."""


@dataclass(frozen=True)
class EarlierLot:
    name: str
    inspected: int
    within: int
    """Those within specification."""


def good_values(judging: Judging, test: Test, among: Flags) -> Array:
    """One for each part, at its last test."""
    assert test.values is not None
    return np.repeat(test.values, judging.counts * (among & ~np.isnan(test.values)))


def add_earlier(
    judging: Judging,
    paths: Sequence[Path],
    request: Request,
    given: Sequence[Column],
    ignore: Sequence[str],
    good_bins: Collection[str],
) -> list[EarlierLot]:
    """Give each test the readings of the earlier lots' parts that are within its specification."""
    inspected, good, notes = Counter[str](), Counter[str](), judging.records.log.notes
    for path in paths:
        with open_parts(
            [path], Request(ignored=ignore, id=request.id, retests=request.retests)
        ) as (log, parts):
            records = log.whole()
        counts = parts.counts(records)
        ignored = log.present(ignore)
        old = Judging(records, counts, given_limits(log, given, None), ignored, good_bins)
        within, by_index, shared = old.within_specification(), {t.index: t for t in old.tests}, []
        for test in (test for test in judging.tests if test.values is not None):
            found = [by_index[j] for j in log.find(test.column.heading.text) if j in by_index]
            if len(found) != 1 or found[0].values is None:
                continue
            try:
                values = scaled(found[0].values, found[0].column.unit, test.column.unit)
            except ValueError as error:
                raise InputError(f'{path}: column "{test.column.name}": {error}.') from None
            within &= ~((values < test.limits.low) | (values > test.limits.high))
            shared.append((test, values))
        if not shared:
            raise InputError(f"{path}: it has none of the tests of this lot.")
        for test, values in shared:
            test.earlier = np.append(
                test.earlier, np.repeat(values, counts * (within & ~np.isnan(values)))
            )
        lots = filled_down(records.text(log.with_role(Role.LOT)))
        for lot, section, count, is_good in zip(
            lots, records.sections.tolist(), counts.tolist(), within.tolist(), strict=True
        ):
            name = lot or f"{path} {log.sections[section].sheet}".rstrip()
            inspected[name] += count
            good[name] += count * is_good
        if log.is_cut:
            notes.about(
                str(path), "The earlier lot {} is cut short.", "The earlier lots {} are cut short."
            )
    return [EarlierLot(name, count, good[name]) for name, count in inspected.items()]


def set_outlier_limits(
    judging: Judging, way: str, sigmas: float, earlier: Sequence[EarlierLot], only: Collection[int]
) -> None:
    log, within = judging.records.log, judging.within_specification()
    if (
        way == "static"
        and (lots := sum(lot.within >= STATIC_PARTS for lot in earlier)) < STATIC_LOTS
    ):
        raise InputError(
            f"Static outlier limits take {STATIC_LOTS} earlier lots, each with {STATIC_PARTS} parts within specification, and there {'is' if lots == 1 else 'are'} {lots}. Give more with --earlier, or use --pat dynamic."
        )
    least = STATIC_LOTS * STATIC_PARTS if way == "static" else _LEAST_PARTS
    for test in (test for test in judging.tests if test.values is not None):
        if only and test.index not in only:
            continue
        values, name = (
            test.earlier if way == "static" else good_values(judging, test, within),
            f'"{test.column.name}"',
        )
        if len(values) < least:
            log.notes.about(
                name,
                f"No outlier limits, with fewer than {least} good readings: {{}}.",
                rank=DECISIVE,
            )
            continue
        test.outlier_limits = outlier_limits(values, test.limits, sigmas)
        if test.outlier_limits is None:
            log.notes.about(name, "No outlier limits, since most readings are the very same: {}.")
        elif len(values) < _EXACT_FROM:
            log.notes.about(
                name, f"The outlier limits are inexact, from fewer than {_EXACT_FROM} parts: {{}}."
            )
    if (
        len(lots_ := {*judging.records.text(log.with_role(Role.LOT))} - {""}) > 1
        and way == "dynamic"
    ):
        log.notes.add(
            f"The outlier limits come from {counted(len(lots_), 'lot')} together. For each lot's own, inspect it alone."
        )
