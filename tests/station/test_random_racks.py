"""Small racks that are put together at random from every kind of component."""

from random import Random

import pytest

from contours.goal import Goal
from sim.faults import Fault, Realism
from station.analysis.prospects import BREAKS
from station.campaign.trials import Trials
from tests.random_racks import random_rack


def trials_of(number, empty=True):
    return Trials(random_rack(number)[0], Goal(0.999, terminals_open=empty), Realism())


@pytest.mark.parametrize("number", range(6))
def test_no_name_is_wrong_and_no_rule_is_broken(number):
    trials, rng = trials_of(number), Random(number)
    for faults in ([], [trials.draw(rng)], [trials.draw(rng)]):
        trial = trials.run(faults, 1)
        assert trial.safe and trial.outcome != "wrong" and trial.verdict != "aborted"


@pytest.mark.parametrize("number", [0, 3, 4, 5], ids="rack {}, which has contours".format)
def test_each_stuck_or_dead_element_that_can_be_shown_is_named_or_listed(number):
    trials = trials_of(number)
    faults = [Fault(element.name, mode) for element, mode in trials.modes if mode in BREAKS]
    assert faults
    for seed, fault in enumerate(Random(number).sample(faults, min(len(faults), 4))):
        trial = trials.run([fault], seed)
        is_listed = trial.verdict == "ambiguous" and fault.target in trial.suspects
        assert trial.named == (fault.target,) or is_listed, trial


def test_a_loaded_net_with_an_idle_supply_on_it_may_pick_up_a_little():
    assert trials_of(10).run([], 3625244021).verdict == "healthy"


def test_a_fault_that_few_routes_show_is_still_ruled_out():
    assert trials_of(53, empty=False).run([], 2197160909).verdict == "healthy"


@pytest.mark.parametrize(
    ("number", "empty", "spec", "seed"),
    [
        (126, False, "mx.r1c6=stuck-closed", 1296148888),
        (126, False, "mx.r2c6=stuck-closed", 1),
        (194, True, "k1=stuck-closed", 3223243921),
        (145, True, "mx.r1c6=leak:3774ohm", 4155158529),
    ],
    ids=[
        "a device behind a resistor",
        "a load behind a resistor",
        "a swing within the source's offset",
        "an offset that contacts divide",
    ],
)
def test_no_sound_relay_is_named_for_a_faulty_one(number, empty, spec, seed):
    result, _ = trials_of(number, empty).cycle([spec], seed)
    assert result.faults in ((), (spec.partition("=")[0],))
