"""The pairs of faults that explain every step, where neither does alone.

There are too many pairs to keep. They are looked for only when no single fault fits, or when one
is about to be named, since two faults can mimic a third.
"""

from __future__ import annotations

from itertools import combinations, product

import numpy as np

from contours.belief.functions import FunctionEvidence
from contours.belief.measured import Ledger, MeasuredEvidence
from contours.belief.misfit import REFUTED
from contours.circuit import components as w
from contours.circuit.contour import Array, Flags, Indices
from contours.faults.table import SOUND, Faults, alone

_MOST_BREAKS = 96
"""Faults with no size. Up to this many, every pair of them is tried."""
_MOST_SIZED = 24
"""Faults with a size, which come in dozens for each element. Only the best of them are paired."""
_ANCHORS, _MOST_COMPLETIONS = 64, 40_000
"""When no single fault fits: the best ones, and the pairs tried of one of those with any other,
which take some 0.4 s."""
_AS_STUCK_OHMS = 100.0
"""A leak of less is no more than a reed contact, so the relay stuck closed stands for it."""
_MOST_PAIRS = 400
"""Those that are kept. Each later step is solved for all of them."""


def _lasting(faults: Faults, odds: Array) -> Indices:
    return np.flatnonzero(
        (odds > 0)
        & ~(faults.intermittent | faults.is_unit | faults.of_function)
        & (faults.element >= 0)
    )


def _seeds(evidence: MeasuredEvidence, odds: Array) -> tuple[Indices, Flags]:
    """Single faults worth pairing, and for each troubled step whether they could have a part in it."""
    faults, singles = evidence.faults, evidence.singles
    rows = _lasting(faults, odds)
    troubled = [step for step in evidence.steps if step.troubled]
    touches = np.array([step.predictor.touches(rows)[0] for step in troubled], bool).reshape(
        len(troubled), len(rows)
    )
    explains = np.array(
        [step.costs(step.singles, faults.size)[rows] < step.sound_cost - 1 for step in troubled],
        bool,
    )
    explains = (
        explains.reshape(touches.shape).any(axis=0)
        | (singles.excess[rows] < singles.excess[SOUND] - REFUTED) & singles.fresh[rows]
    )
    merit = np.log(odds[rows]) - singles.misfit[rows]
    order = np.lexsort((-merit, ~touches.any(axis=0), ~explains))
    sized = faults.sized[rows[order]]
    chosen = np.append(order[~sized][:_MOST_BREAKS], order[sized & explains[order]][:_MOST_SIZED])
    return rows[chosen], touches[:, chosen]


def _among_seeds(evidence: MeasuredEvidence, odds: Array) -> Indices:
    faults = evidence.faults
    seeds, touches = _seeds(evidence, odds)
    a, b = np.triu_indices(len(seeds), 1)
    first, second = seeds[a], seeds[b]
    # Two relays can join two buses by way of a net that neither would reach alone.
    bridge = faults.bridges[first] & faults.bridges[second]
    return np.column_stack([first, second])[bridge | (touches[:, a] | touches[:, b]).all(axis=0)]


def _completions(evidence: MeasuredEvidence, odds: Array) -> Indices:
    """A fault that explains some steps, with any other that could have a part in the rest.

    The other may explain nothing alone, as when it shows only through the first. Where a step is out of
    one's reach, the other has to pay for it alone, which rules most pairs out unsolved.
    """
    faults, misfit = evidence.faults, evidence.singles.misfit
    rows = _lasting(faults, odds)
    rows = rows[~((faults.mode[rows] == w.LEAKY) & (faults.sizes[rows, 2] < _AS_STUCK_OHMS))]
    # Bins overlap by half, so every other one covers all sizes.
    run = faults.run[rows]
    rows = rows[((rows - faults.starts[run]) % 2 == 0) | (rows + 1 == faults.starts[run + 1])]
    anchors = np.argsort(misfit[rows] - np.log(odds[rows]), kind="stable")[:_ANCHORS]
    least, hoped = np.zeros((2, len(anchors), len(rows)), np.float32)
    for step in evidence.steps:
        cost = step.costs(step.singles, faults.size)[rows].astype(np.float32)
        touches = step.predictor.touches(rows)[0]
        own = cost[anchors, None]
        least += np.where(touches, cost * ~touches[anchors, None], own)
        hoped += np.minimum(own, cost)
    in_series = faults.bridges[rows[anchors], None] & faults.bridges[rows]
    a, b = np.nonzero((least < REFUTED) | in_series)
    pairs = np.column_stack([rows[anchors[a]], rows[b]])
    merit = hoped[a, b] - np.log(odds[pairs]).sum(axis=1)
    return np.asarray(pairs[np.argsort(merit, kind="stable")[:_MOST_COMPLETIONS]])


def _with_functions(evidence: MeasuredEvidence, odds: Array, suspects: Flags) -> Indices:
    """A function's or a pin's fault with another, or with what best explains the DC steps."""
    singles, own = evidence.singles, np.flatnonzero(suspects)
    own = own[np.argsort(singles.misfit[own] - np.log(odds[own]), kind="stable")[:_MOST_SIZED]]
    rows = _lasting(evidence.faults, odds)
    merit = (singles.misfit - singles.other)[rows] - np.log(odds[rows])
    others = rows[np.argsort(merit, kind="stable")[: _MOST_SIZED * bool(evidence.troubles)]]
    pairs = [*combinations(own.tolist(), 2), *product(others.tolist(), own.tolist())]
    return np.array(pairs, np.intp).reshape(-1, 2)


def find_pairs(evidence: MeasuredEvidence, odds: Array, functions: FunctionEvidence) -> Ledger:
    """`odds` are each single fault's prior odds, or 0 to leave it out."""
    faults, misfit, pairs = evidence.faults, evidence.singles.misfit, np.empty((0, 2), np.intp)
    if evidence.troubles or not functions.failed:
        pairs = _among_seeds(evidence, odds)
        if misfit.min() > REFUTED:
            pairs = np.concatenate([pairs, _completions(evidence, odds)])
            first = np.unique(np.sort(pairs) @ [faults.size, 1], return_index=True)[1]
            pairs = pairs[np.sort(first)]
    if functions.failed:
        more = _with_functions(evidence, odds, functions.suspects() & (odds > 0))
        pairs = np.concatenate([pairs, more])
    elements = faults.element[pairs]
    pairs = pairs[(elements[:, 0] != elements[:, 1]) & (misfit[pairs].min(axis=1) > REFUTED)]
    forgotten = np.maximum(evidence.forgotten[pairs].sum(axis=1) - evidence.forgotten[SOUND], 0)
    cost = forgotten + (functions.costs(pairs) if functions else 0.0)
    for step in sorted(evidence.steps, key=lambda step: not step.troubled):
        if len(pairs):
            cost = cost + step.costs(step.charge(pairs), len(pairs))
            pairs, forgotten, cost = (column[cost < REFUTED] for column in (pairs, forgotten, cost))
    best = np.argsort(cost - np.log(odds[pairs]).sum(axis=1), kind="stable")[:_MOST_PAIRS]
    ledger = Ledger(faults, pairs[best] if len(best) else alone(best))
    ledger.stepwise += forgotten[best]
    for step in evidence.steps if ledger.count else ():
        ledger.add(step, step.charge(ledger.hypotheses))
    return ledger
