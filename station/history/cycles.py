"""A cycle's rows. It is on record before it starts, so that a killed one shows as aborted."""

from __future__ import annotations

import contextlib
import json
import uuid
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from sqlite3 import Connection
from typing import Any

from station.history.database import Database, last_id
from station.history.rack_status import Standing


def insert(
    db: Connection,
    time: float,
    kind: str,
    fingerprint: str,
    instruments: str,
    result: dict[str, Any],
    blocks: bool,
) -> int:
    db.execute(
        "INSERT INTO cycles VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (
            time,
            kind,
            result["verdict"],
            result["confidence"],
            json.dumps(result["faults"]),
            len(result["steps"]),
            result["rack_seconds"],
            fingerprint,
            blocks,
            result["message"],
        ),
    )
    cycle = last_id(db, "cycles")
    db.execute(
        "INSERT INTO details VALUES (?, ?, ?)",
        (cycle, instruments, json.dumps(result, separators=(",", ":"))),
    )
    return cycle


@contextlib.contextmanager
def _locked(path: Path | None, token: str) -> Iterator[bool]:
    """Gives False if a living process has this token. The system frees a dead one's."""
    from filelock import FileLock, Timeout

    if path is None:
        yield True
        return
    file = path.with_name(f"{path.name}-{token}")
    lock = FileLock(file, 0, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        yield False
        return
    try:
        yield True
    finally:
        lock.release()
        with contextlib.suppress(OSError):
            file.unlink()


@contextlib.contextmanager
def running(db: Database) -> Iterator[str]:
    """Gives the token of a row in `unfinished`, which nobody buries meanwhile."""
    token = uuid.uuid4().hex
    with contextlib.ExitStack() as stack:
        with db.reporting("written"):
            stack.enter_context(_locked(db.path, token))
        yield token


def bury(db: Database) -> None:
    """Enter each cycle whose process has gone as aborted."""
    for row in list(db.rows("SELECT * FROM unfinished ORDER BY time")) if db.path else ():
        with db.reporting("written"), _locked(db.path, row["token"]) as is_dead:
            if is_dead:
                with db.writing() as sql:
                    if sql.execute(
                        "DELETE FROM unfinished WHERE token = ?", (row["token"],)
                    ).rowcount:
                        _, time, kind, fingerprint, instruments, result = row
                        insert(sql, time, kind, fingerprint, instruments, json.loads(result), True)


def standing_now(db: Database, standing: Standing) -> Standing:
    """For an onlooker, once the dead are buried. A cycle that is still running says nothing yet."""
    return replace(standing, running=False) if db.first("SELECT 1 FROM unfinished") else standing
