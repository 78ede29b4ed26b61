"""Questions and answers in lines of text, kept in step across timeouts and noise.

After any failed exchange the link is out of step: a late reply may still be on its way. Before the
next question it asks for the identity and discards everything up to that, which no other question
has for an answer. An instrument that has no identity is left until it has been silent for a timeout.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from drivers.access import Direct
from drivers.description import Description
from drivers.errors import Disconnected, DriverError, Exchange, Glitch, Refused
from drivers.replies import PROMPT, SILENCE, Replies, legible
from drivers.roles import Connection
from drivers.spelling import NUMBER

T = TypeVar("T")

ATTEMPTS = 3
_GAP_MARGIN = 1.2
"""A port delays some writes more than others, which shortens the gap after them."""
_WORD_START = re.compile(r"(?<![A-Za-z0-9])[A-Za-z0-9]")
COMPLAINT = re.compile(r"err|invalid|unknown|illegal|unrecog|fail|^\?|^nak$|^-\d+$", re.IGNORECASE)


class Link:
    def __init__(self, connection: Connection, description: Description, access: Direct):
        d = self._description = description
        self._access, self._line, self.timeout = access, access.line, connection.timeout
        self._is_stream, self._ending = connection.is_stream, d.ending(connection).encode()
        # With no terminator, only a silence parts two commands.
        self._gap = _GAP_MARGIN * max(d.gap, 0.0 if self._ending else SILENCE)
        self.answers_settings = bool(d.echo or d.prompt or d.acknowledge)
        self._replies = Replies(
            self._line, d.prompt, d.reply_ending == "none" and connection.is_stream
        )
        self._line.boot = max(self._line.boot, d.boot)
        self._identity = self._asked = self._echo = ""
        self._in_step, self._queued = False, 1
        self._is_owed = False
        """Whether a reply never came from an instrument that has no identity to get in step by."""
        self.attempts = ATTEMPTS
        """With 1, nothing is forgiven."""
        self.lost = False
        """Whether the last attempt to get back in step failed."""

    def _now(self) -> float:
        return self._line.transport.now()

    def exchange(self) -> Exchange:
        if self._line.heard and self._is_stream:
            # What follows the first wrong line says most about the cause.
            with contextlib.suppress(Disconnected):
                self._line.drain(SILENCE)
        is_identified = bool(self._identity) or not self._description.identify
        return Exchange(self._asked, self._line.sent, self._line.heard, is_identified)

    def _unanswered(self, seconds: float) -> Glitch:
        return Glitch(f'did not answer "{self._asked}" within {seconds:g} s', self.exchange())

    def _encode(self, command: str) -> bytes:
        return self._access.wrap(command.encode("ascii"), self._ending)

    def _write(self, lines: Sequence[str]) -> None:
        # One write for the whole message: a second would wait for a delayed acknowledgement.
        self._asked, self._queued = lines[-1], len(lines)
        self._echo = lines[-1] if self._description.echo else ""
        if not self._line.is_open:
            self._line.reopen()
        self._line.write(self._access.selection() + b"".join(map(self._encode, lines)), self._gap)

    def _listen(self, seconds: float) -> Iterator[str]:
        """Lines and prompts for this long, less the echo. An echo alone gives an empty line."""
        end, self._line.unsettled = self._now() + seconds, True
        while (left := end - self._now()) > 0:
            if invitation := self._access.invitation():
                self._line.write(invitation)
            deadline = self._now() + min(left, self._access.patience)
            while (text := self._replies.next(deadline)) is not None:
                if self._echo and text.upper().startswith(self._echo.upper()):
                    text, self._echo = text[len(self._echo) :].strip(), ""
                yield text
            if left <= self._access.patience:
                return

    def _finish(self) -> None:
        """A prompt that came late would be taken for that of the next command."""
        if self._description.prompt and PROMPT not in self._listen(self.timeout):
            raise Glitch(
                f'gave no prompt "{self._description.prompt}" after "{self._asked}"',
                self.exchange(),
            )
        self._in_step, self._line.unsettled, self.lost = True, False, False

    def identify(self) -> str:
        """The identity, after any chatter and whatever a killed process left unread."""
        d, stray = self._description, ""
        self._line.selected, self._in_step, self._identity = None, False, ""
        self._line.forget()
        if not d.identify:
            self._await_silence(SILENCE)
            return f",{d.name},,"
        # A half-written command may swallow the first question, though not on a bus with messages.
        for share in (0.25, 1.0) if self._is_stream else (1.0,):
            self._write([d.identify])
            for text in self._listen(share * self.timeout):
                if identity := _identity_in(text, d.identity):
                    self._identity = identity
                    if share == 1 and self._is_stream and self.answers_settings:
                        # Both may be answered, each with its echo and its prompt.
                        self._await_silence(self.timeout)
                    else:
                        self._finish()
                    return identity
                stray = text.strip() or stray
        if stray:
            raise DriverError(
                f'answered "{d.identify}" with {stray[:80]!a}, which is not the instrument that its driver is for',
                self.exchange(),
            )
        raise self._unanswered(self.timeout)

    def _await_silence(self, seconds: float) -> None:
        if not self._line.is_open:
            self._line.reopen()
        if self._is_stream:
            self._line.drain(seconds)
        self._replies.clear()
        self._in_step, self._line.unsettled, self.lost = True, False, False

    def resynchronise(self) -> None:
        question = self._description.identify
        problem = Glitch(
            f'did not answer "{self._asked}" within {self.timeout:g} s',
            Exchange(self._asked, self._line.sent, self._line.heard),
        )
        for attempt in range(2):
            try:
                if attempt:
                    self._line.reopen()
                self._line.selected = None
                if not question:
                    self._is_owed = True
                    return self._await_silence(self.timeout)
                self._replies.clear()
                self._write([question])
                if any(text.endswith(self._identity) for text in self._listen(self.timeout)):
                    return self._finish()
            except Disconnected as error:
                problem = error
            except Glitch:
                pass
        self.lost = True
        if problem.exchange and not problem.exchange.sent:
            problem = self._unanswered(self.timeout)
        raise problem

    def _begin(self, continuing: bool = False) -> None:
        if self.attempts == 1 and self._replies.left_over:
            raise Glitch(f'sent more than an answer to "{self._asked}"', self.exchange())
        if not self._in_step or self._line.unsettled or self._replies.left_over:
            self.resynchronise()
            continuing = False
        self._replies.clear()
        if not continuing:
            self._line.forget()
        self._in_step = False

    def _acknowledges(self, text: str) -> bool:
        word = self._description.acknowledge
        return bool(word and re.match(rf"{re.escape(word)}(?![\w.]\w)(?!\w)", text, re.IGNORECASE))

    def _set(self, command: str) -> None:
        """Write one setting, and take whatever the instrument gives for it."""
        d = self._description
        self._write([command])
        if not self.answers_settings:
            return
        for text in self._listen(self.timeout):
            if text == self._identity and text:
                continue
            if text == PROMPT and not d.acknowledge:
                break
            if self._acknowledges(text):
                if not d.prompt or PROMPT in self._listen(self.timeout):
                    break
            elif text.strip() and not legible(text):
                raise Glitch(f'answered "{command}" with {text[:40]!a}', self.exchange())
            elif text.strip() and (d.acknowledge or COMPLAINT.search(text)):
                raise Refused(f'refused "{command}": {text[:80]}', self.exchange())
            elif not (self._echo or d.prompt or d.acknowledge):
                break
        else:
            raise self._unanswered(self.timeout)
        self._line.unsettled = False

    def _put(self, settings: Sequence[str], last: Sequence[str] = ()) -> None:
        if self._gap or self.answers_settings:
            for command in settings:
                self._set(command)
            settings = ()
        if settings or last:
            self._write([*settings, *last])

    def tell(self, commands: Sequence[str], continuing: bool = True) -> None:
        """Write some settings, with no question after them."""
        self._begin(continuing)
        self._put(commands)
        self._in_step = True

    def send(self, lines: Sequence[str]) -> None:
        """Write some commands, of which the last is a question."""
        self._begin()
        self._put(lines[:-1], lines[-1:])

    def awaits(self, question: str) -> bool:
        """Whether `question` is the one that was sent last, and is still unanswered."""
        return not (self._in_step or self._line.unsettled) and self._asked == question

    def _answer(self, seconds: float) -> str:
        # A number that acknowledges a setting may also be the answer to a question.
        is_number = bool(re.fullmatch(NUMBER, self._description.acknowledge or ""))
        for _ in range(ATTEMPTS):
            for text in self._listen(seconds):
                if text.strip() and (is_number or not self._acknowledges(text)):
                    break
            else:
                break
            # An identity that was asked for twice. The instrument only now turns to our question.
            asked_for = self._asked.upper() == str(self._description.identify).upper()
            if asked_for or not (self._identity and text.endswith(self._identity)):
                return text
        raise self._unanswered(seconds)

    def receive(self, parse: Callable[[str], T], timeout: float | None = None) -> T:
        """The answer to `send`. `parse` raises ValueError for one that makes no sense."""
        # Each command that went with the question has a timeout of its own.
        text = self._answer(timeout or self.timeout * self._queued)
        try:
            if not legible(text):
                raise ValueError(text)
            value = parse(text)
        except ValueError:
            raise Glitch(
                f'answered "{self._asked}" with {text[:40]!a}, which makes no sense',
                self.exchange(),
            ) from None
        self._finish()
        if isinstance(value, float) and re.match(NUMBER, self._replies.left_over):
            raise Glitch(f'answered "{self._asked}" twice', self.exchange())
        if self._is_owed and self._is_stream:
            # If another reply follows, this one was the late one.
            if any(text.strip() for text in self._listen(self.timeout)):
                self._in_step = False
                raise Glitch(f'answered "{self._asked}" twice', self.exchange())
            self._is_owed = self._line.unsettled = False
        return value

    def confirm(self) -> None:
        """Raise unless it gives the same identity, and nothing before it."""

        def same(text: str) -> None:
            if text.endswith(self._identity):
                return
            if COMPLAINT.search(text) and setting != self._asked:
                raise Refused(f'refused "{setting}": {text[:80]}', self.exchange())
            raise ValueError(text)

        setting = self._asked
        self._begin(continuing=True)
        self._write([str(self._description.identify)])
        self.receive(same)

    def ask(
        self, lines: Sequence[str], parse: Callable[[str], T], timeout: float | None = None
    ) -> T:
        self.send(lines)
        return self.receive(parse, timeout)

    def repeating(self, exchange: Callable[[], T]) -> T:
        """Run an exchange that is safe to repeat until it works, or the instrument is lost."""
        for _ in range(self.attempts - 1):
            try:
                return exchange()
            except Glitch:
                if self.lost:
                    raise
        return exchange()

    def shout(self, lines: Sequence[str]) -> None:
        """Write without waiting, to an instrument that may still hear though it does not answer."""
        self._in_step = False
        with contextlib.suppress(Glitch):
            for message in [[line] for line in lines] if self._gap else [lines]:
                self._write(message)


def _identity_in(text: str, pattern: str) -> str | None:
    """Chatter may run into it, with no end of line between them."""
    if text == PROMPT or not text:
        return None
    for start in (0, *(word.start() for word in _WORD_START.finditer(text[:512]))):
        if legible(text[start:]) and re.search(pattern, text[start:], re.IGNORECASE):
            return text[start:]
    return None
