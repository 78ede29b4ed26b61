"""Numato and LCUS relay boards, and a Korad supply. None has an error queue: each ignores what it does not know."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial

from contours.circuit.components import Relay, Source
from sim.circuit import Output
from sim.instrument import Mount, Reply
from sim.scpi import Answer, Scpi
from sim.switches import Relays

_SUPPLY_SECONDS = 0.1


class _Board(Scpi):
    def __init__(self, mount: Mount):
        names = {e.channel or 0: e.name for e in mount.elements if isinstance(e, Relay)}
        self._relays = Relays(self, names)
        super().__init__(mount)
        self._identified = True

    def reset(self) -> None:
        """Its relays drop out with its power."""
        self._relays.move(set(self._relays.closed), close=False, seconds=0)


class Numato(_Board):
    serial_ending = "\n\r"

    def execute(self, line: str) -> list[Answer]:
        if line == "ver":
            return ["00000008"]
        if not (match := re.fullmatch(r"relay (on|off|read) ([0-9A-V])", line)):
            return []
        channel = int(match[2], 32)
        if match[1] == "read":
            return ["on" if channel in self._relays.closed else "off"]
        self._relays.move([channel], close=match[1] == "on", seconds=0)
        return []


class Lcus(_Board):
    def split(self, buffer: bytes) -> tuple[bytes | None, bytes]:
        rest = buffer[buffer.find(0xA0) :] if 0xA0 in buffer else b""
        return (rest[:4], rest[4:]) if len(rest) >= 4 else (None, rest)

    def handle(self, message: bytes) -> Reply | None:
        if len(message) == 4 and sum(message[:3]) % 256 == message[3] and message[2] in (0, 1):
            self._relays.move([message[1]], close=bool(message[2]), seconds=0)
        return None


class Korad(Scpi):
    def __init__(self, mount: Mount):
        self._source = next((e for e in mount.elements if isinstance(e, Source)), None)
        is_high = self._source is not None and self._source.range[1] > 30
        self._top = 61.0 if is_high else 31.0
        self.identity = f"KORAD KA{6005 if is_high else 3005}P V5.8 SN:{{serial}}"
        self._output = Output(limit_amps=5.0)
        super().__init__(mount)

    def reset(self) -> None:
        """It keeps its settings through a power cut, and comes up with its output off."""
        self._change(replace(self._output, on=False))

    def _change(self, output: Output) -> None:
        self._output = output
        if self._source:
            self.circuit.clock.at(
                self.busy_until + (_SUPPLY_SECONDS if output.on else 0.0),
                partial(self._follow, self._source.name),
            )

    def _follow(self, name: str) -> None:
        self.circuit.set_output(name, self._output)

    def execute(self, line: str) -> list[Answer]:
        output = self._output
        if line == "*IDN?":
            return [self._identify("")]
        if line == "IOUT1?" and (source := self._source):
            return [lambda: f"{max(self.circuit.sense(source.name)[1], 0):05.3f}"]
        if line in ("VSET1?", "ISET1?"):
            return [f"{output.volts:05.2f}" if line[0] == "V" else f"{output.limit_amps:05.3f}"]
        if match := re.fullmatch(r"VSET1:(\d\d?\.\d\d)", line):
            self._change(
                replace(output, volts=float(match[1])) if float(match[1]) <= self._top else output
            )
        elif match := re.fullmatch(r"ISET1:([0-5]\.\d{3})", line):
            self._change(replace(output, limit_amps=float(match[1])))
        elif line in ("OUT0", "OUT1"):
            self._change(replace(output, on=line == "OUT1"))
        return []
