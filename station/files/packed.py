"""A file, a pipe or an archive of one file, as a plain file on the disk."""

from __future__ import annotations

import bz2
import contextlib
import gzip
import io
import lzma
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from station.errors import InputError
from station.files.text import naming

MOST_UNPACKED = 4 << 30
ZIP = b"PK\x03\x04"


@dataclass(frozen=True)
class Source:
    place: str
    """What the user calls it."""
    path: Path
    head: bytes
    is_cut: bool
    """Whether its archive ends early."""
    scratch: Path
    """A folder that lasts as long as the source."""


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)


def _copy(stream: IO[bytes], target: Path, place: str) -> bool:
    """Whether the stream ended early."""
    with target.open("wb") as file:
        try:
            while block := cast(io.BufferedIOBase, stream).read1(1 << 20):
                if file.write(block) and file.tell() > MOST_UNPACKED:
                    raise InputError(f"{place}: it unpacks to more than the limit of 4 GB.")
        except EOFError:
            return True
    return False


def _packed(path: Path, place: str, stack: contextlib.ExitStack) -> IO[bytes] | None:
    head = _head(path)
    for start, module in ((rb"\x1f\x8b", gzip), (rb"BZh\d1AY", bz2), (rb"\xfd7zXZ", lzma)):
        if re.match(start, head):
            return cast(IO[bytes], stack.enter_context(module.open(path)))
    if not head.startswith(ZIP):
        return None
    archive = stack.enter_context(zipfile.ZipFile(path))
    names = [n for n in archive.namelist() if not (n.endswith("/") or n.startswith("__MACOSX"))]
    if "[Content_Types].xml" in names:
        return None
    if "mimetype" in names:
        raise InputError(f"{place}: this is an OpenDocument file. Save it as xlsx or CSV.")
    if len(names) != 1:
        raise InputError(f"{place}: the archive holds {len(names)} files. Unpack it first.")
    return stack.enter_context(archive.open(names[0]))


@contextlib.contextmanager
def unpacked(path: Path) -> Iterator[Source]:
    """The path `-` is standard input."""
    piped = str(path) == "-"
    place, is_cut = "standard input" if piped else str(path), False
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        with naming(place), contextlib.ExitStack() as stack:
            if piped or not path.is_file():
                stream = sys.stdin.buffer if piped else stack.enter_context(path.open("rb"))
                _copy(stream, path := scratch / "piped", place)
            try:
                if inner := _packed(path, place, stack):
                    is_cut = _copy(inner, path := scratch / "unpacked", place)
            except (
                gzip.BadGzipFile,
                zipfile.BadZipFile,
                zlib.error,
                lzma.LZMAError,
                RuntimeError,
            ) as error:
                raise InputError(
                    f"{place}: this is not a readable archive or xlsx workbook ({error})."
                ) from None
            head = _head(path)
        yield Source(place, path, head, is_cut, scratch)
