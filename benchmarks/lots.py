"""Lots in which the rack fails midway: is every wrongly accepted part recalled?

./run python benchmarks/lots.py [LOTS]

LOTS run on the example's rack, and a fifth as many on each leaner one. Each part after the fault is
measured twice, with and without it. It is wrongly accepted if only the faulty rack accepts it, and
some reading differs by more than a good rack's uncertainty.
"""

import multiprocessing
import os
import sys
import tempfile
from collections import Counter
from functools import cache
from pathlib import Path
from random import Random

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import station
from contours.goal import Goal
from sim.faults import Realism
from sim.parts import Device
from station.campaign.trials import Trials
from station.history import tables
from station.history.findings import terminal_relays
from station.rackfile.load import load_rack
from station.runtime.rack import open_session
from station.runtime.session import Session
from station.screening.rule import Rule, Signal
from station.simulation.rack import Simulation

EXAMPLES = Path(__file__).parent.parent / "examples"
SAMPLE = {"sample": EXAMPLES / "generated-sample.csv", "label": "outcome", "good": "ok"}
DIODE, LEAKAGE = station.train_rule(**SAMPLE), station.train_rule(**SAMPLE, features=["leakage"])
BEFORE, AFTER = 4, 12
OPEN = ("stuck-open", "dead:open")
MEASUREMENTS = """
  offset: {at: vin, force: 0 V, read: voltage, read_at: vout, magnitude: true}
  idle: {at: vout, read: voltage}
simulation:"""


def at_most(name, volts):
    """A rule that 0 V passes, as an open contact would."""
    return Rule(features=(Signal(name, "V", at_most=volts),), accept_at=1)


def amplifier(rng):
    return Device("vin", "vout", rng.gauss(2, 0.01), rng.gauss(0, 0.005))


def reference(rng):
    return Device("vin", "vout", 0, rng.gauss(1.2, 0.005))


LINES = {
    "diodes, 4 rows": ("floor.yaml", 4, DIODE, None),
    "diodes, 2 rows": ("floor.yaml", 2, DIODE, None),
    "diodes, 1 row": ("floor.yaml", 1, DIODE, None),
    "leakage alone, 2 rows": ("floor.yaml", 2, LEAKAGE, None),
    "leakage alone, 1 row": ("floor.yaml", 1, LEAKAGE, None),
    "an amplifier's output, 2 rows": ("device/rack.yaml", 2, at_most("midscale", 2.5), amplifier),
    "its offset near 0 V, 2 rows": ("device/rack.yaml", 2, at_most("offset", 0.004), amplifier),
    "a reference, unforced, 1 row": ("device/rack.yaml", 1, at_most("idle", 1.2), reference),
}


@cache
def trials(file, rows, loading):
    """An example's rack with parts of which half are bad. With `loading`, its second meter has 10 MΩ."""
    text = (EXAMPLES / file).read_text().replace("spread: 0.1", "spread: 0.25")
    text = text.replace("keithley.2000", "siglent.sdm3000") if loading else text
    text = text.replace(", ".join(f"bus{k + 1}" for k in range(4)), ", ".join("abcd"[:rows]))
    text = text.replace("\n\nsimulation:", MEASUREMENTS) if "vout" in text else text
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "rack.yaml").write_text(text)
        return Trials(load_rack(path), Goal(0.999), Realism())


def lot(job):
    line, number = job
    file, rows, rule, device = LINES[line]
    rng, rig = Random(f"lot {number}"), trials(file, rows, number % 2)
    simulation, found = Simulation(rig.rack, seed=number), Counter()
    circuit, terminals = simulation.circuit, terminal_relays(rig.rack.wiring)

    def insert():
        if device:
            circuit.changing()
            circuit.devices = (device(rng),)

    with open_session(Session(rig.rack, simulation, catalogs=rig.catalogs), recorded=False) as rack:
        assert rack.selftest().verdict == "healthy"
        parts = [insert() or rack.screen(rule, f"before {k}") for k in range(BEFORE)]
        found["good parts"] = BEFORE
        found["good parts unscreened"] = sum(part.class_ is None for part in parts)
        circuit.changing()
        circuit.parts, circuit.devices = {}, ()
        found["open pins accepted"] = rack.screen(rule, "an open pin").class_ == "K1"
        # Half of the faults are on the parts' own route, where they do most harm.
        fault, wrong = rig.draw(rng, parts[0].elements if number % 4 < 2 else None), []
        simulation.inject(fault)
        fault = circuit.faults[fault.target]
        for k in range(AFTER):
            circuit.repair(fault.target)
            insert()
            truth = {name: rack.measure(name) for name in rule.columns}
            circuit.inject(fault)
            part = rack.screen(rule, f"after {k}")
            is_open = fault.mode in OPEN and fault.target in part.elements
            found["open contacts"] += is_open
            found["open contacts accepted"] += is_open and part.class_ == "K1"
            moved = any(
                abs(part.readings[name].real - value.real) > value.uncertainty
                for name, value in truth.items()
            )
            if part.class_ == "K1" and rule.screen(truth).class_ != "K1" and moved:
                wrong.append(part.id)
        found["lots with a terminal relay at fault"] = fault.target in terminals
        found["wrongly accepted"] = len(wrong)
        # Each cycle sees more than the last: the terminal relays, and then the smaller faults.
        for options in ({}, {"terminals_open": True}, {"terminals_open": True, "full": True}):
            if seen := wrong and rack.selftest(**options).verdict != "healthy":
                break
        recalled = {part["id"] for part in tables.recall(rack._logbook.db)}
        found["of those, recalled"] = len(recalled.intersection(wrong))
        found["missed by a cycle that saw the fault"] = len(set(wrong) - recalled) * bool(seen)
        found["with a fault that no cycle can see"] = len(wrong) * (not seen)
        found["breaches of safety"] = len(simulation.watch.violations)
    odd = set(wrong) - recalled or found["open contacts accepted"] + found["open pins accepted"]
    return found, f"lot {number}: {fault}, {wrong}" if odd else None


if __name__ == "__main__":
    most = int(sys.argv[1]) if sys.argv[1:] else 1000
    with multiprocessing.get_context("fork").Pool() as pool:
        for k, line in enumerate(LINES):
            count, total = most // 5 if k else most, Counter()
            print(f"{line}: {count:,} lots of {BEFORE + AFTER} parts and an open pin", flush=True)
            for found, note in pool.imap_unordered(lot, [(line, n) for n in range(count)], 4):
                total.update(found)
                if note:
                    print(note, flush=True)
            print(*(f"{n:7,} {what}" for what, n in total.items()), sep="\n", flush=True)
