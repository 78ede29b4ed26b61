"""How far a source can reach through a setting of the switches, at the worst."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from contours.circuit.graph import Network, Path, bits


class Joins:
    """The groups of nets that a set of closed relays makes. Each group is a mask of its ports."""

    def __init__(self, network: Network, closed: frozenset[int]):
        self.network, self.closed = network, closed
        self.links: dict[int, list[int]] = {node: [] for node in network.port_node}
        for a, b in (*(network.ends[relay] for relay in sorted(closed)), *network.spans):
            self.links.setdefault(a, []).append(b)
            self.links.setdefault(b, []).append(a)
        self.group: dict[int, int] = {}
        self.masks: list[int] = []
        for root in self.links:
            if root not in self.group:
                self._gather(root)
        self.port_group = [self.group[node] for node in network.port_node]

    def _gather(self, root: int) -> None:
        number, order, mask = len(self.masks), [root], 0
        self.group[root] = number
        for node in order:
            mask |= self.network.ports[node]
            for other in self.links[node]:
                if other not in self.group:
                    self.group[other] = number
                    order.append(other)
        self.masks.append(mask)

    def with_port(self, port: int) -> int:
        """The ports that are joined to this one."""
        return self.masks[self.port_group[port]]

    def with_relay(self, relay: int) -> int:
        """The ports that a closed relay is joined to."""
        return self.masks[self.group[self.network.ends[relay][0]]]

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

    @cached_property
    def _groups(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        groups = np.full(self.network.size, -1, dtype=np.intp)
        groups[list(self.group)] = list(self.group.values())
        return groups[self.network.end_a], groups[self.network.end_b]

    def beside(self, group: int) -> set[int]:
        """The groups that one relay, stuck closed, would add to this one."""
        a, b = self._groups
        return {*b[a == group].tolist(), *a[b == group].tolist()} - {-1, group}
