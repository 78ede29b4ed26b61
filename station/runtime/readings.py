"""From what a meter said to a `Value`, with the errors of the path that it was read by."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable

from contours.circuit import components as w
from contours.circuit.graph import Network, Path
from station.runtime.value import Value, measured, void
from station.units import show

_SIGMAS = 5
"""Of a meter's noise."""
_UNSHARED = 0.1
"""The part of a tolerance that is not linear, and so differs from one reading to the next."""


def _rated(terms: dict[Hashable, float], key: Hashable, tolerance: w.Tolerance, at: float) -> float:
    """Enter the shared terms of an element that is at this level. Gives the unshared rest."""
    terms[key, "gain"] = (1 - _UNSHARED) * tolerance.gain * at
    terms[key, "offset"] = (1 - _UNSHARED) * tolerance.offset
    return _UNSHARED * tolerance.at(at)


def _beyond(element: w.Analog, volts: float, margin: float, stops: bool) -> bool:
    low, high = element.range
    stopped = stops and any(
        end and abs(volts - end) < 1.5 * element.resolution for end in (low, high)
    )
    return stopped or not low - margin <= volts <= high + margin


def voltage(
    network: Network,
    path: Path,
    relays: Iterable[int],
    volts: float,
    names: tuple[str, ...],
    rack: Hashable,
    is_converter: bool,
) -> Value:
    """`volts` is what the meter at the end of `path` read. `rack` keeps two racks' errors apart.

    A converter has no word for an overload: it stops at its last count, whatever comes in.
    """
    terms: dict[Hashable, float] = {}
    level = volts / network.gain(path)
    meter = network.wiring.meters[path[-1] - network.first_meter]
    own, gain = _SIGMAS * meter.noise / abs(network.gain(path)), 1.0
    for relay in relays:
        terms[rack, "contact", relay] = network.wiring.relays[relay].thermal_voltage
    for i in path:
        element, before = network.analog[i], gain
        gain *= network.gain((i,))
        at_input = w.Tolerance(element.tolerance.gain, element.tolerance.offset / abs(gain))
        own += _rated(terms, (rack, i), at_input, level) + element.resolution / 2 / abs(gain)
        margin = own + sum(map(abs, terms.values())) if math.isfinite(level) else 0.0
        if _beyond(
            element, level * before, margin * abs(before), is_converter and element is meter
        ):
            read = show(volts, "V") if math.isfinite(volts) else "an overload"
            problem = f"{meter.name} read {read}, which is beyond the range of {element.name}"
            return void(Value(0, "V", 0, names), problem, math.copysign(math.inf, level))
    terms[object()] = own
    return measured(level, "V", terms, names)


def current(
    amps: float, rating: tuple[w.Span, w.Tolerance] | None, names: tuple[str, ...], rack: Hashable
) -> Value:
    """As the source `names[0]` read its own output."""
    (low, high), tolerance = rating or (w.UNBOUNDED, w.Tolerance(0.0, 0.0))
    if not (math.isfinite(amps) and low - tolerance.at(amps) <= amps <= high + tolerance.at(amps)):
        problem = f"the current is beyond the range of {names[0]}"
        return void(Value(0, "A", 0, names), problem, math.copysign(math.inf, amps))
    terms: dict[Hashable, float] = {}
    terms[object()] = _rated(terms, (rack, names[0], "current"), tolerance, amps)
    return measured(amps, "A", terms, names)
