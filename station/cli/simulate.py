"""`station sim` and `station campaign`."""

from __future__ import annotations

import contextlib
import secrets
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from station.cli.options import (
    Parser,
    command,
    count,
    cycle_options,
    number,
    simulation_options,
)
from station.cli.output import note, print_json, table
from station.units import show_chance

if TYPE_CHECKING:
    from station.campaign import summary as campaigns


def sim_options(parser: Parser) -> None:
    command(parser, serve, rack=True, json=False, waits=True)
    parser.add_argument(
        "--write",
        metavar="FILE",
        type=Path,
        required=True,
        help="where to write the rack file that reaches it",
    )
    parser.add_argument(
        "--real-time", action="store_true", help="take as long as real instruments would"
    )
    simulation_options(parser, switch=False)


def serve(options: Namespace) -> int:
    from sim.server import Server
    from station.rackfile.load import load_rack
    from station.simulation.rack import Simulation
    from station.simulation.serving import attach, write_twin

    rack = load_rack(options.rack)
    simulation = Simulation(rack, options.fault, options.seed)
    violations = simulation.watch.violations
    with contextlib.closing(Server(simulation.clock, options.real_time)) as server:
        addresses = attach(simulation, server)
        write_twin(rack, addresses, options.write)
        print(table(addresses.items(), "  "))
        print(f"Serving until Ctrl-C. In another terminal: station selftest {options.write}")
        try:
            while True:
                seen = len(violations)
                server.poll()
                note(*(f"Breach of {violation}." for violation in violations[seen:]))
        finally:
            unsafe = [f"{name} {state}" for name, state in simulation.watch.unsafe().items()]
            note(
                f"The rack is not in its safe state: {', '.join(unsafe)}."
                if unsafe
                else "The rack is in its safe state."
            )


def _calibration_row(name: str, found: campaigns.Calibration, target: float) -> tuple[object, ...]:
    if found.observed is None:
        return name, 0, "-", "-"
    return (
        name,
        found.verdicts,
        show_chance(found.stated or 0.0, target),
        "{} ({} to {})".format(
            *(show_chance(p, target) for p in (found.observed.value, *found.observed.interval))
        ),
    )


def campaign_options(parser: Parser) -> None:
    command(parser, campaign, rack=True, waits=True)
    cycle_options(parser)
    parser.add_argument(
        "--runs",
        metavar="N",
        type=count(1, 1_000_000),
        default=500,
        help="faulty racks, and as many good ones (500)",
    )
    parser.add_argument("--seed", metavar="N", type=int, help="make the campaign repeatable")
    parser.add_argument("--jobs", metavar="N", type=count(1, 1024), help="processes (one a core)")
    parser.add_argument(
        "--noise",
        metavar="X",
        type=number("", 0, 1000),
        default=1.0,
        help="noise, as a multiple of the declared (1)",
    )
    parser.add_argument(
        "--heavy-tails", action="store_true", help="draw the noise from Student's t"
    )


def campaign(options: Namespace) -> int:
    from tqdm import tqdm

    from contours.goal import Goal
    from sim.faults import Realism
    from station.campaign import summary as campaigns
    from station.campaign.trials import Trials
    from station.rackfile.load import load_rack
    from station.runtime.cycles.judging import with_plug

    rack = load_rack(options.rack)
    goal = Goal(
        options.confidence or rack.confidence,
        options.all,
        options.terminals_open,
        options.full,
        exercise=options.exercise,
    )
    goal = with_plug(goal, options.plug, rack)
    trials = Trials(rack, goal, Realism(noise=options.noise, heavy_tails=options.heavy_tails))
    seed = secrets.randbelow(10**6) if options.seed is None else options.seed
    jobs = campaigns.plan(trials, options.runs, seed)
    done = list(
        tqdm(
            campaigns.run_all(trials, jobs, options.jobs),
            total=len(jobs),
            unit=" cycles",
            leave=False,
            mininterval=0.5,
        )
    )
    found = campaigns.summarise(trials, done, seed)
    if options.json:
        print_json(found)
        return 0
    groups = (found.faulty, found.sound)
    rows: list[tuple[str, ...]] = [
        ("", f"{options.runs} faulty racks", f"{options.runs} good racks")
    ]
    rows += [
        (outcome, str(getattr(found.faulty, outcome)), str(getattr(found.sound, outcome)))
        for outcome in campaigns.OUTCOMES
    ]
    rows += [
        ("contours", *(f"{g.mean_contours:.1f}" for g in groups)),
        ("rack time", *(f"{g.mean_rack_seconds:.1f} s" for g in groups)),
    ]
    print(
        f"{rack.name} at target {found.target:g}, seed {seed}. Intervals are 95%.\n\n{table(rows)}\n"
    )
    print(
        table(
            [
                ("verdict", "given", "stated", "observed, weighted by the prior"),
                _calibration_row("fault", found.named, found.target),
                _calibration_row("healthy", found.healthy, found.target),
            ]
        )
    )
    if found.hardest:
        print(
            "\nLeast often named: "
            + ", ".join(f"{name} {named.value:.0%}" for name, named in found.hardest.items())
            + "."
        )
    print(f"Runs that broke a safety rule or ended unsafe: {found.unsafe_runs}.")
    return 0
