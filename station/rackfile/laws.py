"""Distribution laws as files give them."""

from __future__ import annotations

import itertools
import math
from pathlib import Path
from typing import TYPE_CHECKING

from station.errors import InputError
from station.files import shapes as s

if TYPE_CHECKING:
    from contours.risk.laws import Law

MOST_SAMPLES = 1_000_000
_VALUE, _SIZE = s.quantity(None, -1e100, 1e100), s.quantity(None, 0, 1e100, strict=True)
LAW = s.tagged(
    "law",
    {
        "normal": ({"sd": _SIZE}, {"mean": _VALUE}),
        "uniform": ({"low": _VALUE, "high": _VALUE}, {}),
        "triangular": ({"low": _VALUE, "mode": _VALUE, "high": _VALUE}, {}),
        "lognormal": (
            {"mu": s.quantity("", -200, 200), "sigma": s.quantity("", 0, 20, strict=True)},
            {},
        ),
        "gamma": ({"shape": s.quantity("", 0.01, 1e8), "scale": _SIZE}, {}),
        "histogram": (
            {
                "edges": s.listing(_VALUE, 2, 20_001),
                "counts": s.listing(s.quantity("", 0, 1e100), 1, 20_000),
            },
            {},
        ),
        "samples": ({}, {"values": s.listing(_VALUE), "file": s.text(), "column": s.text()}),
    },
)
LIMITS = s.span(None, open_ended=True)
CHECK = {"parameter": LAW, "error": LAW, "tolerance": LIMITS}


def _column(path: Path, name: str) -> list[float]:
    from station.datalogs.opening import open_rows
    from station.datalogs.request import Request
    from station.units import unit_of

    values: list[float] = []
    with open_rows([path], Request([name])) as log:
        column = log.column(name)
        size = float((unit_of(log.columns[column].unit) or ("", 1))[1])
        for records in log.chunks():
            found = records.numbers(column)
            for doubt in records.doubts.values():
                raise InputError(f"{path}: {doubt}.")
            for i, reason in found.reasons.items():
                raise InputError(f'{path}: {records.place(i)}, column "{name}" {reason}.')
            values += [value * size for value in found.values.tolist() if not math.isnan(value)]
            if len(values) > MOST_SAMPLES:
                raise InputError(f"{path}: more than the limit of {MOST_SAMPLES:,} samples.")
    return values


def build_law(entry: s.Json, folder: Path) -> Law:
    """Raises ValueError with the cause."""
    from contours.risk import laws

    values = dict(entry)
    kind = values.pop("law")
    if kind == "normal":
        values.setdefault("mean", 0.0)
    if "low" in values and not (
        values["low"] < values["high"]
        and values["low"] <= values.get("mode", values["low"]) <= values["high"]
    ):
        raise ValueError(
            "low must be below high" + (", with mode between them" if "mode" in values else "")
        )
    if kind == "histogram":
        if len(values["edges"]) != len(values["counts"]) + 1 or any(
            a >= b for a, b in itertools.pairwise(values["edges"])
        ):
            raise ValueError("edges must rise, and be one more than counts")
        if not any(values["counts"]):
            raise ValueError("the histogram is empty")
    if kind == "samples" and values.keys() != {"values"}:
        if values.keys() != {"file", "column"}:
            raise ValueError("give values, or a file and its column")
        values = {"values": _column(folder / values["file"], values["column"])}
        if not values["values"]:
            raise ValueError("the column is empty")
    law: Law = getattr(laws, kind)(**values)
    return law
