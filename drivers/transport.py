"""Bytes to and from an address, through pyserial or pyvisa."""

from __future__ import annotations

import contextlib
import re
import time
from collections.abc import Iterator
from functools import cache
from typing import Any, Protocol

from drivers.errors import Disconnected, DriverError, Unavailable
from drivers.roles import Connection

_CHUNK = 4096
_KEPT_BYTES = 512
_LIBRARIES = {
    "GPIB": "needs a GPIB library. Install linux-gpib or your adapter's own driver, and then `pip install gpib-ctypes`. With a vendor's VISA, add `visa: \"@ivi\"`. A Prologix or AR488 needs neither: give its port, `adapter: prologix` and `gpib`",
    "USB": "needs PyUSB and libusb. Install them with `pip install pyusb libusb-package`",
}
_NO_LIBRARY = re.compile("please install|properly installed|gpib library|no class registered", re.I)


class Transport(Protocol):
    def open(self) -> None:
        """Connect afresh, dropping any earlier connection and what it held."""

    def write(self, data: bytes) -> None: ...

    def read(self, timeout: float) -> bytes:
        """Whatever arrives first; nothing if `timeout` seconds pass."""

    def pause(self, seconds: float) -> None:
        """Wait, and leave the bus alone."""

    def now(self) -> float: ...
    def close(self) -> None: ...


@contextlib.contextmanager
def _reported(doing: str) -> Iterator[None]:
    # Backends raise anything from OSError to a bare Exception.
    try:
        yield
    except DriverError:
        raise
    except Exception as error:
        raise Disconnected(f"{doing}: {str(error).rstrip('.') or type(error).__name__}") from error


class _Port:
    def __init__(self, connection: Connection):
        self._connection = connection
        self._port: Any = None

    def _opened(self) -> Any:
        if self._port is None:
            raise Disconnected("is not connected")
        return self._port

    def pause(self, seconds: float) -> None:
        time.sleep(seconds)

    def now(self) -> float:
        return time.monotonic()

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with contextlib.suppress(Exception):
                port.close()


class SerialTransport(_Port):
    _POLL_SECONDS = 0.01
    _AFTER_HOLDOFF = 8
    """Bytes that may be under way when DSR falls. A 34401A has room for ten."""

    def open(self) -> None:
        import serial

        self.close()
        c, self._heeds_dsr = self._connection, True
        with _reported("could not be opened"):
            self._port = serial.serial_for_url(
                c.address,
                baudrate=c.baud,
                bytesize=c.data_bits,
                parity=c.parity[0].upper(),
                stopbits=c.stop_bits,
                xonxoff=c.flow_control == "xonxoff",
                rtscts=c.flow_control == "rtscts",
                dsrdtr=c.flow_control == "dsrdtr",
                timeout=min(self._POLL_SECONDS, c.timeout / 4),
                write_timeout=c.timeout,
            )
            self._port.reset_input_buffer()

    def write(self, data: bytes) -> None:
        with _reported("could not be written to"):
            port, size = self._opened(), self._AFTER_HOLDOFF
            if self._connection.flow_control != "dsrdtr":
                port.write(data)
                return
            # Only Windows does this handshake by itself.
            for at in range(0, len(data), size):
                self._await_dsr(port)
                port.write(data[at : at + size])
                port.flush()

    def _await_dsr(self, port: Any) -> None:
        """A port with no such wire, or one that stays low, does not hold back an "off"."""
        deadline = self.now() + self._connection.timeout
        with contextlib.suppress(OSError):
            while self._heeds_dsr and not port.dsr:
                self._heeds_dsr = self.now() < deadline
                self.pause(0.001)

    def read(self, timeout: float) -> bytes:
        # Changing pyserial's timeout sets up the whole port again, so poll with a fixed one.
        deadline = self.now() + timeout
        with _reported("could not be read"):
            port = self._opened()
            while (
                not (data := port.read(min(max(port.in_waiting, 1), _CHUNK)))
                and self.now() < deadline
            ):
                pass
            return bytes(data)


@cache
def visa_manager(library: str) -> Any:
    """`@py` is pyvisa-py, `system` the installed VISA, and anything else the path of one."""
    import pyvisa

    with _reported("needs a VISA library that could not be loaded"):
        return pyvisa.ResourceManager("@ivi" if library == "system" else library)


