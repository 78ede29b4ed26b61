"""`station init`, `check` and `drivers`."""

from __future__ import annotations

import contextlib
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from station.cli.options import (
    Parser,
    command,
    simulation_options,
)
from station.cli.output import note, print_json, table, warn
from station.errors import InputError, StationError
from station.files.text import naming
from station.words import counted, listed

if TYPE_CHECKING:
    from station.rackfile.model import RackFile

STARTERS = {
    "matrix": "two sources and two meters on a matrix (the default)",
    "mainframe": "a mainframe with its own meter and DAC, and a supply",
    "changeover": "one supply, one meter and 8 changeover relays",
    "two-wire": "floating instruments on a two-wire matrix",
    "kelvin": "a source-meter and a meter on four-wire sites",
    "modbus": "Modbus modules that loop back",
    "many-pins": "128 relays, most of them to the unit under test, with a plug",
}


def init_options(parser: Parser) -> None:
    command(parser, init, json=False)
    parser.add_argument(
        "path",
        metavar="FILE",
        nargs="?",
        type=Path,
        default=Path("rack.yaml"),
        help="default: rack.yaml",
    )
    parser.add_argument(
        "--like",
        dest="rack_kind",
        choices=STARTERS,
        default="matrix",
        metavar="KIND",
        help="; ".join(f"{name}: {what}" for name, what in STARTERS.items()),
    )


def init(options: Namespace) -> int:
    from importlib.resources import files

    path = options.path / "rack.yaml" if options.path.is_dir() else options.path
    if path.exists():
        raise InputError(f"{path} exists already, and is left as it is. Give another name.")
    with naming(path), path.open("xb") as file:
        file.write(
            (files("station") / "data" / "starters" / f"{options.rack_kind}.yaml").read_bytes()
        )
    print(
        f"Wrote {path}. Try it with `station selftest {path} --sim`, then edit it to match your rack."
    )
    return 0


def _on_paper(rack: RackFile) -> list[str]:
    """The levels that endanger another terminal, and the measurements that cannot be made. Nothing is commanded."""
    from station.runtime.dry_routing import paper_fixture
    from station.runtime.measurements.measuring import measure
    from station.runtime.terminals.mixing import mixed_voltages

    found = []
    with contextlib.suppress(InputError):
        fixture = paper_fixture(rack)
        found += [f"{rack.path}: terminals: {text}" for text in mixed_voltages(fixture)]
        for name, measurement in rack.measurements.items():
            try:
                measure(fixture.on_paper(), measurement)
            except StationError as error:
                found.append(f"{rack.path}: measurements.{name}: {error}")
    return found


def check_options(parser: Parser) -> None:
    command(parser, check, rack=True)
    parser.add_argument(
        "--connect", action="store_true", help="try every command too, with the outputs off"
    )
    simulation_options(parser)


def check(options: Namespace) -> int:
    from contours.catalog import Catalogs
    from contours.faults.detection import unchecked_functions
    from contours.inference.posterior import Posterior
    from contours.inference.verdict import fully_testable
    from station.history.findings import terminal_relays
    from station.rackfile.load import load_rack
    from station.rackfile.usercode import UserCode
    from station.runtime.connections.instruments import check_single_channel
    from station.runtime.dry_run import blind_spots, rehearse
    from station.runtime.rack import prepare

    rack = load_rack(options.rack)
    if rack.idle_keys:
        raise InputError("\n".join(rack.idle_keys))
    code = UserCode(rack.path)
    references = [
        *(c for c in rack.checks.values() if isinstance(c, str)),
        *(i.driver for i in rack.instruments.values() if i.is_python),
    ]
    missing = sorted(
        {reference.partition(":")[0] for reference in references if not code.exists(reference)}
    )
    warnings = [
        *rack.lint,
        *rack.warnings,
        *(
            f"{rack.path}: a self-test will need {module}.py beside this file."
            for module in missing
        ),
    ]
    for name, instrument in rack.instruments.items():
        try:
            binds = not instrument.is_python or hasattr(code.find(instrument.driver), "bind")
        except InputError:
            continue  # It may be installed only on the rack's own computer.
        if not binds:
            check_single_channel(rack, name)
    posterior = Posterior(Catalogs(rack.wiring).get(frozenset(), False).scope)
    each = zip(posterior.elements, fully_testable(posterior), strict=True)
    untested = [element.name for element, testable in each if not testable]
    untested += unchecked_functions(posterior.faults, posterior.scope.required)
    relays = {relay.name for relay in rack.wiring.relays} - terminal_relays(rack.wiring)
    warnings += [
        f"{rack.path}: elements.{meter.name}: give its input_resistance. It may be so high that the meter follows a live net through an open relay, which can leave relays untested."
        for meter in rack.wiring.meters
        if meter.input_resistance is None and not relays.isdisjoint(untested)
    ]
    warnings += _on_paper(rack) if rack.wiring.terminals else []
    warnings += [
        f"{rack.path}: {spot}" for one in rack.instruments.values() for spot in blind_spots(one)
    ]
    warn(*warnings)
    identities, problems = (
        rehearse(prepare(options.rack, options.sim, options.fault, options.seed, runs_code=False))
        if options.connect
        else ({}, {})
    )
    note(*problems.values())
    if options.json:
        print_json(
            {
                "format": 1,
                "rack": rack.name,
                "elements": len(posterior.elements),
                "untested": untested,
                "warnings": warnings,
                "instruments": identities,
                "problems": problems,
            }
        )
    else:
        print(
            f"{rack.path} is valid: {counted(len(rack.instruments), 'instrument')}, {counted(len(posterior.elements), 'element')}, {counted(len(rack.wiring.declared), 'declared contour')}."
        )
        if untested:
            print(f"No contour can test {listed(untested)}. `station analyze rack` says why.")
        if identities:
            print(table(sorted(identities.items()), "  "))
    return 4 if problems else 0


def schema_options(parser: Parser) -> None:
    command(parser, schema, json=False)


def schema(options: Namespace) -> int:
    from station.rackfile.shape import RACK

    print_json(
        {
            "$schema": "https://json-schema.org/draft/2020-12/schema",
            "title": "ask-station rack file",
            **RACK.schema,
        }
    )
    return 0


def drivers_options(parser: Parser) -> None:
    command(parser, drivers)


def drivers(options: Namespace) -> int:
    from station.rackfile.descriptions import shipped, shipped_names
    from station.rackfile.instruments import MODBUS, installed_drivers

    roles = ("source", "meter", "normalizer", "switch")
    found = [
        (
            d.name,
            [r for r in roles if getattr(d, r)] + (["lines"] if d.line_commands else []),
            d.title,
            d.verified,
        )
        for d in map(shipped, shipped_names())
    ]
    found += [
        (
            name,
            ["source", "meter", "switch", "lines"],
            "ADC, DAC, relay and digital modules",
            "runs against pymodbus's own server",
        )
        for name in MODBUS
    ]
    found += [
        (name, [], target, "from another package; not verified here")
        for name, target in sorted(installed_drivers().items())
    ]
    if options.json:
        print_json(
            {
                "format": 1,
                "drivers": [
                    dict(zip(("name", "roles", "title", "verified"), row, strict=True))
                    for row in found
                ],
            }
        )
        return 0
    for name, played, title, verified in found:
        print(
            f"{name:17} {title} ({', '.join(played) or 'any role'})\n{'':17} Verified: {verified}."
        )
    print("\nNone of them has been run against its real instrument.")
    return 0
