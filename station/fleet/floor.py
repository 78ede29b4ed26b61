"""A floor of racks, as the questions about it see it: in the database, or in this computer's histories."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Protocol

from station.fleet.streams import Entry


class Floor(Protocol):
    """Rows have the columns of the database's views, and so each has `rack`, `simulated` and `history`."""

    where: str
    """For a sentence: "the database plant on db1"."""

    def racks(self) -> list[Entry]: ...

    def is_empty(self) -> bool: ...

    def lagging(self) -> list[Entry]:
        """The racks that are in conflict, silent or behind."""

    def conflicts(self) -> list[Entry]: ...

    def unread(self) -> list[str]:
        """Why some histories are left out."""

    def sightings(self, part: str, most: int) -> tuple[list[Entry], list[Entry], list[Entry]]:
        """The newest parts, runs of units and tests of units with this id, in either case of A to Z."""

    def recalls(self, closed_too: bool) -> list[Entry]: ...

    def recalled(self) -> Iterable[Entry]:
        """The parts and the tests of units in each open recall."""

    def lots(self, most: int, name: str | None) -> list[Entry]:
        """The newest of each history."""

    def relays(self) -> Iterable[Entry]: ...

    def readings(self, rack: Entry, since: datetime, most: int) -> tuple[list[Entry], list[Entry]]:
        """The newest parts, and tests of units, that have a verdict and were never recalled."""


@contextlib.contextmanager
def opened(url: str | None) -> Iterator[Floor]:
    if url:
        from station.fleet.remote import RemoteFloor
        from station.fleet.server import Address

        address = Address(url)
        with address.connected() as server, server.transaction():
            server.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            yield RemoteFloor(server, address)
    else:
        from station.fleet.local import LocalFloor

        yield LocalFloor()
