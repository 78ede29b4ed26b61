"""Nuisance parameters: what nobody knows, but what is the same in every step.

A step on its own lets each of them be whatever suits it, so the sum of the steps' costs is a lower
bound. The true cost of a hypothesis is the least over one value of each for all steps:

- The gain, offset and bow of each good instrument enter linearly. `shared_fit` finds them.
- A fault's size and an idle source's off-state impedance do not, so `profile` tries a grid of them,
  with the linear fit inside it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from contours.circuit.contour import Array, Indices
from contours.circuit.netlist import Netlist
from contours.circuit.parasitics import OPEN_OHMS
from contours.faults.dictionary import SLACK, Dictionary
from contours.faults.predictions import Predictions
from contours.faults.table import GOOD, Faults
from contours.inference.evidence import Evidence, Fit, Step
from contours.inference.likelihood import OUTLIER

_WANDER = 0.04
"""A good instrument's errors move between steps by this share of their bounds, as a deviation."""
_EDGE = 0.03
"""A good error may overstep its bound as if by noise of this share of it."""
_DAMPING = 0.05
"""Keeps Newton's matrix regular where no reading bears on an error. It changes the path, not the least."""
_SETTLED, _MOST_ROUNDS = 0.02, 40
"""A fit ends once it would gain less than this many nats, which moves no odds by more than 2%."""
_STRIDES = 0.4 ** np.arange(8)
"""The shares of a Newton step that are tried, since the cost has corners."""

_SIZES, _SIZES_OF_TWO = 26, 8
"""The points of a grid over one fault's size, and over each of two."""
_OFF_OHMS = (1.0, 100.0, OPEN_OHMS)
"""An idle source holds its net firmly, between the first two of these, or loosely."""
_MOST_IDLE_SOURCES = 2
_MOST_STEPS = 16
"""Solved again for a grid, the failed ones first. More would add time, and hardly change the result."""


def _beyond(values: Array, low: Array, high: Array) -> Array:
    return np.asarray(values - np.minimum(np.maximum(values, low), high))


def shared_fit(
    design: Array, low: Array, high: Array, box: Array, start: Array
) -> tuple[Array, Array, Array]:
    """For each hypothesis, find the errors e within its box that bring `design @ e` nearest its intervals.

    The cost is convex and piecewise quadratic, so Newton's method finds its least. Everything is in
    standard deviations. Returns the errors, the cost of each feature, and the whole cost.
    """
    (count, _, size), least, most = box.shape, box[:, 0], box[:, 1]
    errors, free = np.clip(start, least, most), least < most
    going, diagonal = np.arange(count), np.arange(size)
    for _ in range(_MOST_ROUNDS):
        e, mask, a, b = errors[going], free[going], low[going], high[going]
        fitted = e @ design.T
        miss, over = _beyond(fitted, a, b), _beyond(e, least[going], most[going]) / _EDGE
        unfit = (miss**2).sum(axis=1) + (over**2).sum(axis=1) > 2 * _SETTLED
        going, e, mask, a, b, fitted, miss, over = (
            x[unfit] for x in (going, e, mask, a, b, fitted, miss, over)
        )
        if not len(going):
            break
        slope = (miss @ design + over / _EDGE) * mask
        curve = (design.T * (miss != 0)[:, None]) @ design * (mask[:, None] & mask[:, :, None])
        curve[:, diagonal, diagonal] += (over != 0) / _EDGE**2 + _DAMPING
        move = -np.linalg.solve(curve, slope[:, :, None])[:, :, 0]
        strides = _STRIDES[:, None, None]
        costs = (_beyond(fitted + strides * (move @ design.T), a, b) ** 2).sum(axis=2)
        costs += (_beyond(e + strides * move, least[going], most[going]) ** 2).sum(2) / _EDGE**2
        errors[going] = e + _STRIDES[costs.argmin(axis=0), None] * move
        going = going[-(slope * move).sum(axis=1) > _SETTLED]
    each = _beyond(errors @ design.T, low, high) ** 2 / 2
    of_bounds = (_beyond(errors, least, most) ** 2).sum(axis=1) / (2 * _EDGE**2)
    return errors, each, each.sum(axis=1) + of_bounds


