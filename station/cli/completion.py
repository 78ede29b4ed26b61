"""`station completion`. The script holds every command and option, so a Tab starts no Python."""

from __future__ import annotations

import argparse
from pathlib import Path

from station.cli.options import Parser, command
from station.cli.parser import build_parser


def completion_options(parser: Parser) -> None:
    command(parser, run, json=False)
    parser.add_argument("shell", choices=("bash", "zsh", "fish", "tcsh"))


def run(options: argparse.Namespace) -> int:
    import shtab

    parsers = [build_parser()]
    for parser in parsers:
        for action in parser._actions:
            if isinstance(action, argparse._SubParsersAction):
                parsers += action.choices.values()
            elif action.type is Path:
                vars(action)["complete"] = shtab.FILE
    print(shtab.complete(parsers[0], options.shell))
    return 0
