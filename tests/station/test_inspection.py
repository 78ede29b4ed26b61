import csv
import io
import json
import statistics

import numpy as np
import openpyxl
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import station
from station.files.bounds import Bounds
from station.inspection.live import lot_verdict
from station.inspection.sampling import Plan
from station.inspection.statistics import outlier_limits
from station.screening.rule import Rule, Signal
from tests.racks import FLOOR


def lot_of(values, more=""):
    return (
        "serial,vth (V)\nLSL,1\nUSL,3\n"
        + "".join(f"P{k},{v}\n" for k, v in enumerate(values))
        + more
    )


def pat_by_hand(values):
    first, median, third = statistics.quantiles(values, method="inclusive")
    return median - 6 * (third - first) / 1.35, median + 6 * (third - first) / 1.35


def usual(seed, mean=2.0, count=40):
    return np.random.default_rng(seed).normal(mean, 0.02, count).round(4).tolist()


@given(st.lists(st.integers(-1000, 1000), min_size=5, max_size=40), st.integers(0, 3000))
def test_outlier_limits_are_those_of_the_formula_and_never_wider_than_the_specification(
    values, high
):
    low, top = pat_by_hand(values)
    assume(low < top)
    found = outlier_limits(np.array(values, dtype=float), Bounds(high=high), 6)
    assert (found.low, found.high) == pytest.approx((low, min(top, high)))


def test_each_rejection_says_what_made_it(write, tmp_path):
    values = [*usual(0), 1.94, 2.5, 3.5]
    rule = Rule(features=(Signal("vth", "mV", at_least=1945),), accept_at=1)
    found = station.inspect_lot(
        write("lot.csv", lot_of(values, "P99,\n")), pat="dynamic", rule=rule
    )
    assert [(p.class_, p.rejected_by) for p in found.parts[-4:]] == [
        ("K2", "rule"),
        ("K2", "outlier"),
        ("K2", "limits"),
        (None, None),
    ]
    assert found.parts[-2].reason == "vth is 3.5 V, above its limit of 3 V"
    (test,), mean, sigma = found.tests, statistics.fmean(values), statistics.stdev(values)
    assert (test.outlier_low, test.outlier_high) == pytest.approx(pat_by_hand(values[:-1]))
    assert test.ppk == pytest.approx(min(3 - mean, mean - 1) / 3 / sigma)
    assert sum(cause.parts for cause in found.causes) == found.rejected


def test_static_limits_and_the_shift_come_from_earlier_lots(write):
    old = [usual(seed) for seed in range(6)]
    earlier = [write(f"{k}.csv", lot_of(values, "X1,9\n")) for k, values in enumerate(old[:5])]
    lot = write("lot.csv", lot_of(new := usual(9, 2.3)))
    with pytest.raises(station.InputError, match="there are 5"):
        station.inspect_lot(lot, pat="static", earlier=earlier)
    earlier.append(
        write(
            "mV.csv",
            "id,vth (mV)\n" + "".join(f"{k},{1000 * v:.1f}\n" for k, v in enumerate(old[5])),
        )
    )
    found = station.inspect_lot(lot, pat="static", earlier=earlier)
    low, high = pat_by_hand([value for values in old for value in values])
    assert (found.tests[0].outlier_low, found.tests[0].outlier_high) == pytest.approx((low, high))
    assert found.tests[0].shift == pytest.approx(
        (statistics.median(new) - (low + high) / 2) / ((high - low) / 12)
    )
    assert (found.passed, station.inspect_lot(lot, pat="dynamic").passed) == (0, 40)


def test_a_second_population_draws_a_warning_and_its_test_can_be_left_out(write):
    lot = write(
        "lot.csv", "id,a,b\n" + "".join(f"{k},{v},{v + (k < 8)}\n" for k, v in enumerate(usual(0)))
    )
    assert '"b" (20%)' in station.inspect_lot(lot, pat="dynamic").warnings[0]
    assert station.inspect_lot(lot, pat="dynamic", pat_tests=["a"]).rejected == 0


def test_coarse_readings_make_no_outliers(write):
    found = station.inspect_lot(write("lot.csv", lot_of([2] * 30 + [2.01])), pat="dynamic")
    assert (found.rejected, "the very same" in found.warnings[0]) == (0, True)


@pytest.mark.parametrize(
    "limits",
    ["test,low,high,unit\nvth,,2100,mV", "Parameter;LSL;USL\nVTH;-;2,1 V", "name,limit\nvth,≤ 2.1", "id,vth\nUSL,2.1", "Test,Min,Max\nvth (mV),,2100", "unit,high,test,Remarks\nmV,2100,vth,checked", "test,Upper Spec Limit (USL),Dim\nvth,2100,mV"],
)  # fmt: skip
def test_given_limits_replace_the_side_that_they_state(write, limits):
    found = station.inspect_lot(
        write("lot.csv", lot_of([0.5, 2.1, 2.2])), limits=write("limits.csv", limits)
    )
    assert [part.class_ for part in found.parts] == ["K2", "K1", "K2"]


