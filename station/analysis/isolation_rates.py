"""What a self-test would make of each element's gross faults, and of faults drawn as a campaign draws them."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from random import Random

import numpy as np

from contours.catalog import Catalog
from contours.circuit import components as w
from contours.circuit.contour import Contour, Indices, Measured
from contours.circuit.parasitics import OPEN_OHMS
from contours.faults.detection import run_limits
from contours.isolation import DRIFTS, Isolation, Isolator, pinned_drifts
from contours.planning.symmetry import exchanging
from contours.testability import symmetry_classes
from sim.faults import BOW, CLIPS
from station.campaign.trials import sized

BREAKS = (w.STUCK_OPEN, w.STUCK_CLOSED, w.DEAD)
_DRAWS = 200
"""Sizes drawn for each mode of each symmetry class. Over a rack they give a share to about one percent."""


@dataclass(frozen=True)
class Prospect:
    element: str
    mode: str
    is_shown: bool
    rivals: tuple[tuple[str, str], ...] = ()
    """The other suspects that the verdict would list, with their modes. With none, the element is named."""
    contours: tuple[Measured, ...] = ()
    """Few that get that far."""


class Prospects:
    def __init__(self, catalog: Catalog, target: float, common: Collection[Measured] = ()):
        """`common` are the contours to prefer."""
        self.catalog, self.faults = catalog, catalog.candidates.faults
        self._required = catalog.scope.required
        self._isolator = Isolator(catalog, target, list(common))
        classes = symmetry_classes(catalog.candidates, self._required)
        self.stand_in = {member: first for first, members in classes.items() for member in members}
        """For each element that a contour reaches: the first of its symmetry class."""
        self.origins: dict[Measured, tuple[Measured, dict[int, int]]] = {}
        """For each contour that was found by symmetry: the one that it mirrors, and how relays are renumbered."""
        self._found: dict[tuple[int, str], Prospect] = {}
        self._shares: dict[tuple[int, str, bool], float] = {}

    def gross_modes(self, element: int) -> list[str]:
        """Return the modes in which an element's prospects are worked out."""
        own = self.faults.wiring.elements[element]
        modes = [
            mode for mode in own.modes if mode in (*BREAKS, w.VALUE, w.STUCK_LOW, w.STUCK_HIGH)
        ]
        return modes + [function.name for function in getattr(own, "functions", ())]

    def _rows(self, element: int, mode: str) -> Indices:
        """Return the faults that stand for a mode: each with no size, a burnt resistor, or a clear error."""
        faults, rows = self.faults, self.faults.rows_of(element)
        rows = rows[(faults.mode[rows] == mode) & ~faults.clamps[rows]]
        if mode in w.FUNCTIONS:
            rows = rows[self._required[rows]][3:4]
        elif mode in w.LINE_MODES:
            rows = rows[self._required[rows]][:1]
        else:
            rows = rows[~faults.sized[rows] | (faults.sizes[rows, 2] >= OPEN_OHMS)]
        return np.asarray(rows)

    def _mirrored(self, element: int, mode: str) -> Prospect | None:
        """What holds for a relay holds for its whole symmetry class, with the nets exchanged."""
        first, wiring = self.stand_in[element], self.faults.wiring
        analog = len(wiring.analog)
        if first == element or (known := self.of(first, mode)).rivals:
            return None
        swap = exchanging(self.catalog.network, first - analog, element - analog)
        if swap is None or not all(isinstance(contour, Contour) for contour in known.contours):
            return None
        contours = []
        for contour in (one for one in known.contours if isinstance(one, Contour)):
            contours.append(
                replace(contour, closed=frozenset(swap.get(k, k) for k in contour.closed))
            )
            self.origins.setdefault(contours[-1], (contour, swap))
        return replace(known, element=wiring.elements[element].name, contours=tuple(contours))

    def _worked_out(self, element: int, mode: str) -> Prospect:
        """Of an element's ways to fail in one mode, this gives the worst."""
        faults, rows, elements = self.faults, self._rows(element, mode), self.faults.wiring.elements
        if not len(rows) or not self._required[rows].all():
            return Prospect(elements[element].name, mode, False)
        if mirrored := self._mirrored(element, mode):
            return mirrored
        each: list[Isolation] = [self._isolator.of(row) for row in rows.tolist()]
        worst = max((one.rivals for one in each), key=len)
        rivals = tuple((elements[faults.element[row]].name, str(faults.mode[row])) for row in worst)
        contours = dict.fromkeys(contour for one in each for contour in one.contours)
        return Prospect(elements[element].name, mode, True, rivals, tuple(contours))

    def of(self, element: int, mode: str) -> Prospect:
        if (element, mode) not in self._found:
            self._found[element, mode] = self._worked_out(element, mode)
        return self._found[element, mode]

    def breaks(self, names: Collection[str]) -> list[Prospect]:
        """Return the prospects of each stuck relay and dead instrument among these elements."""
        elements = enumerate(self.faults.wiring.elements)
        return [
            self.of(k, m) for k, e in elements if e.name in names for m in e.modes if m in BREAKS
        ]

    def is_named(self, element: int) -> bool:
        """Tell whether each of its gross faults that shows at all is named."""
        each = (
            self.of(element, mode) for mode in self.gross_modes(element) if mode not in w.FUNCTIONS
        )
        return element in self.stand_in and not any(one.rivals for one in each)

    @cached_property
    def pinned(self) -> dict[tuple[int, str], float]:
        return pinned_drifts(self.catalog, self.faults.wiring)

    def share(self, element: int, mode: str, named: bool) -> float:
        """Return the share of a mode's sizes that a cycle is sure to detect, or to name."""
        if element not in self.stand_in:
            return 0.0
        if named and not self.is_named(element):
            return 0.0
        if named and mode in w.FUNCTIONS and self.of(element, mode).rivals:
            return 0.0
        key = self.stand_in[element], mode, named and mode in DRIFTS
        if key not in self._shares:
            self._shares[key] = self._drawn_share(*key)
        return self._shares[key]

    def _drawn_share(self, element: int, mode: str, pinned: bool) -> float:
        faults, rng, rows = self.faults, Random(element), self.faults.rows_of(element)
        rows = rows[(faults.mode[rows] == mode) & ~faults.clamps[rows]]
        if not len(rows) or not faults.sized[rows].any():
            return float(self._required[rows].mean()) if len(rows) else 0.0
        drawn = [sized(faults.wiring.elements[element], mode, rng) for _ in range(_DRAWS)]
        sizes = np.array([fault.size for fault in drawn], dtype=np.float64)
        if mode in w.FUNCTIONS:
            limits = np.abs(run_limits(faults, self._required)[np.unique(faults.run[rows])])
            return float(np.mean(np.abs(sizes) >= np.fmax.reduce(limits, initial=np.nan)))
        rows = rows[self._required[rows]]
        low, high = np.sort(faults.sizes[rows][:, ::2], axis=1).T
        forms = np.array([fault.mode if fault.mode in (CLIPS, BOW) else "" for fault in drawn])
        held = (
            (forms[:, None] == faults.name[rows])
            & (low <= sizes[:, None])
            & (sizes[:, None] <= high)
        )
        least = self.pinned[element, mode] if pinned else -math.inf
        return float(np.mean(held.any(axis=1) & (np.abs(sizes) >= least)))
