"""A terminal's resistance: by an ohmmeter, with four wires where it can, or else by a source and a meter."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

from contours.circuit import components as w
from contours.circuit.contour import FOUR_WIRE
from contours.circuit.parasitics import LEAD_OHMS, OHMMETER_AMPS
from contours.circuit.strays import strays_of
from contours.planning.access import link
from station.errors import InputError, NoRouteError, StationError, UnsafeError
from station.runtime.measurements import currents, voltages
from station.runtime.measurements.loading import highest
from station.runtime.terminals import readings
from station.runtime.terminals.fixture import Fixture
from station.runtime.terminals.held import Drive
from station.runtime.terminals.probe import Probe
from station.runtime.terminals.ways import Needs, taken
from station.units import show
from station.value import Value, through, void, widened

_DEAD_VOLTS = 0.01
"""Beyond its uncertainty. A terminal with more has a level of its own."""
_FULL_SCALE_VOLTS = 1.0
"""The least that an ohmmeter puts across 1 kΩ, 10 kΩ and so on, on the range that ends there."""
_AGREE = 0.02
"""The share by which two readings of one part may differ, beyond what the rack explains."""
_STEP_VOLTS, _SETTLE_SECONDS = 1.0, 0.05
_FORCED_AMPS = (1e-3, 1e-4, 1e-5, 1e-6)
_OPEN = "it is an open circuit, or too high to measure"


def _is_live(volts: Value) -> bool:
    return not abs(volts) <= _DEAD_VOLTS + volts.uncertainty


def _own_volts(volts: Value) -> float:
    """What to allow for a terminal's own level. A reading within its uncertainty counts as none.

    The allowance rises from there without a step, and never leaves out more than that one does.
    """
    size = abs(float(volts))
    return min(size + volts.uncertainty, 2 * max(size - volts.uncertainty, 0.0))


def _test_amps(ohms: float) -> float:
    """The least that an ohmmeter passes, on the range that it picks for this resistance."""
    top = 10.0 ** math.ceil(math.log10(max(abs(ohms), 1.0)))
    return min(OHMMETER_AMPS, _FULL_SCALE_VOLTS / top)


def _sense_relays(
    fixture: Fixture, probe: Probe, function: w.Function, ends: list[w.Terminal]
) -> frozenset[int] | None:
    """Those that bring the meter's sense inputs to the terminals, apart from its current."""
    network, guard, relays = fixture.network(), fixture.guard, frozenset[int]()
    wiring, goals = network.wiring, [*(end.net for end in ends), network.wiring.ground]
    if function.pair:
        own = [wiring.relays[k] for k in probe.way[1] if wiring.relays[k].multiplexer]
        for k, other in enumerate(wiring.relays):
            if not (k in fixture.barred or k in network.broken) and any(
                (other.multiplexer, other.channel, other.between[1])
                == (r.multiplexer, (r.channel or 0) + function.pair, r.between[1])
                for r in own
            ):
                return frozenset([k])
        return None
    if len(function.nets) < len(ends):
        return None
    for net, goal in zip(function.nets, goals, strict=False):
        start, closed = network.node_of[net], guard.closed | relays
        if goal is None:
            return None
        more = link(
            network, start, network.node_of[goal], taken(guard, relays), fixture.barred, closed
        )
        if more is None:
            return None
        relays |= more
    return None if guard.refusal(guard.closed | relays) else relays


