"""Lists of entries as tables for the terminal."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from station.cli.output import print_table
from station.files.entries import cell
from station.units import show_chance

Entry = Mapping[str, Any]
_TIMES = ("time", "verified", "closed", "tested", "heard", "first", "last")


def shown(key: str, value: object) -> object:
    if key in _TIMES and isinstance(value, str):
        return f"{value[:10]} {value[11:19]} UTC"
    if isinstance(value, float):
        return show_chance(value) if key == "confidence" else f"{value:.6g}"
    return cell(value)


def print_entries(entries: Iterable[Entry], hidden: Collection[str] = ()) -> bool:
    """False if there are none."""
    entries = iter(entries)
    if (first := next(entries, None)) is None:
        return False
    keys = [key for key in first if key not in hidden]
    rows = ([shown(key, entry[key]) for key in keys] for entry in itertools.chain([first], entries))
    print_table(itertools.chain([keys], rows))
    return True
