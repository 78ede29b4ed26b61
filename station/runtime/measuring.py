"""A named measurement, and the proof that it happened.

A forced current must be seen to flow, and a forced voltage to arrive: the source reads its own
output, and a meter reads the terminal by way of another relay. The source goes off before that meter
leaves, so that it keeps no charge which could pass for the next part's reading.
"""

from __future__ import annotations

import contextlib
import math
from functools import partial

from contours.circuit.components import Meter, Normalizer
from station.errors import InputError
from station.rackfile.model import Measurement
from station.runtime.fixture import Fixture, NoRoute
from station.runtime.sourcing import Drive
from station.runtime.value import Value, through, void
from station.units import show

_AT_LIMIT = 0.995
"""A source in compliance reads its limit to well within this."""
_REGULATED = 0.02
"""How far a source that is not in compliance may read from its level, beyond its tolerance."""
_ARRIVED = 0.1
"""The share by which two ends of a route may differ, beyond its contacts. An open one loses it all."""


def measure(fixture: Fixture, m: Measurement) -> Value:
    if m.forces is None:
        fixture.pause(m.settle)
        value = fixture.read(m.at, drained=True)
    else:
        drive = fixture.apply(
            Drive(
                fixture.terminal(m.at),
                m.level,
                m.limit,
                m.source,
                forces_current=m.forces == "current",
                senses=m.read == "current",
            )
        )
        try:
            fixture.pause(m.settle)
            value = _Forced(fixture, drive).value(m)
        finally:
            fixture.remove(drive)
    return abs(value) if m.magnitude else value


class _Forced:
    def __init__(self, fixture: Fixture, drive: Drive):
        self._fixture, self._drive, self._net = fixture, drive, drive.terminal.net
        wiring = fixture.rack.wiring
        self._source = wiring.sources[drive.source]
        self._ohms = sum(wiring.relays[relay].contact_resistance for relay in drive.relays)
        self._limit = fixture.limit_of(drive)
        self._sensed = fixture.sense(drive)
        self._elements = fixture.names([drive.source], drive.relays)

    def value(self, m: Measurement) -> Value:
        fixture, drive = self._fixture, self._drive
        if m.read == "current":
            assert self._sensed
            value, problem = self._sensed[1], self._arrival(last=True)
            problem = self._compliance() or problem
        elif m.read_at not in (None, m.at):
            arrival = None if drive.forces_current else self._arrival(last=False)
            value = fixture.read(str(m.read_at), True, partial(fixture.remove, drive))
            problem = self._compliance() or arrival
        else:
            # A forced voltage that is read in place is meant to run into its limit, as on a Zener.
            value, problem = self._in_place()
            problem = (self._compliance() if drive.forces_current else None) or problem
        value = through(value, (*self._elements, *value.elements))
        return void(value, problem) if problem and not value.problem else value

    def _allowed(self, volts: float) -> float:
        return self._source.tolerance.at(volts) + self._source.resolution

    def _compliance(self) -> str | None:
        if self._sensed is None:
            return None
        (volts, current), drive, name = self._sensed, self._drive, self._source.name
        amps, level = float(current), drive.level
        if drive.forces_current:
            flowed = abs(amps - level) <= _REGULATED * abs(level) + current.uncertainty or not level
            if not (flowed and abs(volts) < _AT_LIMIT * self._limit):
                return f"the forced {show(level, 'A')} did not flow at {self._net}: {name} gave {show(amps, 'A')} at {show(volts, 'V')}, as through an open contact"
        elif not abs(amps) < _AT_LIMIT * self._limit:
            return f"{name} was at its limit of {show(self._limit, 'A')}, so {self._net} did not get {show(level, 'V')}"
        elif not abs(volts - level) <= _REGULATED * abs(level) + self._allowed(level):
            return f"{name} gave {show(volts, 'V')}, not {show(level, 'V')}"
        return None

    def _agrees(self, reading: Value, *volts: float) -> bool:
        """Whether the terminal is at what the source gave, or between two readings of that."""
        amps, ohms = self._limit, self._ohms + self._source.output_resistance
        if self._sensed:
            amps, ohms = abs(float(self._sensed[1])), self._ohms
        size = max(map(abs, volts))
        margin = _ARRIVED * size + min(amps * ohms, 0.8 * size)
        margin += self._allowed(size) + reading.uncertainty
        return min(volts) - margin <= float(reading) <= max(volts) + margin

    def _apart(self, reading: Value, volts: float) -> str:
        return f"{self._source.name} gave {show(volts, 'V')}, but {self._net} read {show(reading, 'V')}, as across an open contact"

    def _arrival(self, last: bool) -> str | None:
        """Read the terminal, if any meter can. That comes after the current, which it would add to."""
        fixture, drive = self._fixture, self._drive
        with contextlib.suppress(NoRoute, InputError):
            reading = fixture.read(self._net, then=partial(fixture.remove, drive) if last else None)
            self._elements += reading.elements
            inputs: tuple[Meter | Normalizer, ...] = (
                *fixture.rack.wiring.meters,
                *fixture.rack.wiring.normalizers,
            )
            ohms = next(e.input_resistance for e in inputs if e.name == reading.elements[0])
            drawn = abs(drive.level) / (ohms or math.inf)
            drawn += abs(float(self._sensed[1])) if self._sensed else 0.0
            if drawn < self._limit and not self._agrees(reading, drive.level):
                return self._apart(reading, drive.level)
        return None

    def _in_place(self) -> tuple[Value, str | None]:
        fixture, drive = self._fixture, self._drive
        given = [self._sensed[0]] if self._sensed else []

        def part() -> None:
            # A part that charges or warms up moves between two readings.
            given.extend(again[0] for again in filter(None, [fixture.sense(drive)]))
            fixture.remove(drive)

        reading = fixture.read(self._net, then=part)
        if given:
            return reading, None if self._agrees(reading, *given) else self._apart(
                reading, given[0]
            )
        silent = abs(float(reading)) + reading.uncertainty < _ARRIVED / 2 * abs(drive.level)
        return reading, f"{self._apart(reading, drive.level)} or a short" if silent else None
