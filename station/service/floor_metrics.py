"""The floor for Prometheus."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from station.errors import StationError
from station.fleet.streams import Entry
from station.service.floor_cache import Answers
from station.service.web import family

_RACK = ("rack", "simulated")


def _whose(row: Entry, key: str = "rack") -> tuple[str, str]:
    return row[key], str(row["simulated"]).lower()


def _seconds(time: str | None) -> float | None:
    return datetime.fromisoformat(time).timestamp() if time else None


def _of_the_racks(found: Entry) -> Iterator[Metric]:
    states, racks = found["states"], [(_whose(rack, "name"), rack) for rack in found["racks"]]
    yield family(
        "fleet_racks",
        "The racks in each state.",
        ["state"],
        (([state], n) for state, n in states.items()),
    )
    yield family(
        "fleet_rack_state",
        "1 for the state that the rack is in.",
        (*_RACK, "state"),
        (((*whose, state), rack["state"] == state) for whose, rack in racks for state in states),
    )
    for name, text, key in (
        ("rack_cycles_total", "Cycles on record.", "cycles"),
        ("rack_parts_total", "Measurements of parts on record.", "parts"),
        ("rack_open_recalls", "Recalls that nobody has closed.", "open_recalls"),
        ("rack_rows_behind", "Rows that the rack had yet to send at its last push.", "behind"),
    ):
        yield family(f"fleet_{name}", text, _RACK, ((whose, rack[key]) for whose, rack in racks))
    heard = ((whose, _seconds(rack["heard"])) for whose, rack in racks)
    yield family("fleet_rack_heard_timestamp_seconds", "Of the last push.", _RACK, heard)
    yield family(
        "fleet_open_recalls", "On all racks, retired ones too.", (), [((), len(found["recalls"]))]
    )
    newest = {_whose(lot): lot["yield"] for lot in found["lots"][::-1]}
    yield family("fleet_rack_yield", "At the first test, in its newest lot.", _RACK, newest.items())


class FloorMetrics(Collector):
    def __init__(self, answers: Answers):
        self._answers = answers

    def collect(self) -> Iterator[Metric]:
        try:
            found = self._answers.floor.get()
        except StationError:
            found = {}
        yield family("fleet_up", "Whether the floor could be read.", (), [((), bool(found))])
        if not found:
            return
        yield from _of_the_racks(found)
        if drift := self._answers.drift.at_hand():
            flagged = ((_whose(rack), rack["flagged"]) for rack in drift["racks"])
            yield family(
                "fleet_rack_differs",
                "Whether it measures differently from its peers.",
                _RACK,
                flagged,
            )
        if relays := self._answers.relays.at_hand():
            lives = (
                (_whose(card, "card"), card["b10"] and card["b10"]["value"])
                for card in relays["cards"]
            )
            yield family(
                "fleet_relay_b10_operations",
                "By which a tenth have failed.",
                ("card", "simulated"),
                lives,
            )
