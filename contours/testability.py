"""Which faults a rack's contours are certain to show, and which of those `healthy` must rule out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from random import Random

import numpy as np

from contours.belief.findings import mildest_sizes
from contours.circuit import components as w
from contours.circuit.contour import Array, Contour, Flags, Indices
from contours.faults.table import Faults
from contours.planning.offers import CERTAIN, Offers
from contours.planning.twins import relay_kinds

_LEAK_GOAL_OHMS = 5e6
"""Half of a meter's 10 MΩ. Beyond it a few sound nets leak as much, so each relay needs a contour."""
_CONTACT_GOAL = 10.0
"""Times a contact's limit. Below it, a chain of sound contacts has as much. `--full` goes lower."""
_OUT_OF_LINE = 1000.0
"""A relay whose floor is this much worse than the best does not lower the goal for the rest."""
_WITNESSES = 3
"""The simplest contours that are kept for a fault, besides the longest. One alone could not name it."""
_SOURCES_TRIED, _ATTEMPTS = 8, 3
"""Routes are drawn at random, so a fault that none has shown gets a few more tries."""


@dataclass(frozen=True)
class Reach:
    reachable: Flags
    """The rows from which on every more severe size shows too."""
    required: Flags


def _twins(offers: Offers, in_scope: Flags) -> dict[int, list[int]]:
    """The elements that have faults, by one that stands for them."""
    faults, kinds = offers.faults, relay_kinds(offers.network)
    groups: dict[object, list[int]] = {}
    for k, element in enumerate(faults.wiring.elements):
        if in_scope[faults.first_row[k] : faults.first_row[k + 1]].any():
            key = kinds[k - len(faults.wiring.analog)] if isinstance(element, w.Relay) else k
            groups.setdefault(key, []).append(k)
    return {members[0]: members for members in groups.values()}


def _aims(faults: Faults, rows: Indices) -> list[Indices]:
    """One element's faults, in the groups that the same contours may show."""
    if faults.is_analog[rows[0]]:
        return [rows]
    keys = 2 * faults.site[rows] + ~faults.bridges[rows]
    return [rows[keys == key] for key in np.unique(keys)]


def _table(
    offers: Offers, aims: Sequence[Indices], aimed: Sequence[Sequence[Contour]]
) -> tuple[list[Contour], Indices, Flags]:
    """The contours, the rows, and which shows which. Each is tried only for what it was aimed at."""
    contours = {c: k for k, c in enumerate(dict.fromkeys(c for found in aimed for c in found))}
    rows = np.concatenate([*aims, np.empty(0, np.intp)])
    only, start = np.zeros((len(contours), len(rows)), dtype=bool), 0
    for part, found in zip(aims, aimed, strict=True):
        only[[contours[c] for c in found], start : start + len(part)] = True
        start += len(part)
    return list(contours), rows, offers.shows(list(contours), rows, CERTAIN, only)


def _by_odd_contours(offers: Offers, rows: Indices, shown: Flags, rng: Random) -> Flags:
    """For the runs among `rows` of which no route shows the worst fault. What shows that is kept."""
    faults = offers.faults
    last = np.intersect1d(faults.starts[1:] - 1, rows)
    lost = last[~shown[last] & ~faults.intermittent[last]]
    if faults.wiring.is_plain:
        lost = lost[~faults.sized[lost]]
    aims = [lost[faults.element[lost] == k] for k in np.unique(faults.element[lost])]
    contours, lost, table = _table(offers, aims, [offers.odd(rng, int(part[0])) for part in aims])
    best = [np.flatnonzero(column) for column in table.T]
    runs = {
        int(faults.run[row]): [contours[k] for k in (*at[:_WITNESSES], *at[_WITNESSES:][-1:])]
        for row, at in zip(lost, best, strict=True)
        if len(at)
    }
    offers.witnesses |= runs
    aims = [np.arange(*faults.starts[run : run + 2]) for run in runs]
    _, rows, table = _table(offers, aims, list(runs.values()))
    return np.isin(np.arange(faults.size), rows[table.any(axis=0)])


def _shown(offers: Offers) -> Flags:
    faults, rng = offers.faults, Random(0)
    in_scope = ~(faults.on_device | faults.of_plug | faults.of_function)
    first, shown = faults.first_row, np.zeros(faults.size, dtype=bool)
    twins = _twins(offers, in_scope)
    own = {k: np.arange(first[k], first[k + 1]) for k in twins}
    aims = [part for rows in own.values() for part in _aims(faults, rows[in_scope[rows]])]
    for _ in range(_ATTEMPTS):
        comparisons = list(offers.comparisons(rng))
        aimed = [
            comparisons
            if faults.is_analog[rows[0]]
            else offers.aimed(int(rows[0]), rng, _SOURCES_TRIED)
            for rows in aims
        ]
        _, rows, table = _table(offers, aims, aimed)
        shown[rows] |= table.any(axis=0)
        if not (aims := [part for part in aims if not shown[part].any()]):
            break
    for k, members in twins.items():
        shown[first[members][:, None] + np.arange(len(own[k]))] = shown[own[k]]
    rows = np.flatnonzero(in_scope & (faults.element >= 0))
    return shown | _by_odd_contours(offers, rows, shown, rng)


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
