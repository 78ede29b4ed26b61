"""Which settings of the switches are allowed, and an order of moves that passes through no other."""

from __future__ import annotations

from collections.abc import Callable

from contours.circuit.graph import Network
from contours.circuit.joins import Joins

Closed = frozenset[int]
_MOST_TRIED = 200
"""Settings, in the search for an order. One that exists is nearly always the first that is tried."""


def fights(joins: Joins, contact: int, sink: int | None = None) -> bool:
    """Tell whether a closed contact joins two outputs, or a normalizer's output to a return.

    A source that acts as the `sink` is a load, and does not count as an output.
    """
    network, mask = joins.network, joins.with_contact(contact)
    outputs = mask & (network.output_mask | network.logic_mask)
    if sink is not None:
        outputs &= ~(1 << sink)
    return outputs.bit_count() > 1 or bool(
        mask & network.return_mask and outputs & ~network.source_mask
    )


def forbidden(
    joins: Joins, spared: int, before: Closed = frozenset(), sink: int | None = None
) -> int | None:
    """Return a closed relay that makes outputs fight, or that leads to one of the ports `spared`.

    Where relays only open, those that were closed `before` are not held against a setting.
    """
    network = joins.network
    new = joins.contacts - network.wiring.conducting(before)
    if not new.isdisjoint(network.wiring.resting):
        new = joins.contacts
    for contact in sorted(new - network.wiring.resting):
        if fights(joins, contact, sink) or joins.with_contact(contact) & spared:
            return network.relay_of[contact]
    return None


def order(
    network: Network, before: Closed, after: Closed, allowed: Callable[[Closed], bool]
) -> list[Closed] | None:
    """The settings to pass through, `after` last. Each differs from the one before it in one direction.

    Relays that only open go first, and those that only close go last, which joins the least. A
    changeover relay joins something whichever way it moves, so those go one at a time.
    """
    relays = network.wiring.relays
    turning = frozenset(k for k in before ^ after if relays[k].changes_over)
    first = before & after | before & turning
    tried: set[Closed] = set()

    def onward(now: Closed, left: Closed) -> list[Closed] | None:
        if not left:
            return []
        for relay in sorted(left, key=lambda k: (k not in now, k)):
            if (then := now ^ {relay}) not in tried and len(tried) < _MOST_TRIED + len(turning):
                tried.add(then)
                if allowed(then) and (rest := onward(then, left - {relay})) is not None:
                    return [then, *rest]
        return None

    middle = onward(first, turning)
    return None if middle is None else [first, *middle, after]
