"""How often a rule will err on parts that it has not seen.

Plain cross-validation gives the rates of the folds' rules, and those strike other balances between
the two mistakes than the rule that is saved. So each rate is the saved rule's own on its sample,
plus the optimism that the folds show: how much worse a fold's rule does on the parts that it was
not trained on than on those that it was (Efron).
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from station.datalogs.sections import Whole
from station.intervals import Share, share
from station.screening.fitting import Method, fit
from station.screening.paper import Array, Flags
from station.screening.rule import ErrorRates, Rule, bits
from station.screening.sample import Sample

FOLDS = 5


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


def folds(sample: Sample) -> Whole:
    """Each class is spread evenly, or else whole groups are, from the largest down."""
    if sample.groups is not None:
        sizes, filled = np.bincount(sample.groups), np.zeros(FOLDS)
        of_group = np.empty(len(sizes), dtype=np.int64)
        for group in np.argsort(-sizes, kind="stable").tolist():
            of_group[group] = filled.argmin()
            filled[of_group[group]] += sizes[group]
        return of_group[sample.groups]
    good, rng = sample.good, np.random.default_rng(0)
    own = sample.originals == np.arange(len(good))
    order = np.concatenate([rng.permutation(np.flatnonzero(k & own)) for k in (good, ~good)])
    fold = np.empty(len(good), dtype=np.int64)
    fold[order] = np.arange(len(order)) % FOLDS
    return fold[sample.originals]


def classes_by(rule: Rule, sample: Sample) -> NDArray[np.int8]:
    """As `screen` gives them."""
    by_name = {feature.name: feature.values for feature in sample.features}
    return rule._look_up([bits(s, by_name[s.name]) for s in rule.features])


def _rate(hits: Array, among: Flags, sample: Sample) -> Share:
    """A weighted mean, with the interval of as many plain parts as these are worth."""
    weights = sample.weights[among] / sample.weights[among].sum()
    mean, originals = float(weights @ hits[among]), sample.originals[among]
    value, worth = (
        min(max(round(mean, 12), 0.0), 1.0),
        1 / float((np.bincount(originals, weights) ** 2).sum()),
    )
    # The optimism is itself an estimate, which can double the variance. So parts count half at most.
    parts, units = worth / 2, originals if sample.groups is None else sample.groups[among]
    count, gaps = len(np.unique(units)), np.bincount(units, weights * (hits[among] - mean))
    variance = float(gaps @ gaps) * count / max(count - 1, 1)
    if variance > 1e-15:
        # Near an end, the variance is that of one part more.
        worth = min(worth, max(value * (1 - value), 1 / (worth + 2)) / variance)
    if sample.groups is not None:
        from scipy.special import ndtri, stdtrit

        # Korn and Graubard: few groups show their own spread poorly.
        worth *= (ndtri(0.975) / stdtrit(max(count - 1, 1), 0.975)) ** 2
    parts = min(parts, worth)
    return Share(value, share(value * parts, parts).interval)


def _outcomes(rule: Rule, sample: Sample, method: Method) -> Array:
    """For each class that a part can be given, each part's share in it. One with the optimism added may be beyond 0 to 1."""
    fold, size, each = folds(sample), len(sample.good), np.eye(3)
    saved = each[classes_by(rule, sample)]
    unseen, seen, times = np.zeros((size, 3)), np.zeros((size, 3)), np.zeros((size, 1))
    for held in (fold == k for k in np.unique(fold)):
        rest = ~np.isin(sample.originals, sample.originals[held])
        unseen[held] = each[0]
        if other := fit(sample, np.flatnonzero(rest), method):
            said = each[classes_by(other, sample)]
            unseen[held] = said[held]
            seen[rest] += said[rest]
            times[rest] += 1
    return np.asarray(saved + unseen - np.divide(seen, times, out=saved.copy(), where=times > 0)).T


def error_rates(rule: Rule, sample: Sample, method: Method) -> ErrorRates:
    good, stakes = sample.good, method.stakes
    unscreened, accepted, rejected = _outcomes(rule, sample, method)
    escapes = _rate(accepted, ~good, sample)
    yield_ = _mix(_rate(accepted, good, sample), stakes.prior, escapes, 1 - stakes.prior)
    if stakes.prior == np.average(good, weights=sample.weights):
        # The share of good parts is itself an estimate.
        yield_ = _rate(accepted, np.ones(len(good), dtype=bool), sample)
    # An unscreened part is no better served than by the toss of a coin.
    wrong = np.where(good, rejected, accepted) + unscreened / 2
    on_good, on_bad = (_rate(wrong, k, sample) for k in (good, ~good))
    return ErrorRates(
        _rate(rejected, good, sample),
        escapes,
        _mix(on_good, 0.5, on_bad, 0.5),
        yield_,
        _mix(on_good, stakes.good, on_bad, stakes.bad),
        stakes.bad,
        *(_rate(unscreened, k, sample) for k in (good, ~good)),
    )
