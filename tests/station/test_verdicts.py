"""A verdict says only what is true, at the confidence that it computed."""

import itertools
import json
import math

import pytest

import station
from sim.faults import Fault, Realism
from station.campaign.trials import Trials
from tests.racks import DEMO, FLOOR, LOGIC, MAINFRAME, served, starter, trials


def selftest(path, *faults, seed=1, **options):
    with station.open(path, sim=True, seed=seed, faults=faults) as rack:
        return rack.selftest(**options)


def after_a_healthy_cycle(path, fault):
    assert selftest(path).verdict == "healthy"
    return selftest(path, fault)


def test_the_confidence_does_not_follow_the_target():
    lax, strict = (selftest(DEMO, confidence=target) for target in (0.999, 0.999999))
    assert len(lax.steps) == len(strict.steps)
    assert 1 - lax.confidence == pytest.approx(1 - strict.confidence, rel=1e-3)
    assert strict.confidence > 0.999999
    assert strict.in_tolerance < 0.999999


def test_in_tolerance_counts_each_drift_below_the_limits_as_unseen():
    # A fifth of an instrument's faults are of gain, and a fifth of offset. Of each, 95% are
    # log-uniform from 1 to 100 tolerances.
    result, unseen = selftest(DEMO), 0.0
    for element in trials(DEMO).rack.wiring.analog:
        limits = result.floors.drift[element.name]
        tolerances = (
            limits["gain"] / element.gain_bound,
            limits["offset"] / element.tolerance.offset,
        )
        unseen += sum(element.prior * 0.2 * 0.95 * math.log(k, 100) for k in tolerances)
    assert unseen < 1 - result.in_tolerance < 3 * unseen


def test_a_target_that_cannot_be_reached_is_inconclusive_and_says_how_far_it_came(write):
    text = """
format: 1
name: one
elements: {unit: {prior: 0.01}}
instruments: {dmm: {driver: keysight.34461a, address: "TCPIP::127.0.0.1::5025::SOCKET"}}
contours: {own: {covers: [unit], alpha: 1e-9, beta: 0.5, query: {instrument: dmm, command: "*TST?", reply: "0"}}}
"""
    result = selftest(write("rack.yaml", text))
    assert result.verdict == "inconclusive"
    assert result.confidence == pytest.approx(0.99 / (0.99 + 0.01 * 0.5))
    assert "0.994" in result.message


def test_a_meter_that_is_six_tolerances_off_is_not_healthy():
    result = selftest(starter("matrix"), "dmm1=offset:0.6mV")
    assert result.verdict != "healthy"
    assert result.suspects[0].element == "dmm1"


@pytest.mark.parametrize("seed", range(1, 6))
def test_the_interval_of_an_offset_below_its_detection_limit_holds_the_truth(seed):
    result = selftest(starter("matrix"), "dmm1=offset:0.4mV", seed=seed)
    low, high = next(e.offset_interval for e in result.estimates if e.element == "dmm1")
    assert low <= 4e-4 <= high


@pytest.mark.parametrize(("more", "tolerances"), [("", 6), ("\n    thermal_voltage: 3 uV", 3.5)])
def test_a_drift_at_its_detection_limit_is_never_healthy(write, more, tolerances):
    path = write("rack.yaml", DEMO.read_text().replace("slot: 1", "slot: 1" + more))
    limits = selftest(path).floors.drift
    assert max(limits[meter]["offset"] for meter in ("dmm1", "dmm2")) < tolerances * 1.000001e-4
    cases = itertools.product(limits, ("gain", "offset"), (-1, 1))
    for seed, (element, mode, sign) in enumerate(cases):
        fault = f"{element}={mode}:{sign * limits[element][mode]:+.9f}"
        result, _ = trials(path).cycle([fault], seed)
        assert result.verdict != "healthy" and set(result.faults) <= {element}, fault


def test_two_stuck_relays_on_one_row_do_not_hide_each_other():
    rack = trials(starter("matrix"))
    tested = {element.name for element, _ in rack.modes}
    row = sorted(name for name in tested if name.startswith("mx.r1"))
    assert len(row) >= 4
    for seed, (opened, closed) in enumerate(itertools.permutations(row, 2)):
        result, _ = rack.cycle([f"{opened}=stuck-open", f"{closed}=stuck-closed"], seed)
        assert result.verdict != "healthy" and set(result.faults) <= {opened, closed}


def test_swapped_leads_after_a_healthy_cycle_blame_no_element():
    result = after_a_healthy_cycle(DEMO, "smu=swapped:dmm1")
    assert (result.verdict, result.faults) == ("inconclusive", ())
    assert "smu and dmm1 are swapped" in result.message


