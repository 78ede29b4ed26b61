"""How often the truth is within a reading's stated uncertainty, and how that compares with the data sheets.

./run python benchmarks/readings.py

Each rack is drawn afresh, with errors up to the very edge of each tolerance. The device is a
resistor network, so the truth is a closed form of what its source really gives.
"""

import math
import multiprocessing
import os
import tempfile
import warnings
from pathlib import Path
from random import Random

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from sim.card import log_uniform
from sim.faults import Realism
from station.rackfile.load import load_rack
from station.runtime.rack import open_session
from station.runtime.session import Session
from station.simulation.rack import Simulation

RACKS, EACH = int(os.environ.get("RACKS", "200")), 10
RACK = Path(__file__).parent / "racks/functions.yaml"


class Sources:
    """A level and a sine on `p`, a level on `n`, a current from `out`, and a resistor on `r`."""

    p = n = sine = amps = 0.0
    hertz, ohms = 1e3, 1e3

    def update(self, pins):
        pins["p"].drive(self.p, 100.0)
        pins["p"].oscillate(self.sine, self.hertz)
        pins["n"].drive(self.n, 100.0)
        pins["out"].drive(5.0, 10.0, self.amps)
        pins["r"].resistor(self.ohms)


def leakage(file, ohms):
    """What the card's data sheet adds: each open contact on the nets in use, in parallel."""
    closed = [relay for relay in file.wiring.relays if relay.name in ohms.elements]
    nets = {net for relay in closed for net in relay.between}
    beside = (r for r in file.wiring.relays if r not in closed and nets.intersection(r.between))
    return float(ohms) ** 2 * sum(1 / relay.isolation for relay in beside)


def one_rack(seed):
    """For each quantity: the error, the uncertainty, and what the data sheets give for the same instruments."""
    rng, file, board, found = Random(seed), load_rack(RACK), Sources(), {}
    simulation = Simulation(file, [], seed, Realism(spread=1.0))
    circuit, elements = simulation.circuit, {e.name: e for e in file.wiring.elements}

    def sheet(element, function, value):
        one = elements[element]
        return (one.function(function) or one).tolerance.at(value)

    def note(name, value, truth, limit):
        found.setdefault(name, []).append((abs(value - truth), value.uncertainty, limit))

    def fit(**values):
        vars(board).update(values)
        circuit.fit(board)

    def by(value):
        return next(name for name in value.elements if name.startswith("dmm"))

    with open_session(Session(file, simulation), recorded=False) as rack:
        for _ in range(EACH):
            p, n, amps = rng.uniform(0.05, 5), rng.uniform(0.05, 5), log_uniform(rng, 1e-3, 0.02)
            sine, hertz = log_uniform(rng, 0.05, 1), log_uniform(rng, 20, 2e4)
            ohms = log_uniform(rng, 10, 1e5)
            fit(p=p, n=n, amps=amps, ohms=ohms, sine=0.0)
            note("DC volts", v := rack.read("p"), p, sheet(by(v), "", p))
            note("settled volts", v := rack.read("p", settled=1e-3), p, sheet(by(v), "", p))
            note(
                "volts against a terminal",
                v := rack.read("p", against="n"),
                p - n,
                sheet(by(v), "", p) + sheet(by(v), "", n),
            )
            note(
                "current, by an ammeter",
                v := rack.read("out", "current"),
                amps,
                sheet(by(v), "current", amps),
            )
            with rack.connect("out", "load"):
                load = elements["load"]
                limit = (
                    load.tolerance * amps
                    + sheet("dmm1", "", amps * load.resistance) / load.resistance
                )
                note("current, by a resistor", rack.read("out", "current"), amps, limit)
            v = rack.read("r", "resistance")
            note("ohms, four wires", v, ohms, sheet("dmm1", "resistance", ohms) + leakage(file, v))
            with rack.apply(rng.uniform(0.1, min(5, ohms * 0.015)), to="r", limit=0.02) as supply:
                truth = circuit.volts("r") / ohms
                note("a supply's current", supply.current(), truth, sheet("smu", "current", truth))
            fit(sine=sine, hertz=hertz)
            note("AC volts", v := rack.read("p", "ac"), sine, sheet(by(v), "ac", sine))
            note(
                "frequency",
                v := rack.read("p", "frequency"),
                hertz,
                sheet(by(v), "frequency", hertz),
            )
            other_ways(rack, ohms, note, sheet)
    return found


def other_ways(rack, ohms, note, sheet):
    """With the sense wires out of reach, and then with no ohmmeter. A data sheet adds the wires and contacts to the first."""
    fixture = rack._fixture
    relays = fixture.rack.wiring.relays
    fixture.barred = frozenset(k for k, r in enumerate(relays) if "sense" in r.between)
    wires = 2 * relays[0].contact_resistance + 0.2
    two = rack.read("r", "resistance")
    wires += leakage(fixture.rack, two)
    note("ohms, two wires", two, ohms, sheet("dmm1", "resistance", ohms) + wires)
    fixture.barred = frozenset(k for k, r in enumerate(relays) if "dmm1_in" in r.between)
    amps = min(1 / ohms, 0.01)
    share = sheet("smu", "current", amps) / amps + sheet("dmm2", "", amps * ohms) / (amps * ohms)
    note("ohms, by a source", rack.read("r", "resistance"), ohms, share * ohms)
    fixture.barred = frozenset()


if __name__ == "__main__":
    warnings.simplefilter("error")
    with tempfile.TemporaryDirectory() as home, multiprocessing.get_context("fork").Pool() as pool:
        os.environ["STATION_HOME"] = home
        racks = pool.map(one_rack, range(RACKS))
    for name in racks[0]:
        error, stated, sheets = np.array([row for rack in racks for row in rack[name]]).T
        ratio = stated / sheets
        print(
            f"{name}: {len(error)} readings, {np.mean(error <= stated):.2%} within; uncertainty {np.median(ratio):.2f} of the data sheets', at most {ratio.max():.2f}"
            + " NOT FINITE" * (not math.isfinite(error.sum()))
        )
