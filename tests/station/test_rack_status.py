"""What ends a rack's standing, what restores it, and what stays on record."""

import contextlib
import json
import shutil
import signal
import time
import tracemalloc

import pytest

import station
from station.history.shared import shared_path
from station.rackfile.load import load_rack
from tests.racks import BENCH, FLOOR, ROOT, STATION, served, started


@pytest.fixture
def rack():
    with station.open(FLOOR, sim=True, seed=1) as rack:
        rack.selftest()
        yield rack


@pytest.fixture
def twin(tmp_path):
    return tmp_path / "twin.yaml"


@pytest.fixture
def as_user(twin, tmp_path, monkeypatch):
    def opened(name):
        monkeypatch.setenv("STATION_HOME", str(tmp_path / name))
        return station.open(twin)

    return opened


def locked(rack, rule, match=None):
    with pytest.raises(station.InterlockError, match=match):
        rack.screen(rule, "refused")
    return True


def listed(cli, path, name, *options):
    return json.loads(cli("history", path, "--show", name, "--json", *options)[1])[name]


@pytest.mark.parametrize("fails", [True, False])
def test_a_cycle_that_a_signal_stops_is_on_record_and_locks_out_after_a_failure(
    rack, rule, cli, fails
):
    if fails:
        rack._session.simulation.inject("mx.r1c1=stuck-open")

    def stop(step):
        if step.result == "fail" or not fails:
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(SystemExit):
        rack.selftest(on_step=stop)
    cycle = listed(cli, FLOOR, "cycles", "--sim")[0]
    assert (cycle["verdict"], cycle["steps"][-1]["result"] == "fail") == ("aborted", fails)
    assert locked(rack, rule) if fails else rack.screen(rule, "A").class_ == "K1"


def test_a_killed_cycle_shows_as_aborted_and_locks_out_but_a_running_one_does_not_show(
    rack, rule, cli
):
    program = f"import station, time; station.open({str(FLOOR)!r}, sim=True).selftest(on_step=lambda _: (print(flush=True), time.sleep(60)))"
    with started(STATION[0], "-c", program) as process:
        process.stdout.readline()
        assert [cycle["verdict"] for cycle in listed(cli, FLOOR, "cycles", "--sim")] == ["healthy"]
    assert listed(cli, FLOOR, "cycles", "--sim")[0]["verdict"] == "aborted"
    assert locked(rack, rule, "did not finish")
    rack.selftest()
    assert rack.screen(rule, "A").class_ == "K1"


def test_only_a_verified_repair_clears_a_named_fault(rack, rule):
    simulation = rack._session.simulation
    simulation.inject("mx.r1c1=stuck-open")
    rack.selftest()
    simulation.circuit.repair("mx.r1c1")
    result = rack.selftest()
    assert locked(rack, rule, r"mx\.r1c1")
    assert (result.verdict, "mx.r1c1" in result.warnings[0]) == ("healthy", True)
    rack.selftest(find_all=True)
    assert "mx.r1c1" not in rack.screen(rule, "around").elements
    rack.repair("mx.r1c1")
    assert "mx.r1c1" in rack.screen(rule, "through").elements


def test_the_repair_of_a_terminal_relay_clears_nothing_until_it_is_verified(rack, rule):
    simulation = rack._session.simulation
    simulation.inject("mx.r1c5=stuck-open")
    assert rack.selftest(terminals_open=True).faults == ("mx.r1c5",)
    result = rack.repair("mx.r1c5")
    assert (result.verdict, "--terminals-open" in result.message) == ("inconclusive", True)
    assert locked(rack, rule, r"mx\.r1c5")
    simulation.circuit.repair("mx.r1c5")
    assert rack.repair("mx.r1c5", terminals_open=True).verdict == "healthy"
    assert rack.screen(rule, "A").class_ == "K1"


def test_a_lower_confidence_unlocks_nothing(rule):
    with station.open(FLOOR, sim=True, seed=1) as rack:
        result = rack.selftest(confidence=0.6)
        assert locked(rack, rule)
        assert (result.verdict, "0.999" in result.warnings[0]) == ("healthy", True)


