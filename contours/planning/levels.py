"""From a setting of the switches to a contour: its safe levels, its meters, and its cost."""

from __future__ import annotations

import math
from functools import reduce
from operator import or_

from contours.circuit import components as w
from contours.circuit.contour import (
    REPEATS,
    Comparison,
    Contour,
    Functional,
    Ladder,
    Logical,
    Measured,
    Setting,
)
from contours.circuit.graph import Network
from contours.circuit.joins import Joins
from contours.circuit.limits import HIGHEST_VOLTS, REACH, SINK_AMPS, Limits, sink_amps
from contours.circuit.moves import forbidden, order
from contours.circuit.parasitics import SAFE_DRAW

RELAY_SECONDS, SWITCH_COMMAND_SECONDS = 0.008, 0.02
"""An armature card moves 120 channels a second, and a command with its check takes a round trip."""
_INNER = 0.35
"""The inner level, from the middle towards an end. In the middle it would miss a clip of both ends."""
_ALWAYS_READ = 4
"""With up to this many meters, those that no relay reaches are read too, as listeners."""
_PRECISE_LIMIT = 0.01
"""A limit that can be set this far below ours is good at ours. A bench supply's may be out by half."""
_LEAST_SPAN = 1e-3
"""In volts. Offsets would drown a smaller swing."""
GAUGING_OHMS = 10.0
"""From this much resistance, an output's own drop tells its current, and keeps that within bounds."""
_FORCING_AMPS, _FORCING_VOLTS = SINK_AMPS / 2, 0.4
"""Into a sink with no resistance to speak of, a source-meter forces its current limit instead."""


def choose_levels(low: float, high: float) -> tuple[float, float, float] | None:
    """The last one read is the nearer to 0 V, so that the least charge is left behind."""
    if high - low < _LEAST_SPAN:
        return None
    middle, half = (high + low) / 2, (high - low) / 2
    margin = (1 - REACH) * min(max(high, -low), 2 * half)
    ends = (
        end * REACH if abs(end) > half / 2 and low <= 0 <= high else end + inward
        for end, inward in ((high, -margin), (low, margin))
    )
    far, near = sorted(ends, key=abs, reverse=True)
    inner = middle + math.copysign(_INNER * half, far)
    digits = 3 - math.floor(math.log10(half))
    return round(inner, digits), round(far, digits), round(near, digits)


def _is_precise(source: w.Source, amps: float) -> bool:
    return (source.least_limit or math.inf) <= _PRECISE_LIMIT * amps


