"""The commands and their options. It imports nothing heavy, so `--help` is instant."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

import station

Parser = argparse.ArgumentParser


def number(unit: str, low: float, high: float) -> Callable[[str], float]:
    """A quantity strictly between `low` and `high`."""

    def convert(text: str) -> float:
        from station import units

        try:
            value = units.parse(text, unit)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None
        if not low < value < high:
            raise argparse.ArgumentTypeError(
                f"must be above {low:g} and below {high:g} {unit}".strip()
            )
        return value

    return convert


def count(low: int, high: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not (text.isascii() and text.isdigit() and len(text) < 20 and low <= int(text) <= high):
            raise argparse.ArgumentTypeError(f"must be a whole number from {low} to {high:,}")
        return int(text)

    return convert


def _command(
    commands: argparse._SubParsersAction[Parser],
    name: str,
    run: str,
    summary: str,
    *,
    rack: bool = False,
    json: bool = True,
) -> Parser:
    parser = commands.add_parser(
        name, help=summary, description=summary[0].upper() + summary[1:] + ".", allow_abbrev=False
    )
    parser.set_defaults(run=run)
    if rack:
        parser.add_argument("rack", metavar="RACK", type=Path, help="the rack file")
    if json:
        parser.add_argument(
            "--json", action="store_true", help="print the result as JSON, and nothing else"
        )
    return parser


def _simulation_options(parser: Parser, switch: bool = True) -> None:
    if switch:
        parser.add_argument("--sim", action="store_true", help="use the simulated rack")
    parser.add_argument(
        "--fault",
        metavar="SPEC",
        action="append",
        default=[],
        help="inject a fault, such as mx.r2c3=stuck-open; repeatable",
    )
    parser.add_argument("--seed", metavar="N", type=int, help="make the simulation repeatable")


def _cycle_options(parser: Parser) -> None:
    parser.add_argument(
        "--confidence",
        metavar="P",
        type=number("", 0.5, 1),
        help="the target, in place of the rack file's",
    )
    parser.add_argument(
        "--all", action="store_true", help="go on after a fault until the rest is cleared"
    )
    parser.add_argument(
        "--full", action="store_true", help="run a fixed sweep of every relay, source and meter"
    )
    parser.add_argument(
        "--terminals-open",
        action="store_true",
        help="the fixture is empty: test the terminal relays too",
    )


def _rack_commands(commands: argparse._SubParsersAction[Parser]) -> None:
    _command(commands, "demo", "demo:run", "show the product on a simulated rack")
    init = _command(
        commands, "init", "setup:init", "write a commented rack file to start from", json=False
    )
    init.add_argument(
        "path",
        metavar="FILE",
        nargs="?",
        type=Path,
        default=Path("rack.yaml"),
        help="default: rack.yaml",
    )
    check = _command(commands, "check", "setup:check", "validate a rack file", rack=True)
    check.add_argument("--connect", action="store_true", help="identify each instrument too")
    _command(commands, "drivers", "setup:drivers", "list the drivers, and how each was verified")

    selftest = _command(
        commands, "selftest", "selftest:run", "test the rack and name the faulty element", rack=True
    )
    _cycle_options(selftest)
    _simulation_options(selftest)
    selftest.add_argument(
        "--trace", metavar="FILE", type=Path, help="record every byte with its time"
    )
    selftest.add_argument(
        "--replay", metavar="FILE", type=Path, help="rerun a traced cycle with no hardware"
    )

    sim = _command(
        commands,
        "sim",
        "simulate:serve",
        "serve the simulated rack on loopback ports and pseudo-terminals",
        rack=True,
        json=False,
    )
    sim.add_argument(
        "--write",
        metavar="FILE",
        type=Path,
        required=True,
        help="where to write the rack file that reaches it",
    )
    sim.add_argument(
        "--real-time", action="store_true", help="take as long as real instruments would"
    )
    _simulation_options(sim, switch=False)

    campaign = _command(
        commands,
        "campaign",
        "simulate:campaign",
        "inject many faults, and compare stated with observed confidence",
        rack=True,
    )
    _cycle_options(campaign)
    campaign.add_argument(
        "--runs",
        metavar="N",
        type=count(1, 1_000_000),
        default=500,
        help="faulty racks, and as many sound ones (500)",
    )
    campaign.add_argument("--seed", metavar="N", type=int, help="make the campaign repeatable")
    campaign.add_argument("--jobs", metavar="N", type=count(1, 1024), help="processes (one a core)")
    campaign.add_argument(
        "--noise",
        metavar="X",
        type=number("", 0, 1000),
        default=1.0,
        help="noise, as a multiple of the declared (1)",
    )
    campaign.add_argument(
        "--heavy-tails", action="store_true", help="draw the noise from Student's t"
    )


def build_parser() -> Parser:
    parser = Parser(
        prog="station", description="Self-test a rack, and screen parts on it.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"ask-station {station.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    _rack_commands(commands)
    return parser
