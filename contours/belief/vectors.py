"""What the readings of some vectors cost each fault, reader by reader."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from contours.belief.checked import on_nets, unbounded
from contours.belief.misfit import WILD
from contours.circuit import components as w
from contours.circuit.checks import Logical, LogicReadings
from contours.circuit.contour import Array, Flags
from contours.circuit.graph import Network
from contours.circuit.joins import Joins
from contours.faults.logic import FREE, HIGH, LOW, Bench, Levels, Variant
from contours.faults.table import Faults, alone

_MOST_WRONG = 2
"""Vectors that count, for one reader. More of them are seldom independent."""
_WEAK_OHMS, _LEAK_OHMS = 1e3, 1e6
"""A contact with less, or a leak with more, takes no logic level past a threshold."""


class Vectors:
    def __init__(
        self,
        faults: Faults,
        network: Network,
        ways: Mapping[int, Sequence[Variant]],
        contour: Logical,
        readings: LogicReadings,
    ):
        """`ways` has the variants of each row that is a pin's fault."""
        self._faults, self._network, self._contour = faults, network, contour
        self.bench = bench = Bench(network, contour)
        self.levels = bench.levels(readings)
        self.sound = self._cost(bench.sound)
        """Of each reader."""
        self.of_pins = {
            row: np.array([self._of_pin(v) for v in own])
            for row, own in ways.items()
            if any(map(bench.touches, own))
        }
        """Variant, reader."""

    def _of_pin(self, fault: Variant) -> Array:
        """A net that has lost its output floats to where this setting's loads take it."""
        if not self.bench.touches(fault):
            return self.sound
        ways = [fault._replace(floats=level) for level in (LOW, HIGH) if fault.gives == FREE]
        return min((self._cost(self.bench.predict(way)) for way in ways or [fault]), key=np.sum)

    def _cost(self, predicted: Levels) -> Array:
        wrong = ((predicted & self.levels) == 0).sum(axis=1)
        return np.asarray(WILD * np.minimum(wrong, _MOST_WRONG), dtype=np.float64)

    def of_circuit(self) -> Array:
        """Reader, row: what the faults of relays and instruments pay."""
        faults, network, contour = self._faults, self._network, self._contour
        wiring, found = network.wiring, np.repeat(self.sound[:, None], faults.size, axis=1)
        if not self.sound.any():
            return found
        severe = faults.sizes[:, 2]
        for relay in contour.closed:
            rows = (faults.element == len(wiring.analog) + relay) & faults.adds_series
            cost = self._cost(Bench(network, contour, frozenset([relay])).predict(Variant()))
            found[:, rows & ~(severe < _WEAK_OHMS)] = np.minimum(cost, self.sound)[:, None]
        found[
            :, involved(faults, network, contour, self.bench) & ~faults.adds_series | self._gross()
        ] = 0
        return found

    def _gross(self) -> Flags:
        faults, contour = self._faults, self._contour
        rows = np.isin(faults.element, contour.analog) & faults.is_analog
        rows[rows] = ~faults.errors(alone(np.flatnonzero(rows)))[0]
        clips = np.array([form.name == "clips" for form in faults.forms])[faults.run]
        high = max(self.bench.high.values(), default=0.0)
        return np.asarray(rows & ~(clips & ~(np.abs(faults.sizes[:, 2]) < high)))


def involved(faults: Faults, network: Network, contour: Logical, bench: Bench) -> Flags:
    """The faults of relays and whole instruments that could change what is read."""
    joins, wiring = Joins(network, contour.closed), network.wiring
    nodes = {node for node, group in joins.group.items() if group in bench.cone}
    names = {
        e.name
        for e in wiring.elements
        if isinstance(e, w.Line | w.Analog) and network.node_of[e.nets[0]] in nodes
    }
    names.update(wiring.relays[relay].name for relay in contour.closed)
    leaks = faults.bridges & ~(faults.sizes[:, 2] > _LEAK_OHMS)
    closed = on_nets(faults, network, set(), contour.closed)
    series, near = faults.adds_series & closed, on_nets(faults, network, nodes, ()) & ~closed
    return np.asarray(near & leaks | series | unbounded(faults, network, names, nodes))
