"""Virtual time, so that rack time is measured without waiting for it."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable

LAN_SECONDS = 0.001
SWITCH_SECONDS = 0.010
RELAY_SECONDS = 0.008
SETTLE_SECONDS = 0.020
READING_SECONDS = 0.040
"""At 1 power-line cycle."""


class Clock:
    def __init__(self) -> None:
        self.now = 0.0
        self._events: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()

    def at(self, time: float, event: Callable[[], object]) -> None:
        heapq.heappush(self._events, (time, next(self._order), event))

    def run(self, until: float, done: Callable[[], object] = bool) -> None:
        """Let time pass up to `until`, or until `done`."""
        while not done():
            if not self._events or self._events[0][0] > until:
                self.now = max(self.now, until)
                return
            time, _, event = heapq.heappop(self._events)
            self.now = max(self.now, time)
            event()

    def finish(self, within: float) -> None:
        """Run the work in hand, as long as each event follows the last `within` seconds."""
        while self._events and self._events[0][0] <= self.now + within:
            self.run(self._events[0][0])
