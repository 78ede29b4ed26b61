"""The service's thread that pushes. The rack never waits for it, and it gives way to the rack."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from station.errors import StationError
from station.fleet.push import Source, push_batch
from station.fleet.server import Address
from station.passwords import hidden

SILENT_AFTER = 180.0
_HEARTBEAT_SECONDS = 60.0
"""With nothing new, it still pushes this often."""
_LEAST_PAUSE_SECONDS = 1.0
_PAUSE_FACTOR = 50
"""It rests for this many times as long as a push took, so a server that is loaded gets fewer and larger ones."""
_RETRY_SECONDS = (1.0, 2.0, 5.0, 10.0)
_SMALL_BATCH = 500
"""It shares the interpreter with the cycle, so it holds that for a few milliseconds at a time."""
_GIVE_WAY_SECONDS = 0.5


@dataclass
class Pusher:
    address: Address
    source: Callable[[], contextlib.AbstractContextManager[Callable[[], Source]]]
    """Opens the history for this thread, and gives a way to ask what is to be pushed now."""
    is_busy: Callable[[], bool]
    log: Callable[[str], object]
    problem: str | None = "The database has not been reached yet."
    behind: int | None = None
    stop: threading.Event = field(default_factory=threading.Event)
    _failures: int = 0

    def _push(self, source: Callable[[], Source]) -> float:
        """Gives the seconds until its first batch was in. It holds no connection between pushes, since a server has only so many."""
        start, took = time.monotonic(), 0.0
        with self.address.connected(migrating=True) as server:
            while True:
                _, self.behind = push_batch(self.address, server, source(), _SMALL_BATCH)
                if self._failures:
                    self.log(f"{self.address} takes this rack's rows again.")
                self.problem, self._failures, took = None, 0, took or time.monotonic() - start
                if not self.behind or self.stop.wait(_GIVE_WAY_SECONDS if self.is_busy() else 0.0):
                    return took

    def _keep_pushing(self) -> None:
        with self.source() as source:
            pushed, due, pause = None, 0.0, 0.0
            while not self.stop.wait(min(pause, _HEARTBEAT_SECONDS)):
                now, pause = source(), _LEAST_PAUSE_SECONDS
                state = next(now.db.rows("PRAGMA data_version"))[0], now.service
                if state != pushed or time.monotonic() >= due:
                    pause = max(pause, _PAUSE_FACTOR * self._push(source))
                    pushed, due = state, time.monotonic() + _HEARTBEAT_SECONDS

    def run(self) -> None:
        """Until `stop`. A failure is logged once, however long it lasts."""
        while not self.stop.is_set():
            try:
                self._keep_pushing()
            except Exception as error:
                text = (
                    str(error)
                    if isinstance(error, StationError)
                    else f"The push failed: {error!r}."
                )
                if (text := hidden(text)) != self.problem:
                    self.log(f"{text} The rack goes on, and its rows wait in its history.")
                self.problem, self.behind, self._failures = text, None, self._failures + 1
                self.stop.wait(_RETRY_SECONDS[min(self._failures, len(_RETRY_SECONDS)) - 1])
