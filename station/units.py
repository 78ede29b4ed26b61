"""Numbers with units, as people type them."""

from __future__ import annotations

import math
import re
import unicodedata
from decimal import Decimal

_PREFIXES = {
    "": 0, "f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12,
    "п": -12, "н": -9, "мк": -6, "м": -3, "к": 3, "М": 6, "Г": 9,
}  # fmt: skip
_SPELLINGS = {
    "V": "V v В volt volts Vdc VDC", "A": "A a А amp amps", "Ω": "Ω ohm Ohm ohms Ohms Ом",
    "s": "s sec с", "F": "F Ф", "H": "H Гн", "Hz": "Hz hz HZ Гц", "W": "W Вт", "S": "S См", "m": "m м", "g": "g г",
}  # fmt: skip
_UNITS: dict[str, tuple[str, Decimal]] = {
    prefix + spelling: (base, Decimal(10) ** power)
    for base, spellings in _SPELLINGS.items()
    for spelling in spellings.split()
    for prefix, power in _PREFIXES.items()
}
_UNITS |= {
    "ratio": ("", Decimal(1)),
    "%": ("", Decimal("0.01")),
    "ppm": ("", Decimal("1e-6")),
    "PPM": ("", Decimal("1e-6")),
}
for _names, _seconds in {
    "second seconds": 1,
    "min minute minutes мин": 60,
    "h hr hrs hour hours ч": 3600,
    "d day days": 86400,
    "week weeks": 604_800,
    "y year years": 31_557_600,
}.items():
    _UNITS |= dict.fromkeys(_names.split(), ("s", Decimal(_seconds)))

_KINDS = {
    "V": "a voltage",
    "A": "a current",
    "Ω": "a resistance",
    "W": "a power",
    "s": "a time",
    "Hz": "a frequency",
    "": "a plain number or a percentage",
}
_DASHES = dict.fromkeys(map(ord, "−–—‐‑‒"), "-") | {0x200B: None, 0xFEFF: None}
QUANTITY = re.compile(
    r"([+-]?) ?((?:\d[\d.,' ]*|[.,]\d+)(?:[eE][+-]?\d{1,3})?) ?([^\d\s.,]\S*)?", re.ASCII
)
"""A sign, digits with any separators, and a unit. Match it against `tidy` text."""


def tidy(text: str) -> str:
    """One spelling for either µ, either Ω, every minus and every space."""
    return " ".join(unicodedata.normalize("NFKC", text).translate(_DASHES).split())


def unit_of(symbol: str) -> tuple[str, Decimal] | None:
    """The base unit that `symbol` measures in, and its size in that unit."""
    return _UNITS.get(tidy(symbol))


def parse(text: str, unit: str | None) -> float:
    """The value of `text` in the base `unit`, or with None in its own. Raises ValueError with the cause."""
    match = QUANTITY.fullmatch(tidy(text)) if len(text) <= 200 else None
    if unit is None:
        unit = _UNITS[match[3]][0] if match and match[3] in _UNITS else ""
    if match is None:
        raise ValueError(f'"{text[:60]}" is not {_KINDS[unit]}')
    sign, digits, symbol = match[1], match[2].strip(), match[3]
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits):
        raise ValueError(
            f'"{text}" is ambiguous: write {digits.replace(",", "")} or {digits.replace(",", ".")}'
        )
    if re.fullmatch(r"\d{1,3}([, ']\d{3})+(\.\d*)?", digits) and digits[0] != "0":
        digits = re.sub("[, ']", "", digits)
    base, size = (unit, Decimal(1)) if symbol is None else _UNITS.get(symbol, ("?", Decimal(0)))
    try:
        value = float(Decimal(sign + digits.replace(",", ".")) * size)
    except ArithmeticError:
        value = math.nan
    if base != unit or not math.isfinite(value):
        raise ValueError(f'"{text[:60]}" is not {_KINDS[unit]}')
    return value


def parse_setting(text: str, unit: str | None) -> float:
    """As `parse`, for a figure of a rack. None has megavolts, so MV, MA and MW are typed in capitals."""
    if unit in ("V", "A", "W"):
        text = re.sub(rf"M(?={unit}(?:DC|dc)?\s*$)", "m", text)
    return parse(text, unit)


def show(value: float, unit: str, digits: int = 3) -> str:
    """`0.0025, "V"` as `2.5 mV`."""
    value = float(f"{value:.{digits}g}")
    power = (
        max(-4, min(3, math.floor(math.log10(abs(value)) / 3 + 1e-9)))
        if value and math.isfinite(value)
        else 0
    )
    return f"{value / 1000.0**power:.{max(digits, 3)}g} {['p', 'n', 'µ', 'm', '', 'k', 'M', 'G'][power + 4]}{unit}"


def show_ratio(value: float) -> str:
    return f"{value * 100:+.3g} %" if abs(value) >= 1e-3 else f"{value * 1e6:+.0f} ppm"


def show_seconds(seconds: float) -> str:
    name, size = next(
        ((n, s) for n, s in (("d", 86400), ("h", 3600), ("min", 60)) if seconds >= 2 * s), ("s", 1)
    )
    return f"{seconds / size:.{0 if seconds / size >= 100 else 1}f} {name}".replace(".0 ", " ")


def show_chance(p: float, target: float = 0.999) -> str:
    """A probability, rounded down so that it is never overstated.

    Calibration supports three decimals. More are given only to show that a finer target is met.
    """
    places = min(9, max(3, len(f"{target:.9f}".rstrip("0")) - 2))
    return f"{min(math.floor(p * 10**places + 1e-6), 10**places - 1) / 10**places:.{places}f}"
