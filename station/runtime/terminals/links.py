"""Join a terminal to a load or to another terminal, unless the device could harm either."""

from __future__ import annotations

import contextlib
import math
from typing import TYPE_CHECKING

from contours.circuit import components as w
from contours.planning.access import at_rest, link
from station.errors import InputError, NoRouteError, UnsafeError, did_you_mean
from station.runtime.terminals.held import Link
from station.runtime.terminals.ways import taken
from station.units import show

if TYPE_CHECKING:
    from station.runtime.terminals.fixture import Fixture


def link_of(fixture: Fixture, first: str, second: str) -> Link:
    """A resistor goes by its own name or by that of its net, on either side."""
    wiring = fixture.rack.wiring
    ends: dict[str, w.Terminal | w.Resistor] = {
        name: r for r in wiring.resistors for name in (r.name, *r.nets) if name != wiring.ground
    }
    ends |= {terminal.net: terminal for terminal in wiring.terminals}
    for name in (first, second):
        if name not in ends:
            raise InputError(
                f'"{name}" is not a terminal or a resistor of {fixture.rack.name}.{did_you_mean(str(name), ends)}'
            )
    one, other = sorted((ends[first], ends[second]), key=lambda end: isinstance(end, w.Resistor))
    if one is other or not isinstance(one, w.Terminal):
        raise InputError("Connect a terminal to a resistor, or to another terminal.")
    return Link(one, other)


def _level_now(fixture: Fixture, terminal: w.Terminal) -> list[float]:
    with contextlib.suppress(NoRouteError):
        return [float(fixture.reader.read(terminal))]
    return []


def _bears(end: w.Terminal | w.Resistor) -> w.Span:
    if isinstance(end, w.Resistor):
        return -end.most_amps * end.resistance, end.most_amps * end.resistance
    return w.UNBOUNDED if end.accept_risk else end.survives


def _check(fixture: Fixture, giver: w.Terminal, end: w.Terminal | w.Resistor, first: bool) -> None:
    """The `first` terminal is judged by its range. One with none, and the second, by a reading."""
    low, high = _bears(end)
    if low <= giver.range[0] and giver.range[1] <= high:
        return
    by_range = first and giver.range != w.UNBOUNDED
    levels = list(giver.range) if by_range else _level_now(fixture, giver)
    name = end.net if isinstance(end, w.Terminal) else end.name
    if first and not levels:
        raise UnsafeError(
            f"No meter can tell whether {giver.net} would harm {name}. Give {giver.net} a `range`."
        )
    # A dead pin reads a little to either side of 0 V.
    margin = 0.0 if by_range else 0.01
    for volts in (v for v in levels if not low - margin <= v <= high + margin):
        has = (
            f"may have {show(volts, 'V')}, by its range" if by_range else f"has {show(volts, 'V')}"
        )
        has = has if math.isfinite(volts) else "is beyond the range of its meter"
        harm = "take it past half of its power" if isinstance(end, w.Resistor) else "harm it"
        raise UnsafeError(f"{giver.net} {has}. Connected to {name}, that would {harm}.")


def connect(fixture: Fixture, held: Link) -> None:
    network, guard, terminal, other = fixture.network(), fixture.guard, held.terminal, held.other
    if any(
        isinstance(h, Link) and {h.place, h.far} == {held.place, held.far} for h in fixture.held
    ):
        raise UnsafeError(f"{held.place} is connected to {held.far} already.")
    _check(fixture, terminal, other, True)
    if isinstance(other, w.Terminal):
        _check(fixture, other, terminal, False)
        nets = [other.net]
    else:
        nets = [n for n in other.nets if n != network.wiring.ground and not fixture.avoids(other)]
    start, refusal = network.node_of[terminal.net], None
    for barred in fixture.bars(network):
        for goal in (network.node_of[net] for net in nets):
            relays = link(network, start, goal, taken(guard), barred, guard.closed)
            if relays is None or (refusal := guard.refusal(guard.closed | relays)):
                continue
            with fixture.changing():
                guard.switch(guard.closed | relays)
            held.relays = relays
            held.resting = at_rest(guard.joins(guard.closed), network.port_of[terminal.net])
            return
    if refusal:
        raise UnsafeError(f"{held.place} cannot be connected to {held.far}: {refusal}")
    raise fixture.blocked(f"connect {held.place} to {held.far}")
