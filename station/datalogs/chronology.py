"""Which test came later, where a column says so. An export may list the newest first."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from station.datalogs.log import Datalog
from station.datalogs.names import Role, squeezed
from station.datalogs.sections import Column, Whole

_ATTEMPT = re.compile(r"(retests?|attempt|run|insertion)(no|num|number|count|#)?")
_DATE = re.compile(r"(\d{1,4})([-/.])(\d{1,2}|[a-z]{3})\2(\d{1,4})")
_TIME = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]

Moment = tuple[float, ...]


def _moment(text: str, is_day_first: bool) -> Moment | None:
    if not (date := _DATE.search(text)):
        return None
    first, last = int(date[1]), int(date[4])
    middle = (
        _MONTHS.index(date[3]) + 1
        if date[3] in _MONTHS
        else int(date[3])
        if date[3].isdigit()
        else 0
    )
    if first > 31:
        day = first, middle, last
    elif is_day_first or date[2] == "." or date[3] in _MONTHS:
        day = last, middle, first
    else:
        day = last, first, middle
    if not 1 <= day[1] <= 12:
        return None
    if not (time := _TIME.search(text)):
        return day
    hour = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
    return *day, hour, int(time[2]), float(time[3] or 0)


def _ranks(moments: Sequence[Moment | None]) -> Whole | None:
    known = [moment for moment in moments if moment is not None]
    if len(known) < len(moments):
        return None
    rank = {moment: k for k, moment in enumerate(sorted(set(known)))}
    return np.array([rank[moment] for moment in known], dtype=np.int64)


def orders_tests(column: Column) -> bool:
    """Whether it holds attempts or dates."""
    is_date = column.is_text and re.search("date|time|日|時|时", column.heading.stem)
    return column.role is Role.OTHER and bool(is_date or _ATTEMPT.fullmatch(squeezed(column.name)))


def in_time(log: Datalog, numbers: Whole) -> Whole:
    """All the records, with those of each part from its first test to its last. `numbers` are their parts."""
    own = np.arange(len(numbers))
    found = [j for j, column in enumerate(log.columns) if orders_tests(column)]
    attempts = [j for j in found if _ATTEMPT.fullmatch(squeezed(log.columns[j].name))][:1]
    dates = [j for j in found if j not in attempts]
    if not (attempts or dates):
        return own
    is_repeated, texts, counts = np.bincount(numbers)[numbers] > 1, list[str](), list[str]()
    for records in log.chunks():
        rows = np.flatnonzero(is_repeated[records.start : records.start + records.size]).tolist()
        cells = [records.text(j) for j in dates]
        texts += [" ".join(column[i] for column in cells).lower() for i in rows]
        attempt = records.text(attempts[0] if attempts else None)
        counts += [attempt[i].strip() for i in rows]
    readings = [
        _ranks([_moment(text, is_day_first) for text in texts]) for is_day_first in (True, False)
    ]
    readings.insert(0, _ranks([(int(count),) if count.isdecimal() else None for count in counts]))
    rows_ = own[is_repeated]
    orders = [rows_[np.lexsort((ranks, numbers[rows_]))] for ranks in readings if ranks is not None]
    if not orders:
        return own
    if readings[0] is None and not np.array_equal(orders[0], orders[-1]):
        log.notes.add(
            "The dates may be day first or month first, so the lowest row of each part is taken for its last test."
        )
        return own
    own[rows_[np.argsort(numbers[rows_], kind="stable")]] = orders[0]
    return own
