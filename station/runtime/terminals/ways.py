"""The ways in which a meter can reach a terminal, beside the stimuli that are on."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator

from contours.circuit.components import Terminal
from contours.circuit.graph import Network, Path
from contours.planning.access import route
from station.runtime.safety.guard import Guard

Way = tuple[tuple[int, ...], frozenset[int]]
"""Any normalizer and the meter, and the relays to close."""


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
    for goals in ([node], joined):
        for meter in meters:
            start = network.port_node[meter]
            if start in joined:
                if network.can_read(meter, closed | (good := network.made_good([start], closed))):
                    yield (meter,), good
            elif (
                start not in busy
                and not network.ports[start] & ~network.meter_mask
                and (relays := route(network, meter, goals, busy, barred, closed)) is not None
            ):
                yield (meter,), relays
    for normalizer in (n for n in network.normalizers if not network.avoided >> n & 1):
        before = route(network, network.input_port[normalizer], joined, busy, barred, closed)
        if before is None:
            continue
        for meter in meters:
            after = route(
                network,
                meter,
                [network.port_node[normalizer]],
                taken(guard, before),
                barred,
                closed | before,
            )
            if after is not None:
                yield (normalizer, meter), before | after


def ways_to_read(
    guard: Guard, terminal: Terminal, driven: list[float], barred: Collection[int]
) -> Iterator[Way]:
    """Those whose ranges cover the level that is `driven` there, or else the terminal's own range."""
    network, levels = (
        guard.network,
        driven or [volts for volts in terminal.range if math.isfinite(volts)],
    )
    for path, relays in _candidates(guard, terminal, barred):
        if all(
            network.analog[e].range[0] <= v * network.gain(path[:k]) <= network.analog[e].range[1]
            for k, e in enumerate(path)
            for v in levels
        ):
            yield path, relays
