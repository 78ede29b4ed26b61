"""What a user holds on a device: a level, a connection, a line's state, or a command of their own."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from contours.circuit import components as w
from station.errors import InputError, UnsafeError


@dataclass(eq=False, kw_only=True)
class Held:
    relays: frozenset[int] = frozenset()
    resting: frozenset[int] = frozenset()
    """The released relays that carry it."""
    wanted: bool = True
    """False once its owner has removed it."""
    interruptible: bool = True
    since: float = 0.0
    """When it came on, by the rack's clock."""

    @property
    def place(self) -> str:
        """The net, or the instrument, that it is on."""
        raise NotImplementedError

    @property
    def is_supply(self) -> bool:
        return False

    @property
    def is_live(self) -> bool:
        """Whether it would feed a device that has no power."""
        return False


@dataclass(eq=False)
class Drive(Held):
    terminal: w.Terminal
    level: float
    asked: float | None = None
    """The limit, if one was given: in amps, or for a forced current in volts."""
    named: str | None = None
    """The source, if one was asked for."""
    forces_current: bool = False
    senses: bool = False
    """Whether its source must measure its own volts and amps."""
    reads_current: bool = False
    """Whether it must measure the amps, at least."""
    gentle: float | None = None
    """A limit that is wanted, though a source which cannot keep it will do."""
    hertz: float | None = None
    """Of a sine, whose `level` is RMS about `offset`."""
    offset: float = 0.0
    source: int = -1
    ohms: float = 0.0
    """The most that a good route has, with any resistor in it."""
    through: tuple[w.Resistor, ...] = ()

    @property
    def place(self) -> str:
        return self.terminal.net

    @property
    def is_supply(self) -> bool:
        return self.terminal.supply

    @property
    def is_live(self) -> bool:
        return bool(self.level or self.offset)

    @property
    def limit(self) -> float:
        usual = self.gentle or self.terminal.current_limit
        if self.asked is not None:
            return self.asked
        return usual if math.isfinite(usual) else w.DEFAULT_LIMIT_AMPS

    def volts(self, level: float) -> tuple[float, ...]:
        """What it may come to at this level, the largest first."""
        if self.forces_current:
            return (math.copysign(self.limit, level),)
        return (level,) if self.hertz is None else w.crests(level, self.offset)

    def at_most(self, level: float) -> tuple[float, float]:
        """The volts and the amps that it may come to at this level."""
        return self.volts(level)[0], abs(level) if self.forces_current else self.limit

    def check(self, level: float) -> None:
        terminal, amps = self.terminal, self.at_most(level)[1]
        if not (math.isfinite(level) and 0 < self.limit < math.inf):
            raise InputError(
                f"The level ({level:g}) must be a finite number, and the limit ({self.limit:g}) one above 0."
            )
        if self.hertz is not None and not (
            level >= 0 and 0 < self.hertz < math.inf and math.isfinite(self.offset)
        ):
            raise InputError("A sine needs volts of 0 or more, hertz above 0, and a finite offset.")
        low, high = w.overlap(terminal.range, terminal.withstand)
        for volts in self.volts(level):
            if not low <= volts <= high:
                why = " That is a crest of the sine, which `offset` moves." if self.hertz else ""
                raise UnsafeError(
                    f"{volts:g} V is beyond what the rack file allows on {terminal.net}.{why}"
                )
        if amps > terminal.current_limit:
            raise UnsafeError(
                f"{amps:g} A is above the current_limit of {terminal.net}, {terminal.current_limit:g} A."
            )


@dataclass(eq=False)
class Link(Held):
    terminal: w.Terminal
    other: w.Terminal | w.Resistor

    @property
    def place(self) -> str:
        return self.terminal.net

    @property
    def far(self) -> str:
        return self.other.net if isinstance(self.other, w.Terminal) else self.other.name


@dataclass(eq=False)
class LineLevel(Held):
    line: w.Line
    level: bool | None

    @property
    def place(self) -> str:
        return self.line.net

    @property
    def is_live(self) -> bool:
        return bool(self.level and not self.line.rest)


@dataclass(eq=False)
class Command(Held):
    """Nothing is known of what it does, so it cannot be taken off and put back."""

    instrument: str
    text: str
    safe: tuple[str, ...]

    def __post_init__(self) -> None:
        self.interruptible = False

    @property
    def place(self) -> str:
        return self.instrument


def going_down(held: Iterable[Held]) -> list[Held]:
    """The latest first: the signals, then the supplies, then the connections that those may run through."""
    return sorted(held, key=lambda one: (not isinstance(one, Link), not one.is_supply))[::-1]
