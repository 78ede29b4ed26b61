"""The trace file: JSON lines, a header and then one event or step each, with bytes as Latin-1 text.

Format 1 has the events alone. Format 2 adds each step, by the names of its elements, and the end
of each cycle, so that any later engine can judge the cycle again. Format 3 adds the steps of
functions and of logic, and format 4 adds sinks and ladders.
"""

from __future__ import annotations

import json
import threading
from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from drivers.roles import Connection
from drivers.trace import Event, Player, Recorder
from drivers.transport import Transport
from station.errors import InputError
from station.files.text import naming, read_text
from station.rackfile.model import RackFile
from station.runtime.connections.instruments import Transports
from station.runtime.cycles import tracesteps
from station.runtime.cycles.judging import Recorded

FORMAT = 4
_MOST_BYTES = 256 << 20
_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError)


def _check_drivers(rack: RackFile) -> None:
    for name, instrument in rack.instruments.items():
        if instrument.is_python:
            raise InputError(
                f"{name} cannot be traced or replayed: its driver, {instrument.driver}, opens its own connection."
            )


class Trace:
    def __init__(self, path: Path, rack: RackFile):
        _check_drivers(rack)
        with naming(path):
            if path.exists() and path.samefile(rack.path):
                raise InputError(
                    f"{path}: this is the rack file. Choose another name for the trace."
                )
            self._file = path.open("w", encoding="utf-8", buffering=1)
        self._wiring = rack.wiring
        self._lock = threading.Lock()
        self._start: float | None = None
        self.failure: str | None = None
        self.note(format=FORMAT, rack=rack.name, fingerprint=rack.fingerprint)

    def note(self, **entry: object) -> None:
        # A full disk must not stand between an instrument and its "off".
        with self._lock:
            try:
                self._file.write(json.dumps(entry) + "\n")
            except OSError as error:
                self.failure = f"The trace is incomplete: {error.strerror}."

    def step(self, recorded: Recorded) -> None:
        self.note(step=tracesteps.written(self._wiring, recorded))

    def _record(self, line: str, event: Event) -> None:
        self._start = event.time if self._start is None else self._start
        self.note(
            time=round(event.time - self._start, 6),
            line=line,
            action=event.action,
            data=event.data.decode("latin-1"),
        )

    def wrap(self, transports: Transports) -> Transports:
        return lambda connection: Recorder(
            transports(connection), partial(self._record, connection.name)
        )

    def close(self) -> None:
        try:
            self._file.close()
        except OSError as error:
            self.failure = f"The trace is incomplete: {error.strerror}."


@dataclass
class Recording:
    """A trace as it was read. The steps and the goal are those of its first cycle."""

    path: Path
    format: int
    rack: str
    events: list[tuple[str, Event]] = field(default_factory=list)
    goal: dict[str, Any] = field(default_factory=dict)
    steps: list[tuple[int, dict[str, Any]]] = field(default_factory=list)
    """Each with the number of its line."""
    seconds: float | None = None
    """The cycle's rack time, if it ran to its end."""

    def _add(self, number: int, entry: dict[str, Any]) -> None:
        if "goal" in entry:
            self.goal = self.goal or _goal(entry["goal"])
        elif "end" in entry:
            self.seconds = tracesteps.number(entry["end"]) if self.seconds is None else self.seconds
        elif "call" in entry:
            self.steps.append((number, {"declared": entry["call"], "passed": entry["passed"]}))
        elif "step" in entry:
            if self.seconds is None:
                self.steps.append((number, dict(entry["step"])))
        else:
            event = Event(
                tracesteps.number(entry["time"]),
                str(entry["action"]),
                entry["data"].encode("latin-1"),
            )
            self.events.append((str(entry["line"]), event))

    @staticmethod
    def read(path: Path) -> Recording:
        """A last line that was cut short is left out."""
        lines, found = read_text(path, _MOST_BYTES).split("\n"), None
        for number, line in enumerate(lines, 1):
            try:
                if line.strip() and found:
                    found._add(number, json.loads(line))
                elif line.strip():
                    header = json.loads(line)
                    found = Recording(path, int(header["format"]), str(header["rack"]))
            except _MALFORMED:
                if number < len(lines) or not found:
                    raise InputError(f"{path}:{number}: this is not a line of a trace.") from None
            if found and found.format not in range(1, FORMAT + 1):
                raise InputError(
                    f"{path}: this is a format {found.format} trace, and this release reads up to format {FORMAT}."
                )
        if found is None:
            raise InputError(f"{path}: the file is empty.")
        return found

    def check_is_of(self, rack: RackFile) -> None:
        if self.rack != rack.name:
            raise InputError(
                f'{self.path}: this is a trace of "{self.rack}", not of "{rack.name}".'
            )
        names = {element.name for element in rack.wiring.elements}
        if strangers := {name for name, _ in self.goal.get("known", ())} - names:
            raise InputError(f"{self.path}: {rack.path} has no element {min(strangers)}.")

    def recorded(self, rack: RackFile) -> list[Recorded]:
        found = []
        for number, step in self.steps:
            try:
                found += tracesteps.read(rack.wiring, step)
            except tracesteps.Unknown as unknown:
                raise InputError(f"{self.path}:{number}: {rack.path} has no {unknown}.") from None
            except _MALFORMED:
                raise InputError(f"{self.path}:{number}: this is not a step of a trace.") from None
        return found


class Replay:
    """The instruments' side of a trace, for a cycle that asks them exactly what was asked then."""

    def __init__(self, recording: Recording, rack: RackFile):
        _check_drivers(rack)
        self.goal = recording.goal
        self.results = {
            str(step["declared"]): bool(step.get("passed"))
            for _, step in recording.steps
            if "declared" in step
        }
        """Of the declared contours."""
        events: dict[str, list[Event]] = defaultdict(list)
        for line, event in recording.events:
            events[line].append(event)
        self._players = {name: Player(events[name]) for name in rack.instruments}

    @property
    def left(self) -> bool:
        return any(player.left for player in self._players.values())

    def transport(self, connection: Connection) -> Transport:
        return self._players[connection.name]

    def now(self) -> float:
        return max((player.now() for player in self._players.values()), default=0.0)


def _goal(entry: dict[str, Any]) -> dict[str, Any]:
    return {
        "target": float(entry["target"]),
        **{key: bool(entry[key]) for key in ("find_all", "terminals_open", "full")},
        **{key: bool(entry.get(key)) for key in ("plug", "unproven")},
        "repaired": frozenset((str(name), str(mode)) for name, mode in entry.get("repaired", ())),
        "exercise": int(entry.get("exercise", 0)),
        "focus": entry["focus"] and tuple(map(str, entry["focus"])),
        "known": frozenset((str(name), str(mode)) for name, mode in entry["known"]),
        **{
            key: {str(name): float(prior) for name, prior in entry.get(key, {}).items()}
            for key in ("priors", "since_new")
        },
    }
