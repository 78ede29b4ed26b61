"""The rack file's switching elements, each made into its relays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from contours.circuit import components as w
from drivers.description import SwitchCommands
from station import units
from station.files.shapes import Json, Mistakes, Where
from station.files.tree import UNKNOWN
from station.rackfile.model import Instrument

KINDS = ("matrix", "switch", "multiplexer")
Poles = str | tuple[str, str]
Claim = Callable[[tuple[object, ...], str, Where, str], None]

_LIMITS = ("contact_resistance", "isolation", "thermal_voltage")
_THROWS = ("common", "normally_closed", "normally_open")
NET_KEYS = ("rows", "columns", "channels", "between", *_THROWS)
_LEAST_CONTRAST = 1000
"""Isolation over contact resistance. Below this, a closed contact is too like an open one."""


def count(entry: Json) -> int:
    """The elements that any entry stands for."""
    return len(entry.get("rows", "1")) * len(entry.get("columns") or entry.get("channels") or "1")


def _nets(poles: Poles) -> tuple[str, ...]:
    return (poles,) if isinstance(poles, str) else poles


def _all_nets(value: Any) -> list[str]:
    if isinstance(value, str):
        return [value]
    return [
        net
        for item in (value.values() if isinstance(value, dict) else value)
        for net in _all_nets(item)
    ]


def _wired(near: Poles, far: Poles, rest: Poles | None = None) -> Json:
    """A relay's `between` and its further contacts. A second pole from a net to itself switches nothing."""
    contacts = [
        w.Contact(between, rests, is_low=bool(pole))
        for rests, throw in ((False, far), (True, rest))
        for pole, between in enumerate(
            zip(_nets(near), _nets(throw) if throw else (), strict=False)
        )
        if not pole or between[0] != between[1]
    ]
    return {"between": contacts[0].between, "more": tuple(contacts[1:])}


