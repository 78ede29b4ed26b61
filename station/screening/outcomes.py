"""Each part's class, from what a lab has: a word, a number, a lifetime, or repeated readings."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from station.datalogs import names
from station.datalogs.axes import time_unit
from station.datalogs.log import Records
from station.datalogs.names import Role, squeezed
from station.datalogs.sections import Column, Whole
from station.errors import InputError, did_you_mean
from station.files.bounds import Bounds, parse_bounds
from station.files.cells import Ambiguous, Numbers, is_blank, split
from station.files.headings import fold, ratio
from station.notes import DECISIVE
from station.screening.paper import Array, Flags
from station.screening.survival import classes_at
from station.units import QUANTITY, tidy
from station.words import counted, listed

_WITHDRAWN = frozenset(
    [
        "censored",
        "rightcensored",
        "suspended",
        "suspension",
        "withdrawn",
        "removed",
        "pulled",
        "stopped",
        "снят",
        "снята",
    ]
)
_WORKING = (
    _WITHDRAWN
    | names.PASSES
    | frozenset(
        [
            "c",
            "s",
            "survived",
            "survivor",
            "running",
            "working",
            "alive",
            "none",
            "nofailure",
            "notfailed",
        ]
    )
)
_FAILED = names.FAILS | frozenset(["failure", "dead", "broken", "отказ"])
_DEAD = _FAILED | frozenset(
    ["open", "short", "shorted", "ol", "ovl", "overload", "overflow", "burnt", "nooutput"]
)
"""What stands in place of a reading."""
_STILL = re.compile(r"\s*(?:>=?|≥)\s*(.+)|(.+?)\s*\+\s*")


@dataclass(frozen=True)
class Outcome:
    """As the user states it."""

    label: str = ""
    good: str = ""
    life: str = ""
    at: str = ""


@dataclass(frozen=True)
class Classes:
    good: Flags
    weights: Array
    """0 for a part with no class."""
    columns: Sequence[int]
    """Those that cannot be features."""
    words: str
    """What makes a part good."""


def time_in(text: str, unit: str, option: str) -> float:
    """Where either has no unit, the number stands as it is."""
    match = QUANTITY.fullmatch(tidy(text[:100]))
    try:
        if not match:
            raise ValueError(f'"{text[:40]}" is not a time, such as "5000 h"')
        number, own = split(match[1] + match[2], {"."})[0], match[3] or ""
        is_same = not (own and unit) or own.rstrip("s").lower() == unit.rstrip("s").lower() != ""
        return float(number if is_same else number * ratio(own, unit))
    except ValueError as error:
        raise InputError(f"{option}: {error}.") from None


def _value(cell: str) -> str:
    with contextlib.suppress(ArithmeticError):
        return str(Decimal(cell.replace(",", ".")).normalize())
    return fold(cell).rstrip(".")


class _Reader:
    def __init__(self, records: Records, rows: Whole, outcome: Outcome):
        self._records, self._log, self._rows, self._outcome = records, records.log, rows, outcome

    def _text(self, column: int) -> list[str]:
        cells = self._records.text(column, with_units=True)
        return [cells[i] for i in self._rows.tolist()]

    def _place(self, i: int, column: int) -> str:
        return self._records.place(int(self._rows[i]), column)

    def _left_out(self, flags: Flags, column: int, what: str, advice: str = "") -> None:
        if count := int(flags.sum()):
            self._log.notes.add(
                f"Left out: {counted(count, 'part')} with {what}, from {self._place(int(flags.argmax()), column)} on.{advice}",
                *([DECISIVE] if advice else []),
            )

    def _bounds(self, column: Column) -> Bounds | None:
        try:
            return parse_bounds(self._outcome.good, column.unit, {"."})
        except ValueError as error:
            if column.is_text:
                return None
            raise InputError(
                f'--good "{self._outcome.good}": {str(error).removeprefix("is ")}.'
            ) from None

    def _within(self, column: int, bounds: Bounds) -> tuple[Flags, Flags]:
        """Which are good, and which are bad. A cell may itself be a bound, as in `>5000`."""
        own, found = self._log.columns[column], self._records.numbers(column)
        low, high = found.values.copy(), found.values.copy()
        cells = self._records.text(column, with_units=True) if found.reasons else []
        dead = np.zeros(len(low), dtype=bool)
        for i, reason in found.reasons.items():
            if isinstance(reason, Ambiguous):
                raise InputError(
                    f'{self._log.place}: {self._records.place(i, column)}, column "{own.name}" {reason}.'
                )
            with contextlib.suppress(ValueError):
                if span := parse_bounds(cells[i], own.unit, own.marks):
                    low[i], high[i] = span.low, span.high
            dead[i] = squeezed(cells[i]) in _DEAD or "overload" in str(reason)
            if math.isnan(low[i]) and not dead[i] and squeezed(cells[i]) not in _WITHDRAWN:
                self._log.notes.about(
                    f'"{cells[i][:20]}"',
                    "Taken for no outcome: {}. If that marks a part that died, write FAIL, or the rates are too good.",
                    rank=DECISIVE,
                )
        good, bad = (
            (low >= bounds.low) & (high <= bounds.high),
            (high < bounds.low) | (low > bounds.high),
        )
        return good[self._rows], (bad | dead)[self._rows]

    def _equal(self, column: int) -> tuple[Flags, Flags, Flags]:
        """Which have the good outcome, which another, and which were withdrawn."""
        cells, good, label = self._text(column), self._outcome.good, self._outcome.label
        values = {c: _value(c) for c in dict.fromkeys(cells) if c.strip() == "-" or not is_blank(c)}
        spelled = {value: cell.strip() for cell, value in values.items()}
        if _value(good) not in spelled:
            raise InputError(
                f'{self._log.place}: no part has "{good}" in the column "{label}".{did_you_mean(good, spelled.values())}'
            )
        gone = {value for value in spelled if squeezed(value) in _WITHDRAWN} - {_value(good)}
        others = [cell for value, cell in spelled.items() if value not in {_value(good), *gone}]
        if len(others) > 1:
            self._log.notes.add(
                f'{len(others)} outcomes count as bad: {", ".join(others[:8])}. Only "{good}" is good.'
            )
        found = np.array([values.get(cell, "") for cell in cells])
        is_good, is_gone = found == _value(good), np.isin(found, list(gone))
        return is_good, ~(is_good | is_gone) & np.array([c in values for c in cells]), is_gone

    def labelled(self) -> Classes:
        outcome, column = self._outcome, self._log.column(self._outcome.label)
        own = self._log.columns[column]
        is_literal = _value(outcome.good) in map(_value, set(self._text(column)))
        gone = np.zeros(len(self._rows), dtype=bool)
        if not is_literal and (bounds := self._bounds(own)):
            good, bad = self._within(column, bounds)
        else:
            good, bad, gone = self._equal(column)
        self._left_out(
            gone,
            column,
            "a withdrawal for an outcome",
            " That biases the rates. --life and --at take their time on test into account.",
        )
        self._left_out(~(good | bad | gone), column, "no outcome")
        return Classes(good, (good | bad).astype(float), [column], f"{own.name} is {outcome.good}")

    def _weighted(self, times: Array, failed: Flags, at: float) -> tuple[Flags, Array]:
        known = ~np.isnan(times)
        good, weights = np.zeros(len(times), dtype=bool), np.zeros(len(times))
        good[known], weights[known] = classes_at(times[known], failed[known], at)
        if withdrawn := int((weights[known] == 0).sum()):
            self._log.notes.add(
                f"Withdrawn before {self._outcome.at or 'the end'}, and so with no class: {counted(withdrawn, 'part')}. The others are weighted to stand for them, which holds if no part was withdrawn for looking weak."
            )
        return good, weights

    def repeated(self, series: Sequence[int]) -> Classes:
        """A part has failed at its first reading that is not good."""
        log, outcome = self._log, self._outcome
        series = sorted(series, key=lambda j: log.columns[j].time)
        first, times = log.columns[series[0]], [log.columns[j].time for j in series]
        if len(set(times)) < len(times) or math.isnan(first.time):
            raise InputError(
                f'{log.place}: "{outcome.label}" is read under several conditions. Name one, such as "{first.name}".'
            )
        at = time_in(outcome.at, first.time_unit, "--at") if outcome.at else times[-1]
        if at not in times:
            near = sorted(sorted(times, key=lambda t: abs(t - at))[:2])
            raise InputError(
                f"{log.place}: there are no readings at {outcome.at}. The nearest are at {listed([f'{t:g}' for t in near])} {first.time_unit}".rstrip()
                + "."
            )
        if not (bounds := self._bounds(first)):
            raise InputError(
                f'"{outcome.label}" is read again and again, so --good must be a bound, such as "<10".'
            )
        ends, failed = np.full(len(self._rows), math.nan), np.zeros(len(self._rows), dtype=bool)
        for j, time in zip(series, times, strict=True):
            good, bad = self._within(j, bounds)
            ends[(good | bad) & ~failed] = time
            failed |= bad
        # A part whose readings stop, and which is said to have failed, did so by the next read point.
        said = [
            j
            for j, c in enumerate(log.columns)
            if c.role in (Role.FATE, Role.VERDICT) or (c.is_text and c.role is Role.TEST)
        ]
        fates = {j: own for j in said if (own := self._fates(j)) is not None}
        died = (
            np.any([np.zeros_like(failed), *(own == 1 for own in fates.values())], axis=0)
            & ~failed
            & (ends < times[-1])
        )
        ends[died] = np.array(times)[np.searchsorted(times, ends[died], side="right")]
        failed |= died
        self._left_out(np.isnan(ends), series[0], f'no reading of "{first.series}"')
        late = [j for j, time in zip(series, times, strict=True) if time >= at] + [*fates]
        until = f"{at:g} {first.time_unit}".rstrip()
        return Classes(
            *self._weighted(ends, failed, at),
            late,
            f"{first.series} stays {outcome.good} until {until}",
        )

    def _fates(self, column: int) -> Array | None:
        """1 for a failure, 0 for a part that still worked, and NaN for neither. None if the column says no such thing."""
        own, cells = self._log.columns[column], [squeezed(cell) for cell in self._text(column)]
        name, words = squeezed(own.name), dict.fromkeys(_WORKING, 0.0) | dict.fromkeys(_FAILED, 1.0)
        if re.fullmatch(names.FAILURE_MODE, name):
            return np.array([words.get(cell, float(not is_blank(cell))) for cell in cells])
        if own.role is Role.FATE and name != "state":
            is_failure = float(name.startswith(("fail", "event", "отказ", "reject", "scrap")))
            words |= dict.fromkeys(("1", "true", "yes", "y", "x"), is_failure)
            words |= dict.fromkeys(("0", "false", "no", "n"), 1 - is_failure)
            if len({*cells} - {""}) == 1:
                # Only one kind is marked.
                words[""] = 1 - words.get(max(cells), math.nan)
        filled = {*cells} - {""}
        if (
            not filled
            or filled - words.keys()
            or not (
                own.role in (Role.FATE, Role.VERDICT)
                or filled & (_WORKING - names.PASSES - {"c", "s", "none"})
                or name == "outcome"
                or filled in ({"f", "s"}, {"f", "c"})
            )
        ):
            return None
        return np.array([words.get(cell, math.nan) for cell in cells])

    def _status(self, life: int) -> tuple[Array | None, list[int]]:
        log = self._log
        if self._outcome.label:
            good, bad, gone = self._equal(column := log.column(self._outcome.label))
            return np.where(bad, 1.0, np.where(good | gone, 0.0, math.nan)), [column]
        named = [
            j
            for j, c in enumerate(log.columns)
            if c.role in (Role.FATE, Role.VERDICT) and j != life
        ]
        texts = [
            j for j, c in enumerate(log.columns) if c.is_text and c.role is Role.TEST and j != life
        ]
        found = {j: fates for j in [*named, *texts] if (fates := self._fates(j)) is not None}
        said = list(found.values())
        if (named and not found) or any(((one + said[0]) == 1).any() for one in said):
            unclear = listed([f'"{log.columns[j].name}"' for j in found or named], word="or")
            raise InputError(
                f"{log.place}: {unclear} may say which parts failed, but not clearly. Give --label with that column, and --good with its value for a part that still worked."
            )
        return (said[0] if said else None), list(found)

    def lived(self) -> Classes:
        log, outcome, column = self._log, self._outcome, self._log.column(self._outcome.life)
        own = log.columns[column]
        at, cells = time_in(outcome.at, unit := time_unit(own), "--at"), self._text(column)
        if not unit and not tidy(outcome.at)[-1].isdigit():
            log.notes.add(f'"{own.name}" has no unit, so it is taken to be in that of --at.')
        marked = [_STILL.fullmatch(cell) for cell in cells]
        plain = [m[1] or m[2] if m else cell for m, cell in zip(marked, cells, strict=True)]
        times, reasons = Numbers(own.unit or unit, own.marks).many(plain)
        for i, reason in reasons.items():
            raise InputError(
                f'{log.place}: {self._place(i, column)}, column "{own.name}" {reason}. For a part that still worked, write its time as >5000.'
            )
        times[times < 0] = math.nan
        still = np.array([bool(m) for m in marked])
        fates, used = self._status(column)
        if fates is None:
            # A test that ended at t gives that time to all its survivors.
            fates = (times < at).astype(float)
            if not still.any():
                log.notes.add(
                    f'Each "{own.name}" below {outcome.at} is taken for a failure. Mark a part that was withdrawn, working, as >300 or with --label and --good.'
                )
        fates[still] = 0
        self._left_out(
            np.isnan(times),
            column,
            "no lifetime",
            " If they outlived the test, write its length, as in >5000.",
        )
        self._left_out(
            unknown := np.isnan(fates) & (times <= at), column, "no word on whether they failed"
        )
        times[unknown] = math.nan
        return Classes(
            *self._weighted(times, fates == 1, at),
            [column, *used],
            f"it still works at {outcome.at}",
        )


def check(outcome: Outcome) -> None:
    if bool(outcome.label) != bool(outcome.good) or not (outcome.label or outcome.life):
        raise InputError("Say which parts are good: give --label and --good, or --life and --at.")
    if outcome.life and not outcome.at:
        raise InputError('--life needs --at, the time that a good part lasts, such as "5000 h".')


def classes_of(records: Records, rows: Whole, outcome: Outcome) -> Classes:
    """Of the records at `rows`."""
    reader = _Reader(records, rows, outcome)
    if outcome.life:
        return reader.lived()
    if series := records.log.series(outcome.label):
        return reader.repeated(series)
    column = records.log.columns[records.log.column(outcome.label)]
    if outcome.at and (
        math.isnan(column.time) or time_in(outcome.at, column.time_unit, "--at") != column.time
    ):
        raise InputError(
            f'{records.log.place}: "{column.name}" is read only once, so --at needs --life.'
        )
    return reader.labelled()