def test_a_lockout_and_a_recall_reach_another_user(rule, twin, as_user, tmp_path, cli):
    with served(FLOOR, twin) as simulation:
        with as_user("borrower") as rack:
            rack.selftest()
            rack.screen(rule, "borrowed")
        simulation.inject("mx.r1c1=stuck-open")
        with as_user("service") as rack:
            rack.selftest()
        simulation.circuit.repair("mx.r1c1")
        with as_user("borrower") as rack:
            assert locked(rack, rule, r"mx\.r1c1")
        assert [part["id"] for part in listed(cli, twin, "recall")] == ["borrowed"]
        shared_path(load_rack(twin)).write_text("damaged")
        with as_user("borrower") as rack:
            assert locked(rack, rule, r"mx\.r1c1")
        shutil.rmtree(tmp_path / "shared")
        with as_user("service") as rack:
            assert locked(rack, rule, r"mx\.r1c1")
            rack.repair("mx.r1c1")
            assert rack.screen(rule, "A").class_ == "K1"


def test_a_lost_shared_record_ends_the_standing_and_its_recall_comes_back(
    rule, twin, as_user, tmp_path, cli
):
    with served(FLOOR, twin) as simulation:
        with as_user("B") as rack:
            rack.selftest()
            simulation.inject("dmm1=gain:1%")
            rack.screen(rule, "spoiled")
        with as_user("A") as rack:
            rack.selftest()
        shutil.rmtree(tmp_path / "shared")
        with as_user("B") as rack:
            assert locked(rack, rule, "was lost")
        as_user("A").close()
        as_user("B").close()
    assert [part["id"] for part in listed(cli, twin, "recall")] == ["spoiled"]


def test_an_element_that_was_renamed_keeps_its_parts(rack, rule, write):
    rack.screen(rule, "A")
    path = write("rack.yaml", FLOOR.read_text().replace("  dmm1: {kind", "  meter: {kind"))
    with station.open(path, sim=True, seed=1, faults=["meter=gain:1%"]) as renamed:
        assert renamed.selftest().recall == ("A",)


@pytest.mark.parametrize("relay", ["r1c1", "r1c5"])
def test_renaming_a_named_element_does_not_clear_it(rack, rule, write, cli, relay):
    rack._session.simulation.inject(f"mx.{relay}=stuck-open")
    assert rack.selftest(terminals_open=True).faults == (f"mx.{relay}",)
    path = write("rack.yaml", FLOOR.read_text().replace("  mx:", "  card:"))
    with station.open(path, sim=True, seed=1) as renamed:
        assert renamed.selftest(find_all=True, terminals_open=True).verdict == "healthy"
        assert locked(renamed, rule, f"station repair RACK mx.{relay} --terminals-open")
        assert renamed.repair("mx").verdict == "inconclusive"
        assert locked(renamed, rule, "no longer has")
        repair = "repair", path, f"mx.{relay}", "--sim", "--terminals-open"
        assert cli(*repair, "--fault", f"card.{relay}=stuck-open")[0] == 1
        assert locked(renamed, rule, "no longer has")
        renamed.repair("card", terminals_open=True)
        assert renamed.screen(rule, "A").class_ == "K1"
    assert cli(*repair)[0] == 2


OWN = "\ncontours:\n  own: {covers: [dmm], alpha: 1e-6, beta: 0.5, call: 'own:check'}\n"


@pytest.mark.parametrize(
    ("file", "old", "new", "ends"),
    [
        ("rack.yaml", "scale: 1 mV", "scale: 1 mV\n    zero: 1", True),
        ("rack.yaml", "register: 0", "register: 1", True),
        ("rack.yaml", "unit: 2", "unit: 3", True),
        ("rack.yaml", "confidence: 0.999", "confidence: 0.9999", True),
        ("rack.yaml", "beta: 0.5", "beta: 0.4", True),
        ("own.py", "True", "1 < 2", True),
        ("rack.yaml", "name: bench", "name: bench  # ours\nvalid_for: 9 h", False),
    ],
)
def test_an_edit_of_what_was_tested_ends_the_standing(write, file, old, new, ends):
    files = {"rack.yaml": BENCH.read_text() + OWN, "own.py": "def check(rack): return True"}
    path, _ = (write(*pair) for pair in files.items())
    with station.open(path, sim=True, seed=1) as rack:
        assert rack.selftest().verdict == "healthy"
    write(file, files[file].replace(old, new))
    refused = (
        pytest.raises(station.InterlockError, match="changed") if ends else contextlib.nullcontext()
    )
    with station.open(path, sim=True) as rack, refused:
        rack._logbook.interlock()


