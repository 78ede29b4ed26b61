"""The commands and their options. It imports nothing heavy, so `--help` is instant."""

from __future__ import annotations

import argparse
from pathlib import Path

import station
from station.cli.options import (
    STARTERS,
    Parser,
    add_command,
    add_group,
    count,
    cycle_options,
    number,
    output_option,
    plan_options,
    simulated_history,
    simulation_options,
    terminals_open,
)
from station.cli.part_commands import part_commands


def _rack_commands(commands: argparse._SubParsersAction[Parser]) -> None:
    add_command(commands, "demo", "demo:run", "show the product on a simulated rack")
    init = add_command(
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
    init.add_argument(
        "--like",
        dest="rack_kind",
        choices=STARTERS,
        default="matrix",
        metavar="KIND",
        help="; ".join(f"{name}: {what}" for name, what in STARTERS.items()),
    )
    check = add_command(commands, "check", "setup:check", "validate a rack file", rack=True)
    check.add_argument(
        "--connect", action="store_true", help="try every command too, with the outputs off"
    )
    simulation_options(check)
    commission = add_command(
        commands,
        "commission",
        "commission:run",
        "with the fixture empty, find the wiring that is there",
        rack=True,
    )
    commission.add_argument(
        "--write", metavar="FILE", type=Path, help="save the corrected rack file, with its comments"
    )
    simulation_options(commission)
    add_command(
        commands,
        "schema",
        "setup:schema",
        "print the JSON Schema of the rack file, for editors",
        json=False,
    )
    add_command(commands, "drivers", "setup:drivers", "list the drivers, and how each was verified")

    selftest = add_command(
        commands, "selftest", "selftest:run", "test the rack and name the faulty element", rack=True
    )
    cycle_options(selftest)
    simulation_options(selftest)
    selftest.add_argument(
        "--trace", metavar="FILE", type=Path, help="record every step, and every byte with its time"
    )
    selftest.add_argument(
        "--replay", metavar="FILE", type=Path, help="judge a traced cycle again, with no hardware"
    )
    trace = add_command(commands, "trace", "trace:show", "print the exchanges in a trace")
    trace.add_argument("file", metavar="FILE", type=Path, help="written by selftest --trace")

    sim = add_command(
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
    simulation_options(sim, switch=False)

    campaign = add_command(
        commands,
        "campaign",
        "simulate:campaign",
        "inject many faults, and compare stated with observed confidence",
        rack=True,
    )
    cycle_options(campaign)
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


def _period(text: str) -> float | str:
    return text if text in ("best", "never") else number("s", 0, 1e9)(text)


def _floor_commands(commands: argparse._SubParsersAction[Parser]) -> None:
    history = add_command(
        commands, "history", "history:run", "list, show or export the rack's record", rack=True
    )
    history.add_argument(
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
    history.add_argument(
        "--cycle", metavar="N", type=count(1, 10**15), help="one cycle, step by step"
    )
    history.add_argument("--unit", metavar="SERIAL", help="one unit, with each run and check")
    history.add_argument(
        "--limit", metavar="N", type=count(1, 10**15), help="only the newest N (20 on screen)"
    )
    history.add_argument("--csv", action="store_true", help="print the list as CSV")
    output_option(history, "export as CSV, or as JSON if FILE ends in .json")
    simulated_history(history)

    recall = add_command(
        commands, "recall", "history:recall", "list the recalls, or close them", rack=True
    )
    recall.add_argument(
        "--close",
        metavar="N",
        type=lambda text: text if text == "all" else count(1, 10**15)(text),
        help="the recall whose parts have been dealt with, or all",
    )
    simulated_history(recall)

    repair = add_command(
        commands, "repair", "selftest:repair", "record a repair, and verify it", rack=True
    )
    repair.add_argument("element", metavar="ELEMENT", help="an element, or a whole matrix")
    for parser in (recall, repair):
        parser.add_argument("--note", metavar="TEXT", default="")
        parser.add_argument("--operator", metavar="NAME", default="")
    terminals_open(repair)
    simulation_options(repair)

    serve = add_command(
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
    plan_options(serve)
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
    simulation_options(serve)


def _analysis_commands(commands: argparse._SubParsersAction[Parser]) -> None:
    group, parsers = add_group(commands, "analyze", "judge a self-test, a check or a checker"), {}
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
        parsers[name] = add_command(group, name, f"analyze:{name}", summary)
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
    report = add_command(
        commands, "report", "analyze:report", "write one HTML page with every analysis", rack=True
    )
    output_option(report, "the page to write", required=True)
    for parser in (parsers["availability"], parsers["score"], report):
        simulated_history(parser)


def build_parser() -> Parser:
    parser = Parser(
        prog="station", description="Self-test a rack, and screen parts on it.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"ask-station {station.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    _rack_commands(commands)
    part_commands(commands)
    _floor_commands(commands)
    _analysis_commands(commands)
    return parser
