"""What the floor answers. The database and this computer's histories must say the same."""

import contextlib
import csv
import io
import time

import pytest
from prometheus_client.parser import text_string_to_metric_families

import station
from station.history import units
from station.history.database import Database, history_path
from station.service.floor_api import build_floor_app
from tests.fleet.conftest import LIMITED
from tests.postgres import PASSWORD, query
from tests.racks import FLOOR, ROOT, served, worked

VARYING = ("heard", "valid_until", "per_day")


def steady(found):
    if isinstance(found, dict):
        return {key: steady(value) for key, value in found.items() if key not in VARYING}
    return list(map(steady, found)) if isinstance(found, list) else found


@pytest.fixture
def floor(rack_file, database, cli, monkeypatch):
    """Four racks, pushed. Gives the parts that the good one screened."""
    racks = {name: rack_file(name) for name in ("sound", "locked", "around", "late")}
    screened = worked(racks["sound"], "=A", "B", "C", "b", "D", "E", lot="7", seed=3)
    worked(racks["locked"], "B", "F", lot="7", then="mx.r1c1=stuck-open")
    with station.open(racks["around"], sim=True, seed=1, faults=["mx.r4c2=stuck-open"]) as rack:
        rack.selftest(find_all=True)
    now = time.time()
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: now - 9 * 3600)
        worked(racks["late"])
    with contextlib.closing(Database(history_path("sound", True))) as db:
        check = {
            "name": "v",
            "value": 3.3,
            "unit": "V",
            "uncertainty": 1e-3,
            "low": 3,
            "high": 4,
            "passed": True,
        }
        test = {
            "test": "t",
            "verdict": "pass",
            "message": "",
            "rack": "",
            "checks": [check],
            "readings": [],
        }
        units.enter_test(
            db, run := units.Run("token", "SN-1"), test | {"elements": ["smu"], "unverified": []}
        )
        units.conclude(db, run, ("pass", ""), {}, [test])
    for rack in racks.values():
        assert cli("fleet", "push", rack, "--sim", "--database", database)[0] == 0
    return screened


def test_the_floor_answers_alike_from_the_database_and_from_the_files(floor, ask, cli, database):
    def both(*question):
        found = ask(*question, "--database", database)
        assert steady(found) == steady(ask(*question))
        assert cli("fleet", *question, "--database", database)[0] == 0
        return found

    assert [
        (r["name"], r["state"], r["verdict"], r["cycles"]) for r in both("status")["racks"]
    ] == [
        ("locked", "locked out", "fault", 2),
        ("late", "overdue", "healthy", 1),
        ("around", "degraded", "fault", 1),
        ("sound", "healthy", "healthy", 1),
    ]
    assert [(m["rack"], m["id"], m["recall"]) for m in both("trace", "b")["measurements"]] == [
        ("sound", "B", None),
        ("sound", "b", None),
        ("locked", "B", "open"),
    ]
    assert [(m["kind"], m["readings"]) for m in both("trace", "sn-1")["measurements"]] == [
        ("unit", {"t v": 3.3})
    ]
    assert [(p["rack"], p["id"], p["recalls"]) for p in both("recall")["parts"]] == [
        ("locked", "B", [2]),
        ("locked", "F", [2]),
    ]
    first = [part.class_ for part in floor if part.id != "b"]
    (lot,) = (one for one in both("lots", "--lot", "7")["lots"] if one["rack"] == "sound")
    assert (lot["parts"], lot["tests"], lot["yield"], set(first)) == (
        5,
        6,
        first.count("K1") / 5,
        {"K1", "K2"},
    )
    assert len(both("lots")["lots"]) == 3
    assert {(r["rack"], r["element"]) for r in both("relays")["relays"][:2]} == {
        ("locked", "mx.r1c1"),
        ("around", "mx.r4c2"),
    }
    assert not any(rack["flagged"] for rack in both("drift")["racks"])
    rows = list(csv.DictReader(io.StringIO(cli("fleet", "trace", "=A", "--csv")[1])))
    assert [row["id"] for row in rows] == ["'=A"]
    assert cli("fleet", "trace", "none", "--csv")[1].strip().split(",") == list(rows[0])


def test_silence_retirement_and_a_closed_recall(floor, ask, cli, database, rack_file, monkeypatch):
    monkeypatch.setenv("STATION_DATABASE", database)
    cli("fleet", "push", rack_file("sound"), "--sim", "--silent-after", "1 ms")
    cli("fleet", "retire", "late")
    cli("recall", rack_file("locked"), "--sim", "--close", "all", "--disposition", "scrapped")
    cli("fleet", "push", rack_file("locked"), "--sim")
    found = ask("status")
    assert {r["name"]: r["state"] for r in found["racks"]} == {
        "locked": "locked out",
        "sound": "silent",
        "around": "degraded",
    }
    assert ask("recall")["parts"] == []
    (part,) = ask("trace", "F")["measurements"]
    assert (part["recall"], part["disposition"]) == ("closed", "scrapped")
    assert "sound" in ask("trace", "none")["warnings"][0]


