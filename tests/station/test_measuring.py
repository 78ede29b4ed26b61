"""A measurement proves that it happened, and a value knows how far it can be off."""

import itertools
import math
import operator
import pickle
import re
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import station
from sim.parts import Part
from station import Value
from station.screening.rule import Rule, Signal
from tests.drivers.mock import Mock, one_element, scpi
from tests.racks import BENCH, DEMO, FLOOR, ROOT, diode_rule, trials

DEVICE = ROOT / "examples/device/rack.yaml"


@pytest.fixture(scope="module")
def rule():
    return station.train_rule(ROOT / "examples/generated-sample.csv", label="outcome", good="ok")


@pytest.fixture
def rack():
    with station.open(FLOOR, sim=True, seed=1) as rack:
        rack.selftest()
        yield rack
        assert not rack._session.simulation.watch.violations


@pytest.mark.parametrize("relay", ["mx.r1c5", "mx.r2c5", "mx.r1c1", "mx.r2c3"])
def test_an_open_contact_is_unscreened_and_a_run_of_them_points_at_the_fixture(
    rack, relay, tmp_path
):
    by_hand = diode_rule(tmp_path / "rule.yaml")
    assert rack.screen(by_hand, "good").class_ == "K1"
    rack._session.simulation.inject(f"{relay}=stuck-open")
    parts = [rack.screen(by_hand, str(k)) for k in range(3)]
    assert [(part.class_, part.signals) for part in parts] == [(None, "??")] * 3
    assert "open contact" in parts[0].reason
    assert ["points at the fixture" in part.reason for part in parts] == [False, False, True]


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        ({}, "did not flow"),
        ({"resistor": 10.0}, "at its limit"),
        ({"diode": 1.8, "leakage": 2e-8}, "far outside the rule's sample"),
        ({"diode": 0.65, "leakage": 5e-5}, "far outside the rule's sample"),
    ],
    ids=["no part", "a short", "another kind of part", "far too leaky"],
)
def test_what_the_rule_never_saw_is_unscreened(rack, rule, part, cause):
    circuit = rack._session.simulation.circuit
    circuit.changing()
    circuit.parts = {"dut": Part(**part)}
    screened = rack.screen(rule, "A")
    assert (screened.class_, cause in screened.reason) == (None, True)


def with_rows(write, rows, *pairs):
    text = FLOOR.read_text().replace("bus1, bus2, bus3, bus4", ", ".join("abcd"[:rows]))
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        text = text.replace(old, new)
    return write("rack.yaml", text)


@pytest.mark.parametrize("rows", [1, 2])
@pytest.mark.parametrize("fault", ["stuck-open", "resistance:10Gohm"])
def test_a_leakage_alone_proves_its_contact(write, rows, fault):
    with station.open(with_rows(write, rows), sim=True, seed=1) as rack:
        assert rack.measure("leakage") == pytest.approx(20e-9, rel=0.5)
        with rack.apply(-5, to="dut"):
            rack.read("dut")
        rack._session.simulation.inject("mx.r1c5=stuck-open" if rows == 1 else f"mx.r1c5={fault}")
        assert all("open contact" in rack.measure("leakage").problem for _ in range(2))


@pytest.mark.parametrize(
    ("rows", "ohms", "measurement", "true"),
    [
        (4, 1e6, "force: 1 uA, limit: 2 V, read: voltage", 1.0),
        (1, 10, "force: 10 mA, limit: 2 V, read: voltage", 0.1),
        (
            1,
            10,
            "force: 0.1 V, limit: 20 mA, read: voltage, source: dac, check_contact: false",
            0.1,
        ),
        (4, 100, "force: 1 V, limit: 20 mA, read: current", 0.01),
    ],
    ids=["loading", "shared contacts", "no current known", "contacts in series"],
)
def test_the_uncertainty_covers_the_contacts_and_the_meters_load(
    write, rows, ohms, measurement, true
):
    path = with_rows(
        write, rows, "force: 1 mA, limit: 2 V, read: voltage", f"{measurement}, settle: 0.2",
        "diode: 0.65 V, leakage: 20 nA, spread: 0.1", f"resistor: {ohms}, spread: 0",
        "noise: 20 uV", "noise: 20 uV, input_resistance: 10 Mohm",
    )  # fmt: skip
    with station.open(path, sim=True, seed=1) as rack:
        value = rack.measure("forward")
    assert true / 200 < abs(value.real - true) <= value.uncertainty < true


