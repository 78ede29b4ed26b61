"""The service goes on with the files that it started with, so it must not vouch for others."""

from __future__ import annotations

import threading
from collections.abc import Callable
from pathlib import Path

from station.errors import InputError
from station.history import setup
from station.rackfile.load import load_rack
from station.rackfile.model import RackFile
from station.screening.rule import Rule
from station.screening.rulefile import load_rule


def _meaning(rack: RackFile) -> object:
    return setup.of_files(rack), rack.measurements, rack.wiring.terminals, rack.valid_for


class _Watched:
    def __init__(self, what: str, path: Path, meaning: object, read: Callable[[Path], object]):
        self.what, self._path, self._meaning, self._read = what, path, meaning, read
        self._stamp: object = None
        self._differs = False

    def differs(self) -> bool:
        try:
            status = self._path.stat()
        except OSError:
            return self._differs
        if self._stamp != (stamp := (status.st_mtime_ns, status.st_size)):
            try:
                self._stamp, self._differs = stamp, self._read(self._path) != self._meaning
            except InputError:
                self._stamp, self._differs = stamp, True
        return self._differs


class Edits:
    def __init__(self, rack: RackFile, rule: Rule | None, rule_path: Path | None):
        self._lock = threading.Lock()
        self._files = [
            _Watched("rack file", rack.path, _meaning(rack), lambda path: _meaning(load_rack(path)))
        ]
        if rule and rule_path:
            self._files.append(
                _Watched("rule", rule_path, rule.fingerprint, lambda p: load_rule(p).fingerprint)
            )

    def refusal(self) -> str | None:
        """From any thread."""
        with self._lock:
            edited = next((file.what for file in self._files if file.differs()), None)
        return edited and f"the {edited} has changed. Restart the service"
