import itertools
import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from station.inspection.sampling import Plan, Sampling
from station.inspection.verdict import decide


def exact(plan, bad):
    lot, drawn = plan.lot_size, plan.sample_size
    ways = sum(
        math.comb(bad, k) * math.comb(lot - bad, drawn - k)
        for k in range(min(plan.acceptance_number, drawn) + 1)
    )
    return ways / math.comb(lot, drawn)


@given(st.integers(1, 3000), st.floats(0, 1), st.floats(0, 1), st.integers(0, 25))
def test_the_chance_of_acceptance_is_hypergeometric_or_binomial(lot, drawn, quality, accepted):
    plan, bad = Plan(max(1, round(drawn * lot)), accepted, lot), round(quality * lot)
    assert plan.accepts(bad / lot) == pytest.approx(exact(plan, bad), abs=1e-11)
    assert Plan(lot, accepted, None).accepts(bad / lot) == pytest.approx(
        stats.binom.cdf(accepted, lot, bad / lot), abs=1e-11
    )


@pytest.mark.parametrize(
    ("lot", "percent", "level", "expected"),
    [
        (1000, 1, "II", (80, 2)), (5000, 1, "II", (200, 5)), (150, 1, "II", (13, 0)), (150, 1.5, "II", (32, 1)),
        (500, 0.65, "II", (80, 1)), (501, 4, "II", (80, 7)), (3200, 2.5, "II", (125, 7)), (10_000, 4, "II", (200, 14)),
        (10**6, 4, "II", (315, 21)), (1000, 2.5, "I", (32, 2)), (1000, 2.5, "S-4", (20, 1)), (10, 0.1, "II", (10, 0)),
        (1000, 1, "III", (125, 3)),
    ],
)  # fmt: skip
def test_the_standards_plans(lot, percent, level, expected):
    plan = Sampling(percent / 100, lot, level).plan()
    assert (plan.sample_size, plan.acceptance_number) == expected


@pytest.mark.parametrize(
    ("lot", "aql", "lq"), [(200, 0.02, 0.1), (500, 0.01, 0.08), (60, 0.05, 0.2)]
)
def test_a_plan_from_two_risks_is_the_smallest_of_a_brute_force_search(lot, aql, lq):
    good, bad = round(aql * lot), round(lq * lot)
    every = (Plan(n, c, lot) for n in itertools.count(1) for c in range(n))
    best = next(p for p in every if exact(p, good) >= 0.95 and exact(p, bad) <= 0.1)
    plan = Sampling(aql, lot, lq=lq).plan()
    assert (plan.sample_size, plan.acceptance_number) == (best.sample_size, best.acceptance_number)
    assert (plan.producer_risk, plan.consumer_risk) == pytest.approx(
        (1 - exact(best, good), exact(best, bad))
    )


def test_zero_acceptance():
    assert Sampling(lq=0.05, consumer_risk=0.05).plan().sample_size == math.ceil(
        math.log(0.05) / math.log(0.95)
    )
    bad = next(k for k in range(1000) if exact(Plan(80, 2, 1000), k) <= 0.1)
    least = next(n for n in range(1, 80) if exact(Plan(n, 0, 1000), bad) <= 0.1)
    plan = Sampling(0.01, 1000, zero_acceptance=True).plan()
    assert (plan.sample_size, plan.acceptance_number, plan.allowed(900)) == (least, 0, 0)


@given(st.integers(80, 1000))
def test_a_larger_sample_never_gives_a_bad_lot_a_better_chance(inspected):
    plan = Sampling(0.01, 1000).plan()
    larger, bad = (
        Plan(inspected, plan.allowed(inspected), 1000),
        round(plan.limiting_quality * 1000),
    )
    assert exact(larger, bad) <= exact(plan, bad) + 1e-12
    assert plan.allowed(1000) == 10


@pytest.mark.parametrize(
    ("counts", "verdict", "to_draw"),
    [((80, 2, 0), "accept", 0), ((80, 3, 0), "reject", 0), ((10, 3, 0), "reject", 0), ((79, 0, 0), "undecided", 1), ((80, 2, 1), "undecided", 0), ((80, 1, 1), "accept", 0)],
)  # fmt: skip
def test_a_lot_is_decided_only_when_no_further_part_could_change_it(counts, verdict, to_draw):
    found = decide(Plan(80, 2, 1000), *counts)
    assert (found.verdict, found.to_draw) == (verdict, to_draw)


def test_with_no_file_it_says_how_many_to_draw(cli):
    for aql in ("1", "1%", "1,0", "10000ppm"):
        code, out, _ = cli("inspect", "--aql", aql, "--lot-size", 1000, "--json")
        assert (code, json.loads(out)["lot"]["to_draw"]) == (0, 80)


@pytest.mark.parametrize(
    ("options", "cause"),
    [("--aql 2 --lot-size 9", "1.5% and 2.5%"), ("--aql 1", "--lot-size"), ("--lot-size 9", "needs --aql"), ("--aql 5 --lq 1", "above --aql"), ("--aql 1 --lq 1.001", "further apart"), ("--aql 1 --lot-size 9 --consumer-risk 5%", "needs --lq")],
)  # fmt: skip
def test_a_plan_that_cannot_be_made_gets_its_cause(cli, options, cause):
    code, _, error = cli("inspect", *options.split())
    assert (code, cause in error) == (2, True)
