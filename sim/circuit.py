"""The rack's electrical state: what is set, what is broken, and every net's voltage in time."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from random import Random

import numpy as np

from contours.circuit import components as w
from sim import card, logic, outputs, transient, waves
from sim.clock import Clock
from sim.faults import BOW, CLIPS, LEAK, RESISTANCE, Fault, Realism
from sim.functions import Functions
from sim.outputs import LEAST_OHMS
from sim.parts import Device, Part
from sim.pins import Board, Demand, Pins, differ
from sim.transient import Array, Branch, Links, Matrix

HIGH_IMPEDANCE_OHMS = 1e10
TEST_AMPS = (1e-3, 1e-4, 1e-5, 5e-6, 5e-7)
"""An ohmmeter's, range by range."""
_BIAS_AMPS = 3e-11
"""The most that flows out of a meter's input."""
_BOARD_SECONDS, _BOARD_ROUNDS = 2e-4, 16
"""The nets settle for this long between two updates of a board. One that chatters is left as it is."""
_INSTANT = 1e-6
"""The seconds that pass, at least, between a change and a look at its effect."""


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
    sine: float = 0.0
    """Volts RMS, about `volts`."""
    hertz: float = 1e3


@dataclass(frozen=True)
class _Netlist:
    """The circuit as it stands between two changes."""

    conductance: Matrix
    amps: Array
    branches: dict[str, Branch]


