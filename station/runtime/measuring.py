"""A named measurement, and the proof that it happened.

A forced current must be seen to flow, and a forced voltage to arrive: the source reads its own
output, and a meter reads the terminal by way of another relay. The source goes off before that meter
leaves, so that it keeps no charge which could pass for the next part's reading.
"""

from __future__ import annotations

import math
from dataclasses import replace

from contours.circuit.components import Meter, Normalizer
from station.errors import InputError
from station.rackfile.model import Measurement, RackFile
from station.runtime.contact import read_proved
from station.runtime.fixture import Fixture, NoRoute
from station.runtime.probe import Probe
from station.runtime.sourcing import Drive
from station.runtime.value import Value, through, void, widened
from station.units import show

_AT_LIMIT = 0.995
"""A source in compliance reads its limit to well within this."""
_REGULATED = 0.02
"""How far a source that is not in compliance may read from its level, beyond its tolerance."""
_ARRIVED = 0.1
"""The share by which two ends of a route may differ, beyond its contacts. An open one loses it all."""
_MOST_DROPPED = 0.8
"""The share of a level that sound contacts are allowed to drop, so that 0 V never passes for it."""
_STRAY_SCATTER = 0.25
"""Of a rack's own leakage from one reading to the next, as its insulation soaks up charge."""


def may_be_stray(rack: RackFile, m: Measurement, value: Value) -> bool:
    """Whether a current is no more than the open relays along its route may pass, with no part."""
    relays = rack.wiring.relays
    nets = {net for relay in relays if relay.name in value.elements for net in relay.between}
    siemens = sum(1 / relay.isolation for relay in relays if not nets.isdisjoint(relay.between))
    return m.read == "current" and abs(float(value)) <= abs(m.level) * siemens


def measure(fixture: Fixture, m: Measurement) -> tuple[Value, str | None]:
    """The value, which is void if it did not happen, and a reason if the rack cannot tell."""
    if m.forces is None:
        fixture.pause(m.settle)
        value, doubt = _unforced(fixture, m)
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
            value, doubt = _Forced(fixture, drive, m).value()
        finally:
            fixture.remove(drive)
    return abs(value) if m.magnitude else value, doubt


def _unforced(
    fixture: Fixture, m: Measurement, drive: Drive | None = None
) -> tuple[Value, str | None]:
    net = m.read_at or m.at
    if not m.check_contact:
        return fixture.read(net), None
    return read_proved(fixture, net, drive, m.settle)


