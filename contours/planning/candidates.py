"""The contours that a network has to offer, and which faults each would show."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache, partial
from itertools import islice
from random import Random

import numpy as np

from contours.belief.misfit import SLACK
from contours.circuit import components as w
from contours.circuit.contour import LINEAR, SCATTER, Array, Contour, Flags, Indices
from contours.circuit.graph import Network
from contours.circuit.joins import Joins
from contours.faults.predict import Predictions, Predictor, batches
from contours.faults.table import Faults, alone
from contours.planning import variety
from contours.planning.completion import completed
from contours.planning.levels import Leveller
from contours.planning.routes import Router, Setting

CERTAIN, LIKELY = 2.0, 1.3
"""Tolerances between two predictions. With two, no sound errors can make one look like the other."""
APART = 2 * SLACK + 4
"""Standard deviations besides: each side's slack, and what it takes to refute."""
_LOUDER = 10.0
"""Scatter this many times the most that is sound refutes a noisy fault in one step."""
_NEAR_MISSES = 48
"""For each fault. About half are safe, and solving those takes some 20 ms."""
_MOST_LOADS = 3
"""Loads are much alike, so a few stand for all."""


def margin(found: Predictions, tolerances: float) -> Array:
    """Contour, meter, linear feature: the gap between two predictions that no reading can bridge."""
    return np.asarray(tolerances * found.tolerance + APART * found.sigma)


def apart(first: Array, second: Array, needed: Array) -> Flags:
    """Of bounds that end in (low or high, meter, feature): whether the readings of either refute the other."""
    gap = np.maximum(
        first[..., 0, :, :] - second[..., 1, :, :], second[..., 0, :, :] - first[..., 1, :, :]
    )
    return np.asarray((gap[..., LINEAR] > needed).any(axis=(-2, -1)))


def shown(found: Predictions, tolerances: float) -> Flags:
    """For each entry: whether a sound rack's readings would refute it."""
    sound, bounds = found.sound[found.contour], found.bounds
    louder = bounds[:, 0, :, SCATTER] > _LOUDER * sound[:, 1, :, SCATTER]
    return np.asarray(
        apart(bounds, sound, margin(found, tolerances)[found.contour]) | louder.any(axis=1)
    )