def test_a_running_cycle_is_no_lockout_and_an_edit_is(rack_file, ask, cli, database):
    worked(path := rack_file("a"))
    seen = []
    with station.open(path, sim=True, seed=1) as rack:
        rack.selftest(on_step=lambda _: seen.append(ask("status")["racks"][0]["state"]))
    assert set(seen) == {"healthy"}
    cli(
        "fleet",
        "push",
        rack_file("a", LIMITED.replace("100 ppm", "10 ppm")),
        "--sim",
        "--database",
        database,
    )
    for where in ([], ["--database", database]):
        assert "has changed" in ask("status", *where)["racks"][0]["reason"]


def test_a_fault_that_leaves_no_route_is_a_lockout(rack_file, ask, cli, database):
    cli(
        "selftest", path := rack_file("a"), "--sim", "--all", "--seed", 1, "--fault", "smu=gain:+2%"
    )
    cli("fleet", "push", path, "--sim", "--database", database)
    assert [
        ask("status", *where)["racks"][0]["state"] for where in ([], ["--database", database])
    ] == ["locked out"] * 2


def test_a_rack_that_station_sim_serves_counts_as_simulated(tmp_path, ask, cli, database):
    with served(FLOOR, twin := tmp_path / "twin.yaml"):
        cli("selftest", twin)
    cli("fleet", "push", twin, "--database", database)
    for where in ([], ["--database", database]):
        assert [(r["simulated"], r["state"]) for r in ask("status", *where)["racks"]] == [
            (True, "healthy")
        ]


def test_a_damaged_history_is_named_and_the_others_are_read(rack_file, ask, home):
    worked(rack_file("a"))
    (home / "simulated/b.sqlite").write_bytes(b"not a database" * 100)
    found = ask("status")
    assert (len(found["racks"]), "b.sqlite" in found["warnings"][0]) == (1, True)


def test_the_page_has_the_services_access_rules_and_metrics(floor, database):
    token = "a-token-of-some-length"
    client, right = (
        build_floor_app(database, token, True).test_client(),
        {"Authorization": f"Bearer {token}"},
    )
    for path in (
        "/api/status",
        "/api/recall.csv",
        "/api/trace?part=B",
        "/api/relays",
        "/api/drift",
        "/metrics",
        "/health",
    ):
        codes = [
            client.get(path, headers=h).status_code
            for h in ({}, right, right | {"Origin": "http://example.com"})
        ]
        assert codes == [401, 200, 403]
    samples = {
        (s.name, s.labels.get("rack"), s.labels.get("state")): s.value
        for family in text_string_to_metric_families(client.get("/metrics", headers=right).text)
        for s in family.samples
    }
    assert (
        samples["station_fleet_rack_state", "late", "overdue"]
        == samples["station_fleet_open_recalls", None, None]
        == 1
    )
    assert samples["station_fleet_rack_differs", "sound", None] == 0
    lost = build_floor_app(f"{database}x", None, True).test_client()
    assert (
        "station_fleet_up 0.0" in lost.get("/metrics").text,
        lost.get("/health").status_code,
    ) == (True, 503)
    assert PASSWORD not in lost.get("/api/status").text


def test_every_view_and_column_is_in_the_manual(database, cli):
    cli("fleet", "init", "--database", database)
    lines = (ROOT / "docs/fleet-database.md").read_text().splitlines()
    for view, column in query(
        database,
        "SELECT table_name, column_name FROM information_schema.columns WHERE table_schema = 'fleet'",
    ):
        (line,) = (line for line in lines if line.startswith(f"| `{view}` |"))
        assert column in ("rack", "simulated", "history") or f"`{column}`" in line, (view, column)


def test_a_recalled_unit_has_the_verdict_of_its_run(rack_file, ask, cli, database):
    rack = rack_file("units")
    worked(rack)
    common = {"message": "", "rack": "", "checks": [], "readings": [], "unverified": []}
    tests = [
        common | {"test": name, "verdict": verdict, "elements": ["mx.r1c1"]}
        for name, verdict in (("first", "fail"), ("last", "pass"))
    ]
    with contextlib.closing(Database(history_path("units", True))) as db:
        run = units.Run("token", "SN-1")
        for test in tests:
            units.enter_test(db, run, test)
        units.conclude(db, run, ("fail", ""), {}, tests)
    assert cli("selftest", rack, "--sim", "--fault", "mx.r1c1=stuck-open")[0] == 1
    assert cli("fleet", "push", rack, "--sim", "--database", database)[0] == 0
    for where in ((), ("--database", database)):
        assert [(p["id"], p["result"]) for p in ask("recall", *where)["parts"]] == [
            ("SN-1", "fail")
        ]
        (row,) = csv.DictReader(io.StringIO(cli("fleet", "recall", "--csv", *where)[1]))
        assert row["result"] == "fail"
