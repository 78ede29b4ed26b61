"""A fast path through good racks, so that a rare false accusation can be counted.

A good rack is linear, and its cycle is all but fixed. So the contours are run once through the
drivers, and what those did to the circuit, and when, is played to thousands of racks at once.
A rack whose readings fit the good prediction cannot have an element named. Only the others need
a whole cycle, which they get with the same seed, and so the same parasitics, errors and noise.
"""

import copy
import math
from random import Random

import numpy as np

from contours.cycle import Cycle
from contours.faults.dictionary import SLACK
from contours.faults.table import GOOD, alone
from contours.inference.evidence import Observation
from contours.inference.likelihood import step_cost
from contours.inference.nuisance import shared_fit
from sim.circuit import Circuit
from sim.clock import Clock
from sim.faults import Realism
from sim.transient import FINE_STEPS, rings
from station.runtime.cycles.steps import run_contour
from station.runtime.session import Session
from station.simulation.rack import Simulation

FITS = 1.0
"""In nats. To name anything at a target of 0.9 or more, the good rack has to cost more than 7."""
MOST_DEPARTURE_VOLTS = 1e-7
"""From the simulator. It is far below any meter's noise."""
GAMMA = 1 - math.sqrt(0.5)
STATE = ("commanded", "outputs", "gains", "input_offsets", "input_ohms")


def opened(trials, simulation):
    session = Session(trials.rack, simulation, catalogs=trials.catalogs)
    session.open()
    session.guard.in_selftest = True
    return session


def contours_taken(trials, cycles):
    """Return the detection test set, then every other contour that some good cycles went on to."""
    taken = []
    for seed in range(cycles):
        session = opened(trials, Simulation(trials.rack, (), seed, trials.realism))
        cycle = Cycle(trials.catalogs, trials.goal)
        while (contour := cycle.next()) is not None:
            taken.append(contour)
            cycle.record(Observation(contour, run_contour(session.guard, contour)))
        session.close()
    return list(dict.fromkeys(taken))


def record(trials, contours, seed):
    """Each stretch of time with its settings and the meter read at its end; and the readings."""
    simulation = Simulation(trials.rack, (), seed, trials.realism)
    circuit, stretches = simulation.circuit, []

    def noting(method):
        def call(*meter):
            state = {key: copy.copy(getattr(circuit, key)) for key in STATE}
            stretches.append((circuit.clock.now, state, *(meter or [None])))
            return method(*meter)

        return call

    circuit.changing, circuit.read = noting(circuit.changing), noting(circuit.read)
    session = opened(trials, simulation)
    readings = [run_contour(session.guard, contour) for contour in contours]
    played = list(stretches)
    session.close()
    return played, readings


def steps(G, C, amps, volts, seconds, count):
    """The voltages after each step of the simulator's own method."""
    rate, path = count / (GAMMA * seconds), [volts]
    solved = np.linalg.solve(G + rate * C, np.concatenate([rate * C, amps], axis=2))
    keep, add = solved[:, :, :-1], solved[:, :, -1:]
    for _ in range(count):
        v = path[-1]
        path.append(keep @ (v + (keep @ v + add - v) * (1 - GAMMA) / GAMMA) + add)
    return path


