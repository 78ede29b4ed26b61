"""All that can be worked out about one wiring before a reading is taken. It is kept between cycles."""

from __future__ import annotations

from functools import cached_property, lru_cache, partial

import numpy as np

from contours.circuit.components import Span, Wiring
from contours.circuit.contour import Flags, Indices, Measured
from contours.circuit.graph import Known, Network
from contours.inference.circuits import Circuits
from contours.inference.posterior import Scope
from contours.planning import testset
from contours.planning.candidates import SMALL_RACK, Candidates
from contours.testability import required_faults, showable_faults


class Catalog:
    """One wiring with one set of known faults. Each part is worked out when it is first needed."""

    def __init__(self, wiring: Wiring, known: Known, terminals_open: bool):
        self.network = Network(wiring, known, terminals_open)

    @cached_property
    def candidates(self) -> Candidates:
        return Candidates(self.network)

    @cached_property
    def showable(self) -> Flags:
        """The faults that some contour is certain to show, at their own size and any worse."""
        return showable_faults(self.candidates)

    @cached_property
    def scope(self) -> Scope:
        required = required_faults(self.candidates, self.showable)
        return Scope(self.candidates.dictionary, required, Circuits(self.network))

    @cached_property
    def _is_planned(self) -> bool:
        """Whether the DC contours are planned ahead. Otherwise each is chosen when its turn comes."""
        return len(self.network.wiring.relays) <= SMALL_RACK and not self.network.known

    @cached_property
    def test_set(self) -> list[Measured]:
        """The detection test set, as far as it is planned ahead."""
        candidates, required = self.candidates, self.scope.required
        direct = testset.of_circuit(candidates, required) if self._is_planned else []
        return [*direct, *testset.of_functions(candidates, required)]

    def masked_pairs(self, contours: frozenset[Measured]) -> Indices:
        """Return the pairs of stuck relays that these contours miss, and that others may show."""
        if self._is_planned and contours.issuperset(self.test_set):
            return np.empty((0, 2), np.intp)
        return testset.masked_pairs(self.scope.dictionary, self.scope.required, list(contours))


class Catalogs:
    """The catalogs of one wiring, for each set of known faults."""

    def __init__(self, wiring: Wiring):
        self.wiring = wiring
        kept = max(3, 1000 // (len(wiring.relays) + 100))
        self.get = lru_cache(maxsize=kept)(partial(Catalog, wiring))
        self.with_contacts = lru_cache(maxsize=2)(self._with_contacts)

    def _with_contacts(self, ohms: Span) -> Catalogs:
        return Catalogs(self.wiring.with_contacts(ohms))

    @cached_property
    def plugged(self) -> Catalogs:
        return Catalogs(self.wiring.plugged())
