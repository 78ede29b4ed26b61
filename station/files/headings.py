"""Column headings: the name, the unit, and whether two headings mean one column."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from station.units import tidy, unit_of

_BRACKETS = re.compile(r"(.+?) ?[(\[（] ?([^()\[\] ]{1,8}) ?[)\]）]")
_COMMA = re.compile(r"(.+?) ?(?:,| /) ?(\S{1,8})")
_SUFFIX = re.compile(r"(.+)[_ /](V|[fpnuµμmk][VAF]|[mkMG]?(?:[oO]hms?|Ω|Hz)|(?:п|н|мк|м)[АВФ])")


@functools.lru_cache(maxsize=1 << 14)
def fold(text: str) -> str:
    """Text with case, spacing and underscores evened out."""
    return " ".join(tidy(text).casefold().replace("_", " ").split())


def spelled(symbol: str) -> str:
    """`NA` as `nA`. `MA` stays, since it may be mega."""
    small = symbol[:-1].lower() + symbol[-1]
    return small if symbol.isupper() and not unit_of(symbol) and unit_of(small) else symbol


def known_unit(symbol: str) -> bool:
    """Capitals count too, as in `LEAK (UA)`."""
    capitals = symbol.isupper() and any(
        map(unit_of, (symbol.lower(), symbol[:-1].lower() + symbol[-1]))
    )
    return bool(unit_of(symbol) or capitals) or symbol in ("°C", "°F", "dB", "dBm", "K")


@dataclass(frozen=True)
class Heading:
    text: str
    name: str
    unit: str
    stem: str
    """The folded name without a unit at its end, so that `leak_mA` finds `leak_uA`."""

    @staticmethod
    def of(text: str) -> Heading:
        text = "".join(filter(str.isprintable, " ".join(text[:200].split())))
        if (match := _BRACKETS.fullmatch(text) or _COMMA.fullmatch(text)) and known_unit(match[2]):
            return Heading(text, match[1], spelled(match[2]), fold(match[1]))
        # One letter after an underscore is as likely a label as a unit: pin_A.
        if match := _SUFFIX.fullmatch(text):
            return Heading(text, text, match[2], fold(match[1]))
        return Heading(text, text, "", fold(text))


def matches(wanted: str, headings: Sequence[Heading]) -> list[int]:
    """The columns that `wanted` means, by the closest kind of match that finds any."""
    ours = Heading.of(wanted)
    tests = (
        [h.text == ours.text for h in headings],
        [fold(h.text) == fold(ours.text) or fold(h.name) == fold(ours.name) for h in headings],
        [h.stem == ours.stem and bool(h.unit) for h in headings],
    )
    return next(([i for i, hit in enumerate(test) if hit] for test in tests if any(test)), [])


def ratio(unit: str, other: str) -> Decimal:
    """How many of `other` make one `unit`. Raises ValueError with the cause."""
    a, b = (tidy(symbol).replace("u", "μ").replace("U", "Μ") for symbol in (unit, other))
    first, second = unit_of(unit), unit_of(other)
    if a == b:
        return Decimal(1)
    if a.casefold() == b.casefold() and not (first and second and first[0] in ("Ω", "Hz", "W")):
        return Decimal(1)
    for symbol in (a, b):
        if symbol in ("MA", "MV", "MS", "МА", "МВ"):
            raise ValueError(f'"{symbol}" is ambiguous in capitals: write m for milli')
    if not first or not second or first[0] != second[0]:
        raise ValueError(f'"{unit}" cannot be converted to "{other}"')
    return first[1] / second[1]
