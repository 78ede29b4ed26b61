import json
import re
import subprocess
import sys

import pytest

import station
from tests.racks import ROOT, served
from tests.station.test_quantities import SCANNED

EXAMPLE = ROOT / "examples/device"
RACK = (EXAMPLE / "rack.yaml").read_text()


def test_the_example_passes_and_its_readings_reach_the_xml_and_the_history(run, cli, tmp_path):
    code, outcomes, _, xml = run("--rack-sim")
    assert (code, outcomes) == (0, ["passed"] * 4)
    check = json.loads(xml.find(".//property[@name='rack_check']").get("value"))
    assert (check["name"], check["unit"], check["low"]) == ("vout", "V", 0.99)
    assert xml.find("testsuite/properties/property[@name='rack_verdict']").get("value") == "healthy"
    recorded = json.loads(cli("history", tmp_path / "rack.yaml", "--sim", "--json")[1])["tests"]
    assert recorded[-1]["readings"]["checks"] == [check]


def test_a_bad_device_fails_on_a_rack_that_is_called_good(run):
    code, outcomes, out, _ = run("--rack-sim", rack=RACK.replace("gain: 2,", "gain: 1.9,"))
    assert (code, outcomes) == (1, ["failure"] * 3 + ["passed"])
    assert "The rack is good, with confidence 0.999" in out
    assert "The stimulus on vcc was interrupted for this diagnosis, and restored." in out


@pytest.mark.parametrize("relay", ["mx.r1c5", "mx.r2c6", "mx.r3c7", "mx.r2c2"])
def test_an_open_relay_on_the_path_is_an_error_and_later_tests_go_around_it(run, relay):
    code, outcomes, _, xml = run(f"--rack-fault={relay}=stuck-open", "--rack-selftest=never")
    assert (code, outcomes) == (1, ["error"] + ["passed"] * 3)
    assert xml.find(".//property[@name='rack_faults']").get("value") == relay


def test_a_stuck_closed_terminal_relay_is_among_the_suspects_and_later_tests_are_skipped(run):
    _, outcomes, _, xml = run("--rack-fault=mx.r2c7=stuck-closed")
    assert outcomes == ["error"] + ["skipped"] * 3
    assert "mx.r2c7" in xml.find(".//property[@name='rack_faults']").get("value")


def test_a_fault_that_no_test_meets_still_fails_the_run(run):
    code, outcomes, out, _ = run("--rack-fault=mx.r4c4=stuck-open")
    assert (code, outcomes) == (1, ["passed"] * 4 + ["error"])
    assert "mx.r4c4" in out


def test_an_earlier_pass_through_the_faulty_element_is_flagged(run):
    tests = """
def test_loose(rack):
    rack.apply(2, to="vin")
    assert 1 < rack.read("vin") < 3

def test_tight(rack):
    rack.apply(2, to="vin")
    rack.check(rack.read("vin"), 1.99, 2.01)
"""
    _, outcomes, out, _ = run("--rack-fault=dac=gain:5%", "--rack-selftest=never", tests=tests)
    assert outcomes == ["passed", "error"]
    assert "FLAGGED test_it.py::test_loose passed, but through dac" in out


def test_what_a_test_applies_or_changes_is_undone_and_what_a_fixture_holds_stays(run):
    tests = """
import pytest

@pytest.fixture(scope="class")
def supply(rack):
    return rack.apply(5, to="vcc")

class TestPowered:
    def test_first(self, rack, supply):
        supply.set(3)
        rack.apply(1, to="vin")

    def test_second(self, rack, supply):
        assert rack.read("vcc") == pytest.approx(5, abs=0.01)
        rack.apply(2, to="vin")

def test_after(rack):
    rack.apply(4, to="vcc")
"""
    assert run("--rack-sim", tests=tests)[:2] == (0, ["passed"] * 3)


