"""A Prologix GPIB adapter, as it is from the factory: it reads after every write."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from functools import partial

from sim.instrument import Instrument, Mount, Reply

_MESSAGE = re.compile(rb"(?:\x1b.|[^\x1b\r\n])*[\r\n]", re.DOTALL)
_SETTING = re.compile(rb"\+\+(\w+)\s*(\w*)")


class Prologix(Instrument):
    def __init__(self, mount: Mount, instruments: Mapping[int, Instrument]):
        super().__init__(mount)
        self._instruments = instruments
        self._asked: set[Instrument] = set()
        self._held: dict[Instrument, Callable[[], None]] = {}
        self._reading: tuple[Instrument | None, float] = (None, 0.0)
        self.power_cycle()

    def power_cycle(self) -> None:
        self._settings = {b"mode": 1, b"auto": 1, b"addr": 5, b"read_tmo_ms": 500}

    def split(self, buffer: bytes) -> tuple[bytes | None, bytes]:
        if (found := _MESSAGE.match(buffer)) is None:
            return None, buffer
        message = found[0]
        if not message.startswith(b"++"):
            message = re.sub(rb"\x1b(.)|\+", lambda m: m[1] or b"", message, flags=re.DOTALL)
        return message, buffer[found.end() :]

    def route(self, message: bytes) -> Instrument | None:
        self._reading = (None, 0.0)
        if message.startswith(b"++"):
            return self
        if target := self._instruments.get(self._settings[b"addr"]):
            if self._held.pop(target, None):
                target.refuse(-410, "Query INTERRUPTED")
            (self._asked.add if b"?" in message else self._asked.discard)(target)
            if self._settings[b"auto"]:
                self.work(0, partial(self._read, target))
        return target

    def _read(self, target: Instrument) -> None:
        if send := self._held.pop(target, None):
            send()
        elif target in self._asked:
            self._reading = target, self.circuit.clock.now + self._settings[b"read_tmo_ms"] / 1000
        else:
            target.refuse(-420, "Query UNTERMINATED")

    def forward(self, sender: Instrument, send: Callable[[], None]) -> None:
        self._asked.discard(sender)
        if sender is self or (
            self._reading[0] is sender and self.circuit.clock.now <= self._reading[1]
        ):
            send()
        else:
            self._held[sender] = send

    def handle(self, message: bytes) -> Reply | None:
        name, value = found.groups() if (found := _SETTING.match(message)) else (b"", b"")
        if name == b"read" and (target := self._instruments.get(self._settings[b"addr"])):
            self.work(0, partial(self._read, target))
        elif value.isdigit():
            self._settings[name] = int(value)
        return (
            partial(bytes, b"Prologix GPIB-USB Controller version 6.107\r\n")
            if name == b"ver"
            else None
        )
