"""Transports that record every byte with its time, and that play such a record back."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

from drivers.errors import Disconnected, DriverError
from drivers.transport import Transport

T = TypeVar("T")


class Event(NamedTuple):
    time: float
    action: str
    """`open`, `write`, `read` (empty for a timeout) or `error`."""
    data: bytes


class Recorder:
    def __init__(self, inner: Transport, record: Callable[[Event], None]):
        self._inner, self._record = inner, record
        self.now, self.pause, self.close = inner.now, inner.pause, inner.close

    def _try(self, action: Callable[[], T]) -> T:
        try:
            return action()
        except Disconnected as error:
            self._record(Event(self.now(), "error", str(error).encode()))
            raise

    def open(self) -> None:
        self._try(self._inner.open)
        self._record(Event(self.now(), "open", b""))

    def write(self, data: bytes) -> None:
        self._try(lambda: self._inner.write(data))
        self._record(Event(self.now(), "write", data))

    def read(self, timeout: float) -> bytes:
        data = self._try(lambda: self._inner.read(timeout))
        self._record(Event(self.now(), "read", data))
        return data


class Player:
    def __init__(self, events: Iterable[Event]):
        self._events = deque(events)
        self._time = self._events[0].time if self._events else 0.0
        self.left = False
        """Whether this run has asked for something that the trace does not have next."""

    def _next(self, action: str, data: bytes = b"") -> bytes:
        if not self._events:
            self.left = True
            raise DriverError("has nothing more in the trace")
        event = self._events.popleft()
        self._time = event.time
        if event.action == "error":
            raise Disconnected(event.data.decode(errors="replace"))
        if event.action != action or (action == "write" and event.data != data):
            self._events.clear()
            self.left = True
            raise DriverError(
                f"left the trace, which has {event.action} {event.data!r} where this run has {action} {data!r}"
            )
        return event.data

    def open(self) -> None:
        self._next("open")

    def write(self, data: bytes) -> None:
        self._next("write", data)

    def read(self, timeout: float) -> bytes:
        return self._next("read")

    def pause(self, seconds: float) -> None:
        """A trace of format 1 has each wait as a read that timed out."""
        if self._events and self._events[0][1:] == ("read", b""):
            self._next("read")

    def now(self) -> float:
        return self._time

    def close(self) -> None:
        """There is nothing to release."""