@pytest.mark.parametrize("seed", range(2))
def test_a_diode_behind_a_stuck_terminal_relay_is_not_a_source_that_clips(write, seed):
    rig = trials(with_rows(write, 2))
    result, _ = rig.cycle(["mx.r2c5=stuck-closed"], seed)
    assert (result.faults, "--terminals-open" in result.message) == ((), True)
    assert rig.cycle(["dac=clips:5V"], seed)[0].faults == ("dac",)


def test_a_source_meter_reads_the_current_that_it_forces_and_a_level_at_its_limit(write):
    path = with_rows(
        write, 2, "2 V, read: voltage", "2 V, read: current",
        "read: current, magnitude: true", "read: voltage, source: smu",
        "diode: 0.65 V, leakage: 20 nA, spread: 0.1", "resistor: 10, spread: 0",
    )  # fmt: skip
    with station.open(path, sim=True, seed=1) as rack:
        found = rack.measure("forward"), rack.measure("leakage")
    assert found == pytest.approx((1e-3, -0.01), rel=0.02)


def test_a_simulated_device_of_high_gain_leaves_a_good_rack_healthy(write):
    with module(write, 4, "gain: 1000") as rack:
        assert rack.selftest().verdict == "healthy"


def test_check_names_a_measurement_that_has_no_route(write, cli):
    path = with_rows(write, 2, "force: 1 mA", "source: dac, force: 1 mA")
    assert "measurements.forward: dac cannot" in cli("check", path)[2]


def test_good_parts_are_all_screened(rack, rule):
    assert [rack.screen(rule, str(k)).reason for k in range(30)] == [None] * 30


@pytest.mark.parametrize(("rows", "seed"), [(4, 8), (4, 10), (1, 4), (1, 15)])
def test_an_empty_fixture_does_not_pass_for_a_part_that_hardly_leaks(write, rows, seed):
    rule = Rule(features=(Signal("leakage", "nA", at_most=40),), accept_at=1)
    with station.open(with_rows(write, rows), sim=True, seed=seed) as rack:
        rack.selftest()
        rack._session.simulation.circuit.changing()
        rack._session.simulation.circuit.parts = {}
        assert rack.screen(rule, "nothing").class_ is None
        assert rack.screen(rule, "a diode").class_ == "K1"


@pytest.mark.parametrize("source", ["smu", "dac"])
@pytest.mark.parametrize("rows", [1, 2])
def test_a_voltage_read_where_it_is_forced_proves_its_contact(write, rows, source):
    clamp = f"measurements:\n  clamp: {{at: dut, force: 2 V, limit: 1 mA, read: voltage, source: {source}}}"
    rule = Rule(features=(Signal("clamp", "V", at_least=1.5),), accept_at=1)
    with station.open(with_rows(write, rows, "measurements:", clamp), sim=True, seed=1) as rack:
        rack.selftest()
        simulation, part = rack._session.simulation, rack.screen(rule, "a diode")
        assert (part.class_, part.readings["clamp"]) == ("K2", pytest.approx(0.65, abs=0.03))
        found = []
        for parts in ({"dut": Part(resistor=1e6)}, {}):
            simulation.circuit.changing()
            simulation.circuit.parts = parts
            found.append(rack.screen(rule, "it holds the level").class_)
        assert found == ["K1" if source == "smu" else None, None]
        simulation.inject("mx.r1c5=stuck-open")
        assert "open contact" in rack.screen(rule, "cut off").reason


def module(write, rows, device, *pairs):
    """The device example's rack, with measurements of an output on which nothing is forced."""
    text = DEVICE.read_text().replace("bus1, bus2, bus3, bus4", ", ".join("abcd"[:rows]))
    text = text.replace("supply: vcc, gain: 2, offset: 1 mV", device).replace(
        "measurements:", "measurements:\n  idle: {at: vout, read: voltage}"
    )
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        text = re.sub(old, new, text)
    return station.open(write("rack.yaml", text), sim=True, seed=1)


ONE_SOURCE = (r"  dac: .*\n", "", "dac_out, ", "spare, ")
TEN_MEGOHMS = ("noise: 20 uV", "noise: 20 uV, input_resistance: 10 Mohm")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("opens", ["relay", "pin"])
@pytest.mark.parametrize(
    ("rows", "name", "volts", "edits"),
    [
        (1, "idle", 1.2, ()),
        (1, "idle", 0.24, ()),
        (1, "idle", 0.0, ()),
        (2, "midscale", 2.5, ()),
        (2, "midscale", 0.002, ()),
        (2, "midscale", 0.002, ONE_SOURCE),
    ],
)
def test_a_voltage_where_nothing_is_forced_proves_its_contact(
    write, rows, name, volts, edits, opens
):
    with module(write, rows, f"gain: 0, offset: {volts}", *edits) as rack:
        simulation, value = rack._session.simulation, rack.measure(name)
        assert abs(value.real - volts) <= value.uncertainty < 1e-3
        if opens == "relay":
            simulation.inject(f"mx.r{rows}c7=stuck-open")
        else:
            simulation.circuit.changing()
            simulation.circuit.devices = ()
        assert all("open contact" in rack.measure(name).problem for _ in range(4))
        assert not (simulation.watch.violations or simulation.watch.unsafe())


