"""The ways in which a meter can reach a terminal, beside the stimuli that are on."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

from contours.circuit.components import AC, RESISTANCE, Terminal
from contours.circuit.graph import Network, Path
from contours.planning.access import link, route
from station.runtime.safety.guard import Guard

Way = tuple[tuple[int, ...], frozenset[int]]
"""Any normalizer and the meter, and the relays to close."""


class Needs(NamedTuple):
    """What a reading asks of a way, besides DC volts."""

    function: str = ""
    hertz: tuple[float, ...] = ()
    """What its band has to cover."""
    low: str | None = None
    """The terminal for the meter's low lead."""
    grounded: bool = False
    """Whether that lead has to be on ground."""

    def met_by(self, network: Network, path: Path) -> bool:
        if not self.function:
            return True
        own, passed = network.analog[path[-1]].function(self.function), path[:-1]
        if not (own and own.reads) or (passed and self.function == RESISTANCE):
            return False
        bands = [own, *(network.analog[n].function(AC) for n in passed)]
        return all(f and all(f.band[0] <= hz <= f.band[1] for hz in self.hertz) for f in bands)


def entry(network: Network, path: Path) -> int:
    """The port by which a signal enters the first of these elements."""
    return network.input_port.get(path[0], path[0])


def taken(guard: Guard, relays: Collection[int] = ()) -> set[int]:
    """The nets in use, were `relays` closed as well."""
    network = guard.network
    made = network.wiring.conducting({*guard.closed, *relays}) - network.wiring.resting
    held = {node for contact in made for node in network.ends[contact]}
    return held | {network.port_node[source] for source in guard.live}


def _candidates(guard: Guard, terminal: Terminal, barred: Collection[int]) -> Iterator[Way]:
    """First those with a terminal relay of their own, then the shared, then those through a normalizer."""
    network, busy, joins = guard.network, taken(guard), guard.joins(guard.closed)
    node = network.node_of[terminal.net]
    joined, closed = joins.nodes_with(node), guard.closed
    meters = [m for m in network.meters if not network.avoided >> m & 1]
    meters.sort(key=lambda m: network.analog[m].tolerance.at(1.0))
    for shared in ([], joined):
        for meter in meters:
            start = network.port_node[meter]
            is_free = start not in busy and not network.ports[start] & ~network.meter_mask
            if not (is_free or start in joined):
                continue
            # A meter that is on the net already may still need a way back for its low lead.
            ends = [start] if start in joined else shared
            relays = route(network, meter, node, busy, barred, closed, ends)
            if relays is not None and network.can_read(meter, closed | relays):
                yield (meter,), relays
    for normalizer in (n for n in network.normalizers if not network.avoided >> n & 1):
        before = route(network, network.input_port[normalizer], node, busy, barred, closed, joined)
        if before is None:
            continue
        for meter in meters:
            after = route(
                network,
                meter,
                network.port_node[normalizer],
                taken(guard, before),
                barred,
                closed | before,
            )
            if after is not None:
                yield (normalizer, meter), before | after


def _across(guard: Guard, terminal: Terminal, low: str, barred: Collection[int]) -> Iterator[Way]:
    """Each lead of a floating meter on its own terminal, and on nothing else."""
    network, before = guard.network, guard.joins(guard.closed)
    floating = (m for m in network.meters if m in network.low_port and not network.avoided >> m & 1)
    for meter in sorted(floating, key=lambda m: network.analog[m].tolerance.at(1.0)):
        ports, tried = (meter, network.low_port[meter]), set(barred)
        goals = [network.node_of[net] for net in (terminal.net, low)]
        for _ in range(len(network.links[goals[0]]) + 1):
            relays = frozenset[int]()
            for port, goal in zip(ports, goals, strict=True):
                start, closed = network.port_node[port], guard.closed | relays
                relays |= link(network, start, goal, taken(guard, relays), tried, closed) or set()
            after = guard.joins(guard.closed | relays)
            if network.can_read(meter, guard.closed | relays) and all(
                not (after.with_port(port) ^ before.with_node(goal)) & ~network.meter_mask
                for port, goal in zip(ports, goals, strict=True)
            ):
                yield (meter,), relays
                break
            # The second pole of that relay led elsewhere.
            tried.update(k for k in relays if goals[0] in network.ends[k])


def ways_to_read(
    guard: Guard, terminal: Terminal, driven: list[float], barred: Collection[int], needs: Needs
) -> Iterator[Way]:
    """Those whose ranges cover the level that is `driven` there, or else the terminal's own range."""
    network = guard.network
    levels = driven or [volts for volts in terminal.range if math.isfinite(volts)]
    if needs.low:
        # The meter sees only their difference, and says so if that is too much.
        levels, ways = [], _across(guard, terminal, needs.low, barred)
    else:
        ways = _candidates(guard, terminal, barred)
    for path, relays in ways:
        if needs.grounded and not (
            path[1:] or guard.joins(guard.closed | relays).is_grounded(path[-1])
        ):
            continue
        if needs.met_by(network, path) and all(
            network.analog[e].range[0] <= v * network.gain(path[:k]) <= network.analog[e].range[1]
            for k, e in enumerate(path)
            for v in levels
        ):
            yield path, relays
