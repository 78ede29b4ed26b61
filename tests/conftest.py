import functools
import os
import shutil

import pytest
from hypothesis import settings

from contours.catalog import Catalogs
from station.cli.main import main
from tests.racks import diode_rule

# The matrices are tiny, so more threads would only get in the way of the other workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")
_CATALOGS = functools.lru_cache(maxsize=16)(Catalogs)


def pytest_xdist_auto_num_workers():
    """One worker more than there are cores, since many tests wait for a server or a timeout."""
    return (os.cpu_count() or 1) + 1


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("STATION_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("STATION_SHARED", str(tmp_path / "shared"))
    monkeypatch.setenv("STATION_DEBUG", "1")
    monkeypatch.delenv("STATION_DATABASE", raising=False)
    return tmp_path / "home"


@pytest.fixture(autouse=True)
def plans(monkeypatch):
    """Plan each wiring once, as the service does, and not each time that a test opens it."""
    for module in ("station.runtime.session", "station.campaign.trials"):
        monkeypatch.setattr(f"{module}.Catalogs", _CATALOGS)


@pytest.fixture
def cli(capsys):
    """Run a command in this process. Gives its exit code, standard output and standard error."""

    def run(*arguments):
        capsys.readouterr()
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def rule(tmp_path):
    return diode_rule(tmp_path / "rule.yaml")


@pytest.fixture
def write(tmp_path):
    def save(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture(scope="session")
def postgres():
    from tests import postgres

    if postgres.programs() is None:
        (pytest.fail if os.environ.get("STATION_REQUIRE_POSTGRES") else pytest.skip)(
            postgres.INSTALL
        )
    with postgres.running(fsync="off") as server:
        yield server


@pytest.fixture
def database(postgres):
    """The URL of a database with no fleet in it, for its superuser."""
    from tests.postgres import query

    query(url := postgres.url("postgres"), "DROP SCHEMA IF EXISTS fleet, fleet_store CASCADE")
    return url


@pytest.fixture
def page():
    """A browser's tab, as large as a rack's touch screen. An error in a script fails the test."""
    from playwright import sync_api

    with sync_api.sync_playwright() as playwright:
        names = "chromium", "chromium-browser", "google-chrome", playwright.chromium.executable_path
        if (path := next(filter(None, map(shutil.which, names)), None)) is None:
            (pytest.fail if os.environ.get("STATION_REQUIRE_BROWSER") else pytest.skip)(
                "Chromium is not installed"
            )
        with playwright.chromium.launch(executable_path=path) as browser:
            sync_api.expect.set_options(timeout=60_000)
            tab, errors = (
                browser.new_page(viewport={"width": 800, "height": 480}, has_touch=True),
                [],
            )
            tab.on("pageerror", errors.append)
            yield tab
            assert errors == []
