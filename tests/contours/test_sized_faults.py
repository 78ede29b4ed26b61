"""Faults with a size, where another fault or another size could pass for them."""

import pytest

from station.analysis.detection_limits import advice, full_floor
from tests.racks import DEMO, REFERENCED, WIDE, trials

DIVIDED = """
format: 1
name: divided
instruments:
  smu: {driver: keithley.2450, address: "TCPIP::127.0.0.1::5025::SOCKET"}
  fg: {driver: keysight.33500b, address: "TCPIP::127.0.0.1::5026::SOCKET"}
  dmm1: {driver: keysight.34461a, address: "TCPIP::127.0.0.1::5027::SOCKET"}
  dmm2: {driver: keysight.34401a, address: /dev/ttyUSB0}
  sw: {driver: keysight.34970a, address: /dev/ttyUSB1}
elements:
  smu: {kind: source, instrument: smu, net: smu_o, range: [-10 V, 10 V], tolerance: {gain: 0.015 %, offset: 2.4 mV}}
  fg: {kind: source, instrument: fg, net: fg_o, range: [-5 V, 5 V], tolerance: {gain: 1 %, offset: 2 mV}}
  dmm1: {kind: meter, instrument: dmm1, net: d1, range: [-10 V, 10 V], tolerance: {gain: 35 ppm, offset: 50 uV}, noise: 5 uV}
  dmm2: {kind: meter, instrument: dmm2, net: d2, range: [-10 V, 10 V], tolerance: {gain: 35 ppm, offset: 50 uV}, noise: 10 uV}
  div: {kind: normalizer, input: div_i, output: div_o, gain: 0.1, range: [-10 V, 10 V], tolerance: {gain: 0.05 %, offset: 50 uV},
        input_resistance: 100 kohm, output_resistance: 9 kohm}
  ref: {kind: resistor, net: ref_i, resistance: 1 kohm, tolerance: 0.01 %, power: 0.6 W}
  mx: {kind: matrix, instrument: sw, slot: 1, contact_resistance: 1.5 ohm, isolation: 10 Gohm, thermal_voltage: 3 uV,
       rows: [b1, b2, b3, b4], columns: [smu_o, fg_o, d1, d2, div_i, div_o, ref_i, dut]}
terminals:
  dut: {range: [0 V, 3.3 V], current_limit: 20 mA, withstand: 4 V}
"""
SUPPLIES = """
format: 1
name: supplies
instruments:
  psu: {driver: rigol.dp800, address: /dev/ttyUSB0}
  io: {driver: modbus.rtu, address: /dev/ttyUSB1}
  dmm: {driver: siglent.sdm3000, address: /dev/ttyUSB2}
  sw: {driver: keysight.34970a, address: /dev/ttyUSB3}
elements:
  psu: {kind: source, instrument: psu, channel: 1, net: p, range: [0 V, 10 V], tolerance: {gain: 0.05 %, offset: 10 mV}}
  dac: {kind: source, instrument: io, register: 0, scale: 1 mV, net: q, range: [0 V, 10 V], tolerance: {gain: 0.1 %, offset: 5 mV}}
  adc: {kind: meter, instrument: io, register: 0, type: int16, scale: 0.5 mV, net: m1, range: [-10 V, 10 V],
        tolerance: {gain: 0.1 %, offset: 3 mV}, input_resistance: 200 kohm}
  dmm: {kind: meter, instrument: dmm, net: m2, range: [-10 V, 10 V], tolerance: {gain: 150 ppm, offset: 400 uV}}
"""


@pytest.fixture(scope="module")
def divided(tmp_path_factory):
    path = tmp_path_factory.mktemp("divided") / "rack.yaml"
    path.write_text(DIVIDED)
    return path


def test_a_leak_that_was_named_stuck_closed_convicts_nothing_else():
    result, _ = trials(find_all=True).cycle(["mx.r4c2=leak:4911ohm"], 4830)
    assert result.faults == ("mx.r4c2",)


@pytest.mark.parametrize(
    ("closed", "opened", "seed"),
    [("mx.r4c2", "mx.r1c2", 2295), ("mx.r3c2", "mx.r3c5", 34708), ("mx.r2c2", "mx.r1c6", 8813)],
)
def test_a_leak_to_an_idle_source_does_not_pass_for_an_open_relay(closed, opened, seed):
    specs = [f"{closed}=stuck-closed", f"{opened}=stuck-open"]
    result, _ = trials(WIDE, find_all=True).cycle(specs, seed)
    assert set(result.faults) == {closed, opened}


def test_two_named_faults_of_unknown_size_convict_no_third():
    specs = ["mx.r1c3=resistance:25.88kohm", "mx.r3c5=leak:476.6kohm"]
    result, _ = trials(REFERENCED, find_all=True).cycle(specs, 7097)
    assert set(result.faults) == {"mx.r1c3", "mx.r3c5"}


