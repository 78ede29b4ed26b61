"""`station demo`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from station.cli.options import (
    Parser,
    command,
)
from station.cli.output import note, print_json, table

DEMO_RACK = Path(__file__).parent.parent / "data" / "demo.yaml"
_SCENES = {
    "A good rack": [],
    "The same rack, with one of its relays stuck open": ["mx.r2c3=stuck-open"],
    "The same rack, with a source that has drifted by 0.5%": ["dac=gain:+0.5%"],
    "The same rack, with a contact that has worn to 500 kΩ": ["mx.r3c6=resistance:500kohm"],
}


def demo_options(parser: Parser) -> None:
    command(parser, run)


def run(options: Namespace) -> int:
    from contours.catalog import Catalogs
    from station.cli.rule import describe as describe_rule
    from station.cli.selftest import describe, step_printer
    from station.rackfile.load import load_rack
    from station.runtime.rack import open_session
    from station.runtime.session import Session
    from station.screening.generated import generated_sample
    from station.screening.training import train_rule
    from station.simulation.rack import Simulation

    say = note if options.json else print
    file = load_rack(DEMO_RACK)
    catalogs, results = Catalogs(file.wiring), []
    say("A simulated rack: three sources, an amplifier and two meters around a 4x8 relay matrix.")
    say("Each line is one contour: its result, then D of the most suspect element.")
    for title, faults in _SCENES.items():
        say(f"\n{title}:")
        session = Session(file, Simulation(file, faults, seed=1), catalogs=catalogs)
        with open_session(session, recorded=False) as rack:
            results.append(rack.selftest(on_step=step_printer(say, file.confidence)))
        say(describe(results[-1], estimates=False))
    rule = train_rule(generated_sample(600, seed=1), label="outcome", good="ok", signals=4)
    say(
        f"\nA screening rule, learned from a generated life test of 600 diodes:\n{describe_rule(rule)}"
    )
    lot = generated_sample(5, seed=3)
    parts = [{name: column[i] for name, column in lot.items()} for i in range(5)]
    decisions = [rule.screen(part) for part in parts]
    say("\nFive new generated parts, by table look-up:")
    say(
        table(
            [
                (p["serial"], d.signals, d.class_, "accept" if d.class_ == "K1" else "reject")
                for p, d in zip(parts, decisions, strict=True)
            ],
            "  ",
        )
    )
    say("\nNext: `station init` writes a rack file to describe your own rack.")
    if options.json:
        print_json(
            {
                "format": 1,
                "selftests": results,
                "screening": {"generated": True, "rule": rule.to_json(), "parts": decisions},
            }
        )
    return 0
