"""Ways through the switches: short ones aimed at one element, and long ones that test many."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from random import Random

from contours.circuit import components as w
from contours.circuit.contour import Setting
from contours.circuit.graph import Network
from contours.planning.levels import GAUGING_OHMS

Hop = tuple[int, int]
"""A node, and the contact that leads to it; −1 where a normalizer or a resistor does."""

_CHOICES = 24
"""How many of a net's relays a long route weighs at each turn."""
_TURNS = (1, 1, 2, 3, 3, 4, 5, 64, 64, 64)
"""The lengths that long routes try. All chances below only vary the offers: planning picks by merit."""
_MOST_HUNG = 64
"""Idle nets on one contour. Each adds capacitance and leakage, which blur its prediction."""


def _relays(route: Sequence[Hop]) -> set[int]:
    return {relay for _, relay in route if relay >= 0}


def carrying(chain: Sequence[Hop]) -> list[int]:
    """Return the contacts of a chain that carry its load's current: those after the last output."""
    start = max(k for k, (_, contact) in enumerate(chain) if contact < 0)
    return [contact for _, contact in chain[start + 1 :]]


def _beyond_resistors(network: Network, spans: Sequence[tuple[int, int]]) -> set[int]:
    """The nets that an output feeds through resistors. Like its own net, no relay may lead into them."""
    fed = [node for node, ports in enumerate(network.ports) if ports & network.output_mask]
    for node in fed:
        fed += [far for span in spans if node in span for far in span if far not in fed]
    return set(fed)


