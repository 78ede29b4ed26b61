"""The floor in this user's histories, with the rows that the database's views would give."""

from __future__ import annotations

import socket
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import TypeVar

from station.errors import StationError
from station.fleet import digest
from station.fleet.streams import IS_FIRST, Entry, entries, last_ids
from station.history import facts, lives, recalls
from station.history.database import Database, home

T = TypeVar("T")
_ROUTED = "JOIN routes ON routes.id = route"
_PARTS = f"SELECT t.*, elements, unverified FROM parts t {_ROUTED}"
_TESTS = f"SELECT t.*, serial, elements, unverified FROM unit_tests t JOIN unit_runs ON unit_runs.id = run {_ROUTED}"
_LOTS = f"""SELECT 'part' AS kind, lot, sum(is_first) AS parts, sum(is_first AND class = 'K1') AS accepted,
    count(*) AS tests, count(*) - count(class) AS unscreened, min(time) AS first, max(time) AS last
    FROM (SELECT lot, class, time, {IS_FIRST} AS is_first FROM parts t WHERE lot = ? LIMIT -1) GROUP BY lot"""


@dataclass(frozen=True)
class _History:
    db: Database
    facts: facts.Facts
    simulated: bool

    def with_recalls(self, kind: recalls.Kind, rows: list[Entry]) -> list[Entry]:
        closed = dict(map(tuple, self.db.rows("SELECT cycle, disposition FROM closures")))
        found = [one for one in recalls.stretches(self.db) if one[1] == kind] if rows else []
        for row in rows:
            row["recalls"] = [
                {"id": number, "open": is_open, "disposition": closed.get(number)}
                for number, _, is_open, (after, until, routes) in found
                if after < row["id"] <= until and row["route"] in routes
            ]
        return rows

    def parts(self, clause: str, *values: object) -> list[Entry]:
        return self.with_recalls(
            recalls.PARTS, entries(self.db.rows(f"{_PARTS} {clause}", *values))
        )

    def tests(self, clause: str, *values: object) -> list[Entry]:
        rows = entries(self.db.rows(f"{_TESTS} {clause}", *values))
        return self.with_recalls(recalls.UNITS, [row | row["record"] for row in rows])


def _rack(one: _History) -> Iterator[Entry]:
    rack = facts.rack_file(one.facts)
    known = facts.Facts.of(rack, one.facts.identities) if rack else one.facts
    standing = digest.standing_of(one.db, known, one.simulated)
    found = digest.state(one.db, known, standing)
    left, now, ids = found.pop("seconds_left"), datetime.now(UTC), last_ids(one.db)
    is_overdue = left is not None and left < 0
    state = "overdue" if is_overdue else "degraded" if found["faults"] else "healthy"
    yield found | {
        "state": "locked out" if found["locked_out"] else state,
        "valid_until": None if left is None else now + timedelta(seconds=left),
        "elements": len(known.names),
        "verified": sum(standing.mark(name).state == "sound" for name in known.names),
        "heard": None,
        "forgotten": None,
        "behind": 0,
        "host": socket.gethostname(),
        "address": None,
        **{name: ids[name] for name in ("cycles", "parts", "unit_runs")},
        "open_recalls": len(recalls.open_numbers(one.db)),
    }


def _recalled(one: _History) -> Iterator[Entry]:
    queries = {
        recalls.PARTS: "SELECT 'part' AS kind, id, time, part, lot, class AS verdict FROM parts t",
        recalls.UNITS: "SELECT 'unit' AS kind, t.id, t.time, serial AS part, '' AS lot, unit_runs.verdict FROM unit_tests t JOIN unit_runs ON unit_runs.id = run",
    }
    for number, kind, is_open, (after, until, routes) in recalls.stretches(one.db):
        if is_open:
            clause = f"WHERE t.id > ? AND t.id <= ? AND route IN ({', '.join(map(str, routes))})"
            for row in entries(one.db.rows(f"{queries[kind]} {clause}", after, until)):
                yield row | {"recall": number}


