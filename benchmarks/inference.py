"""The quality and the speed of the mathematics, with no instruments in the way.

./run python benchmarks/inference.py [scaling] [against_pyagrum] [scheduling]
"""

import functools
import gc
import itertools
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from pathlib import Path
from random import Random
from statistics import fmean, median

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parent.parent))

import numpy as np

from contours.catalog import Catalogs
from contours.circuit import components as w
from contours.cycle import Cycle
from contours.goal import Goal
from contours.inference.posterior import Posterior
from sim.faults import LEAK, RESISTANCE, Fault, Realism
from station.campaign.trials import Trials
from station.rackfile.load import load_rack
from tests.racks import large_rack

TARGET = 0.999


def declared_model(rng, elements, contours, width, prior=lambda: 5e-4):
    others = tuple(w.Element(name=f"e{i}", prior=prior()) for i in range(elements))
    names = [e.name for e in others]
    declared = tuple(
        w.Declared(
            f"y{j}",
            tuple({names[j % elements], *rng.sample(names, rng.randint(*width) - 1)}),
            10 ** rng.uniform(-4, -2.5),
            rng.uniform(0.01, 0.25),
            rng.uniform(0.5, 3),
        )
        for j in range(contours)
    )
    return w.Wiring(others=others, declared=declared)


def expected_costs(wiring):
    """The optimum by plain recursion, and the product's own policy followed down every branch."""
    sets = np.array(list(itertools.product((0, 1), repeat=len(wiring.others))))
    priors = np.array([e.prior for e in wiring.others])
    prior = np.where(sets, priors, 1 - priors).prod(axis=1)
    covers = np.array([[e.name in c.covers for e in wiring.others] for c in wiring.declared])
    passing = [
        np.where(k == 0, 1 - c.alpha, c.beta**k)
        for c, k in zip(wiring.declared, covers @ sets.T, strict=True)
    ]

    def posterior(results):
        weight = functools.reduce(
            np.multiply, (passing[j] if ok else 1 - passing[j] for j, ok in results), prior
        )
        return weight / weight.sum()

    def step(results, j, after):
        chance = posterior(results) @ passing[j]
        return (
            wiring.declared[j].seconds
            + chance * after(results | {(j, True)})
            + (1 - chance) * after(results | {(j, False)})
        )

    @functools.cache
    def optimum(results):
        p, ran = posterior(results), [j for j, _ in results]
        if (p @ sets).max() >= TARGET or (p[0] >= TARGET and covers[ran].any(axis=0).all()):
            return 0.0
        return min(
            (step(results, j, optimum) for j in range(len(covers)) if j not in ran), default=0.0
        )

    def ours(cycle, results):
        j = cycle.next()
        if j is None:
            return 0.0

        def after(more):
            branch = Cycle(catalogs, Goal(TARGET))
            branch._planner._declared._plan = cycle._planner._declared._plan
            for result in more:
                branch.record_result(*result)
            return ours(branch, more)

        return step(results, j, after)

    catalogs = Catalogs(wiring)
    return ours(Cycle(catalogs, Goal(TARGET)), frozenset()), optimum(frozenset())


def scheduling(rng):
    models = [
        declared_model(
            rng, n, rng.randint(n, 10), (1, min(n, 4)), lambda: 10 ** rng.uniform(-3.3, -1)
        )
        for n in [*range(2, 9)] * 3
    ]
    ratios = [ours / best for ours, best in map(expected_costs, models)]
    print(
        f"expected cost over the optimum, {len(models)} models: mean {fmean(ratios):.4f}, worst {max(ratios):.4f}"
    )


