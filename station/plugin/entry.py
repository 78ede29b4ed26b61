"""What one test leaves on record: for the history, for its unit, and in the JUnit XML."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pytest

from station.errors import StationError
from station.history import units
from station.plain import plain
from station.plugin.blame import Blame, functions_of
from station.plugin.watched import WatchedRack

_MOST_CHARACTERS = 1000


@dataclass
class Entry:
    test: str
    outcome: str = "passed"
    """As pytest counts it."""
    verdict: str = units.INCOMPLETE
    """What it says of the unit."""
    message: str = ""
    blame: Blame | None = None
    is_kept_out: bool = False
    """Whether it was the rack that had it skipped."""

    @property
    def is_rack_error(self) -> bool:
        return self.blame is not None and not self.blame.is_harmless

    def note(self, report: pytest.TestReport, call: pytest.CallInfo[None]) -> None:
        """A failed assertion in a fixture is the device's, as when it does not boot. A refusal never is."""
        if report.passed:
            # Each subtest has a report of its own, and the test's comes last.
            if call.when == "call" and self.verdict not in (units.FAIL, units.ERROR):
                self.verdict = units.PASS
            return
        if report.skipped and self.verdict in (units.FAIL, units.ERROR):
            return
        self.outcome = "error" if report.failed and report.when != "call" else report.outcome
        error = call.excinfo.value if call.excinfo else None
        if self.verdict == units.FAIL:
            return
        if report.skipped:
            self.verdict = units.INCOMPLETE if self.is_kept_out else units.SKIPPED
        elif self.is_rack_error or isinstance(error, StationError):
            self.verdict = units.ERROR
        else:
            is_device = call.when == "call" or isinstance(error, AssertionError)
            self.verdict = units.FAIL if is_device else units.ERROR
        if self.verdict == units.FAIL and call.when == "teardown":
            self.blame = Blame("unverified", None, (), "The rack is not checked after a teardown.")
        cause = str(error) if isinstance(error, AssertionError) or report.skipped else ""
        cause = cause or (call.excinfo.exconly() if call.excinfo else str(report.longrepr))
        rack = f" {self.blame.message}" if self.blame else ""
        self.message = cause.partition("\n")[0][:_MOST_CHARACTERS] + rack

    def record(self, rack: WatchedRack, standing: Blame) -> dict[str, Any]:
        used, logbook = sorted(rack._fixture.used), rack._logbook
        readings = [
            {"name": o.what.name, "value": v, "unit": v.unit, "uncertainty": v.uncertainty}
            for o in rack._observations
            if (v := o.value) is not None
        ]
        unverified = logbook.unverified(used, functions_of(rack)) if used else ()
        found = {"test": self.test, "verdict": self.verdict, "message": self.message}
        found["rack"] = (self.blame or standing).verdict
        taken = {"readings": readings, "checks": rack._checks}
        # Through JSON, since pytest-xdist carries no subclass of float.
        text = json.dumps(plain(taken | {"elements": used, "unverified": unverified}))
        return found | dict(json.loads(text))

    def properties(self, record: Mapping[str, Any], standing: Blame) -> list[tuple[str, object]]:
        blame = self.blame or replace(standing, message="")
        about = {
            "verdict": blame.verdict,
            "confidence": blame.confidence,
            "faults": " ".join(blame.elements),
            "message": blame.message,
            "elements": " ".join(record["elements"]),
        }
        return [
            *(
                (f"rack_{k}", json.dumps(one))
                for k in ("reading", "check")
                for one in record[f"{k}s"]
            ),
            *((f"rack_{key}", value) for key, value in about.items() if value),
        ]
