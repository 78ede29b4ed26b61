"""What a program does to the device on an open rack: stimuli, readings and checks."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Self

from station.errors import InputError, StationError, did_you_mean
from station.rackfile.model import Measurement
from station.runtime.limits import Check, judge
from station.runtime.measurements import lines, quantities
from station.runtime.measurements.measuring import measure
from station.runtime.session import Session
from station.runtime.terminals import power
from station.runtime.terminals.fixture import Fixture
from station.runtime.terminals.held import Command, Drive, Held
from station.runtime.terminals.links import link_of
from station.value import Value

MOST_SECONDS = 86400


class NeverCame(AssertionError, TimeoutError):
    """A line did not reach its level. Like a failed check, that is the device's doing until the rack is blamed."""


def _number(what: str, given: object) -> float:
    try:
        return float(given)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise InputError(f"The {what} must be a number, not {given!r}.") from None


def _seconds(what: str, given: object) -> float:
    if not 0 < (seconds := _number(what, given)) <= MOST_SECONDS:
        raise InputError(f"The {what} must be above 0 and at most {MOST_SECONDS:,} seconds.")
    return seconds


def _state(level: object) -> bool:
    if isinstance(level, str) or level not in (0, 1):
        raise InputError(f"A line's level is True or False, not {level!r}.")
    return bool(level)


def _one_line(command: object) -> bool:
    return isinstance(command, str) and command.isascii() and command.isprintable()


class Hold:
    """Something that stays in force until `remove`, or the end of its `with` block."""

    def __init__(self, bench: Bench, held: Held):
        self._bench, self._held = bench, held

    def remove(self) -> None:
        self._held.wanted = False
        power.remove(self._bench._fixture, [self._held])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.remove()


class Stimulus(Hold):
    """A level held on a terminal."""

    _held: Drive

    @property
    def limit(self) -> float:
        """The limit in force: amps, or for a forced current volts. It is infinite where nothing keeps one."""
        fixture, drive = self._bench._fixture, self._held
        return drive.limit if drive.forces_current else fixture.most_amps_of(drive)

    def set(self, volts: float | None = None, *, hertz: float | None = None) -> None:
        """Change the level, in the unit that it was applied in, or a sine's frequency. Nothing is rerouted."""
        drive, before = self._held, self._held.hertz
        if hertz is not None and before is None:
            raise InputError(f"The stimulus on {drive.place} is no sine, so it has no frequency.")
        level = drive.level if volts is None else _number("level", volts)
        drive.hertz = before if hertz is None else _number("frequency", hertz)
        try:
            power.change(self._bench._fixture, drive, level)
        except StationError:
            drive.hertz = before
            raise

    def current(self, *, settled: float | None = None, timeout: float = 5.0) -> Value:
        """The amps that flow into its terminal."""
        if self._held not in self._bench._fixture.held:
            raise StationError(f"The stimulus on {self._held.place} is off.")
        return self._bench.read(self._held.place, "current", settled=settled, timeout=timeout)


class Line:
    """A digital line. A level that it is set to is held like a stimulus."""

    def __init__(self, bench: Bench, name: str):
        self._bench, self._line = bench, lines.find(bench._fixture, name)
        self._what = Measurement(name, name, "line", check_contact=False)

    def set(self, level: bool | None) -> None:
        """None lets it go back to rest."""
        self._bench._take()
        lines.set_level(self._bench._fixture, self._line, None if level is None else _state(level))
        self._bench._observe(self._what, None)

    def get(self) -> bool:
        return bool(self._bench._read(self._what))

    def wait_for(self, level: bool, *, timeout: float = 5.0) -> Value:
        """The seconds from the last change of a stimulus or a line until it has this level."""
        __tracebackhide__ = True
        bench, line, level = self._bench, self._line, _state(level)
        bench._take()
        took = lines.wait_for(bench._fixture, line, level, _seconds("timeout", timeout))
        if took is None or took > took.uncertainty:
            bench._observe(self._what, Value(not level, "", 0.0, (line.name,)))
        if took is None:
            word = "high" if level else "low"
            raise NeverCame(f"{line.name} did not go {word} within {timeout:g} s.")
        bench._observe(self._what, Value(level, "", 0.0, (line.name,)))
        bench._observe(replace(self._what, name=f"{line.name} time"), took)
        return took


