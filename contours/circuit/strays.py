"""What a group of joined nets may take from a signal, by the bounds of a good rack's parasitics."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from contours.circuit import parasitics
from contours.circuit.joins import Joins


class Strays(NamedTuple):
    siemens: float
    """Of the open contacts on it."""
    farads: float
    coupling: float
    """The farads to other nets."""


def strays_of(joins: Joins, node: int) -> Strays:
    return node_strays(joins, joins.nodes_with(node))


def node_strays(joins: Joins, nodes: list[int]) -> Strays:
    network, relays = joins.network, joins.network.wiring.relays
    siemens = sum(
        1 / relays[network.relay_of[contact]].isolation
        for one in nodes
        for _, contact in network.links[one]
        if contact not in joins.contacts
    )
    counts = np.array([(len(network.links[n]), network.ports[n].bit_count()) for n in nodes], float)
    _, farads, coupling = parasitics.net_farads(*counts.T).sum(axis=1).tolist()
    return Strays(siemens, farads + coupling, coupling)
