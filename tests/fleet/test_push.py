"""Each row arrives once, whatever happens, and two histories are never merged."""

import contextlib
import shutil
import socket
import sqlite3

import pytest
from hypothesis import given
from hypothesis import strategies as st

from station.fleet import push, store
from station.history import units
from station.history.database import Database, history_path
from station.passwords import hidden
from tests import postgres as servers
from tests.postgres import PASSWORD, query
from tests.racks import ROOT, until, worked
from tests.services import service

FORMATS = ROOT / "tests/formats"
TABLES = (
    "cycles",
    "estimates",
    "contacts",
    "parts",
    "repairs",
    "tests",
    "unit_runs",
    "unit_tests",
    "journal",
)


def counts(url, path):
    with contextlib.closing(sqlite3.connect(path)) as db:
        ours = [db.execute(f"SELECT count(*) FROM {table}").fetchone()[0] for table in TABLES]
    return [query(url, f"SELECT count(*) FROM fleet_store.{table}")[0][0] for table in TABLES], ours


def parts(url):
    return sorted(query(url, "SELECT rack, part FROM fleet.parts"))


@pytest.fixture
def pushed(cli, database):
    return lambda rack, *options: cli(
        "fleet", "push", rack, "--sim", "--database", database, *options
    )


@pytest.mark.parametrize("version", range(1, 7))
def test_every_released_history_is_copied_whole_and_once(version, home, database, ask):
    name, file = ("loaded", "loaded.yaml") if version == 2 else ("floor", "recorded.yaml")
    (home / "racks").mkdir(parents=True)
    path = shutil.copy(FORMATS / f"history-{version}.sqlite", home / f"racks/{name}.sqlite")
    assert ask("status")["racks"][0]["name"] == name
    sent = [ask("push", FORMATS / file, "--database", database)["rows"] for _ in range(2)]
    theirs, ours = counts(database, path)
    assert (theirs, sent[0] > 0, sent[1]) == (ours, True, 0)
    assert ask("recall", "--all", "--database", database) == ask("recall", "--all")


def test_a_push_that_dies_at_any_statement_loses_and_doubles_nothing(
    rack_file, pushed, database, monkeypatch
):
    worked(rack := rack_file("a"), *"ABCDE", lot="7", then="mx.r1c1=stuck-open")
    monkeypatch.setattr(push.push_batch, "__defaults__", (2,))
    insert, left = store.insert, [0]

    def dying(server, *arguments):
        left[0] -= 1
        if left[0] < 0:
            query(database, "SELECT pg_terminate_backend(%s, 5000)", server.info.backend_pid)
        insert(server, *arguments)

    monkeypatch.setattr(store, "insert", dying)
    codes = []
    while 0 not in codes:
        left[0] = len(codes)
        codes.append(pushed(rack)[0])
    theirs, ours = counts(database, history_path("a", True))
    assert (set(codes), len(codes) > 8, theirs) == ({0, 4}, True, ours)
    assert query(database, "SELECT lot, parts, tests FROM fleet.lots") == [("7", 5, 5)]


def test_a_verdict_that_comes_after_its_run_was_pushed_arrives(rack_file, pushed, database):
    worked(rack := rack_file("a"))
    run = units.Run("token", "SN-1")
    test = {
        "test": "t",
        "verdict": "fail",
        "message": "",
        "rack": "healthy",
        "checks": [],
        "readings": [],
    }
    with contextlib.closing(Database(history_path("a", True))) as db:
        units.enter_test(db, run, test | {"elements": [], "unverified": []})
        pushed(rack)
        assert query(database, "SELECT verdict FROM fleet.unit_runs") == [("incomplete",)]
        units.conclude(db, run, ("pass", ""), {}, [test | {"verdict": "pass"}])
    pushed(rack)
    for view in ("unit_runs", "unit_tests"):
        assert query(database, f"SELECT serial, verdict FROM fleet.{view}") == [("SN-1", "pass")]
    assert query(database, "SELECT kind, parts, accepted FROM fleet.lots") == [("unit", 1, 1)]


