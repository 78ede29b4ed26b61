"""The one thread that drives the rack. It takes jobs in turn, so no cycle starts inside a part."""

from __future__ import annotations

import contextlib
import json
import math
import queue
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from contours.circuit.graph import Known
from station.analysis import guidance
from station.errors import BusyError, InputError, InstrumentError, InterlockError, StationError
from station.history import recalls
from station.history.texts import MOST_CHARACTERS, checked_disposition, signature
from station.inspection.sampling import Sampling
from station.plain import plain
from station.results import Part, Result, Step, not_started
from station.runtime.cycles.selftest import Watchers
from station.runtime.measurements.criteria import can_screen, measurements_for
from station.runtime.measurements.parts import route_refusal
from station.runtime.rack import Rack, logbook_of
from station.runtime.session import Session
from station.screening.rule import Rule
from station.service.edits import Edits
from station.service.status import in_short, next_step, standing

MOST_WAITING = 8
MOST_LOAN = 86400
_RETRY_SECONDS = 3.0
_REFRESH_SECONDS = 5.0
"""An idle service looks at its history and calls the roll of its instruments this often."""
_BACKOFF_SECONDS = 60.0
"""After a cycle that was aborted, doubling each time, up to the period."""


@dataclass(frozen=True)
class Settings:
    every: float
    rule: Rule | None = None
    find_all: bool = False
    real_time: bool = False
    rule_path: Path | None = None
    sampling: Sampling = field(default_factory=Sampling)


