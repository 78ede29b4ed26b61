"""The contours derived from one network: a standing pool, and fresh ones made to order."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from itertools import islice
from random import Random

import numpy as np
from numpy.typing import NDArray

from contours.network import Known, Network, bits
from contours.predict import Prediction, Predictor
from contours.routes import Router, Setting
from contours.wiring import Wiring

_POOL_CELLS = 80_000
"""Contours times breaks in the standing pool, which bounds the time that a choice takes."""
_ATTEMPTS = 4


class Catalog:
    def __init__(self, network: Network):
        self.network = network
        self.predictor = Predictor(network)
        self.router = Router(network)
        self._plan = lru_cache(maxsize=max(64, 4_000_000 // (self.predictor.size + 1000)))(
            self.predictor.plan
        )

    def plans(self, settings: Iterable[Setting | None]) -> Iterator[Prediction]:
        """The contours among `settings` that are safe and show something."""
        for setting in settings:
            if setting is not None and (prediction := self._plan(*setting)) is not None:
                yield prediction

    def revealing(self, which: int, rng: Random) -> Prediction | None:
        """A short contour that is certain to reveal one break, if there is any."""
        relays, router, network = self.predictor.relays, self.router, self.network
        if which >= self.predictor.first_unit:
            analog, members = self.predictor.units[which - self.predictor.first_unit]
            parts = [*(2 * relays + i for i in bits(analog)), *sorted(members)]
            found = (self.revealing(part, rng) for part in rng.sample(parts, len(parts)))
            return next((p for p in found if p is not None and which in p.shown), None)
        for _ in range(_ATTEMPTS):
            settings: Iterable[Setting | None]
            if which < 2 * relays:
                extra = frozenset([which] if which < relays else [])
                settings = (
                    (s, closed | extra) for s, closed in router.through(which % relays, rng)
                )
            else:
                element = which - 2 * relays
                sources = (
                    [element]
                    if element in network.sources
                    else rng.sample(router.sources, len(router.sources))
                )
                meters = [element] if element in network.meters else router.meters[:4]
                via = element if element in network.normalizers else None
                settings = (router.between(source, meters, rng, via) for source in sources)
            for prediction in self.plans(settings):
                if which in prediction.shown:
                    return prediction
        return None

    def wander(self, rng: Random, worth: list[float], count: int) -> Iterator[Prediction]:
        sources = self.router.sources
        return self.plans(
            self.router.wander(rng, worth, rng.choice(sources)) for _ in range(count) if sources
        )

    @cached_property
    def testable(self) -> NDArray[np.bool_]:
        """For each break, whether some contour reveals it. Cuts count as not testable.

        Idle nets with the same neighbours are interchangeable, so one relay answers for its twins.
        """
        network, predictor, rng = self.network, self.predictor, Random(0)
        kinds: dict[tuple[int, frozenset[int]], int] = {}
        twin = [
            kinds.setdefault((ports, frozenset(other for other, _ in links)), len(kinds))
            for ports, links in zip(network.ports, network.links, strict=True)
        ]
        testable = np.zeros(predictor.size, dtype=bool)
        answers: dict[tuple[int, ...], bool] = {}
        for which in range(predictor.first_cut):
            key: tuple[int, ...] = (which,)
            if which < predictor.first_dead:
                mode, relay = divmod(which, predictor.relays)
                a, b = network.ends[relay]
                if a == b or relay in network.broken:
                    continue
                key = (mode, twin[a], twin[b])
            if not testable[which] and key not in answers:
                prediction = self.revealing(which, rng)
                answers[key] = prediction is not None
                if prediction is not None:
                    testable[prediction.shown] = True
            testable[which] |= answers.get(key, False)
        testable[predictor.first_cut :] = False
        return testable

    def comparisons(self, rng: Random) -> Iterator[Prediction]:
        """Accuracy contours: each source against meters side by side, direct and by normalizers."""
        router = self.router
        pairs = [(s, via) for via in (None, *self.network.normalizers) for s in router.sources]
        meters = router.meters
        return self.plans(
            router.between(s, rng.sample(meters, min(3, len(meters))), rng, via) for s, via in pairs
        )

    @cached_property
    def pool(self) -> list[Prediction]:
        rng = Random(1)
        room = max(
            16,
            min(700, _POOL_CELLS // (self.predictor.size + 1)) // (3 if self.network.known else 1),
        )
        found = dict.fromkeys(islice(self.comparisons(rng), max(32, room // 4)))
        worth = [1.0] * self.predictor.first_dead
        for prediction in self.wander(rng, worth, 2 * room):
            found[prediction] = None
            if len(found) >= room:
                break
        return list(found)

    def sweep(self) -> list[Prediction]:
        """Continuity and isolation for each relay in turn, then each source against each meter."""
        rng, router, relays = Random(0), self.router, self.predictor.relays
        breaks = [mode * relays + relay for relay in range(relays) for mode in (0, 1)]
        breaks += [2 * relays + normalizer for normalizer in self.network.normalizers]
        aimed = (self.revealing(which, rng) for which in breaks if self.testable[which])
        pairs = (
            router.between(source, [meter], rng)
            for source in router.sources
            for meter in router.meters
        )
        return [*filter(None, aimed), *self.plans(pairs)]


class Catalogs:
    """The catalogs of one wiring, kept because a pool is slow to make and never changes."""

    def __init__(self, wiring: Wiring):
        self.wiring = wiring
        self.get = lru_cache(maxsize=max(4, 20_000 // (len(wiring.relays) + 100)))(self._make)

    def _make(self, known: Known, terminals_open: bool) -> Catalog:
        return Catalog(Network(self.wiring, known, terminals_open))
