"""What a rack enters in its history, and what it asks of its standing."""

from __future__ import annotations

import contextlib
import json
import time
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from sqlite3 import Connection

from contours.circuit.graph import Known
from contours.goal import Goal
from station.errors import InputError, InterlockError, StationError, did_you_mean
from station.history import cycles, facts, findings, lives, outlook, recalls, setup
from station.history.database import Database, last_id, read_history, route_id
from station.history.events import Began, Blamed, Event, Located, Repaired, Unstaged, Used
from station.history.journal import Journal
from station.history.rack_status import Standing, Terms
from station.history.shared import Shared, shared_path
from station.plain import plain
from station.rackfile.model import RackFile
from station.results import Part, Result, not_started
from station.words import listed

_KILLED = "The cycle did not finish: its process was killed, or its result could not be recorded. Its steps are unknown."


class Logbook:
    def __init__(self, rack: RackFile, db: Database, real: bool = False):
        """The standing of a `real` rack is shared with this computer's other users."""
        self.rack, self.db = rack, db
        self.identities: Mapping[str, str] = {}
        self.operations: Counter[int] = Counter()
        """Each relay's closings that are not yet on record."""
        self.staged = False
        """Whether the faults that are found were given to a simulated rack for this run alone."""
        self.names = frozenset(element.name for element in rack.wiring.elements)
        self._journal = Journal(rack, db, Shared(shared_path(rack)) if real else None)
        self._files = setup.of_files(rack)
        self._token: str | None = None
        self._described: Mapping[str, str] | None = None
        """The identities with which the rack's facts were last kept."""

    @property
    def standing(self) -> Standing:
        return self._journal.standing

    def catch_up(self, holding: bool) -> None:
        """Take in what other processes have entered, or left unfinished."""
        if self._token is None:
            cycles.bury(self.db)
        self._journal.catch_up(holding)
        is_connected = self.identities or not self.rack.instruments
        if holding and is_connected and self._described != self.identities:
            facts.keep(self.db, facts.Facts.of(self.rack, self.identities, self._files))
            self._described = dict(self.identities)
            if self.standing.holds_anything and self.standing.located(places := self._places()):
                self._enter(Located(time.time(), places))

    def _places(self, names: Collection[str] | None = None) -> dict[str, str]:
        return setup.places(self.rack, self.identities, self.names if names is None else names)

    def terms(self) -> Terms:
        fingerprint = setup.with_instruments(self._files, self.rack, self.identities)
        return Terms(self.names, fingerprint, self.rack.valid_for, time.time())

    def known(self) -> Known:
        return self.standing.known(self.names)

    def unverified(self, elements: Collection[str], functions: Collection[str]) -> tuple[str, ...]:
        """Those that no self-test stands for. A function needs one for its element too."""
        terms = self.terms()
        verified = self.standing.verified(replace(terms, names={*terms.names, *functions}))
        checked = {name for name in functions if verified >= {name, name.rpartition(" ")[0]}}
        return *sorted(set(elements) - verified), *sorted(set(functions) - checked)

    def is_proven(self) -> bool:
        """Whether this wiring has had a healthy cycle since the last repair."""
        return self.standing.proven == setup.of_wiring(self.rack)

    def repairable(self, element: str) -> list[str]:
        """The elements that a name stands for: in the rack file, or gone from it with a fault."""
        names = [*(e.name for e in self.rack.wiring.elements), *self.standing.gone(self.names)]
        if element in names:
            return [element]
        if found := [name for name in names if name.startswith(f"{element}.")]:
            return found
        raise InputError(
            f'{self.rack.path} has no element "{element}".{did_you_mean(str(element), names)}'
        )

    def priors(self) -> dict[str, float]:
        return outlook.priors(self.rack, self.db, self.standing)

    def priors_since_new(self) -> dict[str, float]:
        return outlook.priors_since_new(self.rack, self.db)

    def drifting(self) -> list[str]:
        return outlook.drifting(self.rack, self.db, self.standing)

    def look_at_the_clock(self) -> None:
        """A clock that has been seen set back stays so, even once it has caught up."""
        if self.standing.clock_went_back(time.time()):
            self._enter(Used(time.time()))

    def interlock(self) -> None:
        self.catch_up(holding=True)
        self.look_at_the_clock()
        if reason := self.standing.refusal(self.terms()):
            raise InterlockError(f"Screening is locked out: {reason}.")

    def _enter(self, event: Event) -> None:
        with self._journal.entering(event):
            pass

    def _count(self, db: Connection) -> None:
        relays = self.rack.wiring.relays
        db.executemany(
            "INSERT INTO elements (name, operations) VALUES (?, ?) ON CONFLICT DO UPDATE SET operations = operations + excluded.operations",
            [(relays[r].name, count) for r, count in self.operations.items()],
        )
        self.operations.clear()

    @contextlib.contextmanager
    def cycle(self, kind: str, target: float, simulated: bool) -> Iterator[None]:
        """Unless the block calls `enter_cycle`, the cycle stands as killed."""
        killed = plain(not_started(self.rack, _KILLED, target, simulated))
        with cycles.running(self.db) as token:
            now = time.time()
            with self._journal.entering(Began(now)) as db:
                db.execute(
                    "INSERT INTO unfinished VALUES (?, ?, ?, ?, ?, ?)",
                    (
                        token,
                        now,
                        kind,
                        self.rack.fingerprint,
                        json.dumps(self.identities),
                        json.dumps(killed),
                    ),
                )
            self._token = token
            try:
                yield
            finally:
                self._token = None

    def _insert(self, db: Connection, result: Result, kind: str, now: float, blocks: bool) -> int:
        instruments = json.dumps(self.identities)
        return cycles.insert(
            db, now, kind, self.rack.fingerprint, instruments, plain(result), blocks
        )

    def enter_unstarted(self, result: Result) -> Result:
        """A cycle on a rack that could not be opened. It says nothing of the rack's standing."""
        with self.db.writing() as db:
            self._insert(db, result, "selftest", time.time(), False)
        return result

    def enter_cycle(
        self, result: Result, kind: str, goal: Goal, repaired: Collection[str] = ()
    ) -> Result:
        """Gives the result with its recall list, and warnings of all that still stands against the rack."""
        now, before = time.time(), self.standing
        event = findings.ended(
            self.rack,
            before,
            result,
            goal,
            now,
            self.terms().setup,
            goal.find_all or goal.focus is not None,
            self.staged,
        )
        if result.verdict == "healthy" and goal.focus is None and result.cleared:
            event = replace(event, proves=setup.of_wiring(self.rack))
        causes = {cause for _, cause in event.spoiled}
        places = self._places({*event.named, *event.suspects})
        event = replace(event, faint=recalls.overlooked(self.db, result, causes), places=places)
        after = before.after(event)
        unverified = [name for name in repaired if after.mark(name).is_held]
        if unverified and result.verdict == "healthy":
            event = replace(event, around=False)
            how = "With the fixture empty, repeat it with --terminals-open"
            if self.rack.wiring.plug:
                how += ", or with the plug and --plug"
            message = f"The repair is on record, but no contour can verify {listed(unverified)}, so it clears nothing. {how}."
            result = replace(result, verdict="inconclusive", confidence=0.0, message=message)
        with self._journal.entering(event) as db:
            db.execute("DELETE FROM unfinished WHERE token = ?", (self._token,))
            cycle = self._insert(db, result, kind, now, bool(before.after(event).doubt))
            self._enter_measured(db, result, cycle, now)
        return replace(
            result,
            recall=recalls.names(self.db, cycle),
            warnings=(*result.warnings, *self._still_against(result), *self.drifting()),
            on_record=tuple(sorted({name for name, _ in self.known()} - {*result.faults})),
        )

    def _still_against(self, result: Result) -> Iterator[str]:
        if result.verdict != "healthy":
            return
        if result.target < self.rack.confidence:
            yield f"This cycle clears nothing for screening or for tests: the rack file asks for a confidence of {self.rack.confidence:g}."
        if named := sorted(name for name, _ in self.known()):
            yield f"Still on record as faulty: {listed(named)}. A fault may come and go, so only `station repair` clears it."
        elif result.target >= self.rack.confidence and (
            trouble := self.standing.trouble(self.names)
        ):
            yield f"Screening stays locked out: {trouble}."

    def _enter_measured(self, db: Connection, result: Result, cycle: int, now: float) -> None:
        db.executemany(
            "INSERT INTO estimates VALUES (?, ?, ?, ?, ?, ?)",
            [
                (e.element, cycle, now, e.gain, e.offset, e.tolerance_used)
                for e in result.estimates
                if e.element in result.cleared
            ],
        )
        db.executemany(
            "UPDATE elements SET posterior = ? WHERE name = ?",
            [
                (D, name)
                for name, D in result.posterior.items()
                if name in result.cleared
                or findings.shows_trouble(result)
                or result.verdict == "inconclusive"
            ],
        )
        self._count(db)
        db.execute(
            "UPDATE elements SET sound_at = operations WHERE state = 'sound' AND verified = ?",
            (now,),
        )
        db.executemany(
            "INSERT INTO contacts VALUES (?, ?, ?, coalesce((SELECT operations FROM elements WHERE name = ?), 0), ?, ?, ?)",
            [
                (c.element, cycle, now, c.element, c.resistance, *c.interval)
                for c in result.contacts
            ],
        )

    def enter_part(self, part: Part, tolerances: Mapping[str, object]) -> None:
        with self.db.writing() as db:
            db.execute(
                "INSERT INTO parts VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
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
                    route_id(db, part.elements, part.unverified),
                    json.dumps(tolerances, ensure_ascii=False, separators=(",", ":")),
                ),
            )
            self._count(db)

    def unscreened_in_a_row(self, most: int) -> int:
        rows = self.db.rows("SELECT class FROM parts ORDER BY id DESC LIMIT ?", most)
        return [*(row[0] is None for row in rows), False].index(False)

    def enter_repair(self, element: str, names: Collection[str], operator: str, note: str) -> None:
        now, before = time.time(), self.standing
        with self._journal.entering(Repaired(now, tuple(names))) as db:
            db.execute(
                "INSERT INTO repairs VALUES (NULL, ?, ?, ?, ?)", (now, element, operator, note)
            )
            self._count(db)
            lives.end(db, now, names, self.rack.cards, before)
            db.executemany(
                "UPDATE elements SET new_after = ? WHERE name = ?",
                [(last_id(db, "cycles"), name) for name in names],
            )

    def enter_comparison(self, relays: Mapping[str, str], message: str, named: bool) -> None:
        """Terminal relays and lines that a comparison of routes has shown up, with their modes."""
        self._enter(
            Blamed(
                time.time(),
                message=message,
                named=relays if named else {},
                suspects={} if named else relays,
                hidden=tuple(relays),
                places=self._places(relays),
                spoiled=findings.spoiled(self.rack.wiring, relays, self.standing),
                staged=self.staged,
            )
        )

    def unstage(self) -> None:
        if any(mark.staged for mark in self.standing.marks.values()):
            self._enter(Unstaged(time.time()))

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

    def hand_over(self) -> None:
        """Before the rack is let go: tell its next user when the last part was."""
        self.catch_up(holding=True)
        if self._journal.is_behind_the_parts:
            self._enter(Used(time.time()))

    def close(self) -> None:
        try:
            if self.operations:
                with self.db.writing() as db:
                    self._count(db)
        finally:
            self.db.close()


@contextlib.contextmanager
def reading(rack: RackFile, simulated: bool) -> Iterator[Logbook]:
    """For one who does not hold the rack. It is brought up to date, if it can be written."""
    with read_history(rack.name, simulated) as db:
        logbook = Logbook(rack, db, real=not simulated)
        with contextlib.suppress(StationError):
            logbook.catch_up(holding=False)
        yield logbook
