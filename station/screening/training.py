"""Train a rule, and find by cross-validation how often it errs."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from station.errors import InputError, did_you_mean
from station.files.table import Table, open_table
from station.intervals import Share, share, upper_bound
from station.screening import paper
from station.screening.fitting import Escapes, Method, fit
from station.screening.paper import Stakes
from station.screening.rule import MOST_SIGNALS, UNKNOWN, ErrorRates, Rule, bits
from station.screening.sample import LEAST_PARTS, Feature, Sample, read_sample

FOLDS = 5
LOGICS = ("threshold", "two-weight", "majority")
THRESHOLDS = ("joint", "risk", "likelihood", "information")
_CHART_BINS = 24


def _mix(first: Share, a: float, second: Share, b: float) -> Share:
    """a·first + b·second, with the interval of Zou and Donner."""
    value = a * first.value + b * second.value
    low, high = (
        math.hypot(
            a * (first.interval[end] - first.value), b * (second.interval[end] - second.value)
        )
        for end in (0, 1)
    )
    return Share(value, (max(value - low, 0.0), value + high))


def cross_validate(sample: Sample, method: Method) -> ErrorRates:
    good, rng = sample.good, np.random.default_rng(0)
    fold = np.empty(len(good), dtype=np.intp)
    fold[np.concatenate([rng.permutation(np.flatnonzero(k)) for k in (good, ~good)])] = (
        np.arange(len(good)) % FOLDS
    )
    classes = np.zeros(len(good), dtype=np.int8)
    for k in range(FOLDS):
        if rule := fit(sample, np.flatnonzero(fold != k), method):
            by_name = {feature.name: feature.values[fold == k] for feature in sample.features}
            classes[fold == k] = rule._look_up([bits(s, by_name[s.name]) for s in rule.features])
    # Folds share most of their training parts, which can double the variance. So parts count half.
    rejected, accepted = (
        share((classes[k] == wrong).sum() / 2, (classes[k] > 0).sum() / 2)
        for k, wrong in ((good, 2), (~good, 1))
    )
    kept = Share(1 - rejected.value, (1 - rejected.interval[1], 1 - rejected.interval[0]))
    stakes = method.stakes
    yield_ = _mix(kept, stakes.prior, accepted, 1 - stakes.prior)
    if stakes.prior == good.mean():
        # The share of good parts is itself an estimate.
        yield_ = share((classes == 1).sum() / 2, (classes > 0).sum() / 2)
    return ErrorRates(
        rejected,
        accepted,
        _mix(rejected, 0.5, accepted, 0.5),
        yield_,
        _mix(rejected, stakes.good, accepted, stakes.bad),
        stakes.bad,
    )


def _escapes(most: float, sample: Sample) -> Escapes:
    bad, least = int((~sample.good).sum()), math.ceil(math.log(0.05) / math.log1p(-most))
    if bad < least + 2 * LEAST_PARTS:
        raise InputError(
            f"{sample.place}: the sample is too small to promise that under {most * 100:g}% of bad parts escape. That takes at least {least + 2 * LEAST_PARTS} bad parts, and it has {bad}."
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


@contextlib.contextmanager
def _table(sample: Any, label: str) -> Iterator[Table]:
    if isinstance(sample, str | os.PathLike):
        with open_table(Path(sample), [label]) as table:
            yield table
        return
    columns = [[str(name), *("" if v is None else str(v) for v in sample[name])] for name in sample]
    if len(set(map(len, columns))) > 1:
        raise InputError("The sample's columns differ in length.")
    yield Table("the sample", map(list, zip(*columns, strict=True)), [label])


def train_rule(
    sample: str | os.PathLike[str] | Mapping[str, Iterable[object]],
    *,
    label: str,
    good: object,
    features: Sequence[str] = (),
    ignore: Sequence[str] = (),
    signals: int = 6,
    logic: str | None = None,
    thresholds: str | None = None,
    c12: float | None = None,
    c21: float | None = None,
    prior_good: float | None = None,
    max_escape: float | None = None,
) -> Rule:
    """Learn a rule from a file, or from columns by name. Parts with `good` under `label` are K1."""
    _checked(signals, logic, thresholds, (prior_good, max_escape), (c12, c21))
    with _table(sample, label) as table:
        parts = read_sample(
            table,
            label,
            str(good),
            *([names] if isinstance(names, str) else names for names in (features, ignore)),
        )
    prior = prior_good or float(parts.good.mean())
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
    rule = fit(parts, np.arange(len(parts.good)), method)
    if rule is None:
        raise InputError(f"{parts.place}: no feature has a threshold that divides the parts.")
    classes = set(rule.table.values())
    if max_escape and "K1" not in classes:
        raise InputError(
            f"{parts.place}: on this sample, only rejecting every part can promise that under {max_escape * 100:g}% of bad parts escape."
        )
    errors, by_name = (
        cross_validate(parts, method),
        {feature.name: feature for feature in parts.features},
    )
    found = [bits(signal, by_name[signal.name].values) for signal in rule.features]
    warnings = [
        *parts.warnings,
        *["As far as this sample can show, the rule is no better than chance. Do not rely on it."]
        * (not errors.beats_chance),
        *[f"At these costs the rule gives every part the class {min(classes)}."]
        * (len(classes) == 1),
    ]
    return replace(
        rule,
        features=tuple(
            replace(s, rate=round(float(z[z != UNKNOWN].mean()), 4))
            for s, z in zip(rule.features, found, strict=True)
        ),
        errors=errors,
        sample={
            "fingerprint": parts.fingerprint,
            "label": label,
            "good": str(good),
            "good_parts": int(parts.good.sum()),
            "bad_parts": int((~parts.good).sum()),
        },
        method={
            "thresholds": thresholds,
            "logic": method.logic or "threshold",
            "prior_good": prior,
            "c12": stakes.c12,
            "c21": stakes.c21,
        }
        | ({"max_escape": max_escape} if max_escape else {}),
        warnings=tuple(warnings),
        charts={name: _chart(by_name[name], parts.good, method) for name in rule.columns},
    )
