"""What a cycle would make of each stuck relay and dead instrument, worked out with no cycle run.

The fault is supposed true, and gives each contour its likeliest reading. Any other fault, of any size,
that would give those readings too stays a suspect, at its prior odds.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from random import Random

import numpy as np

from contours.belief.findings import LEAST_LISTED
from contours.belief.misfit import SLACK
from contours.belief.posterior import Belief
from contours.circuit import components as w
from contours.circuit.contour import LINEAR, SCATTER, Array, Contour, Flags
from contours.faults.predict import Predictions, Predictor, batches
from contours.faults.table import SOUND, alone
from contours.planning.catalog import Catalog
from contours.planning.twins import relay_kinds

BREAKS = (w.STUCK_OPEN, w.STUCK_CLOSED, w.DEAD)
_ROUNDS, _AIMS = 5, 4
"""On a rack with too many contours to try them all: the looks for more, and the rivals that each aims at."""


@dataclass(frozen=True)
class Prospect:
    element: str
    mode: str
    is_shown: bool
    rivals: tuple[str, ...]
    """The other suspects that the verdict would list. With none, the element is named."""


class _Readings:
    """Every single fault's bounds in some contours."""

    def __init__(self, belief: Belief, contours: Sequence[Contour]):
        faults = self._faults = belief.faults
        self._parts: list[Predictions] = [
            Predictor(faults, [contours[k] for k in part]).predict(alone(np.arange(faults.size)))
            for part in batches(faults, contours)
        ]

    def fitting(self, row: int) -> Flags:
        """The rows that fit what this one would read."""
        fits = np.ones(self._faults.size, dtype=bool)
        for found in self._parts:
            own, bounds = found.hypothesis == row, found.sound[..., LINEAR].copy()
            bounds[found.contour[own]] = found.bounds[own][..., LINEAR]
            # A net that nothing drives, or that two outputs fight over, is mostly near 0 V.
            read = np.where(bounds[:, 0] * bounds[:, 1] <= 0, 0.0, bounds.mean(axis=1))
            margin = found.tolerance + SLACK * found.sigma
            as_sound = _holds(found.sound, read, margin)
            misses = np.full(len(fits), np.count_nonzero(~as_sound))
            left = np.flatnonzero(fits[found.hypothesis])
            contour = found.contour[left]
            theirs = _holds(found.bounds[left], read[contour], margin[contour])
            np.add.at(misses, found.hypothesis[left], as_sound[contour].astype(np.intp) - theirs)
            fits &= misses == 0
        return fits


def _holds(bounds: Array, read: Array, margin: Array) -> Flags:
    low, high = bounds[:, 0, :, LINEAR] - margin, bounds[:, 1, :, LINEAR] + margin
    is_steady = (bounds[:, 0, :, SCATTER] == 0).all(axis=1)
    return np.asarray(((low <= read) & (read <= high)).all(axis=(1, 2)) & is_steady)


class Prospects:
    def __init__(self, catalog: Catalog, target: float):
        self._catalog, self._belief, self._target = catalog, Belief(catalog.scope), target
        offers = catalog.offers
        self._is_whole = offers.everything is not None
        common = offers.everything or [*catalog.survey, *offers.comparisons(Random(1))]
        self._common = _Readings(self._belief, common)

    def _odds(self, fits: Flags) -> Array:
        """Of each element, and then of the faults that are no element's."""
        belief = self._belief
        rows = fits & ~belief.faults.intermittent
        rows[SOUND] = False
        owners = belief.faults.element % (len(belief.elements) + 1)
        return np.bincount(owners, belief.row_odds * rows, len(belief.elements) + 1).astype(
            np.float64
        )

    def _rivals(self, row: int) -> tuple[str, ...]:
        belief, offers, rng = self._belief, self._catalog.offers, Random(row)
        faults, fits = belief.faults, self._common.fitting(row)
        own = faults.element == faults.element[row]
        for _ in range(0 if self._is_whole else _ROUNDS):
            if (odds := self._odds(fits))[
                faults.element[row]
            ] >= self._target * odds.sum() and not fits[SOUND]:
                break
            rivals = np.flatnonzero(fits & ~own & ~faults.intermittent)[int(fits[SOUND]) :]
            likeliest = rivals[
                np.argsort(-belief.row_odds[rivals] * [rng.random() for _ in rivals])
            ]
            aims = [row, *likeliest[: _AIMS * (not fits[SOUND])].tolist()]
            found = [contour for aim in aims for contour in offers.aimed(aim, rng, 3)]
            fits &= _Readings(belief, list(dict.fromkeys(found))).fitting(row)
        chances = self._odds(fits | (np.arange(faults.size) == row))
        chances /= chances.sum()
        if chances[faults.element[row]] >= self._target:
            return ()
        order = [k for k in np.argsort(-chances[:-1]).tolist() if k != faults.element[row]]
        listed = [k for k in order if chances[k] >= LEAST_LISTED] or order[:1]
        return tuple(belief.elements[k].name for k in listed)

    def of(self, names: Collection[str]) -> list[Prospect]:
        """For each break of these elements. Of an element's ways to be dead, it gives the worst."""
        belief, kinds = self._belief, relay_kinds(self._catalog.network)
        faults, first = belief.faults, len(belief.wiring.analog)
        found, is_named = [], dict[object, bool]()
        for k, element in enumerate(belief.elements):
            for mode in (
                mode for mode in element.modes if mode in BREAKS and element.name in names
            ):
                rows = np.flatnonzero((faults.element == k) & (faults.mode == mode)).tolist()
                shown = bool(rows) and bool(belief.scope.required[rows].all())
                if shown and not self._catalog.reach.required[rows].all():
                    continue  # Only vectors show it.
                kind = (kinds[k - first] if isinstance(element, w.Relay) else k), mode
                # What holds for a relay holds for its twins, but for the names of its rivals.
                rivals = (
                    max(map(self._rivals, rows), key=len)
                    if shown and not is_named.get(kind)
                    else ()
                )
                is_named[kind] = not rivals
                found.append(Prospect(element.name, mode, shown, rivals))
        return found
