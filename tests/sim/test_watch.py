"""The simulator's own check of the safety rules can fail."""

import pytest

from station.rackfile.load import load_rack
from station.simulation.rack import Simulation
from tests.racks import DEMO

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
