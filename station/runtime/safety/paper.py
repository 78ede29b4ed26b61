"""A guard that only judges, to learn whether something could be done."""

from __future__ import annotations

from collections.abc import Iterable

from station.runtime.connections.instruments import Instruments
from station.runtime.safety.guard import Guard, Moves


class OnPaper(Guard):
    """The same rules from the same state, with no instrument commanded. Everything reads 0."""

    def __init__(self, instruments: Instruments, like: Guard):
        super().__init__(instruments, like.network)
        self.closed, self.live, self.in_selftest = like.closed, dict(like.live), like.in_selftest
        self.shown_open = like.shown_open
        self.troughs, self.levels = dict(like.troughs), dict(like.levels)

    def _call(self, element: int, method: str, *args: float | str, **options: float) -> object:
        return (0.0, 0.0) if method == "sense" else 0.0

    def _reading(self, meter: int) -> float:
        return 0.0

    def _on_line(self, line: int, method: str, *args: bool | None) -> object:
        return False

    def _send(self, name: str, *commands: str) -> None:
        """Nothing is sent."""

    def _command(self, moves: Moves, method: str) -> None:
        """No relay moves."""

    def _refresh(self, name: str | None) -> None:
        """No instrument is set up."""

    def verify(self, elements: Iterable[int], lines: Iterable[int] = ()) -> None:
        """No instrument is asked."""
