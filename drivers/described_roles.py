"""The roles of a described instrument, one object for each element."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from drivers import cards, spelling
from drivers.described import Described
from drivers.description import (
    MeterCommands,
    NormalizerCommands,
    ScanCommands,
    SourceCommands,
    Span,
    SwitchCommands,
)
from drivers.errors import DriverError, Glitch, Refused
from drivers.roles import Binding, Channel

_RELAYS_A_LINE = 16


def _cut_down(template: str | None, name: str, limit: float) -> float:
    """A limit is never rounded up."""
    step = spelling.step(template, name, limit)
    return math.floor(limit / step + 1e-9) * step if step else limit


class _Role:
    def __init__(self, instrument: Described, binding: Binding, ranges: Sequence[float] = ()):
        self.instrument, self._span = instrument, binding.range
        self._channel = 1 if binding.channel is None else binding.channel
        top = max(map(abs, binding.range))
        self._range = min((r for r in ranges if r >= top), default=top)

    def fill(self, *templates: str, **values: float) -> list[str]:
        numbers = {key: float(value) for key, value in {"range": self._range, **values}.items()}
        return [spelling.fill(text, channel=self._channel, **numbers) for text in templates if text]


class DescribedSource(_Role):
    def __init__(self, instrument: Described, binding: Binding, commands: SourceCommands):
        super().__init__(instrument, binding, commands.ranges)
        self._commands = commands
        self._forces_current = False
        self._sent: dict[str, list[str]] = {}
        fixed = commands.fixed_limit
        self.limit_range: Span | None = (
            (fixed, fixed) if fixed else commands.limit_range if commands.limit else None
        )
        instrument.on_identify.append(self._check_output)
        instrument.on_setup.append(self._setup)
        instrument.on_doubt.append(self._doubt)

    def _check_output(self) -> None:
        outputs = self._commands.outputs_of(self._channel, self.instrument.identity)
        fitting = next((output for output in outputs if output.covers(self._span)), None)
        if fitting is None:
            has = "gives {:g} V to {:g} V".format(*outputs[-1].range) if outputs else "is missing"
            raise DriverError(
                f'is "{self.instrument.identity}", whose channel {self._channel} {has}. The rack file needs {self._span[0]:g} V to {self._span[1]:g} V'
            )
        self.limit_range = fitting.limit_range if self._commands.limit else self.limit_range
        cards.check_channels(self.instrument, [(self._channel, "source")])

    def _setup(self) -> None:
        self._sent, self._forces_current = {}, False
        c = self._commands
        self.instrument.run(self.fill(*c.setup, c.off or c.level, volts=0))

    def _doubt(self) -> None:
        self._sent = {}

    def _apply(self, limit: list[str], level: list[str]) -> None:
        """Send those settings that changed. Until that is confirmed, none counts as sent."""
        wanted = {"limit": limit, "level": level, "output": self.fill(self._commands.on)}
        sent, self._sent = self._sent, {}
        limit, level, output = ([] if sent.get(key) == new else new for key, new in wanted.items())
        # Nothing reaches the output before the instrument has accepted what bounds it.
        was_off = sent.get("output") == self.fill(self._commands.off)
        stages = [s for s in ([limit + level, output] if was_off else [limit, level, output]) if s]
        for stage in stages:
            self.instrument.run(stage, self._commands.settle * (stage is stages[-1]))
        self._sent = wanted

    def limit_for(self, amps: float) -> float:
        """The limit that it is set to, when it is asked for this one."""
        low, high = self.limit_range or (amps, amps)
        return _cut_down(self._commands.limit, "amps", min(max(amps, low), high))

    def _limit(self, amps: float) -> list[str]:
        template = self._commands.limit
        return self.fill(template, amps=self.limit_for(amps)) if template else []

    def drive(self, volts: float, *, limit_amps: float) -> None:
        if self._forces_current:
            self._setup()
        self._apply(self._limit(limit_amps), self.fill(self._commands.level, volts=volts))

    def off(self) -> None:
        # Zero first, so that no floating meter is left charged.
        c = self._commands
        zero = (
            self.fill(c.current.level, amps=0)
            if c.current and self._forces_current
            else self.fill(c.level, volts=0)
        )
        sent, self._sent = self._sent, {}
        self.instrument.run_or_shout([*zero, *self.fill(c.off)])
        # With no status, a power cut would put its own limit back unseen.
        sent = sent if self.instrument.description.status else {}
        self._sent = sent | {"level": zero, "output": self.fill(c.off)}

    def rehearse(self, limit_amps: float) -> None:
        """Try every command but the one that turns the output on."""
        c = self._commands
        self.instrument.run([*self._limit(limit_amps), *self.fill(c.level, volts=0)])
        if c.current:
            self.instrument.run(
                self.fill(*c.current.setup, c.current.limit, c.current.level, volts=1, amps=0)
            )
        self._setup()


class DescribedSourceMeter(DescribedSource):
    def drive_current(self, amps: float, *, limit_volts: float) -> None:
        current, off = self._commands.current, self.fill(self._commands.off)
        assert current is not None
        if not self._forces_current:
            self._sent, self._forces_current = {}, True
            self.instrument.run([*off, *self.fill(*current.setup)])
            self._sent = {"output": off}
        self._apply(
            self.fill(current.limit, volts=_cut_down(current.limit, "volts", limit_volts)),
            self.fill(current.level, amps=amps),
        )

    def sense(self) -> tuple[float, float]:
        current, link = self._commands.current, self.instrument.link
        assert current is not None
        return link.repeating(lambda: link.ask(self.fill(current.sense), spelling.volts_and_amps))


class DescribedMeter(_Role):
    def __init__(self, instrument: Described, binding: Binding, commands: MeterCommands):
        super().__init__(instrument, binding, commands.ranges)
        self._question = self.fill(commands.read)
        self._parse = partial(spelling.reading, pattern=commands.reply, overload=commands.overload)
        self._started = False
        self._load = commands.load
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


class DescribedScanner(DescribedMeter):
    """A mainframe's own meter. Its multiplexer's channels are closed by selecting them."""

    def __init__(
        self, instrument: Described, binding: Binding, commands: MeterCommands, scan: ScanCommands
    ):
        super().__init__(instrument, binding, replace(commands, setup=scan.setup, load=None))
        self._scan, self.channels = scan, frozenset(c.number for c in binding.relays)
        self.selected: int | None = None
        instrument.scanner = self
        instrument.jacks = instrument.jacks or "rear"
        instrument.on_doubt.append(self._select_again)

    def select(self, channel: int) -> None:
        self.selected = self._channel = channel
        self.instrument.run(self.fill(*self._scan.select))

    def _select_again(self) -> None:
        if self.selected is not None:
            self.select(self.selected)

    def leave(self) -> None:
        self.instrument.run_or_shout(self.fill(*self._scan.leave))
        self.selected = None


class DescribedNormalizer(_Role):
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
                self._instrument.run_or_shout([line], self._commands.settle * (k == len(lines)))
            except (Glitch, Refused):
                self._instrument.link.shout(lines[k - 1 :])
                raise

    def close_relays(self, channels: Sequence[Channel]) -> None:
        scanner = self._instrument.scanner
        scanned = [c for c in channels if scanner and c.number in scanner.channels]
        lines = self._lines(self._commands.close, [c for c in channels if c not in scanned])
        for k, line in enumerate(lines, 1):
            self._instrument.run([line], self._commands.settle * (k == len(lines)))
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
        return (DescribedSourceMeter if d.source.current else DescribedSource)(
            instrument, binding, d.source
        )
    if binding.kind == "meter" and d.meter and d.meter.scan and binding.relays:
        return DescribedScanner(instrument, binding, d.meter, d.meter.scan)
    if binding.kind == "meter" and d.meter:
        return DescribedMeter(instrument, binding, d.meter)
    if binding.kind == "normalizer" and d.normalizer:
        return DescribedNormalizer(instrument, binding, d.normalizer)
    if binding.kind == "switch" and d.switch:
        return DescribedSwitch(instrument, binding, d.switch)
    raise DriverError(f"cannot be a {binding.kind}")
