"""A terminal's current: by the source that drives it, by the load that it feeds, or by an ammeter."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace

from contours.circuit import components as w
from contours.circuit.parasitics import SHUNT_OHMS
from contours.circuit.strays import strays_of
from contours.planning.access import link
from station.errors import InputError, NoRouteError, UnsafeError
from station.runtime.measurements import voltages
from station.runtime.measurements.loading import highest
from station.runtime.terminals import readings
from station.runtime.terminals.fixture import Fixture
from station.runtime.terminals.held import Drive, Link
from station.runtime.terminals.ways import taken
from station.value import Value, measured, widened

_MOST_BURDEN_VOLTS = 0.7
"""Across a bench meter's current input, up to 1 A."""


def _to_a_source_that_reads(fixture: Fixture, drive: Drive) -> None:
    sources, paper = fixture.rack.wiring.sources, fixture.on_paper()
    name, is_free = sources[drive.source].name, drive.interruptible and not drive.is_supply
    blind = f"{name}, which drives {drive.place}, cannot measure its current."
    if drive.named or not is_free:
        raise InputError(f"{blind} Apply it with a `source` that can.")
    try:
        paper.remove(drive)
        paper.apply(replace(drive, reads_current=True))
    except (InputError, NoRouteError) as error:
        raise InputError(f"{blind} {error}") from None
    fixture.remove(drive)
    drive.reads_current = True
    fixture.apply(drive)
    if not (fixture.is_on_paper or fixture.loaded):
        other = sources[drive.source].name
        warnings.warn(
            f'{blind} It came off for a moment, and now comes from {other}. To avoid that, apply it with source="{other}".',
            stacklevel=6,
        )


def of_drive(fixture: Fixture, drive: Drive) -> Value:
    """Into the terminal. The source also feeds the open relays on its way, and any meter that is wired there."""
    if drive.hertz is not None:
        raise InputError(f"The current of the sine on {drive.place} cannot be read.")
    if stray := fixture.driving.stray_load(drive, drive.source, fixture.guard.closed):
        raise InputError(
            f"The current of {drive.place} cannot be read, since its route feeds the resistor {stray} too."
        )
    if not fixture.instruments.senses_current(drive.source):
        _to_a_source_that_reads(fixture, drive)
    network, guard, names = fixture.network(), fixture.guard, fixture.names_of(drive)
    with fixture.or_safe():
        amps = guard.amps(drive.source)
        guard.verify([drive.source])
    rating = network.analog[drive.source].function(w.CURRENT)
    if rating is None and not (fixture.is_on_paper or fixture.loaded):
        warnings.warn(
            f"{names[0]} has no `current` in the rack file, so the uncertainty leaves out its tolerance.",
            stacklevel=5,
        )
    value = readings.rated(amps, w.CURRENT, rating, names, fixture.token)
    joins, volts = guard.joins(guard.closed), abs(guard.live[drive.source])
    wired = [
        meter.input_resistance or math.inf
        for k, meter in enumerate(network.wiring.meters, network.first_meter)
        if joins.with_port(drive.source) >> k & 1
    ]
    leak = strays_of(joins, network.port_node[drive.source]).siemens * (volts + highest(fixture))
    return widened(value, leak + sum(volts / ohms for ohms in wired))


def loads(fixture: Fixture, terminal: w.Terminal) -> Iterator[tuple[Value, list[w.Terminal]]]:
    """Each resistor that an undriven terminal is connected to, with its ends other than ground, the near one first."""
    network, joins = fixture.network(), fixture.guard.joins(fixture.guard.closed)
    joined = joins.nodes_with(network.node_of[terminal.net])
    for held in () if fixture.drive_on(terminal) else fixture.held:
        if (
            isinstance(held, Link)
            and held.terminal is terminal
            and isinstance(r := held.other, w.Resistor)
        ):
            nets = sorted(r.nets, key=lambda net: network.node_of[net] not in joined)
            ends = (w.Terminal(net, terminal.range, output_resistance=r.resistance) for net in nets)
            key, spread = (fixture.token, r.name), r.tolerance * r.resistance
            ohms = measured(r.resistance, "Ω", {key: spread}, fixture.names_of(held))
            yield ohms, [end for end in ends if end.net != network.wiring.ground]


def _by_ammeter(fixture: Fixture, terminal: w.Terminal) -> Value:
    network, guard = fixture.network(), fixture.guard
    inputs = [
        (meter, f)
        for meter in network.meters
        if (f := network.analog[meter].function(w.CURRENT)) and f.reads and f.nets
    ]
    if not inputs:
        raise InputError(
            f"Nothing carries a current from {terminal.net}. Drive it, `connect` it to a resistor, or give a meter `current` with the `net` of its current input."
        )
    before, node = guard.closed, network.node_of[terminal.net]
    port = network.port_of[terminal.net]
    if any(guard.joins(before).with_port(port) >> p & 1 for p in guard.driving(guard.levels)):
        raise UnsafeError(f"An ammeter would short the digital output on {terminal.net}.")
    for barred in fixture.bars(network):
        for meter, f in (one for one in inputs if not network.avoided >> one[0] & 1):
            relays = link(network, network.node_of[f.nets[0]], node, taken(guard), barred, before)
            if relays is None or guard.refusal(before | relays):
                continue
            with fixture.or_safe():
                guard.switch(before | relays)
                amps = guard.measure(meter, w.CURRENT)
                guard.verify([meter, *guard.live])
                leak = strays_of(guard.joins(guard.closed), node).siemens
                guard.switch(before)
            value = readings.rated(
                amps, w.CURRENT, f, fixture.names([meter], relays), fixture.token
            )
            burden = min(abs(amps) * SHUNT_OHMS[1], _MOST_BURDEN_VOLTS)
            burden += abs(amps) * network.wiring.ohms_of(relays)
            held_back = burden / terminal.output_resistance if terminal.output_resistance else 0.0
            return (
                value
                if value.problem
                else widened(value, leak * (burden + highest(fixture)) + held_back)
            )
    raise fixture.blocked(f"read the current of {terminal.net}")


def read(fixture: Fixture, terminal: w.Terminal) -> Value:
    """What a stimulus gives it, or else what it gives to the rack."""
    if drive := fixture.drive_on(terminal):
        return of_drive(fixture, drive)
    each: list[Value] = [
        voltages.read(fixture, near, far[0] if far else None) / ohms
        for ohms, (near, *far) in list(loads(fixture, terminal))
    ]
    return sum(each[1:], each[0]) if each else _by_ammeter(fixture, terminal)
