"""Run one contour of any kind on the instruments."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from contours.circuit import components as w
from contours.circuit.contour import (
    BY_READING,
    SENSED,
    VOLTS,
    AnyReadings,
    Check,
    Contour,
    Functional,
    Ladder,
    Logical,
    Measured,
    Readings,
    Rows,
)
from station.runtime.connections.failures import SettingsLost
from station.runtime.safety.guard import Guard

T = TypeVar("T")
_RESTARTS = 3


def _whole(guard: Guard, job: Callable[[], T]) -> T:
    """Readings taken across a power cut are thrown away, and the contour is run again."""
    for _ in range(_RESTARTS):
        try:
            return job()
        except SettingsLost as lost:
            guard.recover(lost)
    return job()


def run(guard: Guard, contour: Measured) -> AnyReadings:
    match contour:
        case Contour():
            return run_contour(guard, contour)
        case Ladder():
            return tuple(
                run_contour(guard, tap, contour.gauge == BY_READING) for tap in contour.taps
            )
        case Functional():
            return _whole(guard, partial(_checks, guard, contour))
        case Logical():
            return _whole(guard, partial(_vectors, guard, contour))
    raise TypeError(f"{contour} is no contour that a rack can run.")


def run_contour(guard: Guard, contour: Contour, senses: bool = False) -> Readings:
    """With `senses`, the source's own reading of its current is taken at each level too."""
    return _whole(guard, partial(_levels, guard, contour, senses))


def _levels(guard: Guard, contour: Contour, senses: bool) -> Readings:
    """A normalizer works only while the source holds its input, so that it cannot overdrive a sink."""
    guard.switch(contour.closed, contour.sink)
    guard.load(contour.loaded)
    guard.hold_at_zero()
    values, amps = [], []
    for k, level in enumerate(contour.levels):
        guard.drive(contour.source, level, contour.limit_amps)
        for normalizer in contour.normalizers if k == 0 else ():
            guard.activate(normalizer)
        if contour.wait:
            guard.pause(contour.wait)
        values += [guard.read(contour.meters) for _ in range(contour.repeats)]
        if senses:
            amps.append(guard.amps(contour.source))
    for normalizer in contour.normalizers:
        guard.park(normalizer)
    guard.off(contour.source)
    if contour.sink is not None:
        guard.off(contour.sink)
    guard.verify(contour.analog)
    found = dict(zip(contour.meters, zip(*values, strict=True), strict=True))
    return found | {contour.source: tuple(amps)} if senses else found


def _read(guard: Guard, element: int, how: str) -> float:
    if how == SENSED:
        return guard.amps(element)
    return guard.read([element])[0] if how == VOLTS else guard.measure(element, how)


def _check(guard: Guard, check: Check) -> tuple[float, ...]:
    if check.hertz:
        guard.drive_sine(check.driver, check.level, check.hertz, check.offset, check.limit)
    elif check.function == w.CURRENT:
        drive = guard.drive_current if check.forces else guard.drive
        drive(check.driver, check.level, check.limit)
    return tuple(_read(guard, *reader) for reader in check.readers)


def _checks(guard: Guard, contour: Functional) -> Rows:
    guard.switch(contour.closed)
    guard.load(())
    for normalizer in contour.normalizers:
        guard.activate(normalizer)
    values = tuple(_check(guard, check) for check in contour.checks)
    for source in list(guard.live):
        guard.off(source)
    for normalizer in contour.normalizers:
        guard.park(normalizer)
    guard.verify(contour.analog)
    return values


def _vectors(guard: Guard, contour: Logical) -> Rows:
    """Lines let go before others drive. All are back at rest before a relay moves."""
    network, lines, values = guard.network, guard.network.wiring.lines, []
    guard.switch(contour.closed)
    guard.load([m for m in contour.meters if network.wiring.meters[m - network.first_meter].load])
    for vector in contour.vectors:
        told = dict(zip(contour.lines, vector, strict=False))
        for k, level in sorted(told.items(), key=lambda one: one[1] is not None):
            if guard.levels.get(k, lines[k].rest) != level:
                guard.set_line(k, level)
        if contour.source is not None:
            guard.drive(contour.source, contour.volts if vector[-1] else 0.0, contour.limit_amps)
        read = (
            math.nan if told.get(k) is not None else guard.line_level(k) for k in contour.inputs
        )
        values.append((*map(float, read), *guard.read(contour.meters)))
    if contour.source is not None:
        guard.off(contour.source)
    guard.verify(contour.analog, contour.inputs)
    for k in list(guard.levels):
        guard.set_line(k, lines[k].rest)
    return tuple(values)
