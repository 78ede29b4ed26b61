"""`station history` and `station recall`."""

from __future__ import annotations

import contextlib
import json
import sys
from argparse import Namespace
from collections.abc import Iterable
from typing import IO, TYPE_CHECKING

from station.cli.entries import print_entries, shown
from station.cli.options import (
    Parser,
    command,
    count,
    disposition_option,
    output_option,
    signature_options,
    simulated_history,
)
from station.cli.output import print_json, table, warn
from station.files.entries import write_csv
from station.files.text import replacing
from station.units import show_chance

if TYPE_CHECKING:
    from station.history.tables import Entry


_LISTED = 20
_HIDDEN = ("fingerprint", "message", "readings", "elements", "rule", "runs")


def _write_json(
    file: IO[str], rack: str, lists: dict[str, Iterable[Entry]], figures: Entry | None = None
) -> None:
    """An entry at a time, since a history may be larger than memory."""
    file.write(json.dumps({"format": 1, "rack": rack, **(figures or {})})[:-1])
    for name, entries in lists.items():
        file.write(f',\n"{name}": [')
        file.writelines(
            f"{',' if number else ''}\n{json.dumps(entry)}" for number, entry in enumerate(entries)
        )
        file.write("]")
    file.write("}\n")


def _print_cycle(entry: Entry) -> None:
    print(
        f"Cycle {entry['id']} ({entry['kind']}), {shown('time', entry['time'])}, rack file {entry['fingerprint']}"
    )
    print(table(entry["instruments"].items(), "  "))
    print(
        table(
            [
                (n, s["result"], f"D={show_chance(s['D'])}", s["leader"], s["contour"])
                for n, s in enumerate(entry["steps"], 1)
            ],
            "  ",
        )
    )
    print(f"{entry['verdict'].upper()}: {entry['message']}")


def recall_options(parser: Parser) -> None:
    command(parser, recall, rack=True)
    parser.add_argument(
        "--close",
        metavar="N",
        type=lambda text: text if text == "all" else count(1, 10**15)(text),
        help="the recall whose parts have been dealt with, or all",
    )
    simulated_history(parser)
    disposition_option(parser)
    signature_options(parser)


def recall(options: Namespace) -> int:
    from station.history import recalls, tables
    from station.history.logbook import reading
    from station.history.texts import signature
    from station.rackfile.load import load_rack

    rack = load_rack(options.rack)
    with reading(rack, options.sim) as logbook:
        if options.close:
            number = None if options.close == "all" else options.close
            recalls.close(
                logbook.db, number, *signature(options.operator, options.note), options.disposition
            )
        if options.json:
            _write_json(sys.stdout, rack.name, {"recalls": tables.recalls(logbook.db)})
        elif not print_entries(tables.recalls(logbook.db)):
            print(
                f"The {'simulated ' if options.sim else ''}history of {rack.name} has no recalls."
            )
    return 0


def history_options(parser: Parser) -> None:
    command(parser, run, rack=True)
    parser.add_argument(
        "--show",
        choices=(
            "cycles",
            "readings",
            "parts",
            "recall",
            "recalls",
            "repairs",
            "elements",
            "contacts",
            "tests",
            "units",
        ),
        help="which list (cycles; with --json, all)",
    )
    parser.add_argument(
        "--cycle", metavar="N", type=count(1, 10**15), help="one cycle, step by step"
    )
    parser.add_argument("--unit", metavar="SERIAL", help="one unit, with each run and check")
    parser.add_argument(
        "--limit", metavar="N", type=count(1, 10**15), help="only the newest N (20 on screen)"
    )
    parser.add_argument("--csv", action="store_true", help="print the list as CSV")
    output_option(parser, "export as CSV, or as JSON if FILE ends in .json")
    simulated_history(parser)


def run(options: Namespace) -> int:
    from station.cli.units import print_unit, print_yield
    from station.history import tables, units
    from station.history.logbook import reading
    from station.rackfile.load import load_rack

    rack = load_rack(options.rack)
    with contextlib.ExitStack() as stack:
        logbook = stack.enter_context(reading(rack, options.sim))
        db, name, limit = logbook.db, options.show or "cycles", options.limit or tables.ALL
        file = (
            stack.enter_context(replacing(options.output, options.rack, db.path))
            if options.output
            else sys.stdout
        )
        chosen = tables.TABLES | (
            {"recall": lambda db, limit: tables.recall(db, limit, options.cycle)}
        )
        if options.unit:
            name, one = "units", tables.unit(db, options.unit)
            chosen |= {name: lambda *_: iter([one])}
            if not (options.output or options.csv or options.json):
                print_unit(one)
                return 0
        elif options.cycle and not options.show:
            chosen |= {"cycles": lambda db, _: iter([tables.cycle(db, options.cycle)])}
            if not (options.output or options.csv):
                (print_json if options.json else _print_cycle)(tables.cycle(db, options.cycle))
                return 0
        if options.json or (options.output and options.output.suffix.lower() == ".json"):
            chosen |= {} if options.cycle else {"cycles": tables.whole_cycles}
            names = (
                [name]
                if options.show or options.unit
                else [key for key in chosen if key != "readings"]
            )
            figures = units.summary(db) if "units" in names and not options.unit else {}
            _write_json(file, rack.name, {key: chosen[key](db, limit) for key in names}, figures)
        elif options.csv or options.output:
            write_csv(file, chosen[name](db, limit))
        elif print_entries(
            chosen[name](db, options.limit or (tables.ALL if name == "recall" else _LISTED)),
            _HIDDEN,
        ):
            if name == "units":
                print_yield(units.summary(db))
            warn(*logbook.drifting())
        else:
            print(f"The {'simulated ' if options.sim else ''}history of {rack.name} has no {name}.")
    return 0
