"""The measured contours' evidence, as weights on *scenarios* of up to two faults.

A fault here is a *mode*: the breaks of `predict`, then each analog element's gain drift, then each
offset drift. Two kinds of scenario lie outside the model and are never named: an intermittent
relay, and a break that no contour can prove (a cut row, a device on a stuck terminal relay).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from contours.accuracy import Account, Accuracy, Key
from contours.catalog import Catalog
from contours.drift import Array
from contours.predict import Prediction
from contours.readings import WILD, Readings, outcome_fits, respond

Indices = NDArray[np.intp]

ODD = 1e-4
"""The prior of a fault outside the model, against that of an ordinary one."""
CAUTION = 0.02
"""What such a fault, or a second one, counts for while a contour can still rule it out."""
_MASKED = 3e-3
"""The chance that a stuck-closed relay and an open circuit hid each other for one step."""
_PAIRED = 96
_SOLVES = 4


@dataclass(frozen=True)
class Scenarios:
    first: Indices
    second: Indices
    """Modes, or −1. Only `second` is ever a drift beside a break."""
    weight: Array
    caution: Array
    """The factor on `weight` that gives the cautious view."""
    odd: NDArray[np.bool_]
    intermittent: NDArray[np.bool_]

    @staticmethod
    def of(
        first: ArrayLike,
        second: ArrayLike,
        weight: ArrayLike,
        caution: ArrayLike = 1.0,
        odd: ArrayLike = False,
        intermittent: bool = False,
    ) -> Scenarios:
        columns = np.broadcast_arrays(
            np.atleast_1d(first), second, weight, caution, odd, intermittent
        )
        return Scenarios(*columns)

    @staticmethod
    def join(parts: list[Scenarios]) -> Scenarios:
        return Scenarios(
            *(
                np.concatenate(column)
                for column in zip(*(vars(p).values() for p in parts), strict=True)
            )
        )


class MeasuredEvidence:
    def __init__(self, catalog: Catalog, odds: Array):
        """`odds` are the prior odds of every mode."""
        self.network, self.odds = catalog.network, odds
        self.breaks = catalog.predictor.size
        self.relays = catalog.predictor.relays
        self.testable = catalog.testable
        analog = len(self.network.analog)
        self._drift_testable = np.tile(self.testable[2 * self.relays : 2 * self.relays + analog], 2)
        self.accuracy = Accuracy(self.network, odds[self.breaks : self.breaks + analog])
        self.steps = 0
        self.shown = np.zeros(self.breaks, dtype=bool)
        self._sound_fit = 1.0
        self._quiet_fit = np.ones(self.breaks)
        self._quiet_misses = np.zeros(self.breaks, dtype=np.intp)
        self._symptoms: list[tuple[Array, NDArray[np.bool_]]] = []
        self.exact: dict[int, Indices] = {}
        """For some stuck-closed breaks, every partner that fits the steps so far."""
        self._excused: dict[Key, NDArray[np.bool_]] = {}
        self.best: Account = self.accuracy.accounts(frozenset())[0]
        """The likeliest account of the fine errors, under the likeliest break."""

    @property
    def has_symptoms(self) -> bool:
        """Whether some reading contradicts the connections of a sound rack."""
        return bool(self._symptoms)

    def maybe_closed(self) -> Indices:
        """The stuck-closed breaks that may be present, those that the fewest steps speak against first."""
        closed = slice(self.relays, 2 * self.relays)
        misses = self._quiet_misses[closed]
        found = np.flatnonzero(self.testable[closed] & (misses <= 1))
        return self.relays + found[np.argsort(misses[found], kind="stable")]

    def add(self, prediction: Prediction, readings: Readings) -> None:
        network, outcomes = self.network, prediction.outcomes
        fit = outcome_fits(network, prediction, readings)
        for meter, response in respond(network, prediction, readings).items():
            paths = [outcome[meter - network.first_meter] for outcome in outcomes]
            nominal = paths[0]
            if (
                nominal
                and nominal[0] >= 0
                and not response.flat
                and not any(network.avoided >> i & 1 for i in nominal)
            ):
                self.accuracy.add((self.steps, meter), prediction, response)
                self._excused[self.steps, meter] = np.array([path != nominal for path in paths])[
                    prediction.classes
                ]
        fits = fit[prediction.classes]
        if fit[0] < 1:
            self._sound_fit = max(self._sound_fit * fit[0], 1e-200)
            self._symptoms.append((fits, prediction.classes != 0))
        else:
            self._quiet_fit = np.maximum(self._quiet_fit * fits, 1e-90)
            self._quiet_misses += fits < 1
        self.shown[prediction.shown] = True
        self.steps += 1
        self.exact = {}

    def scenarios(self, partners: Indices) -> Scenarios:
        """`partners` are modes that other evidence suspects, to be tried as the second of a pair."""
        odds = self.odds[: self.breaks]
        fits = (
            np.array([fit for fit, _ in self._symptoms]).reshape(-1, self.breaks)
            if self.breaks
            else np.ones((0, 0))
        )
        explains = fits.prod(axis=0)
        weight = odds * self._quiet_fit * explains
        accounts = self.accuracy.accounts(frozenset(self._excused))
        fine, drift, share = self._fine_evidence(accounts, weight)
        weight = weight * fine
        odd = ~self.testable
        weight[odd] *= ODD
        if not self._symptoms:
            weight[odd & (fine <= 3 * sum(a.weight for a in accounts))] = 0
        alive = np.flatnonzero(weight > 1e-25 * weight.max(initial=0))
        caution = np.where(odd[alive], CAUTION / ODD, 1.0)
        parts = [
            self._unbroken(accounts),
            Scenarios.of(alive, -1, (weight * (1 - share))[alive], caution, odd[alive]),
        ]
        if share.any():
            parts.append(
                Scenarios.of(alive, drift[alive], (weight * share)[alive], caution, odd[alive])
            )
        if self._symptoms:
            flaky = np.flatnonzero(
                ((self._quiet_misses > 0) & (explains > WILD / 2) & self.testable)[
                    : 2 * self.relays
                ]
            )
            chance = 0.5 ** (self._quiet_misses[flaky] + len(self._symptoms))
            parts.append(
                Scenarios.of(
                    flaky,
                    -1,
                    ODD * (odds * explains * fine)[flaky] * chance,
                    CAUTION / ODD,
                    True,
                    True,
                )
            )
            parts.append(self._pairs(fits, explains, fine))
            # Whatever nothing above explains. It outweighs a contradiction, and nothing else.
            parts.append(
                Scenarios.of(
                    -1, -1, 1e-7 * np.median(odds) ** 2 * sum(a.weight for a in accounts), odd=True
                )
            )
        if len(partners):
            parts.append(self._with_partners(Scenarios.join(parts), partners))
        return Scenarios.join(parts)

    def _drifts(self, accounts: list[Account]) -> tuple[float, Array, float]:
        total = sum(a.weight for a in accounts) or 1e-300
        drifted = sum(a.weight * a.drifted for a in accounts) / np.float64(total)
        sound = sum(a.weight * a.sound for a in accounts) / total
        hidden = np.where(self._drift_testable, 0, drifted)
        return total, drifted - hidden, min(1.0, sound / float(np.prod(1 - hidden)))

    def _unbroken(self, accounts: list[Account]) -> Scenarios:
        """No break: a sound rack, each drift alone, and the likeliest two together."""
        total, drifted, sound = self._drifts(accounts)
        total *= self._sound_fit
        if not drifted.any():
            return Scenarios.of(-1, -1, total)
        top = np.argsort(-drifted)[:2]
        both = min(max(drifted.sum() - (1 - sound), 0.0), drifted[top[1]])
        drifted[top] -= both
        drifted *= min(1.0, max(1 - sound - both, 0.0) / (drifted.sum() or 1.0))
        first = np.concatenate([[-1, self.breaks + top[0]], self.breaks + np.arange(len(drifted))])
        second = np.full(len(first), -1)
        second[1] = self.breaks + top[1]
        return Scenarios.of(first, second, total * np.concatenate([[sound, both], drifted]))

    def _fine_evidence(
        self, accounts: list[Account], weight: Array
    ) -> tuple[Array, Indices, Array]:
        """For each break: how well the fine errors fit it, the drift they call for, and its chance.

        A break that predicts nothing for a reading is excused from it, at no cost. Otherwise a
        sharp wrong hypothesis would outweigh a vague true one.
        """
        self.best = max(accounts, key=lambda a: a.weight)
        fine, drift, share = (
            np.empty(self.breaks),
            np.zeros(self.breaks, dtype=np.intp),
            np.zeros(self.breaks),
        )

        def enter(which: slice | Indices, found: list[Account]) -> bool:
            fine[which], drifted, _ = self._drifts(found)
            suspect = np.flatnonzero(drifted > np.minimum(30 * self.odds[self.breaks :], 0.5))
            share[which] = 0
            if len(suspect):
                top = suspect[drifted[suspect].argmax()]
                drift[which], share[which] = self.breaks + top, min(drifted[top], 1.0)
            return bool(len(suspect))

        keys = list(self._excused)
        if not enter(slice(None), accounts) and len(self.best.used) == len(keys):
            return fine, drift, share
        alive = np.flatnonzero(self._quiet_misses == 0)
        excused = np.array([self._excused[key][alive] for key in keys]).reshape(
            len(keys), len(alive)
        )
        troubled = np.array(
            [key in self.accuracy.beyond_limits or key not in self.best.used for key in keys]
        )
        covered = excused[troubled].sum(axis=0) if troubled.any() else excused.any(axis=0)
        rank = (
            np.log(weight[alive] * np.where(self.testable[alive], 1, CAUTION) + 1e-300)
            + 7 * covered
        )
        pending = np.ones(len(alive), dtype=bool) & (covered > 0)
        top = (weight * fine).max(initial=0) + self._sound_fit * self.best.weight
        for _ in range(_SOLVES):
            if not pending.any():
                break
            pick = np.flatnonzero(pending)[rank[pending].argmax()]
            # A break that is excused from all of these readings fits at least as well.
            alike = pending & (excused | ~excused[:, pick, None]).all(axis=0)
            pending &= ~alike
            found = self.accuracy.accounts(
                frozenset(k for k, out in zip(keys, excused[:, pick], strict=True) if not out)
            )
            enter(alive[alike], found)
            if (mass := (weight * fine)[alive[pick]] * self.testable[alive[pick]]) > top:
                top, self.best = mass, max(found, key=lambda a: a.weight)
        return fine, drift, share

    def _pairs(self, fits: Array, explains: Array, fine: Array) -> Scenarios:
        """Pairs of breaks that explain more together than either does alone."""
        changes = np.array([changed for _, changed in self._symptoms])
        useful = ((fits == 1) | changes).any(axis=0) & changes.any(axis=0) | (
            fine > 30 * fine.min()
        )
        merit = (
            np.log(self.odds[: self.breaks] * fine + 1e-300)
            + self._quiet_misses * math.log(_MASKED)
            + (fits == 1).sum(axis=0)
        )
        chosen = np.flatnonzero(useful & self.testable & (self._quiet_misses <= 2))
        chosen = chosen[np.argsort(-merit[chosen], kind="stable")[:_PAIRED]]
        changed, misfit = changes[:, chosen].astype(float), np.log(fits[:, chosen])
        # Where only one of the two changes the outcome, it must fit; where both do, anything goes.
        alone = (misfit * changed).T @ (1 - changed)
        together = alone + alone.T + (misfit * (1 - changed)).T @ (1 - changed)
        a, b = np.triu_indices(len(chosen), 1)
        fit = np.exp(together[a, b])
        a, b = chosen[a], chosen[b]
        joins = (np.arange(self.breaks) >= self.relays) & (np.arange(self.breaks) < 2 * self.relays)
        quiet = np.where(
            joins[a] != joins[b],
            _MASKED ** (self._quiet_misses[a] + self._quiet_misses[b]),
            self._quiet_fit[a] * self._quiet_fit[b],
        )
        fit *= quiet * np.maximum(fine[a], fine[b])
        single = explains * self._quiet_fit * fine
        same_relay = (b < 2 * self.relays) & (a < 2 * self.relays) & (np.abs(a - b) == self.relays)
        keep = (
            (fit > 10 * np.maximum(single[a], single[b]))
            & (fit > 1e-12 * fit.max(initial=0))
            & ~same_relay
        )
        a, b, fit = a[keep], b[keep], fit[keep]
        if self.exact:
            a, b, fit = self._corrected(a, b, fit, single, fine)
        caution = np.maximum(1, CAUTION / np.maximum(self.odds[a], self.odds[b]))
        return Scenarios.of(a, b, self.odds[a] * self.odds[b] * fit, caution)

    def _corrected(
        self, a: Indices, b: Indices, fit: Array, single: Array, fine: Array
    ) -> tuple[Indices, Indices, Array]:
        """Put the exact pairs in place of the estimated ones. A misfit may yet be a wild reading."""
        found = {
            (min(closed, other), max(closed, other))
            for closed, others in self.exact.items()
            for other in others.tolist()
        }
        c, d = np.array(sorted(found), dtype=np.intp).reshape(-1, 2).T
        exact = np.maximum(fine[c], fine[d])
        better = exact > 10 * np.maximum(single[c], single[d])
        fit = np.where(np.isin(a, list(self.exact)) | np.isin(b, list(self.exact)), fit * WILD, fit)
        return np.append(a, c[better]), np.append(b, d[better]), np.append(fit, exact[better])

    def _with_partners(self, rows: Scenarios, partners: Indices) -> Scenarios:
        """The likeliest single faults, each beside a partner that the readings have not ruled out."""
        left = np.concatenate(
            [
                self._quiet_fit * self.testable * self.odds[: self.breaks],
                self.best.drifted * self._drift_testable,
            ]
        )
        partners = partners[np.argsort(-left[partners])[:32]]
        single = (rows.first >= 0) & (rows.second < 0) & ~rows.odd
        picked = np.flatnonzero(single & np.isin(rows.first, partners))
        picked = np.union1d(picked, np.argsort(-rows.weight * single)[:16])
        picked = picked[single[picked]]
        first, second = (
            grid.ravel() for grid in np.meshgrid(rows.first[picked], partners, indexing="ij")
        )
        weight = np.outer(
            rows.weight[picked], np.minimum(left[partners], self.odds[partners])
        ).ravel()
        keep = (first != second) & ~(np.isin(first, partners) & (first > second))
        return Scenarios.of(first[keep], second[keep], weight[keep])
