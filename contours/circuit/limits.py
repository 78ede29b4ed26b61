"""The voltages that a setting of the switches may safely carry."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from contours.circuit import components as w
from contours.circuit.graph import Network, Path, bits
from contours.circuit.joins import Joins
from contours.circuit.parasitics import RESISTANCE_SPREAD

HIGHEST_VOLTS = 10.0
"""A self-test puts no more than this on any net, whatever the ranges allow."""
REACH = 0.95
"""The share of a safe span that a self-test uses. The rest is for the errors of a good source."""
SINK_AMPS = w.DEFAULT_LIMIT_AMPS
"""The current limit of a source that acts as a load. No more than this may flow into it."""


class Hazard(NamedTuple):
    """A port that a source reaches or could reach, and the levels of that source which it allows."""

    port: int
    span: w.Span
    relays: tuple[int, ...] = ()
    """Those of which any one, stuck, would lead to it. There are none if it is on the path."""
    unpowered: str | None = None
    """Or the switch whose relays would lead to it, if they all dropped out."""


_Reached = tuple[int, Path, int, tuple[int, ...], str | None]
"""A group's mask, the outputs that lead to it, its sign, and what would have to fail, as in `Hazard`."""


def _of_source(span: w.Span, gain: float) -> w.Span:
    a, b = span[0] / gain, span[1] / gain
    return (a, b) if gain > 0 else (b, a)


