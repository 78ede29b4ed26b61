"""The evidence of the contours of functions and of logic: what they cost each hypothesis.

A *symptom* is a check, or a reader of vectors, that costs the sound rack something. Of two faults,
either may explain a symptom, while each pays for itself where it foretells one that did not come.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from contours.belief.checked import Checked, apart, rows_of
from contours.belief.misfit import REFUTED, WILD
from contours.belief.vectors import Vectors
from contours.circuit import components as w
from contours.circuit.checks import SET, Functional, FunctionReadings, Logical, LogicReadings
from contours.circuit.contour import Array, Flags, Indices
from contours.circuit.graph import Network
from contours.faults.logic import Variant
from contours.faults.table import SOUND, Faults
from contours.faults.witnesses import Aspect, Key, Witnesses

TROUBLE = 4.0
"""In nats, as for a DC step."""
_ALIKE = 0.01
"""A lasting error may differ by this share of itself from one check to the next."""


@dataclass(frozen=True)
class FunctionScope:
    """What the planned contours are sure to show."""

    network: Network
    floors: Mapping[Key, Mapping[Aspect, float]] = field(default_factory=dict)
    ways: Mapping[int, Sequence[Variant]] = field(default_factory=dict)
    """For each row of a pin's fault: the variants that some vector could show."""


@dataclass(frozen=True)
class Error:
    """Of a function: what it gives or reads over what it should, less 1."""

    low: float
    high: float
    hertz: float | None


class FunctionEvidence:
    def __init__(self, faults: Faults, scope: FunctionScope):
        self._faults, self.scope = faults, scope
        self._checks: list[Checked] = []
        self._vectors: list[Vectors] = []
        self._of_circuit: list[Array] = []
        self.failed: list[Functional | Logical] = []
        self._tally: tuple[Array, Array] | None = None
        elements, opens = (
            faults.wiring.elements,
            [r for r in scope.ways if faults.mode[r] == w.OPEN],
        )
        self._units = [
            (row, [r for r in opens if elements[faults.element[r]].name in unit.members])
            for row in np.flatnonzero(faults.is_unit).tolist()
            if isinstance(unit := elements[faults.element[row]], w.Unit)
        ]

    def __bool__(self) -> bool:
        return bool(self._checks or self._vectors)

    @property
    def has_read_a_converter(self) -> bool:
        return any(
            self._faults.mode[row] == w.WRONG_CODE for v in self._vectors for row in v.of_pins
        )

    def add_checks(self, contour: Functional, readings: FunctionReadings) -> list[Checked]:
        found = [
            Checked(self._faults, Witnesses(self.scope.network, contour, check), values)
            for check, values in zip(contour.checks, readings.checks, strict=True)
        ]
        self._checks += found
        self.failed += [contour] * any(one.sound_cost > TROUBLE for one in found)
        self._tally = None
        return found

    def add_vectors(self, contour: Logical, readings: LogicReadings) -> Vectors:
        found = Vectors(self._faults, self.scope.network, self.scope.ways, contour, readings)
        self._vectors.append(found)
        self._of_circuit.append(found.of_circuit()[found.sound > 0])
        self.failed += [contour] * bool(found.sound.any())
        self._tally = None
        return found

    def _errors(self) -> dict[Key, dict[tuple[Aspect, float], list[tuple[float, float]]]]:
        """A generator changes its attenuator with the level, so each level has its own error."""
        found: dict[Key, dict[tuple[Aspect, float], list[tuple[float, float]]]] = {}
        for one in self._checks:
            check = one.witnesses.check
            for (key, aspect), error in one.errors.items():
                level = check.level * (aspect[0] == SET and key[1] == w.AC)
                found.setdefault(key, {}).setdefault((aspect, level), []).append(error)
        return found

    def _of_functions(self, own: Array) -> None:
        """An error has one size wherever it is seen, and a gross one is past the floor somewhere."""
        for key, seen in self._errors().items():
            cost, small = 0.0, set[Aspect]()
            for (aspect, _), errors in seen.items():
                ends = np.array(errors)
                ends += _ALIKE * np.abs(ends - 1) * [-1, 1]
                cost += float(apart(ends))
                floor = self.scope.floors.get(key, {}).get(aspect, 0.0)
                if any(1 / (1 + floor) < low and high * (1 - floor) < 1 for low, high in errors):
                    small.add(aspect)
            rows = rows_of(self._faults, key)
            own[rows] += cost
            is_clear = key in self.scope.floors and small >= self.scope.floors[key].keys()
            own[rows[:1]] += WILD * is_clear

    def best_way(self, row: int) -> int:
        """The variant of a pin's fault that fits all vectors best."""
        totals = sum(
            (v.of_pins[row].sum(axis=1) for v in self._vectors if row in v.of_pins),
            np.zeros(len(self.scope.ways[row])),
        )
        return int(totals.argmin())

    def _tallied(self) -> tuple[Array, Array]:
        """What each row pays for itself. And symptom, row: what is left of each symptom."""
        if self._tally is not None:
            return self._tally
        own, symptoms = np.zeros(self._faults.size), [np.empty((0, self._faults.size))]
        self._of_functions(own)
        for check in self._checks:
            own += np.maximum(check.costs - check.sound_cost, 0)
            symptoms += [np.minimum(check.costs, check.sound_cost)[None]] * bool(check.sound_cost)
        best = {row: self.best_way(row) for row in self.scope.ways if self._vectors}
        for vectors, of_circuit in zip(self._vectors, self._of_circuit, strict=True):
            symptoms.append(left := of_circuit.copy())
            for row, costs in vectors.of_pins.items():
                own[row] += np.maximum(costs[best[row]] - vectors.sound, 0).sum()
                left[:, row] = np.minimum(left[:, row], costs[best[row], vectors.sound > 0])
        for row, members in self._units:
            # With it, every one of its lines would be open.
            own[row] += own[members].max(initial=0)
        self._tally = own, np.concatenate(symptoms)
        return self._tally

    def costs(self, hypotheses: Indices) -> Array:
        (own, symptoms), (first, second) = self._tallied(), hypotheses.T
        left = np.minimum(symptoms[:, first], symptoms[:, second])
        faults, checks = self._faults, [one for one in self._checks if one.sound_cost]
        for k in np.flatnonzero(faults.of_function[hypotheses].all(axis=1)):
            keys = frozenset((int(faults.element[r]), str(faults.mode[r])) for r in hypotheses[k])
            for at, check in enumerate(checks):
                left[at, k] = min(left[at, k], check.pairs.get(keys, math.inf))
        return np.asarray(own[first] + own[second] + left.sum(axis=0))

    def suspects(self) -> Flags:
        """The faults of functions and pins that could have a part in a symptom."""
        own, symptoms = self._tallied()
        found = np.asarray((symptoms < symptoms[:, [SOUND]] - TROUBLE).any(axis=0))
        for check in (one for one in self._checks if one.sound_cost > TROUBLE):
            for key in check.witnesses.aspects:
                found[rows_of(self._faults, key)] = True
        return np.asarray(found & self._faults.of_function & (own < REFUTED))

    def error(self, key: Key) -> Error | None:
        """Where it is largest."""
        found = []
        for ((how, place), _), errors in self._errors().get(key, {}).items():
            low, high = sorted((max(e[0] for e in errors), min(e[1] for e in errors)))
            if how == SET:
                low, high = 1 / max(high, 1e-9), 1 / max(low, 1e-9)
            found.append(Error(low - 1, high - 1, place if key[1] == w.AC else None))
        return max(found, key=lambda error: max(error.low, -error.high), default=None)
