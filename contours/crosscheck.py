"""Exact predictions for pairs of faults of which one is a stuck-closed relay.

The belief treats two faults as acting apart. A stuck-closed relay does not: it can bridge two nets
through another one, or bring a second fault onto the path. Here each such relay in turn is built
into the wiring. That is slow, so it is done only when one fault will not do, and before a name.
"""

from __future__ import annotations

from collections.abc import Sequence
from random import Random

import numpy as np
from numpy.typing import NDArray

from contours.belief import Belief
from contours.catalog import Catalog, Catalogs
from contours.declared import Indices
from contours.network import Contour
from contours.predict import Prediction, differ
from contours.readings import Readings, outcome_fits, slopes
from contours.wiring import STUCK_CLOSED

MOST_RELAYS = 128
_MOST_BUILT_IN = 48
_PROOFS, _RECENT = 3, 3


class Crosscheck:
    def __init__(
        self, catalogs: Catalogs, belief: Belief, steps: Sequence[tuple[Contour, Readings]]
    ):
        """`steps` is the cycle's own list, which grows."""
        self._catalogs, self._belief, self._steps = catalogs, belief, steps
        self._network = belief.catalog.network
        self._relays = belief.catalog.predictor.relays
        self._size = belief.catalog.predictor.first_cut
        self._fits: dict[int, tuple[int, NDArray[np.bool_]]] = {}

    def _view(self, closed: int) -> Catalog:
        name = self._belief.elements[self._belief.element_of[closed]].name
        return self._catalogs.get(
            self._network.known | {(name, STUCK_CLOSED)}, self._network.terminals_open
        )

    def _partners(self, closed: int) -> Indices:
        """The breaks that fit every step beside the stuck-closed relay `closed`."""
        belief, size, view = self._belief, self._size, self._view(closed)
        others = belief.catalog.testable[:size] & (
            belief.element_of[:size] != belief.element_of[closed]
        )
        seen, fits = self._fits.get(closed, (0, others))
        for contour, readings in self._steps[seen:]:
            if fits.any():
                prediction = view.predictor.predict(contour)
                fits = (
                    fits
                    & (outcome_fits(view.network, prediction, readings) == 1)[
                        prediction.classes[:size]
                    ]
                )
        self._fits[closed] = len(self._steps), fits
        return np.flatnonzero(fits)

    def pairs(self) -> dict[int, Indices]:
        if self._relays > MOST_RELAYS or not self._belief.measured.has_symptoms:
            return {}
        return {
            closed: self._partners(closed)
            for closed in self._belief.measured.maybe_closed()[:_MOST_BUILT_IN].tolist()
        }

    def _account(self, leader: int) -> tuple[int, int] | None:
        """The break of `leader` in its likeliest scenario, and the break beside it or −1."""
        state, element_of = self._belief.state, self._belief.element_of
        rows = state.scenarios
        blamed = (element_of[rows.first] == leader) | (element_of[rows.second] == leader)
        best = int((state.chance * (blamed & ~rows.odd)).argmax())
        own, other = int(rows.first[best]), int(rows.second[best])
        if element_of[own] != leader:
            own, other = other, own
        if not 0 <= own < self._size or element_of[own] != leader:
            return None
        return own, other if other < self._size else -1

    def _slopes(self, contour: Contour, first: int, others: Indices) -> NDArray[np.float64]:
        """What the meters would show with `first` beside each of `others`; −1 is no break."""
        closed = self._relays <= first < 2 * self._relays
        view = self._view(first) if closed else self._belief.catalog
        prediction = view.predictor.predict(contour)
        table, classes = (
            slopes(view.network, prediction, contour.meters),
            np.append(prediction.classes, 0),
        )
        if closed or not classes[first]:
            return np.asarray(table[classes[others]])
        return np.where((classes[others] == 0)[:, None], table[classes[first]], np.nan)

    def _expected(self, contour: Contour, own: int, other: int) -> NDArray[np.float64]:
        if self._relays <= other < 2 * self._relays:
            own, other = other, own
        return self._slopes(contour, own, np.array([other]))

    def _fresh(self, aims: list[int], other: int) -> list[Prediction]:
        rng, done = Random(len(self._steps)), {contour for contour, _ in self._steps}
        catalog = self._belief.catalog
        tests = [catalog.revealing(aim, rng) for aim in aims]
        if 0 <= other < 2 * self._relays and aims[0] < 2 * self._relays:
            # Routes that go around the other fault.
            name = self._belief.elements[self._belief.element_of[other]].name
            known = self._network.known | {(name, str(self._belief.mode_names[other]))}
            around = self._catalogs.get(known, self._network.terminals_open)
            found = filter(None, (around.revealing(aims[0], rng) for _ in range(4)))
            tests += catalog.plans((p.contour.source, p.contour.closed) for p in found)
        return sorted(dict.fromkeys(filter(None, tests)), key=lambda test: test.contour in done)

    def challenge(self, leader: int, least_odds: float) -> Prediction | None:
        """The contour that best tells `leader` from the pairs without it.

        None if there is none, or if their odds against it are below `least_odds`.
        """
        if (account := self._account(leader)) is None:
            return None
        element_of, odds = self._belief.element_of, self._belief.measured.odds
        rivals = {
            closed: found[element_of[found] != leader]
            for closed, found in self.pairs().items()
            if element_of[closed] != leader and len(found)
        }
        against = sum(odds[closed] * odds[found].sum() for closed, found in rivals.items())
        if against <= least_odds * np.append(odds, 1)[list(account)].prod():
            return None

        def ruled_out(contour: Contour) -> int:
            ours = self._expected(contour, *account)
            return sum(
                int(differ(ours, self._slopes(contour, *rival)).sum()) for rival in rivals.items()
            )

        done = {contour for contour, _ in self._steps}
        aims = [account[0]] * 8 + Random(len(done)).sample(list(rivals), min(len(rivals), 6))
        scores = {
            test: ruled_out(test.contour)
            for test in self._fresh(aims, account[1])
            if test.contour not in done
        }
        return max(scores, key=scores.__getitem__) if any(scores.values()) else None

    def proof(self, leader: int) -> Prediction | bool:
        """Whether the last steps bore out a sharp prediction of `leader`'s, or a contour that would.

        Two faults that make outputs fight predict little, and so can fit the readings by default.
        """
        if (account := self._account(leader)) is None:
            return True
        own, other = account

        def sharp(contour: Contour) -> bool:
            without = self._slopes(contour, -1, np.array([other]))
            return bool(differ(self._expected(contour, own, other), without).any())

        if sum(sharp(contour) for contour, _ in self._steps[-_RECENT:]) >= _PROOFS:
            return True
        return next((test for test in self._fresh([own] * 12, other) if sharp(test.contour)), False)
