"""What the database's owner does: give rights, retire a rack, and settle whose a name is."""

from __future__ import annotations

from station.errors import InputError, did_you_mean
from station.fleet import claims, store
from station.fleet.server import Server, one, renew_rights
from station.fleet.streams import OF_A_CYCLE, STREAMS, Entry, Marks


def grant(server: Server, role: str, racks: list[str]) -> None:
    """With no racks, the role may read every view."""
    found = server.execute(
        "SELECT rolsuper OR rolbypassrls OR pg_has_role(rolname, (SELECT nspowner FROM pg_namespace WHERE nspname = 'fleet_store'), 'member') AS is_free FROM pg_roles WHERE rolname = %s",
        [role],
    ).fetchone()
    if found is None:
        raise InputError(
            f'The database has no role "{role}". Make it with `createuser --pwprompt`.'
        )
    if found["is_free"]:
        raise InputError(
            f'The role "{role}" is a superuser or an owner, which no rule holds back. Make a plain one with `createuser --pwprompt`.'
        )
    with server.transaction():
        for rack in racks or [None]:  # type: ignore[list-item]
            server.execute(
                "INSERT INTO members VALUES (%s, %s) ON CONFLICT DO NOTHING", [role, rack]
            )
        renew_rights(server, role)


def _holder(server: Server, rack: str, simulated: bool) -> Entry:
    """A name that only a simulated rack has needs no --sim."""
    if held := claims.holder(server, rack, simulated) or claims.holder(server, rack, True):
        return held
    names = [row["rack"] for row in server.execute("SELECT rack FROM histories")]
    raise InputError(f'The database has no rack "{rack}".{did_you_mean(rack, names)}')


def retire(server: Server, rack: str, simulated: bool) -> None:
    """Its rows stay. It is back once it pushes again."""
    with server.transaction():
        _must_own(server)
        server.execute(
            "UPDATE histories SET retired = now() WHERE id = %s",
            [_holder(server, rack, simulated)["id"]],
        )


def rename(server: Server, rack: str, simulated: bool, name: str) -> None:
    """With every history that it has had, and the roles that may push it."""
    with server.transaction():
        _must_own(server)
        simulated = _holder(server, rack, simulated)["simulated"]
        if claims.holder(server, name, simulated):
            raise InputError(f'The database has a rack "{name}" already.')
        server.execute(
            "UPDATE histories SET rack = %s WHERE (rack, simulated) = (%s, %s)",
            [name, rack, simulated],
        )
        server.execute(
            "DELETE FROM claims WHERE rack IN (%s, %s) AND simulated = %s", [rack, name, simulated]
        )
        server.execute(
            "INSERT INTO members SELECT role, %s FROM members WHERE rack = %s ON CONFLICT DO NOTHING",
            [name, rack],
        )


def _must_own(server: Server) -> None:
    """It fails for a rack's role, which would see only its own rows and so give half an answer."""
    server.execute("UPDATE version SET version = version WHERE false")


def _set_aside(server: Server, held: Entry, shared: Marks) -> None:
    """The rows after the `shared` marks become a history of their own, which nobody adds to."""
    history = held["id"]
    aside = one(
        server,
        "INSERT INTO histories (rack, simulated, origin, is_branch, host, marks, state, heard, superseded, inherited) SELECT rack, simulated, origin, true, host, marks, state, heard, now(), %s FROM histories WHERE id = %s RETURNING id",
        store.as_json(shared),
        history,
    )["id"]

    def last(name: str) -> int:
        return shared.get(name, (0,))[0]

    moves = [(name, "id", last(name)) for name in STREAMS]
    moves += [(name, "cycle", last("cycles")) for name in OF_A_CYCLE]
    for table, key, after in (
        *moves,
        ("recalls", "id", last("cycles")),
        ("stretches", "recall", last("cycles")),
    ):
        server.execute(
            f"UPDATE {table} SET history = %s WHERE history = %s AND {key} > %s",
            [aside, history, after],
        )
    server.execute(
        "INSERT INTO routes SELECT %s, id, elements, unverified FROM routes WHERE history = %s",
        [aside, history],
    )
    for kind in ("parts", "unit_tests"):
        values = {"aside": aside, "history": history, "kind": kind, "last": last(kind)}
        which = "rows_of = %(history)s AND kind = %(kind)s AND until > %(last)s"
        server.execute(
            f"INSERT INTO stretches SELECT history, recall, kind, open, %(aside)s, greatest(after, %(last)s), until, routes FROM stretches WHERE {which}",
            values,
        )
        server.execute(f"UPDATE stretches SET until = %(last)s WHERE {which}", values)
    server.execute("DELETE FROM lots WHERE history = %s AND kind = 'part'", [history])
    for number in (history, aside):
        store.count_lots(server, number, 0)
    server.execute(
        "UPDATE histories SET marks = %s, digests = '{}' WHERE id = %s",
        [store.as_json(shared), history],
    )


