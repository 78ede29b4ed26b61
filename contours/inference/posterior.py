"""One posterior over the rack, from measured and declared contours together.

Its hypotheses are the fault-free rack, every single fault, the pairs of faults and the other
circuits that a search has found to fit, and "something that the model lacks".
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import Array, Flags, Indices
from contours.faults.dictionary import REFUTED, Dictionary
from contours.faults.table import GOOD
from contours.inference.circuits import ONCE_PASSED, ONE_MISTAKE, Circuit, Circuits
from contours.inference.declared import DeclaredEvidence, FaultSets
from contours.inference.evidence import Evidence, Observation, Step
from contours.inference.family import Family
from contours.inference.likelihood import BETTER, OUTLIER
from contours.inference.pairs import find_pairs

_RARE = 1e-4
"""A cut row, or a broken wire of the plug, is as rare as a second fault."""
_UNEXPLAINED = 1e-13
"""The odds of something that the model lacks. One fault with one outlier outweighs it, and with two does not."""
_WORTH_FITTING = 1e-4
"""A hypothesis with less than this share of the best weight keeps its lower bound of the cost, which
overstates its probability."""
_BATCH, _MOST_BATCHES = 64, 12
"""The hypotheses whose shared errors are fitted at once, and the batches after one step."""
_MOST_GRIDS = 16
"""The forms of faults that are fitted on a grid before giving up. Each takes some 30 ms."""
_LEAST_IN_A_SET = 0.02
"""A hypothesis needs this much probability for its set of elements to be listed."""
_GROUPS = 16
"""The patterns of declared failures for which the declared elements are summed over afresh."""


@dataclass(frozen=True)
class Scope:
    """What a cycle can speak for."""

    dictionary: Dictionary
    required: Flags
    """The faults that `healthy` has to rule out: those at or above the detection limits."""
    circuits: Circuits


@dataclass(frozen=True)
class State:
    """The posterior after some steps. Its first hypothesis is the fault-free rack."""

    family: Indices
    index: Indices
    """The number of each hypothesis's family in `Posterior.families`, and its place there."""
    rows: Indices
    """Its two faults. Another circuit has none."""
    elements: Indices
    """The two elements that it blames, or −1."""
    chance: Array
    cost: Array
    explains: Flags
    """Whether it explains something that the fault-free rack does not."""
    D: Array
    """For each element: the probability that it is faulty."""
    good_chance: float
    """The probability that none is, and that the rack file is right."""
    unexplained: float
    sets: list[tuple[float, list[int]]]
    """The likeliest sets of faulty elements."""

    @property
    def symptom_chance(self) -> float:
        """The probability of something that the fault-free rack does not explain."""
        return float(self.chance[self.explains].sum()) + self.unexplained

    @property
    def blameless_chance(self) -> float:
        """The part of that which blames no element."""
        return (
            float(self.chance[self.explains & (self.elements[:, 0] < 0)].sum()) + self.unexplained
        )

    def blaming(self, element: int) -> Flags:
        return np.asarray((self.elements == element).any(axis=1))


class OwnFaults(NamedTuple):
    """The hypotheses that blame one element."""

    at: Indices
    """Their places in the state."""
    rows: Indices
    """The fault that each gives the element, and its mode."""
    modes: np.typing.NDArray[np.str_]


