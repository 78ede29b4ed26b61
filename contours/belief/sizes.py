"""How large a fault is, and where the sound elements lie within their tolerances."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from contours.belief.measured import MeasuredEvidence
from contours.belief.misfit import REFUTED, SLACK, WILD
from contours.belief.posterior import Belief
from contours.belief.steps import Step, solve
from contours.circuit import components as w
from contours.circuit.contour import Array, Indices
from contours.faults.predict import SOUND_SCATTER
from contours.faults.table import ERRORS, SOUND, Faults

PLAUSIBLE = 2.0
"""In nats over the best fit. For a Gaussian, that is the 95% interval."""
_GRID, _ZOOMS = 26, 2
"""Each zoom narrows a span by up to twelve times, so two take a decade to under 2%."""
_MOST_STEPS = 12
"""Solved again for each zoom, the failed ones first. More would add time, and hardly narrow it."""
_MOST_THINNED = 12
"""Forms of faults, in one cycle. Each takes about a tenth of a second."""
_DRAWS, _FEWEST_DRAWS = 2000, 40
"""Enough for a 2.5% quantile. With fewer inside the bounds, the bounds are what is wrong."""


@dataclass(frozen=True)
class Size:
    """A fault's ohms, volts or ratio. `of` is `resistance`, `gain`, `offset`, `clips`, `bow`, `noise`, `failures` or a function."""

    value: float
    interval: tuple[float, float]
    unit: str
    of: str


@dataclass(frozen=True)
class Estimate:
    """An analog element's errors, each with its 95% interval. Gain is a ratio; offset is in volts."""

    element: str
    gain: float
    gain_interval: tuple[float, float]
    offset: float
    offset_interval: tuple[float, float]
    tolerance_used: float
    """The worst error in the range, over the tolerance there."""


def _between(first: float, last: float, count: int) -> Array:
    """Sizes in even steps: in equal ratios, unless they reach zero."""
    return (np.geomspace if first * last > 0 else np.linspace)(first, last, count)


def _zoom(
    belief: Belief, row: int, span: tuple[float, float], steps: Sequence[Step]
) -> tuple[tuple[float, float], float]:
    """The part of a span of sizes that fits the readings best, and its misfit."""
    faults = belief.faults
    form = replace(faults.form(row), sizes=tuple(_between(*span, _GRID).tolist()), usual=None)
    finer = Faults(faults.netlist, [(int(faults.element[row]), int(faults.site[row]), form)])
    evidence = MeasuredEvidence(finer)
    for step in steps:
        evidence.add(Step(step.seen, finer, partial(solve, finer)))
    evidence.singles.refit(np.arange(finer.size), belief.measured.errors)
    misfit = evidence.singles.misfit[1:]
    fitting = 1 + np.flatnonzero(misfit <= misfit.min() + PLAUSIBLE)
    best = float(finer.sizes[fitting[0], 0]), float(finer.sizes[fitting[-1], 2])
    return best, float(misfit.min())


def _failures(belief: Belief, row: int) -> Size:
    from scipy.special import betaincinv

    failed, worked = belief.measured.failed[row], belief.measured.worked[row]
    low, high = betaincinv(failed + 1, worked + 1, [0.025, 0.975]).tolist()
    return Size(float((failed + 1) / (failed + worked + 2)), (low, high), "", "failures")


def _as_if_stuck(belief: Belief, element: int, mode: str) -> Size | None:
    """The leaks that would read like a relay stuck closed, or the contacts like one stuck open."""
    faults, (rows, _, fit) = belief.faults, belief.own_rows(element)
    alike = faults.mode[rows] == (w.LEAKY if mode == w.STUCK_CLOSED else w.HIGH_RESISTANCE)
    fitting = fit >= fit.max() * np.exp(-PLAUSIBLE)
    if not len(mildest := faults.sizes[rows[alike & fitting], 0]):
        return None
    if mode == w.STUCK_CLOSED:
        return Size(0.0, (0.0, float(mildest.max())), "Ω", "resistance")
    return Size(math.inf, (float(mildest.min()), math.inf), "Ω", "resistance")


def _likeliest(belief: Belief, element: int, mode: str) -> tuple[int, Indices] | None:
    """The likeliest fault of an element in one mode, and the sizes of it that fit about as well."""
    faults, (rows, chance, fit) = belief.faults, belief.own_rows(element)
    chance = chance * (faults.mode[rows] == mode)
    if not chance.any():
        return None
    row = int(rows[chance.argmax()])
    own = faults.run[rows] == faults.run[row]
    return row, rows[own & (fit >= fit[own].max() * np.exp(-PLAUSIBLE))]


def _span(faults: Faults, rows: Indices) -> tuple[float, float]:
    first, last = int(rows.min()), int(rows.max())
    mildest = float(faults.sizes[first, 0])
    if faults.mode[first] == w.NOISY and first == faults.starts[faults.run[first]]:
        # The first bin also stands for the noise between it and what is sound.
        mildest = SOUND_SCATTER * faults.wiring.analog[faults.element[first]].quiet
    return mildest, float(faults.sizes[last, 2])


def narrow(belief: Belief, element: int) -> bool:
    """Fit an element's likeliest fault again, on a finer grid of sizes. False if that refutes it.

    A bin lets each step have a size of its own, and so may stand in for two faults.
    """
    if not (found := _likeliest(belief, element, belief.mode(element)[0])):
        return True
    (row, near), misfit = found, belief.measured.singles.misfit
    if not belief.faults.sized[row] or misfit[row] > belief.state.misfit.min() + WILD + PLAUSIBLE:
        return True
    return _fits(belief, row, near)


