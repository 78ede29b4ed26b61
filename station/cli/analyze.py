"""`station analyze` and `station report`. Each loads only its own analysis."""

from __future__ import annotations

import csv
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import station
from station.cli.options import (
    Parser,
    add_command,
    command,
    count,
    number,
    output_option,
    simulated_history,
    subcommands,
)
from station.cli.output import print_json, printable, table
from station.files.text import replacing

if TYPE_CHECKING:
    from station.analysis import findings as f


def _answer(options: Namespace, result: object, sentences: list[str], *tables: f.Rows) -> int:
    if options.json:
        print_json(result)
    else:
        print(
            "\n\n".join(
                filter(
                    None,
                    ["\n".join(map(printable, sentences)), *(table(rows, "  ") for rows in tables)],
                )
            )
        )
    return 0


def analyze_options(parser: Parser) -> None:
    commands, parsers = subcommands(parser), {}
    for run, summary, file in (
        (rack, "what the self-test can and cannot find", "a rack file"),
        (risk, "A, B, alpha, beta and D of one check", "the laws and limits"),
        (
            checker,
            "the efficiency and credibility of a checker",
            "counts or a netlist, or a rack file",
        ),
        (
            availability,
            "availability, and the best self-test period",
            "mean times, or a rack file",
        ),
        (score, "the health score, and what to do first", "tests and results, or a rack file"),
    ):
        parsers[run] = command(add_command(commands, run.__name__, summary), run)
        parsers[run].add_argument("file", metavar="FILE", type=Path, help=file)
    parsers[rack].add_argument(
        "--csv", "-o", metavar="FILE", type=Path, help="write the element-by-contour table"
    )
    parsers[risk].add_argument(
        "--required-b",
        metavar="B",
        type=number("", -1e-300, 1),
        help="solve for the guard band that meets it",
    )
    parsers[score].add_argument(
        "--cycle", metavar="N", type=count(1, 10**15), help="a cycle of the history (the last)"
    )
    simulated_history(parsers[availability])
    simulated_history(parsers[score])


def risk(options: Namespace) -> int:
    found = station.analyze_risk(options.file, required_B=options.required_b)
    meanings = {
        "A": "good, and fails",
        "B": "faulty, and passes",
        "p_fault": "faulty, P(Q)",
        "alpha": "fails, if good",
        "beta": "passes, if faulty",
        "D": "faulty, if it fails",
    }
    rows: f.Rows = [
        (key, "undefined" if (value := getattr(found, key)) is None else f"{value:.9g}", text)
        for key, text in meanings.items()
    ]
    guard = (
        []
        if found.guard_band is None
        else [
            "A guard band of {:.6g} meets the required B: accept from {:.9g} to {:.9g}.".format(
                found.guard_band, *found.acceptance
            )
        ]
    )
    return _answer(options, found, guard, rows)


def rack(options: Namespace) -> int:
    from station.analysis import findings as f
    from station.files.cells import inert

    found = station.analyze_rack(options.file)
    if options.csv:
        with replacing(options.csv, options.file) as file:
            writer = csv.writer(file)
            writer.writerow(
                [
                    "element",
                    *(
                        inert(c.id if c.id == c.name else f"{c.id} {c.name}")
                        for c in found.contours
                    ),
                ]
            )
            writer.writerows(
                [inert(e.name), *(" ".join(c.reveals.get(e.name, ())) for c in found.contours)]
                for e in found.elements
            )
    return _answer(
        options,
        found,
        f.coverage_findings(found),
        f.drift_rows(found),
        f.element_rows(found),
        f.contour_rows(found),
    )


def checker(options: Namespace) -> int:
    from station.analysis import findings as f

    found = station.analyze_checker(options.file)
    counts = [
        (
            where,
            str(c.multiplicity),
            f"{c.detected:,}",
            f"{c.total:,}",
            f"{c.weight:.3g}",
            "sampled" if c.interval else "",
        )
        for where, group in found.counts.items()
        for c in group
    ]
    return _answer(
        options,
        found,
        [],
        f.checker_rows(found),
        [("faults in", "multiplicity", "detected", "errors", "weight", ""), *counts],
    )


def availability(options: Namespace) -> int:
    from station.analysis import findings as f

    found = station.analyze_availability(options.file, sim=options.sim)
    return _answer(
        options, found, f.availability_findings(found), f.chain_rows(found), f.time_rows(found)
    )


def score(options: Namespace) -> int:
    from station.analysis import findings as f

    found = station.analyze_score(options.file, cycle=options.cycle, sim=options.sim)
    return _answer(options, found, f.score_findings(found), *f.score_rows(found))


def report_options(parser: Parser) -> None:
    command(parser, report, rack=True)
    output_option(parser, "the page to write", required=True)
    simulated_history(parser)


def report(options: Namespace) -> int:
    from station.pages.report import gather, report_page
    from station.rackfile.load import load_rack

    with replacing(options.output, options.rack) as file:
        found = gather(rack := load_rack(options.rack), options.sim)
        file.write(report_page(found, rack))
    return _answer(options, found, [f"Wrote {options.output}."])
