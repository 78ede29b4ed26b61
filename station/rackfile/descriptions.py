"""Instrument descriptions in YAML: the ones that ship, and the user's own."""

from __future__ import annotations

import re
import string
from functools import cache
from pathlib import Path

import drivers
from drivers import description as d
from station.files import shapes as s
from station.files.tree import read_tree

FORMAT = 1
_SHIPPED = Path(drivers.__file__).parent / "descriptions"
_ENDINGS = {"lf": "\n", "cr": "\r", "crlf": "\r\n"}


def command(*fields: str, needs: str = "", joined: bool = True) -> s.Shape:
    """One line for an instrument, with only these `{fields}`. Only a description may use `;`."""

    def check(template: str) -> str | None:
        if not template.isascii():
            return "a command must be plain ASCII"
        if not joined:
            return '";" would add a second command to the line' if ";" in template else None
        parts = list(string.Formatter().parse(template))
        used = {name for _, name, _, _ in parts if name is not None}
        if not used <= set(fields) or any(
            spec
            and (name not in ("slot", "row", "column", "index") or not re.fullmatch(r"0?\dd", spec))
            for _, name, spec, _ in parts
        ):
            return f"this command may use only {', '.join('{' + f + '}' for f in fields) or 'plain text'}"
        return (
            f"this command must use {{{needs}}}"
            if needs and not any(name.startswith(needs) for name in used)
            else None
        )

    return s.text(check)


def _regex(pattern: str) -> str | None:
    try:
        re.compile(pattern)
    except re.error as error:
        return f"not a valid regular expression: {error}"
    return None


def _with(value: str) -> s.Shape:
    return command("channel", "range", value, needs=value)


_LINE = command("channel", "range")
_LINES, _PLAIN = s.listing(_LINE, 0), s.listing(command(), 0)
_RANGES, _OHMS = s.listing(s.positive("V")), s.positive("Ω")
_RELAYS = command("channels", "channel", needs="channel")
_PAIR = s.listing(s.whole(0, 99_999), 2, 2)
_NONE_OR_COMMAND = s.Shape(
    lambda node, where, mistakes: "" if node.is_empty else command().read(node, where, mistakes), {}
)

DESCRIPTION = s.record(
    {"format": s.version(FORMAT), "identity": s.text(_regex)},
    {
        **dict.fromkeys(("title", "example_identity", "verified"), s.text()),
        **dict.fromkeys(("setup", "serial_setup", "errors"), _PLAIN),
        **dict.fromkeys(("clear", "status"), _NONE_OR_COMMAND),
        "wait": command(),
        "serial_ending": s.one_of(*_ENDINGS),
        "source": s.record(
            {"level": _with("volts"), "on": _LINE, "off": _LINE},
            {
                "setup": _LINES,
                "limit": _with("amps"),
                "limit_range": s.span("A"),
                "range": s.span("V"),
                "ranges": _RANGES,
                "output_resistance": _OHMS,
                "isolates_when_off": s.flag(),
                "settle": s.quantity("s", 0, 60),
                "current": s.record(
                    {
                        "setup": _LINES,
                        "limit": _with("volts"),
                        "level": _with("amps"),
                        "sense": _LINE,
                    }
                ),
            },
        ),
        "meter": s.record(
            {"read": _LINE},
            {
                "setup": _LINES,
                "ranges": _RANGES,
                "input_resistance": _OHMS,
                "load": s.record(
                    {"on": _LINE, "off": _LINE, "resistance": _OHMS},
                    {
                        "tolerance": s.record(
                            {"gain": s.quantity("", 0, 0.5), "offset": s.quantity("V", 0)}
                        )
                    },
                ),
                "loaded_above": s.positive("V"),
            },
        ),
        "normalizer": s.record(
            {"gain": _with("gain")},
            {
                "setup": _LINES,
                "gain_range": s.span(""),
                "gain_step": s.positive(),
                "input_resistance": _OHMS,
                "output_resistance": _OHMS,
            },
        ),
        "switch": s.record(
            {"close": _RELAYS, "open": _RELAYS},
            {
                "crosspoint": command("slot", "row", "column", "index"),
                "numbering": _PAIR,
                "size": _PAIR,
                "card": command("slot"),
                "card_identity": s.text(_regex),
                "contact_resistance": _OHMS,
            },
        ),
    },
)


def load_description(path: Path) -> d.Description:
    values, mistakes = s.read_all(DESCRIPTION, read_tree(path), str(path))
    roles = {
        "source": d.SourceCommands,
        "meter": d.MeterCommands,
        "normalizer": d.NormalizerCommands,
        "switch": d.SwitchCommands,
    }
    if not roles.keys() & values.keys():
        mistakes.add((), f"give the commands for at least one role: {', '.join(roles)}.")
    meter = values.get("meter") or {}
    if "loaded_above" in meter and "load" not in meter:
        mistakes.add(("meter", "loaded_above"), 'needs "load", which gives the resistance.')
    mistakes.raise_any()
    del values["format"]
    if current := values.get("source", {}).get("current"):
        values["source"]["current"] = d.CurrentCommands(**current)
    if load := values.get("meter", {}).get("load"):
        extra = load.pop("tolerance", None)
        values["meter"]["load"] = d.LoadCommands(
            **load, tolerance=extra and (extra["gain"], extra["offset"])
        )
    values |= {role: kind(**values[role]) for role, kind in roles.items() if role in values}
    values |= {key: values[key] or None for key in ("clear", "status") if key in values}
    values["serial_ending"] = _ENDINGS[values.get("serial_ending", "lf")]
    return d.Description(name=path.stem, **values)


def shipped_names() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.yaml"))


@cache
def shipped(name: str) -> d.Description:
    return load_description(_SHIPPED / f"{name}.yaml")
