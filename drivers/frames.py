"""The link to a relay board that takes no text: each command is bytes in hex, and gets a checksum."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from operator import xor

from drivers.link import Link


def _crc16(data: bytes) -> bytes:
    from pymodbus.framer import FramerRTU

    return FramerRTU.compute_CRC(data).to_bytes(2)


CHECKSUMS: dict[str, Callable[[bytes], bytes]] = {
    "none": lambda data: b"",
    "sum": lambda data: bytes([sum(data) % 256]),
    "xor": lambda data: bytes([reduce(xor, data)]),
    "crc16": _crc16,
}


class FrameLink(Link):
    def _encode(self, command: str) -> bytes:
        data = bytes.fromhex(command)
        return data + CHECKSUMS[str(self._description.frames)](data)

    def _set(self, command: str) -> None:
        d = self._description
        self._write([command])
        wanted = (self._encode(command) if d.echo else b"") + bytes.fromhex(d.acknowledge or "")
        heard, deadline = b"", self._now() + self.timeout
        while wanted not in heard:
            if (left := deadline - self._now()) <= 0 or not (data := self._line.read(left)):
                raise self._unanswered(self.timeout)
            heard = heard[-len(wanted) :] + data