class Problem(NamedTuple):
    """What the shared errors must add to each feature, in standard deviations, for some hypotheses."""

    design: Array
    low: Array
    high: Array
    box: Array
    step: Indices
    """The number of the step that each feature is from."""
    counted: Array
    """For each hypothesis: what those of these steps that are no outliers cost on their own."""


def linear_problem(
    faults: Faults, hypotheses: Indices, fits: Mapping[Step, Fit], which: Indices
) -> Problem | None:
    """Return None if no step depends on the shared errors.

    A small drift is fitted as one more shared error, so that it has one size in all steps.
    """
    is_small, box = faults.errors(hypotheses[which])
    drifting = np.where(is_small, faults.element[hypotheses[which, 0]], -1)
    beyond_bounds = np.maximum(np.abs(box).max(axis=1) - 1, 0) * is_small[:, None]
    parts, counted = [], np.zeros(len(which))
    for step, fit in fits.items():
        predictor = step.predictor
        if not len(used := np.flatnonzero(predictor.tolerance[0])):
            continue
        bounds = np.repeat(predictor.good, len(which), axis=0)
        if len(fit.own):
            at = np.minimum(np.searchsorted(fit.own, which), len(fit.own) - 1)
            has_own = (fit.own[at] == which) & ~is_small
            bounds[has_own] = fit.bounds[at[has_own]]
            # The prediction of a drift is narrowed by the error that it replaces.
            bounds.sort(axis=1)
        bounds += (beyond_bounds @ predictor.design_doubt[0].T)[:, None] * [[-1], [1]]
        sigma = np.hypot(predictor.sigma[0], _WANDER * predictor.tolerance[0])
        gaps = (step.values - bounds[:, ::-1]) / sigma + [[-SLACK], [SLACK]]
        is_outlier = fit.cost[which] >= OUTLIER
        is_free = predictor.unaffected_by(drifting) | is_outlier[:, None]
        gaps = np.where(is_free[:, None], [[-np.inf], [np.inf]], gaps)
        parts.append(((predictor.design[0] / sigma[:, None])[used], gaps[:, :, used]))
        counted += np.where(is_outlier, 0.0, fit.cost[which])
    if not parts:
        return None
    designs, all_gaps = zip(*parts, strict=True)
    low, high = np.concatenate(all_gaps, axis=2).swapaxes(0, 1)
    step_of = np.repeat(np.arange(len(parts)), [len(design) for design in designs])
    return Problem(np.concatenate(designs), low, high, box, step_of, counted)


def excess_cost(problem: Problem, start: Array) -> tuple[Array, Array]:
    """Return what one set of shared errors for all steps adds to each cost, and those errors."""
    design, low, high, box, step, counted = problem
    errors, each, total = shared_fit(design, low, high, box, start)
    if len(again := np.flatnonzero(total - counted > OUTLIER)):
        # One step may be an outlier even though it looks right by itself.
        worst = (each[again] @ (step[:, None] == np.arange(step[-1] + 1))).argmax(axis=1)
        dropped = step == worst[:, None]
        low, high = np.where(dropped, -np.inf, low[again]), np.where(dropped, np.inf, high[again])
        without = shared_fit(design, low, high, box[again], errors[again])[2]
        total[again] = np.minimum(total[again], without + OUTLIER)
    return np.maximum(total - counted, 0), errors


def sizes_between(first: float, last: float, count: int) -> Array:
    """Return sizes in even steps: in equal ratios, unless they reach zero."""
    return (np.geomspace if first * last > 0 else np.linspace)(first, last, count)


@dataclass(frozen=True)
class Profile:
    """The cost of some steps for each cell of a grid over the sizes of one or two faults."""

    steps: list[Step]
    sizes: Array
    """Cell, fault, and its mild, middle and severe size. It is NaN for a fault with none."""
    cost: Array


