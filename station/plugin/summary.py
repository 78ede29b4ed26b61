"""The rack's verdict on the whole run: in the terminal, in the JUnit XML and in the exit code."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import pytest

from station.history.units import ERROR
from station.plain import plain
from station.plugin.blame import HARMLESS, PUT_OFF, WAITING
from station.plugin.errors import is_rack_error, revise
from station.plugin.hooks import Hooks
from station.plugin.unit import UnitRecord

_NODE = "rack::selftest"


class Summary:
    def __init__(self, config: pytest.Config, hooks: Hooks, unit: UnitRecord):
        self._config, self._hooks, self._unit = config, hooks, unit
        self._verdicts: list[dict[str, Any]] = []
        self._tests: dict[str, dict[str, Any]] = {}
        self._passes: list[str] = []
        self._late: dict[str, dict[str, Any]] = {}
        self._flagged: dict[str, str] = {}
        self._instruments: dict[str, str] = {}
        self._errored, self._uncollected = False, 0
        self._set_aside: list[pytest.TestReport] = []

    def _faults(self) -> list[dict[str, Any]]:
        return list(
            {v["message"]: v for v in self._verdicts if v["verdict"] not in HARMLESS}.values()
        )

    def _unverified(self) -> list[dict[str, Any]]:
        return [verdict for verdict in self._verdicts if verdict["verdict"] == "unverified"][:1]

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if record := vars(report).get("rack"):
            self._verdicts += record["verdicts"]
            self._errored |= record["errored"]
            self._tests[report.nodeid] = record["test"]
            self._late |= record["late"]
            self._instruments |= record["instruments"]
            if record["outcome"] == "passed":
                self._passes.append(report.nodeid)

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        self._uncollected += report.failed

    @pytest.hookimpl(tryfirst=True)
    def pytest_report_teststatus(self, report: object) -> tuple[str, str, str] | None:
        return ("error", "E", "RACK ERROR") if is_rack_error(report) else None

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, object, object]:
        try:
            return (yield)
        finally:
            self._conclude(session)

    def _revise(self) -> None:
        """Give the failures whose blame was put off what was found in the end."""
        never = {"verdict": "unverified", "message": "The run ended before the rack was checked."}
        for test, record in self._tests.items():
            if record["rack"] == PUT_OFF:
                blame = self._late.get(test, never)
                is_rack = blame["verdict"] not in HARMLESS
                self._errored |= is_rack
                revise(self._config, test, blame, is_rack)
                record["message"] = f"{record['message'].partition(WAITING)[0]}{blame['message']}"
                record["rack"] = blame["verdict"]
                record["verdict"] = ERROR if is_rack else record["verdict"]

    def _flag(self, blamed: set[str]) -> None:
        for test in self._passes:
            if hit := ", ".join(sorted(blamed.intersection(self._tests[test]["elements"]))):
                self._flagged[test] = hit
                self._hooks.flag(test, hit)
                message = f"It passed, but through {hit}, which was then blamed."
                self._tests[test] |= {"verdict": ERROR, "message": message}

    def _conclude(self, session: pytest.Session) -> None:
        self._verdicts += plain(self._hooks.close())
        self._revise()
        faults = self._faults()
        self._flag({name for fault in faults for name in fault["elements"]})
        last = (faults or self._unverified() or self._verdicts or [{}])[-1]
        missing = max(session.testscollected - len(self._tests), 0) + self._uncollected
        standing = ((faults or self._unverified())[-1:] or self._verdicts or [{}])[0] | {
            "instruments": self._instruments
        }
        session.testsfailed += not self._unit.conclude([*self._tests.values()], missing, standing)
        if faults and not self._errored:
            # Every test was routed around the fault, or skipped. The run still must not look clean.
            session.testscollected += 1
            text = "\n".join(fault["message"] for fault in faults)
            for report in (
                pytest.TestReport(
                    _NODE,
                    ("rack", None, "the rack's self-test"),
                    {},
                    "failed",
                    text,
                    "setup",
                    rack_error=True,
                ),
                pytest.TestReport(
                    _NODE, ("rack", None, "the rack's self-test"), {}, "passed", None, "teardown"
                ),
            ):
                self._config.hook.pytest_runtest_logreport(report=report)
        properties = [
            (f"rack_{key}", last[key])
            for key in ("verdict", "confidence", "message")
            if last.get(key)
        ]
        properties += [("rack_unit", self._hooks.run.serial)] if self._hooks.run else []
        for plugin in self._config.pluginmanager.get_plugins():
            for name, value in [*properties, *(("rack_flagged", test) for test in self._flagged)]:
                getattr(plugin, "add_global_property", lambda *_: None)(name, value)

    @pytest.hookimpl(wrapper=True, tryfirst=True, specname="pytest_terminal_summary")
    def pytest_before_the_summary(
        self, terminalreporter: pytest.TerminalReporter
    ) -> Generator[None, None, None]:
        """Keep rack errors out of pytest's own list, which would call them errors at setup."""
        errors = terminalreporter.stats.get("error", [])
        self._set_aside = list(filter(is_rack_error, errors))
        errors[:] = [report for report in errors if not is_rack_error(report)]
        return (yield)

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        if self._set_aside:
            terminalreporter.stats["error"] += self._set_aside
            terminalreporter.section("RACK ERRORS")
        for report in self._set_aside:
            terminalreporter.write_sep(
                "_", f"RACK ERROR in {report.head_line}", red=True, bold=True
            )
            terminalreporter.line(str(report.longrepr))
        if self._verdicts or self._unit.lines:
            terminalreporter.section("rack")
        for verdict in self._faults() or self._unverified() or self._verdicts[:1]:
            terminalreporter.line(f"{verdict['verdict'].upper()}: {verdict['message']}")
        for test, elements in self._flagged.items():
            terminalreporter.line(
                f"FLAGGED {test} passed, but through {elements}. Run it again after the repair."
            )
        for line in self._unit.lines:
            terminalreporter.line(line)
