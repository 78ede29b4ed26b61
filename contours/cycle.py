"""One self-test cycle: choose a contour, have it run, update the belief, decide."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from contours.belief.checked import Checked
from contours.belief.findings import Conclusion, Suspect, suspect
from contours.belief.functions import TROUBLE
from contours.belief.posterior import Belief
from contours.belief.sizes import Estimate, estimates, narrow, thin_out
from contours.belief.steps import Observation, Step
from contours.belief.vectors import Vectors
from contours.belief.verdict import conclude, convicted, in_doubt, is_healthy
from contours.circuit.checks import Choice, Functional, FunctionReadings, Logical, LogicReadings
from contours.circuit.components import WRONG_CODE
from contours.circuit.contour import Contour, Readings
from contours.circuit.graph import Known
from contours.planning.agenda import Agenda
from contours.planning.catalog import Catalogs
from contours.planning.doubts import Doubts, Miswiring
from contours.planning.lookahead import FAILED, PASSED, UNRUN
from contours.planning.planner import Planner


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
    exercise: int = 0
    """How often each relay has to be seen to close."""
    plug: bool = False
    """Whether the loop-back plug stands in for the device. The terminals are then open too."""
    unproven: bool = False
    """Whether this wiring has yet to pass, so that the rack file itself is a suspect."""
    since_new: Mapping[str, float] = field(default_factory=dict)
    """The priors that hold for a drift too small to see, since no earlier cycle has ruled it out."""


class Cycle:
    def __init__(self, catalogs: Catalogs, goal: Goal):
        catalogs = catalogs.plugged if goal.plug else catalogs
        self.catalogs, self.goal = catalogs, goal
        self.named: list[Suspect] = []
        self._seen: list[Observation] = []
        self._passed: list[tuple[Functional, FunctionReadings] | tuple[Logical, LogicReadings]] = []
        self._results = [UNRUN] * len(catalogs.wiring.declared)
        self._runs: Counter[Contour] = Counter()
        self._estimates: dict[str, Estimate] = {}
        self._focus = np.array(
            [goal.focus is None or e.name in goal.focus for e in catalogs.wiring.elements],
            dtype=bool,
        )
        self.miswiring: Miswiring | None = None
        self._rebuild()
        self._agenda = Agenda(self.catalog, goal.full, goal.exercise, self._focus)

    def next(self, may_run: bool = True) -> Choice | None:
        """A measured contour, the index of a declared one, or None when the cycle is over.

        Without `may_run`, it decides on the steps that it has.
        """
        goal, agenda = self.goal, self._agenda
        while True:
            belief, planner = self.belief, self._planner
            if may_run and (step := agenda.sweep(self._seen)) is not None:
                return step
            if self._doubts and Doubts.is_puzzled(belief) and (doubt := self._doubt(may_run)):
                return doubt[0]
            if fault := agenda.contacts.worn(belief, goal.target):
                self._name(fault)
            elif is_healthy(belief, goal.target, self._focus):
                return agenda.exercise(self.catalog) if may_run else None
            elif (leader := convicted(belief, goal.target)) is None:
                step = planner.choose(self._results) if may_run else None
                if step is None and thin_out(belief, (1 - goal.target) / 4, self._thinned):
                    continue
                if step is None and (doubt := self._doubt(may_run)):
                    return doubt[0]
                return agenda.exercise(self.catalog) if step is None and may_run else step
            elif may_run and (step := planner.challenge(leader, goal.find_all)):
                return step
            elif doubt := self._doubt(may_run):
                return doubt[0]
            elif narrow(belief, leader):
                self._name(suspect(belief, leader))
            else:
                continue
            if not goal.find_all:
                return None
            self._rebuild()

    def _doubt(self, may_run: bool) -> tuple[Contour | None] | None:
        """None if the rack file is not to blame. Else what `next` has to give."""
        found = self._doubts and self._doubts.weigh(self.belief, may_run)
        if isinstance(found, Miswiring):
            self.miswiring = found
            return (None,)
        return (found,) if found else None

    def record_readings(self, contour: Contour, readings: Readings) -> Step:
        self._seen.append(Observation.of(self.catalogs.wiring, contour, readings))
        self._runs[contour] += 1
        return self.belief.add_readings(self._seen[-1])

    def record_checks(self, contour: Functional, readings: FunctionReadings) -> list[Checked]:
        found = self.belief.add_checks(contour, readings)
        self._passed += [(contour, readings)] * all(one.sound_cost <= TROUBLE for one in found)
        return found

    def record_vectors(self, contour: Logical, readings: LogicReadings) -> Vectors:
        found = self.belief.add_vectors(contour, readings)
        self._passed += [(contour, readings)] * (not found.sound.any())
        return found

    def record_result(self, contour: int, passed: bool) -> None:
        self._results[contour] = PASSED if passed else FAILED
        self.belief.add_result(contour, passed)

    def leader(self) -> tuple[str, float]:
        D = self.belief.state.D
        return self.belief.elements[int(D.argmax())].name, float(D.max())

    def _name(self, fault: Suspect) -> None:
        self.named.append(fault)
        self._estimates |= estimates(self.belief, (self.belief.index[fault.element], fault.size))

    def _rebuild(self) -> None:
        """Take the named faults as given, and read every step so far again in their light."""
        goal = self.goal
        known = goal.known | {(s.element, s.mode) for s in self.named}
        self.catalog = self.catalogs.get(known, goal.terminals_open)
        self._doubts = Doubts(self.catalog, len(self._seen)) if goal.unproven else None
        self._thinned: set[int] = set()
        self.belief = belief = Belief(self.catalog.scope, goal.priors)
        for seen in self._seen:
            belief.add_readings(seen)
        # A function's contour that failed is run again, if it is still of use.
        for one in (one for one in self._passed if self.catalog.functions.still_holds(one[0])):
            match one:
                case Functional() as contour, FunctionReadings() as readings:
                    belief.add_checks(contour, readings)
                case Logical() as vectors, levels:
                    belief.add_vectors(vectors, levels)
        for index, result in enumerate(self._results):
            if result != UNRUN:
                belief.add_result(index, result == PASSED)
        self._planner = Planner(
            self.catalog, belief, goal.target, self._focus, self._runs, goal.exercise
        )

    def conclude(self) -> Conclusion:
        found = conclude(
            self.belief,
            self.goal.target,
            self._focus,
            self.named,
            self._estimates,
            self._agenda.contacts,
            self.goal.since_new,
        )
        if self.goal.full and self.belief.functions.has_read_a_converter:
            found = replace(found, modes=found.modes | {WRONG_CODE})
        return in_doubt(found) if self.miswiring else found
