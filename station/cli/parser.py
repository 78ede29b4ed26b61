"""The list of commands. Each has its options beside its code, in a function `NAME_options`.

Only the module of the command that is asked for is loaded. Such a module imports what is heavy
inside its functions, so that `--help` is instant.
"""

from __future__ import annotations

import importlib
from collections.abc import Collection

import station
from station.cli.options import Parser, add_command, subcommands

COMMANDS = {
    "demo": ("demo", "show the product on a simulated rack"),
    "init": ("setup", "write a commented rack file to start from"),
    "check": ("setup", "validate a rack file"),
    "commission": ("commission", "with the fixture empty, find the wiring that is there"),
    "schema": ("setup", "print the JSON Schema of the rack file, for editors"),
    "drivers": ("setup", "list the drivers, and how each was verified"),
    "selftest": ("selftest", "test the rack and name the faulty element"),
    "trace": ("trace", "print the exchanges in a trace"),
    "sim": ("simulate", "serve the simulated rack on loopback ports and pseudo-terminals"),
    "campaign": ("simulate", "inject many faults, and compare stated with observed confidence"),
    "inspect": ("inspect", "judge a lot by limits, outliers and a sampling plan"),
    "rule": ("rule", "learn a screening rule, or print one"),
    "screen": ("screen", "accept or reject parts, from a file or live on the rack"),
    "history": ("history", "list, show or export the rack's record"),
    "recall": ("history", "list the recalls, or close them"),
    "repair": ("selftest", "record a repair, and verify it"),
    "serve": ("serve", "run unattended, with an operator page and an HTTP API"),
    "fleet": ("fleet", "push racks to PostgreSQL, and ask about them all"),
    "analyze": ("analyze", "judge a self-test, a check or a checker"),
    "report": ("analyze", "write one HTML page with every analysis"),
    "completion": ("completion", "print a script that completes commands in your shell"),
}
"""Each with its module and its summary."""


def build_parser(wanted: Collection[str] = COMMANDS) -> Parser:
    """With the options of the `wanted` commands."""
    parser = Parser(
        prog="station", description="Self-test a rack, and screen parts on it.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"ask-station {station.__version__}")
    commands = subcommands(parser)
    for name, (module, summary) in COMMANDS.items():
        own = add_command(commands, name, summary)
        if name in wanted:
            getattr(importlib.import_module(f"station.cli.{module}"), f"{name}_options")(own)
    return parser
