"""The one selector: of the candidates for a question, it takes the one that tells most for its time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from random import Random

from contours.circuit.contour import Measured
from contours.faults.predictions import Predictor
from contours.inference.posterior import Posterior
from contours.planning.candidates import Candidates
from contours.planning.levels import seconds
from contours.planning.miswiring import routes_if_miswired
from contours.planning.questions import Kind, Question
from contours.planning.scoring import gains

_REPEATS = 4
"""Runs of one failed contour. They tell a glitch, a lasting fault and an intermittent one apart."""
_LAST_FAILED = 8
"""The failed contours that are weighed for running again. Earlier ones have been weighed before."""
_LEAST_GAIN = 1e-9


class Selector:
    def __init__(
        self,
        candidates: Candidates,
        posterior: Posterior,
        runs: Counter[Measured],
        exercise_rounds: int,
        planned: Sequence[Measured],
    ):
        """Each of the `exercise_rounds` allows an intermittent fault one more step to show again.

        The `planned` contours are candidates for every question.
        """
        self._planned = planned
        self._candidates, self._posterior, self._runs = candidates, posterior, runs
        self._exercise_rounds = exercise_rounds
        self._progress: dict[Kind, tuple[float, int]] = {}

    def choose(self, question: Question, closed: frozenset[int]) -> Measured | None:
        """Return None if no contour would help. `closed` are the relays that are closed now."""
        kind, fruitless, again = question.kind, self._fruitless(question), self.repeatable()
        if fruitless >= self._patience(question):
            return None
        hopeful = fruitless < self._patience(question) / 2
        rates: dict[Measured, float] = {}
        for predictors in islice(self._rounds(question, again), kind.rounds):
            rates |= {
                contour: gain / seconds(self._candidates.network, contour, closed)
                for predictor in predictors
                for contour, gain in zip(
                    predictor.contours, gains(predictor, question, hopeful), strict=True
                )
                if gain > kind.worthwhile + _LEAST_GAIN
            }
            if fresh := [c for c in rates if c in again or not self._runs[c]]:
                return max(fresh, key=rates.__getitem__)
        # Noise can keep a contour from refuting what it should, so as a last resort one runs again.
        rerun = (c for c in rates if kind.reruns and self._runs[c] < _REPEATS)
        return max(rerun, key=rates.__getitem__, default=None)

    def repeatable(self) -> list[Measured]:
        """Return the contours that have failed, and may run again."""
        failed = dict.fromkeys(step.contour for step in self._posterior.evidence.failed)
        fresh = (c for c in failed if self._runs[c] < _REPEATS + self._exercise_rounds)
        return list(filter(self._candidates.still_safe, fresh))[-_LAST_FAILED:]

    def _fruitless(self, question: Question) -> int:
        """Count the steps in a row that have hardly moved the doubt of this kind of question."""
        doubt, count = self._progress.get(question.kind, (question.doubt, -1))
        has_moved = abs(question.doubt - doubt) > question.kind.progress * min(doubt, 1.0)
        self._progress[question.kind] = (question.doubt, 0) if has_moved else (doubt, count + 1)
        return self._progress[question.kind][1]

    def _patience(self, question: Question) -> int:
        """An intermittent fault has to show again before it tells anything, so it gets longer."""
        flickers = self._posterior.faults.intermittent[question.hypotheses[:, 0]]
        if question.truth[flickers].any() and self._posterior.is_flickering:
            return 2 * question.kind.most_fruitless + self._exercise_rounds
        return question.kind.most_fruitless

    def _rounds(self, question: Question, again: list[Measured]) -> Iterator[list[Predictor]]:
        candidates, rng = self._candidates, Random(self._runs.total())
        pool = candidates.pool(tuple(self._planned)) if self._posterior.evidence.failed else []
        for found in candidates.rounds(question.hypotheses, again, rng):
            found += routes_if_miswired(candidates.direct, self._posterior, question, rng)
            yield [
                *pool,
                *(one for _, one in candidates.dictionary.solve(list(dict.fromkeys(found)))),
            ]
            pool = []
