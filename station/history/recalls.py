"""Recalls: the parts and the units that a finding puts in doubt. One stays open until someone closes it.

A recall has the number of its cycle. For each element it holds a span of parts, from when the
cause was last cleared, by a cycle that could have seen it, until the finding, and it lists those of
them that went through the element. The tests of units are kept in the same way, beside the parts.
"""

from __future__ import annotations

import itertools
import json
import time
from collections.abc import Collection, Iterable, Iterator
from sqlite3 import Connection, Row
from typing import NamedTuple

from contours.circuit.components import HIGH_RESISTANCE, LEAKY
from station.errors import InputError
from station.history.database import Database, last_id
from station.history.events import Faint
from station.results import Result


class Kind(NamedTuple):
    """The table of what may be recalled, that of its spans, and the column of `elements` that ends a doubt."""

    table: str
    spans: str
    cleared: str


class Stretch(NamedTuple):
    """The rows after one id and up to another that went by any of these routes."""

    after: int
    until: int
    routes: list[int]


PARTS, UNITS = KINDS = (
    Kind("parts", "recalls", "last_part"),
    Kind("unit_tests", "unit_recalls", "last_unit_test"),
)
Span = tuple[Kind, str, int, int]
"""An element, the last row that is not in doubt, and the last that is."""
_SPANS = "SELECT cycle, faults, element, after_part, until_part FROM {} JOIN cycles ON id = cycle"
_SERIALS = "SELECT serial FROM unit_tests JOIN unit_runs ON unit_runs.id = run"
_CLOSED = "cycle IN (SELECT cycle FROM closures)"
_CLEARING = "FROM cycles JOIN details ON cycle = id WHERE ?1 IN (SELECT value FROM json_each(result, '$.cleared'))"
_FLOORS = {HIGH_RESISTANCE: "contact_resistance", LEAKY: "isolation"}


def _routes(rows: Iterable[Row]) -> dict[str, set[int]]:
    found: dict[str, set[int]] = {}
    for route, elements in rows:
        for element in json.loads(elements):
            found.setdefault(element, set()).add(route)
    return found


def _rules_out(floor: str) -> str:
    """In SQL: whether a cycle's floor rules out the `Faint` that is bound."""
    sign = "<=" if floor == "contact_resistance" else ">="
    return f"coalesce(json_extract(result, '$.floors.' || ?2) {sign} ?3, 0)"


def overlooked(db: Database, result: Result, causes: Collection[str]) -> tuple[Faint, ...]:
    """The suspects whose size is beyond the floors of the cycle that last cleared them."""
    found = []
    for s in result.suspects:
        if s.element in causes and s.size and s.size.unit == "Ω" and s.mode in _FLOORS:
            fault = s.element, _FLOORS[s.mode], s.size.value
            query = f"SELECT {_rules_out(fault[1])} {_CLEARING} ORDER BY id DESC LIMIT 1"
            if (last := db.first(query, *fault)) and not last[0]:
                found.append(fault)
    return tuple(found)


def _last_safe(sql: Connection, kind: Kind, fault: Faint) -> int:
    """The last before the relay was new, or was cleared by a cycle that would have seen the fault."""
    is_new = "id <= (SELECT new_after + 1 FROM elements WHERE name = ?1 AND new_after)"
    query = (
        f"SELECT time {_CLEARING} AND ({_rules_out(fault[1])} OR {is_new}) ORDER BY id DESC LIMIT 1"
    )
    cycle = sql.execute(query, fault).fetchone()
    query = f"SELECT min(id) FROM {kind.table} WHERE time > ?"
    first = sql.execute(query, (cycle[0] if cycle else 0,)).fetchone()[0]
    return int(first or last_id(sql, kind.table) + 1) - 1


def spans(
    sql: Connection, spoiled: Collection[tuple[str, str]], faint: Collection[Faint] = ()
) -> list[Span]:
    """Only those that hold a part or a unit."""
    found, routes = [], _routes(sql.execute("SELECT id, elements FROM routes") if spoiled else ())
    for kind in KINDS if spoiled else ():
        until = last_id(sql, kind.table)
        cleared = dict(map(tuple, sql.execute(f"SELECT name, {kind.cleared} FROM elements")))
        for fault in faint:
            cleared[fault[0]] = min(cleared.get(fault[0], 0), _last_safe(sql, kind, fault))
        found += [
            (kind, element, after, until)
            for element, cause in spoiled
            if element in routes
            and sql.execute(
                f"SELECT 1 FROM {kind.table} WHERE id > ? AND route IN (SELECT value FROM json_each(?)) LIMIT 1",
                (after := cleared.get(cause, 0), json.dumps([*routes[element]])),
            ).fetchone()
        ]
    return found


def enter(sql: Connection, cycle: int, found: Iterable[Span]) -> None:
    for kind, *span in found:
        sql.execute(
            f"INSERT INTO {kind.spans} VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET after_part = min(after_part, excluded.after_part)",
            (cycle, *span),
        )


def _open(db: Database) -> dict[int, list[Span]]:
    """A fault that is found again does not reopen the parts that were closed for it."""
    found: dict[int, list[Span]] = {}
    for kind in KINDS:
        closed, every = dict[tuple[str, str, int], int](), _SPANS.format(kind.spans)
        for _, faults, element, after, until in db.rows(f"{every} WHERE {_CLOSED}"):
            closed[faults, element, after] = max(closed.get((faults, element, after), 0), until)
        for cycle, faults, element, after, until in db.rows(f"{every} WHERE NOT {_CLOSED}"):
            if (start := closed.get((faults, element, after), after)) < until:
                found.setdefault(cycle, []).append((kind, element, start, until))
    return found


