"""Volts, DC or AC, and their frequency: on one terminal, or between two."""

from __future__ import annotations

import math
from collections.abc import Callable

from contours.circuit.components import AC, FREQUENCY, Terminal
from contours.circuit.parasitics import COUNTED_VOLTS
from station.errors import InputError, NoRouteError
from station.runtime.measurements.loading import at_terminal
from station.runtime.terminals.fixture import Fixture
from station.runtime.terminals.probe import Probe
from station.runtime.terminals.ways import Needs
from station.units import show
from station.value import Value, void

Steady = Callable[[Value, Callable[[], Value]], Value]
"""From a first reading, and a way to take another, to the one that counts."""
_EDGE = 0.01
"""The share by which a counted frequency may miss a band."""


def _at_once(first: Value, again: Callable[[], Value]) -> Value:
    return first


def _needs(fixture: Fixture, function: str) -> Needs:
    """A meter's tolerance says nothing beyond its band, so that has to cover the sines that are on."""
    if not function:
        return Needs()
    meters = [f for m in fixture.rack.wiring.meters if (f := m.function(function)) and f.reads]
    if not meters:
        raise InputError(f"No meter of {fixture.rack.name} has `{function}` in the rack file.")
    hertz = tuple(drive.hertz for drive in fixture.drives if drive.hertz)
    if not any(all(f.band[0] <= one <= f.band[1] for one in hertz) for f in meters):
        sines = " and ".join(show(one, "Hz") for one in hertz)
        raise InputError(f"No meter's `ac` has a band that covers the sine of {sines}.")
    return Needs(function, hertz)


def _in_band(
    fixture: Fixture, probe: Probe, needs: Needs, value: Value, terminal: Terminal
) -> Value:
    """The frequency of a device's own signal is counted, if the meter can."""
    meter = fixture.rack.wiring.analog[probe.path[-1]]
    ac, counter = meter.function(AC), meter.function(FREQUENCY)
    if (
        needs.function != AC
        or needs.hertz
        or not (ac and counter and counter.reads and value > COUNTED_VOLTS)
    ):
        return value
    hertz = fixture.guard.measure(probe.path[-1], FREQUENCY)
    if not hertz or ac.band[0] * (1 - _EDGE) <= hertz <= ac.band[1] * (1 + _EDGE):
        return value
    problem = f"{terminal.net} is at {show(hertz, 'Hz')}, which is outside the band of {meter.name}"
    return void(value, problem, math.inf)


def _by_one_meter(fixture: Fixture, ends: list[Terminal], needs: Needs, steady: Steady) -> Value:
    def finish(probe: Probe, first: Value) -> Value:
        value = steady(first, lambda: probe.take(fixture.loaded and not probe.wave))
        return at_terminal(fixture, probe, _in_band(fixture, probe, needs, value, ends[0]), *ends)

    return fixture.reader.read(ends[0], finish, needs=needs)


def read(
    fixture: Fixture,
    terminal: Terminal,
    low: Terminal | None = None,
    function: str = "",
    steady: Steady = _at_once,
) -> Value:
    """Where no meter's low lead reaches `low`, DC is the difference of two readings to ground."""
    needs = _needs(fixture, function)
    if low is None:
        return _by_one_meter(fixture, [terminal], needs, steady)
    try:
        return _by_one_meter(fixture, [terminal, low], needs._replace(low=low.net), steady)
    except NoRouteError as error:
        if function:
            raise
        refusal = error

    def difference() -> Value:
        high, less = (
            _by_one_meter(fixture, [one], Needs(grounded=True), _at_once) for one in (terminal, low)
        )
        found: Value = high - less
        return found

    try:
        return steady(difference(), difference)
    except NoRouteError:
        raise refusal from None
