"""The evidence of measured contours: what all the steps so far cost each hypothesis.

Each step is first charged on its own, which is cheap and a lower bound. The hypotheses that still
matter then pay an *excess*, for having to explain all steps with one set of sound errors.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import betaln

from contours.belief.alike import Alike
from contours.belief.holding import Holding
from contours.belief.misfit import REFUTED, WILD, shared_fit
from contours.belief.steps import Charges, Step
from contours.circuit import components as w
from contours.circuit.contour import Array, Indices
from contours.faults.table import ERRORS, SOUND, Faults, alone

_WINDOW, _EARLIEST = 64, 24
"""Steps that are kept whole, which bounds time and memory. The earliest compare the instruments."""
_MOST_BYTES, _LATEST = 40 << 20, 16
"""A large rack's long contours take a megabyte each. Past this, fewer of the later steps are kept."""


class Ledger:
    """The costs of one list of hypotheses."""

    def __init__(self, faults: Faults, hypotheses: Indices):
        self.faults, self.hypotheses, self.count = faults, hypotheses, len(hypotheses)
        self.charges: dict[Step, Charges] = {}
        self.stepwise, self.excess, self.held = np.zeros((3, self.count))
        """`held` is what each pays for needing something unknown to differ from step to step."""
        self.other = np.zeros(self.count)
        """What the contours of functions and logic cost each."""
        self._constants = Holding(faults, hypotheses), Alike(faults, hypotheses)
        self.fresh = np.zeros(self.count, dtype=bool)
        """Whose excess is up to date. A stale one is still a lower bound."""
        self.distinct = np.zeros(self.count, dtype=bool)
        """Those that have predicted anything other than the sound rack."""

    @property
    def misfit(self) -> Array:
        return np.asarray(self.stepwise + np.maximum(self.excess, self.held) + self.other)

    def add(self, step: Step, charges: Charges) -> None:
        self.charges[step] = charges
        self.stepwise += step.costs(charges, self.count)
        self.distinct[charges.hypothesis] = True
        self.fresh[:] = False
        runs = [s for s in self.charges if s.seen.contour == step.seen.contour]
        passes = [s for s in runs if not s.troubled]
        flips = sorted(s.sound_cost for s in runs if passes and s.contradicts(passes[0]))
        if owed := sum(flips[: len(passes)]):
            # However vague a lasting fault is, it reads the same in the same contour.
            lasting = ~self.faults.of_modes([w.INTERMITTENT, w.NOISY])[self.hypotheses].any(axis=1)
            paid = sum(s.costs(self.charges[s], self.count) for s in runs)
            self.held = np.maximum(self.held, lasting * (owed - paid))

    def problem(self, which: Indices) -> tuple[Array, Array, Array, Array]:
        """The design, and for each hypothesis its gaps, the box of its errors, and each step's own cost.

        A small drift is fitted as one more shared error, so that it has one size in all steps.
        """
        small, box = self.faults.errors(self.hypotheses[which])
        drifting = np.where(small, self.faults.element[self.hypotheses[which, 0]], -1)
        design = np.concatenate([step.design for step in self.charges])
        gaps, costs = zip(
            *(s.gaps(c, which, self.count, drifting) for s, c in self.charges.items()), strict=True
        )
        return design, np.concatenate(gaps, axis=2), box, np.array(costs).T

    def refit(self, which: Indices, start: Array) -> Array:
        """Bring the excess of some hypotheses up to date. Gives the errors that suit each."""
        design, gaps, box, costs = self.problem(which)
        paid = np.where(costs < WILD, costs, 0.0)
        errors, each, total = shared_fit(design, gaps[:, 0], gaps[:, 1], box, start)
        excess = total - paid.sum(axis=1)
        if len(again := np.flatnonzero(excess > WILD)):
            # One step may be wild even though it looks right by itself.
            steps = np.arange(costs.shape[1])
            worst = each[again].reshape(len(again), len(steps), -1).sum(axis=2).argmax(axis=1)
            dropped = np.repeat(steps == worst[:, None], len(design) // len(steps), axis=1)
            low, high = (
                np.where(dropped, -np.inf, gaps[again, 0]),
                np.where(dropped, np.inf, gaps[again, 1]),
            )
            without = shared_fit(design, low, high, box[again], errors[again])[2]
            excess[again] = np.minimum(excess[again], without + WILD - paid[again].sum(axis=1))
        self.excess[which], self.fresh[which] = np.maximum(excess, 0), True
        return errors

    def hold(self, which: Indices) -> None:
        """Make some hypotheses pay for needing the circuit itself to differ from step to step."""
        for constant in self._constants:
            self.held[which] = np.maximum(self.held[which], constant.excess(self.charges, which))


class MeasuredEvidence:
    def __init__(self, faults: Faults):
        self.faults = faults
        self.singles = Ledger(faults, alone(np.arange(faults.size)))
        self.pairs = Ledger(faults, np.empty((0, 2), np.intp))
        self.troubles = 0
        self.errors = np.zeros(ERRORS * len(faults.wiring.analog))
        """Those that best suit the sound rack."""
        self.failed, self.worked = np.zeros((2, faults.size))
        """For each intermittent fault, the steps in which it showed, and did not."""
        self.forgotten = np.zeros(faults.size)
        """What the steps that are no longer kept whole cost each single fault."""

    @property
    def steps(self) -> Sequence[Step]:
        return list(self.singles.charges)

    def add(self, step: Step) -> None:
        singles, pairs = self.singles, self.pairs
        singles.add(step, step.singles)
        if pairs.count:
            pairs.add(step, step.charge(pairs.hypotheses))
        self.troubles += step.troubled
        self.failed[step.failed] += 1
        self.worked[step.worked] += 1
        while self._is_full():
            old = min(self.steps[_EARLIEST:-1], key=lambda kept: kept.troubled)
            self.forgotten += old.costs(singles.charges.pop(old), singles.count)
            pairs.charges.pop(old, None)

    def _is_full(self) -> bool:
        steps = self.steps
        heavy = sum(step.predictor.bytes for step in steps) > _MOST_BYTES
        return len(steps) > (_EARLIEST + _LATEST if heavy else _WINDOW)

    def fit_sound(self) -> None:
        singles = self.singles
        if singles.charges and not singles.fresh[SOUND]:
            self.errors = singles.refit(np.array([SOUND]), self.errors)[0]
            singles.excess[~singles.distinct] = singles.excess[SOUND]
            singles.fresh |= ~singles.distinct

    def flicker(self) -> Array:
        """What an intermittent fault pays for when it showed, if it fails at any steady rate.

        It is capped, so that a long record of a real one still outweighs a fault outside the model.
        """
        cost, rows = np.zeros(self.faults.size), self.faults.intermittent
        cost[rows] = np.minimum(-betaln(self.failed[rows] + 1, self.worked[rows] + 1), REFUTED)
        return cost