@pytest.mark.parametrize("encoding", ["UTF8", "SQL_ASCII"])
def test_no_text_holds_a_push_up_or_becomes_a_command(encoding, rack_file, postgres, ask):
    name, part, url = (
        "Стенд'); DROP TABLE parts;--",
        '%s µ "\\u0000',
        postgres.new_database(f"ENCODING {encoding} TEMPLATE template0"),
    )
    worked(rack := rack_file(name), part, lot="'")
    with contextlib.closing(sqlite3.connect(history_path(name, True))) as db, db:
        db.execute("""UPDATE details SET instruments = '{"a": "\\u0000\\ud800", "b": NaN}'""")
        db.execute("UPDATE cycles SET message = 'a' || char(0), rack_seconds = 9e999")
    ask("push", rack, "--sim", "--database", url)
    (found,) = ask("trace", part, "--database", url)["measurements"]
    assert (found["rack"], found["id"], found["lot"]) == (name, part, "'")


def test_a_second_rack_of_one_name_is_refused_until_it_has_its_own(
    cli, rack_file, pushed, database, ask, monkeypatch, tmp_path
):
    worked(rack := rack_file("a"), "first")
    pushed(rack)
    monkeypatch.setenv("STATION_HOME", str(tmp_path / "second"))
    worked(rack, "second", "third")
    code, _, error = pushed(rack)
    assert (code, "Two racks have that name" in error, parts(database)) == (
        4,
        True,
        [("a", "first")],
    )
    assert ask("status", "--database", database)["racks"][0]["state"] == "conflict"
    assert "missing" in ask("trace", "second", "--database", database)["warnings"][0]
    assert pushed(rack, "--as", "b")[0] == 0
    assert parts(database) == [("a", "first"), ("b", "second"), ("b", "third")]
    assert ask("status", "--database", database)["states"]["healthy"] == 2
    assert 'under the name "b"' in pushed(rack, "--as", "c")[2]
    assert "c (simulated)" in ask("recall", "--database", database)["warnings"][0]
    cli("fleet", "rename", "b", "c", "--database", database)
    assert (pushed(rack, "--as", "c")[0], ask("recall", "--database", database)["warnings"]) == (
        0,
        [],
    )
    assert parts(database) == [("a", "first"), ("c", "second"), ("c", "third")]


@pytest.mark.parametrize("after", [(), ("new",), ("new", "newer", "newest")])
def test_a_restored_backup_is_refused_and_then_settled_with_no_row_lost(
    after, rack_file, pushed, database, ask, cli, tmp_path
):
    worked(rack := rack_file("a"), "old", lot="7")
    shutil.copy(path := history_path("a", True), tmp_path / "backup")
    worked(rack, "lost", lot="7", then="mx.r1c1=stuck-open")
    pushed(rack)
    shutil.copy(tmp_path / "backup", path)
    if after:
        worked(rack, *after, lot="7")
    code, _, error = pushed(rack)
    assert (code, "restored from a backup" in error, len(parts(database))) == (4, True, 2)
    assert cli("fleet", "settle", "a", "--keep", "new", "--database", database)[0] == 0
    assert pushed(rack)[0] == 0
    assert parts(database) == sorted(("a", name) for name in ("old", "lost", *after))
    assert [lot["tests"] for lot in ask("lots", "--database", database)["lots"]] == [2 + len(after)]
    assert "mx.r1c1 faulty" in ask("status", "--database", database)["racks"][0]["reason"]
    # The rack has forgotten its recall, and the fleet has not.
    found = ask("recall", "--database", database)
    assert [part["id"] for part in found["parts"]] == ["lost"]
    assert ask("trace", "lost", "--database", database)["measurements"][0]["recall"] == "open"
    cli(
        "fleet",
        "close",
        "a",
        found["recalls"][0]["id"],
        "--disposition",
        "scrapped",
        "--database",
        database,
    )
    (lost,) = ask("trace", "lost", "--database", database)["measurements"]
    assert (lost["recall"], lost["disposition"]) == ("closed", "scrapped")


def test_a_copy_on_a_second_rack_sends_only_its_own_rows(
    ask, cli, rack_file, pushed, database, home, tmp_path, monkeypatch
):
    worked(rack := rack_file("a"), "both")
    shutil.copytree(home, tmp_path / "copy")
    worked(rack, "original")
    pushed(rack)
    monkeypatch.setenv("STATION_HOME", str(tmp_path / "copy"))
    worked(rack, "copy")
    assert [pushed(rack)[0], pushed(rack, "--as", "b")[0]] == [4, 0]
    assert parts(database) == [("a", "both"), ("a", "original"), ("b", "copy")]
    cli("selftest", rack, "--sim", "--fault", "mx.r1c1=stuck-open")
    with contextlib.closing(sqlite3.connect(history_path("a", True))) as db, db:
        db.execute("UPDATE recalls SET after_part = 0")
    pushed(rack, "--as", "b")
    assert [part["id"] for part in ask("recall", "--database", database)["parts"]] == [
        "both",
        "copy",
    ]


