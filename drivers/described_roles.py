"""The roles of a described instrument, one object for each element."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from functools import partial

from drivers.described import Described
from drivers.description import MeterCommands, NormalizerCommands, SourceCommands, SwitchCommands
from drivers.errors import DriverError, Glitch
from drivers.roles import Binding, Channel

_OVERLOAD = 9e37
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*(?:[VA](?:DC)?)?", re.IGNORECASE)
_RELAYS_A_LINE = 16


def parse_reading(text: str) -> float:
    match = _NUMBER.fullmatch(text.strip())
    if match is None:
        raise ValueError(text)
    value = float(match[1])
    return math.copysign(math.inf, value) if abs(value) >= _OVERLOAD else value


def _parse_pair(text: str) -> tuple[float, float]:
    volts, amps = text.split(",")[:2]
    return parse_reading(volts), parse_reading(amps)


class _Role:
    def __init__(self, instrument: Described, binding: Binding, ranges: Sequence[float] = ()):
        self.instrument, self._channel = (
            instrument,
            1 if binding.channel is None else binding.channel,
        )
        top = max(map(abs, binding.range))
        self._range = min((r for r in ranges if r >= top), default=top)

    def fill(self, *templates: str, **values: float) -> list[str]:
        numbers = {
            key: f"{value + 0.0:.9g}" for key, value in {"range": self._range, **values}.items()
        }
        return [template.format(channel=self._channel, **numbers) for template in templates]


class DescribedSource(_Role):
    def __init__(self, instrument: Described, binding: Binding, commands: SourceCommands):
        super().__init__(instrument, binding, commands.ranges)
        self._commands = commands
        self._forces_current = False
        self._sent: dict[str, list[str]] = {}
        instrument.on_setup.append(self._setup)

    def _setup(self) -> None:
        self._sent, self._forces_current = {}, False
        self.instrument.run(self.fill(*self._commands.setup, self._commands.off))

    def _apply(self, **settings: list[str]) -> None:
        """Send those settings that changed. Until that is confirmed, none counts as sent."""
        sent, self._sent = self._sent, {}
        if changed := [
            line for key, lines in settings.items() if sent.get(key) != lines for line in lines
        ]:
            self.instrument.run(changed)
            if self._commands.settle:
                self.instrument.line.transport.read(self._commands.settle)
        self._sent = sent | settings

    def drive(self, volts: float, *, limit_amps: float) -> None:
        c = self._commands
        if self._forces_current:
            self._setup()
        amps = min(max(limit_amps, c.limit_range[0]), c.limit_range[1])
        limit = self.fill(c.limit, amps=amps) if c.limit else []
        self._apply(limit=limit, level=self.fill(c.level, volts=volts), output=self.fill(c.on))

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
        self._sent = sent | {"level": zero, "output": self.fill(c.off)}


class DescribedSourceMeter(DescribedSource):
    def drive_current(self, amps: float, *, limit_volts: float) -> None:
        current = self._commands.current
        assert current is not None
        if not self._forces_current:
            self._sent, self._forces_current = {}, True
            self.instrument.run(self.fill(self._commands.off, *current.setup))
        limit, level = (
            self.fill(current.limit, volts=limit_volts),
            self.fill(current.level, amps=amps),
        )
        self._apply(limit=limit, level=level, output=self.fill(self._commands.on))

    def sense(self) -> tuple[float, float]:
        current, link = self._commands.current, self.instrument.link
        assert current is not None
        return link.repeating(lambda: link.ask(self.fill(current.sense), _parse_pair))


class DescribedMeter(_Role):
    def __init__(self, instrument: Described, binding: Binding, commands: MeterCommands):
        super().__init__(instrument, binding, commands.ranges)
        self._question = self.fill(commands.read)
        self._started = False
        self._load = commands.load
        instrument.on_setup.append(lambda: instrument.run(self.fill(*commands.setup)))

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
            return link.receive(parse_reading)

        return link.repeating(exchange)


class DescribedNormalizer(_Role):
    def __init__(self, instrument: Described, binding: Binding, commands: NormalizerCommands):
        super().__init__(instrument, binding)
        self._commands = commands
        instrument.on_setup.append(lambda: instrument.run(self.fill(*commands.setup)))

    def set_gain(self, gain: float) -> None:
        gain = math.copysign(max(abs(gain), self._commands.gain_range[0]), gain)
        run = self.instrument.run_or_shout if abs(gain) < 1 else self.instrument.run
        run(self.fill(self._commands.gain, gain=gain))


class DescribedSwitch:
    def __init__(self, instrument: Described, binding: Binding, commands: SwitchCommands):
        self._instrument, self._commands = instrument, commands
        self._slots = sorted({c.crosspoint[0] for c in binding.relays if c.crosspoint})
        instrument.on_identify.append(self._check_cards)

    def _check_cards(self) -> None:
        link, commands = self._instrument.link, self._commands
        for slot in self._slots if commands.card else ():
            question = [str(commands.card).format(slot=slot)]
            card = link.repeating(partial(link.ask, question, str))
            if not re.search(commands.card_identity, card, re.IGNORECASE):
                raise DriverError(
                    f'has "{card}" in slot {slot}, not a {commands.card_identity} matrix card'
                )

    def _lines(self, template: str, channels: Sequence[Channel]) -> list[str]:
        names = [channel_name(self._commands, channel) for channel in channels]
        size = _RELAYS_A_LINE if "{channels}" in template else 1
        return [
            template.format(channels=",".join(names[i : i + size]), channel=names[i])
            for i in range(0, len(names), size)
        ]

    def open_relays(self, channels: Sequence[Channel]) -> None:
        lines = self._lines(self._commands.open, channels)
        for k, line in enumerate(lines):
            try:
                self._instrument.run_or_shout([line])
            except Glitch:
                self._instrument.link.shout(lines[k:])
                raise

    def close_relays(self, channels: Sequence[Channel]) -> None:
        for line in self._lines(self._commands.close, channels):
            self._instrument.run([line])


def channel_name(commands: SwitchCommands, channel: Channel) -> str:
    if channel.crosspoint is None or commands.crosspoint is None:
        return str(channel.number)
    slot, row, column = channel.crosspoint
    index = commands.numbering[0] + (row - 1) * commands.numbering[1] + column - 1
    return commands.crosspoint.format(slot=slot, row=row, column=column, index=index)


def bind(instrument: Described, binding: Binding) -> object:
    d = instrument.description
    if binding.kind == "source" and d.source:
        return (DescribedSourceMeter if d.source.current else DescribedSource)(
            instrument, binding, d.source
        )
    if binding.kind == "meter" and d.meter:
        return DescribedMeter(instrument, binding, d.meter)
    if binding.kind == "normalizer" and d.normalizer:
        return DescribedNormalizer(instrument, binding, d.normalizer)
    if binding.kind == "switch" and d.switch:
        return DescribedSwitch(instrument, binding, d.switch)
    raise DriverError(f"cannot be a {binding.kind}")
