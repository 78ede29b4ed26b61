"""Routes between an instrument and a terminal, for stimuli and readings."""

from __future__ import annotations

from collections.abc import Collection

from contours.circuit.graph import Network


def route(
    network: Network,
    start: int,
    goals: Collection[int],
    taken: Collection[int],
    barred: Collection[int],
) -> frozenset[int] | None:
    """The fewest relays from the node `start` to one of `goals`, or None.

    It crosses no `taken` node, no `barred` relay, and no net with anything but a meter on it.
    """
    came = {start: frozenset[int]()}
    queue = [start]
    for node in queue:
        if node in goals:
            nodes = {start, *(end for relay in came[node] for end in network.ends[relay])}
            return came[node] | network.made_good(nodes)
        for other, relay in network.links[node]:
            passable = other in goals or not (
                other in taken or network.ports[other] & ~network.meter_mask
            )
            if passable and other not in came and relay not in barred:
                came[other] = came[node] | {relay}
                queue.append(other)
    return None
