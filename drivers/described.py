"""The driver of any instrument that has a `Description`."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from drivers import spelling
from drivers.access import Sim900, access_for
from drivers.description import Description
from drivers.errors import DriverError, Glitch, Refused, Restarted
from drivers.frames import FrameLink
from drivers.link import Link
from drivers.roles import Connection
from drivers.transport import Line

UNCONFIRMED_SECONDS = 0.05
"""The time that a command gets where nothing says when it is done: a slow relay's, twice over."""
_POWER_ON = 1 << 7
_ERROR_BITS = 0b0011_1000
"""Of the standard event status register: a command, an execution or a device error."""
_QUEUE_DEPTH = 32
_POLL_SECONDS = 0.01
_LOST = "has lost its settings, as after a power cut"
_SLIPPED = "sent a reply too many, so its answers were out of step with the questions"
_MAINFRAME = Description("srs.sim900", "SIM900")


class Scanner(Protocol):
    """A meter that takes the place of the switch for the channels of its multiplexer."""

    channels: frozenset[int | None]
    selected: int | None

    def select(self, channel: int) -> None: ...
    def leave(self) -> None: ...


class Described:
    def __init__(self, connection: Connection, line: Line, description: Description):
        self.connection, self.line, self.description = connection, line, description
        self.link = (FrameLink if description.frames else Link)(
            connection, description, access_for(connection, line)
        )
        self.identity: str | None = None
        self.on_identify: list[Callable[[], None]] = []
        self.on_setup: list[Callable[[], None]] = []
        self.on_doubt: list[Callable[[], None]] = []
        """What each role does to be sure of its settings again, leaving its output as it is."""
        self.reading: Callable[[], float] | None = None
        self.scanner: Scanner | None = None
        self.ports: dict[int, int] = {}
        """What is written to each port of digital lines."""
        self.jacks = connection.jacks
        self._serial = description.on_serial_port(connection)
        self._greeted, self._opening = False, 0
        self.is_on_trial = False
        """Whether its next setting is first sent alone, to see if anything comes back."""
        self._words_its_errors = False
        """Whether it says "no error" in words, which no other reply can be taken for."""
        self._doubt: str | None = None
        """What an exchange has shown since the last `verify`, which that must report."""

    @property
    def is_mute(self) -> bool:
        """Whether nothing that it sends shows that a setting arrived."""
        d = self.description
        return not (d.identify or d.wait or d.errors or d.status or self.link.answers_settings)

    def identify(self) -> str:
        self._greeted = False
        if self.connection.port:
            Link(self.connection, _MAINFRAME, Sim900(self.line)).identify()
        identity = self.identity = self.link.identify()
        self._opening = self.line.openings
        for check in self.on_identify:
            check()
        return identity

    def setup(self) -> None:
        self._greeted = False
        self.run(self.description.setup)
        self._choose_jacks()
        for prepare in self.on_setup:
            prepare()
        self._opening = self.line.openings

    def reassert(self) -> None:
        """As much of `setup` as can be done while an output is on."""
        for prepare in self.on_doubt:
            prepare()

    def _choose_jacks(self) -> None:
        jacks, wanted = self.description.jacks, self.jacks
        if jacks is None or wanted is None:
            return
        if not jacks.ask:
            self.run([getattr(jacks, wanted)])
        elif not self.ask(jacks.ask).strip('"+').upper().startswith(getattr(jacks, wanted).upper()):
            why = "the rack file names" if self.connection.jacks else "lead to its cards"
            raise DriverError(f"is not switched to its {wanted} jacks, which {why}")

    def close(self) -> None:
        self.line.close()

    def ask(self, question: str) -> str:
        """A question that is safe to repeat."""
        return self.link.repeating(lambda: self.link.ask([question], str))

    def _greet(self) -> None:
        """Take control, and clear the errors and the power-on flag that came before us."""
        d = self.description
        self._carry_out(
            [*(d.serial_setup if self._serial else ()), *d.greeting, *filter(None, [d.clear])]
        )
        self._queued_errors()
        if d.status:
            self.link.ask([d.status], spelling.register)
        self._greeted, self._doubt = True, None

    def _carry_out(self, commands: Sequence[str]) -> None:
        d, link, transport = self.description, self.link, self.line.transport
        if self.is_on_trial and commands and d.identify and not d.acknowledge:
            link.tell(commands[:1], continuing=False)
            self.line.rest(UNCONFIRMED_SECONDS)
            link.confirm()
            self.is_on_trial = False
        if d.one_at_a_time and self._serial and len(commands) > 1:
            for command in commands:
                self._carry_out([command])
        elif d.wait:
            finished = link.ask([*commands, d.wait], spelling.done)
            deadline = transport.now() + link.timeout
            while not finished:
                if transport.now() > deadline:
                    raise Glitch(f'still answered "{d.wait}" with 0 after {link.timeout:g} s')
                transport.pause(_POLL_SECONDS)
                finished = link.ask([d.wait], spelling.done)
        else:
            self.line.forget()
            for command in commands:
                link.tell([command])
                self.line.rest(UNCONFIRMED_SECONDS)
            if d.identify and not (d.errors or d.acknowledge):
                # Nothing else would show that it is still listening.
                link.confirm()

    def _errors(self) -> list[str]:
        d = self.description
        if d.errors or not d.has_event_register:
            return self._queued_errors()
        bits = self._status()
        return [f"{d.status} {bits}"] if bits & _ERROR_BITS else []

    def _error(self, text: str) -> str | None:
        error, is_bare = spelling.error(text), bool(re.fullmatch(spelling.NUMBER, text))
        if is_bare and self._words_its_errors:
            self._doubt = _SLIPPED
            raise ValueError(text)
        self._words_its_errors |= error is None and not is_bare
        return error

    def _queued_errors(self) -> list[str]:
        found = []
        for question in self.description.errors:
            for _ in range(_QUEUE_DEPTH):
                if (error := self.link.ask([question], self._error)) is None:
                    break
                found.append(error if "," in error else f"{question} {error}")
            else:
                raise Glitch(
                    f'never stops answering "{question}" with {error}', self.link.exchange()
                )
        return found

    def run(self, commands: Sequence[str], settle: float = 0.0) -> None:
        """Send settings, wait until they have taken effect, and read the error queue."""

        def exchange() -> None:
            if not self._greeted:
                self._greet()
            self._carry_out(commands)
            if errors := self._errors():
                raise Refused(f'refused "{"; ".join(commands)}": {"; ".join(errors)}')

        try:
            self.link.repeating(exchange)
        except Refused:
            # Noise may have garbled a command, or a power cut undone what it relied on.
            self._check_power()
            self.link.repeating(exchange)
        if settle:
            self.line.transport.pause(settle)

    def run_or_shout(self, commands: Sequence[str], settle: float = 0.0) -> None:
        """For commands that make the rack safe: each goes out, whatever became of the others."""
        if self.link.lost:
            self.link.shout(commands)
        try:
            self.run(commands, settle)
        except (Glitch, Refused):
            self.link.shout(commands)
            raise

    def query(self, command: str, timeout: float) -> str:
        """Ask the user's own question, once: it may not be safe to repeat."""
        if self.description.frames:
            raise DriverError("takes no text, and so no query")
        try:
            return self.link.ask([command], str, timeout)
        finally:
            # An error that it left in the queue is not ours.
            self._greeted = False

    def send(self, command: str) -> None:
        """Give the user's own command, once."""
        if not self._greeted:
            self.link.repeating(self._greet)
        self._carry_out([command])
        if errors := self.link.repeating(self._errors):
            raise Refused(f'refused "{command}": {"; ".join(errors)}')

    def ping(self) -> None:
        """Raise unless it is still there. One that never answers anything cannot show that."""
        d = self.description
        self.line.forget()
        if d.identify:
            self.link.repeating(self.link.confirm)
        elif question := d.wait or next(iter(d.errors), None):
            self.ask(question)
        elif self.reading:
            self.reading()
        self.verify()

    def _status(self) -> int:
        try:
            bits = self.link.ask([str(self.description.status)], spelling.register)
        except Glitch as glitch:
            # Reading the register clears it, so a lost answer has to count as the worst one.
            self._doubt = f"{glitch}, so it may have lost its settings"
            raise
        self._doubt = _LOST if bits & _POWER_ON else self._doubt
        return bits

    def _check_power(self) -> None:
        # What needs time to boot is reset by the opening of its port.
        if self.description.boot and self._opening != self.line.openings:
            self._doubt = _LOST
        self._opening = self.line.openings
        with self._doubting():
            if self.description.status:
                self._status()

    @contextlib.contextmanager
    def _doubting(self) -> Iterator[None]:
        """A block after which any doubt is raised. So is a glitch, if the instrument is still there."""
        exchange = None
        try:
            yield
        except Glitch as glitch:
            if self.link.lost:
                raise
            self._doubt, exchange = self._doubt or str(glitch), glitch.exchange
        doubt, self._doubt = self._doubt, None
        if doubt:
            raise Restarted(doubt, exchange)

    def verify(self) -> None:
        """Raise unless it has held its settings, and answered in step, since the last call."""
        d = self.description
        self._check_power()
        if self.reading and (errors := self.link.repeating(self._queued_errors)):
            raise Restarted(f"reports errors: {'; '.join(errors)}")
        with self._doubting():
            if d.identify and not self._words_its_errors and (self.reading or not d.errors):
                self.link.confirm()
