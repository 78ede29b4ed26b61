"""What users have stored must open, whole, in every later release. Never edit the samples."""

import contextlib
import json
import shutil
import sqlite3

import jsonschema
import pytest
import yaml

import station
from tests.racks import ROOT

FORMATS = ROOT / "tests/formats"


def test_a_rule_of_format_1():
    rule, stored = (
        station.load_rule(FORMATS / "rule-1.yaml"),
        yaml.safe_load((FORMATS / "rule-1.yaml").read_text("utf-8")),
    )
    assert (rule.table, rule.sample) == (stored["table"], stored["sample"])
    assert [rule.screen({"leakage": 15, "forward": volts}).class_ for volts in (0.65, 0.7)] == [
        "K1",
        "K2",
    ]


def test_a_trace_and_a_description_of_format_1(cli):
    code, out, _ = cli(
        "selftest", FORMATS / "traced.yaml", "--replay", FORMATS / "trace-1.jsonl", "--json"
    )
    assert (code, json.loads(out)["faults"]) == (1, ["board"])


def test_a_trace_of_format_1_whose_contours_are_no_longer_chosen(cli):
    trace = FORMATS / "trace-1-measured.jsonl"
    code, out, error = cli("selftest", FORMATS / "measured.yaml", "--replay", trace)
    assert (code, "cannot be judged again" in out, "ROUT:CLOS" in error) == (3, True, True)
    stored = [entry for entry in map(json.loads, trace.read_text().splitlines()) if "data" in entry]
    assert json.loads(cli("trace", trace, "--json")[1])["exchanges"] == stored


def test_a_trace_of_format_2(cli):
    found = json.loads(
        cli("selftest", FORMATS / "measured.yaml", "--replay", FORMATS / "trace-2.jsonl", "--json")[
            1
        ]
    )
    assert (found["suspects"][0]["element"], found["suspects"][0]["mode"]) == ("mx.r1c2", "leaky")


def test_a_trace_of_format_3(cli):
    trace = FORMATS / "trace-3.jsonl"
    found = json.loads(cli("selftest", FORMATS / "functions.yaml", "--replay", trace, "--json")[1])
    assert found["verdict"] == "healthy"
    assert {r["function"] for step in found["steps"] for r in step["readings"]} == {
        "voltage",
        "ac",
        "line",
    }


def test_a_history_of_version_6(cli, home):
    (home / "racks").mkdir(parents=True)
    shutil.copy(FORMATS / "history-6.sqlite", home / "racks/floor.sqlite")
    (part,) = json.loads(cli("fleet", "trace", "D-1", "--json")[1])["measurements"]
    (card,) = json.loads(cli("fleet", "relays", "--json")[1])["cards"]
    assert (part["disposition"], card["failures"]) == ("scrapped", 1)


def test_a_history_of_version_5(cli, home):
    (home / "racks").mkdir(parents=True)
    shutil.copy(FORMATS / "history-5.sqlite", home / "racks/floor.sqlite")
    found = json.loads(cli("history", FORMATS / "recorded.yaml", "--json")[1])
    assert [(part["id"], part["lot"], part["class"]) for part in found["parts"]] == [
        ("D-1", "7", "K2")
    ]


def test_a_history_of_version_4(cli, home):
    (home / "racks").mkdir(parents=True)
    shutil.copy(FORMATS / "history-4.sqlite", home / "racks/floor.sqlite")
    found = json.loads(cli("history", FORMATS / "recorded.yaml", "--json")[1])
    assert [(unit["serial"], unit["verdict"], unit["retests"]) for unit in found["units"]] == [
        ("U-1", "pass", 1)
    ]
    assert [(one["id"], one["kind"]) for one in found["recall"]] == [("U-1", "unit")]


def test_a_history_of_version_3(cli, home):
    (home / "racks").mkdir(parents=True)
    shutil.copy(FORMATS / "history-3.sqlite", home / "racks/floor.sqlite")
    found = json.loads(cli("history", FORMATS / "recorded.yaml", "--json")[1])
    assert [part["id"] for part in found["recall"]] == ["D-2"]
    assert [(r["open"], r["note"]) for r in found["recalls"]] == [
        (True, None),
        (False, "measured again"),
    ]


def test_a_shared_standing_of_format_1(cli, tmp_path):
    (tmp_path / "shared").mkdir()
    shutil.copy(FORMATS / "standing-1.json", tmp_path / "shared/floor.json")
    found = json.loads(cli("history", FORMATS / "recorded.yaml", "--json")[1])["elements"]
    assert [(e["name"], e["mode"]) for e in found if e["state"] == "faulty"] == [("smu", "gain")]


def test_a_fault_in_a_history_from_before_the_journal_still_stands(home, rule):
    (home / "simulated").mkdir(parents=True)
    path = shutil.copy(FORMATS / "history-1.sqlite", home / "simulated/floor.sqlite")
    with contextlib.closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE elements SET state = 'faulty', mode = 'dead' WHERE name = 'smu'")
    with station.open(FORMATS / "recorded.yaml", sim=True, seed=1) as rack:
        rack.selftest()
        with pytest.raises(station.InterlockError, match="smu"):
            rack.screen(rule, "A")
        rack.repair("smu")
        assert rack.screen(rule, "A").class_ == "K1"


def test_a_history_of_version_2(cli, home):
    (home / "racks").mkdir(parents=True)
    shutil.copy(FORMATS / "history-2.sqlite", home / "racks/loaded.sqlite")
    found = json.loads(cli("history", FORMATS / "loaded.yaml", "--json")[1])
    assert (
        {c["element"]: c["resistance"] for c in found["cycles"][0]["contacts"]}
        == {c["element"]: c["resistance"] for c in found["contacts"]}
        != {}
    )


def test_a_history_of_version_1(cli, home):
    (home / "racks").mkdir(parents=True)
    shutil.copy(FORMATS / "history-1.sqlite", home / "racks/floor.sqlite")
    found = json.loads(cli("history", FORMATS / "recorded.yaml", "--json")[1])
    assert [cycle["verdict"] for cycle in found["cycles"]] == ["healthy", "fault", "healthy"]
    assert all(step["readings"] for cycle in found["cycles"] for step in cycle["steps"])
    assert [(part["id"], part["lot"]) for part in found["recall"]] == [("D-1", "7")]
    assert found["repairs"][0]["note"] == "new card"


@pytest.mark.parametrize(
    "path",
    [
        "tests/formats/rack-1.yaml",
        "tests/formats/three-contours.yaml",
        "tests/formats/recorded.yaml",
        "tests/formats/loaded.yaml",
        "examples/bench.yaml",
        "examples/device/rack.yaml",
    ],
)
def test_a_rack_file_loads_and_meets_the_published_schema(path, cli):
    schema, rack = (
        json.loads((ROOT / "docs/rack.schema.json").read_text()),
        yaml.safe_load((ROOT / path).read_text("utf-8")),
    )
    assert json.loads(cli("schema")[1]) == schema
    assert cli("check", ROOT / path)[0] == 0
    jsonschema.validate(rack, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(rack | {"elemnts": {}}, schema)