def test_workers_take_turns_and_a_recent_selftest_stands(run, tmp_path, cli):
    with served(EXAMPLE / "rack.yaml", tmp_path / "rack.yaml") as simulation:
        assert run("-n", "2", rack=None)[:2] == (0, ["passed"] * 4)
        assert not simulation.watch.unsafe()
    assert len(json.loads(cli("history", tmp_path / "rack.yaml", "--json")[1])["cycles"]) == 1


def test_without_the_option_the_plugin_loads_nothing_heavy(tmp_path):
    (tmp_path / "test_it.py").write_text(
        "import sys\ndef test_light():\n    assert 'station.plugin' in sys.modules\n    assert not {'numpy', 'pyvisa', 'yaml'} & set(sys.modules)"
    )
    command = [sys.executable, "-m", "pytest", "-p", "station.plugin", "--disable-plugin-autoload"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_a_guard_band_moves_each_limit_in_by_the_uncertainty():
    value = station.Value(0.995, "V", 0.01)
    with station.open(EXAMPLE / "rack.yaml", sim=True) as rack:
        assert rack.check(value, 0, 1).marginal
        assert rack.check(value, 0, 1, guard_band=0.4).guard_band == pytest.approx(0.004)
        for bad, band in ((value, 0.6), (float("inf"), 0), (float("nan"), 0)):
            with pytest.raises(AssertionError):
                rack.check(bad, 0, 1 if band else None, guard_band=band)


def test_a_run_with_no_selftest_still_heeds_an_ambiguous_cycle(run, cli, write):
    cli("selftest", write("rack.yaml", RACK), "--sim", "--seed", 1, "--fault", "bus2=cut:2")
    code, outcomes, out, _ = run("--rack-sim", "--rack-selftest=never")
    assert (code, outcomes, "LOCKED OUT" in out) == (1, ["skipped"] * 4 + ["error"], True)


def test_a_standing_that_runs_out_is_renewed_between_tests(run, cli, tmp_path):
    tests = """
import time

def test_that_takes_a_day(rack):
    now = time.time()
    time.time = lambda: now + 86400

def test_after_it(rack):
    rack.read("vout")

def test_last(rack):
    rack.read("vout")
"""
    assert run("--rack-sim", tests=tests)[0] == 0
    assert (
        len(json.loads(cli("history", tmp_path / "rack.yaml", "--sim", "--json")[1])["cycles"]) == 2
    )


def test_a_rack_that_cannot_test_itself_runs_its_tests_and_is_called_unverified(run):
    rack = """
format: 1
name: plain
instruments:
  dmm: {driver: keysight.34461a, address: "TCPIP::127.0.0.1::5026::SOCKET"}
elements:
  dmm: {kind: meter, instrument: dmm, net: out, range: [-10 V, 10 V], tolerance: {gain: 1 %, offset: 1 mV}}
terminals: [out]
"""
    tests = "def test_bad(rack): assert rack.read('out') > 5\ndef test_good(rack): assert rack.read('out') < 5"
    code, outcomes, out, xml = run("--rack-sim", rack=rack, tests=tests)
    assert (code, outcomes, "the rack is unverified" in out) == (1, ["failure", "passed"], True)
    assert (
        xml.find("testsuite/properties/property[@name='rack_verdict']").get("value") == "unverified"
    )
    assert run("--rack-sim", "-k", "good", rack=rack, tests=tests)[:2] == (0, ["passed"])


def test_the_faults_of_one_simulated_run_do_not_outlast_it(run):
    assert run("--rack-fault=mx.r4c4=stuck-open", "-k", "midscale")[0] == 1
    assert run("--rack-sim", "-k", "midscale")[0] == 0


LOADING = "noise: 20 uV", "noise: 20 uV, input_resistance: 10 Mohm"
UNFORCED = "at: vin, force: 1.25 V, read: voltage, read_at: vout", "at: vout, read: voltage"


@pytest.mark.parametrize(
    ("rows", "edit", "relay"),
    [(4, ("", ""), "r2c6"), (2, ("", ""), "r1c6"), (4, LOADING, "r3c7"), (1, UNFORCED, "r1c7")],
    ids=["the meter's at the input", "the source's", "that of the second reading", "the only one"],
)
def test_a_measurement_that_did_not_happen_points_at_its_relay(run, rows, edit, relay):
    text = (EXAMPLE / "rack.yaml").read_text().replace(*edit)
    text = text.replace("supply: vcc, gain: 2, offset: 1 mV", "gain: 1, offset: 1 V")
    text = text.replace("bus1, bus2, bus3, bus4", ", ".join("abcd"[:rows]))
    tests = "def test_it(rack):\n    assert rack.measure('midscale') > 0.9"
    out = run(f"--rack-fault=mx.{relay}=stuck-open", rack=text, tests=tests)[2]
    expected = rf"AMBIGUOUS: .*Either [^,]*{relay}" if rows > 1 else "UNVERIFIED: .*open contact"
    assert re.search(expected, out), out


@pytest.mark.parametrize(
    ("relay", "says"),
    [("r1c6", "AMBIGUOUS: .*Either [^,]*r1c6"), ("r2c7", "AMBIGUOUS: .*Either [^,]*r2c7")],
)
def test_with_no_free_row_an_open_relay_is_put_down_to_no_other(run, relay, says):
    text = (EXAMPLE / "rack.yaml").read_text().replace(", bus3, bus4", "").replace(*LOADING)
    tests = "def test_it(rack):\n    rack.apply(1, to='vin')\n    assert rack.read('vout') > 1.9"
    out = run(
        f"--rack-fault=mx.{relay}=stuck-open", rack=text.replace("supply: vcc, ", ""), tests=tests
    )[2]
    assert re.search(says, out), out


def test_a_closed_relay_that_spoils_only_the_proof_is_put_down_to_the_rack(run):
    _, outcomes, out, _ = run(
        "--rack-fault=mx.r3c7=stuck-closed", "--rack-selftest=never", "-k", "midscale"
    )
    assert (outcomes, bool(re.search("AMBIGUOUS: .*Either .*r3c7", out))) == (["error"], True)


def test_a_closed_neighbour_is_a_suspect_of_a_forced_measurement(run):
    text = (EXAMPLE / "rack.yaml").read_text().replace("force: 1.25 V", "force: 0 V")
    text = text.replace("supply: vcc, gain: 2, offset: 1 mV", "gain: 2, offset: 1 V")
    tests = "def test_it(rack):\n    assert rack.measure('midscale') > 0.9"
    out = run("--rack-fault=mx.r2c6=stuck-closed", rack=text, tests=tests)[2]
    assert re.search("AMBIGUOUS: .*one of .*r2c6.* is stuck closed", out), out


def test_an_old_charge_behind_an_open_relay_is_not_put_down_to_the_device(run):
    tests = """
def test_off(rack):
    with rack.apply(3, to="vin"):
        rack.read("vin")
    assert abs(rack.read("vout")) < 0.1

def test_times_out(rack):
    rack.apply(5, to="vcc", source="smu")
    rack.apply(1, to="vin")
    rack.read("vout")
    rack._session.simulation.inject("mx.r3c7=stuck-open")
    rack._session.simulation.circuit.devices = ()
    assert abs(rack.read("vout")) < 0.1
"""
    _, outcomes, out, _ = run("--rack-fault=mx.r1c7=stuck-open", tests=tests)
    assert outcomes[0] == "passed"
    assert ("mx.r3c7" in out.partition("= FAILURES =")[2], "The rack is good" in out) == (
        True,
        False,
    )


def test_a_break_ahead_of_a_meters_relay_is_not_put_down_to_that_relay_alone(run):
    text = SCANNED.replace("102: [a, b], 103: [b, gnd]", "102: [out, gnd], 103: [b, gnd]")
    text += "simulation: {parts: {a: {resistor: 100 ohm}}}"
    tests = "def test_it(rack):\n    assert rack.apply(5, to='a', limit=0.1).current() > 0.04"
    out = run("--rack-fault=k3=stuck-open", "--rack-selftest=never", rack=text, tests=tests)[2]
    assert re.search("(AMBIGUOUS|UNVERIFIED): .*k3", out), out
