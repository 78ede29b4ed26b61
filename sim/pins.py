"""What a simulated board sees of its pins, and does to them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

_SAME = 1e-7
"""Volts, or a share. A board that asks for no more change than this has settled."""


@dataclass(frozen=True)
class Demand:
    kind: str
    net: str
    values: tuple[float, ...]
    other: str | None = None


class Pin:
    """What is asked of a pin holds until the board is next updated, and no longer."""

    def __init__(self, net: str, volts: float, amps: float, demands: list[Demand]):
        self.volts = volts
        """Its DC level."""
        self.amps = amps
        """What the board has been driving out of it."""
        self._net, self._demands = net, demands

    def _ask(self, kind: str, *values: float, other: str | None = None) -> None:
        if any(map(math.isnan, values)):
            raise ValueError(f"{kind} on {self._net} was given NaN")
        self._demands.append(Demand(kind, self._net, tuple(map(float, values)), other))

    def drive(self, volts: float, ohms: float = 1.0, limit: float = 0.1) -> None:
        """A voltage behind a resistance, up to `limit` amps."""
        self._ask("drive", volts, ohms, limit)

    def draw(self, amps: float) -> None:
        """A current to ground, which fades as the pin nears 0 V."""
        self._ask("draw", amps)

    def resistor(self, ohms: float, to: str | None = None) -> None:
        """To ground, or to another pin."""
        self._ask("resistor", ohms, other=to)

    def amplify(
        self, source: str, gain: float, bandwidth: float = math.inf, top: float = math.inf
    ) -> None:
        """On a pin that is driven: the AC of another pin, through one pole, clipped at 0 V and `top`."""
        self._ask("amplify", gain, bandwidth, top, other=source)

    def oscillate(self, volts: float, hertz: float) -> None:
        """On a pin that is driven: a sine of this RMS."""
        self._ask("oscillate", volts, hertz)


class Pins:
    """The board's terminals, by name."""

    def __init__(self, time: float, look: Callable[[str], tuple[float, float]]):
        self.time = time
        """The simulated clock, in seconds."""
        self.demands: list[Demand] = []
        self.alarm = math.inf
        self.cut: set[str] = set()
        """The pins that have come off. The board sees 0 V on them."""
        self._look = look

    def __getitem__(self, net: str) -> Pin:
        volts, amps = self._look(net)
        return Pin(net, *((0.0, 0.0) if net in self.cut else (volts, amps)), self.demands)

    def wake(self, seconds: float) -> None:
        """Be updated again this soon, even if the rack does nothing."""
        self.alarm = min(self.alarm, self.time + max(seconds, 1e-3))


class Board(Protocol):
    def update(self, pins: Pins) -> None:
        """Say what the board does to its pins now. It is called until that no longer changes."""


def differ(first: list[Demand], second: list[Demand]) -> bool:
    def values(demands: list[Demand]) -> Iterator[float]:
        return (value for demand in demands for value in demand.values)

    kinds = [[(d.kind, d.net, d.other) for d in demands] for demands in (first, second)]
    return kinds[0] != kinds[1] or not all(
        math.isclose(a, b, rel_tol=_SAME, abs_tol=_SAME / 100)
        for a, b in zip(values(first), values(second), strict=True)
    )
