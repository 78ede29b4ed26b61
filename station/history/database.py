"""Where a history lives, its schema, and its transactions."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import re
import sqlite3
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from station.errors import StationError

MIGRATIONS = (
    """
    CREATE TABLE cycles (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL, verdict TEXT NOT NULL,
        confidence REAL NOT NULL, faults TEXT NOT NULL, contours INTEGER NOT NULL, rack_seconds REAL NOT NULL,
        fingerprint TEXT NOT NULL, blocks INTEGER NOT NULL, message TEXT NOT NULL);
    CREATE TABLE details (cycle INTEGER PRIMARY KEY REFERENCES cycles, instruments TEXT NOT NULL, result TEXT NOT NULL);
    CREATE TABLE estimates (
        element TEXT, cycle INTEGER REFERENCES cycles, time REAL NOT NULL, gain REAL NOT NULL, offset REAL NOT NULL,
        tolerance_used REAL NOT NULL, PRIMARY KEY (element, cycle)) WITHOUT ROWID;
    CREATE TABLE elements (
        name TEXT PRIMARY KEY, state TEXT NOT NULL DEFAULT 'unknown', mode TEXT, posterior REAL, verified REAL,
        setup TEXT, last_part INTEGER NOT NULL DEFAULT 0, new_after INTEGER NOT NULL DEFAULT 0,
        operations INTEGER NOT NULL DEFAULT 0) WITHOUT ROWID;
    CREATE TABLE routes (id INTEGER PRIMARY KEY, elements TEXT NOT NULL, unverified TEXT NOT NULL, UNIQUE (elements, unverified));
    CREATE TABLE parts (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, part TEXT NOT NULL, lot TEXT NOT NULL, operator TEXT NOT NULL,
        rule TEXT NOT NULL, signals TEXT NOT NULL, class TEXT, reason TEXT, readings TEXT NOT NULL,
        route INTEGER NOT NULL REFERENCES routes);
    CREATE TABLE recalls (
        cycle INTEGER REFERENCES cycles, element TEXT, after_part INTEGER NOT NULL, until_part INTEGER NOT NULL,
        PRIMARY KEY (cycle, element)) WITHOUT ROWID;
    CREATE TABLE repairs (id INTEGER PRIMARY KEY, time REAL NOT NULL, element TEXT NOT NULL, operator TEXT NOT NULL, note TEXT NOT NULL);
    CREATE TABLE tests (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, test TEXT NOT NULL, outcome TEXT NOT NULL, rack TEXT NOT NULL,
        readings TEXT NOT NULL, elements TEXT NOT NULL)
    """,
    """
    CREATE TABLE contacts (
        element TEXT, cycle INTEGER REFERENCES cycles, time REAL NOT NULL, operations INTEGER NOT NULL,
        resistance REAL NOT NULL, low REAL NOT NULL, high REAL NOT NULL, PRIMARY KEY (element, cycle)) WITHOUT ROWID
    """,
    """
    CREATE TABLE journal (id INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL, event TEXT NOT NULL);
    CREATE TABLE standing (
        journal INTEGER PRIMARY KEY, record TEXT NOT NULL, last_part INTEGER NOT NULL, shared INTEGER NOT NULL);
    CREATE TABLE unfinished (
        token TEXT PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL, fingerprint TEXT NOT NULL,
        instruments TEXT NOT NULL, result TEXT NOT NULL);
    CREATE TABLE closures (
        cycle INTEGER PRIMARY KEY REFERENCES cycles, time REAL NOT NULL, operator TEXT NOT NULL, note TEXT NOT NULL)
    """,
    """
    CREATE TABLE unit_runs (
        id INTEGER PRIMARY KEY, token TEXT NOT NULL UNIQUE, time REAL NOT NULL, serial TEXT NOT NULL,
        verdict TEXT NOT NULL, reason TEXT NOT NULL, standing TEXT NOT NULL);
    CREATE INDEX unit_runs_by_serial ON unit_runs (serial);
    CREATE TABLE unit_tests (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, run INTEGER NOT NULL REFERENCES unit_runs, test TEXT NOT NULL,
        verdict TEXT NOT NULL, message TEXT NOT NULL, record TEXT NOT NULL, route INTEGER NOT NULL REFERENCES routes);
    CREATE INDEX unit_tests_by_run ON unit_tests (run);
    CREATE TABLE unit_recalls (
        cycle INTEGER REFERENCES cycles, element TEXT, after_part INTEGER NOT NULL, until_part INTEGER NOT NULL,
        PRIMARY KEY (cycle, element)) WITHOUT ROWID;
    ALTER TABLE elements ADD COLUMN last_unit_test INTEGER NOT NULL DEFAULT 0
    """,
    "CREATE INDEX parts_by_lot ON parts (lot)",
    """
    CREATE TABLE about (facts TEXT NOT NULL);
    CREATE TABLE revisions (id INTEGER PRIMARY KEY, time REAL NOT NULL, run INTEGER, recall INTEGER);
    CREATE TABLE lives (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, element TEXT NOT NULL, card TEXT NOT NULL,
        watched_from INTEGER NOT NULL, sound_at INTEGER, operations INTEGER NOT NULL, failure TEXT);
    ALTER TABLE elements ADD COLUMN sound_at INTEGER;
    ALTER TABLE elements ADD COLUMN watched_from INTEGER NOT NULL DEFAULT 0;
    UPDATE elements SET sound_at = operations WHERE state = 'sound';
    UPDATE elements SET watched_from = operations WHERE EXISTS (SELECT 1 FROM repairs);
    ALTER TABLE parts ADD COLUMN tolerances TEXT NOT NULL DEFAULT '{}';
    ALTER TABLE closures ADD COLUMN disposition TEXT;
    CREATE INDEX parts_by_name ON parts (part COLLATE NOCASE, lot);
    CREATE INDEX unit_runs_by_name ON unit_runs (serial COLLATE NOCASE);
    CREATE INDEX estimates_by_cycle ON estimates (cycle);
    CREATE INDEX contacts_by_cycle ON contacts (cycle)
    """,
)
"""Entry n takes a history from version n to n + 1. Add to the end, and never change one."""


def home() -> Path:
    if given := os.environ.get("STATION_HOME"):
        return Path(given).expanduser()
    usual = {"win32": "AppData/Local", "darwin": "Library/Application Support"}.get(
        sys.platform, ".local/share"
    )
    return (
        Path(
            os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_DATA_HOME") or Path.home() / usual
        )
        / "ask-station"
    )


def file_name(rack: str) -> str:
    """A name that is not plain gets a hash, so that no two racks share a file."""
    plain = re.sub(r"[^a-z0-9_-]", "_", rack.lower())[:60]
    return rack if plain == rack else f"{plain}.{hashlib.sha256(rack.encode()).hexdigest()[:8]}"


def history_path(rack: str, simulated: bool) -> Path:
    return home() / ("simulated" if simulated else "racks") / f"{file_name(rack)}.sqlite"


def last_id(db: sqlite3.Connection, table: str) -> int:
    return int(db.execute(f"SELECT coalesce(max(id), 0) FROM {table}").fetchone()[0])


def route_id(db: sqlite3.Connection, elements: Sequence[str], unverified: Sequence[str]) -> int:
    route = json.dumps(elements), json.dumps(unverified)
    db.execute("INSERT OR IGNORE INTO routes VALUES (NULL, ?, ?)", route)
    query = "SELECT id FROM routes WHERE elements = ? AND unverified = ?"
    return int(db.execute(query, route).fetchone()[0])


def read_history(rack: str, simulated: bool) -> contextlib.closing[Database]:
    """A history that does not exist reads as an empty one."""
    path = history_path(rack, simulated)
    return contextlib.closing(Database(path if os.path.exists(path) else None))


class Database:
    def __init__(self, path: Path | None):
        """With no path, it lives in memory."""
        self.path = path
        with self.reporting("opened"):
            if path:
                path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(
                path or ":memory:", timeout=30, isolation_level=None, check_same_thread=False
            )
            self._db.row_factory = sqlite3.Row
            try:
                self._migrate()
            except BaseException:
                self._db.close()
                raise

    def _version(self) -> int:
        version: int = self._db.execute("PRAGMA user_version").fetchone()[0]
        if version > len(MIGRATIONS):
            raise StationError(
                f"{self.path} has version {version}, and this release reads up to {len(MIGRATIONS)}. It is left as it is. A newer history needs a newer ask-station."
            )
        return version

    def _migrate(self) -> None:
        behind = self._version() < len(MIGRATIONS)
        self._db.execute("PRAGMA synchronous = FULL")
        if behind:
            self._db.execute("PRAGMA journal_mode = WAL")
            with self.writing():
                for script in MIGRATIONS[self._version() :]:
                    for statement in script.split(";"):
                        self._db.execute(statement)
                self._db.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")

    @contextlib.contextmanager
    def reporting(self, action: str) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise StationError(
                f"The history {self.path} could not be {action}: {error}. Check that its disk has room and that you may write there, or set STATION_HOME."
            ) from None

    @contextlib.contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """All of it is on the disk when the block ends, or none of it."""
        with self.reporting("written"), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield self._db

    @contextlib.contextmanager
    def snapshot(self) -> Iterator[None]:
        """All that the block reads is of one moment. No writer waits for it."""
        if self._db.in_transaction:
            yield
            return
        with self.reporting("read"), self._db:
            self._db.execute("BEGIN")
            yield

    def rows(self, query: str, *values: object) -> Iterator[sqlite3.Row]:
        with self.reporting("read"):
            # Not from the cursor itself, which would be closed if its reader stopped after the history did.
            yield from iter(self._db.execute(query, values).fetchone, None)

    def first(self, query: str, *values: object) -> sqlite3.Row | None:
        return next(self.rows(query, *values), None)

    def close(self) -> None:
        self._db.close()
