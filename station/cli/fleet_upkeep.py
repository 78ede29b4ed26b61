"""`station fleet`: the commands that fill the database, serve it and look after it."""

from __future__ import annotations

import argparse
import os
import time
from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING

from station.cli.options import (
    Parser,
    add_command,
    command,
    count,
    database_option,
    database_url,
    disposition_option,
    fleet_name_option,
    listen_options,
    number,
    signature_options,
    simulated_history,
)
from station.cli.output import print_json, printable
from station.errors import InputError, StationError
from station.words import counted, listed

if TYPE_CHECKING:
    from station.fleet.server import Address

_TITLES = {
    "unit_runs": "run",
    "unit_tests": "unit test",
    "cycles": "cycle",
    "parts": "part",
    "repairs": "repair",
}


def _address(options: Namespace) -> Address:
    from station.fleet.server import Address

    if not (url := database_url(options)):
        raise InputError("Name the database with --database URL, or in STATION_DATABASE.")
    return Address(url)


def push_options(parser: Parser) -> None:
    command(parser, push, rack=True, waits=True)
    database_option(parser, "the database")
    fleet_name_option(parser)
    parser.add_argument(
        "--silent-after",
        metavar="TIME",
        type=number("s", 0, 1e9),
        default=900.0,
        help="the rack counts as silent if no push follows within this time (15 min)",
    )
    simulated_history(parser)


def push(options: Namespace) -> int:
    from tqdm import tqdm

    from station.fleet import push as pushing
    from station.history import facts
    from station.history.database import history_path
    from station.history.logbook import reading
    from station.rackfile.load import load_rack

    address, rack = _address(options), load_rack(options.rack)
    name = pushing.checked_name(options.fleet_name or rack.name)
    if not os.path.exists(path := history_path(rack.name, options.sim)):
        hint = (
            " Its simulated twin has one: add --sim."
            if os.path.exists(history_path(rack.name, True))
            else ""
        )
        raise StationError(f"There is nothing to push: {rack.name} has no history at {path}.{hint}")
    with (
        reading(rack, options.sim) as logbook,
        tqdm(unit=" rows", leave=False, delay=2, disable=None) as bar,
    ):

        def told(sent: int, left: int) -> None:
            bar.total = bar.n + sent + left
            bar.update(sent)

        known = facts.Facts.of(rack, facts.stored(logbook.db).identities)
        sent = pushing.push(
            address,
            pushing.Source(logbook.db, known, options.sim, name, options.silent_after),
            told,
        )
    if options.json:
        print_json(
            {
                "format": 1,
                "rack": name,
                "simulated": options.sim,
                "rows": sent.total(),
                "sent": sent,
            }
        )
    else:
        kinds = listed([counted(sent[key], _TITLES[key]) for key in sent if key in _TITLES])
        print(
            f"{address} has all of {name}. Sent {counted(sent.total(), 'row')}{f', with {kinds}' if kinds else ''}."
        )
    return 0


def add_commands(commands: argparse._SubParsersAction[Parser]) -> None:
    def add(run: Callable[[Namespace], int], summary: str, of_a_rack: bool = False) -> Parser:
        parser = command(add_command(commands, run.__name__, summary), run, json=False)
        database_option(parser, "the database")
        if of_a_rack:
            parser.add_argument("name", metavar="NAME", help="the rack's name in the fleet")
        return parser

    listen_options(add(serve, "show the floor on one page, with metrics"), 8751)
    add(init, "create the tables and the views, or bring them up to date")
    parser = add(grant, "let a role push its own racks, or read the whole floor")
    parser.add_argument("role", metavar="ROLE", help="a role that the server has")
    right = parser.add_mutually_exclusive_group(required=True)
    right.add_argument(
        "--rack", metavar="NAME", action="append", help="a rack that it may push; repeatable"
    )
    right.add_argument("--read", action="store_true", help="it may read every view")
    parser = add(settle, "say which of two histories has a rack's name", of_a_rack=True)
    parser.add_argument(
        "--keep",
        choices=("old", "new"),
        required=True,
        help="the one in the database, or the one that was refused",
    )
    simulated_history(parser)
    simulated_history(add(retire, "take a rack off the floor, and keep its rows", of_a_rack=True))
    parser = add(rename, "give a rack another name in the fleet", of_a_rack=True)
    parser.add_argument("new", metavar="NEW", help="from then on, push it with --as NEW")
    simulated_history(parser)
    parser = add(close, "close a recall of a rack that is retired or replaced", of_a_rack=True)
    parser.add_argument("recall", metavar="N", type=count(1, 10**15), help="its number")
    disposition_option(parser, required=True)
    signature_options(parser)


def serve(options: Namespace) -> int:
    from station.service.floor_api import build_floor_app
    from station.service.listener import Listener

    if url := database_url(options):
        _address(options)
    listener = Listener(options.host, options.port)
    address = listener.listen()
    listener.serve(build_floor_app(url, listener.token, listener.is_local))
    print(
        f"Serving the floor at {address} from {'the database' if url else 'the histories on this computer'}."
    )
    while True:
        time.sleep(3600)


def init(options: Namespace) -> int:
    with (address := _address(options)).connected(migrating=True) as server:
        print(f"{address} is ready, with a schema of version {address.version(server)}.")
    return 0


def grant(options: Namespace) -> int:
    from station.fleet import owner
    from station.fleet.push import checked_name

    racks = list(map(checked_name, options.rack or ()))
    with _address(options).connected(migrating=True) as server:
        owner.grant(server, options.role, racks)
    print(
        f"{printable(options.role)} may {f'push {listed(racks)}' if racks else 'read the floor'}."
    )
    return 0


def settle(options: Namespace) -> int:
    from station.fleet import owner

    with _address(options).connected() as server:
        host = owner.settle(server, options.name, options.sim, options.keep == "new")
    rest = {
        "new": "Run a self-test on it, since it may have forgotten a fault, and push it again. The other's rows are kept, and can still be traced.",
        "old": "Push the other with --as and a name of its own.",
    }
    print(
        printable(f"{options.name} is the {options.keep} history, on {host}. {rest[options.keep]}")
    )
    return 0


def retire(options: Namespace) -> int:
    from station.fleet import owner

    with _address(options).connected() as server:
        owner.retire(server, options.name, options.sim)
    print(
        f"{printable(options.name)} is retired until it pushes again. Its rows and its recalls stay."
    )
    return 0


def rename(options: Namespace) -> int:
    from station.fleet import owner
    from station.fleet.push import checked_name

    with _address(options).connected() as server:
        owner.rename(server, options.name, options.sim, name := checked_name(options.new))
    print(f"{printable(options.name)} is now {name}. Push it with --as and that name.")
    return 0


def close(options: Namespace) -> int:
    from station.fleet import owner
    from station.history.texts import signature

    signed = (*signature(options.operator, options.note), options.disposition)
    with _address(options).connected() as server:
        owner.close_recall(server, options.name, options.recall, signed)
    print(f"Recall {options.recall} of {printable(options.name)} is closed.")
    return 0
