"""The history as rows of plain values, newest first."""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from sqlite3 import Row
from typing import Any

from station.errors import InputError
from station.history import recalls as recalled
from station.history import units as tested
from station.history.database import Database
from station.words import listed

Entry = dict[str, Any]
ALL = -1
_JSON = ("faults", "instruments", "readings", "elements", "unverified")
_CYCLE = "id, time, kind, verdict, confidence, faults, contours, rack_seconds, fingerprint, message"
_PART = "SELECT part AS id, time, lot, operator, rule, signals, class, reason, readings, elements, unverified FROM parts JOIN routes ON routes.id = route"
_UNIT_TEST = "SELECT serial, unit_tests.time, test, elements, unverified FROM unit_tests JOIN unit_runs ON unit_runs.id = run JOIN routes ON routes.id = route"


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


def _entry(row: Row | Entry) -> Entry:
    entry = dict(row)
    for key, value in entry.items():
        if key in _JSON:
            entry[key] = json.loads(value)
        elif key in ("time", "verified", "closed") and value is not None:
            entry[key] = timestamp(value)
    result = json.loads(entry.pop("result", "{}"))
    return entry | {
        key: value for key, value in result.items() if key not in ("recall", "warnings")
    }


def cycles(db: Database, limit: int = ALL) -> Iterator[Entry]:
    return map(_entry, db.rows(f"SELECT {_CYCLE} FROM cycles ORDER BY id DESC LIMIT ?", limit))


def whole_cycles(db: Database, limit: int = ALL, last: int = 1 << 62) -> Iterator[Entry]:
    """With their steps, readings and instruments."""
    return map(
        _entry,
        db.rows(
            f"SELECT {_CYCLE}, instruments, result FROM cycles JOIN details ON cycle = id WHERE id <= ? ORDER BY id DESC LIMIT ?",
            last,
            limit,
        ),
    )


def last_result(db: Database) -> Entry | None:
    """The last cycle that ran a contour."""
    found = db.first("SELECT id FROM cycles WHERE contours ORDER BY id DESC LIMIT 1")
    return cycle(db, found[0]) if found else None


def cycle(db: Database, number: int) -> Entry:
    for entry in whole_cycles(db, 1, number):
        if entry["id"] == number:
            return entry
    raise InputError(f"The history has no cycle {number}.")


def readings(db: Database, limit: int = ALL) -> Iterator[Entry]:
    """`limit` counts cycles."""
    for entry in whole_cycles(db, limit):
        for step in entry["steps"]:
            for reading in step["readings"]:
                low, high = reading.pop("limits")
                yield {
                    "cycle": entry["id"],
                    "time": entry["time"],
                    "contour": step["contour"],
                    "result": step["result"],
                    **{key: reading[key] for key in ("meter", "level", "value", "expected")},
                    "low": low,
                    "high": high,
                    "function": reading.get("function", "voltage"),
                    "hertz": reading.get("hertz"),
                }


def parts(db: Database, limit: int = ALL) -> Iterator[Entry]:
    return map(_entry, db.rows(f"{_PART} ORDER BY parts.id DESC LIMIT ?", limit))


def repairs(db: Database, limit: int = ALL) -> Iterator[Entry]:
    return map(
        _entry,
        db.rows(
            "SELECT time, element, operator, note FROM repairs ORDER BY id DESC LIMIT ?", limit
        ),
    )


def tests(db: Database, limit: int = ALL) -> Iterator[Entry]:
    return map(
        _entry,
        db.rows(
            "SELECT time, test, outcome, rack, readings, elements FROM tests ORDER BY id DESC LIMIT ?",
            limit,
        ),
    )


def elements(db: Database, limit: int = ALL) -> Iterator[Entry]:
    return map(
        _entry,
        db.rows(
            "SELECT name, state, mode, posterior, verified, operations FROM elements ORDER BY name"
        ),
    )


def contacts(db: Database, limit: int = ALL) -> Iterator[Entry]:
    """`limit` counts cycles."""
    return map(
        _entry,
        db.rows(
            "SELECT cycle, time, element, operations, resistance, low, high FROM contacts WHERE cycle IN (SELECT DISTINCT cycle FROM contacts ORDER BY cycle DESC LIMIT ?) ORDER BY element, cycle DESC",
            limit,
        ),
    )


def _first(entries: Iterator[Entry], limit: int) -> Iterator[Entry]:
    return itertools.islice(entries, None if limit == ALL else limit)


def unit(db: Database, serial: str) -> Entry:
    """Its verdict is that of its last run."""
    if not (runs := tested.runs(db, serial)):
        raise InputError(f'The history has no unit "{serial}".')
    judged = [run["verdict"] for run in runs if run["verdict"] in (tested.PASS, tested.FAIL)]
    return {
        "serial": serial,
        "time": timestamp(runs[-1]["time"]),
        "verdict": runs[-1]["verdict"],
        "first_pass": judged[0] == tested.PASS if judged else None,
        "retests": len(runs) - 1,
        "failed": [
            tested.short_name(test["test"])
            for test in runs[-1]["tests"]
            if test["verdict"] == tested.FAIL
        ],
        "runs": [run | {"time": timestamp(run["time"])} for run in runs],
    }


def units(db: Database, limit: int = ALL) -> Iterator[Entry]:
    return (unit(db, serial) for serial in tested.serials(db, limit))


def _recalled_units(db: Database, cycle: int | None) -> Iterator[Entry]:
    """Each once, with the columns of a part. The `reason` names the tests that are in doubt."""
    found: dict[str, list[Entry]] = {}
    for entry in map(_entry, recalled.rows(db, recalled.UNITS, _UNIT_TEST, cycle)):
        found.setdefault(entry["serial"], []).append(entry)
    for serial, tests in found.items():
        names = dict.fromkeys(tested.short_name(test["test"]) for test in tests[::-1])
        yield {
            "id": serial,
            "time": tests[0]["time"],
            **dict.fromkeys(("lot", "operator", "rule", "signals"), ""),
            "class": None,
            "reason": f"in doubt: {listed(list(names), 3)}",
            "readings": {},
            **{k: sorted({e for t in tests for e in t[k]}) for k in ("elements", "unverified")},
            "kind": "unit",
        }


def recall(db: Database, limit: int = ALL, cycle: int | None = None) -> Iterator[Entry]:
    """The parts and the units of one cycle's recall, or by default those of every open one."""
    own = (
        _entry(row) | {"kind": "part"} for row in recalled.rows(db, recalled.PARTS, _PART, cycle)
    )
    return _first(itertools.chain(own, _recalled_units(db, cycle)), limit)


def recalls(db: Database, limit: int = ALL) -> Iterator[Entry]:
    return _first(map(_entry, recalled.listing(db)), limit)


TABLES: dict[str, Callable[[Database, int], Iterator[Entry]]] = {
    table.__name__: table
    for table in (
        cycles,
        readings,
        parts,
        recall,
        recalls,
        repairs,
        elements,
        contacts,
        tests,
        units,
    )
}
