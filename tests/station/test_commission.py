"""A wiring that differs from its file is found, and is never taken for a fault."""

import json
import re
from dataclasses import replace

import pytest

import station
from contours.planning.wiring_search import Finder
from station.analysis.breaks import BreakAnalysis
from station.commission.exploring import Exploring, gentled
from station.rackfile.load import load_rack
from tests.racks import DEMO, MAINFRAME, TWO_WIRE, starter, trials

COLUMNS = ["gen_out", "smu_out", "dac_out", "amp_in", "amp_out", "dmm1_in", "dmm2_in", "dut"]


@pytest.fixture
def commission(cli):
    def run(path, *faults, more=()):
        options = [word for fault in faults for word in ("--fault", fault)]
        code, out, _ = cli("commission", path, "--sim", "--seed", 1, "--json", *options, *more)
        return code, json.loads(out)

    return run


def test_a_true_file_matches(commission):
    code, found = commission(DEMO)
    assert (code, found["matches"], found["differences"], found["warnings"]) == (0, True, [], [])


DIVIDED = """\
format: 1
name: divided
instruments:
  smu: {driver: keithley.2450, address: "TCPIP::127.0.0.1::5001::SOCKET"}
  gen: {driver: rigol.dg800, address: "TCPIP::127.0.0.1::5002::SOCKET"}
  m1: {driver: keysight.34461a, address: "TCPIP::127.0.0.1::5003::SOCKET"}
  m2: {driver: siglent.sdm3000, address: "TCPIP::127.0.0.1::5004::SOCKET"}
  sw: {driver: keysight.34970a, address: "TCPIP::127.0.0.1::5005::SOCKET"}
elements:
  smu: {kind: source, instrument: smu, net: s, range: [-5, 5], tolerance: {gain: 0.02 %, offset: 1 mV}}
  gen: {kind: source, instrument: gen, net: g, range: [-4, 4], tolerance: {gain: 1 %, offset: 5 mV}}
  m1: &m {kind: meter, instrument: m1, net: i1, range: [-10, 10], tolerance: {gain: 50 ppm, offset: 60 uV}}
  m2: {<<: *m, instrument: m2, net: i2, input_resistance: 10 Mohm}
  div:
    kind: normalizer
    input: di
    output: do
    gain: 0.2
    range: [-10, 10]
    tolerance: {gain: 0.1 %, offset: 50 uV}
    input_resistance: 50 kohm
    output_resistance: 8 kohm
  ref: {kind: resistor, net: r, resistance: 470 ohm, tolerance: 0.1 %, power: 0.1 W}
  mx: {kind: matrix, instrument: sw, slot: 1, rows: [b1, b2, b3], columns: [i2, r, g, do, s, dut, di, i1]}
terminals:
  dut: {range: [0 V, 3.3 V]}
"""


def test_a_true_file_matches_though_some_rewirings_cannot_be_ruled_out(commission, write):
    code, found = commission(write("rack.yaml", DIVIDED))
    assert (code, found["matches"]) == (0, True)
    assert "div's input" in found["unconfirmed"]


def test_running_out_of_contours_is_not_taken_for_a_stuck_relay(commission, monkeypatch):
    monkeypatch.setattr(Finder, "has_given_up", property(lambda finder: len(finder.seen) >= 2))
    code, found = commission(DEMO)
    assert (code, found["settled"]) == (3, False)
    assert found["message"].startswith("The wiring was not settled in 2 contours.")


@pytest.mark.parametrize(
    ("least", "step", "exploring", "parked"),
    [(0.01, 0.01, 0.5, 0.01), (0.0, 0.2, 0.4, 0.2), (1.0, 1.0, 1.0, 1.0), (0.0, 0.0, 0.5, 0.01)],
)
def test_a_normalizer_gets_only_gains_that_it_has(least, step, exploring, parked):
    wiring = load_rack(DEMO).wiring
    amp = replace(wiring.normalizers[0], least_gain=least, gain_step=step)
    (gentle,) = gentled(replace(wiring, normalizers=(amp,))).normalizers
    assert (gentle.gain, amp.parked_gain) == pytest.approx((exploring, parked))


def test_an_unknown_wiring_gets_only_small_levels_and_no_relay_moves_under_one():
    with station.open(DEMO, sim=True, seed=1) as rack:
        session = rack._session
        guard = session.guard = Exploring(session.instruments, session.guard.network)
        for volts, amps in ((0.6, 1e-3), (-0.1, 1e-3), (0.4, 2e-3)):
            with pytest.raises(station.UnsafeError, match="while the wiring is unknown"):
                guard.drive(1, volts, amps)
        guard.drive(1, 0.4, 1e-3)
        with pytest.raises(station.UnsafeError, match="every source off"):
            guard.switch(frozenset({31}))


