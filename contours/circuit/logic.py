"""What the inputs would read of some vectors, on a good rack or with one fault of a pin.

A level is a set of bits: what it may be. A net that nothing drives, or that outputs fight over, may
be anything, and so neither refutes a fault nor shows one.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import cycle, islice, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from contours.circuit import components as w
from contours.circuit.contour import Indices, Logical, Rows
from contours.circuit.graph import Network, bits
from contours.circuit.joins import Joins

Levels = NDArray[np.uint8]
FREE, LOW, HIGH, BETWEEN, ANY = 0, 1, 2, 4, 7
_SURELY_LOW, _SURELY_HIGH, _TTL_HIGH = 0.25, 0.6, 2.4
"""Shares of a high level, and the volts that will do whatever that is."""
_OF_BITS = np.array([ANY, LOW, HIGH, ANY], np.uint8)
_MOST_UNKNOWN = 3
"""With more of its inputs unknown, a converter's outputs are taken as unknown too."""
_NEAR = 16
"""A pin may be bridged to this many on each side of it, in the order of the rack file."""
_BRIDGES = ("low wins", "high wins", "first wins", "second wins")
ALTERNATIVES = len(_BRIDGES)
"""The ways in which one fault of a pin may act. It may act in another way under another setting."""
_ROW_BITS = 0b1111
"""The rows of a large table that agree in these bits count as one, to keep the hypotheses few."""
WHOLE, INPUT, OUTPUT = "whole", "input", "output"


class PinFault(NamedTuple):
    element: str
    mode: str
    net: str = ""
    to: str = ""
    """The net that it is bridged to."""
    part: str = WHOLE
    """A line that goes both ways may have lost only its input, or only its output."""
    rows: int | None = None
    """For a wrong code: the low bits of the rows that are wrong. None stands for any rows."""


class _Effect(NamedTuple):
    """One way in which a pin's fault acts."""

    element: str = ""
    net: str = ""
    gives: int | None = None
    """What it puts on its net, whatever it is told."""
    sees: int | None = None
    floats: int = ANY
    """What its net then is while nothing drives it."""
    to: str = ""
    bridge: str = ""
    rows: int | None = None


def pin_faults(wiring: w.Wiring, element: w.Line | w.Converter, mode: str) -> list[PinFault]:
    """Return each fault that an element can have in one mode."""
    if mode == w.WRONG_CODE and isinstance(element, w.Converter):
        each = range(min(len(element.table), _ROW_BITS + 1))
        return [PinFault(element.name, mode, rows=rows) for rows in each]
    pins = list(dict.fromkeys(net for part in wiring.logic for net in part.nets))
    found = []
    for net in element.nets:
        fault, at = PinFault(element.name, mode, net), pins.index(net)
        if mode == w.BRIDGED:
            near = pins[max(at - _NEAR, 0) : at + _NEAR + 1]
            found += [fault._replace(to=other) for other in near if other != net]
        elif mode == w.OPEN and isinstance(element, w.Line) and element.direction == "both":
            found += [fault._replace(part=part) for part in (WHOLE, INPUT, OUTPUT)]
        else:
            found.append(fault)
    return found


def _bridged(a: Levels, b: Levels, way: str) -> Levels:
    winner = {"first wins": a, "second wins": b}.get(way)
    if winner is None:
        strong = LOW if way == "low wins" else HIGH
        winner = ((a | b) & strong | a & b).astype(np.uint8)
    fight = np.where((a | b) & 3 == 3, BETWEEN, 0)
    return np.where(a == FREE, b, np.where(b == FREE, a, winner | fight)).astype(np.uint8)