class _Forced:
    def __init__(self, fixture: Fixture, drive: Drive, m: Measurement):
        self._fixture, self._drive, self._m, self._net = fixture, drive, m, drive.terminal.net
        wiring = fixture.rack.wiring
        self._source = wiring.sources[drive.source]
        self._ohms = sum(wiring.relays[relay].contact_resistance for relay in drive.relays)
        self._limit = fixture.limit_of(drive)
        self._sensed = fixture.sense(drive)
        self._elements = fixture.names([drive.source], drive.relays)

    def value(self) -> tuple[Value, str | None]:
        drive, m, doubt = self._drive, self._m, None
        if m.read == "current":
            assert self._sensed
            value, (is_proved, problem) = self._sensed[1], self._arrival(last=True)
            problem = self._compliance() or problem or (None if is_proved else self._flow(value))
            # The part gets what the contacts leave of the level.
            lost = abs(float(value)) * self._ohms / abs(drive.level) if drive.level else 0.0
            value = widened(value, abs(float(value)) * lost / (1 - lost) if lost < 1 else math.inf)
        elif m.read_at not in (None, m.at):
            _, problem = (True, None) if drive.forces_current else self._arrival(last=False)
            problem = self._compliance() or problem
            value, doubt = _unforced(self._fixture, m, drive)
        else:
            # A forced voltage that is read in place is meant to run into its limit, as on a Zener.
            value, problem = self._in_place()
            problem = (self._compliance() if drive.forces_current else None) or problem
        value = through(value, (*self._elements, *value.elements))
        return (void(value, problem), None) if problem and not value.problem else (value, doubt)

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
        margin = _ARRIVED * size + min(amps * ohms, _MOST_DROPPED * size)
        margin += self._allowed(size) + reading.uncertainty
        return min(volts) - margin <= float(reading) <= max(volts) + margin

    def _apart(self, reading: Value, volts: float) -> str:
        return f"{self._source.name} gave {show(volts, 'V')}, but {self._net} read {show(reading, 'V')}, as across an open contact"

    def _arrival(self, last: bool) -> tuple[bool, str | None]:
        """Whether the level is known to be at the terminal, and why it is not, if a meter can tell.

        That is read after the current, which the meter would add to.
        """
        fixture, drive = self._fixture, self._drive
        if not self._m.check_contact:
            return True, None
        try:
            reading = fixture.read(self._net, self._parting if last else None)
        except (NoRoute, InputError):
            return False, None
        self._elements += reading.elements
        drawn = abs(drive.level) / self._input_ohms(reading)
        drawn += abs(float(self._sensed[1])) if self._sensed else 0.0
        if drawn >= self._limit:
            return False, None
        if not self._agrees(reading, drive.level):
            return False, self._apart(reading, drive.level)
        return self._has_own_relay(reading), None

    def _parting(self, _: Probe, reading: Value) -> Value:
        self._fixture.remove(self._drive)
        return reading

    def _input_ohms(self, reading: Value) -> float:
        wiring = self._fixture.rack.wiring
        inputs: tuple[Meter | Normalizer, ...] = (*wiring.meters, *wiring.normalizers)
        return next(e.input_resistance for e in inputs if e.name == reading.elements[0]) or math.inf

    def _has_own_relay(self, reading: Value) -> bool:
        """Whether the meter is on the terminal's side of the source's last relay."""
        wiring, own = self._fixture.rack.wiring, set(reading.elements)
        return any(self._net in e.nets for e in (*wiring.relays, *wiring.analog) if e.name in own)

    def _flow(self, current: Value) -> str | None:
        """Where no meter can prove the terminal's relay, the current must differ with it open."""
        fixture, drive, m = self._fixture, self._drive, self._m
        if not (drive.relays and drive.level and may_be_stray(fixture.rack, m, current)):
            return None
        fixture.remove(drive)
        blank = fixture.apply(replace(drive), short_of_it=True)
        try:
            fixture.pause(m.settle)
            _, stray = fixture.sense(blank) or (0.0, current)
        finally:
            fixture.remove(blank)
        more = current - stray
        if abs(more) > _STRAY_SCATTER * abs(stray) + more.uncertainty:
            return None
        return f"{show(current, 'A')} is what flows with the relay to {self._net} open, as through an open contact"

    def _misread(self, reading: Value) -> float:
        """What the contacts that the meter shares add, and its load takes, as from a resistor."""
        assert self._sensed
        volts, amps = abs(float(reading)), abs(float(self._sensed[1]))
        shared = 0.0 if self._has_own_relay(reading) else amps * self._ohms
        if not (self._drive.forces_current and self._drive.level):
            return shared
        taken = volts / self._input_ohms(reading) / abs(self._drive.level)
        return shared + (volts * taken / (1 - taken) if taken < 1 else math.inf)

    def _in_place(self) -> tuple[Value, str | None]:
        fixture, drive = self._fixture, self._drive
        given = [self._sensed[0]] if self._sensed else []

        def part(probe: Probe, reading: Value) -> Value:
            # A part that charges or warms up moves between two readings.
            given.extend(again[0] for again in filter(None, [fixture.sense(drive)]))
            return self._parting(probe, reading)

        reading = fixture.read(self._net, part)
        if self._sensed and not reading.problem:
            reading = widened(reading, self._misread(reading) + max(given) - min(given))
        if given:
            agrees = self._agrees(reading, *given)
            return reading, None if agrees else self._apart(reading, given[0])
        silent = abs(float(reading)) + reading.uncertainty < _ARRIVED / 2 * abs(drive.level)
        return reading, f"{self._apart(reading, drive.level)} or a short" if silent else None
