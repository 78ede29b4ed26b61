"""A self-test cycle on the instruments: choose, run, record, until there is a verdict."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from contours.circuit import components as w
from contours.circuit.contour import Choice, Contour
from contours.circuit.graph import Network
from contours.inference.evidence import Observation
from station.errors import InstrumentError, StationError
from station.results import Result, Step
from station.runtime.connections.failures import SettingsLost
from station.runtime.cycles import naming, steps
from station.runtime.cycles.judging import Judge, Outcome
from station.runtime.cycles.tracefile import Trace
from station.runtime.safety.guard import Guard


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
        self._unconfirmed: dict[str, list[tuple[Contour, frozenset[int], Step, Network]]] = {}
        """For each instrument that never answers: the contours through it that passed, with its relays."""

    def run(self, now: Callable[[], float], simulated: bool) -> Result:
        guard, cycle, start, problem = self._guard, self._judge.cycle, now(), None
        guard.in_selftest = True
        try:
            while (contour := cycle.next()) is not None:
                guard.use(cycle.catalog.network)
                if self._watchers.on_start:
                    name = naming.describe(cycle.catalog.network, contour)
                    self._watchers.on_start(name.short, name.elements)
                step = self._run(contour)
                if self._watchers.on_step:
                    self._watchers.on_step(step)
            self._check_obedience()
            self._release()
        except StationError as error:
            repeated = f": {error}"
            unsafe = (
                p.replace(repeated, ".") if p.endswith(repeated) else p for p in guard.make_safe()
            )
            problem = " ".join([str(error), *unsafe])
        except BaseException as error:
            for note in guard.make_safe():
                error.add_note(note)
            raise
        finally:
            guard.in_selftest = False
        seconds = now() - start
        if self._trace and not problem:
            self._trace.note(end=round(seconds, 4))
        result = self._judge.result(problem, seconds, simulated)
        if problem and self._unconfirmed:
            # An instrument that went deaf would pass for a fault of whatever came next.
            return replace(result, faults=())
        return result

    def _release(self) -> None:
        try:
            self._guard.release()
        except SettingsLost as lost:
            self._guard.recover(lost)

    def _run(self, contour: Choice) -> Step:
        if isinstance(contour, int):
            return self._declared(contour)
        cycle = self._judge.cycle
        if cycle.goal.exercise or cycle.posterior.evidence.failed:
            # An intermittent relay fails as it closes, so none may stay closed from the last contour.
            self._guard.switch(frozenset())
        seen = Observation(contour, steps.run(self._guard, contour))
        if self._trace:
            self._trace.step(seen)
        step = self._judge.record(seen)
        carried = step.result == "pass" and any(reading.expected for reading in step.readings)
        if carried and isinstance(contour, Contour):
            for name, relays in self._guard.mute(contour).items():
                passed = contour, relays, step, self._guard.network
                self._unconfirmed.setdefault(name, []).append(passed)
        return step

    def _passes_again(self, contour: Contour, step: Step) -> bool:
        readings = steps.run_contour(self._guard, contour)
        values = (value for meter in contour.meters for value in readings[meter])
        return all(
            low <= value <= high
            for value, (low, high) in zip(values, (r.limits for r in step.readings), strict=True)
        )

    def _check_obedience(self) -> None:
        """A contour that passed must pass again, and must not once two or more open relays cut it."""
        for name, passed in self._unconfirmed.items():
            contour, relays, step, network = min(
                passed, key=lambda one: bool(self._bypasses(one[0], one[1], name))
            )
            self._guard.switch(frozenset())
            self._guard.use(network)
            opened = replace(contour, closed=contour.closed - relays)
            is_cut = len(relays) > 1 and not self._is_whole(contour, opened.closed)
            frozen = is_cut and self._passes_again(opened, step)
            if frozen or not self._passes_again(contour, step):
                others = self._bypasses(contour, relays, name) if frozen else []
                raise InstrumentError(
                    f"{name} never answers, and seems to have stopped obeying: {step.contour} no longer reads as it should. Check its cable and its power, and that it is safe, by hand."
                    + "".join(f" {other} stuck closed would read the same." for other in others)
                )

    def _bypasses(self, contour: Contour, relays: frozenset[int], name: str) -> list[str]:
        """The named relays of other instruments that would keep a contour whole with these left open."""
        cycle, wiring = self._judge.cycle, self._guard.network.wiring
        stuck = {s.element for s in cycle.found.named if s.mode == w.STUCK_CLOSED}
        return [
            relay.name
            for k, relay in enumerate(wiring.relays)
            if relay.name in stuck
            and relay.instrument != name
            and self._is_whole(contour, contour.closed - relays | {k})
        ]

    def _is_whole(self, contour: Contour, closed: frozenset[int]) -> bool:
        """Tell whether a contour's source reaches one of its meters with only these relays closed."""
        live = self._guard.joins(closed).live(contour.source)
        return any(mask >> meter & 1 for mask in live for meter in contour.meters)

    def _declared(self, index: int) -> Step:
        contour = self._judge.rack.wiring.declared[index]
        self._release()
        passed = self._check(contour)
        self._release()
        if self._trace:
            self._trace.step(Outcome(index, passed))
        return self._judge.record(Outcome(index, passed))
