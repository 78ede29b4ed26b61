"""The parasitics of one particular rack, drawn afresh for each seed.

The bounds are those of the Keysight 34980A data sheet's armature and reed cards.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from random import Random

from contours.circuit.components import Relay, Wiring
from sim.faults import Realism

CARDS = ("armature", "reed")
_ARMATURE_OHMS, _REED_OHMS = (0.2, 1.5), (95.0, 105.0)
_ARMATURE_VOLTS, _REED_VOLTS = 3e-6, 50e-6
_OPEN_OHMS = 1e10
_ACROSS_FARADS, _NEIGHBOUR_FARADS, _CHANNEL_FARADS = 1e-12, 6e-12, (50e-12, 80e-12)


Key = tuple[str, int]
"""A relay's name, and which of its contacts."""


@dataclass(frozen=True)
class Contact:
    closed_ohms: float
    open_ohms: float
    thermal_volts: float
    """From its second net to its first, while it is closed."""
    farads: float


@dataclass(frozen=True)
class Parasitics:
    contacts: dict[Key, Contact]
    farads: dict[str, float]
    """From each net to ground."""
    siemens: dict[str, float]
    """From each net to ground."""
    neighbours: dict[tuple[str, str], float]
    """Farads."""


def log_uniform(rng: Random, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _contact(relay: Relay, card: str | None, rng: Random) -> Contact:
    reed = (
        card == "reed"
        if card and not relay.changes_over
        else relay.contact_resistance >= _REED_OHMS[1]
    )
    ohms = rng.uniform(*(_REED_OHMS if reed else _ARMATURE_OHMS))
    if not reed:
        ohms *= min(1.0, relay.contact_resistance / _ARMATURE_OHMS[1])
    # A card that is rated lower than the data sheet's is taken at its word.
    least = max(min(_OPEN_OHMS, 10 * relay.isolation), relay.isolation)
    return Contact(
        ohms,
        log_uniform(rng, least, 10 * least),
        rng.uniform(-1, 1) * min(relay.thermal_voltage, _REED_VOLTS if reed else _ARMATURE_VOLTS),
        _ACROSS_FARADS * rng.uniform(0.7, 1.3),
    )


def _side_by_side(wiring: Wiring) -> list[tuple[str, str]]:
    """Nets whose tracks run together: a matrix's rows, its columns, or consecutive channels."""
    tracks: dict[object, dict[int, str]] = defaultdict(dict)
    for relay in wiring.relays:
        if relay.crosspoint:
            slot, row, column = relay.crosspoint
            tracks[relay.instrument, slot, "rows"][row] = relay.between[0]
            tracks[relay.instrument, slot, "columns"][column] = relay.between[1]
        else:
            tracks[relay.instrument][relay.channel or 0] = relay.between[bool(relay.multiplexer)]
    pairs = (
        (a, b)
        for nets in tracks.values()
        for a, b in pairwise(nets[place] for place in sorted(nets))
        if a != b and wiring.ground not in (a, b)
    )
    return list(dict.fromkeys(pairs))


def draw(wiring: Wiring, realism: Realism, rng: Random) -> Parasitics:
    terminals = [terminal.net for terminal in wiring.terminals]
    own = [net for meter in wiring.meters for f in meter.functions for net in f.nets]
    nets = dict.fromkeys([*(net for e in wiring.elements for net in e.nets), *terminals, *own])
    nets.pop(wiring.ground or "", None)
    farads = {net: rng.uniform(*_CHANNEL_FARADS) for net in nets}
    for net in (*(net for element in wiring.analog for net in element.nets), *terminals):
        if net in farads:
            farads[net] += log_uniform(rng, *realism.cables)
    return Parasitics(
        {
            (r.name, k): _contact(r, realism.card, rng)
            for r in wiring.relays
            for k in range(len(r.contacts))
        },
        farads,
        {net: 1 / log_uniform(rng, _OPEN_OHMS, 10 * _OPEN_OHMS) for net in nets},
        {pair: _NEIGHBOUR_FARADS * rng.uniform(0.7, 1.15) for pair in _side_by_side(wiring)},
    )