def idle_sources(faults: Faults, hypothesis: Indices) -> list[int]:
    """Return the sources whose off-state impedance a hypothesis makes matter."""
    netlist = faults.netlist
    holders = {
        *faults.holder[hypothesis].tolist(),
        *netlist.holder[list(netlist.open_ohms)].tolist(),
    }
    return sorted(holders - {-1})[:_MOST_IDLE_SOURCES]


def _finer(
    faults: Faults, hypothesis: Indices, spans: Sequence[tuple[float, float]]
) -> tuple[Faults, Indices]:
    """Return a table of just these faults, cut into finer bins, and each combination of those."""
    count = _SIZES_OF_TWO if faults.sized[hypothesis].all() else _SIZES
    entries = []
    for row, span in zip(hypothesis[hypothesis != GOOD], spans, strict=False):
        entry = faults.entries[faults.run[row]]
        sizes = tuple(sizes_between(*span, count).tolist()) if faults.sized[row] else ()
        entries.append(entry._replace(form=replace(entry.form, sizes=sizes, weights=())))
    finer = Faults(faults.netlist, entries)
    rows = [range(*finer.starts[k : k + 2]) for k in range(1, len(entries) + 1)]
    return finer, np.array(list(product(*rows, *[[GOOD]] * (2 - len(rows)))), np.intp)


def _bounds_in(
    dictionary: Dictionary, netlist: Netlist, finer: Faults, cells: Indices, steps: Sequence[Step]
) -> list[Array]:
    """Return for each step the bounds of each cell in one circuit."""
    found: dict[int, Array] = {}
    contours, charges = [step.contour for step in steps], [step.charge for step in steps]
    for part, predictor in Dictionary(finer, dictionary.network, netlist).solve(contours, charges):
        found.update(zip(part, predictor.dense(cells), strict=True))
    return [found[k] for k in range(len(steps))]


def _impedances(
    evidence: Evidence, sources: Sequence[int], finer: Faults, cells: Indices, steps: list[Step]
) -> Iterator[list[Array]]:
    """Yield each step's bounds, for each way in which the idle sources may hold their nets."""
    corners = {}
    for corner in product(range(len(_OFF_OHMS)), repeat=len(sources)):
        netlist = evidence.dictionary.netlist
        for source, k in zip(sources, corner, strict=True):
            netlist = netlist.with_off_ohms(source, _OFF_OHMS[k])
        corners[corner] = _bounds_in(evidence.dictionary, netlist, finer, cells, steps)
    for way in product(range(len(_OFF_OHMS) - 1), repeat=len(sources)):
        ends = (corners[corner] for corner in product(*((k, k + 1) for k in way)))
        each = (np.array(own) for own in zip(*ends, strict=True))
        yield [
            np.stack([b[..., 0, :].min(axis=0), b[..., 1, :].max(axis=0)], axis=-2) for b in each
        ]


def profile(
    evidence: Evidence, hypothesis: Indices, spans: Sequence[tuple[float, float]], start: Array
) -> Profile:
    """Fit a hypothesis with each of its faults at one size, somewhere within its span."""
    faults = evidence.faults

    def priority(step: Step) -> tuple[bool, bool]:
        return not step.failed, not step.predictor.touches(hypothesis).any()

    steps = sorted(evidence.steps, key=priority)[:_MOST_STEPS]
    finer, cells = _finer(faults, hypothesis, spans)
    each, least = np.arange(len(cells)), np.full(len(cells), np.inf)
    for bounds in _impedances(evidence, idle_sources(faults, hypothesis), finer, cells, steps):
        fits = {
            step: step.fit_of(Predictions(np.zeros_like(each), each, own), len(cells))
            for step, own in zip(steps, bounds, strict=True)
        }
        cost = np.sum([fit.cost for fit in fits.values()], axis=0)
        near = np.flatnonzero(cost < cost.min() + 2 * OUTLIER)
        if problem := linear_problem(finer, cells, fits, near):
            cost[near] += excess_cost(problem, start)[0]
        least = np.minimum(least, cost)
    return Profile(steps, finer.sizes[cells], least)
