"""Units: each run of tests on one, with its verdict, and what the runs say together."""

from __future__ import annotations

import json
import time
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from sqlite3 import Connection
from typing import Any

from station.history.database import Database, route_id
from station.words import counted, listed

PASS, FAIL, ERROR, INCOMPLETE, SKIPPED = "pass", "fail", "error", "incomplete", "skipped"
_UNFINISHED = "The run did not finish."
_MOST_CHECKS = 20


@dataclass(frozen=True)
class Run:
    token: str
    """The same in every process of one run."""
    serial: str


def short_name(test: str) -> str:
    """Without its file and its class."""
    return test.rpartition("::")[2]


def _run_id(sql: Connection, run: Run) -> int:
    """It is on record as incomplete from its first test on, so that a killed one is."""
    sql.execute(
        "INSERT OR IGNORE INTO unit_runs VALUES (NULL, ?, ?, ?, ?, ?, '{}')",
        (run.token, time.time(), run.serial, INCOMPLETE, _UNFINISHED),
    )
    return int(sql.execute("SELECT id FROM unit_runs WHERE token = ?", (run.token,)).fetchone()[0])


def enter_test(db: Database, run: Run, test: Mapping[str, Any]) -> None:
    record = json.dumps({key: test[key] for key in ("checks", "readings", "rack")})
    with db.writing() as sql:
        route = route_id(sql, test["elements"], test["unverified"])
        sql.execute(
            "INSERT INTO unit_tests VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
            (time.time(), _run_id(sql, run), test["test"], test["verdict"], test["message"], record, route),
        )  # fmt: skip


def conclude(
    db: Database,
    run: Run,
    verdict: tuple[str, str],
    standing: Mapping[str, Any],
    tests: Sequence[Mapping[str, Any]],
) -> None:
    """The verdict of a test may have changed since it ran, by what was found of the rack."""
    with db.writing() as sql:
        number = _run_id(sql, run)
        sql.execute(
            "UPDATE unit_runs SET verdict = ?, reason = ?, standing = ? WHERE id = ?",
            (*verdict, json.dumps(standing), number),
        )
        sql.execute("INSERT INTO revisions VALUES (NULL, ?, ?, NULL)", (time.time(), number))
        sql.executemany(
            "UPDATE unit_tests SET verdict = ?, message = ?, record = json_set(record, '$.rack', ?) WHERE run = ? AND test = ?",
            [(t["verdict"], t["message"], t["rack"], number, t["test"]) for t in tests],
        )


def left_open(db: Database, run: Run, judged: Collection[str]) -> list[str]:
    """The tests that did not pass when they last ran on this unit, other than those `judged` now."""
    last: dict[str, str] = {}
    query = "SELECT test, unit_tests.verdict FROM unit_tests JOIN unit_runs ON unit_runs.id = run WHERE serial = ? AND token != ? ORDER BY unit_tests.id"
    for test, verdict in db.rows(query, run.serial, run.token):
        last[test] = last.get(test, verdict) if verdict == SKIPPED else verdict
    return [t for t, verdict in last.items() if t not in judged and verdict not in (PASS, SKIPPED)]


def has_had_all(db: Database, run: Run) -> bool:
    """Whether an earlier run of this unit picked no tests out, and came to its end."""
    query = "SELECT 1 FROM unit_runs WHERE serial = ? AND token != ? AND json_extract(standing, '$.whole')"
    return bool(db.first(query, run.serial, run.token))


def verdict_of(
    tests: Sequence[Mapping[str, Any]], missing: int, earlier: Sequence[str], is_part: bool
) -> tuple[str, str]:
    """With its reason. `missing` tests did not run, and the `earlier` ones are `left_open`.

    `is_part` says that some tests were picked out, of a unit that has never had them all.
    """

    def having(verdict: str) -> list[str]:
        return [short_name(test["test"]) for test in tests if test["verdict"] == verdict]

    if failed := having(FAIL):
        is_sure = any(t["verdict"] == FAIL and t["rack"] != "unverified" for t in tests)
        doubt = " The rack could not be verified for that, so do not scrap the unit on it alone."
        return FAIL, f"It failed {listed(failed)}.{doubt if not is_sure else ''}"
    if broken := having(ERROR):
        return (
            ERROR,
            f"Nothing is known against the unit, but {listed(broken)} gave no result that can be trusted. Test it again.",
        )
    if missing or having(INCOMPLETE):
        count = missing + len(having(INCOMPLETE))
        return INCOMPLETE, f"{count} of its tests did not run."
    if earlier:
        names = listed([short_name(test) for test in earlier])
        return (
            INCOMPLETE,
            f"What ran passed, but {names} did not pass earlier, and was not run again.",
        )
    if is_part:
        return (
            INCOMPLETE,
            "What ran passed, but it was picked out of a suite that this unit has not had whole.",
        )
    if not having(PASS):
        return INCOMPLETE, "No test ran."
    return PASS, f"It passed {counted(len(having(PASS)), 'test')}, and failed none."


def _tests(db: Database, run: int) -> Iterator[dict[str, Any]]:
    query = "SELECT test, verdict, message, record, elements, unverified FROM unit_tests JOIN routes ON routes.id = route WHERE run = ? ORDER BY unit_tests.id"
    for test, verdict, message, record, *route in db.rows(query, run):
        elements, unverified = map(json.loads, route)
        yield {"test": test, "verdict": verdict, "message": message, **json.loads(record)} | {
            "elements": elements,
            "unverified": unverified,
        }


def runs(db: Database, serial: str) -> list[dict[str, Any]]:
    """The first first."""
    return [
        {key: row[key] for key in ("time", "verdict", "reason")}
        | {"standing": json.loads(row["standing"]), "tests": list(_tests(db, row["id"]))}
        for row in db.rows("SELECT * FROM unit_runs WHERE serial = ? ORDER BY id", serial)
    ]


def serials(db: Database, limit: int) -> Iterator[str]:
    """The one that was tested last is first."""
    query = "SELECT serial FROM unit_runs GROUP BY serial ORDER BY max(id) DESC LIMIT ?"
    return (row[0] for row in db.rows(query, limit))


def summary(db: Database) -> dict[str, Any]:
    """A run with a rack error, or that did not finish, says nothing of a unit, and so is no first pass."""
    first, last = dict[str, str](), dict[str, str]()
    for serial, verdict in db.rows(
        "SELECT serial, verdict FROM unit_runs WHERE verdict IN (?, ?) ORDER BY id", PASS, FAIL
    ):
        first.setdefault(serial, verdict)
        last[serial] = verdict
    failures = set()
    for serial, test, record in db.rows(
        "SELECT serial, test, record FROM unit_tests JOIN unit_runs ON unit_runs.id = run WHERE unit_tests.verdict = ?",
        FAIL,
    ):
        names = [check["name"] for check in json.loads(record)["checks"] if not check["passed"]]
        failures |= {(test, name, serial) for name in names or [""]}
    counts = Counter(failure[:2] for failure in sorted(failures))
    at_once, in_the_end = (list(found.values()).count(PASS) for found in (first, last))
    return {
        "judged": len(first),
        "passed_first": at_once,
        "passed": in_the_end,
        "first_pass_yield": at_once / len(first) if first else None,
        "yield": in_the_end / len(first) if first else None,
        "failing_checks": [
            {"test": test, "check": check, "units": count}
            for (test, check), count in counts.most_common(_MOST_CHECKS)
        ],
    }
