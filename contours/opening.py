"""Look-ahead for the usual case: the quickest set of contours that clears a sound rack.

A greedy choice takes the best contours first and leaves stragglers that each cost a whole step.
So the opening is planned as a weighted set cover, and improved by dropping a few of its contours
and covering their share again. A cycle follows it only until something looks amiss.
"""

from __future__ import annotations

from random import Random

import numpy as np
from numpy.typing import NDArray

from contours.catalog import Catalog
from contours.network import Contour, Network
from contours.predict import Prediction

RELAY_SECONDS = 0.008
SWITCH_COMMAND_SECONDS = 0.02
_MOST_RELAYS = 128
"""On a larger rack the stragglers are a small share, and planning would delay the first contour."""
_ROUNDS = 150


def instrument_seconds(network: Network, contour: Contour) -> float:
    analog = network.analog
    return sum(analog[i].seconds for i in (contour.source, *contour.normalizers)) + max(
        analog[m].seconds for m in contour.meters
    )


def _covered(
    catalog: Catalog, breaks: NDArray[np.bool_], prediction: Prediction, reference: int
) -> int:
    """A bit for each break revealed, and one for each meter that reads the best source directly."""
    shown = np.zeros(catalog.predictor.size + len(catalog.network.analog), dtype=bool)
    shown[prediction.shown[breaks[prediction.shown]]] = True
    shown[
        [
            catalog.predictor.size + path[1]
            for path in prediction.paths
            if len(path) == 2 and path[0] == reference
        ]
    ] = True
    return int.from_bytes(np.packbits(shown, bitorder="little").tobytes(), "little")


def opening(catalog: Catalog) -> list[Prediction]:
    """A plan that leaves the middle of a matrix row uncrossed is made again, for the cuts too."""
    wanted = catalog.testable.copy()
    plan, predictor = _plan(catalog, wanted), catalog.predictor
    shown = {which for prediction in plan for which in prediction.shown.tolist()}
    nets = predictor.cut_nets
    middles = [
        predictor.first_cut + nets.index(net) + (nets.count(net) - 1) // 2 for net in set(nets)
    ]
    wanted[middles] = True
    return plan if shown.issuperset(middles) else _plan(catalog, wanted)


def _plan(catalog: Catalog, breaks: NDArray[np.bool_]) -> list[Prediction]:
    network, relays, rng = catalog.network, catalog.predictor.relays, Random(2)
    if relays > _MOST_RELAYS or network.known or not catalog.pool:
        return []
    reference = min(catalog.router.sources, key=lambda s: network.analog[s].tolerance.at(1.0))
    offers: dict[Prediction, tuple[int, float]] = {}

    def offer(prediction: Prediction) -> None:
        if prediction not in offers:
            moves = 2 * SWITCH_COMMAND_SECONDS + 1.5 * RELAY_SECONDS * len(
                prediction.contour.closed
            )
            offers[prediction] = (
                _covered(catalog, breaks, prediction, reference),
                instrument_seconds(network, prediction.contour) + moves,
            )

    def complete(plan: list[Prediction], wanted: int, search: bool) -> list[Prediction]:
        for prediction in plan:
            wanted &= ~offers[prediction][0]
        if search:
            for prediction in catalog.wander(
                rng, [float(wanted >> k & 1) for k in range(2 * relays)], 6
            ):
                offer(prediction)
        useful = [
            (p, mask, seconds * (1 + 0.3 * rng.random()))
            for p, (mask, seconds) in offers.items()
            if mask & wanted
        ]
        while wanted:
            best, mask, _ = max(useful, key=lambda u: (u[1] & wanted).bit_count() / u[2])
            plan, wanted = [*plan, best], wanted & ~mask
        return plan

    for prediction in catalog.pool:
        offer(prediction)
    wanted = 0
    for mask, _ in offers.values():
        wanted |= mask
    best = complete([], wanted, search=False)
    for _ in range(min(_ROUNDS, 10 * len(best), 1500 // max(len(best), 1))):
        trial = complete(
            rng.sample(best, max(0, len(best) - rng.choice((2, 2, 3)))), wanted, search=True
        )
        if sum(offers[p][1] for p in trial) <= sum(offers[p][1] for p in best):
            best = trial
    return best
