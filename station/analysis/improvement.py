"""The one added relay, or tighter instrument, that would let the most faults be named."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import islice

from contours.catalog import Catalog
from contours.circuit import components as w
from contours.inference.posterior import Posterior
from contours.isolation import pinned_drifts, with_tighter
from station.analysis.isolation_rates import BREAKS, Prospects
from station.campaign.trials import LARGEST_DRIFT, mode_odds
from station.units import show, show_ratio

_ADDED = "the added relay"
_MOST_TRIED, _MOST_RELAYS = 12, 128
"""Each relay that is tried costs an analysis of its own."""
_TIGHTER, _MOST_TIGHTENED = 4, 5
"""What a better grade of instrument gains, roughly, and the most accurate instruments that are tried."""


@dataclass(frozen=True)
class Improvement:
    change: str
    gain: float
    """The share of all faults, weighted by the prior, that could be named besides."""


def _lost(prospects: Prospects, names: Collection[str]) -> set[tuple[str, str]]:
    """Return the gross faults of these elements that no contour shows, or that look like another's."""
    elements = enumerate(prospects.faults.wiring.elements)
    own = ((k, m) for k, e in elements if e.nets and e.name in names for m in e.modes)
    each = (prospects.of(k, mode) for k, mode in own if mode in (*BREAKS, w.VALUE))
    return {(one.element, one.mode) for one in each if one.rivals or not one.is_shown}


def _relays(prospects: Prospects, target: float) -> Iterator[tuple[float, str]]:
    wiring, network = prospects.faults.wiring, prospects.catalog.network
    terminals, by_name = {t.net for t in wiring.terminals}, {e.name: e for e in wiring.elements}
    lost = _lost(prospects, {name for name, e in by_name.items() if terminals.isdisjoint(e.nets)})
    names = {name for name, _ in lost}
    troubled = dict.fromkeys(net for e in wiring.elements if e.name in names for net in e.nets)
    degree = {net: len(network.links[node]) for net, node in network.node_of.items()}
    buses = sorted(degree.keys() - terminals, key=lambda net: (-degree[net], net))
    joined = {frozenset(relay.between) for relay in wiring.relays}
    pairs = (
        (net, bus) for bus in buses for net in troubled if net != bus and {net, bus} not in joined
    )
    for between in islice(pairs, _MOST_TRIED if len(wiring.relays) <= _MOST_RELAYS else 0):
        larger = replace(wiring, relays=(*wiring.relays, w.Relay(name=_ADDED, between=between)))
        won = lost - _lost(Prospects(Catalog(larger, frozenset(), False), target), names)
        yield (
            math.fsum(mode_odds(by_name[name]) for name, _ in won),
            "a relay between {} and {}".format(*between),
        )


def _instruments(prospects: Prospects) -> Iterator[tuple[float, str]]:
    wiring = prospects.faults.wiring
    analog = wiring.analog
    reached = [k for k in range(len(analog)) if k in prospects.stand_in]

    def unnamed(pinned: dict[tuple[int, str], float]) -> float:
        """Return the odds of the drifts that are too small to pin down, whose sizes are log-uniform."""
        total = 0.0
        for (k, mode), size in pinned.items():
            tolerances = size / (
                analog[k].gain_bound if mode == w.GAIN else analog[k].tolerance.offset
            )
            total += mode_odds(analog[k]) * math.log(
                min(max(tolerances, 1), LARGEST_DRIFT), LARGEST_DRIFT
            )
        return total

    for k in sorted(reached, key=lambda k: analog[k].gain_bound)[:_MOST_TIGHTENED]:
        tighter = with_tighter(wiring, k, _TIGHTER)
        gain, offset = tighter.analog[k].tolerance.gain, tighter.analog[k].tolerance.offset
        change = f"a {analog[k].name} four times as accurate: {show_ratio(gain)[1:]} and {show(offset, 'V')}"
        yield unnamed(prospects.pinned) - unnamed(pinned_drifts(prospects.catalog, tighter)), change


def best_improvement(
    prospects: Prospects, posterior: Posterior, target: float
) -> Improvement | None:
    options = [*_relays(prospects, target), *_instruments(prospects)]
    options += [
        (float(posterior.odds[k]), f"a declared contour that covers {element.name}")
        for k, element in enumerate(posterior.elements)
        if type(element) is w.Element and not posterior.testable[k]
    ]
    gain, change = max(options, key=lambda option: round(option[0], 12), default=(0.0, ""))
    return Improvement(change, gain / float(posterior.odds.sum())) if gain > 1e-9 else None
