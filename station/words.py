"""Lists and counts in English."""

from __future__ import annotations

from collections.abc import Sequence


def listed(names: Sequence[str], most: int = 8, word: str = "and") -> str:
    """Join names as in "a, b and c". Two or more that come after the first `most` are only counted."""
    hidden = len(names) - most
    shown = [*names[:most], f"{hidden} more"] if hidden > 1 else list(names)
    return f" {word} ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def each(names: str | Sequence[str]) -> list[str]:
    """One name may stand for a list of it."""
    return [names] if isinstance(names, str) else list(names)


def one_line(text: str, most: int = 1000) -> str:
    """With users' words in it, but fit for a terminal and for a stored file."""
    return "".join(c if c.isprintable() else " " for c in text[:most]).strip()


def with_pieces(names: Sequence[str]) -> list[str]:
    """Each name whole, and in the pieces between its commas, since it may be one or several."""
    return [one for name in names for one in dict.fromkeys([name, *name.split(",")])]
