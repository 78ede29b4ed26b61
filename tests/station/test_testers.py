"""STDF and ATDF."""

import functools
import gzip
import json
import statistics
import sys

import numpy as np
import pytest

import station
from station.screening.rule import Rule, Signal
from tests.racks import public
from tests.testers import FAIL, Atdf, Stdf, dies_in

FORMATS = {
    "little-endian": Stdf,
    "big-endian": functools.partial(Stdf, ">"),
    "ATDF": Atdf,
}
every_format = pytest.mark.parametrize("writer", FORMATS.values(), ids=FORMATS)
FAILED, ALARM, NOT_RUN = 0x80, 1, 16


def classes(found):
    return {part.id: part.class_ for part in found.parts}


def three_dies(log):
    """Two sites take turns. Only the first record of a test has its name and limits."""
    log.wafer("W1")
    log.result(1, 0, "leak", "A", None, 3e-8, flags=NOT_RUN)
    log.start(1), log.start(2)
    log.result(1, 8e-8, site=2, flags=FAILED)
    log.result(1, 3e-8, site=1)
    log.end("1", place=(0, 0), site=1), log.end("2", FAIL, 5, (0, 1), site=2)
    log.start(1), log.start(2)
    log.result(1, 2e-8, site=1), log.result(1, 1e-8, site=2)
    log.end("3", FAIL, 7, (1, 0), site=1), log.end("4", place=(0, 1), site=2)
    return log


@every_format
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_sites_defaults_and_retests(writer, pack, write):
    found = station.inspect_lot(write("lot", pack(three_dies(writer()).close())))
    assert (found.name, found.retested, found.first_pass_yield) == ("L1", 1, pytest.approx(1 / 3))
    assert classes(found) == {"1": "K1", "3": "K2", "4": "K1"}
    assert found.parts[1].reason == "its tester failed it, in bin 7"
    (test,) = found.tests
    assert (test.name, test.count, test.low, test.high) == ("leak", 3, None, 3e-8)
    assert (test.mean, test.mean_with_retests) == pytest.approx((2e-8, 3.5e-8))


@every_format
def test_screening_and_given_limits_keep_a_reading_that_is_at_its_limit(
    writer, write, cli, tmp_path
):
    lot = write("lot", three_dies(writer()).close())
    Rule(features=(Signal("leak", "nA", at_most=10),), accept_at=1).save(tmp_path / "rule.yaml")
    found = json.loads(cli("screen", tmp_path / "rule.yaml", lot, "--json")[1])
    assert [part["class"] for part in found["parts"]] == ["K2", "K2", "K1"]
    for limits in ("test,high\nleak,10 nA", "test number,max,unit\n1,0.01,uA"):
        found = station.inspect_lot(lot, limits=write("limits.csv", limits))
        assert classes(found) == {"1": "K2", "3": "K2", "4": "K1"}


@every_format
def test_pins_functional_tests_loops_and_limits_that_move(writer, write):
    log = writer()
    log.pin(1, "IN"), log.pin(2, "OUT")
    for name, out, flags, second, high in (("A", 0.5, 0, 1, 2), ("B", 0.9, 0, 1, 2), ("C", 0.5, FAILED, 1, 2), ("D", 0.5, 0, 3, 2), ("E", 0.5, 0, 3, 4)):  # fmt: skip
        log.start()
        log.results(1, [0.5, out], [1, 2], "diode", "V", 0.2, 0.8, FAILED * (out > 0.8))
        log.functional(2, "scan", flags)
        log.result(3, 1, "idd", "A", 0, high), log.result(3, second, "idd", "A", 0, high)
        log.result(4, 0.02, "error", "%", -0.03, 0.03, scale=2)
        log.end(name)
    lot = write("lot", log.close())
    found = station.inspect_lot(lot)
    assert {part.id: list(part.failed) for part in found.parts} == {
        "A": [], "B": ["diode OUT"], "C": ["scan"], "D": ["idd, run 2"], "E": [],
    }  # fmt: skip
    assert "though the tester passed the part: 3 parts" in found.warnings[0]
    assert station.inspect_lot(lot, limits=write("limits", "test,high\nerror,1.5 %")).passed == 0


@every_format
def test_a_doubtful_reading_or_an_abnormal_end_clears_no_part(writer, write):
    log = writer()
    for name, flags, end in (("A", 0, 0), ("B", ALARM, 0), ("C", 0, 4)):
        log.start(), log.result(1, 1, "idd", "A", 0, 2, flags=flags), log.end(name, end)
    found = station.inspect_lot(write("lot", log.close()))
    assert classes(found) == {"A": "K1", "B": None, "C": None}


@every_format
def test_a_file_cut_anywhere_gives_its_whole_parts_and_says_so(writer, write):
    log, ends = writer(), []
    for k in range(4):
        log.start(), log.result(1, k, "idd", "A", 0, 2), log.end(f"P{k}")
        ends.append(len(log.data) if hasattr(log, "data") else len("\n".join(log.lines)) + 1)
    data = log.close()
    for size in range(ends[0], ends[-1] + 3, 5):
        found = station.inspect_lot(write("lot", data[:size]))
        assert (
            list(classes(found).values())
            == ["K1", "K1", "K1", "K2"][: sum(end <= size for end in ends)]
        )
        assert (found.truncated, "cut short" in found.warnings[0]) == (True, True)
    assert not station.inspect_lot(write("lot.gz", data)).truncated


def test_atdf_in_units_that_change_and_with_a_wrong_field(write):
    lines = ["FAR:A|4|2|U", "PIR:1|1", "PTR:1|1|1|2|||idd|||mA|0|3", "PRR:1|1|A|1"]
    lines += ["PIR:1|1", "PTR:1|1|1|2900|||idd|||uA", "PRR:1|1|B|1", "MRR:"]
    found = station.inspect_lot(write("lot", "\r\n".join(lines)))
    assert (found.passed, found.tests[0].mean) == (2, pytest.approx(2.45))
    with pytest.raises(station.InputError, match='line 6: in this PTR, "29OO" is not a number'):
        station.inspect_lot(write("lot", "\n".join(lines).replace("2900", "29OO")))


def test_a_rule_is_learned_from_stdf(write):
    log = Stdf()
    for k, value in enumerate(np.random.default_rng(0).normal(size=80)):
        log.start(), log.result(1, value, "vth", "V"), log.end(f"{k}", FAIL * int(value > 0.5))
    rule = station.train_rule(write("lot", log.close()), label="hard bin", good=1)
    assert (rule.columns, rule.features[0].at_most) == (("vth",), pytest.approx(0.5, abs=0.1))


def test_without_its_reader_stdf_gets_the_command_that_installs_it(write, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "stdf_convert", None)
    code, _, error = cli("inspect", write("lot", Stdf().close()))
    assert (code, "pip install stdf-convert" in error) == (4, True)


def test_a_real_wafer_agrees_with_a_plain_reading_of_its_bytes():
    path = public("datalogs/lot2.stdf.gz")
    found, last = station.inspect_lot(path), [tests[-1][1] for tests in dies_in(path).values()]
    assert (found.inspected, found.passed, found.retested, len(found.tests)) == (
        1456,
        1389,
        113,
        74,
    )
    for test in found.tests:
        values, lows, highs = zip(
            *(own[int(test.number)] for own in last if int(test.number) in own), strict=True
        )
        assert (test.count, test.mean) == (len(values), pytest.approx(statistics.fmean(values)))
        assert [end and float(np.float32(end)) for end in (test.low, test.high)] == [
            lows[0],
            highs[0],
        ]
