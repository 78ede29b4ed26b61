"""Questions and answers in lines of text, kept in step across timeouts and noise.

After any failed exchange the link is out of step: a late reply may still be on its way. Before the
next question it asks `*IDN?` and discards everything up to the identity, which no other question
has for an answer.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Sequence
from typing import TypeVar

from drivers.errors import Disconnected, DriverError, Glitch
from drivers.transport import Line

T = TypeVar("T")

IDENTIFY = "*IDN?"
LONGEST_REPLY = 4096
ATTEMPTS = 3
_PADDING = b"\x00\x11\x13"
_LINE_END = re.compile(rb"[\r\n]")


class Link:
    def __init__(self, line: Line, timeout: float, ending: str, select: Callable[[], str] = str):
        """`select` gives what must go before each message to reach this instrument."""
        self._line, self.timeout, self._ending, self._select = line, timeout, ending, select
        self._buffer = b""
        self._identity = ""
        self._in_step = False
        self._asked = ""
        self.lost = False
        """Whether the last attempt to get back in step failed."""

    def _now(self) -> float:
        return self._line.transport.now()

    def _write(self, lines: Sequence[str]) -> None:
        # One write for the whole message: a second would wait for a delayed acknowledgement.
        self._asked = lines[-1]
        if not self._line.is_open:
            self._line.reopen()
        self._line.write(
            (self._select() + "".join(line + self._ending for line in lines)).encode("ascii")
        )

    def _read_line(self, deadline: float) -> bytes | None:
        while True:
            while match := _LINE_END.search(self._buffer):
                line, self._buffer = (
                    self._buffer[: match.start()].strip(),
                    self._buffer[match.end() :],
                )
                if line:
                    return line
            if len(self._buffer) > LONGEST_REPLY:
                line, self._buffer = self._buffer, self._buffer[-256:]
                return line
            left = deadline - self._now()
            if left <= 0 or not (data := self._line.transport.read(left)):
                return None
            self._buffer += data.translate(None, _PADDING)

    def identify(self, expected: re.Pattern[str]) -> str:
        """The reply to `*IDN?`, skipping what a killed process left unread."""
        stray = ""
        # Its half-written command may swallow the first question, so ask twice within the timeout.
        for _ in range(2):
            self._write([IDENTIFY])
            deadline = self._now() + self.timeout / 2
            while (line := self._read_line(deadline)) is not None:
                stray = line.decode("ascii", "replace")
                if expected.search(stray) and stray.isascii() and stray.isprintable():
                    self._identity, self._in_step, self.lost = stray, True, False
                    return stray
        if stray:
            raise DriverError(
                f'answered "{IDENTIFY}" with {stray[:80]!a}, which is not the instrument that its driver is for'
            )
        raise Glitch(f'did not answer "{IDENTIFY}" within {self.timeout:g} s')

    def _resynchronise(self) -> None:
        problem = Glitch(f'did not answer "{self._asked}" within {self.timeout:g} s')
        identity = self._identity.encode()
        for attempt in range(2):
            try:
                if attempt:
                    self._line.reopen()
                self._buffer = b""
                self._write([IDENTIFY])
                deadline = self._now() + self.timeout
                while (line := self._read_line(deadline)) is not None:
                    if line.endswith(identity):
                        self._in_step, self.lost = True, False
                        return
            except Disconnected as error:
                problem = error
        self.lost = True
        raise problem

    def send(self, lines: Sequence[str]) -> None:
        """Write some commands, of which the last is a question."""
        if not self._in_step or self._buffer.strip():
            self._resynchronise()
        self._in_step = False
        self._write(lines)

    def awaits(self, question: str) -> bool:
        """Whether `question` is the one that was sent last, and is still unanswered."""
        return not self._in_step and self._asked == question

    def receive(self, parse: Callable[[str], T], timeout: float | None = None) -> T:
        """The answer to `send`. `parse` raises ValueError for one that makes no sense."""
        timeout = timeout or self.timeout
        deadline = self._now() + timeout
        while (line := self._read_line(deadline)) is not None:
            text = line.decode("ascii", "replace")
            if text == self._identity and self._asked.upper() != IDENTIFY:
                continue
            try:
                if len(line) > LONGEST_REPLY or not (text.isascii() and text.isprintable()):
                    raise ValueError(text)
                value = parse(text)
            except ValueError:
                raise Glitch(
                    f'answered "{self._asked}" with {text[:40]!a}, which makes no sense'
                ) from None
            self._in_step = True
            return value
        raise Glitch(f'did not answer "{self._asked}" within {timeout:g} s')

    def ask(
        self, lines: Sequence[str], parse: Callable[[str], T], timeout: float | None = None
    ) -> T:
        self.send(lines)
        return self.receive(parse, timeout)

    def repeating(self, exchange: Callable[[], T]) -> T:
        """Run an exchange that is safe to repeat until it works, or the instrument is lost."""
        for _ in range(ATTEMPTS - 1):
            try:
                return exchange()
            except Glitch:
                if self.lost:
                    raise
        return exchange()

    def shout(self, lines: Sequence[str]) -> None:
        """Write without waiting, to an instrument that may still hear though it does not answer."""
        with contextlib.suppress(Glitch):
            self._write(lines)
