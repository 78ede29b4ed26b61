"""Numbers and codes as instruments spell them, and as our commands do.

Each reader takes any spelling that has only one meaning, and raises ValueError for the rest.
"""

from __future__ import annotations

import math
import re
import string
from typing import Any

OVERLOAD = 9e37
"""SCPI's infinity is 9.9E37, and its "not a number" 9.91E37."""
NUMBER = r"[+-]?\s*(?:\d+\.?\d*|\.\d+)(?:\s*[eE]\s*[+-]?\d+)?"
_PREFIXES = {"": 0, "k": 3, "K": 3, "m": -3, "u": -6, "µ": -6, "n": -9, "p": -12}
_QUANTITY = re.compile(rf"({NUMBER})\s*(?:([kKmuµnp]?)((?i:volts?|amps?|[VA]))[ _]?(?i:DC)?)?")
_DECIMAL_COMMA = re.compile(r"^([+-]?\s*\d+),(?=\d+(?:[eE][+-]?\d+)?\s*[a-zA-Zµ]*$)")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}\s*[muµnp].*")
_OVERLOADED = re.compile(
    r"([+-]?)\s*(?:O\.?L\.?|OVL?D?|OVER(?:\s?(?:LOAD|FLOW|RANGE))?|OVRFLW|N?INF(?:INITY)?|NAN)(?:\s*V(?:DC)?)?",
    re.IGNORECASE,
)
_LABELS = {
    unit: re.compile(rf"({NUMBER})\s*([kKmMuµnp]?)(?i:{words})")
    for unit, words in {
        "V": "V ?(?:AC|RMS)",
        "A": "A(?: ?DC)?|amps?",
        "Hz": "Hz",
        "Ω": "ohms?(?:4W)?",
    }.items()
}
_BASES = {"#H": 16, "0X": 16, "#Q": 8, "#B": 2, "0B": 2}
_HEADER = re.compile(r"^[*:]?[A-Za-z][A-Za-z:]*\??\s*[ =:]\s*(?=[-+#\d])")
_NO_ERROR = re.compile(r"no[ _-]?err(?:ors?)?|none|ok|queue empty", re.IGNORECASE)
_DONE = re.compile(r"done|ready|true|yes", re.IGNORECASE)


def _bare(text: str) -> str:
    return text.strip(" \t;,").strip("\"'").strip()


def _quantity(text: str, unit: str) -> float:
    if word := _OVERLOADED.fullmatch(text):
        return -math.inf if word[1] == "-" else math.inf
    match = _QUANTITY.fullmatch(text)
    if match is None or (match[3] and match[3][0].upper() != unit):
        raise ValueError(text)
    value = float("".join(match[1].split())) * 10.0 ** _PREFIXES[match[2] or ""]
    return math.copysign(math.inf, value) if abs(value) >= OVERLOAD else value


def _volts(text: str, bare: bool = False) -> float:
    """With `bare`, a number that says it is volts is refused."""
    text = _bare(text)
    if bare and re.search(r"\d\s*[kKmuµnp]?[Vv]", text):
        raise ValueError(text)
    first, more, _ = text.partition(",")
    if more and (labelled := _QUANTITY.fullmatch(first.strip())) and labelled[3]:
        # A first field that says it is volts, and then a time or a channel.
        return _quantity(first.strip(), "V")
    return _quantity(text if _THOUSANDS.fullmatch(text) else _DECIMAL_COMMA.sub(r"\1.", text), "V")


def _of_unit(text: str, unit: str) -> float:
    """A label that says what function it is from must say this one."""
    label = _LABELS[unit].fullmatch(_bare(text).partition(",")[0])
    if label and unit == "Ω" and label[2] in ("m", "M"):
        # SCPI's MOHM is mega, in either case.
        raise ValueError(text)
    return _volts(f"{label[1]} {label[2]}V" if label else text, bare=not label and unit != "V")


