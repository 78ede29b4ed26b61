"""The simulator's own check of the safety rules can fail."""

import pytest

from station.rackfile.load import load_rack
from station.simulation.rack import Simulation
from tests.racks import DEMO, REFERENCED

ON = [("dac", "SOUR:RANG 10;:SOUR:LEV 8;:OUTP ON")]


@pytest.mark.parametrize(
    "commands",
    [
        [*ON, ("gen", "OUTP:LOAD INF;:FUNC DC;:VOLT:OFFS 1;:OUTP ON")],
        [*ON, ("switch", "ROUT:CLOS (@113,114)")],
        [("switch", "ROUT:CLOS (@113,118)"), *ON],
    ],
    ids=["two sources", "hot switching", "a terminal"],
)
def test_a_breach_is_seen(commands):
    simulation = Simulation(load_rack(DEMO), seed=1)
    with simulation.selftesting(False):
        for instrument, command in commands:
            simulation.wires[instrument].write(command.encode() + b"\n")
            simulation.pause(1)
    assert simulation.watch.violations
    assert "dac" in simulation.watch.unsafe()


@pytest.mark.parametrize(("volts", "breach"), [(3.5, False), (3.6, True)])
def test_a_resistor_past_half_of_its_power_is_seen(volts, breach):
    simulation = Simulation(load_rack(REFERENCED), seed=1)
    for instrument, command in (
        ("switch", "ROUT:CLOS (@113,118)"),
        ("dac", f"SOUR:RANG 10;:SOUR:PROT:CURR 0.1;:SOUR:LEV {volts};:OUTP ON"),
    ):
        simulation.wires[instrument].write(command.encode() + b"\n")
        simulation.pause(1)
    assert (
        "rule 1: ref was driven past half of its power" in simulation.watch.violations
    ) == breach
