"""The contours that a self-test runs. A contour is a path from a source, through switches, to meters.

Sources, normalizers and meters are given as indices into `Wiring.analog`, and relays as indices
into `Wiring.relays`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

REPEATS = 2
"""The usual number of readings at each level. Their difference is noise and nothing else."""

Readings = Mapping[int, tuple[float, ...]]
"""What each meter read, `repeats` times at each level in turn. A source gives its current."""
Rows = tuple[tuple[float, ...], ...]
"""The readings of each check, or of each vector."""


class Setting(NamedTuple):
    """Which source is on and which relays are closed, before any level has been chosen."""

    source: int
    closed: frozenset[int]
    sink: int | None = None


@dataclass(frozen=True)
class Contour:
    """One setting of the switches, with one source that gives three DC levels in turn."""

    source: int
    closed: frozenset[int]
    meters: tuple[int, ...]
    loaded: frozenset[int]
    """The meters that are set to their low input resistance."""
    normalizers: tuple[int, ...]
    """The normalizers that are at their working gain. The rest are parked."""
    levels: tuple[float, float, float]
    """An inner level, then the two ends."""
    limit_amps: float
    sink: int | None = None
    """A second source, which holds 0 V and so draws current through the contacts."""
    repeats: int = REPEATS
    wait: float = 0.0
    """Extra seconds at each level before it is read, in which an open net loses its charge."""

    @property
    def setting(self) -> Setting:
        return Setting(self.source, self.closed, self.sink)

    @property
    def swing(self) -> float:
        """Half of the step from the last level to the one before it, in volts."""
        return (self.levels[1] - self.levels[2]) / 2

    @property
    def analog(self) -> tuple[int, ...]:
        sink = () if self.sink is None else (self.sink,)
        return self.source, *self.normalizers, *sink, *self.meters


BY_LOAD, BY_OUTPUT, BY_READING = "load", "output", "reading"
"""How a ladder's current is known: from the volts across its load, from the drop across the
resistance of the output that drives it, or from the source's own reading."""


@dataclass(frozen=True)
class Ladder:
    """A chain of relays that carries one current, while one meter visits each net along it.

    The difference between two neighbouring taps is the drop across one contact.
    """

    relays: tuple[int, ...]
    taps: tuple[Contour, ...]
    """One more than there are relays, from the output to the load."""
    gauge: str
    ohms: float
    """The resistance of the load or the output that gauges the current."""
    tolerance: float
    """How far the gauge may be wrong, as a ratio."""

    @property
    def closed(self) -> frozenset[int]:
        return frozenset().union(*(tap.closed for tap in self.taps))

    @property
    def analog(self) -> tuple[int, ...]:
        return self.taps[0].analog


SET, SENSED, VOLTS, FOUR_WIRE = "set", "sensed", "volts", "four_wire"
"""How an element tells the size of a signal, besides by the function of that name."""


class Check(NamedTuple):
    """One sine, current or resistance, and the elements that read it."""

    function: str
    driver: int
    """A source, or a meter that reads ohms."""
    readers: tuple[tuple[int, str], ...]
    level: float = 0.0
    """Volts RMS for a sine, amps if it `forces` a current, and otherwise volts."""
    limit: float = 0.0
    hertz: float = 0.0
    offset: float = 0.0
    forces: bool = False


@dataclass(frozen=True)
class Functional:
    """One setting of the switches, with checks of functions other than DC volts."""

    closed: frozenset[int]
    normalizers: tuple[int, ...]
    checks: tuple[Check, ...]

    @property
    def analog(self) -> tuple[int, ...]:
        readers = (element for check in self.checks for element, _ in check.readers)
        return tuple(dict.fromkeys([self.checks[0].driver, *self.normalizers, *readers]))


@dataclass(frozen=True)
class Logical:
    """Digital vectors under one setting. A vector has a level for each line, and then for any source.

    Its readings are 0 or 1 from each input, or NaN if that drove, and then each meter's volts.
    """

    closed: frozenset[int]
    lines: tuple[int, ...]
    inputs: tuple[int, ...]
    """The lines that are read, while they do not drive."""
    meters: tuple[int, ...] = ()
    source: int | None = None
    volts: float = 0.0
    """What the source gives for a high level."""
    limit_amps: float = 0.0
    vectors: tuple[tuple[bool | None, ...], ...] = ()

    @property
    def analog(self) -> tuple[int, ...]:
        return self.meters if self.source is None else (self.source, *self.meters)


@dataclass(frozen=True)
class Comparison:
    """Two readings of the unit under test that agree on a fault-free rack.

    They are taken by two routes, or by a line and a meter. The unit is no part of the circuit, so
    whoever compares them says which faults could set them apart. The one reading is 1 if they
    differed, and 0 if they agreed.
    """

    causes: frozenset[tuple[str, str]]
    """Each is an element's name and a mode."""


Measured = Contour | Ladder | Functional | Logical | Comparison
Choice = Measured | int
"""What a cycle runs next. A number is that of a declared contour."""
AnyReadings = Readings | tuple[Readings, ...] | Rows
"""Those of a DC contour, of each tap of a ladder, or of the checks or vectors of a setting."""
