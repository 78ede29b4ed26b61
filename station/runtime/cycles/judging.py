"""From what each step read to a cycle's result. It touches no instrument."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Literal, cast

from contours.belief.findings import Conclusion, Floors
from contours.belief.functions import TROUBLE
from contours.circuit import components as w
from contours.circuit.checks import Choice, Functional, FunctionReadings, Logical, LogicReadings
from contours.circuit.contour import Contour, Readings
from contours.circuit.joins import Joins
from contours.cycle import Cycle, Goal
from contours.planning.catalog import Catalogs
from station.errors import InputError
from station.rackfile.model import RackFile
from station.results import Reading, Result, Step, Verdict
from station.runtime.cycles import checks, miswiring, steps
from station.runtime.cycles.advice import explain
from station.runtime.cycles.unchecked import would_check

_MODES = (
    *(*w.RELAY_MODES, *w.ANALOG_MODES, w.VALUE, *w.FUNCTIONS, *w.LINE_MODES),
    *(w.WRONG_CODE, w.INTERMITTENT, w.FAULTY),
)

Recorded = (
    tuple[Contour, Readings]
    | tuple[Functional, FunctionReadings]
    | tuple[Logical, LogicReadings]
    | tuple[int, bool]
)
"""A contour with its readings, or a declared one's index and whether it passed."""


class Judge:
    def __init__(self, rack: RackFile, catalogs: Catalogs, goal: Goal):
        self.rack, self.cycle = rack, Cycle(catalogs, goal)
        self._steps: list[Step] = []

    def describe(self, contour: Choice) -> tuple[str, tuple[str, ...]]:
        """Its name, and the elements that it runs through or covers."""
        wiring, network = self.rack.wiring, self.cycle.catalog.network
        if isinstance(contour, int):
            return wiring.declared[contour].name, wiring.declared[contour].covers
        if not isinstance(contour, Contour):
            return checks.describe(network, contour)
        joins = Joins(network, contour.closed)
        live = sum(joins.live(contour.source)) >> network.first_resistor
        return steps.name_contour(joins, contour), (
            *(
                network.analog[i].name
                for i in (contour.source, *contour.normalizers, *contour.meters)
            ),
            *(wiring.relays[r].name for r in sorted(contour.closed)),
            *(resistor.name for k, resistor in enumerate(wiring.resistors) if live >> k & 1),
        )

    def _step(self, contour: Choice, failed: bool, readings: Iterable[Reading] = ()) -> Step:
        name, elements = self.describe(contour)
        result: Literal["pass", "fail"] = "fail" if failed else "pass"
        self._steps.append(Step(name, result, *self.cycle.leader(), tuple(readings), elements))
        return self._steps[-1]

    def _dc(self, contour: Contour, readings: Readings) -> tuple[bool, tuple[Reading, ...]]:
        step = self.cycle.record_readings(contour, readings)
        joins = Joins(self.cycle.catalog.network, contour.closed)
        return step.troubled, steps.judge(joins, step, readings)

    def measured(self, contour: Contour, readings: Readings) -> Step:
        return self._step(contour, *self._dc(contour, readings))

    def declared(self, index: int, passed: bool) -> Step:
        self.cycle.record_result(index, passed)
        return self._step(index, not passed)

    def _checked(self, contour: Functional, values: FunctionReadings) -> Step:
        failed, readings = (
            self._dc(contour.base, values.base) if contour.base and values.base else (False, ())
        )
        found = self.cycle.record_checks(contour, values)
        failed |= any(one.sound_cost > TROUBLE for one in found)
        return self._step(contour, failed, (*readings, *checks.judge_checks(found, values)))

    def record(self, recorded: Recorded) -> Step:
        contour, values = recorded[0], cast(Any, recorded[1])
        if isinstance(contour, int):
            return self.declared(contour, values)
        if isinstance(contour, Contour):
            return self.measured(contour, values)
        if isinstance(contour, Functional):
            return self._checked(contour, values)
        found = self.cycle.record_vectors(contour, values)
        readings = checks.judge_vectors(self.cycle.catalog.network, contour, found)
        return self._step(contour, bool(found.sound.any()), readings)

    def again(self, recorded: Iterable[Recorded], on_step: Callable[[Step], object]) -> None:
        """Judge the steps of a trace. From where this cycle would have run another, it only listens."""
        choice = self.cycle.next()
        following = True
        for step in recorded:
            following &= choice == step[0]
            on_step(self.record(step))
            choice = self.cycle.next() if following else choice
        if choice is not None or not self.cycle.named:
            self.cycle.next(may_run=False)

    def _explain(self, found: Conclusion) -> str:
        doubt = self.cycle.miswiring
        parts = [explain(self.rack, found, self.cycle.goal)] if found.faults or not doubt else []
        return " ".join(parts + ([miswiring.explain(doubt)] if doubt else []))

    def result(self, problem: str | None, seconds: float, simulated: bool) -> Result:
        goal, found = self.cycle.goal, self.cycle.conclude()
        modes = found.modes | (
            {w.INTERMITTENT} if goal.exercise and w.STUCK_OPEN in found.modes else set()
        )
        return Result(
            rack=self.rack.name,
            verdict="aborted" if problem else cast(Verdict, found.verdict),
            confidence=0.0 if problem else found.confidence,
            faults=tuple(fault.element for fault in found.faults),
            suspects=found.suspects,
            steps=tuple(self._steps),
            untested=found.untested,
            modes_checked=tuple(mode for mode in _MODES if mode in modes),
            rack_seconds=round(seconds, 4),
            message=problem or self._explain(found),
            target=goal.target,
            simulated=simulated,
            estimates=found.estimates,
            cleared=() if problem else found.cleared,
            posterior=found.posterior,
            floors=Floors() if problem else found.floors,
            unseen=() if problem else found.unseen,
            contacts=() if problem else found.contacts,
            functions=() if problem else found.functions,
            would_check=would_check(self.rack.wiring, found.untested, goal.terminals_open),
        )


def with_plug(goal: Goal, plug: bool, rack: RackFile) -> Goal:
    if plug and not rack.wiring.plug:
        raise InputError(f"{rack.path} describes no plug. `station analyze rack` designs one.")
    return replace(goal, plug=True, terminals_open=True) if plug else goal
