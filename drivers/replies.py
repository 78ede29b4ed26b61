"""Cut the bytes that an instrument sends into lines and prompts."""

from __future__ import annotations

import re

from drivers.transport import Line

LONGEST_REPLY = 4096
PROMPT = "\n"
"""Stands for a prompt among the lines, since no line can be this."""
SILENCE = 0.05
"""Seconds that end a reply with no terminator. A USB bridge may hold bytes back for 16 ms."""
_PADDING = b"\x00\x11\x13"
_LINE_END = re.compile(rb"[\r\n]")
_MICRO = re.compile(rb"(?:\xc2\xb5|\xce\xbc|(?<= )\xb5)(?=[VA])")


def legible(text: str) -> bool:
    return len(text) <= LONGEST_REPLY and text.isascii() and text.isprintable()


class Replies:
    def __init__(self, line: Line, prompt: str | None, unterminated: bool):
        self._line, self._prompt = line, (prompt or "").encode()
        self._silence = max(SILENCE, 5 * line.byte_seconds) if unterminated else None
        self._buffer = b""

    def clear(self) -> None:
        self._buffer = b""

    @property
    def left_over(self) -> str:
        return self._buffer.replace(self._prompt, b"").strip().decode("ascii", "replace")

    def _cut(self, end: int) -> str:
        line, self._buffer = self._buffer[:end], self._buffer[end:]
        return _MICRO.sub(b"u", line.strip().replace(b"\t", b" ")).decode("ascii", "replace")

    def _whole(self) -> str | None:
        buffer, prompt = self._buffer.lstrip(), self._prompt
        self._buffer = buffer
        if prompt and buffer.startswith(prompt):
            self._cut(len(prompt))
            return PROMPT
        if match := _LINE_END.search(buffer):
            return self._cut(match.start())
        if prompt and buffer.rstrip().endswith(prompt):
            return self._cut(buffer.rindex(prompt))
        if len(buffer) > LONGEST_REPLY:
            # An identity may have begun at the end of it.
            text, self._buffer = self._cut(len(buffer)), buffer[-256:]
            return text.ljust(LONGEST_REPLY + 1)
        return None

    def next(self, deadline: float) -> str | None:
        """None at the deadline."""
        while (text := self._whole()) is None:
            begun = self._silence if self._buffer else None
            left = deadline - self._line.transport.now()
            if left <= 0 and not begun:
                return None
            if not (data := self._line.read(begun or left)):
                return self._cut(len(self._buffer)) if begun else None
            self._buffer += data.translate(None, _PADDING)
        return text
