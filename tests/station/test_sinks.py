"""Worn contacts are found with a second source as the load, and that load is kept safe."""

import pytest

import station
from contours.goal import Goal
from sim.faults import RESISTANCE, Fault, Realism
from station.campaign.trials import Trials
from station.rackfile.load import load_rack
from station.simulation.rack import Simulation
from tests.racks import DEMO, ROOT, trials, watched

RELAYS = [f"mx.r{row}c{column}" for row in range(1, 5) for column in range(1, 8)]
GEN, SMU, DAC = range(3)


@pytest.mark.parametrize("relay", RELAYS)
def test_a_contact_of_50_ohms_is_named_with_no_resistor(relay):
    trial = trials().run([Fault(relay, RESISTANCE, 50.0)], RELAYS.index(relay))
    assert (trial.named, trial.modes, trial.safe) == ((relay,), ("high-resistance",), True)


@pytest.mark.parametrize("seed", range(2))
def test_full_measures_each_contact_with_no_resistor(seed):
    result, simulation = trials(full=True).cycle([], seed)
    assert [contact.element for contact in result.contacts] == RELAYS
    assert simulation.watch.violations == []
    for contact in result.contacts:
        true = simulation.circuit.parasitics.contacts[contact.element, 0].closed_ohms
        assert contact.resistance == pytest.approx(true, rel=0.1, abs=0.02)
        assert contact.interval[0] <= true <= contact.interval[1]


def test_contacts_that_all_read_alike_and_high_blame_the_rack_file():
    result, _ = trials().cycle([Fault(relay, RESISTANCE, 100.0) for relay in RELAYS], 1)
    assert result.faults == ()
    assert any("`contact_resistance` is wrong" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("element", "mode", "seed"),
    [("mx.r2c3", "stuck-open", 175742267013013), ("dmm1", "dead", 233652222375019)],
)
def test_a_fault_is_named_on_a_card_whose_contacts_are_all_above_the_files_figure(
    element, mode, seed
):
    reed = Trials(load_rack(DEMO), Goal(0.999), Realism(card="reed"))
    assert reed.run([Fault(element, mode)], seed).named == (element,)


def test_no_source_is_a_load_where_the_rack_file_forbids_it(write):
    path = write(
        "rack.yaml", DEMO.read_text().replace("kind: source", "kind: source\n    sinks: false")
    )
    most_on = []
    with watched(path) as (rack, circuit):
        circuit.observers.append(
            lambda _: most_on.append(sum(o.on for o in circuit.outputs.values()))
        )
        result = rack.selftest()
    assert (result.verdict, max(most_on)) == ("healthy", 1)
    assert result.floors.contact_resistance > 1e4


@pytest.fixture
def guard():
    """In a self-test, with the generator joined to the DAC as its load."""
    with watched(DEMO) as (rack, _), rack._session.simulation.selftesting(False):
        guard = rack._session.guard
        guard.in_selftest = True
        guard.switch(frozenset({0, 2}), DAC)
        yield guard
        guard.make_safe()


def test_a_load_has_to_be_on_before_it_is_driven(guard):
    with pytest.raises(station.UnsafeError, match="has to hold 0 V"):
        guard.drive(GEN, 0.1, 0.01)


def test_a_load_takes_no_more_than_10_ma(guard):
    guard.hold_at_zero()
    guard.drive(GEN, 0.4, 0.01)
    with pytest.raises(station.UnsafeError, match="more than 10 mA"):
        guard.drive(GEN, 0.6, 0.01)


def test_a_load_may_not_drive_and_no_relay_moves_under_it(guard):
    guard.hold_at_zero()
    with pytest.raises(station.UnsafeError, match="has to hold 0 V"):
        guard.drive(DAC, 0.1, 0.01)
    with pytest.raises(station.UnsafeError, match="No relay may move"):
        guard.switch(frozenset({0}), DAC)


def test_outside_a_self_test_no_source_is_a_load():
    with watched(DEMO) as (rack, _), pytest.raises(station.UnsafeError, match="may not act"):
        rack._session.guard.switch(frozenset({0, 2}), DAC)


@pytest.mark.parametrize(
    ("load", "volts", "breach"),
    [(0, 0.4, None), (0, 0.6, "sink more than 10 mA"), (0.1, 0.4, "two sources")],
)
def test_the_simulator_allows_a_load_at_0_v_and_10_ma_and_nothing_more(load, volts, breach):
    simulation = Simulation(load_rack(DEMO), seed=1)
    with simulation.selftesting(False):
        for instrument, command in (
            ("switch", "ROUT:CLOS (@111,113)"),
            ("dac", f"SOUR:RANG 10;:SOUR:LEV {load};:OUTP ON"),
            ("gen", f"OUTP:LOAD INF;:FUNC DC;:VOLT:OFFS {volts};:OUTP ON"),
        ):
            simulation.wires[instrument].write(command.encode() + b"\n")
            simulation.pause(1)
    # Raw commands also break the rule that an instrument is identified first.
    violations = [one for one in simulation.watch.violations if not one.startswith("rule 4")]
    assert any(breach in one for one in violations) if breach else violations == []


def test_a_relay_that_shorts_the_source_to_the_sink_is_called_stuck_closed():
    """Both outputs are then at their current limits, and either may win."""
    rack = trials()
    faults = [
        [Fault(f"mx.r{row}c{column}", "stuck-closed")] for row in range(1, 5) for column in (2, 3)
    ]
    assert {rack.run(one, seed).modes for seed, one in enumerate(faults)} == {("stuck-closed",)}


def test_a_powered_unit_behind_a_stuck_relay_does_not_get_a_good_relay_named(write):
    text = (ROOT / "examples/device/rack.yaml").read_text()
    text = text.replace("supply: vcc, gain: 2, offset: 1 mV", "gain: 2, offset: 1 V")
    path = write("rack.yaml", text.replace("bus1, bus2, bus3, bus4", "a, b, c"))
    trial = trials(path).run([Fault("mx.r1c7", "stuck-closed")], 2)
    assert (trial.verdict, trial.named) == ("inconclusive", ())


@pytest.mark.parametrize(
    ("relay", "seed"), [("mx.r1c6", 130844656207386), ("mx.r3c4", 75453299270978)]
)
def test_an_open_relay_that_hides_a_wrong_contact_figure_gets_no_good_one_named(relay, seed):
    reed = Trials(load_rack(DEMO), Goal(0.999), Realism(card="reed"))
    assert reed.cycle([f"{relay}=stuck-open"], seed)[0].faults == (relay,)


def test_a_wrong_contact_figure_is_weighed_when_a_stuck_relay_spoils_every_step_that_shows_it():
    reed = Trials(load_rack(DEMO), Goal(0.999), Realism(card="reed"))
    assert reed.cycle(["mx.r1c6=stuck-closed"], 244910204653731)[0].faults == ("mx.r1c6",)
