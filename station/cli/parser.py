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
    _terminals_open(parser)


def _simulated_history(parser: Parser) -> None:
    parser.add_argument("--sim", action="store_true", help="use the history of the simulated rack")


def _terminals_open(parser: Parser) -> None:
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
    _command(
        commands,
        "schema",
        "setup:schema",
        "print the JSON Schema of the rack file, for editors",
        json=False,
    )
    _command(commands, "drivers", "setup:drivers", "list the drivers, and how each was verified")

    selftest = _command(
        commands, "selftest", "selftest:run", "test the rack and name the faulty element", rack=True
    )
    _cycle_options(selftest)
    _simulation_options(selftest)
    selftest.add_argument(
        "--trace", metavar="FILE", type=Path, help="record every step, and every byte with its time"
    )
    selftest.add_argument(
        "--replay", metavar="FILE", type=Path, help="judge a traced cycle again, with no hardware"
    )
    trace = _command(commands, "trace", "trace:show", "print the exchanges in a trace")
    trace.add_argument("file", metavar="FILE", type=Path, help="written by selftest --trace")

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


def _output(parser: Parser, summary: str, required: bool = False) -> None:
    parser.add_argument(
        "-o", "--output", metavar="FILE", type=Path, required=required, help=summary
    )


def _group(
    commands: argparse._SubParsersAction[Parser], name: str, summary: str
) -> argparse._SubParsersAction[Parser]:
    return commands.add_parser(name, help=summary).add_subparsers(metavar="COMMAND", required=True)


def _screening_commands(commands: argparse._SubParsersAction[Parser]) -> None:
    rules = _group(commands, "rule", "learn a screening rule, or print one")
    train = _command(rules, "train", "rule:train", "learn a rule from parts whose fate is known")
    train.add_argument("sample", metavar="SAMPLE", type=Path, help="a CSV, TSV or xlsx file")
    train.add_argument(
        "--label", metavar="COLUMN", required=True, help="the column with each part's outcome"
    )
    train.add_argument("--good", metavar="VALUE", required=True, help="the outcome of a good part")
    _output(train, "the rule file to write", required=True)
    for flag, summary in (
        ("--features", "use only these columns"),
        ("--ignore", "leave these columns out"),
    ):
        train.add_argument(
            flag, metavar="A,B", nargs="+", action="extend", default=[], help=summary
        )
    train.add_argument(
        "--signals", metavar="N", type=count(1, 12), default=6, help="the most signals (6)"
    )
    train.add_argument(
        "--thresholds",
        choices=("joint", "risk", "likelihood", "information"),
        help="how to choose them (joint; information with --logic)",
    )
    train.add_argument(
        "--logic",
        choices=("threshold", "two-weight", "majority"),
        help="one of the paper's logics, in place of whole-number weights",
    )
    for flag, high, summary in (
        ("--c12", 1e12, "the cost of rejecting a good part"),
        ("--c21", 1e12, "the cost of accepting a bad part"),
        ("--prior-good", 1, "the share of good parts in production (the sample's)"),
        ("--max-escape", 1, "accept under this share of bad parts, with 95%% confidence"),
    ):
        train.add_argument(
            flag, metavar="P" if high == 1 else "COST", type=number("", 0, high), help=summary
        )

    show = _command(rules, "show", "rule:show", "print a rule")
    show.add_argument("rule", metavar="RULE", type=Path)
    show.add_argument(
        "--html",
        metavar="FILE",
        type=Path,
        nargs="?",
        const=Path("-"),
        help="write a page to print for the bench",
    )
    _output(show, "another way to name the page's file")

    screen = _command(
        commands, "screen", "screen:run", "accept or reject parts, from a file or live on the rack"
    )
    screen.add_argument("rule", metavar="RULE", type=Path)
    screen.add_argument(
        "parts",
        metavar="PARTS",
        type=Path,
        nargs="?",
        help="a CSV, TSV or xlsx file; - for standard input",
    )
    screen.add_argument(
        "--rack", metavar="RACK", type=Path, help="measure each part whose id is typed or scanned"
    )
    screen.add_argument("--id", metavar="COLUMN", help="the column that names the parts")
    screen.add_argument("--lot", metavar="NAME", default="")
    screen.add_argument("--operator", metavar="NAME", default="")
    _output(screen, "write each part's signals and class as CSV")
    _simulation_options(screen)