def _of(db: Database, cycle: int | None) -> Iterable[Span]:
    """One recall's, open or closed, or with None those of all that are open."""
    if not cycle:
        return itertools.chain(*_open(db).values())
    return [
        (kind, row[2], row[3], row[4])
        for kind in KINDS
        for row in db.rows(f"{_SPANS.format(kind.spans)} WHERE cycle = ?", cycle)
    ]


def _stretches(db: Database, kind: Kind, some: Iterable[Span]) -> Iterator[Stretch]:
    """The rows of some spans, each in one stretch alone, the newest first."""
    found = {span[1:] for span in some if span[0] == kind}
    routes = _routes(db.rows("SELECT id, elements FROM routes")) if found else {}
    ends = sorted({end for _, *both in found for end in both}, reverse=True)
    for high, low in itertools.pairwise(ends):
        through = {r for e, a, b in found if a <= low and high <= b for r in routes.get(e, ())}
        if through:
            yield Stretch(low, high, sorted(through))


def stretches(db: Database) -> Iterator[tuple[int, Kind, bool, Stretch]]:
    """Of each recall: all that it ever held, and with True, what of that is open."""
    every: dict[int, list[Span]] = {}
    for kind in KINDS:
        for cycle, _, *span in db.rows(_SPANS.format(kind.spans)):
            every.setdefault(cycle, []).append((kind, span[0], span[1], span[2]))
    for is_open, found in ((False, every), (True, _open(db))):
        for (cycle, some), kind in itertools.product(found.items(), KINDS):
            yield from ((cycle, kind, is_open, one) for one in _stretches(db, kind, some))


def _select(db: Database, kind: Kind, query: str, some: Iterable[Span]) -> Iterator[Row]:
    """`query` on the rows of some spans, each row once, the newest first."""
    key = f"{kind.table}.id"
    for low, high, through in _stretches(db, kind, some):
        yield from db.rows(
            f"{query} WHERE {key} > ? AND {key} <= ? AND route IN (SELECT value FROM json_each(?)) ORDER BY {key} DESC",
            low,
            high,
            json.dumps(through),
        )


def rows(db: Database, kind: Kind, query: str, cycle: int | None = None) -> Iterator[Row]:
    """Those of one recall, or by default those of all that are open."""
    return _select(db, kind, query, _of(db, cycle))


def ever(db: Database, kind: Kind, query: str) -> Iterator[Row]:
    """Those of all recalls, open or closed."""
    return _select(
        db,
        kind,
        query,
        [(kind, row[2], row[3], row[4]) for row in db.rows(_SPANS.format(kind.spans))],
    )


def names(db: Database, cycle: int) -> tuple[str, ...]:
    """The ids of its parts, then the serials of its units."""
    found = (*rows(db, PARTS, "SELECT part FROM parts", cycle), *rows(db, UNITS, _SERIALS, cycle))
    return tuple(dict.fromkeys(row[0] for row in found))


def _counts(db: Database, found: Iterable[Span]) -> dict[str, int]:
    found = list(found)
    return {
        "parts": sum(row[0] for row in _select(db, PARTS, "SELECT count(*) FROM parts", found)),
        "units": len({row[0] for row in _select(db, UNITS, _SERIALS, found)}),
    }


def _holds_any(db: Database, found: Collection[Span]) -> bool:
    return any(
        next(_select(db, kind, f"SELECT 1 FROM {kind.table}", found), None) for kind in KINDS
    )


def open_numbers(db: Database) -> list[int]:
    return sorted(number for number, found in _open(db).items() if _holds_any(db, found))


def listing(db: Database) -> Iterator[dict[str, object]]:
    """Every recall that holds a part or a unit, the newest first."""
    still_open = _open(db)
    for row in db.rows(
        "SELECT id, cycles.time, verdict, faults, closures.time AS closed, operator, note, disposition FROM cycles LEFT JOIN closures ON cycle = id WHERE id IN (SELECT cycle FROM recalls UNION SELECT cycle FROM unit_recalls) ORDER BY id DESC"
    ):
        if any((counts := _counts(db, _of(db, row["id"]))).values()):
            is_open = _holds_any(db, still_open.get(row["id"], ()))
            yield {"id": row["id"], "open": is_open} | counts | dict(row)


def close(
    db: Database, cycle: int | None, operator: str, note: str, disposition: str | None = None
) -> list[int]:
    """One recall, or all that are open. Gives their numbers."""
    with db.writing() as sql:
        numbers = open_numbers(db)
        if cycle is not None and cycle not in numbers:
            others = f" The open ones are {', '.join(map(str, numbers[-20:]))}." if numbers else ""
            raise InputError(f"There is no open recall {cycle}.{others}")
        numbers = numbers if cycle is None else [cycle]
        for number in numbers:
            now = time.time()
            sql.execute(
                "INSERT INTO closures VALUES (?, ?, ?, ?, ?)",
                (number, now, operator, note, disposition),
            )
            sql.execute("INSERT INTO revisions VALUES (NULL, ?, NULL, ?)", (now, number))
    return numbers