class Router:
    """Routes never join two outputs that would fight, and never touch a terminal that may hold a unit.

    A route is a `Setting` of contacts. On a plain rack, those are the relays to close.
    """

    def __init__(self, network: Network, sink: int | None = None):
        """With a `sink`, that source is the one load which routes lead into."""
        self.network, self.sink = network, sink
        closed_off = network.output_mask | network.device_mask
        # Routes follow the high wire. The low one comes with it, or is added afterwards.
        lows = {network.ground, *(network.node_of[net] for net in network.wiring.low_nets)}
        self._free = [
            not (ports & closed_off or node in lows) for node, ports in enumerate(network.ports)
        ]
        self._home = [
            network.port_node[network.low_port.get(i, i) if node in lows else i]
            for i, node in enumerate(network.port_node[: len(network.analog)])
        ]
        """Each analog element's node. For one that is wired in reverse, that is its low terminal's."""
        spans = [span for span in network.spans if lows.isdisjoint(span)]
        self.references: dict[int, int] = {}
        """The good resistors to ground or to a low net, or else the sink, by their nodes."""
        for k, resistor in enumerate(network.wiring.resistors):
            nodes = [n for net in resistor.between if (n := network.node_of[net]) not in lows]
            for node in nodes if resistor.name in network.modes else ():
                self._free[node] = False
            if len(nodes) == 1 and self._free[nodes[0]]:
                self.references[nodes[0]] = k
        passable, fed = list(self._free), _beyond_resistors(network, spans)
        for node in fed:
            self._free[node] = False
        if sink is not None:
            self.references, self._free[self._home[sink]] = {self._home[sink]: sink}, True
        self._steps = [[hop for hop in links if self._free[hop[0]]] for links in network.links]
        self._sole = {
            i: self._home[i]
            for i in range(network.first_meter)
            if not network.ports[self._home[i]] & (closed_off | network.ground_mask) & ~(1 << i)
            and not network.avoided >> i & 1
            and i != sink
        }
        self._jumps: dict[int, list[Hop]] = {}
        for normalizer, port in network.input_port.items():
            if normalizer in self._sole:
                self._jumps.setdefault(network.port_node[port], []).append(
                    (self._sole[normalizer], -1)
                )
        self.loads = [*self.references, *self._jumps]
        """The nodes that draw more current than a meter."""
        for a, b in spans:
            for near, far in ((a, b), (b, a)):
                self._jumps.setdefault(near, []).extend([(far, -1)] if passable[far] else [])
        self._outputs = {*self._sole.values(), *(node for node in fed if passable[node])}
        self.sources = [s for s in network.sources if s in self._sole]
        self.meters = [m for m in network.meters if not network.avoided >> m & 1]
        self._meter_nodes = {self._home[m] for m in self.meters}

    def without(self, contacts: frozenset[int], contact: int) -> frozenset[int]:
        """With one of them open. That takes closing its relay, if it is closed at rest."""
        rests = contact in self.network.wiring.resting
        return contacts - {contact} | ({self.network.relay_of[contact]} if rests else set())

    def high_side(self, contact: int) -> int:
        """The contact that a route can follow, of those that move with this one."""
        wiring = self.network.wiring
        relay, own = wiring.contacts[contact]
        alike = (k for k in wiring.contacts_of[relay] if wiring.contacts[k][1].rests == own.rests)
        return next(alike)

    def _shortest(
        self,
        start: int,
        goal: Callable[[int], bool],
        taken: set[int],
        rng: Random,
        jump: bool = True,
    ) -> list[Hop] | None:
        came: dict[int, Hop] = {start: (start, -1)}
        queue, found = [start], start if goal(start) else None
        for node in queue:
            if found is not None:
                break
            hops = self._steps[node]
            turn = int(rng.random() * len(hops))
            for other, relay in (
                *hops[turn:],
                *hops[:turn],
                *(self._jumps.get(node, ()) if jump else ()),
            ):
                if other not in came and other not in taken:
                    came[other] = (node, relay)
                    queue.append(other)
                    if goal(other):
                        found = other
                        break
        if found is None:
            return None
        route = []
        while found != start:
            route.append((found, came[found][1]))
            found = came[found][0]
        return route[::-1]

    def _via(
        self, source: int, near: int, far: int, ends: set[int], rng: Random
    ) -> list[Hop] | None:
        """Two routes that share no net, from a source to `near` and from `far` to one of `ends`.

        They are given as one chain, in which `far` comes with no relay.
        """
        start = self._sole[source]
        legs = [(start, near.__eq__, {far}), (far, ends.__contains__, {start, near})]
        used: set[int] = set()
        chains: dict[int, list[Hop]] = {}
        for origin, goal, barred in rng.sample(legs, 2):
            route = self._shortest(origin, goal, used | barred, rng)
            if route is None:
                return None
            used |= {node for node, _ in route}
            chains[origin] = [(origin, -1), *route]
        return chains[start] + chains[far]

    def chains(self, relay: int, ends: set[int], rng: Random) -> Iterator[tuple[int, list[Hop]]]:
        """Each source that has one, with a short chain from it through a relay to one of `ends`."""
        a, b = self.network.ends[relay]
        ways = [
            (near, far)
            for near, far in ((a, b), (b, a))
            if a != b and self._free[far] and (self._free[near] or near in self._outputs)
        ]
        for source in rng.sample(self.sources, len(self.sources)):
            for near, far in rng.sample(ways, len(ways)):
                rivals = self.network.source_mask & self.network.output_mask & ~(1 << source)
                free = far != self._sole[source] and not self.network.ports[near] & rivals
                if free and (chain := self._via(source, near, far, ends, rng)):
                    yield source, [(node, relay if node == far else by) for node, by in chain]

    def through(self, relay: int, rng: Random, load: int | None = None) -> Iterator[Setting]:
        """Short routes through a relay to a meter, or to a `load` with a meter on it."""
        for source, chain in self.chains(relay, self._meter_nodes if load is None else {load}, rng):
            closed = _relays(chain)
            if load is None or self._watch(chain, closed, rng):
                yield Setting(source, frozenset(closed), self.sink)

    def output_of(self, chain: list[Hop]) -> w.Source | w.Normalizer:
        """Return the last output along a chain, which drives the rest of it."""
        wiring, outputs = self.network.wiring, {node: k for k, node in self._sole.items()}
        last = next(outputs[node] for node, _ in reversed(chain) if node in outputs)
        drivers: tuple[w.Source | w.Normalizer, ...] = (*wiring.sources, *wiring.normalizers)
        return drivers[last]

    def _watch(self, chain: list[Hop], closed: set[int], rng: Random) -> bool:
        """Bring a meter to where a chain's contacts show most, or else to the net next to that.

        That is its end, unless a sink holds the end at 0 V.
        """
        taken, places = {node for node, _ in chain}, chain[:-3:-1]
        if (
            self.sink is not None
            and self.network.wiring.sources[self.sink].output_resistance < GAUGING_OHMS
        ):
            places = chain[-1 - len(carrying(chain)) :][:2]
        for node, _ in places:
            route = self._shortest(node, self._meter_nodes.__contains__, taken, rng)
            if route is not None:
                closed |= _relays(route)
                return True
        return self.sink is not None and not taken.isdisjoint(self._meter_nodes)

    def tap(self, meter: int, node: int, taken: set[int], rng: Random) -> set[int] | None:
        """The relays that bring a meter to a node, by nets that carry no current."""
        barred = taken | set(self.loads) | self._meter_nodes
        home = self._home[meter]
        route = self._shortest(node, home.__eq__, barred - {home}, rng, jump=False)
        return None if route is None else _relays(route)

    def hang(self, setting: Setting, rng: Random) -> Setting:
        """Add another meter to a route, which then shows where along it the signal goes wrong."""
        source, closed = setting.source, set(setting.closed)
        used = {
            self._sole[source],
            *(node for relay in closed for node in self.network.ends[relay]),
        }
        if idle := sorted(self._meter_nodes - used):
            self._attach(rng.choice(idle), used, set(), closed, rng)
        return Setting(source, frozenset(closed), self.sink)

    def between(
        self, source: int, meters: Sequence[int], rng: Random, via: int | None = None
    ) -> Setting | None:
        """A short route from a source, perhaps by a normalizer, to those meters it can reach."""
        network = self.network
        if source not in self._sole or (via is not None and via not in self._sole):
            return None
        nodes = {self._home[m] for m in meters}
        if via is None:
            route = self._shortest(self._sole[source], nodes.__contains__, set(), rng)
        else:
            inlet = network.port_node[network.input_port[via]]
            route = (
                None
                if inlet == self._sole[via]
                else self._via(source, inlet, self._sole[via], nodes, rng)
            )
        if route is None:
            return None
        relays = _relays(route)
        live = {self._sole[source], *(node for relay in relays for node in network.ends[relay])}
        for node in sorted(nodes - live):
            self._attach(node, live, set(), relays, rng)
        return Setting(source, frozenset(relays))

    def _attach(
        self, node: int, live: set[int], taken: set[int], closed: set[int], rng: Random
    ) -> None:
        if self._free[node] and (
            route := self._shortest(node, live.__contains__, taken, rng, jump=False)
        ):
            live.update((node, *(n for n, _ in route)))
            closed.update(relay for _, relay in route)

    def wander(self, rng: Random, worth: Sequence[float], source: int) -> Setting | None:
        """Return a long route that favours the contacts of high `worth`, closed first and then open.

        It runs from the source through idle columns to a meter or a reference.
        """
        loaded = bool(self.references) and rng.random() < 0.7
        if not loaded and rng.random() < 0.1:
            # With the source alone, every meter listens.
            return self.around(source, [(self._sole[source], -1)], worth, rng)
        chain = self.long_chain(
            source, set(self.references) if loaded else self._meter_nodes, worth, rng
        )
        return self.around(source, chain, worth, rng) if chain else None

    def long_chain(
        self, source: int, ends: set[int], worth: Sequence[float], rng: Random
    ) -> list[Hop] | None:
        return self._chain(self._sole[source], ends, set(), worth, rng)

    def around(
        self, source: int, chain: list[Hop], worth: Sequence[float], rng: Random
    ) -> Setting | None:
        """Make a route of a chain. Each meter that is not on it gets a branch, or listens beside it."""
        loaded, alone = chain[-1][0] in self.references, len(chain) == 1
        closed = _relays(chain)
        if loaded and not self._watch(chain, closed, rng):
            return None
        live = {node for node, _ in chain} | {n for r in closed for n in self.network.ends[r]}
        quiet: set[int] = set()
        if closed and not loaded and rng.random() < 0.1:
            cut = rng.choice([k for k, (_, relay) in enumerate(chain) if relay >= 0])
            closed = set(self.without(frozenset(closed), chain[cut][1]))
            quiet = {node for node, _ in chain[cut:]}
            live -= quiet
        others = sorted(self._meter_nodes - live - quiet)
        for node in rng.sample(others, min(len(others), 4)):
            if node in live or node in quiet or not self._free[node]:
                continue
            if not alone and rng.random() < 0.5:
                # A second branch from an output is the only way to try two of its relays at once.
                fork = rng.choice(sorted(live & self._outputs if rng.random() < 0.8 else live))
                branch = self._chain(fork, {node}, live | quiet, worth, rng) or []
                live.update(n for n, _ in branch)
                closed |= _relays(branch)
            else:
                quiet.add(node)
                for _ in range(rng.choice((0, 1, 2, 3, 3))):
                    hop = self._turn(node, live | quiet, worth, len(self.network.ends), rng)
                    if hop:
                        quiet.add(hop[0])
                        closed.add(hop[1])
        self._spread(live, quiet, closed, worth, rng)
        return Setting(source, frozenset(closed), self.sink)

    def _turn(
        self, node: int, taken: set[int], worth: Sequence[float], mode: int, rng: Random
    ) -> Hop | None:
        hops = self._steps[node]
        if len(hops) > _CHOICES:
            ranked = sorted(hops, key=lambda hop: -worth[mode + hop[1]])
            hops = ranked[: _CHOICES // 2] + rng.sample(hops, _CHOICES // 2)
        best, top = None, -1.0
        for hop in hops:
            if hop[0] not in taken:
                value = (worth[mode + hop[1]] + 0.05) * (0.2 + rng.random())
                if value > top:
                    best, top = hop, value
        return best

    def _chain(
        self, node: int, ends: set[int], taken: set[int], worth: Sequence[float], rng: Random
    ) -> list[Hop] | None:
        chain, taken = [(node, -1)], taken | {node}
        # Every contact on the way to a sink is tested, so that way is made long, and the sink comes last.
        last = set() if self.sink is None else set(self.references)
        for _ in range(rng.choice(_TURNS if self.sink is None else _TURNS[-5:])):
            jumps = [hop for hop in self._jumps.get(node, ()) if hop[0] not in taken]
            if jumps and rng.random() < (0.6 if self.sink is None or len(chain) < 4 else 0.0):
                hop: Hop | None = rng.choice(jumps)
            else:
                hop = self._turn(node, taken | last, worth, 0, rng)
            if hop is None:
                break
            node = hop[0]
            chain.append(hop)
            taken.add(node)
            if node in self.references:
                break
        while chain:
            rest = self._shortest(chain[-1][0], ends.__contains__, taken, rng)
            if rest is not None:
                return chain + rest
            taken.discard(chain.pop()[0])
        return None

    def _spread(
        self, live: set[int], quiet: set[int], closed: set[int], worth: Sequence[float], rng: Random
    ) -> None:
        """Hang idle nets on one side where that puts their other relays between live and quiet."""
        network, first = self.network, len(self.network.ends)
        if rng.random() < 0.4:
            return
        side, opposite = (live, quiet) if rng.random() < 0.5 else (quiet, live)
        gained: dict[int, float] = {}
        for node in opposite:
            for other, relay in self._steps[node]:
                if worth[first + relay] > 0.5 and other not in live and other not in quiet:
                    gained[other] = gained.get(other, 0.0) + worth[first + relay]
        for node in sorted(gained, key=gained.__getitem__, reverse=True)[:_MOST_HUNG]:
            hops = [relay for other, relay in network.links[node] if other in side]
            if hops and not network.ports[node] & network.input_mask:
                closed.add(rng.choice(hops))
