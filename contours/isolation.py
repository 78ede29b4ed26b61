"""Which faults a rack can tell apart, from the fault dictionary and with no cycle run.

A fault is supposed true, and gives each contour its likeliest reading. Any other fault, of any size,
that would give those readings too stays a suspect at its prior odds. The faults that stay suspects
of each other are an *ambiguity group*.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from random import Random

import numpy as np

from contours.catalog import Catalog
from contours.circuit import components as w
from contours.circuit.contour import Array, Contour, Flags, Indices, Measured
from contours.circuit.netlist import Netlist
from contours.faults.dictionary import CERTAIN, SLACK, Dictionary, apart, margin
from contours.faults.modes import analog_forms
from contours.faults.predictions import ANYTHING, Predictions, Predictor, likeliest
from contours.faults.table import GOOD, Entry, Faults, alone
from contours.inference.findings import LEAST_LISTED
from contours.inference.posterior import Posterior
from contours.planning.cover import cover

_ROUNDS, _AIMS = 5, 4
"""On a rack with too many contours to try them all: the looks for more, and the rivals that each aims at."""
DRIFTS = (w.GAIN, w.OFFSET)


@dataclass(frozen=True)
class Isolation:
    """What a cycle would make of one fault."""

    rivals: tuple[int, ...]
    """A row of each other element that the verdict would list. With none, the element is named."""
    contours: tuple[Measured, ...]
    """Few that between them rule out all that can be."""


def _likeliest(bounds: Array) -> Array:
    """A net that nothing drives, or that outputs fight over, is mostly near 0 V."""
    low, high = bounds[..., 0, :], bounds[..., 1, :]
    is_loose = (low * high <= 0) & (high - low < ANYTHING / 2)
    return np.where(is_loose, 0.0, likeliest(low, high))


def _refutes(predictor: Predictor, found: Predictions, count: int, truth: int) -> Flags:
    """Contour, hypothesis: whether it does not fit what the hypothesis `truth` would read."""
    own, bounds = found.hypothesis == truth, predictor.good.copy()
    bounds[found.contour[own]] = found.bounds[own, 0]
    read, room = _likeliest(bounds), predictor.tolerance + SLACK * predictor.sigma
    # A scatter with no lower bound may be as small as any, so it refutes only what is noisier.
    least = np.where(bounds[:, 0] <= -ANYTHING / 2, -ANYTHING, read)

    def misses(bounds: Array, at: Indices | slice) -> Flags:
        gap = np.maximum(bounds[:, :, 0] - read[at, None], least[at, None] - bounds[:, :, 1])
        return np.asarray(np.all(np.any(gap > room[at, None], axis=2), axis=1))

    table = np.repeat(misses(predictor.good[:, None], slice(None))[:, None], count, axis=1)
    table[found.contour, found.hypothesis] = misses(found.bounds, found.contour)
    return table


class Isolator:
    def __init__(self, catalog: Catalog, target: float, common: Sequence[Measured] = ()):
        """`common` are the contours to try first, for every fault."""
        self._candidates, self._target = catalog.candidates, target
        self._faults, self._dictionary = self._candidates.faults, self._candidates.dictionary
        self._odds = np.exp(Posterior(catalog.scope).singles.log_odds) * ~self._faults.intermittent
        direct, candidates = self._candidates.direct, self._candidates
        self._is_whole = direct.everything is not None
        dc = direct.everything or list(direct.comparisons(Random(1)))
        self._common = list(
            dict.fromkeys(
                [
                    *common,
                    *dc,
                    *candidates.signals,
                    *candidates.vectors.contours,
                    *candidates.vectors.thorough,
                ]
            )
        )
        self._solved = [
            (part, predictor, predictor.predict(self._dictionary.singles))
            for part, predictor in self._dictionary.solve(self._common)
        ]

    def _table(self, contours: Sequence[Measured], rows: Indices, truth: int) -> Flags:
        table = np.zeros((len(contours), self._faults.size), dtype=bool)
        for part, predictor in self._dictionary.solve(contours):
            found = predictor.predict(alone(rows))
            at = int(np.searchsorted(rows, truth))
            table[np.array(part)[:, None], rows] = _refutes(predictor, found, len(rows), at)
        return table

    def of(self, row: int) -> Isolation:
        faults, rng, contours = self._faults, Random(row), list(self._common)
        table = np.zeros((len(contours), faults.size), dtype=bool)
        for part, predictor, found in self._solved:
            table[part] = _refutes(predictor, found, faults.size, row)
        is_own = faults.element == faults.element[row]
        for _ in range(0 if self._is_whole else _ROUNDS):
            fits = ~table.any(axis=0) | (np.arange(faults.size) == row)
            odds = self._odds * fits
            if odds[is_own].sum() >= self._target * odds.sum():
                break
            rivals = np.flatnonzero((odds > 0) & ~is_own & (not fits[GOOD]))
            aims = rivals[np.argsort(-odds[rivals] * [rng.random() for _ in rivals])[:_AIMS]]
            aimed = (
                c for aim in (row, *aims.tolist()) for c in self._candidates.aimed(aim, rng, 3)
            )
            new = [contour for contour in dict.fromkeys(aimed) if contour not in contours]
            contours += new
            table = np.concatenate([table, self._table(new, np.flatnonzero(fits), row)])
        odds = self._odds * (~table.any(axis=0) | (np.arange(faults.size) == row))
        # The least likely rivals may be left standing, as far as the target allows.
        order = np.argsort(self._odds, kind="stable")
        spare = (
            np.cumsum((self._odds * ~is_own)[order]) < (1 - self._target) / 2 * odds[is_own].sum()
        )
        needed = order[~spare & ~is_own[order]]
        return Isolation(
            self._rivals(row, odds), tuple(contours[k] for k in cover(table[:, needed]))
        )

    def _rivals(self, row: int, odds: Array) -> tuple[int, ...]:
        faults = self._faults
        odds = np.where(np.arange(faults.size) == GOOD, 0.0, odds)
        chances = np.bincount(faults.element + 1, odds)[1:] / odds.sum()
        if chances[faults.element[row]] >= self._target:
            return ()
        order = [k for k in np.argsort(-chances).tolist() if k != faults.element[row]]
        listed = [k for k in order if chances[k] >= LEAST_LISTED] or order[:1]
        return tuple(int((odds * (faults.element == k)).argmax()) for k in listed)


def pinned_drifts(catalog: Catalog, wiring: w.Wiring) -> dict[tuple[int, str], float]:
    """Return the least gain and offset error of each analog element that no other's could pass for.

    That holds however the good elements lie within their tolerances. `wiring` may have other
    tolerances than the catalog's own.
    """
    netlist, network = Netlist(wiring), catalog.network
    entries = (
        Entry(k, netlist.first_analog + k, form)
        for k, element in enumerate(wiring.analog)
        for form in analog_forms(element)
        if form.mode in DRIFTS
    )
    faults = Faults(netlist, entries)
    contours: list[Contour] = list(catalog.candidates.direct.comparisons(Random(1)))
    groups = [np.flatnonzero(np.isin(faults.mode, ["", mode])) for mode in DRIFTS]
    alike = [faults.element[rows, None] < faults.element[rows] for rows in groups]
    dictionary = Dictionary(faults, network)
    for _, predictor in dictionary.solve(contours):
        for bounds, needed in zip(
            predictor.dense(dictionary.singles)[:, :, 0], margin(predictor, CERTAIN), strict=True
        ):
            for rows, pairs in zip(groups, alike, strict=True):
                a, b = np.nonzero(pairs)
                pairs[a, b] = ~apart(bounds[rows[a]], bounds[rows[b]], needed)
    found = {}
    for mode, rows, pairs in zip(DRIFTS, groups, alike, strict=True):
        has_rival = np.asarray((pairs | pairs.T).any(axis=0))
        for k in range(len(wiring.analog)):
            own = rows[faults.element[rows] == k]
            # The largest sizes run into the ends of the ranges, and are then no drifts.
            lost = own[has_rival[faults.element[rows] == k] & (faults.replaced_error[own] >= 0)]
            found[k, mode] = float(np.abs(faults.sizes[lost if len(lost) else own[:1], 1]).max())
    return found


def with_tighter(wiring: w.Wiring, element: int, times: float) -> w.Wiring:
    """Return the wiring in which one analog element is so many times as accurate."""
    old = wiring.analog[element]
    new = replace(
        old, tolerance=w.Tolerance(old.tolerance.gain / times, old.tolerance.offset / times)
    )
    kinds = ("sources", "normalizers", "meters")
    changed = {kind: tuple(new if e is old else e for e in getattr(wiring, kind)) for kind in kinds}
    return replace(wiring, **changed)  # type: ignore[arg-type]


def declared_naming_set(
    posterior: Posterior, element: int, target: float
) -> tuple[list[int], bool]:
    """Return the fewest declared contours whose likeliest results, if `element` is faulty, reach the target."""
    own = [j for j, covers in enumerate(posterior.covers) if element in covers]
    beside = {int(e) for j in own for e in posterior.covers[j]} - {element}
    pool = (
        own
        + [
            j
            for j, covers in enumerate(posterior.covers)
            if j not in own and beside.intersection(covers.tolist())
        ][:40]
    )
    declared = [posterior.wiring.declared[j] for j in pool]
    involved = sorted({element, *beside})
    covered = np.array([np.isin([*involved, -1], posterior.covers[j]) for j in pool])
    passing = np.where(covered, [[c.beta] for c in declared], [[1 - c.alpha] for c in declared])
    chances = np.where(np.arange(len(pool))[:, None] < len(own), 1 - passing, passing)
    odds = np.append(posterior.odds[involved], 1)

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
