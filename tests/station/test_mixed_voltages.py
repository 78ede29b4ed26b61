"""A weak pin beside a strong rail is protected against one stuck relay."""

import pytest

import station
from station.rackfile.load import load_rack
from station.runtime.rack import open_session
from station.runtime.session import Session
from station.simulation.rack import Simulation
from tests.racks import ONE_SUPPLY, starter

RACK = (
    ONE_SUPPLY
    + """\
  dmm: {kind: meter, instrument: dmm, net: sense, range: [-30 V, 30 V], tolerance: {gain: 100 ppm, offset: 1 mV}}
  power: {kind: switch, instrument: board, channel: 0, between: [rail, vcc]}
  logic: {kind: switch, instrument: board, channel: 1, between: [rail, pin]}
  at_rail: {kind: switch, instrument: board, channel: 2, between: [sense, rail]}
  at_pin: {kind: switch, instrument: board, channel: 3, between: [sense, pin]}
terminals:
  vcc: {range: [0 V, 24 V], current_limit: 500 mA, withstand: 30 V}
  pin: {range: [0 V, 3.3 V], withstand: [-0.3 V, 4 V]}
"""
)
UNSEEN = "".join(line for line in RACK.splitlines(True) if "at_pin" not in line)


def violations_of_applying(path, faults, volts, to):
    rack = load_rack(path)
    simulation = Simulation(rack, faults, 1)
    with open_session(Session(rack, simulation), recorded=False) as opened:
        try:
            opened.apply(volts, to=to)
        except station.UnsafeError as error:
            return simulation.watch.violations, str(error)
    return simulation.watch.violations, None


def test_a_high_level_goes_ahead_once_the_relay_is_shown_open(write):
    assert violations_of_applying(write("rack.yaml", RACK), [], 24, "vcc") == ([], None)


@pytest.mark.parametrize("spec", ["logic=stuck-closed", "dmm=dead"])
def test_it_is_refused_if_that_cannot_be_shown(write, spec):
    violations, error = violations_of_applying(write("rack.yaml", RACK), [spec], 24, "vcc")
    assert not violations
    assert "pin" in error and "logic" in error


def test_a_refusal_names_the_terminal_the_relay_and_the_way_out(write, cli):
    path = write("rack.yaml", UNSEEN)
    violations, error = violations_of_applying(path, [], 24, "vcc")
    assert not violations
    assert all(word in error for word in ("pin", "logic", "accept_risk"))
    assert "refused" in "".join(cli("check", path)[1:])
    assert violations_of_applying(path, [], 3.9, "vcc") == ([], None)


def test_the_risk_can_be_accepted(write):
    path = write("rack.yaml", UNSEEN.replace("4 V]}", "4 V], accept_risk: true}"))
    assert violations_of_applying(path, [], 24, "vcc") == ([], None)


DRIVABLE = RACK.replace("3.3 V],", "3.3 V], current_limit: 10 mA,")
TREE = "".join(
    line for line in RACK.splitlines(True) if "logic" not in line and "at_" not in line
).replace(
    "terminals:",
    "  tree: {kind: switch, instrument: board, channel: 1, common: sense, normally_closed: rail, normally_open: pin}\nterminals:",
)


def test_a_meters_only_relay_to_a_pin_is_shown_open_from_the_pin(write):
    path = write("rack.yaml", DRIVABLE)
    with station.open(path, sim=True, seed=1) as rack:
        rack.apply(24, to="vcc")
        assert rack.read("vcc") == pytest.approx(24, abs=0.02)
    with station.open(path, sim=True, seed=1, faults=["at_pin=stuck-closed"]) as rack:
        rack.apply(24, to="vcc")
        with pytest.raises(station.UnsafeError, match="at_pin did not read as open"):
            rack.read("vcc")


def test_check_says_that_a_level_cannot_be_read_back(write, cli):
    assert "cannot be read back" not in "".join(cli("check", write("a.yaml", DRIVABLE))[1:])
    said = "".join(cli("check", write("b.yaml", RACK))[1:])
    assert "a level on vcc cannot be read back" in said
    assert "a second relay to pin" in said


@pytest.mark.parametrize("faults", [[], ["tree=stuck-closed"], ["tree=stuck-open"]])
def test_a_changeover_relay_does_not_join_its_two_throws(write, faults):
    assert violations_of_applying(write("rack.yaml", TREE), faults, 24, "vcc") == ([], None)


def test_a_changeover_relay_with_the_level_on_its_common_is_a_risk(write):
    text = TREE.replace(
        "common: sense, normally_closed: rail", "common: rail, normally_closed: sense"
    )
    assert "tree" in violations_of_applying(write("rack.yaml", text), [], 24, "vcc")[1]


def test_a_scanning_meter_does_not_carry_a_rail_to_a_weak_pin():
    with station.open(starter("mainframe"), sim=True, seed=1) as rack:
        rack.apply(12, to="vcc")
        assert rack.read("vcc") == pytest.approx(12, abs=0.02)
