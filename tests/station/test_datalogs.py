"""Files as testers and people write them. The rule is leak ≤ 30 nA throughout."""

import bz2
import csv
import gzip
import io
import json
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import station
from station.files.bounds import parse_bounds
from station.screening.rule import Rule, Signal

RULE = Rule(features=(Signal("leak", "nA", at_most=30),), accept_at=1)


def book(**sheets):
    found, file = openpyxl.Workbook(), io.BytesIO()
    found.remove(found.active)
    for name, text in sheets.items():
        sheet = found.create_sheet(name.replace("_", " "))
        for row in text.split(" / "):
            sheet.append(row.split(","))
    found.save(file)
    return file.getvalue()


def zipped(text):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("lot.csv", text)
    return file.getvalue()


@pytest.fixture
def run(cli, write, tmp_path):
    """Gives each part's class by its id, the whole JSON, and standard error."""
    RULE.save(tmp_path / "rule.yaml")

    def go(command, content, *more):
        content = content.replace(" / ", "\n") + "\n" if isinstance(content, str) else content
        rule = [tmp_path / "rule.yaml"] * (command == "screen")
        code, out, error = cli(command, *rule, write("lot", content), "--json", *more)
        found = json.loads(out) if code != 2 else {"parts": []}
        return [(part["id"], part["class"]) for part in found["parts"]], found, error

    return go


TWO = [("A1", "K2"), ("A2", "K1")]
LAYOUTS = {
    "limits, then units": "serial,leak / LimitL,0 / LimitU,5 / Unit,uA / A1,2 / A2,0.02",
    "units at the foot": "serial,leak / A1,2 / A2,0.02 / Lower Limit,0 / Upper Limit,5 / Units,uA",
    "units in the middle": "serial,leak / A1,2 / Unit,uA / A2,0.02",
    "units above the headings": "Unit,uA / USL,5 / serial,leak / A1,2 / A2,0.02",
    "units that change": "serial,leak / Unit,uA / A1,2 / Unit,nA / A2,20",
    "units that change, each at its foot": "serial,leak / A1,2 / Unit,uA / A2,20 / Unit,nA",
    "units in the limits": "serial,leak / LimitU,5uA / A1,2 / A2,0.02",
    "units in a label": "serial,leak / Max (uA),5 / A1,2 / A2,0.02",
    "limits in nA, readings in A": "No.U\tleak / LimitU\t100.0nA / Bias 1\t20V / A1\t8E-8 / A2\t2E-9",
    "a column of units": "serial,leak,unit / A1,2,uA / A2,20,nA",
    "labels in a later column": "leak,serial / uA,Unit / 5,HiLimit / 2,A1 / 0.02,A2",
    "labels before the ids": "site,PART_ID,leak / Unit,,uA / LimitU,,5 / 1,A1,2 / 1,A2,0.02",
    "statistics": "serial,leak / A1,80 / A2,12 / Min,12 / Max,80 / Avg.,46 / Std Dev,48 / Cpk,0.1 / 3 sigma,144",
    "names apart from the ids": "Test Name,,leak / Units,,uA / Upper Limit,,5 / Site #,Serial # / 1,A1,2 / 1,A2,0.02 / End of the data,12:00",
    "two tables": "serial,leak (uA),x1 / A1,2,1 /  / x1,serial,leak (nA) / 1,A2,20",
    "a comment": "serial,leak / # by hand / A1,80 / A2,12",
    "long": "serial,test,value,unit / A1,leak,2,uA / A1,vf,0.6,V / A2,leak,20,nA / A2,vf,0.6,V",
    "long, by test": "Parameter;SN;Result / vf;A1;0,6 / vf;A2;0,6 / leak (uA);A1;2 / leak (uA);A2;0,02",
    "long, with merged ids": "serial,test name,value / A1,vf,0.6 / ,leak,80 / A2,vf,0.6 / ,leak,12",
    "a column for each part": "Test,Unit,Min,Max,A1,A2 / leak,uA,0,5,2,0.02 / vf,V,0,1,0.6,0.6",
    "a quoted line break": 'serial,leak,note / A1,80,"bent lead / checked, twice" / A2,12,',
    "sheets": book(Notes="By hand", Reel_1="serial,leak (uA) / A1,2", Reel_2="leak (nA),SN / 20,A2"),
    "sheets and their summary": book(Sum="reel,leak / 1,80 / 2,12", a="id,leak / A1,80", b="id,leak / A2,12"),
    "gzip": gzip.compress(b"serial,leak\nA1,80\nA2,12\n"),
    "bzip2": bz2.compress(b"serial,leak\nA1,80\nA2,12\n"),
    "zip": zipped("serial,leak\nA1,80\nA2,12\n"),
    "Shift-JIS": "シリアル,leak\n単位,μA\n上限,5\nA1,2\nA2,0.02\n".encode("cp932"),
    "GBK": "序号,leak\n单位,μA\n上限,5\nA1,2\nA2,0.02\n".encode("gbk"),
}  # fmt: skip


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_same_two_parts(run, name):
    assert run("screen", LAYOUTS[name])[0] == TWO


