"""A history's tables that only grow, read from a mark on."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from sqlite3 import Row
from typing import Any

from station.history.database import Database

Entry = dict[str, Any]
Marks = Mapping[str, tuple[int, float]]
"""For each table, the id and the time of a row. No two histories have the same time under one id."""

MOST_BYTES = 4 << 20
"""Of one table in one batch. A cycle of a large rack has 200 kB."""
IS_FIRST = "class IS NOT NULL AND NOT EXISTS (SELECT 1 FROM parts e INDEXED BY parts_by_name WHERE e.part = t.part COLLATE NOCASE AND e.lot = t.lot AND e.id < t.id AND e.class IS NOT NULL)"
"""Whether the part `t` gets its first class in its lot."""
STREAMS = {
    "cycles": "SELECT t.*, instruments, result FROM cycles t LEFT JOIN details ON cycle = t.id",
    "parts": f"SELECT t.*, {IS_FIRST} AS is_first FROM parts t",
    "unit_runs": "SELECT t.* FROM unit_runs t",
    "unit_tests": "SELECT t.*, serial FROM unit_tests t JOIN unit_runs ON unit_runs.id = run",
    **{
        name: f"SELECT t.* FROM {name} t"
        for name in ("tests", "repairs", "lives", "journal", "revisions")
    },
}
OF_A_CYCLE = ("estimates", "contacts")
_JSON = {"faults", "instruments", "result", "readings", "tolerances", "elements", "unverified"}
_JSON |= {"standing", "record", "event"}
_TIMES = {"time", "verified", "closed", "new_since", "first", "last"}


def moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def entries(rows: Iterable[Row | Entry]) -> list[Entry]:
    """With their JSON read, and their times as such."""
    found = list(map(dict, rows))
    for keys, read in ((_JSON, json.loads), (_TIMES, moment)):
        for key in keys.intersection(found[0]) if found else ():
            for entry in found:
                entry[key] = None if entry[key] is None else read(entry[key])
    return found


def rows_after(db: Database, name: str, after: int, most: int) -> list[Row]:
    found, size = [], 0
    for row in db.rows(f"{STREAMS[name]} WHERE t.id > ? ORDER BY t.id LIMIT ?", after, most):
        found.append(row)
        size += sum(len(cell) for cell in row if type(cell) is str)
        if size > MOST_BYTES:
            break
    return found


def last_ids(db: Database) -> dict[str, int]:
    return {name: next(db.rows(f"SELECT coalesce(max(id), 0) FROM {name}"))[0] for name in STREAMS}


def time_of(db: Database, name: str, number: int) -> float | None:
    row = db.first(f"SELECT time FROM {name} WHERE id = ?", number)
    return row[0] if row else None


def continues(db: Database, marks: Marks) -> bool:
    """Whether the history still has the rows at which these marks were set."""
    return all(time_of(db, name, number) == time for name, (number, time) in marks.items())


def origin(db: Database, rack: str) -> str | None:
    """The same for every copy of one history, whatever its version. None while it is empty."""
    times = [time for name in STREAMS if (time := time_of(db, name, 1)) is not None]
    return hashlib.sha256(repr((rack, min(times))).encode()).hexdigest()[:32] if times else None
