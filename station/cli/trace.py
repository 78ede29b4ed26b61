"""`station trace`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from station.cli.options import (
    Parser,
    command,
)
from station.cli.output import print_json, table

if TYPE_CHECKING:
    from station.runtime.cycles.tracefile import Recording


def exchanges(recording: Recording) -> list[str]:
    rows = [
        (f"{event.time:9.3f}", line, event.action, event.data.decode("latin-1"))
        for line, event in recording.events
    ]
    return table([(f"{'seconds':>9}", "instrument", "action", "data"), *rows]).split("\n")


def trace_options(parser: Parser) -> None:
    command(parser, show)
    parser.add_argument("file", metavar="FILE", type=Path, help="written by selftest --trace")


def show(options: Namespace) -> int:
    from station.runtime.cycles.tracefile import Recording

    recording = Recording.read(options.file)
    if options.json:
        events = [
            {
                "time": event.time,
                "line": line,
                "action": event.action,
                "data": event.data.decode("latin-1"),
            }
            for line, event in recording.events
        ]
        steps = [step for _, step in recording.steps]
        print_json({"format": 1, "rack": recording.rack, "exchanges": events, "steps": steps})
    else:
        print(*exchanges(recording), sep="\n")
    return 0
