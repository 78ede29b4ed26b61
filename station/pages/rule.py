"""The page that an inspector keeps at the bench."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from station.pages.render import BLUE, GREY, ORANGE, plot, render
from station.screening.rule import Rule
from station.screening.wording import error_rows, signal_rows, title

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _thresholds(rule: Rule, name: str, axes: Axes) -> None:
    for signal in (s for s in rule.features if s.name == name):
        if (limit := signal.at_least if signal.at_most is None else signal.at_most) is not None:
            axes.axvline(limit, color="black", linestyle=":")
        axes.set_xlabel(f"{name} ({signal.unit})" if signal.unit else name)


def _distributions(rule: Rule, name: str, axes: Axes) -> None:
    chart = rule.charts[name]
    for key, label, colour, hatch, shift in (
        ("good", "K1, good", BLUE, "", -0.2),
        ("bad", "K2, bad", ORANGE, "////", 0.2),
    ):
        shares = 100 * np.array(chart[key]) / max(sum(chart[key]), 1)
        if "span" in chart:
            axes.stairs(
                shares,
                np.linspace(chart["span"][0], chart["span"][1], len(shares) + 1),
                label=label,
                color=colour,
                hatch=hatch,
                linewidth=1.4,
            )
        else:
            axes.bar(
                np.arange(len(shares)) + shift,
                shares,
                0.4,
                label=label,
                color="white",
                edgecolor=colour,
                hatch=hatch,
            )
            axes.set_xticks(
                range(len(shares)), chart["categories"], rotation=45 if len(shares) > 5 else 0
            )
    _thresholds(rule, name, axes)
    axes.set_ylabel("% of the class")
    axes.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))


def _curve(rule: Rule, name: str, axes: Axes) -> None:
    chart = rule.charts[name]
    curve = chart.get("risk") or chart["entropy"]
    axes.plot(
        np.linspace(chart["span"][0], chart["span"][1], len(curve) + 2)[1:-1], curve, color=GREY
    )
    _thresholds(rule, name, axes)
    axes.set_ylabel("mean risk, this feature alone" if "risk" in chart else "H(K | z), bits")


def rule_page(rule: Rule) -> str:
    plots = [
        [
            plot(partial(draw, rule, name))
            for draw in (_distributions, _curve)[: 1 + ("span" in rule.charts[name])]
        ]
        for name in rule.columns
        if name in rule.charts
    ]
    return render(
        "rule.html",
        title=title(rule),
        table=rule._possible,
        rule=rule,
        signals=signal_rows(rule),
        errors=error_rows(rule),
        plots=plots,
    )
