"""The keys of `simulation.board`: the board that ships, or a class of the user's own."""

from __future__ import annotations

import re
from collections.abc import Iterator

from station.files import shapes as s

_NET, _VOLTS, _AMPS, _OHMS = s.text(), s.positive("V"), s.quantity("A", 0), s.positive("Ω")
_TIME, _HERTZ = s.quantity("s", 0, 3600), s.positive("Hz")
_SHIPPED = s.record(
    {"supply": _NET},
    {
        "idle_current": _AMPS,
        "regulator": s.record(
            {"output": _NET, "volts": _VOLTS},
            {
                "start_up": _TIME,
                "resistance": _OHMS,
                "dropout": s.quantity("V", 0),
                "limit": s.positive("A"),
                "load": _OHMS,
            },
        ),
        "amplifier": s.record(
            {"input": _NET, "output": _NET, "gain": s.quantity()},
            {"bandwidth": _HERTZ, "offset": s.quantity("V"), "resistance": _OHMS},
        ),
        "pull_up": s.record({"pin": _NET, "resistance": _OHMS}),
        "loop": s.record(
            {"input": _NET, "output": _NET, "full_scale": _VOLTS}, {"zero": _AMPS, "span": _AMPS}
        ),
        "reset": s.record({"pin": _NET}, {"active": s.one_of("low", "high")}),
        "ready": s.record({"pin": _NET}, {"after": _TIME}),
        "clock": s.record({"pin": _NET, "hertz": _HERTZ}),
    },
)
_OWN = s.record(
    {
        "class": s.text(
            lambda t: None if re.fullmatch(r"[\w.-]+:[\w.]+", t) else "write it as module:Class"
        )
    }
)
BOARD = s.either(
    lambda node: (
        _OWN if node.is_mapping and any(k.text == "class" for k, _ in node.pairs()) else _SHIPPED
    ),
    _SHIPPED,
    _OWN,
)


def pins_of(board: s.Json) -> Iterator[str]:
    for key, value in board.items():
        if isinstance(value, dict):
            yield from pins_of(value)
        elif key in ("supply", "input", "output", "pin") and value:
            yield value
