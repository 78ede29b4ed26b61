"""What a wiring lets any self-test tell apart: the breaks, and the sizes of drift."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from random import Random

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from contours.belief import Belief
from contours.drift import Array
from contours.network import Path
from contours.predict import Prediction
from contours.readings import allowance

LARGEST_DRIFT = 100.0
_RIVALS = 3


def share_below(tolerances: float) -> float:
    """Of drifts, which are log-uniform up to the largest."""
    return min(1.0, math.log(tolerances) / math.log(LARGEST_DRIFT))


def candidates(belief: Belief) -> list[Prediction]:
    return list(dict.fromkeys([*belief.catalog.pool, *belief.catalog.sweep()]))


def apart(contour: Prediction, which: int, others: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Which of `others` the contour is certain to tell from the break `which`."""
    return np.asarray(~contour.alike[contour.classes[which]][contour.classes[others]])


def lookalikes(belief: Belief, contours: Sequence[Prediction]) -> list[list[int]]:
    """Groups of breaks, of two elements or more, for which every contour shows the same."""
    catalog, rng = belief.catalog, Random(0)
    groups = [np.flatnonzero(catalog.testable)]

    def refined(tests: Sequence[Prediction]) -> list[NDArray[np.intp]]:
        label = np.zeros(catalog.predictor.size, dtype=np.intp)
        members = np.concatenate([*groups, np.empty(0, dtype=np.intp)])
        label[members] = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        for test in tests:
            # Outcomes that differ only in the path they take look the same on the meters.
            look = np.unique(test.alike, axis=0, return_inverse=True)[1].ravel()
            label[members] = np.unique(
                label[members] * len(look) + look[test.classes[members]], return_inverse=True
            )[1]
        found = (
            members[label[members] == k] for k in np.flatnonzero(np.bincount(label[members]) > 1)
        )
        return [group for group in found if len(set(belief.element_of[group])) > 1]

    groups = refined(contours)
    aimed = (
        catalog.revealing(int(which), rng)
        for group in groups
        for which in group[:4]
        for _ in range(6)
    )
    return [group.tolist() for group in refined(list(filter(None, aimed)))]


class Drifts:
    """Sizes are in tolerances, and hold however the sound elements lie within theirs.

    Two sets of errors give the same readings when their difference n has design @ n = 0. Between two
    sound states |n| ≤ 2. So a drift shows once it exceeds 1 + the largest such n of its own, and
    it is pinned once that holds even with any one other element free to drift.
    """

    def __init__(self, belief: Belief, contours: Sequence[Prediction]):
        accuracy = belief.measured.accuracy
        levels = {path: contour.contour.levels for contour in contours for path in contour.paths}
        self._design = np.array([accuracy.design(path) for path in levels]).reshape(
            len(levels), 2, len(belief.wiring.analog)
        )
        self._noise = np.array(
            [3 * accuracy.scatter(path, pair) for path, pair in levels.items()]
        ).reshape(-1, 2)

    def _reach(self, kind: int, element: int, room: Array) -> tuple[float, Array]:
        design, noise = self._design[:, kind], self._noise[:, kind]
        rows = design / noise[:, None]
        found = linprog(
            -np.eye(len(room))[element],
            np.vstack([rows, -rows]),
            np.ones(2 * len(rows)),
            bounds=[(-r, r) for r in room.tolist()],
        )
        return -float(found.fun or 0), np.abs(found.upper.marginals) + np.abs(found.lower.marginals)

    def sizes(self, kind: int, element: int, tighter: int | None = None) -> tuple[float, float]:
        """The drifts that are detected and pinned; infinite if past the largest. `kind` 0 is gain."""
        room = np.full(self._design.shape[2], 2.0)
        if tighter is not None:
            room[tighter] /= 4
        room[element] = LARGEST_DRIFT
        if not self._design[:, kind, element].any():
            return math.inf, math.inf
        detected, holding = self._reach(kind, element, room)
        rivals = [k for k in np.argsort(-holding)[:_RIVALS] if holding[k] > 0 and k != element]
        pinned = max(
            (
                self._reach(kind, element, np.where(np.arange(len(room)) == k, 1e9, room))[0]
                for k in rivals
            ),
            default=detected,
        )
        detected, pinned = (
            1 + size if size < LARGEST_DRIFT - 1 else math.inf for size in (detected, pinned)
        )
        return detected, pinned


