"""The standing, through real histories of two users, against a plain model of its rules."""

import contextlib
import json
import os
import shutil
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from unittest import mock

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

import station
from contours.goal import Goal
from station.history import events, tables
from station.history.database import Database
from station.history.logbook import Logbook
from station.history.rack_status import Standing
from station.history.shared import Record
from station.plain import plain
from station.rackfile.load import load_rack
from station.results import not_started
from tests.racks import FLOOR

RACK = load_rack(FLOOR)
FILES = [RACK, replace(RACK, confidence=0.998)]
NAMES = [element.name for element in RACK.wiring.elements]
TERMINAL = [f"mx.r{row}c5" for row in range(1, 5)]
ROUTE = ("mx.r1c1", "mx.r1c5", "smu")
USERS, ELEMENTS = st.sampled_from("AB"), st.sampled_from(["smu", "dac", "mx.r1c5"])
FAILED = station.Step("any", "fail", "smu", 0.9)


class Racks(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder, self.now, self.file = Path(tempfile.mkdtemp()), 2e9, 0
        self.patches = contextlib.ExitStack()
        self.patches.enter_context(mock.patch.object(time, "time", lambda: self.now))
        self.patches.enter_context(mock.patch.dict(os.environ, STATION_SHARED=str(self.folder)))
        self.histories = {user: Database(self.folder / user) for user in "AB"}
        for db in self.histories.values():
            db.first("PRAGMA synchronous = OFF")
        self.patches.enter_context(mock.patch.object(os, "fsync"))
        # The model.
        self.named, self.repaired, self.doubt = set(), set(), False
        self.cleared, self.latest = None, 0.0
        self.since = dict.fromkeys(NAMES, 0)
        self.parts, self.recalled = [], set()

    def teardown(self):
        self.patches.close()
        for db in self.histories.values():
            db.close()
        shutil.rmtree(self.folder)

    @contextlib.contextmanager
    def holding(self, user):
        logbook = Logbook(FILES[self.file], self.histories[user], real=True)
        logbook.catch_up(holding=True)
        yield logbook
        logbook.hand_over()

    def tick(self):
        self.cleared = None if self.now < self.latest else self.cleared
        self.latest = self.now

    def cycle(self, logbook, goal, repaired=(), **fields):
        self.tick()
        result = replace(not_started(RACK, "", goal.target, False), **fields)
        with logbook.cycle("selftest", goal.target, False):
            logbook.enter_cycle(result, "selftest", goal, repaired)

    def clearing(self, terminals_open, but=()):
        untested = () if terminals_open else tuple(TERMINAL)
        cleared = tuple(name for name in NAMES if name not in (*untested, *but))
        return {"cleared": cleared, "untested": untested}

    def clear(self, cleared, around):
        self.named -= self.repaired & set(cleared)
        self.repaired &= self.named
        self.since |= {name: len(self.parts) for name in cleared if name not in self.named}
        self.doubt &= not around and bool(self.named)
        self.cleared = self.now, self.file

    @rule(
        user=USERS,
        level=st.sampled_from([0.6, 0.999]),
        find_all=st.booleans(),
        empty=st.booleans(),
    )
    def healthy(self, user, level, find_all, empty):
        with self.holding(user) as logbook:
            found = self.clearing(empty)
            self.cycle(logbook, Goal(level, find_all, empty), verdict="healthy", **found)
        if level > 0.6:
            self.clear(found["cleared"], find_all)

    @rule(user=USERS, element=ELEMENTS, find_all=st.booleans())
    def fault(self, user, element, find_all):
        found = self.clearing(element in TERMINAL, [element]) if find_all else {}
        suspects = (station.Suspect(element, "stuck-open", 0.9999),)
        with self.holding(user) as logbook:
            goal = Goal(0.999, find_all, element in TERMINAL)
            self.cycle(
                logbook, goal, verdict="fault", faults=(element,), suspects=suspects, **found
            )
        self.recalled |= set(self.parts[self.since[element] :] if element in ROUTE else ())
        self.named.add(element)
        self.repaired.discard(element)
        self.doubt = True
        if find_all:
            self.clear(found["cleared"], around=True)

    @rule(user=USERS, verdict=st.sampled_from(["inconclusive", "aborted"]), failed=st.booleans())
    def no_verdict(self, user, verdict, failed):
        with self.holding(user) as logbook:
            self.cycle(logbook, Goal(0.999), verdict=verdict, steps=(FAILED,) * failed)
        self.doubt |= failed or verdict == "inconclusive"
        self.recalled |= set(self.parts[min(self.since[name] for name in NAMES) :] * failed)

    @rule(user=USERS)
    def kill(self, user):
        self.tick()
        with self.holding(user) as logbook, logbook.cycle("selftest", 0.999, False):
            self.doubt = True

    @rule(user=USERS, element=ELEMENTS, empty=st.booleans(), killed=st.booleans())
    def repair(self, user, element, empty, killed):
        self.tick()
        self.repaired |= {element} & self.named
        with self.holding(user) as logbook:
            logbook.enter_repair(element, [element], "", "")
            if not killed:
                found = self.clearing(empty)
                goal = Goal(0.999, False, empty, focus=[element])
                self.cycle(logbook, goal, [element], verdict="healthy", **found)
        if killed:
            self.kill(user)
        else:
            unverified = element in self.named and element not in found["cleared"]
            self.clear(found["cleared"], around=not unverified)

    @rule()
    def edit(self):
        self.file = 1 - self.file

    @rule(hours=st.sampled_from([-3, 1, 1, 5, 9]))
    def clock(self, hours):
        self.now += 3600 * hours

    @property
    def may_screen(self):
        return (
            not self.doubt
            and self.cleared is not None
            and self.cleared[1] == self.file
            and self.latest <= self.now <= self.cleared[0] + RACK.valid_for
        )

    @rule(user=USERS)
    def screen(self, user):
        name, allowed = f"{user}{len(self.parts)}", self.may_screen
        with self.holding(user) as logbook, contextlib.suppress(station.InterlockError):
            logbook.interlock()
            logbook.enter_part(station.Part(name, "1", "K1", None, {}, ROUTE, (), "", "", ""), {})
            self.parts.append(name)
        assert (name in self.parts) == allowed
        if allowed or self.now < self.latest:
            self.tick()

    @rule(user=USERS)
    def every_part_in_doubt_is_recalled_in_its_own_history(self, user):
        Logbook(FILES[self.file], self.histories[user], real=True).catch_up(holding=False)
        listed = {part["id"] for part in tables.recall(self.histories[user])}
        assert listed >= {name for name in self.recalled if name[0] == user}
        assert self.recalled or not listed

    @invariant()
    def a_newcomer_finds_the_same_standing(self):
        logbook = Logbook(FILES[self.file], Database(None), real=True)
        logbook.catch_up(holding=False)
        assert (logbook.standing.refusal(logbook.terms()) is None) == self.may_screen
        assert {name for name, _ in logbook.known()} == self.named
        logbook.close()

    @rule(user=USERS)
    def the_journal_alone_gives_the_state(self, user):
        db, standing = self.histories[user], Standing()
        for _, _, kind, text in db.rows("SELECT * FROM journal"):
            if kind == "adopted":
                standing = Record.of(text).standing
            else:
                standing = standing.after(getattr(events, kind.title())(**json.loads(text)))
        if stored := db.first("SELECT record FROM standing"):
            found = Record.of(stored[0]).standing
            assert plain(replace(standing, notices=())) == plain(replace(found, notices=()))


TestRacks = Racks.TestCase
TestRacks.settings = settings(
    settings.default, max_examples=int(os.environ.get("EXAMPLES", 40)), stateful_step_count=40
)
