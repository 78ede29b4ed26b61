"""Open the rack for a run of tests, and under pytest-xdist pass it from worker to worker."""

from __future__ import annotations

import contextlib
import tempfile
from pathlib import Path

import pytest
from filelock import FileLock

from station.errors import StationError
from station.history.logbook import Logbook
from station.plugin.blame import Blame
from station.plugin.watched import WatchedRack
from station.runtime.advice import listed
from station.runtime.rack import history_of, prepare


class Turns:
    def __init__(self, config: pytest.Config):
        options = config.option
        self.session = prepare(
            config.invocation_params.dir / options.rack,
            options.rack_sim or bool(options.rack_fault),
            options.rack_fault,
            options.rack_seed,
        )
        self.logbook = Logbook(self.session.rack, history_of(self.session))
        self.rack = WatchedRack(self.session, self.logbook, self.take)
        self._policy = (
            "always"
            if options.rack_fault and options.rack_selftest == "auto"
            else options.rack_selftest
        )
        worker = getattr(config, "workerinput", None)
        self._lock = (
            FileLock(Path(tempfile.gettempdir()) / f"ask-station-{worker['testrunuid']}.lock")
            if worker
            else None
        )
        self._opened = False
        self.verdicts: list[Blame] = []
        """Those that no report has carried yet."""
        self.standing = Blame("not tested", None, (), "The rack was not tested.")
        self.stopped: str | None = None
        """Why no more tests may use the rack."""

    def take(self) -> None:
        if self.session.is_open:
            return
        if self._lock and not self._lock.is_locked:
            self._lock.acquire()
        self.session.open()
        if self.session.simulation and not self._opened:
            self.logbook.forget_faults()  # They were those of another simulated rack.
        self.rack._catch_up()
        if not self._opened:
            self._opened = True
            self.conclude(self._opening())

    def _opening(self) -> Blame:
        logbook = self.logbook
        stands = not (logbook.refusal() or logbook.unsettled() or logbook.known())
        if self._policy == "never" and not logbook.known():
            return self.standing
        if self._policy == "auto" and stands:
            last = logbook.db.first(
                "SELECT confidence FROM cycles WHERE verdict = 'healthy' ORDER BY id DESC LIMIT 1"
            )
            return Blame(
                "healthy",
                last[0] if last else None,
                (),
                "A recent self-test stands, so none was run.",
            )
        blame = Blame.of(self.rack.selftest(find_all=True))
        if blame.verdict == "healthy" and (earlier := sorted(name for name, _ in logbook.known())):
            return Blame(
                "fault",
                None,
                tuple(earlier),
                f"{listed(earlier)} is on record as faulty. Once it is mended, run `station repair`.",
            )
        return blame

    def conclude(self, blame: Blame) -> None:
        self.verdicts.append(blame)
        if self.standing.verdict in ("healthy", "not tested") or blame.verdict != "healthy":
            self.standing = blame
        if blame.verdict not in ("healthy", "not tested") and (
            blame.verdict != "fault" or self.logbook.refusal()
        ):
            self.stopped = f"the rack cannot be trusted: {blame.message}"

    def failed(self, error: StationError) -> Blame:
        """An instrument gave out. The next test connects afresh."""
        self.release()
        self.verdicts.append(blame := Blame("aborted", None, (), str(error)))
        self.standing = blame
        return blame

    def pass_on(self) -> None:
        if self._lock and not self.rack._fixture.drives:
            self.release()

    def release(self) -> None:
        self.rack._fixture.drives.clear()
        if problems := self.session.close():
            self.verdicts.append(Blame("aborted", None, (), " ".join(problems)))
        if self._lock:
            self._lock.release()

    def close(self) -> None:
        self.release()
        with contextlib.suppress(StationError):
            self.logbook.close()
