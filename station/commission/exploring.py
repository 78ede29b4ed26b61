"""The guard for a rack whose wiring is not known. Any two outputs may meet, so all of them stay small."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from contours.circuit import components as w
from contours.circuit.contour import Contour
from contours.circuit.graph import Network
from contours.planning.levels import choose_levels
from station.errors import UnsafeError
from station.runtime.connections.instruments import Instruments
from station.runtime.safety.guard import Guard

MOST_VOLTS, MOST_AMPS = 0.5, 1e-3
_LEAST_NEGATIVE = -0.25
"""Volts. It turns on no junction of an input that is meant for positive levels."""
_GAIN = 0.5
"""For a programmable normalizer. Fed back to itself it cannot latch, and it is well above any pick-up."""


def gentled(wiring: w.Wiring) -> w.Wiring:
    """Return the wiring with each programmable normalizer at a low gain."""
    normalizers = (
        replace(n, gain=n.settable_gain(_GAIN)) if n.instrument else n for n in wiring.normalizers
    )
    return replace(wiring, normalizers=tuple(normalizers))


def span_of(wiring: w.Wiring, source: int) -> w.Span:
    """The levels that harm nothing, wherever they may lead. They are positive if the source allows."""
    gain = 1.0
    for n in wiring.normalizers:
        gain *= max(1.0, abs(n.gain))
    low, high = wiring.sources[source].range
    top = min(MOST_VOLTS, *(min(a.withstand[1], a.full_scale) / gain for a in wiring.analog))
    bottom = max(_LEAST_NEGATIVE, *(a.withstand[0] / gain for a in wiring.analog))
    return (max(low, 0.0), min(high, top)) if high > 0 else (max(low, bottom), high)


def probe(network: Network, source: int, closed: frozenset[int]) -> Contour | None:
    """Every meter listens, loaded, and every normalizer works."""
    wiring = network.wiring
    meters = tuple(m for m in network.meters if network.can_read(m, closed))
    levels = choose_levels(*span_of(wiring, source))
    if not (meters and levels) or network.clash(closed):
        return None
    loaded = frozenset(m for m in meters if wiring.meters[m - network.first_meter].load)
    return Contour(source, closed, meters, loaded, tuple(network.normalizers), levels, MOST_AMPS)


class Exploring(Guard):
    def __init__(self, instruments: Instruments, network: Network):
        super().__init__(instruments, network)
        self.in_selftest = True

    def refusal(self, closed: frozenset[int]) -> str | None:
        if self.live or self.network.clash(closed):
            return "While the wiring is unknown, relays move only with every source off, and a multiplexer to one channel."
        return None

    def objection(self, source: int, closed: frozenset[int], volts: float) -> str | None:
        low, high = span_of(self.network.wiring, source)
        return (
            None
            if low <= volts <= high
            else f"{volts:g} V is too much while the wiring is unknown."
        )

    def check_drive(self, source: int, levels: Sequence[float], amps: float) -> None:
        refusals = (self.objection(source, self.closed, level) for level in levels)
        if refusal := next(filter(None, refusals), None):
            raise UnsafeError(refusal)
        if amps > MOST_AMPS:
            raise UnsafeError(f"{amps:g} A is too much while the wiring is unknown.")
