"""Whether a rule's reported intervals hold, on generated life tests with withdrawals, retests and blanks.

./run python benchmarks/life_tests.py [RUNS]

The truth is what the saved rule does to 200,000 new parts, whose lives are all known.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import station

AT = 5000
NAMES = ["leak (nA)", "vf (V)", "gain", "noise (nV)", "cap (pF)"]


class Line:
    """One product, its tester and its lab."""

    def __init__(self, rng, lot_spread):
        self.rng, self.lot_spread = rng, lot_spread
        self.slopes = rng.uniform(0.3, 1.2, 3) * [1, 0.5, 0.7]
        self.shape, self.scale = rng.uniform(0.8, 3), AT * rng.uniform(2, 6)
        self.withdrawal = AT * rng.uniform(1.2, 5)
        self.blanks, self.stops = rng.uniform(0, 0.12), rng.random() < 0.5

    def parts(self, lots, size):
        """Each part's lot, what the tester logs of it, and its life."""
        rng, lot = self.rng, np.repeat(np.arange(lots), size)
        shared = self.lot_spread * rng.normal(size=(lots, 6))[lot]
        z = rng.normal(size=(len(lot), 5)) + shared[:, :5]
        harm = np.column_stack([z[:, 0], z[:, 1] ** 2, -z[:, 2]]) @ self.slopes + shared[:, 5]
        return lot, self.logged(z), self.scale * np.exp(-harm) * rng.weibull(self.shape, len(lot))

    def logged(self, z):
        values = (np.array([20, 0.65, 100, 8, 4]) * np.exp(z * [0.4, 0.01, 0.1, 0.2, 0.05])).round(
            4
        )
        values[self.rng.random(z.shape) < self.blanks] = np.nan
        if self.stops:
            # The tester stops at a part's first reading that is far out.
            far = np.abs(z) > 1.8
            values[far.cumsum(axis=1) > far] = np.nan
        return values

    def life_test(self, lots, size):
        rng, (lot, values, life) = self.rng, self.parts(lots, size)
        end = np.minimum(rng.exponential(self.withdrawal, len(life)), 1.2 * AT)
        frame = pd.DataFrame(values, columns=NAMES).assign(
            serial=[f"S{k:05}" for k in range(len(life))],
            lot=[f"L{k}" for k in lot],
            hours=np.minimum(life, end).round(1),
            status=np.where(life <= end, "failed", "withdrawn"),
        )
        # A bad contact spoils the first test of some, which are then tested again.
        first = frame.sample(frac=rng.uniform(0.05, 0.3), random_state=rng).copy()
        first[NAMES] = self.logged(3 * rng.normal(size=(len(first), 5)))
        return pd.concat([first, frame])[["serial", "lot", *NAMES, "hours", "status"]]


def run(seed, in_lots):
    rng = np.random.default_rng([seed, in_lots])
    line = Line(rng, 0.4 * in_lots)
    lots = int(rng.integers(6, 20)) if in_lots else 1
    with tempfile.TemporaryDirectory() as folder:
        sample, path = Path(folder, "sample.csv"), Path(folder, "rule.yaml")
        line.life_test(lots, int(rng.integers(100, 1500)) // lots).to_csv(sample, index=False)
        try:
            station.train_rule(
                sample, life="hours", at=f"{AT} h", group="lot" if in_lots else None
            ).save(path)
        except station.InputError:
            return None
        rule = station.load_rule(path)
    _, values, life = line.parts(20_000, 10)
    said, good = rule.classify(dict(zip(NAMES, values.T, strict=True))), life > AT
    wrong = (said == 1 + good) + (said == 0) / 2
    truth = {
        "good_rejected": (said == 2)[good].mean(),
        "bad_accepted": (said == 1)[~good].mean(),
        "good_unscreened": (said == 0)[good].mean(),
        "bad_unscreened": (said == 0)[~good].mean(),
        "balanced_error": (wrong[good].mean() + wrong[~good].mean()) / 2,
        "yield_": (said == 1).mean(),
    }
    stated = {name: getattr(rule.errors, name) for name in truth}
    return {
        name: (
            one.interval[0] <= truth[name] <= one.interval[1],
            one.value - truth[name],
            np.ptp(one.interval),
        )
        for name, one in stated.items()
    }


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 300
    with ProcessPoolExecutor() as pool:
        for in_lots in (False, True):
            found = list(filter(None, pool.map(run, range(1000, 1000 + runs), [in_lots] * runs)))
            print(
                f"{'Lots that differ, with --group' if in_lots else 'One lot'}: {len(found)} rules in {runs} runs"
            )
            for name in found[0]:
                covered, bias, width = np.mean([one[name] for one in found], axis=0)
                print(
                    f"  {name:16} covered {covered:.1%}, mean bias {bias:+.3f}, mean width {width:.3f}"
                )
