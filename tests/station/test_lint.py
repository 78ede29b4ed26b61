"""Typing mistakes that leave a rack file valid."""

import re
from dataclasses import replace

import pytest

import station
from station.rackfile.load import load_rack
from station.rackfile.ownership import unaccounted_nets
from tests.racks import MAINFRAME, starter, trials

STARTERS = ["matrix", "mainframe", "two-wire", "changeover", "kelvin", "modbus", "many-pins"]
MATRIX = "  mx: {kind: matrix, instrument: daq, slot: 2, rows: [bus1, bus2], columns: [rail, vin, spare]}\n"
WITH_MATRIX = "".join(
    MATRIX if line.startswith("  k1") else line
    for line in starter("mainframe").read_text().splitlines(True)
    if not line.startswith(("  k2", "  k3", "  k4"))
)


def lint_of(write, text, old, new):
    assert old in text
    return load_rack(write("rack.yaml", text.replace(old, new))).lint


@pytest.mark.parametrize("kind", STARTERS)
def test_no_starter_has_one(kind):
    assert load_rack(starter(kind)).lint == ()


@pytest.mark.parametrize("typed", ["VIN", "v_in", "vni", "v1n", "vin vout"])
def test_a_column_that_is_nearly_a_terminal(write, typed):
    warnings = lint_of(write, WITH_MATRIX, "rail, vin, spare", f"rail, {typed}, spare")
    assert f'"{typed}" leads nowhere, and is another net than "vin"' in "".join(warnings)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("normally_closed: gnd", "normally_closed: GND", '"gnd"'),
        ("[vin, gnd]", "[vin, gdn]", '"gnd"'),
        ("[drive, vin]", "[drive, input]", r"internal: \[.*input"),
        ("gain: 0.03 %", "gain: 0.3", '"0.3 %"'),
    ],
)
def test_it_is_said_whenever_the_rack_is_opened(write, old, new, words):
    path = write("rack.yaml", MAINFRAME.read_text().replace(old, new, 1))
    with pytest.warns(UserWarning, match=words):
        station.open(path, sim=True).close()


def test_a_spare_is_none(write):
    assert lint_of(write, MAINFRAME.read_text(), "[drive, vin]", "[drive, spare_1]") == ()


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
        lint_of(write, WITH_MATRIX, "slot: 2, ", slot)


def test_a_rack_with_nothing_tested_in_full_is_not_healthy(write):
    text = starter("changeover").read_text()
    path = write("rack.yaml", re.sub(r"(kind: source.*gain: )[^,]*", r"\g<1>50 %", text))
    result, _ = trials(path).cycle([], 1)
    assert len(result.untested) == len(load_rack(path).wiring.elements)
    assert result.verdict == "inconclusive"


@pytest.mark.parametrize("kind", STARTERS)
def test_a_terminal_that_is_left_out_is_still_a_terminal(write, kind):
    wiring = load_rack(starter(kind)).wiring
    for kept in ([], *([t for t in wiring.terminals if t != out] for out in wiring.terminals[:4])):
        found = unaccounted_nets(replace(wiring, terminals=tuple(kept)), ())
        assert {t.net for t in wiring.terminals if t not in kept} <= set(found)


def test_a_self_test_keeps_off_a_column_that_nothing_accounts_for(write, cli):
    text = starter("matrix").read_text()
    path = write("rack.yaml", re.sub(r"\nterminals:\n.*\n", "\n", text))
    assert "`internal: [dut]`" in cli("check", path)[2]
    result, _ = trials(path).cycle([], 1)
    assert result.untested == tuple(f"mx.r{row}c5" for row in range(1, 5))
    assert not any(set(result.untested).intersection(step.elements) for step in result.steps)

    path = write("own.yaml", path.read_text() + "internal: [dut]\n")
    assert (load_rack(path).lint, trials(path).cycle([], 1)[0].untested) == ((), ())


@pytest.mark.parametrize(("net", "words"), [("dut", "a terminal too"), ("dtu", "no element")])
def test_a_wrong_internal_net_is_refused(write, net, words):
    with pytest.raises(station.InputError, match=words):
        load_rack(write("rack.yaml", starter("matrix").read_text() + f"internal: [{net}]\n"))
