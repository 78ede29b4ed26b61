"""Units, as `station history` prints them."""

from __future__ import annotations

from station.cli.output import printable, table
from station.history.tables import Entry
from station.pages.unit import check_cells


def print_yield(found: Entry) -> None:
    if judged := found["judged"]:
        print(
            f"\nFirst-pass yield: {found['first_pass_yield']:.1%} ({found['passed_first']} of {judged} units). After retests: {found['yield']:.1%}."
        )
    if checks := found["failing_checks"]:
        print("The checks that fail most:")
        rows = [(one["units"], one["test"], one["check"]) for one in checks]
        print(table([("units", "test", "check"), *rows], "  "))


def print_unit(unit: Entry) -> None:
    print(f"Unit {printable(unit['serial'])}: {unit['verdict'].upper()}")
    for number, run in enumerate(unit["runs"], 1):
        when, rack = f"{run['time'][:10]} {run['time'][11:19]} UTC", run["standing"].get("verdict")
        print(
            f"\nRun {number}, {when}, rack {rack or 'unknown'}: {run['verdict'].upper()}. {printable(run['reason'])}"
        )
        rows = [
            (test["verdict"], test["test"], *cells)
            for test in run["tests"]
            for cells in [check_cells(check) for check in test["checks"]] or [("",) * 4]
        ]
        if rows:
            print(table([("verdict", "test", "check", "value", "low", "high"), *rows], "  "))