def test_a_swap_is_corrected_and_nothing_else_in_the_file_changes(commission, write):
    text = DEMO.read_text().replace("columns:", "# Cabled in May.\n    columns:")
    path = write("rack.yaml", text)
    code, found = commission(path, "smu=swapped:dac", more=("--write", path))
    assert code == 1
    assert found["differences"] == ["smu and dac are swapped: columns 2 and 3 of mx"]
    assert path.read_text() == text.replace("smu_out, dac_out", "dac_out, smu_out")


def test_unknown_columns_are_filled_in(commission, write):
    path = write("rack.yaml", re.sub(r"columns: .*", "columns: ?", DEMO.read_text()))
    _, found = commission(path, more=("--write", path))
    assert found["settled"] and found["contours"] <= 40
    assert sorted(found["wiring"]["mx"]["columns"]) == sorted(COLUMNS)
    assert commission(path)[1]["wiring"] == found["wiring"]


@pytest.mark.parametrize(
    ("path", "fault", "words"),
    [
        (DEMO, "mx=slot:2", ["mx", "slot 2"]),
        (starter("mainframe"), "mux.103=swapped:mux.104", ["103", "104", "swapped"]),
    ],
)
def test_each_kind_of_difference_is_named(commission, path, fault, words):
    code, found = commission(path, fault)
    (difference,) = found["differences"]
    assert code == 1
    assert all(word in difference for word in words)


def test_an_offset_beyond_the_declared_one_is_reported(commission):
    _, found = commission(DEMO, "smu=offset:30mV")
    (beyond,) = (element for element in found["elements"] if not element["within"])
    assert beyond["element"] == "smu"
    assert re.search(r"smu.* offset by (2[6-9]|3[0-4]) mV", found["warnings"][0])


def test_reversed_leads_are_named_both_ways_and_not_written(commission, tmp_path):
    target = tmp_path / "corrected.yaml"
    code, found = commission(TWO_WIRE, "smu=reversed", "dac=reversed", more=("--write", target))
    assert "of dmm, or else of smu and dac are reversed" in found["differences"][0]
    assert (code, target.exists()) == (1, False)


@pytest.mark.parametrize("unknown", ["?", "[?, gnd]"])
def test_a_channel_to_a_relays_net_is_not_taken_for_a_spare(cli, write, unknown):
    path = write("rack.yaml", starter("mainframe").read_text().replace("[rail, gnd]", unknown))
    code, _, error = cli("commission", path, "--sim")
    assert code == 2
    assert "may stand for rail" in error


SENSED = """
format: 1
name: sensed
ground: gnd
instruments:
  smu: {driver: keithley.2400, address: /dev/ttyUSB0}
  daq: {driver: keithley.2700, address: /dev/ttyUSB1}
  board: {driver: numato.relay, address: /dev/ttyACM0}
elements:
  smu: {kind: source, instrument: smu, net: force, range: [-10 V, 10 V], tolerance: {gain: 0.02 %, offset: 2.4 mV}}
  dmm: {kind: meter, instrument: daq, scans: mux, range: [-10 V, 10 V], tolerance: {gain: 30 ppm, offset: 50 uV}}
  ref: {kind: resistor, net: load, resistance: 100 ohm, tolerance: 0.1 %, power: 0.25 W}
  mux:
    kind: multiplexer
    instrument: daq
    common: [com, com_lo]
    channels: {101: [force, gnd], 102: [load, gnd], 103: [s1, gnd], 104: [s2, gnd]}
  k1: {kind: switch, instrument: board, channel: 1, between: [force, f1]}
  k2: {kind: switch, instrument: board, channel: 2, between: [force, load]}
terminals: [f1, s1, s2]
"""


def test_two_mistakes_that_read_alike_but_join_other_nets_are_both_given(commission, write):
    path = write("rack.yaml", SENSED)
    code, found = commission(path, "mux.101=swapped:mux.102", more=("--write", path))
    assert (code, found["settled"], path.read_text()) == (3, False, SENSED)
    assert "smu and ref are swapped" in found["message"]
    assert "the wires from force and load" in found["message"]