def _relays(one: _History) -> Iterator[Entry]:
    standing = digest.standing_of(one.db, one.facts, one.simulated)
    yield from (row for row in digest.elements(one.db, one.facts, standing) if "card" in row)
    yield from (life._asdict() for life in lives.ended(one.db))


class LocalFloor:
    def __init__(self) -> None:
        self.where = f"the histories in {home()}"
        self._paths = [
            (path, folder == "simulated")
            for folder in ("racks", "simulated")
            for path in sorted((home() / folder).glob("*.sqlite"))
        ]
        self._unread: dict[int, str] = {}

    def _ask(self, number: int, question: Callable[[_History], T]) -> Iterator[tuple[Entry, T]]:
        """Nothing, if that history cannot be read. The others still can."""
        path, simulated = self._paths[number]
        try:
            with closing(Database(path)) as db:
                digest.bury(db)
                with db.snapshot():
                    one = _History(db, facts.stored(db), simulated)
                    answer = question(one)
        except StationError as error:
            self._unread[number] = str(error)
            return
        yield (
            {
                "rack": one.facts.rack,
                "simulated": simulated or one.facts.is_twin,
                "history": number,
                "part_history": number,
                "set_aside": False,
            },
            answer,
        )

    def _each(self, question: Callable[[_History], Iterable[Entry]]) -> list[Entry]:
        return [
            row | whose
            for number in range(len(self._paths))
            for whose, rows in self._ask(number, lambda one: list(question(one)))
            for row in rows
        ]

    def racks(self) -> list[Entry]:
        return self._each(_rack)

    def is_empty(self) -> bool:
        return not self._paths

    def lagging(self) -> list[Entry]:
        return []

    def conflicts(self) -> list[Entry]:
        return []

    def unread(self) -> list[str]:
        return list(self._unread.values())

    def sightings(self, part: str, most: int) -> tuple[list[Entry], list[Entry], list[Entry]]:
        newest = "= ? COLLATE NOCASE ORDER BY t.id DESC LIMIT ?"
        runs = f"SELECT * FROM unit_runs t WHERE serial {newest}"
        return (
            self._each(lambda one: one.parts(f"WHERE part {newest}", part, most)),
            self._each(lambda one: entries(one.db.rows(runs, part, most))),
            self._each(
                lambda one: one.tests("WHERE serial = ? COLLATE NOCASE ORDER BY t.id", part)
            ),
        )

    def recalls(self, closed_too: bool) -> list[Entry]:
        return [
            row
            for row in self._each(lambda one: entries(recalls.listing(one.db)))
            if row["open"] or closed_too
        ]

    def recalled(self) -> Iterable[Entry]:
        return self._each(_recalled)

    def lots(self, most: int, name: str | None) -> list[Entry]:
        def of(one: _History) -> list[Entry]:
            newest = "SELECT lot FROM parts GROUP BY lot ORDER BY max(id) DESC LIMIT ?"
            names = [row[0] for row in one.db.rows(newest, most)] if name is None else [name]
            found = [row for lot in names for row in entries(one.db.rows(_LOTS, lot))]
            found += [] if name else digest.units(one.db)
            return sorted(found, key=lambda row: row["last"], reverse=True)[:most]

        return self._each(of)

    def relays(self) -> Iterable[Entry]:
        return [row for row in self._each(_relays) if row["operations"] or row["failure"]]

    def readings(self, rack: Entry, since: datetime, most: int) -> tuple[list[Entry], list[Entry]]:
        def of(one: _History) -> tuple[list[Entry], list[Entry]]:
            clause, start = "ORDER BY t.id DESC LIMIT ?", since
            parts = [row for row in one.parts(clause, most) if row["class"]]
            tests = [row for row in one.tests(clause, most) if row["verdict"] in ("pass", "fail")]
            parts, tests = (
                [r for r in rows if r["time"] > start and not r["recalls"]]
                for rows in (parts, tests)
            )
            return parts, tests

        return next((answer for _, answer in self._ask(rack["history"], of)), ([], []))
