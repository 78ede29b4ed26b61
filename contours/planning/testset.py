"""The detection test set: the quickest contours that between them rule out every required fault.

A greedy cover takes the best contours first, and leaves stragglers that each cost a whole step. So
it is then shortened. A set that is one contour too short keeps trading its least needed contour for
the best other, while the faults that it misses grow in worth, until none is missed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from random import Random

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import Array, Contour, Flags, Indices, Measured
from contours.faults.dictionary import LIKELY, Dictionary, shown
from contours.faults.table import Faults, alone
from contours.planning.candidates import Candidates
from contours.planning.cover import cover
from contours.planning.levels import seconds
from contours.planning.symmetry import row_swaps

_FIRST_OFFERS, _ROUNDS, _TRADES, _FRESH = 64, 6, 40, 36
"""The effort of a plan. On 32 relays it comes to about a fortieth of the cycle's own time."""
_MOST_SWAPS = 24
"""Every order of four rows. With more rows, a sample of the orders."""


def hardest(faults: Faults, rows: Flags) -> dict[tuple[str, int, object], int]:
    """Return the row that is hardest to show, of each kind of fault of each element."""
    found: dict[tuple[str, int, object], int] = {}
    for row in faults.mildest(rows).tolist():
        form, site = faults.form(row), int(faults.site[row])
        if 0 <= site < faults.netlist.first_analog:
            relay = faults.wiring.contacts[site][0]
            changes_over = faults.wiring.relays[relay].changes_over
            whole = bool(form.others) and bool(faults.sized[row] or changes_over)
            found["relay", relay, (form.contact, bool(faults.bridges[row]), whole)] = row
        else:
            found[form.mode, int(faults.element[row]), int(faults.run[row])] = row
    return found


