"""A self-test cycle on the instruments: choose, run, record, until there is a verdict."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from contours.circuit import components as w
from contours.circuit.contour import Contour
from station.errors import StationError
from station.results import Result, Step
from station.runtime import steps
from station.runtime.failures import SettingsLost
from station.runtime.guard import Guard
from station.runtime.judging import Judge
from station.runtime.tracefile import Trace


@dataclass(frozen=True)
class Watchers:
    on_step: Callable[[Step], object] | None = None
    on_start: Callable[[str, tuple[str, ...]], object] | None = None
    """Given a contour's name and elements, before it runs."""


class Selftest:
    def __init__(
        self,
        judge: Judge,
        guard: Guard,
        check: Callable[[w.Declared], bool],
        watchers: Watchers,
        trace: Trace | None,
    ):
        self._judge, self._guard, self._check, self._watchers, self._trace = (
            judge,
            guard,
            check,
            watchers,
            trace,
        )

    def run(self, now: Callable[[], float], simulated: bool) -> Result:
        guard, cycle, start, problem = self._guard, self._judge.cycle, now(), None
        guard.in_selftest = True
        try:
            while (contour := cycle.next()) is not None:
                guard.use(cycle.catalog.network)
                if self._watchers.on_start:
                    self._watchers.on_start(*self._judge.describe(contour))
                step = (
                    self._declared(contour) if isinstance(contour, int) else self._measured(contour)
                )
                if self._watchers.on_step:
                    self._watchers.on_step(step)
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
        seconds = now() - start
        if self._trace and not problem:
            self._trace.note(end=round(seconds, 4))
        return self._judge.result(problem, seconds, simulated)

    def _release(self) -> None:
        try:
            self._guard.release()
        except SettingsLost as lost:
            self._guard.recover(lost)

    def _measured(self, contour: Contour) -> Step:
        if self._judge.cycle.goal.exercise:
            # A relay that stayed closed from the last contour would not be exercised.
            self._guard.switch(frozenset())
        readings = steps.run_contour(self._guard, contour)
        if self._trace:
            self._trace.measured(contour, readings)
        return self._judge.measured(contour, readings)

    def _declared(self, index: int) -> Step:
        contour = self._judge.rack.wiring.declared[index]
        self._release()
        passed = self._check(contour)
        self._release()
        if self._trace:
            self._trace.note(step={"declared": contour.name, "passed": passed})
        return self._judge.declared(index, passed)
