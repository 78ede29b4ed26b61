"""A stimulus as it was asked for, and the sources that can give it."""

from __future__ import annotations

import math
from dataclasses import dataclass

from contours.circuit.components import CURRENT, DEFAULT_LIMIT_AMPS, UNBOUNDED, Terminal
from station.errors import InputError, UnsafeError, did_you_mean
from station.runtime.connections.instruments import Instruments


@dataclass(eq=False)
class Drive:
    terminal: Terminal
    level: float
    asked: float | None = None
    """The limit, if one was given: in amps, or for a forced current in volts."""
    named: str | None = None
    """The source, if one was asked for."""
    forces_current: bool = False
    senses: bool = False
    """Whether its source must measure its own output."""
    gentle: float | None = None
    """A limit that is wanted, though a source which cannot keep it will do."""
    source: int = -1
    relays: frozenset[int] = frozenset()
    resting: frozenset[int] = frozenset()
    """The released relays that carry it."""
    ohms: float = 0.0
    """The most that a sound route has, with any resistor in it."""
    wanted: bool = True
    """False once its owner has removed it."""

    @property
    def limit(self) -> float:
        usual = self.gentle or self.terminal.current_limit
        if self.asked is not None:
            return self.asked
        return usual if math.isfinite(usual) else DEFAULT_LIMIT_AMPS

    def at_most(self, level: float) -> tuple[float, float]:
        """The volts and the amps that it may come to at this level."""
        if self.forces_current:
            return math.copysign(self.limit, level), abs(level)
        return level, self.limit

    def check(self, level: float) -> None:
        terminal, (volts, amps) = self.terminal, self.at_most(level)
        if not (math.isfinite(level) and 0 < self.limit < math.inf):
            raise InputError(
                f"The level ({level:g}) must be a finite number, and the limit ({self.limit:g}) one above 0."
            )
        if not all(low <= volts <= high for low, high in (terminal.range, terminal.withstand)):
            raise UnsafeError(f"{volts:g} V is beyond what the rack file allows on {terminal.net}.")
        if amps > terminal.current_limit:
            raise UnsafeError(
                f"{amps:g} A is above the current_limit of {terminal.net}, {terminal.current_limit:g} A."
            )


def keeps_within(instruments: Instruments, source: int, volts: float, amps: float) -> bool:
    if span := instruments.limit_range(source):
        return span[0] <= amps
    return abs(volts) <= amps * instruments.rack.wiring.sources[source].output_resistance


def most_amps(instruments: Instruments, source: int) -> float:
    """The highest limit that it can be set to."""
    return (instruments.limit_range(source) or UNBOUNDED)[1]


def reaches(instruments: Instruments, source: int, drive: Drive, level: float) -> bool:
    """Whether a source could go to another level, and still keep the limit if it keeps it now."""
    low, high = instruments.rack.wiring.sources[source].range
    kept = [keeps_within(instruments, source, volts, drive.limit) for volts in (drive.level, level)]
    return drive.forces_current or (low <= level <= high and kept[0] <= kept[1])


def _span(instruments: Instruments, source: int, drive: Drive) -> float:
    """How much of the terminal's range a source could go on to from 0 V."""
    element, (low, high) = instruments.rack.wiring.sources[source], drive.terminal.range
    most = math.inf if instruments.limit_range(source) else drive.limit * element.output_resistance
    return min(high, element.range[1], most) - max(low, element.range[0], -most)


def able_sources(instruments: Instruments, drive: Drive) -> list[int]:
    """The best first: those that keep the limit, then those that reach it, then the most accurate.

    At 0 V the level is yet to be set, so the one that can go furthest comes before that.
    """
    rack, named, (volts, amps) = instruments.rack, drive.named, drive.at_most(drive.level)
    if named is not None and named not in (names := [s.name for s in rack.wiring.sources]):
        raise InputError(f'"{named}" is not a source.{did_you_mean(named, names)}')
    must_limit = drive.asked is not None or math.isfinite(drive.terminal.current_limit)
    senses, able, unlimited = drive.senses or drive.forces_current, [], []
    for i, source in enumerate(rack.wiring.sources):
        limits = drive.forces_current or keeps_within(instruments, i, volts, amps)
        low, high = f.range if (f := source.function(CURRENT)) else UNBOUNDED
        short = drive.asked is not None and amps > most_amps(instruments, i)
        if (
            source.range[0] <= volts <= source.range[1]
            and not (drive.forces_current and (short or not low <= drive.level <= high))
            and named in (None, source.name)
            and (not senses or instruments.can(i, "sense"))
        ):
            if limits or not must_limit:
                span = 0 if drive.level or drive.forces_current else _span(instruments, i, drive)
                able.append((not limits, short, -span, source.tolerance.at(volts), i))
            else:
                unlimited.append(source.name)
    if not able:
        extra = " and measure its own output" * senses
        why = f" {unlimited[0]} has no current limit as low as that." if unlimited else ""
        raise UnsafeError(
            f"{named + ' cannot' if named else 'No source can'} hold {drive.terminal.net} at {volts:g} V within {amps:g} A{extra}.{why}"
        )
    return [i for *_, i in sorted(able)]
