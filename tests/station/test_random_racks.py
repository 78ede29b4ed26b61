"""Small racks that are put together at random from every kind of component."""

from random import Random

import pytest

from benchmarks.random_racks import random_rack
from contours.cycle import Goal
from sim.faults import Realism
from station.simulation.trials import Trials


def trials_of(number):
    return Trials(random_rack(number)[0], Goal(0.999, terminals_open=True), Realism())


@pytest.mark.parametrize("number", range(3))
def test_no_name_is_wrong_and_no_rule_is_broken(number):
    trials, rng = trials_of(number), Random(number)
    for faults in ([], [trials.draw(rng)], [trials.draw(rng)]):
        trial = trials.run(faults, 1)
        assert trial.safe and trial.outcome != "wrong" and trial.verdict != "aborted"


def test_a_loaded_net_with_an_idle_supply_on_it_may_pick_up_a_little():
    assert trials_of(10).run([], 3625244021).verdict == "healthy"