def _probes(faults: Faults, required: Flags) -> dict[tuple[str, int, object], int]:
    """A cut in the middle of each matrix row is added, under the relay beyond it."""
    cuts: dict[str, list[tuple[int, int]]] = {}
    for row, (net, relay) in enumerate(faults.netlist.cuts, int(faults.first_row[-1])):
        cuts.setdefault(net, []).append((relay, row))
    middles = (own[len(own) // 2] for own in cuts.values())
    # An element that shows when it is slightly wrong also shows when it is dead.
    gross = (
        faults.is_analog
        & ~faults.sized
        & faults.of_elements(faults.owners(required & faults.sized))
    )
    rows = required & ~faults.of_function & ~gross
    return hardest(faults, rows) | {("relay", relay, w.CUT): row for relay, row in middles}


class _Offers:
    """Which probes each offer shows. Each solved contour is offered with its rows swapped in every way."""

    def __init__(self, candidates: Candidates, required: Flags, rng: Random):
        probes = _probes(candidates.faults, required)
        self._candidates, self.probes = candidates, np.array(list(probes.values()), np.intp)
        self._swaps = row_swaps(candidates.network, _MOST_SWAPS, rng)
        index = {key: k for k, key in enumerate(probes)}
        self._before = np.array(
            [
                [index.get((kind, back[at], how), k) if kind == "relay" else k
                 for k, (kind, at, how) in enumerate(probes)]
                for back in np.argsort(self._swaps, axis=1).tolist()
            ],
            np.intp,
        )  # fmt: skip
        self._solved: list[Contour] = []
        self.table, self.seconds = np.zeros((len(index), 0), np.float32), np.zeros(0, np.float32)

    def add(self, contours: Sequence[Contour]) -> None:
        solved, candidates = set(self._solved), self._candidates
        new = [contour for contour in dict.fromkeys(contours) if contour not in solved]
        self._solved += new
        shows = candidates.dictionary.shows(new, alone(self.probes), LIKELY, mildest=True)
        swapped = shows[:, self._before].reshape(-1, len(self.probes))
        self.table = np.concatenate([self.table, swapped.T], axis=1)
        costs = np.array([seconds(candidates.network, contour) for contour in new], np.float32)
        self.seconds = np.append(self.seconds, np.repeat(costs, len(self._swaps)))

    def contour(self, offer: int) -> Contour:
        solved, swap = divmod(offer, len(self._swaps))
        contour = self._solved[solved]
        return replace(contour, closed=frozenset(self._swaps[swap, list(contour.closed)].tolist()))

    def missed(self, plan: list[int]) -> Flags:
        return np.asarray(~self.table[:, plan].any(axis=1))

    def rows(self, probes: Flags) -> Flags:
        rows = np.zeros(self._candidates.faults.size, dtype=bool)
        rows[self.probes[probes]] = True
        return rows

    def drop_one(self, plan: list[int], worth: Array) -> int:
        """Remove the least needed contour, but not the newest unless that is the only one."""
        table = self.table[:, plan]
        losses = (worth * (table.sum(axis=1) == 1)) @ table
        return plan.pop(int(losses[: max(len(plan) - 1, 1)].argmin()))

    def trade(self, plan: list[int], worth: Array) -> None:
        """Replace the least needed contour with the one that shows most of what is then missed."""
        dropped = self.drop_one(plan, worth)
        left = np.flatnonzero(self.missed(plan))
        rates = worth[left].astype(np.float32) @ self.table[left] / self.seconds
        rates[dropped] = 0
        plan.append(int(rates.argmax()) if rates.max() > 0 else dropped)


def _shortest(candidates: Candidates, required: Flags) -> list[Contour]:
    rng = Random(2)
    offers = _Offers(candidates, required, rng)
    if not len(offers.probes):
        return []
    offers.add(
        [*candidates.direct.comparisons(rng), *candidates.long(rng, required, _FIRST_OFFERS)]
    )
    unshown = offers.probes[~offers.table.any(axis=1)].tolist()
    offers.add([contour for row in unshown for contour in candidates.aimed(row, rng)])
    plan = cover(offers.table.T > 0, offers.seconds.astype(np.float64))
    best, hopeless, worth = list(plan), offers.missed(plan), np.ones(len(offers.probes))
    for _ in range(_ROUNDS if len(plan) > 1 else 0):
        parts = (rng.sample(plan, max(len(plan) - 1, 0)) for _ in range(_FRESH // 6))
        wanted = (offers.rows(offers.missed(part)) for part in parts)
        offers.add([contour for rows in wanted for contour in candidates.long(rng, rows, 6)])
        for _ in range(_TRADES):
            while plan and not (offers.missed(plan) & ~hopeless).any():
                best = list(plan)
                offers.drop_one(plan, worth)
            if plan:
                offers.trade(plan, worth)
            worth += offers.missed(plan) & ~hopeless
    return [offers.contour(offer) for offer in best]


def masked_pairs(dictionary: Dictionary, required: Flags, contours: Sequence[Measured]) -> Indices:
    """Return the pairs of stuck relays that hide each other from some contours, which show each alone."""
    faults, direct = dictionary.faults, [c for c in contours if isinstance(c, Contour)]
    rows = np.flatnonzero(required & faults.of_modes([w.STUCK_OPEN, w.STUCK_CLOSED]))
    shows, touches = np.zeros((2, len(direct), len(rows)), dtype=bool)
    for part, predictor in dictionary.solve(direct if len(rows) else ()):
        found = predictor.predict(alone(rows))
        at = np.take(part, found.contour), found.hypothesis
        shows[at], touches[at] = shown(predictor, found, LIKELY), True
    # One contour that shows one of the two, and that the other cannot change, is enough.
    is_safe = shows.T.astype(np.float32) @ (~touches).astype(np.float32) > 0
    is_shown = np.asarray(shows.any(axis=0))
    a, b = np.nonzero(np.triu(~is_safe & ~is_safe.T & is_shown & is_shown[:, None], 1))
    a, b = (x[faults.element[rows[a]] != faults.element[rows[b]]] for x in (a, b))
    pairs = np.column_stack([rows[a], rows[b]])
    return pairs[~dictionary.shows(direct, pairs, LIKELY, shows[:, a] | shows[:, b]).any(axis=0)]


def _unmasking(candidates: Candidates, pairs: Indices) -> list[Contour]:
    rng, rows = Random(3), np.unique(pairs)
    found = [contour for row in rows.tolist() for contour in candidates.aimed(row, rng)]
    if len(rows):
        found += candidates.long(rng, np.isin(np.arange(candidates.faults.size), rows), _FRESH)
    found = list(dict.fromkeys(found))
    return [found[k] for k in cover(candidates.dictionary.shows(found, pairs, LIKELY))]


def _likeliest_first(candidates: Candidates, required: Flags, plan: list[Contour]) -> list[Contour]:
    """Order the contours so that a faulty rack shows itself early."""
    faults, probes = candidates.faults, candidates.faults.mildest(required)
    table = candidates.dictionary.shows(plan, alone(probes), LIKELY, mildest=True)
    left, order = np.bincount(faults.run, faults.share * required)[faults.run[probes]], list[int]()
    for _ in plan:
        unused = (k for k in range(len(plan)) if k not in order)
        order.append(max(unused, key=lambda k: float(table[k] @ left)))
        left = left * ~table[order[-1]]
    return [plan[k] for k in order]


def of_circuit(candidates: Candidates, required: Flags) -> list[Contour]:
    """Return DC contours for the required faults of the circuit, and for each two stuck relays."""
    plan = _shortest(candidates, required)
    plan += _unmasking(candidates, masked_pairs(candidates.dictionary, required, plan))
    return _likeliest_first(candidates, required, plan)


def of_functions(candidates: Candidates, required: Flags) -> list[Measured]:
    """Return contours for the required faults of functions and of pins."""
    faults, signals = candidates.faults, candidates.signals
    probes = faults.mildest(required & faults.of_modes(w.FUNCTIONS))
    shows = candidates.dictionary.shows(signals, alone(probes), LIKELY)
    return [*(signals[k] for k in cover(shows)), *candidates.vectors.plan]
