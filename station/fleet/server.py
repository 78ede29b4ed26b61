"""The connection to PostgreSQL, its failures in words, and the schema's version."""

from __future__ import annotations

import contextlib
import logging
import os
import re
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

import psycopg
from psycopg import errors, sql
from psycopg.conninfo import conninfo_to_dict
from psycopg.rows import dict_row

from station.errors import InputError, StationError
from station.passwords import hidden
from station.words import one_line

Server = psycopg.Connection[dict[str, Any]]
VERSION = 1
"""`migrations/N.sql` takes the schema to version N. Add a file, and never change one."""
_MIGRATING = 0x61736B5F
"""The key of the lock that keeps two migrations apart."""
_PATIENCE = {
    "connect_timeout": 10,
    "keepalives_idle": 20,
    "keepalives_interval": 5,
    "keepalives_count": 4,
    "tcp_user_timeout": 60_000,
    "application_name": "ask-station",
}
_SESSION = """SET TimeZone = 'UTC'; SET DateStyle = 'ISO'; SET search_path = fleet_store; SET jit = off;
SET lock_timeout = '90s'; SET idle_in_transaction_session_timeout = '60s';
SET default_transaction_isolation = 'read committed'"""
_FORM = (
    "Give it as postgresql://USER@HOST:5432/DATABASE, with the password in ~/.pgpass or PGPASSWORD"
)
_PUSHER = """GRANT USAGE ON SCHEMA fleet_store TO {0};
GRANT SELECT ON ALL TABLES IN SCHEMA fleet_store TO {0};
GRANT INSERT ON cycles, estimates, contacts, parts, tests, repairs, lives, journal, revisions TO {0};
GRANT INSERT, UPDATE ON routes, unit_runs, unit_tests, lots TO {0};
GRANT INSERT, UPDATE, DELETE ON elements, recalls, stretches, claims TO {0};
GRANT INSERT (rack, simulated, origin, is_branch, marks, parent, inherited),
    UPDATE (origin, host, marks, digests, state, behind, heard, silent_from, valid_until, retired) ON histories TO {0}"""
_READER = """GRANT USAGE ON SCHEMA fleet, fleet_store TO {0};
GRANT SELECT ON ALL TABLES IN SCHEMA fleet TO {0};
GRANT SELECT ON version TO {0}"""

# It would log a failed rollback, after the failure has been reported.
logging.getLogger("psycopg").setLevel(logging.CRITICAL)


class Address:
    """Its text has no password, and neither has any error that comes of it."""

    def __init__(self, url: str):
        url = url.strip()
        scheme, is_url, rest = url.partition("://")
        # libpq would take pieces of such a password for the host or the database, and quote them.
        if (
            is_url
            and re.search(r"[@/]", rest.rpartition("@")[0])
            and ":" in rest.rpartition("@")[0]
        ):
            raise InputError(
                f'The database\'s address has a "@" or a "/" in its password. Write them as %40 and %2F. {_FORM}.'
            )
        try:
            if is_url and scheme not in ("postgres", "postgresql"):
                raise ValueError
            self._given = conninfo_to_dict(url)
        except (psycopg.Error, ValueError):
            raise InputError(f"The database's address cannot be read. {_FORM}.") from None

    def __repr__(self) -> str:
        host, port, name = (self._given.get(key) for key in ("host", "port", "dbname"))
        place = f"{host or 'this computer'}{f':{port}' if port else ''}"
        return one_line(f"The database {f'{name} ' if name else ''}on {place}")

    def _cause(self, error: Exception) -> str:
        primary = error.diag.message_primary if isinstance(error, psycopg.Error) else None
        text = " ".join((primary or str(error)).split()).partition(" Is the server running")[0]
        known = (
            self._given.get("password"),
            self._given.get("sslpassword"),
            os.getenv("PGPASSWORD"),
        )
        for secret in filter(None, known):
            text = re.sub(rf"(?<!\w){re.escape(str(secret))}(?!\w)", "***", text)
        text = re.sub(
            r"^connection failed: (connection to server .*? failed: )?(FATAL: )?", "", text
        )
        return one_line(hidden(text.partition(" Multiple connection attempts")[0]), 300).rstrip(".")

    @contextlib.contextmanager
    def connected(self, migrating: bool = False) -> Iterator[Server]:
        """With `migrating`, a schema that is missing or older is brought up to date, if the role may."""
        given: dict[str, Any] = _PATIENCE | self._given | {"client_encoding": "UTF8"}
        try:
            with psycopg.connect(autocommit=True, row_factory=dict_row, **given) as server:
                server.execute(_SESSION)
                self._check(server, migrating)
                yield server
        except errors.InsufficientPrivilege as error:
            raise StationError(
                f"{self} does not let this role do that: {self._cause(error)}. Its owner gives the right with `station fleet grant`."
            ) from None
        except (psycopg.Error, UnicodeError) as error:
            raise StationError(f"{self} could not be used: {self._cause(error)}.") from None

    def version(self, server: Server) -> int:
        query = "SELECT 1 FROM pg_catalog.pg_tables WHERE (schemaname, tablename) = ('fleet_store', 'version')"
        exists = server.execute(query).fetchone()
        found: int = (
            one(server, "SELECT version FROM fleet_store.version")["version"] if exists else 0
        )
        if found > VERSION:
            raise StationError(
                f"{self} has a schema of version {found}, and this release knows up to {VERSION}. It is left as it is. A newer schema needs a newer ask-station."
            )
        return found

    def _check(self, server: Server, migrating: bool) -> None:
        encoding = server.info.parameter_status("server_encoding")
        if encoding not in ("UTF8", "SQL_ASCII"):
            raise StationError(
                f"{self} has the encoding {encoding}, which cannot hold every name. Create it with `createdb -E UTF8 -T template0`."
            )
        if (version := self.version(server)) == VERSION:
            return None
        with contextlib.suppress(errors.InsufficientPrivilege):
            if migrating:
                return self._migrate(server)
        raise StationError(
            f"{self} has {'an older schema' if version else 'no fleet in it'}. Its owner mends that with `station fleet init`."
        )

    def _migrate(self, server: Server) -> None:
        with server.transaction():
            server.execute("SELECT pg_advisory_xact_lock(%s)", [_MIGRATING])
            for number in range(self.version(server) + 1, VERSION + 1):
                server.execute((files("station.fleet") / f"migrations/{number}.sql").read_bytes())
                server.execute("UPDATE fleet_store.version SET version = %s", [number])
                renew_rights(server)


def one(server: Server, query: str, *values: object) -> dict[str, Any]:
    """The row of a query that has exactly one."""
    (row,) = server.execute(query, values).fetchall()
    return row


def renew_rights(server: Server, role: str | None = None) -> None:
    """Of one member, or of all. The rows that a pusher may touch are limited by the tables' policies."""
    for row in server.execute(
        "SELECT DISTINCT role, rack IS NULL AS reads FROM fleet_store.members JOIN pg_roles ON rolname = role WHERE role = coalesce(%s, role)",
        [role],
    ).fetchall():
        rights = sql.SQL(_READER if row["reads"] else _PUSHER)
        server.execute(rights.format(sql.Identifier(row["role"])))
