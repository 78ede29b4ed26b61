"""The self-test of AC, frequency, current, ohms, lines and converters."""

import itertools
import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import station
from contours.circuit import components as w
from contours.circuit.contour import Logical
from contours.circuit.graph import Network
from contours.circuit.logic import HIGH, LogicCircuit
from station.simulation.specs import parse_fault
from tests.racks import BOARD, FLOOR, FUNCTIONS, LOGIC, SINE, trials


def cycle(path, *faults, **goal):
    own = trials(path, **goal)
    result, simulation = own.cycle([parse_fault(fault, own.rack) for fault in faults], 3)
    assert (simulation.watch.violations, simulation.watch.unsafe()) == ([], {})
    return result


def test_a_good_rack_has_each_function_checked_at_both_ends_of_its_band():
    result = cycle(SINE)
    assert (result.verdict, result.untested) == ("healthy", ())
    checks = [step for step in result.steps if ":" in step.contour]
    assert len(checks) <= 5 and len(result.steps) - len(checks) <= 14
    assert {(f.element, f.function, f.band) for f in result.functions} == {
        ("smu", "current", None),
        *((name, "ac", (20, 20e3)) for name in ("gen", "amp", "dmm1", "dmm2")),
    }


@pytest.mark.parametrize(
    ("path", "fault", "mode", "size"),
    [
        (SINE, "amp=ac:-20%", "ac", -0.2),
        (SINE, "amp=bandwidth:20kHz", "ac", 0.5**0.5 - 1),
        (SINE, "gen=ac:+10%", "ac", 0.1),
        (SINE, "dmm2=ac:-5%", "ac", -0.05),
        (SINE, "smu=current:+3%", "current", 0.03),
        (FUNCTIONS, "smu=shunt:+3%", "current", 0.03),
        (FUNCTIONS, "dmm1=current:-2%", "current", -0.02),
        (FUNCTIONS, "dmm1=resistance:+2%", "resistance", 0.02),
        (FUNCTIONS, "gen=frequency:+1%", "frequency", 0.01),
        (FUNCTIONS, "load=resistance:103ohm", "value", 103),
    ],
)
def test_an_error_is_named_with_its_size(path, fault, mode, size):
    result = cycle(path, fault)
    found = result.suspects[0]
    assert (result.faults, found.mode) == ((fault.partition("=")[0],), mode)
    # A good offset is part of the error.
    assert found.size.interval[0] - 1e-3 <= size <= found.size.interval[1] + 1e-3


def test_a_generator_that_gives_next_to_nothing_is_refuted_by_a_meter_that_agrees_with_it(write):
    text = SINE.read_text().replace("1 %, offset: 1 mV}", "1 %, offset: 5 mV}")
    result = cycle(write("rack.yaml", text.replace("offset: 3 mV", "offset: 1 mV")), "dmm1=ac:+20%")
    assert result.faults == ("dmm1",)


def test_an_error_of_current_says_where_it_has_its_size():
    """An offset of 4 mA is -50% of -8 mA, and +50% of 8 mA."""
    result = cycle(BOARD, "smu=current:4mA")
    found = result.suspects[0]
    assert (result.faults, found.size.value) == (
        ("smu",),
        pytest.approx(500 * found.decade, rel=0.02),
    )
    assert re.search(r"between -?1 mA and -?10 mA", result.message)


def test_an_error_at_the_stated_resolution_is_never_healthy():
    for one in cycle(SINE).functions:
        for sign in "+-" if one.element == "dmm1" else "+":
            fault = f"{one.element}={one.function}:{sign}{100 * one.resolution:.3f}%"
            assert cycle(SINE, fault).verdict != "healthy", fault


def test_one_instrument_and_one_resistor_cannot_settle_which_is_wrong():
    result = cycle(SINE, "smu=shunt:+3%")
    assert (result.verdict, {s.element for s in result.suspects}) == ("ambiguous", {"smu", "ref"})


def test_a_worn_contact_that_only_dulls_the_top_of_the_band_is_not_put_down_to_an_instrument(write):
    text = SINE.read_text().partition("  ref:")[0].replace(", ref_in]", "]")
    path = write("rack.yaml", text)
    through = next(step for step in cycle(path).steps if step.contour.endswith(":ac")).elements
    relay = next(name for name in through if name.startswith("mx.") and name.endswith("c1"))
    assert cycle(path, f"{relay}=resistance:20kohm").faults == (relay,)


def test_two_faults_of_different_functions_are_both_named():
    result = cycle(SINE, "dmm1=ac:+20%", "smu=current:+5%", find_all=True)
    assert sorted(result.faults) == ["dmm1", "smu"]


def test_a_function_that_nothing_can_check_is_untested_with_what_would(rule):
    with station.open(FLOOR, sim=True, seed=1) as rack:
        result = rack.selftest()
        assert "smu current" in set(result.untested) & set(rack.screen(rule, "A").unverified)
    assert "reference resistor" in result.would_check["smu current"] in result.message


