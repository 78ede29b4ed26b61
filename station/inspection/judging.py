"""Judge every record of a file: by limits and the tester, then as an outlier, then by a rule."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from station.datalogs.columns import verdicts
from station.datalogs.log import Readings, Records
from station.datalogs.names import Role
from station.datalogs.parts import NO_RETEST, Parts
from station.datalogs.sections import Array, Column, Flags, Whole
from station.datalogs.tester import tested
from station.errors import InputError
from station.files.bounds import Bounds, parse_bounds
from station.files.cells import is_blank
from station.inspection.limits import in_place_of
from station.notes import DECISIVE
from station.words import counted

if TYPE_CHECKING:
    from station.screening.rule import Rule

LIMITS, OUTLIER, RULE = "limits", "outlier", "rule"
_RARE = 0.05
"""More than this share of a lot are no outliers, but a population of their own."""


@dataclass(frozen=True)
class Rejection:
    by: str
    cause: str
    """The first test that it failed, its bin, or the rule's signals."""
    reason: str


@dataclass
class Test:
    index: int
    column: Column
    values: Array | None
    """None for one that only passes or fails."""
    limits: Bounds
    is_run: Flags
    failed: Flags
    outlier_limits: Bounds | None = None
    outliers: Flags | None = None
    earlier: Array = field(default_factory=lambda: np.empty(0))


def beyond(column: Column, value: float, low: float, high: float, what: str = "its limit") -> str:
    side, limit = ("below", low) if value < low else ("above", high)
    digits = next((n for n in (5, 7, 10) if f"{value:.{n}g}" != f"{limit:.{n}g}"), 0)
    unit = f" {column.unit}".rstrip()
    side, digits = side if digits else "at", digits or 5
    return f"{column.name} is {value:.{digits}g}{unit}, {side} {what} of {limit:.{digits}g}{unit}"


