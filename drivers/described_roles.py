"""The roles of a described instrument, one object for each element."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from drivers import cards, spelling
from drivers.described import Described
from drivers.described_lines import DescribedLine
from drivers.described_meters import DescribedMeter, DescribedScanner
from drivers.described_role import Role
from drivers.described_sources import DescribedSource
from drivers.description import (
    NormalizerCommands,
    SwitchCommands,
)
from drivers.errors import DriverError, Glitch, Refused
from drivers.roles import Binding, Channel

_RELAYS_A_LINE = 16


class DescribedNormalizer(Role):
    def __init__(self, instrument: Described, binding: Binding, commands: NormalizerCommands):
        super().__init__(instrument, binding)
        self._commands = commands
        for hooks in (instrument.on_setup, instrument.on_doubt):
            hooks.append(lambda: instrument.run(self.fill(*commands.setup)))

    def set_gain(self, gain: float) -> None:
        gain = math.copysign(max(abs(gain), self._commands.gain_range[0]), gain)
        run = self.instrument.run_or_shout if abs(gain) < 1 else self.instrument.run
        run(self.fill(self._commands.gain, gain=gain), self._commands.settle)


class DescribedSwitch:
    def __init__(self, instrument: Described, binding: Binding, commands: SwitchCommands):
        self._instrument, self._commands = instrument, commands
        self._used: dict[int, tuple[int, int]] = {}
        """The rows and the columns that each slot's card must have."""
        for slot, row, column in (c.crosspoint for c in binding.relays if c.crosspoint):
            rows, columns = self._used.get(slot, (0, 0))
            self._used[slot] = max(rows, row), max(columns, column)
        self._rows: dict[int, int] = {}
        self._numbered = [
            (c.number, c.use) for c in binding.relays if c.number and not c.crosspoint
        ]
        instrument.on_identify.append(self._check_cards)

    def _check_cards(self) -> None:
        commands = self._commands
        cards.check_channels(self._instrument, self._numbered)
        for slot in sorted(self._used):
            cards.check(self._instrument, slot, [cards.MATRIX])
            if commands.layout:
                self._check_layout(slot, self._instrument.ask(commands.layout.format(slot=slot)))

    def _check_layout(self, slot: int, layout: str) -> None:
        size, (rows, columns) = re.search(r"(\d+)\s*[xX]\s*(\d+)", layout), self._used[slot]
        if size is None or int(size[1]) < rows or int(size[2]) < columns:
            raise DriverError(
                f'has the layout "{layout}" in slot {slot}, and the rack file needs {rows} rows and {columns} columns. Its terminal block sets the layout'
            )
        self._rows[slot] = int(size[1])

    def _lines(self, template: str, channels: Sequence[Channel]) -> list[str]:
        names = [
            channel_name(
                self._commands, c, self._rows.get(c.crosspoint[0], 1) if c.crosspoint else 1
            )
            for c in channels
        ]
        size = (
            _RELAYS_A_LINE if "{channels}" in template and self._instrument.description.wait else 1
        )
        return [
            spelling.fill(template, channels=",".join(names[i : i + size]), channel=names[i])
            for i in range(0, len(names), size)
        ]

    def open_relays(self, channels: Sequence[Channel]) -> None:
        scanner = self._instrument.scanner
        if scanner and (selected := Channel(scanner.selected)) in channels:
            try:
                scanner.leave()
            except (Glitch, Refused):
                self._instrument.link.shout(self._lines(self._commands.open, channels))
                raise
            channels = [channel for channel in channels if channel != selected]
        lines = self._lines(self._commands.open, channels)
        for k, line in enumerate(lines, 1):
            try:
                self._instrument.run_or_shout(
                    [line], self._commands.settle if k == len(lines) else 0.0
                )
            except (Glitch, Refused):
                self._instrument.link.shout(lines[k - 1 :])
                raise

    def close_relays(self, channels: Sequence[Channel]) -> None:
        scanner = self._instrument.scanner
        scanned = [c for c in channels if scanner and c.number in scanner.channels]
        lines = self._lines(self._commands.close, [c for c in channels if c not in scanned])
        for k, line in enumerate(lines, 1):
            self._instrument.run([line], self._commands.settle if k == len(lines) else 0.0)
        for channel in scanned:
            assert scanner is not None and channel.number is not None
            scanner.select(channel.number)


def channel_name(commands: SwitchCommands, channel: Channel, rows: int = 1) -> str:
    """`rows` is what the card gave for its `layout`, if it has one."""
    if channel.crosspoint is None or commands.crosspoint is None:
        return str(channel.number)
    slot, row, column = channel.crosspoint
    index = commands.numbering[0] + (row - 1) * commands.numbering[1] // rows + column - 1
    return commands.crosspoint.format(slot=slot, row=row, column=column, index=index)


def bind(instrument: Described, binding: Binding) -> object:
    d = instrument.description
    if binding.kind == "source" and d.source:
        return DescribedSource(instrument, binding, d.source)
    if binding.kind == "meter" and d.meter and d.meter.scan and binding.relays:
        return DescribedScanner(instrument, binding, d.meter, d.meter.scan)
    if binding.kind == "meter" and d.meter:
        return DescribedMeter(instrument, binding, d.meter)
    if binding.kind == "normalizer" and d.normalizer:
        return DescribedNormalizer(instrument, binding, d.normalizer)
    if binding.kind == "switch" and d.switch:
        return DescribedSwitch(instrument, binding, d.switch)
    if binding.kind == "line" and d.line_commands:
        return DescribedLine(instrument, binding, d.line_commands)
    raise DriverError(f"cannot be a {binding.kind}")
