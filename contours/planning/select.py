"""Contours for a rack that has shown a symptom: the one that best tells the suspects apart.

Each hypothesis is supposed true in turn, and those whose predictions overlap its own survive.
A contour is worth the log-loss that this takes away, per second.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from random import Random

import numpy as np

from contours.belief.misfit import SLACK, WILD
from contours.circuit.contour import LINEAR, SCATTER, Array, Contour, Indices
from contours.faults.predict import Predictor, batches
from contours.faults.table import SOUND
from contours.planning.catalog import Catalog
from contours.planning.levels import seconds

_HOPE = 0.2
"""The weight on a reading in the middle of its interval, so that a test which only may tell still counts."""
_BEYOND = SLACK + 3
"""Standard deviations outside an interval at which a reading counts as refuting it."""
_WORTHWHILE = 0.02
"""The share of the present loss that a contour must be expected to take away."""
_AIMS, _LONG = 5, 6
"""The suspects that get contours of their own, and the long contours tried: some 20 ms of solving."""
_ODD = -1
"""In place of an effort."""
_ROUTES = 8
"""Random routes from a source to the meters. If a third of them pass a suspect, one in 6,000 draws has no other."""


@dataclass(frozen=True)
class Stakes:
    """Hypotheses to tell apart. Those with one label need not be."""

    hypotheses: Indices
    weight: Array
    label: Indices
    truth: Array
    """The chance that each is the one which the readings will follow."""


def _loss(stakes: Stakes, survives: Array) -> Array:
    """`survives` ends in (truth, hypothesis)."""
    told = np.flatnonzero(stakes.truth)
    own = (stakes.label[told, None] == stakes.label) * stakes.weight
    return np.asarray(
        np.log((survives @ stakes.weight) / (survives * own).sum(axis=-1)) @ stakes.truth[told]
    )


def gains(predictor: Predictor, stakes: Stakes) -> Array:
    """For each contour, the share of the loss that it is expected to take away."""
    distinct, which = np.unique(stakes.hypotheses, axis=0, return_inverse=True)
    found = predictor.predict(distinct)
    # Measured from the sound rack's prediction, single precision is enough.
    bounds = (found.dense(len(distinct)) - found.sound[:, None, :1]).astype(np.float32)[
        :, which.ravel()
    ]
    margin = np.zeros_like(bounds[:, :1, 0])
    margin[..., LINEAR] = (found.tolerance + _BEYOND * found.sigma)[:, None]
    margin[..., SCATTER] = found.sound[:, None, 1, :, SCATTER]
    shape = (*bounds.shape[:2], -1)
    low, high = (bounds[:, :, 0] - margin).reshape(shape), (bounds[:, :, 1] + margin).reshape(shape)
    told = bounds[:, stakes.truth > 0].reshape(len(bounds), -1, 2, low.shape[2])
    middle, loss = told.mean(axis=2), np.zeros(len(bounds))
    for share, least, most in ((1 - _HOPE, told[:, :, 0], told[:, :, 1]), (_HOPE, middle, middle)):
        overlap = np.ones((*middle.shape[:2], low.shape[1]), dtype=bool)
        for k in range(low.shape[2]):
            overlap &= (most[:, :, k, None] >= low[:, None, :, k]) & (
                least[:, :, k, None] <= high[:, None, :, k]
            )
        loss += share * _loss(stakes, overlap + np.exp(-WILD))
    before = float(_loss(stakes, np.ones(overlap.shape[1:])))
    return np.asarray(1 - loss / before) if before > 0 else np.zeros(len(bounds))


def _fresh(catalog: Catalog, stakes: Stakes, rng: Random, effort: int) -> list[Contour]:
    """Contours made for the weightiest suspects, and long ones that pass some of the suspects."""
    offers = catalog.offers
    order = np.argsort(-stakes.weight, kind="stable")
    rows = stakes.hypotheses[order].ravel()
    rows = rows[rows != SOUND]
    faults = offers.faults
    aims = {
        (faults.site[row], faults.element[row], faults.bridges[row]): row for row in rows.tolist()
    }
    found = []
    for row in list(aims.values())[: _AIMS * effort]:
        aimed = offers.aimed(row, rng, effort + 1)
        found += rng.sample(aimed, min(len(aimed), 4 * effort))
    halves = [rng.sample(list(aims.values()), (len(aims) + 1) // 2) for _ in range(2)]
    for part in (*halves, stakes.hypotheses[stakes.truth == 0].ravel()):
        some = np.zeros(faults.size, dtype=bool)
        some[part] = True
        found += offers.wander(rng, some, _LONG * effort * bool(len(part)))
    return found


def _odd(catalog: Catalog, stakes: Stakes, failed: Sequence[Contour], rng: Random) -> list[Contour]:
    """The last resort: contours that are no routes, around the weightiest suspects."""
    rows = stakes.hypotheses[np.argsort(-stakes.weight, kind="stable"), 0]
    aims = {int(catalog.offers.faults.element[row]): int(row) for row in rows if row != SOUND}
    return [c for row in list(aims.values())[:_AIMS] for c in catalog.offers.odd(rng, row, failed)]


def _shares(catalog: Catalog, contour: Contour, rng: Random) -> list[Contour]:
    """A failed contour with a half, a quarter and so on of the idle nets that hung on it, if those were many.

    The fewer they are, the less a sound rack leaks, and so the more a pass rules out.
    """
    network = catalog.network
    degree = Counter(node for relay in contour.closed for node in network.ends[relay])
    hung = [
        r
        for r in sorted(contour.closed)
        if any(degree[n] == 1 and not network.ports[n] for n in network.ends[r])
    ]
    hubs = Counter(node for relay in hung for node in network.ends[relay])
    hung = [r for r in hung if max(hubs[node] for node in network.ends[r]) > _AIMS]
    if not hung:
        return []
    counts = [len(hung) >> k for k in range(1, len(hung).bit_length() - 1)] * 2
    kept = (contour.closed.difference(hung).union(rng.sample(hung, count)) for count in counts)
    return list(catalog.offers.contours((contour.source, closed) for closed in kept))


def _parked(catalog: Catalog, stakes: Stakes, contours: Sequence[Contour]) -> list[Contour]:
    """The same with the normalizers parked, if two relays may feed one back to itself.

    At its working gain it could then run to either rail, so that no reading would refute them.
    """
    faults, analog = catalog.offers.faults, catalog.network.analog
    if faults.conducting(stakes.hypotheses).max(initial=0) < 2:
        return []
    return [
        replace(c, normalizers=fixed)
        for c in contours
        if (fixed := tuple(n for n in c.normalizers if not analog[n].instrument)) != c.normalizers
    ]


def clear_of(catalog: Catalog, stakes: Stakes, source: int) -> Contour | None:
    """The direct comparison of a source with the meters that the suspects can least disturb."""
    offers = catalog.offers
    routes = (next(offers.comparisons(Random(k), source), None) for k in range(_ROUTES))
    found = list(dict.fromkeys(c for c in routes if c and not c.normalizers))
    if not found:
        return None
    moved = Predictor(offers.faults, found).touches(stakes.hypotheses[:, 0])
    return found[int((moved @ stakes.weight).argmin())]


def best_test(
    catalog: Catalog,
    stakes: Stakes,
    again: Sequence[Contour],
    runs: Counter[Contour],
    closed: frozenset[int],
    thorough: bool,
) -> Contour | None:
    """None if nothing would tell them apart. Of the contours that have run, only `again` may be repeated."""
    rng, network, faults = Random(runs.total()), catalog.network, catalog.offers.faults
    best, top = None, 0.0
    for effort in (1, 3, _ODD)[: 1 + 2 * thorough]:
        parts = [part for failed in again[-1:] for part in _shares(catalog, failed, rng)]
        fresh = (
            _odd(catalog, stakes, again, rng)
            if effort == _ODD
            else [*again, *parts, *_fresh(catalog, stakes, rng, effort)]
        )
        fresh = list(dict.fromkeys([*fresh, *_parked(catalog, stakes, fresh)]))
        solved = (Predictor(faults, [fresh[k] for k in part]) for part in batches(faults, fresh))
        for predictor in chain(solved, [catalog.pool] if effort == 1 and catalog.pool else []):
            for contour, gain in zip(
                predictor.contours, gains(predictor, stakes).tolist(), strict=True
            ):
                worthwhile = gain > _WORTHWHILE and (contour in again or not runs[contour])
                if worthwhile and (rate := gain / seconds(network, contour, closed)) > top:
                    best, top = contour, rate
        if best:
            break
    return best
