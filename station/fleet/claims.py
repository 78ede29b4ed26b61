"""Which history has a rack's name, and what becomes of another that claims it."""

from __future__ import annotations

import bisect
from dataclasses import dataclass

from psycopg import errors

from station.errors import StationError
from station.fleet import streams
from station.fleet.server import Server
from station.fleet.store import as_json
from station.fleet.streams import Entry, Marks
from station.history.database import Database

_SAME_SECONDS = 2e-6
"""PostgreSQL keeps a time to the microsecond."""
_HOLDER = (
    "SELECT * FROM histories WHERE (rack, simulated) = (%s, %s) AND superseded IS NULL FOR UPDATE"
)


@dataclass(frozen=True)
class Claim:
    rack: str
    simulated: bool
    host: str
    origin: str | None


def holder(server: Server, rack: str, simulated: bool) -> Entry | None:
    """The history that has this name. It is locked until the transaction ends."""
    return server.execute(_HOLDER, [rack, simulated]).fetchone()


def _twins(server: Server, db: Database, claim: Claim) -> list[tuple[Entry, bool]]:
    """The histories that began as this one did, each with whether this one has all of its rows. Those first, the longest first."""
    query = (
        "SELECT * FROM histories WHERE (origin, simulated) = (%s, %s) AND marks <> '{}' ORDER BY id"
    )
    found = [
        (twin, streams.continues(db, twin["marks"]))
        for twin in server.execute(query, [claim.origin, claim.simulated]).fetchall()
    ]
    kept = [(twin, is_whole) for twin, is_whole in found if is_whole or not twin["superseded"]]
    return sorted(
        kept, key=lambda pair: -pair[1] * sum(number for number, _ in pair[0]["marks"].values())
    )


def enrol(server: Server, db: Database, claim: Claim) -> Entry | None:
    """None if the history is there under another name. A copy that has gone its own way starts where it did."""
    twin, is_whole = next(iter(_twins(server, db, claim)), (None, False))
    if twin and is_whole and not twin["superseded"] and twin["host"] == claim.host:
        return holder(server, claim.rack, claim.simulated)
    shared = _shared(server, db, twin) if twin else {}
    try:
        server.execute(
            "INSERT INTO histories (rack, simulated, origin, is_branch, parent, marks, inherited) VALUES (%s, %s, %s, %s, %s, %s, %s) ON CONFLICT DO NOTHING",
            [claim.rack, claim.simulated, claim.origin, bool(twin), twin and twin["id"], *[as_json(shared)] * 2],
        )  # fmt: skip
        server.execute(
            "DELETE FROM claims WHERE (rack, simulated) = (%s, %s)", [claim.rack, claim.simulated]
        )
    except errors.InsufficientPrivilege:
        raise _not_allowed(claim) from None
    return holder(server, claim.rack, claim.simulated)


def _not_allowed(claim: Claim) -> StationError:
    return StationError(
        f'This role may not push the rack "{claim.rack}". The database\'s owner allows it with `station fleet grant ROLE --rack NAME`.'
    )


def _shared(server: Server, db: Database, held: Entry) -> Marks:
    """The last row of each table that both histories have."""
    found = {}
    for name, (last, _) in held["marks"].items():

        def differs(number: int, name: str = name) -> bool:
            query = f"SELECT time FROM {name} WHERE (history, id) = (%s, %s)"
            theirs = server.execute(query, [held["id"], number]).fetchone()
            ours = streams.time_of(db, name, number)
            if ours is None or theirs is None:
                return ours is None
            return bool(abs(theirs["time"].timestamp() - ours) > _SAME_SECONDS)

        number = bisect.bisect_left(range(1, last + 1), True, key=differs)
        if (time := streams.time_of(db, name, number)) is not None:
            found[name] = number, time
    return found


def refuse(server: Server, db: Database, claim: Claim, held: Entry | None) -> StationError:
    """Put the claim on record, for the fleet to warn of. Gives the error to raise once that is done."""
    shared = _shared(server, db, held) if held and claim.origin == held["origin"] else {}
    twin = next((twin for twin, is_whole in _twins(server, db, claim) if is_whole), None)
    resumes = twin["id"] if twin and twin["superseded"] and twin["rack"] == claim.rack else None
    try:
        server.execute(
            "INSERT INTO claims VALUES (%s, %s, %s, %s, now(), %s, %s) ON CONFLICT (rack, simulated, host, origin) DO UPDATE SET time = now(), shared = excluded.shared, resumes = excluded.resumes",
            [claim.rack, claim.simulated, claim.host, claim.origin or "", as_json(shared), resumes],
        )
    except errors.InsufficientPrivilege:
        raise _not_allowed(claim) from None
    if held is None:
        name = f'the name "{twin["rack"]}"' if twin else "another name"
        return StationError(
            f'Nothing was pushed: this history is in the database under {name}, and as "{claim.rack}" its rows would be there twice. '
            "If it is the same rack, push it with that name in --as, or have the database's owner run `station fleet rename OLD NEW`. "
            "If it is a copy on a second rack, push it with a role that has both names, once the first rack has pushed something new."
        )
    cause = (
        "has rows that this history lacks. This one was restored from a backup, or copied to a second rack"
        if shared
        else "comes from another history. Two racks have that name, or this rack's history was lost and begun again"
    )
    return StationError(
        f'Nothing was pushed: the database\'s "{claim.rack}", last pushed from {held["host"]}, {cause}. '
        "If this is a second rack, push it with --as and a name of its own. "
        "If it takes the other's place, the database's owner runs `station fleet settle NAME --keep new`."
    )
