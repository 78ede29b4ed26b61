"""`station screen --rack`: parts measured one by one, as their ids are typed or scanned."""

from __future__ import annotations

import contextlib
import shutil
import sys
from argparse import Namespace
from collections import Counter

from station.cli.options import PLAN_KEYS
from station.cli.output import note, print_json, printable
from station.cli.screened import csv_output, write_csv
from station.errors import InputError, StationError
from station.history.texts import checked_text
from station.inspection.live import lot_verdict
from station.inspection.sampling import Sampling
from station.inspection.verdict import exit_code
from station.results import Part
from station.runtime.measurements.criteria import fingerprint, measurements_for
from station.runtime.rack import open_session, prepare
from station.screening.lots import Screened
from station.screening.rulefile import load_rule
from station.units import show

_WORDS = {"K1": ("ACCEPT", "+", 42), "K2": ("REJECT", "X", 41), None: ("UNSCREENED", "?", 43)}


def _announce(part: Part, large: bool) -> str:
    word, mark, colour = _WORDS[part.class_]
    values = ", ".join(
        f"{name} {show(value, value.unit, 4)}" for name, value in part.readings.items()
    )
    line = f"{word}  {printable(part.id)}  {part.signals}{'  ' if part.signals else ''}{printable(part.reason or values)}"
    if not large:
        return line
    width = min(shutil.get_terminal_size().columns, 64)
    rows = (mark * width, "", "   ".join(word).center(width), "", mark * width)
    return "\n".join([*(f"\x1b[1;97;{colour}m{row:{width}}\x1b[0m" for row in rows), line])


def screen(options: Namespace) -> int:
    rule = load_rule(options.rule) if options.rule else None
    sampling = Sampling.stated(**{key: getattr(options, key) for key in PLAN_KEYS})
    plan, lot = sampling.plan() if sampling else None, checked_text("lot", options.lot)
    if plan and not lot:
        raise InputError("A sampling plan counts the parts of one lot. Name it with --lot.")
    session = prepare(options.rack, options.sim, options.fault, options.seed)
    measurements_for(session.rack, rule)
    criteria = fingerprint(session.rack, rule)
    parts: list[Part] = []
    counts: Counter[str | None] = Counter()
    stopped: BaseException | None = None
    with open_session(session) as rack, contextlib.ExitStack() as stack:
        rack._logbook.interlock()
        output = csv_output(stack, options)
        stream = sys.stderr if options.json or output is sys.stdout else sys.stdout
        if verdict := lot_verdict(rack._logbook.db, lot, plan, criteria) if plan else None:
            note(verdict.terms, verdict.message)
        note("Load a part, then type or scan its id. End with Ctrl-D.")
        try:
            while line := sys.stdin.readline():
                if not (name := line.strip().removeprefix("\ufeff")):
                    continue
                try:
                    part = rack.screen(rule, name, lot=options.lot, operator=options.operator)
                except InputError as error:
                    if not sys.stdin.isatty():
                        raise
                    note(str(error))
                    continue
                print(_announce(part, stream.isatty()), file=stream)
                if plan:
                    verdict = lot_verdict(rack._logbook.db, lot, plan, criteria)
                    print(verdict.message, file=stream)
                counts[part.class_] += 1
                if options.json:
                    parts.append(part)
                if output:
                    write_csv(
                        output,
                        Screened(
                            [part.id],
                            [part.signals],
                            [part.class_],
                            {0: part.reason} if part.reason else {},
                        ),
                    )
        except (StationError, KeyboardInterrupt) as error:
            # The parts so far are on record, so their files are finished first.
            stopped = error
    if options.json:
        print_json(
            {
                "format": 1,
                "accepted": counts["K1"],
                "rejected": counts["K2"],
                "unscreened": counts[None],
                "parts": parts,
                "lot": lot,
                "lot_verdict": verdict,
            }
        )
    print(
        f"{counts['K1']} accepted, {counts['K2']} rejected, {counts[None]} unscreened.", file=stream
    )
    if stopped:
        raise stopped
    return exit_code(verdict, counts[None])
