"""The wiring as a graph for routing and safety, with the faults already found built in.

Nets are nodes and relays are edges. Every place where another element or a terminal meets a
net is a *port*, with one bit of an integer mask, so a group of joined nets is just a mask.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from contours.circuit import components as w

Known = frozenset[tuple[str, str]]
"""Faults already named, as (element, mode)."""

Path = tuple[int, ...]
"""Indices into `Wiring.analog`: a source, any normalizers and, at a meter, that meter."""


CONDUCTING = (w.STUCK_CLOSED, w.LEAKY)
"""The modes in which a relay joins its nets whatever it is told."""


def bits(mask: int) -> Iterator[int]:
    while mask:
        low = mask & -mask
        yield low.bit_length() - 1
        mask ^= low


def with_members(wiring: w.Wiring, known: Known) -> dict[str, str]:
    """Each faulty element's mode, where a dead unit stands for all that it carries."""
    modes = dict(sorted(known))
    relays = {relay.name for relay in wiring.relays} if wiring.units else set()
    for unit in wiring.units:
        if unit.name in modes:
            modes |= {name: w.STUCK_OPEN if name in relays else w.DEAD for name in unit.members}
    return modes


class Network:
    """Port i is the output of analog element i, or a meter's input; the rest follow."""

    def __init__(self, wiring: w.Wiring, known: Known = frozenset(), terminals_open: bool = False):
        self.wiring, self.known, self.terminals_open = wiring, known, terminals_open
        self.analog = wiring.analog
        self.first_normalizer = len(wiring.sources)
        self.first_meter = self.first_normalizer + len(wiring.normalizers)
        self.sources = range(self.first_normalizer)
        self.normalizers = range(self.first_normalizer, self.first_meter)
        self.meters = range(self.first_meter, len(self.analog))
        port_nets = [
            *(s.net for s in wiring.sources),
            *(n.output for n in wiring.normalizers),
            *(m.net for m in wiring.meters),
            *(n.input for n in wiring.normalizers),
            *(r.between[0] for r in wiring.resistors),
            *(r.between[-1] for r in wiring.resistors),
            *(t.net for t in wiring.terminals),
        ]
        self.input_port = {n: len(self.analog) + k for k, n in enumerate(self.normalizers)}
        self.fed_by_port = {port: n for n, port in self.input_port.items()}
        self.first_resistor = len(self.analog) + len(self.normalizers)
        self.first_terminal = self.first_resistor + 2 * len(wiring.resistors)
        self.meter_mask = sum(1 << m for m in self.meters)
        self.input_mask = sum(1 << port for port in self.fed_by_port)
        terminal_mask = (1 << len(port_nets)) - (1 << self.first_terminal)
        self.device_mask = 0 if terminals_open else terminal_mask

        self.node_of = self._number_nodes(port_nets)
        self.size = max(self.node_of.values(), default=-1) + 1
        self.port_node = [self.node_of[net] for net in port_nets]
        self.ports = [0] * self.size
        for port, node in enumerate(self.port_node):
            self.ports[node] |= 1 << port

        self.modes = with_members(wiring, known)
        """The mode of each element that is known to be faulty."""
        named = self.modes.keys()
        self.avoided = sum(1 << i for i, a in enumerate(self.analog) if a.name in named)
        idle = (
            sum(1 << i for i, s in enumerate(wiring.sources) if s.isolates_when_off) & ~self.avoided
        )
        self.source_mask = (1 << self.first_normalizer) - 1
        self.output_mask = (1 << self.first_meter) - 1 & ~idle
        """The outputs that drive their nets even when they are not in use."""
        self.ends = [
            (self.node_of[r.between[0]], self.node_of[r.between[1]]) for r in wiring.relays
        ]
        self.end_a, self.end_b = np.array(self.ends, dtype=np.intp).reshape(-1, 2).T
        self.broken = {i for i, r in enumerate(wiring.relays) if r.name in named}
        self.spans = [
            (self.node_of[r.between[0]], self.node_of[r.between[1]])
            for r in wiring.resistors
            if len(r.between) == 2
        ]
        """The nodes that a resistor joins for good."""
        self.links: list[list[tuple[int, int]]] = [[] for _ in range(self.size)]
        for relay, (a, b) in enumerate(self.ends):
            if a != b and relay not in self.broken:
                self.links[a].append((b, relay))
                self.links[b].append((a, relay))

    def _number_nodes(self, port_nets: list[str]) -> dict[str, int]:
        """Number the nets, giving one number to those that a relay is known to join."""
        relays = self.wiring.relays
        group = {net: net for net in (*port_nets, *(n for r in relays for n in r.between))}
        joined = {name for name, mode in self.known if mode in CONDUCTING}
        for relay in relays:
            if relay.name in joined:
                keep, drop = (group[net] for net in relay.between)
                group = {net: keep if root == drop else root for net, root in group.items()}
        number = {root: i for i, root in enumerate(dict.fromkeys(group.values()))}
        return {net: number[root] for net, root in group.items()}

    def made_good(self, nodes: Collection[int]) -> frozenset[int]:
        """The relays to close so that these nodes are truly one net each, as they are taken to be.

        A relay that was named stuck closed may only leak. Once it is told to close, it does not matter which.
        """
        outputs = self.output_mask | self.source_mask
        return frozenset(
            relay
            for relay in self.broken
            if self.modes[self.wiring.relays[relay].name] in CONDUCTING
            and (node := self.ends[relay][0]) in nodes
            and (self.ports[node] & outputs).bit_count() < 2
        )

    def gain(self, path: Path) -> float:
        """The nominal ratio of the voltage at the end of a path to that of its source."""
        ratio = 1.0
        for i in path:
            if i in self.normalizers:
                ratio *= self.wiring.normalizers[i - self.first_normalizer].gain
        return ratio
