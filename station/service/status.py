"""What the operator page shows: the rack's standing, and its wiring."""

from __future__ import annotations

from typing import Any

from contours.circuit import components as w
from station.analysis.score import score_cycle
from station.history import tables
from station.history.logbook import Logbook
from station.rackfile.model import RackFile
from station.runtime.parts import SUSPICIOUS_RUN, fixture_advice, measurements_for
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
        "units": {name: m.unit for name, m in measurements_for(rack, rule).items()} if rule else {},
    }


def drawing(rack: RackFile) -> dict[str, Any]:
    """The wiring as one grid. Buses run across, the nets of instruments run down, and a relay is a crossing."""
    wiring = rack.wiring
    ports: dict[str, list[dict[str, str]]] = {}
    for element in (*wiring.analog, *wiring.resistors):
        kinds = (
            ("input", "output")
            if isinstance(element, w.Normalizer)
            else (type(element).__name__.lower(),) * 2
        )
        for net, kind in zip(element.nets, kinds, strict=False):
            ports.setdefault(net, []).append({"element": element.name, "kind": kind})
    terminals = [terminal.net for terminal in wiring.terminals]
    rows = dict.fromkeys(relay.between[0] for relay in wiring.relays if relay.crosspoint)

    def crossing(relay: w.Relay) -> tuple[str, ...]:
        if relay.crosspoint:
            return relay.between
        return tuple(
            sorted(
                relay.between, key=lambda net: (net not in rows, net in ports or net in terminals)
            )
        )

    relays = [
        {"element": relay.name, "row": row, "column": column}
        for relay in wiring.relays
        for row, column in [crossing(relay)]
    ]
    rows |= dict.fromkeys(relay["row"] for relay in relays)
    columns = dict.fromkeys([*(relay["column"] for relay in relays), *ports])
    return {
        "format": 1,
        "rows": list(rows),
        "columns": [
            {"net": net, "ports": ports.get(net, []), "terminal": net in terminals}
            for net in columns
        ],
        "relays": relays,
        "others": [element.name for element in (*wiring.units, *wiring.others)],
    }
