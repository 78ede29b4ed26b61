"""Bytes to and from an address, through pyserial or pyvisa."""

from __future__ import annotations

import contextlib
import re
import time
from collections.abc import Iterator
from functools import cache
from typing import Any, Protocol

from drivers.errors import Disconnected, DriverError
from drivers.roles import Connection

_CHUNK = 4096


class Transport(Protocol):
    def open(self) -> None:
        """Connect afresh, dropping any earlier connection and what it held."""

    def write(self, data: bytes) -> None: ...

    def read(self, timeout: float) -> bytes:
        """Whatever arrives first; nothing if `timeout` seconds pass."""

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

    def now(self) -> float:
        return time.monotonic()

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with contextlib.suppress(Exception):
                port.close()


class SerialTransport(_Port):
    _POLL_SECONDS = 0.05

    def open(self) -> None:
        import serial

        self.close()
        c = self._connection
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
            self._opened().write(data)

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
            port = self._port = visa_manager(c.visa).open_resource(
                address, open_timeout=round(c.timeout * 1000)
            )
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
        self._stream = c.is_serial or c.address.upper().endswith("SOCKET")

    def write(self, data: bytes) -> None:
        with _reported("could not be reached"):
            # A bus with message boundaries takes one line for each message.
            for message in [data] if self._stream else data.splitlines(keepends=True):
                self._opened().write_raw(message)

    def read(self, timeout: float) -> bytes:
        from pyvisa import VisaIOError
        from pyvisa.constants import StatusCode

        with _reported("could not be read"):
            port = self._opened()
            port.timeout = max(timeout * 1000, 1)
            try:
                # A stream has no message boundary, and VISA can stop at only one end character.
                with port.ignore_warning(StatusCode.success_max_count_read):
                    return bytes(port.visalib.read(port.session, 1 if self._stream else _CHUNK)[0])
            except VisaIOError as error:
                if error.error_code == StatusCode.error_timeout:
                    return b""
                raise


def transport_for(connection: Connection) -> Transport:
    return VisaTransport(connection) if "::" in connection.address else SerialTransport(connection)


class Line:
    """One address, which several instruments may share. It opens at first use."""

    def __init__(self, transport: Transport):
        self.transport = transport
        self.is_open = False
        self.unsettled = False
        """Whether a Modbus reply may still be on its way."""
        self.selected: int | None = None
        """The mainframe port that the line is connected through."""

    def reopen(self) -> None:
        self.is_open, self.selected = False, None
        self.transport.open()
        self.is_open = True

    def write(self, data: bytes) -> None:
        if not self.is_open:
            self.reopen()
        self.transport.write(data)

    def close(self) -> None:
        self.is_open = False
        self.transport.close()
