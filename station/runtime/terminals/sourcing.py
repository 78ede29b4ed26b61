"""The sources that can give a stimulus."""

from __future__ import annotations

import math

from contours.circuit.components import AC, CURRENT, UNBOUNDED
from station.errors import InputError, UnsafeError, did_you_mean
from station.runtime.connections.instruments import Instruments
from station.runtime.terminals.held import Drive
from station.units import show


def keeps_within(instruments: Instruments, source: int, volts: float, amps: float) -> bool:
    if span := instruments.limit_range(source):
        return span[0] <= amps
    return abs(volts) <= amps * instruments.rack.wiring.sources[source].output_resistance


def most_amps(instruments: Instruments, source: int) -> float:
    """The highest limit that it can be set to."""
    return (instruments.limit_range(source) or UNBOUNDED)[1]


def _gives(instruments: Instruments, source: int, drive: Drive, level: float) -> bool:
    element = instruments.rack.wiring.sources[source]
    if not all(element.range[0] <= volts <= element.range[1] for volts in drive.volts(level)):
        return False
    if drive.forces_current:
        # Nothing but its rating speaks for the current of a source that cannot measure it.
        rated = element.function(CURRENT)
        is_known = rated.range[0] <= level <= rated.range[1] if rated else None
        return instruments.can(source, "drive_current") and (
            instruments.can(source, "sense") if is_known is None else is_known
        )
    if drive.hertz is None:
        return True
    ac = element.function(AC)
    return bool(
        ac
        and instruments.can(source, "drive_sine")
        and ac.range[0] <= level <= ac.range[1]
        and ac.band[0] <= drive.hertz <= ac.band[1]
    )


def reaches(instruments: Instruments, source: int, drive: Drive, level: float) -> bool:
    """Whether a source could go to another level, and still keep the limit if it keeps it now."""
    now, then = (
        drive.forces_current or keeps_within(instruments, source, drive.volts(one)[0], drive.limit)
        for one in (drive.level, level)
    )
    return _gives(instruments, source, drive, level) and now <= then


def _span(instruments: Instruments, source: int, drive: Drive) -> float:
    """How much of the terminal's range a source could go on to from 0 V."""
    element, (low, high) = instruments.rack.wiring.sources[source], drive.terminal.range
    most = math.inf if instruments.limit_range(source) else drive.limit * element.output_resistance
    return min(high, element.range[1], most) - max(low, element.range[0], -most)


def _refusal(drive: Drive, unlimited: list[str]) -> UnsafeError:
    (volts, amps), net = drive.at_most(drive.level), drive.terminal.net
    what = f"hold {net} at {volts:g} V within {amps:g} A"
    why = f" {unlimited[0]} has no current limit as low as that." if unlimited else ""
    if drive.hertz is not None:
        what = f"give {net} a sine of {drive.level:g} V RMS at {show(drive.hertz, 'Hz')}"
        why = why or " That takes a source whose `ac` and `range` cover it."
    elif drive.forces_current and not drive.senses:
        what = f"force {drive.level:g} A into {net} at up to {abs(volts):g} V"
    if drive.senses or drive.reads_current:
        what += " and measure its own output"
    return UnsafeError(
        f"{drive.named + ' cannot' if drive.named else 'No source can'} {what}.{why}"
    )


def able_sources(instruments: Instruments, drive: Drive) -> list[int]:
    """The best first: those that keep the limit, then those that reach it, then the most accurate.

    At 0 V the level is yet to be set, so the one that can go furthest comes before that. So does one
    that can tell a supply's current.
    """
    rack, named, (volts, amps) = instruments.rack, drive.named, drive.at_most(drive.level)
    if named is not None and named not in (names := [s.name for s in rack.wiring.sources]):
        raise InputError(f'"{named}" is not a source.{did_you_mean(named, names)}')
    must_limit = drive.asked is not None or math.isfinite(drive.terminal.current_limit)
    able, unlimited = [], []
    for i, source in enumerate(rack.wiring.sources):
        limits = drive.forces_current or keeps_within(instruments, i, volts, amps)
        short = drive.asked is not None and amps > most_amps(instruments, i)
        reads = instruments.senses_current(i)
        if (
            named in (None, source.name)
            and _gives(instruments, i, drive, drive.level)
            and not (drive.forces_current and short)
            and (not drive.senses or instruments.can(i, "sense"))
            and (not drive.reads_current or reads)
        ):
            if limits or not must_limit:
                span = 0 if drive.level or drive.forces_current else _span(instruments, i, drive)
                is_blind = (drive.is_supply or drive.reads_current) and not (
                    reads and source.function(CURRENT)
                )
                is_coarse = drive.reads_current and not instruments.can(i, "sense")
                able.append(
                    (not limits, short, is_coarse, is_blind, -span, source.tolerance.at(volts), i)
                )
            else:
                unlimited.append(source.name)
    if not able:
        raise _refusal(drive, unlimited)
    return [i for *_, i in sorted(able)]
