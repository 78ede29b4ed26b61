"""On a wiring that has never passed: could the rack file be wrong, and every element sound?"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from random import Random

import numpy as np

from contours.belief.findings import suspects
from contours.belief.misfit import REFUTED
from contours.belief.places import Expected, Places
from contours.belief.posterior import Belief
from contours.belief.rewirings import Rewiring, Rewirings, Sighting
from contours.circuit.contour import SLOPE, Contour
from contours.circuit.graph import Network
from contours.faults.predict import Predictor
from contours.planning.catalog import Catalog
from contours.planning.completion import completed
from contours.planning.routes import Router, Setting

_FEW_LEADS = 9
"""Up to this many, any order of them is weighed. With more, only those with four moves or fewer."""
_MOST_IDLE = 16
"""Nets with nothing on them that a lead may have strayed to."""
_CONFIRMED = 2
"""Steps that a rewiring has to survive, each of which would have refuted it had the leader been right."""
_GUIDES, _MOST_TESTS = 4, 8
"""The rewirings whose own routes are tried, and the steps that may be spent besides one for each lead."""


@dataclass(frozen=True)
class Miswiring:
    """What fits the readings with no faulty element."""

    places: Places
    rewirings: tuple[Rewiring, ...]
    reversals: tuple[tuple[int, ...], ...]
    or_faulty: tuple[str, ...]
    """The elements of which any one, if faulty on a true file, would read the same."""


def routes_in(places: Places, one: Rewiring, rng: Random, count: int = 1) -> Iterator[Setting]:
    """The relays that would lead each source to the meters, direct or by a normalizer, were this the wiring."""
    network = Network(places.wired(np.array(one.placement)), terminals_open=True)
    router = Router(network)
    for source in router.sources * count:
        for via in (None, *network.normalizers):
            for meters in (
                rng.sample(router.meters, len(router.meters)),
                *rng.sample([[m] for m in router.meters], min(2, len(router.meters))),
            ):
                route = router.between(source, meters[:4], rng, via)
                closed = completed(network, *route) if route else None
                if closed is not None and not network.clash(one.really(closed)):
                    yield source, one.really(closed)


class Doubts:
    def __init__(self, catalog: Catalog, since: int):
        """Failures before the step `since` are those of the faults that have been named."""
        network = catalog.network
        self._catalog, self._since, wiring = catalog, since, network.wiring
        places = Places(wiring, network.known)
        homes = {places.names[home] for home in places.homes}
        barred = wiring.occupied(network.terminals_open)
        barred |= {net for e in wiring.analog if e.name in network.modes for net in e.nets}
        barred.update([net for net in places.names if net not in homes | barred][_MOST_IDLE:])
        self._rewirings = Rewirings(places, barred)
        self._most_moves = np.inf if len(homes) <= _FEW_LEADS else 4
        self._tests, self._survived = _MOST_TESTS + len(homes), 0
        self._survivor: Rewiring | None = None
        self._cleared_at = -1
        self._ran: set[Contour] = set()

    def _sightings(self, belief: Belief) -> list[Sighting]:
        steps = enumerate(belief.measured.steps)
        kept = (step for k, step in steps if k >= self._since or not step.troubled)
        return [Sighting.of(belief.wiring, step.seen) for step in kept]

    @staticmethod
    def is_puzzled(belief: Belief) -> bool:
        """Whether no single fault fits. Under a wrong file, further contours may not be as safe as they seem."""
        measured, _ = belief.measured, belief.state
        return measured.troubles > 1 and measured.singles.misfit.min() > REFUTED

    def weigh(self, belief: Belief, may_run: bool) -> Contour | Miswiring | None:
        """None if the file is not to blame. Else a contour that may show that, or what fits."""
        rewirings, troubles = self._rewirings, belief.measured.troubles
        if not troubles or troubles == self._cleared_at:
            return None
        seen = self._sightings(belief)
        is_filed = rewirings.fitting([rewirings.as_filed], seen)
        rivals = is_filed or rewirings.search(seen, self._most_moves)
        signs = rewirings.reversals(rivals[0], seen) if rivals else []
        if rivals and not is_filed:
            self._survived = self._survived + 1 if rivals[0] == self._survivor else 0
            self._survivor, self._tests = rivals[0], self._tests - 1
            is_worth_it = may_run and self._tests >= 0 and self._survived < _CONFIRMED
            if is_worth_it and (test := self._test(belief, rivals)):
                self._ran.add(test)
                return test
            if self._survived < _CONFIRMED:
                # On a net that no contour can reach, a lead is as good as on a terminal.
                rivals = [
                    one for one in rivals if {*one.placement} == {*rewirings.as_filed.placement}
                ]
        if not rivals or (is_filed and not any(signs)):
            self._cleared_at = troubles
            return None
        fits = belief.measured.singles.misfit.min() <= REFUTED
        others = tuple(one.element for one in suspects(belief)) if fits else ()
        return Miswiring(rewirings.places, tuple(rivals), tuple(signs), others)

    def _test(self, belief: Belief, rivals: Sequence[Rewiring]) -> Contour | None:
        """The contour in which most of them would read otherwise than the likeliest fault."""
        offers, rewirings, rng = self._catalog.offers, self._rewirings, Random(self._tests)
        guides = [rivals[0], *rng.sample(list(rivals), min(len(rivals), _GUIDES))]
        settings = (
            s for one in dict.fromkeys(guides) for s in routes_in(rewirings.places, one, rng)
        )
        found = [*offers.comparisons(rng), *filter(None, map(offers.contour, settings))]
        state = belief.state
        leader = state.hypotheses[[state.chance.argmax()]]
        if row := int(leader[0, 0]):
            found += offers.aimed(row, rng) + (offers.everything or [])[:64]
        if not (contours := [c for c in dict.fromkeys(found) if c not in self._ran]):
            return None
        slopes = Predictor(offers.faults, contours).predict(leader).dense(1)[:, 0, :, :, SLOPE]
        merits = []
        for contour, ends in zip(contours, slopes, strict=True):
            shares = ends / (abs(contour.levels[1] - contour.levels[2]) / 2)
            least = np.where(shares[0] * shares[1] > 0, np.abs(shares).min(axis=0), 0.0)
            expected: Expected = rewirings.expect(contour, rivals)
            nearest = np.clip(expected.low, least, np.abs(shares).max(axis=0))
            refuted = ~expected.allows(nearest)
            merits.append(refuted.mean() + refuted[0] - 1e-4 * len(contour.closed) * refuted.any())
        return contours[int(np.argmax(merits))] if max(merits) > 0 else None
