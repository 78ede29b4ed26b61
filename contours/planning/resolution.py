"""What a wiring lets any self-test tell apart, and the few contours that name each element."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random

import numpy as np

from contours.belief.posterior import Belief
from contours.circuit import components as w
from contours.circuit.contour import SLOPE, Array, Contour, Flags, Indices
from contours.circuit.parasitics import OPEN_OHMS
from contours.faults.predict import Predictor
from contours.faults.table import alone
from contours.planning.catalog import Catalog
from contours.planning.offers import CERTAIN, apart, margin

_ROUNDS, _AIMS = 4, 6
"""Routes are drawn at random, so the faults that still look alike get a few more, a few at a time."""
_ON_PATH = 0.1
"""An element is on a meter's path if that has this share of the source's swing by way of it."""


def breaks(catalog: Catalog) -> Indices:
    """The faults that have no size, and each resistor burnt open, where a contour can show them."""
    faults = catalog.offers.faults
    burnt = (faults.mode == w.VALUE) & (faults.sizes[:, 2] >= OPEN_OHMS)
    return np.flatnonzero(catalog.reach.required & (~faults.sized | burnt))


def on_paths(predictor: Predictor) -> Flags:
    """Contour, meter, analog element: whether the element's gain bears on that meter's reading."""
    analog = predictor.wiring.analog
    swing = np.abs(predictor.sensitivity[:, :, SLOPE, : len(analog)]) / [
        a.gain_bound for a in analog
    ]
    half = np.array([abs(c.levels[1] - c.levels[2]) / 2 for c in predictor.contours])
    least = min([1.0, *(abs(n.gain) for n in predictor.wiring.normalizers)])
    return np.asarray(swing > _ON_PATH * least * half[:, None, None])


@dataclass(frozen=True)
class Naming:
    contours: list[Contour]
    reaches_target: bool
    alike: list[tuple[int, int]]
    """One of the element's breaks and another element's, which no contour was found to tell apart."""


class Resolution:
    def __init__(self, catalog: Catalog, row_odds: Array, preferred: Sequence[Contour]):
        """`preferred` are the contours to try first."""
        self._preferred = preferred
        self._catalog, self._faults, self._odds = catalog, catalog.offers.faults, row_odds
        self._breaks = breaks(catalog)
        self._comparisons = list(catalog.offers.comparisons(Random(1)))

    def _tells(self, contours: Sequence[Contour], own: Indices) -> Flags:
        """Contour, own break, any break and then the sound rack: whether it is sure to tell them apart."""
        found = Predictor(self._faults, contours).predict(alone(self._breaks))
        touched, column = np.unique(found.hypothesis, return_inverse=True)
        bounds = np.repeat(found.sound[:, None], len(touched) + 1, axis=1)
        bounds[found.contour, column] = found.bounds
        place = np.full(len(self._breaks) + 1, len(touched))
        place[touched] = np.arange(len(touched))
        ours = bounds[:, place[np.searchsorted(self._breaks, own)], None]
        return apart(ours, bounds[:, None], margin(found, CERTAIN)[:, None, None])[:, :, place]

    def _drifts(self, contours: Sequence[Contour], element: int) -> tuple[Flags, Array]:
        """The same for a gross drift, which shows as the set of meters whose path it is on. And the odds."""
        on, faults = on_paths(Predictor(self._faults, contours)), self._faults
        tells = np.column_stack(
            [(on != on[:, :, [element]]).any(axis=1), on[:, :, element].any(axis=1)]
        )
        odds = np.bincount(faults.element + 1, self._odds * (faults.mode == w.GAIN))[
            1 : on.shape[2] + 1
        ]
        against = np.append(odds, 1) / odds[element]
        against[element] = 0
        return tells, against

    def naming(self, element: int, target: float) -> Naming:
        """Few contours that between them rule out the sound rack and each other element's faults."""
        faults, offers, rng = self._faults, self._catalog.offers, Random(element)
        others = np.append(faults.element[self._breaks] != element, True)
        own, is_analog = self._breaks[~others[:-1]], element < len(faults.wiring.analog)
        if not len(own):
            return Naming([], False, [])
        contours = [*self._preferred, *self._comparisons * is_analog]
        tables = [self._tells(contours, own)] if contours else []
        aims = own.tolist()
        for _ in range(_ROUNDS):
            if new := list(
                dict.fromkeys(
                    c for row in aims for c in offers.aimed(row, rng, 4) if c not in contours
                )
            ):
                contours, tables = contours + new, [*tables, self._tells(new, own)]
            alike = (
                ~np.concatenate(tables).any(axis=0) & others
                if tables
                else np.tile(others, (len(own), 1))
            )
            if not alike.any():
                break
            rivals = self._breaks[alike[:, :-1].any(axis=0)].tolist()
            aims = [*own[alike.any(axis=1)].tolist(), *rng.sample(rivals, min(len(rivals), _AIMS))]
        if not tables:
            return Naming([], False, [])
        rules_out = np.concatenate(tables).reshape(len(contours), -1)
        against = (others * np.append(self._odds[self._breaks], 1) / self._odds[own, None]).ravel()
        if is_analog:
            tells, odds = self._drifts(contours, element)
            rules_out, against = np.hstack([rules_out, tells]), np.append(against, odds)
        reaches = bool(against[~rules_out.any(axis=0)].sum() <= 1 - target)
        ours, theirs = np.nonzero(alike[:, :-1])
        pairs = list(zip(own[ours].tolist(), self._breaks[theirs].tolist(), strict=True))
        return Naming([contours[k] for k in _cover(rules_out[:, against > 0])], reaches, pairs)


def _cover(table: Flags) -> list[int]:
    """Few rows that between them have every column that any has: greedy, less what is redundant."""
    table, chosen = table[:, table.any(axis=0)], list[int]()
    while (left := ~table[chosen].any(axis=0)).any():
        chosen.append(int(table[:, left].sum(axis=1).argmax()))
    for drop in list(chosen):
        if table[[k for k in chosen if k != drop]].any(axis=0).all():
            chosen.remove(drop)
    return chosen


def lookalikes(namings: Sequence[Naming]) -> list[list[int]]:
    """Groups of breaks that look alike from both sides: a search from either found nothing."""
    pairs = {pair for naming in namings for pair in naming.alike}
    groups: dict[int, frozenset[int]] = {}
    for a, b in sorted(pairs):
        if (b, a) in pairs:
            both = groups.get(a, frozenset([a])) | groups.get(b, frozenset([b]))
            groups |= dict.fromkeys(both, both)
    return sorted(map(sorted, set(groups.values())))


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
