"""`station analyze` and `station report`. Each loads only its own analysis."""

from __future__ import annotations

import csv
from argparse import Namespace

import station
from station.analysis import findings as f
from station.cli.output import print_json, printable, table
from station.files.cells import inert
from station.files.text import replacing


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


def risk(options: Namespace) -> int:
    found = station.analyze_risk(options.file, required_B=options.required_b)
    meanings = {
        "A": "sound, and fails",
        "B": "faulty, and passes",
        "p_fault": "faulty, P(Q)",
        "alpha": "fails, if sound",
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
    found = station.analyze_checker(options.file)
    counts = [
        (
            where,
            str(c.multiplicity),
            f"{c.detected:,}",
            f"{c.total:,}",
            f"{c.weight:.3g}",
            "sampled" * bool(c.interval),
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
    found = station.analyze_availability(options.file, sim=options.sim)
    return _answer(
        options, found, f.availability_findings(found), f.chain_rows(found), f.time_rows(found)
    )


def score(options: Namespace) -> int:
    found = station.analyze_score(options.file, cycle=options.cycle, sim=options.sim)
    return _answer(options, found, f.score_findings(found), *f.score_rows(found))


def report(options: Namespace) -> int:
    from station.pages.report import gather, report_page
    from station.rackfile.load import load_rack

    with replacing(options.output, options.rack) as file:
        found = gather(load_rack(options.rack), options.sim)
        file.write(report_page(found))
    return _answer(options, found, [f"Wrote {options.output}."])