def _period(text: str) -> float | str:
    return text if text in ("best", "never") else number("s", 0, 1e9)(text)


def _floor_commands(commands: argparse._SubParsersAction[Parser]) -> None:
    history = _command(
        commands, "history", "history:run", "list, show or export the rack's record", rack=True
    )
    history.add_argument(
        "--show",
        choices=(
            "cycles",
            "readings",
            "parts",
            "recall",
            "repairs",
            "elements",
            "contacts",
            "tests",
        ),
        help="which list (cycles; with --json, all)",
    )
    history.add_argument(
        "--cycle", metavar="N", type=count(1, 10**15), help="one cycle, step by step"
    )
    history.add_argument(
        "--limit", metavar="N", type=count(1, 10**15), help="only the newest N (20 on screen)"
    )
    history.add_argument("--csv", action="store_true", help="print the list as CSV")
    _output(history, "export as CSV, or as JSON if FILE ends in .json")
    _simulated_history(history)

    repair = _command(
        commands, "repair", "selftest:repair", "record a repair, and verify it", rack=True
    )
    repair.add_argument("element", metavar="ELEMENT", help="an element, or a whole matrix")
    repair.add_argument("--note", metavar="TEXT", default="")
    repair.add_argument("--operator", metavar="NAME", default="")
    _terminals_open(repair)
    _simulation_options(repair)

    serve = _command(
        commands,
        "serve",
        "serve:run",
        "run unattended, with an operator page and an HTTP API",
        rack=True,
        json=False,
    )
    serve.add_argument(
        "--port", metavar="N", type=count(0, 65535), default=8750, help="0 picks a free one (8750)"
    )
    serve.add_argument(
        "--host",
        metavar="ADDRESS",
        default="127.0.0.1",
        help="any but loopback needs a token in STATION_TOKEN",
    )
    serve.add_argument(
        "--every",
        metavar="TIME",
        type=_period,
        help="the self-test period, such as 2h, best or never (half of valid_for)",
    )
    serve.add_argument("--rule", metavar="RULE", type=Path, help="the rule to screen parts with")
    serve.add_argument(
        "--all",
        action="store_true",
        help="go on after a fault, so that parts can be routed around it",
    )
    serve.add_argument(
        "--real-time",
        action="store_true",
        help="with --sim, take as long as real instruments would",
    )
    _simulation_options(serve)


def _analysis_commands(commands: argparse._SubParsersAction[Parser]) -> None:
    group, parsers = _group(commands, "analyze", "judge a self-test, a check or a checker"), {}
    for name, summary, file in (
        ("rack", "what the self-test can and cannot find", "a rack file"),
        ("risk", "A, B, alpha, beta and D of one check", "the laws and limits"),
        (
            "checker",
            "the efficiency and credibility of a checker",
            "counts or a netlist, or a rack file",
        ),
        (
            "availability",
            "availability, and the best self-test period",
            "mean times, or a rack file",
        ),
        ("score", "the health score, and what to do first", "tests and results, or a rack file"),
    ):
        parsers[name] = _command(group, name, f"analyze:{name}", summary)
        parsers[name].add_argument("file", metavar="FILE", type=Path, help=file)
    parsers["rack"].add_argument(
        "--csv", "-o", metavar="FILE", type=Path, help="write the element-by-contour table"
    )
    parsers["risk"].add_argument(
        "--required-b",
        metavar="B",
        type=number("", -1e-300, 1),
        help="solve for the guard band that meets it",
    )
    parsers["score"].add_argument(
        "--cycle", metavar="N", type=count(1, 10**15), help="a cycle of the history (the last)"
    )
    report = _command(
        commands, "report", "analyze:report", "write one HTML page with every analysis", rack=True
    )
    _output(report, "the page to write", required=True)
    for parser in (parsers["availability"], parsers["score"], report):
        _simulated_history(parser)


def build_parser() -> Parser:
    parser = Parser(
        prog="station", description="Self-test a rack, and screen parts on it.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"ask-station {station.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    _rack_commands(commands)
    _screening_commands(commands)
    _floor_commands(commands)
    _analysis_commands(commands)
    return parser
