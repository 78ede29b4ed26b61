"""Find the headings among a table's first rows, and tell which way the table runs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from station.datalogs.names import (
    NAMED_ID,
    SERIAL,
    Label,
    Role,
    label_of,
    role_of,
    squeezed,
    trust_as_id,
)
from station.files.cells import NUMBER
from station.files.headings import Heading, known_unit, matches
from station.files.table import MOST_TITLE_ROWS, Row
from station.units import QUANTITY

_WIDTH = 60
"""The columns that are looked at to find the headings."""
_DEPTH = 30
_EMPTY, _TEXT, _NUMBER = range(3)


@dataclass(frozen=True)
class Layout:
    at: int
    """The row of headings."""
    found: int = 0
    """How many of the wanted names it has."""
    numeric: int = 0
    """How many of its columns hold numbers."""
    support: int = -(1 << 20)
    """Its columns that are filled below, less the filled columns that it leaves unnamed."""
    lists_tests: bool = False
    """Whether a column names the test of each row."""
    has_readings: bool = False
    """If so, whether one column holds all the readings. Otherwise each part has its own."""


def _kind(cell: str) -> int:
    if not (cell := cell.strip()[:60]):
        return _EMPTY
    if NUMBER.fullmatch(cell):
        return _NUMBER
    match = QUANTITY.fullmatch(cell)
    return _NUMBER if match and known_unit(match[3] or "") else _TEXT


def has_number(row: Sequence[str]) -> bool:
    return any(_kind(cell) == _NUMBER for cell in row)


def first_filled(row: Row) -> int:
    return next((j for j, cell in enumerate(row) if cell.strip()), 0)


def are_units(cells: Sequence[str]) -> bool:
    units = [cell.strip(" ()[]") for cell in cells if cell.strip(" ()[]-")]
    units = [cell for cell in units if label_of(cell) is not Label.UNIT]
    return sum(map(known_unit, units)) > len(units) / 2 and not any(
        map(str.isdigit, "".join(units))
    )


def label_in(row: Row) -> Label | None:
    """What a row holds, by its first cell. `Unit` and `Lot` may head a column as well."""
    at = first_filled(row)
    label = label_of(row[at]) if row else None
    rest = [cell for cell in row[at + 1 :] if cell.strip() and cell != row[at]]
    if label is Label.UNIT:
        return label if are_units(rest) or not rest else None
    return label if len(rest) == 1 or label not in (Label.LOT, Label.WAFER) else None


def value_column(headings: Sequence[Heading]) -> int | None:
    """In a table with a row for each test. `Result` is the reading only if nothing else is."""
    named = [j for j, h in enumerate(headings) if role_of(h) is Role.VALUE]
    named += [j for j, h in enumerate(headings) if squeezed(h.stem) in ("result", "testresult")]
    return named[0] if named else None


def name_column(headings: Sequence[Heading]) -> int | None:
    roles = list(map(role_of, headings))
    if symbols := [j for j, h in enumerate(headings) if h.stem == "symbol"]:
        return symbols[0]
    if Role.NAME in roles:
        return roles.index(Role.NAME)
    # These name a test only beside a reading or limits.
    vague = [j for j, h in enumerate(headings) if squeezed(h.stem) in ("name", "item", "feature")]
    return vague[0] if vague else roles.index(Role.NUMBER) if Role.NUMBER in roles else None


def _lists_tests(row: Row, numeric: Sequence[bool], wanted: Sequence[str]) -> bool:
    headings = list(map(Heading.of, row[:_WIDTH]))
    name, value = name_column(headings), value_column(headings)
    if name is None:
        return False
    roles = list(map(role_of, headings))
    is_named = roles[name] is Role.NAME
    has_limits = bool({Role.LOW, Role.HIGH} & {*roles}) or Label.BOUNDS in map(
        label_of, row[:_WIDTH]
    )
    if value is not None and numeric[value]:
        is_wanted = any(matches(one, [headings[value]]) for one in wanted)
        has_ids = any(role in (Role.ID, Role.X) for j, role in enumerate(roles) if j != name)
        is_bare = Role.TEST not in roles[value + 1 :] and (has_ids or has_limits)
        return not is_wanted and (is_named or is_bare)
    is_of_tests = has_limits or (is_named and Role.UNIT in roles)
    before = [h for h, role in zip(headings[:name], roles, strict=False) if role is Role.ID]
    return is_of_tests and not any(trust_as_id(h) in (SERIAL, NAMED_ID) for h in before)


def _names_parts(row: Row) -> bool:
    return any(trust_as_id(Heading.of(cell)) is not None for cell in row[:_WIDTH] if cell)


def find_layout(rows: Sequence[Row], wanted: Sequence[str]) -> Layout:
    """The headings are the row with the most `wanted` names, and then the one that best fits what is below it."""
    kinds = np.zeros((len(rows), _WIDTH), dtype=np.int8)
    for i, row in enumerate(rows):
        kinds[i, : len(row)] = [_kind(cell) for cell in row[:_WIDTH]]
    labels = [label_in(row) for row in rows]
    body = np.flatnonzero(kinds.any(axis=1) & np.array([label is None for label in labels], bool))
    best: tuple[tuple[int, ...], Layout] = (
        (),
        Layout(int(kinds.any(axis=1).argmax()) if len(rows) else 0),
    )
    for at, row in enumerate(rows[: MOST_TITLE_ROWS + 1]):
        texts, numbers = ((kinds[at] == kind).sum() for kind in (_TEXT, _NUMBER))
        if not texts or (best[1].found and numbers > texts):
            continue
        below = kinds[body[body > at][:_DEPTH]]
        filled, named = below.any(axis=0), kinds[at] != _EMPTY
        mostly = (below != _EMPTY).sum(axis=0) * 2 > len(below)
        numeric = (below == _NUMBER).sum(axis=0) > (below == _TEXT).sum(axis=0)
        is_plain = (
            labels[at] in (None, Label.NAME, Label.NUMBER, Label.LOT, Label.WAFER) or not numbers
        )
        headings = [Heading.of(cell) for cell in row] if wanted and is_plain else []
        layout = Layout(
            at,
            sum(bool(matches(name, headings)) for name in wanted),
            int((numeric & named).sum()),
            int((filled & (kinds[at] == _TEXT)).sum() - (mostly & ~named).sum()),
            not numbers and texts > 1 and _lists_tests(row, numeric.tolist(), wanted),
        )
        if layout.lists_tests:
            value = value_column(list(map(Heading.of, row[:_WIDTH])))
            layout = replace(layout, has_readings=value is not None and bool(numeric[value]))
        is_next = len(below) > 0 and (below[0] == _NUMBER).any()
        rank = (
            layout.lists_tests,
            layout.found,
            is_plain and not are_units(row[:_WIDTH]) and len(below) > 0,
            layout.support + (texts > 1 or numbers > 1) * _names_parts(row),
            is_next,
        )
        if rank > best[0]:
            best = rank, layout
    return best[1]


def headings_of(rows: list[Row], at: int) -> tuple[Row, int, int]:
    """The headings, and the first and the last row that they come from.

    Some testers name the tests in one row, and the columns of the ids in a later one.
    """
    near = range(max(at - _DEPTH, 0), min(at + _DEPTH, len(rows)))
    names = at if label_in(rows[at]) is Label.NAME else None
    names = next((i for i in near if i < at and label_in(rows[i]) is Label.NAME), names)
    if names is None:
        return rows[at], at, at
    for i in (i for i in near if i > names and _names_parts(rows[i])):
        own = rows[i][: max(j for j, cell in enumerate(rows[i]) if cell.strip()) + 1]
        if not (has_number(own) or label_in(own)) and len(own) < len(rows[names]):
            return own + rows[names][len(own) :], names, i
    return rows[at], at, at


def merit(rows: Sequence[Row], wanted: Sequence[str]) -> tuple[int, ...]:
    """How much some rows look like the start of a table, to choose between delimiters."""
    found, has_numbers = find_layout(rows, wanted), any(has_number(row[:_WIDTH]) for row in rows)
    return found.lists_tests, found.found, found.numeric, has_numbers, found.support
