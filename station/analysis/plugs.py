"""Loop-back plugs that may let the relays of some terminals be tested."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial

from contours.circuit import components as w
from contours.circuit.graph import Network
from contours.inference.places import Places
from contours.planning.access import route
from station.rackfile.topology import plug_is_safe

Plug = tuple[tuple[str, ...], ...]
_SIZES = (3, 2)
"""Pins in a group. With three, an open relay is told from its partners; with two, there are more links to prove the plug by."""


def designs(wiring: w.Wiring, needy: Collection[str]) -> Iterator[Plug]:
    """Each joins the `needy` terminals to others that a different bus reaches, so that a source and a meter meet."""
    network, partner = Network(wiring), Places(wiring).partner
    pins = [
        t.net for t in wiring.terminals if t.net in network.node_of and t.net not in wiring.low_nets
    ]
    node = {pin: network.node_of[pin] for pin in pins}
    buses = {pin: {far for far, _ in network.links[node[pin]]} - {network.ground} for pin in pins}
    roles = {
        pin: {
            role
            for role, ports in (("driven", network.sources), ("read", network.meters))
            if any(route(network, port, node[pin], (), ()) is not None for port in ports)
        }
        for pin in pins
    }

    def merit(group: list[str], pin: str) -> tuple[bool, bool, bool]:
        has = set[str]().union(*(roles[other] for other in group))
        is_apart = all(buses[pin].isdisjoint(buses[other]) for other in group)
        return len(has | roles[pin]) == 2, is_apart, pin in needy

    found = []
    for size in _SIZES:
        free, groups = list(pins), list[list[str]]()
        while first := next((pin for pin in free if pin in needy), None):
            free.remove(first)
            groups.append(group := [first])
            while free and len(group) < size:
                group.append(best := max(free, key=partial(merit, group)))
                free.remove(best)
        if len(groups) > 1 and len(groups[-1]) == 1:
            alone = groups.pop()
            groups[-1] += alone
        lows = (
            [partner[pin] for pin in group if partner.get(pin) in {t.net for t in wiring.terminals}]
            for group in groups
        )
        plug = tuple(tuple(group) for group in (*groups, *lows) if len(group) > 1)
        if plug and plug not in found and plug_is_safe(replace(wiring, plug=plug)):
            found.append(plug)
            yield plug
