"""The shapes of an instrument's commands, and of the keys that say how it talks."""

from __future__ import annotations

import re
import string

from drivers.description import ENDINGS
from station.files import shapes as s

_WHOLE = ("slot", "row", "column", "index", "channel", "bits")
_WHOLE_FORMAT, _NUMBER_FORMAT = r"(0?\d)?[dxX]|Z", r"\+?(0?\d{1,2})?((\.\d{1,2})?[feEgG]|d)"


def command(*fields: str, needs: str = "", joined: bool = True) -> s.Shape:
    """One line for an instrument, with only these `{fields}`. Only a description may use `;`."""

    def check(template: str) -> str | None:
        if not template.isascii():
            return "a command must be plain ASCII"
        if not joined:
            return '";" would add a second command to the line' if ";" in template else None
        parts = [part[1:] for part in string.Formatter().parse(template) if part[1] is not None]
        for name, spec, conversion in parts:
            if name not in fields or conversion:
                return f"this command may use only {', '.join('{' + f + '}' for f in fields) or 'plain text'}"
            formats = _WHOLE_FORMAT if name in _WHOLE else _NUMBER_FORMAT
            if spec and (name == "channels" or not re.fullmatch(formats, spec)):
                return f'"{spec}" is no format for {{{name}}}. Write one as in {{volts:.2f}} or {{channel:02d}}'
        used = any(str(name).startswith(needs) for name, _, _ in parts)
        return f"this command must use {{{needs}}}" if needs and not used else None

    return s.text(check)


def pattern(groups: int = 0) -> s.Shape:
    def check(text: str) -> str | None:
        try:
            found = re.compile(text).groups
        except (re.error, RecursionError, OverflowError) as error:
            return f"not a valid regular expression: {error}"
        return r"put the number in brackets, as in 'V (\S+)'" if found < groups else None

    return s.text(check)


def or_nothing(shape: s.Shape) -> s.Shape:
    """An empty value, `""` and `[]` all read as an empty text."""
    return s.Shape(
        lambda node, where, mistakes: (
            shape.read(node, where, mistakes) if node.children or (node.text or "").strip() else ""
        ),
        {"anyOf": [shape.schema, {"type": "null"}, {"type": "array", "maxItems": 0}]},
    )


_WORD = s.text(lambda text: None if text.isascii() else "must be plain ASCII")
READING = {"reply": pattern(1), "overload": _WORD}
HABITS = {
    **dict.fromkeys(("identify", "wait", "clear", "status"), or_nothing(command())),
    "errors": or_nothing(s.listing(command())),
    "serial_ending": s.one_of(*ENDINGS),
    "reply_ending": s.one_of("any", *ENDINGS),
    "echo": s.flag(),
    **dict.fromkeys(("prompt", "acknowledge"), or_nothing(_WORD)),
    "gap": s.quantity("s", 0, 10),
    "boot": s.quantity("s", 0, 60),
    "network": s.flag(),
    **READING,
}
"""A description gives these, and a rack file may give them for one instrument."""
LINE = {
    "baud": s.whole(50, 12_000_000),
    "data_bits": s.whole(5, 8),
    "parity": s.one_of("none", "even", "odd", "mark", "space"),
    "stop_bits": s.quantity("", 1, 2),
    "flow_control": s.one_of("none", "xonxoff", "rtscts", "dsrdtr"),
}
