"""The symmetries of a wiring. What holds for one row of a matrix holds for the others, unsolved."""

from __future__ import annotations

import itertools
import math
from random import Random
from typing import NamedTuple

import numpy as np

from contours.circuit.contour import Indices
from contours.circuit.graph import Network


class _Ratings(NamedTuple):
    """What two contacts must share to be alike, besides their nets."""

    contact_resistance: float
    isolation: float
    thermal_voltage: float
    rests: bool
    exclusive_group: str
    moves_with: tuple[bool, ...]
    """For each contact of its relay: whether that one is closed at rest."""


def _ratings(network: Network, contact: int) -> _Ratings:
    index, own = network.wiring.contacts[contact]
    relay = network.wiring.relays[index]
    return _Ratings(
        relay.contact_resistance,
        relay.isolation,
        relay.thermal_voltage,
        own.rests,
        str(relay.multiplexer) if relay.exclusive else "",
        tuple(one.rests for one in relay.contacts),
    )


def _kinds(network: Network) -> list[int]:
    """A number for each node. Nodes share one if they have the same ports, and like relays to the same nodes."""
    kinds: dict[object, int] = {}
    telling = (1 << network.first_terminal) - 1 | network.device_mask
    return [
        kinds.setdefault(
            (ports & telling, *sorted((other, _ratings(network, relay)) for other, relay in links)),
            len(kinds),
        )
        for ports, links in zip(network.ports, network.links, strict=True)
    ]


def relay_kinds(network: Network) -> list[object]:
    """Relays of one kind are shown by the same contours, with their nets swapped."""
    kinds = _kinds(network)
    each = [
        (kinds[a], kinds[b], a == b, _ratings(network, k)) for k, (a, b) in enumerate(network.ends)
    ]
    return [tuple(each[k] for k in contacts) for contacts in network.wiring.contacts_of]


def row_swaps(network: Network, most: int, rng: Random) -> Indices:
    """Ways to renumber the relays that only swap like rows. The first changes nothing."""
    kinds, relays = _kinds(network), network.wiring.relays
    whole, groups = relay_kinds(network), dict[object, list[int]]()
    for node in dict.fromkeys(network.ends[k][0] for k, r in enumerate(relays) if r.crosspoint):
        own = [contact for _, contact in network.links[node]]
        if max(own, default=0) < len(relays):
            groups.setdefault((kinds[node], frozenset(whole[k] for k in own)), []).append(node)
    rows = max(groups.values(), key=len, default=[])
    orders = (
        list(itertools.permutations(rows))
        if math.factorial(len(rows)) <= most
        else [tuple(rows), *(tuple(rng.sample(rows, len(rows))) for _ in range(most - 1))]
    )
    on = {
        row: [
            relay
            for *_, relay in sorted(
                (other, _ratings(network, r), r) for other, r in network.links[row]
            )
        ]
        for row in rows
    }
    swaps = np.tile(np.arange(len(relays)), (len(orders), 1))
    for swap, order in zip(swaps, orders, strict=True):
        for row, other in zip(rows, order, strict=True):
            swap[on[row]] = on[other]
    return swaps


def exchanging(network: Network, first: int, second: int) -> dict[int, int] | None:
    """Return the renumbering of relays that takes one relay to another of its symmetry class.

    It exchanges their nets. None is returned where relays have several contacts, or share both nets.
    """
    if len(network.ends) > len(network.wiring.relays):
        return None
    nodes: dict[int, int] = {}
    for a, b in zip(network.ends[first], network.ends[second], strict=True):
        if a != b:
            if a in nodes or b in nodes:
                return None
            nodes |= {a: b, b: a}
    between = {network.ends[k]: k for node in nodes for _, k in network.links[node]}
    found = {
        k: between.get((nodes.get(a, a), nodes.get(b, b)), -1) for (a, b), k in between.items()
    }
    return found if found.get(first) == second and -1 not in found.values() else None