def drift_passes(belief: Belief, contour: Prediction, element: int) -> float:
    """β of a contour's limits for a drift of `element`, log-uniform from 1 to 100 tolerances."""
    network, rng, level = (
        belief.catalog.network,
        np.random.default_rng(0),
        max(contour.contour.levels, key=abs),
    )
    accuracy, count = belief.measured.accuracy, 2000
    errors = rng.uniform(-0.5, 0.5, (count, 2, len(network.analog)))
    errors[np.arange(count), np.arange(count) % 2, element] = LARGEST_DRIFT ** np.linspace(
        0, 1, count
    )

    def within(path: Path) -> NDArray[np.bool_]:
        slope, intercept = (errors * accuracy.design(path)).sum(axis=2).T
        return np.asarray(
            np.abs(slope * level * network.gain(path)) + np.abs(intercept)
            <= allowance(network, path, level)
        )

    return float(
        np.mean(np.all([within(path) for path in contour.paths if element in path], axis=0))
    )


def naming_set(
    belief: Belief, contours: Sequence[Prediction], element: int, target: float
) -> tuple[list[Prediction], bool]:
    """Few contours that between them name `element` in any of its modes, and whether they do.

    Each must rule out the sound rack and the other single faults. Gross drifts show as the set of
    meters whose path they are on. The cover is greedy, with what is redundant dropped.
    """
    odds, analog = belief.measured.odds, len(belief.wiring.analog)
    size = belief.catalog.predictor.size
    rivals = np.flatnonzero(belief.catalog.testable & (belief.element_of[:size] != element))
    own = np.flatnonzero(belief.catalog.testable & (belief.element_of[:size] == element))
    useful = [c for c in contours if np.isin(own, c.shown).any()] + list(
        contours[:: len(contours) // 300 + 1]
    )
    blocks = [
        np.array([np.append(apart(c, m, rivals), m in c.shown) for c in useful])
        for m in own.tolist()
    ]
    against = [np.append(odds[rivals], 1) / odds[m] for m in own]
    if element < analog:
        on = np.array(
            [
                [sum(1 << k for k, path in enumerate(c.paths) if i in path) for i in range(analog)]
                for c in useful
            ]
        )
        blocks.append(
            np.column_stack(
                [np.delete(on != on[:, [element]], element, axis=1), on[:, element] > 0]
            )
        )
        against.append(
            np.append(np.delete(odds[size : size + analog], element), 1) / odds[size + element]
        )
    rules_out, weight = np.hstack(blocks), np.concatenate(against)
    reachable = bool(weight[~rules_out.any(axis=0)].sum() <= 1 - target)
    wanted = np.asarray(rules_out.any(axis=0))
    chosen: list[int] = []
    while (left := wanted & ~rules_out[chosen].any(axis=0)).any():
        chosen.append(int(rules_out[:, left].sum(axis=1).argmax()))
    for drop in list(chosen):
        if rules_out[[k for k in chosen if k != drop]][:, wanted].any(axis=0).all():
            chosen.remove(drop)
    return [useful[k] for k in chosen], reachable


def declared_naming_set(belief: Belief, element: int, target: float) -> tuple[list[int], bool]:
    """The fewest declared contours whose likeliest results, if `element` is faulty, reach the target."""
    own = [j for j, covers in enumerate(belief.covers) if element in covers]
    beside = {int(e) for j in own for e in belief.covers[j]} - {element}
    pool = (
        own
        + [
            j
            for j, covers in enumerate(belief.covers)
            if j not in own and beside.intersection(covers.tolist())
        ][:40]
    )
    declared = [belief.wiring.declared[j] for j in pool]
    involved = sorted({element, *beside})
    covered = np.array([np.isin([*involved, -1], belief.covers[j]) for j in pool])
    passing = np.where(covered, [[c.beta] for c in declared], [[1 - c.alpha] for c in declared])
    chances = np.where(np.arange(len(pool))[:, None] < len(own), 1 - passing, passing)
    odds = np.append(belief.odds[involved], 1)

    def D(chosen: Sequence[int]) -> float:
        weights = odds * chances[list(chosen)].prod(axis=0)
        return float(weights[involved.index(element)] / (weights.sum() or 1))

    best: Sequence[int] = ()
    for count in range(1, len(pool) + 1):
        every = math.comb(len(pool), count) <= 500
        best = max(
            itertools.combinations(range(len(pool)), count)
            if every
            else ((*best, k) for k in range(len(pool)) if k not in best),
            key=D,
        )
        if D(best) >= target:
            return sorted(pool[k] for k in best), True
    return own, False
