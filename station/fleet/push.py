"""Copy a history to the database, each row once.

The database keeps a mark for each table, and moves it in the transaction that adds the rows. So the
rack keeps no note of what it has sent, and a kill, an outage or a restored server loses nothing.
"""

from __future__ import annotations

import json
import socket
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from station.errors import InputError
from station.fleet import claims, digest, store, streams
from station.fleet.server import Address, Server
from station.fleet.streams import Entry, entries
from station.history import recalls
from station.history.database import Database
from station.history.facts import Facts
from station.history.texts import MOST_CHARACTERS

BATCH = 5000
"""Rows of one table in one transaction."""
SILENT_AFTER = 900.0


@dataclass(frozen=True)
class Source:
    db: Database
    facts: Facts
    simulated: bool
    name: str
    """The rack's name in the fleet."""
    silent_after: float = SILENT_AFTER
    service: Mapping[str, str] = field(default_factory=dict)
    """What only a running service knows: its `address`, and a further reason to be `locked_out`."""


def checked_name(name: str) -> str:
    if not (0 < len(name.strip()) <= MOST_CHARACTERS and name.isprintable()):
        raise InputError(
            f"A rack's name in the fleet is 1 to {MOST_CHARACTERS} printable characters."
        )
    return name.strip()


def _send_rows(
    server: Server, db: Database, history: int, name: str, after: int, rows: list[Entry]
) -> None:
    if "route" in rows[0]:
        # They go with the rows that use them, since a route has no time by which to tell it from another.
        used = json.dumps([*{row["route"] for row in rows}])
        routes = db.rows("SELECT * FROM routes WHERE id IN (SELECT value FROM json_each(?))", used)
        store.insert(
            server, "routes", history, entries(routes), store.replacing("id", "elements unverified")
        )
    for row in rows if name == "parts" else ():
        row["is_first"] = bool(row["is_first"])
    store.insert(server, name, history, rows)
    if name == "parts":
        store.count_lots(server, history, after)
    for table in streams.OF_A_CYCLE if name == "cycles" else ():
        own = db.rows(
            f"SELECT * FROM {table} WHERE cycle > ? AND cycle <= ?", after, rows[-1]["id"]
        )
        store.insert(server, table, history, entries(own))


def _revise(
    server: Server, db: Database, history: int, runs: list[int], marks: streams.Marks
) -> None:
    """A unit's run gets its verdict after its rows were written, and maybe after they were sent."""
    for name, key, columns in (
        ("unit_runs", "t.id", "verdict reason standing"),
        ("unit_tests", "run", "verdict message record"),
    ):
        query = (
            f"{streams.STREAMS[name]} WHERE {key} IN (SELECT value FROM json_each(?)) AND t.id <= ?"
        )
        rows = db.rows(query, json.dumps(runs), marks.get(name, (0,))[0])
        store.insert(server, name, history, entries(rows), store.replacing("id", columns))


def _send_streams(server: Server, db: Database, held: Entry, most: int) -> Counter[str]:
    """Moves the marks in `held`."""
    sent, history, marks = Counter[str](), held["id"], held["marks"]
    for name in streams.STREAMS:
        after = marks.get(name, (0,))[0]
        if rows := streams.rows_after(db, name, after, most):
            _send_rows(server, db, history, name, after, entries(rows))
            marks[name], sent[name] = (rows[-1]["id"], rows[-1]["time"]), len(rows)
            if name == "revisions":
                _revise(server, db, history, [row["run"] for row in rows], marks)
    if sent["unit_runs"] or sent["revisions"]:
        columns = "parts accepted tests unscreened first last"
        store.insert(
            server, "lots", history, digest.units(db), store.replacing("kind, lot", columns)
        )
    return sent


def _by_history(stretch: Entry, held: Entry) -> Iterator[Entry]:
    """What a copy recalls from before it was made is in its parent's rows."""
    last = (held["inherited"] or {}).get(stretch["kind"], (0,))[0]
    if stretch["after"] < last:
        yield stretch | {"rows_of": held["parent"], "until": min(stretch["until"], last)}
    if stretch["until"] > last:
        yield stretch | {"rows_of": held["id"], "after": max(stretch["after"], last)}


def _send_state(server: Server, source: Source, held: Entry, claim: claims.Claim) -> int:
    """Gives the number of rows that are still to be sent."""
    db, facts, history = source.db, source.facts, held["id"]
    standing = digest.standing_of(db, facts, source.simulated)
    prints = digest.fingerprints(db, facts, standing)
    if prints["elements"] != held["digests"].get("elements"):
        columns = "state mode verified card watched_from sound_at operations failure new_since operations_left"
        found = digest.elements(db, facts, standing)
        store.insert(server, "elements", history, found, store.replacing("name", columns))
        server.execute(
            "DELETE FROM elements WHERE history = %s AND name <> ALL (%s)", [history, facts.names]
        )
    if prints["recalls"] != held["digests"].get("recalls"):
        stretches = [piece for one in digest.stretches(db) for piece in _by_history(one, held)]
        for table, rows in (("recalls", entries(recalls.listing(db))), ("stretches", stretches)):
            server.execute(f"DELETE FROM {table} WHERE history = %s", [history])
            store.insert(server, table, history, rows)
    state = digest.state(db, facts, standing, with_routes=not source.service) | dict(source.service)
    behind = sum(streams.last_ids(db).values()) - sum(
        number for number, _ in held["marks"].values()
    )
    # Times to come are counted on the server's clock, which a rack's need not agree with.
    server.execute(
        """UPDATE histories SET origin = %s, host = %s, marks = %s, digests = %s, state = %s, behind = %s, retired = NULL,
            heard = now(), silent_from = now() + make_interval(secs => %s), valid_until = now() + make_interval(secs => %s)
        WHERE id = %s""",
        [
            held["origin"] or claim.origin,
            claim.host,
            *map(store.as_json, (held["marks"], prints, state)),
            behind,
            source.silent_after,
            state["seconds_left"],
            history,
        ],
    )
    return int(behind)


def push_batch(
    address: Address, server: Server, source: Source, most: int = BATCH
) -> tuple[Counter[str], int]:
    """Gives the rows that were sent, by table, and how many are left."""
    db = source.db
    digest.bury(db)
    claim = claims.Claim(
        source.name,
        source.simulated or source.facts.is_twin,
        socket.gethostname(),
        streams.origin(db, source.facts.rack),
    )
    with server.transaction():
        address.version(server)
        held = claims.holder(server, claim.rack, claim.simulated) or claims.enrol(server, db, claim)
        # Only now, so that it holds all that another pusher of this history can have sent.
        with db.snapshot():
            # One that has no rows yet is kept for the history that it was settled on.
            is_free = held and (held["marks"] or held["origin"] in (None, claim.origin))
            if held and is_free and streams.continues(db, held["marks"]):
                sent = _send_streams(server, db, held, most)
                return sent, _send_state(server, source, held, claim)
            refusal = claims.refuse(server, db, claim, held)
    raise refusal


def push(
    address: Address, source: Source, told: Callable[[int, int], object] = max
) -> Counter[str]:
    """All that the history held when this began. `told` hears the rows of each batch, and those left."""
    total, due = Counter[str](), None
    with address.connected(migrating=True) as server:
        while True:
            sent, behind = push_batch(address, server, source)
            total += sent
            due = behind if due is None else due - sent.total()
            told(sent.total(), behind)
            if not behind or due < 0 or not sent:
                return total
