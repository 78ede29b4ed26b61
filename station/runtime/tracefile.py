"""The trace file: JSON lines, a header and then one event each, with bytes as Latin-1 text."""

from __future__ import annotations

import json
import threading
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from drivers.roles import Connection
from drivers.trace import Event, Player, Recorder
from drivers.transport import Transport
from station.errors import InputError
from station.files.text import naming, read_text
from station.rackfile.model import RackFile
from station.runtime.instruments import Transports

FORMAT = 1
_MOST_BYTES = 256 << 20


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


class Replay:
    def __init__(self, path: Path, rack: RackFile):
        _check_drivers(rack)
        events: dict[str, list[Event]] = defaultdict(list)
        self.goal: Mapping[str, Any] = {}
        self.results: dict[str, bool] = {}
        """Of the contours that called the user's code."""
        lines = read_text(path, _MOST_BYTES).split("\n")
        header: dict[str, Any] = {}
        for number, line in enumerate(lines, 1):
            try:
                entry = json.loads(line) if line.strip() else {}
                if not header:
                    header = {key: entry[key] for key in ("format", "rack")} if entry else {}
                elif "goal" in entry:
                    self.goal = self.goal or _goal(entry["goal"])
                elif "call" in entry:
                    self.results[entry["call"]] = bool(entry["passed"])
                elif entry:
                    events[entry["line"]].append(
                        Event(
                            float(entry["time"]), entry["action"], entry["data"].encode("latin-1")
                        )
                    )
            except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
                if number < len(lines) or not header:
                    raise InputError(f"{path}:{number}: this is not a line of a trace.") from None
            if header and (header["format"] != FORMAT or header["rack"] != rack.name):
                raise InputError(
                    f'{path}: this is a format {header["format"]} trace of "{header["rack"]}". Expected format {FORMAT}, of "{rack.name}".'
                )
        if not header:
            raise InputError(f"{path}: the file is empty.")
        self._players = {name: Player(events[name]) for name in rack.instruments}

    def transport(self, connection: Connection) -> Transport:
        return self._players[connection.name]

    def now(self) -> float:
        return max((player.now() for player in self._players.values()), default=0.0)


def _goal(entry: dict[str, Any]) -> dict[str, Any]:
    return {
        "target": float(entry["target"]),
        **{key: bool(entry[key]) for key in ("find_all", "terminals_open", "full")},
        "focus": entry["focus"] and tuple(map(str, entry["focus"])),
        "known": frozenset((str(name), str(mode)) for name, mode in entry["known"]),
        "priors": {str(name): float(prior) for name, prior in entry["priors"].items()},
    }
