"""Each contact's resistance, from one meter that visits every net on the way to a reference resistor.

The last reading gives the current, and each difference is one contact's drop. The meter's gain
cancels in their ratio. Its offset and the thermal voltages cancel in the slope between two levels.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from contours.belief.findings import Contact, Suspect
from contours.belief.misfit import WILD
from contours.belief.posterior import Belief
from contours.belief.sizes import Size
from contours.belief.steps import Observation
from contours.circuit import components as w
from contours.circuit.contour import SCATTER, SLOPE, Contour, Flags
from contours.faults.table import Faults

_COVERAGE = 3.0
"""Standard deviations. Dozens of contacts are measured at once, so two would be too few."""
_BOTH_MISLEAD = (math.erfc(_COVERAGE / math.sqrt(2)) / 2) ** 2
"""That noise puts a contact beyond its limit by the whole interval, twice."""
_OTHER_LOADS = 1e-3
"""The share of the current that an input on the way may take: 1 MΩ beside a reference of 1 kΩ."""
_LEAST_SWING = 0.01
"""Of a sound rack's. With less across the reference, the path is open and nothing is measured."""


@dataclass(frozen=True)
class Ladder:
    """A chain of relays that ends at a resistor to ground, and a contour that taps each net of it."""

    relays: tuple[int, ...]
    resistor: int
    meter: int
    taps: tuple[Contour, ...]
    swing: float
    """The volts either way that a sound rack puts across the resistor."""

    def declared_noise(self, wiring: w.Wiring) -> float:
        tap = self.taps[0]
        return math.hypot(
            *(wiring.analog[i].quiet for i in (tap.source, *tap.normalizers, self.meter))
        )

    def blur(self, wiring: w.Wiring, noise: float, swing: float) -> float:
        """What noise may add to a contact, in ohms. A slope is the mean of four readings, and a drop the
        difference of two slopes."""
        return (
            _COVERAGE
            * noise
            / math.sqrt(2)
            / abs(swing)
            * wiring.resistors[self.resistor].resistance
        )


def _climb(wiring: w.Wiring, ladder: Ladder, seen: Sequence[Observation]) -> Iterator[Contact]:
    resistor = wiring.resistors[ladder.resistor]
    row = ladder.meter - len(wiring.analog) + len(wiring.meters)
    swings = [float(tap.features[row, SLOPE]) for tap in seen]
    if abs(swings[-1]) < _LEAST_SWING * ladder.swing:
        return
    scatter = math.sqrt(sum(tap.features[row, SCATTER] ** 2 for tap in seen) / len(seen))
    noise = ladder.blur(wiring, max(ladder.declared_noise(wiring), scatter), swings[-1])
    share = resistor.tolerance + _OTHER_LOADS * max(1, resistor.resistance / 1e3)
    for k, relay in enumerate(ladder.relays):
        ohms = resistor.resistance * (swings[k] - swings[k + 1]) / swings[-1]
        margin = noise + share * abs(ohms)
        if ohms < -margin:
            return
        yield Contact(
            wiring.relays[relay].name, max(ohms, 0.0), (max(ohms - margin, 0.0), ohms + margin)
        )


def _harmless(faults: Faults) -> Flags:
    """Those that cannot feign a drop. An output's error moves the drop and the current alike."""
    wiring = faults.wiring
    of_output = faults.is_analog & (faults.element < len(wiring.analog) - len(wiring.meters))
    return faults.of_modes([w.HIGH_RESISTANCE, w.VALUE, w.GAIN, w.OFFSET, ""]) | (
        of_output & faults.of_modes([w.NONLINEAR])
    )