@pytest.mark.parametrize(
    ("limits", "cause"),
    [("test,high\nvht,2", 'Did you mean "vth"'), ("test,high\nvth,2 mA", "do not suit"), ("test,low,high\nvth,3,2", "above its high"), ("test,high\nvth,two", "not a number"), ("test,low,high\nvth,1,2,5", "more cells"), ("a,b\n1,2", "no limits")],
)  # fmt: skip
def test_wrong_limits_get_their_cause(write, limits, cause):
    with pytest.raises(station.InputError, match=cause):
        station.inspect_lot(write("lot.csv", lot_of([2])), limits=write("limits.csv", limits))


@pytest.mark.parametrize(
    ("lot", "options", "expected"),
    [
        ("id,bin\n-,-\nA,1E+00\nB,Bin ２\nC,", {}, ["K1", "K2", None]),
        ("id,bin\nA,1\nB,2\nC,3", {"good_bins": [1, 2]}, ["K1", "K1", "K2"]),
        ("id,PASSFG,SOFT_BIN\nA,True,2\nB,False,1", {}, ["K1", "K2"]),
        ("id,Failed\nA,\nB,x\nC,0", {}, ["K1", "K2", "K1"]),
        ("id,Fail Item\nA,-\nB,OPEN", {}, ["K1", "K2"]),
        ("id,look\nA,OK\nB,NG\nC,cracked", {}, ["K1", "K2", None]),
        ("id,Judge\nA,IN\nB,HI", {}, ["K1", "K2"]),
        ("id,test,value,status\nA,t1,1,pass\nA,t2,1,pass\nB,t1,1,pass", {}, ["K1", None]),
        ("id,v\nUSL,100\nA,<0.1\nB,>1000\nC,>10\nD,5", {}, ["K1", "K2", None, "K1"]),
        ("id,v\nNominal,100\nTolerance,1%\nA,101\nB,98.9", {}, ["K1", "K2"]),
        ("id,v\nNominal,10\nUpper Tol,0.2\nLower Tol,0.1\nA,10.2\nB,9.8", {}, ["K1", "K2"]),
        ("id,v,w\nUSL,5,5\nA,9,1\nA,,1\nB,1,1", {"retests": True}, ["K2", "K1"]),
        ("id,result\nA,OK\nB,NG\nC,abort", {}, ["K1", "K2", None]),
        (
            "id,visual,v\nUSL,,5\nA,pass,1\nB,fail,1\nC,pass,FAIL\nD,,1",
            {},
            ["K1", "K2", "K2", None],
        ),
        ("id,result,v\nUSL,,5\nA,pass,\nB,pass,-999\nC,pass,6", {}, ["K1", None, "K2"]),
        (
            "id,test,value,status\nA,t1,1,pass\nA,t2,1,pass\nB,t1,1,fail\nB,t2,1,pass",
            {},
            ["K1", "K2"],
        ),
    ],
)
def test_the_testers_own_verdict(write, lot, options, expected):
    assert [
        p.class_ for p in station.inspect_lot(write("lot.csv", lot), **options).parts
    ] == expected


def test_a_file_with_no_limits_has_those_of_another(write):
    files = [write("a.csv", "serial,vth (mV)\nQ1,3001"), write("b.csv", lot_of([2]))]
    assert [part.class_ for part in station.inspect_lot(files).parts] == ["K2", "K1"]


@pytest.mark.parametrize(
    ("lot", "options", "text"),
    [
        ("id,v\nUSL,50\nA,-4500\nB,-2", {}, "The readings are negative"),
        ("id,v\nUSL,5\n1,1\n2,1\n3,9\n4,9\n5,1\n1,2\n2,2", {}, "had passed already"),
        ("id,v\nUSL,5\nA,9\nB,1\nA,1", {"lq": 80}, "passes only by its retests"),
        (
            "id,v\nUSL,5\nA,0",
            {
                "rule": Rule(
                    features=(Signal("v", at_most=3),),
                    accept_at=1,
                    charts={"v": {"extremes": [2, 4]}},
                )
            },
            "far outside",
        ),
    ],
)
def test_what_may_make_a_pass_false_is_said_first(write, lot, options, text):
    assert text in station.inspect_lot(write("lot.csv", lot), **options).warnings[0]


def test_two_insertions_or_two_lots_are_not_judged_as_one(write):
    with pytest.raises(station.InputError, match="different tests"):
        station.inspect_lot([write("a.csv", lot_of([9])), write("b.csv", "serial,gain\nP0,1")])
    with pytest.raises(station.InputError, match="a plan is for one lot"):
        station.inspect_lot(write("a.csv", "id,lot,bin\n1,a,1\n2,b,1"), lq=80)


