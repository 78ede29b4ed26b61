"""From what a meter said to a `Value`, with the errors of the path that it was read by."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable

from contours.circuit import components as w
from contours.circuit.graph import Network, Path
from station.units import show
from station.value import Value, measured, through, void, widened

_SIGMAS = 5
"""Of a meter's noise."""
_UNSHARED = 0.1
"""The part of a tolerance that is not linear, and so differs from one reading to the next."""


class Gauge:
    """The errors of one way of reading a terminal, referred to the terminal."""

    def __init__(
        self,
        network: Network,
        path: Path,
        relays: Iterable[int],
        names: tuple[str, ...],
        rack: Hashable,
        is_converter: bool,
    ):
        """`rack` keeps two racks' errors apart.

        A converter has no word for an overload: it stops at its last count, whatever comes in.
        """
        meter = network.wiring.meters[path[-1] - network.first_meter]
        self.names, self._meter, self._gain = names, meter.name, network.gain(path)
        self._offsets: dict[Hashable, float] = {
            (rack, "contact", relay): network.wiring.relays[relay].thermal_voltage
            for relay in relays
        }
        self._gains: dict[Hashable, float] = {}
        self._own_offset, self._own_gain = _SIGMAS * meter.noise / abs(self._gain), 0.0
        self._ranges: list[tuple[w.Analog, float]] = []
        """Each element, with the gain from the terminal to its input."""
        gain = 1.0
        for i in path:
            element = network.analog[i]
            self._ranges.append((element, gain))
            gain *= network.gain((i,))
            offset = element.tolerance.offset / abs(gain)
            self._gains[rack, i, "gain"] = (1 - _UNSHARED) * element.tolerance.gain
            self._offsets[rack, i, "offset"] = (1 - _UNSHARED) * offset
            self._own_gain += _UNSHARED * element.tolerance.gain
            self._own_offset += _UNSHARED * offset + element.resolution / 2 / abs(gain)
        self._stops = [end for end in meter.range if end and is_converter]
        self._count, self._rack = meter.resolution, rack

    def value(self, volts: float) -> Value:
        """`volts` is what the meter read."""
        level = volts / self._gain
        terms = self._offsets | {key: share * level for key, share in self._gains.items()}
        terms[object()] = self._own_offset + self._own_gain * abs(level)
        value = measured(level, "V", terms, self.names)
        for element, gain in self._ranges:
            (low, high), margin = element.range, value.uncertainty * abs(gain)
            if not (math.isfinite(level) and low - margin <= level * gain <= high + margin):
                return self._beyond(element.name, volts)
        for end in self._stops:
            if abs(volts - end) < 1.5 * self._count:
                return self._beyond(self._meter, volts)
        return value

    def wave(self, number: float, name: str) -> Value:
        """From the AC level or the frequency that the meter read."""
        *passed, (meter, _) = self._ranges
        value = rated(number, name, meter.function(name), (meter.name,), self._rack)
        for element, _ in passed[::-1] if name == w.AC else ():
            ac = element.function(w.AC)
            assert ac and isinstance(element, w.Normalizer)
            value = widened(value, ac.tolerance.at(float(value))) / Value(abs(element.gain))
            if value - value.uncertainty > ac.range[1]:
                value = void(value, f"the AC level is beyond the range of {element.name}", math.inf)
        return through(value, self.names)

    def _beyond(self, element: str, volts: float) -> Value:
        read = show(volts, "V") if math.isfinite(volts) else "an overload"
        problem = f"{self._meter} read {read}, which is beyond the range of {element}"
        number = math.copysign(math.inf, volts / self._gain)
        return void(Value(0, "V", 0, self.names), problem, number)


def rated(
    number: float, name: str, function: w.Function | None, names: tuple[str, ...], rack: Hashable
) -> Value:
    """What the element `names[0]` read with the function `name`. Below its range, only 0 is known."""
    unit, what = w.UNITS[name], "the AC level" if name == w.AC else f"the {name}"
    function = function or w.Function(name, w.UNBOUNDED, w.Tolerance(0.0, 0.0))
    (low, high), tolerance = function.range, function.tolerance
    margin, floor = tolerance.at(number), low if name == w.CURRENT else min(low, -tolerance.offset)
    if not (math.isfinite(number) and floor - margin <= number <= high + margin):
        problem = f"{what} is beyond the range of {names[0]}"
        return void(Value(0, unit, 0, names), problem, math.copysign(math.inf, number))
    terms: dict[Hashable, float] = {
        (rack, names[0], name, "gain"): (1 - _UNSHARED) * tolerance.gain * number,
        (rack, names[0], name, "offset"): (1 - _UNSHARED) * tolerance.offset,
        object(): _UNSHARED * margin + (low if 0 <= number < low else 0.0),
    }
    if name == w.AC:
        # Its errors change with the frequency, which two readings need not share.
        terms = {object(): sum(map(abs, terms.values()))}
    return measured(number, unit, terms, names)