class Batch:
    """Many racks as stacked matrices. The last node is ground."""

    def __init__(self, wiring, realism, seeds):
        self.wiring = wiring
        self.circuits = [Circuit(wiring, Clock(), Random(seed), realism) for seed in seeds]
        first = self.circuits[0].parasitics
        self.node = {net: k for k, net in enumerate([*first.farads, None])}
        self.C, self.G = np.zeros((2, len(seeds), len(self.node), len(self.node)))
        for net in first.farads:
            self.join(self.C, net, None, self.each("farads", net))
            self.join(self.G, net, None, self.each("siemens", net))
        for pair in first.neighbours:
            self.join(self.C, *pair, self.each("neighbours", pair))
        for r in wiring.resistors:
            ohms = np.array([c.resistances[r.name] for c in self.circuits])
            self.join(self.G, *(*r.between, None)[:2], 1 / ohms)
        self.contacts = {}
        for relay in wiring.relays:
            drawn = (c.parasitics.contacts[relay.name, 0] for c in self.circuits)
            closed, opened, volts, farads = np.array([[*vars(c).values()] for c in drawn]).T
            self.contacts[relay.name] = relay.between, closed, volts
            self.join(self.C, *relay.between, farads)
            self.join(self.G, *relay.between, 1 / opened)
        self.errors, self.off_nominal, self.bias = (
            {
                name: np.array([getattr(c, key)[name] for c in self.circuits]).T
                for name in getattr(self.circuits[0], key)
            }
            for key in ("errors", "off_nominal", "bias_amps")
        )

    def each(self, table, key):
        return np.array([getattr(c.parasitics, table)[key] for c in self.circuits])

    def join(self, matrix, a, b, value):
        a, b = self.node[a], self.node[b]
        matrix[:, [a, b, a, b], [a, b, b, a]] += np.outer(value, [1, 1, -1, -1])

    def equations(self, commanded, outputs, gains, input_offsets, input_ohms):
        G, amps, node = self.G.copy(), np.zeros(self.G.shape[:2]), self.node
        for (a, b), ohms, volts in map(self.contacts.get, commanded):
            self.join(G, a, b, 1 / ohms)
            amps[:, [node[a], node[b]]] += np.outer(volts / ohms, [1, -1])
        for e in (*self.wiring.meters, *self.wiring.normalizers):
            self.join(G, e.nets[0], None, 1 / (input_ohms[e.name] * self.off_nominal[e.name]))
            amps[:, node[e.nets[0]]] += self.bias.get(e.name, 0)
        for e in (*self.wiring.sources, *self.wiring.normalizers):
            output, (gain, offset), out = outputs.get(e.name), self.errors[e.name], node[e.nets[-1]]
            siemens = 1 / np.maximum(e.output_resistance * self.off_nominal[e.name], 0.01)
            if output is None:
                G[:, out, node[e.input]] -= siemens * gains[e.name] * (1 + gain)
                amps[:, out] += siemens * (
                    gains[e.name] * input_offsets[e.name] * (1 + gain) + offset
                )
            elif output.on:
                amps[:, out] += siemens * (output.volts * (1 + gain) + offset)
            G[:, out, out] += siemens * (output is None or output.on or bool(output.off_amps))
        return G[:, :-1, :-1], amps[:, :-1, None]

    def limit(self, G, amps, outputs):
        """Turn a source that would pass its current limit into a current source."""
        steady = np.linalg.solve(G, amps)
        for source in self.wiring.sources:
            output, out = outputs[source.name], self.node[source.net]
            if output.on and output.volts:
                gain, offset = self.errors[source.name]
                ohms = np.maximum(source.output_resistance * self.off_nominal[source.name], 0.01)
                level = output.volts * (1 + gain) + offset
                drawn = (level - steady[:, out, 0]) / ohms
                over = np.abs(drawn) > output.limit_amps
                G[over, out, out] -= 1 / ohms[over]
                amps[over, out, 0] += (np.copysign(output.limit_amps, drawn) - level / ohms)[over]

    def play(self, stretches):
        """For each meter, a row of readings from each rack."""
        C, meters = self.C[:, :-1, :-1], {m.name: m for m in self.wiring.meters}
        volts, time, readings = np.zeros((*C.shape[:2], 1)), 0.0, {name: [] for name in meters}
        for now, state, name in stretches:
            if now > time:
                G, amps = self.equations(**state)
                self.limit(G, amps, state["outputs"])
                path = steps(G, C, amps, volts, now - time, 3)
                if (slow := rings(*path[-3:]).any(axis=(1, 2))).any():
                    path[-1][slow] = steps(
                        G[slow], C[slow], amps[slow], volts[slow], now - time, FINE_STEPS
                    )[-1]
                volts, time = path[-1], now
            if name:
                (gain, offset), meter = self.errors[name], meters[name]
                noise = meter.noise * np.array([c.noise() for c in self.circuits])
                readings[name].append(
                    volts[:, self.node[meter.net], 0] * (1 + gain) + offset + noise
                )
        return {name: np.transpose(values) for name, values in readings.items()}


class FastPath:
    def __init__(self, trials, cycles=100):
        self.trials, self.contours = trials, contours_taken(trials, cycles)
        self.stretches, real = record(trials, self.contours, 0)
        self.dictionary = trials.catalog.scope.dictionary
        self.departure = max(
            np.abs(ours[meter][0] - theirs[meter]).max()
            for ours, theirs in zip(self.readings([0], trials.realism), real, strict=True)
            for meter in theirs
        )
        """In volts: from the simulator behind its drivers, for one rack."""
        assert self.departure < MOST_DEPARTURE_VOLTS, f"it is {self.departure:.2g} V off"
        assert len(self.doubtful(range(20), Realism(spread=6.0))) > 15, "it passes drifted racks"

    def readings(self, seeds, realism):
        """Yield for each contour and each of its meters a row of readings from each rack."""
        wiring = self.trials.rack.wiring
        left = Batch(wiring, realism, seeds).play(self.stretches)
        for contour in self.contours:
            count, found = len(contour.levels) * contour.repeats, {}
            for meter in contour.meters:
                name = wiring.analog[meter].name
                found[meter], left[name] = np.split(left[name], [count], axis=1)
            yield found

    def doubtful(self, seeds, realism=None):
        """Return the seeds whose readings do not fit a good rack, step by step or with shared errors."""
        cost, designs, gaps = np.zeros(len(seeds)), [], []
        played = self.readings(seeds, realism or self.trials.realism)
        for contour, readings in zip(self.contours, played, strict=True):
            predictor = self.dictionary.predictor(contour, 0.0)
            good, tolerance, sigma = predictor.good[0], predictor.tolerance[0], predictor.sigma[0]
            each = ({m: tuple(rows[k]) for m, rows in readings.items()} for k in range(len(seeds)))
            values = np.array([predictor.observe(one) for one in each])
            cost += step_cost(good, values[:, None], tolerance, sigma)
            used = tolerance > 0
            designs.append((predictor.design[0] / sigma[:, None])[used])
            gaps.append(((values[:, None] - good[::-1]) / sigma + [[-SLACK], [SLACK]])[..., used])
        design, (low, high) = np.concatenate(designs), np.concatenate(gaps, axis=2).swapaxes(0, 1)
        box = self.dictionary.faults.errors(alone(np.full(len(seeds), GOOD)))[1]
        cost += shared_fit(design, low, high, box, np.zeros(design.shape[1]))[2]
        return [seed for seed, own in zip(seeds, cost, strict=True) if own > FITS]
