"""`station rule train` and `station rule show`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from station.cli.options import (
    FILE_KEYS,
    PARTS_FORMATS,
    Parser,
    add_command,
    command,
    count,
    file_options,
    names_option,
    number,
    output_option,
    subcommands,
)
from station.cli.output import print_json, table, warn
from station.files.text import replacing

if TYPE_CHECKING:
    from station.screening.rule import Rule


def describe(rule: Rule) -> str:
    from station.screening.wording import error_rows, signal_rows

    text = f"{table([('', 'signal is 1 when', 'weight'), *signal_rows(rule)], '  ')}\nA part is accepted (K1) when its weights add up to {rule.accept_at} or more."
    if rule.errors:
        text += f"\n\nTo expect on new parts, with 95% intervals:\n{table(error_rows(rule), '  ')}"
    return text


def rule_options(parser: Parser) -> None:
    commands = subcommands(parser)
    _train_options(add_command(commands, "train", "learn a rule from parts whose fate is known"))
    _show_options(add_command(commands, "show", "print a rule"))


def _train_options(parser: Parser) -> None:
    command(parser, train)
    parser.add_argument("sample", metavar="SAMPLE", type=Path, help=f"a {PARTS_FORMATS} file")
    for flag, value, summary in (
        ("--label", "COLUMN", "the column with each part's outcome"),
        ("--good", "VALUE", 'the outcome of a good part, or a bound such as "<10"'),
        ("--life", "COLUMN", "the column with each part's time to its failure or withdrawal"),
        ("--at", "TIME", 'a good part still works then, as in "5000 h"'),
        ("--early", "TIME", "of repeated readings, use those up to then (a quarter of --at)"),
        ("--group", "COLUMN", "find the error rates on lots that are held out whole"),
        ("--title", "TEXT", "for the rule's page"),
    ):
        parser.add_argument(flag, metavar=value, help=summary)
    output_option(parser, "the rule file to write", required=True)
    names_option(parser, "--features", "use only these columns")
    names_option(parser, "--ignore", "leave these columns out")
    file_options(parser)
    parser.add_argument(
        "--signals", metavar="N", type=count(1, 12), default=6, help="the most signals (6)"
    )
    parser.add_argument(
        "--thresholds",
        choices=("joint", "risk", "likelihood", "information"),
        help="how to choose them (joint; information with --logic)",
    )
    parser.add_argument(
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
        parser.add_argument(
            flag, metavar="P" if high == 1 else "COST", type=number("", 0, high), help=summary
        )


def train(options: Namespace) -> int:
    from station.plain import plain
    from station.screening.saving import save_rule
    from station.screening.training import train_rule
    from station.screening.wording import title

    keys = (
        "label",
        "good",
        "life",
        "at",
        "early",
        "group",
        "title",
        "features",
        "ignore",
        "signals",
        "logic",
        "thresholds",
        "c12",
        "c21",
        "prior_good",
        "max_escape",
        *FILE_KEYS,
    )
    rule = train_rule(options.sample, **{key: getattr(options, key) for key in keys})
    save_rule(plain(rule), rule.table, options.output, options.sample)
    if options.json:
        print_json(rule.to_json())
    else:
        print(f"{title(rule)}\n{describe(rule)}\n\nWrote {options.output}.")
    warn(*rule.warnings)
    return 0


def _show_options(parser: Parser) -> None:
    command(parser, show)
    parser.add_argument("rule", metavar="RULE", type=Path)
    parser.add_argument(
        "--html",
        metavar="FILE",
        type=Path,
        nargs="?",
        const=Path("-"),
        help="write a page to print for the bench",
    )
    output_option(parser, "another way to name the page's file")


def show(options: Namespace) -> int:
    from station.screening.rulefile import load_rule
    from station.screening.wording import signal_rows, title

    rule = load_rule(options.rule)
    if path := options.output or options.html:
        from station.pages.rule import rule_page

        page = rule_page(rule)
        if path == Path("-"):
            print(page)
            return 0
        with replacing(path, options.rule) as file:
            file.write(page)
    if options.json:
        print_json(rule.to_json())
    elif path:
        print(f"Wrote {path}.")
    else:
        rows = [
            (*signals, class_, "accept" if class_ == "K1" else "reject")
            for signals, class_ in rule._possible.items()
        ]
        print(
            f"{title(rule)}\n{describe(rule)}\n\n{table([(*(row[0] for row in signal_rows(rule)), 'class', ''), *rows], '  ')}"
        )
        warn(*rule.warnings)
    return 0
