"""Racks with resistors in other places than on a spare column."""

import re
from pathlib import Path

import pytest

from contours.circuit.contour import Setting
from contours.inference.findings import Suspect
from sim.faults import Realism
from station.analysis.detection_limits import set_by
from station.campaign.trials import Trials
from station.runtime.cycles.ambiguity import how_to_split
from tests.racks import DEMO, REFERENCED, trials

RACK = """
format: 1
name: resistors
instruments:
  smu: {driver: keithley.2450, address: /dev/ttyUSB0}
  gen: {driver: keysight.33500b, address: /dev/ttyUSB1}
  dmm1: {driver: keysight.34461a, address: /dev/ttyUSB2}
  dmm2: {driver: keysight.34401a, address: /dev/ttyUSB3}
  switch: {driver: keysight.34970a, address: /dev/ttyUSB4}
elements:
  smu: {kind: source, instrument: smu, net: s, range: [-10 V, 10 V], tolerance: {gain: 200 ppm, offset: 1 mV}}
  gen: {kind: source, instrument: gen, net: g, range: [-5 V, 5 V], tolerance: {gain: 1 %, offset: 5 mV}}
  dmm1: {kind: meter, instrument: dmm1, net: m1, range: [-10 V, 10 V], tolerance: {gain: 50 ppm, offset: 50 uV}}
  dmm2: {kind: meter, instrument: dmm2, net: m2, range: [-10 V, 10 V], tolerance: {gain: 50 ppm, offset: 50 uV}}
"""


@pytest.fixture
def rack(write):
    def make(columns, *resistors) -> Path:
        lines = [f"  r{k}: {{kind: resistor, {text}}}" for k, text in enumerate(resistors)]
        matrix = f"  mx: {{kind: matrix, instrument: switch, rows: [a, b], columns: [{columns}]}}"
        return write("rack.yaml", RACK + "\n".join([*lines, matrix]))

    return make


@pytest.mark.parametrize(
    ("top", "bottom", "tolerance"),
    [(9e3, 1e3, "1 %"), (100, 100, "0.01 %")],
    ids=["its resistors", "its contacts"],
)
def test_a_good_divider_is_healthy_whichever_way_these_err(rack, top, bottom, tolerance):
    rating = f"tolerance: {tolerance}, power: 1 W"
    path = rack(
        "s, g, m1, m2, hi, mid",
        f"between: [hi, mid], resistance: {top}, {rating}",
        f"net: mid, resistance: {bottom}, {rating}",
    )
    edge = Trials(trials(path).rack, trials(path).goal, Realism(spread=1.0))
    assert [edge.run([], seed).verdict for seed in range(6)] == ["healthy"] * 6


def test_a_reference_that_has_risen_is_found_by_a_current_limit_and_healthy_says_how_far(rack):
    path = rack("s, m1, m2, x", "net: x, resistance: 220, tolerance: 0.1 %, power: 0.5 W")
    assert trials(path).cycle(["r0=resistance:5kohm"], 1)[0].faults == ("r0",)
    assert "it shows only that r0 is above" in trials(path).cycle([], 1)[0].message
    result, _ = trials(path, full=True).cycle(["mx.r2c1=resistance:2.4ohm"], 1)
    assert result.verdict == "ambiguous"
    assert {suspect.element for suspect in result.suspects} == {"r0", "mx.r2c1"}


def test_a_meter_behind_a_resistor_is_tested_and_clipping_below_the_levels_is_its_own(rack):
    path = rack(
        "s, g, m1, lead, x",
        "between: [lead, m2], resistance: 100 kohm, tolerance: 1 %, power: 0.25 W",
        "net: x, resistance: 100, tolerance: 0.1 %, power: 10 mW",
    )
    path.write_text(path.read_text() + "\ninternal: [lead]\n")
    assert {"dead", "gain"} <= {mode for e, mode in trials(path).modes if e.name == "dmm2"}
    for seed in range(3):
        assert trials(path).cycle(["dmm1=clips:0.467V"], seed)[0].faults == ("dmm1",)


