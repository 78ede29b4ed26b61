"""ADC, DAC, relay and digital modules over Modbus RTU and TCP.

pymodbus frames and decodes the messages. They travel on our own transports, so that they can be
traced, replayed and simulated like any other.
"""

from __future__ import annotations

import contextlib
import logging
import math
import struct
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.bit_message import (
    ReadCoilsRequest,
    ReadDiscreteInputsRequest,
    WriteSingleCoilRequest,
)
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from drivers.errors import Disconnected, DriverError, Exchange, Glitch, Restarted
from drivers.link import ATTEMPTS
from drivers.replies import LONGEST_REPLY
from drivers.roles import Binding, Channel, Connection, Register
from drivers.transport import Line

_FORMATS = {"uint16": ">H", "int16": ">h", "uint32": ">I", "int32": ">i", "float32": ">f"}
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
}
_MOST_COILS = 2000
_READS = (1, 2, 3, 4)
_GAP_BITS, _LEAST_GAP_SECONDS = 3.5 * 11, 1.75e-3
"""The silence between RTU frames, as the specification has it."""
_SETTLE_SECONDS = 0.02
"""A module acknowledges a write before its output or its relay has settled."""

logging.getLogger("pymodbus").addHandler(logging.NullHandler())


def encode(register: Register, volts: float) -> list[int]:
    count = volts / register.scale + register.zero
    try:
        packed = struct.pack(
            _FORMATS[register.type], count if register.type == "float32" else round(count)
        )
    except struct.error:
        raise DriverError(
            f"cannot hold {volts:g} V in {register.type} register {register.address}"
        ) from None
    words = list(struct.unpack(f">{len(packed) // 2}H", packed))
    return words[::-1] if register.word_order == "little" else words


def decode(register: Register, words: Sequence[int]) -> float:
    ordered = words[::-1] if register.word_order == "little" else words
    (count,) = struct.unpack(_FORMATS[register.type], struct.pack(f">{len(words)}H", *ordered))
    return float((count - register.zero) * register.scale)


class Modbus:
    def __init__(self, connection: Connection, line: Line, tcp: bool):
        self._connection, self._line, self._tcp = connection, line, tcp
        self._framer = (FramerSocket if tcp else FramerRTU)(DecodePDU(False))
        self._transaction = 0
        self._gap = 0.0 if tcp else max(_GAP_BITS / connection.baud, _LEAST_GAP_SECONDS)
        self._probes: list[Callable[[], object]] = []
        self.checks: list[Callable[[], bool]] = []

    def identify(self) -> str:
        """Modbus has no identity, so check that the unit answers for what the rack file names.

        These are reads, which also show whether the line echoes, before any write is believed.
        """
        for probe in self._probes:
            probe()
        return f"Modbus,unit {self._connection.unit},,"

    def setup(self) -> None:
        """A module has no settings."""

    def close(self) -> None:
        self._line.close()

    def verify(self) -> None:
        if not all(check() for check in self.checks):
            raise Restarted("has lost its outputs, as after a power cut")

    def ping(self) -> None:
        self.identify()
        self.verify()

    def bind(self, binding: Binding) -> object:
        if binding.kind == "switch":
            coils = Coils(self, binding.relays)
            self._probes.append(coils.closed)
            return coils
        if binding.kind == "line":
            line = Bit(self, binding)
            self._probes.append(line.coil if binding.direction == "out" else line.level)
            return line
        if binding.register is None:
            raise DriverError(f"cannot be a {binding.kind}")
        role = (
            Dac(self, binding.register) if binding.kind == "source" else Adc(self, binding.register)
        )
        self._probes.append(role.words)
        return role

    def settle(self) -> None:
        self._line.transport.pause(_SETTLE_SECONDS)

    def ask(self, request: ModbusPDU, fits: Callable[[ModbusPDU], bool]) -> ModbusPDU:
        """Every request that we make is safe to repeat."""
        for attempt in range(ATTEMPTS):
            try:
                if self._line.unsettled:
                    self._drain(reconnect=self._tcp and attempt > 0)
                return self._exchange(request, fits)
            except Disconnected:
                self._line.close()
                if attempt == ATTEMPTS - 1:
                    raise
            except Glitch:
                pass
        line = self._line
        echo = ", though its adapter echoed the request" if line.echoes else ""
        raise Glitch(
            f"did not answer as Modbus unit {self._connection.unit} within {self._connection.timeout:g} s{echo}",
            Exchange("", line.sent, line.heard),
        )

    def shout(self, requests: Iterable[ModbusPDU]) -> None:
        """Write without waiting, to a module that may still hear though it does not answer."""
        with contextlib.suppress(Glitch):
            for request in requests:
                self._write(request, _SETTLE_SECONDS)

    def _drain(self, reconnect: bool) -> None:
        """An RTU reply does not say what it answers, so wait until the line is silent."""
        if reconnect or not self._line.is_open:
            self._line.reopen()
        if not self._tcp:
            self._line.drain(self._connection.timeout)

    def _write(self, request: ModbusPDU, gap: float) -> bytes:
        self._transaction = self._transaction % 0xFFFF + 1
        request.dev_id, request.transaction_id = self._connection.unit, self._transaction
        frame = self._framer.buildFrame(request)
        self._line.unsettled = True
        self._line.forget()
        self._line.write(frame, max(gap, self._gap))
        return frame

    def _exchange(self, request: ModbusPDU, fits: Callable[[ModbusPDU], bool]) -> ModbusPDU:
        line, unit = self._line, self._connection.unit
        frame = self._write(request, 0.0)
        # The reply to a write equals the request. That to a read does not, so its echo shows.
        echo = frame if not self._tcp and (line.echoes or request.function_code in _READS) else b""
        buffer, deadline = b"", line.transport.now() + self._connection.timeout
        while (
            len(buffer) < LONGEST_REPLY
            and (left := deadline - line.transport.now()) > 0
            and (data := line.read(left))
        ):
            buffer += data
            if echo and echo in buffer:
                buffer, echo, line.echoes = buffer.partition(echo)[2], b"", True
            elif echo and (line.echoes or echo.startswith(buffer)):
                continue
            try:
                used, reply = self._framer.handleFrame(
                    buffer, unit, self._transaction if self._tcp else 0
                )
            except ModbusException:
                break
            buffer = buffer[used:]
            if reply is None or reply.function_code & 0x7F != request.function_code:
                continue
            if reply.isError():
                self._line.unsettled = False
                reason = _EXCEPTIONS.get(reply.exception_code, f"exception {reply.exception_code}")
                raise DriverError(
                    f"refused function {request.function_code} at address {request.address}: {reason}"
                )
            if fits(reply):
                self._line.unsettled = bool(buffer)
                return reply
        raise Glitch


