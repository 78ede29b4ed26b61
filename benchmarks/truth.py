"""Whether a verdict is true where that is hardest: at the detection limits, and for faults that hide or mimic others.

./run python benchmarks/truth.py [SECTION ...] [--runs N] [--seed N]
"""

import argparse
import itertools
import os
import tempfile
from collections import Counter
from pathlib import Path
from random import Random

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from diagnosis import (
    RACKS,
    ROOT,
    STUCK,
    each_in_turn,
    hard_faults,
    having,
    is_right,
    make,
    rate,
    run,
)

from contours.circuit import components as w
from sim.card import log_uniform
from sim.faults import LEAK, RESISTANCE, Fault, Realism
from station.campaign.trials import drift
from station.rackfile.load import load_rack

DEMO, STARTER = RACKS["demo"], ROOT / "station/data/starters/matrix.yaml"
AT_THE_EDGE = Realism(spread=1.0)
"""Good instruments lie anywhere within their tolerances."""


def verdicts(done):
    wrong = sum(trial.outcome == "wrong" for trial in done)
    return f"{dict(Counter(trial.verdict for trial in done))}, {wrong} wrong names"


def with_armature_relays(folder):
    path = Path(folder) / "armature.yaml"
    path.write_text(DEMO.read_text().replace("slot: 1", "slot: 1\n    thermal_voltage: 3 uV"))
    return load_rack(path)


def limits(runs, rng):
    """Each instrument's gain and offset, at exactly the detection limit that `healthy` states."""
    with tempfile.TemporaryDirectory() as folder:
        racks = {"by default": load_rack(DEMO), "with 3 uV": with_armature_relays(folder)}
    for name, rack in racks.items():
        trials = make(rack, AT_THE_EDGE)
        stated = trials.cycle([], 0)[0].floors.drift
        worst = max(stated[m.name][w.OFFSET] / m.tolerance.offset for m in rack.wiring.meters)
        faults = [
            Fault(element, mode, sign * stated[element][mode])
            for element, mode, sign in itertools.product(stated, (w.GAIN, w.OFFSET), (-1, 1))
        ]
        done = run(trials, each_in_turn(runs // 4, lambda fault: fault, faults), rng)
        yield f"{name}: a meter's offset limit is {worst:.1f} tolerances; at the limits {verdicts(done)}"


def pairs(runs, rng):
    """Every pair of stuck relays that a self-test of the starter rack reaches."""
    trials = make(load_rack(STARTER))
    stuck = [fault for fault in hard_faults(trials) if fault.mode in STUCK]
    both = [(a, b) for a, b in itertools.combinations(stuck, 2) if a.target != b.target]
    yield f"{len(both)} pairs: {verdicts(run(trials, both, rng))}"


def miswired(runs, rng):
    """Every swap of two columns, and every reversal, on a wiring that has passed."""
    trials = make(rack := load_rack(DEMO))
    nets = [net for element in rack.wiring.analog for net in element.nets]
    owner = {net: element.name for element in rack.wiring.analog for net in element.nets}
    swaps = {f"{a}=swapped:{b}": {owner[a], owner[b]} for a, b in itertools.combinations(nets, 2)}
    ends = (*rack.wiring.sources, *rack.wiring.meters)
    reversals = {f"{element.name}=reversed": {element.name} for element in ends}
    for kind, cases in (("swaps", swaps), ("reversals", reversals)):
        counts, wrong = Counter(), []
        for (spec, moved), _ in itertools.product(cases.items(), range(max(runs // 500, 1))):
            result, _ = trials.cycle([spec], rng.getrandbits(48))
            counts[result.verdict] += 1
            if not moved.issuperset(result.faults):
                wrong.append((spec, result.faults))
        yield f"{len(cases)} {kind}: {dict(counts)}; good elements named: {wrong}"


def contacts(runs, rng):
    """Each contact of the demo rack, which has no resistor, at 50 ohms and from there to 200 kilohms."""
    trials = make(load_rack(DEMO))
    for span in ((50, 50), (50, 2e5)):
        relays = each_in_turn(
            runs // 5, lambda relay: relay.name, having(trials, w.HIGH_RESISTANCE)
        )
        faults = [[Fault(name, RESISTANCE, log_uniform(rng, *span))] for (name,) in relays]
        yield f"{span[0]:g} to {span[1]:g} ohms: named {rate(run(trials, faults, rng), is_right)}"


def _sized(trials, rng):
    """Return a worn contact, a leak or a drift, large enough to be named."""
    relay, analog = rng.choice(having(trials, w.LEAKY)), rng.choice(trials.rack.wiring.analog)
    tolerances = rng.choice((-1, 1)) * log_uniform(rng, 6, 100)
    return rng.choice(
        [
            Fault(relay.name, RESISTANCE, log_uniform(rng, 50, 1e7)),
            Fault(relay.name, LEAK, log_uniform(rng, 1e3, 5e6)),
            drift(analog, rng.choice((w.GAIN, w.OFFSET)), tolerances),
        ]
    )


def intervals(runs, rng):
    """How often the 95% intervals hold the truth: of a named fault's size, and of good instruments' errors."""
    for name in ("demo", "chained", "wide"):
        trials, sizes, errors = make(load_rack(RACKS[name]), AT_THE_EDGE), [], []
        for _ in range(runs // 10):
            result, _ = trials.cycle([fault := _sized(trials, rng)], rng.getrandbits(48))
            if result.faults == (fault.target,) and result.suspects[0].mode == fault.reported_as:
                low, high = result.suspects[0].size.interval
                sizes.append(low <= fault.size <= high)
            result, simulation = trials.cycle([], rng.getrandbits(48))
            for one in result.estimates:
                spans = one.gain_interval, one.offset_interval
                truths = zip(simulation.circuit.errors[one.element], spans, strict=True)
                errors += [low <= true <= high for true, (low, high) in truths]
        yield f"{name}: sizes {rate(sizes, bool)}; errors {rate(errors, bool)}"


SECTIONS = {section.__name__: section for section in (limits, pairs, miswired, contacts, intervals)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(SECTIONS))
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--seed", default="0.2.0")
    options = parser.parse_args()
    for section in options.sections:
        for line in SECTIONS[section](options.runs, Random(f"{options.seed} {section}")):
            print(f"{section:10} {line}", flush=True)
