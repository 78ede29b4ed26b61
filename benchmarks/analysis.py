"""The analyses, beside suncal, a plain fault simulator and a campaign.

./run python benchmarks/analysis.py [C880.BENCH]
"""

import json
import os
import sys
import time
from pathlib import Path
from random import Random
from statistics import fmean

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT))

import numpy as np
from timing import best_of

import station
from station.analysis.faultsim import Simulator
from station.analysis.netlist import duplicated, load_netlist
from station.campaign.summary import plan, run_all, summarise
from tests import plain_gates
from tests.racks import CHAINED, DEMO, trials


def risks():
    from scipy import stats
    from suncal import risk

    def law(given):
        kind, *v = given.values()
        return {
            "normal": lambda: stats.norm(*v),
            "uniform": lambda: stats.uniform(v[0], v[1] - v[0]),
            "gamma": lambda: stats.gamma(v[0], scale=v[1]),
            "lognormal": lambda: stats.lognorm(v[1], scale=np.exp(v[0])),
        }[kind]()

    ours, theirs, worst, agreeing = [], [], 0.0, 0
    cases = json.loads((ROOT / "tests/station/risk-cases.json").read_text())
    for case in cases:
        found = station.analyze_risk(case)
        worst = max(worst, *(abs(getattr(found, key) / case[key] - 1) for key in "AB" if case[key]))
        ours.append(best_of(lambda case=case: station.analyze_risk(case)))
        (low, high), (first, last) = (
            [(-np.inf, np.inf)[k] if v is None else v for k, v in enumerate(case[key])]
            for key in ("tolerance", "acceptance")
        )
        arguments = (
            law(case["parameter"]),
            law(case["error"]),
            low,
            high,
            first - low if low > -np.inf else 0,
            high - last if high < np.inf else 0,
        )

        def both(arguments=arguments):
            return risk.PFR(*arguments), risk.PFA(*arguments)

        theirs.append(best_of(both, 3))
        agreeing += np.allclose(both(), [case["A"], case["B"]], rtol=1e-6, atol=0)
    print(
        f"risk, {len(cases)} cases: worst relative error {worst:.1e}; suncal is within 1e-6 on {agreeing}"
    )
    print(
        f"A and B together: {fmean(ours) * 1e3:.2f} ms, suncal {fmean(theirs) * 1e3:.1f} ms; the worst ratio is {max(np.divide(ours, theirs)):.2f}"
    )


def gates(path):
    netlist, rng = duplicated(load_netlist(path, marked=False)), np.random.default_rng(1)
    simulator, names = Simulator(netlist), [gate.name for gate in netlist.gates]
    stuck, levels = (
        rng.permuted(np.tile(np.arange(len(names)), (8000, 1)), axis=1)[:, :2],
        rng.integers(0, 2, (8000, 2)),
    )
    vectors = rng.integers(0, 2**64, (len(netlist.inputs), 1, 1), dtype=np.uint64)
    ours = best_of(lambda: simulator.tally(vectors, stuck, levels), 3) / (8000 * 64)
    bits = [[bool(int(word) >> bit & 1) for word in vectors.ravel()] for bit in range(64)]
    good, start = (
        [plain_gates.evaluate(netlist, vector, {}) for vector in bits],
        time.perf_counter(),
    )
    plain = [
        np.sum(
            [
                plain_gates.outcome(
                    netlist,
                    *pair,
                    {names[g]: bool(v) for g, v in zip(stuck[k], levels[k], strict=True)},
                )
                for pair in zip(good, bits, strict=True)
            ],
            axis=0,
        )
        for k in range(40)
    ]
    theirs = (time.perf_counter() - start) / (40 * 64)
    same = np.array_equal(
        np.transpose(plain), np.array(simulator.tally(vectors, stuck, levels))[:, :40]
    )
    whole = best_of(
        lambda: station.analyze_checker(
            {"p_main": 0.01, "p_checker": 0.01, "kc": 1, "netlist": str(path), "duplicate": True}
        ),
        1,
    )
    print(
        f"{path.stem} with a comparator: {theirs / ours:,.0f} times the plain simulator's speed, same counts: {same}; the whole analysis takes {whole:.1f} s"
    )


def predictions(runs=300):
    for path in (DEMO, CHAINED):
        predicted, rack = station.analyze_rack(path), trials(path)
        seed = Random("release").getrandbits(32)
        seen = summarise(rack, list(run_all(rack, plan(rack, runs, seed))), seed)
        print(
            f"{predicted.rack}: predicted to name at least {predicted.named * predicted.coverage:.1%}, named {seen.faulty.right}"
        )
        for kind, cost in predicted.cycle.items():
            print(
                f"  {kind}: predicted {cost['rack_seconds']:.2f} s, took {getattr(seen, kind).mean_rack_seconds:.2f} s"
            )


if __name__ == "__main__":
    risks()
    for name in sys.argv[1:]:
        gates(Path(name))
    predictions()