@pytest.mark.parametrize(("volts", "trusted"), [(0.02, False), (0, False), (0, True)])
def test_what_cannot_be_told_from_an_open_contact_is_unscreened(write, volts, trusted):
    rule = Rule(features=(Signal("idle", "V", at_most=0.1),), accept_at=1)
    trust = ("at: vout,", "at: vout, check_contact: false,") * trusted
    with module(write, 2, f"gain: 0, offset: {volts}", *TEN_MEGOHMS, *trust) as rack:
        rack.selftest()
        part = rack.screen(rule, "A")
        if volts or trusted:
            assert part.class_ == "K1"
            return
        assert (part.class_, "check_contact: false" in part.reason) == (None, True)
        with pytest.warns(UserWarning, match="cannot tell from an open contact"):
            assert rack.measure("idle") == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("level", [0, 1.25])
def test_a_level_that_no_meter_can_prove_must_move_the_output(write, level):
    rule = Rule(features=(Signal("midscale", "V", at_most=3),), accept_at=1)
    edits = "force: 1.25 V", f"force: {level} V", "vcc, vin, vout]", "vcc, lead, vout]"
    relay = "  k: {kind: switch, instrument: switch, channel: 201, between: [lead, vin]}"
    with module(write, 2, "gain: 2", *edits, "\nterminals:", f"{relay}\nterminals:") as rack:
        rack.selftest()
        assert rack.screen(rule, "A").class_ == "K1"
        rack._session.simulation.inject("k=stuck-open")
        assert "did not follow vin" in rack.screen(rule, "B").reason


@pytest.mark.parametrize("name", ["idle", "midscale"])
def test_a_bad_contact_before_a_meter_that_loads_it_gives_no_value(write, name):
    with module(write, 2, "gain: 0, offset: 1", *TEN_MEGOHMS) as rack:
        assert rack.measure(name) == pytest.approx(1, abs=1e-3)
        rack._session.simulation.inject(f"mx.r{1 + (name != 'idle')}c7=resistance:1Mohm")
        assert "by other relays" in rack.measure(name).problem


def test_a_meter_behind_an_open_contact_does_not_repeat_another_reading():
    with station.open(DEVICE, sim=True, seed=1) as rack:
        simulation = rack._session.simulation
        rack.apply(5, to="vcc", source="smu")
        stimulus = rack.apply(1.25, to="vin")
        assert rack.read("vout") == pytest.approx(2.5, abs=0.01)
        before = simulation.now()
        rack.read("vout")
        repeated = simulation.now() - before
        simulation.inject("mx.r3c7=stuck-open")
        stimulus.set(1.2)
        before = simulation.now()
        assert abs(rack.read("vout")) < 0.25
        assert simulation.now() - before > repeated + 0.05, "only a mere repeat is not drained"
        assert rack.read("vin") == pytest.approx(1.2, abs=0.01)
        assert abs(rack.read("vout")) < 0.25
        stimulus.remove()
        simulation.inject("mx.r2c6=stuck-open")
        assert "open contact" in rack.measure("midscale").problem


@pytest.mark.parametrize("reply", ["1E9", "-1E9", "12.5", "9.9E37"])
def test_no_reading_beyond_the_range_is_a_value(write, reply):
    with (
        Mock(scpi(**{"READ?": reply})).port() as address,
        station.open(one_element(write, address)) as rack,
    ):
        value = rack.read("dut")
        assert (math.isinf(value), value > 1, value < 1, abs(value) * 2 > 1) == (
            True,
            False,
            False,
            False,
        )
        with pytest.raises(AssertionError, match="beyond the range of box"):
            rack.check(value, 1)


def test_a_limit_that_a_source_cannot_reach_is_not_lowered_in_silence(write):
    path = one_element(write, "/dev/null", "source:", element="channel: 2")
    path.write_text(
        path.read_text().replace("acme.yaml", "keysight.e36312a").replace("[-10 V", "[0 V")
    )
    with station.open(path, sim=True) as rack, pytest.warns(UserWarning, match="lowered to 1 A"):
        assert rack.apply(5, to="dut", limit=2).limit == 1


