"""The pytest plugin. Every project loads this file, so without `--rack` it imports nothing more."""

from __future__ import annotations

import pytest

TYPE_CHECKING = False
if TYPE_CHECKING:
    from station.runtime.rack import Rack


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("ask-station", "tests on a rack")
    group.addoption("--rack", metavar="FILE", help="the rack file, for the `rack` fixture")
    group.addoption("--rack-sim", action="store_true", help="use the simulated rack")
    group.addoption(
        "--rack-fault",
        metavar="SPEC",
        action="append",
        default=[],
        help="use the simulated rack with this fault; repeatable",
    )
    group.addoption("--rack-seed", metavar="N", type=int, help="make the simulation repeatable")
    group.addoption(
        "--rack-selftest",
        choices=("auto", "always", "never"),
        default="auto",
        help="open the run with a self-test (auto: unless a recent one stands)",
    )
    group.addoption(
        "--rack-unit",
        metavar="SERIAL",
        help="record the run for the unit with this serial number (-: ask for it)",
    )
    group.addoption("--rack-report", metavar="FILE", help="write the run as one HTML page")


def pytest_configure(config: pytest.Config) -> None:
    options = config.option
    if not options.rack:
        if options.rack_sim or options.rack_fault:
            raise pytest.UsageError("--rack-sim and --rack-fault need --rack FILE.")
        if options.rack_unit is not None or options.rack_report:
            raise pytest.UsageError("--rack-unit and --rack-report need --rack FILE.")
        return
    from station.errors import StationError
    from station.packages import check_not_shadowed

    try:
        check_not_shadowed()
        from station.plugin.hooks import Hooks
        from station.plugin.summary import Summary
        from station.plugin.unit import UnitRecord, run_of

        hooks = Hooks(config, run_of(config))
        config.pluginmanager.register(hooks, "ask-station-rack")
        if not hasattr(config, "workerinput"):
            summary = Summary(config, hooks, UnitRecord(config, hooks))
            config.pluginmanager.register(summary, "ask-station-summary")
    except StationError as error:
        raise pytest.UsageError(str(error)) from None


@pytest.fixture(scope="session")
def rack(pytestconfig: pytest.Config) -> Rack:
    """The open rack. What a test or a fixture applies is removed when that test or fixture ends."""
    hooks = pytestconfig.pluginmanager.get_plugin("ask-station-rack")
    if hooks is None:
        pytest.skip("it needs --rack FILE")
    found: Rack = hooks.rack
    return found
