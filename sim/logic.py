"""Digital lines and code converters, as branches of the circuit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

from contours.circuit import components as w
from sim import transient
from sim.transient import Array, Branch

if TYPE_CHECKING:
    from sim.circuit import Circuit

_THRESHOLD = 0.4
"""Of the high level."""
_HIGH_OHMS, _LOW_OHMS, _AMPS = 100.0, 10.0, 0.025
"""An output pulls down harder than up, so of two that are bridged the low one wins."""
_PULL_UP_OHMS, _PULL_DOWN_OHMS, _SHORT_OHMS = 1e4, 1e5, 0.5


def _is_cut_off(circuit: Circuit, element: str, net: str) -> bool:
    fault = circuit.faults.get(element)
    return bool(fault and (fault.mode, fault.net or net) == (w.OPEN, net)) or circuit.mode(
        element
    ).startswith(w.DEAD)


def level(circuit: Circuit, line: w.Line) -> bool:
    if _is_cut_off(circuit, line.name, line.net):
        return line.name in circuit.pulled_up
    return circuit.volts(line.net) > _THRESHOLD * line.high


def _converted(circuit: Circuit, converter: w.Converter, bit: int, volts: Array) -> float:
    """An open input reads high, and an undefined code gives 0."""
    code = sum(
        1 << k
        for k, net in enumerate(converter.inputs)
        if _is_cut_off(circuit, converter.name, net)
        or volts[circuit.nodes[net]] > _THRESHOLD * converter.high
    )
    fault = circuit.faults.get(converter.name)
    is_wrong = bool(fault and (fault.mode, fault.size) == (w.WRONG_CODE, code))
    return converter.high * (((converter.table[code] or 0) ^ is_wrong) >> bit & 1)


def branches(circuit: Circuit) -> Iterator[tuple[str, Branch]]:
    wiring, nodes = circuit.wiring, circuit.nodes
    for line in (one for one in wiring.lines if not _is_cut_off(circuit, one.name, one.net)):
        if (state := circuit.levels[line.name]) is not None:
            volts, ohms = (line.high, _HIGH_OHMS) if state else (0.0, _LOW_OHMS)
        elif line.name in circuit.pulled_up:
            volts, ohms = line.high, _PULL_UP_OHMS
        else:
            volts, ohms = 0.0, _PULL_DOWN_OHMS
        yield line.name, transient.fixed(nodes[line.net], volts, ohms, _AMPS)
    for c in wiring.converters:
        for bit, net in enumerate(c.outputs):
            if not _is_cut_off(circuit, c.name, net):
                level = partial(_converted, circuit, c, bit)
                inputs = tuple(nodes[one] for one in c.inputs)
                output = transient.Output(nodes[net], level, _HIGH_OHMS / 2, _AMPS, inputs=inputs)
                yield f"{c.name} {net}", output
    for one in (
        one for one in wiring.logic if circuit.mode(one.name) in (w.STUCK_LOW, w.STUCK_HIGH)
    ):
        fault = circuit.faults[one.name]
        volts = one.high if fault.mode == w.STUCK_HIGH else 0.0
        yield (
            f"{one.name} stuck",
            transient.fixed(nodes[fault.net or one.nets[0]], volts, _SHORT_OHMS, 1.0),
        )


def links(circuit: Circuit) -> Iterator[tuple[Sequence[str], float]]:
    for one in circuit.wiring.logic:
        if (fault := circuit.faults.get(one.name)) and fault.mode == w.BRIDGED:
            yield (fault.net or one.nets[0], fault.to), 1 / _SHORT_OHMS
