"""All that feeds or loads a net in a way that is not linear: sources, amplifiers, devices and parts."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING

from contours.circuit import components as w
from sim import transient
from sim.parts import Device
from sim.transient import Array, Branch

if TYPE_CHECKING:
    from sim.circuit import Circuit

LEAST_OHMS = 1e-2
"""A short piece of wire. Nothing has less."""
_RAIL_VOLTS = 30.0
_NORMALIZER_AMPS, _DEVICE_AMPS = 0.1, 0.02
"""The current limits of a SIM983, and of a common op-amp."""
_POWERED_VOLTS = 0.5
"""Below this on its supply, a device's output is open."""


def branches(circuit: Circuit) -> dict[str, Branch]:
    nodes = circuit.nodes
    found: dict[str, Branch] = {}
    for s in circuit.wiring.sources:
        if drive := _source_drive(circuit, s.name):
            ohms = max(s.output_resistance * circuit.off_nominal[s.name], LEAST_OHMS)
            # One whose high lead is on ground drives its low one the other way.
            high, low, sign = (s.net, s.low, 1) if s.net in nodes else (str(s.low), None, -1)
            found[s.name] = transient.Output(
                nodes[high],
                partial(_fixed, sign * drive[0]),
                ohms,
                drive[1],
                low=nodes.get(low or ""),
            )
    for n in circuit.wiring.normalizers:
        if circuit.mode(n.name) != "dead:open":
            found[n.name] = transient.Output(
                nodes[n.output],
                partial(_amplified, circuit, n, circuit.extra_noise(n.name)),
                max(n.output_resistance * circuit.off_nominal[n.name], LEAST_OHMS),
                _NORMALIZER_AMPS,
                1 / (1 + abs(circuit.gains[n.name])),
            )
    for k, d in enumerate(circuit.devices):
        if d.supply is None or _supplied(circuit, d.supply):
            found[f"device {k}"] = transient.Output(
                nodes[d.output],
                partial(_device_level, circuit, d),
                d.output_resistance,
                _DEVICE_AMPS,
            )
    for net, part in circuit.parts.items():
        found[f"part on {net}"] = transient.Curve(
            nodes[net], part.amps, part.diode or math.inf, nodes.get(part.to or "")
        )
    return found


def _supplied(circuit: Circuit, net: str) -> bool:
    """Whether a source that is on reaches a device's supply. Its own draw is left out."""
    wiring = circuit.wiring
    closed = [circuit.contacts[key] for key in circuit.conducting()]
    closed += [(r.between[0], r.between[-1]) for r in wiring.resistors]
    group = join(nets for nets in closed if wiring.ground not in nets)
    return any(
        group(s.net) == group(net)
        and circuit.outputs[s.name].on * circuit.outputs[s.name].volts > _POWERED_VOLTS
        for s in circuit.wiring.sources
    )


def _source_drive(circuit: Circuit, name: str) -> tuple[float, float] | None:
    """The volts and the most amps, or None for an open circuit."""
    output, mode = circuit.outputs[name], circuit.mode(name)
    if mode == "dead:open" or not (output.on or output.off_amps):
        return None
    if not output.on:
        return 0.0, output.off_amps
    if mode == "dead:zero":
        return 0.0, output.limit_amps
    if output.forces_amps is not None:
        return math.copysign(output.volts, output.forces_amps), abs(output.forces_amps)
    return circuit.true(name, output.volts) + circuit.extra_noise(name), output.limit_amps


def _amplified(circuit: Circuit, normalizer: w.Normalizer, noise: float, volts: Array) -> float:
    name, rail = normalizer.name, max(10.0, 1.05 * normalizer.full_scale)
    given = float(volts[circuit.nodes[normalizer.input]]) + circuit.input_offsets[name]
    level = max(-rail, min(rail, circuit.true(name, circuit.gains[name] * given) + noise))
    return 0.0 if circuit.mode(name) == "dead:zero" else level


def _device_level(circuit: Circuit, device: Device, volts: Array) -> float:
    level = device.gain * float(volts[circuit.nodes[device.input]]) + device.offset
    if device.supply is None:
        # With no rails, a high gain would feed its open input through stray capacitance for ever.
        ends = (end for t in circuit.wiring.terminals if t.net == device.output for end in t.range)
        rail = max(_RAIL_VOLTS, abs(device.offset), *(2 * abs(e) for e in ends if math.isfinite(e)))
        return max(-rail, min(level, rail))
    return max(0.0, min(level, float(volts[circuit.nodes[device.supply]])))


def _fixed(level: float, volts: Array) -> float:
    return level


def join(pairs: Iterable[tuple[str, str]]) -> Callable[[str], str]:
    """A function from each net to the name of its group."""
    parent: dict[str, str] = {}

    def find(net: str) -> str:
        while net in parent:
            net = parent[net]
        return net

    for a, b in pairs:
        a, b = find(a), find(b)
        if a != b:
            parent[a] = b
    return find
