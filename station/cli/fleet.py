"""`station fleet`: the list of its commands, and those that ask the floor a question."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from station.cli import fleet_upkeep
from station.cli.entries import print_entries
from station.cli.options import (
    Parser,
    add_command,
    command,
    count,
    database_option,
    database_url,
    number,
    output_option,
    subcommands,
)
from station.cli.output import print_json, printable, warn
from station.files.entries import write_csv
from station.files.text import replacing
from station.words import counted

if TYPE_CHECKING:
    from station.fleet.floor import Floor

Entry = dict[str, Any]
_MOST_LISTED = 50


def _question(parser: Parser, run: Callable[[Namespace], int]) -> Parser:
    command(parser, run)
    database_option(parser, "ask this database, and not this computer's histories")
    parser.add_argument("--csv", action="store_true", help="print the list as CSV")
    output_option(parser, "export as CSV, or as JSON if FILE ends in .json")
    return parser


def _days(parser: Parser, summary: str) -> None:
    parser.add_argument(
        "--days", metavar="N", type=number("", 0, 36_500), default=30.0, help=f"{summary} (30)"
    )


def _limit(parser: Parser, default: int, what: str) -> None:
    parser.add_argument(
        "--limit", metavar="N", type=count(1, 10**9), default=default, help=f"{what} ({default})"
    )


def fleet_options(parser: Parser) -> None:
    commands = subcommands(parser)
    fleet_upkeep.push_options(
        add_command(commands, "push", "send the database what it lacks of a rack's history")
    )
    own = _question(
        add_command(commands, "status", "list the racks, the most pressing first"), status
    )
    own.add_argument("--all", action="store_true", help="the retired ones too")
    own = _question(
        add_command(commands, "trace", "list where a part or a unit was measured"), trace
    )
    own.add_argument("part", metavar="PART", help="its id or its serial number")
    own = _question(
        add_command(commands, "recall", "list the open recalls, and all that is in them"), recall
    )
    own.add_argument("--all", action="store_true", help="list the closed recalls too")
    own = _question(
        add_command(commands, "lots", "give the first-pass yield by rack and lot"), lots
    )
    own.add_argument("--lot", metavar="NAME", help="only this lot, however old")
    _limit(own, 10, "the newest of each rack")
    own = _question(
        add_command(commands, "relays", "fit each card's life, and list the relays to change next"),
        relays,
    )
    _days(own, "how far to look ahead")
    _limit(own, 20, "the relays to list")
    own = _question(
        add_command(commands, "drift", "flag a rack that measures differently from its peers"),
        drift,
    )
    _days(own, "how far to look back")
    fleet_upkeep.add_commands(commands)


def _ask(
    options: Namespace,
    question: Callable[[Floor], Entry],
    rows: Callable[[Entry], Iterable[Entry]],
    heading: str,
    describe: Callable[[Entry], object],
) -> int:
    """`rows` and their `heading` are for CSV, and `describe` prints for the terminal."""
    import json

    from station.fleet.floor import opened

    with opened(database_url(options)) as floor:
        found = question(floor)
    if options.output:
        with replacing(options.output) as file:
            if options.json or options.output.suffix.lower() == ".json":
                json.dump(found, file, indent=1)
            else:
                write_csv(file, rows(found), heading.split())
    elif options.json:
        print_json(found)
    elif options.csv:
        write_csv(sys.stdout, rows(found), heading.split())
    else:
        describe(found)
    warn(*found["warnings"])
    return 0


def _print(rows: Sequence[Entry], keys: str, otherwise: str = "") -> None:
    from station.fleet.answers import label

    listed = (
        {key: label(row) if key == "rack" else row[key] for key in keys.split()} for row in rows
    )
    if not print_entries(listed) and otherwise:
        print(otherwise)


def status(options: Namespace) -> int:
    from station.fleet import answers

    def describe(found: Entry) -> None:
        rows = [
            row | {"rack": row["name"], "recalls": row["open_recalls"]} for row in found["racks"]
        ]
        heard = "heard" if any(row["heard"] for row in rows) else ""
        _print(rows, f"rack state verdict tested {heard} cycles parts recalls reason")
        if rows:
            print(
                "\n"
                + ", ".join(f"{n:,} {state}" for state, n in found["states"].items() if n)
                + "."
            )

    heading = "name simulated state verdict faults tested valid_until heard cycles parts unit_runs open_recalls behind host address reason"
    return _ask(
        options,
        lambda floor: answers.status(floor, options.all),
        lambda found: found["racks"],
        heading,
        describe,
    )


def trace(options: Namespace) -> int:
    from station.fleet import answers

    part = answers.checked_id(options.part)

    def describe(found: Entry) -> None:
        rows = [
            row
            | {
                "recall": " ".join(
                    map(str, filter(None, [row["recall"], *row["recalls"], row["disposition"]]))
                )
            }
            | {
                "readings": ", ".join(
                    f"{name} {'-' if v is None else f'{v:.7g}'}"
                    for name, v in [*row["readings"].items()][:4]
                )
            }
            for row in found["measurements"]
        ]
        _print(
            rows,
            "time rack kind id lot result recall operator readings",
            f'No rack has measured "{printable(part)}".',
        )

    heading = "rack simulated time kind id lot result recall recalls disposition class operator rule reason readings elements unverified"
    return _ask(
        options,
        lambda floor: answers.trace(floor, part),
        lambda found: found["measurements"],
        heading,
        describe,
    )


def recall(options: Namespace) -> int:
    from station.fleet import answers

    def describe(found: Entry) -> None:
        closed = "open closed disposition operator note" if options.all else ""
        if any(one["set_aside"] for one in found["recalls"]):
            closed += " set_aside"
        _print(found["recalls"], f"rack id time faults parts units {closed}", "No recall is open.")
        if parts := found["parts"]:
            print(f"\nTo be held: {counted(len(parts), 'measurement')}.")
            _print(parts[:_MOST_LISTED], "rack time kind id lot result recalls")
            if len(parts) > _MOST_LISTED:
                print(f"The first {_MOST_LISTED} are listed, and --csv gives them all.")

    return _ask(
        options,
        lambda floor: answers.recall(floor, options.all),
        lambda found: found["parts"],
        answers.RECALLED,
        describe,
    )


def lots(options: Namespace) -> int:
    from station.fleet import answers

    name = options.lot and answers.checked_id(options.lot, "lot")

    def describe(found: Entry) -> None:
        rows = [
            row | {"yield": "-" if row["yield"] is None else f"{row['yield']:.1%}"}
            for row in found["lots"]
        ]
        _print(
            rows,
            "rack kind lot parts accepted yield tests unscreened last",
            "No rack has measured any.",
        )

    heading = "rack simulated kind lot parts accepted yield tests unscreened first last"
    return _ask(
        options,
        lambda floor: answers.lots(floor, options.limit, name),
        lambda found: found["lots"],
        heading,
        describe,
    )


def relays(options: Namespace) -> int:
    from station.fleet import relays as lives

    def describe(found: Entry) -> None:
        print(
            "\n".join(printable(card["message"]) for card in found["cards"])
            or "No relay has been operated."
        )
        rows = [
            row
            | {
                "chance": "-" if row["chance"] is None else f"{row['chance']:.1%}",
                "per_day": f"{row['per_day']:,.0f}",
            }
            for row in found["relays"]
        ]
        if rows:
            print(f"\nBy the chance of having failed within {options.days:g} days:")
            _print(rows, "rack element card operations per_day chance why")

    heading = "rack simulated element card operations advised chance why per_day"
    return _ask(
        options,
        lambda floor: lives.relays(floor, options.days, options.limit),
        lambda found: found["relays"],
        heading,
        describe,
    )


def drift(options: Namespace) -> int:
    from station.fleet import drift as drifts

    def rows(found: Entry) -> list[Entry]:
        return [
            {"rack": rack["rack"], "simulated": rack["simulated"]} | row
            for rack in found["racks"]
            for row in rack["measurements"]
        ]

    heading = "rack simulated measurement conditions verdict basis difference interval unit tolerances readings as_of peers message"
    return _ask(
        options,
        lambda floor: drifts.drift(floor, options.days),
        rows,
        heading,
        lambda found: _print(found["racks"], "rack verdict message"),
    )