def _by_ohmmeter(fixture: Fixture, ends: list[w.Terminal]) -> Value | None:
    """None if the terminal has a level of its own, which an ohmmeter would take for ohms."""
    guard, is_live = fixture.guard, False

    def finish(probe: Probe, volts: Value) -> Value:
        nonlocal is_live
        if is_live := _is_live(volts):
            return volts
        meter, before, wiring = probe.path[-1], guard.closed, fixture.rack.wiring
        function = wiring.analog[meter].function(w.RESISTANCE)
        assert function
        sense = _sense_relays(fixture, probe, function, ends)
        # A mainframe closes the sense channel itself.
        guard.switch(before | (sense if sense and not function.pair else frozenset()))
        ohms = two = guard.measure(meter, w.RESISTANCE)
        if sense is not None and math.isfinite(two):
            ohms = guard.measure(meter, FOUR_WIRE)
        guard.verify([meter])
        leak = strays_of(guard.joins(guard.closed), probe.node).siemens
        guard.switch(before)
        names = (*volts.elements, *fixture.names([], sense or ()))
        value = readings.rated(ohms, w.RESISTANCE, function, names, fixture.token)
        slack = 2 * function.tolerance.at(two) + _AGREE * two
        if math.isfinite(two) and not -slack <= two - ohms <= probe.ohms + LEAD_OHMS + slack:
            both = f"{show(ohms, 'Ω')} with four wires and {show(two, 'Ω')} with two"
            return void(
                Value(0, "Ω", 0, names),
                f"{ends[0].net} read {both}, as with an open sense wire or a bad contact",
            )
        if value.problem:
            return void(
                Value(0, "Ω", 0, names), f"{ends[0].net} reads no resistance: {_OPEN}", math.inf
            )
        relays = probe.way[1] if sense is None else sense
        stray = sum(wiring.relays[k].thermal_voltage for k in relays)
        stray += _own_volts(volts) + abs(ohms) * leak * highest(fixture)
        wires = probe.ohms + LEAD_OHMS if sense is None else 0.0
        return widened(value, wires + stray / _test_amps(ohms) + ohms**2 * leak)

    low = ends[1].net if ends[1:] else None
    value = fixture.reader.read(ends[0], finish, needs=Needs(w.RESISTANCE, low=low))
    return None if is_live else value


@contextlib.contextmanager
def _driving(fixture: Fixture, drive: Drive) -> Iterator[Drive]:
    fixture.apply(drive)
    try:
        yield drive
    finally:
        fixture.remove(drive)


def _slope(volts: Value, amps: Value, net: str) -> Value:
    if not (volts.problem or amps.problem) and abs(amps) <= 2 * amps.uncertainty:
        empty = Value(0, "Ω", 0, (*amps.elements, *volts.elements))
        return void(empty, f"no current flows at {net}: {_OPEN}", math.inf)
    ohms = volts / amps if float(amps) else volts * math.nan
    return through(ohms, (*amps.elements, *volts.elements))


def _not_there(fixture: Fixture, drive: Drive, volts: Value, rest: float) -> str | None:
    """Behind an open relay a meter reads what it picks up, which would pass for few ohms."""
    if (sensed := fixture.sense(drive)) and abs(sensed[1]) > 0.9 * fixture.limit_of(drive):
        # At its limit a source may not know its volts, so it is taken just below that.
        low, high = sorted((rest, drive.level))
        fixture.set(drive, min(max(rest + 0.8 * (float(volts) - rest), low), high))
        sensed, volts = fixture.sense(drive), voltages.read(fixture, drive.terminal)
    if not sensed:
        return None
    source = fixture.rack.wiring.sources[drive.source]
    slack = abs(float(sensed[1])) * drive.ohms + source.tolerance.at(sensed[0]) + volts.uncertainty
    if abs(volts - sensed[0]) <= slack + _AGREE * abs(sensed[0] - rest):
        return None
    return f"{source.name} gave {show(sensed[0], 'V')}, but {drive.place} read {show(volts, 'V')}, as across a bad contact"


