"""`station serve`."""

from __future__ import annotations

import math
import threading
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from station.cli.options import (
    PLAN_KEYS,
    Parser,
    command,
    database_option,
    database_url,
    fleet_name_option,
    listen_options,
    number,
    plan_options,
    simulation_options,
)
from station.cli.output import note, printable
from station.errors import InputError
from station.units import show_seconds

if TYPE_CHECKING:
    from station.fleet.pusher import Pusher
    from station.runtime.session import Session
    from station.service.keeper import Keeper


def _period(every: float | str | None, session: Session) -> float:
    if every == "best":
        from station.analysis.upkeep import rack_availability

        # Any longer, and the interlock would lock screening out between cycles.
        return min(
            rack_availability(session.rack, not session.is_real).best_period,
            0.9 * session.rack.valid_for,
        )
    return math.inf if every == "never" else float(every or session.rack.valid_for / 2)


def _every(text: str) -> float | str:
    return text if text in ("best", "never") else number("s", 0, 1e9)(text)


def serve_options(parser: Parser) -> None:
    command(parser, run, rack=True, json=False, waits=True)
    listen_options(parser, 8750)
    parser.add_argument(
        "--every",
        metavar="TIME",
        type=_every,
        help="the self-test period, such as 2h, best or never (half of valid_for)",
    )
    parser.add_argument("--rule", metavar="RULE", type=Path, help="the rule to screen parts with")
    database_option(parser, "keep pushing the history to this database")
    fleet_name_option(parser)
    plan_options(parser)
    parser.add_argument(
        "--all",
        action="store_true",
        help="go on after a fault, so that parts can be routed around it",
    )
    parser.add_argument(
        "--real-time",
        action="store_true",
        help="with --sim, take as long as real instruments would",
    )
    simulation_options(parser)


def _log(text: str) -> None:
    note(printable(text.replace(".\n", ". ")))


def _pusher(keeper: Keeper, url: str, name: str | None) -> Pusher:
    from station.fleet.push import checked_name
    from station.fleet.server import Address
    from station.service.pushing import pusher_of

    return pusher_of(keeper, Address(url), checked_name(name or keeper.session.rack.name), _log)


def run(options: Namespace) -> int:
    from station.inspection.sampling import Sampling
    from station.runtime.measurements.criteria import measurements_for
    from station.runtime.rack import prepare
    from station.screening.rulefile import load_rule
    from station.service.api import build_app
    from station.service.keeper import Keeper, Settings
    from station.service.listener import Listener

    listener, url = Listener(options.host, options.port), database_url(options)
    if options.fleet_name and not url:
        raise InputError("--as names the rack in a database. Give that with --database.")
    session = prepare(options.rack, options.sim, options.fault, options.seed)
    rule = load_rule(options.rule) if options.rule else None
    sampling = Sampling.stated(**{key: getattr(options, key) for key in PLAN_KEYS})
    if rule or sampling:
        measurements_for(session.rack, rule)
    if sampling:
        sampling.check()
    keeper = Keeper(
        session,
        Settings(
            _period(options.every, session),
            rule,
            options.all,
            options.real_time,
            options.rule,
            sampling,
        ),
        _log,
    )
    pusher = _pusher(keeper, url, options.fleet_name) if url else None
    keeper.hold()
    keeper.listening(listener.listen())
    listener.serve(build_app(keeper, listener.token, listener.is_local, pusher))
    if pusher:
        threading.Thread(target=pusher.run, daemon=True).start()
    every = keeper.settings.every
    print(
        f"Serving {session.rack.name} at {keeper.address} with self-tests {f'every {show_seconds(every)}' if math.isfinite(every) else 'on demand'}."
    )
    keeper.run()
    return 0
