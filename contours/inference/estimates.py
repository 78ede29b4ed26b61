"""How large a fault is, where the good instruments lie, and what each contact measures."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import Array, Indices, Ladder, Readings
from contours.faults.dictionary import SLACK
from contours.faults.direct import GOOD_SCATTER
from contours.faults.ladders import LadderPredictor
from contours.faults.table import ERRORS, GOOD
from contours.inference import nuisance
from contours.inference.evidence import Step
from contours.inference.family import Family
from contours.inference.likelihood import BETTER
from contours.inference.posterior import Posterior

_FINE_ENOUGH = 0.25
"""A span of sizes is fitted again on a finer grid if it takes up less than this share of its grid."""
_NINETY_FIVE = 1.96
_UNIFORM = 1 / 3
"""The variance of what lies anywhere between −1 and 1."""


@dataclass(frozen=True)
class Size:
    """A fault's ohms, volts or ratio, with its 95% interval.

    `of` is `resistance`, `gain`, `offset`, `clips`, `bow`, `noise`, `failures` or a function.
    """

    value: float
    interval: tuple[float, float]
    unit: str
    of: str


@dataclass(frozen=True)
class Estimate:
    """An analog element's errors, each with its 95% interval. Gain is a ratio, and offset is in volts."""

    element: str
    gain: float
    gain_interval: tuple[float, float]
    offset: float
    offset_interval: tuple[float, float]
    tolerance_used: float
    """The worst error in the range, over the tolerance there."""


@dataclass(frozen=True)
class Contact:
    """A closed contact with its wiring, in ohms."""

    element: str
    resistance: float
    interval: tuple[float, float]


def likeliest(posterior: Posterior, element: int, mode: str) -> tuple[Family, int, int] | None:
    """Return an element's likeliest fault in one mode: its family, its place there, and which of the two."""
    state = posterior.state
    at, _, modes = posterior.own_faults(element)
    at = at[(modes == mode) & (state.cost[at] < state.cost[0] - BETTER)]
    if not len(at) or mode == w.MISWIRED:
        return None
    best = int(at[state.chance[at].argmax()])
    side = int(state.elements[best, 1] == element)
    return posterior.families[state.family[best]], int(state.index[best]), side


def _failure_rate(family: Family, index: int) -> Size:
    from scipy.special import betaincinv

    showed, hid = family.showed[index], family.hid[index]
    low, high = betaincinv(showed + 1, hid + 1, [0.025, 0.975]).tolist()
    return Size(float((showed + 1) / (showed + hid + 2)), (low, high), "", "failures")


def _as_if_stuck(posterior: Posterior, element: int, mode: str) -> Size | None:
    """Return the leaks that would read like a relay stuck closed, or the contacts like one stuck open."""
    at, rows, modes = posterior.own_faults(element)
    cost = posterior.state.cost[at]
    is_alike = modes == (w.LEAKY if mode == w.STUCK_CLOSED else w.HIGH_RESISTANCE)
    mildest = posterior.faults.sizes[rows[is_alike & (cost <= cost.min() + BETTER)], 0]
    if not len(mildest):
        return None
    if mode == w.STUCK_CLOSED:
        return Size(0.0, (0.0, float(mildest.max())), "Ω", "resistance")
    return Size(math.inf, (float(mildest.min()), math.inf), "Ω", "resistance")


def _fitting_spans(found: nuisance.Profile) -> list[tuple[float, float]]:
    """Return for each of the two faults the mildest and the most severe size that fits."""
    fitting = found.sizes[found.cost <= found.cost.min() + BETTER]
    spans = []
    for own, grid in zip(fitting.swapaxes(0, 1), found.sizes.swapaxes(0, 1), strict=True):
        ends = float(own.min()), float(own.max())
        spans.append(ends if grid[0, 0] < grid[0, 2] else ends[::-1])
    return spans


def _span(family: Family, index: int, side: int) -> tuple[float, float]:
    faults, hypothesis = family.faults, family.hypotheses[index]
    found = family.fit_grid(index)
    if np.mean(found.cost <= found.cost.min() + BETTER) < _FINE_ENOUGH:
        found = nuisance.profile(family.evidence, hypothesis, _fitting_spans(found), family.errors)
    mild, severe = _fitting_spans(found)[side]
    form = faults.form(int(hypothesis[side]))
    if form.mode == w.NOISY and math.isclose(mild, form.sizes[0]):
        # The first bin also stands for the noise between it and what is good.
        mild = GOOD_SCATTER * faults.wiring.analog[faults.element[hypothesis[side]]].quiet
    return mild, severe


