"""Small racks that are put together at random from every kind of component."""

from random import Random

import pytest

import station
from contours.goal import Goal
from contours.inference.places import Places
from contours.inference.rewirings import Rewiring
from sim.faults import Fault, Realism
from station.analysis.isolation_rates import BREAKS
from station.campaign.trials import Trials
from station.runtime.rack import open_session
from station.runtime.session import Session
from station.simulation.rack import Simulation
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


def test_the_route_that_proved_a_fault_testable_is_there_when_it_is_needed():
    trials = Trials(random_rack(4006)[0], Goal(0.999, terminals_open=True, plug=True), Realism())
    assert trials.run([], 3096958496).verdict == "healthy"


def test_a_parked_inverting_amplifier_keeps_a_terminal_within_its_range():
    trials = Trials(random_rack(5014)[0], Goal(0.999, terminals_open=True, plug=True), Realism())
    result, simulation = trials.cycle([Fault("amp", "gain", -0.0166)], 3016905084)
    assert any("amp" in step.elements and ">t0" in step.contour for step in result.steps)
    assert simulation.watch.violations == []


def test_nets_whose_relays_have_other_contacts_are_not_taken_as_alike():
    assert trials_of(4046).run([], 1734258476).verdict == "healthy"


def test_a_stuck_relay_may_reach_an_unloaded_terminal_through_contacts_at_rest():
    cycles = []
    trials_of(4000, empty=False).cycle(["mux.101=stuck-closed"], 1563342797, cycles.append)
    posterior = cycles[-1].posterior
    own = posterior.faults.rows_of(posterior.index["mux.101"])
    assert posterior.singles.cost[own].min() < 1


def test_a_large_bow_fits_where_contacts_divide_it_with_a_load():
    trial = trials_of(4091, empty=False).run([Fault("s1", "bow", 0.064)], 2138678178)
    assert "s1" in trial.suspects


@pytest.mark.parametrize(
    ("number", "empty", "spec", "seed"),
    [
        (126, False, "mx.r1c6=stuck-closed", 1296148888),
        (126, False, "mx.r2c6=stuck-closed", 1),
        (194, True, "k1=stuck-closed", 3223243921),
        (145, True, "mx.r1c6=leak:3774ohm", 4155158529),
        (2165, True, "k4=stuck-closed", 2467376291),
        (3060, True, "k2=stuck-closed", 3585699773),
    ],
    ids=[
        "a device behind a resistor",
        "a load behind a resistor",
        "a swing within the source's offset",
        "an offset that contacts divide",
        "a parked amplifier beside a loaded meter",
        "a short through contacts of two kinds",
    ],
)
def test_no_good_relay_is_named_for_a_faulty_one(number, empty, spec, seed):
    result, _ = trials_of(number, empty).cycle([spec], seed)
    assert result.faults in ((), (spec.partition("=")[0],))


def test_a_leak_limit_that_holds_only_for_both_poles_says_so():
    fault = Fault("k4", "leak", 1500.0, one_pole=True)
    result, _ = trials_of(2007, empty=False).cycle([fault], 1)
    assert result.verdict == "healthy" and result.floors.isolation > fault.size
    assert ("k4", 0, "leaky") in [(one.element, one.contact, one.mode) for one in result.unseen]


def test_a_dead_instrument_may_leave_its_relays_on_a_terminal_that_draws_nothing():
    trial = trials_of(2104, empty=False).run([Fault("daq", "dead")], 710403664)
    assert trial.named in ((), ("daq",)) and trial.suspects[0] == "daq"


def test_a_changeover_relay_with_one_throw_on_ground_may_be_inverted():
    wiring = random_rack(2016)[0].wiring
    places, k = Places(wiring), [relay.name for relay in wiring.relays].index("k1")
    inverted = Rewiring(tuple(places.homes), inverted=k).wiring(places).relays[k]
    at_rest = {contact.between for contact in inverted.contacts if contact.rests}
    assert at_rest == {("s0_out", "t0"), ("gnd", "t0_lo")}


def test_a_source_at_its_limit_may_bend_the_drop_across_good_contacts():
    result, _ = trials_of(7193).cycle([Fault("r0", "resistance", 17.462964096260905)], 2843630406)
    assert result.faults == ("r0",)


def test_uneven_contacts_may_divide_a_loop_that_has_another_load_beside_it():
    assert trials_of(9030, empty=False).run([], 3273699497).verdict == "healthy"


def test_a_sources_noise_reaches_a_meter_through_capacitance_that_its_level_does_not():
    noisy = Fault("s0", "noisy", 0.01898130343737829)
    result, _ = trials_of(8078, empty=False).cycle([noisy], 3220839548)
    assert (result.verdict, result.suspects[0].element) == ("ambiguous", "s0")


@pytest.mark.parametrize("number", [2055, 2098])
def test_a_meter_whose_low_lead_floats_gives_no_reading(number, write):
    with station.open(write("rack.yaml", random_rack(number)[1]), sim=True) as rack:
        rack.apply(0.4, to="t0")
        with pytest.raises((station.UnsafeError, station.NoRouteError)):
            rack.read("t0")


def test_a_meters_route_does_not_short_a_resistor_that_carries_a_stimulus():
    rack = random_rack(6014)[0]
    simulation = Simulation(rack, (), 1)
    with open_session(Session(rack, simulation), recorded=False) as opened:
        opened.apply(0.3, to="t0")
        value = opened.read("t0")
    assert abs(value - 0.3) <= value.uncertainty
    assert simulation.watch.violations == []


def test_a_meter_does_not_take_a_bus_by_the_relay_that_joins_it_to_the_terminal(write):
    with station.open(write("rack.yaml", random_rack(8263)[1]), sim=True) as rack:
        rack.apply(0.6, to="t0")
        with pytest.raises(station.NoRouteError):
            rack.read("t0")
