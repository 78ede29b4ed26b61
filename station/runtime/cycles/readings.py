"""Each reading of a step, beside what a fault-free rack allows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, cast

from contours.circuit import components as w
from contours.circuit.contour import FOUR_WIRE, SENSED, VOLTS, Ladder, Logical, Readings, Rows
from contours.circuit.graph import Network
from contours.circuit.joins import Joins
from contours.circuit.logic import HIGH, LOW
from contours.faults.direct import DirectPredictor
from contours.faults.ladders import LadderPredictor
from contours.faults.signals import SignalPredictor
from contours.faults.vectors import VectorPredictor
from contours.inference.evidence import Step
from contours.inference.likelihood import FAILING_SIGMAS
from station.results import Reading

_FUNCTIONS = {VOLTS: "voltage", SENSED: w.CURRENT, FOUR_WIRE: w.RESISTANCE}


def _of_levels(
    network: Network, predictor: DirectPredictor, readings: Readings
) -> Iterator[Reading]:
    """Under a sink, what is expected is the middle of the limits, since the level divides."""
    contour, limits = predictor.contours[0], predictor.reading_limits(0, FAILING_SIGMAS).tolist()
    joins = Joins(network, contour.closed)
    live = joins.live(contour.source)
    for meter in contour.meters:
        path = live.get(joins.with_port(meter), ())
        follows = path and {*path[1:]} <= {*contour.normalizers}
        follows = follows and joins.share_a_return(contour.source, meter)
        is_divided = contour.sink is not None and joins.with_port(meter) >> contour.sink & 1
        for k, value in enumerate(readings[meter]):
            level = contour.levels[k // contour.repeats]
            low, high = limits[meter - network.first_meter][k // contour.repeats]
            expected = (low + high) / 2 if is_divided else level * network.gain(path)
            name = network.analog[meter].name
            yield Reading(name, level, value, expected if follows else None, (low, high))


def _of_ladder(network: Network, step: Step) -> Iterator[Reading]:
    """Each contact's resistance stands for the taps on either side of it."""
    ladder, predictor = cast(Ladder, step.contour), step.predictor
    low, high = (predictor.good[0] + FAILING_SIGMAS * predictor.sigma * [[-1], [1]]).tolist()
    meter, level = network.analog[ladder.taps[0].meters[0]].name, ladder.taps[0].levels[1]
    for k in range(len(ladder.relays)):
        yield Reading(meter, level, float(step.values[k]), None, (low[k], high[k]), w.RESISTANCE)


def _of_checks(network: Network, predictor: SignalPredictor, rows: Rows) -> Iterator[Reading]:
    for one, read in zip(predictor.checks, rows, strict=True):
        check = one.check
        each = zip(check.readers, read, one.expected(), one.limits(read), strict=True)
        for (k, how), value, expected, limits in each:
            name, function = network.analog[k].name, _FUNCTIONS.get(how, how)
            yield Reading(name, check.level, value, expected, limits, function, check.hertz or None)


def _of_vectors(network: Network, predictor: VectorPredictor, rows: Rows) -> Iterator[Reading]:
    """The `level` is the number of the vector. A meter's volts count as 0, 1, or a half between them."""
    contour, circuit = cast(Logical, predictor.contours[0]), predictor.circuit
    names = [network.wiring.lines[k].name for k in contour.inputs]
    names += [network.analog[k].name for k in contour.meters]
    numbers, levels = {LOW: 0.0, HIGH: 1.0}, circuit.levels(rows)
    for vector in range(len(contour.vectors)):
        for k, name in enumerate(names):
            if (expected := numbers.get(circuit.good[k, vector])) is not None:
                value = numbers.get(levels[k, vector], 0.5)
                yield Reading(name, vector + 1, value, expected, (expected, expected), "line")


def with_limits(network: Network, step: Step) -> tuple[Reading, ...]:
    readings = cast(Any, step.seen.readings)
    match step.predictor:
        case DirectPredictor() as direct:
            return tuple(_of_levels(network, direct, readings))
        case LadderPredictor():
            return tuple(_of_ladder(network, step))
        case SignalPredictor() as signals:
            return tuple(_of_checks(network, signals, readings))
        case VectorPredictor() as vectors:
            return tuple(_of_vectors(network, vectors, readings))
    return ()
