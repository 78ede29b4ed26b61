import numpy as np
import pytest
from scipy import stats

import station
from station.fleet import gaps, peers
from tests.fleet.conftest import LIMITED
from tests.fleets import shared_parts


def verdicts(samples):
    return [one.verdict for one in peers.compare({"v": samples}).values()]


def test_the_trimmed_mean_is_yuens():
    rng = np.random.default_rng(1)
    a, b = rng.standard_t(2, 40), rng.standard_t(2, 25)
    ours, theirs = gaps.trimmed(a), gaps.trimmed(b)
    t = (ours.value - theirs.value) / (ours.variance + theirs.variance) ** 0.5
    assert t == pytest.approx(stats.ttest_ind(a, b, equal_var=False, trim=0.2).statistic)


@pytest.mark.parametrize(("basis", "options"), [
    ("parts", {"spread": 300, "parts": 10}),
    ("lots", {"spread": 2, "parts": 400}),
    ("product", {"spread": 1, "parts": 30, "lots": 12, "lot_spread": 0.2}),
])  # fmt: skip
def test_three_tolerances_are_flagged_and_racks_at_the_edges_of_theirs_are_not(basis, options):
    samples = shared_parts(
        np.random.default_rng(1), basis, [3, 0.2, -0.3, 0.1, 0.95, -0.95], **options
    )
    found = peers.compare({"v": samples})
    assert [one.verdict == "differs" for one in found.values()] == [True] + [False] * 5
    assert found["rack0", "v"].basis == basis


def test_of_two_racks_neither_is_blamed():
    assert (
        verdicts(shared_parts(np.random.default_rng(1), "parts", [9, 0], 300, 10))
        == ["disputed"] * 2
    )


def test_two_racks_against_two_is_a_dispute_and_two_against_three_is_not():
    rng = np.random.default_rng(1)
    assert verdicts(shared_parts(rng, "parts", [0, 0, 20, 20], 300, 10)) == ["disputed"] * 4
    assert (
        verdicts(shared_parts(rng, "parts", [0, 0, 0, 20, 20], 300, 10))
        == ["agrees"] * 3 + ["differs"] * 2
    )


def test_an_older_agreement_on_parts_does_not_hide_a_newer_lot():
    rng = np.random.default_rng(1)
    new, old = (
        shared_parts(rng, "lots", [70, 0, 0, 0], 2, 30),
        shared_parts(rng, "parts", [0] * 4, 300, 10),
    )
    samples = {
        name: gaps.Sample(
            [r._replace(time=60.0, lot="X") for r in new[name].readings] + old[name].readings
        )
        for name in new
    }
    assert verdicts(samples)[0] == "differs"


def test_a_spread_that_hides_a_drift_is_no_agreement():
    assert set(verdicts(shared_parts(np.random.default_rng(1), "lots", [3, 0, 0, 0], 300, 50))) == {
        "unresolved"
    }


def test_odd_lots_and_reused_ids_flag_nobody():
    rng, found = np.random.default_rng(2), []
    for _ in range(30):
        samples = shared_parts(rng, "product", rng.uniform(-1, 1, 6), 5, 12, lot_spread=30)
        numbered = {
            name: gaps.Sample([one._replace(part=str(k)) for k, one in enumerate(sample.readings)])
            for name, sample in samples.items()
        }
        found += verdicts(numbered)
    assert found.count("differs") <= 2


def test_a_stimulus_that_may_be_off_excuses_what_it_could_explain():
    assert "differs" not in verdicts(
        shared_parts(np.random.default_rng(1), "parts", [5, -1, 0], 300, 10, stimulus=4)
    )


def test_a_new_drift_is_not_watered_down_by_older_readings():
    rng = np.random.default_rng(1)
    new, old = (
        shared_parts(rng, "lots", [error, 0, 0, 0], 0.5, count)
        for error, count in ((4, 100), (0, 2000))
    )
    samples = {
        name: gaps.Sample(
            [r._replace(part=f"new {r.part}") for r in new[name].readings] + old[name].readings
        )
        for name in new
    }
    assert verdicts(samples)[0] == "differs"


@pytest.mark.parametrize(
    ("error", "count", "verdict"),
    [
        (30, 10, "differs"),
        (4, 10, "differs"),
        (30, 3, "differs"),
        (4, 4, "unresolved"),
        (80, 1, "unresolved"),
    ],
)
def test_a_rack_that_agreed_and_then_moved_agrees_no_more(error, count, verdict):
    rng = np.random.default_rng(1)
    new, old = (shared_parts(rng, "parts", [e, 0, 0], 300, n) for e, n in ((error, count), (0, 30)))
    samples = {
        name: gaps.Sample(
            [r._replace(part=f"new {r.part}") for r in new[name].readings] + old[name].readings
        )
        for name in new
    }
    assert verdicts(samples)[0] in (verdict, "differs")


def test_a_drift_that_every_instrument_shares_passes_the_selftest_and_is_flagged(rack_file, ask):
    # Its volt is 0.3% too small: sources give less, and meters read more.
    shared = ["smu=gain:-0.2991%", "dac=gain:-0.2991%", "dmm1=gain:+0.3%", "dmm2=gain:+0.3%"]
    for seed, name in enumerate("abcd"):
        path = rack_file(name, LIMITED.replace("spread: 0.1", "spread: 0"))
        with station.open(path, sim=True, seed=seed, faults=shared * (name == "d")) as rack:
            assert rack.selftest().verdict == "healthy"
            for part in range(8):
                rack.screen(None, f"golden {part}")
    assert [(r["rack"], r["verdict"]) for r in ask("drift")["racks"]] == [
        ("d", "differs"),
        *((n, "agrees") for n in "abc"),
    ]
    with station.open(path, sim=True, seed=1) as rack:
        rack.repair("dmm1")
    assert not any(rack["flagged"] for rack in ask("drift")["racks"])
