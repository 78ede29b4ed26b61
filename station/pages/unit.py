"""One unit's run of tests, as a page that needs no other file."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from station.units import show


def _shown(number: float | None, unit: str, digits: int = 6) -> str:
    if number is None:
        return ""
    return show(number, unit, digits) if unit.isalpha() else f"{number:.{digits}g} {unit}".strip()


def _measured(one: Mapping[str, Any]) -> str:
    """With as many digits as its uncertainty gives a meaning to."""
    value, unit, doubt = one["value"], one["unit"], one["uncertainty"]
    if value is None or one.get("problem"):
        return "no value"
    if not doubt:
        return _shown(value, unit)
    digits = math.ceil(math.log10(max(abs(value) / doubt, 1))) + 2
    return f"{_shown(value, unit, min(digits, 8))} ± {_shown(doubt, unit, 2)}"


def check_cells(check: Mapping[str, Any]) -> tuple[str, ...]:
    limits = (_shown(check[end], check["unit"]) for end in ("low", "high"))
    return check["name"], _measured(check), *limits


def unit_page(rack: str, serial: str, runs: Sequence[Mapping[str, Any]]) -> str:
    """Of the last of these runs."""
    from station.pages.render import render

    return render(
        "unit.html",
        title=f"Unit {serial}" if serial else f"Tests on {rack}",
        rack=rack,
        run=runs[-1],
        earlier=runs[:-1],
        cells=check_cells,
        measured=_measured,
    )
