"""`station screen` on a file of parts."""

from __future__ import annotations

import contextlib
import json
import shutil
import sys
import tempfile
from argparse import Namespace

from station.cli.output import note, printable, table, warn
from station.cli.screened import csv_output, write_csv
from station.errors import InputError
from station.files.table import open_table
from station.screening.lots import Lot, Screened
from station.screening.rulefile import load_rule

_MOST_LISTED = 20


def _entries(parts: Screened) -> list[dict[str, str | None]]:
    entries = [
        {"id": i, "signals": s, "class": c}
        for i, s, c in zip(parts.ids, parts.signals, parts.classes, strict=True)
    ]
    for i, reason in parts.reasons.items():
        entries[i]["reason"] = reason
    return entries


def run(options: Namespace) -> int:
    if (options.parts is None) == (options.rack is None):
        raise InputError("Give either a file of parts (- for standard input) or --rack RACK.")
    if options.rack:
        from station.cli.live import screen

        return screen(options)
    rule = load_rule(options.rule)
    listed: list[dict[str, str | None]] = []
    with contextlib.ExitStack() as stack:
        lot = Lot(rule, stack.enter_context(open_table(options.parts, rule.columns)), options.id)
        output = csv_output(stack, options)
        # The parts wait in a file, so that an error halfway prints no half of a document.
        spool = stack.enter_context(tempfile.SpooledTemporaryFile(1 << 20, "w+"))
        for parts in lot:
            if output:
                write_csv(output, parts)
            if options.json:
                spool.write(", " * bool(spool.tell()) + json.dumps(_entries(parts))[1:-1])
            elif len(listed) <= _MOST_LISTED:
                listed += [entry for entry in _entries(parts) if entry["class"] != "K1"]
        unscreened, accepted, rejected = lot.counts.tolist()
        if options.json:
            head = {
                "format": 1,
                "accepted": accepted,
                "rejected": rejected,
                "unscreened": unscreened,
                "rule": rule.fingerprint,
                "lot": options.lot,
                "operator": options.operator,
                "warnings": lot.warnings,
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
            say(f"  and {unscreened + rejected - _MOST_LISTED:,} more. -o FILE lists every part.")
    lot_name = f"Lot {printable(options.lot)}: " if options.lot else ""
    say(f"{lot_name}{accepted} accepted, {rejected} rejected, {unscreened} unscreened.")
    warn(*lot.warnings)
    return 3 if unscreened else 0