class Keeper:
    def __init__(self, session: Session, settings: Settings, log: Callable[[str], object]):
        self.session, self.settings, self._log = session, settings, log
        self.logbook = logbook_of(session)
        self._rack = Rack(session, self.logbook)
        self._rack._watchers = Watchers(self._stepped, self._starting)
        self._jobs: queue.Queue[tuple[Callable[[], Any], Future[Any]]] = queue.Queue(MOST_WAITING)
        self.address = ""
        self.cycles: Counter[str] = Counter()
        self.parts: Counter[str] = Counter()
        self.status: dict[str, Any] = {
            "state": "offline",
            "problem": "Starting.",
            "running": None,
            "steps": [],
            "sampling": plain(settings.sampling) if settings.sampling else None,
        }
        """Replaced whole, never changed, so that other threads may read it."""
        self.status_json = b""
        self._view = self.logbook.standing, self.logbook.terms(), ""
        """What other threads need in order to ask the standing, and why there is no route."""
        self._known = guidance.Known()
        self._edits = Edits(session.rack, settings.rule, settings.rule_path)
        self._routes: dict[Known, str] = {}
        self._aborts, self._aborted_at = 0, 0.0
        self._was_away = False
        """Whether an instrument has been unreachable since the last whole cycle, which excuses one abort."""
        self._connected = False
        self._due = time.monotonic() if math.isfinite(settings.every) else math.inf
        self._retry = self._lent_until = self._rack_time = 0.0
        self.refresh()

    def _publish(self, **changes: object) -> None:
        self.status = self.status | changes
        if "elements" in self.status and not changes.keys() <= {"running", "steps"}:
            self.status = self.status | {"next": self.next_step()}
        self.status_json = json.dumps(self.status).encode()

    def refresh(self, **changes: object) -> None:
        due = time.time() + self._due - time.monotonic() if math.isfinite(self._due) else None
        logbook, rule = self.logbook, self.settings.rule
        with contextlib.suppress(StationError):
            logbook.catch_up(holding=self.session.is_open)
            known = self._rack._fixture.known = logbook.known()
            if known not in self._routes and self._connected:
                taken = (
                    measurements_for(logbook.rack, rule) if can_screen(logbook.rack, rule) else {}
                )
                self._routes = {known: route_refusal(self._rack._fixture, taken) or ""}
            self._view = logbook.standing, logbook.terms(), self._routes.get(known, "")
            self._known = guidance.Known.of(logbook)
            changes["open_recalls"] = self._known.recalls
            changes |= standing(logbook, not self.session.is_real, rule, due)
        self.status = self.status | changes
        self._publish(locked_out=self.locked_out())

    def locked_out(self) -> str | None:
        """Why a part would be refused at this moment. From any thread."""
        if not self.session.is_open:
            return "the rack is lent, or another process holds it"
        if self.status["state"] == "offline":
            return "an instrument does not answer"
        found, terms, no_route = self._view
        doubt = self._edits.refusal() or found.refusal(replace(terms, now=time.time()))
        return doubt or no_route or None

    def next_step(self) -> dict[str, Any]:
        """What the operator is to do at this moment. From any thread."""
        found, terms, no_route = self._view
        now = replace(terms, now=time.time())
        told = guidance.guidance(self.session.rack, found, now, self._known, bool(no_route))
        return next_step(self.status, told, self._edits.refusal(), self.session.is_open)

    def hindrance(self) -> str | None:
        """What locks screening out, and is not in the history. From any thread."""
        if self.status["state"] == "offline":
            return f"it is offline. {in_short(self.status['problem'] or '')}".rstrip(".")
        return self._edits.refusal() or self._view[2] or None

    @property
    def is_trusted(self) -> bool:
        """Whether the standing holds nothing against the rack. From any thread."""
        found, terms, _ = self._view
        doubt = self._edits.refusal() or found.refusal(replace(terms, now=time.time()))
        return not (doubt or found.known(terms.names))

    def submit(self, job: Callable[[], Any]) -> Future[Any]:
        """From any thread."""
        future: Future[Any] = Future()
        try:
            self._jobs.put_nowait((job, future))
        except queue.Full:
            raise BusyError(f"{MOST_WAITING} requests are waiting for the rack already.") from None
        return future

    def hold(self) -> None:
        self.session.hold()
        self.session.locks.announce(f"station serve, at {self.address}")

    def listening(self, address: str) -> None:
        """Tell other commands where to find the service, and connect before the first request."""
        self.address = address
        self.session.locks.announce(f"station serve, at {address}")
        self._connect()

    def run(self) -> None:
        """Until a signal."""
        try:
            while True:
                self.turn()
        finally:
            self._rack.close()

    def turn(self) -> None:
        """Do what is due, or else one job, or else wait a while."""
        now = time.monotonic()
        if not self._connected and now >= max(self._retry, self._lent_until):
            self._connect()
        try:
            wake = min(
                self._due if self.session.is_open else math.inf,
                math.inf if self._connected else max(self._retry, self._lent_until),
            )
            job, future = self._jobs.get(timeout=min(max(wake - now, 0), _REFRESH_SECONDS))
            self._carry_out(job, future)
        except queue.Empty:
            if self._connected and time.monotonic() < self._due:
                self._carry_out(self._call_the_roll, Future())
            else:
                self.refresh()
        if time.monotonic() >= self._due and self.session.is_open:
            self._carry_out(self.selftest, Future())

    def _carry_out(self, job: Callable[[], Any], future: Future[Any]) -> None:
        """Whatever goes wrong, the service goes on. The status is current before the answer leaves."""
        failure: Exception | None = None
        try:
            answer = job()
        except Exception as error:
            failure = error
            self._log(str(error))
            if isinstance(error, InstrumentError) or not isinstance(error, StationError):
                self._lost(str(error))
        self.refresh(running=None, **{"state": "idle"} if self._connected else {})
        future.set_exception(failure) if failure else future.set_result(answer)

    def _call_the_roll(self) -> None:
        self.session.guard.call_the_roll()
        self.logbook.look_at_the_clock()

    def _lost(self, problem: str) -> None:
        self._connected, self._retry = False, time.monotonic() + _RETRY_SECONDS
        self._publish(state="offline", problem=problem)

    def _connect(self) -> None:
        try:
            if not self.session.is_open:
                self.hold()
            self.session.instruments.close()
            self.session.connect()
            self._rack._catch_up()
        except StationError as error:
            if str(error) != self.status["problem"]:
                self._log(str(error))
            self._lost(str(error))
            self._was_away = True
            return
        self._connected = True
        if self._aborted_at:
            # What aborts every cycle must not wear the relays out.
            excused = self._aborts <= self._was_away
            pause = 0.0 if excused else _BACKOFF_SECONDS * 2 ** min(self._aborts - 1, 20)
            self._due = (
                min(self._due, self._aborted_at + pause) if math.isfinite(self._due) else math.inf
            )
        self.refresh(state="idle", problem=None, lent_until=None)

    def _begin(self, state: str) -> None:
        if time.monotonic() < self._lent_until:
            raise BusyError(
                f"The rack is lent for {self._lent_until - time.monotonic():.0f} s more."
            )
        if not self._connected:
            self._connect()
        if not self._connected:
            raise (InstrumentError if self.session.is_open else BusyError)(self.status["problem"])
        self._publish(state=state, **{} if state == "screening" else {"steps": []})

    def _starting(self, contour: str, elements: tuple[str, ...]) -> None:
        self._rack_time = self.session.now()
        self._publish(running={"contour": contour, "elements": elements})

    def _stepped(self, step: Step) -> None:
        if self.settings.real_time and self.session.simulation:
            time.sleep(self.session.now() - self._rack_time)
        entry = {"contour": step.contour, "result": step.result, "leader": step.leader, "D": step.D}
        self._publish(steps=[*self.status["steps"], entry])

    def _finished(self, result: Result, started: bool = True) -> Result:
        self.cycles[result.verdict] += 1
        self._log(f"{result.verdict.upper()}: {result.message}")
        if result.verdict == "aborted":
            self._aborts, self._aborted_at = self._aborts + started, time.monotonic()
            self._lost(result.message)
            # It may be no instrument's fault, and connecting shows that at once.
            self._retry *= not started
        else:
            self._aborts, self._aborted_at, self._was_away = 0, 0.0, False
        return result

    def selftest(
        self,
        find_all: bool | None = None,
        terminals_open: bool = False,
        plug: bool = False,
        full: bool = False,
    ) -> Result:
        rack = self.session.rack
        try:
            self._begin("selftest")
            return self._finished(
                self._rack.selftest(
                    find_all=self.settings.find_all if find_all is None else find_all,
                    terminals_open=terminals_open,
                    plug=plug,
                    full=full,
                )
            )
        except InstrumentError as error:
            result = not_started(rack, str(error), rack.confidence, not self.session.is_real)
            return self._finished(self.logbook.enter_unstarted(result), started=False)
        finally:
            if self.session.is_open:
                self._due = time.monotonic() + self.settings.every

    def screen(self, part: str, lot: str, operator: str, gone: Callable[[], bool] = bool) -> Part:
        if not can_screen(self.session.rack, self.settings.rule):
            raise InputError(
                "There is no rule to screen with. Start the service with --rule, or give the rack file's measurements limits."
            )
        self._begin("screening")
        if edited := self._edits.refusal():
            raise InterlockError(f"Screening is locked out: {edited}.")
        if gone():
            # Another part may be in the fixture by now.
            raise BusyError(
                f"The part {part[:MOST_CHARACTERS]} was not screened: its client had gone."
            )
        screened = self._rack.screen(self.settings.rule, part, lot=lot, operator=operator)
        self.parts[screened.class_ or "unscreened"] += 1
        return screened

    def repair(
        self,
        element: str,
        note: str,
        operator: str,
        terminals_open: bool = False,
        plug: bool = False,
    ) -> Result:
        names = self.logbook.repairable(element)
        self._begin("repair")
        for name in names if self.session.simulation else ():
            self.session.simulation.circuit.repair(name)  # type: ignore[union-attr]
        return self._finished(
            self._rack.repair(
                element, note=note, operator=operator, terminals_open=terminals_open, plug=plug
            )
        )

    def close_recall(
        self, number: int, note: str, operator: str, disposition: str = ""
    ) -> dict[str, object]:
        texts = *signature(operator, note), checked_disposition(disposition)
        if not 0 < number < 1 << 62:
            raise InputError('Give the number of a recall as "id".')
        return {"format": 1, "closed": recalls.close(self.logbook.db, number, *texts)}

    def lend(self, seconds: float) -> dict[str, object]:
        """Let go of the rack. With 0, take it back as soon as the borrower has."""
        if not 0 <= seconds <= MOST_LOAN:
            raise InputError(f"A loan lasts from 0 to {MOST_LOAN:,} seconds.")
        problems = self._rack._let_go()
        self._connected, self._retry, self._lent_until = False, 0.0, time.monotonic() + seconds
        self._publish(
            state="lent", problem=" ".join(problems) or None, lent_until=time.time() + seconds
        )
        if not seconds:
            self._connect()
        return {"format": 1, "state": self.status["state"], "problems": problems}
