"""`station inspect`."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, cast

from station.cli.options import (
    FILE_KEYS,
    PARTS_FORMATS,
    PLAN_KEYS,
    Parser,
    command,
    file_options,
    names_option,
    number,
    plan_options,
)
from station.cli.output import note, printable, table, warn
from station.errors import InputError
from station.files.text import replacing
from station.words import counted

if TYPE_CHECKING:
    from station.inspection.results import Inspection


_KEYS = (
    "limits",
    "rule",
    "pat",
    "pat_tests",
    "earlier",
    "good_bins",
    "ignore",
    "lot",
    *PLAN_KEYS,
    *FILE_KEYS,
)
_ENDINGS = (".html", ".htm", ".csv", ".xlsx")
_MOST_LISTED = 10
_CAPABLE = 1.33
"""The Ppk that is usually asked for."""
_SHIFTED = 1.5


def _write(found: Inspection, path: Path, inputs: Sequence[Path | None]) -> None:
    from station.inspection import exports

    with replacing(path, *inputs) as file:
        if path.suffix.lower() == ".csv":
            exports.write_csv(found, file)
        elif path.suffix.lower() == ".xlsx":
            exports.write_xlsx(found, cast(IO[bytes], file.buffer))
        else:
            from station.pages.lot import lot_page

            file.write(lot_page(found))


def _listing(title: str, rows: Sequence[Sequence[object]]) -> list[str]:
    more = [f"  and {len(rows) - _MOST_LISTED:,} more"] if len(rows) > _MOST_LISTED else []
    return ["", title, table(rows[:_MOST_LISTED], "  "), *more] if rows else []


def describe(found: Inspection) -> str:
    lines = []
    if found.inspected:
        retested = f", and {found.first_pass_yield:.2%} at the first test, with {counted(found.retested, 'part')} retested"
        lines = [
            f"{printable(found.name)}: {found.inspected:,} inspected, {found.passed:,} passed, {found.rejected:,} rejected, {found.unscreened:,} unscreened.",
            f"The yield is {found.yield_:.2%}{retested if found.retested else ''}.",
        ]
    weak = sorted((t.ppk, t.name) for t in found.tests if t.ppk is not None and t.ppk < _CAPABLE)
    moved = sorted(
        ((t.shift, t.name) for t in found.tests if t.shift and abs(t.shift) > _SHIFTED),
        key=lambda pair: -abs(pair[0]),
    )
    lines += _listing(
        "Rejected, by the first cause:",
        [(f"{c.parts:,}", c.rejected_by, c.cause) for c in found.causes],
    )
    lines += _listing("Unscreened:", [(p.id, p.reason) for p in found.parts if p.class_ is None])
    lines += _listing(f"Ppk below {_CAPABLE}:", [(f"{ppk:.2f}", name) for ppk, name in weak])
    lines += _listing(
        "Shifted from the earlier lots:", [(f"{shift:+.1f} σ", name) for shift, name in moved]
    )
    if found.lot:
        lines += ["", found.lot.terms, found.lot.message] if found.inspected else [found.lot.terms]
    return "\n".join(lines)


def inspect_options(parser: Parser) -> None:
    command(parser, run)
    parser.add_argument(
        "parts",
        metavar="PARTS",
        type=Path,
        nargs="*",
        help=f"{PARTS_FORMATS} files; with none, only the plan is given",
    )
    parser.add_argument(
        "--limits",
        metavar="FILE",
        type=Path,
        help="a table of test, low, high and unit, in place of the file's own",
    )
    parser.add_argument(
        "--pat",
        nargs="?",
        const="dynamic",
        choices=("dynamic", "static"),
        help="reject outliers, by this lot (the default) or by --earlier ones",
    )
    parser.add_argument(
        "--pat-sigmas", metavar="K", type=number("", 0, 1000), help="how far out an outlier is (6)"
    )
    names_option(parser, "--pat-tests", "look for outliers only in these tests")
    parser.add_argument("--rule", metavar="RULE", type=Path, help="then apply this learned rule")
    parser.add_argument(
        "--earlier",
        metavar="FILE",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        help="earlier lots, to compare with",
    )
    names_option(parser, "--good-bins", "the bins that pass, or all (1)")
    names_option(parser, "--ignore", "leave these tests out")
    parser.add_argument("--lot", metavar="NAME", default="", help="in place of the file's")
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        type=Path,
        action="append",
        default=[],
        help="the report (.html), or the results (.csv, .xlsx); repeatable",
    )
    file_options(parser)
    plan_options(parser)


def run(options: Namespace) -> int:
    from station.inspection.lots import inspect_lot
    from station.inspection.verdict import exit_code

    for path in (path for path in options.output if path.suffix.lower() not in ("", *_ENDINGS)):
        raise InputError(f"{path}: -o writes a report as .html, or the results as .csv or .xlsx.")
    if (options.pat_sigmas or options.pat_tests) and not options.pat:
        raise InputError("--pat-sigmas and --pat-tests need --pat.")
    sigmas = {"pat_sigmas": options.pat_sigmas} if options.pat_sigmas else {}
    found = inspect_lot(options.parts, **{key: getattr(options, key) for key in _KEYS}, **sigmas)
    for path in options.output:
        _write(found, path, [*options.parts, *options.earlier, options.limits, options.rule])
    if options.json:
        print(json.dumps(found.to_json()))
    (note if options.json else print)(
        "\n".join([describe(found), *(f"Wrote {path}." for path in options.output)])
    )
    warn(*found.warnings)
    return exit_code(found.lot, found.unscreened) if found.inspected else 0
