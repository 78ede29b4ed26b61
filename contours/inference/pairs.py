"""The pairs of faults that explain every step, where neither does alone.

There are too many pairs to keep. They are looked for when no single fault fits, and before one is
named, since two faults can mimic a third.
"""

from __future__ import annotations

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import Array, Flags, Indices
from contours.faults.dictionary import REFUTED
from contours.faults.table import GOOD
from contours.inference.family import Family
from contours.inference.likelihood import BETTER

_MOST_SEEDS = 96
"""Every pair is tried among this many faults with no size, and as many with one."""
_ANCHORS, _MOST_COMPLETIONS = 64, 40_000
"""When no single fault fits: the best ones, and the pairs tried of one of those with any other,
which take some 0.4 s."""
_AS_STUCK_OHMS = 100.0
"""A leak of less is no more than a reed contact, so the relay stuck closed stands for it."""
_MOST_PAIRS = 400
"""Those that are kept. Each later step is solved for all of them."""


def _in_turns(groups: Indices) -> Indices:
    """Return the order that takes the first of each group, then the second of each, and so on."""
    by_group = np.argsort(groups, kind="stable")
    turn = np.empty_like(by_group)
    turn[by_group] = np.arange(len(groups)) - np.searchsorted(groups[by_group], groups[by_group])
    return np.argsort(turn, kind="stable")


def _seeds(singles: Family, rows: Indices) -> Indices:
    """Return the single faults that are most worth pairing."""
    failed, cost = singles.evidence.failed, singles.cost
    touches, explains = np.zeros((2, len(rows)), dtype=bool)
    for step in failed:
        touches |= step.predictor.touches(rows)[0]
        explains |= singles.fits[step].cost[rows] < step.good_cost - 1
    excess = cost - singles.stepwise
    explains |= singles.is_fitted[rows] & (excess[rows] < excess[GOOD] - REFUTED)
    order = np.lexsort((cost[rows] - singles.log_odds[rows], ~touches, ~explains))
    is_sized = singles.faults.sized[rows[order]]
    unsized, sized = rows[order[~is_sized]], rows[order[is_sized & explains[order]]]
    # A form comes in dozens of sizes, which must not crowd out the other forms.
    sized = sized[_in_turns(singles.faults.run[sized])]
    return np.concatenate([unsized[:_MOST_SEEDS], sized[:_MOST_SEEDS]])


def _like_the_leader(singles: Family, rows: Indices) -> Indices:
    """Return the other instruments' faults of the kind and size of the likeliest one, if that is an instrument's.

    Two witnesses that are wrong alike accuse a third, though neither explains anything alone.
    """
    faults, cost = singles.faults, singles.cost
    leader = int((singles.log_odds - cost).argmax())
    if not (faults.is_analog[leader] and faults.sized[leader]):
        return rows[:0]
    sizes = np.abs(faults.sizes[singles.same_forms(leader) & (cost <= cost[leader] + BETTER)])
    rows = rows[(faults.mode[rows] == faults.mode[leader]) & faults.is_analog[rows]]
    own = np.abs(faults.sizes[rows])
    return np.asarray(rows[(own.max(axis=1) > sizes.min()) & (own.min(axis=1) < sizes.max())])


def _least_costs(singles: Family, first: Indices, second: Indices) -> tuple[Array, Array]:
    """Return a lower bound of the cost of each of `first` with each of `second`, and a hopeful cost.

    Where a step is out of one fault's reach, the other has to explain it alone.
    """
    least, hoped = np.zeros((2, len(first), len(second)), np.float32)
    for step, fit in singles.fits.items():
        a, b = fit.cost[first, None].astype(np.float32), fit.cost[second].astype(np.float32)
        a_touches, b_touches = step.predictor.touches(first).T, step.predictor.touches(second)
        least += np.where(b_touches, np.where(a_touches, 0, b), a)
        hoped += np.minimum(a, b)
    # Two relays can join two buses by way of a net that neither would reach alone.
    faults, ends = singles.faults, singles.faults.netlist.ends
    a_nets, b_nets = (ends[np.where(faults.bridges[r], faults.site[r], 0)] for r in (first, second))
    in_series = (a_nets[:, None, :, None] == b_nets[:, None]).any(axis=(2, 3))
    least[in_series & faults.bridges[first, None] & faults.bridges[second]] = 0
    return least.astype(np.float64), hoped.astype(np.float64)


