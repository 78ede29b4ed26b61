"""Routes between an instrument and a terminal, for stimuli and readings."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from contours.circuit.graph import Network
from contours.circuit.joins import Joins
from contours.planning.completion import Closed, isolated, relays_for, returned

_MOST_ROUTES = 6
"""Tried for one pair of ends, each without the relays of those before it."""


def _contacts(
    network: Network,
    start: int,
    goals: Collection[int],
    taken: Collection[int],
    barred: Collection[int],
    closed: Closed,
    spans: bool,
) -> list[int] | None:
    """The fewest contacts. With `spans`, it may cross resistors too."""
    wiring, came, queue = network.wiring, {start: list[int]()}, [start]
    resistors = (1 << network.first_low) - (1 << network.first_resistor)
    in_the_way = ~(network.meter_mask | (resistors if spans else 0))
    for node in queue:
        if node in goals:
            return came[node]
        hops = [
            (other, [contact])
            for other, contact in network.links[node]
            if network.relay_of[contact] not in (closed if contact in wiring.resting else barred)
        ]
        hops += [(a + b - node, []) for a, b in network.spans if spans and node in (a, b)]
        for other, by in hops:
            passable = other in goals or not (other in taken or network.ports[other] & in_the_way)
            if passable and other not in came:
                way = came[node] + by
                if wiring.is_plain or relays_for(network, [*way, *closed]) is not None:
                    came[other] = way
                    queue.append(other)
    return None


def _has_return(joins: Joins, node: int) -> bool:
    return bool(joins.with_node(node) & (joins.network.ground_mask | joins.network.device_mask))


def _made_whole(
    network: Network, port: int, goals: Collection[int], closed: Closed, contacts: list[int]
) -> Closed | None:
    """With what would tie it to something else taken off, and with a way back for its low terminal."""
    before, kept = Joins(network, closed), {*closed, *(network.relay_of[c] for c in contacts)}
    is_source, own = port in network.sources, 1 << port
    for goal in goals:
        own |= network.ports[goal] if is_source else before.with_node(goal)
    strangers = network.return_mask | network.output_mask | network.device_mask
    whole = closed | (relays_for(network, contacts) or frozenset())
    if (found := isolated(network, whole, network.port_node[port], strangers & ~own, kept)) is None:
        return None
    if port not in network.low_port:
        return found

    def has_return(joins: Joins, node: int) -> bool:
        return _has_return(joins, node) or (
            not is_source and bool(joins.with_node(node) & network.return_mask)
        )

    found = returned(network, found, port, has_return, kept)
    joins, low = Joins(network, found), network.port_node[network.low_port[port]]
    is_apart = joins.group[low] != joins.port_group[port]
    is_idle = not joins.with_node(low) & network.source_mask
    return found if is_apart and is_idle and has_return(joins, low) else None


def routes(
    network: Network,
    port: int,
    goal: int,
    taken: Collection[int],
    barred: Collection[int],
    closed: Closed = frozenset(),
    joined: Collection[int] = (),
) -> Iterator[Closed]:
    """The relays that lead from an element's port to the node `goal`, the fewest first.

    A route crosses no `taken` node, no `barred` relay, and no net with anything but a meter on it,
    unless a resistor is the only way. The relays that are `closed` stay so. It may end on a node that
    those have `joined` to the goal, if it leaves the two joined.
    """
    start, barred, goals = network.port_node[port], set(barred), {goal, *joined}
    for _ in range(_MOST_ROUTES):
        contacts = _contacts(network, start, goals, taken, barred, closed, spans=False)
        if contacts is None and network.spans and port in network.sources:
            contacts = _contacts(network, start, goals, taken, barred, closed, spans=True)
        if contacts is None:
            return
        nodes = {start, *(end for contact in contacts for end in network.ends[contact])}
        if network.wiring.is_plain:
            yield frozenset(contacts) | network.made_good(nodes)
            return
        whole = _made_whole(network, port, goals, closed, contacts)
        if whole is not None and goal in Joins(network, whole).nodes_with(start):
            yield whole - closed | network.made_good(nodes, whole)
        if not (own := relays_for(network, contacts)):
            return
        barred.add(next(k for c in reversed(contacts) if (k := network.relay_of[c]) in own))


def route(
    network: Network,
    port: int,
    goal: int,
    taken: Collection[int],
    barred: Collection[int],
    closed: Closed = frozenset(),
    joined: Collection[int] = (),
) -> Closed | None:
    """The first of `routes`, unless a later one has its low terminal on ground and that has not."""
    found = routes(network, port, goal, taken, barred, closed, joined)
    if port not in network.low_port:
        return next(found, None)
    return min(found, key=lambda r: not Joins(network, closed | r).is_grounded(port), default=None)


def at_rest(joins: Joins, port: int) -> Closed:
    """The released relays by which a port is joined to anything."""
    network, mask = joins.network, joins.with_port(port)
    resting = joins.contacts & network.wiring.resting
    return frozenset(network.relay_of[c] for c in resting if joins.with_contact(c) == mask)


def in_series(joins: Joins, port: int, node: int) -> list[int]:
    """The resistors that may lie between a port and a node. None do if contacts alone join them."""
    network, hard = joins.network, [joins.network.port_node[port]]
    for near in hard if network.spans else ():
        hard += [far for far, by in network.links[near] if by in joins.contacts and far not in hard]
    if not network.spans or node in hard:
        return []
    count, ends = len(network.wiring.resistors), joins.with_port(port) >> network.first_resistor
    both = ends & ends >> count
    return [k for k, r in enumerate(network.wiring.resistors) if both >> k & 1 and r.between[1:]]


def link(
    network: Network,
    start: int,
    goal: int,
    taken: Collection[int],
    barred: Collection[int],
    closed: Closed,
) -> Closed | None:
    """The relays that join two nodes, and nothing else but meters. None are needed if they are joined."""
    before, barred = Joins(network, closed), set(barred)
    if goal in before.nodes_with(start):
        return frozenset()
    own = before.with_node(start) | before.with_node(goal) | network.meter_mask
    for _ in range(_MOST_ROUTES):
        contacts = _contacts(network, start, [goal], taken, barred, closed, spans=False)
        if contacts is None or not (relays := relays_for(network, contacts)):
            return None
        nodes = {end for contact in contacts for end in network.ends[contact]}
        relays |= network.made_good(nodes, closed | relays)
        if not Joins(network, closed | relays).with_node(start) & ~own:
            return relays - closed
        barred.add(next(k for c in reversed(contacts) if (k := network.relay_of[c]) in relays))
    return None
