"""The cable to one address: it takes time, and it can misbehave."""

from __future__ import annotations

from collections import Counter, deque
from functools import partial

from sim.clock import LAN_SECONDS, Clock
from sim.faults import HABITS, Fault
from sim.instrument import Instrument, Reply

_ENDINGS = {"cr": b"\r", "lf": b"\n", "crlf": b"\r\n"}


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
        self._instrument, self._clock, self.baud, self.timeout, self._text = (
            instrument,
            clock,
            baud,
            timeout,
            text,
        )
        self.faults: list[Fault] = []
        self.struck: list[Fault] = []
        self.inbox: deque[bytes] = deque()
        """What has reached the host."""
        self.dropped = False
        self.replies: Counter[str] = Counter()
        self._buffer = b""
        self._sent_until = self._received_until = 0.0
        self._connection = 0

    def _seconds(self, data: bytes) -> float:
        return LAN_SECONDS if self.baud is None else 10 * len(data) / self.baud

    def open(self) -> None:
        self.dropped, self._buffer = False, b""
        self.inbox.clear()
        if self.baud is None:
            self._connection += 1
            self._received_until = 0.0

    def close(self) -> None:
        self._clock.finish(within=0.5)

    def now(self) -> float:
        return self._clock.now

    def read(self, timeout: float) -> bytes:
        self._clock.run(self._clock.now + timeout, self.inbox.__len__)
        return self.inbox.popleft() if self.inbox else b""

    def write(self, data: bytes) -> None:
        self._buffer = (self._buffer + data)[-65536:]
        while not self.dropped:
            message, self._buffer = self._instrument.split(self._buffer)
            if message is None:
                return
            blank = self._text and not message.strip()
            self._sent_until = max(self._sent_until, self._clock.now) + self._seconds(message) * (
                not blank or self.baud is not None
            )
            if not blank and (target := self._instrument.route(message)):
                self._deliver(target, message)

    def _deliver(self, target: Instrument, message: bytes) -> None:
        count = self.replies[target.name] + 1
        faults = [f for f in self.faults if f.target == target.name]
        if any(f.mode == "silent" and f.at <= count for f in faults):
            return
        target.busy_until = max(target.busy_until, self._sent_until)
        if (reply := target.handle(message)) is None:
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
            self._clock.at(target.busy_until, partial(self._send, reply, modes, self._connection))

    def _send(self, reply: Reply, modes: set[str], connection: int) -> None:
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
        start = self._clock.now + 1.3 * self.timeout * ("late" in modes)
        size = 3 if "pieces" in modes else 512
        for at in range(0, len(data), size):
            piece = data[at : at + size]
            self._received_until = max(self._received_until, start) + self._seconds(piece)
            self._clock.at(self._received_until, partial(self._arrive, piece, connection))

    def _arrive(self, piece: bytes, connection: int) -> None:
        if connection == self._connection:
            self.inbox.append(piece)