def _promising(singles: Family, first: Indices, second: Indices) -> Indices:
    least, hoped = _least_costs(singles, first, second)
    a, b = np.nonzero(least < REFUTED)
    pairs = np.column_stack([first[a], second[b]])
    merit = hoped[a, b] - singles.log_odds[pairs].sum(axis=1)
    return np.asarray(pairs[np.argsort(merit, kind="stable")[:_MOST_COMPLETIONS]])


def _completions(singles: Family, rows: Indices) -> Indices:
    """Pair the faults that explain some steps with any other, which may explain nothing alone."""
    faults = singles.faults
    rows = rows[~(faults.of_modes([w.LEAKY])[rows] & (faults.sizes[rows, 2] < _AS_STUCK_OHMS))]
    # Bins overlap by half, so every other one covers all sizes.
    run = faults.run[rows]
    rows = rows[((rows - faults.starts[run]) % 2 == 0) | (rows + 1 == faults.starts[run + 1])]
    anchors = np.argsort(singles.cost[rows] - singles.log_odds[rows], kind="stable")[:_ANCHORS]
    return _promising(singles, rows[anchors], rows)


def _through_terminals(singles: Family, of_terminals: Flags) -> Indices:
    """Return the pairs of stuck relays that join two nets of the rack by way of one terminal."""
    faults = singles.faults
    rows = np.flatnonzero(of_terminals & faults.of_modes([w.STUCK_CLOSED]) & faults.bridges)
    nets = faults.netlist.ends[faults.site[rows]]
    terminal = np.where(faults.netlist.has_device[nets], nets, -1).max(axis=1)
    return rows[np.argwhere(np.triu(terminal[:, None] == terminal, 1))]


def find_pairs(singles: Family, pairable: Flags, of_terminals: Flags) -> Family | None:
    """Return the likeliest pairs that fit every step, if any do.

    The `pairable` rows are paired with each other, and so are those `of_terminals`.
    """
    faults, cost, evidence = singles.faults, singles.cost, singles.evidence
    rows = np.flatnonzero(pairable & ~(faults.intermittent | faults.is_unit) & (cost > REFUTED))
    groups = _seeds(singles, rows), _like_the_leader(singles, rows)
    within = [_promising(singles, group, group) for group in groups]
    pairs = np.concatenate([*within, _through_terminals(singles, of_terminals)])
    if cost.min() > REFUTED:
        pairs = np.concatenate([pairs, _completions(singles, rows)])
    pairs = np.unique(np.sort(pairs), axis=0)
    pairs = pairs[faults.element[pairs[:, 0]] != faults.element[pairs[:, 1]]]

    dropped = singles.stepwise - sum(fit.cost for fit in singles.fits.values())
    counted = earlier = np.maximum(dropped[pairs].sum(axis=1) - dropped[GOOD], 0)
    for step in sorted(evidence.steps, key=lambda step: not step.failed):
        if not len(pairs):
            return None
        counted = counted + step.fit(pairs).cost
        pairs, earlier, counted = (
            column[counted < REFUTED] for column in (pairs, earlier, counted)
        )
    log_odds = singles.log_odds[pairs].sum(axis=1)
    if not len(best := np.argsort(counted - log_odds, kind="stable")[:_MOST_PAIRS]):
        return None
    found = Family(evidence, pairs[best], log_odds[best])
    found.stepwise += earlier[best]
    return found