def _take_back(server: Server, history: int, aside: int, shared: Marks) -> None:
    """The rows that were set aside at these marks are the history's own again."""
    query = "DELETE FROM histories WHERE id = %s AND inherited = %s::jsonb RETURNING marks"
    if row := server.execute(query, [aside, store.as_json(shared)]).fetchone():
        server.execute(
            "DELETE FROM routes WHERE history = %s AND id IN (SELECT id FROM routes WHERE history = %s)",
            [history, aside],
        )
        for table in (*STREAMS, *OF_A_CYCLE, "routes", "recalls", "stretches"):
            server.execute(f"UPDATE {table} SET history = %s WHERE history = %s", [history, aside])
        server.execute("UPDATE stretches SET rows_of = %s WHERE rows_of = %s", [history, aside])
        server.execute(
            "DELETE FROM lots WHERE history IN (%s, %s) AND kind = 'part'", [history, aside]
        )
        store.count_lots(server, history, 0)
        server.execute(
            "UPDATE histories SET marks = %s WHERE id = %s", [store.as_json(row["marks"]), history]
        )


def settle(server: Server, rack: str, simulated: bool, keep_new: bool) -> str:
    """Gives the host of the history that has the name from now on. No row is lost, or there twice."""
    with server.transaction():
        _must_own(server)
        held = _holder(server, rack, simulated)
        found = server.execute(
            "DELETE FROM claims WHERE (rack, simulated) = (%s, %s) RETURNING *",
            [rack, held["simulated"]],
        ).fetchall()
        if not found:
            raise InputError(
                f'No other history has claimed the name "{rack}", so there is nothing to settle.'
            )
        if not keep_new:
            return str(held["host"])
        claim = max(found, key=lambda row: row["time"])
        if claim["shared"]:
            _set_aside(server, held, claim["shared"])
            _take_back(server, held["id"], claim["resumes"] or 0, claim["shared"])
        elif claim["resumes"]:
            server.execute("UPDATE histories SET superseded = now() WHERE id = %s", [held["id"]])
            server.execute(
                "UPDATE histories SET superseded = NULL WHERE id = %s", [claim["resumes"]]
            )
        else:
            server.execute("UPDATE histories SET superseded = now() WHERE id = %s", [held["id"]])
            # Its place is kept, or the old one might push first and take the name back.
            server.execute(
                "INSERT INTO histories (rack, simulated, origin, host, silent_from) VALUES (%s, %s, %s, %s, now())",
                [rack, held["simulated"], claim["origin"] or None, claim["host"]],
            )
        return str(claim["host"])


def close_recall(server: Server, rack: str, number: int, signed: tuple[str, str, str]) -> None:
    """Only one that no rack can close any more. `signed` is the operator, the note and the disposition."""
    with server.transaction():
        _must_own(server)
        closed = server.execute(
            """UPDATE recalls SET open = false, closed = now(), operator = %s, note = %s, disposition = %s
            WHERE open AND id = %s AND history IN (
                SELECT id FROM histories WHERE rack = %s AND coalesce(retired, superseded) IS NOT NULL)
            RETURNING history""",
            [*signed, number, rack],
        ).fetchall()
        if not closed:
            raise InputError(
                f'No retired or superseded history of "{rack}" has an open recall {number}. A rack in use closes its own, on its page or with `station recall --close`.'
            )
        for row in closed:
            server.execute(
                "DELETE FROM stretches WHERE open AND (history, recall) = (%s, %s)",
                [row["history"], number],
            )
            server.execute("UPDATE histories SET digests = '{}' WHERE id = %s", [row["history"]])
