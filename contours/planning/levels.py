"""From a setting of the switches to a contour: its safe levels, its meters, and its cost."""

from __future__ import annotations

import math
from functools import reduce
from operator import or_

from contours.circuit import components as w
from contours.circuit.contour import Contour
from contours.circuit.graph import Network
from contours.circuit.joins import Joins
from contours.circuit.limits import HIGHEST_VOLTS, REACH, Limits
from contours.circuit.moves import forbidden, order
from contours.circuit.parasitics import SAFE_DRAW
from contours.planning.routes import Setting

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


class Leveller:
    def __init__(self, network: Network):
        self.network, self._limits = network, Limits(network)
        self._meters = [m for m in network.meters if not network.avoided >> m & 1]

    def _is_allowed(self, joins: Joins, source: int) -> bool:
        network, closed = self.network, joins.closed
        outputs = network.output_mask | 1 << source

        def allowed(setting: frozenset[int]) -> bool:
            there = joins if setting == closed else Joins(network, setting)
            return forbidden(there, network.device_mask) is None

        return (
            not any(
                m & network.device_mask or (m & outputs).bit_count() > 1 for m in joins.live(source)
            )
            and not (joins.shorts(source) or network.clash(closed))
            and allowed(closed)
            and (
                network.wiring.is_plain or order(network, frozenset(), closed, allowed) is not None
            )
        )

    def contour(
        self, setting: Setting, loaded: bool = True, limiting: bool = False
    ) -> Contour | None:
        """The `setting` is of relays. None if it is not safe. A listening meter is always loaded, or it would follow its neighbours.

        With `limiting`, a source-meter may run into its current limit, which gauges a resistor.
        """
        network, limits, (source, closed) = self.network, self._limits, setting
        joins = Joins(network, closed)
        if network.broken:
            used = {*joins.live(source), *joins.made()} - {0}
            nodes = [node for node, group in joins.group.items() if joins.masks[group] in used]
            if more := network.made_good(nodes, closed) - closed:
                joins = Joins(network, closed := closed | more)
        live = joins.live(source)
        if not self._is_allowed(joins, source):
            return None
        (low, high), amps = limits.safe(joins, source, HIGHEST_VOLTS)
        amps = min(amps, w.DEFAULT_LIMIT_AMPS)
        precise = (network.wiring.sources[source].least_limit or math.inf) <= _PRECISE_LIMIT * amps
        most = min(
            limits.coolest(joins, source, amps, beside=True),
            math.inf
            if limiting and precise
            else limits.drawing(joins, source, SAFE_DRAW * amps) / REACH,
        )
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
        return Contour(
            source, closed, tuple(meters), frozenset(loads), tuple(normalizers), levels, amps
        )


def seconds(network: Network, contour: Contour, closed: frozenset[int] | None = None) -> float:
    """The rack's time, from the relays that are `closed` now, or from a contour much like it."""
    analog = network.analog
    work = sum(analog[i].seconds for i in (contour.source, *contour.normalizers))
    work += max(analog[m].seconds for m in contour.meters)
    moves = 1.5 * len(contour.closed) if closed is None else len(closed ^ contour.closed)
    return work + RELAY_SECONDS * moves + 2 * SWITCH_COMMAND_SECONDS * (moves > 0)
