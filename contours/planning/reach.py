"""Which faults a rack's contours are certain to show, and which of those `healthy` must rule out."""

from __future__ import annotations

from dataclasses import dataclass
from random import Random

import numpy as np

from contours.belief.findings import mildest_sizes
from contours.circuit import components as w
from contours.circuit.contour import Array, Flags
from contours.faults.table import Faults
from contours.planning.offers import CERTAIN, Offers
from contours.planning.twins import relay_kinds

_LEAK_GOAL_OHMS = 5e6
"""Half of a meter's 10 MΩ. Beyond it a few sound nets leak as much, so each relay needs a contour."""
_CONTACT_GOAL = 10.0
"""Times a contact's limit. Below it, a chain of sound contacts has as much. `--full` goes lower."""
_OUT_OF_LINE = 1000.0
"""A relay whose floor is this much worse than the best does not lower the goal for the rest."""
_SOURCES_TRIED, _ATTEMPTS = 8, 3
"""Routes are drawn at random, so a fault that none has shown gets a few more tries."""


@dataclass(frozen=True)
class Reach:
    reachable: Flags
    """The rows from which on every more severe size shows too."""
    required: Flags


def _twins(offers: Offers) -> dict[int, list[int]]:
    """The elements that have faults, by one that stands for them."""
    faults, kinds = offers.faults, relay_kinds(offers.network)
    groups: dict[object, list[int]] = {}
    for k, element in enumerate(faults.wiring.elements):
        row = faults.first_row[k]
        if row < faults.first_row[k + 1] and not faults.on_device[row]:
            key = kinds[faults.site[row]] if isinstance(element, w.Relay) else k
            groups.setdefault(key, []).append(k)
    return {members[0]: members for members in groups.values()}


def _shown(offers: Offers) -> Flags:
    faults, rng, twins = offers.faults, Random(0), _twins(offers)
    first, shown = faults.first_row, np.zeros(faults.size, dtype=bool)
    own = {k: np.arange(first[k], first[k + 1]) for k in twins}
    aims = [
        part
        for rows in own.values()
        for part in (
            [rows]
            if faults.is_analog[rows[0]]
            else [rows[faults.bridges[rows]], rows[~faults.bridges[rows]]]
        )
        if len(part)
    ]
    for _ in range(_ATTEMPTS):
        comparisons = list(offers.comparisons(rng))
        aimed = [
            comparisons
            if faults.is_analog[rows[0]]
            else offers.aimed(int(rows[0]), rng, _SOURCES_TRIED)
            for rows in aims
        ]
        contours = {c: k for k, c in enumerate(dict.fromkeys(c for found in aimed for c in found))}
        rows = np.concatenate([*aims, np.empty(0, np.intp)])
        only, start = np.zeros((len(contours), len(rows)), dtype=bool), 0
        for part, found in zip(aims, aimed, strict=True):
            only[[contours[c] for c in found], start : start + len(part)] = True
            start += len(part)
        table = offers.shows(list(contours), rows, CERTAIN, only)
        shown[rows] |= table.any(axis=0)
        if not (aims := [part for part in aims if not shown[part].any()]):
            break
    for k, members in twins.items():
        shown[first[members][:, None] + np.arange(len(own[k]))] = shown[own[k]]
    return shown


def _worst_in_line(floors: Array) -> float:
    """The largest of some floors, apart from those that are out of line."""
    known = floors[~np.isnan(floors)]
    return float(known[known <= _OUT_OF_LINE * known.min()].max()) if len(known) else np.inf


def _required(faults: Faults, reachable: Flags) -> Flags:
    """Relays share one floor, since `healthy` quotes only the worst. A drift is given a size of slack."""
    mildest = faults.sizes[:, 0]
    limits = np.array(
        [e.contact_resistance if isinstance(e, w.Relay) else 0.0 for e in faults.wiring.elements]
        + [0.0]
    )
    contact = _worst_in_line(mildest_sizes(faults, reachable, w.HIGH_RESISTANCE))
    leak = 1 / _worst_in_line(1 / mildest_sizes(faults, reachable, w.LEAKY))
    after_another = np.append(False, reachable[:-1] & (faults.run[1:] == faults.run[:-1]))
    clips = np.array([form.name == "clips" for form in faults.forms])[faults.run]
    above = np.select(
        [faults.mode == w.HIGH_RESISTANCE, faults.mode == w.LEAKY, faults.sized & ~clips],
        [
            mildest >= np.maximum(contact, _CONTACT_GOAL * limits[faults.element]),
            mildest <= min(leak * (1 + 1e-9), _LEAK_GOAL_OHMS),
            after_another,
        ],
        ~faults.intermittent,
    )
    return np.asarray(reachable & above)


def find_reach(offers: Offers) -> Reach:
    reachable = offers.faults.from_there_on(_shown(offers))
    return Reach(reachable, _required(offers.faults, reachable))
