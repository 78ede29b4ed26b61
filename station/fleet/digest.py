"""What follows from one history for the fleet: its state, its elements, its recalls and its units."""

from __future__ import annotations

import contextlib
import hashlib
import math
import time
from dataclasses import replace

from station.errors import StationError
from station.fleet.streams import Entry, entries, moment
from station.history import cycles, lives, recalls, shared, wear
from station.history.database import Database
from station.history.facts import Facts, rack_file
from station.history.journal import stored_record
from station.history.rack_status import Standing

_LONGEST = 1e10
"""Seconds. A time further off than this may be beyond the calendar."""


def bury(db: Database) -> None:
    """So that a cycle which is on record as running does run. A reader may not be able to write."""
    with contextlib.suppress(StationError):
        cycles.bury(db)


def standing_of(db: Database, facts: Facts, simulated: bool) -> Standing:
    """With what this computer's other users have found."""
    ours = stored_record(db)
    standing = ours.standing
    if (
        not simulated
        and facts.shared
        and (theirs := shared.Shared(shared.folder() / facts.shared).read())
    ):
        if theirs.lineage != ours.lineage:
            standing = theirs.standing.joined(standing)
        elif theirs.standing.serial > standing.serial:
            standing = theirs.standing
    return cycles.standing_now(db, standing)


def _no_route(facts: Facts, standing: Standing) -> str | None:
    if not ((known := standing.known(facts.names)) and (rack := rack_file(facts))):
        return None
    from station.runtime.dry_routing import no_route

    return no_route(rack, standing.known([e.name for e in rack.wiring.elements]) & known)


def state(db: Database, facts: Facts, standing: Standing, with_routes: bool = True) -> Entry:
    """`seconds_left` is until the last self-test runs out. That alone is not `locked_out`."""
    now = time.time()
    terms = facts.terms(now)
    marks = [mark for name in terms.names if (mark := standing.mark(name)).state != "faulty"]
    oldest = min((mark.looked for mark in marks if mark.looked), default=None)
    newest = max((m.verified for m in marks if m.verified and m.state == "sound"), default=None)
    last = db.first(
        "SELECT verdict, time FROM cycles WHERE kind != 'elsewhere' ORDER BY id DESC LIMIT 1"
    )
    relays = {*facts.cards, *(name.rpartition(".")[0] for name in facts.cards)}
    repairs = db.rows("SELECT element, time FROM repairs ORDER BY id DESC")
    return {
        "verdict": last["verdict"] if last else None,
        "tested": moment(last["time"]) if last else None,
        "locked_out": standing.refusal(replace(terms, valid_for=math.inf))
        or (_no_route(facts, standing) if with_routes else None),
        "faults": sorted(name for name, _ in standing.known(terms.names)),
        "seconds_left": min(min(oldest, newest) + facts.valid_for - now, _LONGEST)
        if oldest and newest
        else None,
        "calibrated": next((moment(at) for name, at in repairs if name not in relays), None),
    }


def elements(db: Database, facts: Facts, standing: Standing) -> list[Entry]:
    relays = {life.element: life for life in lives.current(db, facts.cards, standing)}
    left = {one.element: wear.operations_left(one) for one in wear.wear(db, facts.contact_limits)}
    new = lives.new_since(db)
    found = []
    for name in facts.names:
        mark, life = standing.mark(name), relays.get(name)
        found.append(
            {"name": name, "state": mark.state, "mode": mark.mode, "verified": mark.verified}
            | (life._asdict() if life else {})
            | {"new_since": new.get(name), "operations_left": left.get(name)}
        )
    return entries(found)


def stretches(db: Database) -> list[Entry]:
    return [
        {"recall": number, "kind": kind.table, "open": is_open, **stretch._asdict()}
        for number, kind, is_open, stretch in recalls.stretches(db)
    ]


def units(db: Database) -> list[Entry]:
    """As one lot with no name. A unit counts at its first run that passed or failed."""
    first = "SELECT min(id) FROM unit_runs WHERE verdict IN ('pass', 'fail') GROUP BY serial"
    return entries(
        db.rows(
            f"""SELECT 'unit' AS kind, '' AS lot, sum(id IN ({first})) AS parts,
            sum(id IN ({first}) AND verdict = 'pass') AS accepted, count(*) AS tests,
            sum(verdict NOT IN ('pass', 'fail')) AS unscreened, min(time) AS first, max(time) AS last
            FROM unit_runs GROUP BY 1"""
        )
    )


def fingerprints(db: Database, facts: Facts, standing: Standing) -> dict[str, str]:
    """Each changes whenever `elements`, or the recalls, may have."""

    def of(*tables: str, more: object = None) -> str:
        rows = [[tuple(row) for row in db.rows(f"SELECT * FROM {table}")] for table in tables]
        return hashlib.sha256(repr((rows, more)).encode()).hexdigest()[:16]

    return {
        "elements": of("elements", more=(facts, standing.serial)),
        "recalls": of("recalls", "unit_recalls", "closures"),
    }
