"""The accuracy and the speed of screening, beside scikit-learn and pandas.

./run python benchmarks/screening.py [FOLDER]

FOLDER holds banknote.csv, sonar.csv and steel-plates.csv, as docs/figures.md describes them.
"""

import sys
import tempfile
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


def accuracy(folder):
    rows = []
    for name, good in SETS.items():
        frame = pd.read_csv(folder / f"{name}.csv")
        label = frame.columns[-1]
        X, y, scores = frame.iloc[:, :-1], frame[label].astype(str) == good, []
        for a, b in StratifiedKFold(5, shuffle=True, random_state=0).split(X, y):
            said = [
                station.train_rule(frame.iloc[a], label=label, good=good, logic=logic).classify(
                    X.iloc[b]
                )
                == 1
                for logic in (None, "two-weight")
            ]
            said.append(tree().fit(X.iloc[a], y.iloc[a]).predict(X.iloc[b]))
            scores.append([balanced_accuracy_score(y.iloc[b], s) for s in said])
        rows.append(np.mean(scores, axis=0))
        print("{:13} default {:.3f}, paper {:.3f}, tree {:.3f}".format(name, *rows[-1]))
    print("{:13} default {:.3f}, paper {:.3f}, tree {:.3f}".format("mean", *np.mean(rows, axis=0)))


def made_up(rng, parts, features):
    X = rng.normal(size=(parts, features)).round(4)
    frame = pd.DataFrame(X, columns=[f"x{j}" for j in range(features)])
    return frame.assign(ok=(X[:, :6].sum(axis=1) + rng.normal(size=parts) < 2).astype(int))


def shuffled(rng, runs=200):
    covered = 0
    for _ in range(runs):
        frame = made_up(rng, int(rng.integers(60, 400)), 12)
        frame["ok"] = rng.permutation(frame["ok"])
        low, high = station.train_rule(frame, label="ok", good=1).errors.balanced_error.interval
        covered += low <= 0.5 <= high
    print(f"shuffled labels: the interval covers chance in {covered} of {runs} runs")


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
    if sys.argv[1:]:
        accuracy(Path(sys.argv[1]))
    shuffled(np.random.default_rng(2026))
    with tempfile.TemporaryDirectory() as scratch:
        speed(np.random.default_rng(2027), Path(scratch))
