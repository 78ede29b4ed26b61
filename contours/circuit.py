"""What each meter should show for one setting of the switches, judged by connection alone."""

from __future__ import annotations

from contours.network import Network, Path, bits

FLAT: Path = ()
"""The reading does not follow the source. It need not be 0 V: a floating meter holds a charge."""
UNKNOWN: Path = (-1,)
"""Two outputs fight, or a normalizer is latched or parked, so the reading can be anything."""
LOADED: Path = (-2,)
"""The user's device hangs on the path."""

Outcome = tuple[Path, ...]
"""One entry for each meter of the rack."""


class Circuit:
    """The groups of nets that a set of closed relays makes, each with a spanning tree."""

    def __init__(self, network: Network, closed: frozenset[int]):
        self.network, self.closed = network, closed
        self.links: dict[int, list[tuple[int, int]]] = {node: [] for node in network.port_node}
        for relay in closed:
            a, b = network.ends[relay]
            if a != b and relay not in network.broken:
                self.links.setdefault(a, []).append((b, relay))
                self.links.setdefault(b, []).append((a, relay))
        self.group: dict[int, int] = {}
        self.masks: list[int] = []
        self.parent: dict[int, tuple[int, int]] = {}
        self.below: dict[int, int] = {}
        self.looped: set[int] = set()
        for root in self.links:
            if root not in self.group:
                self._span(root)
        self.port_group = [self.group[node] for node in network.port_node]

    def _span(self, root: int) -> None:
        number, order, spare = len(self.masks), [root], []
        self.group[root] = number
        for node in order:
            self.below[node] = self.network.ports[node]
            for other, relay in self.links[node]:
                if other not in self.group:
                    self.group[other] = number
                    self.parent[other] = (node, relay)
                    order.append(other)
                elif self.parent.get(node, (0, -1))[1] != relay:
                    spare.append((node, other))
        for node in order[:0:-1]:
            self.below[self.parent[node][0]] |= self.below[node]
        self.masks.append(self.below[root])
        for a, b in spare:
            self.looped |= self._ancestry(a) ^ self._ancestry(b)

    def _ancestry(self, node: int) -> set[int]:
        line = set()
        while node in self.parent:
            line.add(node)
            node = self.parent[node][0]
        return line

    def signals(self, source: int, dead: int = 0, parts: tuple[int, ...] = ()) -> dict[int, Path]:
        """What each live group carries, by its mask. `parts` replace the groups they overlap."""
        network = self.network
        dead |= network.dead
        live: dict[int, Path] = {}
        queue: list[tuple[int, Path]] = [] if dead >> source & 1 else [(source, (source,))]
        for port, path in queue:
            for mask in parts:
                if mask >> port & 1:
                    break
            else:
                mask = self.masks[self.port_group[port]]
            if mask in live:
                continue
            if mask & (network.output_mask | dead & network.source_mask) & ~(1 << port):
                path = UNKNOWN
            elif mask & network.device_mask and path != UNKNOWN:
                path = LOADED
            live[mask] = path
            for fed in bits(mask & network.input_mask):
                normalizer = network.fed_by_port[fed]
                if not dead >> normalizer & 1:
                    queue.append((normalizer, path if path[0] < 0 else (*path, normalizer)))
        return live

    def outcome(self, live: dict[int, Path], active: int, dead: int = 0) -> Outcome:
        """`active` masks the normalizers that are at their working gain."""
        network = self.network
        shown = [FLAT] * len(network.meters)
        working = network.meter_mask & ~(dead | network.dead)
        for mask, path in live.items():
            if mask & working:
                if len(path) > 1 and not all(active >> n & 1 for n in path[1:]):
                    path = UNKNOWN
                for meter in bits(mask & working):
                    shown[meter - network.first_meter] = path if path[0] < 0 else (*path, meter)
        return tuple(shown)
