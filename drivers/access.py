"""How a message gets to its instrument: directly, or through a mainframe or a GPIB adapter."""

from __future__ import annotations

import math
import re

from drivers.roles import Connection
from drivers.transport import Line

_ESCAPE = "xyZZy"


class Direct:
    patience = math.inf
    """The seconds for which one `invitation` holds."""

    def __init__(self, line: Line, place: int | None = None):
        self.line, self.place = line, place

    def selection(self) -> bytes:
        """What must go first, so that the line leads to this instrument."""
        return b""

    def wrap(self, command: bytes, ending: bytes) -> bytes:
        return command + ending

    def invitation(self) -> bytes:
        """What makes the instrument talk."""
        return b""


class Sim900(Direct):
    """A port of a Stanford Research mainframe. With no place, the mainframe itself."""

    def selection(self) -> bytes:
        if self.place is not None and self.line.selected == self.place:
            return b""
        self.line.selected = self.place
        # The escape also ends a connection that a killed process left behind.
        connect = f'CONN {self.place},"{_ESCAPE}"\n' if self.place is not None else ""
        return f"{_ESCAPE}\n{connect}".encode()


class Prologix(Direct):
    """A Prologix or AR488 adapter. An instrument keeps its reply until it is invited to talk."""

    _SETUP = (
        b"++savecfg 0\n"  # Or each change of address would wear its EEPROM.
        b"++mode 1\n++auto 0\n++eoi 1\n++eos 2\n++eot_enable 1\n++eot_char 10\n"
    )

    def __init__(self, line: Line, place: int | None, timeout: float):
        super().__init__(line, place)
        # It hears nothing while it waits, and can wait for 3 s at most.
        self.patience = min(timeout, 3.0)

    def selection(self) -> bytes:
        before, self.line.selected = self.line.selected, self.place
        address = f"++addr {self.place}\n++read_tmo_ms {self.patience * 1000:.0f}\n".encode()
        return (self._SETUP if before is None else b"") + (address if before != self.place else b"")

    def wrap(self, command: bytes, ending: bytes) -> bytes:
        # The adapter would take a bare plus for its own.
        return re.sub(rb"[+\x1b]", b"\x1b\\g<0>", command) + b"\n"

    def invitation(self) -> bytes:
        return self.selection() + b"++read eoi\n"


def access_for(connection: Connection, line: Line) -> Direct:
    if connection.adapter:
        return Prologix(line, connection.gpib, connection.timeout)
    return Sim900(line, connection.port) if connection.port else Direct(line)
