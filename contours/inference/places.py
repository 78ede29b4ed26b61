"""What each meter would follow if the instruments were on other nets than the rack file says.

A *lead* is all that the file wires to one net, other than switches. A *place* is a net as the switches
know it. A *placement* gives each lead a place, and many are judged at once, as rows of an array.
The model is coarse: a meter follows a source, or it does not, or anything between may be read.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from contours.circuit import components as w
from contours.circuit import parasitics as p
from contours.circuit.contour import Array, Contour, Flags, Indices
from contours.circuit.graph import Known, Network
from contours.circuit.joins import Joins

UNSET, NOWHERE = -1, -2
"""In a placement: not decided yet, and on no place at all."""
_GROUND = -1
"""The group of every node that is joined to ground."""
PICK_UP = 0.3
"""The share of a swing that a meter may follow with no path. A good card gives a tenth of it."""
_SLACK = 0.15
"""Of a gain. It is far more than any tolerance, and less than tells one path from another."""
_LEAST_INPUT_OHMS = 1e5
"""Of all the inputs on one net together."""


class Port(NamedTuple):
    lead: int
    lows: Indices
    """For each place, the node of its low terminal there."""
    sign: float = 1.0


class Expected(NamedTuple):
    """Placement, meter: the bounds of the share of the source's swing, and its sign."""

    low: Array
    high: Array
    sign: Array

    def allows(self, shares: Array) -> Flags:
        """For each placement: whether every meter may have read this."""
        size, top = np.abs(shares), self.high * (1 + _SLACK) + 0.02
        most = np.where(self.low > 0, top, np.maximum(top, PICK_UP))
        fits = np.isnan(size) | (self.low * (1 - _SLACK) <= size) & (size <= most)
        return np.asarray(fits.all(axis=-1))


class _Fabric(NamedTuple):
    """For each node, and then for ground and for nowhere."""

    group: Indices
    grounded: Flags
    siemens: Array
    series_ohms: Array
    loop_ohms: float


def _is_load(wiring: w.Wiring, resistor: w.Resistor) -> bool:
    return sum(net not in wiring.low_nets for net in resistor.between) == 1


