"""The least faults of a contact that `healthy` rules out, and what would take that further."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from random import Random
from typing import NamedTuple

import numpy as np

from contours.catalog import Catalog
from contours.circuit import components as w
from contours.faults.detection import Floors, floors, mildest_sizes
from contours.faults.dictionary import CERTAIN
from contours.faults.table import alone
from contours.planning.ladders import ladder_through
from contours.planning.symmetry import relay_kinds
from contours.testability import best_limits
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


class Change(NamedTuple):
    text: str
    catalog: Catalog
    """Of the rack with that change."""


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


def _best(tried: Sequence[Change], worth: Callable[[Floors], float], ideal: Floors) -> Change:
    """Return the first of the best changes. Each takes an analysis, so an ideal one ends the search."""
    is_ideal = (change for change in tried if worth(promised(change.catalog)) >= worth(ideal))
    return next(is_ideal, None) or max(tried, key=lambda change: worth(promised(change.catalog)))


def _contact_worth(limits: Floors) -> float:
    return 1 / (limits.contact_resistance or math.inf)


def _leak_worth(limits: Floors) -> float:
    return limits.isolation or 0.0


def advice(catalog: Catalog) -> tuple[FloorAdvice, ...]:
    """For each detection limit, return the one change that would help most, if any would."""
    before, wiring = promised(catalog), catalog.network.wiring
    if not catalog.scope.required.any() or not wiring.relays:
        return ()
    ideal = Floors(*best_limits(wiring))
    tried = [Change(text, Catalog(one, frozenset(), False)) for text, one in _changes(wiring)]
    found = []
    for floor, worth in (("contact_resistance", _contact_worth), ("isolation", _leak_worth)):
        needed = _WORTHWHILE * worth(before)
        if worth(ideal) <= needed:
            continue
        best = _best(tried, worth, ideal)
        if worth(after := promised(best.catalog)) <= needed:
            continue
        one = FloorAdvice(floor, best.text, getattr(before, floor), getattr(after, floor))
        if floor == "contact_resistance":
            leak = _leak_worth(after) if _leak_worth(after) < _leak_worth(before) else None
            one = replace(one, with_full=full_floor(best.catalog), leak_floor=leak)
        found.append(one)
    return tuple(found)
