"""The self-test of functions and logic: what is named, and in how many contours.

./run python benchmarks/functions.py [sine] [everything]
"""

import os
import sys
from collections import Counter
from pathlib import Path
from random import Random
from statistics import fmean

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from contours.circuit import components as w
from contours.goal import Goal
from sim.faults import SHUNT, Fault, Realism
from station.campaign.summary import run_all
from station.campaign.trials import Trials, of_function, sized
from station.rackfile.load import load_rack

RACKS, RUNS = Path(__file__).parent / "racks", int(os.environ.get("RUNS", "60"))


def tally(name, trials, faults, rng):
    done = list(run_all(trials, [(one, rng.getrandbits(48)) for one in faults]))
    listed = sum(t.outcome == "ambiguous" and t.faults[0].target in t.suspects for t in done)
    print(
        f"{name}: {dict(Counter(t.outcome for t in done))}, {listed} of the ambiguous list it;"
        f" {sum(t.untrue for t in done)} untrue, {sum(not t.safe for t in done)} unsafe;"
        f" {fmean(t.contours for t in done):.1f} contours, at most {max(t.contours for t in done)}, {fmean(t.rack_seconds for t in done):.1f} s"
    )
    for t in done if os.environ.get("SHOW") else ():
        if t.untrue or t.outcome == "inconclusive" or not t.safe:
            print("  ", t)


def sine():
    trials, rng = Trials(load_rack(RACKS / "sine.yaml"), Goal(0.999), Realism()), Random("sine")
    tally("good", trials, [[]] * 5 * RUNS, rng)
    elements = {element.name: element for element in trials.rack.wiring.analog}
    for one in trials.cycle([], 0)[0].functions:
        errors = [rng.choice((-10, 10)) * one.resolution for _ in range(RUNS)]
        faults = [[of_function(elements[one.element], one.function, error)] for error in errors]
        tally(f"{one.element} {one.function}, 10 x {one.resolution:.2%}", trials, faults, rng)
        for times in (10, 100) if one.function == w.CURRENT else ():
            faults = [[Fault(one.element, SHUNT, error * times / 10)] for error in errors[::3]]
            tally(f"{one.element}'s shunt, {times} x", trials, faults, rng)


def everything():
    """Each function's errors from its tolerance to 50%, and each fault of each pin."""
    for name in ("functions", "logic"):
        trials, rng = (
            Trials(load_rack(RACKS / f"{name}.yaml"), Goal(0.999), Realism()),
            Random(name),
        )
        modes = [one for one in trials.modes if one[1] in (*w.FUNCTIONS, *w.LINE_MODES)]
        pins = trials.rack.wiring.pins
        tally(f"{name}, good", trials, [[]] * RUNS, rng)
        tally(name, trials, [[sized(*rng.choice(modes), rng, pins)] for _ in range(3 * RUNS)], rng)


if __name__ == "__main__":
    for section in sys.argv[1:] or ("sine", "everything"):
        globals()[section]()
