"""The one added relay, or tighter instrument, that would let the most faults be named."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from contours import resolution
from contours import wiring as w
from contours.belief import Belief
from contours.catalog import Catalogs
from station.units import show, show_ratio

_ADDED = "the added relay"
_MOST_TRIED = 12
_MOST_RELAYS = 128


@dataclass(frozen=True)
class Improvement:
    change: str
    gain: float
    """The share of all faults, weighted by the prior, that could be named besides."""


def _nameable(belief: Belief, groups: list[list[int]]) -> float:
    modes = belief.testable_modes.copy()
    modes[[mode for group in groups for mode in group]] = False
    return float(
        belief.measured.odds[modes & (belief.element_of[:-1] != belief.index.get(_ADDED, -2))].sum()
    )


def _relays(belief: Belief, groups: list[list[int]]) -> Iterator[tuple[float, str]]:
    wiring, size = belief.wiring, belief.catalog.predictor.first_unit
    terminals = {terminal.net for terminal in wiring.terminals}
    modes = [
        *(mode for group in groups for mode in group),
        *np.flatnonzero(~belief.catalog.testable[:size]),
    ]
    ends = [
        [
            *getattr(e, "between", ()),
            *(getattr(e, key) for key in ("net", "input", "output") if hasattr(e, key)),
        ]
        for e in (belief.elements[belief.element_of[mode]] for mode in modes)
    ]
    troubled = list(
        dict.fromkeys(net for nets in ends if terminals.isdisjoint(nets) for net in nets)
    )
    degree = {
        net: len(belief.catalog.network.links[node])
        for net, node in belief.catalog.network.node_of.items()
    }
    buses = sorted(degree.keys() - terminals, key=lambda net: (-degree[net], net))
    joined = {frozenset(relay.between) for relay in wiring.relays}
    pairs = (
        (net, bus) for bus in buses for net in troubled if net != bus and {net, bus} not in joined
    )
    before = _nameable(belief, groups)
    for between in islice(pairs, _MOST_TRIED * (len(wiring.relays) <= _MOST_RELAYS)):
        larger = replace(wiring, relays=(*wiring.relays, w.Relay(name=_ADDED, between=between)))
        after = Belief(Catalogs(larger).get(frozenset(), False))
        yield (
            _nameable(after, resolution.lookalikes(after, after.catalog.sweep())) - before,
            "a relay between {} and {}".format(*between),
        )


def _instruments(belief: Belief, drifts: resolution.Drifts) -> Iterator[tuple[float, str]]:
    analog = belief.wiring.analog
    tightest = sorted(
        (i for i in range(len(analog)) if belief.measurable[i]), key=lambda i: analog[i].gain_bound
    )

    def unnamed(tighter: int | None) -> float:
        return float(
            sum(
                belief.odds[i] / 3 * resolution.share_below(drifts.sizes(kind, i, tighter)[1])
                for i in tightest[:8]
                for kind in (0, 1)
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
    belief: Belief, groups: list[list[int]], drifts: resolution.Drifts
) -> Improvement | None:
    options = [*_relays(belief, groups), *_instruments(belief, drifts)]
    options += [
        (float(belief.odds[i]), f"a declared contour that covers {element.name}")
        for i, element in enumerate(belief.elements)
        if type(element) is w.Element and not belief.testable[i]
    ]
    gain, change = max(options, key=lambda option: round(option[0], 12), default=(0.0, ""))
    return Improvement(change, gain / float(belief.odds.sum())) if gain > 1e-9 else None
