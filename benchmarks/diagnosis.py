"""How often the verdict is right, and what it costs, on three differently wired racks.

./run python benchmarks/diagnosis.py [SECTION ...] [--runs N] [--seed N] [--rack NAME]
"""

import argparse
import itertools
import math
import os
from collections import Counter
from pathlib import Path
from random import Random
from statistics import fmean

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from contours import wiring as w
from contours.cycle import Goal
from sim.faults import HABITS, PASSING_GLITCHES, Fault, Realism
from station.intervals import share
from station.rackfile.load import load_rack
from station.simulation.campaign import plan, run_all, summarise
from station.simulation.trials import Trials, drift

ROOT = Path(__file__).parent.parent
RACKS = {
    "demo": ROOT / "station/data/demo.yaml",
    "chained": ROOT / "benchmarks/racks/chained.yaml",
    "wide": ROOT / "benchmarks/racks/wide.yaml",
}
USUAL = Realism()


def make(rack, realism=USUAL, **goal):
    return Trials(rack, Goal(**{"target": 0.999, **goal}), realism)


def run(trials, fault_sets, rng):
    return list(run_all(trials, [(faults, rng.getrandbits(48)) for faults in fault_sets]))


def rate(done, test):
    return f"{sum(map(test, done))}/{len(done)} = {share(sum(map(test, done)), len(done))}"


def hard_faults(trials):
    return [Fault(e.name, mode) for e, mode in trials.modes if mode not in (w.GAIN, w.OFFSET)]


def drifts(trials, rng, size):
    """Sized against the data sheet's own gain and offset figures."""
    return [
        drift(
            e,
            mode,
            rng.choice((-1, 1))
            * size()
            * (e.tolerance.gain / e.gain_bound if mode == w.GAIN else 1),
        )
        for e, mode in trials.modes
        if mode in (w.GAIN, w.OFFSET)
    ]


def calibration(rack, runs, rng):
    for target in (0.9, 0.99, 0.999):
        trials = make(rack, Realism(spread=1.0), target=target)
        found = summarise(trials, list(run_all(trials, plan(trials, runs, rng.getrandbits(32)))), 0)
        for name, c in (("P(wrong | name)", found.named), ("P(faulty | healthy)", found.healthy)):
            low, high = (1 - end for end in c.observed.interval[::-1])
            yield f"target {target}: {name} {1 - c.observed.value:.2g} ({low:.2g} to {high:.2g}), stated {1 - c.stated:.2g}"


def gross(rack, runs, rng):
    trials, faults = make(rack), []
    while len(faults) < runs // 5:
        faults += hard_faults(trials) + drifts(trials, rng, lambda: 20)
    done = run(trials, [[f] for f in faults], rng)
    yield f"named rightly {rate(done, lambda t: t.outcome == 'right')}, unsafe {sum(not t.safe for t in done)}"


def marginal(rack, runs, rng):
    trials, faults = make(rack), []
    while len(faults) < runs // 10:
        faults += drifts(trials, rng, lambda: rng.uniform(2.5, 6))
    done = run(trials, [[f] for f in faults], rng)
    found = rate(
        done,
        lambda t: (
            t.outcome == "right" or (t.verdict == "ambiguous" and t.faults[0].target in t.suspects)
        ),
    )
    yield f"named or among the suspects {found}; {dict(Counter(t.outcome for t in done))}"