def test_reversed_leads_after_a_healthy_cycle_are_not_taken_for_a_gain_error():
    result = after_a_healthy_cycle(DEMO, "dmm1=reversed")
    assert (result.faults, result.suspects[0].mode) == (("dmm1",), "reversed")
    assert "Recalibrate" not in result.message


def test_a_bridge_between_two_lines_is_found_or_said_to_be_unseen():
    result = selftest(LOGIC, "lq=bridged:i0")
    unseen = [set(one.nets) for one in result.unseen]
    assert result.verdict != "healthy" or {"lq", "i0"} & {*result.untested} or {"q", "i0"} in unseen


def test_a_repair_is_verified_as_finely_as_its_fault_was_found(tmp_path):
    twin = tmp_path / "twin.yaml"
    with served(DEMO, twin, ["mx.r2c3=resistance:5ohm"]) as simulation, station.open(twin) as rack:
        assert rack.selftest().verdict == "healthy"
        assert rack.selftest(full=True).faults == ("mx.r2c3",)
        assert rack.repair("mx.r2c3").faults == ("mx.r2c3",)
        simulation.circuit.repair("mx.r2c3")
        assert rack.repair("mx.r2c3").exit_code == 0


def test_a_fault_on_record_stays_with_its_hardware_when_names_are_exchanged(write):
    assert selftest(FLOOR, "dmm1=gain:1%").faults == ("dmm1",)
    text = FLOOR.read_text().replace("  dmm1: {kind", "  was1: {kind")
    text = text.replace("  dmm2: {kind", "  dmm1: {kind").replace("  was1:", "  dmm2:")
    assert selftest(write("rack.yaml", text)).on_record == ("dmm2",)


def test_a_fault_on_record_comes_first_and_sets_the_exit_code(cli):
    assert cli("selftest", FLOOR, "--sim", "--fault", "mx.r1c1=stuck-open")[0] == 1
    code, out, _ = cli("selftest", FLOOR, "--sim")
    assert code == 1
    assert 0 < out.index("STILL ON RECORD AS FAULTY: mx.r1c1") < out.index("HEALTHY")


def test_healthy_leads_with_what_was_covered(cli):
    assert "\nHEALTHY: 34 of 38 elements were tested" in cli("selftest", DEMO, "--sim")[1]
    (rack,) = json.loads(cli("fleet", "status", "--json")[1])["racks"]
    assert (rack["verified"], rack["elements"]) == (34, 38)
    assert "34 of 38" in cli("fleet", "status")[1]


def test_steps_have_headings_and_no_suspect_until_one_fails(cli):
    out = cli("selftest", DEMO, "--sim", "--seed", 1, "--fault", "mx.r2c3=resistance:60ohm")
    before, _, after = "".join(out[1:][::-1]).partition("FAIL")
    assert before.startswith("Step  Result  Contour\n")
    assert "Suspect" not in before and "Suspect: mx.r2c3" in after


def test_two_stuck_relays_to_one_terminal_blame_no_good_relay():
    noticed = 0
    for seed, (a, b) in enumerate(itertools.combinations("1234", 2)):
        stuck = {f"mx.r{a}c8", f"mx.r{b}c8"}
        result, _ = trials().cycle([f"{relay}=stuck-closed" for relay in sorted(stuck)], seed)
        assert result.faults == () and stuck <= {*result.untested}
        if result.verdict != "healthy":
            noticed += 1
            assert stuck <= {suspect.element for suspect in result.suspects}
            assert "--terminals-open" in result.message
    assert noticed


TWO_SUPPLIES = """
format: 1
name: supplies
instruments:
  p1: {driver: korad.ka3005p, address: /dev/ttyUSB0}
  p2: {driver: keysight.e36312a, address: "TCPIP::127.0.0.1::5025::SOCKET"}
  dmm: {driver: keysight.34461a, address: "TCPIP::127.0.0.1::5026::SOCKET"}
  sw: {driver: numato.relay, address: /dev/ttyACM0}
elements:
  p1: {kind: source, instrument: p1, net: p1_out, range: [0 V, 30 V], tolerance: {gain: 0.5 %, offset: 20 mV}}
  p2: {kind: source, instrument: p2, channel: 2, net: p2_out, range: [0 V, 25 V], tolerance: {gain: 0.03 %, offset: 5 mV}}
  dmm: {kind: meter, instrument: dmm, net: dmm_in, range: [-30 V, 30 V], tolerance: {gain: 50 ppm, offset: 600 uV}}
  ref: {kind: resistor, net: load, resistance: 1 kohm, tolerance: 1 %, power: 0.5 W}
  k0: {kind: switch, instrument: sw, channel: 0, between: [p1_out, bus], contact_resistance: 0.2 ohm}
  k1: {kind: switch, instrument: sw, channel: 1, between: [p2_out, bus], contact_resistance: 0.2 ohm}
  k2: {kind: switch, instrument: sw, channel: 2, between: [bus, dmm_in], contact_resistance: 0.2 ohm}
  k3: {kind: switch, instrument: sw, channel: 3, between: [bus, load], contact_resistance: 0.2 ohm}
"""


