"""From what each step read to a cycle's result. It touches no instrument."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple, cast

from contours.catalog import Catalogs
from contours.circuit import components as w
from contours.cycle import Cycle
from contours.goal import Goal
from contours.inference.evidence import Observation
from station.errors import InputError
from station.rackfile.model import RackFile
from station.results import Reading, Result, Step, Verdict
from station.runtime.cycles import naming, readings
from station.runtime.cycles.advice import explain, warnings_of
from station.runtime.cycles.unchecked import would_check

_MODES = (
    *(*w.RELAY_MODES, *w.ANALOG_MODES, w.REVERSED, w.MISWIRED, w.VALUE, *w.FUNCTIONS),
    *(*w.LINE_MODES, w.WRONG_CODE, w.INTERMITTENT, w.FAULTY),
)


class Outcome(NamedTuple):
    """The result of a declared contour."""

    contour: int
    passed: bool


Recorded = Observation | Outcome


class Judge:
    def __init__(self, rack: RackFile, catalogs: Catalogs, goal: Goal):
        self.rack, self.cycle = rack, Cycle(catalogs, goal)
        self._steps: list[Step] = []

    def record(self, recorded: Recorded) -> Step:
        cycle, network, judged = self.cycle, self.cycle.catalog.network, tuple[Reading, ...]()
        if isinstance(recorded, Outcome):
            cycle.record_result(*recorded)
            passed = recorded.passed
        else:
            step = cycle.record(recorded)
            passed, judged = not step.failed, readings.with_limits(network, step)
        name, leader = naming.describe(network, recorded.contour), cycle.leader()
        self._steps.append(
            Step(
                contour=name.short,
                result="pass" if passed else "fail",
                leader=leader.element,
                D=leader.D,
                readings=judged,
                elements=name.elements,
                description=name.words,
                suspect=leader.element if leader.is_suspected else None,
            )
        )
        return self._steps[-1]

    def again(self, recorded: Iterable[Recorded], on_step: Callable[[Step], object]) -> None:
        """Judge the steps of a trace. From where this cycle would have run another, it only listens."""
        choice = self.cycle.next()
        following = True
        for step in recorded:
            following &= choice == step.contour
            on_step(self.record(step))
            choice = self.cycle.next() if following else choice
        if choice is not None or not self.cycle.found.named:
            self.cycle.next(may_run=False)

    def result(self, problem: str | None, seconds: float, simulated: bool) -> Result:
        """With a `problem`, the cycle was aborted, and speaks for nothing."""
        goal, found = self.cycle.goal, self.cycle.conclude()
        modes = set(found.modes)
        if goal.exercise and w.STUCK_OPEN in modes:
            modes.add(w.INTERMITTENT)
        if goal.full and any(c.name in found.cleared for c in self.rack.wiring.converters):
            modes.add(w.WRONG_CODE)
        aborted = Result(
            rack=self.rack.name,
            verdict="aborted",
            confidence=0.0,
            faults=tuple(fault.element for fault in found.faults),
            suspects=found.suspects,
            steps=tuple(self._steps),
            untested=found.untested,
            modes_checked=tuple(mode for mode in _MODES if mode in modes),
            rack_seconds=round(seconds, 4),
            message=problem or explain(self.rack, found, goal),
            target=goal.target,
            simulated=simulated,
            estimates=found.estimates,
            posterior=found.posterior,
            would_check=would_check(self.rack.wiring, found.untested, goal.terminals_open),
        )
        if problem:
            return aborted
        return replace(
            aborted,
            verdict=cast(Verdict, found.verdict),
            confidence=found.confidence,
            in_tolerance=found.in_tolerance,
            cleared=found.cleared,
            floors=found.floors,
            unseen=found.unseen,
            resistors=found.values,
            contacts=found.contacts,
            functions=found.functions,
            warnings=warnings_of(self.rack, found),
        )


def with_plug(goal: Goal, plug: bool, rack: RackFile) -> Goal:
    if plug and not rack.wiring.plug:
        raise InputError(f"{rack.path} describes no plug. `station analyze rack` designs one.")
    return replace(goal, plug=True, terminals_open=True) if plug else goal
