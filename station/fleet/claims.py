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


def enrol(server: Server, claim: Claim) -> Entry:
    """A copy that was refused under its old name starts where it parted from the original."""
    refused = server.execute(
        "SELECT shared FROM claims WHERE (origin, host, simulated) = (%s, %s, %s) AND shared <> '{}'",
        [claim.origin, claim.host, claim.simulated],
    ).fetchone()
    try:
        server.execute(
            "INSERT INTO histories (rack, simulated, origin, is_branch, marks) VALUES (%s, %s, %s, %s, %s) ON CONFLICT DO NOTHING",
            [claim.rack, claim.simulated, claim.origin, bool(refused), as_json(refused["shared"] if refused else {})],
        )  # fmt: skip
    except errors.InsufficientPrivilege:
        raise StationError(
            f'This role may not push the rack "{claim.rack}". The database\'s owner allows it with `station fleet grant ROLE --rack NAME`.'
        ) from None
    if found := holder(server, claim.rack, claim.simulated):
        return found
    raise StationError(
        f'This history is in the database already, under another name than "{claim.rack}". Push it with that name in --as, so that no row is there twice.'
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


def refuse(server: Server, db: Database, claim: Claim, held: Entry) -> StationError:
    """Put the claim on record, for `fleet status` to show. Gives the error to raise once that is done."""
    shared = _shared(server, db, held) if claim.origin == held["origin"] else {}
    server.execute(
        "INSERT INTO claims VALUES (%s, %s, %s, %s, now(), %s) ON CONFLICT (rack, simulated, host, origin) DO UPDATE SET time = now(), shared = excluded.shared",
        [claim.rack, claim.simulated, claim.host, claim.origin or "", as_json(shared)],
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
