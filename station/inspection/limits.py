"""Each test's limits: the file's own, and those that the user gives in their place."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from station.datalogs.log import Datalog, scaled
from station.datalogs.opening import open_rows
from station.datalogs.request import Request
from station.datalogs.sections import Column
from station.datalogs.specs import check_size
from station.datalogs.turning import turned
from station.errors import InputError, did_you_mean
from station.files.bounds import Bounds
from station.files.headings import fold


def read_limits(path: Path) -> tuple[list[Column], list[str]]:
    """From a table with a row for each test, or from any file of parts that has limits. With the warnings that matter."""
    with open_rows([path], Request(of_limits=True)) as log:
        if any(section.lists_tests for section in log.sections):
            log = (turned(log, Request()) or (log,))[0]
        for column in (column for column in log.columns if column.problem):
            raise InputError(f"{path}: {column.problem}.")
        found = [column for column in log.columns if column.limits]
    if not found:
        raise InputError(f"{path}: it has no limits. Give it the columns test, low, high and unit.")
    for column in (column for column in found if column.limits.low > column.limits.high):
        raise InputError(f'{path}: the low limit of "{column.name}" is above its high one.')
    return found, log.notes.in_order()[: log.notes.decisive]


def _targets(log: Datalog, given: Column) -> list[int]:
    found = log.find(given.heading.text) or log.series(given.name)
    if len(found) > 1 and given.number:
        found = [j for j in found if log.columns[j].number == given.number] or found
    return found or (log.find(given.number) if given.number else [])


def given_limits(
    log: Datalog, given: Sequence[Column], ignored: Collection[str] | None
) -> dict[int, Bounds]:
    """By column, in its unit. A test that the file lacks is refused, unless it is `ignored` or that is None."""
    found: dict[int, Bounds] = {}
    for one in given:
        targets = _targets(log, one)
        if not targets and ignored is not None and fold(one.name) not in map(fold, ignored):
            hint = did_you_mean(one.name, (column.name for column in log.columns))
            raise InputError(
                f'{log.place} has no test "{one.name}", for which there are limits.{hint} --ignore leaves it out.'
            )
        for j in targets:
            column, ends = log.columns[j], np.array([one.limits.low, one.limits.high])
            if j in found:
                raise InputError(f'There are two sets of limits for "{column.name}".')
            if one.unit and not column.unit:
                check_size(
                    column, one.unit, float(np.abs(ends[np.isfinite(ends)]).max()), log.place
                )
                log.notes.about(
                    f'"{column.name}" in {one.unit}',
                    "With no unit in the file, the readings are taken to be in that of their limits: {}.",
                )
            try:
                found[j] = Bounds(*scaled(ends, one.unit, column.unit).tolist())
            except ValueError as error:
                raise InputError(
                    f'{log.place}: the limits of "{column.name}" do not suit it: {error}.'
                ) from None
    return found


def in_place_of(own: Bounds, given: Bounds) -> Bounds:
    """A side that is not given keeps the file's limit."""
    return Bounds(
        own.low if given.low == -math.inf else given.low,
        own.high if given.high == math.inf else given.high,
    )