class Contacts:
    """Every measurement of each contact in one cycle."""

    def __init__(self, wiring: w.Wiring):
        self._wiring = wiring
        self._found: dict[str, list[Contact]] = {}
        self._references: dict[str, list[w.Resistor]] = {}
        self.limits = {r.name: r.contact_resistance * r.poles for r in wiring.relays}
        """The current passes both poles of a relay, and their drops are measured as one."""

    def add(self, ladder: Ladder, seen: Sequence[Observation]) -> None:
        """The last of `seen` are its taps. If the voltage rises anywhere, a tap is bad and nothing counts."""
        contacts = list(_climb(self._wiring, ladder, seen[-len(ladder.taps) :]))
        for contact in contacts if len(contacts) == len(ladder.relays) else ():
            self._found.setdefault(contact.element, []).append(contact)
            used = self._references.setdefault(contact.element, [])
            used += {self._wiring.resistors[ladder.resistor]} - {*used}

    def _agreed(self, name: str) -> list[Contact]:
        """Those that agree with the least, since a fault elsewhere only adds to a drop. The finest is first."""
        least = min(contact.interval[1] for contact in self._found[name])
        agreeing = (contact for contact in self._found[name] if contact.interval[0] <= least)
        return sorted(agreeing, key=lambda contact: contact.interval[1] - contact.interval[0])

    def all(self) -> tuple[Contact, ...]:
        return tuple(self._agreed(name)[0] for name in self.limits if name in self._found)

    def _over(self) -> list[Contact]:
        over = (c for c in self.all() if c.interval[0] > self.limits[c.element])
        return sorted(over, key=lambda contact: -contact.resistance)

    def unconfirmed(self) -> list[int]:
        """The relays that only one measurement has over their limits."""
        names = list(self.limits)
        return [names.index(c.element) for c in self._over() if len(self._agreed(c.element)) < 2]

    def _confirmed(self, belief: Belief) -> list[Contact]:
        return [
            c
            for c in self._over()
            if len(self._agreed(c.element)) > 1 and not belief.known[belief.index[c.element]]
        ]

    def _reference_odds(self, belief: Belief, contact: Contact) -> float:
        """Against a worn contact: that a reference has fallen so far that the contact only seems worn."""
        faults, misfit = belief.faults, belief.measured.singles.misfit
        worn = np.flatnonzero(
            (faults.element == belief.index[contact.element]) & (faults.mode == w.HIGH_RESISTANCE)
        )
        worn, odds = worn[: 1 + np.count_nonzero(faults.sizes[worn, 1] < contact.resistance)], 0.0
        for resistor in self._references[contact.element]:
            enough = resistor.resistance * self.limits[contact.element] / contact.interval[0]
            rows = (faults.element == belief.index[resistor.name]) & (faults.sizes[:, 1] < enough)
            odds += float(
                belief.row_odds[rows] @ np.exp(np.minimum(misfit[worn].min() - misfit[rows], WILD))
            )
        return odds / float(belief.row_odds[worn[-1]])

    def worn(self, belief: Belief, target: float) -> Suspect | None:
        """The worst contact that two measurements have over its limit, if nothing else could be the cause."""
        for contact in self._confirmed(belief):
            state = belief.state
            spoils = ~_harmless(belief.faults)[state.hypotheses].all(axis=1)
            otherwise = float(state.chance[state.amiss & spoils].sum()) + _BOTH_MISLEAD
            if (
                confidence := 1 / (1 + self._reference_odds(belief, contact)) - otherwise
            ) >= target:
                return _suspect(contact, confidence)
        return None

    def disputed(self, belief: Belief) -> list[Suspect]:
        """A contact that is over its limit by less than its reference may be wrong, and that reference."""
        for contact in self._confirmed(belief):
            own = 1 / (1 + self._reference_odds(belief, contact))
            both = [
                _suspect(contact, own),
                Suspect(self._references[contact.element][0].name, w.VALUE, 1 - own),
            ]
            return sorted(both, key=lambda suspect: -suspect.probability)
        return []


def _suspect(contact: Contact, chance: float) -> Suspect:
    return Suspect(
        contact.element,
        w.HIGH_RESISTANCE,
        chance,
        Size(contact.resistance, contact.interval, "Ω", "resistance"),
    )
