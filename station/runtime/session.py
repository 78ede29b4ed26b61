"""A rack's connections, from the locks to the safe state and back."""

from __future__ import annotations

import atexit
import contextlib
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from contours.catalog import Catalogs
from contours.circuit.components import Declared
from contours.cycle import Cycle
from contours.goal import Goal
from drivers import spelling
from drivers.transport import transport_for
from station.errors import InstrumentError, StationError
from station.plain import plain
from station.rackfile.model import Query, RackFile
from station.rackfile.usercode import UserCode
from station.results import Result
from station.runtime.connections import signals
from station.runtime.connections.failures import SettingsLost
from station.runtime.connections.instruments import Instruments, Transports
from station.runtime.connections.locks import Locks
from station.runtime.cycles.judging import Judge
from station.runtime.cycles.selftest import Selftest, Watchers
from station.runtime.cycles.tracefile import Recording, Replay, Trace
from station.runtime.safety.guard import Guard
from station.threads import one_thread

if TYPE_CHECKING:
    from station.simulation.rack import Simulation


class Session:
    def __init__(
        self,
        rack: RackFile,
        simulation: Simulation | None = None,
        *,
        trace: Path | None = None,
        replay: Recording | None = None,
        catalogs: Catalogs | None = None,
    ):
        self.rack, self.simulation = rack, simulation
        self.code = UserCode(rack.path)
        self._replay = Replay(replay, rack) if replay else None
        self.is_real, self.is_replay = not (simulation or replay), bool(replay)
        self.transports: Transports = (
            self._replay.transport
            if self._replay
            else simulation.transport
            if simulation
            else transport_for
        )
        self.now: Callable[[], float] = (
            self._replay.now if self._replay else simulation.now if simulation else time.monotonic
        )
        self._calls = {
            name: self.code.find(check)
            for name, check in rack.checks.items()
            if isinstance(check, str) and self._runs_code(check)
        }
        self.trace = Trace(trace, rack) if trace else None
        self.instruments = Instruments(
            simulation.rack if simulation else rack,
            self.trace.wrap(self.transports) if self.trace else self.transports,
            self.code,
        )
        if (wiring := self.instruments.as_able(rack.wiring)) is not rack.wiring:
            self.rack = rack = replace(rack, wiring=wiring)
        self.catalogs = catalogs or Catalogs(rack.wiring)
        network = self.catalogs.get(frozenset(), False).network
        self.guard = Guard(self.instruments, network, self.pause)
        self.locks = Locks(i.connection for i in rack.instruments.values() if self.is_real)
        self.is_open = False
        self.last_cycle: Cycle | None = None
        self._exit = contextlib.ExitStack()

    @property
    def left_the_trace(self) -> bool:
        return bool(self._replay and self._replay.left)

    def _runs_code(self, reference: str) -> bool:
        return self.is_real or bool(
            self.simulation and not self.simulation.draws_results and self.code.exists(reference)
        )

    def hold(self, wait: float = 0.0) -> None:
        self.locks.acquire(wait)
        self._exit.enter_context(signals.raising())
        self.is_open = True

    def open(self, wait: float = 0.0) -> None:
        """Take the rack and make it safe, since the last process may have been killed."""
        self.hold(wait)
        try:
            self.connect()
        except BaseException:
            self.close()
            raise

    def connect(self) -> None:
        with signals.deferred():
            missing = self.instruments.identify(side_by_side=self.is_real)
            # After pyvisa has registered its own clean-up, so that ours runs before it.
            atexit.unregister(self._close_at_exit)
            atexit.register(self._close_at_exit)
            problems = self.guard.make_safe()
        commanded = {*self.rack.wiring.commanded}
        commanded.update(name for name, one in self.rack.instruments.items() if one.safe)
        problems += [
            f"{error}{' It could not be made safe.' if name in commanded else ''}"
            for name, error in missing.items()
        ]
        if problems:
            raise InstrumentError("\n".join(problems))
        for name in self.rack.instruments:
            try:
                self.instruments.setup(name)
            except SettingsLost:
                self.instruments.setup(name)

    def close(self, then: Callable[[], object] = bool) -> list[str]:
        """Gives a sentence for each instrument that could not be made safe.

        `then` is called once the rack is safe, and while it is still held.
        """
        if not self.is_open:
            return []
        with self._exit, signals.deferred():
            self.is_open = False
            atexit.unregister(self._close_at_exit)
            try:
                problems = self.guard.make_safe()
                then()
                return problems
            finally:
                self.instruments.close()
                self.locks.release()
                if self.trace:
                    self.trace.close()

    def _close_at_exit(self) -> None:
        for problem in self.close():
            print(problem, file=sys.stderr)

    def pause(self, seconds: float) -> None:
        if self.simulation:
            self.simulation.pause(seconds)
        elif self.is_real:
            time.sleep(seconds)

    @one_thread()
    def selftest(self, goal: Goal, watchers: Watchers, handle: object = None) -> Result:
        """`handle` is what the user's own checks are given."""
        if self._replay:
            goal = replace(goal, **self._replay.goal)
        if self.trace:
            self.trace.note(
                goal=plain(
                    vars(goal)
                    | {
                        "known": sorted(goal.known),
                        "repaired": sorted(goal.repaired),
                        "focus": goal.focus and sorted(goal.focus),
                    }
                )
            )
        judge = Judge(self.rack, self.catalogs, goal)
        self.last_cycle = judge.cycle
        cycle = Selftest(
            judge, self.guard, lambda contour: self._check(contour, handle), watchers, self.trace
        )
        with (
            self.simulation.selftesting(goal.terminals_open, goal.plug)
            if self.simulation
            else contextlib.nullcontext()
        ):
            return cycle.run(self.now, not self.is_real)

    def _check(self, contour: Declared, handle: object) -> bool:
        check = self.rack.checks[contour.name]
        if isinstance(check, Query):
            reply = self.guard.query(
                check.instrument, check.command, check.timeout, contour.seconds
            )
            if self.simulation and not self.simulation.answers(check):
                return self.simulation.circuit.passes(contour)
            return _same(reply, check.reply)
        if self._replay:
            if contour.name not in self._replay.results:
                raise StationError(f"The trace has no result for the contour {contour.name}.")
            return self._replay.results[contour.name]
        if self.simulation is None:
            return self._call(contour.name, handle)
        self.simulation.pause(contour.seconds)
        if contour.name in self._calls:
            # What the function makes of a made-up answer says nothing of the rack.
            asked = len(self.simulation.unmodelled)
            try:
                passed = self._call(contour.name, handle)
                if len(self.simulation.unmodelled) == asked:
                    return passed
            except StationError:
                if len(self.simulation.unmodelled) == asked:
                    raise
        return self.simulation.circuit.passes(contour)

    def query(self, instrument: str, command: str, timeout: float | None) -> str:
        asked = self.simulation and len(self.simulation.unmodelled)
        reply = self.guard.query(instrument, command, timeout)
        if (
            self.simulation
            and len(self.simulation.unmodelled) != asked
            and not self.guard.in_selftest
        ):
            warnings.warn(
                f'The simulated {instrument} does not model "{command}", and answers {reply}.',
                stacklevel=3,
            )
        return reply

    def _call(self, name: str, handle: object) -> bool:
        check = self.rack.checks[name]
        try:
            with self.code.running():
                answer = self._calls[name](handle)
                passed = bool(answer)
        except Exception as error:
            raise StationError(
                f'The contour {name} ("{check}") raised {type(error).__name__}: {error}'
            ) from error
        if answer is None:
            raise StationError(
                f'The contour {name} ("{check}") returned None. It must return true for a pass and false for a fail.'
            )
        return passed


def _same(reply: str, expected: str) -> bool:
    """`+0` passes for `0`, and so does `+0,"No error"`."""
    with contextlib.suppress(ValueError):
        return float(reply) == float(expected)
    with contextlib.suppress(ValueError):
        code, _, words = reply.partition(",")
        if words.strip()[:1] in ('"', ""):
            return spelling.code(code) == spelling.code(expected)
    return reply.strip('"').casefold() == expected.strip('"').casefold()