class Leveller:
    def __init__(self, network: Network):
        self.network, self._limits = network, Limits(network)
        self._meters = [m for m in network.meters if not network.avoided >> m & 1]

    def _is_allowed(self, joins: Joins, source: int, sink: int | None) -> bool:
        network, closed = self.network, joins.closed
        outputs = network.output_mask | 1 << source
        if sink is not None:
            outputs &= ~(1 << sink)

        def allowed(setting: frozenset[int]) -> bool:
            there = joins if setting == closed else Joins(network, setting)
            return forbidden(there, network.device_mask, sink=sink) is None

        live = joins.live(source)
        if any(m & network.device_mask or (m & outputs).bit_count() > 1 for m in live):
            return False
        if joins.shorts(source) or network.clash(closed) or not allowed(closed):
            return False
        return network.wiring.is_plain or order(network, frozenset(), closed, allowed) is not None

    def _into_sink(
        self, joins: Joins, source: int, sink: int, amps: float
    ) -> tuple[float, float] | None:
        """Return the largest level and the current limit with which a source may drive a sink."""
        network, wiring = self.network, self.network.wiring
        path = joins.live(source).get(joins.with_port(sink))
        if sink == source or not path or not joins.share_a_return(source, sink):
            return None
        outputs: tuple[w.Source | w.Normalizer, ...] = (*wiring.sources, *wiring.normalizers)
        if not all(network.analog[k].instrument for k in path[1:]):
            # One that cannot be parked would drive the sink with whatever its input holds.
            return None
        output, load = outputs[path[-1]], wiring.sources[sink]
        if output.output_resistance + load.output_resistance >= GAUGING_OHMS:
            per_volt = sink_amps(output, load, network.gain(path), math.inf)
            return SAFE_DRAW * min(amps, SINK_AMPS) / per_volt / REACH, amps
        if len(path) == 1 and _is_precise(wiring.sources[source], _FORCING_AMPS):
            return _FORCING_VOLTS, min(amps, _FORCING_AMPS)
        return None

    def contour(
        self, setting: Setting, loaded: bool = True, limiting: bool = False, most: float = math.inf
    ) -> Contour | None:
        """Return the contour of a setting of relays, with levels up to `most`, or None if it is not safe.

        A listening meter is always loaded, or it would follow its neighbours. With `limiting`, a
        source-meter may run into its current limit, which gauges a resistor.
        """
        network, limits, (source, closed, sink) = self.network, self._limits, setting
        joins = Joins(network, closed)
        if network.broken:
            used = {*joins.live(source), *joins.made()} - {0}
            nodes = [node for node, group in joins.group.items() if joins.masks[group] in used]
            if more := network.made_good(nodes, closed) - closed:
                joins = Joins(network, closed := closed | more)
        live = joins.live(source)
        if not self._is_allowed(joins, source, sink):
            return None
        (low, high), amps = limits.safe(joins, source, HIGHEST_VOLTS)
        amps = min(amps, w.DEFAULT_LIMIT_AMPS)
        if sink is not None:
            if (sinking := self._into_sink(joins, source, sink, amps)) is None:
                return None
            most, amps = min(most, sinking[0]), sinking[1]
        most = min(most, limits.coolest(joins, source, amps, beside=True))
        if not (limiting and _is_precise(network.wiring.sources[source], amps)):
            most = min(most, limits.drawing(joins, source, SAFE_DRAW * amps) / REACH)
        driven = sum(live)
        reached = reduce(or_, joins.made(), driven)
        meters = [
            m
            for m in self._meters
            if (len(self._meters) <= _ALWAYS_READ or reached & network.leads(m))
            and network.can_read(m, closed)
            and not joins.with_port(m) & network.device_mask
        ]
        low, high = max(low, -most), min(high, most)
        # The source's own error would decide what it gives, and whether it meets its limit.
        is_drowned = high - low < 2 * network.wiring.sources[source].tolerance.offset
        if not meters or is_drowned or (levels := choose_levels(low, high)) is None:
            return None
        loads = (
            m
            for m in meters
            if network.wiring.meters[m - network.first_meter].load
            and (loaded or not driven >> m & 1)
        )
        normalizers = sorted(
            {n for path in live.values() for n in path[1:] if not network.avoided >> n & 1}
        )
        # Noise is nothing beside the drop across a worn contact, so one reading of each level will do.
        repeats = 1 if loaded and sink is not None else REPEATS
        return Contour(
            source,
            closed,
            (*meters,),
            frozenset(loads),
            (*normalizers,),
            levels,
            amps,
            sink,
            repeats,
        )


def _work(network: Network, contour: Contour | Functional | Logical) -> float:
    """Return the time on the instruments. Meters read at the same time as each other."""
    analog = [(k in network.meters, network.analog[k].seconds) for k in contour.analog]
    outputs = sum(seconds for is_meter, seconds in analog if not is_meter)
    reading = max((seconds for is_meter, seconds in analog if is_meter), default=0.0)
    if isinstance(contour, Contour):
        return outputs + reading * contour.repeats / REPEATS + contour.wait * len(contour.levels)
    if isinstance(contour, Functional):
        return outputs + reading * len(contour.checks)
    return len(contour.vectors) * (SWITCH_COMMAND_SECONDS + (outputs + reading) / 3)


def seconds(network: Network, contour: Measured, closed: frozenset[int] | None = None) -> float:
    """Return the rack's time, from the relays that are `closed` now, or from a contour much like it."""
    if isinstance(contour, Comparison):
        return math.inf
    moves = 1.5 * len(contour.closed) if closed is None else len(closed ^ contour.closed)
    switching = RELAY_SECONDS * moves + (2 * SWITCH_COMMAND_SECONDS if moves else 0.0)
    if isinstance(contour, Ladder):
        return switching + sum(_work(network, t) + 2 * SWITCH_COMMAND_SECONDS for t in contour.taps)
    return switching + _work(network, contour)
