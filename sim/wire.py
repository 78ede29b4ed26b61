"""The cable to one address: it takes time, and it can misbehave."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Callable
from functools import partial

from sim.clock import LAN_SECONDS, Clock
from sim.faults import HABITS, Fault
from sim.habits import Habits
from sim.instrument import Instrument

_ENDINGS = {"cr": b"\r", "lf": b"\n", "crlf": b"\r\n"}
_SLOW = 0.9
"""The share of the host's timeout that a slow instrument takes for each command."""


class Wire:
    def __init__(
        self,
        instrument: Instrument,
        clock: Clock,
        baud: int | None,
        timeout: float,
        text: bool = True,
    ):
        """`baud` is None on a LAN. `timeout` is the host's, which a late reply just misses."""
        self.instrument, self._clock, self.baud, self.timeout = instrument, clock, baud, timeout
        self._text = text
        self.messages = False
        """Whether it is a bus such as GPIB, where reading and asking out of turn are errors."""
        self.faults: list[Fault] = []
        self.struck: list[Fault] = []
        self.inbox: deque[bytes] = deque()
        """What has reached the host."""
        self.dropped = False
        self.replies: Counter[str] = Counter()
        self._buffer = b""
        self._sent_until = self._received_until = 0.0
        self._opened = self._last_message = -math.inf
        self._connection = 0
        self._owed = False

    def _seconds(self, data: bytes) -> float:
        return LAN_SECONDS if self.baud is None else 10 * len(data) / self.baud

    def open(self) -> None:
        self.dropped, self._buffer, self._opened = False, b"", self._clock.now
        self.inbox.clear()
        if self.baud is None:
            self._connection += 1
            self._received_until = 0.0

    def close(self) -> None:
        self._clock.finish(within=0.5)

    def now(self) -> float:
        return self._clock.now

    def pause(self, seconds: float) -> None:
        self._clock.run(self._clock.now + seconds)

    def read(self, timeout: float) -> bytes:
        if self.messages and not self._owed:
            self.instrument.refuse(-420, "Query UNTERMINATED")
        self._clock.run(self._clock.now + timeout, self.inbox.__len__)
        data = self.inbox.popleft() if self.inbox else b""
        self._owed &= not data.rstrip(b"\0").endswith((b"\r", b"\n"))
        return data

    def _habits(self, target: Instrument) -> Habits:
        return target.mount.habits.with_modes(
            fault.mode for fault in self.faults if fault.target == target.name
        )

    def write(self, data: bytes) -> None:
        self._buffer = (self._buffer + data)[-65536:]
        traffic = max(self._last_message, self._received_until if not self._text else -math.inf)
        if not self._text and any(fault.mode == "echo" for fault in self.faults):
            # An RS-485 adapter that listens while it talks, whatever is on the line.
            self._transmit(data, self._clock.now, 512, self._connection)
        while not self.dropped and self._buffer:
            message, self._buffer = (
                (self._buffer, b"")
                if self.instrument.mount.habits.bare_commands
                else self.instrument.split(self._buffer)
            )
            if message is None:
                return
            blank = self._text and not message.strip()
            start = max(self._sent_until, self._clock.now)
            self._sent_until = start + (
                self._seconds(message) if not blank or self.baud is not None else 0.0
            )
            if not blank and (target := self.instrument.route(message)):
                habits = self._habits(target) if self._text else target.mount.habits
                if not (
                    start < self._opened + habits.boot
                    or (habits.gap and start < traffic + habits.gap - 1e-9)
                    or target.overruns(message, self._sent_until, self.baud)
                ):
                    self._deliver(target, habits, message)
                traffic = self._last_message = self._sent_until if self.baud else start

    def _deliver(self, target: Instrument, habits: Habits, message: bytes) -> None:
        count = self.replies[target.name] + 1
        faults = [f for f in self.faults if f.target == target.name]
        if any(f.mode == "silent" and f.at <= count for f in faults):
            return
        if self.messages and self._owed:
            target.refuse(-410, "Query INTERRUPTED")
            self.inbox.clear()
            self._connection += 1
        if habits.echo:
            echo = (
                message.strip() + (b"\r\n" if not habits.bare_replies else b"")
                if self._text
                else message
            )
            self._transmit(echo, self._sent_until, 512, self._connection)
        target.busy_until = max(target.busy_until, self._sent_until)
        if habits.slow:
            target.busy_until += _SLOW * self.timeout
        refusals = target.refusals
        reply = target.handle(habits.hear(message))
        refused, self._owed = target.refusals > refusals, reply is not None
        if reply is None and not (habits.acknowledge or habits.prompt):
            return
        self.replies[target.name] = count
        striking = [f for f in faults if f.at == count and f.mode not in HABITS]
        self.struck += striking
        modes = {
            f.mode for f in faults if (f.mode in HABITS and self._text) or f.mode == "pieces"
        } | {f.mode for f in striking}
        if "power-cycle" in modes:
            target.power_cycle()
        if modes & {"drop", "power-cycle"}:
            self.dropped = self.baud is None
        elif "timeout" not in modes:
            self._clock.at(
                target.busy_until,
                partial(
                    self._send,
                    target,
                    lambda: habits.say(message, reply() if reply else b"", refused),
                    modes,
                    self._connection,
                ),
            )

    def _send(
        self, target: Instrument, reply: Callable[[], bytes], modes: set[str], connection: int
    ) -> None:
        data = reply()
        for mode in modes & _ENDINGS.keys():
            data = data.rstrip() + _ENDINGS[mode]
        if "empty" in modes:
            data = b"\n"
        if "garbled" in modes:
            at = len(data.rstrip()) // 2
            data = data[:at] + bytes([data[at] ^ 0x80]) + data[at + 1 :]
        if "endless" in modes:
            data = b"7" * 5000
        if "xon" in modes:
            data = b"\x13" + data[:1] + b"\x11" + data[1:]
        if "nul" in modes:
            data += b"\0\0\0"
        delay = 1.3 * self.timeout if "late" in modes else 0.0
        size = 3 if "pieces" in modes else 512
        self.instrument.forward(
            target, lambda: self._transmit(data, self._clock.now + delay, size, connection)
        )

    def _transmit(self, data: bytes, start: float, size: int, connection: int) -> None:
        for at in range(0, len(data), size):
            piece = data[at : at + size]
            self._received_until = max(self._received_until, start) + self._seconds(piece)
            self._clock.at(self._received_until, partial(self._arrive, piece, connection))

    def _arrive(self, piece: bytes, connection: int) -> None:
        if connection == self._connection:
            self.inbox.append(piece)