def test_a_new_history_takes_a_name_only_once_that_is_settled(
    rack_file, pushed, database, cli, home, monkeypatch
):
    worked(rack := rack_file("a"), "old")
    pushed(rack)
    monkeypatch.setenv("STATION_HOME", str(home / "new"))
    worked(rack, "new")
    pushed(rack)
    cli("fleet", "settle", "a", "--keep", "new", "--database", database)
    monkeypatch.setenv("STATION_HOME", str(home))
    assert pushed(rack)[0] == 4
    monkeypatch.setenv("STATION_HOME", str(home / "new"))
    assert (pushed(rack)[0], parts(database)) == (0, [("a", "new"), ("a", "old")])


@pytest.mark.parametrize("is_copy", [True, False])
@pytest.mark.parametrize("back_as", ["a", "b"])
def test_a_history_that_was_set_aside_comes_back_with_each_row_once(
    is_copy, back_as, rack_file, pushed, database, cli, ask, home, monkeypatch
):
    def push_and_settle(name):
        if pushed(rack, "--as", name)[0]:
            cli("fleet", "settle", name, "--keep", "new", "--database", database)
            assert pushed(rack, "--as", name)[0] == 0

    worked(rack := rack_file("a"), "A")
    other = home.with_name("other")
    if is_copy:
        shutil.copytree(home, other)
    worked(rack, "B", then="mx.r1c1=stuck-open")
    push_and_settle("a")
    monkeypatch.setenv("STATION_HOME", str(other))
    worked(rack, "C")
    push_and_settle("a")
    monkeypatch.setenv("STATION_HOME", str(home))
    push_and_settle(back_as)
    assert sorted(part for _, part in parts(database)) == ["A", "B", "C"]
    assert sum(lot["tests"] for lot in ask("lots", "--database", database)["lots"]) == 3
    assert {part["id"] for part in ask("recall", "--database", database)["parts"]} == {"B"}


def test_a_role_has_its_own_rack_and_nothing_else(rack_file, postgres, database, cli):
    racks, urls = {name: rack_file(name) for name in "ab"}, {}
    for name, rack in racks.items():
        worked(rack, f"{name}1", then="mx.r1c1=stuck-open")
        role, urls[name] = postgres.as_new_role(database)
        assert cli("fleet", "push", rack, "--sim", "--database", urls[name])[0] == 4
        assert cli("fleet", "grant", role, "--rack", name, "--database", database)[0] == 0
        assert cli("fleet", "push", rack, "--sim", "--database", urls[name])[0] == 0
    ((other,),) = query(database, "SELECT history FROM fleet.racks WHERE rack = 'b'")

    def done(url, text):
        try:
            return query(url, text)
        except servers.psycopg.errors.InsufficientPrivilege:
            return None

    listing = "SELECT table_name FROM information_schema.columns WHERE table_schema = '{}' AND column_name = '{}'"
    for (table,) in query(database, listing.format("fleet_store", "history")):
        name, theirs = f"fleet_store.{table}", f"WHERE history = {other}"
        assert not done(urls["a"], f"SELECT * FROM {name} {theirs}")
        assert not done(urls["a"], f"UPDATE {name} SET history = history {theirs}")
        assert not done(urls["a"], f"DELETE FROM {name} {theirs}")
        assert done(urls["a"], f"INSERT INTO {name} (history) VALUES ({other})") is None
    for (view,) in query(database, listing.format("fleet", "rack")):
        assert done(urls["a"], f"SELECT * FROM fleet.{view}") is None
    for text in (
        "UPDATE fleet_store.parts SET class = 'K1'",
        "DELETE FROM fleet_store.cycles",
        "UPDATE fleet_store.histories SET rack = 'b'",
        "UPDATE fleet_store.stretches SET rows_of = 2",
        "INSERT INTO fleet_store.members VALUES (current_user, 'b')",
    ):
        assert done(urls["a"], text) is None
    assert done(urls["a"], "SELECT rack FROM fleet_store.histories") == [("a",)]
    assert done(urls["a"], "SELECT part FROM fleet_store.parts") == [("a1",)]
    assert "may not push" in cli("fleet", "push", racks["b"], "--sim", "--database", urls["a"])[2]
    for refused in (["status"], ["retire", "a"], ["grant", role, "--read"]):
        assert cli("fleet", *refused, "--database", urls["a"])[0] == 4

    role, reader = postgres.as_new_role(database)
    cli("fleet", "grant", role, "--read", "--database", database)
    for question in (["status"], ["trace", "a1"], ["recall"], ["lots"], ["relays"], ["drift"]):
        assert cli("fleet", *question, "--database", reader)[0] == 0
    assert done(reader, "DELETE FROM fleet_store.cycles") is None
    assert cli("fleet", "grant", "admin", "--rack", "a", "--database", database)[0] == 2


