"""Run one measured contour, and put what happened into words and limits."""

from __future__ import annotations

from contours.circuit import Circuit
from contours.network import Contour, Network, bits
from contours.predict import Prediction
from contours.readings import Readings, allowance, respond
from station.results import Reading
from station.runtime.guard import Guard
from station.runtime.instruments import SettingsLost

_RESTARTS = 3
_LONGEST_NAME = 96


def run_contour(guard: Guard, contour: Contour) -> Readings:
    """Readings taken across a power cut are thrown away, and the contour is run again."""
    for _ in range(_RESTARTS):
        try:
            return _run(guard, contour)
        except SettingsLost as lost:
            guard.recover(lost)
    return _run(guard, contour)


def _run(guard: Guard, contour: Contour) -> Readings:
    guard.switch(contour.closed)
    for normalizer in contour.normalizers:
        guard.activate(normalizer)
    values = []
    for level in contour.levels:
        guard.drive(contour.source, level, contour.limit_amps)
        values.append(guard.read(contour.meters))
    guard.off(contour.source)
    for normalizer in contour.normalizers:
        guard.park(normalizer)
    guard.verify((contour.source, *contour.normalizers, *contour.meters))
    return dict(zip(contour.meters, zip(values[0], values[1], strict=True), strict=True))


def judge(network: Network, prediction: Prediction, readings: Readings) -> tuple[Reading, ...]:
    """Each reading beside what a sound rack allows. A quiet meter may read anything, but steadily."""
    judged = []
    for meter, response in respond(network, prediction, readings).items():
        index, name = meter - network.first_meter, network.analog[meter].name
        path = prediction.outcomes[0][index]
        for level, value, other in zip(
            prediction.contour.levels, readings[meter], readings[meter][::-1], strict=True
        ):
            expected = level * prediction.ratios[index] if path else None
            centre, margin = (
                (other, response.floor * response.swing)
                if expected is None
                else (expected, allowance(network, path, level))
            )
            judged.append(Reading(name, level, value, expected, (centre - margin, centre + margin)))
    return tuple(judged)


def name_contour(circuit: Circuit, contour: Contour) -> str:
    """As in `dac>bus2>dmm1|dmm2>bus3@4V`: the live nets from the source on, then the quiet meters.

    A side branch stands in brackets, and a long name is cut short in the middle.
    """
    network = circuit.network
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
            *(other for other, _ in circuit.links[node]),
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
    return f"{name}@{contour.levels[0]:g}V"
