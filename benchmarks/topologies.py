"""Racks as people own them: `topologies.py [six] [swaps] [first] [random N]`."""

import contextlib
import math
import multiprocessing
import os
import re
import sys
import traceback
import warnings
from collections import Counter
from dataclasses import replace
from importlib.resources import files
from itertools import combinations
from pathlib import Path
from random import Random
from statistics import fmean

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from contours.goal import Goal
from sim.faults import Fault, Realism
from station.analysis.breaks import BreakAnalysis
from station.analysis.coverage import RackAnalysis
from station.analysis.findings import coverage_findings
from station.analysis.isolation_rates import BREAKS
from station.campaign.summary import run_all
from station.campaign.trials import Trials
from station.commission.draft import Draft
from station.commission.guesses import guess
from station.commission.run import commission, simulated
from station.errors import InputError, NoRouteError
from station.rackfile.load import load_rack
from station.runtime.rack import open_session
from station.runtime.session import Session
from station.simulation.rack import Simulation
from tests.random_racks import random_rack

FAULTS_A_RACK, GOOD_RACKS = 8, int(os.environ.get("RUNS", "400"))
ANALYSED = 8
"""One random rack in this many is analysed too, which takes as long as all the rest."""
RACKS, STARTERS = Path(__file__).parent / "racks", Path(str(files("station"))) / "data/starters"
DEMO = RACKS.parent.parent / "tests/formats/rack-1.yaml"
SIX = {
    "mainframe": RACKS / "mainframe.yaml",
    "two-wire": RACKS / "two-wire.yaml",
    **{name: STARTERS / f"{name}.yaml" for name in ("changeover", "kelvin", "modbus", "many-pins")},
}
INSTRUMENTS = ["gen_out", "smu_out", "dac_out", "amp_in", "amp_out", "dmm1_in", "dmm2_in"]


def is_narrowed(trial):
    two = trial.verdict == "ambiguous" and len(trial.suspects) == 2
    return trial.outcome == "right" or (two and trial.faults[0].target in trial.suspects)


def breaks_of(wiring):
    return [Fault(e.name, mode) for e in wiring.elements for mode in e.modes if mode in BREAKS]


