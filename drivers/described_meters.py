"""A described instrument as a meter, at its own input or through its multiplexer."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from drivers import spelling
from drivers.described import Described
from drivers.described_role import Role
from drivers.description import FunctionCommands, MeterCommands, ScanCommands
from drivers.errors import Glitch
from drivers.roles import Binding

_UNITS = {"ac": "V", "current": "A", "frequency": "Hz", "resistance": "Ω", "four_wire": "Ω"}


class DescribedMeter(Role):
    def __init__(self, instrument: Described, binding: Binding, commands: MeterCommands):
        super().__init__(instrument, binding, commands.ranges)
        self._question = self.fill(commands.read)
        self._parse = partial(spelling.reading, pattern=commands.reply, overload=commands.overload)
        self._started = False
        self._load, self._commands, self._hertz = commands.load, commands, binding.hertz
        self._functions = commands.functions_for(bool(binding.relays))
        instrument.reading = self.read
        for hooks in (instrument.on_setup, instrument.on_doubt):
            hooks.append(lambda: instrument.run(self.fill(*commands.setup)))

    def set_load(self, on: bool) -> None:
        if self._load:
            self.instrument.run(self.fill(self._load.on if on else self._load.off))

    def start(self) -> None:
        self._started = False
        try:
            self.instrument.link.send(self._question)
            self._started = True
        except Glitch:
            if self.instrument.link.lost:
                raise

    def read(self) -> float:
        link = self.instrument.link

        def exchange() -> float:
            started, self._started = self._started, False
            if not (started and link.awaits(self._question[-1])):
                link.send(self._question)
            return link.receive(self._parse)

        return link.repeating(exchange)

    def _lines_for(self, function: str, commands: FunctionCommands) -> list[str]:
        return self.fill(*commands.setup, hertz=self._hertz)

    def _back_to_volts(self) -> list[str]:
        return self.fill(*self._commands.setup)

    def measure(self, function: str) -> float:
        """An ohmmeter drives its input, so no function stays selected."""
        commands, link = self._functions[function], self.instrument.link
        question = self.fill(commands.read) if commands.read else self._question
        parse = partial(self._parse, unit=_UNITS[function])
        try:
            self.instrument.run(self._lines_for(function, commands))
            return link.repeating(
                lambda: link.ask(question, parse, link.timeout + commands.seconds)
            )
        finally:
            self.instrument.run_or_shout(self._back_to_volts())


class DescribedScanner(DescribedMeter):
    """A mainframe's own meter. Its multiplexer's channels are closed by selecting them."""

    def __init__(
        self, instrument: Described, binding: Binding, commands: MeterCommands, scan: ScanCommands
    ):
        super().__init__(instrument, binding, replace(commands, setup=scan.setup, load=None))
        self._scan, self.channels = scan, frozenset(c.number for c in binding.relays)
        self.selected: int | None = None
        self._current_channel = binding.current_channel
        instrument.scanner = self
        instrument.jacks = instrument.jacks or "rear"
        instrument.on_doubt.append(self._select_again)

    def select(self, channel: int) -> None:
        self.selected = self._channel = channel
        self.instrument.run(self.fill(*self._scan.select))

    def _lines_for(self, function: str, commands: FunctionCommands) -> list[str]:
        if function == "current" and self._current_channel:
            self._channel = self._current_channel
        return super()._lines_for(function, commands)

    def _back_to_volts(self) -> list[str]:
        lines = self.fill(*self._scan.leave) if self._channel != self.selected else []
        if self.selected is None:
            return lines + super()._back_to_volts()
        self._channel = self.selected
        return lines + super()._back_to_volts() + self.fill(*self._scan.select)

    def _select_again(self) -> None:
        if self.selected is not None:
            self.select(self.selected)

    def leave(self) -> None:
        self.instrument.run_or_shout(self.fill(*self._scan.leave))
        self.selected = None
