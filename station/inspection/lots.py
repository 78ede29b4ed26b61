"""Inspect a lot: read its files, judge its parts, and sum up."""

from __future__ import annotations

import itertools
import math
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from station.datalogs.log import Datalog
from station.datalogs.names import Role
from station.datalogs.opening import open_parts
from station.datalogs.parts import NO_PLACE, Parts, filled_down
from station.datalogs.request import Request
from station.datalogs.sections import Array, Flags, Whole
from station.errors import InputError, did_you_mean
from station.files.bounds import Bounds
from station.files.cells import Numbers
from station.inspection import statistics
from station.inspection.judging import Judging, Test
from station.inspection.limits import given_limits, read_limits
from station.inspection.outliers import WAYS, add_earlier, good_values, set_outlier_limits
from station.inspection.results import Cause, Inspected, Inspection, Summary, Values
from station.inspection.sampling import Sampling
from station.inspection.verdict import decide
from station.notes import DECISIVE
from station.words import each, listed

if TYPE_CHECKING:
    from station.screening.rule import Rule

File = str | os.PathLike[str]
MOST_PARTS = 10_000_000
_CLASSES = (None, "K1", "K2")


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _summary(judging: Judging, test: Test, within: Flags, every: Whole) -> Summary:
    column, counts, pat = test.column, judging.counts, test.outlier_limits or Bounds()
    found = Summary(
        name=column.name,
        number=column.number or None,
        unit=column.unit,
        conditions=column.conditions,
        count=int(counts @ test.is_run),
        failed=int(counts @ test.failed),
        low=_finite(test.limits.low),
        high=_finite(test.limits.high),
        outlier_low=_finite(pat.low),
        outlier_high=_finite(pat.high),
        outliers=0 if test.outliers is None else int(counts @ test.outliers),
        count_with_retests=int(every @ test.is_run),
    )
    if test.values is None or not len(own := good_values(judging, test, test.is_run)):
        return found
    known, values = ~np.isnan(test.values), own.astype(float)
    mean, sigma = float(values.mean()), float(values.std(ddof=1)) if np.ptp(values) else 0.0
    return replace(
        found,
        count=len(values),
        mean=mean,
        sigma=sigma if len(values) > 1 else None,
        minimum=float(str(own.min())),
        maximum=float(str(own.max())),
        ppk=statistics.ppk(mean, sigma, test.limits),
        shift=statistics.shift(good_values(judging, test, within), test.earlier)
        if len(test.earlier)
        else None,
        count_with_retests=int(every @ known),
        mean_with_retests=float(every[known] @ test.values[known].astype(float) / (every @ known)),
    )


def _coordinates(cells: list[str]) -> list[int | None]:
    values: Array = Numbers("", {"."}).many(
        ["" if cell.strip() in NO_PLACE else cell for cell in cells]
    )[0]
    return [None if math.isnan(value) else int(value) for value in values.tolist()]


def _parts(judging: Judging, parts: Parts, classes: Whole, rows: Whole) -> list[Inspected]:
    records, log = judging.records, judging.records.log
    ids, tests = parts.ids(records), parts.tests(0, records.size).tolist()
    lots, wafers = (
        filled_down(records.text(log.with_role(role))) for role in (Role.LOT, Role.WAFER)
    )
    x, y = (_coordinates(records.text(log.with_role(role))) for role in (Role.X, Role.Y))
    counts, own = judging.counts.tolist(), classes.tolist()
    return [
        Inspected(
            ids[i],
            _CLASSES[own[i]],  # type: ignore[arg-type]
            rejection.by if rejection else None,
            rejection.reason if rejection else judging.unknown.get(i),
            judging.failures.get(i, []),
            tests[i] > 1,
            counts[i],
            lots[i] or None,
            wafers[i] or None,
            x[i],
            y[i],
            judging.tester.bins[i] or None,
        )
        for i in rows.tolist()
        for rejection in [judging.rejections.get(i)]
    ]


def _summed_up(judging: Judging, parts: Parts) -> Inspection:
    classes, counts, every = judging.classes(), judging.counts, judging.records.counts()
    unscreened, passed, rejected = np.bincount(classes, counts, 3).astype(int).tolist()
    rows, inspected = np.flatnonzero(counts), unscreened + passed + rejected
    first = parts.firsts(len(counts))
    causes = Counter[tuple[str, str]]()
    for i, rejection in judging.rejections.items():
        causes[rejection.by, rejection.cause] += int(counts[i])
    within = judging.within_specification()
    return Inspection(
        inspected=inspected,
        passed=passed,
        rejected=rejected,
        unscreened=unscreened,
        retested=parts.retested,
        yield_=passed / inspected,
        first_pass_yield=float(every[first] @ (classes[first] == 1) / inspected),
        causes=[Cause(*key, count) for key, count in causes.most_common() if count],
        tests=[_summary(judging, test, within, every) for test in judging.tests],
        parts=_parts(judging, parts, classes, rows),
        _values=[
            Values(None if t.values is None else t.values[rows], t.earlier) for t in judging.tests
        ],
    )


