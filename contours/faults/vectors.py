"""Predictions for digital vectors. Each feature is one reader's level: 0, 1, or a half between them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import Array, Flags, Indices, Logical, Rows
from contours.circuit.graph import Network
from contours.circuit.joins import Joins
from contours.circuit.logic import ALTERNATIVES, ANY, BETWEEN, HIGH, LOW, Levels, LogicCircuit
from contours.faults.modes import CLIPS
from contours.faults.predictions import Predictor
from contours.faults.table import Faults, alone

_SIGMA = 0.05
"""So small that one wrong level makes its step an outlier."""
_WEAK_OHMS, _LEAK_OHMS = 1e3, 1e6
"""A contact with less, or a leak with more, takes no logic level past a threshold."""


_LOWEST = np.array([1.0, 0, 1, 0, 0.5, 0, 0.5, 0])
_HIGHEST = np.array([0.0, 0, 1, 1, 0.5, 0.5, 1, 1])
"""For each set of the bits LOW, HIGH and BETWEEN."""


def _intervals(levels: Levels) -> Array:
    """Turn sets of levels, which end in (reader, vector), into bounds."""
    levels = levels.reshape(*levels.shape[:-2], levels.shape[-2] * levels.shape[-1])
    return np.stack([_LOWEST[levels], _HIGHEST[levels]], axis=-2)


class VectorPredictor(Predictor):
    def __init__(self, faults: Faults, network: Network, contour: Logical):
        self.faults, self.contours = faults, [contour]
        self._network, self._contour = network, contour
        self.circuit = LogicCircuit(network, contour)
        self.good = _intervals(self.circuit.good)[None]
        self.sigma = np.full(self.good[:, 0].shape, _SIGMA)
        readers = [network.wiring.lines[k].name for k in contour.inputs]
        readers += [network.analog[k].name for k in contour.meters]
        self._readers = np.array(readers)[:, None]
        joins = Joins(network, contour.closed)
        self._nodes = {node for node, group in joins.group.items() if group in self.circuit.cone}
        """The nodes that a reader depends on."""

    def observe(self, readings: Rows) -> Array:
        return np.asarray(_intervals(self.circuit.levels(readings)).mean(axis=0))

    @cached_property
    def _closed(self) -> Flags:
        """The faults that may pass a level through an open relay, to or from what a reader depends on."""
        faults, network = self.faults, self._network
        near = {network.relay_of[contact] for n in self._nodes for _, contact in network.links[n]}
        is_near = np.isin(
            faults.element, [len(network.analog) + k for k in near - self._contour.closed]
        )
        leaks = faults.bridges & ~(faults.sizes[:, 2] > _LEAK_OHMS)
        return np.asarray(is_near & (leaks | faults.clamps))

    @cached_property
    def _unbounded(self) -> Flags:
        """The faults of the analog circuit that could give any reader any level."""
        faults, network, contour = self.faults, self._network, self._contour
        cuts = enumerate(faults.netlist.cuts, faults.netlist.first_cut)
        is_cut = np.isin(
            faults.site, [k for k, (net, _) in cuts if network.node_of[net] in self._nodes]
        )
        gross = np.isin(faults.element, contour.analog) & faults.is_analog
        gross[gross] = ~faults.errors(alone(np.flatnonzero(gross)))[0]
        high = max(self.circuit.high.values(), default=0.0)
        gross &= ~((faults.name == CLIPS) & (np.abs(faults.sizes[:, 2]) >= high))
        return np.asarray(is_cut | gross)

    @cached_property
    def _opened(self) -> Flags:
        """The faults that may keep a level from passing a closed relay."""
        faults, first = self.faults, len(self._network.analog)
        is_closed = np.isin(faults.element, [first + k for k in self._contour.closed])
        return np.asarray(is_closed & faults.adds_series & ~(faults.sizes[:, 2] < _WEAK_OHMS))

    @cached_property
    def _touched(self) -> Flags:
        faults, network, wiring = self.faults, self._network, self.faults.wiring
        pins = [form.pin is not None and self.circuit.touches(form.pin) for form in faults.forms]
        leads: tuple[w.Line | w.Analog, ...] = (*wiring.lines, *wiring.analog)
        names = {e.name for e in leads if network.node_of[e.nets[0]] in self._nodes}
        names |= {wiring.relays[k].name for k in self._contour.closed}
        units = np.array(
            [isinstance(e, w.Unit) and bool(e.members & names) for e in wiring.elements]
        )
        return np.asarray(
            np.array(pins)[faults.run]
            | faults.of_elements(units)
            | self._unbounded
            | self._opened
            | self._closed
        )

    def touches(self, rows: Indices) -> Flags:
        return self._touched[None, rows]

    def _of_dead_unit(self, unit: w.Unit) -> Levels:
        """Its inputs read one level throughout, and so do all readers if it has every output."""
        lines, contour = self.faults.wiring.lines, self._contour
        is_silent = contour.source is None and all(
            lines[k].name in unit.members for k in contour.lines
        )
        inputs = [k for k, line in enumerate(contour.inputs) if lines[line].name in unit.members]
        meters = range(len(contour.inputs), len(self.circuit.good)) if is_silent else ()
        found = np.full((ALTERNATIVES, *self.circuit.good.shape), ANY, np.uint8)
        found[::2, inputs], found[1::2, inputs] = LOW, HIGH
        found[:2, list(meters)], found[2:, list(meters)] = LOW | BETWEEN, HIGH | BETWEEN
        found[:, self.circuit.good == ANY] = ANY
        return found

    def _levels(self, row: int) -> Levels:
        """Alternative, reader, vector."""
        faults, levels = self.faults, self.circuit.good
        if pin := faults.form(row).pin:
            return self.circuit.alternatives(pin)
        if not self._touched[row]:
            return np.repeat(levels[None], ALTERNATIVES, axis=0)
        if (
            isinstance(unit := faults.wiring.elements[faults.element[row]], w.Unit)
            and faults.is_unit[row]
        ):
            return self._of_dead_unit(unit)
        if self._opened[row] or self._closed[row]:
            relay = int(faults.element[row]) - len(self._network.analog)
            levels = levels | self.circuit.with_moved(relay).good
        else:
            levels = np.full_like(levels, ANY)
        return np.repeat(levels[None], ALTERNATIVES, axis=0)

    def bounds(self, contour: Indices, hypotheses: Indices, mildest: bool) -> Array:
        rows, which = np.unique(hypotheses, return_inverse=True)
        each = np.array([self._levels(row) for row in rows.tolist()])
        first, second = each[which.reshape(-1, 2).T]
        if not hypotheses[:, 1].any():
            return _intervals(first)
        first, second, good = first[:, :, None], second[:, None], self.circuit.good
        pins = [self.faults.form(row).pin for row in rows.tolist()]
        nets, owners = (
            np.array([getattr(pin, key) if pin and not pin.to else "" for pin in pins])[
                which.reshape(-1, 2).T, None, None, None, None
            ]
            for key in ("net", "element")
        )
        # Of two faults, each has its way where the other changes nothing. Where both change a level,
        # it may be any, unless they are on one net and so one of them wins.
        contested = np.where((nets[0] == nets[1]) & (nets[0] != ""), first | second, ANY)
        both = np.where(second == good, first, np.where(first == good, second, contested))
        # A faulty input reads as it does alone, whatever reaches it.
        for own, levels in zip(owners, (first, second), strict=True):
            both = np.where(
                (own == self._readers) & (levels != good).any(-1, keepdims=True), levels, both
            )
        return _intervals(both.reshape(len(both), -1, *good.shape))