class LogicCircuit:
    """One contour's nets, for any number of vectors at once. The `moved` relays disobey."""

    def __init__(self, network: Network, contour: Logical, moved: frozenset[int] = frozenset()):
        self._network, wiring, self._count = network, network.wiring, len(contour.vectors)
        self._joins = joins = Joins(network, contour.closed ^ moved)
        self._contour, self._converters = contour, wiring.converters
        told = np.array(
            [[FREE if level is None else LOW + level for level in v] for v in contour.vectors],
            np.uint8,
        ).reshape(self._count, len(contour.lines) + (contour.source is not None))
        self._drivers: dict[int, list[tuple[str, Levels]]] = {}
        self.high: dict[int, float] = {}
        """The volts of the weakest output in each group."""
        self._told = {k: told[:, column] for column, k in enumerate(contour.lines)}
        for k, line in enumerate(wiring.lines):
            levels = self._told.get(k, self._all(FREE if line.rest is None else LOW + line.rest))
            self._add(self.group(line.net), line.name, levels, line.high)
        if contour.source is not None:
            self._add(joins.port_group[contour.source], "", told[:, -1], contour.volts)
        for converter in wiring.converters:
            for net in converter.outputs:
                self._add(self.group(net), "", self._all(FREE), converter.high, True)
        held = network.fixture_mask | network.output_mask | network.return_mask
        held &= ~(0 if contour.source is None else 1 << contour.source)
        held |= network.mask_of(
            [n for e in wiring.logic if e.name in network.modes for n in e.nets]
        )
        self._unknown = {group for group, mask in enumerate(joins.masks) if mask & held}
        self.groups = [
            *(self.group(wiring.lines[k].net) for k in contour.inputs),
            *(joins.port_group[meter] for meter in contour.meters),
        ]
        """Of each reader."""
        self._tables = {
            c.name: np.array([-1 if code is None else code for code in c.table])
            for c in wiring.converters
        }
        self.cone = self._cone()
        self._predict = cache(self._predicted)
        self.good = self._predict(_Effect())
        """Reader, vector: the levels of a fault-free rack."""
        self.with_moved = cache(lambda relay: LogicCircuit(network, contour, frozenset([relay])))

    def _all(self, level: int) -> Levels:
        return np.full(self._count, level, np.uint8)

    def _add(
        self, group: int, name: str, levels: Levels, high: float, always: bool = False
    ) -> None:
        self._drivers.setdefault(group, []).append((name, levels))
        if always or levels.any():
            self.high[group] = min(self.high.get(group, high), high)

    def group(self, net: str) -> int:
        return self._joins.group[self._network.node_of[net]]

    def _cone(self) -> set[int]:
        """Return the groups that a reader depends on."""
        found = set(self.groups)
        for _ in self._converters:
            for c in self._converters:
                if not found.isdisjoint(map(self.group, c.outputs)):
                    found.update(map(self.group, c.inputs))
        return found

    def _seen(self, levels: Levels, group: int, high: float) -> Levels:
        """Return what an input makes of some levels. A much lower high level may read as either."""
        if self.high.get(group, high) < min(_SURELY_HIGH * high, _TTL_HIGH):
            levels = (levels | levels >> 1 & LOW).astype(np.uint8)
        return np.where(levels & 3, levels & 3, 3).astype(np.uint8)

    def _outputs(self, c: w.Converter, code: Indices, unknown: Indices) -> tuple[Indices, Indices]:
        """Return the output bits that may be 0, and those that may be 1, whatever the `unknown` inputs are."""
        may_be_low, may_be_high = np.full((2, self._count), -1)
        for mask in np.unique(unknown).tolist():
            if mask.bit_count() <= _MOST_UNKNOWN:
                at, choices = unknown == mask, [0]
                for bit in bits(mask):
                    choices += [choice | 1 << bit for choice in choices]
                given = self._tables[c.name][code[at, None] | choices]
                may_be_low[at] = np.bitwise_or.reduce(np.where(given < 0, -1, ~given), axis=1)
                may_be_high[at] = np.bitwise_or.reduce(given, axis=1)
        return may_be_low, may_be_high

    def _convert(self, c: w.Converter, nets: dict[int, Levels], fault: _Effect) -> Iterator[Levels]:
        code, unknown = np.zeros((2, self._count), np.intp)
        for bit, net in enumerate(c.inputs):
            levels = self._seen(nets.get(group := self.group(net), self._all(ANY)), group, c.high)
            if (fault.element, fault.net) == (c.name, net) and fault.sees:
                levels = self._all(fault.sees)
            code |= (levels == HIGH).astype(np.intp) << bit
            unknown |= (levels == LOW | HIGH).astype(np.intp) << bit
        may_be_low, may_be_high = self._outputs(c, code, unknown)
        is_hit = fault.rows is None or (code ^ fault.rows) & ~unknown & _ROW_BITS == 0
        for bit, net in enumerate(c.outputs):
            levels = _OF_BITS[(may_be_low >> bit & 1) | (may_be_high >> bit & 1) << 1]
            if fault.element == c.name and fault.net in (net, "") and fault.gives is not None:
                levels = np.where(is_hit, self._all(fault.gives), levels)
            yield levels

    def _resolve(self, driven: dict[int, Levels], fault: _Effect) -> dict[int, Levels]:
        nets, own = dict(driven), self.group(fault.net) if fault.net else -1
        if fault.bridge and (far := self.group(fault.to)) != own:
            ends = (nets.get(group, self._all(FREE)) for group in (own, far))
            nets[own] = nets[far] = _bridged(next(ends), next(ends), fault.bridge)
        if own in nets and not fault.bridge:
            nets[own] = np.where(nets[own], nets[own], fault.floats | BETWEEN).astype(np.uint8)
        return nets

    def _settle(self, fault: _Effect) -> dict[int, Levels]:
        groups = self.cone | {self.group(net) for net in (fault.net, fault.to) if net}
        given = {group: self._all(ANY if group in self._unknown else FREE) for group in groups}
        for group in groups:
            for name, levels in self._drivers.get(group, ()):
                if fault.gives is None or name != fault.element:
                    given[group] |= levels
        if fault.net and fault.gives:
            given[self.group(fault.net)] |= fault.gives
        if not self._converters:
            return self._resolve(given, fault)
        nets = dict.fromkeys(groups, self._all(ANY))
        for _ in range(len(self._converters) + (3 if fault.bridge else 1)):
            driven = dict(given)
            for c in self._converters:
                for net, levels in zip(c.outputs, self._convert(c, nets, fault), strict=True):
                    if (group := self.group(net)) in driven:
                        driven[group] = driven[group] | levels
            nets = self._resolve(driven, fault)
        return nets

    def touches(self, fault: PinFault) -> bool:
        """Tell whether any reader depends on the nets of a fault."""
        nets = [fault.net, fault.to]
        if not fault.net:
            nets = [net for c in self._converters if c.name == fault.element for net in c.outputs]
        return any(self.group(net) in self.cone for net in nets if net)

    def _effects(self, fault: PinFault) -> list[_Effect]:
        pin = _Effect(fault.element, fault.net)
        if fault.mode == w.WRONG_CODE:
            return [pin._replace(gives=ANY, rows=fault.rows)]
        if fault.mode == w.BRIDGED:
            first, second = sorted((fault.net, fault.to))
            source, ways = self._contour.source, list(_BRIDGES)
            # A source gives a milliamp at most, and so yields to any digital output.
            if source is not None and self._joins.port_group[source] == self.group(first):
                ways = ["second wins"]
            elif source is not None and self._joins.port_group[source] == self.group(second):
                ways = ["first wins"]
            # An output that overrides its own converter's input gives any code, as `wrong-code` does.
            for way, winner, loser in (
                ("first wins", first, second),
                ("second wins", second, first),
            ):
                if any(winner in c.outputs and loser in c.inputs for c in self._converters):
                    ways = [other for other in ways if other != way] or ways
            return [_Effect(net=first, to=second, bridge=way) for way in ways]
        if fault.mode != w.OPEN:
            level = LOW if fault.mode == w.STUCK_LOW else HIGH
            return [pin._replace(gives=level, sees=level)]
        if fault.part == INPUT:
            return [pin._replace(sees=level) for level in (LOW, HIGH)]
        seen = (None,) if fault.part == OUTPUT else (LOW, HIGH)
        return [pin._replace(gives=FREE, sees=a, floats=b) for a, b in product(seen, (LOW, HIGH))]

    def alternatives(self, fault: PinFault) -> Levels:
        """Return the levels that a fault gives, by alternative, reader and vector."""
        effects = self._effects(fault) if self.touches(fault) else [_Effect()]
        return np.array([self._predict(effect) for effect in islice(cycle(effects), ALTERNATIVES)])

    def _predicted(self, fault: _Effect) -> Levels:
        nets, lines = self._settle(fault), self._network.wiring.lines
        found = np.array([nets[group] for group in self.groups]).reshape(-1, self._count)
        found[(found == FREE) | (found & 3 == 3)] = ANY
        for row, k in enumerate(self._contour.inputs):
            found[row] = self._seen(found[row], self.groups[row], lines[k].high)
            if lines[k].name == fault.element and fault.sees:
                found[row] = fault.sees
            found[row, (found[row] == 3) | (self._told.get(k, FREE) != FREE)] = ANY
        return found

    def levels(self, readings: Rows) -> Levels:
        """Return the levels that were read, by reader and vector."""
        values, lines = np.array(readings).reshape(self._count, -1).T, len(self._contour.inputs)
        highs = [1.0] * lines + [self.high.get(group, np.inf) for group in self.groups[lines:]]
        high = np.array(highs)[:, None]
        is_high = (values > np.minimum(_SURELY_HIGH * high, _TTL_HIGH)) & np.isfinite(values)
        found = np.where(is_high, HIGH, np.where(np.abs(values) < _SURELY_LOW * high, LOW, BETWEEN))
        return np.where(np.isnan(values), ANY, found).astype(np.uint8)
