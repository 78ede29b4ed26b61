"""Classes from what labs have, and error rates that hold on samples as they come."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import station
from station.screening.rule import Rule, Signal
from station.screening.survival import classes_at
from tests.racks import public


def counts(rule):
    return rule.sample["good_parts"], rule.sample["bad_parts"]


def noise(seed, parts, features):
    values = np.random.default_rng(seed).normal(size=(features, parts)).round(4)
    return {f"f{j}": own for j, own in enumerate(values)}


@given(
    st.lists(st.tuples(st.integers(1, 12), st.booleans()), min_size=2, max_size=30),
    st.integers(1, 12),
)
def test_the_weighted_share_of_survivors_is_kaplan_and_meiers(parts, at):
    times, failed = (np.array(own) for own in zip(*[*parts, (20, False)], strict=True))
    good, weights = classes_at(times.astype(float), failed, at)
    survival = stats.ecdf(stats.CensoredData.right_censored(times, ~failed)).sf.evaluate(at)
    assert (weights @ good / len(times), weights.sum()) == pytest.approx(
        (float(survival), len(times))
    )


X = [1.1, 1.2, 1.3, 1.4, 5.1, 5.2, 5.3, 1.5]
HOURS = [6000, 6000, 5000, 5500, 100, 900, 4000, 300]
FAILED = [False, False, False, True, True, True, True, False]


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"hours": HOURS, "status": np.where(FAILED, "Failed", "Suspended")}, {}),
        ({"hours": HOURS, "kind": np.where(FAILED, "F", "S")}, {}),
        ({"hours": HOURS, "censored": np.logical_not(FAILED).astype(int)}, {}),
        ({"hours": HOURS, "failed": np.where(FAILED, "x", "")}, {}),
        ({"hours": HOURS, "failure mode": np.where(FAILED, "open", "")}, {}),
        ({"hours": HOURS, "s": np.where(FAILED, 2, 7)}, {"label": "s", "good": 7}),
        ({"hours": [h if f else f">{h}" for h, f in zip(HOURS, FAILED, strict=True)]}, {}),
        (
            {
                "hours (min)": [
                    f"{60 * h}{'+' * (not f)}" for h, f in zip(HOURS, FAILED, strict=True)
                ]
            },
            {},
        ),
    ],
)
def test_a_withdrawn_part_has_no_class_however_the_lab_marks_it(columns, options):
    rule = station.train_rule({"leak": X} | columns, life="hours", at="5000 h", **options)
    assert (counts(rule), rule.columns, rule.title) == (
        (4, 3),
        ("leak",),
        "A part is good if it still works at 5000 h",
    )
    assert rule.method["prior_good"] == pytest.approx(7 / 8 * 5 / 6 * 4 / 5)


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({"hours": HOURS, "status": np.array(FAILED, dtype=int)}, {"life": "hours", "at": 5000}, "not clearly"),
        ({"hours": HOURS}, {"life": "hours"}, "needs --at"),
        ({"hours": HOURS}, {"life": "hours", "at": "5 V"}, "cannot be converted"),
        ({"hours": HOURS}, {"label": "hours", "good": "> 5", "at": "5 h"}, "needs --life"),
        ({"hours": HOURS}, {}, "Say which parts are good"),
    ],
)  # fmt: skip
def test_an_unclear_outcome_is_refused(columns, options, cause):
    with pytest.raises(station.InputError, match=cause):
        station.train_rule({"leak": X} | columns, **options)


def test_a_numeric_outcome():
    sample = {"leak": X, "drift (mV)": [1, 2, "<3", 9.9, 10, 50, ">99", ""]}
    for good in ("<10", "< 0.01 V", "0..9.9"):
        assert counts(station.train_rule(sample, label="drift", good=good))[1] == 3
    assert counts(station.train_rule(sample, label="drift", good="<10"))[0] == 4


def test_an_outcome_called_count_weights_nothing():
    sample = {"leak": X, "count": [0, 0, 1, 1, 7, 8, 9, 0]}
    assert counts(station.train_rule(sample, label="count", good="<2")) == (5, 3)


def test_only_early_readings_are_features_in_either_layout():
    rng, times = np.random.default_rng(0), np.array([100, 250, 500, 1000])
    rise = (rng.uniform(0.5, 1.3, (60, 1)) * times / 100 + rng.normal(0, 0.2, (60, 4))).round(3)
    rise[0], rise[1, 2:] = [1, 2, 11, 9], np.nan
    long = {"unit": np.repeat(range(60), 4), "Hours": np.tile(times, 60), "rise": rise.ravel()}
    wide = {f"rise {time}h": own for time, own in zip(times, rise.T, strict=True)}
    bad = int((rise >= 10).any(axis=1).sum())
    for sample, first in ((long, "rise at 100 h"), (wide, "rise 100h")):
        rule = station.train_rule(sample, label="rise", good="<10")
        assert counts(rule) == (59 - bad, bad)
        assert all("100" in name or "250" in name for name in rule.columns) and "1000" not in str(
            rule.columns
        )
        assert station.train_rule(sample, label="rise", good="<10", early="100 h").columns == (
            first,
        )


@pytest.mark.parametrize(
    ("cell", "status"), [("FAIL", ""), ("open", ""), ("9.9E37", ""), ("", "failed")]
)
def test_a_part_that_dies_between_readings_is_bad_and_not_withdrawn(cell, status):
    rows = [
        (f"D{k}", hours, cell if is_dead else f"{x + hours / 1000:.2f}", status if is_dead else "")
        for k, x in enumerate(X)
        for hours in (0, 500, 1000)
        for is_dead in [x > 5 and hours > 0]
    ]
    sample = dict(zip(("serial", "hours", "rise", "status"), zip(*rows, strict=True), strict=True))
    assert counts(station.train_rule(sample, label="rise", good="<10")) == (5, 3)


def test_fifteen_lasers_train_as_they_are_and_prove_little():
    rule = station.train_rule(
        public("datalogs/gaas-laser.csv"), label="Percent Increase", good="<10"
    )
    assert counts(rule) == (12, 3)
    assert any(
        text.startswith("15 parts, 3 of them bad, prove little") for text in rule.warnings[:2]
    )


def stopping(seed, parts):
    sample = noise(seed, parts, 3)
    failed = np.array(list(sample.values())) > 1.3
    blank = failed.cumsum(axis=0) > failed
    return {
        name: np.where(own, np.nan, sample[name]) for name, own in zip(sample, blank, strict=True)
    }, ~failed.any(axis=0)


@pytest.mark.parametrize("logic", [None, "majority"])
def test_a_log_that_stops_at_the_first_failure_gives_a_rule_that_rejects(logic):
    (sample, good), (new, new_good) = stopping(0, 400), stopping(1, 5000)
    rule = station.train_rule(sample | {"ok": good}, label="ok", good=True, logic=logic)
    said = rule.classify(new)
    assert (said[~new_good] == 2).mean() > 0.9 < (said[new_good] == 1).mean()
    assert (said[~new_good] == 1).mean() <= rule.errors.bad_accepted.interval[1]


def test_unscreened_parts_are_reported_and_are_no_successes():
    x = np.random.default_rng(0).uniform(size=400).round(3)
    rule = station.train_rule(
        {"x": np.where(np.arange(400) % 4, x, np.nan), "ok": x > 0.5}, label="ok", good=True
    )
    blank = np.arange(400) % 4 == 0
    assert rule.errors.bad_unscreened.value == pytest.approx(blank[x <= 0.5].mean())
    assert rule.errors.balanced_error.value == pytest.approx(0.125, abs=0.01)


def test_a_rule_that_cannot_reject_is_not_written(cli, write, tmp_path):
    rows = "".join(f"{k / 7:.2f},{int(k % 5 > 0)}\n" for k in range(60))
    options = "--label", "ok", "--good", 1, "--c12", 100, "--c21", 1, "-o", tmp_path / "rule.yaml"
    code, _, error = cli("rule", "train", write("sample.csv", f"x,ok\n{rows}"), *options)
    assert (code, "cannot reject" in error, (tmp_path / "rule.yaml").exists()) == (2, True, False)


@pytest.mark.parametrize("ids", [None, "same", "new"])
def test_noise_repeated_five_times_is_no_better_than_chance(ids):
    sample = {
        name: np.tile(own, 5) for name, own in (noise(0, 30, 8) | {"ok": np.arange(30) % 2}).items()
    }
    if ids:
        sample["serial"] = [f"P{k % 30 if ids == 'same' else k}" for k in range(150)]
    warnings = station.train_rule(sample, label="ok", good=1).warnings
    assert "no better than chance" in warnings[0]
    assert warnings[1].startswith("30 parts")


def test_a_group_is_held_out_whole():
    lots, own = np.repeat(range(16), 20), noise(1, 320, 4)
    sample = {name: values[lots] + 0.01 * own[name] for name, values in noise(0, 16, 4).items()}
    sample |= {"lot": lots, "ok": lots % 2}
    mixed, apart = (station.train_rule(sample, label="ok", good=1, group=g) for g in (None, "lot"))
    assert (mixed.errors.beats_chance, apart.errors.beats_chance) == (True, False)
    assert any("--group" in text for text in mixed.warnings)


def test_what_is_no_measurement_is_a_feature_only_when_asked_for():
    sample = noise(0, 100, 1)
    good = sample["f0"] + noise(1, 100, 1)["f0"] > 0
    sample |= {
        "ok": good,
        "Lifetime (h)": 900.5 * good,
        "Soft Bin": 2 - good,
        "position": 1 + 7 * good,
    }
    sample |= {"X": np.argsort(np.argsort(good)) // 10, "Y": np.argsort(np.argsort(good)) % 10}
    assert station.train_rule(sample, label="ok", good=True).columns == ("f0",)
    assert station.train_rule(sample, label="ok", good=True, features=["X"]).columns == ("X",)


def test_a_count_is_as_good_as_that_many_rows():
    sample = {"x": [1.5, 2.5, 3.5, 1.5, 2.5, 3.5], "ok": [1, 1, 1, 0, 0, 0]}
    count = [50, 30, 5, 2, 10, 40]
    weighted = station.train_rule(sample | {"count": count}, label="ok", good=1)
    plain = station.train_rule(
        {name: np.repeat(own, count) for name, own in sample.items()}, label="ok", good=1
    )
    assert (counts(weighted), weighted.features, weighted.errors) == (
        (85, 52),
        plain.features,
        plain.errors,
    )


def test_many_columns_give_few_warnings_and_the_one_that_matters_is_found():
    sample = noise(0, 120, 150)
    good = sample["f140"] > 0
    for own in sample.values():
        own[0] = np.nan
    sample["f140"][1:7] *= -1
    rule = station.train_rule(sample | {"ok": good}, label="ok", good=True, signals=1)
    assert (rule.columns, len(rule.warnings), "146 more" in rule.warnings[0]) == (
        ("f140",),
        1,
        True,
    )


def test_rows_that_cannot_occur_are_left_off_the_page(cli, tmp_path):
    Rule(features=(Signal("x", at_least=3), Signal("x", at_most=7)), accept_at=2).save(
        tmp_path / "rule.yaml"
    )
    page = cli("rule", "show", tmp_path / "rule.yaml", "--html")[1]
    assert [f">{row} K" in page for row in ("11", "10", "01", "00")] == [True, True, True, False]
    assert "<h1>Screening on x</h1>" in page
    assert len(station.load_rule(tmp_path / "rule.yaml").table) == 4
