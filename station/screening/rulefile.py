"""Read a rule file."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from station.files import shapes as s
from station.files.tree import read_tree
from station.intervals import Share
from station.screening.rule import MOST_SIGNALS, ErrorRates, Rule, Signal
from station.screening.saving import FORMAT

_RATES = ("good_rejected", "bad_accepted", "balanced_error", "yield", "risk")
_UNSCREENED = ("good_unscreened", "bad_unscreened")
_TEXT, _COUNT, _NUMBER = s.text(), s.whole(0, 10**12), s.quantity()
_WEIGHT = s.quantity("", -1e6, 1e6)
_FEATURE = s.record(
    {"name": _TEXT, "weight": _WEIGHT},
    {
        "unit": _TEXT,
        "at_least": _NUMBER,
        "at_most": _NUMBER,
        "one_of": s.listing(_TEXT),
        "none_of": s.listing(_TEXT),
        "weight_if_0": _WEIGHT,
        "rate": s.quantity("", 0, 1),
    },
)
_SHARE = s.record({"value": _NUMBER, "interval": s.listing(_NUMBER, 2, 2)})
_CHART = s.record(
    {"good": s.listing(_COUNT, 1, 100), "bad": s.listing(_COUNT, 1, 100)},
    {
        "span": s.span(""),
        "extremes": s.span(""),
        "categories": s.listing(_TEXT),
        "risk": s.listing(_NUMBER),
        "entropy": s.listing(_NUMBER),
    },
)
RULE = s.record(
    {
        "format": s.version(FORMAT),
        "features": s.listing(_FEATURE, 1, MOST_SIGNALS),
        "accept_at": s.quantity("", -1e8, 1e8),
        "table": s.named(s.one_of("K1", "K2"), 1 << MOST_SIGNALS),
    },
    {
        "errors": s.record(
            {**dict.fromkeys(_RATES, _SHARE), "risk_accepting_all": _NUMBER},
            dict.fromkeys(_UNSCREENED, _SHARE),
        ),
        "title": _TEXT,
        "sample": s.record(
            {
                "fingerprint": _TEXT,
                "label": _TEXT,
                "good": _TEXT,
                "good_parts": _COUNT,
                "bad_parts": _COUNT,
            },
            dict.fromkeys(("at", "early", "group"), _TEXT),
        ),
        "method": s.record(
            {
                "thresholds": _TEXT,
                "logic": _TEXT,
                "prior_good": _NUMBER,
                "c12": _NUMBER,
                "c21": _NUMBER,
            },
            {"max_escape": _NUMBER},
        ),
        "warnings": s.listing(_TEXT, 0),
        "charts": s.named(_CHART),
    },
)


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def load_rule(path: str | os.PathLike[str]) -> Rule:
    """Read a rule file, and check that its table agrees with its weights."""
    values, mistakes = s.read_all(RULE, read_tree(Path(path)), str(path))
    table, errors = values.pop("table") or {}, values.pop("errors", None)
    for entry in values["features"]:
        if len(entry.keys() & {"at_least", "at_most", "one_of"}) != 1:
            mistakes.add(
                ("features",),
                f'"{entry["name"]}" needs exactly one of at_least, at_most and one_of.',
            )
        entry |= {key: _whole(value) for key, value in entry.items() if key.startswith("weight")}
    for name, chart in (values.get("charts") or {}).items():
        bins, curve = len(chart["good"]), chart.get("risk") or chart.get("entropy") or ()
        if len(chart["bad"]) != bins or bins != (
            len(curve) + 1 if "span" in chart else len(chart.get("categories", ()))
        ):
            mistakes.add(("charts", name), "its lists do not agree in length.")
    mistakes.raise_any()
    del values["format"]
    if errors:
        accepting_all = errors.pop("risk_accepting_all")
        shares = {"yield_" if key == "yield" else key: Share(**one) for key, one in errors.items()}
        values["errors"] = ErrorRates(risk_accepting_all=accepting_all, **shares)
    values["features"] = tuple(Signal(**entry) for entry in values["features"])
    rule = Rule(accept_at=_whole(values.pop("accept_at")), **values)
    expected = rule.table
    for row in sorted(table.keys() | expected.keys(), reverse=True):
        if row not in table:
            mistakes.add(("table",), f"the row {row} is missing.")
        elif row not in expected:
            mistakes.add(("table", row), f"a row must be {len(rule.features)} ones and zeros.")
        elif table[row] != expected[row]:
            mistakes.add(
                ("table", row),
                f"the table says {table[row]}, but the weights give {expected[row]}.",
            )
    mistakes.raise_any()
    return rule