class Places:
    def __init__(self, wiring: w.Wiring, known: Known = frozenset()):
        self.wiring = wiring
        self.fixed = tuple(r for r in wiring.resistors if not _is_load(wiring, r))
        """The resistors that count as part of the switching."""
        self.loads = [r for r in wiring.resistors if r not in self.fixed]
        nets = dict.fromkeys(net for element in wiring.elements for net in element.nets)
        bare = w.Wiring(
            relays=wiring.relays,
            resistors=self.fixed,
            ground=wiring.ground,
            terminals=tuple(w.Terminal(net) for net in nets if net != wiring.ground),
        )
        self._network = Network(bare, known)
        self.names = [net for net in nets if net != wiring.ground and net not in wiring.low_nets]
        self.partner = self._partners()
        """The low net that moves with a place's high one."""
        self.homes: list[int] = []
        """Each lead's place, by the rack file."""
        self.owners: list[list[str]] = []
        self._node = np.array([*(self._network.node_of[net] for net in self.names), -1, -1])
        self.outputs = [self._port(s.name, s.net, s.low) for s in wiring.sources]
        self.outputs += [self._port(f"{n.name}'s output", n.output) for n in wiring.normalizers]
        self.inputs = [self._port(f"{n.name}'s input", n.input) for n in wiring.normalizers]
        self.meters = [self._port(m.name, m.net, m.low) for m in wiring.meters]
        self._loads = [self._port(r.name, *r.between) for r in self.loads]
        self._drivers: tuple[w.Source | w.Normalizer, ...] = (*wiring.sources, *wiring.normalizers)
        self._holds = [not s.isolates_when_off for s in wiring.sources] + [True] * len(self.inputs)
        self._fabric = lru_cache(maxsize=512)(self._fabric_of)

    def _partners(self) -> dict[str, str]:
        found: dict[str, set[str]] = {}
        for relay in (relay for relay in self.wiring.relays if relay.poles > 1):
            highs = {c.rests: c.between for c in relay.contacts if not c.is_low}
            for low in (c for c in relay.contacts if c.is_low):
                for pair in zip(highs[low.rests], low.between, strict=True):
                    found.setdefault(pair[0], set()).add(pair[1])
        lows = self.wiring.low_nets
        return {net: min(own) for net, own in found.items() if len(own) == 1 and own <= lows}

    def _port(self, owner: str, net: str, low: str | None = None) -> Port:
        sign, node_of = 1.0, self._network.node_of
        if net not in self.names and low in self.names:
            net, low, sign = str(low), net, -1.0
        if net not in self.names:
            self.names.append(net)
            self._node = np.insert(self._node, len(self.names) - 1, node_of[net])
        if (home := self.names.index(net)) not in self.homes:
            self.homes.append(home)
            self.owners.append([])
        self.owners[lead := self.homes.index(home)].append(owner)
        moves = low is not None and self.partner.get(net) == low
        lows = [self.partner.get(name, low) if moves else low for name in self.names]
        return Port(lead, np.array([node_of[n] if n else -2 for n in (*lows, low, low)]), sign)

    def _fabric_of(self, closed: frozenset[int]) -> _Fabric:
        network, wiring = self._network, self.wiring
        joins = Joins(network, closed)
        group = np.array([*(joins.group.get(n, -3 - n) for n in range(network.size)), _GROUND, -2])
        siemens, series = np.zeros((2, len(group)))
        grounded = np.isin(
            group, [_GROUND, *(g for g, m in enumerate(joins.masks) if m & network.ground_mask)]
        )
        for r in self.fixed:
            ends = [network.node_of[net] for net in r.between]
            for own in {group[node] for node in ends if not grounded[node]}:
                siemens[group == own] += grounded[ends].any() / r.resistance
                series[group == own] += r.resistance
        leeway = p.contact_leeway(wiring)
        relays = (wiring.relays[network.relay_of[contact]] for contact in joins.contacts)
        return _Fabric(
            group, grounded, siemens, series, sum(max(r.contact_resistance, leeway) for r in relays)
        )

    def expect(self, contour: Contour, placements: Indices) -> Expected:
        """Where a lead is `UNSET`, it may be anywhere."""
        wiring, fabric = self.wiring, self._fabric(contour.closed)
        first, unset = len(wiring.sources), placements == UNSET
        nodes = self._node[placements]
        groups = np.where(
            placements >= 0, fabric.group[nodes], -(10**6) - np.arange(len(self.homes))
        )
        holders = [
            port.lead
            for k, port in enumerate(self.outputs)
            if self._holds[k] or k in (contour.source, contour.sink)
        ]
        is_open = unset[:, [*holders, *(port.lead for port in self._loads)]].any(axis=1)

        def returns(port: Port) -> Indices:
            node = port.lows[np.minimum(placements[:, port.lead], len(port.lows) - 3)]
            return np.where(fabric.grounded[node], _GROUND, fabric.group[node])

        def loading(output: Port) -> tuple[Array, Array]:
            """The least and the most siemens. A load surely draws only if it shares the output's return."""
            most = fabric.siemens[nodes[:, output.lead]]
            least = most * (returns(output) == _GROUND)
            for port, resistor in zip(self._loads, self.loads, strict=True):
                siemens = (groups[:, port.lead] == groups[:, output.lead]) / resistor.resistance
                least, most = least + siemens * (returns(port) == returns(output)), most + siemens
            return least, most

        def passed(k: int) -> tuple[Array, Array]:
            """The bounds of the share of an output that its group has."""
            lead, element = self.outputs[k].lead, self._drivers[k]
            sure_load, load = loading(self.outputs[k])
            series = fabric.series_ohms[nodes[:, lead]]
            fights = (groups[:, holders] == groups[:, [lead]]).sum(axis=1) > 1
            vague = fights | fabric.grounded[nodes[:, lead]] | is_open
            ohms, amps = p.output_ohms(element), p.most_amps(element, contour.limit_amps)
            low = 1 / (
                1 + (ohms.max() + fabric.loop_ohms + series) * (load + 1 / _LEAST_INPUT_OHMS)
            )
            low = np.minimum(low, _limited(contour, amps.min(), load) if k < first else load == 0)
            sure_load = np.where(series == 0, sure_load, 0.0)
            high = 1 / (1 + ohms.min() * sure_load)
            if k < first:
                high = np.minimum(high, _limited(contour, amps.max(), sure_load))
            return low * ~vague, high

        source = self.outputs[contour.source]
        lit = {contour.source: (*passed(contour.source), np.full(len(nodes), source.sign))}

        def at(port: Port, but: int = -1) -> tuple[Array, Array, Array]:
            low, high, sign = np.zeros((3, len(nodes)))
            for k, (least, most, own) in lit.items():
                out = self.outputs[k]
                joined = (groups[:, out.lead] == groups[:, port.lead]) & (k != but)
                sure = joined & (returns(out) == returns(port))
                low, sign = low + least * sure, np.where(joined & (most > high), own, sign)
                high = high + most * (joined | unset[:, out.lead] | unset[:, port.lead])
            return low, high, sign * port.sign

        for k, n in [*enumerate(wiring.normalizers, first)] * len(self.inputs):
            port, works = self.inputs[k - first], k in contour.normalizers or not n.instrument
            gain = n.gain if works else n.parked_gain
            (low, high, sign), (least, most) = at(port, but=k), passed(k)
            fed_back = groups[:, port.lead] == groups[:, self.outputs[k].lead]
            low = (
                low * least * abs(gain) * works * ~fed_back * _within(contour, high * sign, n.range)
            )
            lit[k] = low, np.where(fed_back, 1e3, high * most * abs(gain)), sign * np.sign(gain)
        found = []
        for port, meter in zip(self.meters, wiring.meters, strict=True):
            low, high, sign = at(port)
            # A low terminal that is live makes the reading a difference.
            across = sum(
                most * (groups[:, self.outputs[k].lead] == returns(port))
                for k, (_, most, _) in lit.items()
            )
            low = low * (across == 0) * _within(contour, high * sign, meter.range)
            found.append((low, np.maximum(high, across), sign))
        return Expected(*np.array(found).transpose(1, 2, 0))

    def wired(self, placement: Indices) -> w.Wiring:
        """The wiring with its leads moved, for finding routes. A lead that is nowhere gets a net of its own."""
        names: dict[str | None, str | None] = {}
        for home, place in zip(self.homes, placement.tolist(), strict=True):
            old = self.names[home]
            names[old] = self.names[place] if place >= 0 else f"{old} alone"
            if old in self.partner and names[old] in self.partner:
                names[self.partner[old]] = self.partner[str(names[old])]
        return self.wiring.with_leads(names, self.loads)


def _limited(contour: Contour, amps: float, siemens: Array) -> Array:
    """The share of the swing that is left of a source at its current limit."""
    _, far, near = contour.levels
    top = amps / np.maximum(siemens, 1e-15)
    return np.asarray((np.clip(far, -top, top) - np.clip(near, -top, top)) / (far - near))


def _within(contour: Contour, gain: Array, span: w.Span) -> Flags:
    ends = np.outer(gain, contour.levels)
    return np.asarray(((span[0] <= ends) & (ends <= span[1])).all(axis=1))
