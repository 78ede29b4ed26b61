"""Contours for a rack that looks sound: the quickest set that rules out every required fault.

A greedy choice takes the best contours first and leaves stragglers that each cost a whole step.
So the survey is planned as a set cover. A plan that is one contour too short keeps trading its least
needed contour for the best other, while the faults that it misses grow in worth, until none is missed.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from random import Random

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import Array, Contour, Flags
from contours.faults.table import Faults
from contours.planning.levels import seconds
from contours.planning.offers import CERTAIN, LIKELY, Offers
from contours.planning.twins import row_swaps

MOST_PLANNED_RELAYS = 128
"""On a larger rack the stragglers are a small share, and planning would delay the first contour."""
_FIRST_OFFERS, _ROUNDS, _TRADES, _FRESH = 48, 14, 20, 24
"""The effort of a plan. On 32 relays it comes to about a fortieth of the cycle's own time."""
_MOST_SWAPS = 24
"""Every order of four rows. With more rows, a sample of the orders."""


def _hardest(faults: Faults, required: Flags) -> dict[tuple[str, int, object], int]:
    """The row that is hardest to show, of each kind of fault of each element.

    A cut in the middle of each matrix row is added, under the relay beyond it.
    """
    hardest: dict[tuple[str, int, object], int] = {}
    for row in faults.mildest(required).tolist():
        form, site = faults.form(row), int(faults.site[row])
        if 0 <= site < faults.netlist.first_analog:
            relay = faults.wiring.contacts[site][0]
            whole = bool(form.others) and (
                faults.sized[row] or faults.wiring.relays[relay].changes_over
            )
            hardest["relay", relay, (form.contact, bool(faults.bridges[row]), whole)] = row
        elif faults.sized[row] or not faults.is_analog[row]:
            hardest[form.mode, int(faults.element[row]), form.name] = row
    cuts: dict[str, list[tuple[int, int]]] = {}
    for row, (net, relay) in enumerate(faults.netlist.cuts, int(faults.first_row[-1])):
        cuts.setdefault(net, []).append((relay, row))
    return hardest | {
        ("relay", relay, w.CUT): row
        for relay, row in (found[len(found) // 2] for found in cuts.values())
    }


class _Cover:
    """Which probes each offer shows. Each solved contour is offered with its rows swapped in every way."""

    def __init__(self, offers: Offers, required: Flags, given: Sequence[Contour], rng: Random):
        hardest = _hardest(offers.faults, required)
        self.offers, self.probes = offers, np.array(list(hardest.values()), np.intp)
        self._swaps = row_swaps(offers.network, _MOST_SWAPS, rng)
        index = {key: k for k, key in enumerate(hardest)}
        self._before = np.array(
            [
                [
                    index.get((kind, back[at], how), k) if kind == "relay" else k
                    for k, (kind, at, how) in enumerate(hardest)
                ]
                for back in np.argsort(self._swaps, axis=1).tolist()
            ],
            np.intp,
        )
        self._granted = offers.shows(given, self.probes, LIKELY, mildest=True).any(axis=0)
        self._solved: list[Contour] = []
        self.table, self.seconds = np.zeros((len(index), 0), np.float32), np.zeros(0, np.float32)

    def offer(self, contours: Sequence[Contour]) -> None:
        solved = set(self._solved)
        new = [c for c in dict.fromkeys(contours) if c not in solved]
        self._solved += new
        shows = self.offers.shows(new, self.probes, LIKELY, mildest=True)[:, self._before]
        self.table = np.concatenate([self.table, shows.reshape(-1, len(self.probes)).T], axis=1)
        costs = np.array([seconds(self.offers.network, c) for c in new], np.float32)
        self.seconds = np.append(self.seconds, np.repeat(costs, len(self._swaps)))

    def contour(self, offer: int) -> Contour:
        solved, swap = divmod(offer, len(self._swaps))
        contour = self._solved[solved]
        return replace(contour, closed=frozenset(self._swaps[swap, list(contour.closed)].tolist()))

    def missed(self, plan: list[int]) -> Flags:
        return np.asarray(~(self.table[:, plan].any(axis=1) | self._granted))

    def rows(self, probes: Flags) -> Flags:
        rows = np.zeros(self.offers.faults.size, dtype=bool)
        rows[self.probes[probes]] = True
        return rows

    def best_addition(self, plan: list[int], worth: Array, barred: int = -1) -> int | None:
        """The offer that shows the most of what a plan misses, for its time."""
        left = np.flatnonzero(self.missed(plan))
        rates = worth[left].astype(np.float32) @ self.table[left] / self.seconds
        rates[barred] *= barred < 0
        return int(rates.argmax()) if rates.max(initial=0) > 0 else None

    def least_needed(self, plan: list[int], worth: Array) -> int:
        """Any but the newest, unless that is the only one."""
        table = self.table[:, plan]
        losses = (worth * (table.sum(axis=1) == 1) * ~self._granted) @ table
        return plan[int(losses[: max(len(plan) - 1, 1)].argmin())]


def plan_survey(offers: Offers, required: Flags, given: Sequence[Contour] = ()) -> list[Contour]:
    """The `given` contours are run in any case."""
    rng = Random(2)
    cover = _Cover(offers, required, given, rng)
    cover.offer([*offers.comparisons(rng), *offers.wander(rng, required, _FIRST_OFFERS)])
    cover.offer(
        [
            c
            for row in cover.probes[~cover.table.any(axis=1)].tolist()
            for c in offers.aimed(row, rng)
        ]
    )
    worth, plan = np.ones(len(cover.probes)), list[int]()
    while len(cover.seconds) and (offer := cover.best_addition(plan, worth)) is not None:
        plan.append(offer)
    best, hopeless = list(plan), cover.missed(plan)
    for _ in range(_ROUNDS * (len(plan) > 1)):
        for _ in range(_TRADES):
            while not (cover.missed(plan) & ~hopeless).any() and plan:
                best = list(plan)
                plan.remove(cover.least_needed(plan, worth))
            if plan:
                plan.remove(dropped := cover.least_needed(plan, worth))
                added = cover.best_addition(plan, worth, dropped)
                plan.append(dropped if added is None else added)
            worth += cover.missed(plan) & ~hopeless
        parts = (rng.sample(plan, max(len(plan) - 1, 0)) for _ in range(_FRESH // 6))
        cover.offer(
            [c for part in parts for c in offers.wander(rng, cover.rows(cover.missed(part)), 6)]
        )
    return _likeliest_first(offers, required, [cover.contour(offer) for offer in best])


def _likeliest_first(offers: Offers, required: Flags, contours: list[Contour]) -> list[Contour]:
    """So that a faulty rack shows itself early."""
    faults = offers.faults
    probes = faults.mildest(required)
    table = offers.shows(contours, probes, LIKELY, mildest=True)
    left, order = np.bincount(faults.run, faults.share * required)[faults.run[probes]], list[int]()
    for _ in contours:
        order.append(
            max(
                (k for k in range(len(contours)) if k not in order),
                key=lambda k: float(table[k] @ left),
            )
        )
        left = left * ~table[order[-1]]
    return [contours[k] for k in order]


def next_survey(
    offers: Offers, wanted: Flags, closed: frozenset[int], spent: Collection[Contour], rng: Random
) -> Contour | None:
    """The best of a few fresh contours for the `wanted` faults. Only before giving up is it worth a long look."""
    probes = offers.faults.mildest(wanted)
    for effort, tolerances in ((1, CERTAIN), (4, CERTAIN), (12, LIKELY)):
        aims = rng.sample(probes.tolist(), min(len(probes), effort))
        found = [
            *offers.wander(rng, wanted, 5 * effort),
            *(c for row in aims for c in offers.aimed(row, rng, effort)),
            *(c for row in aims if tolerances == LIKELY for c in offers.odd(rng, row)),
        ]
        contours = [c for c in dict.fromkeys(found) if c not in spent]
        counts = offers.shows(contours, probes, tolerances).sum(axis=1)
        if counts.any():
            return contours[
                int((counts / [seconds(offers.network, c, closed) for c in contours]).argmax())
            ]
    return None