def test_arithmetic_keeps_the_guard_band_and_shares_a_meters_errors(rack):
    with rack.apply(0.3, to="dut") as stimulus:
        low = rack.read("dut")
        stimulus.set(0.31)
        high = rack.read("dut")
    assert (high + low).uncertainty == pytest.approx(high.uncertainty + low.uncertainty)
    assert (high - high).uncertainty == 0
    # Five deviations of each reading's noise are left, and a tenth of its tolerance.
    assert (high - low).uncertainty == pytest.approx(2 * (100e-6 + 13e-6), rel=0.02)
    assert ((high - low).elements, (high - low).unit) == (high.elements, "V")
    assert (np.float64(2) * high).uncertainty == sum([high, high]).uncertainty
    for two in (np.int64(2), np.float32(2), Fraction(2)):
        assert (high * two).uncertainty == 2 * high.uncertainty
    assert (np.int64(2) * high).uncertainty == 2 * high.uncertainty
    assert (high / rack.measure("leakage")).unit == "Ω"
    assert pickle.loads(pickle.dumps(high)).uncertainty == high.uncertainty
    with pytest.raises(AssertionError):
        rack.check(2 * high, 2 * high.real - high.uncertainty, guard_band=1)
    with pytest.warns(UserWarning, match="no effect"):
        rack.check(math.sqrt(high), 0, guard_band=1)


def test_a_value_that_was_scaled_by_hand_is_in_the_features_unit(rack, rule):
    values = {name: rack.measure(name) for name in ("leakage", "forward")}
    assert rule.screen(values | {"leakage": values["leakage"] * 1e9}) == rule.screen(values)


OPERATORS = st.sampled_from([operator.add, operator.sub, operator.mul, operator.truediv])
READINGS = st.tuples(st.floats(0.5, 20) | st.floats(-20, -0.5), st.floats(0, 0.4))


@given(READINGS, READINGS, OPERATORS, OPERATORS, OPERATORS, st.sampled_from([-1, 1, 2, 3]))
def test_the_uncertainty_of_any_formula_bounds_its_true_error(a, b, first, second, third, power):
    def formula(x, y):
        return third(abs(second(first(x, y), x)) ** power, 1.5 - -y)

    try:
        found = formula(Value(a[0], "V", a[1]), Value(b[0], "V", b[1]))
        shares = itertools.product(np.linspace(-1, 1, 9).tolist(), repeat=2)
        worst = max(
            abs(formula(a[0] + u * a[1], b[0] + v * b[1]) - float(found)) for u, v in shares
        )
    except (ZeroDivisionError, OverflowError):
        assume(False)
    assert not worst > found.uncertainty * (1 + 1e-9) + 1e-12 * (1 + abs(found.real))


@pytest.mark.parametrize(
    ("terminal", "low", "high"),
    [
        ("{range: [0 V, 3.6 V]}", 0, 3.6),
        ("{range: [3 V, 3.6 V]}", 0, 3.6),
        ("{range: [0 V, 3.3 V], withstand: [-0.3 V, 4 V]}", -0.3, 4),
    ],
)
def test_one_stuck_relay_cannot_take_a_pin_beyond_what_it_withstands(write, terminal, low, high):
    path = write(
        "rack.yaml", DEMO.read_text().replace("terminals: [dut]", f"terminals: {{dut: {terminal}}}")
    )
    result, simulation = trials(path).cycle([], 1)
    assert (result.verdict, len(result.cleared), simulation.watch.violations) == ("healthy", 34, [])
    volts = [reading.expected or 0 for step in result.steps for reading in step.readings]
    assert low <= min(volts) and high * 0.9 < max(volts) <= high


def test_a_converter_at_its_last_count_gives_no_value(write):
    text = (
        BENCH.read_text()
        .replace("scale: 0.5 mV", "scale: 0.305185 mV")
        .replace("[bus_a, dut]", "[adc_in, dut]")
    )
    text = text.replace(
        "dut: {range: [0 V, 5 V], current_limit: 100 mA, withstand: 6 V}", "dut: {}"
    )
    text = re.sub(r"  k_dmm_.*\n", "", text)
    text += "simulation: {devices: [{input: dut, output: dut, gain: 0, offset: 24 V}]}"
    with station.open(write("rack.yaml", text), sim=True) as rack:
        assert "adc read 10 V, which is beyond" in rack.read("dut").problem