@pytest.mark.parametrize("name", LAYOUTS)
def test_inspection_finds_the_headings_with_no_rule_to_go_by(run, write, name):
    found = run("inspect", LAYOUTS[name], "--pat")[1]
    leak = next(test for test in found["tests"] if test["name"] == "leak")
    assert (found["inspected"], leak["count"]) == (2, 2)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp932", "部品"), ("cp932", "サンプル"), ("cp932", "ｻﾝﾌﾟﾙ"), ("gbk", "样品"), ("gbk", "二极管"), ("cp1251", "диод"), ("koi8-r", "деталь"), ("cp1252", "Größe")],
)  # fmt: skip
def test_a_single_word_shows_its_encoding(run, encoding, name):
    assert run("screen", f"id,leak\n{name}-1,5\n".encode(encoding))[0] == [(f"{name}-1", "K1")]


@pytest.mark.parametrize("label", ["Golden", "Spec 2", "", "Vorgabe"])
def test_a_row_that_may_not_be_a_part_is_not_classed(run, label):
    classes, found, _ = run("screen", f"serial,leak / {label},5 / A1,80 / A2,12")
    assert classes == [(label, None), *TWO]
    assert "row 2 may not be a part" in found["parts"][0]["reason"]


def test_a_category_is_no_label(run):
    assert run("screen", "stress,leak / low,80 / high,12 / max,12")[0] == [
        ("1", "K2"),
        ("2", "K1"),
        ("3", "K1"),
    ]


@pytest.mark.parametrize(
    ("rows", "high", "passed"),
    [("Min,0 / Max,50 / A1,80 / A2,12", 50, 1), ("A1,80 / A2,12 / Min,0 / Max,50", 50, 1), ("Min,12 / Max,80 / A1,80 / A2,12", None, 2), ("Limit,≤ 50 / A1,80 / A2,12", 50, 1)],
)  # fmt: skip
def test_min_and_max_are_limits_unless_they_are_the_readings_own(run, rows, high, passed):
    found = run("inspect", f"serial,leak / {rows}", "--pat")[1]
    assert (found["tests"][0]["high"], found["passed"]) == (high, passed)


RETESTS = {
    "by id": ("serial,leak / A1,80 / A1,12", [("A1", "K1")]),
    "to a failure": ("PART_ID,leak / 1,12 / 2,12 / 1,80", [("2", "K1"), ("1", "K2")]),
    "by place": ("wafer,X,Y,leak / 1,3,4,80 / 2,3,4,80 / 1,3,4,12", [("2/3,4", "K2"), ("1/3,4", "K1")]),
    "by place, under a new number": ("No.U,X,Y,leak / 1,3,4,80 / 2,3,5,80 / 3,3,4,12", [("2", "K2"), ("3", "K1")]),
    "newest first": ("serial,Date,Time,leak / A1,2026-03-01,1:05 PM,12 / A1,2026-03-01,11:30 AM,80", [("A1", "K1")]),
    "day first": ("serial,date,leak / A1,01/04/2026,12 / A1,31/03/2026,80", [("A1", "K1")]),
    "by attempt": ("serial,attempt,test,value / A1,2,leak,12 / A1,1,leak,80", [("A1", "K1")]),
    "beside a counter": ("No,serial,leak / 1,A1,80 / 2,A1,12", [("A1", "K1")]),
    "long": ("serial,test,value / A1,leak,80 / A1,vf,1 / A1,leak,12", [("A1", "K1")]),
    "long, of another test": ("serial,test,value / A1,leak,80 / A1,vf,1 / A1,vf,2", [("A1", "K2")]),
    "on a sheet of retests": (book(Retest="id,leak / A1,12", Reel_1="id,leak / A1,80"), [("A1", "K1")]),
}  # fmt: skip


