import contextlib
import json
import os
import re
import shutil
import urllib.error
import urllib.request

import pytest
from prometheus_client.parser import text_string_to_metric_families

import station
from tests.racks import FLOOR, STATION, diode_rule, served, started, until

TOKEN = "a-token-of-some-length"


@contextlib.contextmanager
def service(rack, *options, **environment):
    with started(
        *STATION, "serve", rack, "--port", 0, *options, env=os.environ | environment, stderr=None
    ) as process:
        address = re.search(r"http://\S+/", process.stdout.readline())[0]

        def call(path, body=None, **headers):
            data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
            try:
                response = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                    urllib.request.Request(address + path, data, headers)
                )
            except urllib.error.HTTPError as error:
                response = error
            with response:
                text = response.read().decode()
            return response.status, json.loads(text) if text.startswith("{") else text

        call.address, call.process = address, process
        yield call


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
def page():
    from playwright import sync_api

    with sync_api.sync_playwright() as playwright:
        found = filter(
            None,
            map(
                shutil.which,
                (
                    "chromium",
                    "chromium-browser",
                    "google-chrome",
                    playwright.chromium.executable_path,
                ),
            ),
        )
        if (path := next(found, None)) is None:
            (pytest.fail if os.environ.get("STATION_REQUIRE_BROWSER") else pytest.skip)(
                "Chromium is not installed"
            )
        with playwright.chromium.launch(executable_path=path) as browser:
            sync_api.expect.set_options(timeout=60_000)
            yield browser.new_page(viewport={"width": 800, "height": 480}, has_touch=True)


def test_an_operator_finds_a_stuck_relay_repairs_it_and_screens_a_part(page, tmp_path):
    from playwright.sync_api import expect

    errors = []
    page.on("pageerror", errors.append)
    options = (
        "--sim",
        "--real-time",
        "--seed",
        1,
        "--every",
        "never",
        "--fault",
        "mx.r2c3=stuck-open",
        "--rule",
        diode_rule(tmp_path / "rule.yaml"),
    )
    with service(FLOOR, *options) as call:
        page.goto(call.address)
        page.get_by_role("button", name="Run self-test").click()
        expect(page.locator(".element.lit").first).to_be_visible()
        expect(page.locator("#verdict")).to_contain_text("mx.r2c3 (switch")
        relay = page.locator("[data-element='mx.r2c3']")
        expect(relay).to_have_class("element faulty")
        expect(relay).to_contain_text("✕")
        page.screenshot(path=tmp_path / "fault.png")

        def screen(name):
            page.get_by_role("button", name="Screen", exact=True).click()
            page.get_by_label("Part id").fill(name)
            page.keyboard.press("Enter")

        screen("refused")
        expect(page.locator("#decision")).to_contain_text("refused: Screening is locked out")
        page.get_by_role("button", name="Rack").click()
        page.get_by_role("button", name="Record repair").click()
        expect(page.locator("#verdict")).to_contain_text("Healthy")
        screen("<img src=x>")
        expect(page.locator("#decision")).to_contain_text("ACCEPT")
        expect(page.locator("#parts")).to_contain_text("<img src=x>")
        page.screenshot(path=tmp_path / "accepted.png")
        assert page.locator("img").count() == 0
        assert errors == []