def test_a_contact_that_comes_and_goes_is_not_taken_for_a_shorted_reference(rack, write):
    path = rack("s, m1, m2, x", "net: x, resistance: 1 kohm, tolerance: 1 %, power: 0.25 W")
    # A source with no known current limit could give a shorted reference any voltage.
    text = (
        path.read_text()
        .replace("keithley.2450", "modbus.rtu")
        .replace("net: s,", "net: s, register: 0, type: int16, scale: 1 mV,")
    )
    worked = trials(write("modbus.yaml", text), exercise=8)
    for seed in range(2):
        result, _ = worked.cycle(["mx.r1c4=intermittent:30%"], seed)
        assert {suspect.mode for suspect in result.suspects} == {"intermittent"}


def test_a_bow_at_levels_that_a_resistor_keeps_low_is_told_from_clipping(rack):
    path = rack("s, g, m1, m2, x", "net: x, resistance: 100, tolerance: 0.1 %, power: 10 mW")
    size = trials(path).cycle(["gen=bow:120mV"], 1)[0].suspects[0].size
    assert size.of == "bow" and size.interval[0] <= 0.12 <= size.interval[1]


def test_a_contour_that_a_named_fault_makes_unsafe_is_not_run_again(write):
    text = RACK.replace("net: m2, range: [-10 V, 10 V]", "net: m2, range: [-1 V, 1 V]")
    path = write(
        "rack.yaml",
        text + "  mx: {kind: matrix, instrument: switch, rows: [a, b], columns: [s, g, m1, m2]}",
    )
    offers = trials(path).catalogs.get(frozenset(), False).candidates.direct
    later = trials(path).catalogs.get(frozenset([("mx.r1c4", "leaky")]), False).candidates.direct
    by_a, by_b = (offers.contour(Setting(0, frozenset(relays))) for relays in ({0, 2}, {4, 6}))
    assert (offers.still_safe(by_a), later.still_safe(by_a), later.still_safe(by_b)) == (
        True,
        False,
        True,
    )


def test_full_says_which_contacts_it_could_not_measure(rack):
    # With two rows, no current can pass a meter's column while the other meter watches its ends.
    path = rack("s, g, m1, m2, x", "net: x, resistance: 100, tolerance: 0.1 %, power: 1 W")
    result, _ = trials(path, full=True).cycle([], 1)
    said = result.message.partition("Not measured")[2].partition(". ")[0]
    measured = {contact.element for contact in result.contacts}
    for relay in ("mx.r1c3", "mx.r1c4", "mx.r2c3", "mx.r2c4"):
        assert relay in said
        assert relay not in measured
    assert not any(relay in said for relay in measured)
    assert "Not measured" not in trials(path).cycle([], 1)[0].message


def test_the_analysis_names_the_relay_that_holds_the_contact_floor_up(write):
    # No current for the reference can pass the only relay of dmm2.
    elements = """\
  ref: {kind: resistor, net: x, resistance: 100, tolerance: 0.1 %, power: 1 W}
  mx: {kind: matrix, instrument: switch, rows: [a, b, c], columns: [s, g, m1, x]}
  lone: {kind: switch, instrument: switch, channel: 201, between: [a, m2]}
"""
    catalogs = trials(write("rack.yaml", RACK + elements)).catalogs
    assert set_by(catalogs.get(frozenset(), False)) == ("lone",)
    assert set_by(trials(REFERENCED).catalogs.get(frozenset(), False)) == ()


@pytest.mark.parametrize(
    ("path", "first", "second", "advice"),
    [
        (REFERENCED, "mx.r1c8", "ref", "ref with an ohmmeter .* should be 100 Ω"),
        (DEMO, "mx.r1c1", "gen", "A reference resistor on a spare column"),
        (REFERENCED, "mx.r1c1", "gen", "across mx.r1c1 with an ohmmeter while it is closed"),
    ],
)
def test_a_worn_contact_and_its_twin_get_a_measurement_that_parts_them(path, first, second, advice):
    suspects = [
        Suspect(first, "high-resistance", 0.5),
        Suspect(second, "value" if second == "ref" else "gain", 0.5),
    ]
    assert re.search(advice, how_to_split(trials(path).rack.wiring, suspects))


def test_a_leak_is_measured_while_its_relay_is_open():
    suspects = [Suspect("gen", "gain", 0.5), Suspect("mx.r1c1", "leaky", 0.5)]
    advice = how_to_split(trials(DEMO).rack.wiring, suspects)
    assert "across mx.r1c1 with an ohmmeter while it is open" in advice
