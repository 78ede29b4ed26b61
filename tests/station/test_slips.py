"""Typing slips that leave a rack file valid."""

import re

import pytest

import station
from station.rackfile.load import load_rack
from tests.racks import MAINFRAME, starter, trials

MATRIX = "  mx: {kind: matrix, instrument: daq, slot: 2, rows: [bus1, bus2], columns: [rail, vin, spare]}\n"
WITH_MATRIX = "".join(
    MATRIX if line.startswith("  k1") else line
    for line in starter("mainframe").read_text().splitlines(True)
    if not line.startswith(("  k2", "  k3", "  k4"))
)


def slips_of(write, text, old, new):
    assert old in text
    return load_rack(write("rack.yaml", text.replace(old, new))).slips


@pytest.mark.parametrize(
    "kind", ["matrix", "mainframe", "two-wire", "changeover", "kelvin", "modbus", "many-pins"]
)
def test_no_starter_has_one(kind):
    assert load_rack(starter(kind)).slips == ()


@pytest.mark.parametrize("typed", ["VIN", "v_in", "vni", "v1n", "vin vout"])
def test_a_column_that_is_nearly_a_terminal(write, typed):
    slips = slips_of(write, WITH_MATRIX, "rail, vin, spare", f"rail, {typed}, spare")
    assert f'"{typed}" leads nowhere, and is another net than "vin"' in "".join(slips)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("normally_closed: gnd", "normally_closed: GND", '"gnd"'),
        ("[vin, gnd]", "[vin, gdn]", '"gnd"'),
        ("[drive, vin]", "[drive, input]", "a self-test may drive it"),
        ("gain: 0.03 %", "gain: 0.3", '"0.3 %"'),
    ],
)
def test_it_is_said_whenever_the_rack_is_opened(write, old, new, words):
    path = write("rack.yaml", MAINFRAME.read_text().replace(old, new, 1))
    with pytest.warns(UserWarning, match=words):
        station.open(path, sim=True).close()


def test_a_spare_is_none(write):
    assert slips_of(write, MAINFRAME.read_text(), "[drive, vin]", "[drive, spare_1]") == ()


def test_a_current_in_capitals_is_not_megaamps(write):
    path = write(
        "rack.yaml", MAINFRAME.read_text().replace("10 mA", "10 MA").replace("5 mV", "5MV")
    )
    assert load_rack(path).wiring == load_rack(MAINFRAME).wiring


@pytest.mark.parametrize(
    ("slot", "words"), [("", 'in slot 1, and so is the matrix "mx"'), ("slot: 4, ", "has 3 slots")]
)
def test_a_card_in_a_slot_that_is_taken_or_missing(write, slot, words):
    with pytest.raises(station.InputError, match=words):
        slips_of(write, WITH_MATRIX, "slot: 2, ", slot)


def test_a_rack_with_nothing_tested_in_full_is_not_healthy(write):
    text = starter("changeover").read_text()
    path = write("rack.yaml", re.sub(r"(kind: source.*gain: )[^,]*", r"\g<1>50 %", text))
    result, _ = trials(path).cycle([], 1)
    assert len(result.untested) == len(load_rack(path).wiring.elements)
    assert result.verdict == "inconclusive"