class Judging:
    def __init__(
        self,
        records: Records,
        counts: Whole,
        given: Mapping[int, Bounds],
        ignored: Collection[int],
        good_bins: Collection[str],
    ):
        """`counts` says for how many of the lot's parts each record stands: 0 if it was tested again."""
        self.records, self.counts, self._log = records, counts, records.log
        self.tester = tested(records, good_bins)
        self.rejections: dict[int, Rejection] = {}
        self.failures: dict[int, list[str]] = {}
        """All the tests that a record failed."""
        self.unknown: dict[int, str] = {}
        """Why a record cannot be accepted, though nothing may reject it."""
        self._is_sure = np.ones(records.size, dtype=bool)
        self._is_sure[list(records.doubts)] = False
        self.tests: list[Test] = []
        for j, column in enumerate(self._log.columns):
            if j in ignored or not (j in given or (column.role is Role.TEST and column.name)):
                continue
            is_numeric = j in given or column.limits or not column.is_text
            if test := self._measured(j, given.get(j)) if is_numeric else self._go_no_go(j):
                self.tests.append(test)
        self._is_read = np.zeros(records.size, dtype=bool)
        for test in self.tests:
            self._is_read |= test.is_run
        self._has_limits = any(test.limits or test.values is None for test in self.tests)
        self._by_the_tester(bool(good_bins))

    def _reject(self, i: int, by: str, cause: str, reason: str) -> None:
        self.rejections.setdefault(i, Rejection(by, cause, reason))

    def _lacks(self, flags: Flags, j: int, why: Readings | list[str]) -> None:
        for i in (
            i
            for i in np.flatnonzero(flags).tolist()
            if i not in self.unknown and i not in self.rejections
        ):
            cause = (
                why.why(i)
                if isinstance(why, Readings)
                else "is missing"
                if is_blank(why[i])
                else f'is "{why[i][:30]}"'
            )
            self.unknown[i] = (
                f'{self.records.place(i, j)}, column "{self._log.columns[j].name}" {cause}'
            )

    def _own_limits(self, j: int, given: Bounds) -> tuple[Bounds, Array, Array]:
        """The test's, and each record's."""
        column, (low, high) = self._log.columns[j], self.records.limits(j)
        problems = [
            s.columns[own[j]].problem
            for s, own in zip(self._log.sections, self._log.places, strict=True)
            if j in own
        ]
        problem = next(
            filter(None, problems),
            f'the low limit of "{column.name}" is above its high one' if (low > high).any() else "",
        )
        limits = column.limits
        if problem:
            if not given and not (self.tester.passed | self.tester.failed)[self._is_sure].all():
                raise InputError(
                    f"{self._log.place}: {problem}. Mend that, give --limits, or leave the test out with --ignore."
                )
            self._log.notes.about(
                f'"{column.name}"',
                "The file's limits are not used, since they make no sense, for {}.",
            )
            limits, low, high = Bounds(), np.full_like(low, -math.inf), np.full_like(high, math.inf)
        low, high = (
            own if math.isinf(end) else np.full(len(own), end)
            for own, end in ((low, given.low), (high, given.high))
        )
        return in_place_of(limits, given), low, high

    def _measured(self, j: int, given: Bounds | None) -> Test | None:
        column, found = self._log.columns[j], self.records.numbers(j)
        if column.bare_share and column.has_one_unit:
            self._log.notes.about(
                f'"{column.name}" in {column.unit}',
                "Only some cells have a unit, and the others are taken to have the same: {}.",
            )
        limits, low, high = self._own_limits(j, given or Bounds())
        # A tester's readings have seven digits, so a limit is rounded as they are.
        with np.errstate(over="ignore"):
            values, low, high = (
                found.values,
                *(end.astype(found.values.dtype) for end in (low, high)),
            )
        flagged, is_spoilt = self.records.failed(j).copy(), np.zeros(len(values), dtype=bool)
        is_within, said = is_spoilt.copy(), dict[int, str]()
        if found.reasons:
            cells = self.records.text(j)
            is_spoilt[list(found.reasons)] = True
            flagged[list(found.reasons)] |= [
                one is False for one in verdicts([cells[i] for i in found.reasons])
            ]
            for i in found.reasons:
                # A cell such as <0.1 has no value, but may still be plainly within the limits or beyond them.
                with contextlib.suppress(ValueError):
                    if span := parse_bounds(cells[i], column.unit, column.marks):
                        is_within[i] = span.high <= high[i] and (
                            span.low >= low[i]
                            or (math.isinf(span.low) and low[i] <= 0 <= span.high)
                        )
                        flagged[i] |= span.low > high[i] or span.high < low[i]
                        said[i] = f'{column.name} is "{cells[i][:30]}", beyond its limits'
        if (
            limits.low == -math.inf < 0 < limits.high
            and (values < -limits.high).any()
            and not (values > 0).any()
        ):
            self._log.notes.about(
                f'"{column.name}"',
                "The readings are negative, and pass a positive high limit whatever their size: {}. Give a low limit.",
                rank=DECISIVE,
            )
        outside = (values < low) | (values > high)
        failed = (outside | flagged) & self._is_sure
        for i in np.flatnonzero(failed).tolist():
            self.failures.setdefault(i, []).append(column.name)
            if i not in self.rejections:
                reason = (
                    beyond(column, values[i], low[i], high[i])
                    if outside[i]
                    else said.get(i, f"its tester failed it at {column.name}")
                )
                self._reject(i, LIMITS, column.name, reason)
        # A tester logs only some of its readings, but has judged them all by its own limits.
        vouched = (self.tester.passed & ~is_spoilt & (not given)) | is_within
        self._lacks(np.isnan(values) & (np.isfinite(low) | np.isfinite(high)) & ~vouched, j, found)
        values = values if self._is_sure.all() else np.where(self._is_sure, values, math.nan)
        is_run = ~np.isnan(values) | failed | is_within
        return Test(j, column, values, limits, is_run, failed) if limits or is_run.any() else None

    def _go_no_go(self, j: int) -> Test | None:
        column, cells = self._log.columns[j], self.records.text(j)
        said = np.array(verdicts(cells), dtype=float)
        blanks = {cell for cell in set(cells) if is_blank(cell)}
        is_blank_ = np.array([cell in blanks for cell in cells], dtype=bool)
        is_run = ~np.isnan(said) & self._is_sure
        # A lone P may as well be a polarity, unless the column has nothing but such letters.
        words = sum(
            len(cells[i].strip()) > 1 or not cells[i].isascii()
            for i in np.flatnonzero(is_run).tolist()
        )
        filled = int((~is_blank_ & self._is_sure).sum())
        if not filled or (is_run.sum() < filled and 2 * words < filled):
            return None
        failed = (said == 0) & self._is_sure
        for i in np.flatnonzero(failed).tolist():
            self.failures.setdefault(i, []).append(column.name)
            self._reject(i, LIMITS, column.name, f"its tester failed it at {column.name}")
        self._lacks(np.isnan(said) & ~(self.tester.passed & is_blank_), j, cells)
        return Test(j, column, None, Bounds(), is_run, failed)

    def _by_the_tester(self, has_good_bins: bool) -> None:
        tester, notes = self.tester, self._log.notes
        if overruled := int(sum(self.counts[i] for i in self.rejections if tester.passed[i])):
            notes.add(
                f"Rejected by a test, though the tester passed the part: {counted(overruled, 'part')}."
            )
        by_bin = tester.by_bin & self._is_sure & (not has_good_bins)
        if by_bin.any() and not tester.passed[self._is_sure].any():
            raise InputError(
                f"{self._log.place}: no part is in bin 1, and nothing else says which passed. Name the bins that pass with --good-bins, or give --good-bins all."
            )
        only = [
            i
            for i in np.flatnonzero(tester.failed & self._is_sure).tolist()
            if i not in self.rejections
        ]
        for i in only:
            cause = f"bin {tester.bins[i]}" if tester.bins[i] else "the tester"
            self._reject(
                i,
                LIMITS,
                cause,
                "its tester failed it" + (f", in {cause}" if tester.bins[i] else ""),
            )
        if count := int(sum(self.counts[i] for i in only if by_bin[i])):
            notes.add(
                f"Only bin 1 is taken for a pass, so the bin alone rejects {counted(count, 'part')}. --good-bins names others."
            )
        for i, why in tester.unclear.items():
            self.unknown.setdefault(i, f"{self.records.place(i)}, {why}")
        is_read = self._is_read
        is_tested = tester.passed | tester.failed | is_read
        is_judged = is_tested if self._has_limits or not tester.passed.any() else tester.passed
        for i in np.flatnonzero(~is_judged).tolist():
            self.unknown.setdefault(
                i, f"{self.records.place(i)} has no {'verdict' if is_tested[i] else 'readings'}"
            )
        self.unknown |= self.records.doubts
        if is_read.any() and (count := int(self.counts @ (tester.passed & ~is_read))):
            notes.add(
                f"With no readings in the file, and passed only on the tester's word: {counted(count, 'part')}."
            )

    def by_earlier_tests(self, parts: Parts) -> None:
        """A retest undoes a failure only if it repeats the test that failed."""
        for test in self.tests if parts.retested else ():
            for i, before in parts.earlier(test.failed).items():
                if self._is_read[i] and not test.is_run[i]:
                    name = test.column.name
                    self.failures.setdefault(i, []).append(name)
                    self._reject(
                        i,
                        LIMITS,
                        name,
                        f"it failed {name} in {self.records.place(before)}, and was not tested for that again",
                    )

    def doubt_retests(self, parts: Parts) -> None:
        """Last of all, since a failure by any cause must not be dropped for what may be no retest."""
        failed = self.classes() == 2
        for i in parts.in_doubt(failed):
            self.unknown[i] = f"{self.records.place(i)} {NO_RETEST}"
        if parts.retested > 1 and not parts.are_mostly_repeated and not parts.earlier(failed):
            self._log.notes.add(
                "Every retested part had passed already. If the retests were numbered anew, they have taken the place of the wrong parts.",
                DECISIVE,
            )

    @property
    def has_grounds(self) -> bool:
        """Whether limits or the tester could reject anything."""
        said = self.tester.passed.any() or self.tester.failed.any() or self.rejections
        return bool(said or self._has_limits)

    def within_specification(self) -> Flags:
        found = self._is_sure.copy()
        found[[i for i, one in self.rejections.items() if one.by == LIMITS]] = False
        return found

    def by_outliers(self) -> None:
        within, is_checked = self.within_specification(), np.zeros(self.records.size, dtype=bool)
        for test in self.tests:
            if test.values is None or (ends := test.outlier_limits) is None:
                continue
            # At the specification itself, a reading is compared to the tester's seven digits.
            low, high = (
                (-math.inf if ends.low == test.limits.low else ends.low),
                (math.inf if ends.high == test.limits.high else ends.high),
            )
            values = test.values.astype(float)
            test.outliers = ((values < low) | (values > high)) & within
            is_checked |= test.is_run
            count, among = (int(self.counts @ k) for k in (test.outliers, within & test.is_run))
            if count > max(_RARE * among, 2):
                self._log.notes.about(
                    f'"{test.column.name}" ({count / among:.0%})',
                    "So many outliers mean a shifted lot, or readings that are coarse or far from normal: {}. --pat-tests names the tests to use.",
                    rank=DECISIVE,
                )
            for i in np.flatnonzero(test.outliers).tolist():
                self.failures.setdefault(i, []).append(test.column.name)
                self._reject(
                    i,
                    OUTLIER,
                    test.column.name,
                    beyond(test.column, values[i], low, high, "the outlier limit"),
                )
        if is_checked.any() and (count := int(self.counts @ (within & ~is_checked))):
            self._log.notes.add(
                f"Not checked for outliers, since the file has no readings of them: {counted(count, 'part')}.",
                DECISIVE,
            )

    def by_rule(self, rule: Rule) -> None:
        from station.screening.lots import Applied

        applied = Applied(rule, self._log)
        found = applied.classed(self.records, self.counts)
        signals = found.texts()
        for i in np.flatnonzero(found.classes == 2).tolist():
            self._reject(
                i, RULE, f"signals {signals[i]}", f"the rule gives K2 for its signals, {signals[i]}"
            )
        for i in np.flatnonzero(found.classes == 0).tolist():
            if i not in self.rejections and i not in self.unknown:
                self.unknown[i] = found.reason(i)
        applied.compare_with_the_sample()

    def classes(self) -> Whole:
        """0 for unscreened, 1 for passed and 2 for rejected."""
        found = np.ones(self.records.size, dtype=np.int64)
        found[list(self.unknown)] = 0
        found[list(self.rejections)] = 2
        return found
