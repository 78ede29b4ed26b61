"""Faults that have a size: naming them, measuring them, and what `healthy` says of them."""

import json
import math

import pytest

from sim.card import CARDS
from sim.faults import Realism
from station.campaign.trials import Trials
from tests.racks import DEMO, REFERENCED, trials


@pytest.mark.parametrize(
    ("path", "spec", "mode", "size", "advice"),
    [
        (DEMO, "mx.r2c3=resistance:200kohm", "high-resistance", 2e5, "Tighten"),
        (DEMO, "mx.r4c7=resistance:3Mohm", "high-resistance", 3e6, "Tighten"),
        (DEMO, "mx.r1c6=leak:5Mohm", "leaky", 5e6, "Clean"),
        (DEMO, "mx.r3c5=leak:200kohm", "leaky", 2e5, "Clean"),
        (DEMO, "dac=clips:8V", "nonlinear", 8, "supply"),
        (DEMO, "amp=clips:6.4V", "nonlinear", 6.4, "supply"),
        (DEMO, "dac=bow:5mV", "nonlinear", 5e-3, "repaired"),
        (DEMO, "dmm1=noisy:2mV", "noisy", 2e-3, "shield"),
        (REFERENCED, "mx.r1c2=resistance:20ohm", "high-resistance", 20, "Tighten"),
        (REFERENCED, "mx.r2c4=resistance:20ohm", "high-resistance", 20, "Tighten"),
        (REFERENCED, "ref=resistance:160ohm", "value", 160, "replace it"),
    ],
)
def test_it_is_named_in_its_mode_with_an_interval_that_holds_its_size(
    path, spec, mode, size, advice
):
    result, simulation = trials(path).cycle([spec], 1)
    found = result.suspects[0]
    assert (result.faults, found.mode) == ((spec.partition("=")[0],), mode)
    low, high = sorted(map(abs, found.size.interval))
    assert low <= size <= high < 10 * size
    assert advice in result.message
    assert not simulation.watch.violations


@pytest.mark.parametrize("card", CARDS)
@pytest.mark.parametrize("farads", [50e-12, 1000e-12])
def test_a_good_rack_is_healthy_with_either_card_and_any_cable(card, farads):
    real = Trials(trials().rack, trials().goal, Realism(card=card, cables=(farads, farads)))
    assert [real.run([], seed).verdict for seed in range(3)] == ["healthy"] * 3


@pytest.mark.parametrize("path", [DEMO, REFERENCED])
def test_what_the_floors_rule_out_is_never_healthy(path):
    floors = trials(path).cycle([], 2)[0].floors
    assert floors.contact_resistance <= (50 if path == DEMO else 20)
    assert floors.isolation >= 5e6
    for relay in ("mx.r1c1", "mx.r2c5", "mx.r4c6"):
        for mode, ohms in (("resistance", floors.contact_resistance), ("leak", floors.isolation)):
            assert trials(path).cycle([f"{relay}={mode}:{ohms}"], 2)[0].verdict != "healthy"


@pytest.mark.parametrize(
    "spec", ["mx.r2c6=resistance:8kohm", "mx.r1c7=leak:100Mohm", "mx.r3c3=leak:400Mohm"]
)
def test_a_fault_below_the_floors_gets_no_other_element_named(spec):
    assert trials().cycle([spec], 3)[0].faults in ((), (spec.partition("=")[0],))


@pytest.mark.parametrize(
    ("spec", "ohms"), [("mx.r4c6=leak:3kohm", 3e3), ("mx.r1c4=resistance:150Mohm", 1.5e8)]
)
def test_a_relay_that_reads_as_stuck_is_given_the_sizes_that_would_too(spec, ohms):
    result, _ = trials(find_all=True).cycle([spec], 1)
    assert (result.faults, result.suspects[0].mode[:5]) == ((spec[:7],), "stuck")
    assert result.suspects[0].size.interval[0] <= ohms <= result.suspects[0].size.interval[1]
    assert "would read the same" in result.message
    assert "The rest is good" in result.message


def test_the_full_sweep_measures_every_contact_and_names_one_just_over_its_limit():
    result, simulation = trials(REFERENCED, full=True).cycle(["mx.r2c3=resistance:2ohm"], 1)
    drawn = simulation.circuit.parasitics.contacts
    true = {name: contact.closed_ohms for (name, _), contact in drawn.items()}
    true["mx.r2c3"] = 2.0
    assert {c.element: c.resistance for c in result.contacts} == pytest.approx(true, abs=0.02)
    assert all(c.interval[0] <= true[c.element] <= c.interval[1] for c in result.contacts)
    assert result.faults == ("mx.r2c3",)
    assert not simulation.watch.violations


@pytest.mark.parametrize("spec", ["mx.r2c3=resistance:1.55ohm", "ref=resistance:96ohm"])
def test_a_contact_and_the_reference_are_not_taken_for_each_other(spec):
    result, _ = trials(REFERENCED, full=True).cycle([spec], 1)
    assert result.faults in ((), (spec.partition("=")[0],))
    assert (result.verdict == "healthy") <= spec.startswith("ref")


def test_an_exercise_closes_each_relay_that_often_and_catches_one_that_seldom_fails(cli):
    quick, worked = (trials(exercise=rounds).cycle([], 1) for rounds in (0, 3))
    for relay in set(worked[0].cleared) & {r.name for r in trials().rack.wiring.relays}:
        assert sum(relay in step.elements for step in worked[0].steps[len(quick[0].steps) :]) >= 3
    assert "intermittent" in set(worked[0].modes_checked) - set(quick[0].modes_checked)
    fault = ("--sim", "--seed", 1, "--fault", "mx.r2c3=intermittent:10%", "--json")
    (found,) = json.loads(cli("selftest", DEMO, *fault, "--exercise", 50)[1])["suspects"]
    assert (found["element"], found["mode"]) == ("mx.r2c3", "intermittent")


@pytest.mark.parametrize("spec", ["bus2=cut", "bus3=cut", "mx.r2c8=stuck-closed"])
def test_no_suspect_is_idle_where_none_is_named(spec):
    result, _ = trials().cycle([spec], 1)
    assert all(0.01 <= s.probability <= 1 for s in result.suspects[len(result.faults) :])
    assert result.suspects or result.verdict == "healthy"
    assert math.isfinite(result.confidence)


def test_a_glitch_that_looks_like_a_slight_fault_is_settled_by_running_it_again():
    assert trials().cycle(["dmm1=wild@9"], 40)[0].verdict == "healthy"


def test_a_leak_among_many_idle_nets_is_found_by_halving_them(write):
    idle = [f"spare{k}" for k in range(64)]
    card = f"  more: {{kind: matrix, instrument: switch, slot: 2, rows: [bus1, bus2, bus3, bus4], columns: {idle}}}\n"
    text = (
        DEMO.read_text().replace("34970a", "34980a").replace("\nterminals:", card + "\nterminals:")
    )
    result, _ = trials(write("large.yaml", text)).cycle(["more.r4c60=leak:500kohm"], 1)
    assert result.faults == ("more.r4c60",)
    assert len(result.steps) - [step.result for step in result.steps].index("fail") <= 12
