import contextlib
import io
import json
import math
import sqlite3
import time
from collections import Counter

import pytest

import station
from station.history import database
from station.history.trend import seconds_left
from station.history.wear import Wear, operations_left
from tests.racks import FLOOR, served


@pytest.fixture
def rack():
    with station.open(FLOOR, sim=True, seed=1) as rack:
        yield rack


def later(monkeypatch, seconds):
    now = time.time()
    monkeypatch.setattr(time, "time", lambda: now + seconds)


def test_a_cycle_is_kept_whole_and_a_simulated_one_apart(rack, cli):
    result = rack.selftest()
    (cycle,) = json.loads(cli("history", FLOOR, "--sim", "--json")[1])["cycles"]
    assert cycle["steps"] == result.to_json()["steps"]
    assert "SIM-dmm1" in cycle["instruments"]["dmm1"]
    assert json.loads(cli("history", FLOOR, "--json")[1])["cycles"] == []
    rows = cli("history", FLOOR, "--sim", "--show", "readings", "--csv")[1].splitlines()
    assert len(rows) == 1 + sum(len(step.readings) for step in result.steps)


def test_relay_operations_equal_the_closings_that_the_simulator_saw(rack, cli):
    circuit, closings = rack._session.simulation.circuit, Counter()
    circuit.observers.append(lambda moved: closings.update(moved & circuit.commanded))
    rack.selftest()
    elements = json.loads(cli("history", FLOOR, "--sim", "--json")[1])["elements"]
    assert closings["mx.r1c3"] > 0
    assert {e["name"]: e["operations"] for e in elements if e["operations"]} == closings


def test_the_interlock_needs_a_recent_selftest(rack, rule, monkeypatch):
    with pytest.raises(station.InterlockError, match="no self-test"):
        rack.screen(rule, "A")
    rack.selftest()
    part = rack.screen(rule, "A")
    assert part.class_ == "K1"
    assert set(part.unverified) == {"mx.r1c5", "mx.r2c5", "smu current"}
    later(monkeypatch, 8.1 * 3600)
    with pytest.raises(station.InterlockError, match="valid for 8 h"):
        rack.screen(rule, "B")


def test_a_fault_locks_out_recalls_the_parts_since_the_last_pass_and_a_repair_reopens(rack, rule):
    simulation = rack._session.simulation
    for name in ("early", "late"):
        rack.selftest()
        rack.screen(rule, name)
    simulation.inject("mx.r1c1=stuck-open")
    assert rack.selftest().recall == ("late",)
    with pytest.raises(station.InterlockError, match=r"mx\.r1c1"):
        rack.screen(rule, "refused")
    assert rack.repair("mx.r1c1").faults == ("mx.r1c1",)
    simulation.circuit.repair("mx.r1c1")
    assert rack.repair("mx.r1c1").verdict == "healthy"
    assert rack.screen(rule, "next").class_ == "K1"
    simulation.inject("dac=dead")
    assert rack.selftest().recall == ()


def test_parts_go_around_a_named_fault_once_the_rest_is_cleared(rack, rule):
    rack._session.simulation.inject("mx.r1c1=stuck-open")
    rack.selftest(find_all=True)
    part = rack.screen(rule, "A")
    assert part.class_ == "K1"
    assert "mx.r1c1" not in part.elements


def test_a_cycle_that_names_nothing_still_locks_out(write, rule):
    with station.open(write("rack.yaml", FLOOR.read_text()), sim=True, seed=1) as rack:
        rack.selftest()
        rack._session.simulation.inject("bus2=cut")
        assert rack.selftest().verdict != "healthy"
        with pytest.raises(station.InterlockError):
            rack.screen(rule, "A")


def test_a_swapped_instrument_voids_the_selftest(rack, rule):
    rack.selftest()
    rack._session.instruments.identities["dmm1"] += " another"
    with pytest.raises(station.InterlockError, match="changed"):
        rack.screen(rule, "A")


def test_a_prior_grows_with_the_time_since_the_element_was_cleared(rack, monkeypatch):
    rack.selftest()
    assert rack._logbook.priors()["smu"] == 1e-5
    later(monkeypatch, 31_557_600)
    assert rack._logbook.priors()["smu"] == pytest.approx(1 - math.exp(-1 / 5))
    assert rack.selftest().verdict == "healthy"


def test_a_posterior_is_not_carried_into_the_next_cycle(rack, monkeypatch):
    rack.selftest()
    later(monkeypatch, 86400)
    with rack._logbook.db.writing() as sql:
        sql.execute("UPDATE elements SET posterior = 0.4")
    assert rack._logbook.priors()["smu"] == pytest.approx(1 - math.exp(-1 / 5 / 365.25))


def test_repeated_cycles_are_no_evidence_against_a_drift_that_none_can_see(rack, monkeypatch):
    new = rack.selftest().in_tolerance
    later(monkeypatch, 30 * 86400)
    old = [rack.selftest().in_tolerance for _ in range(3)]
    assert max(old) < new - 1e-4
    rack.repair("smu")
    assert rack.selftest().in_tolerance > new - 1e-5


def test_a_wearing_contact_has_the_prior_of_the_life_that_it_has_used(write):
    text = FLOOR.read_text().replace("slot: 1", "slot: 1\n    mtbf: 1e6 y")
    with station.open(write("rack.yaml", text), sim=True, seed=1) as rack:
        rack.selftest()
        with rack._logbook.db.writing() as sql:
            # It gains 1 mΩ an operation, and has 500 of them left to its 2 Ω.
            for cycle, count in enumerate((0, 500, 1000), 1):
                row = cycle, count, *[0.5 + count / 1000] * 3
                sql.execute("INSERT INTO contacts VALUES ('mx.r1c1', ?, 0, ?, ?, ?, ?)", row)
            sql.execute("UPDATE elements SET sound_at = 1000, operations = 1050")
        priors = rack._logbook.priors()
    assert (priors["mx.r1c1"], priors["mx.r1c2"]) == (pytest.approx(1 - math.exp(-0.1)), 1e-5)


