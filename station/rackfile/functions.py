"""An analog element's further functions, each checked against what its driver can do."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from contours.circuit import components as w
from drivers.description import MeterCommands, SourceCommands
from station.files.shapes import Json, Mistakes, Where
from station.rackfile.model import Instrument
from station.units import show


def tolerance_of(entry: Json) -> w.Tolerance:
    return w.Tolerance(entry["tolerance"].get("gain", 0.0), entry["tolerance"].get("offset", 0.0))


def _of_source(function: w.Function, commands: SourceCommands) -> w.Function:
    if function.name in (w.AC, w.FREQUENCY):
        return replace(function, gives=bool(commands.sine), reads=False)
    forces = commands.current
    reads = bool(commands.read_current or (forces and forces.sense))
    # Ohms are a current that is forced, and the volts that it makes.
    return replace(function, gives=bool(forces), reads=reads and function.name == w.CURRENT)


def _of_meter(function: w.Function, entry: Json, commands: MeterCommands) -> w.Function:
    four_wire = function.name == w.RESISTANCE and (function.nets or function.pair)
    known = commands.functions_for(bool(entry.get("scans")))
    own = known.get("four_wire" if four_wire else function.name) and known.get(function.name)
    volts = entry[function.name].get("volts") or (own and own.volts) or function.volts
    return replace(function, gives=False, reads=bool(own), volts=volts)


def _wrong(function: w.Function, entry: Json, commands: Any) -> Iterator[str]:
    keys, name, scans = entry[function.name], function.name, entry.get("scans")
    if name != w.CURRENT and function.range[0] < 0:
        yield "its range cannot be below 0."
    if name != w.CURRENT and not function.tolerance.at(1.0):
        yield "give a tolerance above 0: every real element has one."
    if name == w.AC and function.band[0] <= 0:
        yield "its band must begin above 0 Hz."
    if name == w.FREQUENCY and entry["kind"] == "source" and w.AC not in entry:
        yield 'needs "ac", which gives the sine.'
    if ("pair" in keys or "channel" in keys) and not scans:
        yield '"pair" and "channel" are for a meter that scans.'
    if scans and "sense" in keys:
        yield 'a meter that scans has its sense wires on another channel. Give "pair".'
    if scans and ("net" in keys) != ("channel" in keys):
        yield 'give both "channel" and the "net" that it is wired to.'
    if sine := name == w.AC and getattr(commands, "sine", None):
        if function.range[1] > sine.range[1]:
            yield f"its range is beyond the {show(sine.range[1], 'V')} RMS of this instrument."
        if w.overlap(function.band, sine.band) != function.band:
            yield f"its band is beyond the {show(sine.band[1], 'Hz')} of this instrument."


def functions_of(
    entry: Json, instrument: Instrument | None, commands: Any, where: Where, mistakes: Mistakes
) -> tuple[w.Function, ...]:
    found, kind = [], entry["kind"]
    for name in (name for name in w.FUNCTIONS if name in entry):
        keys = entry[name]
        nets = keys.get("sense") or keys.get("net") or ()
        function = w.Function(
            name,
            keys["range"],
            tolerance_of(keys),
            keys.get("band", w.Function.band),
            gives=kind == "source",
            reads=kind == "meter" or (kind == "source" and name == w.CURRENT),
            nets=(nets,) if isinstance(nets, str) else nets,
            pair=keys.get("pair", 0),
            volts=keys.get("volts", w.Function.volts),
        )
        if instrument and instrument.is_modbus:
            function = replace(function, gives=False, reads=False)
        elif commands and kind == "source":
            function = _of_source(function, commands)
        elif commands and kind == "meter":
            function = _of_meter(function, entry, commands)
        for text in _wrong(function, entry, commands):
            mistakes.add((*where, name), text)
        if instrument and kind != "normalizer" and not (function.gives or function.reads):
            # A file may have had a `current` that nothing acted on.
            (mistakes.warn if name == w.CURRENT else mistakes.add)(
                (*where, name), f"the driver {instrument.driver} has no commands for that."
            )
        found.append(function)
    return tuple(found)
