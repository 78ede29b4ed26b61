"""The one selector: of the candidates for a question, it takes the one that tells most for its time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from random import Random
from typing import NamedTuple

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


class _Progress(NamedTuple):
    """How one question has fared."""

    uncertainty: float
    """What was left when it last moved."""
    stalled_steps: int
    asked_at: int
    """The number of steps that had run when it was last asked."""


class Selector:
    """Chooses the contour for each question of one cycle, and gives a question up once it stalls."""

    def __init__(
        self,
        candidates: Candidates,
        posterior: Posterior,
        times_run: Counter[Measured],
        exercise_rounds: int,
        planned: Sequence[Measured],
    ):
        """`times_run` is kept up by the cycle. The `planned` contours are candidates for every question.

        Each of the `exercise_rounds` allows an intermittent fault one more step to show again.
        """
        self._candidates = candidates
        self._posterior = posterior
        self._times_run = times_run
        self._exercise_rounds = exercise_rounds
        self._planned = planned
        self._progress: dict[tuple[Kind, int | None], _Progress] = {}

    def choose(self, question: Question, closed: frozenset[int]) -> Measured | None:
        """Return the contour that tells most for its time, or None if none would help.

        `closed` are the relays that are closed now.
        """
        stalled, limit = self._record_progress(question), self._stall_limit(question)
        if stalled >= limit:
            return None
        repeatable, optimistic = self.repeatable(), stalled < limit / 2
        rates: dict[Measured, float] = {}
        # Each round of candidates takes more effort, so the first that has a useful one ends the search.
        for predictors in islice(
            self._candidate_rounds(question, repeatable), question.kind.rounds
        ):
            rates |= self._gain_per_second(predictors, question, closed, optimistic)
            if eligible := [c for c in rates if c in repeatable or not self._times_run[c]]:
                return max(eligible, key=rates.__getitem__)
        if not question.kind.reruns:
            return None
        # Noise can keep a contour from refuting what it should, so as a last resort one runs again.
        reruns = (contour for contour in rates if self._times_run[contour] < _REPEATS)
        return max(reruns, key=rates.__getitem__, default=None)

    def _gain_per_second(
        self,
        predictors: Sequence[Predictor],
        question: Question,
        closed: frozenset[int],
        optimistic: bool,
    ) -> dict[Measured, float]:
        """Return the worth of each candidate that would tell enough to be run."""
        rates = {}
        for predictor in predictors:
            each = gains(predictor, question, optimistic)
            for contour, gain in zip(predictor.contours, each, strict=True):
                if gain > question.kind.worthwhile + _LEAST_GAIN:
                    rates[contour] = gain / seconds(self._candidates.network, contour, closed)
        return rates

    def repeatable(self) -> list[Measured]:
        """Return the contours that have failed, and may run again."""
        failed = dict.fromkeys(step.contour for step in self._posterior.evidence.failed)
        fresh = (c for c in failed if self._times_run[c] < _REPEATS + self._exercise_rounds)
        return list(filter(self._candidates.still_safe, fresh))[-_LAST_FAILED:]

    def _record_progress(self, question: Question) -> int:
        """Note that a question is asked, and return how often in a row it had hardly advanced after a step."""
        key = question.kind, question.element
        now, left = self._times_run.total(), question.uncertainty
        last = self._progress.get(key)
        if last is None or abs(left - last.uncertainty) > question.kind.progress * min(
            last.uncertainty, 1.0
        ):
            self._progress[key] = _Progress(left, 0, now)
        elif now > last.asked_at:
            self._progress[key] = _Progress(last.uncertainty, last.stalled_steps + 1, now)
        return self._progress[key].stalled_steps

    def _stall_limit(self, question: Question) -> int:
        """Return the stalled steps that end a question. An intermittent fault gets longer to show again."""
        is_intermittent = self._posterior.faults.intermittent[question.hypotheses[:, 0]]
        if question.truth[is_intermittent].any() and self._posterior.is_intermittent:
            return 2 * question.kind.stall_limit + self._exercise_rounds
        return question.kind.stall_limit

    def _candidate_rounds(
        self, question: Question, repeatable: list[Measured]
    ) -> Iterator[list[Predictor]]:
        """Yield the solved candidates of each round. After a failure, the first has the common pool too."""
        candidates, rng = self._candidates, Random(self._times_run.total())
        pool = candidates.pool(tuple(self._planned)) if self._posterior.evidence.failed else []
        for found in candidates.rounds(question.hypotheses, repeatable, rng):
            found += routes_if_miswired(candidates.direct, self._posterior, question, rng)
            solved = candidates.dictionary.solve(list(dict.fromkeys(found)))
            yield [*pool, *(predictor for _, predictor in solved)]
            pool = []
