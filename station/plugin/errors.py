"""A rack error among pytest's reports. It is counted as an error, and shown under its own name."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pytest

_MARK, _BLAMED = "rack_error", "The rack is to blame, not the unit."


def as_rack_error(report: pytest.TestReport, message: str) -> None:
    # pytest and JUnit count a failure outside the call as an error.
    report.when, report.longrepr = "setup", f"{_BLAMED} {message}"
    vars(report)[_MARK] = True


def is_rack_error(report: object) -> bool:
    return bool(getattr(report, _MARK, False))


def _in_junit(xml: Any, test: str, blame: Mapping[str, Any], is_rack: bool) -> None:
    """pytest has no way to change a result that it has been given, so its elements are edited."""
    from _pytest.junitxml import bin_xml_escape, mangle_test_address

    *classes, name = mangle_test_address(test)
    new = {"verdict": blame["verdict"], "message": bin_xml_escape(blame["message"])}
    for case in (reporter.to_xml() for reporter in xml.node_reporters_ordered):
        if case.get("name") != name or not case.get("classname", "").endswith(".".join(classes)):
            continue
        for one in case.iter("property"):
            one.set("value", new.get(one.get("name").removeprefix("rack_"), one.get("value")))
        for failure in case.findall("failure") if is_rack else ():
            failure.tag, failure.attrib["message"] = "error", f"{_BLAMED} {new['message']}"
            xml.stats["failure"] -= 1
            xml.stats["error"] += 1


def revise(config: pytest.Config, test: str, blame: Mapping[str, Any], is_rack: bool) -> None:
    """Of a failure whose blame was put off."""
    stats = getattr(config.pluginmanager.get_plugin("terminalreporter"), "stats", {})
    for kind in ("failed", "error"):
        for report in [r for r in stats.get(kind, ()) if getattr(r, "nodeid", None) == test]:
            if not is_rack:
                getattr(report.longrepr, "addsection", lambda *_: None)("later", blame["message"])
            elif not is_rack_error(report):
                crash = getattr(report.longrepr, "reprcrash", None)
                cause = f"\nThe test had failed with: {crash.message}" if crash else ""
                as_rack_error(report, blame["message"] + cause)
                stats[kind].remove(report)
                stats.setdefault("error", []).append(report)
    if not stats.get("failed", True):
        del stats["failed"]
    for plugin in config.pluginmanager.get_plugins():
        if hasattr(plugin, "node_reporters_ordered"):
            _in_junit(plugin, test, blame, is_rack)