def _by_two_levels(fixture: Fixture, ends: list[w.Terminal], rest: Value) -> Value:
    """The slope between its own level and another. Either may be at the current limit."""
    terminal, is_live, points = ends[0], _is_live(rest), []
    low, high = w.overlap(terminal.range, terminal.withstand)
    first = min(max(float(rest) if is_live else 0.0, low), high)
    toward = first - math.copysign(min(_STEP_VOLTS, abs(first)), first)
    second = min(max(toward if is_live else _STEP_VOLTS if high > 0 else -_STEP_VOLTS, low), high)
    amps = min(terminal.current_limit, OHMMETER_AMPS if is_live else w.DEFAULT_LIMIT_AMPS)
    # Only a source-meter can take current from a live pin.
    drive = Drive(terminal, second, amps, senses=is_live, reads_current=True)
    with _driving(fixture, drive):
        for level in (second, first):
            fixture.set(drive, level)
            fixture.pause(_SETTLE_SECONDS)
            flow = currents.of_drive(fixture, drive)
            volts = voltages.read(fixture, terminal, ends[1] if ends[1:] else None)
            points.append((volts, flow))
            if (
                problem := None
                if ends[1:] or volts.problem or level == first
                else _not_there(fixture, drive, volts, first)
            ):
                return void(Value(0, "Ω", 0, (*flow.elements, *volts.elements)), problem)
    (v1, i1), (v0, i0) = points
    return _slope(v1 - v0, i1 - i0, terminal.net)


def _by_forcing(fixture: Fixture, ends: list[w.Terminal], rest: Value) -> Value:
    """For a source that can force a current and not measure it: the most that stays clear of its limit."""
    terminal = ends[0]
    limit = min(2 * _STEP_VOLTS, w.overlap(terminal.range, terminal.withstand)[1])
    levels = [amps for amps in _FORCED_AMPS if amps <= terminal.current_limit] or [0.0]
    if _is_live(rest):
        raise UnsafeError(f"No source can measure the slope of {terminal.net}.")
    with _driving(fixture, Drive(terminal, levels[0], limit, forces_current=True)) as drive:
        rating = fixture.rack.wiring.sources[drive.source].function(w.CURRENT)
        names = fixture.names_of(drive)
        for amps in levels:
            fixture.set(drive, amps)
            fixture.pause(_SETTLE_SECONDS)
            if (volts := voltages.read(fixture, terminal)) < 0.8 * limit:
                across = voltages.read(fixture, terminal, ends[1]) if ends[1:] else volts - rest
                flow = readings.rated(amps, w.CURRENT, rating, names, fixture.token)
                return _slope(across, flow, terminal.net)
    return _slope(volts, Value(0, "A", 0, names), terminal.net)


def read(fixture: Fixture, terminal: w.Terminal, low: w.Terminal | None = None) -> Value:
    """To ground, or to `low`. On a live terminal it is the slope of volts against amps."""
    if fixture.drive_on(terminal):
        raise UnsafeError(f"{terminal.net} is being driven, so its resistance cannot be read.")
    ends, errors = [terminal, *filter(None, [low])], list[StationError]()
    meters = (meter.function(w.RESISTANCE) for meter in fixture.rack.wiring.meters)
    try:
        if (
            any(f and f.reads for f in meters)
            and (value := _by_ohmmeter(fixture, ends)) is not None
        ):
            return value
    except (NoRouteError, UnsafeError) as error:
        errors.append(error)
    with fixture.loading():
        rest = voltages.read(fixture, terminal)
    if rest.problem:
        return void(Value(0, "Ω", 0, rest.elements), rest.problem)
    for way in (_by_two_levels, _by_forcing):
        try:
            return way(fixture, ends, rest)
        except NoRouteError as error:
            errors.append(error)
        except InputError:
            continue
    if errors:
        raise errors[0]
    if _is_live(rest):
        problem = f"{terminal.net} has {show(rest, 'V')} on it, and only a source-meter can read the resistance of a live terminal"
        return void(Value(0, "Ω", 0, rest.elements), problem)
    raise InputError(
        f"To read the resistance of {terminal.net}, the rack needs a meter with `resistance`, or a source with `current` that may drive it."
    )
