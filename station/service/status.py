"""What the operator page shows of the rack's standing."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from station.analysis import guidance as g
from station.analysis.score import score_cycle
from station.history import tables
from station.history.findings import terminal_relays
from station.history.logbook import Logbook
from station.history.texts import DISPOSITIONS
from station.pages.render import render
from station.pages.state import element_states
from station.pages.symbols import MARKS, Symbols
from station.pages.wiring import draw
from station.plain import plain
from station.rackfile.model import RackFile
from station.runtime.measurements.criteria import can_screen, measurements_for
from station.runtime.measurements.parts import SUSPICIOUS_RUN, fixture_advice
from station.screening.rule import Rule
from station.words import one_line

_MOST_RECALLED = 200
_UNSAFE = "could not be made safe"
_ACTIONS = {
    g.REPAIR: "press Repair",
    g.SELFTEST: "press Self-test",
    g.RECALL: "press Recall",
    g.SCREEN: "load a part, and scan its id",
}


def standing(
    logbook: Logbook, simulated: bool, rule: Rule | None, due: float | None
) -> dict[str, Any]:
    db, rack, states = logbook.db, logbook.rack, element_states(logbook, logbook.terms())
    part, run = next(tables.parts(db, 1), None), logbook.unscreened_in_a_row(_MOST_RECALLED)
    fixture = (
        [f"{fixture_advice(rack, part['elements'], run)}."]
        if part and run >= SUSPICIOUS_RUN
        else []
    )
    last = next(tables.whole_cycles(db, 1), None)
    keys = ("id", "time", "verdict", "confidence", "faults", "message", "rack_seconds")
    return {
        "format": 1,
        "rack": rack.name,
        "simulated": simulated,
        "target": rack.confidence,
        "last": last and {key: last[key] for key in keys},
        "score": score_cycle(rack, last).score if last and last["steps"] else None,
        "elements": {
            row["name"]: {
                "state": states[row["name"]],
                "mode": row["mode"],
                "D": row["posterior"],
                "operations": row["operations"],
            }
            for row in db.rows("SELECT * FROM elements")
            if row["name"] in states
        },
        "warnings": [*fixture, *logbook.drifting()],
        "unscreened_in_a_row": run,
        "recall": [entry["id"] for entry in tables.recall(db, _MOST_RECALLED)],
        "last_part": part,
        "next_selftest": due and tables.timestamp(due),
        "rule": rule and rule.fingerprint,
        "can_screen": can_screen(rack, rule),
        "units": {name: m.unit for name, m in measurements_for(rack, rule).items()}
        if can_screen(rack, rule)
        else {},
    }


def in_short(problem: str) -> str:
    """The first sentence about each instrument. `/health` and the log have it all."""
    return one_line(
        " ".join(line.partition(". ")[0].rstrip(".") + "." for line in problem.splitlines()), 400
    )


def next_step(
    status: dict[str, Any], found: g.Guidance, edited: str | None, is_held: bool
) -> dict[str, Any]:
    """The standing's guidance, unless something that only the service knows comes before it."""
    if status["state"] == "lent" or not is_held:
        why = status["problem"] or ""
        found = g.Guidance(
            "locked", "Someone else has the rack.", "Wait until it is handed back", why=why
        )
    elif status["state"] == "offline":
        problem = status["problem"] or ""
        first = "Check that each instrument is on and plugged in. The rack tries again by itself"
        unsafe = (
            "An output may still be on, so keep clear of the fixture. "
            if _UNSAFE in problem
            else ""
        )
        found = g.Guidance("locked", "The rack is offline.", unsafe + first, why=in_short(problem))
    elif edited:
        why = f"{edited.partition('. ')[0].capitalize()}."
        found = g.Guidance(
            "locked", "Screening is locked.", "Have a test engineer restart the service", why=why
        )
    elif found.action == g.SCREEN and not status["can_screen"]:
        found = replace(found, first="Nothing needs doing", action=None)
    return {key: value for key, value in plain(found).items() if key != "first"} | {
        "instruction": found.instruction(_ACTIONS)
    }


def page_parts(rack: RackFile) -> dict[str, Any]:
    """What the page needs once. The picture's markup has every name escaped."""
    return {
        "format": 1,
        **plain(draw(rack.wiring, Symbols())),
        "legends": render("legends.html"),
        "marks": MARKS,
        "places": {element.name: g.place(rack, element) for element in rack.wiring.elements},
        "nets": {relay.name: relay.nets for relay in rack.wiring.relays},
        "dispositions": DISPOSITIONS,
        "has_terminals": bool(terminal_relays(rack.wiring)),
        "has_plug": bool(rack.wiring.plug),
        "has_reference": bool(rack.wiring.resistors),
    }
