"""The accuracy and the speed of screening, beside FasterRisk, scikit-learn and pandas.

./run python benchmarks/screening.py accuracy FOLDER | shuffled | speed | width

FOLDER holds banknote.csv, sonar.csv and steel-plates.csv, as docs/figures.md describes them.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import subprocess
import sys
import tempfile
import time
import venv
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import StratifiedKFold
from sklearn.tree import DecisionTreeClassifier
from timing import best_of, process

import station

SETS = {"banknote": "0", "sonar": "R", "steel-plates": "other"}


def tree():
    return DecisionTreeClassifier(max_depth=3, class_weight="balanced", random_state=0)


def timed(learn, X, y, new):
    start = time.perf_counter()
    return learn(X, y, new), time.perf_counter() - start


def ours(logic, X, y, new):
    return station.train_rule(X.assign(ok=y), label="ok", good=True, logic=logic).classify(new) == 1


def faster_risk(scratch, cuts, X, y, new):
    np.savez(path := scratch / "fold.npz", X=X, y=y, new=new)
    command = [
        scratch / "venv/bin/python",
        Path(__file__).with_name("faster_risk.py"),
        path,
        str(cuts),
    ]
    subprocess.run(command, check=True, capture_output=True)
    with np.load(path) as found:
        return found["said"], float(found["seconds"])


def accuracy(folder, scratch):
    venv.create(scratch / "venv", with_pip=True)
    subprocess.run(
        [scratch / "venv/bin/pip", "install", "fasterrisk==0.1.10"], check=True, capture_output=True
    )
    learners = {
        "default": partial(timed, partial(ours, None)),
        "paper": partial(timed, partial(ours, "two-weight")),
        "tree": partial(timed, lambda X, y, new: tree().fit(X, y).predict(new)),
        **{f"FasterRisk, {cuts} cuts": partial(faster_risk, scratch, cuts) for cuts in (9, 31)},
    }
    scores = pd.DataFrame(0.0, [*SETS, "mean", "seconds"], list(learners))
    for name, good in SETS.items():
        frame = pd.read_csv(folder / f"{name}.csv")
        X, y = frame.iloc[:, :-1], frame.iloc[:, -1].astype(str) == good
        for a, b in StratifiedKFold(5, shuffle=True, random_state=0).split(X, y):
            for learner, learn in learners.items():
                said, seconds = learn(X.iloc[a], y.iloc[a], X.iloc[b])
                scores.loc["seconds", learner] += seconds
                scores.loc[name, learner] += balanced_accuracy_score(y.iloc[b], said) / 5
    scores.loc["mean"] = scores.loc[list(SETS)].mean()
    print(scores.round(3).to_string())


def made_up(rng, parts, features):
    X = rng.normal(size=(parts, features)).round(4)
    frame = pd.DataFrame(X, columns=[f"x{j}" for j in range(features)])
    return frame.assign(ok=(X[:, :6].sum(axis=1) + rng.normal(size=parts) < 2).astype(int))


def shuffled(rng, runs=200):
    covered = refused = 0
    for _ in range(runs):
        frame = made_up(rng, int(rng.integers(60, 400)), 12)
        frame["ok"] = rng.permutation(frame["ok"])
        try:
            low, high = station.train_rule(frame, label="ok", good=1).errors.balanced_error.interval
            covered += low <= 0.5 <= high
        except station.InputError:
            refused += 1
    print(f"shuffled labels: the interval covers chance in {covered} of {runs - refused} rules")


def width(rng, folder):
    for parts in (200, 1000, 5000):
        whole, alone = [], []
        for features in (100, 1265):
            made_up(rng, parts, features).to_csv(path := folder / "wide.csv", index=False)
            command = "-m", "station", "rule", "train", path, "--label", "ok", "--good", 1
            whole.append(min(process(*command, "-o", folder / "rule.yaml")[0] for _ in range(3)))
            alone.append(
                best_of(lambda: station.train_rule(folder / "wide.csv", label="ok", good=1), 3)
            )
        print(
            f"{parts:,} parts: 1,265 columns take {whole[1]:.1f} s, {whole[1] / whole[0]:.2f} times as long as 100; {alone[1] / alone[0]:.2f} times without the start-up"
        )


def speed(rng, folder):
    seconds = []
    for parts in (2000, 20_000):
        made_up(rng, parts, 30).to_csv(folder / "sample.csv", index=False)
        seconds.append(
            process(
                "-m",
                "station",
                "rule",
                "train",
                folder / "sample.csv",
                "--label",
                "ok",
                "--good",
                1,
                "-o",
                folder / "rule.yaml",
            )[0]
        )
    print(
        f"training 2,000 x 30: {seconds[0]:.1f} s; ten times the parts: {seconds[1] / seconds[0]:.1f} times as long"
    )

    rule, lot = station.load_rule(folder / "rule.yaml"), made_up(rng, 1_000_000, 6)
    X = np.ascontiguousarray(lot[list(rule.columns)].to_numpy())
    model = tree().fit(X[:20_000], lot["ok"][:20_000])
    ours, theirs = best_of(lambda: rule.classify(X)), best_of(lambda: model.predict(X))
    print(
        f"1,000,000 parts in memory: {ours * 1e3:.1f} ms, {ours / theirs:.2f} of the tree's predict"
    )

    peaks = []
    for parts in (100_000, 1_000_000):
        lot[:parts].drop(columns="ok").to_csv(folder / "lot.csv", index_label="id")
        ours, peak = process(
            "-m",
            "station",
            "screen",
            folder / "rule.yaml",
            folder / "lot.csv",
            "-o",
            folder / "out.csv",
        )
        peaks.append(peak)
    theirs = best_of(
        lambda: pd.read_csv(folder / "lot.csv").to_csv(folder / "copy.csv", index=False), 2
    )
    print(
        f"1,000,000 parts from CSV to CSV: {ours:.1f} s, {ours / theirs:.2f} of pandas; {peaks[1]:.0f} MB, against {peaks[0]:.0f} MB for a tenth"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        {
            "accuracy": lambda: accuracy(Path(sys.argv[2]), Path(scratch)),
            "shuffled": lambda: shuffled(np.random.default_rng(2026)),
            "speed": lambda: speed(np.random.default_rng(2027), Path(scratch)),
            "width": lambda: width(np.random.default_rng(2028), Path(scratch)),
        }[sys.argv[1]]()
