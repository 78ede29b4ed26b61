import contextlib
import shutil
import socket
import subprocess
import time

import pytest
from prometheus_client.parser import text_string_to_metric_families

import station
from station.service import keeper as keepers
from tests.racks import FLOOR, diode_rule, served, until
from tests.services import kept, service

TOKEN = "a-token-of-some-length"


def test_it_tests_on_a_schedule_and_exports_metrics():
    with service(FLOOR, "--sim", "--every", "0.1 s") as call:
        until(lambda: len(call("api/cycles")[1]["cycles"]) >= 3)
        samples = {
            (s.name, s.labels.get("verdict")): s.value
            for family in text_string_to_metric_families(call("metrics")[1])
            for s in family.samples
        }
        assert samples["station_cycles_total", "healthy"] >= 2
        assert call("health")[0] == 200


def test_other_sites_and_bad_requests_are_refused():
    with service(FLOOR, "--sim", "--every", "never") as call:
        for headers in (
            {"Origin": "http://example.com"},
            {"Origin": "null"},
            {"Host": "example.com"},
            {"Sec-Fetch-Site": "cross-site"},
        ):
            assert [call("api/selftest", {}, **headers)[0], call("api/status", **headers)[0]] == [
                403,
                403,
            ]
        assert call("api/repair", b" " * 20_000)[0] == 413
        for path, body in (
            ("repair", b"[" * 9000),
            ("repair", {"element": 1}),
            ("repair", {"elment": "dac"}),
            ("lend", {}),
            ("lend", b'{"seconds": NaN}'),
            ("parts?limit=x", None),
        ):
            assert call(f"api/{path}", body)[0] == 400
        assert call("api/cycles")[1]["cycles"] == []


def test_any_other_address_needs_a_token(cli):
    code, _, error = cli("serve", FLOOR, "--sim", "--host", "192.0.2.1")
    assert (code, "STATION_TOKEN" in error) == (2, True)
    with service(FLOOR, "--sim", "--every", "never", STATION_TOKEN=TOKEN) as call:
        assert [
            call("api/status", Authorization=f"Bearer {token}")[0] for token in ("wrong", TOKEN)
        ] == [401, 200]


def test_it_holds_the_rack_lends_it_outlasts_an_instrument_and_stops_safely(tmp_path, cli):
    twin = tmp_path / "twin.yaml"
    with served(FLOOR, twin) as simulation:
        twin.write_text(twin.read_text().replace("driver:", "timeout: 0.5, driver:"))
        with service(twin, "--every", "never") as call:
            code, _, error = cli("selftest", twin)
            assert (code, call.address in error) == (4, True)

            assert call("api/lend", {"seconds": 60})[0] == 200
            with station.open(twin):
                assert call("api/selftest", {})[0] == 409
            assert call("api/lend", {"seconds": 0})[1]["state"] == "idle"

            simulation.inject("dmm1=link:silent")
            assert call("api/selftest", {})[1]["verdict"] == "aborted"
            assert call("health")[0] == 503
            assert cli("selftest", twin)[0] == 4
            simulation.wires["dmm1"].faults.clear()
            until(lambda: call("health")[0] == 200)
            assert call("api/selftest", {})[1]["verdict"] == "healthy"

            call.process.terminate()
            assert call.process.wait() == 143
        assert not simulation.watch.unsafe()


@pytest.fixture
def clock(monkeypatch):
    """A list whose one number is the monotonic time. An idle turn does not wait."""
    now = [1000.0]
    monkeypatch.setattr(
        keepers, "time", type("Time", (), {"monotonic": lambda: now[0], "time": time.time})
    )
    monkeypatch.setattr(keepers, "_REFRESH_SECONDS", 0.0)
    return now


def test_a_cycle_that_always_aborts_is_repeated_ever_more_seldom(write, clock):
    write("own.py", "def check(rack): raise RuntimeError('broken')")
    text = "format: 1\nname: own\nelements: {board: {}}\ncontours:\n  own: {covers: [board], alpha: 1e-6, beta: 1e-6, call: 'own:check'}"
    with kept(write("rack.yaml", text), every=4 * 3600) as (keeper, _):
        for _ in range(1200):
            clock[0] += 3
            keeper.turn()
    # After 0, 1, 3, 7, 15 and 31 minutes.
    assert keeper.cycles == {"aborted": 6}


