"""The rack file's `elements`: each made into wiring, and checked against its instrument."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from contours.circuit import components as w
from drivers.description import MeterCommands, SourceCommands
from drivers.roles import Binding, Channel, Register
from station.errors import did_you_mean
from station.files.shapes import Json, Mistakes, Where, complete
from station.rackfile import digital, reach, switches
from station.rackfile.descriptions import channels_of
from station.rackfile.functions import functions_of, tolerance_of
from station.rackfile.model import Instrument
from station.rackfile.shape import MOST_ANALOG, MOST_ELEMENTS

_ELECTRICAL = ("input_resistance", "output_resistance", "isolates_when_off", "sinks")
"""The rack file may give these. Otherwise the driver knows them."""
_COUNTS = {
    "uint16": (0, 2**16 - 1),
    "int16": (-(2**15), 2**15 - 1),
    "uint32": (0, 2**32 - 1),
    "int32": (-(2**31), 2**31 - 1),
}
_COST = {"source": (0.09, 220), "meter": (0.24, 220), "normalizer": (0.04, 80)}
"""For one contour: the seconds that an element works, and the bytes that it exchanges."""


def _with_load(meter: w.Meter, commands: MeterCommands | None) -> w.Meter:
    if meter.scans and commands and commands.scan:
        ohms = min(meter.input_resistance or math.inf, commands.scan.input_resistance)
        return replace(meter, input_resistance=ohms)
    if commands is None or (load := commands.load) is None:
        return meter
    ohms = meter.input_resistance or math.inf
    if meter.full_scale > commands.loaded_above or ohms <= load.resistance:
        return replace(meter, input_resistance=min(ohms, load.resistance))
    extra = w.Tolerance(*load.tolerance) if load.tolerance else None
    return replace(meter, load=w.Load(load.resistance, extra))


class Elements:
    def __init__(
        self,
        entries: Json,
        declared_instruments: Json,
        instruments: Mapping[str, Instrument],
        mistakes: Mistakes,
        ground: str | None,
    ):
        self._instruments, self._mistakes, self._entries = instruments, mistakes, entries
        self.ground = ground
        self.made: dict[str, w.Element] = {}
        self.groups: dict[str, list[str]] = {}
        """The elements that each entry stands for: a matrix is its relays."""
        self.bindings: dict[str, Binding] = {}
        self.mtbf: dict[str, float] = {}
        self.cards: dict[str, str] = {}
        self._taken: dict[tuple[object, ...], str] = {}
        usable = {name: entry for name, entry in entries.items() if complete(entry)}
        self.whole = len(usable) == len(entries)
        """Whether every entry loaded, so that a name which is missing really is."""
        if not self._within_limits(usable):
            self.whole, usable = False, {}
        carried: dict[str, list[str]] = defaultdict(list)
        for name, entry in usable.items():
            where, instrument = ("elements", name), entry.get("instrument")
            if instrument is not None and instrument not in declared_instruments:
                mistakes.add(
                    (*where, "instrument"),
                    f'no instrument is called "{instrument}".{did_you_mean(instrument, declared_instruments)}',
                )
            self._add(name, entry, where)
            if instrument is not None:
                carried[instrument] += self.groups[name][:1]
        for instrument, names in carried.items():
            if len(names) > 1:
                members = frozenset(
                    e.name for e in self.made.values() if e.instrument == instrument
                )
                name = f"{instrument}.all" if instrument in entries else instrument
                self.made[name] = w.Unit(name=name, instrument=instrument, members=members)

    def _within_limits(self, entries: Json) -> bool:
        count = sum(map(switches.count, entries.values()))
        analog = sum("range" in entry for entry in entries.values())
        if count > MOST_ELEMENTS:
            self._mistakes.add(
                ("elements",),
                f"{count:,} elements, counting each relay. The limit is {MOST_ELEMENTS:,}.",
            )
        if analog > MOST_ANALOG:
            self._mistakes.add(
                ("elements",),
                f"{analog:,} sources, meters and normalizers. The limit is {MOST_ANALOG}.",
            )
        return count <= MOST_ELEMENTS and analog <= MOST_ANALOG

    def _claim(self, key: tuple[object, ...], name: str, where: Where, what: str) -> None:
        if (other := self._taken.setdefault(key, name)) != name:
            self._mistakes.add(where, f'{what} belongs to "{other}" already.')

    def _add(self, name: str, entry: Json, where: Where) -> None:
        kind, instrument = entry.get("kind"), self._instruments.get(entry.get("instrument", ""))
        common: Json = {
            key: entry[key] for key in ("prior", "instrument", "channel") if key in entry
        }
        if "prior" in entry and "mtbf" in entry:
            self._mistakes.add((*where, "mtbf"), "give prior or mtbf, not both.")
        if kind in ("line", "code_converter"):
            self.made[name] = self._digital(name, entry, common, instrument, where)
            self.groups[name] = [name]
            self.mtbf |= {name: entry["mtbf"]} if "mtbf" in entry else {}
            return
        role = "switch" if kind in switches.KINDS else str(kind)
        commands = (
            getattr(instrument.description, role) if instrument and instrument.description else None
        )
        if instrument and (
            (instrument.description and commands is None)
            or (instrument.is_modbus and kind == "normalizer")
        ):
            self._mistakes.add((*where, "instrument"), f"a {instrument.driver} cannot be a {kind}.")
        made: Sequence[w.Element]
        if kind is None:
            made = [w.Element(name=name, **common)]
        elif kind == "resistor":
            made = [self._resistor(name, entry, common, where)]
        elif role == "switch":
            made = switches.Switches(
                name, entry, common, instrument, self._mistakes, self._claim
            ).relays()
        else:
            made = [self._analog(name, entry, common, instrument, commands, where)]
        self.whole &= bool(made)
        self.groups[name] = [element.name for element in made]
        for element in made:
            if self.made.setdefault(element.name, element) is not element:
                self._mistakes.add(where, f'the name "{element.name}" is used twice.')
            if "mtbf" in entry:
                self.mtbf[element.name] = entry["mtbf"]
            if isinstance(element, w.Relay) and instrument:
                usual = f"{instrument.driver} {'changeover' if element.changes_over else kind}"
                self.cards[element.name] = entry.get("card", usual)

    def _digital(
        self, name: str, entry: Json, common: Json, instrument: Instrument | None, where: Where
    ) -> w.Element:
        if entry["kind"] != "line":
            return digital.converter(name, entry, common, self._entries, where, self._mistakes)
        line = digital.line(name, entry, common, instrument, where, self._mistakes)
        bit, direction = entry.get("bit", 0), line.direction
        self.bindings[name] = Binding(
            "line", line.channel, bit=bit, direction=direction, rests_high=line.rests_high
        )
        # A Modbus module has inputs and coils of the same address, and relays among its coils.
        tables = {"in": ["input"], "out": ["relay"], "both": ["input", "relay"]}[direction]
        for table in tables if instrument and instrument.is_modbus else [f"bit {bit}"]:
            key = entry["instrument"], table, line.channel
            self._claim(key, name, (*where, "channel"), "this channel or bit")
        return line

    def _resistor(self, name: str, entry: Json, common: Json, where: Where) -> w.Element:
        if ("net" in entry) == ("between" in entry):
            self._mistakes.add(where, 'give either "net", for a resistor to ground, or "between".')
        nets = entry.get("between") or (entry.get("net", name),)
        if len(set(nets)) < len(nets) or nets == (self.ground,):
            self._mistakes.add((*where, "between"), "names the same net twice.")
        return w.Resistor(
            name=name,
            between=tuple(net for net in nets if net != self.ground) or nets,
            **{key: entry[key] for key in ("resistance", "tolerance", "power")},
            **common,
        )

    def _leads(self, entry: Json, commands: Any, where: Where) -> Json:
        """A source's or a meter's `net` and `low`. A scanning meter's are its multiplexer's common."""
        mistakes, found = (
            self._mistakes,
            {key: entry[key] for key in ("net", "low") if key in entry},
        )
        if scans := entry.get("scans"):
            mux = self._entries.get(scans) or {}
            if found:
                mistakes.add((*where, "scans"), 'takes the place of "net" and "low".')
            if mux.get("kind") != "multiplexer":
                known = [
                    n for n, e in self._entries.items() if e and e.get("kind") == "multiplexer"
                ]
                mistakes.add(
                    (*where, "scans"),
                    f'"{scans}" is not a multiplexer.{did_you_mean(scans, known)}',
                )
            elif mux["instrument"] != entry["instrument"]:
                mistakes.add(
                    (*where, "scans"),
                    f'{scans} is in another instrument. Give its common as this meter\'s "net".',
                )
            elif not mux.get("exclusive", True):
                mistakes.add(
                    (*where, "scans"),
                    f"a meter reads one channel at a time, so {scans} must be exclusive.",
                )
            common = mux.get("common") or scans
            found = dict(
                zip(("net", "low"), [common] if isinstance(common, str) else common, strict=False)
            )
            self._claim(("scans", scans), str(where[-1]), (*where, "scans"), "this multiplexer")
        elif "net" not in found:
            mistakes.add(where, 'the key "net" is missing.')
        elif getattr(commands, "scan", None) and commands.scan.only:
            mistakes.add(
                (*where, "net"),
                'this meter reads only through a multiplexer of its own. Name that in "scans".',
            )
        if found.get("net", "") in (self.ground, found.get("low")):
            mistakes.add((*where, "net"), "is ground, or the same net as its low terminal.")
        return {"net": ""} | {key: net for key, net in found.items() if net != self.ground}

    def _register(
        self, entry: Json, instrument: Instrument | None, where: Where
    ) -> Register | None:
        given = {key: entry[key] for key in reach.REGISTER_KEYS if key in entry}
        if not (instrument and instrument.is_modbus):
            return None
        address = given.pop("register", entry.get("channel"))
        if address is None or ("scale" not in given and given.get("type") != "float32"):
            self._mistakes.add(
                where,
                'an element on a Modbus module needs "register", and "scale" in volts a count.',
            )
        register = Register(
            address or 0, **{"table": "input" if entry["kind"] == "meter" else "holding", **given}
        )
        low, high = _COUNTS.get(register.type, (-math.inf, math.inf))
        ends = (*entry["range"], 0) if entry["kind"] == "source" else entry["range"]
        if not all(low - 1 <= volts / register.scale + register.zero <= high + 1 for volts in ends):
            self._mistakes.add(
                (*where, "range"), f"does not fit a {register.type} at this scale and zero."
            )
        return register

    def _analog(
        self,
        name: str,
        entry: Json,
        common: Json,
        instrument: Instrument | None,
        commands: Any,
        where: Where,
    ) -> w.Element:
        kind, tolerance, (low, high) = entry["kind"], tolerance_of(entry), entry["range"]
        register = self._register(entry, instrument, where)
        if tolerance.offset == 0:
            self._mistakes.add(
                (*where, "tolerance"), "give an offset above 0 V: every real element has one."
            )
        reach.check_keys(entry, instrument, commands, where, self._mistakes)
        seconds, traffic = _COST[kind]
        if instrument:
            scanned = (self._entries.get(entry.get("scans", "")) or {}).get("channels") or ()
            relays = tuple(Channel(int(key)) for key in scanned if key.isdecimal())
            self.bindings[name] = Binding(
                kind,
                entry.get("channel"),
                (low, high),
                register,
                relays,
                hertz=min(max(entry.get("ac", {}).get("band", [Binding.hertz])[0], 3.0), 200.0),
                current_channel=entry.get("current", {}).get("channel"),
            )
            channel = 1 if commands and channels_of(commands) == "one" else entry.get("channel", 1)
            place = (register.table, register.address) if register else (kind, channel)
            self._claim(
                (entry["instrument"], *place),
                name,
                (*where, "instrument"),
                "this channel or register"
                if channel == entry.get("channel", 1)
                else "only its set-up names a channel, so this instrument",
            )
            seconds += (
                10 * traffic / instrument.connection.baud
                if instrument.connection.is_serial
                else 0.01
            )
        step = register.scale if register and register.type != "float32" else 0.0
        values = {key: getattr(commands, key) for key in _ELECTRICAL if hasattr(commands, key)}
        values |= {
            key: entry[key]
            for key in ("input", "output", "gain", "range", *_ELECTRICAL)
            if key in entry
        }
        values |= {
            "name": name,
            "tolerance": tolerance,
            "withstand": reach.withstand(entry, where, self._mistakes),
            "resolution": max(
                entry.get("resolution", step), reach.level_step(commands, (low, high))
            ),
            "functions": functions_of(entry, instrument, commands, where, self._mistakes),
            "seconds": seconds + 3 * getattr(commands, "settle", 0),
            **common,
        }
        if (top := max(getattr(commands, "ranges", ()), default=math.inf)) < max(-low, high):
            self._mistakes.add(
                (*where, "range"), f"is beyond the {-top:g} V to {top:g} V of this instrument."
            )
        values |= self._leads(entry, commands, where) if kind != "normalizer" else {}
        if isinstance(commands, SourceCommands):
            senses = commands.current is not None and commands.current.sense is not None
            values["reads_current"] = senses or commands.read_current is not None
        if kind == "meter":
            noise, scans = entry.get("noise", tolerance.offset / 5), entry.get("scans")
            meter = w.Meter(noise=noise, scans=scans, **values)
            return _with_load(meter, commands)
        output = entry.get("net") or entry["output"]
        self._claim(
            ("output", output),
            name,
            where,
            f'two outputs cannot be wired together: the net "{output}"',
        )
        if kind == "source":
            found = commands and reach.output_of(entry, commands, where, self._mistakes)
            least = found.limit_range[0] if found and commands.limit else None
            least = getattr(commands, "fixed_limit", None) or least
            if commands and not commands.off and not low <= 0 <= high:
                self._mistakes.add(
                    (*where, "range"), "must include 0 V, since this source cannot be switched off."
                )
            return w.Source(least_limit=least, **values)
        self._check_normalizer(entry, commands, where)
        values["least_gain"] = commands.gain_range[0] if commands else 0.0
        values["gain_step"] = commands.gain_step if commands else 0.0
        return w.Normalizer(**{**values, "gain": entry["gain"] or 1.0})

    def _check_normalizer(self, entry: Json, commands: Any, where: Where) -> None:
        size = abs(entry["gain"])
        low, high = commands.gain_range if commands else (0, math.inf)
        steps = size / commands.gain_step if commands and commands.gain_step else 0
        if size == 0 or not low <= size <= high or abs(steps - round(steps)) > 1e-6:
            self._mistakes.add(
                (*where, "gain"), f"cannot be set to {entry['gain']:g} on this normalizer."
            )
        if self.ground in (entry["input"], entry["output"]):
            self._mistakes.add(where, "neither its input nor its output can be ground.")
        if entry["input"] == entry["output"]:
            self._mistakes.add((*where, "output"), "is the same net as the input.")
