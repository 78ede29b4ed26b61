"""What `analyze rack` says of stuck and dead faults, against cycles that are run."""

import pytest

import station
from station.analysis.breaks import BreakAnalysis
from station.analysis.coverage import _why_not
from station.analysis.cycle_cost import good_cycle_cost
from station.analysis.isolation_rates import BREAKS
from tests.racks import MAINFRAME, ONE_SUPPLY, large_rack, starter, trials

SMALL = (
    ONE_SUPPLY
    + """\
  dmm: {kind: meter, instrument: dmm, net: sense, range: [-10 V, 10 V], tolerance: {gain: 100 ppm, offset: 1 mV}}
  loop: {kind: switch, instrument: board, channel: 0, between: [rail, sense]}
  power: {kind: switch, instrument: board, channel: 1, between: [rail, vin]}
  read: {kind: switch, instrument: board, channel: 2, between: [sense, vout]}
terminals: [vin, vout]
"""
)


def test_the_predicted_shares_are_those_of_the_cycles():
    rack = trials(starter("modbus"), terminals_open=True, plug=True)
    predicted = BreakAnalysis(rack.catalogs, 0.999).breaks()["plug"]
    elements = rack.rack.wiring.elements
    done = [rack.cycle([f"{e.name}={m}"], 1)[0] for e in elements for m in e.modes if m in BREAKS]
    # A cycle stops at the contours that it has tried, and may keep one rival more.
    assert round(predicted.named * len(done)) - sum(bool(r.faults) for r in done) in (0, 1)
    assert predicted.narrowed == 1
    assert all(result.faults or len(result.suspects) == 2 for result in done)


def test_the_plug_that_is_designed_tests_the_terminal_relays(write):
    path = write("rack.yaml", SMALL)
    plug = BreakAnalysis(trials(path).catalogs, 0.999).additions()[0]
    assert [sorted(group) for group in plug.plug] == [["vin", "vout"]]
    assert {"power", "read"} <= set(trials(path, terminals_open=True).cycle([], 1)[0].untested)
    plugged = write("plugged.yaml", SMALL + "plug: [[vin, vout]]")
    result, _ = trials(plugged, terminals_open=True, plug=True).cycle([], 1)
    assert {"power", "read"} <= set(result.cleared)


def test_a_supply_beyond_every_meter_has_its_reason(write):
    path = write("rack.yaml", SMALL.replace("[0 V, 25 V]", "[20 V, 25 V]"))
    reason = BreakAnalysis(trials(path).catalogs, 0.999).breaks()["empty"].rest["psu=dead"]
    assert "20 V" in reason and "10 V" in reason


def test_a_relay_beside_a_resistor_is_said_to_have_another_path(write):
    bypassed = """\
  bypass: {kind: switch, instrument: board, channel: 3, between: [sense, inner]}
  shunt: {kind: resistor, between: [sense, inner], resistance: 10 ohm, tolerance: 1 %, power: 20 W}
  join: {kind: switch, instrument: board, channel: 4, between: [rail, inner]}
internal: [inner]
terminals:"""
    path = write("rack.yaml", SMALL.replace("terminals:", bypassed))
    reasons = BreakAnalysis(trials(path).catalogs, 0.999).breaks()["empty"].rest
    assert "has another path" in reasons["bypass=stuck-open"]


def test_a_terminal_relay_that_an_empty_fixture_tests_in_part_is_not_said_to_need_a_plug():
    empty = trials(MAINFRAME, terminals_open=True)
    assert "k4" in empty.cycle([], 1)[0].cleared
    k4 = next(relay for relay in empty.rack.wiring.relays if relay.name == "k4")
    reason = _why_not(k4, list(k4.modes), {"--terminals-open": empty})
    assert "it takes --terminals-open, and for high-resistance, no load" in reason


def test_no_route_is_an_error_that_can_be_caught(write):
    with (
        station.open(write("rack.yaml", SMALL), sim=True) as rack,
        pytest.raises(station.NoRouteError),
    ):
        rack.apply(1, to="vin")
        rack.apply(2, to="vout")


def test_the_length_of_a_long_cycle_is_estimated_from_its_start(tmp_path):
    large = trials(large_rack(tmp_path / "rack.yaml", 12))
    whole, estimate = large.run([], 0), good_cycle_cost(large, most_simulated=60)
    assert 60 < 0.75 * whole.contours <= estimate.contours <= whole.contours
    assert 0.75 * whole.rack_seconds <= estimate.rack_seconds <= 1.1 * whole.rack_seconds