class Offers:
    def __init__(self, network: Network, faults: Faults):
        self.network, self.faults, self.router = network, faults, Router(network)
        self.contour = lru_cache(maxsize=2048)(Leveller(network).contour)
        self._completed = lru_cache(maxsize=2048)(partial(completed, network))
        self.witnesses: dict[int, list[Contour]] = {}
        """For a run of faults that no route shows: some odd contours that were found to."""

    def contours(
        self, settings: Iterable[Setting | None], loaded: bool = True
    ) -> Iterator[Contour]:
        """Those of `settings` that can be completed, and are then safe."""
        for source, contacts in filter(None, settings):
            closed = self._completed(source, contacts)
            if closed is not None and (contour := self.contour((source, closed), loaded)):
                yield contour

    @cached_property
    def everything(self) -> list[Contour] | None:
        """Each safe contour of a small rack."""
        if (settings := variety.every_setting(self.network)) is None:
            return None
        usable = (s for s in settings if not self.network.avoided >> s[0] & 1)
        return list(dict.fromkeys(filter(None, map(self.contour, usable))))

    def odd(self, rng: Random, row: int, near: Sequence[Contour] = ()) -> list[Contour]:
        """Contours that may show a fault where no route does."""
        network, site = self.network, int(self.faults.site[row])
        if self.everything is not None:
            return self.everything
        near = [*near, *self.aimed(row, rng)]
        if network.wiring.is_plain:
            # An open output may follow its level as long as nothing loads it.
            routes = [(c.source, c.closed) for c in near if self.faults.is_analog[row]]
            return list(dict.fromkeys(filter(None, (self.contour(r, True) for r in routes))))
        near += islice(self.comparisons(rng), 4)
        relay = network.relay_of[site] if 0 <= site < len(network.ends) else None
        settings = variety.near_misses(network, [(c.source, c.closed) for c in near], relay, rng)
        return list(dict.fromkeys(filter(None, map(self.contour, islice(settings, _NEAR_MISSES)))))

    def still_safe(self, contour: Contour) -> bool:
        """For one that was chosen before a fault was named."""
        now = self.contour((contour.source, contour.closed), True, limiting=True)
        return bool(
            now
            and min(now.levels) <= min(contour.levels)
            and max(contour.levels) <= max(now.levels)
        )

    def shows(
        self,
        contours: Sequence[Contour],
        rows: Indices,
        tolerances: float,
        only: Flags | None = None,
        mildest: bool = False,
    ) -> Flags:
        """Contour, row. With `mildest`, each row stands for its mildest size alone."""
        table = np.zeros((len(contours), len(rows)), dtype=bool)
        for part in batches(self.faults, contours) if len(rows) else ():
            predictor = Predictor(self.faults, [contours[k] for k in part])
            found = predictor.predict(alone(rows), None if only is None else only[part], mildest)
            table[np.take(part, found.contour), found.hypothesis] = shown(found, tolerances)
        return table

    def closing(self, relay: int, rng: Random, each: int) -> Iterator[Contour]:
        """Short contours in which a relay carries the current of each kind of load."""
        router, relay = self.router, self.router.high_side(relay)
        loads = router.references or router.loads
        for load in (None, *rng.sample(list(loads), min(len(loads), _MOST_LOADS))):
            for setting in islice(router.through(relay, rng, load), each):
                yield from self.contours([setting, *([router.hang(setting, rng)] * (load is None))])

    def opening(self, relay: int, rng: Random, each: int) -> Iterator[Contour]:
        """Short contours in which a relay is open between a source and a listening meter."""
        router, relay = self.router, self.router.high_side(relay)
        settings = islice(router.through(relay, rng), each)
        return self.contours((source, router.without(closed, relay)) for source, closed in settings)

    def comparisons(self, rng: Random, element: int | None = None) -> Iterator[Contour]:
        """Each source against meters side by side, direct and by each normalizer. Or those with `element`."""
        network, router = self.network, self.router
        for via in (None, *network.normalizers):
            for source in router.sources:
                meters = rng.sample(router.meters, len(router.meters))
                groups = [meters[k : k + 3] for k in range(0, len(meters), 3)]
                for group in groups if via is None or element in meters else groups[:1]:
                    if element in (None, source, via, *group):
                        yield from self._side_by_side(source, group, rng, via)

    def _side_by_side(
        self, source: int, meters: list[int], rng: Random, via: int | None
    ) -> Iterator[Contour]:
        """A meter that cannot join the others, as behind a resistor, gets a route of its own."""
        together = self.router.between(source, meters, rng, via)
        if together:
            found = list(self.contours([together], loaded=False))
            yield from found
            driven = sum(sum(Joins(self.network, c.closed).live(source)) for c in found)
            apart = (
                self.router.between(source, [m], rng, via)
                for m in meters
                if not driven & self.network.leads(m)
            )
            yield from self.contours(apart, loaded=False)

    def aimed(self, row: int, rng: Random, each: int = 2) -> list[Contour]:
        """Some contours that may show one fault."""
        witnesses = self.witnesses.get(int(self.faults.run[row]), [])
        return self._routed(row, rng, each) + witnesses

    def _routed(self, row: int, rng: Random, each: int) -> list[Contour]:
        faults, network = self.faults, self.network
        element, site, relays = int(faults.element[row]), int(faults.site[row]), len(network.ends)
        if faults.of_function[row]:
            return []
        if faults.is_analog[row]:
            return list(islice(self.comparisons(rng, element), 4 * each))
        if faults.is_unit[row]:
            unit = faults.wiring.elements[element]
            assert isinstance(unit, w.Unit)
            parts = [
                k
                for k, e in enumerate(faults.wiring.elements)
                if e.name in unit.members and faults.first_row[k] < faults.first_row[k + 1]
            ]
            return [
                c
                for k in rng.sample(parts, min(len(parts), 2 * each))
                for c in self.aimed(int(faults.first_row[k]), rng, 1)
            ]
        if site < relays:
            return list((self.opening if faults.bridges[row] else self.closing)(site, rng, each))
        if element < 0:
            near = [int(faults.netlist.cut_relay[site - faults.netlist.first_cut])]
        else:
            nodes = (network.node_of[net] for net in faults.wiring.elements[element].nets)
            near = [relay for node in nodes for _, relay in network.links[node]]
        found = [
            c
            for relay in rng.sample(near, min(len(near), each))
            for c in self.closing(relay, rng, 4 * each)
        ]
        settings = [(c.source, c.closed) for c in found if element >= 0 and not c.normalizers]
        found += filter(None, (self.contour(setting, True, limiting=True) for setting in settings))
        return list(dict.fromkeys(found)) or list(self.comparisons(rng))

    def wander(self, rng: Random, rows: Flags, count: int) -> list[Contour]:
        """Long contours that favour the faults in `rows`."""
        faults, sources, relays = self.faults, self.router.sources, len(self.network.ends)
        of_relays = rows & (faults.site >= 0) & (faults.site < relays)
        worth = np.zeros(2 * relays)
        worth[faults.site[of_relays] + relays * faults.bridges[of_relays]] = 1.0
        weights = worth.tolist()
        settings = (
            self.router.wander(rng, weights, rng.choice(sources)) for _ in range(count) if sources
        )
        return list(dict.fromkeys(self.contours(settings)))
