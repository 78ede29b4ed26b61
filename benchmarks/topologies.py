"""Racks as people own them: `topologies.py [six] [random N]`."""

import contextlib
import multiprocessing
import os
import sys
import traceback
import warnings
from collections import Counter
from random import Random

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from random_racks import random_rack

from contours.cycle import Goal
from sim.faults import Realism
from station.errors import InputError, NoRouteError
from station.runtime.rack import open_session
from station.runtime.session import Session
from station.simulation.rack import Simulation
from station.simulation.trials import Trials

FAULTS_A_RACK = 8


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
    rack, counts, bad, rng = random_rack(seed)[0], Counter(), [], Random(seed)
    relays = {relay.name for relay in rack.wiring.relays}
    try:
        for how in ("device", "empty", "plug")[: 2 + bool(rack.wiring.plug)]:
            if how != "device" and not rack.wiring.terminals:
                break
            goal = Goal(0.999, terminals_open=how != "device", plug=how == "plug")
            trials = Trials(rack, goal, Realism())
            for faults in [[], *([trials.draw(rng)] for _ in range(FAULTS_A_RACK))]:
                trial = trials.run(faults, rng.getrandbits(32))
                counts["faulty" if faults else "sound", trial.verdict] += 1
                alarm = not faults and trial.suspects
                # No rack shows every small drift, and `healthy` does not claim to.
                drifts = any(f.size and f.target not in relays for f in faults)
                untrue = trial.outcome == "wrong" or (trial.untrue and not drifts)
                if untrue or alarm or not trial.safe or trial.verdict == "aborted":
                    bad.append(
                        f"rack {seed}, {how}, seed {trial.seed}: {faults} gave {trial.verdict} {trial.suspects[:3]}{'' if trial.safe else ', unsafe'}"
                    )
        bad += [f"rack {seed}, terminals: {what}" for what in use_terminals(rack, seed)]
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
    words = sys.argv[1:] or ["six", "random", "200"]
    if "random" in words:
        randomly(*map(int, words[words.index("random") + 1 :]))
