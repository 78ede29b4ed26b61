"""Before an element is named nonlinear: could a device clamp the net instead?

The model takes a device behind a stuck terminal relay for a resistance. A diode, or any pin with
its protection, reads exactly as a source that clips. So the element has to fail away from each net
that has a relay to a device, unless another contour has taken that net as far.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from random import Random

from contours.belief.steps import Step
from contours.circuit.components import Span
from contours.circuit.contour import Contour
from contours.circuit.graph import Network
from contours.circuit.joins import Joins
from contours.planning.offers import Offers

_ROUTES = 12
"""Draws of a route. Each takes any one row with a chance of about a half or less."""
_AS_FAR = 0.9


def _swings(network: Network, contour: Contour) -> dict[int, Span]:
    """The lowest and highest level of each live net that has a relay to a device."""
    joins = Joins(network, contour.closed)
    live, found = joins.live(contour.source), {}
    for node, group in joins.group.items():
        path = live.get(joins.masks[group])
        if path and any(network.ports[far] & network.device_mask for far, _ in network.links[node]):
            levels = [level * network.gain(path) for level in contour.levels]
            found[node] = min(levels), max(levels)
    return found


def _covers(span: Span | None, other: Span) -> bool:
    return (
        span is not None
        and span[0] <= _AS_FAR * min(other[0], 0)
        and span[1] >= _AS_FAR * max(other[1], 0)
    )


def _uses(network: Network, contour: Contour, element: int) -> bool:
    driven = sum(Joins(network, contour.closed).live(contour.source))
    return element in (contour.source, *contour.normalizers) or bool(
        element in contour.meters and driven & network.leads(element)
    )


def away_from_devices(
    offers: Offers, steps: Sequence[Step], leader: int, runs: Counter[Contour]
) -> Contour | None:
    """None once no such net could explain every failure, or if no contour can tell."""
    network = offers.network
    failed = [_swings(network, step.seen.contour) for step in steps if step.troubled]
    passed = [_swings(network, step.seen.contour) for step in steps if not step.troubled]
    nets = {
        node: span
        for node, span in (failed[0] if failed else {}).items()
        if all(node in swings for swings in failed)
        and not any(_covers(swings.get(node), span) for swings in passed)
    }
    if not nets:
        return None

    def settles(contour: Contour) -> int:
        swings, own = _swings(network, contour), _uses(network, contour, leader)
        return sum(
            node not in swings if own else _covers(swings.get(node), span)
            for node, span in nets.items()
        )

    found = (c for k in range(_ROUTES) for c in offers.comparisons(Random(k)) if not runs[c])
    best = max(dict.fromkeys(found), key=settles, default=None)
    return best if best and settles(best) else None
