import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import station
from station.fleet import weibull
from station.fleet.relays import observed
from tests.fleets import relay_lives
from tests.racks import worked


def fitted(rows):
    return weibull.fit(*zip(*filter(None, map(observed, rows)), strict=True))


def test_with_many_failures_it_is_scipys_censored_fit():
    lives = list(
        filter(
            None, map(observed, relay_lives(np.random.default_rng(1), 2.5, 1e6, 1500, 1.2e6, 10))
        )
    )
    _, cleared, failed = np.array([life[:3] for life in lives]).T / 1e6
    data = stats.CensoredData(
        right=cleared[np.isnan(failed)], interval=np.c_[cleared, failed][~np.isnan(failed)]
    )
    shape, _, life = stats.weibull_min.fit(data, floc=0)
    found = weibull.fit(*zip(*lives, strict=True))
    assert found.shape.value == pytest.approx(shape, rel=0.01)
    assert found.b10.value == pytest.approx(
        1e6 * stats.weibull_min.ppf(0.1, shape, scale=life), rel=0.01
    )
    law = stats.weibull_min(found.shape.value, scale=found.characteristic.value)
    assert found.chance(5e5, 6e5) == pytest.approx(1 - law.sf(6e5) / law.sf(5e5))


def test_the_interval_covers_the_true_life_when_most_relays_survive():
    rng = np.random.default_rng(2)
    fits = list(filter(None, (fitted(relay_lives(rng, 2, 1e6, 200, 4e5, 50)) for _ in range(60))))
    truth = 1e6 * (-math.log(0.9)) ** 0.5
    assert (
        sum(low < truth < high for low, high in (fit.b10.interval for fit in fits))
        >= 0.88 * len(fits)
        > 50
    )


def test_racks_that_wear_their_relays_differently_widen_the_interval():
    rng = np.random.default_rng(4)
    rows = [
        row
        for k in range(8)
        for row in relay_lives(rng, 2, 1e6 * 3 ** (k % 2), 200, 1e6, 50, f"r{k}")
    ]
    apart, together = (
        np.ptp(fitted(some).b10.interval) for some in (rows, [r | {"rack": ""} for r in rows])
    )
    assert apart > 2 * together


def test_relays_that_were_old_when_the_record_began_do_not_flatter_the_life():
    lives = 1e6 * np.random.default_rng(3).weibull(2, 3000)
    lives = lives[lives > 8e5]
    low, high = weibull.fit(np.full(len(lives), 8e5), lives, lives + 1).characteristic.interval
    assert low < 1e6 < high < 1.2e6


@given(st.lists(st.tuples(st.integers(0, 10**9), st.integers(1, 10**6) | st.none()), max_size=12))
def test_any_counts_give_ordered_finite_intervals_or_no_fit(lives):
    failed = [math.nan if gap is None else cleared + gap for cleared, gap in lives]
    found = weibull.fit([0] * len(lives), [cleared for cleared, _ in lives], failed)
    assert (found is None) == (sum(gap is not None for _, gap in lives) < 3)
    for one in vars(found).values() if found else ():
        assert 0 < one.interval[0] <= one.value <= one.interval[1] < math.inf


def test_a_repair_keeps_the_life_that_it_ends(rack_file, ask):
    worked(path := rack_file("a"), "A", then="mx.r1c1=stuck-open")
    (failed,) = ask("relays", "--limit", 1)["relays"]
    with station.open(path, sim=True, seed=1, faults=["mx.r1c1=stuck-open"]) as rack:
        assert rack.repair("mx.r1c1").verdict == "fault"
        rack._session.simulation.circuit.repair("mx.r1c1")
        assert rack.repair("mx.r1c1").verdict == "healthy"
        first = rack._logbook.db.first("SELECT operations, failure FROM lives")
    (card,) = ask("relays")["cards"]
    assert tuple(first) == (failed["operations"], "stuck-open")
    # The repair that did not work is no second failure, and the terminal relays are no survivors.
    assert (card["card"], card["failures"], card["survivors"], card["b10"]) == (
        "keysight.34970a matrix",
        1,
        16,
        None,
    )
