"""The service's thread that pushes. The rack never waits for it, and it gives way to the rack."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable
from dataclasses import dataclass, field

from station.errors import StationError
from station.fleet.push import Source, push_batch
from station.fleet.server import Address
from station.passwords import hidden

PERIOD_SECONDS = 2.0
SILENT_AFTER = 120.0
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

    def _keep_pushing(self) -> None:
        with self.address.connected(migrating=True) as server, self.source() as source:
            while True:
                _, self.behind = push_batch(self.address, server, source(), _SMALL_BATCH)
                if self._failures:
                    self.log(f"{self.address} takes this rack's rows again.")
                self.problem, self._failures = None, 0
                if self.stop.wait(
                    _GIVE_WAY_SECONDS * self.is_busy() if self.behind else PERIOD_SECONDS
                ):
                    return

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