@pytest.mark.parametrize("name", RETESTS)
def test_a_part_is_judged_by_its_last_test(run, name):
    classes, found, error = run("screen", RETESTS[name][0])
    assert (classes, found["retested"], found["parts"][-1]["retested"]) == (
        RETESTS[name][1],
        1,
        True,
    )
    assert "the last test counts" in error


APART = {
    "lots": ("lot,No,leak / a,1,80 / b,1,12", ["a/1", "b/1"]),
    "merged lots": ("lot,No,leak / a,1,80 / ,2,12 / b,1,12 / ,2,12", ["a/1", "a/2", "b/1", "b/2"]),
    "sites": ("SITE_NUM,PART_ID,leak / 1,1,80 / 2,1,12", ["1/1", "2/1"]),
    "sheets": (book(a="No,leak / 1,80", b="No,leak / 1,12"), ["a/1", "b/1"]),
    "wafers in title rows": ("Wafer: 1 / No.U,X,Y,leak / 1,3,4,80 / Wafer: 2 / No.U,X,Y,leak / 1,3,4,12", ["1/1", "2/1"]),
    "files joined end to end": ("No,leak / 1,80 / No,leak / 1,12", ["1", "1"]),
    "a type": ("Part No,leak / 1N4148,80 / 1N4148,12 / 1N4148,12", ["1", "2", "3"]),
    "a type with its maker": ("Part No,maker,leak / 1N4148,Aa,80 / 1N4148,Bb,12 / 1N4148,Aa,12", ["1", "2", "3"]),
    "boxes": ("Box,No,leak / 1,1,80 / 2,1,12", ["1/1", "2/1"]),
    "boards of a panel": ("Barcode,Board,leak / P1,1,80 / P1,2,12 / P2,1,12 / P2,2,12", ["1/P1", "2/P1", "1/P2", "2/P2"]),
    "no read": ("serial,leak / SN0001,12 / NOREAD,80 / NOREAD,12 / SN0002,12", ["SN0001", "NOREAD", "NOREAD", "SN0002"]),
    "rounded by a spreadsheet": ("serial,leak / 1.23457E+11,80 / 1.23457E+11,12", ["1.23457E+11"] * 2),
    "all zero": ("PART_ID,leak / 0,80 / 0,12 / 0,12", ["1", "2", "3"]),
    "room temperature": (book(RT="id,leak / A1,12", HT="id,leak / A1,80"), ["RT/A1", "HT/A1"]),
    "a summary of bins": ("No,leak / 1,80 / 2,12 / Bin,Count / 1,1 / 2,1", ["1", "2"]),
    "places in a tray": ("serial,X,Y,leak / A1,1,1,80 / A2,1,2,12 / A3,1,1,12", ["A1", "A2", "A3"]),
}  # fmt: skip


@pytest.mark.parametrize("name", APART)
def test_different_parts_that_share_an_id_or_a_place_stay_apart(run, name):
    classes, found, _ = run("screen", APART[name][0])
    assert ([part for part, _ in classes], found["rejected"]) == (APART[name][1], 1)


@pytest.mark.parametrize(
    "lot",
    [
        "serial,Vin,leak / USL,,30 / A1,4.5,80 / A1,5.5,12 / A2,4.5,20 / A2,5.5,2",
        "serial,Component,test,value,high / A1,R1,ohms,80,30 / A1,R2,ohms,12,30 / A2,R1,ohms,20,30 / A2,R2,ohms,2,30",
        "serial,test,value,high / A1,volts,80,30 / A1,volts,12,50 / A2,volts,20,30 / A2,volts,40,50",
        "serial,Station,result / A1,ICT,fail / A1,FCT,pass / A2,ICT,pass / A2,FCT,pass",
        "serial,temp,shorts,leak / USL,,1,30 / A1,25,3,1 / A1,85,0,2 / A2,25,0,1 / A2,85,0,3",
    ],
)
def test_a_parts_other_tests_do_not_undo_its_failure(run, lot):
    classes, found, _ = run("inspect", lot)
    assert (classes, found["retested"]) == (TWO, 0)


