"""The electrical model: every net's voltage from Kirchhoff's current law."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from random import Random

from contours.wiring import (
    DEAD,
    GAIN,
    OFFSET,
    STUCK_CLOSED,
    STUCK_OPEN,
    Analog,
    Declared,
    Normalizer,
    Wiring,
)
from sim.clock import Clock
from sim.faults import Fault, Realism
from sim.parts import Device, Part

_INPUT_FARADS = 1e-9
_BIAS_AMPS = 2e-11
_LEAST_OHMS = 1e-3


@dataclass(frozen=True)
class Output:
    """What a source is set to."""

    on: bool = False
    volts: float = 0.0
    limit_amps: float = math.inf
    forces_amps: float | None = None
    """If given, `volts` is the limit."""
    off_amps: float = 0.0
    """The current with which it holds 0 V while off."""


Drive = tuple[float, float, float]
"""Volts behind ohms, up to amps."""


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


def _amps(drive: Drive, volts: float) -> float:
    level, ohms, limit = drive
    return max(-limit, min(limit, (level - volts) / ohms))


def _balance(drives: list[Drive], siemens: float, parts: list[Part]) -> float:
    """The voltage at which the currents into a net sum to zero."""
    if not parts:
        volts = sum(v / r for v, r, _ in drives) / (siemens + sum(1 / r for _, r, _ in drives))
        if all(abs(v - volts) / r <= limit for v, r, limit in drives):
            return volts
    low, high = min(0.0, *(d[0] for d in drives)), max(0.0, *(d[0] for d in drives))
    for _ in range(60):
        volts = (low + high) / 2
        if sum(_amps(d, volts) for d in drives) > siemens * volts + sum(
            p.amps(volts) for p in parts
        ):
            low = volts
        else:
            high = volts
    return volts


class Circuit:
    def __init__(self, wiring: Wiring, clock: Clock, rng: Random, realism: Realism):
        self.wiring, self.clock, self.rng, self.realism = wiring, clock, rng, realism
        self.analog = {a.name: a for a in wiring.analog}
        self.relays = {r.name: r.between for r in wiring.relays}
        self.outputs = {s.name: Output() for s in wiring.sources}
        self.gains = {n.name: 1.0 if n.instrument else n.gain for n in wiring.normalizers}
        self.input_offsets = dict.fromkeys(self.gains, 0.0)
        self.input_ohms = {m.name: m.input_resistance for m in wiring.meters}
        self.commanded: set[str] = set()
        self.parts: Mapping[str, Part] = {}
        self.devices: tuple[Device, ...] = ()
        self.faults: dict[str, Fault] = {}
        self.observers: list[Callable[[set[str]], None]] = []
        self._sound = {a.name: self._draw_errors(a) for a in wiring.analog}
        self.errors = dict(self._sound)
        self._failing: set[str] = set()
        self._readings: dict[str, int] = defaultdict(int)
        self._held = {m.name: (0.0, 0.0, math.inf) for m in wiring.meters}
        self._supplied: dict[str, tuple[float, float]] = {}

    def _draw_errors(self, element: Analog) -> tuple[float, float]:
        spread, tolerance = self.realism.spread, element.tolerance
        return self.rng.uniform(-spread, spread) * tolerance.gain, self.rng.uniform(
            -spread, spread
        ) * tolerance.offset

    def inject(self, fault: Fault) -> None:
        units = {unit.name: sorted(unit.members) for unit in self.wiring.units}
        for member in units.get(fault.target, ()):
            self.inject(Fault(member, STUCK_OPEN if member in self.relays else DEAD))
        if fault.mode in (GAIN, OFFSET):
            gain, offset = self.errors[fault.target]
            size = fault.size or 0.0
            self.errors[fault.target] = (size, offset) if fault.mode == GAIN else (gain, size)
        elif fault.mode == DEAD:
            fault = replace(fault, mode=self.rng.choice(("dead:zero", "dead:open")))
        elif fault.mode == "cut":
            row = [name for name, (net, _) in self.relays.items() if net == fault.target]
            for name in row[int(fault.size or len(row) // 2) :]:
                self.relays[name] = (f"{fault.target} beyond the cut", self.relays[name][1])
        self.faults[fault.target] = fault
        self.solve()

    def repair(self, element: str) -> None:
        units = {unit.name: unit.members for unit in self.wiring.units}
        for name in (element, *units.get(element, ())):
            self.faults.pop(name, None)
            self._failing.discard(name)
            if name in self._sound:
                self.errors[name] = self._sound[name]
        self.solve()

    def _mode(self, element: str) -> str:
        return self.faults[element].mode if element in self.faults else ""

    def passes(self, contour: Declared) -> bool:
        """A declared contour's result, drawn from its own error probabilities."""
        faults = sum(name in self.faults for name in contour.covers)
        return self.rng.random() < (contour.beta**faults if faults else 1 - contour.alpha)

    def set_output(self, source: str, output: Output) -> None:
        self.outputs[source] = output
        self._changed(set())

    def set_gain(self, normalizer: str, gain: float, offset: float = 0.0) -> None:
        self.gains[normalizer], self.input_offsets[normalizer] = gain, offset
        self._changed(set())

    def move(self, relays: Iterable[str], close: bool) -> None:
        moved = {name for name in relays if (name in self.commanded) != close}
        self.commanded ^= moved
        self._changed(moved)

    def _changed(self, moved: set[str]) -> None:
        if moved:
            flaky = [f for f in self.faults.values() if f.mode == "intermittent"]
            self._failing = {f.target for f in flaky if self.rng.random() < (f.size or 0.5)}
        for observe in self.observers:
            observe(moved)
        self.solve()

    def _true(self, element: str, volts: float) -> float:
        gain, offset = self.errors[element]
        return volts * (1 + gain) + offset

    def _source_drive(self, name: str, ohms: float) -> Drive | None:
        output, mode = self.outputs[name], self._mode(name)
        ohms = max(ohms, _LEAST_OHMS)
        if mode == "dead:open" or not (output.on or output.off_amps):
            return None
        if not output.on:
            return 0.0, ohms, output.off_amps
        if mode == "dead:zero":
            return 0.0, ohms, output.limit_amps
        if output.forces_amps is not None:
            return math.copysign(output.volts, output.forces_amps), ohms, abs(output.forces_amps)
        return self._true(name, output.volts), ohms, output.limit_amps

    def solve(self) -> None:
        wiring = self.wiring
        stuck = {
            mode: {n for n, f in self.faults.items() if f.mode == mode}
            for mode in (STUCK_OPEN, STUCK_CLOSED)
        }
        closed = (self.commanded - stuck[STUCK_OPEN] - self._failing) | stuck[STUCK_CLOSED]
        group = join(self.relays[name] for name in sorted(closed))
        siemens: dict[str, float] = defaultdict(float)
        parts: dict[str, list[Part]] = defaultdict(list)
        for meter in wiring.meters:
            siemens[group(meter.net)] += 1 / self.input_ohms[meter.name]
        loads: tuple[Normalizer | Device, ...] = (*wiring.normalizers, *self.devices)
        for load in loads:
            siemens[group(load.input)] += 1 / load.input_resistance
        for net, part in self.parts.items():
            parts[group(net)].append(part)
        sources = {
            s.name: (group(s.net), drive)
            for s in wiring.sources
            if (drive := self._source_drive(s.name, s.output_resistance))
        }
        volts: dict[str, float] = {}
        # Feedback through a normalizer settles, or runs to its rail.
        for _ in range(80):
            drives: dict[str, list[Drive]] = defaultdict(list)
            for net, drive in (*sources.values(), *self._active_drives(group, volts)):
                drives[net].append(drive)
            before, volts = (
                volts,
                {net: _balance(d, siemens[net], parts[net]) for net, d in drives.items()},
            )
            if not (wiring.normalizers or self.devices) or all(
                abs(v - before.get(net, math.inf)) < 1e-9 for net, v in volts.items()
            ):
                break
        self._supplied = {
            name: (
                volts[net],
                self._delivered(drive, volts[net], drives[net], siemens[net], parts[net]),
            )
            for name, (net, drive) in sources.items()
        }
        for meter in wiring.meters:
            net = group(meter.net)
            if net in volts or parts[net]:
                self._held[meter.name] = (volts.get(net, 0.0), self.clock.now, 0.0)
            else:
                self._held[meter.name] = (
                    self._input_volts(meter.name),
                    self.clock.now,
                    _INPUT_FARADS / siemens[net],
                )

    @staticmethod
    def _delivered(
        drive: Drive, volts: float, drives: list[Drive], siemens: float, parts: list[Part]
    ) -> float:
        # From the load's side, which stays exact behind a milliohm.
        others = sum(_amps(other, volts) for other in drives if other is not drive)
        return siemens * volts + sum(part.amps(volts) for part in parts) - others

    def _active_drives(
        self, group: Callable[[str], str], volts: dict[str, float]
    ) -> list[tuple[str, Drive]]:
        found = []
        for n in self.wiring.normalizers:
            mode, rail = self._mode(n.name), max(10.0, n.full_scale)
            ideal = self.gains[n.name] * (
                volts.get(group(n.input), 0.0) + self.input_offsets[n.name]
            )
            level = 0.0 if mode == "dead:zero" else max(-rail, min(rail, self._true(n.name, ideal)))
            if mode != "dead:open":
                found.append((group(n.output), (level, max(n.output_resistance, _LEAST_OHMS), 0.1)))
        for d in self.devices:
            if group(d.input) in volts:
                level = d.gain * volts[group(d.input)] + d.offset
                if d.supply:
                    level = max(0.0, min(level, volts.get(group(d.supply), 0.0)))
                found.append((group(d.output), (level, d.output_resistance, 0.02)))
        return found

    def _input_volts(self, meter: str) -> float:
        """A floating input holds its last voltage, leaks, and is charged by the bias current."""
        volts, since, tau = self._held[meter]
        if tau in (0.0, math.inf):
            return volts
        rest = _BIAS_AMPS * tau / _INPUT_FARADS
        return rest + (volts - rest) * math.exp(-(self.clock.now - since) / tau)

    def noise(self) -> float:
        """One draw, in units of the declared noise."""
        draw = self.rng.gauss(0, self.realism.noise)
        return draw / math.sqrt(self.rng.gammavariate(1.5, 2)) if self.realism.heavy_tails else draw

    def read(self, name: str) -> float:
        meter = next(m for m in self.wiring.meters if m.name == name)
        self._readings[name] += 1
        fault = self.faults.get(name)
        volts = self._true(
            name, 0.0 if self._mode(name).startswith(DEAD) else self._input_volts(name)
        )
        if fault and fault.at == self._readings[name] and fault.mode in ("wild", "overload"):
            volts += (
                math.inf
                if fault.mode == "overload"
                else fault.size or self.rng.choice((-1, 1)) * 10 ** self.rng.uniform(-3.5, 0.7)
            )
        return volts + meter.noise * self.noise()

    def sense(self, source: str) -> tuple[float, float]:
        """A source's own reading of its output, in volts and amps."""
        volts, amps = self._supplied.get(source, (self.outputs[source].volts, 0.0))
        return volts + 1e-5 * self.noise(), amps * (1 + 1e-5 * self.noise()) + 1e-11 * self.noise()