def departures(rack, runs, rng):
    trials = make(rack, Realism(spread=0.9, noise=3, heavy_tails=True))
    faulty = run(trials, [[trials.draw(rng)] for _ in range(runs // 5)], rng)
    sound = run(trials, [[]] * runs, rng)
    yield f"wrong names {rate(faulty, lambda t: t.outcome == 'wrong')}; sound racks {dict(Counter(t.verdict for t in sound))}"


def pairs(rack, runs, rng):
    trials = make(rack, find_all=True)
    stuck = [f for f in hard_faults(trials) if f.mode in w.RELAY_MODES]
    both = [pair for pair in itertools.combinations(stuck, 2) if pair[0].target != pair[1].target]
    relays = {relay.name: i for i, relay in enumerate(rack.wiring.relays)}

    def shows(fault, beside):
        catalog = trials.catalogs.get(frozenset([(beside.target, beside.mode)]), False)
        return catalog.testable[relays[fault.target] + len(relays) * (fault.mode == w.STUCK_CLOSED)]

    both = rng.sample(both, min(len(both), runs // 5))
    done = run(trials, both, rng)
    first = run(make(rack), both, rng)
    yield f"without --all: {dict(Counter(t.outcome for t in first))}"
    apart = [t for t in done if shows(*t.faults) and shows(*t.faults[::-1])]
    yield f"--all names both in {rate(apart, lambda t: set(t.named) == {f.target for f in t.faults})} of the pairs where each can be seen beside the other; wrong names {sum(t.outcome == 'wrong' for t in done)} of {len(done)}"


def misfits(rack, runs, rng):
    trials = make(rack)
    relays = sorted({f.target for f in hard_faults(trials) if f.mode in w.RELAY_MODES})
    rows = Counter(r.between[0] for r in rack.wiring.relays if r.crosspoint)
    kinds = {
        "intermittent relay": lambda: Fault(rng.choice(relays), "intermittent"),
        "row cut in the middle": lambda: Fault(rng.choice(sorted(rows)), "cut"),
        "one wild reading": lambda: Fault(
            rng.choice(rack.wiring.meters).name, "wild", at=rng.randint(1, 12)
        ),
    }
    for kind, draw in kinds.items():
        done = run(trials, [[draw()] for _ in range(runs // 15)], rng)
        yield f"{kind}: {dict(Counter('wrong name' if t.outcome == 'wrong' else t.verdict for t in done))}"


def cost(rack, runs, rng):
    trials = make(rack)
    full = run(make(rack, full=True), [[]] * 5, rng)
    sweep = fmean(t.rack_seconds for t in full)
    yield f"--full: {fmean(t.contours for t in full):.0f} contours, {sweep:.1f} s"
    for name, faults in (
        ("sound", [[]] * 100),
        ("stuck or dead", [[f] for f in hard_faults(trials)] * 3),
    ):
        done = run(trials, faults, rng)
        seconds = fmean(t.rack_seconds for t in done)
        yield f"{name}: {fmean(t.contours for t in done):.2f} contours (most {max(t.contours for t in done)}), {seconds:.2f} s = {seconds / sweep:.3f} of --full"


def links(rack, runs, rng):
    trials, tally = make(rack), Counter()
    names, faults = list(rack.instruments), hard_faults(make(rack))
    for _ in range(runs // 5):
        fault = [rng.choice(faults)] * rng.randrange(2)
        modes = rng.choices(
            [*PASSING_GLITCHES, *PASSING_GLITCHES, "silent"], k=rng.choice((1, 1, 1, 2, 4))
        )
        glitches = [
            Fault(rng.choice(names), mode, at=math.ceil(40 ** rng.random()), link=True)
            for mode in modes
        ]
        habit = Fault(rng.choice(names), rng.choice(HABITS), link=True)
        result, simulation = trials.cycle([*fault, *glitches, habit], rng.getrandbits(48))
        struck = [f for wire in set(simulation.wires.values()) for f in wire.struck]
        silent = {f.target for f in glitches if f.mode == "silent"}
        reachable = {e.name for e in rack.wiring.elements if e.instrument not in silent}
        expected = tuple(f.target for f in fault)
        tally["cycles"] += 1
        tally["wrong name"] += not set(result.faults) <= set(expected)
        tally["left unsafe"] += bool(reachable & simulation.watch.unsafe().keys())
        if len(struck) == 1 and not silent:
            tally["one glitch"] += 1
            tally["and right"] += (result.verdict, result.faults) == (
                "fault" if fault else "healthy",
                expected,
            )
    yield str(dict(tally))


SECTIONS = {
    f.__name__: f for f in (cost, gross, marginal, pairs, misfits, links, departures, calibration)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(SECTIONS))
    parser.add_argument("--runs", type=int, default=5000)
    parser.add_argument("--seed", default="release")
    parser.add_argument("--rack", action="append")
    options = parser.parse_args()
    for section in options.sections:
        for name in options.rack or RACKS:
            rack = load_rack(RACKS.get(name, name))
            for line in SECTIONS[section](
                rack, options.runs, Random(f"{options.seed} {section} {name}")
            ):
                print(f"{section:12} {name:8} {line}", flush=True)
