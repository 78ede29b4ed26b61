"""The rack file's digital lines and code converters."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

from contours.circuit import components as w
from station.files.shapes import Json, Mistakes, Where
from station.rackfile import reach
from station.rackfile.model import Instrument
from station.rackfile.shape import MOST_PINS
from station.units import show

_USUAL_HIGH = 5.0
_CODES: dict[str, Callable[[int], int]] = {
    "gray": lambda number: number ^ number >> 1,
    "bcd": lambda number: int(str(number), 16),
    "one-hot": lambda number: 1 << number,
}


def _unable(entry: Json, instrument: Instrument) -> Iterator[tuple[str, str]]:
    commands = instrument.description and instrument.description.line_commands
    if instrument.description and not commands:
        yield "instrument", f"a {instrument.driver} has no digital lines."
    if instrument.is_modbus and "bit" in entry:
        yield "bit", "a Modbus line is found by its channel alone: a coil, or a discrete input."
    if not commands:
        return
    if entry.get("bit", 0) >= commands.width:
        yield "bit", f"a port of this instrument has bits 0 to {commands.width - 1}."
    if commands.channels and entry["channel"] not in commands.channels:
        ports = ", ".join(map(str, commands.channels))
        yield "channel", f'this instrument has the ports {ports}. Give the line of a port as "bit".'
    for direction, command in (("in", commands.read), ("out", commands.write)):
        if entry["direction"] in (direction, "both") and not command:
            yield "direction", f"this instrument has no {direction}puts."


def line(
    name: str,
    entry: Json,
    common: Json,
    instrument: Instrument | None,
    where: Where,
    mistakes: Mistakes,
) -> w.Line:
    for key, text in _unable(entry, instrument) if instrument else ():
        mistakes.add((*where, key), text)
    if "rests" in entry and entry["direction"] != "out":
        mistakes.add((*where, "rests"), "is only for an output. Any other line rests as an input.")
    high = entry.get("high", _USUAL_HIGH)
    withstand = reach.withstand(entry, where, mistakes) if "withstand" in entry else (0.0, high)
    if withstand[1] < high:
        mistakes.add((*where, "withstand"), "is less than its high level.")
    return w.Line(
        name=name,
        net=entry["net"],
        direction=entry["direction"],
        high=high,
        withstand=withstand,
        bit=entry.get("bit", 0),
        rests_high=entry.get("rests") == "high",
        **common,
    )


def _number(text: str, width: int) -> int | None:
    """Its digits are in the order of the nets."""
    digits = text.replace(" ", "").replace("_", "")
    return int(digits[::-1], 2) if len(digits) == width and not digits.strip("01") else None


def _table(entry: Json, where: Where, mistakes: Mistakes) -> tuple[int | None, ...]:
    inputs, outputs, code = len(entry["inputs"]), len(entry["outputs"]), entry["code"]
    if isinstance(code, str):
        if code == "gray" and inputs != outputs:
            mistakes.add((*where, "outputs"), "a Gray code has as many outputs as inputs.")
        # A decoder may have fewer outputs than codes, and parts differ in what the rest give.
        codes = map(_CODES[code], range(1 << inputs))
        return tuple(value if value >> outputs == 0 else None for value in codes)
    table: list[int | None] = [None] * (1 << inputs)
    if not code:
        mistakes.add((*where, "code"), 'give at least one row, as in {"01": "10"}.')
    for key, text in code.items():
        given, value = _number(key, inputs), _number(text, outputs)
        if given is None or value is None:
            mistakes.add(
                (*where, "code", key),
                f"a row is {inputs} ones and zeros for the inputs, and {outputs} for the outputs, in the order of their lists.",
            )
        elif table[given] is not None:
            mistakes.add((*where, "code", key), "this row is given twice.")
        else:
            table[given] = value
    return tuple(table)


def converter(
    name: str, entry: Json, common: Json, entries: Json, where: Where, mistakes: Mistakes
) -> w.Converter:
    nets = (*entry["inputs"], *entry["outputs"])
    if twice := next((net for net in nets if nets.count(net) > 1), None):
        mistakes.add(where, f'has the net "{twice}" twice.')
    lines = (e for e in entries.values() if e and e.get("kind") == "line" and e["net"] in nets)
    usual = max((e.get("high") or _USUAL_HIGH for e in lines), default=_USUAL_HIGH)
    return w.Converter(
        name=name,
        inputs=entry["inputs"],
        outputs=entry["outputs"],
        table=_table(entry, where, mistakes),
        high=entry.get("high", usual),
        **common,
    )


def _ports(wiring: w.Wiring, instruments: Mapping[str, Instrument]) -> Iterator[tuple[str, str]]:
    ports: dict[object, list[w.Line]] = defaultdict(list)
    for one in wiring.lines:
        description = instruments[str(one.instrument)].description
        if description and description.line_commands and description.line_commands.reading_releases:
            ports[one.instrument, one.channel].append(one)
    for first, *others in ports.values():
        for other in (o for o in others if o.direction != first.direction or o.direction == "both"):
            yield (
                other.name,
                f'shares port {first.channel} with "{first.name}", and a port is all inputs or all outputs. A line that goes both ways needs a port of its own.',
            )


def _nets(wiring: w.Wiring, entries: Json) -> Iterator[tuple[str, str]]:
    drivers = {s.net: s.name for s in wiring.sources} | {
        n.output: n.name for n in wiring.normalizers
    }
    outputs = [(one.name, one.net, one.high) for one in wiring.lines if one.direction == "out"]
    outputs += [(c.name, net, c.high) for c in wiring.converters for net in c.outputs]
    for name, net, _ in outputs:
        if (other := drivers.setdefault(net, name)) != name:
            yield (
                name,
                f'two outputs cannot be wired together: the net "{net}" belongs to "{other}" already.',
            )
    outputs += [(one.name, one.net, one.high) for one in wiring.lines if one.direction == "both"]
    limits = {t.net: t.survives[1] for t in wiring.guarded}
    for name, net, high in outputs:
        if high > limits[net]:
            yield (
                name,
                f'its high level, {show(high, "V")}, is beyond the {show(limits[net], "V")} that the net "{net}" withstands.',
            )
    reached = {net for element in (*wiring.relays, *wiring.analog) for net in element.nets}
    for one in wiring.lines:
        if one.net in reached and "high" not in entries[one.name]:
            yield (
                one.name,
                'give "high", its level in volts, since a source or a meter can reach it.',
            )
    yield from (
        (e.name, "cannot be wired to ground.") for e in wiring.logic if wiring.ground in e.nets
    )


def check(
    wiring: w.Wiring, entries: Json, instruments: Mapping[str, Instrument], mistakes: Mistakes
) -> None:
    count = len(wiring.lines) + sum(len(c.nets) for c in wiring.converters)
    if count > MOST_PINS:
        mistakes.add(
            ("elements",), f"{count:,} lines and pins of converters. The limit is {MOST_PINS}."
        )
    for name, text in (*_ports(wiring, instruments), *_nets(wiring, entries)):
        mistakes.add(("elements", name), text)
