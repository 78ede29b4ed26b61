"""What a page shows on the wiring: each element's state, and each contact as it was last measured."""

from __future__ import annotations

from station.history.database import Database
from station.history.logbook import Logbook
from station.history.rack_status import Terms
from station.pages.symbols import contact
from station.rackfile.model import RackFile


def element_states(logbook: Logbook, terms: Terms) -> dict[str, str]:
    """One that was good is `expired` once no self-test stands for it."""
    verified = logbook.standing.verified(terms)
    states = ((name, logbook.standing.mark(name).state) for name in logbook.names)
    return {
        name: "expired" if state == "sound" and name not in verified else state
        for name, state in states
    }


def contacts(db: Database, rack: RackFile) -> dict[str, dict[str, object]]:
    """Not from before a relay's last repair."""
    query = "SELECT resistance FROM contacts WHERE element = ?1 AND cycle > coalesce((SELECT new_after FROM elements WHERE name = ?1), 0) ORDER BY cycle DESC LIMIT 1"
    return {
        relay.name: contact(row[0], relay.contact_resistance)
        for relay in (rack.wiring.relays if db.first("SELECT 1 FROM contacts") else ())
        if (row := db.first(query, relay.name))
    }
