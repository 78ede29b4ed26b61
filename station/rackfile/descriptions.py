"""Instrument descriptions in YAML: the ones that ship, and the user's own."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path

import drivers
from drivers import description as d
from drivers import spelling
from drivers.cards import USES
from drivers.frames import CHECKSUMS
from station.files import shapes as s
from station.files.tree import read_tree
from station.plain import spelled_once
from station.rackfile.commands import HABITS, LINE, READING, command, or_nothing, pattern

FORMAT = 1
_SHIPPED = Path(drivers.__file__).parent / "descriptions"
_QUESTIONS = ("identify", "wait", "errors", "clear", "status")
_ROLES = {
    "source": d.SourceCommands,
    "meter": d.MeterCommands,
    "normalizer": d.NormalizerCommands,
    "switch": d.SwitchCommands,
    "lines": d.LineCommands,
}


def _with(value: str) -> s.Shape:
    return command("channel", "range", value, needs=value)


_LINE = command("channel", "range")
_LINES, _PLAIN = s.listing(_LINE, 0), s.listing(command(), 0)
_RANGES, _OHMS, _SETTLE = s.listing(s.positive("V")), s.positive("Ω"), s.quantity("s", 0, 60)
_RELAYS = command("channels", "channel", needs="channel")
_PAIR = s.listing(s.whole(0, 99_999), 2, 2)
_LIMITS = {"limit_range": s.span("A"), "range": s.span("V")}
_FUNCTION = s.record(
    {"setup": s.listing(command("channel", "hertz"))},
    {"read": _LINE, "seconds": s.quantity("s", 0, 600), "volts": s.positive("V")},
)
_FUNCTIONS = s.record(
    {}, dict.fromkeys(("ac", "frequency", "current", "resistance", "four_wire"), _FUNCTION)
)
_SINE = s.record(
    {"level": s.listing(command("channel", "volts", "peak_to_peak", "hertz", "offset"))},
    {"setup": _LINES, "range": s.span("V"), "band": s.span("Hz")},
)

DESCRIPTION = s.record(
    {"format": s.version(FORMAT)},
    {
        "identity": pattern(),
        **dict.fromkeys(("title", "example_identity", "verified", "factory"), s.text()),
        **dict.fromkeys(("setup", "serial_setup", "greeting"), _PLAIN),
        **HABITS,
        "frames": s.record({"checksum": s.one_of(*CHECKSUMS)}),
        "line": s.record({}, LINE),
        "one_at_a_time": s.flag(),
        "slow": s.named(s.quantity("s", 0, 3600)),
        "jacks": s.record({"front": command(), "rear": command()}, {"ask": command()}),
        "source": s.record(
            {"level": _with("volts"), "on": or_nothing(_LINE), "off": or_nothing(_LINE)},
            {
                "setup": _LINES,
                "fixed_limit": s.positive("A"),
                "limit": _with("amps"),
                **_LIMITS,
                "ranges": _RANGES,
                "outputs": s.listing(
                    s.record({}, {"channel": s.whole(0, 99_999), "model": pattern(), **_LIMITS})
                ),
                "output_resistance": _OHMS,
                "isolates_when_off": s.flag(),
                "sinks": s.flag(),
                "settle": _SETTLE,
                "current": s.record(
                    {"setup": _LINES, "limit": _with("volts"), "level": _with("amps")},
                    {"sense": _LINE, "range": s.span("A"), "limit_range": s.span("V")},
                ),
                "sine": _SINE,
                "read_current": _LINE,
            },
        ),
        "meter": s.record(
            {"read": _LINE},
            {
                "setup": _LINES,
                **READING,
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
                "scan": s.record(
                    {
                        "select": s.listing(_LINE),
                        "leave": s.listing(_LINE),
                        "input_resistance": _OHMS,
                    },
                    {"setup": _LINES, "only": s.flag(), "functions": _FUNCTIONS},
                ),
                "functions": _FUNCTIONS,
            },
        ),
        "lines": s.record(
            {},
            {
                "write": command("channel", "bits", needs="bits"),
                "read": command("channel"),
                "width": s.whole(1, 16),
                "reading_releases": s.flag(),
                "channels": s.listing(s.whole(0, 99_999)),
            },
        ),
        "safe": _PLAIN,
        "normalizer": s.record(
            {"gain": _with("gain")},
            {
                "setup": _LINES,
                "gain_range": s.span(""),
                "gain_step": s.positive(),
                "input_resistance": _OHMS,
                "output_resistance": _OHMS,
                "settle": _SETTLE,
            },
        ),
        "switch": s.record(
            {"close": _RELAYS, "open": _RELAYS},
            {
                "crosspoint": command("slot", "row", "column", "index"),
                "numbering": _PAIR,
                "size": _PAIR,
                **dict.fromkeys(("card", "layout"), command("slot")),
                "card_identity": pattern(),
                "channel_range": _PAIR,
                "cards": s.listing(
                    s.record({"identity": pattern(), "uses": s.listing(s.one_of(*USES), 0)})
                ),
                "slots": s.whole(1, 99),
                "contact_resistance": _OHMS,
                "settle": _SETTLE,
            },
        ),
    },
)


def with_habits(description: d.Description, keys: s.Json) -> d.Description:
    """`keys` are some of `HABITS`, as they were read."""
    own: s.Json = {
        key: (() if key == "errors" else None) if value == "" else value
        for key, value in keys.items()
        if key not in READING
    }
    if description.meter and (reading := {key: keys[key] for key in READING if key in keys}):
        own["meter"] = replace(description.meter, **reading)
    return replace(description, **own)


def _acting(role: object) -> dict[s.Where, str]:
    """A role's commands, apart from its set-up, by their keys."""
    found: dict[s.Where, str] = {}
    for key in ("level", "limit", "on", "off", "sense", "read", "read_current", "gain"):
        if template := getattr(role, key, None):
            # Of several commands, each must name the channel if any does.
            lines = [template] if isinstance(template, str) else template
            found[key,] = min(lines, key=lambda line: "channel" in spelling.fields(line))
    for key in ("current", "sine", "load"):
        if inner := getattr(role, key, None):
            found |= {(key, *where): template for where, template in _acting(inner).items()}
    return found


