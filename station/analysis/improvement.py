"""The one added relay, or tighter instrument, that would let the most faults be named."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

from contours.belief.posterior import Belief
from contours.planning.drifts import KINDS, Drifts, share_below

from contours.catalog import Catalog
from contours.circuit import components as w
from contours.planning import resolution
from station.campaign.trials import mode_odds
from station.units import show, show_ratio

_ADDED = "the added relay"
_MOST_TRIED, _MOST_RELAYS = 12, 128
"""Each relay that is tried costs an analysis of its own."""
_BREAKS = (w.STUCK_OPEN, w.STUCK_CLOSED, w.DEAD, w.VALUE)

Ways = set[tuple[str, str]]
"""Ways of failing, as (element, mode)."""


@dataclass(frozen=True)
class Improvement:
    change: str
    gain: float
    """The share of all faults, weighted by the prior, that could be named besides."""


def _ways(belief: Belief, rows: Iterable[int]) -> Ways:
    return {
        (belief.elements[belief.faults.element[row]].name, str(belief.faults.mode[row]))
        for row in rows
    }


def _lost(catalog: Catalog, belief: Belief, groups: list[list[int]]) -> Ways:
    """The breaks that no contour shows, or that look like another's."""
    every = {
        (e.name, mode) for e in belief.elements for mode in e.modes if e.nets and mode in _BREAKS
    }
    return (every - _ways(belief, resolution.breaks(catalog))) | _ways(belief, chain(*groups))


def _still_lost(wiring: w.Wiring, names: set[str]) -> Ways:
    catalog = Catalog(wiring, frozenset(), False)
    belief = Belief(catalog.scope)
    namer = resolution.Resolution(catalog, belief.row_odds, [])
    namings = [namer.naming(belief.index[name], 1.0) for name in sorted(names)]
    return _lost(catalog, belief, resolution.lookalikes(namings))


def _relays(
    catalog: Catalog, belief: Belief, groups: list[list[int]]
) -> Iterator[tuple[float, str]]:
    wiring, network = belief.wiring, catalog.network
    terminals = {terminal.net for terminal in wiring.terminals}
    lost = _lost(catalog, belief, groups)
    names = {name for name, _ in lost}
    ends = [element.nets for element in belief.elements if element.name in names]
    troubled = list(
        dict.fromkeys(net for nets in ends if terminals.isdisjoint(nets) for net in nets)
    )
    degree = {net: len(network.links[node]) for net, node in network.node_of.items()}
    buses = sorted(degree.keys() - terminals, key=lambda net: (-degree[net], net))
    joined = {frozenset(relay.between) for relay in wiring.relays}
    pairs = (
        (net, bus) for bus in buses for net in troubled if net != bus and {net, bus} not in joined
    )
    for between in islice(pairs, _MOST_TRIED * (len(wiring.relays) <= _MOST_RELAYS)):
        larger = replace(wiring, relays=(*wiring.relays, w.Relay(name=_ADDED, between=between)))
        won = lost - _still_lost(larger, names)
        gain = sum(mode_odds(belief.elements[belief.index[name]]) for name, _ in sorted(won))
        yield gain, "a relay between {} and {}".format(*between)


def _instruments(belief: Belief, drifts: Drifts) -> Iterator[tuple[float, str]]:
    analog = belief.wiring.analog
    tightest = sorted(
        (i for i in range(len(analog)) if belief.measurable[i]), key=lambda i: analog[i].gain_bound
    )

    def unnamed(tighter: int | None) -> float:
        return float(
            sum(
                mode_odds(analog[i]) * share_below(drifts.sizes(kind, i, tighter)[1])
                for i in tightest[:8]
                for kind in KINDS
            )
        )

    before = unnamed(None)
    for i in tightest[:5]:
        tolerance = analog[i].tolerance
        yield (
            before - unnamed(i),
            f"a {analog[i].name} four times as accurate: {show_ratio(tolerance.gain / 4)[1:]} and {show(tolerance.offset / 4, 'V')}",
        )


def best_improvement(
    catalog: Catalog, belief: Belief, groups: list[list[int]], drifts: Drifts
) -> Improvement | None:
    options = [*_relays(catalog, belief, groups), *_instruments(belief, drifts)]
    options += [
        (float(belief.odds[i]), f"a declared contour that covers {element.name}")
        for i, element in enumerate(belief.elements)
        if type(element) is w.Element and not belief.testable[i]
    ]
    gain, change = max(options, key=lambda option: round(option[0], 12), default=(0.0, ""))
    return Improvement(change, gain / float(belief.odds.sum())) if gain > 1e-9 else None
