"""The least faults of a contact that `healthy` rules out, and what would take that further."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from random import Random

import numpy as np

from contours.catalog import Catalog
from contours.circuit import components as w
from contours.faults.detection import Floors, floors, mildest_sizes
from contours.faults.dictionary import CERTAIN
from contours.faults.table import alone
from contours.planning.ladders import ladder_through
from contours.planning.symmetry import relay_kinds
from station.units import show

_REFERENCES = (100.0, 1e3, 1e4)
"""In ohms, each a stock part of 0.1% and 0.25 W. A higher one suits contacts that have more."""
_LOAD_OHMS = 1e7
"""The low input resistance that most bench meters can be switched to."""
_WORTHWHILE = 2.0
"""Floors move in steps of about three, so this is one step."""


@dataclass(frozen=True)
class FloorAdvice:
    floor: str
    """`contact_resistance` or `isolation`."""
    change: str
    before: float | None
    after: float
    with_full: float | None = None
    """The contact floor of `--full`, if that could then measure every contact."""
    leak_floor: float | None = None
    """The leak floor, if the change makes that worse: 0 if it leaves none."""


def promised(catalog: Catalog) -> Floors:
    """What every `healthy` speaks for. One cycle's readings may rule out more."""
    faults, required = catalog.candidates.faults, catalog.scope.required
    return floors(faults, required, faults.owners(required))


def set_by(catalog: Catalog) -> tuple[str, ...]:
    """The relays with the worst contact floor, if that is a hundred times the best."""
    faults = catalog.candidates.faults
    each = mildest_sizes(faults, catalog.showable, w.HIGH_RESISTANCE)
    worst, best = np.fmax.reduce(each, initial=np.nan), np.fmin.reduce(each, initial=np.nan)
    return tuple(
        e.name
        for e, ohms in zip(faults.wiring.elements, each, strict=True)
        if ohms == worst > 100 * best
    )


def full_floor(catalog: Catalog) -> float | None:
    """Return the detection limit of `--full` for contacts, if it can measure each of them."""
    faults, kinds = catalog.candidates.faults, relay_kinds(catalog.network)
    tested: list[int] = faults.site[
        catalog.scope.required & faults.of_modes([w.STUCK_OPEN])
    ].tolist()
    limits = []
    for relay in {kinds[relay]: relay for relay in tested}.values():
        if not (ladder := ladder_through(catalog.candidates.direct, relay, Random(0))):
            return None
        rows = np.flatnonzero((faults.site == relay) & faults.of_modes([w.HIGH_RESISTANCE]))
        if not len(
            shown := rows[catalog.scope.dictionary.shows([ladder], alone(rows), CERTAIN)[0]]
        ):
            return None
        limits.append(float(faults.sizes[shown[0], 0]))
    return max(limits, default=None)


def _place(wiring: w.Wiring) -> tuple[str, str] | None:
    """A net for a reference, and its name for a technician: a spare one, else a terminal's."""
    used = {net for e in (*wiring.analog, *wiring.resistors) for net in e.nets}
    used |= {relay.between[0] for relay in wiring.relays if relay.crosspoint}
    terminals = {terminal.net for terminal in wiring.terminals}
    relays: dict[str, list[w.Relay]] = {}
    for relay in wiring.relays:
        for net in relay.between:
            relays.setdefault(net, []).append(relay)
    free = [net for net in relays if net not in used and net != wiring.ground]
    if not free:
        return None
    # A net with one relay could load only the contacts on the way to that relay.
    net = min(free, key=lambda net: (len(relays[net]) < 2, net in terminals, -len(relays[net])))
    first = relays[net][0]
    where = (
        f"column {first.crosspoint[2]} of {first.name.rpartition('.')[0]}"
        if first.crosspoint
        else net
    )
    return net, f"{where}, in place of the terminal {net}," if net in terminals else where


def _changes(wiring: w.Wiring) -> Iterator[tuple[str, w.Wiring]]:
    if not wiring.floats and (place := _place(wiring)):
        net, where = place
        for ohms in _REFERENCES:
            added = w.Resistor(
                name="the added resistor",
                between=(net,),
                resistance=ohms,
                tolerance=1e-3,
                power=0.25,
            )
            others = tuple(terminal for terminal in wiring.terminals if terminal.net != net)
            yield (
                f"a {show(ohms, 'Ω')} resistor on {where}",
                replace(wiring, resistors=(*wiring.resistors, added), terminals=others),
            )
    for k, meter in enumerate(wiring.meters):
        if not meter.load and (meter.input_resistance or math.inf) > _LOAD_OHMS:
            meters = (
                *wiring.meters[:k],
                replace(meter, input_resistance=_LOAD_OHMS),
                *wiring.meters[k + 1 :],
            )
            yield (
                f"an input resistance of {show(_LOAD_OHMS, 'Ω')} on {meter.name}, stated in the rack file,",
                replace(wiring, meters=meters),
            )
    better = tuple(replace(relay, isolation=10 * relay.isolation) for relay in wiring.relays)
    yield (
        "stating ten times the isolation, if the card's data sheet gives that,",
        replace(wiring, relays=better),
    )


def advice(catalog: Catalog) -> tuple[FloorAdvice, ...]:
    """For each floor, the one change that would help most, if any would."""
    before, wiring = promised(catalog), catalog.network.wiring
    if not catalog.scope.required.any() or not wiring.relays:
        return ()
    tried = [(text, Catalog(changed, frozenset(), False)) for text, changed in _changes(wiring)]
    found = []
    text, best = min(tried, key=lambda one: promised(one[1]).contact_resistance or math.inf)
    if (after := promised(best).contact_resistance) and after * _WORTHWHILE < (
        before.contact_resistance or math.inf
    ):
        found.append(
            FloorAdvice(
                "contact_resistance",
                text,
                before.contact_resistance,
                after,
                full_floor(best),
                leak
                if (leak := promised(best).isolation or 0.0) < (before.isolation or 0)
                else None,
            )
        )
    text, best = max(tried, key=lambda one: promised(one[1]).isolation or 0)
    if (after := promised(best).isolation) and after > _WORTHWHILE * (before.isolation or 0):
        found.append(FloorAdvice("isolation", text, before.isolation, after))
    return tuple(found)
