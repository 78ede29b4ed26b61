"""The voltages that a setting of the switches may safely carry."""

from __future__ import annotations

import math
from collections.abc import Iterator

from contours.circuit import components as w
from contours.circuit.graph import Network, Path, bits
from contours.circuit.joins import Joins

HIGHEST_VOLTS = 10.0
"""A self-test puts no more than this on any net, whatever the ranges allow."""
REACH = 0.95
"""The share of a safe span that a self-test uses. The rest is for the errors of a sound source."""


class Limits:
    def __init__(self, network: Network):
        self.network = network
        wiring = network.wiring
        inputs, resistors = wiring.normalizers, [w.UNBOUNDED] * 2 * len(wiring.resistors)
        self._ranges = [
            *(w.UNBOUNDED if isinstance(a, w.Normalizer) else a.range for a in network.analog),
            *(n.range for n in inputs),
            *resistors,
            *(t.range for t in wiring.terminals),
        ]
        self._survives = [
            *(a.withstand for a in (*network.analog, *inputs)),
            *resistors,
            *(t.survives for t in wiring.terminals),
        ]
        self._fragile = sum(1 << p for p, span in enumerate(self._survives) if span != w.UNBOUNDED)
        self._fragile |= sum(
            1 << network.first_terminal + k
            for k, terminal in enumerate(wiring.terminals)
            if math.isfinite(terminal.current_limit)
        )
        self._outputs: tuple[w.Source | w.Normalizer, ...] = (*wiring.sources, *inputs)

    def safe(self, joins: Joins, source: int, highest: float = math.inf) -> tuple[w.Span, float]:
        """The source levels, and the current limit, that harm nothing on or beside the path."""
        network = self.network
        spans: list[tuple[w.Span, float]] = []
        amps = math.inf
        for mask, path in joins.live(source).items():
            gain = network.gain(path)
            spans.append(((-highest, highest), gain))
            spans += [(self._ranges[port], gain) for port in bits(mask)]
        for mask, path in self._exposed(joins, source) if self._fragile else ():
            for port in bits(mask & self._fragile):
                spans.append((self._survives[port], network.gain(path)))
                if port >= network.first_terminal:
                    terminal = network.wiring.terminals[port - network.first_terminal]
                    amps = min(amps, terminal.current_limit)
        low, high = -math.inf, math.inf
        for (a, b), gain in spans:
            a, b = (a / gain, b / gain) if gain > 0 else (b / gain, a / gain)
            low, high = max(low, a), min(high, b)
        return (low, high), amps

    def _exposed(self, joins: Joins, source: int) -> Iterator[tuple[int, Path]]:
        """The live groups, those that one stuck-closed relay would add, and those they feed."""
        network = self.network
        for mask, path in joins.live(source).items():
            yield mask, path
            group = joins.port_group[path[-1]]
            reached = [(g, path, 1 << g | 1 << group) for g in joins.beside(group)]
            for near, way, seen in reached:
                yield joins.masks[near], way
                for port in bits(joins.masks[near] & network.input_mask):
                    normalizer = network.fed_by_port[port]
                    fed = joins.port_group[normalizer]
                    if not seen >> fed & 1:
                        reached.append((fed, (*way, normalizer), seen | 1 << fed))

    def _resistors(self, mask: int) -> list[w.Resistor]:
        resistors = self.network.wiring.resistors
        return [r for k, r in enumerate(resistors) if mask >> self.network.first_resistor + k & 1]

    def coolest(self, joins: Joins, source: int, limit_amps: float, beside: bool) -> float:
        """The largest level that keeps each resistor within half of its power.

        With `beside`, that holds for those too which one stuck-closed relay could add.
        """
        network, volts = self.network, math.inf
        if not network.wiring.resistors:
            return volts
        least = network.wiring.sources[source].least_limit
        amps = math.inf if least is None else max(least, limit_amps)
        for mask, path in self._exposed(joins, source) if beside else joins.live(source).items():
            for r in self._resistors(mask):
                if len(path) > 1 or amps > r.most_amps:
                    ohms = r.resistance + self._outputs[path[-1]].output_resistance
                    volts = min(volts, r.most_amps * ohms / abs(network.gain(path)))
        return volts

    def drawing(self, joins: Joins, source: int, amps: float) -> float:
        """The largest level at which no output feeds more than `amps` to resistors to ground."""
        volts = math.inf
        for mask, path in joins.live(source).items() if self.network.wiring.resistors else ():
            if siemens := sum(1 / r.resistance for r in self._resistors(mask) if not r.between[1:]):
                ohms = 1 / siemens + self._outputs[path[-1]].output_resistance
                volts = min(volts, amps * ohms / abs(self.network.gain(path)))
        return volts
