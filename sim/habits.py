"""The ways of instruments on their lines, beyond what their commands mean."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

_READING = re.compile(rb"^[+-]\d\.\d+E[+-]\d+(?=\s*$)")
_OVERLOAD = re.compile(rb"9\.90*E\+37")
_CHATTER = b"\xff\xfeboot loader 1.2\r\nself-test passed\r\n\xf8"


@dataclass(frozen=True)
class Habits:
    echo: bool = False
    prompt: str = ""
    acknowledge: str = ""
    bare_commands: bool = False
    """It takes a pause for the end of a command, and does not know one with a terminator."""
    bare_replies: bool = False
    gap: float = 0.0
    """It loses a command that comes sooner after the last."""
    boot: float = 0.0
    """It is deaf for this long after its port opens."""
    chatter: bool = False
    slow: bool = False
    """Each command takes most of the host's timeout."""
    renamed: tuple[tuple[bytes, bytes], ...] = ()
    """Commands as it takes them, each with the usual one that it stands for."""
    prefix: bytes = b""
    overload: bytes = b""
    spelled: bool = False

    def with_modes(self, modes: Iterable[str]) -> Habits:
        found = self
        for mode in modes:
            found = replace(found, **MODES.get(mode, {}))  # type: ignore[arg-type]
        return found

    def hear(self, message: bytes) -> bytes:
        """The command that the instrument takes a message for."""
        if self.bare_commands and message != message.strip():
            return b"UNKNOWN"
        return dict(self.renamed).get(message.strip().upper(), message)

    def say(self, message: bytes, reply: bytes, refused: bool) -> bytes:
        """All that follows a message and its echo. `reply` is empty for a setting."""
        if reply and self.spelled:
            reply = re.sub(rb"^\+?(\d+)(?=,|\s*$)", rb" +\1.000E+00", reply)
        if reply and self.overload:
            reply = _OVERLOAD.sub(self.overload, reply)
        if self.prefix and _READING.match(reply):
            reply = self.prefix + reply
        if reply and self.chatter and b"ID" in message.upper():
            reply = _CHATTER + reply
        if not reply and self.acknowledge:
            reply = b"ERROR\r\n" if refused else self.acknowledge.encode() + b"\r\n"
        return (
            reply.rstrip() if self.bare_replies else reply
        ) + f"{self.prompt} ".lstrip().encode()


MODES: dict[str, dict[str, object]] = {
    "chatter": {"chatter": True},
    "slow": {"slow": True},
    "spelling": {"spelled": True},
    "echo": {"echo": True},
    "prompt": {"prompt": ">"},
    "ok": {"acknowledge": "OK"},
    "unterminated": {"bare_replies": True},
    "gap": {"gap": 0.01},
    "boot": {"boot": 2.0},
    "id": {"renamed": ((b"ID?", b"*IDN?"), (b"*IDN?", b"UNKNOWN"))},
    "no-opc": {"renamed": ((b"*OPC?", b"UNKNOWN"),)},
    "prefix": {"prefix": b"V "},
    "1e9": {"overload": b"1E9"},
}
"""Each as a fault of a link."""
