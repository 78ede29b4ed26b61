"""Whether a rack with known faults can still measure a part, for one who does not hold it."""

from __future__ import annotations

from dataclasses import replace

from contours.circuit.graph import Known
from station.errors import InputError
from station.rackfile.model import RackFile
from station.runtime.measurements.criteria import can_screen, measurements_for
from station.runtime.measurements.parts import route_refusal
from station.runtime.session import Session
from station.runtime.terminals.fixture import Fixture
from station.simulation.rack import Simulation


def paper_fixture(rack: RackFile) -> Fixture:
    """It runs none of the user's code, and reaches no instrument."""
    bare = replace(rack, checks={}, wiring=replace(rack.wiring, declared=()))
    return Fixture(Session(bare, Simulation(bare)))


def no_route(rack: RackFile, known: Known) -> str | None:
    """With no limits, a rule chooses the measurements, and it may choose any."""
    if not (known and rack.measurements):
        return None
    try:
        fixture = paper_fixture(rack)
    except InputError:
        return None
    fixture.known = known
    return route_refusal(
        fixture, measurements_for(rack, None) if can_screen(rack, None) else rack.measurements
    )