def test_a_fault_that_needs_another_size_in_each_step_is_not_named():
    result, _ = trials().cycle(["mx.r4c5=leak:2.522Mohm", "mx.r2c3=leak:123kohm"], 1697)
    assert set(result.faults) <= {"mx.r4c5", "mx.r2c3"}


def test_a_leak_that_shows_only_through_another_is_not_put_down_to_a_divider(divided):
    result, _ = trials(divided).cycle(["mx.r2c7=leak:270kohm", "mx.r2c6=leak:21kohm"], 507)
    assert result.faults in (("mx.r2c6",), ("mx.r2c7",))


def test_a_bow_is_not_called_clipping(divided):
    size = trials(divided).cycle(["dmm1=bow:37.7mV"], 5)[0].suspects[0].size
    assert size.of == "bow"
    assert size.interval[0] <= 0.0377 <= size.interval[1]


def test_a_source_that_clips_at_the_inner_level_is_named():
    assert trials().cycle(["smu=clips:1.4V"], 1)[0].faults == ("smu",)


def test_noise_just_beyond_what_is_good_is_not_overstated():
    quiet = next(e.quiet for e in trials().rack.wiring.analog if e.name == "smu")
    named = [trials().cycle([f"smu=noisy:{7 * quiet}V"], seed)[0] for seed in range(4)]
    spans = [result.suspects[0].size.interval for result in named if result.faults]
    assert spans
    assert all(low <= 7 * quiet <= high for low, high in spans)


def test_a_relay_behind_an_amplifiers_series_resistor_is_tested(write):
    resistor = "rs: {kind: resistor, between: [amp_out, fed], resistance: 1 kohm, tolerance: 1 %, power: 1 W}"
    text = DEMO.read_text().replace("amp_out, dmm1_in", "fed, dmm1_in")
    path = write("rack.yaml", text.replace("\nterminals:", f"  {resistor}\n\nterminals:"))
    tested = {element.name for element, mode in trials(path).modes if mode == "stuck-open"}
    assert tested >= {f"mx.r{row}c5" for row in range(1, 5)}
    assert trials(path).cycle(["mx.r1c5=stuck-open"], 1)[0].faults == ("mx.r1c5",)


def test_a_relay_that_can_be_shown_stuck_only_one_way_is_not_cleared(write):
    elements = """\
  load: {kind: resistor, net: x, resistance: 470, tolerance: 1 %, power: 0.5 W}
  mx: {kind: matrix, instrument: sw, rows: [a, b, c], columns: [p, q, m1, m2, x]}
"""
    path = write("rack.yaml", SUPPLIES + elements)
    leaks = ["mx.r2c3=leak:710kohm", "mx.r2c5=leak:220kohm"]
    known = trials(path, known=frozenset([("mx.r2c3", "leaky"), ("mx.r2c5", "leaky")]))
    for relay in ("mx.r2c1", "mx.r2c2"):
        for mode in ("stuck-open", "stuck-closed"):
            assert relay not in known.cycle([*leaks, f"{relay}={mode}"], 1)[0].cleared
    assert {"mx.r2c1", "mx.r2c2"} & set(known.cycle(leaks, 1)[0].untested)


def test_a_source_that_may_clip_does_not_excuse_a_measured_contact(divided):
    result, _ = trials(divided, full=True).cycle(["mx.r3c4=resistance:6ohm"], 3)
    assert result.faults == ("mx.r3c4",)


def test_full_keeps_the_floor_that_the_analysis_promises_behind_a_divider(divided):
    full = trials(divided, full=True)
    promised = full_floor(full.catalogs.get(frozenset(), False))
    assert full.cycle([], 1)[0].floors.contact_resistance <= promised


def supplies_on_three_buses():
    return SUPPLIES + "".join(
        f"  k{k}: {{kind: switch, instrument: sw, channel: {101 + k}, between: [{net}, {bus}]}}\n"
        for k, (net, bus) in enumerate((n, b) for n in ("p", "q", "m1", "m2") for b in "abc")
    )


def test_one_relay_with_a_high_rating_does_not_cost_the_others_their_advice(write):
    to_unit = "instrument: sw, channel: 113, between: [dut, a], contact_resistance: 50 kohm"
    mixed = supplies_on_three_buses() + f"  k12: {{kind: switch, {to_unit}}}\n"
    found = advice(trials(write("mixed.yaml", mixed)).catalogs.get(frozenset(), False))
    assert "contact_resistance" in [one.floor for one in found]


def test_advice_says_when_its_resistor_would_hide_leaks(write):
    plain = supplies_on_three_buses()
    found = advice(trials(write("plain.yaml", plain)).catalogs.get(frozenset(), False))[0]
    assert found.change == "a 100 Ω resistor on a"
    resistor = "  ref: {kind: resistor, net: a, resistance: 100, tolerance: 0.1 %, power: 0.25 W}"
    result, _ = trials(write("followed.yaml", plain + resistor)).cycle([], 1)
    assert found.leak_floor == result.floors.isolation < 5e6
