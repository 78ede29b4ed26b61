"""A measurement that forces a level, and the proof that the level reached the part.

A forced current must be seen to flow, and a forced voltage to arrive: the source reads its own
output, and a meter reads the terminal by way of another relay. The source goes off before that meter
leaves, so that it keeps no charge which could pass for the next part's reading.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

from station.errors import InputError, NoRouteError, UnsafeError
from station.rackfile.model import Measurement
from station.runtime.measurements.contact import (
    CHARGE,
    TRUST,
    Measured,
    doubt_of,
    input_ohms,
    proved,
    read_unforced,
)
from station.runtime.measurements.loading import at_terminal
from station.runtime.terminals.fixture import Fixture
from station.runtime.terminals.held import Drive
from station.runtime.terminals.probe import Probe
from station.units import show
from station.value import Value, through, void, widened

_AT_LIMIT = 0.995
"""A source in compliance reads its limit to well within this."""
_REGULATED = 0.02
"""How far a source that is not in compliance may read from its level, beyond its tolerance."""
_ARRIVED = 0.1
"""The share by which two ends of a route may differ, beyond its contacts. An open one loses it all."""
_MOST_DROPPED = 0.8
"""The share of a level that good contacts are allowed to drop, so that 0 V never passes for it."""
_MOVED = 0.01
"""Volts, beyond its uncertainty, that an output must move by. A good part drifts less meanwhile."""
_STRAY_SCATTER = 0.25
"""Of a rack's own leakage from one reading to the next, as its insulation soaks up charge."""
_UNLIKE = 3
"""How many times more the terminal's lead and other relays may leak, each, than those that were measured."""