class _Converter:
    def __init__(self, module: Modbus, register: Register):
        self._module, self._register = module, register

    def words(self) -> list[int]:
        register = self._register
        count = struct.calcsize(_FORMATS[register.type]) // 2
        kind = (
            ReadInputRegistersRequest if register.table == "input" else ReadHoldingRegistersRequest
        )
        request = kind(address=register.address, count=count)
        return list(self._module.ask(request, lambda r: len(r.registers) == count).registers)


class Adc(_Converter):
    def read(self) -> float:
        volts = decode(self._register, self.words())
        return math.inf if math.isnan(volts) else volts


class Dac(_Converter):
    limit_range = None

    def __init__(self, module: Modbus, register: Register):
        super().__init__(module, register)
        self._written: list[int] | None = None
        module.checks.append(lambda: self._written is None or self.words() == self._written)

    def drive(self, volts: float, *, limit_amps: float) -> None:
        words, address = encode(self._register, volts), self._register.address
        kind = WriteSingleRegisterRequest if len(words) == 1 else WriteMultipleRegistersRequest
        self._written = None
        self._module.ask(kind(address=address, registers=words), lambda r: r.address == address)
        self._written = words
        self._module.settle()

    def off(self) -> None:
        self.drive(0.0, limit_amps=0.0)
        if (held := self.words()) != self._written:
            raise DriverError(
                f"acknowledged 0 V, but register {self._register.address} holds {decode(self._register, held):g} V"
            )


def _has_bits(count: int, reply: ModbusPDU) -> bool:
    return len(reply.bits) >= count


def _confirms(coil: int, closed: bool, reply: ModbusPDU) -> bool:
    return (reply.address, reply.bits[0]) == (coil, closed)


class Coils:
    def __init__(self, module: Modbus, channels: Sequence[Channel]):
        self._module = module
        self._coils = sorted(channel.number or 0 for channel in channels)
        self._commanded: set[int] = set()
        module.checks.append(lambda: self.closed() == self._commanded)

    def closed(self) -> set[int]:
        """What the module was last told. Only a signal shows what the contacts did."""
        found, runs = set(), [[self._coils[0], 0]]
        for coil in self._coils:
            if coil != sum(runs[-1]) or runs[-1][1] == _MOST_COILS:
                runs.append([coil, 0])
            runs[-1][1] += 1
        for first, count in runs:
            reply = self._module.ask(
                ReadCoilsRequest(address=first, count=count), partial(_has_bits, count)
            )
            found |= {first + k for k in range(count) if reply.bits[k]}
        return found

    def _set(self, channels: Sequence[Channel], closed: bool) -> None:
        coils = [channel.number or 0 for channel in channels]
        requests = [WriteSingleCoilRequest(address=coil, bits=[closed]) for coil in coils]
        for k, coil in enumerate(coils):
            try:
                self._module.ask(requests[k], partial(_confirms, coil, closed))
            except DriverError:
                self._module.shout(() if closed else requests[k + 1 :])
                raise
            (self._commanded.add if closed else self._commanded.discard)(coil)
        self._module.settle()

    def open_relays(self, channels: Sequence[Channel]) -> None:
        self._set(channels, False)
        if still := sorted(self.closed() & {channel.number for channel in channels}):
            raise DriverError(f"acknowledged opening coil {still[0]}, but reports it closed")

    def close_relays(self, channels: Sequence[Channel]) -> None:
        self._set(channels, True)


class Bit:
    """An output is a coil, and an input the discrete input, of its channel's address."""

    def __init__(self, module: Modbus, binding: Binding):
        self._module, self._address = module, binding.channel or 0
        self._written: bool | None = None
        module.checks.append(lambda: self._written is None or self.coil() == self._written)

    def _read(self, request: ModbusPDU) -> bool:
        return bool(self._module.ask(request, partial(_has_bits, 1)).bits[0])

    def coil(self) -> bool:
        return self._read(ReadCoilsRequest(address=self._address, count=1))

    def level(self) -> bool:
        return self._read(ReadDiscreteInputsRequest(address=self._address, count=1))

    def set_level(self, level: bool | None) -> None:
        self._written, on = None, bool(level)
        request = WriteSingleCoilRequest(address=self._address, bits=[on])
        self._module.ask(request, partial(_confirms, self._address, on))
        self._written = on
        self._module.settle()
