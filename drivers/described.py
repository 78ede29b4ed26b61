"""The driver of any instrument that has a `Description`."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from drivers.description import Description
from drivers.errors import DriverError, Glitch, Restarted
from drivers.link import Link
from drivers.roles import Connection
from drivers.transport import Line

_POWER_ON = 1 << 7
_QUEUE_DEPTH = 32


def _done(reply: str) -> None:
    if int(reply) != 1:
        raise ValueError(reply)


def _error(reply: str) -> str | None:
    return reply if int(reply.split(",")[0]) else None


class Described:
    def __init__(self, connection: Connection, line: Line, description: Description):
        self.connection, self.line, self.description = connection, line, description
        ending = description.serial_ending if connection.is_serial else "\n"
        self.link = Link(line, connection.timeout, ending, self._select)
        self.on_identify: list[Callable[[], None]] = []
        self.on_setup: list[Callable[[], None]] = []
        self._greeted = False

    def _select(self) -> str:
        return ""

    def identify(self) -> str:
        self._greeted = False
        identity = self.link.identify(re.compile(self.description.identity, re.IGNORECASE))
        for check in self.on_identify:
            check()
        return identity

    def setup(self) -> None:
        self._greeted = False
        self.run(self.description.setup)
        for prepare in self.on_setup:
            prepare()

    def close(self) -> None:
        self.line.close()

    def _greet(self) -> None:
        """Take control, and clear the errors and the power-on flag that came before us."""
        d = self.description
        lines = [
            *(d.serial_setup if self.connection.is_serial else ()),
            *([d.clear] if d.clear else []),
        ]
        self.link.ask([*lines, d.wait], _done)
        self._errors()
        if d.status:
            self.link.ask([d.status], int)
        self._greeted = True

    def _errors(self) -> list[str]:
        found = []
        for question in self.description.errors:
            for _ in range(_QUEUE_DEPTH):
                if (error := self.link.ask([question], _error)) is None:
                    break
                found.append(error if "," in error else f"{question} {error}")
        return found

    def run(self, commands: Sequence[str]) -> None:
        """Send settings, wait until they have taken effect, and read the error queue."""

        def exchange() -> list[str]:
            if not self._greeted:
                self._greet()
            self.link.ask([*commands, self.description.wait], _done)
            return self._errors()

        if self.link.repeating(exchange):
            # Noise may have garbled a command, or a power cut undone what it relied on.
            self._check_power()
            if errors := self.link.repeating(exchange):
                raise DriverError(f'refused "{"; ".join(commands)}": {"; ".join(errors)}')

    def run_or_shout(self, commands: Sequence[str]) -> None:
        """For commands that make the rack safe: they go out even if nothing comes back."""
        if self.link.lost:
            self.link.shout(commands)
        try:
            self.run(commands)
        except Glitch:
            self.link.shout(commands)
            raise

    def query(self, command: str, timeout: float) -> str:
        """Ask the user's own question, once: it may not be safe to repeat."""
        return self.link.ask([command], str, timeout)

    def _check_power(self) -> None:
        status = self.description.status
        if status is None:
            return
        try:
            restarted = self.link.ask([status], int) & _POWER_ON
        except Glitch:
            if self.link.lost:
                raise
            # Reading the register clears it, so a lost answer has to count as the worst one.
            restarted = True
        if restarted:
            raise Restarted("keeps losing its settings, as after a power cut")

    def verify(self) -> None:
        """Raise unless the instrument has held its settings since the last call."""
        self._check_power()
        if self.description.meter and (errors := self.link.repeating(self._errors)):
            raise Restarted(f"keeps reporting errors: {'; '.join(errors)}")
