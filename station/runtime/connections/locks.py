"""One process drives an instrument at a time. The operating system frees a dead one's locks."""

from __future__ import annotations

import contextlib
import hashlib
import os
import time
from collections.abc import Iterable
from pathlib import Path

from drivers.roles import Connection
from station.errors import BusyError, StationError
from station.rackfile.instruments import canonical


def _folder() -> Path:
    # Not $TMPDIR, which differs between users. Not sticky, which would keep them from sharing files.
    folder = (
        Path(os.environ.get("PROGRAMDATA", "/tmp") if os.name == "nt" else "/tmp")
        / "ask-station-locks"
    )
    with contextlib.suppress(FileExistsError):
        folder.mkdir()
        folder.chmod(0o777)
    return folder


class Locks:
    def __init__(self, connections: Iterable[Connection]):
        self._connections = {canonical(c.address): c for c in connections}
        self._held = contextlib.ExitStack()
        self._notes: list[Path] = []

    def acquire(self, wait: float = 0.0) -> None:
        if not self._connections:
            return
        from filelock import FileLock, Timeout

        deadline = time.monotonic() + wait
        with contextlib.ExitStack() as held:
            self._notes = []
            for address, connection in sorted(self._connections.items()):
                try:
                    path = _folder() / hashlib.sha256(address.encode()).hexdigest()[:32]
                    self._notes.append(path.with_suffix(".holder"))
                    held.enter_context(
                        FileLock(
                            path,
                            max(0.0, deadline - time.monotonic()),
                            mode=0o666,
                            thread_local=False,
                        )
                    )
                except Timeout:
                    raise BusyError(
                        f"The rack is busy: {connection.name} ({connection.address}) is held by {self._holder()}."
                    ) from None
                except OSError as error:
                    raise StationError(
                        f"Could not lock {connection.name} ({connection.address}): {error}."
                    ) from None
            self._held = held.pop_all()
        self.announce(f"process {os.getpid()}")

    def _holder(self) -> str:
        with contextlib.suppress(OSError), self._notes[-1].open(errors="replace") as note:
            return "".join(filter(str.isprintable, note.read(200)))
        return "another process"

    def announce(self, holder: str) -> None:
        """Tell those who find the rack busy who has it."""
        for note in self._notes:
            with contextlib.suppress(OSError):
                note.unlink(missing_ok=True)
                with note.open("x") as file:
                    file.write(holder)
                note.chmod(0o644)

    def release(self) -> None:
        self._held.close()