class Bench:
    def __init__(self, session: Session):
        self._session, self._fixture = session, Fixture(session)

    def _take(self) -> None:
        """Called before the rack is used."""

    def _observe(self, what: Measurement, value: Value | None) -> None:
        """Called after each reading, and with None after each stimulus."""

    def _recorded(self, check: Check, value: float) -> Check:
        """Called with each check, and the value that it was given."""
        return check

    def _apply(self, drive: Drive, limit: float | None, interruptible: bool) -> Stimulus:
        self._take()
        drive.asked = None if limit is None else _number("limit", limit)
        drive.interruptible = bool(interruptible)
        power.apply(self._fixture, drive)
        self._observe(reading_of(drive.place, "voltage" if drive.hertz is None else "ac"), None)
        return Stimulus(self, drive)

    def apply(
        self,
        volts: float,
        *,
        to: str,
        limit: float | None = None,
        source: str | None = None,
        interruptible: bool = True,
    ) -> Stimulus:
        """Hold the terminal `to` at `volts`, with the current within `limit` amps."""
        drive = Drive(self._fixture.terminal(to), _number("level", volts), named=source)
        return self._apply(drive, limit, interruptible)

    def apply_current(
        self,
        amps: float,
        *,
        to: str,
        limit: float,
        source: str | None = None,
        interruptible: bool = True,
    ) -> Stimulus:
        """Force `amps` into the terminal `to`, with the voltage within `limit` volts."""
        terminal, level = self._fixture.terminal(to), _number("current", amps)
        drive = Drive(terminal, level, named=source, forces_current=True)
        return self._apply(drive, _number("limit", limit), interruptible)

    def apply_sine(
        self,
        volts: float,
        *,
        hertz: float,
        to: str,
        offset: float = 0.0,
        limit: float | None = None,
        source: str | None = None,
        interruptible: bool = True,
    ) -> Stimulus:
        """Give the terminal `to` a sine of `volts` RMS, about `offset`."""
        drive = Drive(self._fixture.terminal(to), _number("level", volts), named=source)
        drive.hertz, drive.offset = _number("frequency", hertz), _number("offset", offset)
        return self._apply(drive, limit, interruptible)

    def connect(self, terminal: str, to: str) -> Hold:
        """Join a terminal to a resistor, or to another terminal."""
        self._take()
        power.apply(self._fixture, held := link_of(self._fixture, terminal, to))
        return Hold(self, held)

    def line(self, name: str) -> Line:
        return Line(self, name)

    def wait(self, seconds: float) -> None:
        """Let time pass: on a simulated rack, its own time."""
        self._fixture.pause(seconds and _seconds("wait", seconds))

    def _read(self, what: Measurement) -> Value:
        self._take()
        value = quantities.read(self._fixture, what)
        self._observe(what, value)
        return value

    def read(
        self,
        terminal: str,
        quantity: str = "voltage",
        *,
        against: str | None = None,
        settled: float | None = None,
        timeout: float = 5.0,
    ) -> Value:
        """With `settled`, once it moves by no more than that."""
        if quantity not in quantities.QUANTITIES:
            known = quantities.QUANTITIES
            raise InputError(f'"{quantity}" cannot be read.{did_you_mean(str(quantity), known)}')
        what = reading_of(terminal, quantity, against)
        if settled is not None:
            if isinstance(settled, bool) or not 0 < _number("settled", settled) < math.inf:
                raise InputError(
                    f"Give `settled` as the most that it may move by, not {settled!r}."
                )
            what = replace(what, settled=float(settled), timeout=_seconds("timeout", timeout))
        return self._read(what)

    def measure(self, name: str) -> Value:
        """Take one of the rack file's `measurements`."""
        measurements = self._session.rack.measurements
        if name not in measurements:
            raise InputError(
                f'{self._session.rack.path} has no measurement "{name}".{did_you_mean(name, measurements)}'
            )
        self._take()
        value, doubt, _ = measure(self._fixture, measurements[name])
        self._observe(measurements[name], value)
        if doubt:
            warnings.warn(f"{doubt}.", stacklevel=2)
        return value

    def check(
        self,
        value: float,
        low: float | None = None,
        high: float | None = None,
        *,
        guard_band: float = 0.0,
        name: str = "",
    ) -> Check:
        """Raise AssertionError unless `value` is within the limits, each moved in by `guard_band` uncertainties."""
        __tracebackhide__ = True
        return self._recorded(judge(value, low, high, guard_band, name), value).enforced()

    def _is_users_own(self, instrument: str) -> bool:
        self._take()
        known = self._session.instruments.identities
        if instrument not in known:
            raise InputError(
                f'No open instrument is called "{instrument}".{did_you_mean(instrument, known)}'
            )
        return instrument not in self._session.rack.wiring.commanded

    def query(self, instrument: str, command: str, *, timeout: float | None = None) -> str:
        """Ask an instrument one question, after which it is set up again. Any other command is refused."""
        self._is_users_own(instrument)
        if ";" in command or not (_one_line(command) and command.partition(" ")[0].endswith("?")):
            raise InputError(f"{command!r} is not a single question, such as *TST?.")
        seconds = None if timeout is None else _seconds("timeout", timeout)
        before = self._session.guard.made_safe
        try:
            return self._session.query(instrument, command, seconds)
        finally:
            if self._session.guard.made_safe != before:
                self._fixture.clear()

    def send(
        self, instrument: str, command: str, *, safe: str | Iterable[str] | None = None
    ) -> Hold:
        """Give an instrument of your own any command. `safe` is what ends it, and is sent come what may."""
        if not self._is_users_own(instrument):
            raise InputError(
                f"{instrument} drives or switches for the rack, which has to know its state. `query` can ask it a question."
            )
        usual = self._session.rack.instruments[instrument].safe
        if safe is None and not usual:
            raise InputError(
                f'Say what ends this command, with safe="..." or with `safe` under instruments.{instrument}. If nothing has to, give safe="".'
            )
        ends = usual if safe is None else (safe,) if isinstance(safe, str) else tuple(safe)
        for text in (command, *filter(None, ends)):
            if not (_one_line(text) and text.strip()):
                raise InputError(f"{text!r} is not one line of plain ASCII.")
            if any(part.split()[0].endswith("?") for part in text.split(";") if part.strip()):
                raise InputError(f"{text!r} asks a question. Give that to `query`.")
        held = Command(instrument, command, tuple(filter(None, ends)))
        self._fixture.apply(held)
        if not held.safe:
            self._fixture.held.remove(held)
        return Hold(self, held)


def reading_of(terminal: str, quantity: str = "voltage", against: str | None = None) -> Measurement:
    name = f"{terminal} against {against}" if against else terminal
    name = name if quantity == "voltage" else f"{name} {quantity}"
    return Measurement(name, terminal, quantity, check_contact=False, against=against)
