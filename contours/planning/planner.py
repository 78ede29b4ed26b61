"""Which contour comes next."""

from __future__ import annotations

from collections import Counter
from random import Random

import numpy as np

from contours.belief.misfit import WILD
from contours.belief.posterior import Belief
from contours.circuit.checks import Choice
from contours.circuit.components import NONLINEAR
from contours.circuit.contour import Contour, Flags
from contours.planning import stakes
from contours.planning.catalog import Catalog
from contours.planning.clamps import away_from_devices
from contours.planning.declared import DeclaredChoice, entropy
from contours.planning.functions import FunctionChoice
from contours.planning.search import Stakes, best_test, clear_of
from contours.planning.survey import next_survey

_AMISS = 0.01
"""With this much weight on faults that explain a symptom, the survey gives way to the search."""
_PROGRESS, _STALLED = 0.2, 6
"""A search ends after this many steps in a row that move the entropy by less than this share."""
_PATIENCE = 40
"""And at the latest after this many steps, and one more for every four elements."""
_REPEATS = 4
"""Runs of one failed contour. They tell a glitch, a lasting fault and a flickering one apart."""
_LAST_FAILED = 8
"""The failed contours that a search weighs running again. Earlier ones have been weighed before."""
_CHALLENGES = 10
"""Steps against the rivals of a leader. Each refutes a good share of them, so few cycles need three."""
_MODE_STEPS = 2
"""Steps spent on the mode alone. The element is what gets replaced, so the mode is worth little time."""
_SURE_OF_MODE = 0.72
"""What stuck-closed reaches once leaks of more than some 150 kΩ are ruled out. Lower ones cost more steps."""


