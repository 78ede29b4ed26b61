"""One posterior over the rack, from measured and declared contours together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from contours.catalog import Catalog
from contours.declared import DeclaredEvidence, FaultSets, Indices
from contours.drift import Array
from contours.measured import MeasuredEvidence, Scenarios
from contours.predict import Prediction
from contours.readings import Readings
from contours.wiring import DEAD, FAULTY, GAIN, OFFSET, STUCK_CLOSED, STUCK_OPEN

_GROUPS = 16


@dataclass(frozen=True)
class State:
    """The posterior after some steps."""

    scenarios: Scenarios
    chance: Array
    """Of each scenario."""
    cautious: Array
    D: Array
    """Of each element: the probability that it is faulty."""
    none: float
    """The probability that no testable element is."""
    odd: float
    """The probability that what is wrong lies outside the model."""
    sets: list[tuple[float, list[int]]]
    """The likeliest sets of faulty elements."""


class Belief:
    def __init__(self, catalog: Catalog, priors: Mapping[str, float] | None = None):
        self.catalog = catalog
        network, predictor = catalog.network, catalog.predictor
        self.wiring = wiring = network.wiring
        self.elements = wiring.elements
        self.index = {element.name: i for i, element in enumerate(self.elements)}
        analog = np.arange(len(wiring.analog))
        relays = len(analog) + np.arange(len(wiring.relays))
        cuts = np.full(len(predictor.cut_nets), -1)
        units = len(analog) + len(relays) + np.arange(len(wiring.units))
        parts = (relays, relays, analog, units, cuts, analog, analog)
        self.element_of = np.concatenate([*parts, [-1]]).astype(np.intp)
        """For each mode; −1 for a cut row, and for the mode −1."""
        names = (STUCK_OPEN, STUCK_CLOSED, DEAD, DEAD, "cut", GAIN, OFFSET)
        self.mode_names = np.repeat(names, [len(part) for part in parts])
        prior = np.array([(priors or {}).get(e.name, e.prior) for e in self.elements])
        self.odds = prior / (1 - prior)
        self.known = np.zeros(len(prior), dtype=bool)
        self.known[[self.index[name] for name, _ in network.known]] = True

        shared = self.odds / [len(e.modes) for e in self.elements]
        mode_odds = np.append(shared, np.median(shared[relays]) if len(relays) else 0)[
            self.element_of[:-1]
        ]
        self.measured = MeasuredEvidence(catalog, mode_odds)
        on_a_path = catalog.testable[predictor.first_dead : predictor.first_unit]
        self.testable_modes = np.concatenate([catalog.testable, on_a_path, on_a_path])
        self.measurable = self._any_of(self.testable_modes)
        self.covers = [
            np.array([self.index[name] for name in c.covers], dtype=np.intp)
            for c in wiring.declared
        ]
        covered = np.zeros(len(prior), dtype=bool)
        covered[np.concatenate([*self.covers, np.empty(0, dtype=np.intp)])] = True
        self.declared = DeclaredEvidence(
            self.odds, covered & ~self.measurable & ~self.known, self.known
        )
        self.testable = (self.measurable | covered) & ~self.known
        self.asked = np.zeros(len(prior), dtype=bool)
        """The elements that a declared contour has covered."""
        self._state: State | None = None

    def _any_of(self, modes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        elements = np.zeros(len(self.elements) + 1, dtype=bool)
        elements[self.element_of[:-1][modes]] = True
        return elements[:-1]

    def add_readings(self, prediction: Prediction, readings: Readings) -> None:
        self.measured.add(prediction, readings)
        self._state = None

    def correct_pairs(self, exact: dict[int, Indices]) -> None:
        self.measured.exact, self._state = exact, None

    def add_result(self, contour: int, passed: bool) -> None:
        self.declared.add(self.wiring.declared[contour], self.covers[contour], passed)
        self.asked[self.covers[contour]] = True
        self._state = None

    def unexercised_modes(self) -> NDArray[np.bool_]:
        _ = self.state
        seen = np.diagonal(self.measured.best.information, axis1=1, axis2=2).ravel() > 0
        return np.asarray(self.testable_modes & ~np.concatenate([self.measured.shown, seen]))

    def unexercised(self) -> NDArray[np.bool_]:
        """The testable elements with a mode that no step has put to the test."""
        return self._any_of(self.unexercised_modes()) | (self.declared.free & ~self.asked)

    @property
    def state(self) -> State:
        if self._state is None:
            self._state = self._infer()
        return self._state

    def _infer(self) -> State:
        declared = self.declared
        if not self.measurable.any():
            alone = declared.infer(np.zeros(len(declared.failed), dtype=np.intp))
            return State(_NO_FAULT, _ONE, _ONE, alone.marginals, alone.none, 0.0, alone.likeliest)
        failures = declared.failures_by_element()
        rows = self.measured.scenarios(
            np.flatnonzero(
                np.asarray(failures.any(axis=1))[self.element_of[:-1]] & self.testable_modes
            )
        )
        first, second = self.element_of[rows.first], self.element_of[rows.second]
        second = np.where(second == first, -1, second)
        passes = np.append(declared.passes, 1.0)
        weight = rows.weight * passes[first] * passes[second]
        weight, group, posteriors = self._with_failures(weight, failures[first] + failures[second])
        chance = weight / weight.sum()
        cautious = chance * rows.caution
        named = chance * ~rows.odd
        size = len(self.elements) + 1
        D = (np.bincount(first + 1, named, size) + np.bincount(second + 1, named, size))[1:]
        shares = np.bincount(group, chance, len(posteriors))
        D = np.minimum(D + shares @ np.array([p.marginals for p in posteriors]), 1.0)
        none = float(
            named[rows.first < 0] @ np.array([p.none for p in posteriors])[group[rows.first < 0]]
        )
        sets = [
            (
                float(chance[row]) * p,
                [e for e in (int(first[row]), int(second[row])) if e >= 0] + members,
            )
            for row in np.flatnonzero(chance > 0.02)
            for p, members in posteriors[group[row]].likeliest
        ]
        return State(
            rows, chance, cautious / cautious.sum(), D, none, float(chance[rows.odd].sum()), sets
        )

    def _with_failures(
        self, weight: Array, counts: Indices
    ) -> tuple[Array, Indices, list[FaultSets]]:
        """Weigh each scenario by the declared failures, given how many of its faults each covers."""
        if not counts.any():
            return weight, np.zeros(len(weight), dtype=np.intp), [self.declared.infer(counts[0])]
        kinds, group = np.unique(counts, axis=0, return_inverse=True)
        group = group.ravel()
        merit = np.log(np.bincount(group, weight) + 1e-300) + 7 * (kinds > 0).sum(axis=1)
        merit[0] = np.inf
        kept = np.argsort(-merit)[:_GROUPS]
        posteriors = [self.declared.infer(kinds[k]) for k in kept]
        renumber = np.zeros(len(kinds), dtype=np.intp)
        renumber[kept] = np.arange(len(kept))
        logs = np.array([p.log_evidence for p in posteriors])
        return weight * np.exp(logs - logs.max())[renumber[group]], renumber[group], posteriors

    def doubt(self, element: int) -> float:
        """The cautious view's chance that `element` is not among the faults."""
        state = self.state
        if not self.measurable[element]:
            return 1 - float(state.D[element])
        rows = state.scenarios
        blamed = (self.element_of[rows.first] == element) | (
            self.element_of[rows.second] == element
        )
        return float(state.cautious[~blamed].sum())

    def mode(self, element: int) -> str:
        """The likeliest way in which `element` has failed."""
        if not self.measurable[element]:
            return FAULTY
        state = self.state
        modes = np.flatnonzero(self.element_of == element)
        rows = state.scenarios
        mass = [state.chance[(rows.first == mode) | (rows.second == mode)].sum() for mode in modes]
        return str(self.mode_names[modes[np.argmax(mass)]])


_ONE = np.ones(1)
_NO_FAULT = Scenarios.of(-1, -1, 1.0)
