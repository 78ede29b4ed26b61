"""Run one contour of functions or of logic, and put what happened into words and limits."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from contours.belief.checked import Checked
from contours.belief.vectors import Vectors
from contours.circuit import components as w
from contours.circuit.checks import (
    FOUR_WIRE,
    SENSED,
    VOLTS,
    Check,
    Functional,
    FunctionReadings,
    Logical,
    LogicReadings,
)
from contours.circuit.graph import Network
from contours.circuit.joins import Joins
from contours.faults.logic import HIGH, LOW
from station.results import Reading
from station.runtime.cycles import steps
from station.runtime.safety.guard import Guard


def _read(guard: Guard, element: int, how: str) -> float:
    if how == SENSED:
        return guard.amps(element)
    return guard.read([element])[0] if how == VOLTS else guard.measure(element, how)


def _check(guard: Guard, check: Check) -> tuple[float, ...]:
    if check.hertz:
        guard.drive_sine(check.driver, check.level, check.hertz, check.offset, check.limit)
    elif check.function == w.CURRENT:
        (guard.drive_current if check.forces else guard.drive)(
            check.driver, check.level, check.limit
        )
    return tuple(_read(guard, *reader) for reader in check.readers)


def run_checks(guard: Guard, contour: Functional) -> FunctionReadings:
    base = steps.run_dc(guard, contour.base) if contour.base else None
    guard.switch(contour.closed)
    guard.load(())
    for normalizer in contour.normalizers:
        guard.activate(normalizer)
    values = tuple(_check(guard, check) for check in contour.checks)
    for source in list(guard.live):
        guard.off(source)
    for normalizer in contour.normalizers:
        guard.park(normalizer)
    guard.verify(analog_of(contour))
    return FunctionReadings(values, base)


def run_vectors(guard: Guard, contour: Logical) -> LogicReadings:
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
            guard.drive(contour.source, contour.volts * bool(vector[-1]), contour.limit_amps)
        read = (
            math.nan if told.get(k) is not None else guard.line_level(k) for k in contour.inputs
        )
        values.append((*map(float, read), *guard.read(contour.meters)))
    if contour.source is not None:
        guard.off(contour.source)
    guard.verify(analog_of(contour), contour.inputs)
    for k in list(guard.levels):
        guard.set_line(k, lines[k].rest)
    return tuple(values)


def analog_of(contour: Functional | Logical) -> list[int]:
    if isinstance(contour, Logical):
        return contour.analog
    readers = (k for check in contour.checks for k, _ in check.readers)
    return list(dict.fromkeys([contour.checks[0].driver, *contour.normalizers, *readers]))


def describe(network: Network, contour: Functional | Logical) -> tuple[str, tuple[str, ...]]:
    """Its name, as in `gen>amp>dmm1:ac`, and the elements that it runs through."""
    wiring, analog = network.wiring, [network.analog[k].name for k in analog_of(contour)]
    relays = [wiring.relays[k].name for k in sorted(contour.closed)]
    if isinstance(contour, Logical):
        inputs = [wiring.lines[k].name for k in contour.inputs]
        joins = Joins(network, contour.closed)
        ends = joins.made() | {joins.with_port(k) for k in analog_of(contour)}
        nets = [net for net in wiring.pins if joins.with_port(network.port_of[net]) in ends]
        name = ">".join([*analog, *nets] if contour.source is not None else [*nets, *analog])
        own = [*(wiring.lines[k].name for k in contour.lines), *inputs]
        name = f"{name or 'lines'}:{len(contour.vectors)} vectors"
        return name, tuple(
            dict.fromkeys([*analog, *own, *relays, *(c.name for c in wiring.converters)])
        )
    mask = sum(Joins(network, contour.closed).live(contour.checks[0].driver))
    loads = [
        r.name for k, r in enumerate(wiring.resistors) if mask >> network.first_resistor + k & 1
    ]
    functions = "+".join(dict.fromkeys(check.function for check in contour.checks))
    return f"{'>'.join([*analog, *loads])}:{functions}", (*analog, *relays, *loads)


def judge_checks(checks: Sequence[Checked], values: FunctionReadings) -> Iterator[Reading]:
    for checked, read in zip(checks, values.checks, strict=True):
        witnesses, check = checked.witnesses, checked.witnesses.check
        expected = witnesses.expected()[witnesses.read]
        for (k, how), value, nominal, limits in zip(
            check.readers, read, expected, checked.limits(), strict=True
        ):
            function = {VOLTS: "voltage", SENSED: w.CURRENT, FOUR_WIRE: w.RESISTANCE}.get(how, how)
            name = witnesses.network.analog[k].name
            yield Reading(name, check.level, value, nominal, limits, function, check.hertz or None)


def judge_vectors(network: Network, contour: Logical, found: Vectors) -> Iterator[Reading]:
    """The `level` is the number of the vector. A meter's volts count as 0, 1, or a half between them."""
    names = [network.wiring.lines[k].name for k in contour.inputs]
    names += [network.analog[k].name for k in contour.meters]
    numbers = {LOW: 0.0, HIGH: 1.0}
    for vector in range(len(contour.vectors)):
        for k, name in enumerate(names):
            if (expected := numbers.get(found.bench.sound[k, vector])) is not None:
                value = numbers.get(found.levels[k, vector], 0.5)
                yield Reading(name, vector + 1, value, expected, (expected, expected), "line")
