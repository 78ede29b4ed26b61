"""The standing, kept in a history: each event appended, and the state after the last of them.

For a real rack, every new state goes to the shared file first. What another user has put there
since is appended to this journal too, so that the journal alone gives the state.
"""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterator
from dataclasses import replace
from sqlite3 import Connection

from station.errors import StationError
from station.history import cycles, recalls
from station.history.database import Database, last_id
from station.history.events import Blamed, Event, Used
from station.history.rack_status import TROUBLE, Mark, Notice, Standing
from station.history.shared import UNREADABLE, Record, Shared, new_lineage
from station.plain import plain
from station.rackfile.model import RackFile
from station.results import not_started


def _before_journals(db: Database) -> Standing:
    """What a history of version 1 or 2 held against the rack. An upgrade ends what it cleared."""
    last = db.first("SELECT blocks, message FROM cycles ORDER BY id DESC LIMIT 1")
    marks = {
        row["name"]: Mark(row["state"], row["mode"], row["setup"], row["verified"], row["verified"])
        for row in db.rows("SELECT * FROM elements")
    }
    return Standing(marks, TROUBLE, last["message"]) if last and last["blocks"] else Standing(marks)


def stored_record(db: Database) -> Record:
    row = db.first("SELECT record FROM standing")
    return Record.of(row[0]) if row else Record(_before_journals(db))


class Journal:
    def __init__(self, rack: RackFile, db: Database, shared: Shared | None):
        self._rack, self._db, self._shared = rack, db, shared
        self._record, self._is_shared = Record(), False
        self._id: int | None = None
        self._last_part = 0
        self.standing = Standing()
        """With the time of the last part, which is no event of its own."""

    def _load(self) -> None:
        head = self._db.first("SELECT journal FROM standing")
        if self._id != (head[0] if head else 0):
            with self._db.snapshot():
                row = self._db.first("SELECT journal, last_part, shared FROM standing")
                self._id, self._last_part, self._is_shared = row or (0, 0, False)
                self._record = stored_record(self._db)
        part = self._db.first("SELECT id, time FROM parts ORDER BY id DESC LIMIT 1")
        self.standing = self._record.standing
        if part and part["id"] > self._last_part and part["time"] > self.standing.latest:
            self.standing = replace(self.standing, latest=part["time"])

    def catch_up(self, holding: bool) -> None:
        """Take in what other processes have entered. Only one that is `holding` the rack tells others."""
        self._load()
        if self._shared is None:
            return
        ours, theirs = self._record, self._shared.read()
        if theirs is None or (self._is_shared and theirs.lineage == ours.lineage):
            lead = theirs.standing.serial - ours.standing.serial if theirs else -1
            if theirs and lead > 0:
                self._adopt(theirs, ours.standing.serial)
            elif lead < 0 and holding and self.standing.marks:
                self._replace_the_lost()
        elif theirs.lineage != UNREADABLE and not self.standing.holds_anything:
            self._adopt(theirs, None)
        elif holding:
            lineage = new_lineage() if theirs.lineage == UNREADABLE else theirs.lineage
            joined = Record(theirs.standing.joined(self.standing), lineage)
            self._shared.write(joined)
            self._adopt(theirs, None, joined)
        self._load()

    def _replace_the_lost(self) -> None:
        """With a new lineage, so that whoever still has the lost record joins theirs to this one."""
        assert self._shared
        record = Record(self.standing.alone() if self._is_shared else self.standing, new_lineage())
        self._shared.write(record)
        with self._db.writing() as sql:
            self._store(sql, "adopted", self.standing.latest, record.to_text(), record, True)

    def _adopt(self, theirs: Record, last_met: int | None, joined: Record | None = None) -> None:
        """`last_met` is the serial up to which the two records were one, if they ever were."""
        record = joined or theirs
        standing, met = record.standing, last_met or 0
        with self._db.writing() as sql:
            for notice in theirs.standing.notices:
                # What was cleared after our last part cannot have spoiled it.
                if last_met is None or notice.since <= met < notice.serial:
                    self._recall(sql, notice)
            self._store(sql, "adopted", standing.latest, record.to_text(), record, True)
            self._advance(sql, standing, standing.serial if last_met is None else met)

    def _recall(self, sql: Connection, notice: Notice) -> None:
        rack, spans = self._rack, recalls.spans(sql, notice.spoiled, notice.faint)
        if spans:
            result = replace(
                not_started(
                    rack, f"Another user's self-test: {notice.message}", rack.confidence, False
                ),
                verdict="fault" if notice.faults else "inconclusive",
                faults=notice.faults,
            )
            cycle = cycles.insert(sql, notice.time, "elsewhere", "", "{}", plain(result), True)
            recalls.enter(sql, cycle, spans)

    def _advance(self, sql: Connection, standing: Standing, since: int) -> None:
        """No part or unit so far is in doubt through an element that has been cleared after `since`."""
        for kind in recalls.KINDS:
            sql.executemany(
                f"UPDATE elements SET {kind.cleared} = (SELECT coalesce(max(id), 0) FROM {kind.table}) WHERE name = ?",
                [(name,) for name, mark in standing.marks.items() if mark.since > since],
            )

    def _store(
        self, sql: Connection, kind: str, time: float, event: str, record: Record, is_shared: bool
    ) -> None:
        sql.execute("INSERT INTO journal VALUES (NULL, ?, ?, ?)", (time, kind, event))
        sql.execute("DELETE FROM standing")
        sql.execute(
            "INSERT INTO standing VALUES (?, ?, ?, ?)",
            (last_id(sql, "journal"), record.to_text(), last_id(sql, "parts"), is_shared),
        )
        before = self._record.standing.marks
        sql.executemany(
            "INSERT INTO elements (name, state, mode, verified, setup) VALUES (?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET state = excluded.state, mode = excluded.mode, verified = excluded.verified, setup = excluded.setup",
            [
                (name, mark.state, mark.mode, mark.verified, mark.setup)
                for name, mark in record.standing.marks.items()
                if mark != before.get(name)
            ],
        )

    @contextlib.contextmanager
    def entering(self, event: Event) -> Iterator[Connection]:
        """The event, and what the block writes, in one transaction. A finding's recall joins the last cycle."""
        unshared: StationError | None = None
        with self._db.writing() as sql:
            self._load()
            record = self._record
            if not self._id and record.standing.marks:
                self._store(sql, "adopted", event.time, record.to_text(), record, False)
            was_used = self.standing != record.standing
            for one in [Used(self.standing.latest), event] if was_used else [event]:
                before = record.standing
                record = Record(before.after(one), record.lineage or new_lineage())
                if one is event and self._shared:
                    try:
                        self._shared.write(record)
                    except StationError as error:
                        unshared = error
                text = json.dumps(plain(one), separators=(",", ":"))
                self._store(sql, type(one).__name__.lower(), one.time, text, record, not unshared)
            yield sql
            if isinstance(event, Blamed):
                recalls.enter(
                    sql, last_id(sql, "cycles"), recalls.spans(sql, event.spoiled, event.faint)
                )
            self._advance(sql, record.standing, before.serial)
        self._load()
        if unshared:
            raise unshared

    @property
    def is_behind_the_parts(self) -> bool:
        return self._shared is not None and self.standing != self._record.standing
