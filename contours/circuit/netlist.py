"""The rack as branches and shunts, at each corner of its parasitics, with known faults built in.

Each kind of component stamps itself: see `_STAMPS`. A *site* is a place where a fault can change the
passive circuit. Sites are numbered in this order: the contacts, each analog element's own branch,
the resistors, and a few places along each matrix row.
"""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from itertools import cycle, product
from typing import Any

import numpy as np

from contours.circuit import components as w
from contours.circuit import parasitics as p
from contours.circuit.contour import Array, Flags, Indices
from contours.circuit.graph import CONDUCTING, Known, with_members

_SMALL = 96
"""Up to this many nets, a rack whose relays have several contacts is solved whole."""
_HUB = 16
"""A net with more contacts than this leaks enough to matter even while it is idle."""
_MOST_CUTS = 8
"""The places on a row that stand for a break anywhere along it."""
_HOLDING_SIEMENS = 1.0
"""A unit under test counts as a short, so a terminal relay's own size stands for any load that it is.
A source that is off may hold its net as firmly."""
FOREIGN_VOLTS = 10.0
"""How far from 0 V a unit under test, or a source that is off, may hold its net."""
_AT_REST: dict[str | None, str] = {
    w.STUCK_OPEN: w.STUCK_CLOSED,
    w.STUCK_CLOSED: w.STUCK_OPEN,
    w.CUT: w.STUCK_OPEN,
}
"""What a relay's fault does to a contact that is closed at rest."""
_EXACT_MODES = (w.STUCK_OPEN, w.STUCK_CLOSED, w.CUT)
"""The modes that leave no doubt about a named part's resistance."""
_NAMED_OHMS = (p.SHORT_OHMS, 1e3, p.OPEN_OHMS)
"""What a named part may have. At the middle value, a source meets its current limit."""