SWITCHED_RETURN = """\
format: 1
name: switched
ground: gnd
instruments:
  daq: {driver: keysight.34970a, address: "TCPIP::127.0.0.1::5000::SOCKET"}
  smu: {driver: keithley.2400, address: "TCPIP::127.0.0.1::5001::SOCKET"}
  dmm1: {driver: siglent.sdm3000, address: "TCPIP::127.0.0.1::5002::SOCKET"}
  dmm2: {driver: keithley.2000, address: "TCPIP::127.0.0.1::5003::SOCKET"}
elements:
  smu: {kind: source, instrument: smu, net: force, range: [-10, 10], tolerance: {gain: 0.05 %, offset: 2.5 mV}}
  dmm1: {kind: meter, instrument: dmm1, net: hi, low: lo, range: [-10, 10], tolerance: {gain: 100 ppm, offset: 200 uV}}
  dmm2: {kind: meter, instrument: dmm2, net: sense, range: [-10, 10], tolerance: {gain: 100 ppm, offset: 200 uV}}
  mx: {kind: matrix, instrument: daq, rows: [bus], columns: [force, hi, sense]}
  k1: {kind: switch, instrument: daq, channel: 201, between: [force, bus]}
  k2: {kind: switch, instrument: daq, channel: 202, between: [lo, gnd]}
  k3: {kind: switch, instrument: daq, channel: 203, between: [spare, gnd]}
  shunt: {kind: resistor, between: [hi, lo], resistance: 100 ohm, tolerance: 1 %, power: 0.125 W}
"""


def test_a_load_whose_return_is_open_is_not_expected_to_draw(commission, write):
    code, found = commission(write("rack.yaml", SWITCHED_RETURN))
    assert (code, found["matches"], found["differences"]) == (0, True, [])


def test_a_silent_meter_is_not_said_to_be_on_a_net_that_nothing_reaches(commission, write):
    text = re.sub(r"  shunt.*\n", "", SWITCHED_RETURN)
    path = write("rack.yaml", text)
    code, found = commission(path, "dmm2=dead", more=("--write", path))
    assert (code, found["settled"], path.read_text()) == (3, False, text)
    assert "may be dead or unplugged" in found["message"]


@pytest.mark.parametrize("unknown", ["?", "[?, gnd]"])
def test_no_terminal_is_guessed(commission, write, unknown):
    path = write("rack.yaml", re.sub(r"\[s\d, gnd\]", unknown, SENSED))
    _, found = commission(path, more=("--write", path))
    assert "Nothing answers on channels 103 and 104 of mux" in found["message"]
    assert path.read_text() == re.sub(r"\[s\d,", '["?",', SENSED)


def test_a_column_that_may_be_a_terminal_is_not_called_a_spare(commission, write):
    text = re.sub(r"columns: .*", "columns: ?", DEMO.read_text())
    path = write("rack.yaml", re.sub(r"  dac:\n    kind.*\n(    .*\n)*", "", text))
    _, found = commission(path)
    assert found["wiring"]["mx"]["columns"].count("?") == 2


def test_the_meter_that_is_tried_as_an_addition_may_have_its_low_lead_on_ground(write):
    analysis = BreakAnalysis(trials(write("rack.yaml", SENSED)).catalogs, 0.999)
    added = next(analysis._meters(analysis._catalogs.wiring.resistors))
    assert added.change == "a second meter on `load`"
    assert added.after >= added.before


@pytest.mark.parametrize(
    ("path", "unproven", "spec", "advice"),
    [
        (MAINFRAME, True, "k2=stuck-open", "First check that it is wired as the file says"),
        (DEMO, False, "smu=dead", "First check that no cable has been moved"),
    ],
)
def test_advice_begins_with_a_wiring_mistake_that_reads_the_same(path, unproven, spec, advice):
    result, _ = trials(path, unproven=unproven, terminals_open=True).cycle([spec], 1)
    assert advice in result.message


@pytest.mark.parametrize("swap", ["smu=swapped:dac", "gen=swapped:dmm1", "dmm1=swapped:dmm2"])
def test_a_swap_on_a_wiring_that_never_passed_names_no_element(swap):
    with station.open(DEMO, sim=True, faults=[swap], seed=1) as rack:
        result = rack.selftest()
    assert (result.verdict, result.faults, result.cleared) == ("inconclusive", (), ())
    assert all(name in result.message for name in swap.split("=swapped:"))
    assert "is faulty" not in result.message


@pytest.mark.parametrize("spec", ["smu=dead", "mx.r2c3=stuck-open"])
def test_a_true_fault_is_named_on_a_first_cycle(spec):
    assert trials(unproven=True).cycle([spec], 1)[0].faults == (spec.partition("=")[0],)


def test_an_element_that_may_be_dead_or_miswired_is_named_with_both_causes():
    result, _ = trials(unproven=True).cycle(["amp=dead"], 3)
    assert (result.verdict, result.faults) == ("fault", ("amp",))
    assert "is dead" in result.message and "really on columns 4 and 5 of mx" in result.message


def test_the_wiring_is_a_suspect_again_after_a_repair():
    with station.open(DEMO, sim=True, seed=1) as rack:
        assert rack.selftest().verdict == "healthy"
    with station.open(DEMO, sim=True, faults=["smu=swapped:dac"], seed=1) as rack:
        result = rack.repair("smu")
    assert (result.verdict, result.faults) == ("inconclusive", ())
    assert "differs from its file: smu and dac are swapped" in result.message
