"""The rack file's named `measurements`."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from contours.circuit import components as w
from station import units
from station.errors import did_you_mean
from station.files.shapes import Json, Mistakes, Where, complete
from station.rackfile.elements import Elements
from station.rackfile.model import Level, Measurement


def _level(at: str, entry: Json) -> Level:
    """Raises ValueError with the cause."""
    symbol = units.tidy(entry["force"]).lstrip("+-0123456789.,eE ")
    amps = (units.unit_of(symbol) or "V")[0] == "A"
    level, limit = units.parse_setting(entry["force"], "A" if amps else "V"), None
    if "limit" in entry:
        limit = abs(units.parse_setting(entry["limit"], "V" if amps else "A"))
    elif amps:
        raise ValueError('forcing a current needs a "limit" in volts')
    if amps and "hertz" in entry:
        raise ValueError("a sine is forced in volts RMS")
    forces = "current" if amps else "sine" if "hertz" in entry else "voltage"
    return Level(at, forces, level, limit, entry.get("source"))


def _held(entry: Json) -> dict[str, Json]:
    hold = entry.get("hold") or {}
    return {net: keys if isinstance(keys, dict) else {"force": keys} for net, keys in hold.items()}


def _names(
    entry: Json, terminals: Collection[str], made: Mapping[str, w.Element]
) -> Iterator[tuple[str, str, Collection[str], str]]:
    """Each key with the name that it gives, the names that would do, and what those are."""

    def of(kind: type) -> list[str]:
        return [name for name, element in made.items() if isinstance(element, kind)]

    lines = {name: e.direction for name, e in made.items() if isinstance(e, w.Line)}
    read = "read_at" if "read_at" in entry else "at"
    for key in filter(entry.__contains__, ["at", "read_at", "against"]):
        if key == read and entry["read"] == "line":
            yield key, entry[key], [n for n, way in lines.items() if way != "out"], "an input line"
        else:
            yield key, entry[key], terminals, "a terminal"
    for key, keys in (("source", entry), *(("hold", held) for held in _held(entry).values())):
        if "source" in keys:
            yield key, keys["source"], of(w.Source), "a source"
    yield from (("hold", net, terminals, "a terminal") for net in _held(entry))
    for name in entry.get("lines") or ():
        yield "lines", name, [n for n, way in lines.items() if way != "in"], "an output line"
    if ends := entry.get("connect"):
        loads = [net for name in of(w.Resistor) for net in (name, *made[name].nets)]
        yield "connect", ends[0], terminals, "a terminal"
        yield "connect", ends[1], [*terminals, *loads], "a terminal or a resistor"


def _check(entry: Json, where: Where, mistakes: Mistakes) -> None:
    is_forced, read = "force" in entry, entry["read"]
    is_elsewhere = entry.get("read_at", entry["at"]) != entry["at"]
    if is_elsewhere and not is_forced:
        mistakes.add((*where, "read_at"), 'needs "force". Without it, "at" is what is read.')
    for key in ("limit", "source"):
        if key in entry and not is_forced:
            mistakes.add_idle((*where, key), 'has no effect without "force".')
    if "guard_band" in entry and not entry.keys() & {"low", "high"}:
        mistakes.add_idle((*where, "guard_band"), 'has no effect without "low" or "high".')
    for key, needed in (("hertz", "force"), ("offset", "hertz")):
        if key in entry and needed not in entry:
            mistakes.add((*where, key), f'needs "{needed}".')
    if is_forced and not is_elsewhere and read == w.RESISTANCE:
        mistakes.add((*where, "force"), "a resistance is read with a current of its own.")
    if "hertz" in entry and not is_elsewhere and read == w.CURRENT:
        mistakes.add((*where, "read"), "the current of a sine cannot be read.")
    for key in ("against", "settled"):
        if key in entry and (read == "line" or (key, read) == ("against", w.CURRENT)):
            mistakes.add((*where, key), f"has no meaning for a {read}.")


def _built(name: str, entry: Json) -> Measurement:
    parsed = ("force", "limit", "settled", "hold", "lines", "low", "high")
    found = Measurement(
        name,
        hold=tuple(_level(net, keys) for net, keys in _held(entry).items()),
        lines=tuple((line, level == "high") for line, level in (entry.get("lines") or {}).items()),
        **{key: value for key, value in entry.items() if key not in parsed},
    )
    if "force" in entry:
        level = _level(entry["at"], entry)
        found = replace(found, forces=level.forces, level=level.level, limit=level.limit)
    if "settled" in entry:
        found = replace(found, settled=units.parse_setting(entry["settled"], found.unit))
        if not float(found.settled or 0) > 0:
            raise ValueError('"settled" must be above 0')
    low, high = (
        units.parse_setting(entry[key], found.unit) if key in entry else None
        for key in ("low", "high")
    )
    if low is not None and high is not None and low > high:
        raise ValueError('"low" is above "high"')
    if found.magnitude and high is not None and high < 0:
        raise ValueError(
            'with "magnitude", a reading is never below 0, so no part could meet "high"'
        )
    return replace(found, low=low, high=high)


def build_measurements(
    entries: Json, terminals: Collection[str], elements: Elements, mistakes: Mistakes
) -> dict[str, Measurement]:
    found = {}
    for name, entry in ((name, entry) for name, entry in entries.items() if complete(entry)):
        where = ("measurements", name)
        for key, given, known, what in _names(entry, terminals, elements.made):
            if given not in known and elements.whole:
                mistakes.add((*where, key), f'"{given}" is not {what}.{did_you_mean(given, known)}')
        _check(entry, where, mistakes)
        try:
            found[name] = _built(name, entry)
        except ValueError as error:
            mistakes.add(where, f"{error}.")
    return found
