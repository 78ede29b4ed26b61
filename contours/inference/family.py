"""A list of hypotheses about one circuit, with what the steps so far cost each of them.

Each cost is a lower bound, which is cheap to keep for all. It is tightened, by fitting the nuisance
parameters, only for the hypotheses that matter.
"""

from __future__ import annotations

import math

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import Array, Flags, Indices
from contours.faults.dictionary import REFUTED
from contours.faults.table import ERRORS, GOOD
from contours.inference import nuisance
from contours.inference.evidence import Evidence, Fit, Step
from contours.inference.likelihood import FAILING_COST


class Family:
    """Some hypotheses and their costs.

    An intermittent fault is one hypothesis. In each step it reads as stuck open or as fault-free,
    whichever fits, and the pattern in which it showed has a cost of its own.
    """

    def __init__(self, evidence: Evidence, hypotheses: Indices, log_odds: Array):
        """`log_odds` are the prior odds of each hypothesis against the fault-free rack."""
        self.evidence, self.faults = evidence, evidence.faults
        self.hypotheses, self.log_odds, count = hypotheses, log_odds, len(hypotheses)
        self.fits: dict[Step, Fit] = {}
        self.stepwise = np.zeros(count)
        """The sum of the steps' own costs."""
        self._excess = np.zeros(count)
        """What the nuisance parameters are known to add to that."""
        self.is_fitted = np.zeros(count, dtype=bool)
        """Whose shared errors have been fitted since the last step."""
        self._gridded: dict[bytes, tuple[nuisance.Profile, int]] = {}
        self._steps, self._good_cost = 0, 0.0
        self._aspects = {form.aspect for form in self.faults.forms if form.aspect}
        self.unchecked = self._at_unchecked_aspects()
        """The errors of a function that are largest where no step has looked. These explain nothing,
        since the same function's error at a place that was checked stands for them."""
        self._intermittent = np.flatnonzero(self.faults.intermittent[hypotheses[:, 0]])
        self.showed, self.hid = np.zeros((2, count))
        """For each intermittent fault: the steps in which it would have shown, and not."""
        self.errors = np.zeros(ERRORS * len(self.faults.wiring.analog))
        """The shared errors that suit the best of the hypotheses that were last fitted."""
        for step in evidence.steps:
            self.add(step)

    @property
    def cost(self) -> Array:
        cost = self.stepwise + self._excess
        return np.where(self.unchecked, np.maximum(cost, self._good_cost), cost)

    def add(self, step: Step) -> None:
        fit = step.fit(self.hypotheses)
        if len(self._intermittent):
            fit = self._count_showings(step, fit)
        kept = set(self.evidence.steps)
        self.fits = {old: own for old, own in self.fits.items() if old in kept} | {step: fit}
        self.stepwise += fit.cost
        self.is_fitted[:] = False
        self._steps, self._good_cost = self._steps + 1, self._good_cost + step.good_cost
        if not self._aspects.isdisjoint(step.predictor.aspects):
            self._aspects -= step.predictor.aspects
            self.unchecked = self._at_unchecked_aspects()
        self._refute_if_changed(step)

    def _at_unchecked_aspects(self) -> Flags:
        runs = np.array([form.aspect in self._aspects for form in self.faults.forms])
        return np.asarray(runs[self.faults.run[self.hypotheses]].any(axis=1))

    def _count_showings(self, step: Step, fit: Fit) -> Fit:
        """Count whether each intermittent fault showed, and give it a good rack's cost if it hid."""
        rows, cost = self._intermittent, fit.cost
        self.showed[rows] += cost[rows] < step.good_cost - FAILING_COST
        self.hid[rows] += cost[rows] > step.good_cost + FAILING_COST
        is_hidden = np.zeros(len(cost), dtype=bool)
        is_hidden[rows] = cost[rows] > step.good_cost
        kept = ~is_hidden[fit.own]
        return Fit(np.where(is_hidden, step.good_cost, cost), fit.own[kept], fit.bounds[kept])

    def _refute_if_changed(self, step: Step) -> None:
        """Count a contour that both failed and passed against every lasting fault, however vague."""
        runs = [other for other in self.fits if other.contour == step.contour]
        passes = [other for other in runs if not other.failed]
        flips = sorted(other.cost_of_differing(passes) for other in runs if passes and other.failed)
        if least := sum(flips[: len(passes)]):
            lasts = ~self.faults.of_modes([w.INTERMITTENT, w.NOISY])[self.hypotheses].any(axis=1)
            counted = sum(self.fits[other].cost for other in runs)
            self._excess = np.maximum(self._excess, np.where(lasts, least - counted, 0.0))

    def intermittence_cost(self) -> Array:
        """Return the cost of when an intermittent fault showed: −ln B(showed + 1, hid + 1).

        That holds if it fails at a steady rate, which may be any.
        """
        cost = np.zeros(len(self.hypotheses))
        for k in self._intermittent[self.showed[self._intermittent] > 0]:
            a, b = self.showed[k] + 1, self.hid[k] + 1
            cost[k] = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
        return cost

    def problem(self, which: Indices) -> nuisance.Problem | None:
        return nuisance.linear_problem(self.faults, self.hypotheses, self.fits, which)

    def fit_errors(self, which: Indices) -> None:
        """Make some hypotheses explain all steps with one set of shared errors."""
        self.is_fitted[which] = True
        if problem := self.problem(which):
            excess, errors = nuisance.excess_cost(problem, self.errors)
            self._excess[which] = np.maximum(self._excess[which], excess)
            self.errors = errors[self.cost[which].argmin()]

    def share_excess(self, of: int) -> None:
        """Give one hypothesis's excess to those that predict the same as a fault-free rack throughout."""
        is_same = np.ones(len(self.hypotheses), dtype=bool)
        for step, fit in self.fits.items():
            if step.predictor.tolerance.any():
                is_same[fit.own] = False
                is_same &= fit.cost == step.good_cost
        self._excess[is_same] = np.maximum(self._excess[is_same], self._excess[of])
        self.is_fitted |= is_same

    def same_forms(self, index: int) -> Flags:
        """Return the hypotheses that differ from one in nothing but their sizes."""
        runs = self.faults.run[self.hypotheses]
        return np.asarray((runs == runs[index]).all(axis=1))

    def needs_grid(self, index: int) -> bool:
        hypothesis = self.hypotheses[index]
        key = self.faults.run[hypothesis].tobytes()
        if key in self._gridded and self._gridded[key][1] == self._steps:
            return False
        if hypothesis[0] == GOOD or self.faults.intermittent[hypothesis].any():
            return False
        is_sized = bool(self.faults.sized[hypothesis].any())
        # One relay that joins an idle source shows whenever that is driven, so it needs no grid.
        joins_two = self.faults.conducting(hypothesis[None])[0] > 1 or self.faults.wiring.resting
        return is_sized or bool(joins_two and nuisance.idle_sources(self.faults, hypothesis))

    def fit_grid(self, index: int) -> nuisance.Profile:
        """Make a hypothesis, at each of its sizes that fit, explain all steps with one size."""
        key = self.faults.run[self.hypotheses[index]].tobytes()
        if key in self._gridded and self._gridded[key][1] == self._steps:
            return self._gridded[key][0]
        near = np.flatnonzero(self.same_forms(index) & (self.cost <= self.cost[index] + REFUTED))
        rows, sizes = self.hypotheses[near], self.faults.sizes
        spans = [(sizes[own.min(), 0], sizes[own.max(), 2]) for own in rows.T]
        found = nuisance.profile(self.evidence, self.hypotheses[index], spans, self.errors)
        self._gridded[key] = found, self._steps

        # A bin costs what the best of the cells that overlap it does.
        ours, theirs = np.sort(sizes[rows], axis=2)[:, None], np.sort(found.sizes, axis=2)
        is_apart = (ours[..., 0] > theirs[..., 2]) | (ours[..., 2] < theirs[..., 0])
        least = np.where(is_apart.any(axis=2), np.inf, found.cost).min(axis=1)
        counted = sum(self.fits[step].cost[near] for step in found.steps)
        self._excess[near] = np.maximum(self._excess[near], least - counted)
        return found
