"""One self-test cycle: choose a contour, have it run, update the posterior, decide."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from contours.catalog import Catalogs
from contours.circuit import components as w
from contours.circuit.contour import Choice, Comparison, Contour, Measured
from contours.goal import Goal
from contours.inference.estimates import Contact, best_contacts, contacts_in, estimates
from contours.inference.evidence import Observation, Step
from contours.inference.findings import suspect
from contours.inference.posterior import Posterior
from contours.inference.verdict import (
    Cause,
    Conclusion,
    FaultyElement,
    Found,
    Leader,
    Miswired,
    WrongContactResistance,
    conclude,
    established,
    leader,
    search_if_suspected,
)
from contours.planning.agenda import Agenda
from contours.planning.lookahead import FAILED, PASSED, UNRUN
from contours.planning.planner import Brief, Planner

_LEADING = 0.2
"""Before a fault is named, each form of it with this much probability is fitted on a grid."""
_WORTH_A_GRID = 0.25
"""If no cause has reached the target, each form with this share of 1 − target is fitted on a grid."""


class Cycle:
    """The caller runs each contour that `next` returns, passes its readings to `record`, and ends with `conclude`."""

    def __init__(self, catalogs: Catalogs, goal: Goal):
        self.goal = goal
        self.catalogs = catalogs.plugged if goal.plug else catalogs
        self.found = Found()
        self._focus = goal.in_focus(self.catalogs.wiring)
        self._seen: list[Observation] = []
        self._contacts: list[Contact] = []
        self._results = [UNRUN] * len(catalogs.wiring.declared)
        self._agenda = Agenda(goal.full, goal.exercise)
        self._start_over()

    def next(self, may_run: bool = True) -> Choice | None:
        """Return what to run, or None when the cycle is over. Without `may_run`, only decide."""
        while True:
            # 1. The fixed sweep of `--full` comes before any decision.
            if may_run and (choice := self._agenda.next_of_full()) is not None:
                return choice
            # 2. Run whatever would tell more, also against a cause that has reached the target.
            cause = established(self.posterior, self.goal.target)
            if may_run and (choice := self._planner.next(cause, self._results)) is not None:
                return choice
            # 3. Nothing is left to run. Look for other explanations, and make the leading ones fit one size.
            if self.posterior.search() or self._fit_more_closely(cause):
                continue
            # 4. With no cause, only the rounds of `--exercise` remain.
            if cause is None:
                return self._agenda.next_of_exercise() if may_run else None
            # 5. Take the cause as given, and go on around it if there is more to test.
            if not self._take_as_given(cause):
                return None
            self._start_over()

    def _fit_more_closely(self, cause: Cause | None) -> bool:
        """Fit the likeliest faults on a grid of sizes, and tell whether that changed the verdict."""
        posterior, target = self.posterior, self.goal.target
        while posterior.refine(_LEADING if cause else _WORTH_A_GRID * (1 - target)):
            if established(posterior, target) != cause or posterior.state.good_chance > target:
                return True
        return False

    def record(self, seen: Observation) -> Step:
        """Take in the readings of a measured contour."""
        self._seen.append(seen)
        self._times_run[seen.contour] += 1
        step = self.posterior.add(seen)
        self._contacts += contacts_in(step)
        search_if_suspected(self.posterior)
        return step

    def leader(self) -> Leader:
        """Return the element that is likeliest to be faulty, after the steps so far."""
        return leader(self.posterior)

    def record_result(self, contour: int, passed: bool) -> None:
        """Take in the result of a declared contour."""
        self._results[contour] = PASSED if passed else FAILED
        self.posterior.add_result(contour, passed)
        search_if_suspected(self.posterior)

    def conclude(self) -> Conclusion:
        found = replace(self.found, contacts=best_contacts(self.catalogs.wiring, self._contacts))
        return conclude(self.posterior, self.goal.target, self._focus, found, self.goal.since_new)

    def _take_as_given(self, cause: Cause) -> bool:
        """Add a cause to what has been found, and tell whether the cycle goes on around it.

        A miswired rack is another circuit than its file says, so no further contour would be safe.
        """
        match cause:
            case WrongContactResistance(ohms=ohms):
                self.found = replace(self.found, contact_ohms=ohms)
                self.catalogs = self.catalogs.with_contacts(ohms)
                return True
            case FaultyElement(element=element):
                fault = suspect(self.posterior, element, finely=True)
                errors = estimates(self.posterior, (element, fault.size)).values()
                named, earlier = self.found.named, self.found.estimates
                self.found = replace(
                    self.found, named=[*named, fault], estimates=[*earlier, *errors]
                )
                return self.goal.find_all and fault.mode != w.MISWIRED
            case Miswired():
                return False

    def _start_over(self) -> None:
        """Build what has been found into the circuit, and read every step again in its light."""
        goal = self.goal
        known = goal.known | {(fault.element, fault.mode) for fault in self.found.named}
        self.catalog = catalog = self.catalogs.get(known, goal.terminals_open)
        candidates = catalog.candidates
        self.posterior = Posterior(catalog.scope, goal.priors, goal.unproven)
        self._times_run: Counter[Measured] = Counter()
        for seen in self._seen:
            # Only a DC step can be solved with a named fault in its path. Other such steps are dropped.
            is_solvable = isinstance(seen.contour, Contour | Comparison)
            if is_solvable or candidates.still_safe(seen.contour):
                self._times_run[seen.contour] += 1
                self.posterior.add(seen)
        for index, result in enumerate(self._results):
            if result != UNRUN:
                self.posterior.add_result(index, result == PASSED)
        brief = Brief(
            target=goal.target,
            focus=self._focus,
            planned=catalog.test_set if self._focus.all() and not goal.full else [],
            repaired=goal.repaired_rows(candidates.faults),
            masked=catalog.masked_pairs,
            exercise_rounds=goal.exercise,
        )
        self._planner = Planner(candidates, self.posterior, brief, self._times_run)
        measured = {contact.element for contact in self._contacts}
        self._agenda.plan(candidates, catalog.scope.required, self._focus, measured)
