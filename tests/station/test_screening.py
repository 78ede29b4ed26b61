import csv
import io
import itertools
import json

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import station
from station.files.cells import Numbers
from station.screening.rule import Rule, Signal

RULE = Rule(
    features=(
        Signal("ток", "µA", at_most=4.7, weight=2, rate=0.8),
        Signal("vf", "V", at_least=0.6),
        Signal("gain", at_least=100),
    ),
    accept_at=3,
)
CLEAN = "id,ток (µA),vf (V),gain\nA,4.7,0.6,100\nB,4.71,0.7,1200\nC,1.5,0.5,99.5\n"
EXPECTED = [
    {"id": "A", "signals": "111", "class": "K1"},
    {"id": "B", "signals": "011", "class": "K2"},
    {"id": "C", "signals": "100", "class": "K2"},
]


@pytest.fixture
def screen(cli, write, tmp_path):
    RULE.save(tmp_path / "rule.yaml")
    return lambda content, *more: cli(
        "screen", tmp_path / "rule.yaml", write("lot", content), *more
    )


def workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in (
        ["Lot 7"],
        [],
        ["id", "ток (µA)", "vf", "gain"],
        ["A", 4.7, 0.6, 100],
        ["B", "4,71", 0.7, 1200],
        ["C", 1.125, 0.5, 99.5],
    ):
        sheet.append(row)
    book.save(file)
    return file.getvalue()


RUSSIAN = "Партия 7;;;\r\n;;;\r\nID;ТОК, мкА;Vf;Gain\r\nA;4,7;0,6;100\r\n;;;\r\nB;4,71;0,7;1 200\r\nC;1,5;0,5;99,5\r\n"
SAVED = {
    "clean": CLEAN,
    "utf-16 tsv": CLEAN.replace(",", "\t").encode("utf-16"),
    **{page: RUSSIAN.encode(page) for page in ("cp1251", "cp866", "koi8-r")},
    "another unit and order": 'gain,VF [mV],ток (mA),id\n100,600,0.0047,A\n"1,200",700,0.00471,B\n99.5,500,0.0015,C',
    "units in cells": "id;ток;vf;gain\nA;4,7 мкА;600 mV;100\nB;4710 nA;0,7 V;1200\nC;1,5 uA;0,5 В;99,5",
    "a row of units": "id,ток,vf,gain\n,nA,mV,\nA,4700,600,100\nB,4710,700,1200\nC,1500,500,99.5",
    "xlsx": workbook(),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_lot_as_people_save_it_gives_the_same_classes(screen, name):
    code, out, _ = screen(SAVED[name], "--json")
    assert (code, json.loads(out)["parts"]) == (0, EXPECTED)


@pytest.mark.parametrize(
    "cell", ["", "n/a", "9.9E37", "-9.9e37", "nan", "inf", "OL", "1_0", "3 V", '"1,2,3"']
)
def test_an_unusable_value_is_no_signal_and_matters_only_if_it_could_change_the_class(screen, cell):
    code, out, _ = screen(f"ток,vf,gain\n{cell},0.7,150\n{cell},0.1,1\n", "--json")
    first, second = json.loads(out)["parts"]
    assert (code, first["class"], first["signals"], second["class"]) == (3, None, "?11", "K2")
    assert 'row 2, column "ток"' in first["reason"]


@pytest.mark.parametrize(
    ("lot", "code", "cause"),
    [
        ('ток,vf,gain\n"1,200",1,150\n', 3, "may be 1200 or 1.200"),
        ("ток,vf,gain\n4,7,1,150\n", 3, "more cells"),
        ("ток (MA),vf,gain\n1,1,1\n", 2, "ambiguous"),
        ("ток (V),vf,gain\n1,1,1\n", 2, "cannot be converted"),
        ("ток,vf,gian\n1,1,1\n", 2, 'Did you mean "gian"'),
        ("ток,vf,gain,Gain \n1,1,1,1\n".replace(",gain,", ",GAIN,"), 2, "both called"),
        ('id,ток,vf,gain\n"A,1,1,1\nB,1,1,1\n', 2, "quote is not closed"),
        ("", 2, "empty"),
    ],
)
def test_what_is_ambiguous_gets_its_cause(screen, lot, code, cause):
    got, out, error = screen(lot)
    assert got == code
    assert cause in out + error


def test_an_encoding_that_shows_late_is_still_found(cli, write, tmp_path):
    Rule(features=(Signal("x", at_least=1),), accept_at=1).save(tmp_path / "rule.yaml")
    lot = write("lot.csv", ("id,x\n" + "a,2\n" * 100_000 + "деталь,2\n").encode("cp1251"))
    assert (
        json.loads(cli("screen", tmp_path / "rule.yaml", lot, "--json")[1])["parts"][-1]["id"]
        == "деталь"
    )


def test_part_names_cannot_become_formulas(screen, tmp_path):
    screen(CLEAN.replace("A,4", "=1+1,4").replace("B,", "@x,"), "-o", tmp_path / "out.csv")
    rows = list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row[0] for row in rows] == ["id", "'=1+1", "'@x", "C"]


def test_the_lot_is_not_overwritten_by_its_own_results(screen, tmp_path):
    assert screen(CLEAN, "-o", tmp_path / "lot")[0] == 2
    assert (tmp_path / "lot").read_text() == CLEAN


def test_a_lot_unlike_the_sample_draws_a_warning(screen):
    assert "may not hold" in screen("ток,vf,gain\n" + "9,1,150\n" * 50)[2]
    assert "may not hold" not in screen("ток,vf,gain\n" + "9,1,150\n" * 10 + "1,1,150\n" * 40)[2]


def test_arrays_and_single_parts_agree_with_the_weights():
    parts = list(itertools.product((4.7, 5, np.nan), (0.5, 0.6, 9.9e37), (99, 100, np.nan)))
    for part, found in zip(parts, RULE.classify(parts), strict=True):
        holds = (part[0] <= 4.7, part[1] >= 0.6, part[2] >= 100)
        options = [[z] if abs(v) < 1e30 else [0, 1] for v, z in zip(part, holds, strict=True)]
        classes = {1 if 2 * a + b + c >= 3 else 2 for a, b, c in itertools.product(*options)}
        assert found == (classes.pop() if len(classes) == 1 else 0)
        assert (
            RULE.screen(dict(zip(RULE.columns, part, strict=True))).class_
            == (None, "K1", "K2")[found]
        )
    assert (
        RULE.screen({"ток": station.Value(4.7e-6, "A"), "vf": "600 mV", "gain": 1}).signals == "110"
    )


@given(
    st.lists(st.text("0123456789.,-e _", max_size=7), max_size=4),
    st.sampled_from([set(), {"."}, {","}]),
)
def test_the_quick_way_through_a_column_reads_what_the_careful_way_reads(cells, marks):
    numbers = Numbers("", marks)
    for cell, value in zip(cells, numbers.many(cells)[0], strict=True):
        try:
            assert numbers.one(cell) == value
        except ValueError:
            assert np.isnan(value)


def test_a_row_of_totals_is_no_part(screen):
    _, out, error = screen(CLEAN + "Total,10.9,1.8,1399.5\n", "--json")
    assert json.loads(out)["parts"] == EXPECTED
    assert "row 5" in error


def test_damaged_utf_8_is_not_taken_for_a_code_page(screen):
    assert "mixes encodings" in screen(CLEAN.encode() + b"\xff,1,1,1\n")[2]
