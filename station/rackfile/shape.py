"""The keys of a rack file."""

from __future__ import annotations

import re

from station.files import shapes as s
from station.rackfile.boards import BOARD
from station.rackfile.commands import HABITS, LINE, command
from station.rackfile.laws import CHECK, LIMITS

FORMAT = 1
MOST_ELEMENTS = 20_000
MOST_ANALOG = 256
MOST_CONTOURS = 20_000
MOST_PINS = 256
"""Digital lines, and the pins of code converters."""
MOST_INPUTS = 12

_NAME = s.text()
_CHANCE = s.quantity("", 0, 1, strict=True)
_SHARE = s.quantity("", 0, 1)
_CALL = s.text(
    lambda t: (
        None if re.fullmatch(r"[\w.-]+:[\w.]+", t) else f'"{t}" is not of the form module:function'
    )
)


def _tolerance(unit: str) -> s.Shape:
    return s.record({}, {"gain": s.quantity("", 0, 0.5), "offset": s.quantity(unit, 0)})


_INSTRUMENT = s.record(
    {"driver": _NAME, "address": _NAME},
    {
        **LINE,
        "timeout": s.quantity("s", 0.01, 600),
        "serial_number": _NAME,
        "visa": _NAME,
        "port": s.whole(1, 9),
        "unit": s.whole(1, 255),
        "options": s.named(_NAME),
        "safe": s.listing(s.text(lambda text: None if text.isascii() else "must be plain ASCII")),
        "adapter": s.one_of("prologix"),
        "gpib": s.whole(0, 30),
        "jacks": s.one_of("front", "rear"),
        **HABITS,
    },
)

_ANY = {"prior": _CHANCE, "mtbf": s.positive("s")}
_WIRED = {"instrument": _NAME}
_CHANNEL = {"channel": s.whole(0, 99_999)}
_RATED = {"range": s.span("V"), "tolerance": _tolerance("V")}
_EITHER_WAY, _ONE_SIDED = s.positive("V"), s.span("V")
_WITHSTAND = s.either(
    lambda node: _EITHER_WAY if node.children is None else _ONE_SIDED, _EITHER_WAY, _ONE_SIDED
)


def _function(unit: str, **more: s.Shape) -> s.Shape:
    return s.record({"range": s.span(unit), "tolerance": _tolerance(unit)}, more)


_AC = s.record({**_RATED, "band": s.span("Hz")})
_ANALOG = {**_ANY, **_CHANNEL, "withstand": _WITHSTAND, "resolution": s.quantity("V", 0), "ac": _AC}
_CONVERTER = {
    **_ANALOG,
    "current": _function("A"),
    "frequency": _function("Hz"),
    "resistance": _function("Ω"),
    "register": s.whole(0, 65535),
    "type": s.one_of("uint16", "int16", "uint32", "int32", "float32"),
    "word_order": s.one_of("big", "little"),
    "scale": s.positive("V"),
    "zero": s.quantity(),
}
_IN, _OUT = {"input_resistance": s.positive("Ω")}, {"output_resistance": s.quantity("Ω", 0)}
_CONTACTS = {
    **_ANY,
    "card": _NAME,
    "contact_resistance": s.quantity("Ω", 1e-3, 1e5),
    "isolation": s.quantity("Ω", 1e5, 1e15),
    "thermal_voltage": s.quantity("V", 0, 0.1),
}
_NETS = s.listing(_NAME, 1, MOST_ELEMENTS)
_PAIR = s.listing(_NAME, 2, 2, " Two poles are [high, low].")
_POLES = s.either(lambda node: _NAME if node.children is None else _PAIR, _NAME, _PAIR)
"""A net of a switching element, or its high and its low net."""
_LINES = s.listing(_POLES, 1, MOST_ELEMENTS)
_CHANGEOVER = " For a changeover relay, give common, normally_closed and normally_open."
_CODE, _TABLE = s.one_of("gray", "bcd", "one-hot"), s.named(_NAME, 1 << MOST_INPUTS)
_ELEMENT = s.tagged(
    "kind",
    {
        "source": (
            {**_WIRED, "net": _NAME, **_RATED},
            {**_CONVERTER, **_OUT, "isolates_when_off": s.flag(), "sinks": s.flag(), "low": _NAME},
        ),
        "meter": (
            {**_WIRED, **_RATED},
            {
                **dict.fromkeys(("net", "low", "scans"), _NAME),
                **_CONVERTER,
                **_IN,
                "current": _function("A", net=_NAME, **_CHANNEL),
                "resistance": _function(
                    "Ω", sense=_POLES, pair=s.whole(1, 999), volts=s.positive("V")
                ),
                "noise": s.quantity("V", 0),
                "table": s.one_of("input", "holding"),
            },
        ),
        "normalizer": (
            {"input": _NAME, "output": _NAME, "gain": s.quantity(), **_RATED},
            {**_WIRED, **_ANALOG, **_IN, **_OUT},
        ),
        "matrix": (
            {**_WIRED, "rows": _LINES, "columns": _LINES},
            {**_CONTACTS, **_CHANNEL, "slot": s.whole(1, 99)},
        ),
        "switch": (
            {**_WIRED, **_CHANNEL},
            {
                "between": s.listing(_POLES, 2, 2, _CHANGEOVER),
                **dict.fromkeys(("common", "normally_closed", "normally_open"), _POLES),
                **_CONTACTS,
            },
        ),
        "multiplexer": (
            {**_WIRED, "common": _POLES, "channels": s.named(_POLES, MOST_ELEMENTS)},
            {**_CONTACTS, "exclusive": s.flag()},
        ),
        "resistor": (
            {
                "resistance": s.quantity("Ω", 1e-3, 1e9),
                "tolerance": s.quantity("", 0, 0.5, strict=True),
                "power": s.positive("W"),
            },
            {**_ANY, "net": _NAME, "between": s.listing(_NAME, 2, 2)},
        ),
        "line": (
            {**_WIRED, **_CHANNEL, "net": _NAME, "direction": s.one_of("in", "out", "both")},
            {
                **_ANY,
                "high": s.positive("V"),
                "bit": s.whole(0, 15),
                "rests": s.one_of("low", "high"),
                "withstand": _WITHSTAND,
            },
        ),
        "code_converter": (
            {
                "inputs": s.listing(_NAME, 1, MOST_INPUTS),
                "outputs": s.listing(_NAME, 1, 32),
                "code": s.either(lambda node: _TABLE if node.is_mapping else _CODE, _CODE, _TABLE),
            },
            {**_ANY, "high": s.positive("V")},
        ),
    },
    untagged=s.record({}, _ANY),
)