@pytest.mark.parametrize("command", ["screen", "inspect"])
def test_where_passed_parts_come_again_a_failure_is_not_dropped_unasked(run, command):
    lot = "No,leak / USL,30 / 1,80 / 2,11 / 3,12 / 1,13 / 2,14 / 3,15"
    classes, found, _ = run(command, lot)
    assert (classes[0], "--retests" in found["parts"][0]["reason"]) == (("1", None), True)
    assert run(command, lot, "--retests")[0][0] == ("1", "K1")


def test_nor_is_a_failure_by_the_rule(run, tmp_path):
    lot = "No,leak / 1,80 / 2,11 / 3,12 / 1,13 / 2,14 / 3,15"
    assert run("inspect", lot, "--rule", tmp_path / "rule.yaml")[0][0] == ("1", None)


def test_a_workbooks_percentages_and_merged_limits(run):
    found, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["id", "a (%)", "b (%)"], ["USL", 5], ["A1", 0.01, 0.08], ["A2", 0.05, 0.02]):
        found.active.append(row)
    found.active.merge_cells("B2:C2")
    for cell in ("B3", "B4", "C3", "C4"):
        found.active[cell].number_format = "0.0%"
    found.save(file)
    assert run("inspect", file.getvalue())[0] == TWO


def test_to_a_rule_with_no_unit_a_percentage_is_a_fraction(cli, write, tmp_path):
    Rule(features=(Signal("drift", at_most=0.05),), accept_at=1).save(tmp_path / "own.yaml")
    out = cli("screen", tmp_path / "own.yaml", write("lot", "id,drift\nA1,8%\nA2,5%\n"), "--json")[
        1
    ]
    assert [(part["id"], part["class"]) for part in json.loads(out)["parts"]] == TWO


def test_retests_can_be_turned_off(run):
    assert run("screen", "serial,leak / A1,80 / A1,12", "--no-retests")[0] == [
        ("A1", "K2"),
        ("A1", "K1"),
    ]


def test_a_reading_at_another_temperature_is_no_retest(run):
    lot = "serial,temp,leak / USL,,30 / A1,85,80 / A1,25,12 / A2,85,20 / A2,25,2"
    classes, found, _ = run("inspect", lot)
    assert (classes, found["retested"], found["parts"][0]["failed"]) == (TWO, 0, ["leak at 85"])


@pytest.mark.parametrize("cell", ["-999", "-9999.0", "-999.99", "99999", "-32768", "1e30"])
def test_a_marker_is_no_reading(run, cell):
    classes, found, _ = run("screen", f"serial,leak / A1,{cell}")
    assert classes == [("A1", None)]
    assert "a marker for no reading" in found["parts"][0]["reason"]
    assert RULE.screen({"leak": cell}).class_ is None
    assert RULE.classify([[float(cell)], [1]]).tolist() == [0, 1]


def test_a_marker_among_values_like_it_is_a_reading(run):
    assert run("screen", "serial,leak / A1,-999 / A2,-1002")[0] == [("A1", "K1"), ("A2", "K1")]


def test_a_count_weights_its_row_but_the_size_of_a_lot_does_not(run):
    found = run("screen", "leak,count / 80,3 / 12,97 / 13,0")[1]
    assert (found["accepted"], found["rejected"], [p["count"] for p in found["parts"]]) == (
        97,
        3,
        [3, 97],
    )
    found = run("inspect", "leak,Qty / 80,3 / 12,97", "--pat")[1]
    assert (found["inspected"], found["tests"][0]["mean"]) == (100, pytest.approx(14.04))
    assert run("screen", "id,qty,leak / A1,500,1 / A2,500,1 / A3,500,1")[1]["accepted"] == 3


def test_screening_says_what_the_tester_failed(run):
    assert (
        "accepts 1 part that the file fails" in run("screen", "id,bin,leak / A1,1,12 / A2,5,12")[2]
    )


