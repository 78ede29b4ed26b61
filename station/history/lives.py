"""Each relay's life in operations: from when it was new until it failed, was changed, or now."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from sqlite3 import Connection
from typing import NamedTuple

from contours.circuit import components as w
from station.history.database import Database
from station.history.rack_status import Standing

WORN = (w.STUCK_OPEN, w.STUCK_CLOSED, w.HIGH_RESISTANCE, w.INTERMITTENT)
"""The modes that operations bring about. A leak comes of dirt."""


class Life(NamedTuple):
    element: str
    card: str
    watched_from: int
    """Its operations when lives began to be kept. Earlier failures are not on record."""
    sound_at: int | None
    """Its operations when a cycle last cleared it, if one ever did."""
    operations: int
    failure: str | None
    """The mode in which it was found worn out."""
    in_use: bool


def _failure(standing: Standing, name: str, is_alone: bool = False) -> str | None:
    """A suspect counts once someone has picked it out for repair."""
    mark = standing.mark(name)
    is_blamed = mark.state == "faulty" or (is_alone and mark.state == "suspect")
    return mark.mode if is_blamed and mark.mode in WORN else None


def end(
    sql: Connection, time: float, names: Collection[str], cards: Mapping[str, str], before: Standing
) -> None:
    """A repair makes these elements new."""
    sql.executemany(
        "INSERT INTO lives SELECT NULL, ?, name, ?, watched_from, sound_at, operations, ? FROM elements WHERE name = ? AND operations",
        [
            (time, cards[name], _failure(before, name, len(names) == 1), name)
            for name in names
            if name in cards
        ],
    )
    sql.executemany(
        "UPDATE elements SET operations = 0, watched_from = 0, sound_at = NULL WHERE name = ?",
        [(name,) for name in names],
    )


def new_since(db: Database) -> dict[str, float]:
    """The time of each element's first cycle, or its first after its last repair."""
    return dict(
        map(tuple, db.rows("SELECT name, time FROM elements JOIN cycles ON id = new_after + 1"))
    )


def current(db: Database, cards: Mapping[str, str], standing: Standing) -> Iterator[Life]:
    for name, *counts in db.rows("SELECT name, watched_from, sound_at, operations FROM elements"):
        if name in cards:
            start, sound_at, operations = counts
            yield Life(
                name, cards[name], start, sound_at, operations, _failure(standing, name), True
            )


def ended(db: Database) -> Iterator[Life]:
    query = "SELECT element, card, watched_from, sound_at, operations, failure, 0 FROM lives"
    return map(Life._make, db.rows(query))
