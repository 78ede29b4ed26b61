"""How often the verdict is right, and what it costs, on four differently wired racks.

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

from good_racks import FastPath
from scipy.special import gammainccinv

from contours.circuit import components as w
from contours.goal import Goal
from sim.card import CARDS, log_uniform
from sim.faults import BOW, CLIPS, LEAK, PASSING_GLITCHES, RESISTANCE, TOLERATED, Fault, Realism
from station.campaign.summary import run_all
from station.campaign.trials import Trials, drift
from station.intervals import share
from station.rackfile.load import load_rack

ROOT = Path(__file__).parent.parent
RACKS = {
    "demo": ROOT / "station/data/demo.yaml",
    "chained": ROOT / "benchmarks/racks/chained.yaml",
    "wide": ROOT / "benchmarks/racks/wide.yaml",
    "referenced": ROOT / "benchmarks/racks/referenced.yaml",
}
USUAL = Realism()
SHOW = bool(os.environ.get("SHOW"))
"""Whether to list each run that did not end right, and not only the wrong names."""
STUCK = (w.STUCK_OPEN, w.STUCK_CLOSED)
TARGETS = (0.99, 0.999, 0.9999)
GOOD_RACKS, MOST_GOOD = 80, 100_000
"""On the fast path: for each of --runs, and in all."""


def make(rack, realism=USUAL, **goal):
    return Trials(rack, Goal(**{"target": 0.999, **goal}), realism)


def run(trials, fault_sets, rng):
    done = list(run_all(trials, [(faults, rng.getrandbits(48)) for faults in fault_sets]))
    for trial in done:
        if trial.outcome == "wrong" or not trial.safe or (SHOW and not is_right(trial)):
            specs = [(fault.target, fault.mode, fault.size) for fault in trial.faults]
            print(f"  {trial.outcome if trial.safe else 'unsafe'}: {specs}, seed {trial.seed}")
    return done


def rate(done, test):
    return f"{sum(map(test, done))}/{len(done)} = {share(sum(map(test, done)), len(done))}"


def tally(done):
    return dict(Counter(t.outcome for t in done))


def is_right(trial):
    return trial.outcome == "right"


def in_its_mode(trial):
    return is_right(trial) and trial.modes == (trial.faults[0].reported_as,)


def hard_faults(trials):
    return [Fault(e.name, mode) for e, mode in trials.modes if mode in (*STUCK, w.DEAD)]


def having(trials, wanted):
    return [e for e, mode in trials.modes if mode == wanted]


def each_in_turn(count, make_fault, elements):
    return [[make_fault(e)] for e in itertools.islice(itertools.cycle(elements), count)]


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


def good(rack, runs, rng):
    for card in CARDS:
        done = run(make(rack, Realism(card=card)), [[]] * runs, rng)
        yield f"{card}: healthy {rate(done, is_right)}, named {sum(bool(t.named) for t in done)}, {fmean(t.contours for t in done):.2f} contours"


def stuck(rack, runs, rng):
    for card in CARDS:
        trials = make(rack, Realism(card=card))
        done = run(trials, each_in_turn(runs // 2, lambda f: f, hard_faults(trials)), rng)
        yield f"{card}: stuck or dead named {rate(done, is_right)}, in its mode {sum(map(in_its_mode, done))}, {fmean(t.contours for t in done):.2f} contours"


def contacts(rack, runs, rng):
    trials = make(rack)
    least = trials.cycle([], 0)[0].floors.contact_resistance
    bands = {
        RESISTANCE: [(least, least), (least, 1e7), (1e7, 1e8)],
        LEAK: [(5e6, 5e6), (5e6, 1e5), (1e5, 1e3)],
    }
    for mode, spans in bands.items():
        relays = having(trials, Fault("", mode).reported_as)
        for span in spans:
            sizes = (log_uniform(rng, *span) for _ in range(runs // 5))
            done = run(
                trials, [[Fault(rng.choice(relays).name, mode, size)] for size in sizes], rng
            )
            yield f"{mode} of {span[0]:g} to {span[1]:g} ohms: named {rate(done, is_right)}, in its mode {sum(map(in_its_mode, done))}"


def ohms(rack, runs, rng):
    """How closely `--full` measures each contact."""
    trials, errors, near, inside = make(rack, full=True), [], 0, 0
    for _ in range(runs // 50):
        result, simulation = trials.cycle([], rng.getrandbits(48))
        for contact in result.contacts:
            true = simulation.circuit.parasitics.contacts[contact.element, 0].closed_ohms
            errors.append(abs(contact.resistance - true))
            near += errors[-1] <= max(0.1 * true, 0.02)
            inside += contact.interval[0] <= true <= contact.interval[1]
    yield (
        f"--full measured {len(errors)} of {runs // 50 * len(having(trials, w.LEAKY))} contacts: {near} within"
        f" 10% or 20 mohm, {inside} within their intervals, and the worst {max(errors) * 1e3:.1f} mohm off"
    )


def analog(rack, runs, rng):
    trials = make(rack)
    kinds = {
        "clips at 80%": lambda e: Fault(e.name, CLIPS, 0.8 * e.full_scale),
        "bow of 10 tolerances": lambda e: Fault(e.name, BOW, rng.choice((-10, 10)) * e.bow_bound),
        "20 times the noise": lambda e: Fault(e.name, w.NOISY, 20 * e.quiet),
        "drift of 20 tolerances": lambda e: rng.choice(
            [f for f in drifts(trials, rng, lambda: 20) if f.target == e.name]
        ),
    }
    for kind, draw in kinds.items():
        done = run(trials, each_in_turn(runs // 8, draw, rack.wiring.analog), rng)
        missed = Counter(t.faults[0].target for t in done if not in_its_mode(t))
        yield f"{kind}: named in its mode {rate(done, in_its_mode)}, but for {dict(missed)}"


def out_of_tolerance(trial, rack):
    """Tell whether a healthy verdict has missed a fault of an analog element, of whatever size."""
    analog = {element.name for element in rack.wiring.analog}
    return trial.verdict == "healthy" and trial.faults[0].target in analog


def _good_racks(trials, count, rng):
    """Try some good racks, and return the cycles of those that could have been accused."""
    fast, seeds = FastPath(trials), [rng.getrandbits(48) for _ in range(count)]
    batches = (seeds[start : start + 500] for start in range(0, count, 500))
    return list(run_all(trials, [([], s) for batch in batches for s in fast.doubtful(batch)]))


def _calibration(rack, runs, rng, target):
    trials = make(rack, Realism(spread=1.0), target=target)
    faulty = run(trials, [[trials.draw(rng)] for _ in range(runs)], rng)
    yield f"target {target}, {runs} faults: {tally(faulty)}, {sum(t.untrue for t in faulty)} untrue"
    for trial in (t for t in faulty if t.untrue):
        yield f"  untrue: {trial}"
    count = min(GOOD_RACKS * runs, MOST_GOOD)
    doubtful = _good_racks(trials, count, rng)
    yield f"{count} good racks by the fast path; {len(doubtful)} ran whole: {tally(doubtful)}"
    weight = trials.fault_odds / runs
    groups = ((faulty, weight), (doubtful, 1 / count))
    named = sum(weight for done, weight in groups for t in done if t.named)
    wrong = [weight for done, weight in groups for t in done if t.outcome == "wrong"]
    # The count of wrong names is Poisson. At the worst, all of its mean is in the heavier group.
    bound = gammainccinv(len(wrong) + 1, 0.05) * max(weight for _, weight in groups) / named
    yield f"P(wrong | name) {sum(wrong) / named:.2g}, below {bound:.2g} with 95% confidence"
    good, missed = trials.cycle([], 0)[0], [t for t in faulty if t.verdict == "healthy"]
    claims = {
        "healthy": (good.confidence, sum(t.untrue for t in missed)),
        "in_tolerance": (good.in_tolerance, sum(out_of_tolerance(t, rack) for t in missed)),
    }
    for claim, (stated, untrue) in claims.items():
        rate = share(untrue, runs)
        seen, low, high = (trials.fault_odds * x for x in (rate.value, *rate.interval))
        yield f"P(untrue | {claim}) {seen:.2g} ({low:.2g} to {high:.2g}), stated {1 - stated:.2g}"


def calibration(rack, runs, rng):
    """Faults of every element, mode and size, and good racks by the fast path, at three targets."""
    for target in TARGETS:
        yield from _calibration(rack, runs, rng, target)


def marginal(rack, runs, rng):
    trials, faults = make(rack), []
    while len(faults) < runs // 5:
        faults += drifts(trials, rng, lambda: rng.uniform(2.5, 6))
    done = run(trials, [[f] for f in faults], rng)
    found = rate(
        done,
        lambda t: is_right(t) or (t.verdict == "ambiguous" and t.faults[0].target in t.suspects),
    )
    yield f"named or among the suspects {found}; {tally(done)}"


def departures(rack, runs, rng):
    trials = make(rack, Realism(spread=0.9, noise=3, heavy_tails=True))
    faulty = run(trials, [[trials.draw(rng)] for _ in range(runs // 5)], rng)
    good_racks = run(trials, [[]] * (runs // 2), rng)
    yield f"wrong names {rate(faulty, lambda t: t.outcome == 'wrong')}; good racks {dict(Counter(t.verdict for t in good_racks))}"


def pairs(rack, runs, rng):
    trials = make(rack, find_all=True)
    relays = [f for f in hard_faults(trials) if f.mode in STUCK]
    both = [pair for pair in itertools.combinations(relays, 2) if pair[0].target != pair[1].target]
    both = rng.sample(both, min(len(both), runs * 3 // 10))
    done = run(trials, both, rng)

    def has_both(trial):
        return set(trial.named) == {f.target for f in trial.faults}

    def shows(fault, beside):
        scope = trials.catalogs.get(frozenset([(beside.target, beside.mode)]), False).scope
        element = [e.name for e in rack.wiring.elements].index(fault.target)
        faults = scope.dictionary.faults
        return (scope.required & (faults.element == element) & (faults.mode == fault.mode)).any()

    hidden = sum(not (shows(*t.faults) and shows(*t.faults[::-1])) for t in done if not has_both(t))
    yield f"--all names both in {rate(done, has_both)}; in {hidden} of the rest one hides the other; {tally(done)}"
    yield f"without --all: {tally(run(make(rack), both, rng))}"


def worn(rack, runs, rng):
    """Worn contacts and leaks: one with --all, which has to go on past it, and two at once."""
    relays = having(make(rack), w.STUCK_OPEN)
    spans = {RESISTANCE: (30, 1e8), LEAK: (1e3, 5e6)}

    def draw(count):
        modes = rng.choices(list(spans), k=count)
        return [
            Fault(relay.name, mode, log_uniform(rng, *spans[mode]))
            for relay, mode in zip(rng.sample(relays, count), modes, strict=True)
        ]

    for count, find_all in ((1, True), (2, False), (2, True)):
        done = run(make(rack, find_all=find_all), [draw(count) for _ in range(runs // 10)], rng)
        yield f"{count} at once{', with --all' * find_all}: {tally(done)}"


def exercise(rack, runs, rng):
    relays = having(make(rack), w.STUCK_OPEN)
    for rounds, failing in ((0, 0.5), (10, 0.5), (50, 0.1)):
        faults = each_in_turn(
            runs // 20, lambda r, size=failing: Fault(r.name, w.INTERMITTENT, size), relays
        )
        yield f"--exercise {rounds}, failing {failing:.0%} of closings: {tally(run(make(rack, exercise=rounds), faults, rng))}"


def misfits(rack, runs, rng):
    trials = make(rack)
    rows = Counter(r.between[0] for r in rack.wiring.relays if r.crosspoint)
    kinds = {
        "row cut in the middle": lambda: Fault(rng.choice(sorted(rows)), "cut"),
        "one wild reading": lambda: Fault(
            rng.choice(rack.wiring.meters).name, "wild", at=rng.randint(1, 12)
        ),
    }
    for kind, draw in kinds.items():
        done = run(trials, [[draw()] for _ in range(runs // 10)], rng)
        yield f"{kind}: {dict(Counter('wrong name' if t.outcome == 'wrong' else t.verdict for t in done))}"


def cost(rack, runs, rng):
    trials = make(rack)
    full = run(make(rack, full=True), [[]] * 2, rng)
    sweep = fmean(t.rack_seconds for t in full)
    yield f"--full: {fmean(t.contours for t in full):.0f} contours, {sweep:.1f} s"
    for name, faults in (
        ("good", [[]] * (runs // 20)),
        ("stuck or dead", [[f] for f in hard_faults(trials)]),
    ):
        done = run(trials, faults, rng)
        seconds = fmean(t.rack_seconds for t in done)
        yield f"{name}: {fmean(t.contours for t in done):.2f} contours (most {max(t.contours for t in done)}), {seconds:.2f} s = {seconds / sweep:.3f} of --full"


def links(rack, runs, rng):
    trials, counts = make(rack), Counter()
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
        habit = Fault(rng.choice(names), rng.choice(TOLERATED), link=True)
        result, simulation = trials.cycle([*fault, *glitches, habit], rng.getrandbits(48))
        struck = [f for wire in set(simulation.wires.values()) for f in wire.struck]
        silent = {f.target for f in glitches if f.mode == "silent"}
        reachable = {e.name for e in rack.wiring.elements if e.instrument not in silent}
        expected = tuple(f.target for f in fault)
        counts["cycles"] += 1
        counts["wrong name"] += not set(result.faults) <= set(expected)
        counts["left unsafe"] += bool(reachable & simulation.watch.unsafe().keys())
        if len(struck) == 1 and not silent:
            counts["one glitch"] += 1
            counts["and right"] += (result.verdict, result.faults) == (
                "fault" if fault else "healthy",
                expected,
            )
    yield str(dict(counts))


SECTIONS = {
    good: ["demo"],
    stuck: ["demo"],
    contacts: ["demo", "referenced"],
    ohms: ["demo", "referenced"],
    analog: ["demo"],
    pairs: ["demo", "chained", "wide"],
    worn: ["demo", "referenced"],
    calibration: ["demo", "chained", "wide"],
    cost: list(RACKS),
    exercise: ["demo"],
    marginal: ["demo"],
    misfits: ["demo"],
    links: ["demo"],
    departures: ["demo"],
}
"""Each with the racks that it runs on, unless --rack says otherwise."""

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=[f.__name__ for f in SECTIONS])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--seed", default="0.2.0")
    parser.add_argument("--rack", action="append")
    options = parser.parse_args()
    for section in options.sections:
        measure = next(f for f in SECTIONS if f.__name__ == section)
        for name in options.rack or SECTIONS[measure]:
            rack = load_rack(RACKS.get(name, name))
            for line in measure(rack, options.runs, Random(f"{options.seed} {section} {name}")):
                print(f"{section:12} {name:8} {line}", flush=True)