def measure(name, rack):
    """With the rack's plug if it has one, and else with the fixture empty. Gives the analysis of a rack that falls short."""
    is_large, plug = len(rack.wiring.relays) > 100, bool(rack.wiring.plug)
    trials = Trials(rack, Goal(0.999, terminals_open=True, plug=plug), Realism())
    faults = breaks_of(rack.wiring)
    faults = Random(0).sample(faults, 64) if is_large else faults * 2
    good = list(
        run_all(trials, [([], seed) for seed in range(GOOD_RACKS // (2 if is_large else 1))])
    )
    done = list(run_all(trials, [([fault], seed) for seed, fault in enumerate(faults)]))
    analysis = BreakAnalysis(trials.catalogs, 0.999)
    predicted = analysis.breaks()["plug" if plug else "empty"]
    missed = {f"{t.faults[0].target}={t.faults[0].mode}" for t in done if not is_narrowed(t)}
    print(
        f"{name}: {sum(t.verdict == 'healthy' for t in good)} of {len(good)} good racks healthy, in {fmean(t.contours for t in good):.0f} contours.",
        f"Of {len(done)} faults, {fmean(t.outcome == 'right' for t in done):.1%} named and {fmean(map(is_narrowed, done)):.1%} named or narrowed to two;",
        f"predicted {predicted.named:.1%} and {predicted.narrowed:.1%}.",
        f"Wrong names {sum(t.outcome == 'wrong' for t in (*good, *done))}, unsafe {sum(not t.safe for t in (*good, *done))}.",
        f"Missed {sorted(missed)}, of which with no reason given {sorted(missed - predicted.rest.keys())}.",
        flush=True,
    )
    return analysis if predicted.narrowed < 0.95 else None


def six(names):
    for name in names or SIX:
        analysis = measure(name, rack := load_rack(SIX[name]))
        for plug in (one.plug for one in (analysis.additions() if analysis else ()) if one.plug):
            measure(f"{name} with {plug}", replace(rack, wiring=replace(rack.wiring, plug=plug)))


def swaps():
    """Each swap of two instrument columns of the demo rack, and then columns that are all unknown."""
    trials, draft = Trials(load_rack(DEMO), Goal(0.999, unproven=True), Realism()), Draft.read(DEMO)
    verdicts, found, contours = Counter(), 0, []
    for seed, (a, b) in enumerate(combinations(INSTRUMENTS, 2)):
        for k in range(5):
            simulation = Simulation(trials.rack, [f"{a}=swapped:{b}"], 100 * seed + k)
            with open_session(
                Session(trials.rack, simulation, catalogs=trials.catalogs), recorded=False
            ) as rack:
                verdicts[(result := rack.selftest()).verdict, bool(result.faults)] += 1
        columns = [{a: b, b: a}.get(net, net) for net in (*INSTRUMENTS, "dut")]
        outcome = commission(draft, True, [f"{a}=swapped:{b}"], seed).found
        found += outcome.wiring["mx"]["columns"] == columns and len(outcome.differences) == 1
    print(
        f"21 swaps. Self-tests, by verdict and whether they named anything: {dict(verdicts)}. commission found {found}."
    )
    unknown = Draft(re.sub(r"columns: .*", "columns: ?", draft.text), DEMO)
    for seed in range(30):
        simulation = simulated(*guess(unknown), (), seed)
        truth = [relay.between[1] for relay in simulation.circuit.wiring.relays[:8]]
        outcome = commission(unknown, True, (), seed).found
        contours.append(outcome.contours if outcome.wiring["mx"]["columns"] == truth else math.inf)
    print(f"30 unknown wirings took {fmean(contours):.1f} contours, and at most {max(contours)}.")


def first():
    """True faults on a wiring that has never passed, beside the same on one that has."""
    rack = load_rack(DEMO)
    faults = [fault for fault in breaks_of(rack.wiring) if not fault.target.endswith("c8")] * 4
    for unproven in (False, True):
        trials = Trials(rack, Goal(0.999, unproven=unproven), Realism())
        done = list(run_all(trials, [([fault], seed) for seed, fault in enumerate(faults)]))
        print(
            f"unproven={unproven}: {dict(Counter(t.outcome for t in done))} in {fmean(t.contours for t in done):.1f} contours"
        )


def use_terminals(rack, seed):
    """Stimuli and readings at random. Gives what the simulator objects to, or a wrong read-back."""
    rng, simulation, wrong = Random(seed), Simulation(rack, (), seed), []
    wiring = rack.wiring
    leads = {bool(element.low) for element in (*wiring.sources, *wiring.meters)}
    is_direct = len(leads) == 1 and not wiring.resistors
    with (
        open_session(Session(rack, simulation), recorded=False) as opened,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        held = {}
        for _ in range(12 * bool(rack.wiring.terminals)):
            terminal = rng.choice(rack.wiring.terminals)
            net, volts = terminal.net, rng.uniform(*terminal.range)
            with contextlib.suppress(InputError, NoRouteError):
                if net in held and rng.random() < 0.3:
                    held.pop(net)[0].remove()
                elif net in held:
                    held[net][0].set(volts)
                    held[net][1] = volts
                elif rng.random() < 0.7:
                    held[net] = [opened.apply(volts, to=net), volts]
                value = opened.read(net)
                if net in held and is_direct and abs(value - held[net][1]) > 0.3:
                    wrong.append(f"{net} read {value} with {held[net][1]:.3f} V on it")
    return [*wrong, *simulation.watch.violations, *simulation.watch.unsafe()]


def one_random(seed):
    """Its counts, and a line for each thing that must not happen."""
    (rack, text), counts, bad, rng = random_rack(seed), Counter(), [], Random(seed)
    relays = {relay.name for relay in rack.wiring.relays}
    try:
        for how in ("device", "empty", "plug")[: 2 + bool(rack.wiring.plug)]:
            if how != "device" and not rack.wiring.terminals:
                break
            goal = Goal(0.999, terminals_open=how != "device", plug=how == "plug")
            trials = Trials(rack, goal, Realism())
            is_testable = bool(
                {e.name for e in rack.wiring.elements} - {*trials.cycle([], 0)[0].untested}
            )
            for faults in [[], *([trials.draw(rng)] for _ in range(FAULTS_A_RACK))]:
                trial = trials.run(faults, rng.getrandbits(32))
                kind = "untestable" if not is_testable else "faulty" if faults else "good"
                counts[kind, trial.verdict] += 1
                alarm = not faults and trial.suspects
                # No rack shows every small drift, and `healthy` does not claim to.
                drifts = any(f.size and f.target not in relays for f in faults)
                untrue = trial.outcome == "wrong" or (trial.untrue and not drifts)
                if untrue or alarm or not trial.safe or trial.verdict == "aborted":
                    bad.append(
                        f"rack {seed}, {how}, seed {trial.seed}: {faults} gave {trial.verdict} {trial.suspects[:3]}{'' if trial.safe else ', unsafe'}"
                    )
        bad += [f"rack {seed}, terminals: {what}" for what in use_terminals(rack, seed)]
        found = commission(Draft(text, rack.path), True, (), seed).found
        counts["commission", "settled" if found.settled else "unsettled"] += 1
        bad += [f"rack {seed}, commission of a true file: {what}" for what in found.differences]
        if seed % ANALYSED == 0:
            coverage_findings(RackAnalysis(rack).coverage())
    except Exception:
        bad.append(f"rack {seed} crashed: {traceback.format_exc()}")
    return counts, bad


def randomly(count, first=0):
    total, problems = Counter(), 0
    with multiprocessing.get_context("spawn").Pool() as pool:
        for counts, bad in pool.imap_unordered(one_random, range(first, first + count)):
            total, problems = total + counts, problems + len(bad)
            for line in bad:
                print(line, flush=True)
    print(f"{count} random racks: {dict(sorted(total.items()))}")
    print(
        f"Wrong names, false alarms, false `healthy`, broken safety rules and crashes: {problems}"
    )


if __name__ == "__main__":
    words = sys.argv[1:] or ["six", "swaps", "first", "random", "200"]
    if "six" in words:
        six([word for word in words if word in SIX])
    for section in (swaps, first):
        if section.__name__ in words:
            section()
    if "random" in words:
        randomly(*map(int, words[words.index("random") + 1 :]))
