"""Settings that no route would suggest: all of them on a small rack, and near misses on a larger one.

A short to ground shows a stuck relay as well as a path to a meter does, and a meter can read across
a shunt. Routes know neither, but the circuit does, once it is shown the setting.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from random import Random

from contours.circuit.contour import Setting
from contours.circuit.graph import Network

_MOST_SETTINGS = 1024
"""Judging the safety of this many takes a few tenths of a second."""


def _choices(network: Network) -> list[list[int | None]]:
    """For each relay, or each exclusive multiplexer: what may be closed of it."""
    groups: dict[object, list[int | None]] = {}
    for k, relay in enumerate(network.wiring.relays):
        made = [c for c in network.wiring.contacts_of[k] if c not in network.wiring.resting]
        ports = (network.ports[node] for contact in made for node in network.ends[contact])
        if made and k not in network.broken and not any(p & network.device_mask for p in ports):
            groups.setdefault(relay.multiplexer if relay.exclusive else k, [None]).append(k)
    return list(groups.values())


def every_setting(network: Network) -> list[Setting] | None:
    """The simplest first. None if they are too many."""
    choices = _choices(network)
    if math.prod(map(len, choices)) * len(network.sources) > _MOST_SETTINGS:
        return None
    sets = (frozenset(k for k in pick if k is not None) for pick in itertools.product(*choices))
    return [
        Setting(source, closed) for closed in sorted(sets, key=len) for source in network.sources
    ]


def near_misses(
    network: Network, settings: Sequence[Setting], relay: int | None, rng: Random
) -> Iterator[Setting]:
    """Without end: one of `settings` with one to three relays moved, near its own or near `relay`."""
    relays, movable = network.wiring.relays, {k for some in _choices(network) for k in some}
    while settings:
        source, closed, sink = rng.choice(settings)
        for _ in range(rng.randint(1, 3)):
            around = [relay] if relay is not None and rng.random() < 0.5 else sorted(closed)
            nodes = [network.node_of[net] for k in around for net in relays[k].nets]
            hops = network.links[rng.choice([network.port_node[source], *nodes])]
            if hops and (k := network.relay_of[rng.choice(hops)[1]]) in movable:
                clash = network.clash(closed := closed ^ {k})
                closed -= {*(clash or ())} - {k}
        yield Setting(source, closed, sink)
