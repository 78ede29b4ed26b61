"""What hangs on the terminals: parts, and a device with an input and an output."""

from __future__ import annotations

import math
from dataclasses import dataclass
from random import Random

_THERMAL_VOLTS = 0.02585


@dataclass(frozen=True)
class Part:
    """Whichever of these are given stand in parallel. Each part draws its own values."""

    resistor: float | None = None
    diode: float | None = None
    """The forward voltage at 1 mA."""
    leakage: float | None = None
    """The current that it settles at, in either direction."""
    spread: float = 0.05
    """The standard deviation of each value's logarithm; a tenth of it for the diode."""
    to: str | None = None
    """The terminal of its other lead, unless that is on ground."""

    def draw(self, rng: Random) -> Part:
        def vary(value: float | None, share: float) -> float | None:
            return None if value is None else value * math.exp(rng.gauss(0, self.spread * share))

        return Part(
            vary(self.resistor, 1), vary(self.diode, 0.1), vary(self.leakage, 1), 0.0, self.to
        )

    def amps(self, volts: float) -> float:
        current = volts / self.resistor if self.resistor else 0.0
        if self.diode:
            slope = 1.5 * _THERMAL_VOLTS
            current += 1e-3 * (
                math.exp(min((volts - self.diode) / slope, 60)) - math.exp(-self.diode / slope)
            )
        return current + (self.leakage or 0.0) * math.tanh(volts / 0.1)


@dataclass(frozen=True)
class Device:
    """output = gain × input + offset, within its supply if it has one."""

    input: str
    output: str
    gain: float = 1.0
    offset: float = 0.0
    supply: str | None = None
    input_resistance: float = 1e6
    output_resistance: float = 100.0