def test_a_second_file_holds_other_parts_unless_it_is_a_retest(write):
    first = write("first.csv", lot_of([9, 2]))
    for name, counts in (("second.csv", (3, 2)), ("retest.csv", (2, 2))):
        found = station.inspect_lot([write(name, "serial,vth (mV)\nP0,2000"), first])
        assert (found.inspected, found.passed) == counts


@pytest.mark.parametrize(("bad", "good", "code"), [(2, 78, 0), (3, 77, 1), (0, 79, 3)])
def test_the_exit_code_is_the_lots_verdict(cli, write, bad, good, code):
    assert (
        cli(
            "inspect",
            write("lot.csv", lot_of([9] * bad + [2] * good)),
            "--aql",
            1,
            "--lot-size",
            1000,
        )[0]
        == code
    )


def test_the_report_and_the_exports_hold_the_lot_and_keep_its_text_inert(cli, write, tmp_path):
    rows = "".join(
        f"=1+{k},<b>w</b>,{k % 5},{k // 5},{9 if k == 7 else 2 + k / 100}\n" for k in range(25)
    )
    lot = write("lot.csv", f"serial,wafer,X,Y,<script>$v$\nUSL,,,,3\n{rows}")
    outputs = [
        part for kind in ("html", "csv", "xlsx") for part in ("-o", tmp_path / f"out.{kind}")
    ]
    assert cli("inspect", lot, "--lq", 20, "--earlier", lot, *outputs)[0] == 1
    page = (tmp_path / "out.html").read_text()
    assert not any(text in page for text in ("<script", "<b>w", "http", " src="))
    assert all(
        text in page
        for text in (
            "96.00%",
            "Reject the lot",
            'd="M2 1h.9v.9h-.9z"',
            "chance of acceptance",
            "shift of the median",
        )
    )
    table = list(csv.DictReader(io.StringIO((tmp_path / "out.csv").read_text())))
    assert [table[7][key] for key in ("id", "rejected_by", "x", "<script>$v$")] == [
        "'=1+7",
        "limits",
        "2",
        "9.0",
    ]
    cell = openpyxl.load_workbook(tmp_path / "out.xlsx")["Parts"]["A9"]
    assert (cell.value, cell.data_type) == ("=1+7", "s")
    assert cli("inspect", lot, "-o", lot)[0] == 2


def limited(write, limits):
    return write(
        "rack.yaml", FLOOR.read_text().replace("read: voltage}", f"read: voltage, {limits}}}")
    )


def test_the_racks_limits_judge_a_part_with_no_rule_and_before_one(write, rule):
    with station.open(limited(write, "low: 0.3 V, high: 500 mV"), sim=True, seed=1) as rack:
        rack.selftest()
        alone, with_rule = rack.screen(None, "A"), rack.screen(rule, "B")
    assert [(part.class_, part.rejected_by) for part in (alone, with_rule)] == [
        ("K2", "limits")
    ] * 2
    assert ("at most 0.5 V" in alone.reason, with_rule.signals, [*alone.readings]) == (
        True,
        "11",
        ["forward"],
    )


def test_live_parts_count_towards_a_plan_across_runs_until_a_recall(cli, write, monkeypatch):
    path = limited(write, "high: 1 V")

    def screen(ids, lot="7"):
        monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(ids)))
        code, out, _ = cli(
            "screen", "--rack", path, "--sim", "--lot", lot, "--aql", 4, "--lot-size", 20, "--json"
        )
        return code, *(
            json.loads(out)["lot_verdict"][key] for key in ("verdict", "inspected", "unscreened")
        )

    cli("selftest", path, "--sim", "--seed", 1)
    assert screen("AAB") == (3, "undecided", 2, 0)
    assert screen("C", "8") == (3, "undecided", 1, 0)
    assert screen("CD") == (0, "accept", 3, 0)
    cli("selftest", path, "--sim", "--seed", 1, "--fault", "smu=dead")
    cli("repair", path, "smu", "--sim", "--seed", 1)
    cli("recall", path, "--sim", "--close", "all")
    assert screen("a") == (3, "undecided", 3, 2)
    limited(write, "high: 0.9 V")
    assert screen("B") == (3, "undecided", 3, 2)


def test_a_rejected_lot_cannot_be_scanned_again_until_it_passes(write):
    with station.open(limited(write, "high: 0.65 V"), sim=True, seed=1) as rack:
        rack.selftest()
        parts = [rack.screen(None, "A", lot="7") for _ in range(12)]
        found = lot_verdict(rack._logbook.db, "7", Plan(1, 0, 9), parts[0].rule)
    assert (parts[0].class_, found.verdict) == ("K2", "reject")
    assert "K1" in [part.class_ for part in parts]


@pytest.mark.parametrize(
    ("limits", "cause"), [("low: 1 V, high: 0 V", "is above"), ("high: 1 mA", "not a voltage")]
)
def test_wrong_limits_in_a_rack_file(cli, write, limits, cause):
    code, out, error = cli("check", limited(write, limits))
    assert (code, cause in out + error) == (2, True)
