"""Text files in whatever encoding they were saved, and writes that are whole or not at all."""

from __future__ import annotations

import codecs
import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from station.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
_CODE_PAGES = ("cp1252", "cp1251", "koi8-r", "cp866", "cp850", "mac-roman")
_COMMON = frozenset("оеаинтсрвлкмдпуéèàçäöüßñáíóúµ°±–’“”")


def _plausibility(text: str) -> float:
    """How much the words with letters beyond ASCII look like words."""
    score = 0.0
    for word in re.findall(r"[^\s\d,;:()\[\]\"'_./-]*[^\x00-\x7f][^\s\d,;:()\[\]\"'_./-]*", text):
        foreign = [c for c in word if not c.isascii()]
        cyrillic = sum("\u0400" <= c <= "\u04ff" for c in foreign)
        if cyrillic == len(word) or (not cyrillic and len(foreign) <= max(1, len(word) // 2)):
            score += sum(1.0 if c in _COMMON else 0.5 if c.isalpha() else 0.0 for c in foreign)
    return score


def sniff_encoding(head: bytes) -> str:
    """The encoding of a file that begins with `head`."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:4096:2].count(0), head[1:4096:2].count(0)
    if max(even, odd) > len(head[:4096]) / 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=len(head) < 65536)
    except UnicodeDecodeError:
        text = head.decode("utf-8", "replace")
        if len(re.findall(r"[^\x00-\x7f\ufffd]", text)) > 2 * text.count("\ufffd"):
            return "utf-8"  # Damaged, which the caller reports.
        sample = b"\n".join(line[:4096] for line in head.splitlines() if not line.isascii())[:16384]
        return max(_CODE_PAGES, key=lambda page: _plausibility(sample.decode(page, "replace")))
    return "utf-8"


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


@contextlib.contextmanager
def replacing(path: Path, *inputs: Path | None) -> Iterator[IO[str]]:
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
