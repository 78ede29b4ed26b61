"""What a history keeps of its rack file, so that it can be read with no rack file at hand."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from station.errors import InputError
from station.history import setup, wear
from station.history.database import Database
from station.history.rack_status import Terms
from station.history.shared import shared_path
from station.rackfile.load import load_rack
from station.rackfile.model import RackFile


@dataclass(frozen=True)
class Facts:
    rack: str
    names: list[str]
    valid_for: float = RackFile.valid_for
    setup: str = ""
    identities: Mapping[str, str] = field(default_factory=dict)
    cards: Mapping[str, str] = field(default_factory=dict)
    """The type of each relay's card."""
    contact_limits: Mapping[str, float] = field(default_factory=dict)
    shared: str = ""
    """The name of the file in which a real rack's users share its standing."""
    path: str = ""
    is_twin: bool = False
    """Whether its instruments are those of `station sim`."""

    @staticmethod
    def of(rack: RackFile, identities: Mapping[str, str], files: str | None = None) -> Facts:
        known = {name: text for name, text in identities.items() if name in rack.instruments}
        return Facts(
            rack.name,
            [element.name for element in rack.wiring.elements],
            rack.valid_for,
            setup.with_instruments(files or setup.of_files(rack), rack, known),
            known,
            rack.cards,
            wear.limits_of(rack.wiring.relays),
            shared_path(rack).name,
            str(rack.path.resolve()),
            "twin" in rack.simulation,
        )

    def terms(self, now: float) -> Terms:
        return Terms(frozenset(self.names), self.setup, self.valid_for, now)


def stored(db: Database) -> Facts:
    """A history from before version 6 has only what its rows tell, and no set-up that stands."""
    if row := db.first("SELECT facts FROM about"):
        return Facts(**json.loads(row[0]))
    last = db.first(
        "SELECT json_extract(result, '$.rack') FROM details ORDER BY cycle DESC LIMIT 1"
    )
    started = db.first(
        "SELECT instruments FROM details WHERE instruments != '{}' ORDER BY cycle DESC LIMIT 1"
    )
    return Facts(
        last[0] if last else db.path.stem if db.path else "",
        [row[0] for row in db.rows("SELECT name FROM elements WHERE name NOT LIKE '% %'")],
        identities=json.loads(started[0]) if started else {},
    )


def rack_file(known: Facts) -> RackFile | None:
    """As it is now, if it is still where it was."""
    with contextlib.suppress(InputError):
        if os.path.isfile(known.path) and (rack := load_rack(Path(known.path))).name == known.rack:
            return rack
    return None


def keep(db: Database, facts: Facts) -> None:
    text = json.dumps(vars(facts), separators=(",", ":"))
    if not db.first("SELECT 1 FROM about WHERE facts = ?", text):
        with db.writing() as sql:
            sql.execute("DELETE FROM about")
            sql.execute("INSERT INTO about VALUES (?)", (text,))
