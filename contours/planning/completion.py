"""From the contacts of a route to the relays that make it a circuit.

A route follows one wire. It may still be tied to ground by a relay at rest, lack a way back to the
source's low terminal, or leave a scanning meter with no channel.
"""

from __future__ import annotations

from collections.abc import Callable, Collection

from contours.circuit.contour import Setting
from contours.circuit.graph import Network, bits
from contours.circuit.joins import Joins

Closed = frozenset[int]


def relays_for(network: Network, contacts: Collection[int]) -> Closed | None:
    """None if a relay is needed in both of its positions, or a multiplexer on two channels."""
    resting, relay_of = network.wiring.resting, network.relay_of
    closed = frozenset(relay_of[contact] for contact in contacts if contact not in resting)
    torn = any(relay_of[contact] in closed for contact in contacts if contact in resting)
    return None if torn or network.clash(closed) else closed


def _way_to(joins: Joins, start: int, strangers: int) -> list[int] | None:
    """The closed contacts from a node to the nearest with one of these ports, within its group."""
    network, came = joins.network, {start: list[int]()}
    queue = [start]
    for node in queue:
        if network.ports[node] & strangers:
            return came[node]
        hops = [(far, [by]) for far, by in network.links[node] if by in joins.contacts]
        for far, by in (*hops, *((far, []) for far in joins.links.get(node, ()))):
            if far not in came:
                came[far] = came[node] + by
                queue.append(far)
    return None


def isolated(
    network: Network, closed: Closed, start: int, strangers: int, kept: Collection[int]
) -> Closed | None:
    """Close the changeover relays that would tie a node to one of some ports. Those `kept` stay as they are."""
    wiring = network.wiring
    while (way := _way_to(Joins(network, closed), start, strangers)) is not None:
        free = (network.relay_of[contact] for contact in way if contact in wiring.resting)
        relay = next((k for k in free if k not in kept and wiring.relays[k].changes_over), None)
        if relay is None:
            return None
        closed |= {relay}
    return closed


def returned(
    network: Network,
    closed: Closed,
    element: int,
    is_return: Callable[[Joins, int], bool],
    kept: Collection[int] = (),
) -> Closed:
    """Close single-pole relays from an element's low terminal to a return, by nets that are idle."""
    if element not in network.low_port:
        return closed
    joins, start = Joins(network, closed), network.port_node[network.low_port[element]]
    came, queue = {start: frozenset[int]()}, [start]
    signals = (1 << network.first_low) - 1 | network.device_mask
    for node in queue:
        if is_return(joins, node):
            return closed | came[node]
        if joins.with_node(node) & signals:
            continue
        for far, contact in network.links[node]:
            relay = network.relay_of[contact]
            own = network.wiring.relays[relay]
            moves = not (own.poles > 1 or contact in network.wiring.resting or relay in kept)
            if far not in came and (contact in joins.contacts or moves):
                more = came[node] | ({relay} - closed if moves else set())
                if not network.clash(closed | more):
                    came[far] = more
                    queue.append(far)
    return closed


def _listening(network: Network, closed: Closed, source: int, meter: int) -> Closed:
    """A channel for a scanning meter that has none: on a net that nothing holds, if there is one."""
    scans = network.wiring.meters[meter - network.first_meter].scans
    held = network.output_mask | network.return_mask | 1 << source

    def merit(relay: int) -> tuple[bool, int]:
        mask = Joins(network, closed | {relay}).with_port(meter)
        return bool(mask & network.device_mask), (mask & held).bit_count()

    relays = network.wiring.relays
    channels = (
        k for k, r in enumerate(relays) if r.multiplexer == scans and k not in network.broken
    )
    best = min(channels, key=merit, default=None)
    return closed if best is None or merit(best)[0] else closed | {best}


def completed(network: Network, route: Setting) -> Closed | None:
    """Return the relays to close for a route."""
    source, contacts, sink = route
    if network.wiring.is_plain:
        return contacts
    if (closed := relays_for(network, contacts)) is None:
        return None
    kept = {network.relay_of[contact] for contact in contacts}
    strangers = network.return_mask | network.device_mask | network.output_mask
    if sink is not None:
        strangers &= ~(1 << sink)
    outputs = [source]
    for output in outputs:
        node = network.port_node[output]
        if (closed := isolated(network, closed, node, strangers & ~(1 << output), kept)) is None:
            return None
        fed = bits(Joins(network, closed).with_port(output) & network.input_mask)
        outputs += [n for port in fed if (n := network.fed_by_port[port]) not in outputs]

    def is_grounded(joins: Joins, node: int) -> bool:
        return bool(joins.with_node(node) & network.ground_mask)

    def is_return(joins: Joins, node: int) -> bool:
        own = joins.low_of(source) | (network.ground_mask if joins.is_grounded(source) else 0)
        return bool(joins.with_node(node) & own)

    closed = returned(network, closed, source, is_grounded, kept)
    for element in (*network.meters, *([] if sink is None else [sink])):
        closed = returned(network, closed, element, is_return, kept)
    if not any(network.can_read(meter, closed) for meter in network.meters) and network.meters:
        return _listening(network, closed, source, network.meters[0])
    return closed
