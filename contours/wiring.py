"""What a rack is made of, and how it is joined. Voltages are in volts, resistances in ohms."""

from __future__ import annotations

import math
from dataclasses import dataclass

STUCK_OPEN, STUCK_CLOSED = "stuck-open", "stuck-closed"
DEAD, GAIN, OFFSET = "dead", "gain", "offset"
FAULTY = "faulty"
RELAY_MODES = (STUCK_OPEN, STUCK_CLOSED)
ANALOG_MODES = (DEAD, GAIN, OFFSET)
DEFAULT_PRIOR = 5e-4
DEFAULT_LIMIT_AMPS = 0.01

Span = tuple[float, float]
UNBOUNDED: Span = (-math.inf, math.inf)


@dataclass(frozen=True)
class Tolerance:
    """An element is sound while its error at v stays within gain·|v| + offset."""

    gain: float
    offset: float

    def at(self, volts: float) -> float:
        return self.gain * abs(volts) + self.offset


@dataclass(frozen=True, kw_only=True)
class Element:
    """Something that can be blamed. A bare one is known only through declared contours."""

    name: str
    prior: float = DEFAULT_PRIOR
    instrument: str | None = None
    channel: int | None = None

    @property
    def modes(self) -> tuple[str, ...]:
        return (FAULTY,)


@dataclass(frozen=True, kw_only=True)
class Relay(Element):
    """One contact. On a matrix, `between` is (row, column) and `crosspoint` (slot, row, column)."""

    between: tuple[str, str]
    crosspoint: tuple[int, int, int] | None = None

    @property
    def modes(self) -> tuple[str, ...]:
        return RELAY_MODES


@dataclass(frozen=True, kw_only=True)
class Analog(Element):
    range: Span
    tolerance: Tolerance
    withstand: float = math.inf
    resolution: float = 0.0
    seconds: float = 0.05
    """Rack time that its part in one contour costs."""

    @property
    def modes(self) -> tuple[str, ...]:
        return ANALOG_MODES

    @property
    def full_scale(self) -> float:
        """The largest voltage that the tolerance applies to."""
        return max(map(abs, self.range))

    @property
    def gain_bound(self) -> float:
        """The largest gain error that is sound: with no offset, it may use the whole tolerance."""
        return self.tolerance.at(self.full_scale) / self.full_scale


@dataclass(frozen=True, kw_only=True)
class Source(Analog):
    net: str
    output_resistance: float = 0.0
    isolates_when_off: bool = False
    """If so, its net can carry another source's signal. Otherwise it may hold 0 V."""


@dataclass(frozen=True, kw_only=True)
class Meter(Analog):
    net: str
    noise: float
    input_resistance: float = 1e10


@dataclass(frozen=True, kw_only=True)
class Normalizer(Analog):
    input: str
    output: str
    gain: float
    input_resistance: float = 1e10
    output_resistance: float = 0.0

    @property
    def full_scale(self) -> float:
        return max(map(abs, self.range)) * abs(self.gain)


@dataclass(frozen=True, kw_only=True)
class Unit(Element):
    """An instrument that carries several elements. When it dies, they all do."""

    members: frozenset[str]

    @property
    def modes(self) -> tuple[str, ...]:
        return (DEAD,)


@dataclass(frozen=True)
class Terminal:
    """A net that leads to the user's device."""

    net: str
    range: Span = UNBOUNDED
    current_limit: float = math.inf
    withstand: float = math.inf

    @property
    def survives(self) -> Span:
        """Without a stated withstand, only the range is known to be harmless."""
        return (-self.withstand, self.withstand) if math.isfinite(self.withstand) else self.range


@dataclass(frozen=True)
class Declared:
    """A go/no-go contour: it passes with 1 − alpha if all it covers is sound, else beta^faults."""

    name: str
    covers: tuple[str, ...]
    alpha: float
    beta: float
    seconds: float = 1.0


@dataclass(frozen=True)
class Wiring:
    sources: tuple[Source, ...] = ()
    meters: tuple[Meter, ...] = ()
    normalizers: tuple[Normalizer, ...] = ()
    relays: tuple[Relay, ...] = ()
    units: tuple[Unit, ...] = ()
    others: tuple[Element, ...] = ()
    terminals: tuple[Terminal, ...] = ()
    declared: tuple[Declared, ...] = ()

    @property
    def analog(self) -> tuple[Analog, ...]:
        return (*self.sources, *self.normalizers, *self.meters)

    @property
    def elements(self) -> tuple[Element, ...]:
        return (*self.analog, *self.relays, *self.units, *self.others)
