"""Modbus modules, and the line that they share."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from contours.circuit.components import Line, Relay, Source
from sim import logic
from sim.circuit import Output
from sim.instrument import Instrument, Mount, Reply
from sim.switches import Relays

_CODES = {"uint16": "H", "int16": "h", "uint32": "I", "int32": "i", "float32": "f"}
_DAC_AMPS = 0.02
_CONVERSION_SECONDS = 0.005


@dataclass(frozen=True)
class Word:
    """How one element's voltage is held in registers."""

    address: int
    type: str
    word_order: str
    scale: float
    zero: float
    table: str

    @property
    def size(self) -> int:
        return struct.calcsize(_CODES[self.type])

    def _ordered(self, data: bytes) -> bytes:
        return data[2:] + data[:2] if self.word_order == "little" else data

    def pack(self, volts: float) -> bytes:
        count: float = volts / self.scale + self.zero
        if self.type != "float32":
            low = 0 if self.type[0] == "u" else -(1 << (8 * self.size - 1))
            count = round(max(low, min(low + (1 << 8 * self.size) - 1, count)))
        return self._ordered(struct.pack(">" + _CODES[self.type], count))

    def unpack(self, data: bytes) -> float:
        return float(
            (struct.unpack(">" + _CODES[self.type], self._ordered(data))[0] - self.zero)
            * self.scale
        )


def crc(data: bytes) -> bytes:
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


class Module(Instrument):
    def __init__(self, mount: Mount, words: Mapping[str, Word], tcp: bool):
        super().__init__(mount)
        self._tcp = tcp
        self._words = {(word.table, word.address): (name, word) for name, word in words.items()}
        self._dacs = {e.name: words[e.name] for e in mount.elements if isinstance(e, Source)}
        self._held: dict[str, bytes] = {}
        self._relays = Relays(
            self, {e.channel or 0: e.name for e in mount.elements if isinstance(e, Relay)}
        )
        lines = [e for e in mount.elements if isinstance(e, Line)]
        self._inputs = {e.channel: e for e in lines if e.direction != "out"}
        self._outputs = {e.channel: e for e in lines if e.direction != "in"}
        self._high: set[int | None] = set()
        self.power_cycle()

    def _set_output(self, coil: int | None, is_on: bool) -> None:
        """One that is an input too lets go of its net while it is off."""
        line = self._outputs[coil]
        (self._high.add if is_on else self._high.discard)(coil)
        level = is_on or (None if line.direction == "both" else False)
        self.work(_CONVERSION_SECONDS, partial(self.circuit.set_level, line.name, level))

    def _bits(self, function: int, addresses: range) -> Callable[[], bytes]:
        known = self._inputs if function == 2 else {*self._relays.names, *self._outputs}
        if not all(address in known for address in addresses):
            raise KeyError(addresses)

        def answer() -> bytes:
            high = [
                logic.level(self.circuit, self._inputs[a])
                if function == 2
                else a in self._relays.closed or a in self._high
                for a in addresses
            ]
            states = sum(on << k for k, on in enumerate(high)).to_bytes(
                (len(high) + 7) // 8, "little"
            )
            return bytes([function, len(states)]) + states

        return answer

    def power_cycle(self) -> None:
        for name, word in self._dacs.items():
            self._write(name, word.pack(0.0))
        self._relays.move(self._relays.names, close=False, seconds=0)
        for coil in self._outputs:
            self._set_output(coil, False)

    def _write(self, name: str, data: bytes) -> None:
        self._held[name] = data
        volts = self._dacs[name].unpack(data)
        volts = (
            0.0
            if math.isclose(volts, 0, abs_tol=self._dacs[name].scale * 0.51)
            and self._dacs[name].type != "float32"
            else volts
        )
        self.work(
            _CONVERSION_SECONDS,
            partial(self.circuit.set_output, name, Output(True, volts, _DAC_AMPS, None, _DAC_AMPS)),
        )

    def _serve(self, request: bytes) -> Callable[[], bytes]:
        function, address, value = struct.unpack(">BHH", request[:5])
        if function in (1, 2):
            return self._bits(function, range(address, address + value))
        if function == 5 and address in self._outputs:
            self._set_output(address, value == 0xFF00)
            return lambda: request
        if function == 5:
            if address not in self._relays.names:
                raise KeyError(address)
            self._relays.move([address], close=value == 0xFF00, seconds=0)
            return lambda: request
        if function not in (3, 4, 6, 16):
            return lambda: bytes([function | 0x80, 1])
        name, word = self._words["input" if function == 4 else "holding", address]
        if (2 if function == 6 else 2 * value) != word.size or (
            function > 4 and name not in self._dacs
        ):
            raise KeyError(address)
        if function > 4:
            self._write(name, request[-word.size :])
            return lambda: request[:5]
        self.work(_CONVERSION_SECONDS)
        return lambda: (
            bytes([function, word.size])
            + (self._held.get(name) or word.pack(self.circuit.read(name)))
        )

    def handle(self, message: bytes) -> Reply | None:
        request = message[7:] if self._tcp else message[1:-2]
        try:
            answer = self._serve(request)
        except (KeyError, struct.error):
            answer = partial(bytes, [request[0] | 0x80, 2])

        def frame() -> bytes:
            body = answer()
            if self._tcp:
                return message[:4] + (len(body) + 1).to_bytes(2) + message[6:7] + body
            return message[:1] + body + crc(message[:1] + body)

        return frame


class Bus(Instrument):
    def __init__(self, mount: Mount, units: Mapping[int, Instrument], tcp: bool):
        super().__init__(mount)
        self._units, self._tcp = units, tcp

    def split(self, buffer: bytes) -> tuple[bytes | None, bytes]:
        if len(buffer) < 8:
            return None, buffer
        length = (
            max(8, 6 + int.from_bytes(buffer[4:6]))
            if self._tcp
            else 9 + buffer[6]
            if buffer[1] in (15, 16)
            else 8
        )
        return (buffer[:length], buffer[length:]) if len(buffer) >= length else (None, buffer)

    def route(self, message: bytes) -> Instrument | None:
        if self._tcp:
            return self._units.get(message[6])
        return self._units.get(message[0]) if crc(message[:-2]) == message[-2:] else None
