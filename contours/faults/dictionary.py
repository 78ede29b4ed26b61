"""The fault dictionary: what each fault lets each contour read.

It is too large to tabulate, so entries are worked out when they are asked for, and the most used
are kept.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from contours.circuit.contour import (
    Array,
    Comparison,
    Contour,
    Flags,
    Functional,
    Indices,
    Ladder,
    Logical,
    Measured,
    Rows,
)
from contours.circuit.graph import Network
from contours.circuit.netlist import Netlist
from contours.faults.direct import DirectPredictor
from contours.faults.ladders import LadderPredictor
from contours.faults.predictions import Predictions, Predictor, unbounded
from contours.faults.signals import SignalPredictor
from contours.faults.table import Faults, alone
from contours.faults.vectors import VectorPredictor

SLACK = 2.0
"""The standard deviations of noise that cost a hypothesis nothing."""
REFUTED = 7.0
"""A hypothesis whose negative log-likelihood is this much higher is a thousand times less likely."""
REFUTING_SIGMAS = SLACK + math.sqrt(2 * REFUTED)
"""A feature this far outside its interval refutes a hypothesis."""
CERTAIN, LIKELY = 2.0, 1.3
"""Tolerances between two predictions. With two, no good errors can make one look like the other."""

_MOST_CONTOURS, _MOST_CELLS = 64, 60_000
"""The most that are solved in one batch, which then takes some 10 MB."""
_KEPT_ROWS = 200_000
"""The contours that are kept times the rows of the table, at about 200 bytes each."""


class ComparisonPredictor(Predictor):
    """A fault-free rack gives 0. Each of the causes may give 0 or 1."""

    def __init__(self, faults: Faults, contour: Comparison):
        self.faults, self.contours = faults, [contour]
        self.good, self.sigma = np.zeros((1, 2, 1)), np.full((1, 1), 0.1)
        names = [*(element.name for element in faults.wiring.elements), ""]
        causes = [(names[e.element], e.form.mode) in contour.causes for e in faults.entries]
        self._causes = np.array(causes)[faults.run]

    def observe(self, readings: Rows) -> Array:
        return np.array(readings[0], dtype=np.float64)

    def touches(self, rows: Indices) -> Flags:
        return np.asarray(self._causes[None, rows])

    def bounds(self, contour: Indices, hypotheses: Indices, mildest: bool) -> Array:
        return unbounded(len(contour), 1, 1)


def apart(first: Array, second: Array, needed: Array) -> Flags:
    """Tell whether no reading fits both of two bounds, which end in (low or high, feature)."""
    gap = np.maximum(first[..., 0, :] - second[..., 1, :], second[..., 0, :] - first[..., 1, :])
    return np.asarray((gap > needed).any(axis=-1))


def margin(predictor: Predictor, tolerances: float) -> Array:
    """Contour, feature: the gap between two predictions at which either refutes the other."""
    return np.asarray(tolerances * predictor.tolerance + REFUTING_SIGMAS * predictor.sigma)


def shown(predictor: Predictor, found: Predictions, tolerances: float) -> Flags:
    """For each entry, tell whether a fault-free rack's readings would refute it."""
    good, needed = predictor.good[found.contour], margin(predictor, tolerances)[found.contour]
    return np.asarray(apart(found.bounds, good[:, None], needed[:, None]).all(axis=1))


class Dictionary:
    """Predicts any contour in one circuit, for the faults of one table."""

    def __init__(self, faults: Faults, network: Network, netlist: Netlist | None = None):
        """`netlist` is the circuit, if that is another than the one which the faults are of."""
        self.faults, self.network, self.netlist = faults, network, netlist or faults.netlist
        self.wiring = self.netlist.wiring
        self.singles = alone(np.arange(faults.size))
        kept = max(2, _KEPT_ROWS // faults.size)
        self.predictor = lru_cache(maxsize=max(kept, 32))(self._predictor)
        self.entry = lru_cache(maxsize=kept)(self._entry)

    def _predictor(self, contour: Measured, charge: float = 0.0) -> Predictor:
        """Solve one contour that has run. `charge` is a reading beyond its levels, if it had one."""
        faults, netlist = self.faults, self.netlist
        match contour:
            case Contour():
                found = DirectPredictor(faults, netlist, [contour], charge)
                found.allow_for_named_faults()
                return found
            case Ladder():
                return LadderPredictor(faults, netlist, contour)
            case Functional():
                return SignalPredictor(faults, netlist, self.network, contour)
            case Logical():
                return VectorPredictor(faults, self.network, contour)
            case Comparison():
                return ComparisonPredictor(faults, contour)

    def _entry(self, contour: Measured, charge: float = 0.0) -> Predictions:
        """Return one contour's predictions for every single fault."""
        return self.predictor(contour, charge).predict(self.singles)

    def _batches(self, contours: Sequence[Contour], at: Sequence[int]) -> Iterator[list[int]]:
        """Yield indices in groups to solve together. Each is padded to the largest of its group."""
        fixed, group = len(self.netlist.core) + len(self.wiring.analog), list[int]()
        for k in sorted(at, key=lambda k: len(contours[k].closed)):
            unknowns = fixed + 2 * len(self.netlist.conducting(contours[k].closed))
            if group and (len(group) == _MOST_CONTOURS or len(group) * unknowns**2 > _MOST_CELLS):
                yield sorted(group)
                group = []
            group.append(k)
        if group:
            yield sorted(group)

    def solve(
        self, contours: Sequence[Measured], charges: Sequence[float] | None = None
    ) -> Iterator[tuple[list[int], Predictor]]:
        """Yield predictors for all of these contours, each with the indices of its own.

        With `charges`, the contours have run, and the predictions allow for the named faults' sizes.
        """
        direct = {k: c for k, c in enumerate(contours) if isinstance(c, Contour)}
        by_shape: dict[tuple[bool, float], list[int]] = defaultdict(list)
        for k, contour in direct.items():
            by_shape[contour.sink is None, contour.wait].append(k)
        for some in by_shape.values():
            for batch in self._batches(contours, some):  # type: ignore[arg-type]
                charge = 0.0 if charges is None else np.take(charges, batch)
                found = DirectPredictor(
                    self.faults, self.netlist, [direct[k] for k in batch], charge
                )
                if charges is not None:
                    found.allow_for_named_faults()
                yield batch, found
        for k, other in enumerate(contours):
            if k not in direct:
                yield [k], self.predictor(other, 0.0)

    def covers(self, contour: Measured) -> bool:
        """Tell whether it can predict a contour. The checks of a miswired rack have no known witnesses."""
        return self.network.wiring is self.wiring or isinstance(contour, Contour)

    def shows(
        self,
        contours: Sequence[Measured],
        hypotheses: Indices,
        tolerances: float,
        only: Flags | None = None,
        mildest: bool = False,
    ) -> Flags:
        """Contour, hypothesis: whether a fault-free rack's readings would refute it.

        `only` picks some hypotheses for each contour. With `mildest`, each has just its mildest size.
        """
        table = np.zeros((len(contours), len(hypotheses)), dtype=bool)
        for part, predictor in self.solve(contours if len(hypotheses) else ()):
            found = predictor.predict(hypotheses, None if only is None else only[part], mildest)
            table[np.take(part, found.contour), found.hypothesis] = shown(
                predictor, found, tolerances
            )
        return table
