"""Put a tester's stream of records together: results into parts, and parts into wafers and lots.

STDF and ATDF hold the same records, so both come through here. `order` is a record's place in the stream.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from station.datalogs.names import Role
from station.datalogs.sections import Array, Block, Column, Flags, Section, Whole, joined
from station.errors import InputError
from station.files.bounds import Bounds
from station.files.headings import Heading, fold, ratio
from station.files.packed import Source
from station.notes import DECISIVE, Notes
from station.words import counted

MOST_TESTS = 50_000
MOST_RESULTS = 400_000_000
"""Parts times tests."""
NO_PLACE, NO_BIN = -32768, 65535


class Kind(NamedTuple):
    """What a result says of its test. A later one may leave out all but the number."""

    number: int
    text: str
    unit: str
    pin: str = ""
    is_functional: bool = False


@dataclass
class Results:
    order: Whole
    sites: Whole
    """With the head, as head × 256 + site."""
    kinds: Whole
    values: Array
    failed: Flags
    is_doubtful: Flags
    """An alarm, a time-out, drift or oscillation."""
    is_run: Flags
    """Whether the test was executed. A record may only give the defaults."""
    is_excused: Flags
    """Whether it passed by limits other than the usual ones."""
    low: Array
    """NaN for the test's default, and infinite for none."""
    high: Array

    @staticmethod
    def of(several: Sequence[Results]) -> Results:
        return Results(
            *(np.concatenate([getattr(one, f.name) for one in several]) for f in fields(Results))
        )


class End(NamedTuple):
    """The end of a part's test."""

    order: int
    site: int
    id: str
    passed: bool | None
    is_aborted: bool
    hard: int
    soft: int
    x: int
    y: int


@dataclass
class Stream:
    kinds: dict[Kind, int] = field(default_factory=dict)
    results: list[Results] = field(default_factory=list)
    starts: list[tuple[int, int]] = field(default_factory=list)
    """Order and site."""
    ends: list[End] = field(default_factory=list)
    wafers: list[tuple[int, int, str]] = field(default_factory=list)
    """Order, head and name."""
    lots: list[tuple[int, str]] = field(default_factory=list)
    bins: dict[int, bool] = field(default_factory=dict)
    """Whether each hard bin is a pass, where the file says."""
    is_retest: bool = False
    closed_at: int = -1
    """The order of the last record that ends a lot."""

    def lot(self, order: int, name: str, retest_code: str) -> None:
        self.lots.append((order, name.strip()))
        self.is_retest = retest_code.strip() in (*"Y123456789",)

    @staticmethod
    def pins(indexes: Sequence[int], count: int, names: Mapping[int, str]) -> list[str]:
        """What to call each result of a record that has several."""
        if len(indexes) == count:
            return [names.get(index) or f"pin {index}" for index in indexes]
        return [f"[{k + 1}]" if count > 1 else "" for k in range(count)]

    def kind(self, kind: Kind, place: str) -> int:
        if len(self.kinds) > MOST_TESTS:
            raise InputError(f"{place}: more than the limit of {MOST_TESTS:,} tests.")
        return self.kinds.setdefault(kind, len(self.kinds))


def _owners(stream: Stream, order: Whole, sites: Whole) -> Whole:
    """For each result the part that next ends on its site, or -1 if none does before another begins."""
    found = np.full(len(order), -1, dtype=np.int64)
    ends = np.array([end[:2] for end in stream.ends], dtype=np.int64).reshape(-1, 2)
    starts = np.array(stream.starts, dtype=np.int64).reshape(-1, 2)
    for site in set(ends[:, 1].tolist()):
        parts, own = np.flatnonzero(ends[:, 1] == site), np.flatnonzero(sites == site)
        closes, opens = ends[parts, 0], np.append(-1, starts[starts[:, 1] == site, 0])
        at = np.searchsorted(closes, order[own])
        began = np.append(opens[np.searchsorted(opens, closes) - 1], math.inf)
        found[own] = np.where(order[own] > began[at], np.append(parts, -1)[at], -1)
    return found


