"""Rows written to the database's tables, many in one statement."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from datetime import datetime

from station.fleet.server import Server
from station.fleet.streams import Entry
from station.plain import plain

_NUL = re.compile(r"(?<!\\)((?:\\\\)*)\\u0000")


def as_json(value: object) -> str:
    """PostgreSQL takes no NUL, lone surrogate or infinity, and one such row would hold up all after it."""
    try:
        text = json.dumps(value, ensure_ascii=False, allow_nan=False, default=datetime.isoformat)
    except ValueError:
        return as_json(plain(value))
    if "\\u0000" in text:
        text = _NUL.sub("\\1\ufffd", text)
    return text if text.isascii() else text.encode(errors="replace").decode()


def insert(
    server: Server, table: str, history: int, rows: Sequence[Entry], on_conflict: str = ""
) -> None:
    """Not by COPY, which refuses a table with row-level security. Keys that are no column are ignored."""
    if rows:
        for row in rows:
            row["history"] = history
        server.execute(
            f"INSERT INTO {table} AS t SELECT * FROM jsonb_populate_recordset(NULL::{table}, %s::jsonb) {on_conflict}",
            [as_json(rows)],
        )


def replacing(key: str, columns: str) -> str:
    """For `insert`: a row with this key gets these columns anew, if they differ."""
    old, new = (
        ", ".join(f"{side}.{name}" for name in columns.split()) for side in ("t", "excluded")
    )
    return f"ON CONFLICT (history, {key}) DO UPDATE SET ({', '.join(columns.split())}) = ({new}) WHERE ({old}) IS DISTINCT FROM ({new})"


def count_lots(server: Server, history: int, after: int) -> None:
    """Add the parts after this id to their lots."""
    server.execute(
        """INSERT INTO lots AS t SELECT history, 'part', lot, count(*) FILTER (WHERE is_first),
            count(*) FILTER (WHERE is_first AND class = 'K1'), count(*), count(*) - count(class), min(time), max(time)
        FROM parts WHERE history = %s AND id > %s GROUP BY history, lot
        ON CONFLICT (history, kind, lot) DO UPDATE SET parts = t.parts + excluded.parts,
            accepted = t.accepted + excluded.accepted, tests = t.tests + excluded.tests,
            unscreened = t.unscreened + excluded.unscreened, last = greatest(t.last, excluded.last)""",
        [history, after],
    )
