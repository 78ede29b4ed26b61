"""The options of the commands that judge parts."""

from __future__ import annotations

import argparse
from pathlib import Path

from station.cli.options import (
    Parser,
    add_command,
    add_group,
    count,
    file_options,
    names_option,
    number,
    output_option,
    plan_options,
    simulation_options,
)

_FORMATS = "CSV, TSV, xlsx, STDF or ATDF"


def _rule_commands(commands: argparse._SubParsersAction[Parser]) -> None:
    rules = add_group(commands, "rule", "learn a screening rule, or print one")
    train = add_command(rules, "train", "rule:train", "learn a rule from parts whose fate is known")
    train.add_argument("sample", metavar="SAMPLE", type=Path, help=f"a {_FORMATS} file")
    for flag, value, summary in (
        ("--label", "COLUMN", "the column with each part's outcome"),
        ("--good", "VALUE", 'the outcome of a good part, or a bound such as "<10"'),
        ("--life", "COLUMN", "the column with each part's time to its failure or withdrawal"),
        ("--at", "TIME", 'a good part still works then, as in "5000 h"'),
        ("--early", "TIME", "of repeated readings, use those up to then (a quarter of --at)"),
        ("--group", "COLUMN", "find the error rates on lots that are held out whole"),
        ("--title", "TEXT", "for the rule's page"),
    ):
        train.add_argument(flag, metavar=value, help=summary)
    output_option(train, "the rule file to write", required=True)
    names_option(train, "--features", "use only these columns")
    names_option(train, "--ignore", "leave these columns out")
    file_options(train)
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

    show = add_command(rules, "show", "rule:show", "print a rule")
    show.add_argument("rule", metavar="RULE", type=Path)
    show.add_argument(
        "--html",
        metavar="FILE",
        type=Path,
        nargs="?",
        const=Path("-"),
        help="write a page to print for the bench",
    )
    output_option(show, "another way to name the page's file")


def _screen_command(commands: argparse._SubParsersAction[Parser]) -> None:
    screen = add_command(
        commands, "screen", "screen:run", "accept or reject parts, from a file or live on the rack"
    )
    screen.add_argument(
        "rule",
        metavar="RULE",
        type=Path,
        nargs="?",
        help="with --rack, the rack file's limits may do without",
    )
    screen.add_argument(
        "parts",
        metavar="PARTS",
        type=Path,
        nargs="?",
        help=f"a {_FORMATS} file; - for standard input",
    )
    screen.add_argument(
        "--rack", metavar="RACK", type=Path, help="measure each part whose id is typed or scanned"
    )
    file_options(screen)
    screen.add_argument("--lot", metavar="NAME", default="")
    screen.add_argument("--operator", metavar="NAME", default="")
    output_option(screen, "write each part's signals and class as CSV")
    simulation_options(screen)
    plan_options(screen)


def _inspect_command(commands: argparse._SubParsersAction[Parser]) -> None:
    inspect = add_command(
        commands, "inspect", "inspect:run", "judge a lot by limits, outliers and a sampling plan"
    )
    inspect.add_argument(
        "parts",
        metavar="PARTS",
        type=Path,
        nargs="*",
        help=f"{_FORMATS} files; with none, only the plan is given",
    )
    inspect.add_argument(
        "--limits",
        metavar="FILE",
        type=Path,
        help="a table of test, low, high and unit, in place of the file's own",
    )
    inspect.add_argument(
        "--pat",
        nargs="?",
        const="dynamic",
        choices=("dynamic", "static"),
        help="reject outliers, by this lot (the default) or by --earlier ones",
    )
    inspect.add_argument(
        "--pat-sigmas", metavar="K", type=number("", 0, 1000), help="how far out an outlier is (6)"
    )
    names_option(inspect, "--pat-tests", "look for outliers only in these tests")
    inspect.add_argument("--rule", metavar="RULE", type=Path, help="then apply this learned rule")
    inspect.add_argument(
        "--earlier",
        metavar="FILE",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        help="earlier lots, to compare with",
    )
    names_option(inspect, "--good-bins", "the bins that pass, or all (1)")
    names_option(inspect, "--ignore", "leave these tests out")
    inspect.add_argument("--lot", metavar="NAME", default="", help="in place of the file's")
    inspect.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        type=Path,
        action="append",
        default=[],
        help="the report (.html), or the results (.csv, .xlsx); repeatable",
    )
    file_options(inspect)
    plan_options(inspect)


def part_commands(commands: argparse._SubParsersAction[Parser]) -> None:
    _inspect_command(commands)
    _rule_commands(commands)
    _screen_command(commands)
