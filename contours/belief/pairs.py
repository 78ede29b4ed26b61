"""The pairs of faults that explain every step, where neither does alone.

There are too many pairs to keep. They are looked for only when no single fault fits, or when one
is about to be named, since two faults can mimic a third.
"""

from __future__ import annotations

import numpy as np

from contours.belief.measured import Ledger, MeasuredEvidence
from contours.belief.misfit import REFUTED
from contours.circuit.contour import Array, Flags, Indices
from contours.faults.table import SOUND, alone

_MOST_BREAKS = 96
"""Faults with no size. Up to this many, every pair of them is tried."""
_MOST_SIZED = 24
"""Faults with a size, which come in dozens for each element. Only the best of them are paired."""
_MOST_PAIRS = 400
"""Those that are kept. Each later step is solved for all of them."""


def _seeds(evidence: MeasuredEvidence, odds: Array) -> tuple[Indices, Flags]:
    """Single faults worth pairing, and for each troubled step whether they could have a part in it."""
    faults, singles = evidence.faults, evidence.singles
    rows = np.flatnonzero(
        (odds > 0) & ~faults.intermittent & ~faults.is_unit & (faults.element >= 0)
    )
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


def find_pairs(evidence: MeasuredEvidence, odds: Array) -> Ledger:
    """`odds` are each single fault's prior odds, or 0 to leave it out."""
    faults, singles = evidence.faults, evidence.singles
    seeds, touches = _seeds(evidence, odds)
    a, b = np.triu_indices(len(seeds), 1)
    first, second = seeds[a], seeds[b]
    # Two relays can join two buses by way of a net that neither would reach alone.
    bridge = faults.bridges[first] & faults.bridges[second]
    kept = (faults.element[first] != faults.element[second]) & (
        bridge | (touches[:, a] | touches[:, b]).all(axis=0)
    )
    kept &= np.minimum(singles.misfit[first], singles.misfit[second]) > REFUTED
    pairs = np.column_stack([first, second])[kept]
    forgotten = np.maximum(evidence.forgotten[pairs].sum(axis=1) - evidence.forgotten[SOUND], 0)
    cost = forgotten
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
