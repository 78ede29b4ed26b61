"""An open rack, as users' programs see it."""

from __future__ import annotations

import contextlib
import os
import sys
import warnings
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING

from contours.circuit.components import INTERMITTENT
from contours.goal import Goal
from station.errors import InputError, InstrumentError, StationError
from station.history.database import Database, history_path
from station.history.logbook import Logbook
from station.history.texts import signature
from station.rackfile.load import load_rack
from station.results import Part, Result, Step, not_started
from station.runtime.bench import Bench
from station.runtime.connections import signals
from station.runtime.cycles.judging import with_plug
from station.runtime.cycles.selftest import Watchers
from station.runtime.cycles.tracefile import Recording
from station.runtime.measurements.parts import screen_part
from station.runtime.session import Session
from station.words import listed

if TYPE_CHECKING:
    from station.screening.rule import Rule

MOST_EXERCISE = 10_000
_REPAIR_EXERCISE = 20
"""The closings that verify a relay which was named for failing now and then."""


def check_confidence(confidence: float) -> float:
    if not 0.5 < confidence < 1:
        raise InputError(
            f"The confidence must be above 0.5 and below 1, as in 0.999, not {confidence:g}."
        )
    return confidence


def check_exercise(rounds: int) -> int:
    if type(rounds) is not int or not 0 <= rounds <= MOST_EXERCISE:
        raise InputError(
            f"The exercise must be a whole number up to {MOST_EXERCISE:,}, not {rounds!r}."
        )
    return rounds


class Rack(Bench):
    """Made by `station.open`. It is safe when opened, and is made safe again when closed."""

    def __init__(self, session: Session, logbook: Logbook):
        super().__init__(session)
        self._logbook = logbook
        self._watchers = Watchers()
        logbook.operations = session.guard.operations
        self._catch_up()

    def _catch_up(self) -> None:
        """Take in what the history knows, which another process may have added to."""
        self._logbook.identities = dict(self._session.instruments.identities)
        self._logbook.catch_up(holding=self._session.is_open)
        self._fixture.known = self._logbook.known()

    @property
    def name(self) -> str:
        return self._session.rack.name

    def selftest(
        self,
        *,
        confidence: float | None = None,
        find_all: bool = False,
        terminals_open: bool = False,
        full: bool = False,
        exercise: int = 0,
        plug: bool = False,
        on_step: Callable[[Step], object] | None = None,
    ) -> Result:
        """Run one cycle and record it. Stimuli come off for it and go back afterwards, around any fault it names."""
        target = (
            self._session.rack.confidence if confidence is None else check_confidence(confidence)
        )
        goal = Goal(target, find_all, terminals_open, full, exercise=check_exercise(exercise))
        return self._cycle(with_plug(goal, plug, self._session.rack), "selftest", on_step)

    def repair(
        self,
        element: str,
        *,
        note: str = "",
        operator: str = "",
        terminals_open: bool = False,
        plug: bool = False,
        on_step: Callable[[Step], object] | None = None,
    ) -> Result:
        """Record the repair of an element or a whole matrix, then verify it and whatever else is in doubt."""
        self._ready()
        names, rack = self._logbook.repairable(element), self._session.rack
        with_plug(Goal(rack.confidence), plug, rack)
        self._logbook.enter_repair(element, names, *signature(operator, note))
        result = self._verify(
            names, "repair", terminals_open=terminals_open, plug=plug, on_step=on_step
        )
        unseen = [name for name in names if name in result.untested]
        if unseen and result.verdict != "inconclusive":
            warning = f"The repair is on record, but no contour can verify {listed(unseen)}."
            if not (terminals_open or plug):
                warning += " With the fixture empty, --terminals-open may."
            if rack.wiring.plug and not plug:
                warning += " With the plug fitted, --plug may."
            return replace(result, warnings=(*result.warnings, warning))
        return result

    def _verify(
        self,
        elements: Collection[str],
        kind: str,
        *,
        terminals_open: bool = False,
        plug: bool = False,
        find_all: bool = False,
        on_step: Callable[[Step], object] | None = None,
    ) -> Result:
        """A cycle that clears only these and the unsettled elements, around the faults on record."""
        standing, names = self._logbook.standing, self._logbook.names
        mended = standing.mended()
        focus = {*elements, *standing.unsettled(self._logbook.terms()), *dict(mended)}
        known = self._logbook.known() - mended
        goal = Goal(
            self._session.rack.confidence,
            find_all,
            terminals_open,
            focus=focus if focus <= names else names - dict(known).keys(),
            known=known,
            exercise=_REPAIR_EXERCISE if INTERMITTENT in dict(mended).values() else 0,
        )
        goal = with_plug(goal, plug, self._session.rack)
        return self._cycle(goal, kind, on_step, elements if kind == "repair" else ())

    def _ready(self) -> None:
        session = self._session
        if not session.is_open or session.guard.in_selftest:
            raise StationError(
                "A self-test is running already." if session.is_open else "The rack is closed."
            )
        self._catch_up()

    def _cycle(
        self,
        goal: Goal,
        kind: str,
        on_step: Callable[[Step], object] | None,
        repaired: Collection[str] = (),
    ) -> Result:
        session, logbook, steps = self._session, self._logbook, list[Step]()
        self._ready()
        goal, tell = (
            replace(
                goal,
                priors=logbook.priors(),
                since_new=logbook.priors_since_new(),
                unproven=not logbook.is_proven(),
                repaired=logbook.standing.mended(),
            ),
            on_step or self._watchers.on_step,
        )

        def stepped(step: Step) -> None:
            steps.append(step)
            if tell:
                tell(step)

        with self._fixture.interrupted() as notes:
            with logbook.cycle(kind, goal.target, not session.is_real):
                try:
                    result = session.selftest(goal, replace(self._watchers, on_step=stepped), self)
                except BaseException as error:
                    why = (
                        error.args[0]
                        if isinstance(error, signals.Stopped)
                        else f"Stopped by {error!r}."
                    )
                    cut = not_started(session.rack, why, goal.target, not session.is_real)
                    with signals.deferred(), contextlib.suppress(StationError):
                        logbook.enter_cycle(replace(cut, steps=tuple(steps)), kind, goal)
                    raise
                self._fixture.held.clear()
                with signals.deferred():
                    result = logbook.enter_cycle(result, kind, goal, repaired)
            self._catch_up()
        return replace(result, warnings=(*notes, *result.warnings))

    def screen(
        self,
        rule: Rule | str | os.PathLike[str] | None,
        part: str,
        *,
        lot: str = "",
        operator: str = "",
    ) -> Part:
        """Measure the part in the fixture, judge it by the rack file's limits and the rule, and record it."""
        self._ready()
        screened = screen_part(self._fixture, self._logbook, rule_from(rule), part, lot, operator)
        if self._session.simulation:
            self._session.simulation.next_part()
        return screened

    def _let_go(self) -> list[str]:
        self._fixture.clear()
        return self._session.close(then=self._hand_over)

    def _hand_over(self) -> None:
        # All that could be lost here is the time of the last part, which its own history has.
        with contextlib.suppress(StationError):
            self._logbook.hand_over()

    def close(self) -> None:
        """Make the rack safe and let it go. Raises if an instrument could not be made safe."""
        problems = self._let_go()
        # All that could be lost here is a count of relay operations.
        with contextlib.suppress(StationError):
            self._logbook.close()
        if problems:
            raise InstrumentError("\n".join(problems))

    def __enter__(self) -> Rack:
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            self.close()
        except InstrumentError as unsafe:
            if error is None:
                raise
            if str(unsafe) not in getattr(error, "__notes__", ()):
                error.add_note(str(unsafe))
            if isinstance(error, SystemExit):
                # Python shows nothing of it.
                print(unsafe, file=sys.stderr)


