"""Each rack against its peers: the readings gathered, and the findings in words."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import cast

from station.fleet import peers
from station.fleet.answers import answer, label
from station.fleet.floor import Floor
from station.fleet.gaps import LEAST_OF_A_LOT, LEAST_PAIRS, Reading, Sample
from station.fleet.streams import Entry
from station.history.tables import timestamp
from station.history.units import short_name
from station.units import show
from station.words import counted, listed

_ALL_ROWS, _LEAST_ROWS, _MOST_ROWS = 300_000, 300, 30_000
"""The newest rows that are read: in all, and of each rack."""
_BASES = {
    "parts": "the same parts",
    "lots": "the same lots",
    "product": "other lots of the same product",
}
_CIRCULATE = "Measure ten parts on three racks or more, under the same ids"
Key = tuple[bool, str, str, str]
"""Whether the rack is simulated, and a measurement's name, unit and conditions."""


def _readings(
    rack: Entry, parts: Sequence[Entry], tests: Sequence[Entry]
) -> Iterator[tuple[Key, Reading]]:
    for row in parts:
        lot, time = row["lot"] or f"{rack['history']} {row['time'].date()}", row["time"].timestamp()
        who = row["part"].lower(), lot, bool(row["lot"]), row["rule"], time
        for name, (unit, conditions, tolerance, share) in row["tolerances"].items():
            if (value := row["readings"].get(name)) is not None and tolerance:
                stimulus = math.inf if share is None else share * abs(value)
                yield (
                    (rack["simulated"], name, unit, conditions),
                    Reading(*who, value, tolerance, stimulus),
                )
    for row in tests:
        lot, time = f"{rack['history']} {row['time'].date()}", row["time"].timestamp()
        for number, check in enumerate(row["checks"], 1):
            if check["value"] is not None and check["uncertainty"]:
                name = f"{short_name(row['test'])} {check['name'] or number}"
                product = f"{check['low']} {check['high']}"
                found = Reading(
                    row["serial"].lower(),
                    lot,
                    False,
                    product,
                    time,
                    check["value"],
                    check["uncertainty"],
                    math.inf,
                )
                yield (rack["simulated"], name, check["unit"], f"check {number}"), found


def _message(name: str, unit: str, found: peers.Finding) -> str:
    amount = f"{show(abs(found.size), unit, 2)} {'higher' if found.size > 0 else 'lower'}"
    gap = f"It reads {name} {amount} than {listed(found.peers, 4)} on {_BASES[found.basis]}, which is {abs(found.size) / found.tolerance:.1f} tolerances."
    reach = max(map(abs, found.interval))
    within = f"within {show(reach, unit, 2)}, or {reach / found.tolerance:.1f} tolerances, of {counted(len(found.peers), 'peer')}"
    if found.verdict == peers.DIFFERS:
        other = (
            ""
            if found.basis == "parts"
            else f" The parts that it was given may differ instead. {_CIRCULATE}, to be sure."
        )
        return f"{gap} Check its fixture and its temperature, then have it calibrated.{other}"
    if found.verdict == peers.DISPUTED:
        return f"{gap} Which is off cannot be told. That takes most of the racks, and two at least, to agree."
    if found.verdict == peers.AGREES:
        return f"On {name}, it was {within} on {timestamp(found.time)[:10]}."
    return f"On {name}, it is only known to be {within}. {_CIRCULATE}."


def _row(key: Key, found: peers.Finding) -> Entry:
    _, name, unit, conditions = key
    return {
        "measurement": name,
        "conditions": conditions,
        "verdict": found.verdict,
        "basis": found.basis,
        "difference": found.size,
        "interval": list(found.interval),
        "unit": unit,
        "tolerances": found.size / found.tolerance,
        "readings": found.readings,
        "as_of": timestamp(found.time),
        "peers": list(found.peers),
        "message": _message(name, unit, found),
    }


def _concern(row: Entry) -> tuple[int, float]:
    order = (peers.DIFFERS, peers.DISPUTED, peers.UNRESOLVED, peers.AGREES)
    return order.index(row["verdict"]), -abs(row["tolerances"])


def drift(floor: Floor, days: float) -> Entry:
    start = datetime.now(UTC) - timedelta(days=days)
    racks = [rack for rack in floor.racks() if rack["state"] != "retired"]
    most = min(max(_ALL_ROWS // max(len(racks), 1), _LEAST_ROWS), _MOST_ROWS)
    samples: dict[Hashable, dict[str, Sample]] = defaultdict(dict)
    for rack in racks:
        own = defaultdict(list)
        # What it read before an instrument was repaired says nothing of it now.
        for key, reading in _readings(
            rack, *floor.readings(rack, max(start, rack["calibrated"] or start), most)
        ):
            own[key].append(reading)
        for key, readings in own.items():
            samples[key][label(rack)] = Sample(readings)
    found, uncompared, findings = defaultdict(list), defaultdict(list), peers.compare(samples)
    for (name, measurement), finding in findings.items():
        found[name].append(_row(cast(Key, measurement), finding))
    for measurement, having in samples.items():
        for name in (name for name in having if (name, measurement) not in findings):
            uncompared[name].append(cast(Key, measurement)[1])
    nothing = f"It has too little in common with any peer: no {LEAST_PAIRS} readings of the same parts, and no {LEAST_OF_A_LOT} parts of one named lot. {_CIRCULATE}."
    rows = []
    for rack in sorted(racks, key=label):
        own_rows = sorted(found[label(rack)], key=_concern)
        worst = own_rows[0] if own_rows else {"verdict": peers.UNRESOLVED, "message": nothing}
        if (rest := sorted(uncompared[label(rack)])) and worst["verdict"] == peers.AGREES:
            message = (
                f"On {listed(rest, 3)} it could not be compared. {_CIRCULATE}. {worst['message']}"
            )
            worst = {"verdict": peers.UNRESOLVED, "message": message}
        rows.append(
            {
                "rack": rack["rack"],
                "simulated": rack["simulated"],
                "flagged": worst["verdict"] == peers.DIFFERS,
            }
            | {
                "verdict": worst["verdict"],
                "message": worst["message"],
                "measurements": own_rows,
                "not_compared": rest,
            }
        )
    rows.sort(key=lambda row: peers.VERDICTS.index(row["verdict"]))
    return answer(floor, days=days, racks=rows)
