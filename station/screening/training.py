"""Train a rule, and find by cross-validation how often it errs."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from station.datalogs.opening import open_parts
from station.datalogs.request import Request
from station.errors import InputError, did_you_mean
from station.intervals import upper_bound
from station.screening import outcomes, paper
from station.screening.features import Feature
from station.screening.fitting import Escapes, Method, fit
from station.screening.paper import Stakes
from station.screening.rule import MOST_SIGNALS, UNKNOWN, ErrorRates, Rule, bits
from station.screening.sample import LEAST_PARTS, Sample, read_sample
from station.screening.validation import classes_by, error_rates
from station.words import each, one_line, with_pieces

LOGICS = ("threshold", "two-weight", "majority")
THRESHOLDS = ("joint", "risk", "likelihood", "information")
_CHART_BINS = 24
_FEW = 20
"""Parts of one class. With fewer, even a rule that never errs on them may err on one in three."""
_CHANCE = "As far as this sample can show, the rule is no better than chance. Do not rely on it."


def _escapes(most: float, sample: Sample) -> Escapes:
    bad, least = int(sample.fair.sum()), math.ceil(math.log(0.05) / math.log1p(-most))
    if bad < least + 2 * LEAST_PARTS:
        raise InputError(
            f"{sample.place}: the sample is too small to promise that under {most * 100:g}% of bad parts escape. That takes at least {least + 2 * LEAST_PARTS} bad parts, and it has {'the worth of ' if bad < (~sample.good).sum() else ''}{bad}."
        )
    aside, allowed = max(least, bad // 2), 0
    while upper_bound(allowed + 1, aside, 0.95) <= most:
        allowed += 1
    return Escapes(aside / bad, allowed / aside)


def _chart(feature: Feature, good: paper.Flags, method: Method) -> dict[str, Any]:
    """A feature's two distributions, and its entropy or risk against the threshold."""
    values, good = feature.values[~feature.missing], good[~feature.missing]
    if feature.is_qualitative:
        names, index = np.unique(values, return_inverse=True)
        counts = [np.bincount(index[k], minlength=len(names)).tolist() for k in (good, ~good)]
        return {"categories": names.tolist(), "good": counts[0], "bad": counts[1]}
    low, high = (
        np.quantile(values, [0.005, 0.995])
        if len(np.unique(values)) > 100
        else (values.min(), values.max())
    )
    edges = np.linspace(low, high, _CHART_BINS + 1)
    counts = [np.histogram(values[k].clip(low, high), edges)[0] for k in (good, ~good)]
    first, second = (count.cumsum()[:-1] / max(count.sum(), 1) for count in counts)
    if method.thresholds == "information":
        name, curve = "entropy", paper.entropy_curve(first, second, method.stakes.prior)
    else:
        name, curve = (
            "risk",
            np.minimum(
                *(paper.risk_curve(first, second, up, method.stakes) for up in (True, False))
            ),
        )
    return {
        "span": [float(low), float(high)],
        "extremes": [float(values.min()), float(values.max())],
        "good": counts[0].tolist(),
        "bad": counts[1].tolist(),
        name: [float(f"{v:.4g}") for v in curve],
    }


def _checked(
    signals: int,
    logic: str | None,
    thresholds: str | None,
    shares: Iterable[float | None],
    costs: Iterable[float | None],
) -> None:
    if not 1 <= signals <= MOST_SIGNALS:
        raise InputError(f"A rule has from 1 to {MOST_SIGNALS} signals, not {signals}.")
    for given, options in ((logic, LOGICS), (thresholds, THRESHOLDS)):
        if given is not None and given not in options:
            raise InputError(f'"{given}" is not a method.{did_you_mean(given, options)}')
    if not all(p is None or 0 < p < 1 for p in shares):
        raise InputError("prior_good and max_escape must be above 0 and below 1.")
    if not all(c is None or 0 < c < math.inf for c in costs):
        raise InputError("The costs c12 and c21 must be above 0.")


def _doubts(sample: Sample, errors: ErrorRates) -> list[str]:
    """What the user must know before all else."""
    own = sample.originals == np.arange(len(sample.good))
    good, bad = (int((k & own).sum()) for k in (sample.good, ~sample.good))
    most = (
        f"{math.ceil(one.interval[1] * 100)}%"
        for one in (errors.bad_accepted, errors.good_rejected)
    )
    little = "{} parts, {} of them bad, prove little: the rule may accept up to {} of bad parts, and reject up to {} of good ones."
    found = [] if errors.beats_chance else [_CHANCE]
    if min(good, bad) < _FEW:
        found.append(little.format(good + bad, bad, *most))
    return found


