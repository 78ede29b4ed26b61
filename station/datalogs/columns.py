"""What a column is, by its heading and its first cells: numbers or text, in which unit, and in which role."""

from __future__ import annotations

import contextlib
import math
import re
from collections import Counter
from collections.abc import Collection, Sequence, Set
from dataclasses import replace

import numpy as np

from station.datalogs import names
from station.datalogs.names import Role, role_of, squeezed, trust_as_id
from station.datalogs.sections import Column
from station.files.cells import Numbers, decimal_marks, is_blank, split
from station.files.headings import Heading
from station.units import unit_of

SAMPLE = 500
"""Rows."""
_LEAST_RUN = 5
"""Counts that go 1, 2, 3 for this long number the rows."""
_USUAL = 32
_LEAST_FILL = 0.25
"""Of the rectangle around them, that dies take up. A whole wafer takes π/4."""
_LEAST_DISTINCT = 0.6
"""The share of a wafer's records that are at places of their own."""
_YES, _NO = ("1", "true", "yes", "y"), ("0", "false", "no", "n")
_ONLY_TURNED = {Role.NAME, Role.VALUE, Role.UNIT, Role.LOW, Role.HIGH}


def described(heading: Heading, cells: Sequence[str], marks: Set[str]) -> Column:
    """`marks` are the table's, for a column whose own cells leave them in doubt."""
    marks = frozenset(decimal_marks(cells) or marks)
    filled, units = [cell for cell in cells if cell][:SAMPLE], Counter[str]()
    try:
        units[""] = len([float(cell) for cell in filled])
    except ValueError:
        filled = [cell for cell in filled[:: len(filled) // 100 + 1] if not is_blank(cell)]
        for cell in filled:
            with contextlib.suppress(ValueError):
                units[split(cell, {"."})[1]] += 1
    if filled and units.total() <= len(filled) / 2:
        return Column(heading, is_text=True, marks=marks)
    unit = heading.unit or max(units, key=lambda u: units[u] if u else 0, default="")
    has_one_unit = bool(heading.unit) or len(units.keys() - {""}) <= 1
    values = Numbers(unit, marks, has_one_unit).many(filled[:_USUAL])[0]
    return Column(
        replace(heading, unit=unit),
        marks=marks,
        has_one_unit=has_one_unit,
        bare_share=units[""] / units.total() if unit != heading.unit else None,
        usual=tuple(values[~np.isnan(values)].tolist()),
    )


def marks_failures(heading: Heading) -> bool:
    """Whether a mark in the column is a failure, and no mark a pass."""
    return bool(
        re.fullmatch(
            f"fail(ed|ure)?|reject(ed|s)?|scrap|{names.FAILURE_MODE}", squeezed(heading.stem)
        )
    )


def verdicts(cells: Sequence[str], heading: Heading | None = None) -> list[bool | None]:
    """Pass, fail, or neither. What 1 and true mean depends on the heading."""
    words = dict.fromkeys(names.PASSES, True) | dict.fromkeys(names.FAILS, False)
    name, other = squeezed(heading.stem) if heading else "", None
    if name in ("passfg", "pass", "passed", "dutpass"):
        words |= dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)
    elif heading and marks_failures(heading):
        words, other = dict.fromkeys((*names.PASSES, *_NO, "", "none", "na", "n/a"), True), False
    elif heading and role_of(heading) is Role.VERDICT:
        # A comparator's.
        words |= {"in": True} | dict.fromkeys(("hi", "lo", "high", "low", "out"), False)
    seen = {cell: words.get(squeezed(cell), other) for cell in set(cells)}
    return [seen[cell] for cell in cells]


def _whole(cells: Sequence[str]) -> list[int] | None:
    """The filled cells, if most are whole numbers and none is a fraction."""
    found = []
    for cell in (filled := [cell for cell in cells if not is_blank(cell)]):
        with contextlib.suppress(ValueError):
            found.append(split(cell, {"."})[0])
    if len(found) <= len(filled) / 2 or any(n != n.to_integral_value() for n in found):
        return None
    return list(map(int, found))


def _is_a_grid(x: Sequence[str], y: Sequence[str]) -> bool:
    across, down = _whole(x) or [0], _whole(y) or [0]
    places = len(set(zip(x, y, strict=True)))
    area = math.prod(max(side) - min(side) + 1 for side in (across, down))
    return places >= max(_LEAST_FILL * area, _LEAST_DISTINCT * len(x))


def _role(column: Column, cells: Sequence[str], lists_tests: bool) -> Role:
    """The role of its name, if its cells bear that out."""
    role, unit = role_of(column.heading), unit_of(column.unit)
    if role in (Role.TIME, Role.LIFE):
        is_long = not column.unit or not unit or (unit[0] == "s" and unit[1] >= 1)
        role = Role.OTHER if column.is_text and role is Role.TIME else role
        return role if is_long and not column.limits else Role.TEST
    if role in _ONLY_TURNED:
        return role if lists_tests else Role.UNIT if role is Role.UNIT else Role.TEST
    if role is Role.VERDICT:
        said = verdicts([cell for cell in cells if not is_blank(cell)], column.heading)
        is_binary = {cell.strip() for cell in cells} <= {"0", "1", ""}
        is_verdict = column.is_text or is_binary or any(one is not None for one in said[:1])
        return role if is_verdict and not column.limits else Role.TEST
    if role in (Role.ID, Role.X, Role.Y, Role.COUNT, Role.CONDITION) and column.limits:
        return Role.TEST
    if role in (Role.X, Role.Y, Role.COUNT) and (column.unit or _whole(cells) is None):
        return Role.OTHER if column.is_text else Role.TEST
    if role is Role.ID and not column.is_text and squeezed(column.heading.stem) == "id":
        # With a unit or with fractions, it is a drain current.
        return Role.TEST if column.unit or (column.usual and _whole(cells) is None) else role
    return role


def _positions(
    columns: Sequence[Column], roles: list[Role], cells: Sequence[Sequence[str]]
) -> None:
    """X and Y place a die only as a pair. Plain `x` and `y` may as well be measured."""
    found = [j for j, role in enumerate(roles) if role in (Role.X, Role.Y)]
    if Role.X in roles and Role.Y in roles:
        x, y = roles.index(Role.X), roles.index(Role.Y)
        is_spelled = len(squeezed(columns[x].name)) > 3
        if is_spelled or Role.WAFER in roles or _is_a_grid(cells[x], cells[y]):
            found = [j for j in found if j not in (x, y)]
    for j in found:
        roles[j] = Role.TEST if len(squeezed(columns[j].name)) == 1 else Role.OTHER


def _choose_id(
    columns: Sequence[Column], roles: list[Role], cells: Sequence[Sequence[str]]
) -> None:
    """Of several, the one that tells most parts apart among the most trusted."""
    for j, role in enumerate(roles):
        if role is Role.UNIT and cells[j] and all(any(map(str.isdigit, c)) for c in cells[j][:20]):
            roles[j] = Role.ID
    if not columns[0].heading.text and columns[0].is_text:
        roles[0] = Role.ID
    ids = [j for j, role in enumerate(roles) if role is Role.ID]

    def merit(j: int) -> tuple[bool, int, int]:
        trust, distinct = trust_as_id(columns[j].heading), len({*cells[j]} - {""})
        # A counter tells all rows apart, and so would hide every retest.
        rank = {names.SERIAL: 3, names.NAMED_ID: 2, names.COUNTER: 0}.get(trust or 0, 1)
        is_type = trust == names.TYPE_OR_ID and names.is_a_type(len(cells[j]), distinct)
        return (
            distinct > (len(cells[j]) > 5) and not is_type,
            rank if trust is not None else 0,
            distinct,
        )

    chosen = max(ids, key=merit, default=None)
    for j in ids:
        # A panel's barcode names all of its boards.
        is_within = (
            squeezed(columns[j].name).startswith(("board", "pcb"))
            and len({*cells[j]}) <= len(cells[j]) / 2
        )
        roles[j] = Role.ID if j == chosen else Role.HOLDER if is_within else Role.OTHER


def with_roles(
    columns: Sequence[Column],
    cells: Sequence[Sequence[str]],
    measured: Collection[int],
    no_counts: Collection[int],
    lists_tests: bool,
) -> list[Column]:
    """The user has named the `measured` columns as features, and has other plans for `no_counts`."""
    roles = [_role(c, own, lists_tests) for c, own in zip(columns, cells, strict=True)]
    for j in measured:
        is_serial = trust_as_id(columns[j].heading) == names.SERIAL
        if roles[j] in (Role.ID, Role.COUNT, Role.TIME, Role.CONDITION) and not is_serial:
            roles[j] = Role.TEST
    for j in (j for j in no_counts if roles[j] is Role.COUNT):
        roles[j] = Role.TEST
    for column in (column for column in columns if column.units_at):
        roles[column.units_at or 0] = Role.UNIT
    _positions(columns, roles, cells)
    _choose_id(columns, roles, cells)
    if Role.COUNT in roles and {Role.ID, Role.X} & {*roles}:
        # The size of the lot, written beside each of its parts.
        counts = cells[at := roles.index(Role.COUNT)]
        lots = cells[roles.index(Role.LOT)] if Role.LOT in roles else [""] * len(counts)
        if len(set(zip(lots, counts, strict=True))) == len(set(lots)) < len(counts) / 2:
            roles[at] = Role.OTHER
    if Role.COUNT in roles:
        counted = _whole(cells[at := roles.index(Role.COUNT)]) or []
        if len(counted) >= _LEAST_RUN and counted == list(range(1, len(counted) + 1)):
            roles[at] = Role.OTHER
    return [replace(column, role=role) for column, role in zip(columns, roles, strict=True)]
