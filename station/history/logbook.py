"""What a rack enters in its history."""

from __future__ import annotations

import json
import time
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from sqlite3 import Connection

from station.history import tables
from station.history.database import Database
from station.history.standing import Standing
from station.plain import plain
from station.rackfile.model import RackFile
from station.results import Part, Result

_MARK = "INSERT INTO elements (name, state, mode, posterior) VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET state = excluded.state, mode = excluded.mode, posterior = coalesce(excluded.posterior, posterior)"


def _last(db: Connection, table: str) -> int:
    return int(db.execute(f"SELECT coalesce(max(id), 0) FROM {table}").fetchone()[0])


class Logbook(Standing):
    def __init__(self, rack: RackFile, db: Database):
        super().__init__(rack, db)
        self.operations: Counter[int] = Counter()
        """Each relay's closings that are not yet on record."""

    def _count(self, db: Connection) -> None:
        relays = self.rack.wiring.relays
        db.executemany(
            "INSERT INTO elements (name, operations) VALUES (?, ?) ON CONFLICT DO UPDATE SET operations = operations + excluded.operations",
            [(relays[r].name, count) for r, count in self.operations.items()],
        )
        self.operations.clear()

    def _update(
        self, db: Connection, result: Result, cycle: int, now: float, troubled: bool
    ) -> None:
        before, last_part, verified, setup = (
            self.states(),
            _last(db, "parts"),
            self.verified(),
            self._setup(),
        )
        modes = {suspect.element: suspect.mode for suspect in result.suspects[::-1]}
        faults, cleared, untested = set(result.faults), set(result.cleared), set(result.untested)
        blamed = faults or (
            {s.element for s in result.suspects} & self._names if troubled else set()
        )
        for name in self._names:
            old = before[name]["state"] if name in before else "unknown"
            if name in faults or (name in cleared and name not in blamed):
                state = "faulty" if name in faults else "sound"
            elif old == "faulty" or (name in untested and name in verified):
                continue
            elif name in untested:
                state = "untested"
            elif troubled:
                state = "suspect" if name in blamed else "doubtful"
            else:
                continue
            db.execute(
                _MARK,
                (
                    name,
                    state,
                    modes.get(name) if name in blamed else None,
                    result.posterior.get(name),
                ),
            )
            if state == "sound":
                db.execute(
                    "UPDATE elements SET verified = ?, setup = ?, last_part = ? WHERE name = ?",
                    (now, setup, last_part, name),
                )
        members = {
            member
            for unit in self.rack.wiring.units
            if unit.name in blamed
            for member in unit.members
        }
        if troubled and not blamed:
            members = self._names - cleared - untested
        db.executemany(
            "INSERT INTO recalls VALUES (?, ?, ?, ?)",
            [
                (cycle, name, before[name]["last_part"] if name in before else 0, last_part)
                for name in blamed | members
            ],
        )

    def enter_cycle(self, result: Result, kind: str, find_all: bool = False) -> Result:
        """Record a cycle. Gives the result with its recall list and its warnings of drift and wear."""
        now, self._unrecorded = time.time(), True
        aborted = result.verdict == "aborted"
        troubled = (
            any(step.result == "fail" for step in result.steps)
            if aborted
            else result.verdict != "healthy"
        )
        rest_clear = (
            find_all
            and result.verdict == "fault"
            and result.posterior.keys() <= {*result.cleared, *result.faults, *result.untested}
        )
        with self.db.writing() as db:
            earlier = self.db.first("SELECT blocks FROM cycles ORDER BY id DESC LIMIT 1")
            blocks = (troubled and not rest_clear) or bool(aborted and earlier and earlier[0])
            db.execute(
                "INSERT INTO cycles VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (
                    now,
                    kind,
                    result.verdict,
                    result.confidence,
                    json.dumps(result.faults),
                    len(result.steps),
                    result.rack_seconds,
                    self.rack.fingerprint,
                    blocks,
                    result.message,
                ),
            )
            cycle = _last(db, "cycles")
            db.execute(
                "INSERT INTO details VALUES (?, ?, ?)",
                (
                    cycle,
                    json.dumps(self.identities),
                    json.dumps(plain(result), separators=(",", ":")),
                ),
            )
            db.executemany(
                "INSERT INTO estimates VALUES (?, ?, ?, ?, ?, ?)",
                [
                    (e.element, cycle, now, e.gain, e.offset, e.tolerance_used)
                    for e in result.estimates
                    if e.element in result.cleared
                ],
            )
            self._update(db, result, cycle, now, troubled)
            self._count(db)
            db.executemany(
                "INSERT INTO contacts VALUES (?, ?, ?, coalesce((SELECT operations FROM elements WHERE name = ?), 0), ?, ?, ?)",
                [
                    (c.element, cycle, now, c.element, c.resistance, *c.interval)
                    for c in result.contacts
                ],
            )
        self._unrecorded = False
        recall = dict.fromkeys(part["id"] for part in tables.recall(self.db, cycle=cycle))
        return replace(result, recall=tuple(recall), warnings=tuple(self.drifting()))

    def enter_part(self, part: Part) -> None:
        route = json.dumps(part.elements), json.dumps(part.unverified)
        with self.db.writing() as db:
            db.execute("INSERT OR IGNORE INTO routes VALUES (NULL, ?, ?)", route)
            db.execute(
                "INSERT INTO parts VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, (SELECT id FROM routes WHERE elements = ? AND unverified = ?))",
                (
                    time.time(),
                    part.id,
                    part.lot,
                    part.operator,
                    part.rule,
                    part.signals,
                    part.class_,
                    part.reason,
                    json.dumps(plain(part.readings)),
                    *route,
                ),
            )
            self._count(db)

    def enter_repair(self, element: str, names: Collection[str], operator: str, note: str) -> None:
        with self.db.writing() as db:
            db.execute(
                "INSERT INTO repairs VALUES (NULL, ?, ?, ?, ?)",
                (time.time(), element, operator, note),
            )
            for name in names:
                db.execute(_MARK, (name, "repaired", None, None))
                db.execute(
                    "UPDATE elements SET operations = 0, new_after = ? WHERE name = ?",
                    (_last(db, "cycles"), name),
                )

    def enter_open_relay(self, name: str) -> None:
        """A terminal relay that a comparison of routes has shown up. It stands faulty until it is repaired."""
        with self.db.writing() as db:
            db.execute(_MARK, (name, "faulty", "stuck-open", None))
            db.execute(
                "INSERT OR REPLACE INTO recalls SELECT ?, name, last_part, ? FROM elements WHERE name = ?",
                (_last(db, "cycles"), _last(db, "parts"), name),
            )

    def forget_faults(self) -> None:
        with self.db.writing() as db:
            db.execute("UPDATE elements SET state = 'unknown', mode = NULL WHERE state = 'faulty'")

    def enter_test(
        self, test: str, outcome: str, rack: str, readings: object, elements: Collection[str]
    ) -> None:
        with self.db.writing() as db:
            db.execute(
                "INSERT INTO tests VALUES (NULL, ?, ?, ?, ?, ?, ?)",
                (
                    time.time(),
                    test,
                    outcome,
                    rack,
                    json.dumps(plain(readings)),
                    json.dumps(sorted(elements)),
                ),
            )
            self._count(db)

    def close(self) -> None:
        try:
            if self.operations:
                with self.db.writing() as db:
                    self._count(db)
        finally:
            self.db.close()
