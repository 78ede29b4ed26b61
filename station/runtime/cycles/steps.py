"""Run one measured contour, and put what happened into words and limits."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from contours.belief.steps import Step
from contours.circuit.contour import REPEATS, Contour, Readings
from contours.circuit.graph import bits
from contours.circuit.joins import Joins
from station.results import Reading
from station.runtime.connections.failures import SettingsLost
from station.runtime.safety.guard import Guard

C = TypeVar("C")
T = TypeVar("T")
_RESTARTS = 3
_LONGEST_NAME = 96


def whole(guard: Guard, run: Callable[[Guard, C], T], contour: C) -> T:
    """Readings taken across a power cut are thrown away, and the contour is run again."""
    for _ in range(_RESTARTS):
        try:
            return run(guard, contour)
        except SettingsLost as lost:
            guard.recover(lost)
    return run(guard, contour)


def run_contour(guard: Guard, contour: Contour) -> Readings:
    return whole(guard, run_dc, contour)


def run_dc(guard: Guard, contour: Contour) -> Readings:
    guard.switch(contour.closed)
    guard.load(contour.loaded)
    for normalizer in contour.normalizers:
        guard.activate(normalizer)
    values = []
    for level in contour.levels:
        guard.drive(contour.source, level, contour.limit_amps)
        values += [guard.read(contour.meters) for _ in range(REPEATS)]
    guard.off(contour.source)
    for normalizer in contour.normalizers:
        guard.park(normalizer)
    guard.verify((contour.source, *contour.normalizers, *contour.meters))
    return dict(zip(contour.meters, zip(*values, strict=True), strict=True))


def judge(joins: Joins, step: Step, readings: Readings) -> tuple[Reading, ...]:
    """Each reading beside what a sound rack allows."""
    network, contour, limits = joins.network, step.seen.contour, step.limits().tolist()
    live, judged = joins.live(contour.source), []
    for meter in contour.meters:
        path = live.get(joins.with_port(meter), ())
        working = path and set(path[1:]) <= set(contour.normalizers)
        returns = joins.share_a_return(contour.source, meter)
        for k, value in enumerate(readings[meter]):
            level, (low, high) = (
                contour.levels[k // REPEATS],
                limits[meter - network.first_meter][k // REPEATS],
            )
            expected = level * network.gain(path) if working and returns else None
            judged.append(Reading(network.analog[meter].name, level, value, expected, (low, high)))
    return tuple(judged)


def name_contour(joins: Joins, contour: Contour) -> str:
    """As in `dac>bus2>dmm1|dmm2>bus3@4V`: the live nets from the source on, then the quiet meters.

    A side branch stands in brackets, and a long name is cut short in the middle. `hi-Z` marks
    a contour in which a meter is not set to its low input resistance.
    """
    network = joins.network
    nets = {node: net for net, node in reversed(network.node_of.items())}
    seen: set[int] = set()

    def walk(node: int, depth: int = 0) -> str:
        seen.add(node)
        ports = list(bits(network.ports[node]))
        own = [
            network.analog[port].name
            for port in ports
            if port in (contour.source, *contour.normalizers, *contour.meters)
        ]
        fed = [
            network.fed_by_port[p]
            for p in ports
            if network.fed_by_port.get(p) in contour.normalizers
        ]
        onward = [
            *joins.links[node],
            *(network.port_node[n] for n in fed),
        ]
        branches = sorted(
            (
                walk(other, depth + 1)
                for other in onward
                if other not in seen and depth < _LONGEST_NAME
            ),
            key=len,
        )
        here = "+".join(own) or ("" if fed and len(branches) == 1 else nets[node])
        return ">".join(
            filter(
                None, [here + "".join(f"({branch})" for branch in branches[:-1]), *branches[-1:]]
            )
        )

    starts = [network.port_node[element] for element in (contour.source, *contour.meters)]
    name = "|".join(walk(start) for start in starts if start not in seen)
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME - 23]}...{name[-20:]}"
    unloaded = any(
        network.wiring.meters[m - network.first_meter].load and m not in contour.loaded
        for m in contour.meters
    )
    return f"{name}@{contour.levels[1]:.3g}V{',hi-Z' * unloaded}"