class Circuit:
    def __init__(self, wiring: w.Wiring, clock: Clock, rng: Random, realism: Realism):
        self.wiring, self.clock, self.rng, self.realism = wiring, clock, rng, realism
        self.analog = {a.name: a for a in wiring.analog}
        self.relays = {r.name: r for r in wiring.relays}
        self.contacts = {
            (r.name, k): c.between for r in wiring.relays for k, c in enumerate(r.contacts)
        }
        self._changeovers = {r.name for r in wiring.relays if r.changes_over}
        self.plugged = False
        self.outputs = {s.name: Output() for s in wiring.sources}
        self.gains = {n.name: 1.0 if n.instrument else n.gain for n in wiring.normalizers}
        self.input_offsets = dict.fromkeys(self.gains, 0.0)
        inputs: tuple[w.Meter | w.Normalizer, ...] = (*wiring.meters, *wiring.normalizers)
        self.input_ohms = {e.name: e.input_resistance or HIGH_IMPEDANCE_OHMS for e in inputs}
        self.commanded: set[str] = set()
        self.parts: Mapping[str, Part] = {}
        self.devices: tuple[Device, ...] = ()
        self.faults: dict[str, Fault] = {}
        self.observers: list[Callable[[set[str]], None]] = []
        self._good = {a.name: self._draw_errors(a) for a in wiring.analog}
        self.errors = dict(self._good)
        self.parasitics = card.draw(wiring, realism, rng)
        self.bias_amps = {m.name: rng.uniform(-1, 1) * _BIAS_AMPS for m in wiring.meters}
        self.off_nominal = {a.name: rng.uniform(0.99, 1.01) for a in wiring.analog}
        """The factor on each element's input and output resistance."""
        self.resistances = {
            r.name: r.resistance * (1 + rng.uniform(-1, 1) * realism.spread * r.tolerance)
            for r in wiring.resistors
        }
        # Its own generator, so that a seed draws the same card whatever functions are declared.
        own = Random(repr(rng.getstate()[1][:8]))
        self.functions = Functions(wiring, self.faults, own, realism.spread)
        currents = filter(None, (m.function(w.CURRENT) for m in wiring.meters))
        self.shunts = {net: card.log_uniform(own, 0.1, 5.0) for f in currents for net in f.nets}
        self.test_amps: dict[str, float] = {}
        """Of each meter that is set to ohms."""
        self.ac_meters: set[str] = set()
        self.levels: dict[str, bool | None] = dict.fromkeys(line.name for line in wiring.lines)
        self.pulled_up: set[str] = set()
        self.board: Board | None = None
        self.demands: list[Demand] = []
        self._alarm = math.inf
        self._board_nets: set[str] = set()
        self._board_saw: object = None
        self._failing: set[str] = set()
        self._readings: dict[str, int] = defaultdict(int)
        self._volts, self._time = np.zeros(0), clock.now
        self._netlist: _Netlist | None = None
        self._lay_out()

    def _draw_errors(self, element: w.Analog) -> tuple[float, float]:
        spread, tolerance = self.realism.spread, element.tolerance
        return (
            self.rng.uniform(-spread, spread) * tolerance.gain,
            self.rng.uniform(-spread, spread) * tolerance.offset,
        )

    def _lay_out(self) -> None:
        """Number the nets, and place all that no command changes."""
        drawn = self.parasitics
        self.nodes = {net: node for node, net in enumerate(drawn.farads)}
        self._volts = np.append(self._volts, np.zeros(len(self.nodes) - len(self._volts)))
        contacts = [(nets, drawn.contacts[key]) for key, nets in self.contacts.items()]
        self._capacitance = Matrix(
            len(self.nodes),
            self._links(
                [((net,), farads) for net, farads in drawn.farads.items()],
                drawn.neighbours.items(),
                [(nets, contact.farads) for nets, contact in contacts],
            ),
        )
        self._leakage = self._links(
            [((net,), siemens) for net, siemens in drawn.siemens.items()],
            [(nets, 1 / contact.open_ohms) for nets, contact in contacts],
        )

    def _links(self, *groups: Iterable[tuple[Sequence[str], float]]) -> Links:
        """A link with one net is to ground."""
        nodes, found = self.nodes, [link for group in groups for link in group]
        ground = len(nodes)
        return Links(
            np.array([nodes.get(nets[0], ground) for nets, _ in found], dtype=np.intp),
            np.array(
                [nodes.get(nets[1], ground) if nets[1:] else ground for nets, _ in found], np.intp
            ),
            np.array([value for _, value in found]),
        )

    def changing(self) -> None:
        """Call this before any change: it brings the voltages up to the present."""
        if self.clock.now > self._time:
            self._catch_up()
        self._netlist = None

    def _advance(self, seconds: float) -> _Netlist:
        netlist = self._netlist = self._netlist or self._describe()
        if self.nodes:
            self._volts = transient.advance(
                self._volts,
                max(seconds, _INSTANT),
                netlist.conductance,
                self._capacitance,
                netlist.amps,
                list(netlist.branches.values()),
            )
        return netlist

    def _catch_up(self) -> _Netlist:
        if self._netlist is None and self.board and self._board_is_touched():
            self._advance(_BOARD_SECONDS)
            self._update_board()
        while self._netlist is None or self.clock.now > self._time:
            until = min(self.clock.now, self._alarm)
            self._advance(until - self._time)
            self._time = until
            self._update_board()
        return self._netlist

    def settle(self, seconds: float) -> None:
        """Let the nets move on after a change, while the clock stands still."""
        self._netlist = None
        self._advance(seconds)
        self._update_board()

    def fit(self, board: Board | None) -> None:
        self.changing()
        self.board, self.demands, self._alarm, self._board_saw = board, [], math.inf, None

    def _board_is_touched(self) -> bool:
        """Whether the last change may have reached its pins."""
        ends = (self.contacts[key] for key in self.conducting())
        wired = (net for element in self.wiring.analog for net in element.nets)
        is_joined = any(not self._board_nets.isdisjoint(nets) for nets in (*ends, wired))
        before, self._board_saw = self._board_saw, (is_joined, dict(self.levels))
        return is_joined or before != self._board_saw

    def _pin(self, net: str) -> tuple[float, float]:
        if net not in {terminal.net for terminal in self.wiring.terminals}:
            raise ValueError(f'"{net}" is not a terminal')
        if self._netlist is None:
            raise ValueError("pins may be used only within update()")
        self._board_nets.add(net)
        volts, own = float(self._volts[self.nodes[net]]), self._netlist.branches.get(f"board {net}")
        return volts, own.amps - own.siemens * volts if own else 0.0

    def _update_board(self) -> None:
        for _ in range(_BOARD_ROUNDS):
            if self.board is None:
                return
            self.board.update(pins := Pins(self._time, self._pin))
            self._alarm = pins.alarm
            if not differ(pins.demands, self.demands):
                return
            self.demands, self._netlist = pins.demands, None
            self._advance(_BOARD_SECONDS)

    def waves(self, net: str, low: str | None) -> list[tuple[float, float]]:
        """The volts RMS and the hertz of each sine between two nets."""
        netlist, found = self._catch_up(), []
        branches = netlist.branches
        for tone in list(outputs.tones(self, branches)):
            followers = list(outputs.followers(self, branches, tone.hertz))
            volts = waves.solve(
                netlist.conductance, self._capacitance, list(branches.values()), tone, followers
            )
            high, less = (volts[self.nodes.get(n or "", -1)] for n in (net, low))
            found.append((float(abs(high - less)), tone.hertz))
        return found

    def volts(self, net: str, low: str | None = None) -> float:
        self._catch_up()
        high, less = (
            0.0 if n in (None, self.wiring.ground) else self._volts[self.nodes[str(n)]]
            for n in (net, low)
        )
        return float(high - less)

    def inject(self, fault: Fault) -> None:
        self.changing()
        units = {unit.name: sorted(unit.members) for unit in self.wiring.units}
        for member in units.get(fault.target, ()):
            self.inject(Fault(member, w.STUCK_OPEN if member in self.relays else w.DEAD))
        if fault.mode in (w.GAIN, w.OFFSET):
            gain, offset = self.errors[fault.target]
            size = fault.size or 0.0
            self.errors[fault.target] = (size, offset) if fault.mode == w.GAIN else (gain, size)
        elif fault.mode == w.DEAD:
            fault = replace(fault, mode=self.rng.choice(("dead:zero", "dead:open")))
        elif fault.mode == w.CUT:
            row = [key for key, (net, _) in self.contacts.items() if net == fault.target]
            beyond, farads = f"{fault.target} beyond the cut", self.parasitics.farads
            for key in row[int(fault.size or len(row) // 2) :]:
                self.contacts[key] = (beyond, self.contacts[key][1])
            farads[beyond] = farads[fault.target] = farads[fault.target] / 2
            self._lay_out()
        self.faults[fault.target] = fault

    def repair(self, element: str) -> None:
        self.changing()
        units = {unit.name: unit.members for unit in self.wiring.units}
        for name in (element, *units.get(element, ())):
            self.faults.pop(name, None)
            self._failing.discard(name)
            if name in self._good:
                self.errors[name] = self._good[name]

    def mode(self, element: str) -> str:
        return self.faults[element].mode if element in self.faults else ""

    def size(self, element: str, mode: str, otherwise: float = 0.0) -> float:
        return self.faults[element].size or 0.0 if self.mode(element) == mode else otherwise

    def passes(self, contour: w.Declared) -> bool:
        """A declared contour's result, drawn from its own error probabilities."""
        faults = sum(name in self.faults for name in contour.covers)
        return self.rng.random() < (contour.beta**faults if faults else 1 - contour.alpha)

    def set_output(self, source: str, output: Output) -> None:
        self.changing()
        self.outputs[source] = output
        self._tell(set())

    def set_gain(self, normalizer: str, gain: float, offset: float = 0.0) -> None:
        self.changing()
        self.gains[normalizer], self.input_offsets[normalizer] = gain, offset
        self._tell(set())

    def set_level(self, line: str, level: bool | None) -> None:
        if self.levels[line] != level:
            self.changing()
            self.levels[line] = level
            self._tell(set())

    def set_function(self, meter: str, function: str) -> None:
        """`function` is as for `measure` of a multimeter, or empty for DC volts."""
        is_ohms, is_ac = function in (w.RESISTANCE, "four_wire"), function in (w.AC, w.FREQUENCY)
        if (is_ohms, is_ac) != (meter in self.test_amps, meter in self.ac_meters):
            self.changing()
            self.test_amps.pop(meter, None)
            self.test_amps |= {meter: TEST_AMPS[0]} if is_ohms else {}
            (self.ac_meters.add if is_ac else self.ac_meters.discard)(meter)
            self._tell(set())

    def set_load(self, meter: str, ohms: float) -> None:
        """The input resistance of a meter's present setting. The rack file may know a lower one."""
        stated = next(m.input_resistance for m in self.wiring.meters if m.name == meter)
        self.changing()
        self.input_ohms[meter] = min(ohms, stated or HIGH_IMPEDANCE_OHMS)

    def move(self, relays: Iterable[str], close: bool) -> None:
        self.changing()
        moved = {name for name in relays if (name in self.commanded) != close}
        self.commanded ^= moved
        self._failing -= moved
        for name in sorted(moved & self.commanded):
            if self.mode(name) == w.INTERMITTENT:
                self._failing |= (
                    {name} if self.rng.random() < (self.faults[name].size or 0.5) else set()
                )
        self._tell(moved)

    def _tell(self, moved: set[str]) -> None:
        for observe in self.observers:
            observe(moved)

    def true(self, element: str, volts: float) -> float:
        """What an element makes of `volts`."""
        gain, offset = self.errors[element]
        result = volts * (1 + gain) + offset
        if element not in self.faults:
            return result
        low, high = self.analog[element].span
        place = (2 * volts - low - high) / (high - low)
        result += self.size(element, BOW) * max(1 - place**2, 0.0)
        rail = self.size(element, CLIPS, math.inf)
        return max(-rail, min(rail, result))

    def extra_noise(self, element: str) -> float:
        return self.rng.gauss(0, size) if (size := self.size(element, w.NOISY)) else 0.0

    def conducting(self) -> list[card.Key]:
        """The contacts that are really closed."""
        found = []
        for name in sorted(
            self.commanded | self._changeovers | self.faults.keys() & self.relays.keys()
        ):
            mode = self.mode(name)
            works = mode != w.STUCK_OPEN and name not in self._failing
            operated = mode == w.STUCK_CLOSED or (works and name in self.commanded)
            found += [
                (name, k) for k, c in enumerate(self.relays[name].contacts) if c.rests != operated
            ]
        return found

    def _describe(self) -> _Netlist:
        wiring, nodes = self.wiring, self.nodes
        links: list[tuple[Sequence[str], float]] = []
        amps = np.zeros(len(nodes))

        def feed(nets: Sequence[str], current: float) -> None:
            for net, sign in zip(nets, (1, -1), strict=False):
                if net in nodes:
                    amps[nodes[net]] += sign * current

        sized = {((f.target, f.at - 1), f.mode): f.size or 0.0 for f in self.faults.values()}
        for key in self.conducting():
            contact = self.parasitics.contacts[key]
            ohms = max(sized.get((key, RESISTANCE), contact.closed_ohms), LEAST_OHMS)
            links.append((self.contacts[key], 1 / ohms))
            feed(self.contacts[key], contact.thermal_volts / ohms)
        for fault in (fault for fault in self.faults.values() if fault.mode == LEAK):
            own = self.relays[fault.target].contacts
            for k, pole in enumerate(own):
                if k == fault.at - 1 or (
                    pole.rests == own[fault.at - 1].rests and not fault.one_pole
                ):
                    links.append((pole.between, 1 / max(fault.size or 0.0, LEAST_OHMS)))
        for first, *others in wiring.plug if self.plugged and w.PLUG not in self.faults else ():
            links += [((first, other), 1 / LEAST_OHMS) for other in others]
        for r in wiring.resistors:
            ohms = self.size(r.name, RESISTANCE, self.resistances[r.name])
            links.append((r.between, 1 / max(ohms, LEAST_OHMS)))
        for name, ohms in self.input_ohms.items():
            ohms = 1e6 if name in self.ac_meters else 1e12 if name in self.test_amps else ohms
            if not (name in self.bias_amps and self.mode(name) == "dead:open"):
                nets = self.analog[name].nets[: 1 + (name in self.bias_amps)]
                links.append((nets, 1 / (ohms * self.off_nominal[name])))
                feed(nets, self.bias_amps.get(name, 0.0))
        links += [((d.input,), 1 / d.input_resistance) for d in self.devices]
        links += [((net,), 1 / ohms) for net, ohms in self.shunts.items()]
        links += logic.links(self)
        links += [
            ((d.net, d.other) if d.other else (d.net,), 1 / max(d.values[0], LEAST_OHMS))
            for d in self.demands
            if d.kind == "resistor"
        ]
        extra, fixed = self._links(links), self._leakage
        whole = Links(
            np.append(fixed.a, extra.a),
            np.append(fixed.b, extra.b),
            np.append(fixed.values, extra.values),
        )
        branches = outputs.branches(self)
        for branch in branches.values():
            branch.follow(self._volts)
        return _Netlist(Matrix(len(nodes), whole), amps, branches)

    def noise(self) -> float:
        """One draw, in units of the declared noise."""
        draw = self.rng.gauss(0, self.realism.noise)
        return draw / math.sqrt(self.rng.gammavariate(1.5, 2)) if self.realism.heavy_tails else draw

    def read(self, name: str) -> float:
        meter = next(m for m in self.wiring.meters if m.name == name)
        self._readings[name] += 1
        if any(self.mode(output) == w.NOISY for output in (*self.outputs, *self.gains)):
            self.changing()
        fault, dead = self.faults.get(name), self.mode(name).startswith(w.DEAD)
        volts = self.true(name, 0.0 if dead else self.volts(meter.net, meter.low))
        if fault and fault.at == self._readings[name] and fault.mode in ("wild", "overload"):
            volts += (
                math.inf
                if fault.mode == "overload"
                else fault.size or self.rng.choice((-1, 1)) * 10 ** self.rng.uniform(-3.5, 0.7)
            )
        return volts + (self.extra_noise(name) or meter.noise * self.noise())

    def sense(self, source: str) -> tuple[float, float]:
        """A source's own reading of its output, in volts and amps."""
        netlist, volts, amps = self._catch_up(), self.outputs[source].volts, 0.0
        if own := netlist.branches.get(source):
            volts = transient.across(own, self._volts)
            amps = own.amps - own.siemens * volts
        amps = self.functions.shown(source, w.CURRENT, amps)
        return volts + 1e-5 * self.noise(), amps * (1 + 1e-5 * self.noise()) + 1e-11 * self.noise()