def test_a_newer_schema_is_refused_untouched_and_an_empty_database_is_no_floor(
    rack_file, pushed, database, cli
):
    worked(rack := rack_file("a"))
    assert "no fleet in it" in cli("fleet", "recall", "--database", database)[2]
    cli("fleet", "init", "--database", database)
    query(database, "UPDATE fleet_store.version SET version = 99")
    for code, _, error in (pushed(rack), cli("fleet", "status", "--database", database)):
        assert (code, "version 99" in error) == (4, True)
    assert query(database, "SELECT count(*) FROM fleet.racks") == [(0,)]


def closed_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@pytest.mark.parametrize(
    "form",
    [
        "postgresql://u:hunter2x@127.0.0.1:{port}/d",
        "postgresql://u:a@hunter2x@127.0.0.1:{port}/d",
        "postgresql://u:hunter2x/a@127.0.0.1:{port}/d",
        "postgresql://u:hunter2x%zz@127.0.0.1:{port}/d",
        "postgresql://u@127.0.0.1:{port}/d?password=hunter2x",
        "postgresql+psycopg://u:hunter2x@127.0.0.1:{port}/d",
        "host=127.0.0.1 port={port} password=hunter2x",
        "host=127.0.0.1 port={port} password=a hunter2x",
    ],
)
def test_no_message_has_the_password(form, rack_file, cli):
    worked(rack := rack_file("a"))
    url = form.format(port=closed_port())
    runs = [("push", rack, "--sim", "--database", url), ("status", "--database", url)]
    runs += [("push", url, "--database", url), ("status", "--databse", url)] * ("://" in url)
    for arguments in runs:
        code, out, error = cli("fleet", *arguments)
        assert (code in (2, 4), "hunter2x" in out + error) == (True, False)


@given(st.text(st.characters(exclude_characters="\n"), max_size=30))
def test_any_password_in_a_url_is_hidden(password):
    assert (
        hidden(f"cannot open postgresql://u:{password}@db/x.")
        == "cannot open postgresql://u:***@db/x."
    )


def test_a_wrong_password_is_said_so(database, cli):
    code, _, error = cli("fleet", "status", "--database", database.replace(PASSWORD, "hunter2x"))
    assert (code, "authentication failed" in error, "hunter2x" in error) == (4, True, False)


def test_the_service_pushes_by_itself_and_never_waits(rack_file, postgres):
    with servers.running(fsync="off") as own:
        url, rack = own.url("postgres"), rack_file("a")
        with service(rack, "--sim", "--seed", 1, STATION_DATABASE=url, stderr=-1) as call:
            call("api/screen", {"id": "before"})
            until(lambda: call("health")[1]["database"] == {"problem": None, "behind": 0})
            own.stop()
            assert call("api/screen", {"id": "during"})[0] == 200
            until(lambda: call("health")[1]["database"]["problem"])
            shown = f"{call('health')} {call('metrics')}"
            assert 'station_database_up{rack="a"} 0.0' in shown
            own.start()
            until(lambda: parts(url) == [("a", "before"), ("a", "during")])
            assert query(url, "SELECT state, address FROM fleet.racks") == [
                ("healthy", call.address)
            ]
            call.process.terminate()
            assert PASSWORD not in shown + call.process.stderr.read()
