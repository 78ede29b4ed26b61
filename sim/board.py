"""A small microcontroller board. Each block is optional, and a fault changes one of its figures."""

from __future__ import annotations

import math
from dataclasses import dataclass

from sim.pins import Pins

_AWAKE_VOLTS = 1.0
_LOGIC_OHMS, _INPUT_OHMS, _RESET_PULL_OHMS = 50.0, 1e6, 47e3
_BROWN_OUT = 0.8
"""Of the regulator's level. Below it, the processor is held in reset."""


@dataclass
class Regulator:
    output: str
    volts: float
    start_up: float = 0.02
    resistance: float = 0.1
    dropout: float = 0.3
    limit: float = 0.25
    load: float = math.inf
    """The ohms of the board's own circuits."""


@dataclass
class Amplifier:
    input: str
    output: str
    gain: float
    bandwidth: float = math.inf
    offset: float = 0.0
    resistance: float = 10.0


@dataclass
class PullUp:
    pin: str
    resistance: float


@dataclass
class Loop:
    """It gives `zero` amps at 0 V on its input, and `span` more at `full_scale`."""

    input: str
    output: str
    full_scale: float
    zero: float = 0.004
    span: float = 0.016


@dataclass
class Reset:
    pin: str
    active: str = "low"


@dataclass
class Ready:
    pin: str
    after: float = 0.1


@dataclass
class Clock:
    pin: str
    hertz: float


BLOCKS = {
    "regulator": Regulator,
    "amplifier": Amplifier,
    "pull_up": PullUp,
    "loop": Loop,
    "reset": Reset,
    "ready": Ready,
    "clock": Clock,
}


@dataclass
class ShippedBoard:
    supply: str
    idle_current: float = 0.01
    regulator: Regulator | None = None
    amplifier: Amplifier | None = None
    pull_up: PullUp | None = None
    loop: Loop | None = None
    reset: Reset | None = None
    ready: Ready | None = None
    clock: Clock | None = None
    _powered_at: float = math.inf
    _running_at: float = math.inf

    def update(self, pins: Pins) -> None:
        supply = pins[self.supply]
        is_on = supply.volts > _AWAKE_VOLTS
        self._powered_at = min(self._powered_at, pins.time) if is_on else math.inf
        rail, is_good, drawn = self._regulate(pins, supply.volts)
        drawn += self._analog(pins, supply.volts, is_on)
        self._digital(pins, rail, is_on and is_good)
        supply.draw(self.idle_current + drawn)
        if self.pull_up:
            to = self.regulator.output if self.regulator else self.supply
            pins[self.pull_up.pin].resistor(self.pull_up.resistance, to)

    def _regulate(self, pins: Pins, supply: float) -> tuple[float, bool, float]:
        """The volts that the logic runs on, whether those are enough, and the current for them."""
        if (r := self.regulator) is None:
            return supply, True, 0.0
        pin, age = pins[r.output], pins.time - self._powered_at
        pin.resistor(r.load)
        if age < 0:
            return 0.0, False, 0.0
        if (left := _BROWN_OUT * r.start_up - age) >= 0:
            pins.wake(left + 1e-6)
        risen = min(age / r.start_up, 1.0) if r.start_up else 1.0
        pin.drive(max(min(r.volts * risen, supply - r.dropout), 0.0), r.resistance, r.limit)
        return pin.volts, pin.volts > _BROWN_OUT * r.volts, max(pin.amps, 0.0)

    def _analog(self, pins: Pins, supply: float, is_on: bool) -> float:
        """Gives the current that these draw from the supply."""
        drawn = 0.0
        for net in {block.input for block in (self.amplifier, self.loop) if block}:
            pins[net].resistor(_INPUT_OHMS)
        if (a := self.amplifier) and is_on:
            level = a.gain * pins[a.input].volts + a.offset
            pins[a.output].drive(min(max(level, 0.0), supply), a.resistance, 0.02)
            pins[a.output].amplify(a.input, a.gain, a.bandwidth, supply)
            drawn += max(pins[a.output].amps, 0.0)
        if (loop := self.loop) and is_on:
            share = min(max(pins[loop.input].volts / loop.full_scale, 0.0), 1.25)
            pins[loop.output].drive(supply - 0.5, 10.0, loop.zero + loop.span * share)
            drawn += max(pins[loop.output].amps, 0.0)
        return drawn

    def _digital(self, pins: Pins, rail: float, is_good: bool) -> None:
        if reset := self.reset:
            is_low = reset.active == "low"
            pins[reset.pin].resistor(_RESET_PULL_OHMS, self.supply if is_low else None)
            is_good &= (pins[reset.pin].volts > rail / 2) == is_low
        self._running_at = min(self._running_at, pins.time) if is_good else math.inf
        if self.ready:
            is_ready = pins.time - self._running_at >= self.ready.after
            pins[self.ready.pin].drive(rail if is_ready else 0.0, _LOGIC_OHMS, 0.02)
        if self.clock and is_good:
            pins[self.clock.pin].drive(rail / 2, _LOGIC_OHMS, 0.02)
            pins[self.clock.pin].oscillate(rail / math.sqrt(8), self.clock.hertz)