def _fits(belief: Belief, row: int, near: Indices) -> bool:
    span, misfit = _span(belief.faults, near), belief.measured.singles.misfit
    steps = sorted(belief.measured.steps, key=lambda step: not step.troubled)[:_MOST_STEPS]
    for _ in range(_ZOOMS):
        span, least = _zoom(belief, row, span, steps)
        if least > misfit[row] + REFUTED:
            belief.refute(near, least)
            return False
    if misfit[row] <= belief.state.misfit.min() + PLAUSIBLE:
        belief.narrowed[row] = span
    return True


def thin_out(belief: Belief, least: float, tried: set[int]) -> bool:
    """Before giving up: narrow the likeliest sized fault that has not been. True if one was refuted."""
    for _ in range(_MOST_THINNED - len(tried)):
        state, faults = belief.state, belief.faults
        rows, alone = state.hypotheses[:, 0], state.hypotheses[:, 1] == SOUND
        chance = np.bincount(
            faults.run[rows], state.chance * (alone & state.amiss & faults.sized[rows])
        )
        chance[[run for run in tried if run < len(chance)]] = 0
        if chance.max() < least:
            break
        tried.add(run := int(chance.argmax()))
        misfit = belief.measured.singles.misfit
        own = np.arange(*faults.starts[run : run + 2])
        near = own[misfit[own] <= misfit[own].min() + REFUTED]
        if not _fits(belief, int(own[misfit[own].argmin()]), near):
            return True
    return False


def size(belief: Belief, element: int, mode: str) -> Size | None:
    faults = belief.faults
    if not (found := _likeliest(belief, element, mode)):
        return None
    row, near = found
    if mode in w.FUNCTIONS and (error := belief.functions.error((element, mode))):
        return Size((error.low + error.high) / 2, (error.low, error.high), "", mode)
    if faults.intermittent[row]:
        return _failures(belief, row)
    if mode in (w.STUCK_OPEN, w.STUCK_CLOSED):
        return _as_if_stuck(belief, element, mode)
    if not faults.sized[row]:
        return None
    span, form = belief.narrowed.get(row) or _span(faults, near), faults.form(row)
    of = form.name or {w.NOISY: "noise"}.get(mode, "resistance" if form.unit == "Ω" else mode)
    return Size(float(_between(*span, 3)[1]), (min(span), max(span)), form.unit, of)


def _errors(belief: Belief, row: int) -> tuple[Array, Indices]:
    """The mean, low and high of each error that the readings bear on, in units of its bound.

    They are drawn from the Gaussian posterior with a loose prior, and weighted back to a prior
    that is uniform within the bounds. Gains, offsets and bows show in different features, so each
    kind is weighted by itself.
    """
    design, gaps, box, _ = belief.measured.singles.problem(np.array([row]))
    used = np.isfinite(gaps[0, 0])
    middle, half = box[0].mean(axis=0), np.ptp(box[0], axis=0) / 2
    low, high = gaps[0][:, used] - design[used] @ middle
    spread = np.sqrt(1 + ((high - low) / 2 - SLACK) ** 2 / 3)
    whitened = design[used] * half / spread[:, None]
    information = whitened.T @ whitened
    covariance = np.linalg.inv(information + np.eye(len(information)))
    centre = covariance @ whitened.T @ ((low + high) / 2 / spread)
    noise = (
        np.random.default_rng(0).standard_normal((_DRAWS // 2, len(centre)))
        @ np.linalg.cholesky(covariance).T
    )
    draws, seen = centre + np.concatenate([noise, -noise]), np.diagonal(information) > 1
    found = np.outer([0.0, -1.0, 1.0], np.ones(len(centre)))
    for kind in np.split(np.arange(len(centre)), ERRORS):
        if not len(own := kind[seen[kind]]):
            continue
        part = draws[:, own]
        weight = np.exp(np.minimum(part**2, 1).sum(axis=1) / 2) * (np.abs(part) <= 1).all(axis=1)
        if np.count_nonzero(weight) < _FEWEST_DRAWS:
            weight = np.ones(_DRAWS)
        found[0, own] = weight @ part / weight.sum()
        found[1:, own] = np.quantile(
            part, [0.025, 0.975], axis=0, weights=weight, method="inverted_cdf"
        )
    return middle + half * found, np.flatnonzero(seen)


def estimates(belief: Belief, named: tuple[int, Size | None] | None = None) -> dict[str, Estimate]:
    """For each analog element that a step has measured, given the fault just `named`, if any."""
    if not belief.measured.steps:
        return {}
    state, analog = belief.state, belief.wiring.analog
    row = int(state.hypotheses[state.chance.argmax(), 0]) if named else SOUND
    found, seen = _errors(belief, row)
    bounds = np.array([[a.gain_bound for a in analog], [a.tolerance.offset for a in analog]])
    values = found.reshape(3, ERRORS, -1)[:, :2] * bounds
    elements = {int(k) for k in seen if k < len(analog)}
    if named and (drift := named[1]) and drift.of in (w.GAIN, w.OFFSET):
        values[:, int(drift.of == w.OFFSET), named[0]] = drift.value, *drift.interval
        elements.add(named[0])
    elif named:
        elements.discard(named[0])
    result = {}
    for i in sorted(elements):
        element, ((gain, *gains), (offset, *offsets)) = analog[i], values[:, :, i].T.tolist()
        low, high = element.span
        ends = [low, high] + [0.0] * (low < 0 < high)
        used = max(abs(gain * v + offset) / max(element.tolerance.at(v), 1e-12) for v in ends)
        result[element.name] = Estimate(
            element.name, gain, (gains[0], gains[1]), offset, (offsets[0], offsets[1]), used
        )
    return result
