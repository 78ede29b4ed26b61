"""`station selftest` and `station repair`."""

from __future__ import annotations

import contextlib
import itertools
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace

from station.cli.output import note, print_json, printable, table, warn
from station.errors import InputError, InstrumentError, StationError
from station.history.logbook import Logbook
from station.results import EXIT_CODES, Result, Step
from station.runtime.advice import listed
from station.runtime.rack import Rack, history_of, open_session, prepare, repaired
from station.runtime.selftest import not_started
from station.runtime.session import Session
from station.units import show, show_chance, show_ratio


def step_printer(write: Callable[[str], object]) -> Callable[[Step], object]:
    numbers = itertools.count(1)
    return lambda step: write(
        f"{next(numbers):3}  {step.result.upper() if step.result == 'fail' else step.result}  D={show_chance(step.D):8} {step.leader:9} {step.contour}"
    )


def describe(result: Result, estimates: bool = True) -> str:
    rows = [("element", "gain error (95%)", "offset error (95%)", "tolerance used")] + [
        (
            e.element,
            f"{show_ratio(e.gain)} ({' to '.join(map(show_ratio, e.gain_interval))})",
            f"{show(e.offset, 'V', 2)} ({' to '.join(show(v, 'V', 2) for v in e.offset_interval)})",
            f"{e.tolerance_used:.0%}",
        )
        for e in result.estimates
    ]
    cost = f"{len(result.steps)} contour{'s' * (len(result.steps) != 1)}, {result.rack_seconds:.1f} s of {'simulated ' * result.simulated}rack time."
    parts = [table(rows, "  ") + "\n"] * bool(estimates and result.estimates) + [cost] * bool(
        result.steps
    )
    recall = f"Recall, measured through it since it was last verified: {printable(listed(result.recall, 50))}. `station history --show recall` lists them."
    return "\n".join(
        [*parts, f"{result.verdict.upper()}: {result.message}", *[recall] * bool(result.recall)]
    )


def run(options: Namespace) -> int:
    session = prepare(
        options.rack, options.sim, options.fault, options.seed, options.trace, options.replay
    )
    return _report(
        options,
        session,
        lambda rack: rack.selftest(
            confidence=options.confidence,
            find_all=options.all,
            terminals_open=options.terminals_open,
            full=options.full,
            on_step=step_printer(note),
        ),
    )


def repair(options: Namespace) -> int:
    session = prepare(options.rack, options.sim, options.fault, options.seed)
    repaired(session.rack, options.element)
    return _report(
        options,
        session,
        lambda rack: rack.repair(
            options.element,
            note=options.note,
            operator=options.operator,
            terminals_open=options.terminals_open,
            on_step=step_printer(note),
        ),
    )


def _report(options: Namespace, session: Session, cycle: Callable[[Rack], Result]) -> int:
    result = None
    try:
        with open_session(session) as rack:
            result = cycle(rack)
    except InputError:
        raise
    except StationError as error:
        if result is None:
            result = not_started(
                session.rack,
                str(error),
                getattr(options, "confidence", None) or session.rack.confidence,
                not session.is_real,
            )
            if isinstance(error, InstrumentError):
                with (
                    contextlib.suppress(StationError),
                    contextlib.closing(history_of(session)) as db,
                ):
                    Logbook(session.rack, db).enter_cycle(result, "selftest")
        elif result.verdict != "aborted":
            result = replace(
                result,
                verdict="aborted",
                confidence=0.0,
                message=f"{error} Before that: {result.message}",
            )
    if session.trace and session.trace.failure:
        note(session.trace.failure)
    if session.simulation:
        note(
            *(
                f"The simulator saw a breach of {violation}."
                for violation in session.simulation.watch.violations
            )
        )
    if options.json:
        print_json(result)
    if result.verdict == "aborted":
        note(describe(result, estimates=False))
    elif not options.json:
        print(describe(result))
    warn(*result.warnings)
    return EXIT_CODES[result.verdict]
