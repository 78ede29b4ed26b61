"""The floor in PostgreSQL. It is read through the documented views alone."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from datetime import datetime

from station.fleet.server import Address, Server
from station.fleet.streams import Entry

_KEY = 'part_key = lower(%s COLLATE "C")'
_FETCHED = 5000

_RECALLED = """
SELECT r.rack, r.simulated, r.recall, part_history, kind, r.id, r.time, part, lot,
    CASE kind WHEN 'part' THEN r.verdict ELSE coalesce((
        SELECT u.verdict FROM fleet.unit_tests t
        JOIN fleet.unit_runs u ON (u.history, u.id) = (t.history, t.run)
        WHERE (t.history, t.id) = (part_history, r.id)
    ), 'incomplete') END AS verdict
FROM fleet.recalled r
"""
"""The view has a row for each recalled test of a unit. The unit's verdict is that of the whole run."""


class RemoteFloor:
    def __init__(self, server: Server, address: Address):
        self._server, self.where = server, f"t{str(address)[1:]}"

    def _rows(self, query: str, *values: object) -> list[Entry]:
        return self._server.execute(query, values, prepare=False).fetchall()

    def _many(self, query: str) -> Iterator[Entry]:
        with self._server.cursor("many") as cursor:
            cursor.itersize = _FETCHED
            yield from cursor.execute(query)

    def racks(self) -> list[Entry]:
        return self._rows(
            """SELECT * FROM fleet.racks LEFT JOIN (
                SELECT rack, simulated, count(*) AS elements, count(*) FILTER (WHERE state = 'sound') AS verified
                FROM fleet.elements GROUP BY rack, simulated
            ) counts USING (rack, simulated)"""
        )

    def is_empty(self) -> bool:
        return not self._rows("SELECT 1 FROM fleet.racks LIMIT 1")

    def lagging(self) -> list[Entry]:
        return self._rows(
            "SELECT rack, simulated, state, behind FROM fleet.racks WHERE state IN ('conflict', 'silent') OR behind > 0 UNION SELECT rack, simulated, 'conflict', 0 FROM fleet.conflicts"
        )

    def conflicts(self) -> list[Entry]:
        return self._rows("SELECT * FROM fleet.conflicts ORDER BY time")

    def unread(self) -> list[str]:
        return []

    def sightings(self, part: str, most: int) -> tuple[list[Entry], list[Entry], list[Entry]]:
        parts, runs = (
            self._rows(
                f"SELECT * FROM fleet.{view} WHERE {_KEY} ORDER BY time DESC LIMIT %s", part, most
            )
            for view in ("parts", "unit_runs")
        )
        tests = (
            self._rows(f"SELECT * FROM fleet.unit_tests WHERE {_KEY} ORDER BY id", part)
            if runs
            else []
        )
        return parts, runs, tests

    def recalls(self, closed_too: bool) -> list[Entry]:
        return self._rows(f"SELECT * FROM fleet.recalls {'' if closed_too else 'WHERE open'}")

    def recalled(self) -> Iterable[Entry]:
        return self._many(_RECALLED)

    def lots(self, most: int, name: str | None) -> list[Entry]:
        if name is not None:
            return self._rows("SELECT * FROM fleet.lots WHERE lot = %s", name)
        return self._rows(
            "SELECT * FROM (SELECT *, row_number() OVER (PARTITION BY history ORDER BY last DESC) AS place FROM fleet.lots) l WHERE place <= %s",
            most,
        )

    def relays(self) -> Iterable[Entry]:
        return self._many("SELECT * FROM fleet.relays WHERE operations > 0 OR failure IS NOT NULL")

    def readings(self, rack: Entry, since: datetime, most: int) -> tuple[list[Entry], list[Entry]]:
        parts, tests = (
            [
                row
                for row in self._rows(
                    f"SELECT * FROM (SELECT {columns}, time, recalls FROM fleet.{view} WHERE history = %s ORDER BY id DESC LIMIT %s) t WHERE time > %s AND {judged}",
                    rack["history"],
                    most,
                    since,
                )
                if not row["recalls"]
            ]
            for view, columns, judged in (
                ("parts", "part, lot, rule, class, readings, tolerances", "class IS NOT NULL"),
                ("unit_tests", "serial, test, verdict, checks", "verdict IN ('pass', 'fail')"),
            )
        )
        return parts, tests
