import json
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import station
from station.rackfile.load import load_rack

CASES = json.loads((Path(__file__).parent / "risk-cases.json").read_text())


def normal(sd, mean=0):
    return {"law": "normal", "mean": mean, "sd": sd}


USUAL = {"parameter": normal(1), "error": normal(0.25), "tolerance": [-2, 2]}


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_the_reference_cases(case, cli, write):
    found = json.loads(
        cli("analyze", "risk", write("case.json", json.dumps(case, indent="\t")), "--json")[1]
    )
    A, B, Q = case["A"], case["B"], case["p_fault"]
    expected = {
        "A": A,
        "B": B,
        "p_fault": Q,
        "alpha": A / (1 - Q),
        "beta": B / Q,
        "D": (Q - B) / (Q - B + A),
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-6, abs=0)


LAWS = [
    (normal(1), mp.npdf, mp.ncdf, [-12, 12]),
    (
        {"law": "gamma", "shape": 0.5, "scale": 0.2},
        lambda x: mp.exp(-5 * x) * mp.sqrt(5 / (mp.pi * x)),
        lambda x: mp.erf(mp.sqrt(5 * max(x, 0))),
        [0, 14],
    ),
    (
        {"law": "lognormal", "mu": -1, "sigma": 0.4},
        lambda x: mp.npdf(mp.log(x), -1, 0.4) / x,
        lambda x: mp.ncdf(mp.log(x), -1, 0.4) if x > 0 else 0,
        [0, 60],
    ),
    (
        {"law": "triangular", "low": 0, "mode": 1, "high": 1},
        lambda x: 2 * x,
        lambda x: min(max(x, 0), 1) ** 2,
        [0, 1],
    ),
]


@pytest.mark.parametrize(
    ("p", "e", "limit", "accept"),
    [
        (0, 0, 10, 9.5),
        (0, 1, 9, 9.2),
        (1, 1, 0.01, 0.02),
        (1, 0, 10, 4),
        (2, 3, 20, 20.3),
        (3, 2, 0.9, 1.1),
        (2, 1, 0.5, 0.501),
    ],
)
def test_far_tails_and_singular_laws_agree_with_mpmath(p, e, limit, accept):
    (parameter, density, _, ends), (error, _, below, _) = LAWS[p], LAWS[e]
    found = station.analyze_risk(
        {
            "parameter": parameter,
            "error": error,
            "tolerance": [None, limit],
            "acceptance": [None, accept],
        }
    )

    def integral(chance, low, high):
        cuts = sorted(
            {
                *np.linspace(low, high, 25).tolist(),
                *(x for x in (accept, accept - 1) if low < x < high),
            }
        )
        return float(mp.quad(lambda s: density(s) * chance(s), cuts))

    with mp.workdps(40):
        assert found.A == pytest.approx(
            integral(lambda s: 1 - below(accept - s), ends[0], limit), rel=1e-6, abs=0
        )
        assert found.B == pytest.approx(
            integral(lambda s: below(accept - s), limit, ends[1]), rel=1e-6, abs=0
        )


@given(st.floats(1e-3, 10), st.floats(-2, 2), st.floats(0.1, 6), st.floats(0.1, 6))
def test_the_risks_balance_against_the_law_of_the_sum(sd, bias, tolerance, acceptance):
    found = station.analyze_risk(
        {
            "parameter": normal(1),
            "error": normal(sd, bias),
            "tolerance": [-tolerance, tolerance],
            "acceptance": [-acceptance, acceptance],
        }
    )
    result = stats.norm(bias, np.hypot(1, sd))
    assert found.A + found.p_fault - found.B == pytest.approx(
        result.cdf(-acceptance) + result.sf(acceptance), rel=1e-8
    )


def test_histograms_converge_to_the_law():
    def binned(sd, bins):
        edges = np.linspace(-7 * sd, 7 * sd, bins + 1)
        return {"law": "histogram", "edges": edges, "counts": np.diff(stats.norm.cdf(edges / sd))}

    exact = station.analyze_risk(USUAL).B
    errors = [
        abs(
            station.analyze_risk(USUAL | {"parameter": binned(1, n), "error": binned(0.25, n)}).B
            / exact
            - 1
        )
        for n in (28, 112, 448)
    ]
    assert errors[0] > 8 * errors[1] > 64 * errors[2]


@given(*[st.lists(st.integers(-6, 6), min_size=1, max_size=8)] * 2)
def test_samples_give_the_papers_sums(values, errors):
    found = station.analyze_risk(
        {
            "parameter": {"law": "samples", "values": values},
            "error": {"law": "samples", "values": errors},
            "tolerance": [-3, 3],
            "acceptance": [-2, 4],
        }
    )
    pairs = [(abs(s) <= 3, -2 <= s + t <= 4) for s in values for t in errors]
    assert (found.A, found.B) == pytest.approx(
        (pairs.count((True, False)) / len(pairs), pairs.count((False, True)) / len(pairs))
    )


def test_samples_of_the_error_from_a_file(write):
    write("errors.csv", "error (mV)\n500\n")
    path = write(
        "risk.yaml",
        "parameter: {law: normal, sd: 1 V}\nerror: {law: samples, file: errors.csv, column: error}\ntolerance: [null, 2 V]",
    )
    assert station.analyze_risk(path).A == pytest.approx(stats.norm.cdf(2) - stats.norm.cdf(1.5))


def test_the_guard_band_of_the_bearing_example_is_recovered():
    case = CASES[2]
    assert station.analyze_risk(case, required_B=case["B"]).guard_band == pytest.approx(
        2 - 1.675, rel=1e-6
    )


def test_what_cannot_be_is_null_or_refused():
    assert (
        station.analyze_risk(USUAL | {"parameter": {"law": "uniform", "low": -1, "high": 1}}).beta
        is None
    )
    for change, cause in (
        ({"required_B": 0.2}, r"P\(Q\)"),
        ({"error": normal(-1)}, "above 0"),
        ({"tolerance": [2, -2]}, "low below high"),
    ):
        with pytest.raises(station.InputError, match=cause):
            station.analyze_risk(USUAL | change)


def test_a_declared_contour_may_give_laws(write):
    case = CASES[3]
    contour = {"covers": ["unit"], "call": "checks:y"} | {
        key: case[key] for key in ("parameter", "error", "tolerance")
    }
    (declared,) = load_rack(
        write(
            "rack.yaml",
            json.dumps(
                {"format": 1, "name": "x", "elements": {"unit": {}}, "contours": {"y": contour}}
            ),
        )
    ).wiring.declared
    assert (declared.alpha, declared.beta) == pytest.approx(
        (case["A"] / (1 - case["p_fault"]), case["B"] / case["p_fault"])
    )
