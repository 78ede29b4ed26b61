"""A self-test cycle on the instruments: choose, run, record, until there is a verdict."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

from contours import wiring as w
from contours.catalog import Catalogs
from contours.cycle import Cycle, Goal
from contours.predict import Prediction
from station.errors import StationError
from station.rackfile.model import RackFile
from station.results import Result, Step, Verdict
from station.runtime import steps
from station.runtime.advice import explain
from station.runtime.guard import Guard
from station.runtime.instruments import SettingsLost

_MODES = (*w.RELAY_MODES, *w.ANALOG_MODES, w.FAULTY)


@dataclass(frozen=True)
class Watchers:
    on_step: Callable[[Step], object] | None = None
    on_start: Callable[[str, tuple[str, ...]], object] | None = None
    """Given a contour's name and elements, before it runs."""


class Selftest:
    def __init__(
        self,
        rack: RackFile,
        guard: Guard,
        catalogs: Catalogs,
        goal: Goal,
        check: Callable[[w.Declared], bool],
        watchers: Watchers,
    ):
        self._rack, self._guard, self._goal, self._check, self._watchers = (
            rack,
            guard,
            goal,
            check,
            watchers,
        )
        self._cycle = Cycle(catalogs, goal)
        self._steps: list[Step] = []

    def run(self, now: Callable[[], float], simulated: bool) -> Result:
        guard, start, problem = self._guard, now(), None
        guard.in_selftest = True
        try:
            while (contour := self._cycle.next()) is not None:
                guard.use(self._cycle.belief.catalog.network)
                self._steps.append(
                    self._declared(contour) if isinstance(contour, int) else self._measured(contour)
                )
                if self._watchers.on_step:
                    self._watchers.on_step(self._steps[-1])
            self._release()
        except StationError as error:
            problem = " ".join(
                [
                    str(error),
                    *(
                        p.removesuffix(f": {error}") + "." * p.endswith(f": {error}")
                        for p in guard.make_safe()
                    ),
                ]
            )
        except BaseException as error:
            for note in guard.make_safe():
                error.add_note(note)
            raise
        finally:
            guard.in_selftest = False
        return self._result(problem, now() - start, simulated)

    def _release(self) -> None:
        try:
            self._guard.release()
        except SettingsLost as lost:
            self._guard.recover(lost)

    def _starting(self, name: str, elements: tuple[str, ...]) -> None:
        if self._watchers.on_start:
            self._watchers.on_start(name, elements)

    def _measured(self, prediction: Prediction) -> Step:
        guard, contour = self._guard, prediction.contour
        network = guard.network
        name = steps.name_contour(guard.circuit(contour.closed), contour)
        analog = (
            network.analog[i].name for i in (contour.source, *contour.normalizers, *contour.meters)
        )
        elements = (*analog, *(network.wiring.relays[r].name for r in sorted(contour.closed)))
        self._starting(name, elements)
        readings = steps.run_contour(guard, contour)
        self._cycle.record_readings(prediction, readings)
        judged = steps.judge(network, prediction, readings)
        passed = all(r.limits[0] <= r.value <= r.limits[1] for r in judged)
        return Step(name, "pass" if passed else "fail", *self._cycle.leader(), judged, elements)

    def _declared(self, index: int) -> Step:
        contour = self._rack.wiring.declared[index]
        self._starting(contour.name, contour.covers)
        self._release()
        passed = self._check(contour)
        self._release()
        self._cycle.record_result(index, passed)
        return Step(
            contour.name,
            "pass" if passed else "fail",
            *self._cycle.leader(),
            elements=contour.covers,
        )

    def _result(self, problem: str | None, seconds: float, simulated: bool) -> Result:
        goal, found = self._goal, self._cycle.conclude()
        tested = {*found.posterior, *(fault.element for fault in found.faults)}
        modes = {
            mode
            for element in self._rack.wiring.elements
            if element.name in tested
            for mode in element.modes
        }
        return Result(
            rack=self._rack.name,
            verdict="aborted" if problem else cast(Verdict, found.verdict),
            confidence=0.0 if problem else found.confidence,
            faults=tuple(fault.element for fault in found.faults),
            suspects=found.suspects,
            steps=tuple(self._steps),
            untested=found.untested,
            modes_checked=tuple(mode for mode in _MODES if mode in modes),
            rack_seconds=round(seconds, 4),
            message=problem or explain(self._rack, found, goal.find_all, goal.focus is not None),
            target=goal.target,
            simulated=simulated,
            estimates=found.estimates,
            cleared=() if problem else found.cleared,
            posterior=found.posterior,
        )


def not_started(rack: RackFile, problem: str, target: float, simulated: bool) -> Result:
    """The result of a cycle on a rack that could not be opened."""
    return Result(
        rack=rack.name, verdict="aborted", confidence=0.0, faults=(), suspects=(), steps=(), untested=(),
        modes_checked=(), rack_seconds=0.0, message=problem, target=target, simulated=simulated,
    )  # fmt: skip
