"""One reading of any quantity, under the stimuli that are on."""

from __future__ import annotations

from functools import partial

from contours.circuit import components as w
from station.errors import InputError
from station.rackfile.model import Measurement
from station.runtime.measurements import currents, lines, resistance, voltages
from station.runtime.measurements.settling import settled
from station.runtime.terminals.fixture import Fixture
from station.value import Value

QUANTITIES = ("voltage", *w.FUNCTIONS)


def read(fixture: Fixture, m: Measurement) -> Value:
    net, steady = m.read_at or m.at, partial(settled, fixture, m)
    if m.read == "line":
        return lines.read(fixture, lines.find(fixture, net))
    terminal, is_single = fixture.terminal(net), m.against in (None, fixture.rack.wiring.ground)
    low = None if is_single else fixture.terminal(str(m.against))
    if low is terminal or (low and m.read == w.CURRENT):
        raise InputError(f"The {m.read} of {net} cannot be read against {m.against}.")
    if m.read not in (w.CURRENT, w.RESISTANCE):
        return voltages.read(fixture, terminal, low, m.read if m.read != "voltage" else "", steady)
    once = (
        partial(currents.read, fixture, terminal)
        if m.read == w.CURRENT
        else partial(resistance.read, fixture, terminal, low)
    )
    value = steady(once(), once)
    fixture.carrying()
    return value