def _check_alike(log: Datalog) -> None:
    """A later insertion is no retest of an earlier one, and its parts are no further parts."""
    tests: dict[str, set[int]] = {}
    for section, places in zip(log.sections, log.places, strict=True):
        if not section.is_retest:
            tests.setdefault(section.place, set()).update(
                j for j in places if log.columns[j].role is Role.TEST
            )
    for (first, ours), (second, theirs) in itertools.pairwise(tests.items()):
        if 2 * len(ours & theirs) < min(len(ours), len(theirs)):
            raise InputError(f"{first} and {second} hold different tests. Inspect each alone.")


def _paths(files: File | Sequence[File]) -> list[Path]:
    found = [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    for path, count in Counter(path.resolve() for path in found).items():
        if count > 1:
            raise InputError(f"{path.name} is named twice.")
    return found


def inspect_lot(
    parts: File | Sequence[File],
    *,
    limits: File | None = None,
    rule: Rule | File | None = None,
    pat: str | None = None,
    pat_sigmas: float = statistics.SIGMAS,
    pat_tests: Sequence[str] = (),
    earlier: File | Sequence[File] = (),
    aql: float | None = None,
    lot_size: int | None = None,
    level: str | None = None,
    zero_acceptance: bool = False,
    lq: float | None = None,
    producer_risk: float | None = None,
    consumer_risk: float | None = None,
    good_bins: Sequence[str | int] = (),
    ignore: Sequence[str] = (),
    lot: str = "",
    id: str | None = None,
    sheets: Sequence[str] = (),
    retests: bool | None = None,
) -> Inspection:
    """Judge the parts in one file or several. `aql` and `lq` are in percent, as the standards have them."""
    sampling = Sampling.stated(
        aql,
        lq,
        lot_size=lot_size,
        level=level,
        zero_acceptance=zero_acceptance,
        producer_risk=producer_risk,
        consumer_risk=consumer_risk,
    )
    plan, paths = sampling.plan() if sampling else None, _paths(parts)
    if pat not in (None, *WAYS) or not pat_sigmas > 0:
        raise InputError(f"pat needs a way, and sigmas above 0.{did_you_mean(str(pat), WAYS)}")
    if not paths:
        if plan is None:
            raise InputError(
                "Give a file of parts, or --aql and --lot-size to learn how many to draw."
            )
        return Inspection(name=lot, lot=decide(plan, 0, 0, 0))
    if isinstance(rule, str | os.PathLike):
        from station.screening.rulefile import load_rule

        rule = load_rule(rule)
    (given, doubts), ignore = read_limits(Path(limits)) if limits else ([], []), each(ignore)
    bins = [one for name in each(good_bins) for one in str(name).split(",")]  # type: ignore[arg-type]
    request = Request(
        [*(rule.columns if rule else ()), *(c.heading.text for c in given)],
        (),
        ignore,
        id or "",
        each(sheets),
        retests,
    )
    with open_parts(paths, request) as (log, known):
        records = log.whole()
    for doubt in doubts:
        log.notes.add(doubt, DECISIVE)
    _check_alike(log)
    counts = known.counts(records)
    if not 0 < counts.sum() <= MOST_PARTS:
        raise InputError(
            " ".join(
                [
                    f"{log.place}: it has {counts.sum():,} parts, and a lot may have from 1 to {MOST_PARTS:,}.",
                    *log.notes.in_order()[:2],
                ]
            )
        )
    names = [
        one.strip() for name in ignore for one in ([name] if log.find(name) else name.split(","))
    ]
    only_given = {column.name for column in given if not log.find(column.name)}
    ignored = {*log.named([name for name in names if name not in only_given]), *known.named_by}
    judging = Judging(records, counts, given_limits(log, given, names), ignored, bins)
    if not (judging.has_grounds or pat or rule):
        raise InputError(
            " ".join(
                [
                    f"{log.place}: it has no limits and no verdicts, so there is nothing to judge by. Give --limits, --pat or --rule.",
                    *log.notes.in_order()[:2],
                ]
            )
        )
    judging.by_earlier_tests(known)
    if pat == "static" and {*map(Path.resolve, paths)} & {*map(Path.resolve, _paths(earlier))}:
        raise InputError("Static limits come from other lots, and this one is among --earlier.")
    before = add_earlier(judging, _paths(earlier), request, given, ignore, bins)
    if pat:
        set_outlier_limits(judging, pat, pat_sigmas, before, log.named(each(pat_tests)))
        judging.by_outliers()
    if rule:
        judging.by_rule(rule)
    judging.doubt_retests(known)
    found = _summed_up(judging, known)
    lots = [name for name in dict.fromkeys(part.lot for part in found.parts) if name]
    if plan and len(lots) > 1 and not lot:
        raise InputError(
            f"{log.place}: a plan is for one lot, and these are {listed(lots, 3)}. To judge them as one, name it with --lot."
        )
    verdict = decide(plan, found.inspected, found.rejected, found.unscreened) if plan else None
    at_first = int((judging.classes()[known.firsts(records.size)] == 2).sum())
    if verdict and verdict.verdict == "accept" and known.retested and at_first > verdict.allowed:
        log.notes.add(
            f"The lot passes only by its retests: {at_first:,} failed at first. The plan's risks hold only if those failures were false.",
            DECISIVE,
        )
    return replace(
        found,
        name=lot or listed(lots, 3) or paths[0].name,
        files=list(map(str, paths)),
        truncated=log.is_cut,
        pat=pat,
        rule=rule.fingerprint if rule else None,
        lot=verdict,
        earlier=before,
        warnings=log.notes.in_order(),
        _decisive=log.notes.decisive,
    )