def _tests(kinds: Sequence[Kind]) -> tuple[list[Kind], Whole, Array]:
    """The tests, and for each kind its test and the factor to that test's unit."""
    texts: dict[int, str] = {}
    for kind in kinds:
        texts[kind.number] = texts.get(kind.number) or kind.text
    known: dict[Kind, int] = {}
    tests, index, factors = list[Kind](), [], []
    for kind in kinds:
        key = kind._replace(text=kind.text or texts[kind.number], unit="")
        index.append(at := known.setdefault(key, len(known)))
        if at == len(tests):
            tests.append(key)
        tests[at] = tests[at]._replace(unit=tests[at].unit or kind.unit)
        try:
            factors.append(float(ratio(kind.unit or tests[at].unit, tests[at].unit)))
        except ValueError:
            # In another kind of unit, it is another test.
            index[-1] = known.setdefault(kind, len(known))
            if index[-1] == len(tests):
                tests.append(kind)
            factors.append(1.0)
    return tests, np.array(index, dtype=np.int64), np.array(factors)


def _defaults(limits: Array, tests: Whole, count: int, none: float) -> Array:
    """Each test's limit is that of its first record that has one."""
    found = np.full(count, none, dtype=limits.dtype)
    stated = np.flatnonzero(~np.isnan(limits))[::-1]
    found[tests[stated]] = limits[stated]
    return found


def _short(value: np.floating[Any]) -> float:
    """A limit of 0.9 is stored as 0.89999998."""
    return float(str(value))


def _names(tests: Sequence[Kind], slots: Sequence[tuple[int, int]]) -> list[str]:
    texts = [" ".join(test.text.split()) or f"test {test.number}" for test in tests]
    shared = Counter(
        text for text, _ in {(fold(t), k.number) for t, k in zip(texts, tests, strict=True)}
    )
    return [
        texts[t]
        + (f" #{tests[t].number}" if shared[fold(texts[t])] > 1 else "")
        + (f" {tests[t].pin}" if tests[t].pin else "")
        + (f", run {turn + 1}" if turn else "")
        for t, turn in slots
    ]


def _slots(owners: Whole, tests: Whole, count: int) -> tuple[list[tuple[int, int]], Whole]:
    """A test that runs twice on a part takes two columns. Gives each column's test and turn, and each result's column."""
    pairs = owners * count + tests
    order = np.argsort(pairs, kind="stable")
    ordered, steps = pairs[order], np.arange(len(pairs))
    turns = np.empty(len(pairs), dtype=np.int64)
    turns[order] = steps - np.maximum.accumulate(
        steps * np.append(True, ordered[1:] != ordered[:-1])[: len(pairs)]
    )
    most = np.ones(count, dtype=np.int64)
    np.maximum.at(most, tests, turns + 1)
    slots = [(test, turn) for test, own in enumerate(most.tolist()) for turn in range(own)]
    return slots, (np.cumsum(most) - most)[tests] + turns


def _in_words(passed: Array, failed: Flags) -> str:
    return joined(np.where(failed, "fail", np.where(passed == 1, "pass", "")).tolist())


def _measured(
    stream: Stream, block: Block, cells: list[str | Array], place: str
) -> tuple[list[Column], int]:
    """Add the tests to `cells`. Gives their columns, and how many results belong to no part."""
    results = Results.of(stream.results)
    if len(stream.results) > 1:
        order = np.argsort(results.order, kind="stable")
        results = Results(*(getattr(results, f.name)[order] for f in fields(Results)))
    tests, index, factors = _tests(list(stream.kinds))
    of, values, low, high = index[results.kinds], results.values, results.low, results.high
    if (factors != 1).any():
        values, low, high = (
            (v * factors[results.kinds]).astype(v.dtype) for v in (values, low, high)
        )
    lows, highs = (
        _defaults(low, of, len(tests), -math.inf),
        _defaults(high, of, len(tests), math.inf),
    )
    low, high = np.where(np.isnan(low), lows[of], low), np.where(np.isnan(high), highs[of], high)
    # Two zeros are how testers write that a test has no limits.
    is_free = results.is_excused | ((low == 0) & (high == 0))
    low, high = np.where(is_free, -math.inf, low), np.where(is_free, math.inf, high)
    is_free = (lows == 0) & (highs == 0)
    lows[is_free], highs[is_free] = -math.inf, math.inf
    owners = _owners(stream, results.order, results.sites)
    kept = np.flatnonzero((owners >= 0) & results.is_run)
    slots, at = _slots(owners[kept], of[kept], len(tests))
    if len(slots) > MOST_TESTS or len(slots) * len(block.rows) > MOST_RESULTS:
        raise InputError(
            f"{place}: {len(block.rows):,} parts with {len(slots):,} tests are past the limits of {MOST_TESTS:,} tests and {MOST_RESULTS:,} results."
        )

    def spread(own: NDArray[Any], empty: object) -> NDArray[Any]:
        found = np.full((len(slots), len(block.rows)), empty, dtype=own.dtype)
        found[at, owners[kept]] = own[kept]
        return found

    # A doubtful reading may show how a part failed, but cannot clear one.
    readings = spread(np.where(results.is_doubtful & ~results.failed, math.inf, values), math.nan)
    # A record of several pins fails as a whole. The pins that are out of limits take the blame.
    outside = (values < low) | (values > high)
    explained = (
        np.isin(results.order, results.order[outside]) if any(t.pin for t in tests) else outside
    )
    failed, columns = spread(results.failed & (outside | ~explained), False), []
    moved = set(at[((low != lows[of]) | (high != highs[of]))[kept]].tolist())
    limits = (spread(low, -math.inf), spread(high, math.inf)) if moved else None
    for k, (name, (t, _)) in enumerate(zip(_names(tests, slots), slots, strict=True)):
        heading = Heading.of(name)
        heading = Heading(heading.text, heading.text, tests[t].unit, fold(heading.text))
        bounds = Bounds(_short(lows[t]), _short(highs[t]))
        columns.append(
            Column(
                heading, is_text=tests[t].is_functional, limits=bounds, number=str(tests[t].number)
            )
        )
        block.failed[len(cells)] = failed[k]
        if limits and k in moved:
            block.limits[len(cells)] = limits[0][k], limits[1][k]
        cells.append(_in_words(readings[k], failed[k]) if tests[t].is_functional else readings[k])
    return columns, int(np.count_nonzero((owners < 0) & results.is_run))


