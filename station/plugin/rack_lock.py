"""Open the rack for a run of tests, and under pytest-xdist pass it from worker to worker."""

from __future__ import annotations

import contextlib
import math
import tempfile
import time
from pathlib import Path

import pytest
from filelock import FileLock

from station.errors import StationError
from station.plugin.blame import Blame
from station.plugin.watched import WatchedRack
from station.runtime.rack import logbook_of, prepare
from station.words import listed

_NOT_TESTED = Blame("not tested", None, (), "The rack was not tested.")


class Turns:
    def __init__(self, config: pytest.Config):
        options = config.option
        self.session = prepare(
            config.invocation_params.dir / options.rack,
            options.rack_sim or bool(options.rack_fault),
            options.rack_fault,
            options.rack_seed,
        )
        self.logbook = logbook_of(self.session)
        self.logbook.staged = bool(options.rack_fault)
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
        self._tested_at = -math.inf
        self.verdicts: list[Blame] = []
        """Those that no report has carried yet."""
        self.standing = _NOT_TESTED
        self.stopped: str | None = None
        """Why no more tests may use the rack."""

    def take(self) -> None:
        if self.session.is_open:
            return
        if self._lock and not self._lock.is_locked:
            self._lock.acquire()
        self.session.open()
        self.rack._catch_up()
        if not self._opened:
            self._opened = True
            if self.logbook.staged or self._policy != "never":
                self.logbook.unstage()
                self.rack._catch_up()
            self.conclude(self._opening())

    def _stands(self) -> bool:
        self.logbook.look_at_the_clock()
        return not self.logbook.standing.refusal(self.logbook.terms())

    def _on_record(self) -> Blame | None:
        """What the standing holds against the rack, from whichever process."""
        standing, names = self.logbook.standing, self.logbook.names
        if trouble := standing.trouble(names):
            suspects = sorted(n for n in names if standing.mark(n).state in ("suspect", "faulty"))
            message = f"{trouble[0].upper()}{trouble[1:]}. {standing.why if standing.why[:1].isupper() else ''}"
            return Blame("locked out", None, tuple(suspects), message.strip())
        if earlier := sorted(name for name, _ in self.logbook.known()):
            return Blame(
                "fault",
                None,
                tuple(earlier),
                f"{listed(earlier)} is on record as faulty. Once it is mended, run `station repair`.",
            )
        return None

    def _opening(self) -> Blame:
        logbook = self.logbook
        if self._policy == "never" and not logbook.known():
            return (None if logbook.staged else self._on_record()) or self.standing
        if self._policy == "auto" and self._stands() and not logbook.known():
            last = logbook.db.first(
                "SELECT confidence FROM cycles WHERE verdict = 'healthy' AND confidence >= ? ORDER BY id DESC LIMIT 1",
                logbook.rack.confidence,
            )
            return Blame(
                "healthy",
                last[0] if last else None,
                (),
                "A recent self-test stands, so none was run.",
            )
        return self._selftest()

    def _selftest(self) -> Blame:
        self._tested_at = time.time()
        blame = Blame.of(self.rack.selftest(find_all=True))
        return (self._on_record() if blame.is_harmless else None) or blame

    def review(self) -> bool:
        """Before each test: the standing may have run out, or have changed. True if a cycle ran."""
        self.rack._catch_up()
        found = self._on_record()
        is_news = found and (found.verdict == "locked out" or self.standing.is_harmless)
        if found and is_news and not (self.stopped or self.logbook.staged):
            self.conclude(found)
        if self.stopped or self._stands():
            return False
        if self._policy == "never":
            self.standing = _NOT_TESTED if self.standing.verdict == "healthy" else self.standing
            return False
        lately = 0 <= time.time() - self._tested_at <= self.logbook.rack.valid_for
        if (lately and self.logbook.standing.doubt) or self.rack._fixture.unbroken:
            return False
        self.conclude(self._selftest())
        return True

    def conclude(self, blame: Blame) -> None:
        self.verdicts.append(blame)
        if self.standing.is_harmless or not blame.is_harmless:
            self.standing = blame
        if not blame.is_harmless and (
            blame.verdict != "fault" or self.logbook.standing.trouble(self.logbook.names)
        ):
            self.stopped = f"the rack cannot be trusted: {blame.message}"

    def failed(self, error: StationError) -> Blame:
        """An instrument gave out. The next test connects afresh."""
        self.release()
        self.verdicts.append(blame := Blame("aborted", None, (), str(error)))
        self.standing = blame
        return blame

    def pass_on(self) -> None:
        if self._lock and not (self.rack._fixture.held or self.rack._fixture.waiting):
            self.release()

    def release(self) -> None:
        if problems := self.rack._let_go():
            self.verdicts.append(Blame("aborted", None, (), " ".join(problems)))
        if self._lock:
            self._lock.release()

    def close(self) -> None:
        self.release()
        with contextlib.suppress(StationError):
            self.logbook.close()
