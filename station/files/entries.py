"""A list of entries, each a mapping with the same keys, as CSV."""

from __future__ import annotations

import csv
import itertools
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import IO


def cell(value: object) -> object:
    if isinstance(value, list) and all(isinstance(item, str | int) for item in value):
        return " ".join(map(str, value))
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False)
    return "" if value is None else value


def write_csv(
    file: IO[str], entries: Iterable[Mapping[str, object]], heading: Sequence[str] = ()
) -> None:
    """The `heading` is that of a list with no entries."""
    from station.files.cells import inert

    writer, entries = csv.writer(file), iter(entries)
    first = next(entries, None)
    if first or heading:
        writer.writerow(first or heading)
    for entry in itertools.chain([first], entries) if first else ():
        writer.writerow(
            inert(one) if isinstance(one, str) else one for one in map(cell, entry.values())
        )
