"""The choice of the next contour: the most information for each second of rack time."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from random import Random
from weakref import WeakKeyDictionary

import numpy as np

from contours.belief import Belief
from contours.catalog import Catalog
from contours.declared import EXACT_ELEMENTS
from contours.drift import Array
from contours.information import Blocks, DeclaredTable, Stakes, Table
from contours.lookahead import MOST_CONTOURS, UNRUN, Plan
from contours.network import Contour
from contours.opening import RELAY_SECONDS, SWITCH_COMMAND_SECONDS, instrument_seconds, opening
from contours.predict import Prediction

_MOST_RUNS = 8
_TIE = 1e-9

Priced = tuple[Table | None, Array]
_POOLS: WeakKeyDictionary[Catalog, tuple[Blocks, Priced, Priced]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Choice:
    contour: Prediction | int
    """A measured contour, or the index of a declared one."""
    information: float
    seconds: float


class Scheduler:
    def __init__(self, belief: Belief, target: float, focus: Array):
        """`focus` is 1 for each element that the cycle has to clear, and near 0 for the rest."""
        self.belief, self.catalog, self.target, self.focus = belief, belief.catalog, target, focus
        self._worthwhile = 0.01 * min(1 - target, 1e-3)
        self._declared = DeclaredTable(belief) if belief.covers else None
        self._plan: Plan | None = None
        if self.catalog not in _POOLS:
            self._blocks = Blocks(self.catalog.network)
            first = opening(self.catalog)
            _POOLS[self.catalog] = (
                self._blocks,
                self._table(first),
                self._table([*first, *self.catalog.pool]),
            )
        self._blocks, self._opening, self._pool = _POOLS[self.catalog]

    def _table(self, candidates: list[Prediction]) -> Priced:
        seconds = np.array(
            [instrument_seconds(self.catalog.network, p.contour) for p in candidates]
        )
        return Table(
            candidates, self.catalog.network, self._blocks
        ) if candidates else None, seconds

    def choose(
        self, runs: Counter[Contour], closed: frozenset[int], results: list[int], may_plan: bool
    ) -> Choice | None:
        """None when nothing left would tell anything. `closed` is how the relays stand now."""
        options = [self._declared_choice(results, may_plan), self._measured_choice(runs, closed)]
        return max(filter(None, options), key=lambda c: c.information / c.seconds, default=None)

    def _declared_choice(self, results: list[int], may_plan: bool) -> Choice | None:
        belief, table = self.belief, self._declared
        if table is None or UNRUN not in results:
            return None
        information = table.information(belief)
        if belief.state.none > 0.3:
            information = np.maximum(
                information,
                1e-4
                * table.covering(belief.unexercised() & belief.declared.free & (self.focus == 1)),
            )
        unrun = np.array(results) == UNRUN
        free = belief.declared.free
        if (
            may_plan
            and not belief.measurable.any()
            and len(results) <= MOST_CONTOURS
            and free.sum() <= EXACT_ELEMENTS
        ):
            if self._plan is None:
                covers = np.array(
                    [np.isin(np.flatnonzero(free), covered) for covered in belief.covers],
                    dtype=np.intp,
                )
                self._plan = Plan(belief.odds[free], covers, belief.wiring.declared, self.target)
            merit = 1 / self._plan.expected_seconds(results)
        else:
            merit = np.where(
                unrun & (information > self._worthwhile / 100), information / table.seconds, 0
            )
        if merit.max() <= 0:
            return None
        tied = np.where(merit >= merit.max() * (1 - _TIE), information, -np.inf)
        best = int(np.argmax(tied >= tied.max() - _TIE * abs(tied.max())))
        return Choice(best, float(information[best]), float(table.seconds[best]))

    def _measured_choice(self, runs: Counter[Contour], closed: frozenset[int]) -> Choice | None:
        belief = self.belief
        if not belief.measurable.any():
            return None
        stakes = Stakes.of(belief, np.append(self.focus, 1.0)[belief.element_of[:-1]])
        rng = Random(runs.total())
        unsuspecting = (
            belief.state.none > 0.3 and stakes.suspect < 0 and not belief.measured.has_symptoms
        )
        if (
            unsuspecting
            and self.focus.min() == 1
            and (best := self._best(*self._opening, stakes, runs, closed, 1))
        ):
            return best
        best = self._best(*self._pool, stakes, runs, closed)
        # A quick look first. Only before giving up is it worth a long one.
        for effort in (1, 12):
            other = self._best(*self._table(self._fresh(stakes, rng, effort)), stakes, runs, closed)
            best = max(
                filter(None, (best, other)), key=lambda c: c.information / c.seconds, default=None
            )
            if best is not None:
                break
        return best

    def _fresh(self, stakes: Stakes, rng: Random, effort: int) -> list[Prediction]:
        """Contours made for the breaks that are most in doubt."""
        catalog = self.catalog
        first, second, weight = stakes.pairs
        doubt = stakes.breaks + np.bincount(
            np.concatenate([first, second]), np.tile(weight, 2), len(stakes.breaks)
        )
        doubt = np.minimum(doubt, 1 - doubt) * catalog.testable
        order = np.argsort(-doubt, kind="stable")[: 2 * effort]
        aimed = [
            catalog.revealing(which, rng)
            for which in order[doubt[order] > 0].tolist()
            for _ in range(min(effort, 4))
        ]
        worth = np.minimum(doubt[: catalog.predictor.first_dead] * 3 / (doubt.max() or 1.0), 1)
        found = [*filter(None, aimed), *catalog.wander(rng, worth.tolist(), 3 * effort)]
        if effort > 1:
            found += catalog.comparisons(rng)
        return list(dict.fromkeys(found))

    def _best(
        self,
        table: Table | None,
        seconds: Array,
        stakes: Stakes,
        runs: Counter[Contour],
        closed: frozenset[int],
        most_runs: int = _MOST_RUNS,
    ) -> Choice | None:
        if table is None:
            return None
        information = table.information(stakes)
        kept = table.closed[:, list(closed)].sum(axis=1)
        opens, closes = len(closed) - kept, table.closed_counts - kept
        seconds = (
            seconds
            + RELAY_SECONDS * (opens + closes)
            + SWITCH_COMMAND_SECONDS * (np.sign(opens) + np.sign(closes))
        )
        lead = float(self.belief.state.D.max())
        rate = np.where(
            information > max(self._worthwhile, 1e-3 * min(lead, 1 - lead)),
            information / seconds,
            0,
        )
        while rate.max() > 0:
            best = int(rate.argmax())
            if runs[table.candidates[best].contour] < most_runs:
                return Choice(
                    table.candidates[best], float(information[best]), float(seconds[best])
                )
            rate[best] = 0
        return None
