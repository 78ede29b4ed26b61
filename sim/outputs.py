"""All that feeds or loads a net in a way that is not linear: sources, amplifiers, devices and parts."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING

from contours.circuit import components as w
from sim import logic, transient
from sim.faults import CLIPS
from sim.parts import Device
from sim.transient import Array, Branch
from sim.waves import Follower, Tone, unclipped

if TYPE_CHECKING:
    from sim.circuit import Circuit

LEAST_OHMS = 1e-2
"""A short piece of wire. Nothing has less."""
_RAIL_VOLTS = 30.0
_NORMALIZER_AMPS, _DEVICE_AMPS = 0.1, 0.02
"""The current limits of a SIM983, and of a common op-amp."""
_COMPLIANCE = 0.8
"""Of the most that an ohmmeter is said to give."""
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
            found[s.name] = transient.fixed(
                nodes[high], sign * drive[0], ohms, drive[1], nodes.get(low or "")
            )
    for m in (m for m in circuit.wiring.meters if m.name in circuit.test_amps):
        ohms_function = m.function(w.RESISTANCE)
        if ohms_function and m.net in nodes and not circuit.mode(m.name).startswith(w.DEAD):
            volts, amps = _COMPLIANCE * ohms_function.volts, circuit.test_amps[m.name]
            found[m.name] = transient.fixed(
                nodes[m.net], volts, 100.0, amps, nodes.get(m.low or "")
            )
    found |= logic.branches(circuit)
    for demand in circuit.demands:
        if demand.kind == "drive":
            volts, ohms, amps = demand.values
            found[f"board {demand.net}"] = transient.fixed(
                nodes[demand.net], volts, max(ohms, LEAST_OHMS), amps
            )
        elif demand.kind == "draw":
            found[f"board {len(found)}"] = transient.Curve(
                nodes[demand.net], partial(_fading, demand.values[0]), math.inf
            )
    for n in circuit.wiring.normalizers:
        if circuit.mode(n.name) != "dead:open":
            found[n.name] = transient.Output(
                nodes[n.output],
                partial(_amplified, circuit, n, circuit.extra_noise(n.name)),
                max(n.output_resistance * circuit.off_nominal[n.name], LEAST_OHMS),
                _NORMALIZER_AMPS,
                1 / (1 + abs(circuit.gains[n.name])),
                inputs=(nodes[n.input],),
            )
    for k, d in enumerate(circuit.devices):
        if d.supply is None or _supplied(circuit, d.supply):
            found[f"device {k}"] = transient.Output(
                nodes[d.output],
                partial(_device_level, circuit, d),
                d.output_resistance,
                _DEVICE_AMPS,
                inputs=tuple(nodes[net] for net in (d.input, d.supply) if net),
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
        amps = output.forces_amps and circuit.functions.given(name, w.CURRENT, output.forces_amps)
        return math.copysign(output.volts, amps), abs(amps)
    return circuit.true(name, output.volts) + circuit.extra_noise(name), output.limit_amps


def _rail(normalizer: w.Normalizer) -> float:
    return max(10.0, 1.05 * normalizer.full_scale)


def _amplified(circuit: Circuit, normalizer: w.Normalizer, noise: float, volts: Array) -> float:
    name, rail = normalizer.name, _rail(normalizer)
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


def _fading(amps: float, volts: float) -> float:
    return amps * math.tanh(volts / _POWERED_VOLTS)


def tones(circuit: Circuit, branches: Mapping[str, Branch]) -> Iterator[Tone]:
    functions = circuit.functions
    for name, output in circuit.outputs.items():
        if output.on and output.sine and name in branches and circuit.mode(name) != "dead:zero":
            hertz = functions.given(name, w.FREQUENCY, output.hertz)
            volts = functions.given(name, w.AC, output.sine, hertz)
            rail = circuit.size(name, CLIPS, math.inf)
            room = rail + output.volts, rail - output.volts
            yield Tone(branches[name], volts * unclipped(volts, room), hertz)
    for demand in circuit.demands:
        if demand.kind == "oscillate" and (own := branches.get(f"board {demand.net}")):
            yield Tone(own, *demand.values)


def followers(circuit: Circuit, branches: Mapping[str, Branch], hertz: float) -> Iterator[Follower]:
    def follower(key: str, net: str, gain: float, low: float, high: float) -> Iterator[Follower]:
        if (own := branches.get(key)) and own.siemens:
            level = own.amps / own.siemens
            yield Follower(own, circuit.nodes[net], gain, (level - low, high - level))

    for n in circuit.wiring.normalizers:
        gain = circuit.gains[n.name] * circuit.functions.errors(n.name, w.AC, hertz)[0]
        rail = min(_rail(n), circuit.size(n.name, CLIPS, math.inf))
        yield from follower(
            n.name, n.input, gain if circuit.mode(n.name) != "dead:zero" else 0.0, -rail, rail
        )
    for k, d in enumerate(circuit.devices):
        rails = (0.0, circuit.volts(d.supply)) if d.supply else (-_RAIL_VOLTS, _RAIL_VOLTS)
        yield from follower(f"device {k}", d.input, d.gain, *rails)
    for demand in (demand for demand in circuit.demands if demand.kind == "amplify"):
        gain, bandwidth, top = demand.values
        gain /= math.hypot(1, hertz / bandwidth)
        yield from follower(f"board {demand.net}", str(demand.other), gain, 0.0, top)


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
