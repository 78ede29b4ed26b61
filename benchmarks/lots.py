"""Lots in which the rack fails midway: is every wrongly accepted part recalled?

./run python benchmarks/lots.py [LOTS]

Each part after the fault is measured twice, with and without it. It is wrongly accepted if only
the faulty rack accepts it, and some reading differs by more than a sound rack's uncertainty.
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
from contours.cycle import Goal
from sim.faults import Realism
from station.history import tables
from station.history.findings import terminal_relays
from station.rackfile.load import load_rack
from station.runtime.rack import open_session
from station.runtime.session import Session
from station.simulation.rack import Simulation
from station.simulation.trials import Trials

EXAMPLES = Path(__file__).parent.parent / "examples"
RULE = station.train_rule(EXAMPLES / "generated-sample.csv", label="outcome", good="ok")
BEFORE, AFTER = 4, 12
OPEN = ("stuck-open", "dead:open")


@cache
def trials(loading):
    """The example's rack with parts of which half are bad. With `loading`, its second meter has 10 MΩ."""
    text = (EXAMPLES / "floor.yaml").read_text().replace("spread: 0.1", "spread: 0.25")
    text = text.replace("keithley.2000", "siglent.sdm3000") if loading else text
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "rack.yaml").write_text(text)
        return Trials(load_rack(path), Goal(0.999), Realism())


def lot(number):
    rng, rig = Random(f"lot {number}"), trials(number % 2)
    simulation, found = Simulation(rig.rack, seed=number), Counter()
    circuit, terminals = simulation.circuit, terminal_relays(rig.rack.wiring)
    with open_session(Session(rig.rack, simulation, catalogs=rig.catalogs), recorded=False) as rack:
        assert rack.selftest().verdict == "healthy"
        parts = [rack.screen(RULE, f"before {k}") for k in range(BEFORE)]
        found["sound parts"] = BEFORE
        found["sound parts unscreened"] = sum(part.class_ is None for part in parts)
        # Half of the faults are on the parts' own route, where they do most harm.
        fault, wrong = rig.draw(rng, parts[0].elements if number % 4 < 2 else None), []
        simulation.inject(fault)
        fault = circuit.faults[fault.target]
        for k in range(AFTER):
            circuit.repair(fault.target)
            truth = {name: rack.measure(name) for name in RULE.columns}
            circuit.inject(fault)
            part = rack.screen(RULE, f"after {k}")
            is_open = fault.mode in OPEN and fault.target in part.elements
            found["open contacts"] += is_open
            found["open contacts accepted"] += is_open and part.class_ == "K1"
            moved = any(
                abs(part.readings[name].real - value.real) > value.uncertainty
                for name, value in truth.items()
            )
            if part.class_ == "K1" and RULE.screen(truth).class_ != "K1" and moved:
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
    odd = set(wrong) - recalled or found["open contacts accepted"]
    return found, f"lot {number}: {fault}, {wrong}" if odd else None


if __name__ == "__main__":
    count, total = int(sys.argv[1]) if sys.argv[1:] else 1000, Counter()
    with multiprocessing.get_context("fork").Pool() as pool:
        for found, note in pool.imap_unordered(lot, range(count), 10):
            total.update(found)
            if note:
                print(note, flush=True)
    print(
        f"{count:,} lots of {BEFORE + AFTER} parts",
        *(f"{n:7,} {what}" for what, n in total.items()),
        sep="\n",
    )
