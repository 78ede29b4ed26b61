"""The kinds of value, and the options, that several commands share."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable
from pathlib import Path

from station.passwords import hidden

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import NoReturn

PARTS_FORMATS = "CSV, TSV, xlsx, STDF or ATDF"
FILE_KEYS = ("id", "sheets", "retests")
PLAN_KEYS = ("aql", "lot_size", "level", "zero_acceptance", "lq", "producer_risk", "consumer_risk")


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(hidden(message))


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


def subcommands(parser: Parser) -> argparse._SubParsersAction[Parser]:
    return parser.add_subparsers(title="commands", metavar="COMMAND", required=True)


def add_command(commands: argparse._SubParsersAction[Parser], name: str, summary: str) -> Parser:
    return commands.add_parser(
        name, help=summary, description=summary[0].upper() + summary[1:] + ".", allow_abbrev=False
    )


def command(
    parser: Parser,
    run: Callable[[argparse.Namespace], int],
    *,
    rack: bool = False,
    json: bool = True,
    waits: bool | Callable[[argparse.Namespace], bool] = False,
) -> Parser:
    """A command that `waits`, for people or for ever, or that shows its own progress, is left silent."""
    parser.set_defaults(run=run, waits=waits)
    if rack:
        parser.add_argument("rack", metavar="RACK", type=Path, help="the rack file")
    if json:
        parser.add_argument(
            "--json", action="store_true", help="print the result as JSON, and nothing else"
        )
    return parser


def simulation_options(parser: Parser, switch: bool = True) -> None:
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


def cycle_options(parser: Parser) -> None:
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
        "--full",
        action="store_true",
        help="run a fixed sweep of every element; with a reference, measure each contact",
    )
    parser.add_argument(
        "--exercise",
        metavar="N",
        type=count(1, 10_000),
        default=0,
        help="operate each relay N times, to catch one that fails now and then",
    )
    terminals_open(parser)


def simulated_history(parser: Parser) -> None:
    parser.add_argument("--sim", action="store_true", help="use the history of the simulated rack")


def terminals_open(parser: Parser) -> None:
    parser.add_argument(
        "--terminals-open",
        action="store_true",
        help="the fixture is empty: test the terminal relays too",
    )
    parser.add_argument(
        "--plug", action="store_true", help="the same, with the rack file's loop-back plug fitted"
    )


def output_option(parser: Parser, summary: str, required: bool = False) -> None:
    parser.add_argument(
        "-o", "--output", metavar="FILE", type=Path, required=required, help=summary
    )


def signature_options(parser: Parser) -> None:
    parser.add_argument("--note", metavar="TEXT", default="", help="what was done")
    parser.add_argument("--operator", metavar="NAME", default="", help="who did it")


def disposition_option(parser: Parser, required: bool = False) -> None:
    from station.history.texts import DISPOSITIONS

    parser.add_argument(
        "--disposition",
        choices=DISPOSITIONS,
        required=required,
        help="what became of the recalled parts",
    )


def database_option(parser: Parser, summary: str) -> None:
    parser.add_argument(
        "--database",
        metavar="URL",
        help=f"{summary}, as in postgresql://USER@HOST/NAME (STATION_DATABASE)",
    )


def database_url(options: argparse.Namespace) -> str | None:
    """Not as the option's default, which help and completion would print."""
    given: str | None = options.database
    return (os.environ.get("STATION_DATABASE", "") if given is None else given).strip() or None


def fleet_name_option(parser: Parser) -> None:
    parser.add_argument(
        "--as",
        dest="fleet_name",
        metavar="NAME",
        help="its name in the fleet, if not the rack file's",
    )


def listen_options(parser: Parser, port: int) -> None:
    parser.add_argument(
        "--port",
        metavar="N",
        type=count(0, 65535),
        default=port,
        help=f"0 picks a free one ({port})",
    )
    parser.add_argument(
        "--host",
        metavar="ADDRESS",
        default="127.0.0.1",
        help="any but loopback needs a token in STATION_TOKEN",
    )


def names_option(parser: Parser, flag: str, summary: str) -> None:
    parser.add_argument(flag, metavar="A,B", nargs="+", action="extend", default=[], help=summary)


def file_options(parser: Parser) -> None:
    """How a file of parts is read. They are `FILE_KEYS`."""
    parser.add_argument(
        "--id", metavar="COLUMN", help="the column that names the parts, or several with commas"
    )
    parser.add_argument(
        "--sheet",
        dest="sheets",
        metavar="NAME",
        action="append",
        default=[],
        help="read only this sheet; repeatable",
    )
    parser.add_argument(
        "--retests",
        dest="retests",
        action=argparse.BooleanOptionalAction,
        help="rows with one id are surely retests; or never are",
    )


def _percent(text: str) -> float:
    """The standards give a quality in percent, so a bare number is that."""
    try:
        is_bare = text.rstrip()[-1:].isdigit()
        return round(100 * number("", 0, 1)(f"{text}%" if is_bare else text), 10)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError("must be a percentage above 0 and below 100") from None


def plan_options(parser: Parser) -> None:
    """They are `PLAN_KEYS`."""
    plan = parser.add_argument_group("the sampling plan")
    plan.add_argument(
        "--aql",
        metavar="PERCENT",
        type=_percent,
        help="the share of bad parts with which a lot should pass",
    )
    plan.add_argument(
        "--lot-size", metavar="N", type=count(1, 10**9), help="the parts in the whole lot"
    )
    plan.add_argument(
        "--level",
        type=str.upper,
        choices=("I", "II", "III", "S-1", "S-2", "S-3", "S-4"),
        help="ISO 2859-1's inspection level (II)",
    )
    plan.add_argument(
        "--zero-acceptance",
        action="store_true",
        help="draw fewer, and accept the lot only if none fails",
    )
    plan.add_argument(
        "--lq",
        metavar="PERCENT",
        type=_percent,
        help="the share with which a lot should fail; the plan then comes from the risks",
    )
    plan.add_argument(
        "--producer-risk",
        metavar="P",
        type=number("", 0, 1),
        help="of rejecting a lot at the AQL, as in 0.05 or 5%% (the default)",
    )
    plan.add_argument(
        "--consumer-risk",
        metavar="P",
        type=number("", 0, 1),
        help="of accepting a lot at the LQ, as in 0.1 or 10%% (the default)",
    )
