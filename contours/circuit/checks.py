"""Contours of the functions other than DC volts, and of logic."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from contours.circuit.contour import Contour, Readings

SET, SENSED, VOLTS, FOUR_WIRE = "set", "sensed", "volts", "four_wire"
"""How an element tells of a signal, besides by the function of that name."""


class Check(NamedTuple):
    """One signal, and all that tell its size. Elements are indices into `Wiring.analog`."""

    function: str
    driver: int
    """A source, or a meter that reads ohms."""
    readers: tuple[tuple[int, str], ...]
    level: float = 0.0
    """Volts RMS, amps if it `forces`, or else volts."""
    limit: float = 0.0
    hertz: float = 0.0
    offset: float = 0.0
    forces: bool = False


@dataclass(frozen=True)
class Functional:
    """One setting of the switches, with its checks."""

    closed: frozenset[int]
    normalizers: tuple[int, ...]
    checks: tuple[Check, ...]
    base: Contour | None = None
    """The DC contour of the same setting, if that is run with it."""


class FunctionReadings(NamedTuple):
    checks: tuple[tuple[float, ...], ...]
    base: Readings | None = None


@dataclass(frozen=True)
class Logical:
    """Vectors under one setting. A vector has a level for each of `lines`, and then for any source."""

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
    def analog(self) -> list[int]:
        """Its source, if it has one, and its meters."""
        return [*([] if self.source is None else [self.source]), *self.meters]


LogicReadings = tuple[tuple[float, ...], ...]
"""For each vector: 0 or 1 from each input, or NaN if it drove, and then each meter's volts."""
Choice = Contour | Functional | Logical | int
"""What a cycle runs next. A number is that of a declared contour."""
