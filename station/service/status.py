"""What the operator page shows: the rack's standing, and its wiring."""

from __future__ import annotations

from typing import Any

from contours.circuit import components as w
from station.analysis.score import score_cycle
from station.history import tables
from station.history.logbook import Logbook
from station.rackfile.model import RackFile
from station.runtime.measurements.criteria import can_screen, measurements_for
from station.runtime.measurements.parts import SUSPICIOUS_RUN, fixture_advice
from station.screening.rule import Rule

_MOST_RECALLED = 200


def standing(
    logbook: Logbook, simulated: bool, rule: Rule | None, due: float | None
) -> dict[str, Any]:
    db, verified, rack = logbook.db, logbook.standing.verified(logbook.terms()), logbook.rack
    part, run = next(tables.parts(db, 1), None), logbook.unscreened_in_a_row(_MOST_RECALLED)
    fixture = (
        [f"{fixture_advice(rack, part['elements'], run)}."]
        if part and run >= SUSPICIOUS_RUN
        else []
    )
    last = next(tables.whole_cycles(db, 1), None)
    states = {
        name: ("expired" if row["state"] == "sound" and name not in verified else row["state"], row)
        for row in db.rows("SELECT * FROM elements")
        if (name := row["name"]) in logbook.names
    }
    recalled = [entry["id"] for entry in tables.recall(db, _MOST_RECALLED)]
    keys = ("id", "time", "verdict", "confidence", "faults", "message", "rack_seconds")
    return {
        "format": 1,
        "rack": rack.name,
        "simulated": simulated,
        "target": rack.confidence,
        "last": last and {key: last[key] for key in keys},
        "score": score_cycle(rack, last).score if last and last["steps"] else None,
        "elements": {
            name: {
                "state": state,
                "mode": row["mode"],
                "D": row["posterior"],
                "operations": row["operations"],
            }
            for name, (state, row) in states.items()
        },
        "warnings": [*fixture, *logbook.drifting()],
        "unscreened_in_a_row": run,
        "recall": recalled,
        "last_part": part,
        "next_selftest": due and tables.timestamp(due),
        "rule": rule and rule.fingerprint,
        "can_screen": can_screen(rack, rule),
        "units": {name: m.unit for name, m in measurements_for(rack, rule).items()}
        if can_screen(rack, rule)
        else {},
    }


def drawing(rack: RackFile) -> dict[str, Any]:
    """The wiring as one grid. Buses run across, the nets of instruments run down, and a relay is a crossing.

    A changeover relay has a second, which is `resting`. The low wires of two poles are not drawn.
    """
    wiring = rack.wiring
    ports: dict[str, list[dict[str, str]]] = {}
    switched = {
        net for _, contact in wiring.contacts if not contact.is_low for net in contact.between
    }
    for element in (*wiring.analog, *wiring.resistors):
        is_normalizer = isinstance(element, w.Normalizer)
        kinds = ("input", "output") if is_normalizer else (type(element).__name__.lower(),) * 2
        for net, kind in zip(element.nets, kinds, strict=False):
            if net not in wiring.low_nets or {*element.nets} <= wiring.low_nets or net in switched:
                ports.setdefault(net, []).append({"element": element.name, "kind": kind})
    terminals = [terminal.net for terminal in wiring.terminals]
    rows = dict.fromkeys(
        r.between[0] for r in wiring.relays if r.crosspoint or r.multiplexer or r.changes_over
    )

    def crossing(relay: w.Relay, contact: w.Contact) -> dict[str, Any]:
        row, column = contact.between
        if not (relay.crosspoint or relay.multiplexer or relay.changes_over):
            row, column = sorted(
                contact.between,
                key=lambda net: (
                    net not in rows,
                    net in ports or net in terminals or net == wiring.ground,
                ),
            )
        return {"element": relay.name, "row": row, "column": column, "poles": relay.poles}

    relays, resting = (
        [
            crossing(r, c)
            for r in wiring.relays
            for c in r.contacts
            if c.rests == rests and not c.is_low
        ]
        for rests in (False, True)
    )
    rows |= dict.fromkeys(relay["row"] for relay in relays)
    columns = dict.fromkeys([*(relay["column"] for relay in (*relays, *resting)), *ports])
    columns |= dict.fromkeys(net for net in rows if net in terminals)
    return {
        "format": 1,
        "rows": list(rows),
        "columns": [
            {"net": net, "ports": ports.get(net, []), "terminal": net in terminals}
            for net in columns
        ],
        "relays": relays,
        "resting": resting,
        "ground": wiring.ground,
        "others": [element.name for element in (*wiring.units, *wiring.others)],
    }
