"""The rack's verdict on the whole run: in the terminal, in the JUnit XML and in the exit code."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import pytest

from station.plain import plain
from station.plugin.blame import HARMLESS

_NODE = "rack::selftest"


class Summary:
    def __init__(self, config: pytest.Config):
        self._config = config
        self._verdicts: list[dict[str, Any]] = []
        self._passes: list[tuple[str, list[str]]] = []
        self._flagged: dict[str, str] = {}
        self._errored = False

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
            if record["outcome"] == "passed" and record["used"]:
                self._passes.append((report.nodeid, record["used"]))

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, object, object]:
        try:
            return (yield)
        finally:
            self._conclude(session)

    def _conclude(self, session: pytest.Session) -> None:
        hooks: Any = self._config.pluginmanager.get_plugin("ask-station-rack")
        self._verdicts += plain(hooks.close())
        faults = self._faults()
        blamed = {name for fault in faults for name in fault["elements"]}
        self._flagged = {
            test: ", ".join(sorted(hit))
            for test, used in self._passes
            if (hit := blamed.intersection(used))
        }
        for test, elements in self._flagged.items():
            hooks.flag(test, elements)
        if faults and not self._errored:
            # Every test was routed around the fault, or skipped. The run still must not look clean.
            session.testscollected += 1
            text = "\n".join(fault["message"] for fault in faults)
            for report in (
                pytest.TestReport(
                    _NODE, ("rack", None, "the rack's self-test"), {}, "failed", text, "setup"
                ),
                pytest.TestReport(
                    _NODE, ("rack", None, "the rack's self-test"), {}, "passed", None, "teardown"
                ),
            ):
                self._config.hook.pytest_runtest_logreport(report=report)
        last = (faults or self._unverified() or self._verdicts or [{}])[-1]
        properties = [
            (f"rack_{key}", last[key])
            for key in ("verdict", "confidence", "message")
            if last.get(key)
        ]
        for plugin in self._config.pluginmanager.get_plugins():
            for name, value in [*properties, *(("rack_flagged", test) for test in self._flagged)]:
                getattr(plugin, "add_global_property", lambda *_: None)(name, value)

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        if self._verdicts:
            terminalreporter.section("rack")
        for verdict in self._faults() or self._unverified() or self._verdicts[:1]:
            terminalreporter.line(f"{verdict['verdict'].upper()}: {verdict['message']}")
        for test, elements in self._flagged.items():
            terminalreporter.line(
                f"FLAGGED {test} passed, but through {elements}. Run it again after the repair."
            )
