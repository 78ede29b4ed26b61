"""Which nets are the rack's own, so that a self-test may drive them.

A net that the rack file does not account for may be a pin of the unit under test that was forgotten
or mistyped. Every such net is treated as a terminal.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable

from contours.circuit import components as w
from station.files.shapes import Where
from station.rackfile.topology import entry_of

_OWN_PREFIXES = ("spare", "bus")
_INSTRUMENTS_ON_A_BUS = 3
"""A pin may well have one relay from a source and another from a meter."""


def _instrument_nets(wiring: w.Wiring) -> set[str]:
    nets = {net for element in (*wiring.analog, *wiring.logic) for net in element.nets}
    return nets | {net for meter in wiring.meters for f in meter.functions for net in f.nets}


def _through_resistors(wiring: w.Wiring, start: Iterable[str]) -> set[str]:
    """Return these nets and all that resistors tie to them, without passing a terminal."""
    terminals = {terminal.net for terminal in wiring.terminals}
    found = set(start) - terminals
    for resistor in wiring.resistors * len(wiring.resistors):
        if not found.isdisjoint(resistor.between):
            found.update(set(resistor.between) - terminals)
    return found


def _reference_nets(wiring: w.Wiring) -> set[str]:
    """Return the nets of each resistor, or chain of resistors, that ends on ground or a low net."""
    references = (
        r for r in wiring.resistors if not r.between[1:] or wiring.low_nets.intersection(r.between)
    )
    return _through_resistors(wiring, (net for r in references for net in r.between))


def _common_nets(wiring: w.Wiring) -> set[str]:
    """Return the rows of the matrices and the commons of the multiplexers."""
    shared = (relay for relay in wiring.relays if relay.crosspoint or relay.multiplexer)
    return {contact.between[0] for relay in shared for contact in relay.contacts}


def _switched_buses(wiring: w.Wiring, instruments: set[str], ends: set[str]) -> set[str]:
    """Return the nets on which several switching elements meet, and that act as a bus.

    Such a net gathers several instruments, or lies between a source and one of the `ends`.
    """
    neighbours: dict[str, set[str]] = defaultdict(set)
    entries: dict[str, set[Where]] = defaultdict(set)
    links = [(wiring.relays[relay], contact.between) for relay, contact in wiring.contacts]
    series = [(resistor, resistor.between) for resistor in wiring.resistors]
    for element, nets in (*links, *series):
        for net in nets:
            neighbours[net].update(nets)
            entries[net].add(entry_of(element))
    hubs = instruments | _common_nets(wiring)
    shared = {net for net, own in entries.items() if len(own) > 1} - hubs - {wiring.ground}
    buses = {net for net in shared if len(neighbours[net] & instruments) >= _INSTRUMENTS_ON_A_BUS}

    # From each end, follow the shared nets for as long as they come nearer to a source.
    hops = {source.net: 0 for source in wiring.sources}
    queue = list(hops)
    for net in queue:
        for other in sorted(neighbours[net] - hops.keys() - {wiring.ground}):
            hops[other] = hops[net] + 1
            queue.append(other)
    way = [other for end in ends for other in neighbours[end] & shared]
    for net in way:
        nearer = (n for n in neighbours[net] & shared if hops.get(n, 0) < hops.get(net, 0))
        way += [other for other in nearer if other not in way]
    return buses.union(way)


def unaccounted_nets(wiring: w.Wiring, internal: Collection[str]) -> list[str]:
    """Return the nets that are neither listed as terminals nor shown to be the rack's own."""
    nets = dict.fromkeys(net for element in wiring.elements for net in element.nets)
    listed = {*internal, *(terminal.net for terminal in wiring.terminals)}
    listed |= {net for net in nets if net.casefold().startswith(_OWN_PREFIXES)}
    instruments = _instrument_nets(wiring)
    known = listed | instruments | _reference_nets(wiring) | _common_nets(wiring)
    known |= _switched_buses(wiring, instruments, listed)
    if wiring.terminals:
        known |= _through_resistors(wiring, instruments)
    # A throw that the file leaves out gets a net that is named after its relay.
    known |= {net for r in wiring.relays for net in r.nets if net.startswith(f"{r.name}.no")}
    return [net for net in nets if net not in known and net != wiring.ground]