class Forced:
    def __init__(self, fixture: Fixture, drive: Drive, m: Measurement, seeks_part: bool):
        self._fixture, self._drive, self._m, self._net = fixture, drive, m, drive.terminal.net
        wiring, self._seeks_part = fixture.rack.wiring, seeks_part
        self._source = wiring.sources[drive.source]
        self._ohms = drive.ohms
        self._limit = fixture.limit_of(drive)
        self._sensed = fixture.sense(drive)
        self._elements = fixture.names_of(drive)

    def measured(self) -> Measured:
        m = self._m
        if m.read == "current":
            found = self._current()
        elif m.read_at not in (None, m.at):
            found = self._elsewhere()
        else:
            found = self._in_place()
        return found._replace(value=through(found.value, (*self._elements, *found.value.elements)))

    def _elsewhere(self) -> Measured:
        drive = self._drive
        has_arrived, problem = drive.forces_current, None
        if not drive.forces_current and abs(drive.level) >= CHARGE:
            has_arrived, problem = self._arrival(last=False)
        problem = self.compliance() or problem
        found = read_unforced(self._fixture, self._m, drive)
        if problem and not found.value.problem:
            return Measured(void(found.value, problem))
        is_trusted = has_arrived or not self._m.check_contact
        if is_trusted or found.doubt or found.value.problem or self._follows(found.value):
            return found
        doubt = f"{self._m.read_at} did not follow {self._net}, as with an open contact. {TRUST}"
        return found._replace(doubt=doubt)

    def _follows(self, output: Value) -> bool:
        """Whether the output moves with the level. That is taken off, or if it is small, moved aside."""
        fixture, drive, level = self._fixture, self._drive, self._drive.level
        if abs(level) >= CHARGE:
            fixture.remove(drive)
        for step in (CHARGE, -CHARGE):
            with contextlib.suppress(UnsafeError):
                if drive in fixture.drives and drive.level == level:
                    fixture.set(drive, level + step)
        fixture.pause(self._m.settle)
        moved = fixture.read(str(self._m.read_at)) - output
        return bool(moved.problem) or abs(moved) > _MOVED + 2 * moved.uncertainty

    def _current(self) -> Measured:
        assert self._sensed
        value, level = self._sensed[1], abs(self._drive.level)
        if self._drive.forces_current:
            problem = self.compliance()
            return Measured(void(value, problem) if problem else value)
        has_arrived, problem = self._arrival(last=True)
        if problem := self.compliance() or problem:
            return Measured(value if value.problem else void(value, problem))
        # The part gets what the contacts leave of the level.
        lost = abs(float(value)) * self._ohms / level if level else 0.0
        value = widened(value, abs(float(value)) * lost / (1 - lost) if lost < 1 else math.inf)
        return self._by_its_current(value, has_arrived)

    def _by_its_current(self, value: Value, has_arrived: bool) -> Measured:
        """A current shows the terminal's relay, and the part, if the rack alone passes clearly less."""
        fixture, drive = self._fixture, self._drive
        if value.problem or not self._m.check_contact:
            return Measured(value)
        if self._sensed is None:
            return Measured(value, None if has_arrived else doubt_of(self._net, value), False)
        current, (near, far) = self._sensed[1], _open_relays(fixture, drive)
        if abs(current) > abs(drive.level) * (near + far) + current.uncertainty:
            return Measured(value)
        if not (drive.relays and drive.level) or (has_arrived and not self._seeks_part):
            return Measured(value, shows_part=False)
        fixture.remove(drive)
        fixture.driving.apply(blank := replace(drive), short_of_it=True)
        try:
            fixture.pause(self._m.settle)
            _, stray = fixture.sense(blank) or (0.0, current)
        finally:
            fixture.remove(blank)
        more = abs(current - stray)
        beyond = float(more) - more.uncertainty - _STRAY_SCATTER * abs(float(stray))
        if beyond > 0 or has_arrived:
            return Measured(value, shows_part=beyond > _UNLIKE * abs(float(stray)) * far / near)
        problem = f"{show(current, 'A')} is what flows with the relay to {self._net} open, as through an open contact"
        return Measured(void(value, problem))

    def _allowed(self, volts: float) -> float:
        return self._source.tolerance.at(volts) + self._source.resolution

    def compliance(self) -> str | None:
        """Why the source did not give its level, if it can tell."""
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
        except (NoRouteError, InputError):
            return False, None
        self._elements += reading.elements
        drawn = abs(drive.level) / input_ohms(self._fixture, reading)
        drawn += abs(float(self._sensed[1])) if self._sensed else 0.0
        if drawn >= self._limit:
            return False, None
        if not self._agrees(reading, drive.level):
            return False, self._apart(reading, drive.level)
        # An open contact reads about 0 V too.
        return self._has_own_relay(reading) and abs(drive.level) >= CHARGE, None

    def _parting(self, _: Probe, reading: Value) -> Value:
        self._fixture.remove(self._drive)
        return reading

    def _has_own_relay(self, reading: Value) -> bool:
        """Whether the meter is on the terminal's side of the source's last relay."""
        wiring, own = self._fixture.rack.wiring, set(reading.elements)
        return any(self._net in e.nets for e in (*wiring.relays, *wiring.analog) if e.name in own)

    def _in_place(self) -> Measured:
        """A forced voltage that is read in place is meant to run into its limit, as on a Zener."""
        fixture, drive, sensed = self._fixture, self._drive, self._sensed
        # At its current limit, a source may give the level that it was set to as its reading.
        is_limited = sensed and not (
            drive.forces_current or abs(sensed[1]) < _AT_LIMIT * self._limit
        )
        given = [sensed[0]] if sensed and not is_limited else []

        level, is_proved = abs(drive.level), True

        def part(probe: Probe, reading: Value) -> Value:
            nonlocal is_proved
            if given and (again := fixture.sense(drive)):
                # A part that charges or warms up moves between two readings.
                given.append(again[0])
            elif self._m.check_contact and probe.can_lift and self._sags(reading):
                found = proved(fixture, probe, reading, drive.terminal)
                is_proved, reading = found is not None, reading if found is None else found
            return self._parting(probe, at_terminal(fixture, probe, reading, drive.terminal))

        reading = fixture.read(self._net, part)
        if not reading.problem:
            moved = max(given) - min(given) if given else 0.0
            reading = widened(reading, moved)
        problem = self.compliance() if drive.forces_current else None
        if given and not self._agrees(reading, *given):
            problem = problem or self._apart(reading, given[0])
        elif not sensed and abs(float(reading)) < _ARRIVED / 2 * level:
            problem = f"{self._apart(reading, drive.level)} or a short"
        if problem or reading.problem:
            return Measured(reading if reading.problem else void(reading, str(problem)))
        if drive.forces_current or self._sags(reading):
            return Measured(reading, None if is_proved else doubt_of(self._net, reading))
        return self._by_its_current(reading, self._has_own_relay(reading) and level >= CHARGE)

    def _sags(self, reading: Value) -> bool:
        """Whether the terminal is further below the forced voltage than the meter's own load explains."""
        level = abs(self._drive.level)
        by_meter = level / input_ohms(self._fixture, reading)
        sag = level - abs(float(reading)) - reading.uncertainty - self._allowed(level)
        least = _REGULATED * level + by_meter * self._source.output_resistance
        return sag > least and by_meter < self._limit / 2


def _open_relays(fixture: Fixture, drive: Drive) -> tuple[float, float]:
    """The most siemens that they have: on the source's side of the terminal's relay, and beyond it.

    The terminal's own lead leaks too, and counts as one more.
    """
    relays, terminal = fixture.rack.wiring.relays, drive.terminal.net
    nets = {net for relay in drive.relays for net in relays[relay].between} - {terminal}
    near = sum(1 / r.isolation for r in relays if not nets.isdisjoint(r.between))
    far = sum(
        1 / r.isolation for r in relays if terminal in r.between and nets.isdisjoint(r.between)
    )
    return near, far + max((1 / relays[relay].isolation for relay in drive.relays), default=0.0)
