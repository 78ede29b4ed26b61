"""How far a terminal may be from what a meter read, through the rack's own contacts and load."""

from __future__ import annotations

import math

from contours.circuit import components as w
from contours.circuit import parasitics
from station.runtime.terminals.fixture import Fixture
from station.runtime.terminals.held import Drive, Link
from station.runtime.terminals.probe import Probe
from station.value import Value, widened


def highest(fixture: Fixture) -> float:
    """The most volts that the rack has on any net."""
    return max(map(abs, fixture.guard.live.values()), default=0.0)


def _amps(fixture: Fixture, drive: Drive, probe: Probe, reading: Value) -> float:
    """The most that a stimulus can be passing. A source with a resistance shows it by its sag."""
    source, amps = fixture.rack.wiring.sources[drive.source], fixture.most_amps_of(drive)
    if not drive.forces_current and (sensed := fixture.sense(drive)):
        amps = min(amps, abs(float(sensed[1])) + sensed[1].uncertainty)
    elif source.output_resistance and not drive.forces_current:
        ac = source.function(w.AC) if probe.wave and drive.hertz else None
        level = drive.level if bool(ac) == bool(drive.hertz) else drive.offset
        sag = abs(level - float(reading)) + (ac or source).tolerance.at(level) + reading.uncertainty
        amps = min(amps, sag / source.output_resistance)
    return amps


def _shared(fixture: Fixture, probe: Probe, reading: Value) -> float:
    """The volts across contacts that carry a current, where the meter has no relay of its own."""
    network, volts = probe.joins.network, 0.0
    for held in () if probe.has_own_relay or probe.is_wired else fixture.held:
        ohms = network.wiring.ohms_of(held.relays | held.resting)
        if not ohms or network.node_of[held.place] not in probe.joins.nodes_with(probe.node):
            continue
        if isinstance(held, Drive):
            volts += ohms * _amps(fixture, held, probe, reading)
        elif isinstance(held, Link) and isinstance(held.other, w.Resistor):
            volts += ohms * abs(float(reading)) / held.other.resistance
        elif isinstance(held, Link):
            volts += ohms * min(held.terminal.current_limit, w.DEFAULT_LIMIT_AMPS)
    return volts


def _behind(fixture: Fixture, terminal: w.Terminal, reading: Value) -> float:
    """The ohms through which a terminal feeds a meter."""
    drive = fixture.drive_on(terminal)
    if drive is None or (drive.forces_current and not drive.level):
        return terminal.output_resistance
    if not drive.forces_current:
        return drive.ohms + fixture.rack.wiring.sources[drive.source].output_resistance
    return abs(float(reading) / drive.level)


def at_terminal(fixture: Fixture, probe: Probe, reading: Value, *terminals: w.Terminal) -> Value:
    """Call it while the meter is still on them."""
    if reading.problem or probe.wave == w.FREQUENCY:
        return reading
    ohms = probe.ohms + sum(_behind(fixture, terminal, reading) for terminal in terminals)
    strays, volts = probe.strays, abs(float(reading))
    load = min(probe.input_ohms, parasitics.AC_INPUT_OHMS if probe.wave else math.inf)
    share = ohms * (strays.siemens + 1 / load)
    if any(drive.forces_current and drive.terminal in terminals for drive in fixture.drives):
        # Its ohms were judged with the meter's own among them.
        share = share / (1 - share) if share < 1 else math.inf
    if probe.wave:
        ac = probe.joins.network.analog[probe.path[-1]].function(w.AC)
        sines = [drive for drive in fixture.drives if drive.hertz]
        hertz = max((drive.hertz or 0.0 for drive in sines), default=ac.band[1] if ac else 0.0)
        turn = 2 * math.pi * hertz * ohms
        share += math.hypot(1, turn * strays.farads) - 1
        picked = turn * strays.coupling * sum(d.level for d in sines if d.terminal not in terminals)
    else:
        picked = ohms * (strays.siemens * highest(fixture) + parasitics.METER_BIAS_AMPS)
    return widened(reading, volts * share + picked + _shared(fixture, probe, reading))
