"""The rack as arrays of resistances, one row for each corner, with known faults built in.

A *site* is a place where a fault can change the passive circuit: each contact, each analog element's
own branch, each resistor, and a few places along each matrix row.
"""

from __future__ import annotations

import copy
from collections import defaultdict
from functools import cache, cached_property
from itertools import cycle, product

import numpy as np

from contours.circuit import components as w
from contours.circuit import parasitics as p
from contours.circuit.contour import Array, Flags
from contours.circuit.graph import CONDUCTING, Known, with_members

_SMALL = 96
"""Nets. Up to this many, a rack whose relays have several contacts is solved whole."""
_HUB = 16
"""A net with more contacts than this leaks enough to matter even while it is idle."""
_MOST_CUTS = 8
"""Places on a row that stand for a break anywhere along it."""
_DEVICE_SIEMENS = 1.0
"""A device counts as a short. A terminal relay's own size then stands for whatever load it is."""
_FOREIGN_VOLTS = 10.0
"""How far from 0 V a device, or a source that is off, may hold its net."""
_AT_REST: dict[str | None, str] = {
    w.STUCK_OPEN: w.STUCK_CLOSED,
    w.STUCK_CLOSED: w.STUCK_OPEN,
    w.CUT: w.STUCK_OPEN,
}
"""What a relay's fault is to a contact that is closed at rest."""
_NAMED_OHMS = (p.SHORT_OHMS, 1e3, p.OPEN_OHMS)
"""The ends of what a named part may have. In between is where a source meets its current limit."""


