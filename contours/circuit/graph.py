"""The wiring as a graph for routing and safety, with the faults already found built in.

Nets are nodes and contacts are edges. Every place where another element, a terminal or ground meets
a net is a *port*, with one bit of an integer mask, so a group of joined nets is just a mask.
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
    for unit in (unit for unit in wiring.units if unit.name in modes):
        relays = {r.name: w.CUT if isinstance(r, w.Jumper) else w.STUCK_OPEN for r in wiring.relays}
        modes |= {name: relays.get(name, w.DEAD) for name in unit.members}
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
        leads: dict[int, w.Source | w.Meter] = dict(enumerate(wiring.sources))
        leads |= enumerate(wiring.meters, self.first_meter)
        lows = {i: element.low for i, element in leads.items() if element.low}
        port_nets = [
            *(s.net for s in wiring.sources),
            *(n.output for n in wiring.normalizers),
            *(m.net for m in wiring.meters),
            *(n.input for n in wiring.normalizers),
            *(r.between[0] for r in wiring.resistors),
            *(r.between[-1] for r in wiring.resistors),
            *lows.values(),
            *filter(None, [wiring.ground]),
            *(t.net for t in wiring.guarded),
        ]
        self.input_port = {n: len(self.analog) + k for k, n in enumerate(self.normalizers)}
        self.fed_by_port = {port: n for n, port in self.input_port.items()}
        self.first_resistor = len(self.analog) + len(self.normalizers)
        self.first_low = self.first_resistor + 2 * len(wiring.resistors)
        self.low_port = {i: port for port, i in enumerate(lows, self.first_low)}
        """Of each source and meter that has a low terminal off ground."""
        self.first_terminal = len(port_nets) - len(wiring.guarded)
        self.ground_mask = 1 << self.first_low + len(lows) if wiring.ground else 0
        self.return_mask = self.ground_mask | sum(
            1 << port for i, port in self.low_port.items() if i in self.sources
        )
        """Where a source's current goes back."""
        self.meter_mask = sum(map(self.leads, self.meters))
        self.input_mask = sum(1 << port for port in self.fed_by_port)
        self.port_of = {t.net: p for p, t in enumerate(wiring.guarded, self.first_terminal)}
        """Of each terminal and pin."""
        self.device_mask = self.mask_of(wiring.occupied(terminals_open))
        """Where something else may drive or load a net."""
        self.fixture_mask = self.mask_of([t.net for t in wiring.terminals if not terminals_open])
        """Where that is the user's device."""
        driven = [line.net for line in wiring.lines if line.direction == "out"]
        self.logic_mask = self.mask_of(driven + [n for c in wiring.converters for n in c.outputs])
        """Where a digital output always drives."""

        self.node_of = self._number_nodes(port_nets)
        self.size = max(self.node_of.values(), default=-1) + 1
        self.port_node = [self.node_of[net] for net in port_nets]
        self.ground = self.node_of[wiring.ground] if wiring.ground else -1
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
            (self.node_of[c.between[0]], self.node_of[c.between[1]]) for _, c in wiring.contacts
        ]
        self.relay_of = [relay for relay, _ in wiring.contacts]
        self.end_a, self.end_b = np.array(self.ends, dtype=np.intp).reshape(-1, 2).T
        self.broken = {i for i, r in enumerate(wiring.relays) if r.name in named}
        self.spans = [
            (self.node_of[r.between[0]], self.node_of[r.between[1]])
            for r in wiring.resistors
            if len(r.between) == 2
        ]
        """The nodes that a resistor joins for good."""
        self.links: list[list[tuple[int, int]]] = [[] for _ in range(self.size)]
        """For each node: the far node and the number of each good contact on it."""
        for contact, (a, b) in enumerate(self.ends):
            if a != b and self.relay_of[contact] not in self.broken:
                self.links[a].append((b, contact))
                self.links[b].append((a, contact))

    def mask_of(self, nets: Collection[str]) -> int:
        return sum(1 << self.port_of[net] for net in set(nets))

    def leads(self, element: int) -> int:
        """The ports of a source's or a meter's two terminals."""
        return 1 << element | 1 << self.low_port.get(element, element)

    def _number_nodes(self, port_nets: list[str]) -> dict[str, int]:
        """Number the nets, giving one number to those that a relay is known to join."""
        wiring = self.wiring
        nets = (net for _, contact in wiring.contacts for net in contact.between)
        sensed = (net for meter in wiring.meters for f in meter.functions for net in f.nets)
        group = {net: net for net in (*port_nets, *nets, *sensed)}
        modes = dict(self.known)
        for relay, contact in wiring.contacts if modes else ():
            mode = modes.get(wiring.relays[relay].name)
            if mode == w.LEAKY or mode == (w.STUCK_OPEN if contact.rests else w.STUCK_CLOSED):
                keep, drop = (group[net] for net in contact.between)
                group = {net: keep if root == drop else root for net, root in group.items()}
        number = {root: i for i, root in enumerate(dict.fromkeys(group.values()))}
        return {net: number[root] for net, root in group.items()}

    def clash(self, closed: Collection[int]) -> tuple[int, int] | None:
        """Two of these relays that are channels of one exclusive multiplexer."""
        first: dict[str | None, int] = {}
        for k in () if self.wiring.is_plain else sorted(closed):
            relay = self.wiring.relays[k]
            if relay.exclusive and first.setdefault(relay.multiplexer, k) != k:
                return first[relay.multiplexer], k
        return None

    def can_read(self, meter: int, closed: Collection[int]) -> bool:
        scans = self.wiring.meters[meter - self.first_meter].scans
        return not scans or any(self.wiring.relays[k].multiplexer == scans for k in closed)

    def made_good(self, nodes: Collection[int], closed: Collection[int] = ()) -> frozenset[int]:
        """The relays to close so that these nodes are truly one net each, as they are taken to be.

        A relay that was named stuck closed may only leak. Once it is told to close, it does not matter which.
        """
        outputs, found = self.output_mask | self.source_mask, set[int]()
        for relay in sorted(self.broken):
            if (
                self.modes[self.wiring.relays[relay].name] in CONDUCTING
                and (node := self.ends[relay][0]) in nodes
                and (self.ports[node] & outputs).bit_count() < 2
                and not self.clash({relay, *found, *closed})
            ):
                found.add(relay)
        return frozenset(found)

    def gain(self, path: Path) -> float:
        """The nominal ratio of the voltage at the end of a path to that of its source."""
        ratio = 1.0
        for i in path:
            if i in self.normalizers:
                ratio *= self.wiring.normalizers[i - self.first_normalizer].gain
        return ratio