def test_health_notices_an_instrument_that_goes_while_nothing_runs(clock):
    with kept(FLOOR) as (keeper, client):
        keeper.selftest()
        keeper.turn()
        assert client.get("/health").status_code == 200
        keeper.session.simulation.inject("dmm2=link:silent")
        keeper.turn()
        assert 'station_locked_out{rack="floor"} 1.0' in client.get("/metrics").text
        assert (
            client.get("/health").status_code,
            "dmm2" in client.get("/health").json["problem"],
        ) == (503, True)


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("rack.yaml", "force: 1 mA", "force: 10 mA"),
        ("rack.yaml", "withstand: 12 V", "withstand: 6 V"),
        ("rack.yaml", "force: 1 mA", "forse: 10 mA"),
        ("rule.yaml", "at_most: 40", "at_most: 30"),
    ],
)
def test_an_edit_that_the_service_would_miss_locks_it_out_at_once(tmp_path, file, old, new):
    rule_path = diode_rule(tmp_path / "rule.yaml")
    path, text = shutil.copy(FLOOR, tmp_path / "rack.yaml"), (tmp_path / file).read_text()
    with kept(path, rule=station.load_rule(rule_path), rule_path=rule_path) as (keeper, client):
        keeper.selftest()
        keeper.refresh()
        (tmp_path / file).write_text(text.replace(old, new))
        assert "Restart" in client.get("/health").json["locked_out"]
        with pytest.raises(station.InterlockError, match="Restart"):
            keeper.screen("A", "", "")
        (tmp_path / file).write_text(text + "# as it was\n")
        assert keeper.screen("A", "", "").class_ == "K1"


@pytest.mark.parametrize(
    "cause", ["expired", "lent", "no route", "through a fault", "edited", "nothing"]
)
def test_the_metric_says_locked_out_exactly_when_a_part_is_refused(cause, tmp_path, monkeypatch):
    rule = station.load_rule(diode_rule(tmp_path / "rule.yaml"))
    path = shutil.copy(FLOOR, tmp_path / "rack.yaml")
    with kept(path, rule=rule, find_all=True) as (keeper, client):
        if fault := {"no route": "smu=gain:2%", "through a fault": "mx.r1c1=stuck-closed"}.get(
            cause
        ):
            keeper.session.simulation.inject(fault)
        keeper.selftest()
        path.write_text(
            FLOOR.read_text().replace("100 ppm", "10 ppm" if cause == "edited" else "0.01 %")
        )
        keeper.refresh()
        now = time.time()
        monkeypatch.setattr(time, "time", lambda: now + 9 * 3600 * (cause == "expired"))
        if cause == "lent":
            keeper.lend(60)
        locked = 'station_locked_out{rack="floor"} 1.0' in client.get("/metrics").text
        assert locked == bool(client.get("/health").json["locked_out"]) == (cause != "nothing")
        with (
            pytest.raises((station.InterlockError, station.BusyError))
            if locked
            else contextlib.nullcontext()
        ):
            keeper.screen("A", "", "")


def test_idle_connections_a_client_that_has_gone_and_control_characters(tmp_path):
    rule = diode_rule(tmp_path / "rule.yaml")
    options = ("--sim", "--real-time", "--every", "never", "--rule", rule)
    with service(FLOOR, *options, stderr=subprocess.PIPE) as call, contextlib.ExitStack() as stack:

        def post(path, body):
            client = socket.create_connection(("127.0.0.1", int(call.address.split(":")[2][:-1])))
            head = f"POST /api/{path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n"
            client.sendall(f"{head}{body}".encode() if path else b"")
            return stack.enter_context(client)

        for _ in range(400):
            post("", "")
        start = time.monotonic()
        assert (call("health")[0], time.monotonic() - start < 20) == (200, True)
        post("selftest", "{}")
        until(lambda: call("api/status")[1]["state"] == "selftest")
        gone = post("screen", '{"id": "gone"}')
        until(lambda: call("api/status")[1]["steps"])
        gone.close()
        assert call("api/screen", {"id": "here"})[0] == 200
        assert [part["id"] for part in call("api/parts")[1]["parts"]] == ["here"]
        assert call("api/repair", {"element": "\x1b[2J\nHEALTHY: forged"})[0] == 400
        call.process.terminate()
        log = call.process.stderr.read()
    assert ("\x1b" in log, "\nHEALTHY: forged" in log, "forged" in log) == (False, False, True)
