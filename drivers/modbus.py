"""ADC, DAC and relay modules over Modbus RTU and TCP.

pymodbus frames and decodes the messages. They travel on our own transports, so that they can be
traced, replayed and simulated like any other.
"""

from __future__ import annotations

import logging
import math
import struct
from collections.abc import Callable, Sequence
from functools import partial

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, WriteSingleCoilRequest
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from drivers.errors import Disconnected, DriverError, Glitch, Restarted
from drivers.link import ATTEMPTS, LONGEST_REPLY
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
        self._probes: list[Callable[[], object]] = []
        self.checks: list[Callable[[], bool]] = []

    def identify(self) -> str:
        """Modbus has no identity, so check that the unit answers for what the rack file names."""
        for probe in self._probes:
            probe()
        return f"Modbus,unit {self._connection.unit},,"

    def setup(self) -> None:
        """A module has no settings."""

    def close(self) -> None:
        self._line.close()

    def verify(self) -> None:
        if not all(check() for check in self.checks):
            raise Restarted("keeps losing its outputs, as after a power cut")

    def bind(self, binding: Binding) -> object:
        if binding.kind == "switch":
            coils = Coils(self, binding.relays)
            self._probes.append(coils.closed)
            return coils
        if binding.register is None:
            raise DriverError(f"cannot be a {binding.kind}")
        role = (
            Dac(self, binding.register) if binding.kind == "source" else Adc(self, binding.register)
        )
        self._probes.append(role.words)
        return role

    def settle(self) -> None:
        self._line.transport.read(_SETTLE_SECONDS)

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
        raise Glitch(
            f"did not answer as Modbus unit {self._connection.unit} within {self._connection.timeout:g} s"
        )

    def _drain(self, reconnect: bool) -> None:
        """An RTU reply does not say what it answers, so wait until the line is silent."""
        transport = self._line.transport
        if reconnect or not self._line.is_open:
            self._line.reopen()
        deadline = transport.now() + 3 * self._connection.timeout
        while (
            not self._tcp
            and transport.read(self._connection.timeout)
            and transport.now() < deadline
        ):
            pass

    def _exchange(self, request: ModbusPDU, fits: Callable[[ModbusPDU], bool]) -> ModbusPDU:
        transport, unit = self._line.transport, self._connection.unit
        self._transaction = self._transaction % 0xFFFF + 1
        request.dev_id, request.transaction_id = unit, self._transaction
        self._line.unsettled = True
        self._line.write(self._framer.buildFrame(request))
        buffer, deadline = b"", transport.now() + self._connection.timeout
        while (
            len(buffer) < LONGEST_REPLY
            and (left := deadline - transport.now()) > 0
            and (data := transport.read(left))
        ):
            buffer += data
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


def _has_bits(count: int, reply: ModbusPDU) -> bool:
    return len(reply.bits) >= count


def _echoes(coil: int, closed: bool, reply: ModbusPDU) -> bool:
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
        for coil in (channel.number or 0 for channel in channels):
            self._module.ask(
                WriteSingleCoilRequest(address=coil, bits=[closed]),
                partial(_echoes, coil, closed),
            )
            (self._commanded.add if closed else self._commanded.discard)(coil)
        self._module.settle()

    def open_relays(self, channels: Sequence[Channel]) -> None:
        self._set(channels, False)

    def close_relays(self, channels: Sequence[Channel]) -> None:
        self._set(channels, True)