def against_pyagrum(rng):
    import pyagrum as gum

    ours, whole, theirs, errors = [], [], [], []
    for trial in range(30):
        wiring = declared_model(rng, 200, 2000, (2, 8))
        catalog = Catalogs(wiring).get(frozenset(), False)
        faulty = set(rng.sample([e.name for e in wiring.others], trial % 3))
        near = [j for j, c in enumerate(wiring.declared) if faulty & set(c.covers)]
        ran = rng.sample(near, 4 * len(faulty))
        ran += rng.sample(sorted(set(range(2000)) - set(ran)), 30 - len(ran))
        counts = [len(faulty & set(wiring.declared[j].covers)) for j in ran]
        passed = [
            rng.random() < (wiring.declared[j].beta ** k if k else 1 - wiring.declared[j].alpha)
            for j, k in zip(ran, counts, strict=True)
        ]
        # pyAgrum is given only the 30 contours that ran, and building its network is not timed.
        network = gum.BayesNet()
        for element in wiring.others:
            network.add(element.name, 2)
            network.cpt(element.name).fillWith([1 - element.prior, element.prior])
        for contour in (wiring.declared[j] for j in ran):
            network.add(contour.name, 2)
            for name in contour.covers:
                network.addArc(name, contour.name)
            chances = [
                contour.beta ** k.bit_count() if k else 1 - contour.alpha
                for k in range(2 ** len(contour.covers))
            ]
            network.cpt(contour.name).fillWith([x for p in chances for x in (1 - p, p)])
        start = time.perf_counter()
        engine = gum.LazyPropagation(network)
        engine.setEvidence(
            {wiring.declared[j].name: int(ok) for j, ok in zip(ran, passed, strict=True)}
        )
        engine.makeInference()
        exact = [engine.posterior(e.name)[1] for e in wiring.others]
        theirs.append(time.perf_counter() - start)
        posterior = Posterior(catalog.scope)
        start = time.perf_counter()
        for j, ok in zip(ran, passed, strict=True):
            posterior.add_result(j, ok)
        D = posterior.state.D
        whole.append(time.perf_counter() - start)
        errors.append(np.abs(D - exact).max())
        cycle, start, steps = Cycle(Catalogs(wiring), Goal(TARGET)), time.perf_counter(), 0
        while (j := cycle.next()) is not None:
            contour, steps = wiring.declared[j], steps + 1
            cycle.record_result(j, not faulty & set(contour.covers) or rng.random() < contour.beta)
        ours.append((time.perf_counter() - start) / steps)
    print(
        f"30 results and the posterior: {median(whole) * 1e3:.2f} ms, pyAgrum {median(theirs) * 1e3:.1f} ms, ratio {median(theirs) / median(whole):.0f}; worst difference {max(errors):.1e}"
    )
    print(f"update and choice, 200 declared elements: {fmean(ours) * 1e3:.2f} ms a step")


def big_rack(cards):
    with tempfile.TemporaryDirectory() as folder:
        return load_rack(large_rack(Path(folder) / "big.yaml", cards))


def one_size(cards):
    """In a process of its own, so that its memory is its own."""
    spent = []
    for method in ("__init__", "next", "record", "conclude"):

        def timed(self, *args, inner=getattr(Cycle, method)):  # noqa: B008
            start = time.process_time()
            try:
                return inner(self, *args)
            finally:
                spent.append(time.process_time() - start)

        setattr(Cycle, method, timed)
    rack, rng = big_rack(cards), Random(f"release {cards}")
    trials = Trials(rack, Goal(TARGET), Realism())
    relays = [e.name for e, mode in trials.modes if mode == w.STUCK_OPEN]
    ways = [(w.STUCK_OPEN, None), (w.STUCK_CLOSED, None), (RESISTANCE, 5e6), (LEAK, 1e5)]
    cases = [
        [],
        *([Fault(rng.choice(relays), *way)] for way in ways),
        [Fault("dac", w.GAIN, 0.005)],
    ]
    cold, warm, done = [], [], []
    for faults in cases:
        trials.catalogs = Catalogs(rack.wiring)
        for seconds in (cold, warm):
            gc.collect()
            spent.clear()
            trial = trials.run(faults, 1)
            seconds.append(sum(spent))
        done.append(trial)
    print(
        f"{len(rack.wiring.relays)} relays; computing over rack time in a first cycle, and in a later one:"
    )
    for trial, first, later in zip(done, cold, warm, strict=True):
        print(
            f"  {trial.faults[0].mode if trial.faults else 'good':13} {trial.outcome:6} {trial.contours:4} contours in {trial.rack_seconds:6.1f} s: {first / trial.rack_seconds:.3f}, {later / trial.rack_seconds:.3f}"
        )
    whole = sum(trial.rack_seconds for trial in done)
    print(
        f"  in all {sum(cold) / whole:.3f}, {sum(warm) / whole:.3f}; peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10} MB, with the simulator"
    )


def scaling(rng):
    for cards in (1, 6, 63):
        process = multiprocessing.get_context("spawn").Process(target=one_size, args=(cards,))
        process.start()
        process.join()


if __name__ == "__main__":
    for section in (scaling, against_pyagrum, scheduling):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section(Random(f"release {section.__name__}"))