class Switches:
    """For one entry. `common` are the values that all of its relays share."""

    def __init__(
        self,
        name: str,
        entry: Json,
        common: Json,
        instrument: Instrument | None,
        mistakes: Mistakes,
        claim: Claim,
    ):
        self._name, self._entry, self._instrument = name, entry, instrument
        self._mistakes, self._claim = mistakes, claim
        description = instrument and instrument.description
        self._commands: SwitchCommands | None = description.switch if description else None
        self._common = common | self._limits()

    def _wrong(self, key: str, message: str) -> None:
        self._mistakes.add(("elements", self._name, key), message)

    def relays(self) -> list[w.Relay]:
        if UNKNOWN in _all_nets([self._entry.get(key, ()) for key in NET_KEYS]):
            self._mistakes.add(
                ("elements", self._name),
                'has a net that is left as "?". For a column or a channel, `station commission RACK --write FILE` finds it.',
            )
            return []
        kinds = {"matrix": self._matrix, "switch": self._switch, "multiplexer": self._multiplexer}
        made = kinds[self._entry["kind"]]()
        key = "channels" if "channels" in self._entry else "channel"
        for relay in (relay for relay in made if relay.channel is not None):
            self._claim(
                (relay.instrument, "relay", relay.channel),
                self._name if relay.crosspoint else relay.name,
                ("elements", self._name, key),
                "a channel in this range" if relay.crosspoint else "this channel",
            )
        description = self._instrument and self._instrument.description
        is_byte = (
            description and description.frames and self._commands and ":02" in self._commands.close
        )
        if is_byte and any((relay.channel or 0) > 255 for relay in made):
            self._wrong(key, "does not fit the one byte of a frame.")
        low, high = (self._commands and self._commands.channel_range) or (0, 10**6)
        if self._commands and ":Z}" in self._commands.close:
            high = min(high, 35)
        if any(not low <= relay.channel <= high for relay in made if relay.channel is not None):
            self._wrong(key, f"this instrument has channels {low} to {high}.")
        return made

    def _limits(self) -> Json:
        entry, card = self._entry, self._commands
        figure = entry["kind"] == "matrix" and card and card.contact_resistance
        found: Json = {"contact_resistance": figure} if figure else {}
        found |= {key: entry[key] for key in _LIMITS if key in entry}
        if figure and found["contact_resistance"] < figure / 4:
            self._mistakes.warn(
                ("elements", self._name, "contact_resistance"),
                f"this card has up to {units.show(figure, 'Ω')} in each path, unless its protection is bypassed.",
            )
        closed, opened = (found.get(key, getattr(w.Relay, key)) for key in _LIMITS[:2])
        if opened < _LEAST_CONTRAST * closed:
            self._wrong(
                "isolation", f"must be at least {_LEAST_CONTRAST:,} times the contact_resistance."
            )
        return found

    def _check_nets(self, key: str, lines: Sequence[Poles], twice: str) -> None:
        """The high nets must all differ. Low ones may be shared, as ground is."""
        nets = [_nets(poles) for poles in lines]
        if len(set(map(len, nets))) > 1:
            self._wrong(
                key,
                "give [high, low] for all of its nets, or for none. A low wire on ground is the net that `ground` names.",
            )
        highs = [pair[0] for pair in nets]
        if len(set(highs)) < len(highs):
            self._wrong(key, twice.format(next(net for net in highs if highs.count(net) > 1)))
        elif same := next((pair for pair in nets if len(set(pair)) < len(pair)), None):
            self._wrong(key, f'"{same[0]}" is both the high and the low net.')

    def _switch(self) -> list[w.Relay]:
        entry, name = self._entry, self._name
        throws = [key for key in _THROWS if key in entry]
        if "between" in entry and not throws:
            self._check_nets("between", entry["between"], "names the same net twice.")
            return [w.Relay(name=name, **_wired(*entry["between"]), **self._common)]
        if "between" in entry or "common" not in entry or len(throws) < 2:
            self._wrong(
                "between",
                'give either "between", or "common" with "normally_closed", "normally_open" or both.',
            )
            return []
        common, rest = entry["common"], entry.get("normally_closed")
        # Both throws may lead to the common's own low net, or cross over to reverse it.
        self._check_nets(throws[-1], [entry[key] for key in throws], 'has the net "{}" twice.')
        spare = tuple(f"{name}.no{pole}" for pole in ("", "_low")[: len(_nets(common))])
        wired = _wired(common, entry.get("normally_open", spare), rest)
        return [w.Relay(name=name, **wired, **self._common)]

    def _multiplexer(self) -> list[w.Relay]:
        entry, made = self._entry, []
        if not entry["channels"]:
            self._wrong("channels", "give at least one, as in {101: vin}.")
        for key, poles in entry["channels"].items():
            if not (key.isascii() and key.isdigit() and len(key) < 6):
                self._wrong("channels", f'"{key}" is not the number of a channel.')
                continue
            self._check_nets("channels", [entry["common"], poles], '"{}" is the common net too.')
            made.append(
                w.Relay(
                    name=f"{self._name}.{int(key)}",
                    channel=int(key),
                    multiplexer=self._name,
                    exclusive=entry.get("exclusive", True),
                    **_wired(entry["common"], poles),
                    **self._common,
                )
            )
        return made

    def _matrix(self) -> list[w.Relay]:
        entry, commands, where = self._entry, self._commands, ("elements", self._name)
        rows, columns, slot = entry["rows"], entry["columns"], entry.get("slot", 1)
        self._check_nets("columns", [*rows, *columns], 'the net "{}" is on this matrix twice.')
        if (size := commands and commands.size) and (len(rows) > size[0] or len(columns) > size[1]):
            self._mistakes.add(
                where,
                f"this card has {size[0]} rows and {size[1]} columns. Chain cards by giving them the same rows.",
            )
        is_modbus = self._instrument and self._instrument.is_modbus
        numbered, common = (commands and not commands.crosspoint) or is_modbus, dict(self._common)
        first = common.pop("channel", None)
        if numbered and first is None:
            self._mistakes.add(
                where, 'give "channel", the number of the first relay. The rest follow row by row.'
            )
        if commands and commands.crosspoint and first is not None:
            self._wrong("channel", 'this driver finds a matrix by its "slot", not by a channel.')
        if numbered and "slot" in entry:
            self._mistakes.add_idle(
                (*where, "slot"), 'has no effect: this driver finds its relays by "channel".'
            )
        if commands and commands.slots and not numbered and slot > commands.slots:
            self._wrong("slot", f"this mainframe has {commands.slots} slots.")
        if not numbered:
            self._claim(
                (entry["instrument"], "slot", slot), self._name, (*where, "slot"), f"slot {slot}"
            )
        return [
            w.Relay(
                name=f"{self._name}.r{r + 1}c{c + 1}",
                crosspoint=(slot, r + 1, c + 1),
                channel=None if first is None else first + r * len(columns) + c,
                **_wired(row, column),
                **common,
            )
            for r, row in enumerate(rows)
            for c, column in enumerate(columns)
        ]
