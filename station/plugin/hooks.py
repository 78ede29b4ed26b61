"""Around each test: open the rack, place the blame for a failure, clear up, and record."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Generator
from dataclasses import replace
from functools import partial
from typing import Any

import pytest

from station.errors import InputError, InterlockError, NoRouteError, StationError
from station.plain import plain
from station.plugin.blame import Blame, diagnose
from station.plugin.turns import Turns
from station.runtime.terminals.sourcing import Drive
from station.words import listed


def _uses_rack(item: pytest.Item) -> bool:
    return "rack" in getattr(item, "fixturenames", ())


class Hooks:
    def __init__(self, config: pytest.Config):
        self._turns = Turns(config)
        self.rack, self._fixture = self._turns.rack, self._turns.rack._fixture
        self._held: dict[Drive, tuple[str, float]] = {}
        """The stimuli of fixtures, each with its fixture's name and the level that it left."""
        self._outcome, self._first = "", True
        self._blame: Blame | None = None

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(
        self, fixturedef: pytest.FixtureDef[Any], request: pytest.FixtureRequest
    ) -> Generator[None, object, object]:
        own: list[Drive] = []
        before = set(self._fixture.drives)
        # Added first, so that it runs after the fixture's own teardown.
        request.addfinalizer(partial(self._remove, own))
        try:
            return (yield)
        finally:
            own += [
                drive
                for drive in self._fixture.drives
                if drive not in before and drive not in self._held
            ]
            self._held |= {drive: (fixturedef.argname, drive.level) for drive in own}
            if fixturedef.scope != "function":
                self._held = {drive: (name, drive.level) for drive, (name, _) in self._held.items()}

    def _remove(self, drives: list[Drive]) -> None:
        for drive in drives[::-1]:
            self._held.pop(drive, None)
            self._fixture.remove(drive)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Generator[None, None, None]:
        self.rack._observations, self.rack._checks, self._fixture.used = [], [], set()
        self._outcome, self._blame, turns, first = "passed", None, self._turns, self._first
        self._first = False
        try:
            if first or (_uses_rack(item) and not turns.stopped):
                turns.take()
            held = [drive.terminal.net for drive in self._fixture.drives]
            if not first and _uses_rack(item) and not turns.stopped and turns.review() and held:
                note = f"The last self-test had run out. {listed(held)} came off for another."
                item.add_report_section("setup", "rack", note)
            self._fixture.used = set()
        except StationError as error:
            turns.stopped = f"the rack could not be opened: {turns.failed(error).message}"
        if _uses_rack(item):
            reason = turns.stopped or self._restore(item)
            if reason:
                item.add_marker(pytest.mark.skip(reason=reason))
        else:
            turns.pass_on()
        return (yield)

    def _restore(self, item: pytest.Item) -> str | None:
        """Put back all that fixtures hold, or none. Gives the reason if this test cannot do without."""
        fixture, wanted = self._fixture, [drive for drive in self._held if drive.wanted]
        if all(drive in fixture.drives for drive in wanted):
            return None
        try:
            for drive in wanted[::-1]:
                fixture.remove(drive)
            notes = " ".join(fixture.restore(wanted))
        except StationError as error:
            notes = str(error)
        if all(drive in fixture.drives for drive in wanted):
            nets = listed([drive.terminal.net for drive in wanted])
            text = f"The stimulus on {nets} had come off, and was restored. {notes}"
            item.add_report_section("setup", "rack", text.strip())
            return None
        needed = [
            self._held[d][0]
            for d in wanted
            if self._held[d][0] in getattr(item, "fixturenames", ())
        ]
        return f"its fixture {needed[0]} cannot be kept up. {notes}" if needed else None

    def _place_blame(self, error: BaseException) -> Blame | None:
        turns = self._turns
        if isinstance(error, InterlockError):
            return Blame("locked out", None, (), str(error))
        if isinstance(error, StationError):
            return None if isinstance(error, InputError) else turns.failed(error)
        if not (self._fixture.used or self._fixture.drives):
            return None
        try:
            turns.conclude(blame := diagnose(self.rack))
        except StationError as trouble:
            return turns.failed(trouble)
        return blame

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        error = call.excinfo.value if call.excinfo and report.failed else None
        if isinstance(error, NoRouteError) and self._fixture.known and call.when != "teardown":
            report.outcome, report.longrepr = (
                "skipped",
                (str(item.path), (item.location[1] or 0) + 1, f"Skipped: {error}"),
            )
        elif (
            error
            and call.when != "teardown"
            and not isinstance(error, NoRouteError)
            and (blame := self._place_blame(error))
        ):
            self._blame = blame
            if blame.is_harmless:
                title = "not to blame" if blame.verdict == "healthy" else "unverified"
                getattr(report.longrepr, "addsection", lambda *_: None)(
                    f"the rack is {title}", blame.message
                )
            else:
                # pytest and JUnit count a failure outside the call as an error.
                cause = (
                    ""
                    if isinstance(error, StationError)
                    else f"\nThe test had failed with: {call.excinfo and call.excinfo.exconly()}"
                )
                report.when, report.longrepr = (
                    "setup",
                    f"The rack is to blame, not the device. {blame.message}{cause}",
                )
        if not report.passed:
            self._outcome = "error" if report.failed and report.when != "call" else report.outcome
        if call.when == "teardown":
            self._finish(item, report)
        return report

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_teardown(self) -> Generator[None, None, None]:
        fixture = self._fixture
        if fixture.used:
            fixture.used.update(fixture.carrying())
        try:
            # Before the fixtures end, so that an input is never left driven on an unpowered device.
            self._remove([drive for drive in fixture.drives if drive not in self._held])
        finally:
            yield
        for drive, (_, level) in self._held.items():
            if drive in fixture.drives and drive.level != level:
                fixture.set(drive, level)

    def _finish(self, item: pytest.Item, report: pytest.TestReport) -> None:
        turns, used = self._turns, sorted(self._fixture.used)
        if _uses_rack(item) or used:
            blame = self._blame or replace(turns.standing, message="")
            readings = [
                {
                    "name": o.what.name,
                    "value": o.value,
                    "unit": o.value.unit,
                    "uncertainty": o.value.uncertainty,
                }
                for o in self.rack._observations
                if o.value is not None
            ]
            record = plain({"readings": readings, "checks": self.rack._checks})
            report.user_properties += [
                (f"rack_{kind[:-1]}", json.dumps(entry))
                for kind, entries in record.items()
                for entry in entries
            ]
            about = {
                "verdict": blame.verdict,
                "confidence": blame.confidence,
                "faults": " ".join(blame.elements),
                "message": blame.message,
                "elements": " ".join(used),
            }
            report.user_properties += [
                (f"rack_{key}", value) for key, value in about.items() if value
            ]
            try:
                turns.logbook.enter_test(item.nodeid, self._outcome, blame.verdict, record, used)
            except StationError as error:
                report.outcome, report.longrepr = "failed", str(error)
        with contextlib.suppress(StationError):
            turns.pass_on()
        # Plain values, so that pytest-xdist carries them to the summary.
        errored = self._blame is not None and not self._blame.is_harmless
        vars(report)["rack"] = {
            "outcome": self._outcome,
            "used": used,
            "errored": errored,
            "verdicts": plain(turns.verdicts),
        }
        turns.verdicts = []

    def flag(self, test: str, elements: str) -> None:
        with contextlib.suppress(StationError):
            self._turns.logbook.enter_test(test, "flagged", "fault", {}, elements.split(", "))

    def close(self) -> list[Blame]:
        self._turns.release()
        left, self._turns.verdicts = self._turns.verdicts, []
        return left

    def pytest_unconfigure(self) -> None:
        self._turns.close()