def test_a_clock_set_back_to_before_the_last_part_ends_the_standing(rack, rule, monkeypatch):
    start = time.time()
    monkeypatch.setattr(time, "time", lambda: start + 7 * 3600)
    rack.screen(rule, "A")
    for hours in (1, 7.5):
        monkeypatch.setattr(time, "time", lambda hours=hours: start + hours * 3600)
        assert locked(rack, rule, "clock")
    rack.selftest()
    assert rack.screen(rule, "B").class_ == "K1"


def test_a_recall_has_the_parts_beside_a_stuck_closed_relay_and_stays_until_it_is_closed(
    rack, rule, cli
):
    simulation = rack._session.simulation
    simulation.inject("mx.r1c4=stuck-closed")
    assert "mx.r1c4" not in rack.screen(rule, "beside").elements
    assert rack.selftest().recall == ("beside",)
    simulation.circuit.repair("mx.r1c4")
    rack.repair("mx.r1c4")
    rack.screen(rule, "later")
    simulation.inject("smu=gain:2%")
    assert rack.selftest().recall == rack.selftest().recall == ("later",)

    def recalled():
        return [part["id"] for part in listed(cli, FLOOR, "recall", "--sim")]

    assert recalled() == ["later", "beside"]
    assert cli("recall", FLOOR, "--sim", "--close", 1)[0] == 2
    assert cli("recall", FLOOR, "--sim", "--close", 2, "--note", "retested")[0] == 0
    assert recalled() == ["later"]
    cli("recall", FLOOR, "--sim", "--close", "all")
    rack.selftest()
    assert recalled() == [], "finding the same fault again reopens nothing"
    found = listed(cli, FLOOR, "recalls", "--sim")[-1]
    assert (found["open"], found["parts"], found["note"]) == (False, 1, "retested")


@pytest.mark.parametrize(("ohms", "recalled"), [("10ohm", ("B", "A")), ("2Mohm", ("B",))])
def test_a_recall_reaches_back_past_cycles_that_could_not_have_seen_the_fault(
    rack, rule, ohms, recalled
):
    rack.screen(rule, "A")
    assert rack.selftest().floors.contact_resistance > 10
    rack.screen(rule, "B")
    rack._session.simulation.inject(f"mx.r1c1=resistance:{ohms}")
    assert rack.selftest(full=True).recall == recalled


DEVICE = ROOT / "examples/device/rack.yaml"


def test_stimuli_are_restored_all_or_none_and_never_from_another_source_than_the_named():
    with station.open(DEVICE, sim=True, seed=1) as rack:
        simulation, seen = rack._session.simulation, []
        rack.apply(5, to="vcc", source="smu")
        rack.apply(1, to="vin")
        simulation.inject("smu=dead")
        simulation.circuit.observers.append(
            lambda moved: seen.extend(moved & simulation.circuit.commanded)
        )
        warnings = rack.selftest().warnings
        assert not simulation.watch.unsafe()
        assert ["vcc and vin are off" in warning for warning in warnings] == [True]
        assert not [relay for relay in seen if relay[-2:] in ("c5", "c6")]


def test_a_stimulus_that_moves_to_another_source_says_so():
    with station.open(DEVICE, sim=True, seed=1) as rack:
        rack.apply(1, to="vin")
        rack._session.simulation.inject("dac=dead")
        assert rack.selftest().warnings == ("The stimulus on vin now comes from smu, not dac.",)
        assert rack.read("vin") == pytest.approx(1, abs=0.01)


def test_a_long_list_is_cut_short_quietly_and_in_little_memory(rack, rule, cli):
    rack.screen(rule, "A")
    with rack._logbook.db.writing() as sql:
        for _ in range(13):
            sql.execute(
                "INSERT INTO parts SELECT NULL, time, part, lot, operator, rule, signals, class, reason, readings, route, tolerances FROM parts"
            )
    rack._session.simulation.inject("smu=dead")
    rack.selftest()
    command = [*STATION, "history", FLOOR, "--sim", "--show", "parts", "--csv"]
    with started(*command) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 141)
    found = []
    for limit in (2**11, 2**13):
        tracemalloc.start()
        out = cli("history", FLOOR, "--sim", "--show", "recall", "--limit", limit)[1]
        found.append((tracemalloc.get_traced_memory()[1], len(out)))
        tracemalloc.stop()
        assert out.count("\n") == 1 + limit
    assert found[1][0] - found[0][0] < 4 * (found[1][1] - found[0][1]), (
        "only the captured text grows"
    )
