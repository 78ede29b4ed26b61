"""Fixed lists of contours: the full sweep, the ladders that measure contacts, and the exercise."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from random import Random

import numpy as np

from contours.belief.contacts import Ladder
from contours.circuit import components as w
from contours.circuit.contour import SLOPE, Contour, Flags
from contours.faults.predict import Predictor
from contours.planning.catalog import Catalog
from contours.planning.offers import CERTAIN, Offers
from contours.planning.routes import Hop
from contours.planning.survey import next_survey

_ATTEMPTS = 6
"""Routes are drawn at random, so one that does not serve is drawn again."""


def _showing(offers: Offers, row: int, rng: Random) -> Contour | None:
    for each in range(1, _ATTEMPTS):
        aimed = offers.aimed(row, rng, each)
        if (shows := offers.shows(aimed, np.array([row]), CERTAIN)).any():
            return aimed[int(shows.argmax())]
    return None


def sweep(catalog: Catalog) -> Iterator[Contour]:
    """Each source against each meter, then continuity and isolation for each relay in turn.

    The comparisons come first, because a long cycle keeps its earliest steps whole.
    """
    offers, rng = catalog.offers, Random(0)
    faults, router = offers.faults, offers.router
    for normalizer in catalog.network.normalizers:
        yield from offers.comparisons(rng, normalizer)
    pairs = (
        router.between(source, [meter], rng) for source in router.sources for meter in router.meters
    )
    yield from offers.contours(pairs, loaded=False)
    probes = faults.mildest(catalog.reach.required & ~faults.is_analog)
    last = {
        (faults.element[row], faults.site[row], faults.bridges[row]): row for row in probes.tolist()
    }
    yield from filter(None, (_showing(offers, row, rng) for row in last.values()))


def _swing(offers: Offers, tap: Contour) -> float:
    (meter,) = tap.meters
    slopes = Predictor(offers.faults, [tap]).sound[0, :, meter - offers.network.first_meter, SLOPE]
    return abs(float(slopes.mean()))


def _share_a_path(offers: Offers, taps: list[Contour], closed: frozenset[int]) -> bool:
    """Whether the current's way back is in the same relays, or on ground, so that each drop is of one relay."""
    network = offers.network
    if not network.wiring.floats:
        return True
    poles = {network.wiring.relays[k].poles for tap in taps for k in tap.closed}
    return poles == {2} and all(closed <= tap.closed for tap in taps)


def _ladder(offers: Offers, source: int, chain: list[Hop], rng: Random) -> Ladder | None:
    """Only the relays after the last output carry the reference's current."""
    router, network = offers.router, offers.network
    start = max(k for k, (_, relay) in enumerate(chain) if relay < 0)
    nodes, closed = (
        [node for node, _ in chain],
        frozenset(relay for _, relay in chain if relay >= 0),
    )
    wiring = network.wiring
    reference = wiring.resistors[router.references[nodes[-1]]]
    spans = [r.between for r in wiring.resistors if r.between[1:] and r is not reference]
    if (
        router.references.keys() & nodes[:-1]
        or any(network.node_of[net] in nodes[start:] for span in spans for net in span)
        # One contact of a changeover relay does not speak for the other.
        or any(
            k >= len(wiring.relays) or wiring.relays[k].changes_over or k in wiring.resting
            for k in closed
        )
    ):
        return None
    for meter in sorted(router.meters, key=lambda m: (network.analog[m].quiet, rng.random())):
        if network.port_node[meter] in nodes[:-1]:
            continue
        routes = [router.tap(meter, node, set(nodes), rng) for node in nodes[start:]]
        taps = list(
            offers.contours(
                (None if r is None else (source, closed | r) for r in routes), loaded=False
            )
        )
        if len(taps) == len(routes) and _share_a_path(offers, taps, closed):
            levels = min((tap.levels for tap in taps), key=lambda v: abs(v[1] - v[2]))
            if all(
                min(tap.levels) <= min(levels) and max(levels) <= max(tap.levels) for tap in taps
            ):
                amps = min(tap.limit_amps for tap in taps)
                same = tuple(
                    replace(
                        tap, levels=levels, limit_amps=amps, meters=(meter,), loaded=frozenset()
                    )
                    for tap in taps
                )
                return Ladder(
                    tuple(relay for _, relay in chain[start + 1 :]),
                    router.references[nodes[-1]],
                    meter,
                    same,
                    _swing(offers, same[-1]),
                )
    return None


def ladder_for(catalog: Catalog, relay: int, rng: Random, wanted: set[int]) -> Ladder | None:
    """A ladder through one relay: from the steadiest source, with most of the `wanted` relays for its taps."""
    offers, analog = catalog.offers, catalog.network.analog
    ends = set(offers.router.references)
    chains = (
        found
        for _ in range(_ATTEMPTS * bool(ends))
        for found in offers.router.chains(relay, ends, rng)
    )

    def merit(found: tuple[int, list[Hop]]) -> tuple[bool, float, float]:
        source, chain = found
        return (
            sum(by < 0 for _, by in chain) > 1,
            analog[source].quiet,
            -sum(by in wanted for _, by in chain) / len(chain),
        )

    ladders = (_ladder(offers, *found, rng) for found in sorted(chains, key=merit))
    return next(
        (ladder for ladder in ladders if ladder and ladder.swing and relay in ladder.relays), None
    )


def ladders(catalog: Catalog) -> list[Ladder]:
    """Enough to measure every contact that a reference's current can be led through."""
    rng, found = Random(0), []
    left = set(range(len(catalog.network.wiring.relays))) - catalog.network.broken
    while left:
        relay = min(left)
        if ladder := ladder_for(catalog, relay, rng, left):
            found.append(ladder)
            left -= set(ladder.relays)
        left.discard(relay)
    return found


def exercise(catalog: Catalog, elements: Flags) -> list[Contour]:
    """One round, in which each of these relays has to conduct at least once."""
    offers, rng, found = catalog.offers, Random(0), list[Contour]()
    faults = offers.faults
    left = (
        catalog.reach.required
        & (faults.mode == w.STUCK_OPEN)
        & np.append(elements, False)[faults.element]
    )
    while left.any() and (contour := next_survey(offers, left, frozenset(), found, rng)):
        found.append(contour)
        rows = np.flatnonzero(left)
        left[rows] = ~offers.shows([contour], rows, CERTAIN)[0]
    return found
