"""What each element says of the size of one check's signal.

Each *witness* gives an interval for that size over the nominal one: the source by its setting, and
each reader by its reading. On a sound rack the intervals have a point in common.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from contours.circuit import components as w
from contours.circuit.checks import FOUR_WIRE, SENSED, SET, VOLTS, Check, Functional
from contours.circuit.contour import Array
from contours.circuit.graph import Network
from contours.circuit.joins import Joins
from contours.circuit.parasitics import COUNTED_VOLTS, LEAD_OHMS
from contours.circuit.phasors import Live

_MARGIN = 1.1
"""On each tolerance. A sound element may be at its very edge, and have noise besides."""
_FAR = 1e6
"""What an overload counts as, in nominal sizes."""
_ROOM = 1.4
"""On the errors that sound elements could hide, so that their noise refutes a gross fault too."""
Key = tuple[int, str]
"""An element and its function."""
Aspect = tuple[str, float]
"""Where within a function an error has one size: how it is told, and at which frequency or in which decade."""


@dataclass(frozen=True)
class Witness:
    element: int
    """−1 for the nominal value of a resistor."""
    how: str
    function: w.Function | None
    """None for DC volts."""
    nominal: float
    node: int = -1
    """Its place among the live nets, if the circuit decides what it gets."""
    through: tuple[int, ...] = ()
    """The normalizers on the way."""


def current_rating(source: w.Analog) -> w.Function | None:
    """A source that has only `resistance` stands for its current by that."""
    own, ohms = source.function(w.CURRENT), source.function(w.RESISTANCE)
    if own or not ohms or not isinstance(source, w.Source):
        return own
    return w.Function(
        w.RESISTANCE,
        w.UNBOUNDED,
        w.Tolerance(ohms.tolerance.gain, 0.0),
        reads=False,
        gives=ohms.gives,
    )


class Witnesses:
    def __init__(self, network: Network, contour: Functional, check: Check):
        self.network, self.check, joins = network, check, Joins(network, contour.closed)
        is_wave = check.function in (w.AC, w.FREQUENCY)
        self.live = live = Live(network, joins, check.driver, check.hertz * is_wave)
        self._thermal = sum(network.wiring.relays[k].thermal_voltage for k in contour.closed)
        self._start = live.place[network.port_node[check.driver]]
        self._size = check.level or 1.0
        if check.function == w.CURRENT and not check.forces:
            source = network.wiring.sources[check.driver]
            self._size /= live.sound[:, self._start].mean() + source.output_resistance
        self._spread = sum(r.tolerance for r in live.resistors) * (len(live.resistors) > 1)
        self.each = [*self._settings(), *(self._reader(joins, *one) for one in check.readers)]
        self.read = slice(len(self.each) - len(check.readers), None)

    def _settings(self) -> list[Witness]:
        check, driver = self.check, self.network.analog[self.check.driver]
        if check.function == w.RESISTANCE:
            return [Witness(-1, SET, None, 1.0)]
        own = current_rating(driver) if check.forces else driver.function(check.function)
        size = check.hertz if check.function == w.FREQUENCY else check.level
        is_set = own and (check.forces or check.function != w.CURRENT)
        return [Witness(check.driver, SET, own, size)] if is_set else []

    def _reader(self, joins: Joins, element: int, how: str) -> Witness:
        network, check, live = self.network, self.check, self.live
        function = None if how == VOLTS else network.analog[element].function(check.function)
        if how == SENSED:
            return Witness(element, how, function, self._size)
        node, through = network.port_node[element], live.paths.get(joins.with_port(element), ())[1:]
        if function and how in (FOUR_WIRE, w.CURRENT):
            node = network.node_of[function.nets[0]]
        at = live.place[node]
        nominal = check.hertz if how == w.FREQUENCY else self._size
        return Witness(element, how, function, nominal, at, through)

    def passed(self, volts: Array) -> Array:
        """From `Live.solve` to variant, witness, low or high: what each would get of a signal of nominal size."""
        found = np.ones((len(volts), len(self.each), 2))
        for k, one in enumerate(self.each):
            if one.node >= 0 and one.how != w.FREQUENCY:
                shares = volts[:, :, one.node] / (self.live.shunt if one.how == w.CURRENT else 1.0)
                found[:, k, 0] = shares.min(axis=1) * (1 - self._spread)
                found[:, k, 1] = shares.max(axis=1) * (1 + self._spread)
                found[:, k, 1] += LEAD_OHMS * (one.how == w.RESISTANCE)
        return np.maximum(found, 1 / _FAR**2)

    @cached_property
    def sound(self) -> Array:
        return np.asarray(self.passed(self.live.sound[None])[0])

    def silenced(self, volts: Array) -> Array:
        """Variant, witness: whether it may say anything, as a counter with no signal or a source at its limit."""
        found = np.zeros((len(volts), len(self.each)), dtype=bool)
        for k, one in enumerate(self.each):
            if one.how == w.FREQUENCY:
                found[:, k] = volts[:, :, one.node].min(axis=1) * self.check.level < COUNTED_VOLTS
            elif one.how == SET and self.check.forces:
                found[:, k] = (
                    volts[:, :, self._start].max(axis=1) * abs(self._size) > self.check.limit
                )
        return found

    def expected(self) -> list[float]:
        """What each would say on a rack with no errors."""
        return [one.nominal * float(self.sound[k].mean()) for k, one in enumerate(self.each)]

    def said(self, readings: Sequence[float]) -> list[float]:
        expected, found = self.expected(), [one.nominal for one in self.each]
        for k, value in enumerate(readings, self.read.start):
            most = _FAR * abs(expected[k])
            found[k] = 0.0 if math.isnan(value) else min(max(value, -most), most)
        return found

    def doubt(self, one: Witness, said: float, trusted: int | None = None) -> float:
        """Its tolerance, in its own unit, less that of the `trusted` element's function."""
        analog, found = self.network.analog, 0.0
        if one.function:
            found = one.function.tolerance.at(said) * (one.element != trusted)
        elif one.element >= 0:
            meter = analog[one.element]
            found = meter.tolerance.at(said) + 5 * meter.quiet + self._thermal
        if one.how in (w.RESISTANCE, FOUR_WIRE):
            found += self._thermal * max(1e3, 10 * abs(said))
        for k, normalizer in enumerate(one.through if one.how == w.AC else ()):
            if normalizer != trusted and (ac := analog[normalizer].function(w.AC)):
                onward = abs(self.network.gain(one.through[k + 1 :]))
                found += ac.tolerance.gain * abs(said) + ac.tolerance.offset * onward
        return _MARGIN * found

    def intervals(
        self, said: Sequence[float], passed: Array | None = None, trusted: int | None = None
    ) -> Array:
        """Ends in witness, low or high."""
        passed = self.sound if passed is None else passed
        doubts = [self.doubt(one, x, trusted) for one, x in zip(self.each, said, strict=True)]
        nominal = np.array([one.nominal for one in self.each])
        middle, half = said / nominal, doubts / np.abs(nominal)
        low, high = (middle - half)[:, None] / passed, (middle + half)[:, None] / passed
        return np.stack([low.min(axis=-1), high.max(axis=-1)], axis=-1)

    @cached_property
    def aspects(self) -> dict[Key, dict[Aspect, list[int]]]:
        """The witnesses that each function has a part in."""
        found: dict[Key, dict[Aspect, list[int]]] = {}
        for k, (one, size) in enumerate(zip(self.each, self.expected(), strict=True)):
            decade = math.copysign(100 + math.floor(math.log10(abs(size)) + 0.05), size)
            place = self.check.hertz if self.check.function in (w.AC, w.FREQUENCY) else decade
            keys = [(n, w.AC) for n in one.through if one.how == w.AC]
            for key in keys + ([(one.element, one.function.name)] if one.function else []):
                found.setdefault(key, {}).setdefault((one.how, place), []).append(k)
        return found

    def others(self, key: Key) -> list[int]:
        own = {k for some in self.aspects[key].values() for k in some}
        return [k for k in range(len(self.each)) if k not in own]

    @cached_property
    def floors(self) -> dict[tuple[Key, Aspect], float]:
        """The error of each that no sound errors of the others can hide, as a ratio."""
        said, found = self.expected(), {}
        whole = np.ptp(self.intervals(said), axis=-1) / 2
        for key, aspects in self.aspects.items():
            bare = np.ptp(self.intervals(said, trusted=key[0]), axis=-1) / 2
            for aspect, own in aspects.items() if (others := self.others(key)) else ():
                tolerance = float((whole[own] - bare[own]).max())
                found[key, aspect] = _ROOM * float(
                    tolerance + 2 * (bare[own].min() + whole[others].min())
                )
        return found