@pytest.mark.parametrize(
    ("command", "lot", "cause"),
    [
        ("screen", "id,leak / A1,8e-8 / A2,2e-9", "look like A rather than nA"),
        ("screen", "id,leak (nA) / Unit,uA / A1,2", "row 2 gives"),
        ("screen", "id,leak / Unit,furlong / A1,2", "cannot be converted"),
        ("screen", 'id,leak,note / A1,80,"x / A2,80,y" / A3,1,', "quote is not closed"),
        ("screen", 'id,leak,note / A1,80,"x / A2,80,"y" / A3,1,', "quote is not closed"),
        ("screen", "leak,count / 1,2 / 1,", 'row 3, column "count" is missing'),
        ("inspect", "id,leak / Limit,30 / A1,2", "may be a low or a high limit"),
        ("inspect", "id,leak / LSL,5 / USL,1 / A1,2", "is above its high one"),
        ("screen", book(a="id,leak,vf / A1,2,1", b="id,leakage,vf / A2,80,1"), "Choose with --sheet"),
        ("screen", "No,leak,No,leak (uA) / 1,2,3,4", "side by side"),
        ("inspect", book(a="id,leak / USL,=2*3 / A1,80"), "a formula with no saved value"),
        ("inspect", "id,leak / A1,2", "nothing to judge by"),
        ("inspect", "id,bin,leak / A1,A,2", "--good-bins"),
        ("inspect", book(DC="id,leak / USL,5 / A1,2", AC="id,gain / LSL,5 / A1,2"), "Choose with --sheet"),
    ],
)  # fmt: skip
def test_what_is_ambiguous_is_refused_with_its_cause(run, command, lot, cause):
    classes, _, error = run(command, lot)
    assert (classes, cause in error) == ([], True), error


def test_a_cut_archive_gives_its_whole_rows(run):
    data = gzip.compress(
        "".join(["id,leak\n", *(f"A{k},{1000 + k * k}\n" for k in range(2000))]).encode()
    )
    classes, found, error = run("screen", data[: len(data) // 2])
    assert (found["truncated"], "cut short" in error) == (True, True)
    assert classes == [(f"A{k}", "K2") for k in range(len(classes))] != []


def test_a_retest_and_a_unit_far_down_a_long_file_still_count(run):
    rows = " / ".join(f"A{k},2" for k in range(15_000))
    found = run("screen", f"id,leak / {rows} / A7,0.02 / Unit,uA")[1]
    assert (found["accepted"], found["rejected"]) == (1, 14_999)


@given(
    st.lists(
        st.tuples(st.integers(1, 5), st.sampled_from("ab"), st.integers(1, 60)),
        min_size=1,
        max_size=25,
    ),
    st.sampled_from(",;\t"),
)
def test_the_long_form_gives_each_tests_last_reading(tmp_path_factory, readings, delimiter):
    path, last = tmp_path_factory.mktemp("lot") / "lot.csv", {}
    with path.open("w", newline="") as file:
        rows = [(f"P{part}", f"t_{test}x", value, 30) for part, test, value in readings]
        csv.writer(file, delimiter=delimiter).writerows(
            [("serial", "test", "value", "high"), *rows]
        )
    for part, test, value, _ in rows:
        last.setdefault(part, {})[test] = value
    tests = {test for _, test, _, _ in rows}
    assert {part.id: part.class_ for part in station.inspect_lot(path, retests=True).parts} == {
        part: "K2" if max(own.values()) > 30 else "K1" if own.keys() == tests else None
        for part, own in last.items()
    }


@given(st.lists(st.lists(st.sampled_from(["", "id", "leak", "test", "value", "Unit", "uA", "USL", "Min", "x", "y", "hours", "count", "bin", "Lot", "A1", "1", "2.5", "fail", '"']), max_size=5), max_size=7))  # fmt: skip
def test_no_jumble_of_cells_gives_a_traceback(tmp_path_factory, rows):
    path = tmp_path_factory.mktemp("lot") / "lot.csv"
    path.write_text("\n".join(map(",".join, rows)))
    try:
        found = station.inspect_lot(path, pat="dynamic")
    except station.InputError as error:
        assert str(path) in str(error)
    else:
        assert found.inspected == sum(part.count for part in found.parts) > 0


@pytest.mark.parametrize(
    ("text", "within", "outside"),
    [("<10", [9.99], [10]), ("≥ 2 uA", [2000], [1999]), ("1..2 uA", [1000, 2000], [999, 2001]), ("-5 to -2", [-3], [0]), ("±3", [-3, 3], [4]), ("200 ± 1%", [198], [197]), ("5 max", [5], [6])],
)  # fmt: skip
def test_bounds_as_people_write_them(text, within, outside):
    found = parse_bounds(text, "nA", set())
    assert [found.low <= v <= found.high for v in [*within, *outside]] == [
        v in within for v in [*within, *outside]
    ]
