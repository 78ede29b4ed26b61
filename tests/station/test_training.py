import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import optimize, stats

import station
from station.screening import paper
from station.screening.generated import generated_sample
from station.screening.paper import Stakes

samples = st.lists(st.tuples(st.integers(0, 12), st.booleans()), min_size=4, max_size=30)
stakes = st.builds(Stakes, st.floats(0.1, 0.9), st.floats(0.2, 5), st.floats(0.2, 5))


def risk(said_good, good, s):
    return (~said_good)[good].mean() * s.prior * s.c12 + said_good[~good].mean() * (
        1 - s.prior
    ) * s.c21


def entropy(z, good, s):
    joint = np.array(
        [[(z == v)[good].mean() * s.prior, (z == v)[~good].mean() * (1 - s.prior)] for v in (0, 1)]
    )
    return sum(row.sum() * stats.entropy(row, base=2) for row in joint if row.any())


@pytest.mark.parametrize(("way", "measure"), [("risk", risk), ("information", entropy)])
@given(samples, stakes)
def test_a_threshold_is_the_best_of_a_brute_force_search(way, measure, parts, s):
    x, good = np.array([float(v) for v, _ in parts]), np.array([g for _, g in parts])
    assume(0 < good.mean() < 1 and np.ptp(x))
    signals = [z for t in np.arange(x.min() + 0.5, x.max()) for z in (x >= t, x <= t)]
    cut = paper.best_cut(0, x, good, way, s)[1]
    assert measure(cut.of(x[:, None]), good, s) == pytest.approx(
        min(measure(z, good, s) for z in signals), abs=1e-12
    )


@pytest.mark.parametrize(("mean", "sd"), [(3, 1), (-3, 1), (4, 2), (-2, 0.5)])
def test_the_likelihood_threshold_solves_its_equation(mean, sd):
    base = np.array([-1.0, 0, 1])
    s = Stakes(0.7, 1, 5)
    expected = optimize.brentq(
        lambda v: stats.norm.pdf(v, mean, sd) * 0.7 - stats.norm.pdf(v) * 0.3 * 5, 0, mean
    )
    assert paper.likelihood_threshold(
        np.append(mean + sd * base, base), np.arange(6) < 3, s
    ) == pytest.approx(expected)


@pytest.mark.parametrize("logic", ["threshold", "two-weight", "majority"])
def test_each_logic_has_the_papers_weights_and_the_best_level(logic):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(80, 3)).round(2)
    good = X @ [1, -1, 0.5] + rng.normal(size=80) > 0
    rule = station.train_rule(
        {"a": X[:, 0], "b": X[:, 1], "c": X[:, 2], "ok": good}, label="ok", good=True, logic=logic
    )
    z = np.array(
        [
            X[:, j] >= s.at_least if s.at_most is None else X[:, j] <= s.at_most
            for j, s in enumerate(rule.features)
        ]
    )
    p0, p1 = (np.array([good[row == v].mean() for row in z]) for v in (0, 1))
    total = {"threshold": (p1 - p0) @ z, "two-weight": p1 @ z + p0 @ ~z, "majority": z.sum(axis=0)}[
        logic
    ]
    even = Stakes(0.5, 1, 1)
    assert risk(rule.classify(X) == 1, good, even) == pytest.approx(
        min(risk(total >= t, good, even) for t in total)
    )
    assert [s.weight for s in rule.features] == pytest.approx(
        {"threshold": p1 - p0, "two-weight": p1, "majority": [1, 1, 1]}[logic], abs=1e-6
    )


def test_the_default_finds_a_window_and_a_category_and_leaves_the_serial_number():
    rng = np.random.default_rng(2)
    x, maker = rng.uniform(0, 10, 600).round(3), rng.choice(["A", "B", "C"], 600)
    good = (x > 3) & (x < 7) & (maker != "B")
    order = np.argsort(good)
    rule = station.train_rule(
        {"Nr": range(600), "x": x[order], "maker": maker[order], "ok": good[order]},
        label="ok",
        good=True,
    )
    assert set(rule.columns) == {"x", "maker"}
    for value, name in itertools.product((2.8, 3.2, 6.8, 7.2), "ABC"):
        assert rule.screen({"x": value, "maker": name}).class_ == (
            "K1" if 3 < value < 7 and name != "B" else "K2"
        )
    assert "did not have" in rule.screen({"x": 5, "maker": "Z"}).reason


