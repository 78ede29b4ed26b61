"""`station screen` on a file of parts."""

from __future__ import annotations

import contextlib
import json
import shutil
import sys
import tempfile
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from station.cli.options import (
    PARTS_FORMATS,
    PLAN_KEYS,
    Parser,
    command,
    file_options,
    output_option,
    plan_options,
    simulation_options,
)
from station.cli.output import note, printable, table, warn
from station.errors import InputError

if TYPE_CHECKING:
    from station.screening.lots import Screened


_MOST_LISTED = 20


def _entries(parts: Screened) -> list[dict[str, object]]:
    entries: list[dict[str, object]] = [
        {"id": i, "signals": s, "class": c}
        for i, s, c in zip(parts.ids, parts.signals, parts.classes, strict=True)
    ]
    for i, reason in parts.reasons.items():
        entries[i]["reason"] = reason
    for i in parts.tests:
        entries[i]["retested"] = True
    for entry, count in zip(entries, parts.counts or (), strict=False):
        entry["count"] = count
    return entries


def screen_options(parser: Parser) -> None:
    command(parser, run, waits=lambda options: bool(options.rack) or str(options.parts) == "-")
    parser.add_argument(
        "rule",
        metavar="RULE",
        type=Path,
        nargs="?",
        help="with --rack, the rack file's limits may do without",
    )
    parser.add_argument(
        "parts",
        metavar="PARTS",
        type=Path,
        nargs="?",
        help=f"a {PARTS_FORMATS} file; - for standard input",
    )
    parser.add_argument(
        "--rack", metavar="RACK", type=Path, help="measure each part whose id is typed or scanned"
    )
    file_options(parser)
    parser.add_argument("--lot", metavar="NAME", default="")
    parser.add_argument("--operator", metavar="NAME", default="")
    output_option(parser, "write each part's signals and class as CSV")
    simulation_options(parser)
    plan_options(parser)


def run(options: Namespace) -> int:
    from station.cli.screened import csv_output, write_csv
    from station.datalogs.opening import open_parts
    from station.datalogs.request import Request
    from station.screening.lots import Lot
    from station.screening.rulefile import load_rule

    if (options.parts is None) == (options.rack is None):
        raise InputError(
            "Give a rule and a file of parts (- for standard input), or --rack RACK. `station inspect` judges a file with no rule."
        )
    if options.rack:
        from station.cli.live import screen

        return screen(options)
    if any(getattr(options, key) for key in PLAN_KEYS):
        raise InputError(
            "For a verdict on a lot in a file, use `station inspect PARTS --rule RULE`."
        )
    rule = load_rule(options.rule)
    request = Request(rule.columns, (), (), options.id or "", options.sheets, options.retests)
    listed: list[dict[str, object]] = []
    with contextlib.ExitStack() as stack:
        log, known = stack.enter_context(open_parts([options.parts], request))
        lot = Lot(rule, log, known)
        output = csv_output(stack, options)
        # The parts wait in a file, so that an error halfway prints no half of a document.
        spool = stack.enter_context(tempfile.SpooledTemporaryFile(1 << 20, "w+"))
        for parts in lot:
            if output:
                write_csv(output, parts)
            if options.json:
                spool.write((", " if spool.tell() else "") + json.dumps(_entries(parts))[1:-1])
            elif len(listed) <= _MOST_LISTED:
                listed += [entry for entry in _entries(parts) if entry["class"] != "K1"]
        (unscreened, accepted, rejected), warnings = lot.counts.tolist(), log.notes.in_order()
        if options.json:
            head = {
                "format": 1,
                "accepted": accepted,
                "rejected": rejected,
                "unscreened": unscreened,
                "rule": rule.fingerprint,
                "lot": options.lot,
                "operator": options.operator,
                "retested": known.retested,
                "truncated": log.is_cut,
                "warnings": warnings,
            }
            sys.stdout.write(json.dumps(head)[:-1] + ', "parts": [')
            spool.seek(0)
            shutil.copyfileobj(spool, sys.stdout)
            print("]}")
    say = note if options.json or output is sys.stdout else print
    if listed and not output:
        say(
            table(
                [
                    (e["id"], e["signals"], e.get("reason") or "K2 reject")
                    for e in listed[:_MOST_LISTED]
                ],
                "  ",
            )
        )
        if len(listed) > _MOST_LISTED:
            say("  and more. -o FILE lists every part.")
    lot_name = f"Lot {printable(options.lot)}: " if options.lot else ""
    say(f"{lot_name}{accepted} accepted, {rejected} rejected, {unscreened} unscreened.")
    warn(*warnings)
    return 3 if unscreened else 0