class Planner:
    def __init__(
        self,
        catalog: Catalog,
        belief: Belief,
        target: float,
        focus: Flags,
        runs: Counter[Contour],
        stamina: int,
    ):
        """`focus` are the elements to clear. `stamina` is the extra steps that an intermittent fault may take."""
        self._catalog, self._belief, self._target, self._focus, self._runs = (
            catalog,
            belief,
            target,
            focus,
            runs,
        )
        self._declared = DeclaredChoice(belief, target, focus) if belief.covers else None
        self._survey = (
            [c for c in catalog.survey if c not in catalog.functions.bases] if focus.all() else []
        )
        self._in_focus = np.append(focus, False)[belief.faults.element]
        self._wanted = catalog.reach.required & self._in_focus
        self._functions = FunctionChoice(catalog.functions, belief, runs)
        self._stamina = stamina
        self._patience = _PATIENCE + int(belief.measurable.sum()) // 4 + 4 * stamina
        self._entropy, self._stalled = 0.0, 0
        self._challenges, self._mode_steps = _CHALLENGES, _MODE_STEPS
        self._gauged: set[int] = set()

    @property
    def _closed(self) -> frozenset[int]:
        steps = self._belief.measured.steps
        return steps[-1].seen.contour.closed if steps else frozenset()

    def choose(self, results: list[int]) -> Choice | None:
        """A measured contour, the index of a declared one, or None if nothing left would tell anything."""
        belief = self._belief
        if belief.state.trouble > _AMISS and (test := self._any_search()):
            return test
        if belief.state.none > _AMISS and (survey := self._next_survey()):
            return survey
        if self._declared and (declared := self._declared.choose(results)) is not None:
            return declared
        is_doubtful = _AMISS >= belief.state.trouble > (1 - self._target) / 2
        return self._any_search() if is_doubtful else None

    def _any_search(self) -> Choice | None:
        """First by the kind of contour that has failed."""
        if self._belief.measured.troubles:
            return self._search() or self._functions.search()
        return self._functions.search() or self._search()

    def _next_survey(self) -> Choice | None:
        belief, offers = self._belief, self._catalog.offers
        while self._survey:
            if not self._runs[contour := self._survey.pop(0)]:
                return contour
        if check := self._functions.survey(self._in_focus):
            return check
        wanted = self._wanted & ~belief.refuted()
        if not wanted.any():
            # A very high target can need a fault to be refuted twice.
            state = belief.state
            doubtful = state.chance * self._wanted[state.hypotheses[:, 0]] * ~state.amiss
            if doubtful.sum() <= (1 - self._target) / 2:
                return None
            wanted[state.hypotheses[doubtful > doubtful.max() / 100, 0]] = True
        return next_survey(offers, wanted, self._closed, +self._runs, Random(self._runs.total()))

    def _failed(self) -> list[Contour]:
        """The contours that have failed, and may run again."""
        failed = dict.fromkeys(
            step.seen.contour for step in self._belief.measured.steps if step.troubled
        )
        return list(filter(self._catalog.offers.still_safe, failed))

    def _test(self, at_stake: Stakes, thorough: bool) -> Contour | None:
        again = [c for c in self._failed() if self._runs[c] < _REPEATS + self._stamina]
        return best_test(
            self._catalog, at_stake, again[-_LAST_FAILED:], self._runs, self._closed, thorough
        )

    def _search(self) -> Contour | None:
        belief = self._belief
        if not belief.measured.steps and not belief.measurable.any():
            return None
        state = belief.state
        if belief.functions.failed and not belief.measured.troubles:
            # DC contours can only refute the faults of the circuit that would explain as much.
            rivals = state.amiss & ~belief.faults.of_function[state.hypotheses].any(axis=1)
            if state.chance[rivals].sum() < (1 - self._target) / 4:
                return None
        if state.D.max() > 0.25 and state.none < 0.01:
            belief.consider_pairs()
            state = belief.state
        doubt = float(entropy(np.append(state.D, state.odd)).sum())
        moved = abs(doubt - self._entropy) > _PROGRESS * self._entropy
        self._entropy, self._stalled = (doubt, 0) if moved else (self._entropy, self._stalled + 1)
        flickers = state.chance[belief.faults.intermittent[state.hypotheses[:, 0]]].sum() > 0.5
        self._patience -= 1
        if self._patience < 0:
            return None
        if state.unexplained >= self._target:
            return self._repeat()
        if self._stalled >= _STALLED + flickers * (_STALLED + self._stamina):
            return self._repeat() or self._gauge()
        return (
            self._test(stakes.suspects(belief), thorough=True)
            or self._comparison()
            or self._repeat()
            or self._gauge()
        )

    def _repeat(self) -> Contour | None:
        """A failure that does not happen again was a glitch, whatever else could have caused it."""
        return next((contour for contour in self._failed() if self._runs[contour] == 1), None)

    def _comparison(self) -> Contour | None:
        """A small drift shows only in several steps together, which the search does not foresee."""
        belief = self._belief
        suspects = belief.state.D[: len(belief.wiring.analog)] > _AMISS
        for contour in self._catalog.offers.comparisons(Random(1)):
            if (
                not self._runs[contour]
                and suspects[[contour.source, *contour.normalizers, *contour.meters]].any()
            ):
                return contour
        return None

    def _gauge(self) -> Contour | None:
        """A leak that loads a source can hide in its tolerance, until that is measured away from the suspects."""
        belief = self._belief
        at_stake = stakes.suspects(belief)
        rows = at_stake.hypotheses
        if not (belief.faults.bridges[rows] & belief.faults.sized[rows]).any():
            return None
        for source in dict.fromkeys(step.seen.contour.source for step in belief.measured.steps):
            if source not in self._gauged:
                self._gauged.add(source)
                contour = clear_of(self._catalog, at_stake, source)
                if contour and not self._runs[contour]:
                    return contour
        return None

    def challenge(self, leader: int, thorough: bool) -> Choice | None:
        """A contour that has to run before the leader is named, though its D has reached the target."""
        belief = self._belief
        if not belief.state.blaming(leader).any() or self._challenges <= 0:
            return None
        self._challenges -= 1
        if test := self._unexplained() or (
            (rivals := stakes.rivals(belief, leader, thorough)) and self._test(rivals, thorough)
        ):
            return test
        if belief.functions.failed and belief.state.misfit[belief.state.chance.argmax()] >= WILD:
            return self._functions.search()
        if belief.mode(leader)[0] == NONLINEAR and (
            test := away_from_devices(
                self._catalog.offers, belief.measured.steps, leader, self._runs
            )
        ):
            return test
        self._mode_steps -= 1
        if (
            self._mode_steps >= 0
            and belief.measured.troubles
            and belief.mode(leader)[1] < _SURE_OF_MODE
        ):
            return self._test(stakes.modes(belief, leader), thorough=False)
        return None

    def _unexplained(self) -> Contour | None:
        """A step that the likeliest hypothesis can only call wild is run again."""
        state, measured = self._belief.state, self._belief.measured
        best = int(state.chance.argmax())
        if state.misfit[best] >= WILD:
            for step in measured.steps:
                if (
                    self._runs[step.seen.contour] == 1
                    and self._catalog.offers.still_safe(step.seen.contour)
                    and step.costs(step.charge(state.hypotheses[[best]]), 1)[0] >= WILD
                ):
                    return step.seen.contour
        return None