def test_a_miswiring_is_looked_for_before_a_cycle_gives_up(write):
    result = selftest(write("rack.yaml", TWO_SUPPLIES), "p1=swapped:p2")
    assert (result.faults, "p1 and p2 are swapped" in result.message) == ((), True)
    assert result.confidence >= 0.999


def test_a_resistor_that_could_be_open_unseen_is_not_cleared(write):
    result = selftest(write("rack.yaml", TWO_SUPPLIES), "ref=resistance:1Gohm")
    assert result.verdict != "healthy" or "ref" in result.untested


def test_a_repair_says_which_elements_it_left_out():
    assert selftest(DEMO, "mx.r1c1=stuck-open").faults == ("mx.r1c1",)
    with station.open(DEMO, sim=True, seed=1) as rack:
        rack.selftest()
        result = rack.repair("mx.r1c1")
    assert len(result.cleared) + len(result.untested) < 38
    assert "Left out of this cycle" in result.message


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_meter_is_told_from_a_stuck_relay_to_the_unit(seed):
    assert trials().cycle(["dmm1=noisy:0.4mV"], seed)[0].faults == ("dmm1",)


def test_the_confidence_of_several_faults_is_that_all_are_there():
    result, _ = trials(find_all=True).cycle(["mx.r1c1=stuck-open", "dmm2=gain:1%"], 1)
    first, second = (suspect.probability for suspect in result.suspects[:2])
    assert (set(result.faults), result.confidence) == ({"mx.r1c1", "dmm2"}, first * second)


def test_noise_does_not_keep_a_good_rack_from_being_cleared(write):
    path = write("rack.yaml", MAINFRAME.read_text() + "\nplug: [[vcc, vin, vout]]\n")
    rack = trials(path, terminals_open=True, plug=True)
    assert {rack.run([], seed).verdict for seed in range(32)} == {"healthy"}
    assert rack.run([Fault("psu", "dead")], 0).named == ("psu",)


@pytest.mark.parametrize("error", ["0.3%", "1%"])
def test_two_meters_that_are_wrong_alike_do_not_accuse_a_source(error):
    result, _ = trials().cycle([f"dmm1=gain:{error}", f"dmm2=gain:{error}"], 1)
    assert set(result.faults) <= {"dmm1", "dmm2"}
    assert {"dmm1", "dmm2"} <= {suspect.element for suspect in result.suspects}


@pytest.mark.parametrize("other", ["dmm1", "dac", "gen"])
def test_no_step_is_sure_of_a_good_relay_on_a_miswired_rack(other):
    result = selftest(DEMO, f"smu=swapped:{other}")
    assert "fail" in [step.result for step in result.steps]
    assert all(step.D < 0.9 for step in result.steps if (step.suspect or "").startswith("mx"))


@pytest.mark.parametrize(
    ("fault", "seed"),
    [
        (Fault("gen", "dead"), 29634006147558),
        (Fault("smu", "dead"), 241200747625381),
        (Fault("mx.r4c6", "stuck-closed"), 221475090902623),
    ],
)
def test_a_fault_that_hides_a_wrong_contact_figure_is_named(fault, seed):
    reed = Trials(trials().rack, trials().goal, Realism(card="reed"))
    assert reed.run([fault], seed).named == (fault.target,)


@pytest.mark.parametrize(
    ("leaks", "find_all", "seed"),
    [
        ({"mx.r1c3": 5829.0, "mx.r2c3": 7866.0}, False, 191296679564659),
        ({"mx.r4c6": 61523.0, "mx.r4c3": 44926.0}, True, 83677598293686),
    ],
)
def test_two_leaks_do_not_pass_for_a_third_fault(leaks, find_all, seed):
    faults = [Fault(relay, "leak", ohms) for relay, ohms in leaks.items()]
    assert trials(find_all=find_all).run(faults, seed).outcome == "right"


def test_a_reading_that_is_a_little_out_once_leaves_no_doubt():
    assert trials().run([Fault("dmm1", "wild", at=5)], 91161576922746).verdict == "healthy"