def reading(
    text: str, pattern: str | None = None, overload: str | None = None, unit: str = ""
) -> float:
    """DC volts, or another function's `unit`. It is infinite for an overload, which is the text `overload` or a number at least as large."""
    if pattern and (found := re.search(pattern, text, re.IGNORECASE)) and found[1]:
        if _cuts_the_number(found):
            raise ValueError(text)
        text = found[1]
    elif pattern and not (overload and _says(text, overload)):
        raise ValueError(text)
    if overload and _says(text, overload):
        return math.inf
    value = _of_unit(text, unit) if unit else _volts(text)
    if overload and re.fullmatch(NUMBER, overload) and abs(value) >= abs(_volts(overload)):
        return math.copysign(math.inf, value)
    return value


def _cuts_the_number(found: re.Match[str]) -> bool:
    """Whether a pattern left out a sign, digits, an exponent or a prefix that belong to its group."""
    before = found.string[: found.start()] if found.start() == found.start(1) else ""
    after = found.string[found.end() :] if found.end() == found.end(1) else ""
    more = r"\.?\d|[eE][+-]?\d|\s*[kmun]V" + (r"|,\d" if "." not in found[1] else "")
    return bool(re.search(r"(-\s*|[\d.])$", before) or re.match(more, after))


def _says(text: str, word: str) -> bool:
    return not re.fullmatch(NUMBER, word) and word.casefold() in text.casefold()


def volts_and_amps(text: str) -> tuple[float, float]:
    volts, amps = re.split("[,;]", _bare(text))[:2]
    return _quantity(_bare(volts), "V"), _quantity(_bare(amps), "A")


def code(text: str) -> int:
    """A whole number, which may follow the name of its question as in `*ESR 32`."""
    text = _HEADER.sub("", _bare(text))
    if base := _BASES.get(text[:2].upper()):
        return int(text[2:], base)
    if not re.fullmatch(NUMBER, text) or not (value := float("".join(text.split()))).is_integer():
        raise ValueError(text)
    return int(value)


def register(text: str) -> int:
    if not 0 <= (bits := code(text)) <= 0xFFFF:
        raise ValueError(text)
    return bits


def error(text: str) -> str | None:
    """An entry of the error queue, or None for one that says there is no error."""
    bare = _HEADER.sub("", _bare(text))
    if _NO_ERROR.fullmatch(bare.rstrip(".")):
        return None
    return text if code(re.split(r"""[,;:"']|\s+(?=[A-Za-z(])""", bare)[0]) else None


def done(text: str) -> bool:
    """False while the instrument says that it is still busy."""
    if _DONE.fullmatch(_bare(text)):
        return True
    if (number := code(text)) not in (0, 1):
        raise ValueError(text)
    return bool(number)


class _Numbers(string.Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec == "Z":
            return (string.digits + string.ascii_uppercase)[int(value)]
        if not isinstance(value, float):
            return format(int(value) if format_spec else value, format_spec)
        text = format(round(value) if format_spec.endswith("d") else value, format_spec or ".9g")
        return format(abs(value), format_spec or ".9g") if "-" in text and not float(text) else text


fill = _Numbers().format
"""A command from its template. A number has nine digits unless the template gives its format."""


def fields(template: str | None) -> dict[str, str]:
    """The names in a template, each with its format."""
    parts = string.Formatter().parse(template or "")
    return {name: spec or "" for _, name, spec, _ in parts if name is not None}


def step(template: str | None, name: str, largest: float) -> float:
    """The size of the last digit that a template sends of a number up to `largest`."""
    if not (spec := fields(template).get(name)):
        return 0.0
    digits = int(found[1]) if (found := re.search(r"\.(\d+)", spec)) else 6
    magnitude = math.floor(math.log10(largest)) if 0 < largest < math.inf else 0
    power = {"d": 0, "f": -digits, "e": magnitude - digits, "g": magnitude - max(digits, 1) + 1}
    return 10.0 ** power[spec[-1].lower()]
