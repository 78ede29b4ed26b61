"""`station selftest` and `station repair`."""

from __future__ import annotations

import contextlib
import itertools
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from station.cli.options import (
    Parser,
    command,
    cycle_options,
    signature_options,
    simulation_options,
    terminals_open,
)
from station.cli.output import note, print_json, printable, table, warn
from station.cli.trace import exchanges
from station.errors import InputError, InstrumentError, StationError
from station.progress import doing
from station.units import show, show_chance, show_ratio
from station.words import counted, listed

if TYPE_CHECKING:
    from station.results import Result, Step
    from station.runtime.cycles.tracefile import Recording
    from station.runtime.rack import Rack
    from station.runtime.session import Session


def step_printer(write: Callable[[str], object], target: float) -> Callable[[Step], object]:
    numbers = itertools.count(1)

    def print_step(step: Step) -> None:
        if (number := next(numbers)) == 1:
            write("Step  Result  Contour")
        result = "FAIL" if step.result == "fail" else "pass"
        write(f"{number:4}  {result:6}  {step.description}")
        if step.suspect:
            write(f"{'':14}Suspect: {step.suspect}, with confidence {show_chance(step.D, target)}")

    return print_step


def _contacts(result: Result) -> str:
    rows = [
        (
            c.element,
            show(c.resistance, "Ω", 4),
            " to ".join(show(end, "Ω", 4) for end in c.interval),
        )
        for c in result.contacts
    ]
    return table([("Contact", "Resistance", "Interval"), *rows], "  ") + "\n"


def _instruments(result: Result) -> str:
    rows = [
        (
            "Instrument",
            "Gain error (95%)",
            "Offset error (95%)",
            "Tolerance used",
            "Detection limits",
        )
    ]
    for e in result.estimates:
        limits = result.floors.drift.get(e.element, {})
        shown = [show_ratio(limits["gain"])[1:]] if "gain" in limits else []
        if "offset" in limits:
            shown.append(show(limits["offset"], "V", 2))
        gain = f"{show_ratio(e.gain)} ({' to '.join(map(show_ratio, e.gain_interval))})"
        offset = (
            f"{show(e.offset, 'V', 2)} ({' to '.join(show(v, 'V', 2) for v in e.offset_interval)})"
        )
        rows.append((e.element, gain, offset, f"{e.tolerance_used:.0%}", ", ".join(shown)))
    return table(rows, "  ") + "\n"


def describe(result: Result, estimates: bool = True) -> str:
    parts = []
    if estimates and result.estimates:
        parts.append(_instruments(result))
    if result.contacts:
        parts.append(_contacts(result))
    if result.steps:
        time = "simulated rack time" if result.simulated else "rack time"
        parts.append(
            f"{counted(len(result.steps), 'contour')}, {result.rack_seconds:.1f} s of {time}."
        )
    if result.on_record:
        parts.append(
            f"STILL ON RECORD AS FAULTY: {listed(result.on_record)}. A fault may come and go, so only "
            "`station repair` clears it."
        )
    parts.append(f"{result.verdict.upper()}: {result.message}")
    if result.recall:
        parts.append(
            "Recall, measured through it or beside it since it was last verified: "
            f"{printable(listed(result.recall, 50))}. `station history --show recall` lists them until "
            "`station recall --close`."
        )
    return "\n".join(parts)


def selftest_options(parser: Parser) -> None:
    command(parser, run, rack=True)
    cycle_options(parser)
    simulation_options(parser)
    parser.add_argument(
        "--trace", metavar="FILE", type=Path, help="record every step, and every byte with its time"
    )
    parser.add_argument(
        "--replay", metavar="FILE", type=Path, help="judge a traced cycle again, with no hardware"
    )


def run(options: Namespace) -> int:
    from station.runtime.cycles.tracefile import Recording
    from station.runtime.rack import prepare

    recording = Recording.read(options.replay) if options.replay else None
    session = prepare(
        options.rack, options.sim, options.fault, options.seed, options.trace, recording
    )
    target = options.confidence or session.rack.confidence
    if recording and recording.seconds is not None:
        return _answer(options, _judge_again(session, recording))
    return _report(
        options,
        session,
        lambda rack: rack.selftest(
            confidence=options.confidence,
            find_all=options.all,
            terminals_open=options.terminals_open,
            plug=options.plug,
            full=options.full,
            exercise=options.exercise,
            on_step=step_printer(note, target),
        ),
        recording,
    )


def _show_instead(session: Session, recording: Recording, result: Result) -> Result:
    """For a trace with no whole cycle of steps, whose exchanges this release would not repeat."""
    from dataclasses import replace

    from station.results import not_started

    note(*exchanges(recording))
    if recording.format > 1:
        return _judge_again(
            session,
            recording,
            "The traced cycle did not run to its end. Its exchanges are shown above.",
        )
    why = f"{recording.path} holds exchanges but no steps, and this release would run other contours. Its exchanges are shown above; it cannot be judged again."
    return replace(not_started(session.rack, why, result.target, True), verdict="inconclusive")


def _judge_again(session: Session, recording: Recording, problem: str | None = None) -> Result:
    from dataclasses import replace

    from contours.goal import Goal
    from station.runtime.cycles.judging import Judge

    goal = replace(Goal(session.rack.confidence), **recording.goal)
    judge = Judge(session.rack, session.catalogs, goal)
    judge.again(recording.recorded(session.rack), step_printer(note, goal.target))
    return judge.result(problem, recording.seconds or 0.0, simulated=True)


def repair_options(parser: Parser) -> None:
    command(parser, repair, rack=True)
    parser.add_argument("element", metavar="ELEMENT", help="an element, or a whole matrix")
    signature_options(parser)
    terminals_open(parser)
    simulation_options(parser)


def repair(options: Namespace) -> int:
    from station.history.logbook import reading
    from station.runtime.rack import prepare

    session = prepare(options.rack, options.sim, options.fault, options.seed)
    with reading(session.rack, options.sim) as logbook:
        logbook.repairable(options.element)
    return _report(
        options,
        session,
        lambda rack: rack.repair(
            options.element,
            note=options.note,
            operator=options.operator,
            plug=options.plug,
            terminals_open=options.terminals_open,
            on_step=step_printer(note, session.rack.confidence),
        ),
    )


def _report(
    options: Namespace,
    session: Session,
    cycle: Callable[[Rack], Result],
    recording: Recording | None = None,
) -> int:
    from dataclasses import replace

    from station.results import not_started
    from station.runtime.rack import logbook_of, open_session

    result = None
    doing("Testing the rack")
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
                    contextlib.closing(logbook_of(session)) as logbook,
                ):
                    logbook.enter_unstarted(result)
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
    if recording and session.left_the_trace:
        result = _show_instead(session, recording, result)
    return _answer(options, result)


def _answer(options: Namespace, result: Result) -> int:
    if options.json:
        print_json(result)
    if result.verdict == "aborted":
        note(describe(result, estimates=False))
    elif not options.json:
        print(describe(result))
    warn(*result.warnings)
    return result.exit_code
