"""A described instrument's digital lines, which come in ports that are written and read whole."""

from __future__ import annotations

from drivers import cards, spelling
from drivers.described import Described
from drivers.description import LineCommands
from drivers.roles import Binding


class DescribedLine:
    def __init__(self, instrument: Described, binding: Binding, commands: LineCommands):
        self._instrument, self._commands = instrument, commands
        self._port, self._mask = binding.channel or 0, 1 << binding.bit
        self._drives = False
        # An open-drain bit that is high leaves alone whatever is wired to it.
        unused = (1 << commands.width) - 1 if commands.reading_releases else 0
        instrument.ports.setdefault(self._port, unused)
        if binding.direction == "out":
            # Its neighbours may be written first, and must not take it high meanwhile.
            self._note(binding.rests_high)
        instrument.on_identify.append(
            lambda: cards.check_channels(instrument, [(self._port, "line")])
        )
        instrument.on_setup.append(self._write_again)
        instrument.on_doubt.append(self._write_again)

    def _note(self, level: bool) -> None:
        ports = self._instrument.ports
        ports[self._port] = ports[self._port] & ~self._mask | (self._mask if level else 0)

    def _write(self) -> list[str]:
        bits = self._instrument.ports[self._port]
        return [spelling.fill(str(self._commands.write), channel=self._port, bits=bits)]

    def _write_again(self) -> None:
        if self._drives:
            self._instrument.run(self._write())

    def set_level(self, level: bool | None) -> None:
        self._drives = level is not None
        if level is None and self._commands.reading_releases:
            self.level()
        else:
            self._note(bool(level))
            self._instrument.run_or_shout(self._write())

    def level(self) -> bool:
        link = self._instrument.link
        question = spelling.fill(str(self._commands.read), channel=self._port)
        return bool(link.repeating(lambda: link.ask([question], spelling.register)) & self._mask)
