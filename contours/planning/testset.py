"""The detection test set: few contours that between them rule out every required fault."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from random import Random

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import Array, Contour, Flags, Indices, Measured
from contours.circuit.response import ANY_VOLTS
from contours.faults.dictionary import LIKELY, Dictionary, shown
from contours.faults.table import Faults, alone
from contours.planning.candidates import Candidates
from contours.planning.cover import cover, shorten
from contours.planning.levels import seconds
from contours.planning.symmetry import row_swaps

_FIRST_OPTIONS, _ROUNDS, _TRADES, _FRESH = 64, 4, 400, 60
"""The effort of a plan. On 32 relays it comes to about a twentieth of the cycle's own time."""
_PAIR_ROUNDS = 3
"""A plan that is mended for some pairs of faults may then miss others."""
_UNMASKING = 48
"""The options that are solved for the pairs of faults which a plan misses."""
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


class _Options:
    """Which probes each option shows. Each solved contour is an option with its rows swapped in every way."""

    def __init__(self, candidates: Candidates, required: Flags):
        self._rng = rng = Random(2)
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
        self._solved: set[Contour] = set()
        self._options: dict[bytes, tuple[Contour, int]] = {}
        """A contour and a swap, for each different set of probes that is shown."""
        self.shows, self.seconds = np.zeros((0, len(index)), dtype=bool), np.zeros(0)

    def add(self, contours: Sequence[Contour]) -> None:
        candidates, options = self._candidates, self._options
        costs = {c: seconds(candidates.network, c) for c in contours if c not in self._solved}
        new = sorted(costs, key=costs.__getitem__)
        self._solved.update(new)
        table = candidates.dictionary.shows(new, alone(self.probes), LIKELY, mildest=True)
        swapped, fresh = table[:, self._before].reshape(-1, len(self.probes)), []
        for k, key in enumerate(map(bytes, np.packbits(swapped, axis=1))):
            if key not in options:
                options[key] = new[k // len(self._swaps)], k % len(self._swaps)
                fresh.append(k)
        self.shows = np.concatenate([self.shows, swapped[fresh]])
        self.seconds = np.append(self.seconds, [costs[new[k // len(self._swaps)]] for k in fresh])

    def contours(self, options: Sequence[int]) -> list[Contour]:
        every = list(self._options.values())
        return [
            replace(contour, closed=frozenset(self._swaps[swap, list(contour.closed)].tolist()))
            for contour, swap in (every[k] for k in options)
        ]

    def shortest(self, required: Flags) -> list[Contour]:
        """Each round adds long contours for what the plan would miss without two of its own."""
        candidates, rng = self._candidates, self._rng
        self.add(
            [*candidates.direct.comparisons(rng), *candidates.long(rng, required, _FIRST_OPTIONS)]
        )
        unshown = self.probes[~self.shows.any(axis=0)].tolist()
        self.add([contour for row in unshown for contour in candidates.aimed(row, rng)])
        plan, worth = cover(self.shows, self.seconds), np.ones(len(self.probes))
        for _ in range(_ROUNDS if len(plan) > 2 else 0):
            fresh = []
            for _ in range(_FRESH // 6):
                is_missed = ~self.shows[rng.sample(plan, len(plan) - 2)].any(axis=0)
                wanted = np.zeros(candidates.faults.size)
                wanted[self.probes] = is_missed * worth / worth.mean()
                fresh += candidates.long(rng, wanted, 6)
            self.add(fresh)
            plan = shorten(self.shows, self.seconds, plan, worth, _TRADES)
        return self._with_pairs(required, plan, worth)

    def _with_pairs(self, required: Flags, plan: list[int], worth: Array) -> list[Contour]:
        """Each pair of stuck relays that a plan misses becomes one more fault for the cover to show."""
        dictionary, table = self._candidates.dictionary, self.shows
        for _ in range(_PAIR_ROUNDS):
            if not len(pairs := masked_pairs(dictionary, required, self.contours(plan))):
                return self.contours(plan)
            _, sure = self._showing_pairs(pairs)
            table, worth = np.hstack([table, sure]), np.append(worth, [worth.mean()] * len(pairs))
            plan = shorten(table, self.seconds, plan + cover(sure), worth, _TRADES)
        pairs = masked_pairs(dictionary, required, found := self.contours(plan))
        return found + self._unmasking(pairs) if len(pairs) else found

    def _showing_pairs(self, pairs: Indices) -> tuple[Flags, Flags]:
        """Option, pair: whether it shows one of the two alone, and whether the other cannot hide that.

        It cannot if the option tells it to be as it is stuck.
        """
        faults, relays = self._candidates.faults, len(self._candidates.network.wiring.relays)
        closed = np.zeros((len(self._options), relays), dtype=bool)
        for k, (contour, swap) in enumerate(self._options.values()):
            closed[k, self._swaps[swap, list(contour.closed)]] = True
        is_closed = faults.of_modes([w.STUCK_CLOSED])[pairs]
        is_harmless = closed[:, faults.element[pairs] - len(faults.wiring.analog)] == is_closed
        is_own = (faults.element[pairs, None] == faults.element[self.probes]) & (
            is_closed[:, :, None] == faults.bridges[self.probes]
        )
        shows = np.tensordot(self.shows.astype(np.float32), is_own, axes=(1, 2)) > 0
        sure = shows & is_harmless[:, :, ::-1]
        return np.asarray(shows.any(axis=2)), np.asarray(sure.any(axis=2))

    def _unmasking(self, pairs: Indices) -> list[Contour]:
        """Solve the most promising options for some pairs, and return a few that show them."""
        singly, sure = self._showing_pairs(pairs)
        best = np.argsort(-sure.sum(axis=1) - singly.mean(axis=1), kind="stable")
        found = self.contours(list(dict.fromkeys([*cover(sure), *best[:_UNMASKING].tolist()])))
        return [found[k] for k in cover(self._candidates.dictionary.shows(found, pairs, LIKELY))]


def masked_pairs(dictionary: Dictionary, required: Flags, contours: Sequence[Measured]) -> Indices:
    """Return the pairs of stuck relays that hide each other from some contours, which show each alone."""
    faults, direct = dictionary.faults, [c for c in contours if isinstance(c, Contour)]
    rows = np.flatnonzero(required & faults.of_modes([w.STUCK_OPEN, w.STUCK_CLOSED]))
    shows, touches = np.zeros((2, len(direct), len(rows)), dtype=bool)
    solved = list(dictionary.solve(direct if len(rows) else ()))
    for part, predictor in solved:
        found = predictor.predict(alone(rows))
        at = np.take(part, found.contour), found.hypothesis
        shows[at], touches[at] = shown(predictor, found, LIKELY), True
    # One contour that shows one of the two, and that the other cannot change, is enough.
    is_safe = shows.T.astype(np.float32) @ (~touches).astype(np.float32) > 0
    is_shown = np.asarray(shows.any(axis=0))
    a, b = np.nonzero(np.triu(~is_safe & ~is_safe.T & is_shown & is_shown[:, None], 1))
    a, b = (x[faults.element[rows[a]] != faults.element[rows[b]]] for x in (a, b))
    pairs = np.column_stack([rows[a], rows[b]])
    is_seen = np.zeros(len(pairs), dtype=bool)
    for part, predictor in solved:
        found = predictor.predict(pairs, shows[part][:, a] | shows[part][:, b])
        # A normalizer that is fed back runs to a rail. That fails the step, though nothing says which rail.
        beyond = found.bounds[:, 0, 1] - predictor.good[found.contour, 1]
        latches = (beyond > ANY_VOLTS / 10).any(axis=1)
        is_seen[found.hypothesis[shown(predictor, found, LIKELY) | latches]] = True
    return pairs[~is_seen]


def _arranged(candidates: Candidates, required: Flags, plan: list[Contour]) -> list[Contour]:
    """Read each level once where that loses nothing, and put first what shows a faulty rack soonest."""
    faults, probes = candidates.faults, candidates.faults.mildest(required)
    once = [replace(contour, repeats=1) for contour in plan]
    both = candidates.dictionary.shows([*plan, *once], alone(probes), LIKELY, mildest=True)
    plan, (table, if_once) = list(plan), both.reshape(2, len(plan), len(probes))
    for k in range(len(plan)):
        if (table.sum(axis=0) - table[k] + if_once[k])[table[k]].all():
            plan[k], table[k] = once[k], if_once[k]
    left, order = np.bincount(faults.run, faults.share * required)[faults.run[probes]], list[int]()
    for _ in plan:
        unused = (k for k in range(len(plan)) if k not in order)
        order.append(max(unused, key=lambda k: float(table[k] @ left)))
        left = left * ~table[order[-1]]
    return [plan[k] for k in order]


def of_circuit(candidates: Candidates, required: Flags) -> list[Contour]:
    """Return DC contours for the required faults of the circuit, and for each two stuck relays."""
    options = _Options(candidates, required)
    plan = options.shortest(required) if len(options.probes) else []
    return _arranged(candidates, required, plan)


def of_functions(candidates: Candidates, required: Flags) -> list[Measured]:
    """Return contours for the required faults of functions and of pins."""
    faults, signals = candidates.faults, candidates.signals
    probes = faults.mildest(required & faults.of_modes(w.FUNCTIONS))
    shows = candidates.dictionary.shows(signals, alone(probes), LIKELY)
    return [*(signals[k] for k in cover(shows)), *candidates.vectors.plan]
