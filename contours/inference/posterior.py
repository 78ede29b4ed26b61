"""One posterior over the rack, from measured and declared contours together."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from contours.belief.checked import Checked
from contours.belief.declared import DeclaredEvidence, FaultSets
from contours.belief.functions import FunctionEvidence, FunctionScope
from contours.belief.holding import two_conduct
from contours.belief.measured import MeasuredEvidence
from contours.belief.misfit import REFUTED, WILD
from contours.belief.pairs import find_pairs
from contours.belief.steps import Observation, Solved, Step
from contours.belief.vectors import Vectors
from contours.circuit import components as w
from contours.circuit.checks import Functional, FunctionReadings, Logical, LogicReadings
from contours.circuit.contour import Array, Contour, Flags, Indices
from contours.faults.table import SOUND, Faults

_OUTSIDE = 1e-4
"""A cut row, or a device on a stuck terminal relay, is given the weight of a second fault. Its
prediction is so vague that with more it would stand in the way of every name."""
_UNEXPLAINED = 1e-13
"""The odds of something that the model lacks. One fault with one wild step outweighs it; with two, not."""
_BETTER = 2.0
"""In nats. A fault below the floors counts only once it fits this much better than a sound rack."""
_WORTH_FITTING = 1e-4
"""Of the best weight. A hypothesis with less keeps its stale excess, which only flatters it."""
_BATCH, _MOST_BATCHES = 64, 12
"""Hypotheses fitted at once, and in one step. Any that are left over keep a flattering excess."""
_GROUPS = 16
"""The patterns of declared failures for which the declared elements are summed over afresh."""


@dataclass(frozen=True)
class Scope:
    """What a cycle can speak for."""

    faults: Faults
    required: Flags
    """The rows that `healthy` has to rule out: those that a contour can show, above the floors."""
    solved: Callable[[Contour], Solved]
    functions: FunctionScope


@dataclass(frozen=True)
class State:
    """The posterior after some steps. The first hypothesis is the sound rack."""

    hypotheses: Indices
    elements: Indices
    """The two that each hypothesis blames, or −1."""
    chance: Array
    misfit: Array
    amiss: Flags
    """The hypotheses that explain something which the sound rack does not."""
    D: Array
    """Of each element: the probability that it is faulty."""
    none: float
    """The probability that no testable element is."""
    unexplained: float
    odd: float
    """The probability that what is wrong cannot be named, or is unexplained."""
    sets: list[tuple[float, list[int]]]
    """The likeliest sets of faulty elements."""

    @property
    def trouble(self) -> float:
        return float(self.chance[self.amiss].sum()) + self.unexplained

    def blaming(self, element: int) -> Flags:
        return np.asarray((self.elements == element).any(axis=1))


class Belief:
    def __init__(self, scope: Scope, priors: Mapping[str, float] | None = None):
        self.scope, self.faults, self.wiring = scope, scope.faults, scope.faults.wiring
        faults, wiring = self.faults, self.wiring
        self.elements = wiring.elements
        self.index = {element.name: i for i, element in enumerate(self.elements)}
        prior = np.array([(priors or {}).get(e.name, e.prior) for e in self.elements])
        self.odds = prior / (1 - prior)
        self.known = np.zeros(len(prior), dtype=bool)
        self.known[[self.index[name] for name, _ in faults.netlist.known]] = True
        self.measurable = self.owners(scope.required)
        self.covers = [
            np.array([self.index[name] for name in c.covers], np.intp) for c in wiring.declared
        ]
        covered = np.zeros(len(prior), dtype=bool)
        covered[np.concatenate([*self.covers, np.empty(0, np.intp)])] = True
        self.testable = (self.measurable | covered) & ~self.known
        self.declared = DeclaredEvidence(self.odds, self.testable & ~self.measurable, self.known)
        self.asked = np.zeros(len(prior), dtype=bool)
        """The elements that a declared contour has covered."""
        self.measured = MeasuredEvidence(faults)
        self.functions = FunctionEvidence(faults, scope.functions)
        self.outside = faults.on_device & ~self._before_a_pin() | faults.of_plug
        self.outside |= np.append(self.declared.free, True)[faults.element]
        self.outside[SOUND] = False
        self.row_odds = np.append(self.odds, w.DEFAULT_PRIOR)[faults.element] * faults.share
        # Behind a series resistor, the slightest load of a device reads as a fault of the path.
        in_series = any(resistor.between[1:] for resistor in self.wiring.resistors)
        whole = faults.of_plug & faults.is_unit | faults.on_device & in_series
        self.row_odds[self.outside & ~whole] *= _OUTSIDE
        self.row_odds[SOUND] = 1.0
        self.narrowed: dict[int, tuple[float, float]] = {}
        """The sizes that fit, of the faults that have been fitted on a finer grid."""
        self._paired_at = (-1, 0)
        self._state: State | None = None

    def _before_a_pin(self) -> Flags:
        """The faults that open a contact which leads to the rack's own pin, and not to a device."""
        wiring, faults = self.wiring, self.faults
        nets = wiring.pins.keys() - {
            t.net for t in wiring.terminals if not faults.netlist.terminals_open
        }
        relays = enumerate(wiring.relays, len(wiring.analog))
        own = [k for k, r in relays if nets and not nets.isdisjoint(r.nets) and not r.changes_over]
        return np.asarray(np.isin(faults.element, own) & faults.adds_series)

    def owners(self, rows: Flags) -> Flags:
        """The elements that have any of these rows."""
        elements = np.zeros(len(self.elements) + 1, dtype=bool)
        elements[self.faults.element[rows]] = True
        return elements[:-1]

    def add_readings(self, seen: Observation) -> Step:
        step = Step(seen, self.faults, self.scope.solved)
        self.measured.add(step)
        self._state = None
        return step

    def add_checks(self, contour: Functional, readings: FunctionReadings) -> list[Checked]:
        self._state = None
        return self.functions.add_checks(contour, readings)

    def add_vectors(self, contour: Logical, readings: LogicReadings) -> Vectors:
        self._state = None
        return self.functions.add_vectors(contour, readings)

    def _charge_for_functions(self) -> None:
        for ledger in (self.measured.singles, self.measured.pairs) if self.functions else ():
            ledger.other = self.functions.costs(ledger.hypotheses)

    def add_result(self, contour: int, passed: bool) -> None:
        self.declared.add(self.wiring.declared[contour], self.covers[contour], passed)
        self.asked[self.covers[contour]] = True
        self._state = None

    def refuted(self) -> Flags:
        """The single faults that fit the readings far worse than a sound rack does."""
        _ = self.state
        misfit = self.measured.singles.misfit
        return np.asarray(misfit >= misfit[SOUND] + REFUTED)

    def look_closer(self, rows: Flags) -> None:
        """Fit the shared errors for these single faults too, which may refute them with no step."""
        singles = self.measured.singles
        if len(which := np.flatnonzero(rows & ~singles.fresh & singles.distinct)[:_BATCH]):
            singles.refit(which, self.measured.errors)
            self._state = None

    def refute(self, rows: Indices, misfit: float) -> None:
        """These single faults have been found to cost at least this much."""
        singles = self.measured.singles
        singles.held[rows] = np.maximum(singles.held[rows], misfit - singles.stepwise[rows])
        self._paired_at, self._state = (-1, 0), None

    def unexercised(self) -> Flags:
        """The testable elements with a fault that no step has put to the test."""
        return self.owners(self.scope.required & ~self.refuted()) | (
            self.declared.free & ~self.asked
        )

    def consider_pairs(self, hidden: bool = False) -> None:
        """After each symptom. With `hidden`, also once a pass has refuted a fault that explained them.

        A second fault may have hidden the first from that step.
        """
        measured = self.measured
        troubles, fitting = self._paired_at
        now = int(self.owners(measured.singles.misfit <= REFUTED).sum())
        count = measured.troubles + len(self.functions.failed)
        if (measured.steps or self.functions) and (troubles != count or (hidden and now < fitting)):
            self._paired_at, self._state = (count, now), None
            measured.pairs = find_pairs(measured, self.row_odds * ~self.outside, self.functions)
            self._charge_for_functions()

    @property
    def state(self) -> State:
        if self._state is None:
            measured = self.measured
            self._charge_for_functions()
            measured.fit_sound()
            self._fit()
            # One wild step is likelier than a second fault, but only if it does not happen again.
            if (
                measured.singles.misfit.min() > REFUTED
                and measured.singles.misfit[SOUND] > WILD + REFUTED
            ):
                self.consider_pairs()
                self._fit()
            self._hold()
            self._state = self._infer()
        return self._state

    def _fit(self) -> None:
        """Bring the excess up to date for the hypotheses that matter, the weightiest first."""
        measured = self.measured
        sound = measured.singles.misfit[SOUND]
        best, closest = -sound, sound
        for ledger in (measured.singles, measured.pairs):
            if sound <= _BETTER or not (ledger.count and ledger.charges):
                return
            prior = np.log(self.row_odds[ledger.hypotheses]).sum(axis=1)
            for batch in range(_MOST_BATCHES + 1):
                misfit = ledger.misfit
                merit = prior - misfit
                best = merit[ledger.fresh].max(initial=best)
                closest = misfit[ledger.fresh].min(initial=closest)
                matters = (merit > best + np.log(_WORTH_FITTING)) | (misfit < closest + _BETTER)
                stale = np.flatnonzero(matters & ~ledger.fresh & (misfit < sound - _BETTER))
                if not len(stale) or batch == _MOST_BATCHES:
                    break
                ledger.refit(
                    stale[np.argsort(-merit[stale], kind="stable")[:_BATCH]], measured.errors
                )

    def _hold(self) -> None:
        """For those that matter and may join two outputs. A refuted one may let another matter."""
        measured = self.measured
        joined = measured.pairs.count or self.faults.netlist.open_ohms or self.wiring.resting
        if not (measured.troubles and joined):
            return
        ledgers = measured.singles, measured.pairs
        left = [two_conduct(self.faults, ledger.hypotheses) for ledger in ledgers]
        for _ in range(_MOST_BATCHES):
            merits = [
                np.log(self.row_odds[one.hypotheses]).sum(axis=1) - one.misfit for one in ledgers
            ]
            least = np.concatenate(merits).max() + np.log(_WORTH_FITTING)
            due = [
                np.flatnonzero(todo & (merit > least))[:_BATCH]
                for todo, merit in zip(left, merits, strict=True)
            ]
            if not any(map(len, due)):
                return
            for ledger, todo, which in zip(ledgers, left, due, strict=True):
                todo[which] = False
                if len(which):
                    ledger.hold(which)

    def _infer(self) -> State:
        measured, declared = self.measured, self.declared
        singles, pairs = measured.singles, measured.pairs
        failures = declared.failures_by_element()
        single = singles.misfit
        # A fault below the floors is left out until something points to it. So is a pair that does
        # no better than one of its two.
        explains = single < single[SOUND] - _BETTER
        explains |= np.asarray(failures.any(axis=1))[self.faults.element] & ~self.outside
        counted = self.scope.required | explains
        counted[SOUND] = True
        rows = np.flatnonzero(counted)
        both = pairs.misfit < single[pairs.hypotheses].min(axis=1) - _BETTER
        hypotheses = np.concatenate([singles.hypotheses[rows], pairs.hypotheses[both]])
        misfit = np.append(single[rows], pairs.misfit[both])
        amiss = np.append(explains[rows], both[both])
        outside = self.outside[hypotheses[:, 0]]
        elements = np.where(outside[:, None], -1, self.faults.element[hypotheses])
        cost = misfit + measured.flicker()[hypotheses[:, 0]]
        least = min(float(cost.min()), -np.log(_UNEXPLAINED))
        weight = self.row_odds[hypotheses].prod(axis=1) * np.exp(least - cost)
        weight *= np.append(declared.passes, 1.0)[elements].prod(axis=1)
        # A last row stands for whatever the model lacks.
        weight = np.append(weight, _UNEXPLAINED * np.exp(least) * (single[SOUND] > _BETTER))
        counts = np.append(failures[elements].sum(axis=1), failures[-1:], axis=0)
        weight, group, posteriors = self._with_failures(weight, counts)
        chance = weight / weight.sum()
        D = np.bincount(elements.ravel() + 1, np.repeat(chance[:-1], 2), len(self.elements) + 1)[1:]
        D = np.minimum(
            D
            + np.bincount(group, chance, len(posteriors))
            @ np.array([p.marginals for p in posteriors]),
            1.0,
        )
        sets = [
            (float(chance[row]) * p, [int(e) for e in elements[row] if e >= 0] + members)
            for row in np.flatnonzero(chance[:-1] > 0.02)
            for p, members in posteriors[group[row]].likeliest
        ]
        none, unexplained = float(chance[0]) * posteriors[group[0]].none, float(chance[-1])
        odd = float(chance[:-1][outside].sum()) + unexplained
        return State(
            hypotheses, elements, chance[:-1], misfit, amiss, D, none, unexplained, odd, sets
        )

    def _with_failures(
        self, weight: Array, counts: Indices
    ) -> tuple[Array, Indices, list[FaultSets]]:
        """Weigh each hypothesis by the declared failures, given how many of its faults each covers."""
        if not counts.any():
            return weight, np.zeros(len(weight), dtype=np.intp), [self.declared.infer(counts[0])]
        kinds, group = np.unique(counts, axis=0, return_inverse=True)
        group = group.ravel()
        # Each failure that a pattern accounts for is worth about as much as a refutation.
        merit = np.log(np.bincount(group, weight) + 1e-300) + REFUTED * (kinds > 0).sum(axis=1)
        merit[0] = np.inf
        kept = np.argsort(-merit)[:_GROUPS]
        posteriors = [self.declared.infer(kinds[k]) for k in kept]
        renumber = np.zeros(len(kinds), dtype=np.intp)
        renumber[kept] = np.arange(len(kept))
        logs = np.array([p.log_evidence for p in posteriors])
        return weight * np.exp(logs - logs.max())[renumber[group]], renumber[group], posteriors

    def own_rows(self, element: int) -> tuple[Indices, Array, Array]:
        """The faults of an element that the readings point to.

        Each has its chance, and what that would be if all modes and sizes were as likely beforehand.
        """
        state = self.state
        at, side = np.nonzero(
            (state.elements == element) & (state.misfit < state.misfit[0] - _BETTER)[:, None]
        )
        shares = self.faults.share[state.hypotheses[at]].prod(axis=1)
        return state.hypotheses[at, side], state.chance[at], state.chance[at] / shares

    def mode(self, element: int) -> tuple[str, float]:
        """The likeliest way in which an element has failed, and its share of them all."""
        rows, chance, _ = self.own_rows(element)
        if chance.sum() <= self.state.D[element] / 2:
            blaming = self.state.blaming(element)
            if not blaming.any() or self.declared.failures_by_element()[element].any():
                return w.FAULTY, 1.0
            rows, chance = self.state.hypotheses[blaming, 0], self.state.chance[blaming]
        modes, which = np.unique(self.faults.mode[rows], return_inverse=True)
        mass = np.bincount(which, chance)
        return str(modes[mass.argmax()]), float(mass.max() / (mass.sum() or 1.0))