class Netlist:
    def __init__(self, wiring: w.Wiring, known: Known = frozenset(), terminals_open: bool = False):
        self.wiring, self.known, self.terminals_open = wiring, known, terminals_open
        self.modes = with_members(wiring, known)
        self.vague = not set(self.modes.values()) <= {w.STUCK_OPEN, w.STUCK_CLOSED, w.CUT}
        """Whether a named part may be open in some corners and a short in others."""
        names = [net for element in wiring.elements for net in element.nets if net != wiring.ground]
        self.number: dict[str | None, int] = {net: k for k, net in enumerate(dict.fromkeys(names))}
        self.ground = len(self.number)
        self.number[None] = self.number[wiring.ground] = self.ground
        self.first_analog = len(wiring.contacts)
        self.first_resistor = self.first_analog + len(wiring.analog)
        self.first_cut = self.first_resistor + len(wiring.resistors)
        self._relays()
        self._cuts()
        self._nets()
        self._analog()
        self.with_dead = cache(self._with_dead)

    def _with_dead(self, unit: str) -> Netlist:
        return Netlist(self.wiring, self.known | {(unit, w.DEAD)}, self.terminals_open)

    def with_hold(self, source: int, ohms: float) -> Netlist:
        """The same, but for one source that holds its net with just this much while it is off."""
        other = copy.copy(self)
        other.off_siemens = self.off_siemens.copy()
        other.off_siemens[:, source] = 1 / ohms
        other.off_stray_amps = _FOREIGN_VOLTS * other.off_siemens
        other.holder = np.where(self.holder == source, -1, self.holder)
        return other

    @cached_property
    def leads_to_device(self) -> Flags:
        """For each net: whether a device is on it, or behind resistors from it."""
        found = self.has_device.copy()
        for _ in self.resistor_ends:
            found[self.resistor_ends[found[self.resistor_ends].any(axis=1)]] = True
            found[self.ground] = False
        return found

    @cached_property
    def generic(self) -> Netlist:
        """The same with unrelated values for every contact and every idle source's hold, in all corners."""
        other, rng = copy.copy(self), np.random.default_rng(0)
        ohms = p.PROTECTED_OHMS * rng.uniform(0.5, 1, len(self.ends))
        other.contact_ohms = np.tile(ohms, (p.CORNERS, 1))
        other.closed_ohms = np.where(self.closed_ohms == self.contact_ohms, ohms, self.closed_ohms)
        other.open_ohms = {k: other.contact_ohms[:, k] for k in self.open_ohms}
        holds = np.asarray(self.off_siemens.any(axis=0))
        siemens = holds * rng.uniform(1, 2, len(holds)) / p.PROTECTED_OHMS
        other.off_siemens = np.tile(siemens, (p.CORNERS, 1))
        return other

    def extremes(self) -> list[Netlist]:
        """The same with the named relays and resistors at each end of what they may be, in every corner.

        One that was named stuck may only leak, or be worn. From the third on, they take turns with the first two.
        """
        named = {name for name, _ in self.known}
        relays, resistors = (
            [k for k, part in enumerate(parts) if part.name in named]
            for parts in (self.wiring.relays, self.wiring.resistors)
        )
        count, found = len(relays) + len(resistors), []
        for sizes in product(_NAMED_OHMS, repeat=min(count, 2)) if count else ():
            other, ohms = copy.copy(self), cycle(sizes)
            other.open_ohms, other.closed_ohms = dict(self.open_ohms), self.closed_ohms.copy()
            other.resistor_ohms = self.resistor_ohms.copy()
            for relay, size in zip(relays, ohms, strict=False):
                for k in self.wiring.contacts_of[relay]:
                    if k in self.open_ohms:
                        other.open_ohms[k] = self.contact_ohms[:, k] + size
                    else:
                        other.closed_ohms[:, k] = self.contact_ohms[:, k] + size
            for k in resistors:
                other.resistor_ohms[:, k] = next(ohms)
            found.append(other)
        return found

    def _relays(self) -> None:
        contacts, resistors = self.wiring.contacts, self.wiring.resistors
        relays = [self.wiring.relays[relay] for relay, _ in contacts]
        self.ends = np.array(
            [[self.number[n] for n in c.between] for _, c in contacts], np.intp
        ).reshape(-1, 2)
        leeway = p.contact_leeway(self.wiring)
        # No changeover relay, and no plug, has a protection resistor that a rack file could forget.
        plain = [not (r.changes_over or isinstance(r, w.Jumper)) for r in relays]
        most = np.maximum([r.contact_resistance for r in relays], leeway * np.array(plain))
        self.contact_ohms = np.where(p.LOSSY[:, None], most, p.SHORT_OHMS)
        self.thermal_volts = np.array([r.thermal_voltage for r in relays])
        self.closed_ohms, self.open_ohms = self.contact_ohms.copy(), {}
        """Of each contact that is told to close, and of those that conduct when they are not."""
        unsized = (
            part.name
            for part in (*self.wiring.relays, *resistors)
            if self.modes.get(part.name) not in (None, w.STUCK_OPEN, w.STUCK_CLOSED, w.CUT)
        )
        shorted = dict(zip(unsized, cycle(p.EITHER_WAY)))
        for k, relay in enumerate(relays):
            mode, either = (
                self.modes.get(relay.name),
                np.where(shorted.get(relay.name, p.SHORTED), self.contact_ohms[:, k], p.OPEN_OHMS),
            )
            if k in self.wiring.resting:
                mode = _AT_REST.get(mode, mode)
            if mode in CONDUCTING:
                self.open_ohms[k] = either if mode == w.LEAKY else self.contact_ohms[:, k]
            elif mode:
                self.closed_ohms[:, k] = p.OPEN_OHMS if mode == w.STUCK_OPEN else either
        self.resistor_ends = np.array(
            [[*(self.number[n] for n in r.between), self.ground][:2] for r in resistors], np.intp
        ).reshape(-1, 2)
        self.resistor_ohms = (
            np.array(
                [
                    p.either(shorted[r.name], p.SHORT_OHMS, p.OPEN_OHMS)
                    if r.name in shorted
                    else np.full(p.CORNERS, r.resistance)
                    for r in resistors
                ]
            )
            .reshape(-1, p.CORNERS)
            .T
        )
        self.resistor_doubt = sum(r.tolerance / (1 - r.tolerance) for r in resistors)
        """Each may err either way, which no corner can show. No ratio of voltages moves by more than this share."""

    def _cuts(self) -> None:
        """A cut with fewer than two relays on a side is that relay's own fault, so is left out."""
        rows: dict[str, list[int]] = defaultdict(list)
        idle = self.wiring.occupied(self.terminals_open)
        for k, relay in enumerate(self.wiring.relays):
            if relay.crosspoint and relay.between[1] not in idle:
                rows[relay.between[0]].append(k)
        self.cuts: list[tuple[str, int]] = []
        """The row, and the first relay beyond the cut."""
        self.row = np.full(len(self.ends) + 1, -1, dtype=np.intp)
        """The net of each relay's row, if it has one that can be cut."""
        for net, relays in rows.items():
            self.row[relays] = self.number[net]
            places = np.linspace(2, len(relays) - 2, max(min(len(relays) - 3, _MOST_CUTS), 0))
            self.cuts += [(net, relays[round(place)]) for place in places]
        self.cut_relay = np.array([relay for _, relay in self.cuts], dtype=np.intp)

    def _nets(self) -> None:
        wiring, size = self.wiring, self.ground
        terminals = [self.number[t.net] for t in wiring.guarded if t.net in self.number]
        leads = [self.number[net] for element in wiring.analog for net in element.nets]
        contacts = np.bincount(self.ends.ravel(), minlength=size)[:size].astype(np.float64)
        siemens = [1 / wiring.relays[relay].isolation for relay, _ in wiring.contacts]
        leakage = np.bincount(self.ends.ravel(), np.repeat(siemens, 2), size)[:size]
        senses = filter(None, (meter.function(w.RESISTANCE) for meter in wiring.meters))
        sensed = [self.number[net] for f in senses for net in f.nets if net in self.number]
        cables = np.bincount(np.array([*leads, *terminals, *sensed], np.intp), minlength=size)[
            :size
        ]
        self.leakage = leakage
        self.farads = p.net_farads(contacts, cables.astype(np.float64))
        """Of each net: the least and the most to ground, and the most to its neighbours."""
        self.to_rail, self.to_ground, self.charging = p.net_siemens(
            self.farads, leakage.astype(np.float64)
        )
        self.stray_amps = np.zeros((p.CORNERS, size))
        self.has_device = np.zeros(size + 1, dtype=bool)
        occupied = wiring.occupied(self.terminals_open)
        self.has_device[[self.number[net] for net in occupied if net in self.number]] = True
        self._hold(np.flatnonzero(self.has_device), np.full(p.CORNERS, _DEVICE_SIEMENS))
        for n in wiring.normalizers:
            self.to_ground[:, self.number[n.input]] += 1 / p.input_ohms(n.input_resistance)
            self.stray_amps[:, self.number[n.input]] += p.NORMALIZER_BIAS_AMPS
        for m in wiring.meters:
            self.stray_amps[:, [self.number[net] for net in m.nets]] += p.METER_BIAS_AMPS
        self.is_low = np.zeros(size + 1, dtype=bool)
        self.is_low[[self.number[net] for net in wiring.low_nets]] = True
        always = np.append(contacts > _HUB, False)
        if len(wiring.contacts) > len(wiring.relays) and size <= _SMALL:
            always |= ~self.has_device
        always[[*leads, *self.resistor_ends.ravel(), *self.ends[list(self.open_ohms)].ravel()]] = (
            True
        )
        self.core = np.flatnonzero(always[:-1])
        """The nets that are in every solution. The others come in when a relay on them closes."""
        spare = np.flatnonzero(~always[:-1] & ~self.has_device[:-1])
        self.idle_net = (
            int(spare[contacts[spare].argmax()])
            if len(spare)
            else int(contacts.argmin())
            if size
            else 0
        )
        self.device_net = int(self.has_device.argmax())

    @cached_property
    def _islands(self) -> tuple[dict[int, int], dict[int, frozenset[int]]]:
        """The nets that contacts at rest join only to each other. For each its island, and that one's contacts."""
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
        """The closed contacts, less those of islands that nothing leads to, which are idle nets."""
        contacts, (island, own) = self.wiring.conducting(closed), self._islands
        if not own:
            return contacts
        made = self.ends[list(contacts - self.wiring.resting)].ravel().tolist()
        reached = {island.get(net) for net in made}
        return contacts.difference(*(some for key, some in own.items() if key not in reached))

    def _hold(self, nets: np.typing.NDArray[np.intp], siemens: Array) -> None:
        self.to_ground[:, nets] += siemens[:, None]
        self.stray_amps[:, nets] += _FOREIGN_VOLTS * siemens[:, None]

    def _analog(self) -> None:
        wiring = self.wiring
        outputs: tuple[w.Source | w.Normalizer, ...] = (*wiring.sources, *wiring.normalizers)
        leads = [
            *((s.net, s.low) for s in wiring.sources),
            *((n.output, None) for n in wiring.normalizers),
            *((m.net, m.low) for m in wiring.meters),
        ]
        numbers = [[self.number[net] for net in pair] for pair in leads]
        self.analog_net, self.analog_low = np.array(numbers, np.intp).reshape(-1, 2).T
        self.input_net = np.array([self.number[n.input] for n in wiring.normalizers], np.intp)
        modes = [self.modes.get(a.name) for a in wiring.analog]
        self.dead = np.array([mode == w.DEAD for mode in modes], dtype=bool)
        self.astray = np.array([mode not in (None, w.DEAD) for mode in modes], dtype=bool)
        """Known to be wrong by no known amount, so that nothing can be made of what they touch."""
        usual = [
            *map(p.output_ohms, outputs),
            *(p.input_ohms(m.input_resistance) for m in wiring.meters),
        ]
        self.analog_ohms = np.array(usual).reshape(-1, p.CORNERS).T
        """Each one's branch to its low terminal, while it is in use."""
        self.loaded_ohms = self.analog_ohms.copy()
        for k, meter in enumerate(wiring.meters, len(outputs)):
            if meter.load:
                self.loaded_ohms[:, k] = p.input_ohms(meter.load.resistance)
        for ohms in (self.analog_ohms, self.loaded_ohms):
            ohms[np.ix_(~p.SHORTED, self.dead)] = p.OPEN_OHMS
        holds = [not s.isolates_when_off or s.name in self.modes for s in wiring.sources]
        self.off_siemens = np.outer(~p.SOURCE_STRONG, holds) * _DEVICE_SIEMENS
        """A source that is off may hold 0 V with any strength, unless it is known to isolate."""
        self.off_stray_amps = _FOREIGN_VOLTS * self.off_siemens
        holder = np.full(self.ground + 1, -1)
        holder[self.analog_net[: len(holds)][holds]] = np.flatnonzero(holds)
        self.holder = np.full(self.first_cut + len(self.cuts) + 1, -1)
        """For each site that is a contact to such a source: that source."""
        self.holder[: self.first_analog] = holder[self.ends].max(axis=1)
