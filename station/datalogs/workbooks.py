"""Which of a workbook's sheets hold the parts."""

from __future__ import annotations

from collections.abc import Sequence

from station.datalogs.layout import Layout, find_layout, headings_of
from station.datalogs.names import Role, role_of
from station.datalogs.request import Request
from station.errors import InputError, did_you_mean
from station.files.headings import Heading, fold
from station.files.table import Sheet
from station.notes import Notes
from station.words import listed


def _asked_for(sheets: Sequence[Sheet], names: Sequence[str]) -> list[Sheet]:
    known = {fold(sheet.name) for sheet in sheets}
    for name in (name for name in names if fold(name) not in known):
        hint = did_you_mean(name, (sheet.name for sheet in sheets))
        raise InputError(f'{sheets[0].place}: there is no sheet "{name}".{hint}')
    return [sheet for sheet in sheets if fold(sheet.name) in map(fold, names)]


def _shape(sheet: Sheet, found: Layout) -> tuple[bool, set[str]]:
    """Whether it names parts, and its tests."""
    headings = [Heading.of(cell) for cell in headings_of(sheet.head, found.at)[0] if cell.strip()]
    roles = [role_of(heading) for heading in headings]
    tests = {h.stem for h, r in zip(headings, roles, strict=True) if r in (Role.TEST, Role.VALUE)}
    return Role.ID in roles or {Role.X, Role.Y} <= {*roles}, tests


def chosen(sheets: Sequence[Sheet], request: Request, notes: Notes) -> list[tuple[Sheet, Layout]]:
    """The sheet that has most of what is wanted, and all that are like it."""
    is_asked = bool(request.sheets and sheets[0].name)
    sheets = _asked_for(sheets, request.sheets) if is_asked else sheets
    found = [(sheet, find_layout(sheet.head, request.wanted)) for sheet in sheets]
    specs = [pair for pair in found if pair[1].lists_tests and not pair[1].has_readings]
    if len(found) == 1 or is_asked or (request.of_limits and specs):
        return specs if request.of_limits and specs else found
    shapes = [_shape(*pair) for pair in found]

    def merit(i: int) -> tuple[int, ...]:
        layout = found[i][1]
        return (
            layout.has_readings,
            layout.found,
            layout.numeric > 0,
            shapes[i][0],
            len(found[i][0].head),
        )

    main = max(range(len(found)), key=merit)
    (has_ids, tests), kept, unlike = shapes[main], [], []
    for i, (sheet, layout) in enumerate(found):
        own, best = shapes[i][1], found[main][1]
        is_alike = len(own & tests) > len(tests) / 2 or layout.found > 0 or layout.has_readings
        is_alike |= layout.lists_tests and best.lists_tests
        if i == main or (is_alike and shapes[i][0] >= has_ids):
            kept.append((sheet, layout))
        elif layout.numeric:
            if shapes[i][0] and (not best.found or bool(own & tests)):
                unlike.append(f'"{sheet.name}"')
            notes.about(
                f'"{sheet.name}"',
                "The sheet {} is not like the others, and is left out. --sheet names those to read.",
                "The sheets {} are not like the others, and are left out. --sheet names those to read.",
            )
    if unlike:
        raise InputError(
            f'{sheets[0].place}: the sheet "{found[main][0].name}" has other tests than {listed(unlike)}. Choose with --sheet.'
        )
    return kept