def _learned(parts: Sample, method: Method, max_escape: float | None) -> Rule:
    rule = fit(parts, np.arange(len(parts.good)), method)
    if rule is None:
        raise InputError(f"{parts.place}: no feature has a threshold that divides the parts.")
    classes = set(rule._possible.values())
    if max_escape and "K1" not in classes:
        raise InputError(
            f"{parts.place}: on this sample, only rejecting every part can promise that under {max_escape * 100:g}% of bad parts escape."
        )
    if 2 not in classes_by(rule, parts):
        blanks = np.any([feature.missing[~parts.good] for feature in parts.features], axis=0).mean()
        cause = (
            "The bad parts lack the readings that would show it."
            if blanks > 0.5
            else "At these costs, the features are no better than chance, or too little better."
        )
        raise InputError(
            f"{parts.place}: no rule is written, since the best one cannot reject any of these parts. {cause}"
        )
    errors = error_rates(rule, parts, method)
    by_name = {feature.name: feature for feature in parts.features}
    found = [bits(signal, by_name[signal.name].values) for signal in rule.features]
    all_rejected = (
        ["At these costs the rule gives every part the class K2."] if "K1" not in classes else []
    )
    return replace(
        rule,
        features=tuple(
            replace(
                s, rate=round(float(np.average(z == 1, weights=parts.weights * (z != UNKNOWN))), 4)
            )
            for s, z in zip(rule.features, found, strict=True)
        ),
        errors=errors,
        warnings=(*_doubts(parts, errors), *all_rejected, *parts.notes.in_order()),
        charts={name: _chart(by_name[name], parts.good, method) for name in rule.columns},
    )


def train_rule(
    sample: str | os.PathLike[str] | Mapping[str, Iterable[object]],
    *,
    label: str | None = None,
    good: object = None,
    life: str | None = None,
    at: str | float | None = None,
    early: str | float | None = None,
    group: str | None = None,
    features: Sequence[str] = (),
    ignore: Sequence[str] = (),
    signals: int = 6,
    logic: str | None = None,
    thresholds: str | None = None,
    c12: float | None = None,
    c21: float | None = None,
    prior_good: float | None = None,
    max_escape: float | None = None,
    title: str | None = None,
    id: str | None = None,
    sheets: Sequence[str] = (),
    retests: bool | None = None,
) -> Rule:
    """Learn a rule from a file, or from columns by name.

    K1 are the parts with `good` under `label`, or those whose `life` reaches `at`.
    """
    _checked(signals, logic, thresholds, (prior_good, max_escape), (c12, c21))
    label, value, life, at, early, group = (
        "" if v is None else str(v).strip() for v in (label, good, life, at, early, group)
    )
    outcomes.check(outcome := outcomes.Outcome(label, value, life, at))
    features, ignore = each(features), each(ignore)
    measured = with_pieces(features)
    request = Request(
        measured, [name for name in (label, life) if name], ignore, id or "", each(sheets), retests
    )
    files = [Path(sample)] if isinstance(sample, str | os.PathLike) else sample
    with open_parts(files, request) as (log, known):
        parts = read_sample(log, known, outcome, features, ignore, group, early)
    prior = prior_good or float(np.average(parts.good, weights=parts.weights))
    stakes = (
        Stakes(prior, c12 or 1.0, c21 or 1.0)
        if c12 or c21
        else Stakes(prior, 0.5 / prior, 0.5 / (1 - prior))
    )
    thresholds = thresholds or ("information" if logic else "joint")
    method = Method(
        signals,
        thresholds,
        logic or (None if thresholds == "joint" else "threshold"),
        stakes,
        _escapes(max_escape, parts) if max_escape else None,
    )
    if max_escape and group:
        parts.notes.add(
            "The promise on escapes is for parts of these same groups. The rates are for a new one."
        )
    return replace(
        _learned(parts, method, max_escape),
        title=one_line(title or f"A part is good if {parts.words}", 200),
        sample={
            "fingerprint": parts.fingerprint,
            "label": life or label,
            "good": f"≥ {at}" if life else value,
            "good_parts": int(parts.good.sum()),
            "bad_parts": int((~parts.good).sum()),
        }
        | {key: text for key, text in (("at", at), ("early", early), ("group", group)) if text},
        method={
            "thresholds": thresholds,
            "logic": method.logic or "threshold",
            "prior_good": prior,
            "c12": stakes.c12,
            "c21": stakes.c21,
        }
        | ({"max_escape": max_escape} if max_escape else {}),
    )
