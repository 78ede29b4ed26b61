"""Ladders, which measure contacts: a chain of relays into a load, and a tap on each net of it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from random import Random

from contours.circuit import components as w
from contours.circuit.contour import BY_LOAD, BY_OUTPUT, BY_READING, Contour, Ladder, Setting
from contours.circuit.parasitics import LEAD_OHMS, RESISTANCE_SPREAD
from contours.planning.direct import DirectContours
from contours.planning.levels import GAUGING_OHMS
from contours.planning.routes import Hop, Router

_ATTEMPTS = 6
"""Routes are drawn at random, so one that does not serve is drawn again."""
_OTHER_LOADS = 1e-6
"""In siemens: what the inputs along a chain may take from its current."""
_READ_CURRENT = 0.01
"""How far a source's reading of its own current is trusted, as a ratio."""


def _gauge(router: Router, chain: list[Hop], tap: Contour) -> tuple[str, float, float] | None:
    """Return how the current is best known, the ohms of that gauge, and its tolerance."""
    wiring = router.network.wiring
    if router.sink is None:
        load = wiring.resistors[router.references[chain[-1][0]]]
        return BY_LOAD, load.resistance, load.tolerance + _OTHER_LOADS * max(load.resistance, 1e3)
    source, output = wiring.sources[tap.source], router.output_of(chain)
    if output is source and source.reads_current:
        return BY_READING, 0.0, _READ_CURRENT
    for gauge, element in ((BY_LOAD, wiring.sources[router.sink]), (BY_OUTPUT, output)):
        if (ohms := element.output_resistance) >= GAUGING_OHMS and (
            gauge == BY_LOAD or output is source
        ):
            return gauge, ohms, RESISTANCE_SPREAD + LEAD_OHMS / ohms
    return None


def _is_one_path(router: Router, chain: list[Hop], start: int) -> bool:
    """Tell whether one current passes all contacts from `start` on, each of which speaks for its relay."""
    network, wiring = router.network, router.network.wiring
    nodes = [node for node, _ in chain]
    spans = (r.between for r in wiring.resistors if r.between[1:])
    spanned = {network.node_of[net] for span in spans for net in span} - {nodes[-1]}
    loads = {network.node_of[r.between[0]] for r in wiring.resistors} | {*router.references}
    return (
        loads.isdisjoint(nodes[start:-1])
        and spanned.isdisjoint(nodes[start:])
        and not any(
            k >= len(wiring.relays) or wiring.relays[k].changes_over or k in wiring.resting
            for _, k in chain
            if k >= 0
        )
    )


def _share_a_return(wiring: w.Wiring, taps: list[Contour], closed: frozenset[int]) -> bool:
    """Tell whether the current's way back is on ground, or in the same relays."""
    if not wiring.floats:
        return True
    poles = {wiring.relays[k].poles for tap in taps for k in tap.closed}
    return poles == {2} and all(closed <= tap.closed for tap in taps)


def _ladder(
    direct: DirectContours, router: Router, source: int, chain: list[Hop], rng: Random
) -> Ladder | None:
    """Only the relays after the last output carry the load's current."""
    network = direct.network
    start = max(k for k, (_, relay) in enumerate(chain) if relay < 0)
    nodes, closed = [node for node, _ in chain], frozenset(k for _, k in chain if k >= 0)
    if not _is_one_path(router, chain, start):
        return None
    for meter in sorted(router.meters, key=lambda m: (network.analog[m].quiet, rng.random())):
        if network.port_node[meter] in nodes[:-1]:
            continue
        branches = [router.tap(meter, node, set(nodes), rng) for node in nodes[start:]]
        routes = (Setting(source, closed | b, router.sink) for b in branches if b is not None)
        taps = list(direct.of(routes, loaded=False))
        if len(taps) < len(branches) or not _share_a_return(network.wiring, taps, closed):
            continue
        levels = min((tap.levels for tap in taps), key=lambda v: abs(v[1] - v[2]))
        fits = all(min(t.levels) <= min(levels) and max(levels) <= max(t.levels) for t in taps)
        if fits and (gauge := _gauge(router, chain, taps[0])):
            amps = min(tap.limit_amps for tap in taps)
            same = (
                replace(tap, levels=levels, limit_amps=amps, meters=(meter,), loaded=frozenset())
                for tap in taps
            )
            return Ladder(tuple(k for _, k in chain[start + 1 :]), tuple(same), *gauge)
    return None


def ladder_through(
    direct: DirectContours, relay: int, rng: Random, wanted: Collection[int] = ()
) -> Ladder | None:
    """Return a ladder through one relay, with many of the `wanted` relays for its taps.

    A resistor is preferred to a sink, a source to a normalizer, and a steady source to a noisy one.
    """
    analog = direct.network.analog
    chains = [
        (router, *found)
        for router in (direct.router, *direct.sinking)
        for _ in range(_ATTEMPTS if router.references else 0)
        for found in router.chains(relay, set(router.references), rng)
    ]

    def merit(found: tuple[Router, int, list[Hop]]) -> tuple[bool, bool, float, float]:
        router, source, chain = found
        is_amplified = sum(by < 0 for _, by in chain) > 1
        useful = sum(by in wanted for _, by in chain) / len(chain)
        return router.sink is not None, is_amplified, analog[source].quiet, -useful

    ladders = (_ladder(direct, *found, rng) for found in sorted(chains, key=merit))
    return next((ladder for ladder in ladders if ladder and relay in ladder.relays), None)


def ladders_for(direct: DirectContours, relays: Collection[int]) -> list[Ladder]:
    """Return enough ladders to measure each of these relays that a load's current can be led through."""
    rng, found, left = Random(0), [], set(relays) - direct.network.broken
    while left:
        relay = min(left)
        if ladder := ladder_through(direct, relay, rng, left):
            found.append(ladder)
            left -= set(ladder.relays)
        left.discard(relay)
    return found
