"""One way of reading a terminal: its relays, its meter, and the charge that they keep."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

from contours.circuit.components import AC, FREQUENCY
from contours.circuit.strays import Strays, strays_of
from contours.planning.access import at_rest, in_series
from station.runtime.safety.guard import Guard
from station.runtime.terminals.readings import Gauge
from station.runtime.terminals.ways import Needs, Way, entry, taken
from station.value import Value

DRAIN_SECONDS = 0.07
"""Five time constants of 10 MΩ with a meter's cable and a row, 1.4 nF."""


class Probe:
    """Made for the relays that are closed now. It moves only those that it adds."""

    def __init__(
        self,
        guard: Guard,
        way: Way,
        node: int,
        gauge: Gauge,
        pause: Callable[[float], None],
        needs: Needs,
    ):
        self._guard, self.gauge, self._pause = guard, gauge, pause
        self.wave = needs.function if needs.function in (AC, FREQUENCY) else None
        """What it takes in place of DC volts."""
        self.way, network, (self.path, relays) = way, guard.network, way
        self._own, busy = relays - guard.closed, {node, *taken(guard)}
        busy.update([network.node_of[needs.low]] if needs.low else ())
        self.scans = not network.can_read(self.path[-1], ())
        """Whether the meter reads only while it is on a channel, and so cannot be read lifted."""
        self._near = frozenset(r for r in self._own if busy.isdisjoint(network.ends[r]))
        self._port = entry(network, self.path)
        self.node = network.port_node[self._port]
        """Where the first element takes its input."""
        self.can_lift = self._own != self._near and not self.scans
        self.is_harmless = False
        """Whether it has been found to rely on no other relay being open."""
        self.is_wired = self.node == node
        joins = guard.joins(guard.closed | relays)
        self.joins = joins
        """While it is on the terminal."""
        self.series_ohms = sum(
            network.wiring.resistors[k].resistance for k in in_series(joins, self._port, node)
        )
        self.has_own_relay = any(node in network.ends[relay] for relay in self._own)
        """Whether a relay that carries no stimulus joins it to the terminal."""
        first = network.analog[self.path[0]]
        self.input_ohms: float = getattr(first, "input_resistance", None) or math.inf
        self.can_drain = bool(self._own and getattr(first, "load", None))

    @cached_property
    def ohms(self) -> float:
        """The most that its own contacts have."""
        resting = at_rest(self.joins, self._port)
        return self._guard.network.wiring.ohms_of(self.way[1] | resting)

    @cached_property
    def strays(self) -> Strays:
        return strays_of(self.joins, self.node)

    def could_stray_to(self, source: int) -> list[str]:
        """The changeover relays of which any one, if stuck, would turn the meter to this source instead."""
        guard, network = self._guard, self._guard.network
        closed, port = guard.closed | self.way[1], self._port
        if guard.joins(closed).with_port(port) >> source & 1:
            return []
        return [
            relay.name
            for k, relay in enumerate(network.wiring.relays)
            if relay.changes_over and guard.joins(closed ^ {k}).with_port(port) >> source & 1
        ]

    def lift(self) -> None:
        """Leave the meter on its bus, and off the terminal."""
        self._guard.switch(self._guard.closed - self._own | self._near)

    def land(self) -> None:
        self._guard.switch(self._guard.closed | self._own)

    def leave(self) -> None:
        self._guard.switch(self._guard.closed - self._own)

    def drain(self) -> None:
        """While it is lifted, so that the device never sees the load."""
        if self.can_drain:
            self.lift()
            self._guard.load(self.path)
            self._pause(DRAIN_SECONDS)
            self._guard.load(())

    def take(self, loaded: bool = False) -> Value:
        guard, path = self._guard, self.path
        for normalizer in path[:-1]:
            guard.activate(normalizer)
        (volts,) = (
            [guard.measure(path[-1], self.wave)] if self.wave else guard.read(path[-1:], loaded)
        )
        for normalizer in path[:-1]:
            guard.park(normalizer)
        guard.verify([*path, *guard.live])
        return self.gauge.wave(volts, self.wave) if self.wave else self.gauge.value(volts)
