"""How far each element's AC, current, ohms and frequency are from the truth."""

from __future__ import annotations

import math
from collections.abc import Mapping
from random import Random

from contours.circuit import components as w
from sim.faults import BANDWIDTH, CURRENT_OFFSET, OHMS, SHUNT, Fault

_FAULTS = {w.AC: w.AC, w.CURRENT: w.CURRENT, w.RESISTANCE: OHMS, w.FREQUENCY: w.FREQUENCY}
_SCATTER = 0.02
"""Of a tolerance, from one reading to the next."""


class Functions:
    def __init__(self, wiring: w.Wiring, faults: Mapping[str, Fault], rng: Random, spread: float):
        self._faults, self._rng = faults, rng
        self._declared = {(a.name, f.name): f for a in wiring.analog for f in a.functions}
        self._drawn = {
            key: [rng.uniform(-spread, spread) for _ in range(3)] for key in self._declared
        }
        """Shares of each tolerance: the offset, the gain, and for AC the gain at the top of the band."""

    def declared(self, element: str, name: str) -> w.Function | None:
        return self._declared.get((element, name))

    def errors(
        self, element: str, name: str, hertz: float = 0.0, good: bool = False
    ) -> tuple[float, float]:
        """The factor on a true value, and what is added to it."""
        fault, factor, offset = self._faults.get(element), 1.0, 0.0
        if function := self.declared(element, name):
            shift, gain, top = self._drawn[element, name]
            if hertz:
                low, high = function.band
                place = min(max(math.log(hertz / low) / math.log(high / low), 0), 1)
                gain += (top - gain) * place
            factor, offset = 1 + gain * function.tolerance.gain, shift * function.tolerance.offset
        mode, size = (fault.mode, fault.size or 0.0) if fault and not good else ("", 0.0)
        if mode == _FAULTS[name] or (mode, name) in ((w.GAIN, w.AC), (SHUNT, w.CURRENT)):
            factor = 1 + size
        elif (mode, name) == (BANDWIDTH, w.AC):
            factor /= math.hypot(1, hertz / size)
        elif (mode, name) == (CURRENT_OFFSET, w.CURRENT):
            offset = size
        return factor, offset

    def shown(self, element: str, name: str, true: float, hertz: float = 0.0) -> float:
        """What an element reads."""
        factor, offset = self.errors(element, name, hertz)
        function = self.declared(element, name)
        scatter = _SCATTER * function.tolerance.at(true) if function else 0.0
        found = true * factor + offset + self._rng.gauss(0, scatter)
        return abs(found) if name == w.AC else found

    def given(self, element: str, name: str, setting: float, hertz: float = 0.0) -> float:
        """What a source really gives. An error of its ammeter alone leaves the current that it forces right."""
        fault, function = self._faults.get(element), self.declared(element, name)
        is_read = bool(function and function.reads and fault and fault.mode != SHUNT)
        factor, offset = self.errors(element, name, hertz, is_read)
        if name == w.CURRENT:
            return (setting - offset) / max(factor, 1e-3)
        return max(setting * factor + offset, 0.0)