def channels_of(role: object) -> str:
    """`any` if each command names its channel, `one` if only the set-up does, else `none`."""
    if any("channel" in spelling.fields(template) for template in _acting(role).values()):
        return "any"
    setup = getattr(role, "setup", ())
    return "one" if any("channel" in spelling.fields(line) for line in setup) else "none"


def _check_channels(found: d.Description, mistakes: s.Mistakes) -> None:
    for name in ("source", "meter", "normalizer"):
        commands = _acting(getattr(found, name))
        naming = [where for where, text in commands.items() if "channel" in spelling.fields(text)]
        for where in (where for where in commands if naming and where not in naming):
            mistakes.add(
                (name, *where),
                f'has no {{channel}}, though "{".".join(map(str, naming[0]))}" has, so it could reach another channel. Give it in all of them, or in none.',
            )
    if found.switch and found.switch.crosspoint:
        for key in ("close", "open"):
            if spelling.fields(getattr(found.switch, key)).get("channel"):
                mistakes.add(("switch", key), 'give the format of a channel in "crosspoint".')


def _as_frames(found: d.Description, mistakes: s.Mistakes) -> d.Description:
    """A channel is one byte, and the rest is hex."""
    if any((found.source, found.meter, found.normalizer)) or not found.switch:
        mistakes.add(("frames",), "is only for a switch.")
        return found
    for key in (*_QUESTIONS, "prompt"):
        if getattr(found, key):
            mistakes.add((key,), "is for an instrument that takes text, not frames.")
    close, opening = (
        text.replace("{channel}", "{channel:02X}")
        for text in (found.switch.close, found.switch.open)
    )
    frames: dict[s.Where, Iterable[str]] = {
        ("switch", "close"): [close],
        ("switch", "open"): [opening],
        ("acknowledge",): filter(None, [found.acknowledge]),
        **{(key,): getattr(found, key) for key in ("setup", "serial_setup", "greeting")},
    }
    for where, texts in frames.items():
        for text in texts:
            if not re.fullmatch(r"(\s*([0-9A-Fa-f]{2}|\{channel:0[24][Xx]}))+", text):
                mistakes.add(where, 'write a frame as bytes in hex, as in "A0 {channel} 01".')
    return replace(found, switch=replace(found.switch, close=close, open=opening))