class VisaTransport(_Port):
    def open(self) -> None:
        import pyvisa

        self.close()
        c = self._connection
        with _reported("could not be opened"):
            address = re.sub("socket$", "SOCKET", c.address, flags=re.IGNORECASE)
            try:
                port = self._port = visa_manager(c.visa).open_resource(
                    address, open_timeout=round(c.timeout * 1000)
                )
            except ValueError as error:
                advice = _LIBRARIES.get(re.sub(r"[\d:].*", "", address).upper())
                raise (
                    Unavailable(advice) if advice and _NO_LIBRARY.search(str(error)) else error
                ) from None
            port.timeout = c.timeout * 1000
            if isinstance(port, pyvisa.resources.SerialInstrument):
                constants = pyvisa.constants
                port.baud_rate, port.data_bits = c.baud, c.data_bits
                port.parity = constants.Parity[c.parity]
                port.stop_bits = constants.StopBits(round(c.stop_bits * 10))
                flow = {
                    "none": "none",
                    "xonxoff": "xon_xoff",
                    "rtscts": "rts_cts",
                    "dsrdtr": "dtr_dsr",
                }
                port.flow_control = constants.ControlFlow[flow[c.flow_control]]

    def write(self, data: bytes) -> None:
        with _reported("could not be reached"):
            port, c = self._opened(), self._connection
            # The last read left what remained of its own.
            port.timeout = c.timeout * 1000
            # A bus with message boundaries takes one line for each message.
            for message in [data] if c.is_stream else data.splitlines(keepends=True):
                port.write_raw(message)

    def read(self, timeout: float) -> bytes:
        from pyvisa import VisaIOError
        from pyvisa.constants import StatusCode

        with _reported("could not be read"):
            port = self._opened()
            port.timeout = max(timeout * 1000, 1)
            try:
                # A stream has no message boundary, and VISA can stop at only one end character.
                with port.ignore_warning(StatusCode.success_max_count_read):
                    if self._connection.is_stream:
                        return bytes(port.visalib.read(port.session, 1)[0])
                    data = bytes(port.visalib.read(port.session, _CHUNK)[0])
                    # The end of a message ends a reply, with or without a terminator.
                    return data + (
                        b"\n" if len(data) < _CHUNK and not data.endswith(b"\n") else b""
                    )
            except VisaIOError as error:
                if error.error_code == StatusCode.error_timeout:
                    return b""
                raise


def transport_for(connection: Connection) -> Transport:
    return VisaTransport(connection) if "::" in connection.address else SerialTransport(connection)


class Line:
    """One address, which several instruments may share. It opens at first use."""

    def __init__(self, transport: Transport, byte_seconds: float = 0.0):
        self.transport, self.byte_seconds = transport, byte_seconds
        self.boot = 0.0
        """The seconds after it opens in which nothing listens."""
        self.is_open = False
        self.openings = 0
        self.unsettled = False
        """Whether a reply may still be on its way, from any instrument on the line."""
        self.echoes = False
        """Whether its adapter hands back each Modbus frame that is written."""
        self.selected: int | None = None
        """The mainframe port or the GPIB address that the line is connected to."""
        self.sent = self.heard = b""
        """The first bytes each way since `forget`, for a message."""
        self._quiet_at = -float("inf")

    def reopen(self) -> None:
        self.is_open, self.selected = False, None
        self.transport.open()
        self.is_open, self.openings = True, self.openings + 1
        if self.boot:
            self.transport.pause(self.boot)

    def forget(self) -> None:
        self.sent = self.heard = b""

    def rest(self, seconds: float) -> None:
        """Until this long after the last byte has passed, either way."""
        if seconds and (left := self._quiet_at + seconds - self.transport.now()) > 0:
            self.transport.pause(left)

    def write(self, data: bytes, gap: float = 0.0) -> None:
        if not self.is_open:
            self.reopen()
        self.rest(gap)
        self.sent = (self.sent + data)[:_KEPT_BYTES]
        self.transport.write(data)
        self._quiet_at = max(self._quiet_at, self.transport.now()) + len(data) * self.byte_seconds

    def read(self, timeout: float) -> bytes:
        if data := self.transport.read(timeout):
            self.heard, self._quiet_at = (self.heard + data)[:_KEPT_BYTES], self.transport.now()
        return data

    def drain(self, silence: float) -> None:
        """Discard what comes until the line is silent, or has had three times as long."""
        deadline = self.transport.now() + 3 * silence
        while self.read(silence) and self.transport.now() < deadline:
            pass

    def close(self) -> None:
        self.is_open = False
        self.transport.close()
