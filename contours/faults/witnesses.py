"""Who tells the size of one check's signal: the source by its setting, each reader by its reading."""

from __future__ import annotations

import math
from typing import NamedTuple

from contours.circuit import components as w
from contours.circuit.contour import FOUR_WIRE, SENSED, SET, VOLTS, Check, Functional
from contours.circuit.graph import Network
from contours.circuit.joins import Joins
from contours.faults.modes import Aspect


class Witness(NamedTuple):
    element: int
    """−1 for the nominal value of a resistor."""
    how: str
    function: w.Function | None
    """None for DC volts."""
    through: tuple[int, ...] = ()
    """The normalizers on the way to it."""
    aspects: tuple[Aspect, ...] = ()
    """Its own function's, and those of the normalizers."""

    @property
    def probe(self) -> str | None:
        """The net that it reads, if that is not the meter's usual input."""
        is_apart = self.function and self.how in (FOUR_WIRE, w.CURRENT)
        return self.function.nets[0] if self.function and is_apart else None


def current_rating(source: w.Analog) -> w.Function | None:
    """Return a source's function of current. One that has only `resistance` stands for it by that."""
    own, ohms = source.function(w.CURRENT), source.function(w.RESISTANCE)
    if own or not ohms or not isinstance(source, w.Source):
        return own
    tolerance = w.Tolerance(ohms.tolerance.gain, 0.0)
    return w.Function(w.RESISTANCE, w.UNBOUNDED, tolerance, reads=False, gives=ohms.gives)


def load_ohms(joins: Joins, driver: int) -> float:
    loads = joins.loads(joins.with_port(driver))
    return loads[0][0].resistance if loads else 1.0


def nominal_size(joins: Joins, check: Check) -> float:
    """Return the signal in volts RMS, hertz or amps. An ohmmeter's is its resistor's share of itself."""
    if check.function == w.FREQUENCY:
        return check.hertz
    if check.function == w.RESISTANCE:
        return 1.0
    if check.function == w.CURRENT and not check.forces:
        return check.level / load_ohms(joins, check.driver)
    return check.level


def _place(joins: Joins, check: Check) -> float:
    if check.hertz:
        return check.hertz
    is_ohms = check.function == w.RESISTANCE
    size = load_ohms(joins, check.driver) if is_ohms else nominal_size(joins, check)
    return math.copysign(10.0 ** math.floor(math.log10(abs(size)) + 0.05), size)


def witnesses(network: Network, joins: Joins, check: Check) -> list[Witness]:
    """Return the setting, if that tells anything, and then each reader."""
    place, driver, found = _place(joins, check), network.analog[check.driver], []
    own = current_rating(driver) if check.forces else driver.function(check.function)
    if check.function == w.RESISTANCE:
        found.append(Witness(-1, SET, None))
    elif own and (check.forces or check.function != w.CURRENT):
        level = check.level if check.function == w.AC else 0.0
        aspect = Aspect(check.driver, own.name, SET, place, level)
        found.append(Witness(check.driver, SET, own, aspects=(aspect,)))

    paths = joins.live(check.driver)
    for element, how in check.readers:
        function = None if how == VOLTS else network.analog[element].function(check.function)
        through = () if how == SENSED else paths.get(joins.with_port(element), ())[1:]
        aspects = [Aspect(n, w.AC, how, place) for n in through if how == w.AC]
        if function:
            aspects.append(Aspect(element, function.name, how, place))
        found.append(Witness(element, how, function, through, tuple(aspects)))
    return found


def aspects_of(network: Network, contour: Functional) -> set[Aspect]:
    joins = Joins(network, contour.closed)
    each = (witnesses(network, joins, check) for check in contour.checks)
    return {aspect for some in each for witness in some for aspect in witness.aspects}
