"""The report on a lot: one page that needs nothing else."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from station.inspection.results import Cause, Inspected, Inspection, Summary
from station.inspection.verdict import LotVerdict
from station.pages.histogram import HEIGHT, WIDTH, histogram, quantity
from station.pages.render import BLUE, GREY, ORANGE, plot, render

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 12
_MOST_LISTED = 200
_MOST_WAFERS = 100
_KINDS = {
    "passed": "#c9dcf0",
    "limits": ORANGE,
    "outlier": "#5b2a86",
    "rule": "#161616",
    "unscreened": "#e8b400",
}


@dataclass(frozen=True)
class WaferMap:
    name: str
    box: tuple[int, int, int, int]
    """The least X and Y, and how many there are of each."""
    paths: dict[str, str]
    passed: int
    dies: int


def _short(text: str) -> str:
    return text if len(text) <= 34 else f"{text[:33]}…"


def _pareto(causes: Sequence[Cause], axes: Axes) -> None:
    total, shown = sum(cause.parts for cause in causes), causes[:_MOST_BARS]
    bars = [(_short(c.cause), c.parts, _KINDS[c.rejected_by]) for c in shown]
    if rest := causes[_MOST_BARS:]:
        bars.append((f"{len(rest)} other causes", sum(c.parts for c in rest), "#999999"))
    names, parts, colours = zip(*bars, strict=True)
    drawn = axes.barh(range(len(bars)), parts, color=colours)
    axes.bar_label(
        drawn,
        [
            f"{n:,}  ({so_far / total:.0%})"
            for n, so_far in zip(parts, np.cumsum(parts), strict=True)
        ],
        padding=3,
    )
    axes.set_yticks(range(len(bars)), names)
    axes.set(
        xlim=(0, 1.22 * max(parts)),
        ylim=(len(bars) - 0.4, -0.6),
        xlabel="parts (and their share so far)",
    )
    axes.locator_params(axis="x", integer=True)


def _operating(lot: LotVerdict, axes: Axes) -> None:
    shares, chances = 100 * np.array(lot.curve).T
    axes.plot(shares, chances, color=BLUE, marker="." if len(shares) < 20 else "")
    points = [(lot.limiting_quality, lot.consumer_risk, "limiting quality")]
    if lot.aql is not None and lot.producer_risk is not None:
        points.append((lot.aql, 1 - lot.producer_risk, "AQL"))
    for share, chance, name in points:
        axes.plot(100 * share, 100 * chance, "o", color=ORANGE)
        axes.annotate(
            f"{name}, {100 * share:.3g}%",
            (100 * share, 100 * chance),
            (7, 2),
            textcoords="offset points",
        )
    axes.set(
        xlabel="bad parts in the lot, %",
        ylabel="chance of acceptance, %",
        xlim=(0, None),
        ylim=(0, 108),
    )
    axes.grid(color="#e4e4e4")


def _shifts(tests: Sequence[Summary], axes: Axes) -> None:
    drawn = axes.barh(range(len(tests)), [test.shift or 0 for test in tests], color=BLUE)
    axes.bar_label(drawn, fmt="%+.1f", padding=3)
    axes.set_yticks(range(len(tests)), [_short(test.name) for test in tests])
    reach = 1.2 * max(2.0, *(abs(test.shift or 0) for test in tests))
    axes.set(
        xlim=(-reach, reach),
        ylim=(len(tests) - 0.4, -0.6),
        xlabel="shift of the median, in the earlier lots' σ",
    )
    axes.axvline(0, color=GREY, linewidth=0.8)


def _kind(part: Inspected) -> str:
    return part.rejected_by or ("passed" if part.class_ else "unscreened")


def _wafers(parts: Sequence[Inspected]) -> list[WaferMap]:
    by_wafer: dict[tuple[str | None, str | None], list[tuple[int, int, str]]] = {}
    for part in parts:
        if part.x is not None and part.y is not None:
            by_wafer.setdefault((part.lot, part.wafer), []).append((part.x, part.y, _kind(part)))
    found, has_lots = [], len({lot for lot, _ in by_wafer}) > 1
    for (lot, wafer), dies in by_wafer.items():
        across, down, kinds = zip(*dies, strict=True)
        if len({*across}) + len({*down}) > 2:
            box = min(across), min(down), max(across) - min(across) + 1, max(down) - min(down) + 1
            paths = {
                k: "".join(f"M{x} {y}h.9v.9h-.9z" for x, y, own in dies if own == k) for k in _KINDS
            }
            name = ", ".join(
                ([f"Lot {lot}"] if has_lots else []) + ([f"Wafer {wafer}"] if wafer else [])
            )
            found.append(WaferMap(name, box, paths, kinds.count("passed"), len(dies)))
    return found


def lot_page(found: Inspection) -> str:
    counts = np.array([part.count for part in found.parts])
    tests = [
        (test, None if own.of_parts is None else histogram(test, own.of_parts, counts, own.earlier))
        for test, own in zip(found.tests, found._values, strict=True)
    ]
    tests.sort(
        key=lambda pair: (
            -pair[0].failed - pair[0].outliers,
            math.inf if pair[0].ppk is None else pair[0].ppk,
        )
    )
    moved = sorted(
        (t for t in found.tests if t.shift is not None), key=lambda t: -abs(t.shift or 0)
    )[:_MOST_BARS]
    bars, wafers = min(len(found.causes), _MOST_BARS + 1), _wafers(found.parts)
    others = [part for part in found.parts if part.class_ != "K1"]
    return render(
        "lot.html",
        title=f"Inspection of {found.name}" if found.inspected else "Sampling plan",
        found=found,
        pareto=bars and plot(partial(_pareto, found.causes), (7, 0.6 + 0.22 * bars)),
        operating=found.lot and plot(partial(_operating, found.lot), (4.6, 2.6)),
        shifts=moved and plot(partial(_shifts, moved), (7, 0.6 + 0.22 * len(moved))),
        wafers=wafers[:_MOST_WAFERS],
        more_wafers=len(wafers) - _MOST_WAFERS,
        kinds={
            kind: colour for kind, colour in _KINDS.items() if kind in {*map(_kind, found.parts)}
        },
        tests=tests,
        size=(WIDTH, HEIGHT),
        quantity=quantity,
        others=sorted(others, key=lambda part: part.class_ is not None)[:_MOST_LISTED],
        more_others=len(others) - _MOST_LISTED,
    )
