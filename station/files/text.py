"""Text files in whatever encoding they were saved, and writes that are whole or not at all."""

from __future__ import annotations

import codecs
import contextlib
import io
import os
from collections.abc import Iterator
from pathlib import Path

from station.errors import InputError
from station.files.encodings import sniff_encoding

_MOST_LINE = 1 << 20


@contextlib.contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Report a failure of the file system as bad input that names `path`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}.") from None


def read_text(path: Path, most_bytes: int) -> str:
    with naming(path), path.open("rb") as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise InputError(f"{path}: the file is larger than the limit of {most_bytes >> 20} MB.")
    try:
        return data.decode(sniff_encoding(data))
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: this is not a text file, or it is damaged at byte {error.start}."
        ) from None


def lines(path: Path, place: str) -> Iterator[str]:
    """A file that begins in ASCII shows its encoding only later, so look again until it has."""
    decoder, settled, rest = codecs.getincrementaldecoder("ascii")(), False, ""
    with naming(place), path.open("rb") as file:
        while True:
            block = file.read(1 << 18)
            if not settled and (not block.isascii() or b"\0" in block[:4096]):
                decoder, settled = codecs.getincrementaldecoder(sniff_encoding(block))(), True
            try:
                text = rest + decoder.decode(block, final=not block)
            except UnicodeError:
                raise InputError(
                    f"{place}: this is not a text file, or it mixes encodings."
                ) from None
            found = io.StringIO(text.replace("\x1a", ""), newline="").readlines()
            rest = found.pop() if block and found else ""
            if len(rest) > _MOST_LINE:
                raise InputError(f"{place}: a line is longer than the limit of 1 MB.")
            yield from found
            if not block:
                return


@contextlib.contextmanager
def replacing(path: Path, *inputs: Path | None) -> Iterator[io.TextIOWrapper]:
    """A file that takes the place of `path` only once it is complete, and never that of an input."""
    with naming(path):
        if path.exists() and any(
            source and source.exists() and path.samefile(source) for source in inputs
        ):
            raise InputError(f"{path}: this is the input file. Choose another name for the output.")
        if path.exists() and not path.is_file():
            with path.open("w", encoding="utf-8", newline="") as stream:
                yield stream
            return
        target = path.resolve()
        draft = target.with_name(f".{target.name}.{os.getpid()}.part")
        try:
            with draft.open("w", encoding="utf-8", newline="") as file:
                yield file
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
