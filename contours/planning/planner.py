"""Which question the next contour should answer."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from contours.circuit.contour import Choice, Comparison, Flags, Indices, Measured
from contours.faults.dictionary import REFUTED
from contours.faults.table import alone
from contours.inference.likelihood import OUTLIER
from contours.inference.posterior import Posterior
from contours.inference.verdict import Cause, FaultyElement, fault_free, is_healthy, outstanding
from contours.planning import questions
from contours.planning.candidates import Candidates
from contours.planning.declared import DeclaredChoice
from contours.planning.questions import Question
from contours.planning.select import Selector
from contours.planning.testset import hardest

_LIKELY_ENOUGH = 0.01
"""From this probability on, an explanation is worth steps before the less likely ones are."""
_ISOLATION_STEPS = 40
"""A search for a fault ends once it has been taken up this many times, one more for every four elements, and four for each
round of `--exercise`. That is a backstop: the selector gives up much sooner on a question that stalls."""
_BLOCKING_SHARE = 0.5
"""A hypothesis is worth a step, however faint, if it takes up this share of 1 − target."""
_MOST_OF_IT = 0.9
"""The share of the remaining chance that a step for more confidence is aimed at."""


@dataclass(frozen=True)
class Brief:
    """What a cycle asks of its planner."""

    target: float
    focus: Flags
    """The elements to clear."""
    planned: Sequence[Measured]
    """The detection test set, as far as it has been worked out ahead."""
    repaired: Flags
    """Faults below the detection limits, which are to be refuted if any contour can."""
    masked: Callable[[frozenset[Measured]], Indices]
    """The pairs of faults that hide each other from some contours."""
    exercise_rounds: int


class Planner:
    """Puts the open questions to the selector, the most pressing first."""

    def __init__(
        self,
        candidates: Candidates,
        posterior: Posterior,
        brief: Brief,
        times_run: Counter[Measured],
    ):
        self._posterior, self._brief, self._times_run = posterior, brief, times_run
        self._selector = Selector(
            candidates, posterior, times_run, brief.exercise_rounds, brief.planned
        )
        self._declared = (
            DeclaredChoice(posterior, brief.target, brief.focus) if posterior.covers else None
        )
        self._isolation_steps_left = (
            _ISOLATION_STEPS + int(posterior.measurable.sum()) // 4 + 4 * brief.exercise_rounds
        )
        self._masked: Indices | None = None

    def next(self, cause: Cause | None, results: list[int]) -> Choice | None:
        """Return None if no contour would tell anything more. `cause` has reached the target.

        Choices come in order of priority, and the first that has a contour wins.
        """
        choices = self._before_naming(cause) if cause else self._without_a_cause(results)
        return next((choice for choice in choices if choice is not None), None)

    def _without_a_cause(self, results: list[int]) -> Iterator[Choice | None]:
        posterior, brief = self._posterior, self._brief
        # A symptom has shown: find out which element causes it.
        is_isolating = posterior.state.symptom_chance > _LIKELY_ENOUGH
        if is_isolating:
            yield self._isolate()
        # The rack may be good: repeat what failed, and refute the faults that are left.
        if posterior.state.good_chance > _LIKELY_ENOUGH:
            yield next(self._unrepeated(), None)
            yield next((contour for contour in brief.planned if not self._times_run[contour]), None)
            yield from map(self._ask, self._detections())
        if is_healthy(posterior, brief.target, brief.focus):
            return
        # The target is still out of reach: try the declared contours, and then a faint symptom.
        if self._declared:
            yield self._declared.choose(results)
        if not is_isolating and posterior.state.symptom_chance > _BLOCKING_SHARE * (
            1 - brief.target
        ):
            yield self._isolate()
        # Each further pass of a contour that failed makes it likelier that the failure was noise.
        if posterior.state.good_chance > 0.5:
            yield next(iter(self._selector.repeatable()), None)

    def _before_naming(self, cause: Cause) -> Iterator[Choice | None]:
        posterior = self._posterior
        state = posterior.state
        best = int(state.chance.argmax())
        fits = posterior.families[state.family[best]].fits
        outliers = {
            step.contour for step, fit in fits.items() if fit.cost[state.index[best]] >= OUTLIER
        }
        # Repeat a failure that the cause does not explain, test its rivals and then the cause itself,
        # and last find its mode.
        yield next((c for c in self._unrepeated() if c in outliers), None)
        yield self._ask(questions.rivals(posterior, cause.hypotheses))
        if isinstance(cause, FaultyElement):
            yield self._ask(questions.confirmation(posterior, cause.element))
            yield self._ask(questions.mode(posterior, cause.element))

    def _unrepeated(self) -> Iterator[Measured]:
        """Yield the failed contours that have run only once. A failure that does not recur was a glitch."""
        return (contour for contour in self._selector.repeatable() if self._times_run[contour] == 1)

    def _isolate(self) -> Measured | None:
        posterior = self._posterior
        self._isolation_steps_left -= 1
        if self._isolation_steps_left < 0 or not (
            posterior.evidence.steps or posterior.measurable.any()
        ):
            return None
        found = None
        if posterior.state.unexplained < self._brief.target:
            found = self._ask(questions.isolation(posterior))
        return found or next(self._unrepeated(), None)

    def _ask(self, question: Question | None) -> Measured | None:
        contours = (step.contour for step in reversed(self._posterior.evidence.steps))
        closed = next(
            (c.closed for c in contours if not isinstance(c, Comparison)), frozenset[int]()
        )
        return self._selector.choose(question, closed) if question else None

    def _detections(self) -> Iterator[Question]:
        """Yield what is still to be refuted: single faults, masked pairs, and whatever keeps it from the target."""
        posterior, brief, faults = self._posterior, self._brief, self._posterior.faults
        if fault_free(posterior, brief.focus) >= brief.target:
            posterior.look_closer(outstanding(posterior, brief.focus))
        if (rows := outstanding(posterior, brief.focus)).any():
            probes = np.array(list(hardest(faults, rows).values()))
            yield questions.refutation(questions.DETECTION, alone(probes), float(rows.sum()))
        if len(wanted := np.flatnonzero(brief.repaired & ~posterior.refuted())):
            yield questions.refutation(questions.REPAIR, alone(wanted), float(len(wanted)))
        if len(pairs := self._unrefuted_pairs()):
            yield questions.refutation(questions.MASKING, pairs, float(len(pairs)))
        state = posterior.state
        in_focus = (posterior.scope.required & faults.of_elements(brief.focus))[state.rows[:, 0]]
        left = state.chance * (in_focus & ~state.explains)
        is_short = fault_free(posterior, brief.focus) < brief.target
        if is_short and left.sum() > _BLOCKING_SHARE * (1 - brief.target):
            # A very high target can need a fault to be refuted twice.
            order = np.argsort(-left, kind="stable")
            count = 1 + np.searchsorted(left[order].cumsum(), _MOST_OF_IT * left.sum())
            likeliest = state.rows[order[:count]]
            yield questions.refutation(questions.CONFIDENCE, likeliest, float(left.sum()))

    def _unrefuted_pairs(self) -> Indices:
        posterior = self._posterior
        if self._masked is None:
            pairs = self._brief.masked(frozenset(+self._times_run))
            self._masked = pairs[self._brief.focus[posterior.faults.element[pairs]].all(axis=1)]
        elif len(self._masked) and posterior.evidence.steps:
            step = posterior.evidence.steps[-1]
            self._masked = self._masked[step.fit(self._masked).cost < step.good_cost + REFUTED]
        return self._masked