def size(posterior: Posterior, element: int, mode: str, finely: bool) -> Size | None:
    """Without `finely`, the interval is that of the bins which fit, and takes no solving."""
    if not (found := likeliest(posterior, element, mode)):
        return None
    faults, (family, index, side) = posterior.faults, found
    row = int(family.hypotheses[index, side])
    if faults.intermittent[row]:
        return _failure_rate(family, index)
    if mode in (w.STUCK_OPEN, w.STUCK_CLOSED):
        return _as_if_stuck(posterior, element, mode)
    if not faults.sized[row]:
        return None
    if finely:
        span = _span(family, index, side)
    else:
        fits = family.same_forms(index) & (family.cost <= family.cost[index] + BETTER)
        rows = family.hypotheses[fits, side]
        span = float(faults.sizes[rows.min(), 0]), float(faults.sizes[rows.max(), 2])
    form = faults.form(row)
    of = form.name or {w.NOISY: "noise"}.get(mode, "resistance" if form.unit == "Ω" else mode)
    return Size(float(nuisance.sizes_between(*span, 3)[1]), (min(span), max(span)), form.unit, of)


def _errors(problem: nuisance.Problem) -> tuple[Array, Indices]:
    """Return the value, low and high of each shared error in units of its bound, and those that were seen.

    An error's interval does not assume that it is within its own tolerance. It is that of the best
    linear unbiased estimate, widened by the most that the other errors and the parasitics can add.
    """
    used = np.isfinite(problem.low[0]) & (problem.high[0] - problem.low[0] < 1e9)
    design, low, high = problem.design[used], problem.low[0, used], problem.high[0, used]
    middle, half = problem.box[0].mean(axis=0), np.ptp(problem.box[0], axis=0) / 2
    read, parasitics = (low + high) / 2 - design @ middle, np.maximum((high - low) / 2 - SLACK, 0)
    weighted = design.T / (1 + _UNIFORM * parasitics**2)
    information = weighted @ design
    gains = np.linalg.solve(information + np.diag(1 / (_UNIFORM * half**2 + 1e-12)), weighted)
    passed = gains @ design
    seen = np.flatnonzero(np.diagonal(information) * half**2 > 1)

    start = middle + gains @ read
    value = nuisance.shared_fit(problem.design, problem.low, problem.high, problem.box, start)[0][0]
    found = np.array([value, middle - half, middle + half])
    own = np.diagonal(passed)[seen]
    of_others = np.abs(passed[seen]) @ half - own * half[seen] + np.abs(gains[seen]) @ parasitics
    margin = (of_others + _NINETY_FIVE * np.linalg.norm(gains[seen], axis=1)) / own
    found[1:, seen] = middle[seen] + gains[seen] @ read / own + np.outer([-1, 1], margin)
    return found, seen


def estimates(
    posterior: Posterior, named: tuple[int, Size | None] | None = None
) -> dict[str, Estimate]:
    """Return the errors of each analog element that a step has measured, given a fault just `named`."""
    state, analog = posterior.state, posterior.wiring.analog
    best = int(state.chance.argmax()) if named else GOOD
    if not (problem := posterior.families[state.family[best]].problem(state.index[[best]])):
        return {}
    found, seen = _errors(problem)
    bounds = np.array([[a.gain_bound for a in analog], [a.tolerance.offset for a in analog]])
    values = found.reshape(3, ERRORS, -1)[:, :2] * bounds
    elements = {int(k) for k in seen if k < len(analog)}
    if named and (drift := named[1]) and drift.of in (w.GAIN, w.OFFSET):
        values[:, int(drift.of == w.OFFSET), named[0]] = drift.value, *drift.interval
        elements.add(named[0])
    elif named:
        elements.discard(named[0])
    result = {}
    for k in sorted(elements):
        element, ((gain, *gains), (offset, *offsets)) = analog[k], values[:, :, k].T.tolist()
        low, high = element.span
        ends = [low, high, 0.0] if low < 0 < high else [low, high]
        used = max(abs(gain * v + offset) / max(element.tolerance.at(v), 1e-12) for v in ends)
        result[element.name] = Estimate(
            element.name, gain, (gains[0], gains[1]), offset, (offsets[0], offsets[1]), used
        )
    return result


def contacts_in(step: Step) -> Iterator[Contact]:
    """Yield what a ladder measured. If the voltage rises anywhere along it, a tap is bad and nothing counts."""
    if not isinstance(step.predictor, LadderPredictor):
        return
    margins = step.predictor.uncertainty(cast(tuple[Readings, ...], step.seen.readings))
    if margins is None or (step.values[:-1] < -margins).any():
        return
    relays = step.predictor.faults.wiring.relays
    each = zip(
        cast(Ladder, step.contour).relays, step.values.tolist(), margins.tolist(), strict=False
    )
    for relay, ohms, margin in each:
        yield Contact(relays[relay].name, max(ohms, 0.0), (max(ohms - margin, 0.0), ohms + margin))


def best_contacts(wiring: w.Wiring, measured: Iterable[Contact]) -> tuple[Contact, ...]:
    """For each relay, return the finest measurement that agrees with the least one.

    A fault elsewhere only adds to a drop.
    """
    by_name: dict[str, list[Contact]] = {relay.name: [] for relay in wiring.relays}
    for contact in measured:
        by_name[contact.element].append(contact)
    found = []
    for own in filter(None, by_name.values()):
        least = min(contact.interval[1] for contact in own)
        agreeing = (contact for contact in own if contact.interval[0] <= least)
        found.append(min(agreeing, key=lambda contact: contact.interval[1] - contact.interval[0]))
    return tuple(found)
