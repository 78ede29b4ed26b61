"""A real rack's standing, in one file that every user of this computer reads and writes."""

from __future__ import annotations

import contextlib
import json
import os
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from station.errors import StationError
from station.history.database import file_name
from station.history.rack_status import TROUBLE, Mark, Notice, Standing
from station.plain import plain
from station.rackfile.model import RackFile

FORMAT = 2
"""Format 2 adds the `place` of a mark. A mark of format 1 gets its place when the rack is next opened."""
UNREADABLE = "unreadable"
"""The lineage of a record that stands for a damaged file."""
_MOST_BYTES = 64 << 20
_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, RecursionError)


@dataclass(frozen=True)
class Record:
    """Two records of one `lineage` are stages of one standing, of which the later has the higher serial."""

    standing: Standing = field(default_factory=Standing)
    lineage: str = ""

    def to_text(self) -> str:
        standing = self.standing
        usual = vars(Mark())
        marks = {
            name: {key: value for key, value in vars(mark).items() if value != usual[key]}
            for name, mark in standing.marks.items()
        }
        values = vars(standing) | {"marks": marks, "notices": plain(standing.notices)}
        return json.dumps(
            {"format": FORMAT, "lineage": self.lineage, **values}, separators=(",", ":")
        )

    @staticmethod
    def of(text: str) -> Record:
        values: dict[str, Any] = json.loads(text)
        if values.pop("format") > FORMAT:
            raise StationError(
                "The rack's status was written by a newer ask-station, and needs one."
            )
        lineage = str(values.pop("lineage"))
        values["marks"] = {name: Mark(**mark) for name, mark in values["marks"].items()}
        values["notices"] = tuple(
            Notice(
                **n
                | {"faults": tuple(n["faults"])}
                | {key: tuple(map(tuple, n.get(key, ()))) for key in ("spoiled", "faint")}
            )
            for n in values["notices"]
        )
        values["serial"], values["latest"] = int(values["serial"]), float(values["latest"])
        return Record(Standing(**values), lineage)


def new_lineage() -> str:
    return uuid.uuid4().hex


def folder() -> Path:
    """Not the locks' folder, which a restart empties."""
    if given := os.environ.get("STATION_SHARED"):
        return Path(given).expanduser()
    usual = os.environ.get("PROGRAMDATA", "/tmp") if os.name == "nt" else "/var/tmp"
    return Path(usual if os.access(usual, os.W_OK) else "/tmp") / "ask-station-racks"


def shared_path(rack: RackFile) -> Path:
    twin = rack.simulation.get("twin")
    return folder() / f"{file_name(rack.name + (f' {twin}' if twin else ''))}.json"


class Shared:
    def __init__(self, path: Path):
        self.path = path
        self._seen: tuple[tuple[int, ...], Record] | None = None

    def read(self) -> Record | None:
        """One that cannot be read may have held a fault."""
        try:
            status = self.path.stat()
            stamp = status.st_ino, status.st_mtime_ns, status.st_size
            if self._seen is None or self._seen[0] != stamp:
                if status.st_size > _MOST_BYTES or not self.path.is_file():
                    raise ValueError
                self._seen = stamp, Record.of(self.path.read_text("utf-8"))
            return self._seen[1]
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, *_MALFORMED):
            return Record(
                Standing(doubt=TROUBLE, why=f"{self.path} could not be read."), UNREADABLE
            )

    def write(self, record: Record) -> None:
        """Only while the rack is held, which keeps two writers apart."""
        draft = self.path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            with contextlib.suppress(FileExistsError):
                self.path.parent.mkdir(parents=True)
                # Not sticky, which would keep users from replacing each other's files.
                self.path.parent.chmod(0o777)
            with draft.open("x", encoding="utf-8") as file:
                file.write(record.to_text())
                file.flush()
                os.fsync(file.fileno())
            draft.chmod(0o644)
            draft.replace(self.path)
            self._seen = None
        except OSError as error:
            with contextlib.suppress(OSError):
                draft.unlink()
            raise StationError(
                f"The rack's status could not be written to {self.path}, where other users find it: {error.strerror}. Let every user of the rack write there, or set STATION_SHARED."
            ) from None
