"""How far a source can reach through a setting of the switches, at the worst."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from contours.circuit import components as w
from contours.circuit.graph import Network, Path, bits


class Joins:
    """The groups of nets that a set of closed relays makes. Each group is a mask of its ports.

    Ground joins nothing: a group that has a contact to it only gains its port. Nor does a resistor
    to a group with a return, which is a load.
    """

    def __init__(self, network: Network, closed: frozenset[int], moving: Collection[int] = ()):
        """The relays that are `moving` have all of their contacts open."""
        self.network, self.closed = network, closed
        of = network.wiring.contacts_of
        self.contacts = network.wiring.conducting(closed).difference(*(of[k] for k in moving))
        self.links: dict[int, list[int]] = {node: [] for node in network.port_node}
        self._grounded: set[int] = set()
        for contact in sorted(self.contacts):
            self._link(*network.ends[contact])
        self._gather()
        self._by_contacts = self.masks
        if network.spans:
            cold = {n for n, group in self.group.items() if self.masks[group] & network.return_mask}
            for span in filter(cold.isdisjoint, network.spans):
                self._link(*span)
            self._gather()
        self.port_group = [self.group[node] for node in network.port_node]

    def _link(self, a: int, b: int) -> None:
        ends = self.links.setdefault(a, []), self.links.setdefault(b, [])
        if self.network.ground in (a, b):
            self._grounded |= {a, b}
        else:
            ends[0].append(b)
            ends[1].append(a)

    def _gather(self) -> None:
        network = self.network
        self.group: dict[int, int] = {}
        self.masks: list[int] = []
        for root in self.links:
            if root in self.group:
                continue
            order, mask = [root], 0
            self.group[root] = len(self.masks)
            for node in order:
                mask |= network.ports[node]
                if node in self._grounded:
                    mask |= network.ground_mask
                for other in self.links[node]:
                    if other not in self.group:
                        self.group[other] = len(self.masks)
                        order.append(other)
            self.masks.append(mask)

    def with_port(self, port: int) -> int:
        """The ports that are joined to this one."""
        return self.masks[self.port_group[port]]

    def with_node(self, node: int) -> int:
        return self.masks[self.group[node]] if node in self.group else 0

    def with_contact(self, contact: int) -> int:
        """The ports that a closed contact is joined to."""
        a, b = self.network.ends[contact]
        return self.with_node(b if a == self.network.ground else a)

    def made(self) -> set[int]:
        """The groups with a contact that is not closed at rest."""
        return set(map(self.with_contact, self.contacts - self.network.wiring.resting))

    def nodes_with(self, node: int) -> list[int]:
        group = self.group.get(node)
        return [other for other, its in self.group.items() if its == group] or [node]

    def low_of(self, element: int) -> int:
        """The ports that a source's or a meter's low terminal is joined to."""
        port = self.network.low_port.get(element)
        return self.network.ground_mask if port is None else self.with_port(port)

    def is_grounded(self, element: int) -> bool:
        return element not in self.network.low_port or bool(
            self.low_of(element) & self.network.ground_mask
        )

    def share_a_return(self, source: int, meter: int) -> bool:
        return (self.is_grounded(source) and self.is_grounded(meter)) or bool(
            self.low_of(source) & self.low_of(meter)
        )

    def loads(self, mask: int) -> list[tuple[w.Resistor, int]]:
        """The resistors from a group to ground or to a return, each with the ports at its far end."""
        network, found = self.network, []
        for k, resistor in enumerate(resistors := network.wiring.resistors):
            first = network.first_resistor + k
            ends = self.with_port(first), self.with_port(first + len(resistors))
            if mask in ends and (ends[0] != ends[1] or not resistor.between[1:]):
                far = ends[ends[0] == mask] if resistor.between[1:] else 0
                found.append((resistor, far))
        return found

    def shorts(self, source: int) -> bool:
        """Whether an output that it drives meets a return, or is loaded into another source's."""
        network = self.network
        own = network.ground_mask | self.low_of(source)
        return bool(network.return_mask) and any(
            mask & network.return_mask or any(far and not far & own for _, far in self.loads(mask))
            for mask in self.live(source)
        )

    def live(self, source: int) -> dict[int, Path]:
        """The groups that a source drives, by their masks, each with the outputs that lead to it."""
        network = self.network
        found: dict[int, Path] = {}
        queue: list[Path] = [(source,)]
        for path in queue:
            mask = self.with_port(path[-1])
            if mask not in found:
                found[mask] = path
                queue += [(*path, network.fed_by_port[p]) for p in bits(mask & network.input_mask)]
        return found

    def driven_nets(self, source: int) -> list[int]:
        """The masks of all that a source drives, with the two sides of a resistor apart."""
        driven = self.live(source)
        return [mask for mask in self._by_contacts if any(mask & group for group in driven)]

    @cached_property
    def _groups(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        groups = np.full(self.network.size, -1, dtype=np.intp)
        groups[list(self.group)] = list(self.group.values())
        return groups[self.network.end_a], groups[self.network.end_b]

    def beside(self, group: int) -> dict[int, list[int]]:
        """The groups that one stuck relay would add to this one, each with the contacts that could."""
        a, b = self._groups
        found: dict[int, list[int]] = {}
        for contact in np.flatnonzero(
            ((a == group) != (b == group)) & (a >= 0) & (b >= 0)
        ).tolist():
            if contact not in self.contacts:
                found.setdefault(int(a[contact] + b[contact]) - group, []).append(contact)
        return found
