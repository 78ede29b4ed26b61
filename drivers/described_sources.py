"""A described instrument as a source: of volts, of amps, or of a sine."""

from __future__ import annotations

import math
from functools import partial

from drivers import cards, spelling
from drivers.described import Described
from drivers.described_role import Role
from drivers.description import SourceCommands, Span
from drivers.errors import DriverError
from drivers.roles import Binding


def _cut_down(template: str | None, name: str, limit: float) -> float:
    """A limit is never rounded up."""
    step = spelling.step(template, name, limit)
    return math.floor(limit / step + 1e-9) * step if step else limit


class DescribedSource(Role):
    def __init__(self, instrument: Described, binding: Binding, commands: SourceCommands):
        super().__init__(instrument, binding, commands.ranges)
        self._commands = commands
        self._function = "voltage"
        current = commands.current
        has = {
            "drive_current": current,
            "sense": current and current.sense,
            "drive_sine": commands.sine,
            "read_current": commands.read_current,
        }
        self.lacks = {method for method, how in has.items() if not how}
        """The methods for which its description has no commands."""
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
        self._sent, self._function = {}, "voltage"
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
            self.instrument.run(stage, self._commands.settle if stage is stages[-1] else 0.0)
        self._sent = wanted

    def limit_for(self, amps: float) -> float:
        """The limit that it is set to, when it is asked for this one."""
        low, high = self.limit_range or (amps, amps)
        return _cut_down(self._commands.limit, "amps", min(max(amps, low), high))

    def _limit(self, amps: float) -> list[str]:
        template = self._commands.limit
        return self.fill(template, amps=self.limit_for(amps)) if template else []

    def drive(self, volts: float, *, limit_amps: float) -> None:
        if self._function != "voltage":
            self._setup()
        self._apply(self._limit(limit_amps), self.fill(self._commands.level, volts=volts))

    def off(self) -> None:
        # Zero first, so that no floating meter is left charged.
        c = self._commands
        zero = (
            self.fill(c.current.level, amps=0)
            if c.current and self._function == "current"
            else self.fill(c.level, volts=0)
        )
        sent, self._sent = self._sent, {}
        # But a sine that lost its offset would swing to the other side of 0 V.
        first = self.fill(c.off) if self._function == "sine" else []
        self.instrument.run_or_shout([*first, *zero, *self.fill(c.off)])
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
        if c.sine:
            least = self._sine(max(c.sine.range[0], 0.01), max(c.sine.band[0], 1.0), 0.0)
            self.instrument.run([*self.fill(*c.sine.setup), *least])
            self._setup()

    def _change_to(self, function: str, setup: tuple[str, ...]) -> None:
        if self._function != function:
            self._sent, self._function, off = {}, function, self.fill(self._commands.off)
            self.instrument.run([*off, *self.fill(*setup)])
            self._sent = {"output": off}

    def _sine(self, volts: float, hertz: float, offset: float) -> list[str]:
        assert self._commands.sine
        values = {"volts": volts, "peak_to_peak": volts * math.sqrt(8), "hertz": hertz}
        return self.fill(*self._commands.sine.level, offset=offset, **values)

    def drive_sine(self, volts: float, *, hertz: float, offset: float, limit_amps: float) -> None:
        assert self._commands.sine
        self._change_to("sine", self._commands.sine.setup)
        self._apply(self._limit(limit_amps), self._sine(volts, hertz, offset))

    def read_current(self) -> float:
        link, parse = self.instrument.link, partial(spelling.reading, unit="A")
        return link.repeating(lambda: link.ask(self.fill(str(self._commands.read_current)), parse))

    def drive_current(self, amps: float, *, limit_volts: float) -> None:
        current = self._commands.current
        assert current is not None
        self._change_to("current", current.setup)
        self._apply(
            self.fill(current.limit, volts=_cut_down(current.limit, "volts", limit_volts)),
            self.fill(current.level, amps=amps),
        )

    def sense(self) -> tuple[float, float]:
        current, link = self._commands.current, self.instrument.link
        assert current is not None
        return link.repeating(
            lambda: link.ask(self.fill(str(current.sense)), spelling.volts_and_amps)
        )