def test_a_steady_drift_is_announced_before_it_is_a_fault(rack, monkeypatch):
    circuit, warnings = rack._session.simulation.circuit, []
    for day in range(7):
        later(monkeypatch, 86400)
        circuit.errors["smu"] = (100e-6 * day, 0.0)
        circuit.changing()
        result = rack.selftest()
        warnings.append(result.warnings)
    assert result.verdict == "healthy"
    assert warnings[2] == ()
    assert "smu is drifting: its gain error" in warnings[-1][0]


def test_a_wearing_contact_is_announced_before_it_crosses_its_limit(cli):
    path, warnings = FLOOR.parent.parent / "tests/formats/loaded.yaml", []
    with station.open(path, sim=True, seed=1) as rack:
        for ohms in (0.4, 0.6, 0.8, 1.1):
            rack._session.simulation.circuit.repair("mx.r1c1")
            rack._session.simulation.inject(f"mx.r1c1=resistance:{ohms}")
            result = rack.selftest(full=True)
            warnings.append(result.warnings)
        assert (result.verdict, warnings[:3]) == ("healthy", [()] * 3)
        assert [text.partition(":")[0] for text in warnings[3]] == ["mx.r1c1 is wearing"]
        rack._session.simulation.circuit.repair("mx.r1c1")
        assert rack.repair("mx.r1c1").warnings == ()
    listed = json.loads(cli("history", path, "--sim", "--show", "contacts", "--json")[1])[
        "contacts"
    ]
    own = [entry for entry in listed[::-1] if entry["element"] == "mx.r1c1"]
    assert [e["resistance"] for e in own] == pytest.approx([0.4, 0.6, 0.8, 1.1], abs=0.02)
    assert 0 < own[0]["operations"] < own[1]["operations"]


@pytest.mark.parametrize(
    ("ohms", "left"),
    [
        ([0.5, 0.7, 0.9, 1.1], 2000),
        ([0.5, 0.5, 0.5, 1.3], 500),
        ([1.4, 1.45, 1.41, 1.48], None),
        ([0.5, 0.6, 0.7, 0.8], None),
    ],
    ids=["steady", "sudden", "scatter near the limit", "far off"],
)
def test_the_operations_left_are_where_the_line_meets_the_limit(ohms, left):
    assert operations_left(
        Wear("k", 1.5, [0, 1000, 2000, 3000], ohms, [0.01] * 4)
    ) == pytest.approx(left)


def test_the_time_left_is_where_the_line_meets_the_limit():
    assert seconds_left([0, 10, 20, 30], [-0.3, -0.4, -0.5, -0.6]) == pytest.approx(40)
    assert seconds_left([0, 10, 20, 30], [0.7, 0.5, 0.8, 0.75]) is None


def test_live_screening_from_the_command_line(cli, rule, tmp_path, monkeypatch):
    twin = tmp_path / "twin.yaml"
    with served(FLOOR, twin):
        monkeypatch.setattr("sys.stdin", io.StringIO("=A1\r\n\n'; DROP TABLE parts; --\n"))
        assert cli("screen", rule, "--rack", twin)[0] == 4
        cli("selftest", twin)
        code, out, _ = cli("screen", rule, "--rack", twin, "--lot", "7", "--json")
    assert (code, [part["id"] for part in json.loads(out)["parts"]]) == (
        0,
        ["=A1", "'; DROP TABLE parts; --"],
    )
    assert cli("history", twin, "--show", "parts", "--csv")[1].splitlines()[2].startswith("'=A1,")


def test_on_a_full_disk_no_part_is_reported(rack, rule):
    rack.selftest()
    db = rack._logbook.db
    db.first(f"PRAGMA max_page_count = {db.first('PRAGMA page_count')[0]}")
    reported = []
    with pytest.raises(station.StationError, match="disk is full"):
        for number in range(500):
            reported.append(rack.screen(rule, f"{number:0150}").id)
    assert [row[0] for row in db.rows("SELECT part FROM parts")] == reported
    assert not rack._session.simulation.watch.unsafe()


def test_an_older_history_is_migrated_and_a_newer_one_is_refused_untouched(cli, monkeypatch):
    cli("selftest", FLOOR, "--sim")
    path = database.history_path("floor", True)
    with monkeypatch.context() as newer:
        newer.setattr(
            database, "MIGRATIONS", (*database.MIGRATIONS, "ALTER TABLE cycles ADD shift TEXT")
        )
        assert len(json.loads(cli("history", FLOOR, "--sim", "--json")[1])["cycles"]) == 1
    with contextlib.closing(sqlite3.connect(path)) as db:
        assert db.execute("SELECT shift FROM cycles").fetchall() == [(None,)]
    before = path.read_bytes()
    for command in ("history", "selftest"):
        code, _, error = cli(command, FLOOR, "--sim")
        assert (code, "newer" in error, path.read_bytes()) == (4, True, before)


def test_a_cycle_that_could_not_be_recorded_locks_out(rack, rule):
    rack.selftest()
    with pytest.raises(station.StationError, match="could not be written"):
        rack.selftest(on_step=lambda _: rack._logbook.db.first("PRAGMA query_only = 1"))
    rack._logbook.db.first("PRAGMA query_only = 0")
    with pytest.raises(station.InterlockError, match="could not be recorded"):
        rack.screen(rule, "A")
