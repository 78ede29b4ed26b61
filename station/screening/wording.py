"""A rule and its error rates as rows of words, for the terminal and for the printed page."""

from __future__ import annotations

from station.screening.rule import Rule
from station.words import listed


def title(rule: Rule) -> str:
    return rule.title or f"Screening on {listed(rule.columns, 4)}"


def signal_rows(rule: Rule) -> list[tuple[str, str, str]]:
    return [
        (
            f"z{n}",
            s.condition,
            f"{s.weight:g}" + (f", else {s.weight_if_0:g}" if s.weight_if_0 else ""),
        )
        for n, s in enumerate(rule.features, 1)
    ]


def error_rows(rule: Rule) -> list[tuple[str, str]]:
    if (errors := rule.errors) is None:
        return []
    risk = "{:.3g} ({:.3g} to {:.3g})".format(errors.risk.value, *errors.risk.interval)
    promise = rule.method.get("max_escape")
    unscreened = {"Good": errors.good_unscreened, "Bad": errors.bad_unscreened}
    return [
        ("Good parts rejected", str(errors.good_rejected)),
        ("Bad parts accepted", str(errors.bad_accepted)),
        *(
            (f"{k} parts unscreened", str(one))
            for k, one in unscreened.items()
            if one and one.value
        ),
        ("Balanced error", f"{errors.balanced_error}; chance is 50%"),
        ("Yield", str(errors.yield_)),
        ("Mean risk", f"{risk}; accepting everything has {errors.risk_accepting_all:.3g}"),
    ] + (
        [("Promise", f"under {promise * 100:g}% of bad parts accepted, with 95% confidence")]
        if promise
        else []
    )
