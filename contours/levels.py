"""The voltages that a setting of the switches may safely carry."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from contours.circuit import Circuit
from contours.network import Network, bits
from contours.wiring import UNBOUNDED, Span

HIGHEST_VOLTS = 10.0
"""A self-test puts no more than this on any net, whatever the ranges allow."""


class Limits:
    def __init__(self, network: Network):
        self.network = network
        wiring = network.wiring
        inputs = wiring.normalizers
        self._ranges = [
            *(
                UNBOUNDED if i in network.normalizers else a.range
                for i, a in enumerate(network.analog)
            ),
            *(n.range for n in inputs),
            *(t.range for t in wiring.terminals),
        ]
        self._survives = [
            *((-a.withstand, a.withstand) for a in (*network.analog, *inputs)),
            *(t.survives for t in wiring.terminals),
        ]
        self._fragile = any(span != UNBOUNDED for span in self._survives)

    def safe(
        self, circuit: Circuit, source: int, groups: NDArray[np.intp], highest: float = math.inf
    ) -> tuple[Span, float]:
        """The source levels, and the current limit, that harm nothing on or beside the path.

        `groups` gives each node's group in `circuit`, or −1.
        """
        network = self.network
        spans: list[tuple[Span, float]] = []
        amps = math.inf
        for mask, path in circuit.signals(source).items():
            gain = network.gain(path)
            spans.append(((-highest, highest), gain))
            spans += [(self._ranges[port], gain) for port in bits(mask)]
            exposed = [(mask, gain)]
            if self._fragile or network.wiring.terminals:
                exposed += self._beside(circuit, circuit.masks.index(mask), groups, gain)
            for reach, ratio in exposed:
                for port in bits(reach):
                    spans.append((self._survives[port], ratio))
                    if port >= network.first_terminal:
                        terminal = network.wiring.terminals[port - network.first_terminal]
                        amps = min(amps, terminal.current_limit)
        low, high = -math.inf, math.inf
        for (a, b), gain in spans:
            a, b = (a / gain, b / gain) if gain > 0 else (b / gain, a / gain)
            low, high = max(low, a), min(high, b)
        return (low, high), amps

    def _beside(
        self, circuit: Circuit, group: int, groups: NDArray[np.intp], gain: float
    ) -> list[tuple[int, float]]:
        """The groups that one stuck-closed relay would add, and those they feed, with the gains."""
        network = self.network
        a, b = groups[network.end_a], groups[network.end_b]
        near = {*b[a == group].tolist(), *a[b == group].tolist()} - {-1, group}
        reached = [(circuit.masks[g], gain, 1 << g | 1 << group) for g in near]
        for mask, ratio, seen in reached:
            for port in bits(mask & network.input_mask):
                normalizer = network.fed_by_port[port]
                fed = circuit.port_group[normalizer]
                if not seen >> fed & 1:
                    boost = ratio * network.gain((normalizer,))
                    reached.append((circuit.masks[fed], boost, seen | 1 << fed))
        return [(mask, ratio) for mask, ratio, _ in reached]


def choose_levels(span: Span) -> tuple[float, float] | None:
    """Two levels well inside `span`, so that even a doubled gain clips nowhere."""
    low, high = span
    if high <= low:
        return None
    if min(-low, high) >= (high - low) / 4:
        level = float(f"{min(-low, high) / 2:.3g}")
        return level, -level
    start, width = (low, high - low) if high > -low else (high, low - high)
    far, near = (float(f"{start + share * width:.6g}") for share in (0.55, 0.05))
    return (far, near) if low <= min(far, near) < max(far, near) <= high else None


def node_groups(circuit: Circuit) -> NDArray[np.intp]:
    groups = np.full(circuit.network.size, -1, dtype=np.intp)
    groups[list(circuit.group)] = list(circuit.group.values())
    return groups
