"""No cycle may set a line that leads to the device, so a meter is asked what is really on its net."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from functools import partial

from contours.circuit import components as w
from station.errors import InputError, NoRouteError
from station.plugin.routes import Finding
from station.plugin.staging import Stage
from station.plugin.watched import Observation
from station.runtime.cycles.advice import locate
from station.runtime.measurements import lines, voltages
from station.runtime.terminals.held import Drive, LineLevel
from station.units import show
from station.value import Value
from station.words import listed

_LOW, _HIGH = 0.16, 0.7
"""Shares of a line's high level, beyond which every logic family agrees."""
_DRIVEN, _LINE_AMPS = 0.9, 1e-3
"""The share of its high level, and the amps, that any good line gives."""
_SETTLE_SECONDS = 0.05


def _state(line: w.Line, volts: Value) -> bool | None:
    return True if volts > _HIGH * line.high else False if volts < _LOW * line.high else None


def _word(level: bool | None) -> str:
    return "high" if level else "low"


class Lines:
    def __init__(self, stage: Stage, observations: Sequence[Observation], used: set[str]):
        self._stage, self._fixture = stage, stage.fixture
        wiring = stage.fixture.rack.wiring
        self._lines = {line.name: line for line in wiring.lines if line.name in used}
        self._terminals = {terminal.net: terminal for terminal in wiring.terminals}
        self._read: dict[str, set[bool]] = {}
        """The levels at which each input has been seen."""
        self._due: dict[tuple[str, object], Observation] = {}
        """Each line, in each state that the test had it in."""
        self._doubts: dict[str, str] = {}
        self._apart: dict[tuple[str, str], bool] = {}
        """For each input and each output that drove meanwhile: whether they were ever seen to differ."""
        for seen in observations:
            for held in seen.stimuli:
                if isinstance(held, LineLevel) and held.level is not None:
                    self._due[held.line.name, held.level] = seen
            if seen.what.read == "line" and seen.value is not None and not seen.value.unit:
                name = seen.what.read_at or seen.what.at
                self._read.setdefault(name, set()).add(bool(seen.value))
                self._due[name, "read"] = seen
                for held in seen.stimuli:
                    if isinstance(held, LineLevel) and held.level is not None:
                        self._apart[name, held.line.name] = self._apart.get(
                            (name, held.line.name), False
                        ) or held.level != bool(seen.value)
        idle = [
            line for line in wiring.lines if line.net in self._terminals and line.name not in used
        ]
        self.note = (
            f"No check was made of {listed([line.name for line in idle])}, which it did not use."
            if idle
            else ""
        )
        self.judged = {name for name, _ in self._due}
        """The lines that it speaks of, for or against."""

    def _volts(self, line: w.Line) -> list[Value]:
        """By two relays if there are two, since an open one reads low."""
        fixture, terminal = self._fixture, self._terminals.get(line.net, w.Terminal(line.net))
        found, before = [voltages.read(fixture, terminal)], fixture.barred
        relays = enumerate(fixture.rack.wiring.relays)
        own = {k for k, r in relays if r.name in found[0].elements and line.net in r.nets}
        if own and _state(line, found[0]) is not True:
            fixture.barred = before | own
            with contextlib.suppress(NoRouteError):
                found.append(voltages.read(fixture, terminal))
            fixture.barred = before
        return found

    def _finding(self, line: w.Line, mode: str, evidence: str) -> Finding:
        place = locate(self._fixture.rack, line)
        return Finding({line.name: mode}, evidence, f"{place} is faulty, or its wire is off.")

    def _input(self, line: w.Line) -> Finding | None:
        before = lines.read(self._fixture, line)
        self._read.setdefault(line.name, set()).add(bool(before))
        found = self._volts(line)
        volts, level = max(found), bool(lines.read(self._fixture, line))
        is_sure = len(found) > 1 or _state(line, volts)
        if level == bool(before) and _state(line, volts) is (not level) and is_sure:
            evidence = (
                f"{line.name} reads {_word(level)}, and a meter finds {show(volts, 'V')} there."
            )
            return self._finding(line, w.OPEN, evidence)
        return None

    def _is_weak(self, line: w.Line, level: bool) -> bool:
        """Whether the pin gives way to a source, once the line has let go of it."""
        fixture, held = self._fixture, lines.held_on(self._fixture, line)
        if self._stage.is_live or line.direction != "both" or held is None:
            return False
        terminal, volts = self._terminals.get(line.net, w.Terminal(line.net)), _DRIVEN * line.high
        drive = Drive(terminal, volts if level else 0.0, min(terminal.current_limit, _LINE_AMPS))
        fixture.set(held, None)
        try:
            fixture.apply(drive)
            return _state(line, max(self._volts(line))) is level
        finally:
            fixture.remove(drive)
            if held in fixture.held:
                fixture.set(held, level)

    def _output(self, line: w.Line, level: bool) -> Finding | None:
        self._doubts[line.name] = f"no meter reaches {line.net}, to see that {line.name} drives it."
        found = self._volts(line)
        volts = max(found)
        if _state(line, volts) is level and (level or len(found) > 1):
            del self._doubts[line.name]
            return None
        evidence = f"{line.name} is set {_word(level)}, and a meter finds {show(volts, 'V')} there."
        if _state(line, volts) is level:
            return None
        self._doubts[line.name] = f"{evidence} Either the line or the unit's pin is faulty."
        if (len(found) > 1 or not level) and self._is_weak(line, level):
            return self._finding(line, w.OPEN, f"{evidence} The unit does not hold that pin.")
        return None

    def _check(self, line: w.Line, level: bool | None) -> Finding | None:
        """Check an input, or an output at its `level`. One reading may be a glitch, so a fault has to show twice."""
        look = partial(self._input, line) if level is None else partial(self._output, line, level)
        return look() and look()

    def compare(self) -> Finding | None:
        """What has been settled while the test's stimuli were on is not looked at again."""
        for (name, state), seen in list(self._due.items()):
            line = self._lines.get(name)
            with self._stage.of(seen) as is_ready:
                if is_ready and line:
                    self._fixture.pause(_SETTLE_SECONDS)
                    if found := self._check(line, self._stage.level_of(line)):
                        return found
                    if name not in self._doubts:
                        del self._due[name, state]
        return None

    def at_rest(self) -> Finding | None:
        """With everything off, an input may be seen at its other level."""
        for name in sorted(self._read.keys() & self._lines.keys()):
            with self._fixture.loading(), contextlib.suppress(NoRouteError, InputError):
                if found := self._check(self._lines[name], None):
                    return found
        return None

    @property
    def doubt(self) -> str | None:
        stuck = [
            f"{name} was never seen {_word(not any(levels))}. With the unit in place, a stuck line reads as a stuck pin does."
            for name, levels in self._read.items()
            if len(levels) < 2
        ]
        unset = [
            self._doubts.get(name, f"{name} could not be checked.")
            for name, state in self._due
            if state != "read"
        ]
        joined = [
            f"{name} was never seen to differ from {output}, as if the two were bridged."
            for (name, output), is_apart in self._apart.items()
            if not is_apart
        ]
        return next(iter(unset + stuck + joined), None)