def _source(values: s.Json) -> d.SourceCommands:
    current, rows = values.pop("current", None), values.pop("outputs", ())
    sine = values.pop("sine", None)
    found = d.SourceCommands(
        **values,
        current=current and d.CurrentCommands(**current),
        sine=sine and d.SineCommands(**sine),
    )

    def sendable(amps: d.Span) -> d.Span:
        return max(amps[0], spelling.step(found.limit, "amps", amps[0] or 1e-12)), amps[1]

    outputs = (d.Output(**{key: getattr(found, key) for key in _LIMITS} | row) for row in rows)
    return replace(
        found,
        limit_range=sendable(found.limit_range),
        outputs=tuple(replace(o, limit_range=sendable(o.limit_range)) for o in outputs),
    )


def load_description(path: Path) -> d.Description:
    values, mistakes = s.read_all(DESCRIPTION, read_tree(path), str(path))
    if bool(_ROLES.keys() & values.keys()) == ("safe" in values):
        mistakes.add(
            ("safe",),
            f'give the commands for at least one role: {", ".join(_ROLES)}. Or give "safe" alone, for an instrument that takes only commands of your own.',
        )
    meter = values.get("meter") or {}
    if "loaded_above" in meter and "load" not in meter:
        mistakes.add(("meter", "loaded_above"), 'needs "load", which gives the resistance.')
    for key in READING.keys() & values.keys():
        if not meter or key in meter:
            mistakes.add((key,), 'is under "meter" too.' if meter else "is only for a meter.")
    source = values.get("source") or {}
    if bool(source.get("on")) != bool(source.get("off")):
        mistakes.add(("source", "off"), 'give both "on" and "off", or leave both empty.')
    if "fixed_limit" in source and "limit" in source:
        mistakes.add(("source", "fixed_limit"), 'is for a source that has no "limit".')
    sent = {
        name for line in source.get("sine", {}).get("level", ()) for name in spelling.fields(line)
    }
    if "sine" in source and not ({"hertz", "offset"} < sent and {"volts", "peak_to_peak"} & sent):
        mistakes.add(
            ("source", "sine", "level"),
            "must use {hertz}, {offset}, and {volts} or {peak_to_peak}.",
        )
    if "sine" in source and not source["off"]:
        mistakes.add(("source", "sine"), "needs a source that can be switched off.")
    if "scan" in meter and "switch" not in values:
        mistakes.add(("meter", "scan"), 'needs the commands of a "switch".')
    if "frames" in values:
        values = dict.fromkeys(_QUESTIONS, "") | values | {"frames": values["frames"]["checksum"]}
    if values.get("identify") != "" and "identity" not in values:
        mistakes.add(
            (), 'the key "identity" is missing. For an instrument that has none, give identify: "".'
        )
    mistakes.raise_any()
    del values["format"]
    values["content"] = spelled_once(values, without=("title", "verified", "line"))
    if load := meter.get("load"):
        extra = load.pop("tolerance", None)
        meter["load"] = d.LoadCommands(**load, tolerance=extra and (extra["gain"], extra["offset"]))
    for holder in (one for one in (meter, meter.get("scan", {})) if "functions" in one):
        holder["functions"] = {
            name: d.FunctionCommands(**keys) for name, keys in holder["functions"].items()
        }
    if "scan" in meter:
        meter["scan"] = d.ScanCommands(**meter["scan"])
    if cards := values.get("switch", {}).get("cards"):
        values["switch"]["cards"] = tuple(d.Card(**card) for card in cards)
    for role, kind in {**_ROLES, "jacks": d.Jacks}.items():
        if role in values:
            values[role] = _source(values[role]) if role == "source" else kind(**values[role])
    values["line_commands"] = values.pop("lines", None)
    habits = {key: values.pop(key) for key in HABITS if key in values}
    found = with_habits(d.Description(path.stem, values.pop("identity", ""), **values), habits)
    _check_channels(found, mistakes)
    found = _as_frames(found, mistakes) if found.frames else found
    mistakes.raise_any()
    return found


def shipped_names() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.yaml"))


@cache
def shipped(name: str) -> d.Description:
    return load_description(_SHIPPED / f"{name}.yaml")