class Posterior:
    """Takes in steps with `add`, and gives the probabilities as `state`."""

    def __init__(self, scope: Scope, priors: Mapping[str, float] = {}, unproven: bool = False):
        """`unproven` says that this wiring has yet to pass a self-test."""
        self.scope, self.faults = scope, scope.dictionary.faults
        faults, self.wiring = self.faults, self.faults.wiring
        self.elements = self.wiring.elements
        self.index = {element.name: k for k, element in enumerate(self.elements)}
        prior = np.array([priors.get(e.name, e.prior) for e in self.elements])
        self.odds = prior / (1 - prior)
        self.known = np.zeros(len(prior), dtype=bool)
        self.known[[self.index[name] for name, _ in faults.netlist.known]] = True
        self.measurable = faults.owners(scope.required)
        self.covers = [
            np.array([self.index[name] for name in c.covers], np.intp) for c in self.wiring.declared
        ]
        covered = np.zeros(len(prior), dtype=bool)
        covered[np.concatenate([*self.covers, np.empty(0, np.intp)])] = True
        self.testable = (self.measurable | covered) & ~self.known
        self.declared = DeclaredEvidence(self.odds, self.testable & ~self.measurable, self.known)
        self.asked = np.zeros(len(prior), dtype=bool)
        """The elements that a declared contour has covered."""

        self._miswiring_odds = ONE_MISTAKE * (1.0 if unproven else ONCE_PASSED)
        self.unnameable = faults.on_device & ~faults.opens_a_pin | faults.of_plug
        """The faults that blame no element, since they cannot be told from what lies beyond it."""
        self.unnameable |= np.append(self.declared.free, True)[faults.element]
        self.unnameable[GOOD] = False
        self.irrefutable = faults.is_analog & faults.of_modes([w.DEAD]) & ~scope.required
        """The deaths that may read as a good element does, such as the open output of a steep divider."""
        self.evidence = Evidence(scope.dictionary)
        self.singles = Family(self.evidence, scope.dictionary.singles, np.log(self._row_odds()))
        self._pairs: Family | None = None
        self.circuits: list[Circuit] = []
        self._failures, self._grids = 0, _MOST_GRIDS
        self._paired_at = self._rewired_at = (0, 0)
        self._state: State | None = None

    def _row_odds(self) -> Array:
        faults = self.faults
        odds = np.append(self.odds, w.DEFAULT_PRIOR)[faults.element] * faults.share
        is_jumper = faults.of_plug & ~faults.is_unit
        odds[is_jumper | np.append(self.declared.free, True)[faults.element]] *= _RARE
        odds[faults.of_modes([w.REVERSED])] = self._miswiring_odds
        odds[GOOD] = 1.0
        return np.asarray(np.maximum(odds, 1e-300))

    @property
    def families(self) -> list[Family]:
        """The single faults, any pairs, and then the other circuits."""
        own = [self.singles, self._pairs] if self._pairs else [self.singles]
        return own + [circuit.family for circuit in self.circuits]

    def circuit_of(self, hypothesis: int) -> Circuit | None:
        family = self.families[self.state.family[hypothesis]]
        return next((circuit for circuit in self.circuits if circuit.family is family), None)

    def _of_circuits(self, is_wanted: Callable[[Circuit], bool]) -> Flags:
        """For each hypothesis of the state: whether it is of a circuit that is wanted."""
        family = self.state.family
        wanted = {circuit.family for circuit in self.circuits if is_wanted(circuit)}
        return np.array([one in wanted for one in self.families])[family]

    @property
    def is_rewired(self) -> Flags:
        """For each hypothesis of the state: whether it is a rewiring."""
        return self._of_circuits(lambda circuit: circuit.rewiring is not None)

    @property
    def has_other_contacts(self) -> Flags:
        """For each hypothesis of the state: whether it holds the rack file's contact figure wrong."""
        return self._of_circuits(lambda circuit: circuit.contact_ohms is not None)

    @property
    def is_intermittent(self) -> bool:
        """Whether an intermittent fault is likelier than not."""
        state = self.state
        return bool(state.chance[self.faults.intermittent[state.rows[:, 0]]].sum() > 0.5)

    def add(self, seen: Observation) -> Step:
        for evidence in dict.fromkeys(family.evidence for family in self.families):
            if new := evidence.add(seen):
                evidence.trim()
                for family in (f for f in self.families if f.evidence is evidence):
                    family.add(new)
        step = self.evidence.steps[-1]
        self._failures += step.failed
        self._state, self._grids = None, _MOST_GRIDS
        least = self.singles.cost.min() + 2 * OUTLIER
        self.circuits = [c for c in self.circuits if c.family.cost.min() < least]
        return step

    def add_result(self, contour: int, passed: bool) -> None:
        self.declared.add(self.wiring.declared[contour], self.covers[contour], passed)
        self.asked[self.covers[contour]] = True
        self._state = None

    def refuted(self) -> Flags:
        """Return the single faults that fit the readings far worse than a fault-free rack does."""
        good_cost = self.state.cost[0]
        return np.asarray(self.singles.cost >= good_cost + REFUTED)

    def look_closer(self, rows: Flags) -> None:
        """Fit the shared errors for these single faults too, which may refute them with no step."""
        if len(which := np.flatnonzero(rows & ~self.singles.is_fitted)[:_BATCH]):
            self.singles.fit_errors(which)
            self._state = None

    def search(self) -> bool:
        """Look for pairs of faults, and for other circuits, that fit the steps. Tell whether a search was due.

        That is done again after each failure, and once a pass has refuted something that fitted: a
        second fault may have hidden the first from that step, and another rewiring may be next in line.
        """
        singles, circuits, steps = self.singles, self.scope.circuits, self.evidence.steps
        symptoms = self._failures + int(singles.cost[GOOD] > REFUTED)
        if not symptoms:
            return False
        before = self._paired_at, self._rewired_at
        fitting = int(self.faults.owners(singles.cost <= REFUTED).sum())
        if self._paired_at != (symptoms, fitting):
            self._paired_at, self._state = (symptoms, fitting), None
            can_pair = ~self.unnameable & (self.faults.element >= 0) & ~singles.unchecked
            self._pairs = find_pairs(singles, can_pair, self.unnameable & self.faults.on_device)
        if self._rewired_at != (symptoms, self._fitting_circuits()):
            best = math.exp(max(float((singles.log_odds - singles.cost).max()), -600))
            self.circuits = list(
                circuits.miswired(steps, self._miswiring_odds, best * _WORTH_FITTING)
            )
            if not fitting or circuits.contacts_explain_a_failure(self.evidence):
                self.circuits += circuits.with_other_contacts(self.evidence, self.odds)
            self._rewired_at, self._state = (symptoms, self._fitting_circuits()), None
        return before != (self._paired_at, self._rewired_at)

    def _fitting_circuits(self) -> int:
        """Count the rewirings that fit, and the rack file's own circuit if that does with one fault."""
        families = [self.singles, *(c.family for c in self.circuits if c.rewiring)]
        return sum(bool(family.cost.min() <= REFUTED) for family in families)

    def refine(self, least_chance: float) -> bool:
        """Fit on a grid the likeliest form of fault that has not been, and tell whether there was one.

        Forms with less than `least_chance` are left alone.
        """
        state, families = self.state, self.families
        runs = self.faults.run[state.rows] @ [len(self.faults.entries), 1]
        _, form = np.unique(runs * len(families) + state.family, return_inverse=True)
        mass = np.bincount(form, state.chance * state.explains)
        for k in np.argsort(-mass)[: np.count_nonzero(mass >= least_chance) if self._grids else 0]:
            best = int((state.chance * (form == k)).argmax())
            family, index = families[state.family[best]], int(state.index[best])
            if family.evidence is self.evidence and family.needs_grid(index):
                family.fit_grid(index)
                self._state, self._grids = None, self._grids - 1
                return True
        return False

    @property
    def state(self) -> State:
        """The posterior now. It is worked out, with any fit or search that is due, when first asked for."""
        if self._state is None:
            singles = self.singles
            if not singles.is_fitted[GOOD]:
                singles.fit_errors(np.array([GOOD]))
                singles.share_excess(GOOD)
            self._fit_errors()
            # One outlier is likelier than a second fault, but only if it does not happen again.
            if singles.cost.min() > REFUTED and singles.cost[GOOD] > OUTLIER + REFUTED:
                self.search()
                self._fit_errors()
            self._state = self._infer()
        return self._state

    def _fit_errors(self) -> None:
        """Fit the shared errors of the hypotheses that matter, the weightiest first."""
        good_cost = float(self.singles.cost[GOOD])
        best, closest = -good_cost, good_cost
        for family in self.families if good_cost > BETTER else ():
            for _ in range(_MOST_BATCHES):
                cost, fitted = family.cost, family.is_fitted
                weight = family.log_odds - cost
                best, closest = weight[fitted].max(initial=best), cost[fitted].min(initial=closest)
                matters = (weight > best + math.log(_WORTH_FITTING)) | (cost < closest + BETTER)
                if not len(due := np.flatnonzero(matters & ~fitted & (cost < good_cost - BETTER))):
                    break
                family.fit_errors(due[np.argsort(-weight[due], kind="stable")[:_BATCH]])

    def _counted(self, family: Family, failures: Indices) -> tuple[Indices, Flags]:
        """Return the hypotheses of a family that count, and which of them explain something.

        A fault below the detection limits is no part of what `healthy` denies, so it is left out
        until it explains something. So is a pair that does no better than one of its two faults, and
        a fault in another circuit that does no better than that circuit alone.
        """
        single, cost = self.singles.cost, family.cost
        explains = cost < single[GOOD] - BETTER
        if family is self._pairs:
            explains = cost < single[family.hypotheses].min(axis=1) - BETTER
        elif family is not self.singles:
            explains[1:] &= cost[1:] < cost[GOOD] - BETTER
        counts = explains
        if family is self.singles:
            explains |= np.asarray(failures.any(axis=1))[self.faults.element] & ~self.unnameable
            counts = explains | self.scope.required
            counts[GOOD] = True
        return np.flatnonzero(counts), explains[counts]

    def _infer(self) -> State:
        """Weigh each hypothesis by its prior, its cost and the declared results, and sum by element."""
        declared, families = self.declared, self.families
        failures = declared.failures_by_element()
        blamed = {circuit.family: circuit.blamed for circuit in self.circuits}
        parts = []
        for k, one in enumerate(families):
            at, explains = self._counted(one, failures)
            if one in blamed:
                rows = np.full((len(at), 2), GOOD)
                elements = np.column_stack([blamed[one][at], np.full(len(at), -1)])
            else:
                rows = one.hypotheses[at]
                elements = np.where(self.unnameable[rows[:, :1]], -1, self.faults.element[rows])
            log_weight = (one.log_odds - one.cost - one.intermittence_cost())[at]
            parts.append(
                (np.full(len(at), k), at, rows, elements, one.cost[at], explains, log_weight)
            )
        family, index, rows, elements, cost, explains, log_weight = map(
            np.concatenate, zip(*parts, strict=True)
        )
        # A last hypothesis stands for whatever the model lacks.
        log_weight = np.append(log_weight, self._log_odds_unexplained(rows, log_weight))
        weight = np.exp(log_weight - log_weight.max())
        weight[:-1] *= np.append(declared.passes, 1.0)[elements].prod(axis=1)
        counts = np.append(failures[elements].sum(axis=1), failures[-1:], axis=0)
        weight, group, of_declared = self._with_failures(weight, counts)
        chance = weight / weight.sum()

        measured = self._by_element(chance[:-1], rows, elements)
        marginals = np.array([one.marginals for one in of_declared])
        # Rounding can take a sum of probabilities past 1.
        D: Array = np.minimum(
            measured + np.bincount(group, chance, len(of_declared)) @ marginals, 1.0
        )
        sets = [
            (float(chance[k]) * p, [int(e) for e in elements[k] if e >= 0] + members)
            for k in np.flatnonzero(chance[:-1] > _LEAST_IN_A_SET)
            for p, members in of_declared[group[k]].likeliest
        ]
        good_chance = float(chance[0]) * of_declared[group[0]].none
        return State(
            family=family,
            index=index,
            rows=rows,
            elements=elements,
            chance=chance[:-1],
            cost=cost,
            explains=explains,
            D=D,
            good_chance=good_chance,
            unexplained=float(chance[-1]),
            sets=sets,
        )

    def _by_element(self, chance: Array, rows: Indices, elements: Indices) -> Array:
        """Sum the hypotheses' chances by the elements that they blame.

        A fault that nothing can refute fits any readings at no cost, however great a coincidence they
        would be. So it stays a rival to other elements, but its own is judged as if it could not occur.
        """
        places, count = elements.ravel() + 1, len(self.elements) + 1
        each, is_irrefutable = np.repeat(chance, 2), self.irrefutable[rows].ravel()
        aside = np.bincount(places, each * is_irrefutable, count)[1:]
        blamed = np.bincount(places, each * ~is_irrefutable, count)[1:]
        return np.asarray(blamed / np.maximum(1 - aside, np.finfo(float).eps))

    def _log_odds_unexplained(self, rows: Indices, log_weight: Array) -> float:
        """Return the log-odds of a fault that the model lacks, beside hypotheses with these faults.

        Such a fault may come and go, and has a size, like any other. So it loses as much as an intermittent
        fault that fits does, and as much as the leading hypothesis does by having its size narrowed down.
        """
        singles = self.singles
        if singles.cost[GOOD] <= BETTER:
            return -math.inf
        fitting = singles.intermittence_cost()[self.faults.intermittent & (singles.cost <= REFUTED)]
        of_pattern = float(fitting.min()) if len(fitting) else 0.0
        return math.log(_UNEXPLAINED * self._share_of_sizes(rows, log_weight)) - of_pattern

    def _share_of_sizes(self, rows: Indices, log_weight: Array) -> float:
        """Return the share of the leading fault's sizes that still fit, or for two their geometric mean."""
        faults, best = self.faults, int(log_weight.argmax())
        sized = [row for row in rows[best] if faults.sized[row]]
        if not sized:
            return 1.0
        is_same_form = (faults.run[rows] == faults.run[rows[best]]).all(axis=1)
        bins = float(np.exp(log_weight[is_same_form] - log_weight[best]).sum())
        each = (
            faults.share[row] / faults.share[faults.run == faults.run[row]].sum() for row in sized
        )
        return float(min(bins * math.prod(each), 1.0) ** (1 / len(sized)))

    def _with_failures(
        self, weight: Array, counts: Indices
    ) -> tuple[Array, Indices, list[FaultSets]]:
        """Weigh each hypothesis by the declared failures, given how many of its faults each covers."""
        if not counts.any():
            return weight, np.zeros(len(weight), dtype=np.intp), [self.declared.infer(counts[0])]
        kinds, group = np.unique(counts, axis=0, return_inverse=True)
        group = group.ravel()
        # Each failure that a pattern accounts for is worth about as much as a refutation.
        merit = np.log(np.bincount(group, weight) + 1e-300) + REFUTED * (kinds > 0).sum(axis=1)
        merit[0] = np.inf
        kept = np.argsort(-merit)[:_GROUPS]
        posteriors = [self.declared.infer(kinds[k]) for k in kept]
        renumber = np.zeros(len(kinds), dtype=np.intp)
        renumber[kept] = np.arange(len(kept))
        logs = np.array([p.log_evidence for p in posteriors])
        return weight * np.exp(logs - logs.max())[renumber[group]], renumber[group], posteriors

    def own_faults(self, element: int) -> OwnFaults:
        """Return the hypotheses that blame an element.

        Those with a wrong contact figure are left out, since their faults are of another table.
        """
        state = self.state
        at, side = np.nonzero((state.elements == element) & ~self.has_other_contacts[:, None])
        rows = state.rows[at, side]
        return OwnFaults(at, rows, np.where(rows == GOOD, w.MISWIRED, self.faults.mode[rows]))

    def mode(self, element: int) -> tuple[str, float]:
        """Return the likeliest way in which an element has failed, and its share of them all."""
        state = self.state
        at, rows, modes = self.own_faults(element)
        chance = state.chance[at]
        if state.D[element] > 0.5:
            chance = chance * ~self.irrefutable[rows]
        is_measured = state.cost[at] < state.cost[0] - BETTER
        if chance[is_measured].sum() > state.D[element] / 2:
            chance = chance * is_measured
        elif not len(at) or self.declared.failures_by_element()[element].any():
            return w.FAULTY, 1.0
        names = self.faults.name[rows]
        _, first, which = np.unique(
            np.char.add(modes, names), return_index=True, return_inverse=True
        )
        mass = np.bincount(which, chance)
        return str(modes[first[mass.argmax()]]), float(mass.max() / (mass.sum() or 1.0))
