"""The unit that a run is for: its serial number, its verdict, and its page."""

from __future__ import annotations

import sys
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from station.errors import InputError, StationError
from station.files.text import naming, replacing
from station.history import tables, units
from station.history.texts import checked_text
from station.history.units import Run

if TYPE_CHECKING:
    from station.plugin.hooks import Hooks


def _scanned(config: pytest.Config) -> str:
    """pytest has taken the keyboard, and gives it back for this."""
    capture: Any = config.pluginmanager.get_plugin("capturemanager")
    if capture:
        capture.suspend_global_capture(in_=True)
    try:
        print("Scan or type the unit's serial number: ", end="", flush=True)
        return sys.stdin.readline() if sys.stdin else ""
    except UnicodeDecodeError:
        raise InputError("--rack-unit: the serial number is not text.") from None
    finally:
        if capture:
            capture.resume_global_capture()
            capture.suspend_global_capture()


def _has_any(config: pytest.Config, *options: str) -> bool:
    return any(getattr(config.option, name, None) for name in options)


def _runs_nothing(config: pytest.Config) -> bool:
    return _has_any(config, "collectonly", "setuponly", "setupplan", "help", "showfixtures")


def run_of(config: pytest.Config) -> Run | None:
    if worker := getattr(config, "workerinput", None):
        return Run(*worker["rack_run"]) if worker.get("rack_run") else None
    options = config.option
    if options.rack_unit is None or _runs_nothing(config):
        return None
    given = _scanned(config) if options.rack_unit in ("-", "?") else options.rack_unit
    # A scanner may frame its text with control characters.
    serial = checked_text(
        "unit's serial number", given.strip("".join(map(chr, range(33))) + "\ufeff")
    )
    if not (serial and serial.isprintable()):
        raise InputError(f"--rack-unit: {given!r} is no serial number.")
    return Run(uuid.uuid4().hex, serial)


class UnitRecord:
    def __init__(self, config: pytest.Config, hooks: Hooks):
        self._run, self._turns, self._start = hooks.run, hooks.turns, time.time()
        name = config.option.rack_report if not _runs_nothing(config) else None
        self._page = config.invocation_params.dir / name if name else None
        self._root = config.rootpath
        self._picks = _has_any(config, "keyword", "deselect", "lf", "stepwise")
        """Whether tests were picked out. Paths and marks choose a suite."""
        self._picks |= any("::" in argument for argument in config.args)
        self._is_narrowed = self._picks or _has_any(config, "markexpr")
        self.lines: list[str] = []
        """For the summary."""
        if self._page and (self._page.is_dir() or self._page.suffix in (".py", ".yaml", ".yml")):
            raise InputError(
                f"--rack-report: {self._page} is no place for a page. Name an .html file."
            )

    def _standing(
        self, verdict: Mapping[str, Any], tests: Sequence[Mapping[str, Any]]
    ) -> dict[str, Any]:
        session, db = self._turns.session, self._turns.logbook.db
        last = db.first(
            "SELECT time FROM cycles WHERE contours AND kind != 'diagnosis' ORDER BY id DESC LIMIT 1"
        )
        return {
            "verdict": verdict.get("verdict", "not tested"),
            "confidence": verdict.get("confidence"),
            "message": verdict.get("message", ""),
            "selftest": tables.timestamp(last[0]) if last else None,
            "unverified": sorted({name for test in tests for name in test["unverified"]}),
            "instruments": verdict.get("instruments", {}),
            "fingerprint": session.rack.fingerprint,
            "simulated": not session.is_real,
        }

    def _left_open(self, run: Run, tests: Sequence[Mapping[str, Any]]) -> Iterator[str]:
        """But for those that have since been renamed or taken out."""
        ran = {test["test"] for test in tests}
        whole = {name.partition("::")[0] for name in ran if not self._is_narrowed}
        judged = {test["test"] for test in tests if test["verdict"] != units.SKIPPED}
        for test in units.left_open(self._turns.logbook.db, run, judged):
            file, name = test.partition("::")[0], units.short_name(test.partition("[")[0])
            try:
                is_gone = name.encode() not in (self._root / file).read_bytes()
            except OSError:
                # It was run from elsewhere, or its file has gone.
                is_gone = not self._is_narrowed
            if test in ran or not (is_gone or file in whole):
                yield test

    def _write(self, page: Path, runs: Sequence[Mapping[str, Any]]) -> None:
        from station.pages.unit import unit_page

        rack = self._turns.session.rack
        with naming(page):
            page.parent.mkdir(parents=True, exist_ok=True)
        with replacing(page, rack.path, self._turns.logbook.db.path) as file:
            file.write(unit_page(rack.name, self._run.serial if self._run else "", runs))
        self.lines.append(f"The report is in {page}.")

    def conclude(
        self, tests: Sequence[Mapping[str, Any]], missing: int, rack: Mapping[str, Any]
    ) -> bool:
        """False if the record or the page could not be written."""
        run, db = self._run, self._turns.logbook.db
        if not (run or self._page):
            return True
        try:
            earlier = list(self._left_open(run, tests)) if run else []
            is_part = self._picks and not (run and units.has_had_all(db, run))
            verdict, reason = units.verdict_of(tests, missing, earlier, is_part)
            standing = self._standing(rack, tests) | {"whole": not (self._picks or missing)}
            runs = [{"time": tables.timestamp(self._start), "verdict": verdict, "reason": reason}]
            if run:
                self.lines.append(f"UNIT {run.serial}: {verdict.upper()}. {reason}")
                units.conclude(db, run, (verdict, reason), standing, tests)
                runs = tables.unit(db, run.serial)["runs"]
            if self._page:
                self._write(
                    self._page, [*runs[:-1], runs[-1] | {"standing": standing, "tests": tests}]
                )
        except StationError as error:
            self.lines.append(f"NOT RECORDED: {error}")
            return False
        return True