def test_a_released_driver_class_keeps_working_and_its_missing_function_is_untested(write):
    write(
        "old.py",
        "class Old:\n    def __init__(self, c): pass\n    def identify(self): return 'old'\n    def read(self): return 1.0\n    setup = close = lambda self: None\n",
    )
    meter = "{kind: meter, instrument: m, net: t, range: [0 V, 2 V], tolerance: {offset: 1 mV}, current: {range: [0 A, 1 A], tolerance: {gain: 1 %}}}"
    text = f'format: 1\nname: old\ninstruments:\n  m: {{driver: "old:Old", address: a}}\nelements:\n  m: {meter}\nterminals: [t]\n'
    with station.open(write("rack.yaml", text)) as rack:
        assert rack.read("t") == 1
        assert rack.selftest().would_check == {"m current": "a driver that has commands for it"}


@pytest.mark.parametrize(
    "fault", ["lp=stuck-low", "lp=open", "lq=stuck-high", "mx.r1c3=stuck-open"]
)
def test_a_line_that_relays_reach_is_told_from_its_relay(fault):
    assert cycle(LOGIC, fault).faults == (fault.partition("=")[0],)


def test_a_mode_that_fits_as_well_is_said():
    result = cycle(LOGIC, "lp=stuck-low")
    assert "open" in result.suspects[0].alike
    assert "would fit a pin that is open" in result.message


@pytest.mark.parametrize(
    ("fault", "suspects", "nets"),
    [
        ("o1=stuck-high", {"o1", "conv"}, {"a1"}),
        ("conv=open:g2", {"conv", "i2"}, {"g2"}),
        ("conv=bridged:a1,a2", {"conv", "o1", "o2"}, {"a1", "a2"}),
    ],
)
def test_the_pins_of_one_net_are_listed_together(fault, suspects, nets):
    result = cycle(LOGIC, fault)
    assert (result.verdict, set(result.suspects[0].nets)) == ("ambiguous", nets)
    assert {s.element for s in result.suspects[: len(suspects)]} == suspects


def test_few_vectors_clear_a_converter_and_only_all_of_them_its_table():
    result = cycle(LOGIC)
    assert ("conv" in result.cleared, "wrong-code" in result.modes_checked) == (True, False)
    assert max(r.level for step in result.steps for r in step.readings if r.function == "line") <= 8
    assert cycle(LOGIC, "conv=wrong-code:5", full=True).faults == ("conv",)


def test_a_line_to_the_device_is_left_alone_until_the_fixture_is_empty():
    assert {"reset", "ready"} <= set(cycle(BOARD, "reset=stuck-low").untested)
    assert cycle(BOARD, "reset=stuck-low", terminals_open=True).faults == ("reset",)


def test_relays_to_the_unit_do_not_crowd_out_a_fault_of_a_function():
    result, _ = trials(BOARD).cycle(["smu=current:+55%"], 1)
    assert (result.faults, result.suspects[0].mode) == (("smu",), "current")


@given(
    st.lists(st.integers(0, 3), min_size=8, max_size=8),
    st.lists(st.integers(0, 7), min_size=4, max_size=4),
)
def test_converters_in_a_chain_agree_with_looking_their_tables_up(first, second):
    def lines(nets, direction):
        return [w.Line(name=n, net=n, direction=direction, high=5, withstand=(0, 5)) for n in nets]

    converters = (
        w.Converter(name="second", inputs=tuple("mn"), outputs=tuple("xyz"), table=second, high=5),
        w.Converter(name="first", inputs=tuple("abc"), outputs=tuple("mn"), table=first, high=5),
    )
    wiring = w.Wiring(lines=(*lines("abc", "out"), *lines("xyz", "in")), converters=converters)
    vectors = tuple(bits[::-1] for bits in itertools.product((False, True), repeat=3))
    read = LogicCircuit(
        Network(wiring), Logical(frozenset(), (0, 1, 2), (3, 4, 5), vectors=vectors)
    ).good
    assert ([1, 2, 4] @ (read == HIGH)).tolist() == [second[code] for code in first]


@pytest.mark.parametrize(("path", "fault"), [(SINE, "amp=ac:-20%"), (LOGIC, "lq=open")])
def test_a_trace_of_functions_is_judged_the_same_again(cli, tmp_path, path, fault):
    trace = tmp_path / "cycle.trace"
    first = json.loads(
        cli("selftest", path, "--sim", "--seed=1", f"--fault={fault}", "--trace", trace, "--json")[
            1
        ]
    )
    again = json.loads(cli("selftest", path, "--replay", trace, "--json")[1])
    assert (again["faults"], again["steps"]) == ([fault.partition("=")[0]], first["steps"])
