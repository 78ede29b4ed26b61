"""All that can be worked out about one wiring before a reading is taken. It is kept between cycles."""

from __future__ import annotations

from functools import cached_property, lru_cache, partial
from random import Random

import numpy as np

from contours.belief.posterior import Scope
from contours.belief.steps import solve
from contours.circuit.components import Wiring
from contours.circuit.contour import Contour
from contours.circuit.graph import Known, Network
from contours.circuit.netlist import Netlist
from contours.faults.predict import Predictor
from contours.faults.table import Faults
from contours.planning.functions import Functions
from contours.planning.offers import Offers
from contours.planning.reach import Reach, find_reach
from contours.planning.survey import MOST_PLANNED_RELAYS, plan_survey

_KEPT_ROWS = 200_000
"""Solved contours times faults that are kept, at about 150 bytes each."""
_POOL = 48
"""Contours of each sort. Scoring them then takes about as long as solving a search's fresh ones."""


class Catalog:
    def __init__(self, wiring: Wiring, known: Known, terminals_open: bool):
        self.network = Network(wiring, known, terminals_open)

    @cached_property
    def offers(self) -> Offers:
        network = self.network
        return Offers(
            network, Faults(Netlist(network.wiring, network.known, network.terminals_open))
        )

    @cached_property
    def reach(self) -> Reach:
        return find_reach(self.offers)

    @cached_property
    def functions(self) -> Functions:
        return Functions(self.offers)

    @cached_property
    def scope(self) -> Scope:
        faults = self.offers.faults
        solved = lru_cache(maxsize=max(2, _KEPT_ROWS // faults.size))(partial(solve, faults))
        required = self.reach.required | self.functions.required
        return Scope(faults, required, solved, self.functions.scope)

    @cached_property
    def survey(self) -> list[Contour]:
        """The planned survey, if the rack is small and has no known fault. The functions' own settings come last."""
        network, required = self.network, self.reach.required
        if len(network.wiring.relays) > MOST_PLANNED_RELAYS or network.known or not required.any():
            return []
        given = self.functions.bases
        return plan_survey(self.offers, required, given) + given

    @cached_property
    def pool(self) -> Predictor | None:
        """Varied contours, solved once, which every search chooses among."""
        offers, rng = self.offers, Random(1)
        small = len(self.network.wiring.relays) <= MOST_PLANNED_RELAYS
        found = [*offers.comparisons(rng)][:_POOL] + offers.wander(
            rng, np.ones(offers.faults.size, dtype=bool), _POOL * small
        )
        return Predictor(offers.faults, list(dict.fromkeys(found))) if found else None


class Catalogs:
    """The catalogs of one wiring, for each set of known faults."""

    def __init__(self, wiring: Wiring):
        self.wiring = wiring
        self.get = lru_cache(maxsize=max(3, 1000 // (len(wiring.relays) + 100)))(
            partial(Catalog, wiring)
        )

    @cached_property
    def plugged(self) -> Catalogs:
        return Catalogs(self.wiring.plugged())