def test_a_rare_class_counts_as_much_as_a_common_one_unless_costs_are_given():
    rng = np.random.default_rng(3)
    good = np.arange(5000) >= 150
    sample = {"x": (rng.normal(size=5000) + 2 * good).round(3), "ok": good}
    for costs, threshold in (({}, 1), ({"c12": 1, "c21": 3}, 1 + math.log(3 * 0.03 / 0.97) / 2)):
        rule = station.train_rule(sample, label="ok", good=True, signals=1, **costs)
        assert rule.features[0].at_least == pytest.approx(threshold, abs=0.35)


def test_reported_errors_hold_on_new_parts():
    rule = station.train_rule(generated_sample(1000, 1), label="outcome", good="ok")
    new = generated_sample(20_000, 2)
    good, accepted = np.array(new["outcome"]) == "ok", rule.classify(new) == 1
    for figure, observed in (
        (rule.errors.good_rejected, (~accepted)[good]),
        (rule.errors.bad_accepted, accepted[~good]),
        (rule.errors.yield_, accepted),
    ):
        assert figure.interval[0] < observed.mean() < figure.interval[1]


def test_the_promise_on_escapes_holds_or_is_refused():
    new = generated_sample(20_000, 99)
    bad = np.array(new["outcome"]) != "ok"
    for seed in range(3):
        rule = station.train_rule(
            generated_sample(1500, seed), label="outcome", good="ok", max_escape=0.05
        )
        assert (rule.classify(new) == 1)[bad].mean() < 0.05
        assert (rule.classify(new) == 1)[~bad].mean() > 0.5
    with pytest.raises(station.InputError, match="too small"):
        station.train_rule(generated_sample(300, 1), label="outcome", good="ok", max_escape=0.01)


def test_noise_is_called_chance_and_a_leak_is_pointed_out():
    sample = generated_sample(200, 1)
    shuffled = sample | {"outcome": np.random.default_rng(0).permutation(sample["outcome"])}
    assert (
        "no better than chance"
        in station.train_rule(shuffled, label="outcome", good="ok").warnings[0]
    )
    leaky = sample | {
        "t": [1000.0 if o == "ok" else 17.5 + i for i, o in enumerate(sample["outcome"])]
    }
    assert (
        '"t" seems to give the outcome away'
        in station.train_rule(leaky, label="outcome", good="ok").warnings[0]
    )


def test_a_rule_survives_its_file_and_an_edited_table_is_refused(tmp_path, cli):
    rule, path = (
        station.train_rule(
            generated_sample(300, 1), label="outcome", good="ok", logic="two-weight"
        ),
        tmp_path / "rule.yaml",
    )
    rule.save(path)
    assert json.loads(cli("rule", "show", path, "--json")[1]) == rule.to_json()
    assert [row["signals"] for row in rule.to_json()["table"]] == [
        "111",
        "110",
        "101",
        "100",
        "011",
        "010",
        "001",
        "000",
    ]
    path.write_text(path.read_text().replace('"000": K2', '"000": K1'))
    code, _, error = cli("rule", "show", path)
    assert code == 2
    assert "table.000: the table says K1, but the weights give K2" in error


def test_names_stay_text_on_the_page(tmp_path, cli):
    sample = generated_sample(200, 1)
    sample["<script>$x$"] = sample.pop("leakage (nA)")
    station.train_rule(sample, label="outcome", good="ok").save(tmp_path / "rule.yaml")
    page = cli("rule", "show", tmp_path / "rule.yaml", "--html")[1]
    assert "<script>" not in page
    assert "&lt;script&gt;$x$</text>" in page


def test_missing_values_do_not_count_as_escapes():
    x = np.random.default_rng(0).uniform(size=600).round(3)
    sample = {"x": [None if i % 5 == 0 else v for i, v in enumerate(x)], "ok": x > 0.5}
    rule = station.train_rule(sample, label="ok", good=True, max_escape=0.05)
    assert rule.features[0].at_least == pytest.approx(0.5, abs=0.02)
