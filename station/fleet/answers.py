"""Which racks are down, where a part was measured, what is recalled, and the yields. Each is its JSON."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime

from station.errors import InputError
from station.fleet.floor import Floor
from station.fleet.streams import Entry
from station.history.tables import timestamp
from station.history.texts import checked_text
from station.history.units import short_name
from station.words import counted, listed

STATES = ("conflict", "locked out", "silent", "overdue", "degraded", "healthy", "retired")
"""The most pressing first."""
MOST_SIGHTINGS = 10_000
RECALLED = "rack simulated time kind id lot result recalls"
"""The keys of a recalled part."""
_RESULTS = {"K1": "accepted", "K2": "rejected", None: "unscreened"}
_WHOSE = ("rack", "simulated")


def label(row: Entry) -> str:
    return f"{row['rack']} (simulated)" if row["simulated"] else str(row["rack"])


def checked_id(text: str, what: str = "part's id") -> str:
    if not (name := checked_text(what, text).removeprefix("\ufeff")):
        raise InputError(f"The {what} is empty.")
    return name


def picked(row: Entry, *keys: str) -> Entry:
    return {
        key: timestamp(value.timestamp()) if isinstance(value := row[key], datetime) else value
        for key in keys
    }


def _warnings(floor: Floor) -> list[str]:
    """Why an answer may lack rows. Without this, "no such part" would be a guess."""
    causes = {
        "conflict": "A refused history's rows are missing",
        "silent": "Rows since the last push are missing",
    }
    names = defaultdict(list)
    for rack in floor.lagging():
        names[causes.get(rack["state"], "Rows are still on their way")].append(label(rack))
    found = [f"{cause}: {listed(sorted(set(names[cause])))}." for cause in sorted(names)]
    found += floor.unread()
    if floor.is_empty():
        found.append(f"There are no racks in {floor.where}.")
    return found


def answer(floor: Floor, **found: object) -> Entry:
    return {"format": 1, **found, "warnings": _warnings(floor)}


def _reason(rack: Entry, claims: Sequence[Entry]) -> str:
    locked = (
        f"{rack['locked_out'][0].upper()}{rack['locked_out'][1:]}." if rack["locked_out"] else ""
    )
    match rack["state"]:
        case "conflict":
            claim = claims[-1]
            kind = (
                "A restored backup or a copy of its history"
                if claim["is_copy"]
                else "Another history"
            )
            return f"{kind}, on {claim['host']}, claims this name, and is not merged. Run `station fleet settle`."
        case "silent":
            then = "locked out" if locked else "not locked out"
            return (
                f"Nothing has been pushed in time. When it was last heard, it was {then}."
                if rack["heard"]
                else "It has not pushed yet."
            )
        case "healthy" if rack["elements"]:
            return (
                f"{rack['verified']:,} of {rack['elements']:,} elements were tested and are good."
            )
        case "overdue":
            return "Its last self-test has run out, so screening is locked. Run another."
        case "degraded" if not rack["faults"]:
            return f"The history that it replaced had {listed(rack['forgotten'])} faulty, and it screens as if it had not. Run a self-test."
        case "degraded":
            return f"It works around {listed(rack['faults'])}. Repair that."
    return "" if rack["state"] == "retired" else locked


def status(floor: Floor, retired_too: bool = False) -> Entry:
    racks, claims = floor.racks(), defaultdict(list)
    for claim in floor.conflicts():
        claims[label(claim)].append(claim)
    keys = "simulated state verdict faults elements verified tested valid_until heard cycles parts unit_runs open_recalls behind host address"
    rows = [
        {"name": rack["rack"], **picked(rack, *keys.split())}
        | {"faults": rack["faults"] or [], "reason": _reason(rack, claims[label(rack)])}
        for rack in racks
        if retired_too or rack["state"] != "retired"
    ]
    rows.sort(key=lambda row: (STATES.index(row["state"]), row["name"], row["simulated"]))
    counts = Counter(row["state"] for row in rows)
    return answer(floor, racks=rows, states={state: counts[state] for state in STATES[:-1]})


def _in_doubt(recalls: Iterable[Entry]) -> Entry:
    recalls = list(recalls)
    is_open = any(one["open"] for one in recalls)
    return {
        "recall": "open" if is_open else "closed" if recalls else None,
        "recalls": sorted({one["id"] for one in recalls if one["open"] or not is_open}),
        "disposition": None
        if is_open
        else " ".join(sorted({r["disposition"] for r in recalls} - {None})) or None,
    }


def _of_a_part(row: Entry) -> Entry:
    return {
        **picked(row, *_WHOSE, "time"),
        "kind": "part",
        "id": row["part"],
        "lot": row["lot"],
        "result": _RESULTS[row["class"]],
        **_in_doubt(row["recalls"]),
        **picked(row, "class", "operator", "rule", "reason", "readings", "elements", "unverified"),
    }


def _of_a_run(row: Entry, tests: Sequence[Entry]) -> Entry:
    return {
        **picked(row, *_WHOSE, "time"),
        "kind": "unit",
        "id": row["serial"],
        "lot": "",
        "result": row["verdict"],
        **_in_doubt(one for test in tests for one in test["recalls"]),
        "class": None,
        "operator": "",
        "rule": "",
        "reason": row["reason"],
        "readings": {
            f"{short_name(test['test'])} {check['name'] or number}": check["value"]
            for test in tests
            for number, check in enumerate(test["checks"], 1)
        },
        **{
            key: sorted({name for test in tests for name in test[key]})
            for key in ("elements", "unverified")
        },
    }


def trace(floor: Floor, part: str) -> Entry:
    """The oldest first."""
    parts, runs, tests = floor.sightings(part, MOST_SIGHTINGS + 1)
    by_run = defaultdict(list)
    for test in tests:
        by_run[test["history"], test["run"]].append(test)
    rows = [
        *map(_of_a_part, parts),
        *(_of_a_run(run, by_run[run["history"], run["id"]]) for run in runs),
    ]
    rows.sort(key=lambda row: row["time"])
    found = answer(floor, part=part, measurements=rows[-MOST_SIGHTINGS:])
    if len(rows) > MOST_SIGHTINGS:
        found["warnings"].append(f"Only the newest {MOST_SIGHTINGS:,} measurements are listed.")
    if len(lots := {row["lot"] for row in rows} - {""}) > 1:
        found["warnings"].append(
            f"This id is in {counted(len(lots), 'lot')}, so it may be more than one part."
        )
    return found


def recalls(floor: Floor, closed_too: bool = False) -> list[Entry]:
    keys = "id time open set_aside verdict faults parts units closed operator note disposition"
    rows = [picked(row, *_WHOSE, *keys.split()) for row in floor.recalls(closed_too)]
    return sorted(rows, key=lambda row: row["time"], reverse=True)


def recall(floor: Floor, closed_too: bool = False) -> Entry:
    """Each part once for each time that it was measured, and each unit once, with all that recalls it."""
    found: dict[tuple[object, ...], Entry] = {}
    for row in floor.recalled():
        is_part = row["kind"] == "part"
        key = label(row), row["kind"], (row["part_history"], row["id"]) if is_part else row["part"]
        if key not in found or row["time"] > found[key]["time"]:
            found[key] = row | {"recalls": found.get(key, {}).get("recalls", set())}
        found[key]["recalls"].add(row["recall"])
    parts = [
        picked(row, *_WHOSE, "time", "kind")
        | {
            "id": row["part"],
            "lot": row["lot"],
            "result": _RESULTS.get(row["verdict"], row["verdict"]),
        }
        | {"recalls": sorted(row["recalls"])}
        for row in sorted(found.values(), key=lambda row: (label(row), row["time"], row["id"]))
    ]
    return answer(floor, recalls=recalls(floor, closed_too), parts=parts)


def lot_rows(floor: Floor, most: int, name: str | None = None) -> list[Entry]:
    """The newest first. A part counts at its first test in its lot on that rack that gave it a class."""
    found: dict[tuple[str, ...], Entry] = {}
    for row in floor.lots(most, name):
        # A rack whose history was replaced has the lot in both.
        if (old := found.setdefault((label(row), row["kind"], row["lot"]), row)) is not row:
            old |= {
                key: old[key] + row[key] for key in ("parts", "accepted", "tests", "unscreened")
            }
            old |= {"first": min(old["first"], row["first"]), "last": max(old["last"], row["last"])}
    return [
        picked(row, *_WHOSE, "kind", "lot", "parts", "accepted")
        | {"yield": row["accepted"] / row["parts"] if row["parts"] else None}
        | picked(row, "tests", "unscreened", "first", "last")
        for row in sorted(found.values(), key=lambda row: row["last"], reverse=True)
    ]


def lots(floor: Floor, most: int, name: str | None = None) -> Entry:
    return answer(floor, lots=lot_rows(floor, most, name))
