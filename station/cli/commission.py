"""`station commission`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from station.cli.options import (
    Parser,
    command,
    simulation_options,
)
from station.cli.output import note, print_json, printable, table, warn
from station.files.text import replacing
from station.units import show, show_ratio
from station.words import counted

if TYPE_CHECKING:
    from station.commission.figures import Figures


def _row(e: Figures) -> tuple[str, ...]:
    def volts(value: float | None) -> str:
        return "-" if value is None else show(value, "V", 2)

    return (
        e.element,
        f"{'-' if e.gain is None else show_ratio(e.gain)} ({show_ratio(e.gain_tolerance)[1:]})",
        f"{volts(e.offset)} ({volts(e.offset_tolerance)})",
        f"{volts(e.noise)} ({volts(e.declared_noise)})",
        "" if e.within else "BEYOND",
    )


def commission_options(parser: Parser) -> None:
    command(parser, run, rack=True, waits=True)
    parser.add_argument(
        "--write", metavar="FILE", type=Path, help="save the corrected rack file, with its comments"
    )
    simulation_options(parser)


def run(options: Namespace) -> int:
    from station.commission.draft import Draft
    from station.commission.run import commission

    outcome = commission(Draft.read(options.rack), options.sim, options.fault, options.seed)
    found = outcome.found
    if options.json:
        print_json(found)
    else:
        heading = (
            "element",
            "gain error (declared)",
            "offset (declared)",
            "noise at most (declared)",
            "",
        )
        if found.elements:
            print(table([heading, *map(_row, found.elements)], "  ") + "\n")
        print(
            f"{counted(found.contours, 'contour')}, {found.rack_seconds:.1f} s of {'simulated ' if options.sim else ''}rack time."
        )
        print("\n".join([*(f"- {printable(text)}." for text in found.differences), found.message]))
    warn(*found.warnings)
    if options.write and outcome.draft:
        with replacing(options.write) as file:
            file.write(outcome.draft.text)
        note(f"Wrote {options.write}.")
    elif options.write:
        note(f"{options.write} was not written.")
    return 3 if not found.settled else int(outcome.is_contradicted)
