"""Hypotheses that the rack file is wrong, and the rack is another circuit than it describes.

Either the rack is miswired, or all of its contacts have more resistance than the file allows. Each
such circuit is solved like the rack's own, and takes its place in the same posterior.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import cast

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import Array, Contour, Indices, Readings
from contours.circuit.graph import Network
from contours.circuit.netlist import Netlist
from contours.circuit.parasitics import PROTECTED_OHMS
from contours.faults.dictionary import REFUTED, Dictionary
from contours.faults.modes import REVERSED_LEADS
from contours.faults.table import GOOD, Entry, Faults, all_entries
from contours.inference.evidence import Evidence, Step
from contours.inference.family import Family
from contours.inference.places import NOWHERE, Places
from contours.inference.rewirings import Rewiring, Rewirings, Sighting

ONE_MISTAKE = w.DEFAULT_PRIOR
"""The odds of one given mistake in a wiring that has never passed, such as two leads exchanged."""
ONCE_PASSED = 1e-4
"""A wiring that has passed is wrong only if somebody has moved a lead since, as rare as a second fault."""
_FURTHER_LEAD = 0.1
"""Whoever got one lead wrong may well have got another wrong."""
_FEW_LEADS, _MOST_MOVES = 9, 4
"""Up to this many leads, any order of them is weighed. With more, only this many may have moved."""
_MOST_IDLE = 16
"""Nets with nothing on them that a lead may have strayed to."""
_MOST_KEPT, _MOST_SOLVED = 4, 12
"""The search is coarse, so the rewirings nearest to the file are solved until a few of them fit."""
_WRONG_FIGURE = 0.01
"""The odds that the stated contact resistance is too low by one given factor."""
_SPREAD, _FACTOR = 4.0, 3.0
"""Contacts of one kind lie within this ratio of each other. Each span starts this much above the last."""


@dataclass(frozen=True)
class Circuit:
    """It has a `rewiring` or `contact_ohms`."""

    family: Family
    rewiring: Rewiring | None = None
    element: int = -1
    """The one element whose leads have moved, if only one's have."""
    contact_ohms: w.Span | None = None

    @property
    def blamed(self) -> Indices:
        """For each hypothesis: the element that it blames, or −1."""
        faults = self.family.faults
        if self.rewiring:
            return np.full(faults.size, self.element)
        return np.where(faults.on_device | faults.of_plug, -1, faults.element)


class Circuits:
    """Finds the other circuits that fit some steps."""

    def __init__(self, network: Network):
        self._network, self._wiring = network, network.wiring
        self._with_contacts = cache(self._dictionary_with)
        self._rewired = lru_cache(maxsize=32)(self._rewired_dictionary)

    def _dictionary_with(self, ohms: w.Span, with_faults: bool) -> Dictionary:
        wiring, known = self._wiring.with_contacts(ohms), self._network.known
        netlist = Netlist(wiring, known, self._network.terminals_open)
        faults = Faults(netlist, all_entries(netlist) if with_faults else ())
        return Dictionary(faults, Network(wiring, known, self._network.terminals_open))

    def contacts_explain_a_failure(self, evidence: Evidence) -> bool:
        """Tell whether a step that failed would have passed with a higher `contact_resistance`."""
        anything = self._with_contacts((0.0, _SPREAD * PROTECTED_OHMS), False)
        return not all(Step(step.seen, anything).failed for step in evidence.failed)

    def with_other_contacts(self, evidence: Evidence, odds: Array) -> Iterator[Circuit]:
        """Yield a circuit for each span of contact resistance.

        A step that passed rules no span out, since such a rack may have a fault besides that made it
        pass. `odds` are those of each element.
        """
        seen = [step.seen for step in evidence.steps]
        ohms = min(
            (r.contact_resistance for r in self._wiring.relays if r.may_be_protected), default=0
        )
        while 0 < ohms < PROTECTED_OHMS:
            span, ohms = (ohms, _SPREAD * ohms), _FACTOR * ohms
            own = Evidence(self._with_contacts(span, True), seen)
            each = np.append(odds, 0.0)[own.faults.element] * own.faults.share
            each[GOOD] = 1.0
            log_odds = np.log(np.maximum(_WRONG_FIGURE * each, 1e-300))
            yield Circuit(Family(own, own.dictionary.singles, log_odds), contact_ohms=span)

    @cached_property
    def rewirings(self) -> Rewirings:
        network, wiring = self._network, self._wiring
        places = Places(wiring, network.known)
        homes = {places.names[home] for home in places.homes}
        barred = wiring.occupied(network.terminals_open)
        barred |= {net for e in wiring.analog if e.name in network.modes for net in e.nets}
        barred.update([net for net in places.names if net not in homes | barred][_MOST_IDLE:])
        return Rewirings(places, barred)

    def _rewired_dictionary(self, one: Rewiring) -> Dictionary:
        wiring = one.wiring(self.rewirings.places)
        netlist = Netlist(wiring, self._network.known, self._network.terminals_open)
        each = range(len(wiring.analog))
        reversals = (Entry(k, netlist.first_analog + k, REVERSED_LEADS) for k in each)
        return Dictionary(Faults(netlist, reversals), self._network)

    def _moved_element(self, one: Rewiring) -> int:
        rewired = self._rewired(one).wiring.elements
        moved = [k for k, e in enumerate(self._wiring.elements) if e != rewired[k]]
        return moved[0] if len(moved) == 1 else -1

    def miswired(self, steps: Sequence[Step], odds: float, least_odds: float) -> Iterator[Circuit]:
        """Yield the nearest rewirings that fit. One mistake has `odds`, and none below `least_odds` is sought."""
        sightings = [
            Sighting.of(self._wiring, step.contour, cast(Readings, step.seen.readings))
            for step in steps
            if isinstance(step.contour, Contour)
        ]
        rewirings = self.rewirings
        if rewirings.fitting([rewirings.as_filed], sightings):
            return
        moves = 2 + max(math.log(least_odds / odds, _FURTHER_LEAD), 0)
        if len(rewirings.homes) > _FEW_LEADS:
            moves = min(moves, _MOST_MOVES)
        kept = 0
        for one in rewirings.search(sightings, moves)[:_MOST_SOLVED]:
            dictionary = self._rewired(one)
            # One mistake changes what is in two places. A lead on an idle net leaves one more place empty.
            strayed = len({*one.placement} - {*rewirings.homes.tolist(), NOWHERE})
            further = max(rewirings.distance(one) + strayed - 2, 0) + (
                np.arange(dictionary.faults.size) > 0
            )
            evidence = Evidence(dictionary, (step.seen for step in steps))
            family = Family(evidence, dictionary.singles, np.log(odds * _FURTHER_LEAD**further))
            yield Circuit(family, one, self._moved_element(one))
            if (kept := kept + bool(family.cost.min() <= REFUTED)) == _MOST_KEPT:
                return