def open_rack(
    path: str | os.PathLike[str],
    *,
    sim: bool = False,
    faults: Iterable[str] = (),
    seed: int | None = None,
    trace: str | os.PathLike[str] | None = None,
) -> Rack:
    """Open the rack that a rack file describes. With `sim`, open its simulated twin, with `faults`."""
    session = prepare(
        Path(path),
        sim,
        [faults] if isinstance(faults, str) else list(faults),
        seed,
        Path(trace) if trace else None,
    )
    return open_session(session)


def open_session(session: Session, recorded: bool = True) -> Rack:
    session.open()
    try:
        return Rack(
            session, logbook_of(session) if recorded else Logbook(session.rack, Database(None))
        )
    except BaseException:
        session.close()
        raise


def logbook_of(session: Session) -> Logbook:
    """A replay is not recorded."""
    path = None if session.is_replay else history_path(session.rack.name, not session.is_real)
    return Logbook(session.rack, Database(path), session.is_real)


def rule_from(rule: Rule | str | os.PathLike[str] | None) -> Rule | None:
    from station.screening.rulefile import load_rule

    return load_rule(rule) if isinstance(rule, str | os.PathLike) else rule


def prepare(
    path: Path,
    sim: bool,
    faults: list[str],
    seed: int | None,
    trace: Path | None = None,
    replay: Recording | None = None,
    runs_code: bool = True,
) -> Session:
    """A session that has touched no instrument yet. Without `runs_code`, it has no declared contours."""
    if faults and not sim:
        raise InputError(
            "A fault can be injected only into a simulated rack. Add --sim, or sim=True."
        )
    if sim and replay:
        raise InputError("A replay needs no simulator. Leave out --sim.")
    rack = load_rack(path)
    for warning in rack.lint:
        warnings.warn(warning, stacklevel=3)
    if not runs_code:
        rack = replace(rack, checks={}, wiring=replace(rack.wiring, declared=()))
    if replay:
        replay.check_is_of(rack)
        if replay.format < 3:
            # Its cycle checked no functions, so none is held against it.
            rack = replace(rack, wiring=rack.wiring.without_functions())
    if not sim:
        return Session(rack, trace=trace, replay=replay)
    from station.simulation.rack import Simulation

    return Session(rack, Simulation(rack, faults, seed), trace=trace)
