import json
import subprocess

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import station
from tests.racks import DEMO, SMALL, STATION, started, until


def test_second_failure_meets_the_target_and_skips_the_third_contour(cli, write):
    write("checks.py", "y1 = y2 = lambda rack: False\ndef y3(rack): raise AssertionError")
    rack = write("rack.yaml", (DEMO.parent / "three-contours.yaml").read_text())
    code, out, _ = cli("selftest", rack, "--json")
    result = json.loads(out)
    assert (code, result["faults"]) == (1, ["unit"])
    assert [step["contour"] for step in result["steps"]] == ["y1", "y2"]
    assert [step["D"] for step in result["steps"]] == [0.6666666666666666, 0.9998332777592531]


def test_a_query_contour_works_beside_the_measured_ones(cli, write):
    own = "\ncontours:\n  own: {covers: [fan], alpha: 1e-8, beta: 1e-3, query: {instrument: dmm1, command: '*TST?', reply: '0'}}"
    rack = write("rack.yaml", DEMO.read_text().replace("elements:", "elements:\n  fan: {}") + own)
    assert json.loads(cli("selftest", rack, "--sim", "--json")[1])["verdict"] == "healthy"
    assert json.loads(
        cli("selftest", rack, "--sim", "--seed", 1, "--fault", "fan=faulty", "--json")[1]
    )["faults"] == ["fan"]


def test_the_verdict_says_where_the_relay_is(cli):
    code, out, progress = cli("selftest", DEMO, "--sim", "--fault", "mx.r2c3=stuck-open")
    assert code == 1
    assert all(
        words in out
        for words in ("mx.r2c3", "slot 1", "channel 123", "stuck open", "confidence 0.999")
    )
    assert "Step  Result  Contour" in progress and "Suspect: mx.r2c3" in progress


def test_two_processes_over_sockets_and_pseudo_terminals(tmp_path):
    twin = tmp_path / "twin.yaml"
    with started(
        *STATION, "sim", DEMO, "--write", twin, "--fault", "mx.r1c6=resistance:1Mohm"
    ) as sim:
        until(twin.exists)
        done = subprocess.run(
            [*STATION, "selftest", twin, "--json"], capture_output=True, text=True
        )
        sim.terminate()
        assert "is in its safe state" in sim.communicate()[1]
    result = json.loads(done.stdout)
    assert (done.returncode, result["faults"], result["simulated"]) == (1, ["mx.r1c6"], False)
    assert result["suspects"][0]["mode"] == "high-resistance"


def test_init_writes_a_rack_that_tests_healthy_and_never_overwrites(cli, tmp_path):
    rack = tmp_path / "rack.yaml"
    assert [cli("init", rack)[0], cli("check", rack)[0], cli("selftest", rack, "--sim")[0]] == [
        0,
        0,
        0,
    ]
    assert cli("init", rack)[0] == 2


def test_a_campaign_is_the_same_on_any_number_of_cores(cli):
    one, two = (
        json.loads(cli("campaign", SMALL, "--runs", 16, "--seed", 3, "--jobs", jobs, "--json")[1])
        for jobs in (1, 2)
    )
    assert one == two
    assert one["sound"]["right"]["interval"][0] == pytest.approx(0.025 ** (1 / 16))
    assert one["faulty"]["wrong"]["value"] == one["unsafe_runs"] == 0


def test_a_campaign_counts_what_no_contour_can_test_as_missed(cli, write):
    blind = "".join(f"\n  fan{k}: {{prior: 0.05}}" for k in range(3))
    rack = write("rack.yaml", DEMO.read_text().replace("elements:", "elements:" + blind))
    found = json.loads(cli("campaign", rack, "--runs", 12, "--seed", 1, "--json")[1])
    assert found["faulty"]["missed"]["value"] > 0.7


def test_the_demo_ends_by_naming_a_worn_contact(cli):
    last = json.loads(cli("demo", "--json")[1])["selftests"][-1]
    assert (last["faults"], last["suspects"][0]["mode"]) == (["mx.r3c6"], "high-resistance")


def test_a_shadowing_package_is_named(tmp_path):
    (tmp_path / "drivers.py").touch()
    done = subprocess.run([*STATION, "demo"], cwd=tmp_path, capture_output=True, text=True)
    assert "drivers.py" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_rack_with_nothing_to_test_is_not_called_healthy(cli, write):
    code, out, _ = cli("selftest", write("rack.yaml", "format: 1\nname: bare\nelements: {a: {}}"))
    assert (code, "No contour can test any element" in out) == (3, True)


def test_a_selftest_computes_on_one_thread_and_gives_the_setting_back():
    def threads():
        return max(one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas")

    during = []
    with threadpool_limits(2, "blas"), station.open(DEMO, sim=True, seed=1) as rack:
        rack.selftest(on_step=lambda _: during.append(threads()))
        assert (set(during), threads()) == ({1}, 2)
