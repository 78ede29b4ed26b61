import pytest

import station
from tests.racks import DEMO

PART = DEMO.read_text().replace(
    "terminals: [dut]",
    """
terminals:
  dut: {range: [-5 V, 5 V], current_limit: 20 mA, withstand: 12 V}
measurements:
  current: {at: dut, force: 2 V, limit: 10 mA, read: current}
  drop: {at: dut, force: 1 mA, limit: 3 V, read: voltage}
simulation:
  parts: {dut: {resistor: 1 kΩ, spread: 0}}
""",
)


@pytest.fixture
def rack(write):
    with station.open(write("rack.yaml", PART), sim=True, seed=1) as rack:
        yield rack
        watch = rack._session.simulation.watch
    assert not watch.violations
    assert not watch.unsafe()


def test_a_level_is_applied_changed_and_read_within_the_stated_uncertainty(rack):
    with rack.apply(3.3, to="dut") as stimulus:
        assert rack.read("dut") == pytest.approx(3.3, abs=0.01)
        stimulus.set(1.0)
        volts = rack.read("dut")
    assert volts == pytest.approx(1.0, abs=0.01)
    assert 2e-4 <= volts.uncertainty < 1e-3


def test_measurements_follow_ohms_law(rack):
    assert rack.measure("current") == pytest.approx(2e-3, rel=0.01)
    assert rack.measure("drop") == pytest.approx(1.0, rel=0.01)


@pytest.mark.parametrize(("volts", "limit"), [(6, None), (1, 0.5), (float("nan"), None)])
def test_a_terminals_limits_are_kept(rack, volts, limit):
    with pytest.raises(station.InputError):
        rack.apply(volts, to="dut", limit=limit)


def test_a_selftest_puts_a_held_stimulus_back(rack):
    with rack.apply(2, to="dut"):
        assert rack.selftest().verdict == "healthy"
        assert rack.read("dut") == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    "fault",
    ["mx.r1c3=stuck-open", "mx.r1c6=stuck-open", "dac=dead", "dmm1=dead", "mx.r1c2=stuck-closed"],
)
def test_a_named_fault_is_routed_around(write, fault):
    with station.open(write("rack.yaml", PART), sim=True, faults=[fault], seed=1) as rack:
        assert rack.selftest().verdict == "fault"
        with rack.apply(2, to="dut"):
            assert rack.read("dut") == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("relay", ["mx.r1c6", "mx.r1c7", "mx.r1c3"])
def test_a_route_by_way_of_a_leaky_relay_closes_it(relay):
    with station.open(DEMO, sim=True, seed=1, faults=[f"{relay}=leak:1Mohm"]) as rack:
        assert rack.selftest(find_all=True).faults == (relay,)
        with rack.apply(5, to="dut"):
            assert rack.read("dut") == pytest.approx(5, abs=0.005)
        assert not rack._session.simulation.watch.violations