def _latest(events: Sequence[tuple[int, str]], orders: Sequence[int]) -> list[str]:
    """The name that the last event before each order gave."""
    names = ["", *(name for _, name in events)]
    return [names[at] for at in np.searchsorted([order for order, _ in events], orders).tolist()]


def _of_parts(stream: Stream) -> dict[tuple[str, Role], list[str]]:
    ends, orders = stream.ends, [end.order for end in stream.ends]
    wafers = {
        head: _latest(
            [
                (order, name)
                for order, own, name in stream.wafers
                if own == head or len({w[1] for w in stream.wafers}) == 1
            ],
            orders,
        )
        for head in {end.site >> 8 for end in ends}
    }
    passed = (stream.bins.get(end.hard) if end.passed is None else end.passed for end in ends)
    found = {
        ("part id", Role.ID): [end.id for end in ends],
        ("lot", Role.LOT): _latest(stream.lots, orders),
        ("wafer", Role.WAFER): [wafers[end.site >> 8][i] for i, end in enumerate(ends)],
        ("x", Role.X): [str(end.x) if end.x != NO_PLACE else "" for end in ends],
        ("y", Role.Y): [str(end.y) if end.y != NO_PLACE else "" for end in ends],
        ("site", Role.SITE): [f"{end.site >> 8}.{end.site & 255}" for end in ends],
        ("hard bin", Role.BIN): [str(end.hard) if end.hard != NO_BIN else "" for end in ends],
        ("soft bin", Role.BIN): [str(end.soft) if end.soft != NO_BIN else "" for end in ends],
        ("result", Role.VERDICT): [{True: "pass", False: "fail", None: ""}[one] for one in passed],
    }
    return {key: cells for key, cells in found.items() if any(cells)}


def assembled(stream: Stream, source: Source, notes: Notes) -> Section:
    own = _of_parts(stream)
    columns = [Column(Heading.of(name), role, is_text=True) for name, role in own]
    cells: list[str | Array] = [joined(texts) for texts in own.values()]
    block, lost = Block(np.arange(1, len(stream.ends) + 1), cells), 0
    block.doubts = {
        i: "ended abnormally"
        for i, end in enumerate(stream.ends)
        if end.is_aborted and end.passed is not False
    }
    if stream.results:
        tests, lost = _measured(stream, block, cells, source.place)
        columns += tests
    is_cut = source.is_cut or stream.closed_at < max((end.order for end in stream.ends), default=0)
    if is_cut:
        notes.add(
            f"{source.place} is cut short: it has no end of lot. It holds {counted(len(stream.ends), 'whole part record')}.",
            DECISIVE,
        )
    if lost:
        notes.add(
            f"{source.place}: {counted(lost, 'result')} of parts whose test never ended are left out."
        )
    blocks = [block] if stream.ends else []
    return Section(
        source.place, "", columns, blocks, "part record", is_retest=stream.is_retest, is_cut=is_cut
    )
