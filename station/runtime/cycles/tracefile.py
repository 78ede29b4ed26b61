"""The trace file: JSON lines, a header and then one event or step each, with bytes as Latin-1 text.

Format 1 has the events alone. Format 2 adds each step, by the names of its elements, and the end
of each cycle, so that any later engine can judge the cycle again.
"""

from __future__ import annotations

import json
import math
import threading
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from contours.circuit import components as w
from contours.circuit.contour import REPEATS, Contour, Readings
from drivers.roles import Connection
from drivers.trace import Event, Player, Recorder
from drivers.transport import Transport
from station.errors import InputError
from station.files.text import naming, read_text
from station.rackfile.model import RackFile
from station.runtime.connections.instruments import Transports
from station.runtime.cycles.judging import Recorded

FORMAT = 2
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

    def measured(self, contour: Contour, readings: Readings) -> None:
        analog = [element.name for element in self._wiring.analog]
        self.note(
            step={
                "source": analog[contour.source],
                "closed": [self._wiring.relays[r].name for r in sorted(contour.closed)],
                "normalizers": [analog[n] for n in contour.normalizers],
                "loaded": [analog[m] for m in sorted(contour.loaded)],
                "levels": contour.levels,
                "limit_amps": contour.limit_amps,
                "readings": {
                    analog[m]: [v if math.isfinite(v) else str(v) for v in values]
                    for m, values in readings.items()
                },
            }
        )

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
            self.seconds = _number(entry["end"]) if self.seconds is None else self.seconds
        elif "call" in entry:
            self.steps.append((number, {"declared": entry["call"], "passed": entry["passed"]}))
        elif "step" in entry:
            self.steps += [(number, dict(entry["step"]))] * (self.seconds is None)
        else:
            event = Event(
                _number(entry["time"]), str(entry["action"]), entry["data"].encode("latin-1")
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
                found.append(_step(rack.wiring, step))
            except _Unknown as unknown:
                raise InputError(f"{self.path}:{number}: {rack.path} has no {unknown}.") from None
            except _MALFORMED:
                raise InputError(f"{self.path}:{number}: this is not a step of a trace.") from None
        return found


class _Unknown(Exception):
    """A name in a step that the rack file lacks."""


def _number(value: Any) -> float:
    if not math.isfinite(number := float(value)):
        raise ValueError
    return number


def _step(wiring: w.Wiring, step: dict[str, Any]) -> Recorded:
    def find(
        names: Iterable[str], kind: type, among: Sequence[w.Element | w.Declared] = wiring.analog
    ) -> tuple[int, ...]:
        index = {item.name: k for k, item in enumerate(among) if isinstance(item, kind)}
        if missing := [name for name in names if name not in index]:
            raise _Unknown(
                f'{"contour" if kind is w.Declared else kind.__name__.lower()} "{missing[0]}"'
            )
        return tuple(index[name] for name in names)

    if "declared" in step:
        return find([step["declared"]], w.Declared, wiring.declared)[0], bool(step["passed"])
    inner, first, second = map(_number, step["levels"])
    meters, values = (
        find(step["readings"], w.Meter),
        [tuple(map(float, v)) for v in step["readings"].values()],
    )
    if (
        first == second
        or {len(v) for v in values} != {3 * REPEATS}
        or _number(step["limit_amps"]) <= 0
    ):
        raise ValueError
    contour = Contour(
        find([step["source"]], w.Source)[0],
        frozenset(find(step["closed"], w.Relay, wiring.relays)),
        meters,
        frozenset(find(step["loaded"], w.Meter)),
        find(step["normalizers"], w.Normalizer),
        (inner, first, second),
        float(step["limit_amps"]),
    )
    return contour, dict(zip(meters, values, strict=True))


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
        "exercise": int(entry.get("exercise", 0)),
        "focus": entry["focus"] and tuple(map(str, entry["focus"])),
        "known": frozenset((str(name), str(mode)) for name, mode in entry["known"]),
        "priors": {str(name): float(prior) for name, prior in entry["priors"].items()},
    }