_TERMINALS = s.named(
    s.record(
        {},
        {
            "range": s.span("V"),
            "current_limit": s.positive("A"),
            "withstand": _WITHSTAND,
            "accept_risk": s.flag(),
            "supply": s.flag(),
            "output_resistance": s.quantity("Ω", 0),
        },
    )
)
_BARE_TERMINALS = s.listing(_NAME, 0)

_CONTOUR = s.record(
    {"covers": _NETS},
    {
        **dict.fromkeys(("alpha", "beta", "A", "B"), _SHARE),
        **CHECK,
        "acceptance": LIMITS,
        "duration": s.quantity("s", 0, 86400, strict=True),
        "call": _CALL,
        "query": s.record(
            {"instrument": _NAME, "command": command(joined=False), "reply": _NAME},
            {"timeout": s.quantity("s", 0.01, 86400)},
        ),
    },
)

_LIMITED = s.record({"force": _NAME}, {"limit": _NAME, "source": _NAME})
_HELD = s.either(lambda node: _LIMITED if node.is_mapping else _NAME, _NAME, _LIMITED)
_MEASUREMENT = s.record(
    {"at": _NAME, "read": s.one_of("voltage", "current", "ac", "frequency", "resistance", "line")},
    {
        "hertz": s.positive("Hz"),
        "offset": s.quantity("V"),
        "against": _NAME,
        "settled": _NAME,
        "hold": s.named(_HELD, 100),
        "connect": s.listing(_NAME, 2, 2),
        "lines": s.named(s.one_of("low", "high"), MOST_PINS),
        "force": _NAME,
        "limit": _NAME,
        "read_at": _NAME,
        "source": _NAME,
        "settle": s.quantity("s", 0, 600),
        "magnitude": s.flag(),
        "check_contact": s.flag(),
        "low": _NAME,
        "high": _NAME,
        "guard_band": s.quantity("", 0, 100),
    },
)

_SIMULATION = s.record(
    {},
    {
        "card": s.one_of("armature", "reed"),
        "twin": _NAME,
        "board": BOARD,
        "parts": s.named(
            s.record(
                {},
                {
                    "resistor": s.positive("Ω"),
                    "diode": s.positive("V"),
                    "leakage": s.positive("A"),
                    "spread": s.quantity("", 0, 5),
                    "to": _NAME,
                },
            )
        ),
        "devices": s.listing(
            s.record(
                {"input": _NAME, "output": _NAME},
                {"gain": s.quantity(), "offset": s.quantity("V"), "supply": _NAME},
            )
        ),
    },
)

RACK = s.record(
    {"format": s.version(FORMAT), "name": _NAME, "elements": s.named(_ELEMENT, MOST_ELEMENTS)},
    {
        "confidence": s.quantity("", 0.5, 1, strict=True),
        "valid_for": s.positive("s"),
        "ground": _NAME,
        "plug": s.listing(s.listing(_NAME, 2, MOST_ELEMENTS), 1, MOST_ELEMENTS),
        "internal": s.listing(_NAME, 0, MOST_ELEMENTS),
        "instruments": s.named(_INSTRUMENT, 1000),
        "terminals": s.either(
            lambda node: _TERMINALS if node.is_mapping else _BARE_TERMINALS,
            _TERMINALS,
            _BARE_TERMINALS,
        ),
        "contours": s.named(_CONTOUR, MOST_CONTOURS),
        "measurements": s.named(_MEASUREMENT, 1000),
        "upkeep": s.record({}, dict.fromkeys(("period", "repair", "search"), s.positive("s"))),
        "simulation": _SIMULATION,
    },
)
