"""Around each test: open the rack, place the blame for a failure, clear up, and record."""

from __future__ import annotations

import contextlib
from collections.abc import Generator
from dataclasses import astuple
from typing import Any

import pytest

from station.errors import InputError, InterlockError, NoRouteError, StationError
from station.history import units
from station.history.units import Run
from station.plain import plain
from station.plugin.blame import PUT_OFF, WAITING, Blame, Case
from station.plugin.entry import Entry
from station.plugin.errors import as_rack_error
from station.plugin.owners import Owners
from station.plugin.rack_lock import Turns
from station.words import listed

_TITLES = {"healthy": "not to blame", PUT_OFF: "yet to be checked"}


def _uses_rack(item: pytest.Item) -> bool:
    return "rack" in getattr(item, "fixturenames", ())


class Hooks:
    def __init__(self, config: pytest.Config, run: Run | None):
        self.turns, self.run = Turns(config), run
        self.rack, self._fixture = self.turns.rack, self.turns.rack._fixture
        self._owners = Owners(self._fixture)
        self._entry, self._first = Entry(""), True
        self._put_off: dict[str, Case] = {}
        """The tests that failed while something was held that may not be interrupted."""

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        node.workerinput["rack_run"] = self.run and astuple(self.run)

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(
        self, fixturedef: pytest.FixtureDef[Any], request: pytest.FixtureRequest
    ) -> Generator[None, object, object]:
        with self._owners.setting_up(fixturedef, request):
            return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Generator[None, None, None]:
        self.rack._observations, self.rack._checks, self._fixture.used = [], [], set()
        self._entry, turns, first = Entry(item.nodeid), self.turns, self._first
        self._first = False
        try:
            if first or (_uses_rack(item) and not turns.stopped):
                turns.take()
            held = [one.place for one in self._fixture.held]
            if not first and _uses_rack(item) and not turns.stopped and turns.review() and held:
                note = f"The last self-test had run out. {listed(held)} came off for another."
                item.add_report_section("setup", "rack", note)
            self._fixture.used = set()
        except StationError as error:
            turns.stopped = f"the rack could not be opened: {turns.failed(error).message}"
        if _uses_rack(item):
            reason = turns.stopped or self._owners.restore(item)
            if reason:
                self._entry.is_kept_out = True
                item.add_marker(pytest.mark.skip(reason=reason))
        else:
            turns.pass_on()
        return (yield)

    def _diagnose(self, case: Case) -> Blame:
        try:
            self.turns.conclude(blame := case.decide())
        except StationError as trouble:
            return self.turns.failed(trouble)
        return blame

    def _place_blame(self, test: str, error: BaseException) -> Blame | None:
        turns, fixture = self.turns, self._fixture
        if isinstance(error, InterlockError):
            return Blame("locked out", None, (), str(error))
        if isinstance(error, StationError):
            return None if isinstance(error, InputError) else turns.failed(error)
        if not (fixture.used or fixture.held):
            return None
        try:
            case = Case(self.rack)
            if fixture.unbroken and not self._owners.unbroken:
                # The test is over, and so is all that it held itself.
                self._owners.end_test()
        except StationError as trouble:
            return turns.failed(trouble)
        if not fixture.unbroken:
            return self._diagnose(case)
        self._put_off[test] = case
        message = f"{WAITING} until what is held on {listed(fixture.unbroken)} ends, since that may not be interrupted."
        return Blame(PUT_OFF, None, (), message)

    def _catch_up_on_blame(self) -> dict[str, Blame]:
        found: dict[str, Blame] = {}
        while self._put_off and not self._fixture.unbroken:
            case = self._put_off.pop(test := next(iter(self._put_off)))
            earlier = [b for b in found.values() if not b.is_harmless]
            same = [b for b in earlier if case.used.intersection(b.elements) or self.turns.stopped]
            try:
                self.turns.take()
                found[test] = blame = same[0] if same else self._diagnose(case)
                outcome = "failed" if blame.is_harmless else "error"
                self.turns.logbook.enter_test(test, outcome, blame.verdict, {}, case.used)
            except StationError as trouble:
                found[test] = self.turns.failed(trouble)
        return found

    def _judge(self, report: pytest.TestReport, call: pytest.CallInfo[None]) -> None:
        assert call.excinfo
        error, entry = call.excinfo.value, self._entry
        blame = self._place_blame(entry.test, error)
        if not entry.is_rack_error:
            entry.blame = blame
        if blame and blame.is_harmless:
            title = _TITLES.get(blame.verdict, "unverified")
            getattr(report.longrepr, "addsection", lambda *_: None)(
                f"the rack is {title}", blame.message
            )
        elif blame:
            cause = f"\nThe test had failed with: {call.excinfo.exconly()}"
            as_rack_error(
                report, blame.message + (cause if not isinstance(error, StationError) else "")
            )

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        error = call.excinfo.value if call.excinfo and report.failed else None
        if isinstance(error, NoRouteError) and self._fixture.known and call.when != "teardown":
            self._entry.is_kept_out = True
            report.outcome, report.longrepr = (
                "skipped",
                (str(item.path), (item.location[1] or 0) + 1, f"Skipped: {error}"),
            )
        elif error and call.when != "teardown" and not isinstance(error, NoRouteError):
            self._judge(report, call)
        self._entry.note(report, call)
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
            self._owners.end_test()
        finally:
            yield
        self._owners.reset()

    def _finish(self, item: pytest.Item, report: pytest.TestReport) -> None:
        turns, entry = self.turns, self._entry
        record = entry.record(self.rack, turns.standing)
        try:
            if _uses_rack(item) or record["elements"]:
                report.user_properties += entry.properties(record, turns.standing)
                taken = {key: record[key] for key in ("readings", "checks")}
                turns.logbook.enter_test(
                    entry.test, entry.outcome, record["rack"], taken, record["elements"]
                )
            if self.run:
                units.enter_test(turns.logbook.db, self.run, record)
        except StationError as error:
            report.outcome, report.longrepr = "failed", str(error)
            record |= {"verdict": units.ERROR, "message": str(error)}
        late = self._catch_up_on_blame()
        with contextlib.suppress(StationError):
            turns.pass_on()
        # Plain values, so that pytest-xdist carries them to the summary.
        vars(report)["rack"] = {
            "test": record,
            "outcome": entry.outcome,
            "errored": entry.is_rack_error,
            "late": plain(late),
            "verdicts": plain(turns.verdicts),
            "instruments": dict(turns.logbook.identities),
        }
        turns.verdicts = []

    def flag(self, test: str, elements: str) -> None:
        with contextlib.suppress(StationError):
            self.turns.logbook.enter_test(test, "flagged", "fault", {}, elements.split(", "))

    def close(self) -> list[Blame]:
        self.turns.release()
        left, self.turns.verdicts = self.turns.verdicts, []
        return left

    def pytest_unconfigure(self) -> None:
        self.turns.close()
