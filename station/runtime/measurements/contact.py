"""The proof that a meter is in contact with a terminal on which nothing is forced.

Behind an open contact a meter shows the charge that it came with. So it is taken off the terminal,
given another charge, read, and put back. Only the part can bring it to the first reading again.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from contours.circuit.components import Meter, Normalizer, Terminal
from station.rackfile.model import Measurement
from station.runtime.measurements import voltages
from station.runtime.measurements.loading import at_terminal
from station.runtime.terminals.fixture import Fixture
from station.runtime.terminals.held import Drive
from station.runtime.terminals.probe import DRAIN_SECONDS, Probe
from station.units import show
from station.value import Value, void, widened
from station.words import listed

TRUST = "To take it on trust, give the measurement `check_contact: false`"
CHARGE = 0.25
"""Volts. It turns on no junction, and is more than a relay's coil couples into a meter."""
_KEPT = 0.4
"""The share of that charge which must be left when it is read, or its loss would look like a contact."""
_RECOVERED = 0.95
"""The share of the way back that the part must bring the meter.

A bare lead does that only with seven times the meter's capacitance, even when the least is kept.
"""
_MAY_DROP = 0.05
"""The share of a stimulus that may be lost on its way to a meter, in the contacts and under load."""
_STRAY = 3
"""Times what has leaked into the lifted meter. As much may leak in while it lands and reads."""
DRAINS_ITSELF = 2e7
"""Ohms, up to which a meter keeps no charge."""


class Measured(NamedTuple):
    value: Value
    """Void if the measurement did not happen."""
    doubt: str | None = None
    """Why the rack cannot tell whether it did."""
    shows_part: bool = True
    """Whether an empty fixture would have read otherwise."""


def doubt_of(net: str, value: Value) -> str:
    return f"{net} read {show(value, value.unit)}, which this rack cannot tell from an open contact. {TRUST}"


def input_ohms(fixture: Fixture, reading: Value) -> float:
    wiring = fixture.rack.wiring
    inputs: tuple[Meter | Normalizer, ...] = (*wiring.meters, *wiring.normalizers)
    return min(e.input_resistance or math.inf for e in inputs if e.name in reading.elements)


def read_unforced(
    fixture: Fixture, m: Measurement, drive: Drive | None = None, place: Terminal | None = None
) -> Measured:
    """The source of the measurement's own `drive` is borrowed if no other is free. A `place` need be no terminal."""
    net, settle = m.read_at or m.at, m.settle
    terminal = place or fixture.terminal(net)
    if not m.check_contact:
        return Measured(voltages.read(fixture, terminal))
    is_proved, strays = False, list[str]()

    def prove(probe: Probe, first: Value) -> Value:
        nonlocal is_proved, strays
        if drive and _reads_as(fixture, first, drive):
            strays = probe.could_stray_to(drive.source)
        if first.problem or probe.scans or not probe.has_own_relay:
            # Either kind has no charge from elsewhere, unless a relay at rest has just left it one.
            is_empty = probe.is_wired or (
                probe.input_ohms <= DRAINS_ITSELF and not fixture.rack.wiring.is_plain
            )
            least = _STRAY * first.uncertainty if probe.is_wired else CHARGE
            stands_out = is_empty and abs(first) > least
            found = first if first.problem or stands_out else None
        else:
            found = proved(fixture, probe, first, terminal, drive, settle)
        is_proved = found is not None
        return at_terminal(fixture, probe, first if found is None else found, terminal)

    value = fixture.reader.read(terminal, prove, fresh=False)
    if strays:
        stuck = listed(strays, word="or")
        doubt = f"{net} read {show(value, value.unit)}, the level on {m.at}, as it would if {stuck} were stuck. {TRUST}"
        return Measured(value, doubt)
    return Measured(value, None if is_proved else doubt_of(net, value))


def _reads_as(fixture: Fixture, value: Value, drive: Drive) -> bool:
    """Whether a reading may be that of a forced voltage, less what its path drops."""
    offset = fixture.rack.wiring.sources[drive.source].tolerance.offset
    doubt = value.uncertainty + offset + _MAY_DROP * abs(drive.level)
    return not drive.forces_current and abs(value - drive.level) <= doubt


def proved(
    fixture: Fixture,
    probe: Probe,
    first: Value,
    terminal: Terminal,
    drive: Drive | None = None,
    settle: float = 0.0,
) -> Value | None:
    """The `first` reading if something drives the meter, void if nothing does, or None for either."""
    probe.lift()
    probe.drain()
    blank, again = _trial(fixture, probe)
    keeps_charge = probe.input_ohms > DRAINS_ITSELF
    stray = max(CHARGE if keeps_charge else 0.0, _STRAY * (abs(blank) + first.uncertainty))
    if abs(again - blank) > stray and _agree(first, [again], again - blank):
        return widened(first, abs(again - float(first)))
    if not (keeps_charge and (charge := _charge(fixture, probe, terminal, drive, settle))):
        return None
    charged, last = _trial(fixture, probe)
    if not abs(charged - blank - charge) < (1 - _KEPT) * CHARGE:
        return None
    if _agree(first, [again, last], charged - blank):
        return widened(first, max(abs(one - float(first)) for one in (again, last)))
    readings = listed([show(one, "V") for one in (first, again, last)])
    problem = f"{terminal.net} read {readings} as the meter came to it with different charges, as through an open contact or from a level that has not settled"
    return void(first, problem)


def _trial(fixture: Fixture, probe: Probe) -> tuple[float, float]:
    """What the lifted meter holds after a while, and what it reads when it is put back."""
    fixture.pause(DRAIN_SECONDS)
    blank = float(probe.take())
    probe.land()
    return blank, float(probe.take())


def _agree(first: Value, others: list[float], gap: float) -> bool:
    return all(abs(one - float(first)) < (1 - _RECOVERED) * abs(gap) for one in others)


def _charge(
    fixture: Fixture, probe: Probe, terminal: Terminal, drive: Drive | None, settle: float
) -> float:
    """Lift the meter and charge it. Gives the volts, or 0 if no source can."""
    probe.lift()
    levels = [Drive(terminal, volts) for volts in (CHARGE, -CHARGE)]

    def attempt() -> float:
        return next((one.level for one in levels if fixture.reader.charge(probe, one)), 0.0)

    if not (volts := attempt()) and drive:
        fixture.remove(drive)
        volts = attempt()
        fixture.apply(drive)
        fixture.pause(settle)
    return volts
