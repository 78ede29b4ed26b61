"""One self-test cycle as a state machine: ask for a contour, hand back what happened."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from random import Random

import numpy as np

from contours.belief import Belief
from contours.catalog import Catalogs
from contours.crosscheck import Crosscheck
from contours.findings import Conclusion, Estimate, Suspect, estimates, suspects
from contours.lookahead import FAILED, PASSED, UNRUN
from contours.network import Contour, Known
from contours.predict import Prediction
from contours.readings import Readings
from contours.schedule import Scheduler

_CHALLENGES = 16
_RIVALRY = 20
"""Pairs mostly fit by predicting nothing, so their odds are overstated about this many times."""
_STALLED = 8
_PATIENCE = 40
"""The steps that a cycle may spend on a symptom without naming its cause."""


@dataclass(frozen=True)
class Goal:
    target: float
    find_all: bool = False
    terminals_open: bool = False
    full: bool = False
    focus: Collection[str] | None = None
    """The elements to clear, if not all. A fault elsewhere is still named when it shows."""
    known: Known = frozenset()
    """Faults from earlier cycles, to route around."""
    priors: Mapping[str, float] = field(default_factory=dict)


class Cycle:
    def __init__(self, catalogs: Catalogs, goal: Goal):
        self.catalogs, self.goal = catalogs, goal
        self.named: list[Suspect] = []
        self._measured: list[tuple[Contour, Readings]] = []
        self._results = [UNRUN] * len(catalogs.wiring.declared)
        self._runs: Counter[Contour] = Counter()
        self._estimates: dict[str, Estimate] = {}
        self._exhausted = False
        self._rebuild()
        self._sweep: list[Prediction | int] = []
        if goal.full:
            self._sweep = [*self.belief.catalog.sweep(), *range(len(self._results))][::-1]

    def _known(self) -> Known:
        return self.goal.known | {(s.element, s.mode) for s in self.named}

    def _rebuild(self) -> None:
        """Take the named faults as given, and read every step so far again in their light."""
        goal = self.goal
        self.belief = belief = Belief(
            self.catalogs.get(self._known(), goal.terminals_open), goal.priors
        )
        for contour, readings in self._measured:
            belief.add_readings(belief.catalog.predictor.predict(contour), readings)
        for index, result in enumerate(self._results):
            if result != UNRUN:
                belief.add_result(index, result == PASSED)
        self._focus = np.array(
            [goal.focus is None or e.name in goal.focus for e in belief.elements]
        )
        self._scheduler = Scheduler(belief, goal.target, np.where(self._focus, 1.0, 1e-3))
        self._puzzled, self._challenges, self._exact = 0, _CHALLENGES, False
        self._proofs = 2 * _CHALLENGES
        self._crosscheck = Crosscheck(self.catalogs, belief, self._measured)
        self._check_pairs()

    def record_readings(self, prediction: Prediction, readings: Readings) -> None:
        self._measured.append((prediction.contour, readings))
        self._runs[prediction.contour] += 1
        self.belief.add_readings(prediction, readings)
        self._check_pairs()

    def _check_pairs(self) -> None:
        state = self.belief.state
        self._exact |= state.odd > 0.5
        if self._exact and (exact := self._crosscheck.pairs()):
            self.belief.correct_pairs(exact)

    def _untried(self, leader: int) -> Prediction | None:
        """A contour for a likely break that has fitted so far only by predicting nothing."""
        belief, rng = self.belief, Random(self._puzzled)
        if belief.doubt(leader) <= 1 - self.goal.target:
            return None
        rows, untried = (
            belief.state.scenarios,
            np.flatnonzero(belief.catalog.testable & ~belief.measured.shown),
        )
        modes = np.where(np.isin(rows.first, untried), rows.first, rows.second)
        mass = belief.state.cautious * np.isin(modes, untried)
        if mass.max() <= (1 - self.goal.target) / 8:
            return None
        return belief.catalog.revealing(int(modes[mass.argmax()]), rng)

    def _challenge(self, leader: int) -> Prediction | None:
        if not self._challenges or self.belief.state.D[leader] < 0.02:
            return None
        test = self._crosscheck.challenge(
            leader, 0 if self.goal.find_all or self._exact else _RIVALRY * (1 - self.goal.target)
        )
        self._challenges -= test is not None
        return test

    def _proof(self, leader: int) -> Prediction | bool:
        state = self.belief.state
        if not (self._exact or state.chance[state.scenarios.second >= 0].sum() > 0.5):
            return True
        self._proofs -= 1
        return self._proofs > 0 and self._crosscheck.proof(leader)

    def record_result(self, contour: int, passed: bool) -> None:
        self._results[contour] = PASSED if passed else FAILED
        self.belief.add_result(contour, passed)

    def leader(self) -> tuple[str, float]:
        D = self.belief.state.D
        return self.belief.elements[int(D.argmax())].name, float(D.max())

    def _clear(self) -> float:
        """The probability that none of the elements to be cleared is faulty."""
        state = self.belief.state
        if self.goal.focus is None or state.none < 0.1:
            return state.none
        return 1 - float(state.D[self._focus].sum()) - state.odd

    def _healthy(self) -> bool:
        belief = self.belief
        if not (belief.testable | belief.known).any():
            return False
        if self._clear() < self.goal.target or (belief.unexercised() & self._focus).any():
            return False
        return self.goal.focus is None or self._puzzled == 0 or belief.state.none > 0.5

    def next(self) -> Prediction | int | None:
        """A measured contour, the index of a declared one, or None when the cycle is over."""
        if self._sweep:
            return self._sweep.pop()
        goal = self.goal
        while True:
            belief = self.belief
            state, leader = belief.state, int(belief.state.D.argmax())
            if self._healthy() or state.odd >= goal.target:
                return None
            sure = state.D[leader] >= goal.target
            self._puzzled += bool(
                belief.measurable.any() and (state.D[leader] > 0.05 or state.none < 0.01)
            )
            if self._exact and (test := self._challenge(leader)):
                return test
            if self._puzzled >= _STALLED and (test := self._untried(leader)):
                return test
            if (
                not (sure and belief.doubt(leader) <= 1 - goal.target)
                and self._puzzled <= _PATIENCE + belief.measurable.sum() // 4
            ):
                closed = self._measured[-1][0].closed if self._measured else frozenset()
                may_plan = goal.focus is None and not belief.known.any()
                choice = self._scheduler.choose(self._runs, closed, self._results, may_plan)
                if choice is not None:
                    return choice.contour
                self._exhausted = True
            if test := self._challenge(leader):
                return test
            proofs = {
                int(e): self._proof(int(e))
                for e in np.argsort(-state.D)[:2]
                if state.D[e] >= goal.target
            }
            leader, proof = next(((e, p) for e, p in proofs.items() if p), (leader, False))
            if proof is not True:
                return proof or None
            self.named.append(
                Suspect(belief.elements[leader].name, belief.mode(leader), float(state.D[leader]))
            )
            self._estimates |= estimates(belief)
            if not goal.find_all:
                return None
            self._exhausted = False
            self._rebuild()

    def conclude(self) -> Conclusion:
        belief, target = self.belief, self.goal.target
        state, healthy = belief.state, self._healthy()
        named = {s.element for s in self.named}
        open_suspects = (
            [] if healthy else [s for s in suspects(belief, target) if s.element not in named]
        )
        if self.named:
            verdict, confidence = "fault", min(s.probability for s in self.named)
        elif healthy:
            verdict, confidence = "healthy", self._clear()
        elif self._exhausted and 1 - state.none - state.odd >= target:
            verdict = "ambiguous"
            confidence = min(1 - state.none - state.odd, sum(s.probability for s in open_suspects))
        else:
            verdict, confidence = "inconclusive", float(state.D.max())
        reach = (
            Belief(self.catalogs.get(self._known(), self.goal.terminals_open))
            if self.named
            else belief
        )
        names = np.array([e.name for e in belief.elements])
        D = np.where(belief.testable, state.D, np.nan)
        cleared = (
            belief.testable
            & ~belief.unexercised()
            & (1 - target >= state.D)
            & (state.odd <= 1 - target)
        )
        return Conclusion(
            verdict=verdict,
            confidence=confidence,
            faults=tuple(self.named),
            suspects=(*self.named, *open_suspects),
            untested=tuple(names[~reach.testable & ~reach.known].tolist()),
            cleared=tuple(names[cleared & reach.testable].tolist()),
            posterior={
                name: p for name, p in zip(names.tolist(), D.tolist(), strict=True) if p == p
            },
            estimates=tuple(
                (
                    estimates(belief) | {n: e for n, e in self._estimates.items() if n in named}
                ).values()
            ),
            sound=self._clear(),
            rest_clear=healthy,
            fits_nothing=state.odd > 0.5,
        )