class Netlist:
    """`hertz` is None for DC levels that have just changed, and otherwise that of a steady signal."""

    def __init__(
        self,
        wiring: w.Wiring,
        known: Known = frozenset(),
        terminals_open: bool = False,
        hertz: float | None = None,
    ):
        self.wiring, self.known, self.terminals_open = wiring, known, terminals_open
        self.hertz = hertz
        self.modes = with_members(wiring, known)
        self.vague = not set(self.modes.values()) <= set(_EXACT_MODES)
        """Whether a named part may be open in some corners and a short in others."""
        names = (net for element in wiring.elements for net in element.nets)
        inputs = (net for meter in wiring.meters for f in meter.functions for net in f.nets)
        nets = [net for net in dict.fromkeys([*names, *inputs]) if net != wiring.ground]
        self.ground = len(nets)
        self.number: dict[str | None, int] = {net: k for k, net in enumerate(nets)}
        self.number[None] = self.number[wiring.ground] = self.ground
        self.first_analog = len(wiring.contacts)
        self.first_resistor = self.first_analog + len(wiring.analog)
        self.first_cut = self.first_resistor + len(wiring.resistors)

        self.ends = np.zeros((self.first_cut, 2), np.intp)
        """The two nets of each site's branch."""
        self.ohms = np.zeros((p.CORNERS, self.first_cut))
        """The resistance of each branch while it is in the circuit."""
        self.loaded_ohms: dict[int, Array] = {}
        """That of a meter's branch while it is set to its low input resistance."""
        self.open_ohms: dict[int, Array] = {}
        """That of a contact which conducts even while it is told to open."""
        self.contact_ohms = np.zeros((p.CORNERS, self.first_analog))
        """That of each contact on a fault-free rack."""
        self.thermal_volts = np.zeros(self.first_analog)
        self.off_siemens = np.zeros((p.CORNERS, len(wiring.sources)))
        """How firmly each source holds its net while it is off."""
        self.to_ground: Array = np.zeros((p.CORNERS, self.ground + 1))
        self.stray_amps = np.zeros((p.CORNERS, self.ground + 1))
        self.leakage, self.cables = np.zeros((2, self.ground + 1))
        self.has_device = np.zeros(self.ground + 1, dtype=bool)
        """The nets that the unit under test, or a pin of the rack's own, may drive or load."""

        self._leeway = p.contact_leeway(wiring)
        self.all_protected = all(
            relay.may_be_protected and relay.contact_resistance < self._leeway
            for relay in wiring.relays
        )
        """Whether the lossy corners give every contact a protection resistor, which makes them alike."""
        parts = (*wiring.relays, *wiring.resistors)
        unsized = (e.name for e in parts if self.modes.get(e.name) not in (None, *_EXACT_MODES))
        self._shorted = dict(zip(unsized, cycle(p.EITHER_WAY)))
        """For each named part of unknown resistance: the corners in which it is a short."""
        self._stamp_components()
        self._stamp_parasitics()
        self._place_cuts()
        self._choose_core()
        self._variants: dict[object, Netlist] = {}

    def _stamp_components(self) -> None:
        wiring = self.wiring
        for site, (relay, contact) in enumerate(wiring.contacts):
            self._contact(site, wiring.relays[relay], contact)
        for site, element in enumerate((*wiring.analog, *wiring.resistors), self.first_analog):
            _STAMPS[type(element)](self, site, element)
        occupied = wiring.occupied(self.terminals_open)
        for terminal in (t for t in wiring.guarded if t.net in self.number):
            self._terminal(self.number[terminal.net], terminal.net in occupied)

    def _branch(self, site: int, first: str | None, second: str | None, ohms: Array) -> None:
        self.ends[site] = self.number[first], self.number[second]
        self.ohms[:, site] = ohms

    def _contact(self, site: int, relay: w.Relay, contact: w.Contact) -> None:
        most = relay.contact_resistance
        if relay.may_be_protected:
            most = max(most, self._leeway)
        good = p.either(p.LOSSY, most, max(relay.least_resistance, p.SHORT_OHMS))
        self._branch(site, *contact.between, good)
        self.contact_ohms[:, site], self.thermal_volts[site] = good, relay.thermal_voltage
        for net in contact.between:
            self.leakage[self.number[net]] += 1 / relay.isolation

        mode = self.modes.get(relay.name)
        if contact.rests:
            mode = _AT_REST.get(mode, mode)
        if mode is None:
            return
        unknown = np.where(self._shorted.get(relay.name, p.SHORTED), good, p.OPEN_OHMS)
        if mode in CONDUCTING:
            self.open_ohms[site] = unknown if mode == w.LEAKY else good
        else:
            self.ohms[:, site] = p.OPEN_OHMS if mode == w.STUCK_OPEN else unknown

    def _resistor(self, site: int, resistor: w.Resistor) -> None:
        ohms = np.full(p.CORNERS, resistor.resistance)
        if resistor.name in self._shorted:
            ohms = p.either(self._shorted[resistor.name], p.SHORT_OHMS, p.OPEN_OHMS)
        far = resistor.between[1] if len(resistor.between) == 2 else None
        self._branch(site, resistor.between[0], far, ohms)

    def _unless_dead(self, element: w.Analog, ohms: Array) -> Array:
        """A dead element may have kept its resistance, or be an open circuit."""
        if self.modes.get(element.name) == w.DEAD:
            return np.where(p.SHORTED, ohms, p.OPEN_OHMS)
        return ohms

    def _instrument(
        self, site: int, element: w.Analog, high: str, low: str | None, ohms: Array
    ) -> None:
        self._branch(site, low, high, self._unless_dead(element, ohms))
        for net in element.nets:
            self.cables[self.number[net]] += 1

    def _source(self, site: int, source: w.Source) -> None:
        self._instrument(site, source, source.net, source.low, p.output_ohms(source))
        if not source.isolates_when_off or source.name in self.modes:
            self.off_siemens[:, site - self.first_analog] = ~p.SOURCE_STRONG * _HOLDING_SIEMENS

    def _normalizer(self, site: int, normalizer: w.Normalizer) -> None:
        self._instrument(site, normalizer, normalizer.output, None, p.output_ohms(normalizer))
        inlet = self.number[normalizer.input]
        self.to_ground[:, inlet] += 1 / p.input_ohms(normalizer.input_resistance)
        self.stray_amps[:, inlet] += p.NORMALIZER_BIAS_AMPS

    def _meter(self, site: int, meter: w.Meter) -> None:
        ohms = p.input_ohms(meter.input_resistance)
        if self.hertz:
            ohms = np.minimum(ohms, p.input_ohms(p.AC_INPUT_OHMS))
        self._instrument(site, meter, meter.net, meter.low, ohms)
        self.stray_amps[:, [self.number[net] for net in meter.nets]] += p.METER_BIAS_AMPS
        if meter.load:
            self.loaded_ohms[site] = self._unless_dead(meter, p.input_ohms(meter.load.resistance))
        if ohmmeter := meter.function(w.RESISTANCE):
            self.cables[[self.number[net] for net in ohmmeter.nets]] += 1

    def _terminal(self, net: int, is_occupied: bool) -> None:
        self.cables[net] += 1
        if is_occupied:
            self.has_device[net] = True
            self.to_ground[:, net] += _HOLDING_SIEMENS
            self.stray_amps[:, net] += FOREIGN_VOLTS * _HOLDING_SIEMENS

    def _stamp_parasitics(self) -> None:
        contact_ends = self.ends[: self.first_analog].ravel()
        self._contacts_on = np.bincount(contact_ends, minlength=self.ground + 1)
        self._farads = p.net_farads(self._contacts_on.astype(np.float64), self.cables)
        self.to_rail, to_ground, self.charging = p.net_siemens(
            self._farads, self.leakage, self.hertz
        )
        self.to_ground = self.to_ground + to_ground

    def _place_cuts(self) -> None:
        """A cut with fewer than two relays on a side is that relay's own fault, so it is left out."""
        rows: dict[str, list[int]] = defaultdict(list)
        occupied = self.wiring.occupied(self.terminals_open)
        for k, relay in enumerate(self.wiring.relays):
            if relay.crosspoint and relay.between[1] not in occupied:
                rows[relay.between[0]].append(k)
        self.cuts: list[tuple[str, int]] = []
        """Each cut's row, and the first relay beyond it."""
        self.row = np.full(self.first_analog + 1, -1, dtype=np.intp)
        """The net of each relay's row, if it has one that can be cut."""
        for net, relays in rows.items():
            self.row[relays] = self.number[net]
            places = np.linspace(2, len(relays) - 2, max(min(len(relays) - 3, _MOST_CUTS), 0))
            self.cuts += [(net, relays[round(place)]) for place in places]
        self.cut_relay = np.array([relay for _, relay in self.cuts], dtype=np.intp)
        self.sites = self.first_cut + len(self.cuts)

    def _choose_core(self) -> None:
        wiring, contacts = self.wiring, self._contacts_on[:-1]
        always = self._contacts_on > _HUB
        if len(wiring.contacts) > len(wiring.relays) and self.ground <= _SMALL:
            always |= ~self.has_device
        always[self.ends[self.first_analog :].ravel()] = True
        always[self.ends[list(self.open_ohms)].ravel()] = True
        always[self.input_net] = True
        self.core = np.flatnonzero(always[:-1])
        """The nets that are in every solution. The others come in when a relay on them closes."""
        spare = np.flatnonzero(~always[:-1] & ~self.has_device[:-1])
        self.idle_net = 0
        """The net that stands for all those which a contour does not use."""
        if len(spare):
            self.idle_net = int(spare[contacts[spare].argmax()])
        elif self.ground:
            self.idle_net = int(contacts.argmin())
        self.device_net = int(self.has_device.argmax())

    @cached_property
    def input_net(self) -> Indices:
        return np.array([self.number[n.input] for n in self.wiring.normalizers], np.intp)

    @cached_property
    def analog_low(self) -> Indices:
        return self.ends[self.first_analog : self.first_resistor, 0]

    @cached_property
    def analog_net(self) -> Indices:
        return self.ends[self.first_analog : self.first_resistor, 1]

    @cached_property
    def is_low(self) -> Flags:
        found = np.zeros(self.ground + 1, dtype=bool)
        found[[self.number[net] for net in self.wiring.low_nets]] = True
        return found

    @cached_property
    def dead(self) -> Flags:
        return np.array([self.modes.get(a.name) == w.DEAD for a in self.wiring.analog], dtype=bool)

    @cached_property
    def astray(self) -> Flags:
        """The analog elements that are known to be wrong by an unknown amount."""
        named = np.array([a.name in self.modes for a in self.wiring.analog], dtype=bool)
        return np.asarray(named & ~self.dead)

    @cached_property
    def resistor_doubt(self) -> float:
        """The most that the resistors' tolerances, which no corner shows, move a ratio of voltages."""
        return sum(r.tolerance / (1 - r.tolerance) for r in self.wiring.resistors)

    @cached_property
    def holder(self) -> Indices:
        """For each site that is a contact to a source which holds its net while off: that source."""
        holds = np.flatnonzero(self.off_siemens.any(axis=0))
        of_net = np.full(self.ground + 1, -1)
        of_net[self.analog_net[holds]] = holds
        found = np.full(self.sites + 1, -1)
        found[: self.first_analog] = of_net[self.ends[: self.first_analog]].max(axis=1)
        return found

    @property
    def off_stray_amps(self) -> Array:
        return FOREIGN_VOLTS * self.off_siemens

    @cached_property
    def leads_to_device(self) -> Flags:
        """For each net: whether a device is on it, or behind resistors from it."""
        found, resistors = self.has_device.copy(), self.ends[self.first_resistor :]
        for _ in resistors:
            found[resistors[found[resistors].any(axis=1)]] = True
            found[self.ground] = False
        return found

    def with_dead(self, unit: str) -> Netlist:
        """Return the same circuit when an instrument has died."""
        if unit not in self._variants:
            known = self.known | {(unit, w.DEAD)}
            self._variants[unit] = Netlist(self.wiring, known, self.terminals_open)
        return self._variants[unit]

    @cached_property
    def unloaded(self) -> list[Netlist]:
        """The same circuit with the unit under test as an open circuit, if a contact rests on it.

        A fault elsewhere can then reach the unit, and has no size that could stand for its load.
        """
        if not self.leads_to_device[self.ends[sorted(self.wiring.resting)]].any():
            return []
        other = copy.copy(self)
        other.to_ground = self.to_ground - self.has_device * _HOLDING_SIEMENS
        other.stray_amps = self.stray_amps - self.has_device * FOREIGN_VOLTS * _HOLDING_SIEMENS
        return [other]

    def at(self, hertz: float) -> Netlist:
        """Return the same circuit for a sine of this frequency, or with 0 for a steady current."""
        if hertz not in self._variants:
            self._variants[hertz] = Netlist(self.wiring, self.known, self.terminals_open, hertz)
        return self._variants[hertz]

    def after(self, wait: float) -> Netlist:
        """Return the same circuit for DC levels that are read this many seconds later than usual."""
        if not wait:
            return self
        other = copy.copy(self)
        _, usual, _ = p.net_siemens(self._farads, self.leakage, None)
        other.to_rail, later, other.charging = p.net_siemens(self._farads, self.leakage, None, wait)
        other.to_ground = np.maximum(self.to_ground - usual, 0.0) + later
        return other

    def with_off_ohms(self, source: int, ohms: float) -> Netlist:
        """Return the same circuit, in which one source has just this resistance while it is off."""
        other = copy.copy(self)
        other.off_siemens = self.off_siemens.copy()
        other.off_siemens[:, source] = 1 / ohms
        other.holder = np.where(self.holder == source, -1, self.holder)
        return other

    @cached_property
    def extremes(self) -> list[Netlist]:
        """The same circuit with the named relays and resistors at each end of what they may be.

        A relay that was named stuck may only leak, or be worn. From the third named part on, they
        take turns with the first two.
        """
        wiring, named = self.wiring, {name for name, _ in self.known}
        parts = [wiring.contacts_of[k] for k, r in enumerate(wiring.relays) if r.name in named]
        resistors = enumerate(wiring.resistors, self.first_resistor)
        parts += [(site,) for site, resistor in resistors if resistor.name in named]
        if not parts:
            return []
        found = []
        for sizes in product(_NAMED_OHMS, repeat=min(len(parts), 2)):
            other = copy.copy(self)
            other.open_ohms, other.ohms = dict(self.open_ohms), self.ohms.copy()
            for sites, size in zip(parts, cycle(sizes)):
                for site in sites:
                    own = self.contact_ohms[:, site] if site < self.first_analog else 0.0
                    if site in self.open_ohms:
                        other.open_ohms[site] = own + np.full(p.CORNERS, size)
                    else:
                        other.ohms[:, site] = own + size
            found.append(other)
        return found

    @cached_property
    def _islands(self) -> tuple[dict[int, int], dict[int, frozenset[int]]]:
        """The nets that contacts at rest join only to each other: each one's island, and its contacts."""
        island = {net: net for k in self.wiring.resting for net in self.ends[k].tolist()}
        for a, b in self.ends[sorted(self.wiring.resting)].tolist():
            if self.ground not in (a, b):
                keep, drop = island[a], island[b]
                island = {net: keep if own == drop else own for net, own in island.items()}
        anchored = {island[net] for net in (*self.core.tolist(), self.ground) if net in island}
        found: dict[int, frozenset[int]] = defaultdict(frozenset)
        for k in self.wiring.resting:
            if anchored.isdisjoint(island[net] for net in self.ends[k].tolist()):
                found[island[int(self.ends[k, 0])]] |= {k}
        return island, dict(found)

    def conducting(self, closed: frozenset[int]) -> frozenset[int]:
        """Return the closed contacts, less those of the islands that nothing leads to."""
        contacts, (island, own) = self.wiring.conducting(closed), self._islands
        if not own:
            return contacts
        made = self.ends[list(contacts - self.wiring.resting)].ravel().tolist()
        reached = {island.get(net) for net in made}
        return contacts.difference(*(some for key, some in own.items() if key not in reached))


_STAMPS: dict[type, Callable[[Netlist, int, Any], None]] = {
    w.Source: Netlist._source,
    w.Normalizer: Netlist._normalizer,
    w.Meter: Netlist._meter,
    w.Resistor: Netlist._resistor,
}
