"""What a rack enters in its history, and the standing that this gives each element.

An element is `sound` once a cycle clears it, `faulty` once one names it, `suspect` when a cycle
that found trouble points to it, `doubtful` when such a cycle did not clear it, `untested` when no
contour reaches it, and `repaired` or `unknown` until a cycle has looked.
"""

from __future__ import annotations

import hashlib
import json
import math
import time
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from sqlite3 import Connection, Row

from contours.network import Known
from station.errors import InterlockError
from station.history import tables, trend
from station.history.database import Database
from station.plain import plain
from station.rackfile.model import RackFile
from station.results import Part, Result
from station.runtime.advice import listed
from station.units import show_seconds

LEAST_PRIOR, MOST_PRIOR = 1e-5, 0.5
_REPAIRED_PRIOR = 0.05
_MARK = "INSERT INTO elements (name, state, mode, posterior) VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET state = ?2, mode = ?3, posterior = coalesce(?4, posterior)"


def _last(db: Connection, table: str) -> int:
    return int(db.execute(f"SELECT coalesce(max(id), 0) FROM {table}").fetchone()[0])


def _bounded(prior: float) -> float:
    return min(max(prior, LEAST_PRIOR), MOST_PRIOR)


class Logbook:
    def __init__(self, rack: RackFile, db: Database):
        self.rack, self.db = rack, db
        self.identities: Mapping[str, str] = {}
        self.operations: Counter[int] = Counter()
        """Each relay's closings that are not yet on record."""
        self._names = {element.name for element in rack.wiring.elements}
        self._wiring = repr((rack.wiring.analog, rack.wiring.relays, rack.wiring.others))

    def _setup(self) -> str:
        """A verification holds only for this wiring and these very instruments."""
        return hashlib.sha256(
            (self._wiring + repr(sorted(self.identities.items()))).encode()
        ).hexdigest()[:16]

    def states(self) -> dict[str, Row]:
        return {
            row["name"]: row
            for row in self.db.rows("SELECT * FROM elements")
            if row["name"] in self._names
        }

    def known(self) -> Known:
        return frozenset(
            (name, row["mode"]) for name, row in self.states().items() if row["state"] == "faulty"
        )

    def verified(self) -> set[str]:
        """The elements that stand cleared, as of no longer ago than `valid_for`."""
        now, setup = time.time(), self._setup()
        return {
            name
            for name, row in self.states().items()
            if row["state"] == "sound"
            and row["setup"] == setup
            and -60 <= now - row["verified"] <= self.rack.valid_for
        }

    def unsettled(self) -> set[str]:
        """The elements that stand neither cleared, nor named, nor out of reach."""
        settled = {
            name for name, row in self.states().items() if row["state"] in ("faulty", "untested")
        }
        return self._names - settled - self.verified()

    def priors(self) -> dict[str, float]:
        """With an `mtbf`: 1 − (1 − last posterior)·exp(−time since verified / mtbf), within bounds."""
        # Until it has been verified once, an element is taken to be one `valid_for` old.
        found = {
            name: _bounded(-math.expm1(-self.rack.valid_for / mtbf))
            for name, mtbf in self.rack.mtbf.items()
        }
        last = self.db.first(
            "SELECT time FROM cycles WHERE verdict != 'aborted' ORDER BY id DESC LIMIT 1"
        )
        for name, row in self.states().items():
            if row["state"] == "repaired":
                found[name] = _REPAIRED_PRIOR
            elif name in self.rack.mtbf and row["posterior"] is not None:
                # An element that the last cycle did not clear has its posterior from that cycle.
                since = row["verified"] if row["state"] == "sound" else last and last[0]
                age = max(time.time() - (since or math.inf), 0)
                grown = 1 - (1 - row["posterior"]) * math.exp(-age / self.rack.mtbf[name])
                found[name] = _bounded(grown)
        return found

    def refusal(self, needed: Collection[str] | None = None) -> str | None:
        """Why parts may not be screened through the `needed` elements, or through any."""
        last = self.db.first("SELECT blocks, verdict, message FROM cycles ORDER BY id DESC LIMIT 1")
        states, verified = self.states(), self.verified()
        if last and last["blocks"]:
            blamed = [name for name, row in states.items() if row["state"] == "faulty"]
            if blamed:
                return f"a self-test found {listed(blamed)} faulty. Record the repair, or clear the rest of the rack with a self-test that goes on after a fault (--all)"
            return "the last self-test did not clear the rack. Run another"
        lacking = [
            n
            for n in needed or ()
            if n not in verified and (n not in states or states[n]["state"] != "untested")
        ]
        if verified and not lacking:
            return None
        times = [
            row["verified"]
            for name, row in states.items()
            if row["state"] == "sound" and (name in lacking or not verified)
        ]
        if not times:
            return (
                f"no self-test has cleared {listed(lacking) if verified else 'the rack'}. Run one"
            )
        if (age := time.time() - max(times)) > self.rack.valid_for:
            return f"the last self-test was {show_seconds(age)} ago, and one is valid for {show_seconds(self.rack.valid_for)}. Run another"
        return "the wiring, an instrument or the clock has changed since the last self-test. Run another"

    def interlock(self, needed: Collection[str] | None = None) -> None:
        if reason := self.refusal(needed):
            raise InterlockError(f"Screening is locked out: {reason}.")

    def _count(self, db: Connection) -> None:
        relays = self.rack.wiring.relays
        db.executemany(
            "INSERT INTO elements (name, operations) VALUES (?, ?) ON CONFLICT DO UPDATE SET operations = operations + ?2",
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
            {s.element for s in result.suspects if s.probability >= 0.01} if troubled else set()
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
        """Record a cycle. Gives the result with its recall list and its warnings of drift."""
        now = time.time()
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
        recall = dict.fromkeys(part["id"] for part in tables.recall(self.db, cycle=cycle))
        return replace(result, recall=tuple(recall), warnings=tuple(self.drifting()))

    def drifting(self) -> list[str]:
        return [
            text
            for element in self.rack.wiring.analog
            if (text := trend.warning(trend.drift(self.db, element)))
        ]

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
