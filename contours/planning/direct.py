"""The DC contours that a wiring offers, by what they pass through."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from itertools import islice
from random import Random

from contours.circuit.contour import REPEATS, Contour, Setting
from contours.circuit.graph import Network
from contours.circuit.joins import Joins
from contours.planning import variety
from contours.planning.completion import completed
from contours.planning.levels import GAUGING_OHMS, Leveller
from contours.planning.routes import Router, carrying

_MOST_LOADS = 3
"""Loads are much alike, so a few stand for all."""
_CHAINS = 4
"""Those that are drawn for one route into a sink. Drawing one takes a tenth of solving it."""
_SMALL_VOLTS = 0.1
"""A level at which neither a gain error nor a bow adds to an offset."""
_NOISE_SHARE, _MOST_REPEATS = 0.035, 32
"""Readings are repeated until their mean's noise is this share of a meter's offset tolerance. It then
adds less than a third of a tolerance to the detection limit."""


class DirectContours:
    def __init__(self, network: Network):
        self.network, self.router = network, Router(network)
        outputs = len(self.router.sources) + len(network.normalizers)
        sinks = (s for s in self.router.sources if network.wiring.sources[s].sinks and outputs > 1)
        self.sinking = [Router(network, sink) for sink in islice(sinks, _MOST_LOADS)]
        """A router for each source that may act as a load."""
        is_low = all(relay.contact_resistance <= GAUGING_OHMS for relay in network.wiring.relays)
        self.chains_sink = bool(self.sinking) and is_low and not self.router.references
        """Whether long chains lead into the sinks. They do not where a reference resistor is the better
        load, or where a chain of good contacts would swamp the outputs' own resistance."""
        self.contour = lru_cache(maxsize=2048)(Leveller(network).contour)
        self._completed = lru_cache(maxsize=2048)(partial(completed, network))

    def of(self, routes: Iterable[Setting | None], loaded: bool = True) -> Iterator[Contour]:
        """Yield the contours of those routes that can be completed, and are then safe."""
        for route in filter(None, routes):
            closed = self._completed(route)
            if closed is not None and (
                found := self.contour(route._replace(closed=closed), loaded)
            ):
                yield found

    @cached_property
    def everything(self) -> list[Contour] | None:
        """Each safe contour of a small rack."""
        if (settings := variety.every_setting(self.network)) is None:
            return None
        usable = [s for s in settings if not self.network.avoided >> s.source & 1]
        usable += [s._replace(sink=router.sink) for router in self.sinking for s in usable]
        return list(dict.fromkeys(filter(None, map(self.contour, usable))))

    def still_safe(self, contour: Contour) -> bool:
        """Tell whether a contour that was chosen before a fault was named may run again."""
        now = self.contour(contour.setting, True, limiting=True)
        if not now or self.network.avoided >> contour.source & 1:
            return False
        return min(now.levels) <= min(contour.levels) and max(contour.levels) <= max(now.levels)

    def closing(self, contact: int, rng: Random, each: int) -> Iterator[Contour]:
        """Yield short contours in which a contact carries the current of each kind of load."""
        router, contact = self.router, self.router.high_side(contact)
        for route in islice(router.through(contact, rng), each):
            yield from self.of([route, router.hang(route, rng)])
        loads = list(router.references or router.loads)
        for load in rng.sample(loads, min(len(loads), _MOST_LOADS)):
            yield from self.of(islice(router.through(contact, rng, load), each))
        for sinking in self.sinking:
            yield from islice(self.of(sinking.through(contact, rng, *sinking.references)), each)

    def opening(self, contact: int, rng: Random, each: int) -> Iterator[Contour]:
        """Yield short contours in which a contact is open between a source and a listening meter."""
        router, contact = self.router, self.router.high_side(contact)
        routes = islice(router.through(contact, rng), each)
        return self.of(one._replace(closed=router.without(one.closed, contact)) for one in routes)

    def across(self, nets: Iterable[str], rng: Random, each: int) -> list[Contour]:
        """Return contours that drive the nets of a load, some of them up to a current limit."""
        network = self.network
        near = [contact for net in nets for _, contact in network.links[network.node_of[net]]]
        contacts = rng.sample(near, min(len(near), each))
        found = [contour for k in contacts for contour in self.closing(k, rng, 4 * each)]
        limited = (self.contour(c.setting, True, limiting=True) for c in found if not c.normalizers)
        return list(dict.fromkeys([*found, *filter(None, limited)]))

    def comparisons(self, rng: Random, element: int | None = None) -> Iterator[Contour]:
        """Yield each source against meters side by side, direct and by each normalizer.

        With `element`, yield only those that it takes part in.
        """
        router = self.router
        for via in (None, *self.network.normalizers):
            for source in router.sources:
                meters = rng.sample(router.meters, len(router.meters))
                groups = [meters[k : k + 3] for k in range(0, len(meters), 3)]
                for group in groups if via is None or element in meters else groups[:1]:
                    if element in (None, source, via, *group):
                        yield from self._side_by_side(source, group, rng, via)
        yield from (c for c in self._offsets if element in (None, *c.analog))

    def _side_by_side(
        self, source: int, meters: Sequence[int], rng: Random, via: int | None
    ) -> Iterator[Contour]:
        """A meter that cannot join the others, as behind a resistor, gets a route of its own."""
        if together := self.router.between(source, meters, rng, via):
            found = list(self.of([together], loaded=False))
            yield from found
            driven = sum(sum(Joins(self.network, c.closed).live(source)) for c in found)
            left = (m for m in meters if not driven & self.network.leads(m))
            yield from self.of((self.router.between(source, [m], rng, via) for m in left), False)

    @cached_property
    def _offsets(self) -> list[Contour]:
        """Each meter beside the next at a small level, which shows their offsets best."""
        analog, router, rng, found = self.network.analog, self.router, Random(0), []
        sources = sorted(router.sources, key=lambda source: analog[source].tolerance.offset)
        for start in range(0, len(router.meters) - 1, 2):
            meters, repeats = router.meters[start : start + 3], REPEATS
            noise = max(analog[m].quiet / analog[m].tolerance.offset for m in meters)
            while repeats < _MOST_REPEATS and noise / repeats**0.5 > _NOISE_SHARE:
                repeats *= 2
            large = self.of((router.between(source, meters, rng) for source in sources), False)
            small = (self.contour(one.setting, False, most=_SMALL_VOLTS) for one in large)
            found += [replace(one, repeats=repeats) for one in islice(filter(None, small), 1)]
        return found

    def _into_a_sink(self, rng: Random, worth: Sequence[float]) -> Setting | None:
        """Return the best of a few long chains, by the worth of the contacts that carry the current."""
        chains = []
        for router in rng.choices(self.sinking, k=_CHAINS):
            source = rng.choice(router.sources) if router.sources else None
            if source is not None and (
                chain := router.long_chain(source, {*router.references}, worth, rng)
            ):
                chains.append((sum(worth[k] for k in carrying(chain)), router, source, chain))
        if not chains:
            return None
        _, router, source, chain = max(chains, key=lambda one: one[0])
        return router.around(source, chain, worth, rng)

    def long(
        self, rng: Random, worth: Sequence[float], count: int, sinking: float
    ) -> list[Contour]:
        """Return long contours that favour the contacts of high worth, closed first and then open.

        The share `sinking` of them lead into a sink, where chains do.
        """
        routes = []
        for _ in range(count if self.router.sources else 0):
            if self.chains_sink and rng.random() < sinking:
                routes.append(self._into_a_sink(rng, worth))
            else:
                routes.append(self.router.wander(rng, worth, rng.choice(self.router.sources)))
        return list(dict.fromkeys(self.of(routes)))