class Limits:
    def __init__(self, network: Network):
        self.network = network
        wiring = network.wiring
        inputs, resistors = wiring.normalizers, [w.UNBOUNDED] * 2 * len(wiring.resistors)
        lows = [network.analog[i] for i in network.low_port]
        ground = [w.UNBOUNDED] if wiring.ground else []
        self._ranges = [
            *(w.UNBOUNDED if isinstance(a, w.Normalizer) else a.range for a in network.analog),
            *(n.range for n in inputs),
            *resistors,
            *(_of_source(a.range, -1) for a in lows),
            *ground,
            *(t.range for t in wiring.guarded),
        ]
        self._survives = [
            *(a.withstand for a in (*network.analog, *inputs)),
            *resistors,
            *(_of_source(a.withstand, -1) for a in lows),
            *ground,
            *(t.survives for t in wiring.guarded),
        ]
        self._fragile = sum(1 << p for p, span in enumerate(self._survives) if span != w.UNBOUNDED)
        self._fragile |= sum(
            1 << network.first_terminal + k
            for k, terminal in enumerate(wiring.guarded)
            if math.isfinite(terminal.current_limit)
        )
        self._outputs: tuple[w.Source | w.Normalizer, ...] = (*wiring.sources, *inputs)

    def survives(self, port: int) -> w.Span:
        return self._survives[port]

    def _stressed(self, mask: int) -> Iterator[int]:
        """A low terminal bears nothing in a group that has its high one too."""
        lows = self.network.low_port.items()
        return bits(mask & ~sum(1 << low for high, low in lows if mask >> high & 1))

    def on_path(self, joins: Joins, source: int) -> Iterator[Hazard]:
        """The range of all that the source drives."""
        for mask, path in joins.live(source).items():
            gain = self.network.gain(path)
            yield from (Hazard(p, _of_source(self._ranges[p], gain)) for p in self._stressed(mask))

    def at_risk(self, joins: Joins, source: int) -> Iterator[Hazard]:
        """The withstand of all that it drives, or would after one failure."""
        for mask, path, sign, stuck, switch in (
            self._exposed(joins, source) if self._fragile else ()
        ):
            gain = sign * self.network.gain(path)
            # What is on a source's own return moves with it.
            for port in self._stressed(mask & ~joins.network.leads(source) if sign < 0 else mask):
                if self._fragile >> port & 1:
                    yield Hazard(port, _of_source(self._survives[port], gain), stuck, switch)

    def beside_node(self, joins: Joins, node: int) -> Iterator[Hazard]:
        """The withstand of the terminals that one stuck relay would join to a net which a device drives."""
        network = self.network
        for near, contacts in joins.beside(joins.group[node]).items() if self._fragile else ():
            stuck = tuple(dict.fromkeys(network.relay_of[contact] for contact in contacts))
            for port in bits(joins.masks[near] & self._fragile & network.device_mask):
                yield Hazard(port, self._survives[port], stuck)

    def safe(self, joins: Joins, source: int, highest: float = math.inf) -> tuple[w.Span, float]:
        """The source levels, and the current limit, that harm nothing on or beside the path."""
        network, risks = self.network, list(self.at_risk(joins, source))
        spans = [
            _of_source((-highest, highest), network.gain(p)) for p in joins.live(source).values()
        ]
        spans += [hazard.span for hazard in (*self.on_path(joins, source), *risks)]
        limits = (
            network.wiring.guarded[hazard.port - network.first_terminal].current_limit
            for hazard in risks
            if hazard.port >= network.first_terminal
        )
        lows, highs = zip(*spans, strict=True)
        return (max(lows), min(highs)), min(limits, default=math.inf)

    def _exposed(self, joins: Joins, source: int) -> Iterator[_Reached]:
        """The live groups, those that one stuck relay would add, and those that a switch would without power."""
        network, relays = self.network, self.network.wiring.relays
        for mask, path in joins.live(source).items():
            yield mask, path, 1, (), None
            group = joins.port_group[path[-1]]
            for near, contacts in joins.beside(group).items():
                stuck = tuple(dict.fromkeys(network.relay_of[contact] for contact in contacts))
                for far, way in self._onward(joins, near, path, group):
                    yield far, way, 1, stuck, None
                if joins.masks[near] & network.ground_mask and not joins.is_grounded(source):
                    yield joins.low_of(source), path, -1, stuck, None
        for switch in sorted(
            {str(relays[k].instrument) for k in joins.closed if relays[k].changes_over}
        ):
            held = frozenset(k for k in joins.closed if relays[k].instrument != switch)
            for mask, path in Joins(network, held).live(source).items():
                yield mask, path, 1, (), switch

    def _onward(
        self, joins: Joins, start: int, path: Path, live: int
    ) -> Iterator[tuple[int, Path]]:
        """A group, those that it feeds, and those that an idle source or a resistor ties to it."""
        network = self.network
        reached = [(start, path, 1 << start | 1 << live)]
        for group, way, seen in reached:
            yield (mask := joins.masks[group]), way
            fed = (network.fed_by_port[port] for port in bits(mask & network.input_mask))
            onward = [(joins.port_group[normalizer], (*way, normalizer)) for normalizer in fed]
            if network.return_mask:
                tied = [(s, low) for s, low in network.low_port.items() if s in network.sources]
                pairs = [[joins.port_group[p] for p in pair] for pair in tied if pair[0] != path[0]]
                pairs += [[joins.group[node] for node in span] for span in network.spans]
                onward += [(a + b - group, way) for a, b in pairs if group in (a, b)]
            for other, further in onward:
                if not seen >> other & 1:
                    seen |= 1 << other
                    reached.append((other, further, seen))

    def _resistors(self, mask: int) -> list[w.Resistor]:
        resistors = self.network.wiring.resistors
        ends = mask >> self.network.first_resistor
        return [r for k, r in enumerate(resistors) if (ends | ends >> len(resistors)) >> k & 1]

    def coolest(self, joins: Joins, source: int, limit_amps: float, beside: bool) -> float:
        """The largest level that keeps each resistor within half of its power.

        With `beside`, that holds for those too which one failure could add.
        """
        network, volts = self.network, math.inf
        if not network.wiring.resistors:
            return volts
        least = network.wiring.sources[source].least_limit
        amps = math.inf if least is None else max(least, limit_amps)
        for mask, path, *_ in (
            self._exposed(joins, source) if beside else joins.live(source).items()
        ):
            for r in self._resistors(mask):
                if len(path) > 1 or amps > r.most_amps:
                    ohms = r.resistance + self._outputs[path[-1]].output_resistance
                    volts = min(volts, r.most_amps * ohms / abs(network.gain(path)))
        return volts

    def drawing(self, joins: Joins, source: int, amps: float) -> float:
        """The largest level at which no output feeds more than `amps` to its loads."""
        volts = math.inf
        for mask, path in joins.live(source).items() if self.network.wiring.resistors else ():
            if siemens := sum(1 / r.resistance for r, _ in joins.loads(mask)):
                ohms = 1 / siemens + self._outputs[path[-1]].output_resistance
                volts = min(volts, amps * ohms / abs(self.network.gain(path)))
        return volts


def sink_amps(output: w.Source | w.Normalizer, sink: w.Source, volts: float, limit: float) -> float:
    """Return the most current that an output at `volts` drives into a source which holds 0 V.

    Only their own resistances and the output's current limit count, since contacts may have none.
    """
    ohms = (output.output_resistance + sink.output_resistance) * (1 - RESISTANCE_SPREAD)
    amps = abs(volts) / ohms if ohms else math.inf
    if isinstance(output, w.Source) and output.least_limit is not None:
        return min(amps, max(limit, output.least_limit))
    return amps
