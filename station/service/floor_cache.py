"""The floor's answers, kept for a while, so that many pages cost the database no more than one."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable

from station.errors import StationError
from station.fleet import answers, drift, relays
from station.fleet.floor import Floor, opened
from station.fleet.streams import Entry
from station.history.tables import timestamp

_FRESH_SECONDS = 2.0
_IDLE_SHARE = 0.9
"""An answer is kept for so long that finding it takes a tenth of the time at most."""
_DAYS, _RELAYS, _LOTS = 30.0, 10, 5


class Kept:
    def __init__(self, url: str | None, question: Callable[[Floor], Entry]):
        self._url, self._question, self._lock = url, question, threading.Lock()
        self._answer: Entry | str = ""
        """Or why there is none."""
        self._stale_from = 0.0

    def _renew(self) -> None:
        with self._lock:
            if (start := time.monotonic()) < self._stale_from:
                return
            try:
                with opened(self._url) as floor:
                    self._answer = self._question(floor) | {"time": timestamp(time.time())}
                took = time.monotonic() - start
            except StationError as error:
                self._answer, took = str(error), 0.0
            self._stale_from = time.monotonic() + max(
                _FRESH_SECONDS, took * _IDLE_SHARE / (1 - _IDLE_SHARE)
            )

    def get(self) -> Entry:
        self._renew()
        if isinstance(answer := self._answer, str):
            raise StationError(answer)
        return answer

    def at_hand(self) -> Entry | None:
        """For one who cannot wait. A newer answer is sought meanwhile."""
        if not self._lock.locked():
            threading.Thread(target=self._renew, daemon=True).start()
        return answer if isinstance(answer := self._answer, dict) else None


def _overview(floor: Floor) -> Entry:
    return answers.status(floor) | {
        "recalls": answers.recalls(floor),
        "lots": answers.lot_rows(floor, _LOTS),
    }


class Answers:
    def __init__(self, url: str | None):
        self.floor = Kept(url, _overview)
        self.relays = Kept(url, lambda floor: relays.relays(floor, _DAYS, _RELAYS))
        self.drift = Kept(url, lambda floor: drift.drift(floor, _DAYS))
