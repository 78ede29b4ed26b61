"""Changeover relays, multiplexers, two poles and plugs, from the rack file to a verdict."""

import pytest

import station
from tests.racks import MAINFRAME, TWO_WIRE, starter, trials

EMPTY, PLUG = {"terminals_open": True}, {"terminals_open": True, "plug": True}


@pytest.mark.parametrize(
    ("path", "goal", "specs"),
    [
        (MAINFRAME, EMPTY, ["k1=stuck-closed", "k2=stuck-open", "mux.103=stuck-open", "dac=dead"]),
        (TWO_WIRE, EMPTY, ["mx.r2c3=stuck-closed", "mx.r1c5=stuck-open", "dmm=dead"]),
        (starter("changeover"), PLUG, ["k0=stuck-closed", "k1=stuck-open", "k5=stuck-open"]),
        (starter("kelvin"), PLUG, ["force2=stuck-open", "sense3=stuck-closed"]),
    ],
    ids=["mainframe", "two-wire", "changeover", "kelvin"],
)
def test_a_good_rack_is_healthy_and_a_break_is_named_or_one_of_two(path, goal, specs):
    for spec in (None, *specs):
        result, simulation = trials(path, **goal).cycle([spec] if spec else [], 1)
        assert not simulation.watch.violations
        if spec is None:
            assert result.verdict == "healthy"
            continue
        element, suspects = spec.partition("=")[0], [s.element for s in result.suspects]
        assert result.faults == (element,) or (
            result.verdict == "ambiguous" and element in suspects and len(suspects) == 2
        )


def test_a_lone_source_and_meter_are_ambiguous_between_the_two():
    result, _ = trials(starter("changeover"), **PLUG).cycle(["psu=gain:5%"], 1)
    assert (result.verdict, {s.element for s in result.suspects}) == ("ambiguous", {"psu", "dmm"})


def test_a_plug_that_was_not_fitted_convicts_no_relay():
    result, _ = trials(starter("changeover"), **PLUG).cycle(["plug=missing"], 1)
    assert (result.verdict, result.faults) == ("inconclusive", ())
    assert result.suspects[0].element == "the plug"


def test_a_relay_that_no_contour_can_show_stuck_open_is_not_cleared():
    result, _ = trials(MAINFRAME, **EMPTY).cycle(["mux.106=stuck-open"], 1)
    assert "mux.106" in result.untested


def test_no_relay_to_a_device_closes_in_a_plain_selftest():
    result, _ = trials(starter("changeover")).cycle([], 1)
    used = {name for step in result.steps for name in step.elements}
    assert result.verdict == "healthy"
    assert used and not used & {"k1", "k2", "k3", "k4", "k5", "k6"}


@pytest.mark.parametrize(
    ("path", "terminal", "volts"),
    [
        (MAINFRAME, "vin", 3.0),
        (starter("mainframe"), "vcc", 3.3),
        (starter("changeover"), "enable", 5.0),
        (TWO_WIRE, "force_p", -2.0),
    ],
)
def test_a_stimulus_is_read_back_and_removed(path, terminal, volts):
    with station.open(path, sim=True, seed=1) as rack:
        with rack.apply(volts, to=terminal):
            value = rack.read(terminal)
        assert value == pytest.approx(volts, abs=0.06)
        assert not value.problem


def test_a_kelvin_reading_leaves_out_the_force_leads():
    with station.open(starter("kelvin"), sim=True, faults=["force1=resistance:20ohm"]) as rack:
        assert rack.measure("drop1") == pytest.approx(10 * 0.01, rel=0.06)


def test_a_level_may_be_set_that_the_first_source_cannot_reach(write):
    text = starter("matrix").read_text()
    with station.open(write("rack.yaml", text), sim=True) as rack:
        terminal = "dut"
        stimulus = rack.apply(0, to=terminal)
        stimulus.set(0.6)
        assert rack.read(terminal) == pytest.approx(0.6, abs=0.01)


def test_a_meter_whose_high_lead_is_on_the_low_poles_is_no_fault(write):
    text = TWO_WIRE.read_text().replace("net: dmm_hi, low: dmm_lo", "net: dmm_lo, low: dmm_hi")
    assert trials(write("rack.yaml", text)).cycle([], 1)[0].verdict == "healthy"


def test_a_stuck_changeover_relay_does_not_pass_the_stimulus_for_an_output(write):
    text = starter("changeover").read_text() + (
        "measurements: {out: {at: vcc, force: 2 V, limit: 0.1 A, read: voltage, read_at: ready}}\n"
        "simulation: {devices: [{input: vcc, output: ready, gain: 2, offset: 0}]}\n"
    )
    path = write("rack.yaml", text)
    with station.open(path, sim=True, seed=1) as rack:
        assert rack.measure("out") == pytest.approx(4, abs=0.1)
    stuck = station.open(path, sim=True, faults=["k4=stuck-closed"], seed=1)
    with stuck as rack, pytest.warns(Warning, match="the level on vcc, as it would if k4"):
        rack.measure("out")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            "rail, normally_closed: gnd, normally_open: psu_out",
            "psu_out, normally_closed: dac_out",
            "safe",
        ),
        ("between: [drive, vin]", "between: [drive, vin, vout]", "a list of 2"),
        ("scans: mux", "scans: k1", "multiplexer"),
        ("103: [rail, gnd]", "103: rail", "low"),
    ],
)
def test_a_wiring_that_cannot_be_is_refused_with_its_line(cli, write, old, new, cause):
    text = starter("mainframe").read_text()
    assert old in text
    code, _, error = cli("check", write("rack.yaml", text.replace(old, new)))
    assert code == 2
    assert "rack.yaml" in error and cause in error and "decimals" not in error


@pytest.mark.parametrize(
    "kind", ["matrix", "mainframe", "changeover", "two-wire", "kelvin", "modbus", "many-pins"]
)
def test_each_starter_is_a_valid_rack_file(cli, tmp_path, kind):
    assert cli("init", tmp_path / "rack.yaml", "--like", kind)[0] == 0
    assert (tmp_path / "rack.yaml").read_text() == starter(kind).read_text()
    assert cli("check", tmp_path / "rack.yaml")[0] == 0
