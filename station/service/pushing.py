"""`serve --database`: the rack's history, pushed with what only the service knows."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

from station.fleet.push import Source
from station.fleet.pusher import SILENT_AFTER, Pusher
from station.fleet.server import Address
from station.history import facts
from station.history.database import Database
from station.service.keeper import Keeper


def pusher_of(keeper: Keeper, address: Address, name: str, log: Callable[[str], object]) -> Pusher:
    rack, simulated = keeper.session.rack, not keeper.session.is_real

    @contextlib.contextmanager
    def source() -> Iterator[Callable[[], Source]]:
        # A connection of its own, so that it reads while the rack writes.
        with contextlib.closing(Database(keeper.logbook.db.path)) as db:

            def now() -> Source:
                hindrance = keeper.hindrance()
                service = {"address": keeper.address} | (
                    {"locked_out": hindrance} if hindrance else {}
                )
                known = (
                    facts.stored(db)
                    if db.first("SELECT 1 FROM about")
                    else facts.Facts.of(rack, {})
                )
                return Source(db, known, simulated, name, SILENT_AFTER, service)

            yield now

    return Pusher(
        address, source, lambda: keeper.status["state"] in ("selftest", "repair", "screening"), log
    )
