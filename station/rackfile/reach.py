"""Whether an element's instrument can do what the rack file asks of that element."""

from __future__ import annotations

import math
from typing import Any

from contours.circuit.components import Span
from drivers import spelling
from drivers.description import Output, SourceCommands
from station.files.shapes import Json, Mistakes, Where
from station.rackfile.descriptions import channels_of
from station.rackfile.model import Instrument

REGISTER_KEYS = ("register", "type", "word_order", "scale", "zero", "table")


def withstand(entry: Json, where: Where, mistakes: Mistakes) -> Span:
    """An element's or a terminal's, where one number means either way."""
    given = entry.get("withstand", math.inf)
    low, high = given if isinstance(given, tuple) else (-given, given)
    if not low <= 0 <= high:
        mistakes.add((*where, "withstand"), "must include 0 V, which an unpowered net has.")
    elif "range" in entry and not low <= entry["range"][0] <= entry["range"][1] <= high:
        mistakes.add((*where, "withstand"), "is less than the range.")
    return low, high


def check_keys(
    entry: Json, instrument: Instrument | None, commands: Any, where: Where, mistakes: Mistakes
) -> None:
    """Refuse an analog element's keys that its driver would ignore."""
    channel = entry.get("channel")
    if "instrument" not in entry and channel is not None:
        mistakes.add_idle((*where, "channel"), "has no effect without an instrument.")
    if commands and channel not in (None, 1) and channels_of(commands) == "none":
        mistakes.add(
            (*where, "channel"),
            f"the commands of {instrument and instrument.driver} have no {{channel}}, so they would reach its only or first channel.",
        )
    if instrument is None:
        return
    key = next((key for key in REGISTER_KEYS if key in entry), None)
    if key and not instrument.is_modbus:
        (mistakes.add_idle if instrument.is_python else mistakes.add)(
            (*where, key), "is only for elements on Modbus modules."
        )
    if instrument.is_modbus and "register" in entry and channel not in (None, entry["register"]):
        mistakes.add_idle((*where, "channel"), 'has no effect beside "register".')
    if instrument.is_modbus and "word_order" in entry and "32" not in entry.get("type", ""):
        mistakes.add_idle((*where, "word_order"), 'has no effect without a 32-bit "type".')


def output_of(
    entry: Json, commands: SourceCommands, where: Where, mistakes: Mistakes
) -> Output | None:
    """The first model's channel that covers a source's range. Connecting shows which model it is."""
    channel = entry.get("channel", 1)
    outputs = commands.outputs_of(channel)
    fitting = next((output for output in outputs if output.covers(entry["range"])), None)
    if not outputs:
        have = sorted({output.channel for output in commands.outputs})
        mistakes.add(
            (*where, "channel"), f"this instrument has only channel {', '.join(map(str, have))}."
        )
    elif fitting is None:
        spans = dict.fromkeys("{:g} V to {:g} V".format(*output.range) for output in outputs)
        of = (
            f"channel {channel} of "
            if any(output.channel != 1 for output in commands.outputs)
            else ""
        )
        mistakes.add(
            (*where, "range"),
            f"is beyond the {' or '.join(spans)} of {of}this instrument.",
        )
    return fitting


def level_step(commands: Any, span: Span) -> float:
    """The resolution that the format of a source's `level` leaves it."""
    return spelling.step(getattr(commands, "level", None), "volts", max(map(abs, span)))
