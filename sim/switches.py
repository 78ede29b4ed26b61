"""Relays by their channels, what all mainframes share, and the Keysight 34980A."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from functools import partial

from contours.circuit.components import Relay
from sim.clock import RELAY_SECONDS, SWITCH_SECONDS
from sim.instrument import Instrument, Mount
from sim.scpi import Handler, Refused, Scpi, number


class Relays:
    """An instrument's relays by channel number. Those that are not wired move too."""

    def __init__(self, instrument: Instrument, names: Mapping[int, str]):
        self._instrument, self.names = instrument, names
        self.closed: set[int] = set()
        self.cycles: dict[int, int] = {}

    def move(self, channels: Iterable[int], close: bool, seconds: float = SWITCH_SECONDS) -> None:
        moving = {channel for channel in channels if (channel in self.closed) != close}
        self.closed ^= moving
        for channel in moving if close else ():
            self.cycles[channel] = self.cycles.get(channel, 0) + 1
        names = [self.names[channel] for channel in moving if channel in self.names]
        effect = partial(self._instrument.circuit.move, names, close)
        self._instrument.work(seconds + RELAY_SECONDS * len(moving), effect)


class Mainframe(Scpi):
    _channels: set[int]
    _relays: Relays

    def reset(self) -> None:
        self._relays.move(self._channels, close=False)

    def _list(self, text: str) -> list[int]:
        if not re.fullmatch(r"\(@\s*\d+(:\d+)?(\s*,\s*\d+(:\d+)?)*\s*\)", text):
            raise Refused(-102, "Syntax error")
        channels = []
        for item in text[2:-1].split(","):
            ends = [int(end) for end in item.split(":")]
            if not self._channels.issuperset(ends):
                raise Refused(112, "Channel list: channel number out of range")
            channels += (
                sorted(c for c in self._channels if ends[0] <= c <= ends[-1])
                if len(ends) > 1
                else ends
            )
        return channels


class Keysight34980(Mainframe):
    identity = "Agilent Technologies,34980A,{serial},2.43-2.42-1.19"
    _LAYOUTS = ((4, 32), (4, 64), (4, 128), (8, 32), (8, 64), (16, 32))

    def __init__(self, mount: Mount):
        """Each 34934A has the smallest terminal block that the rack file fits."""
        relays = [e for e in mount.elements if isinstance(e, Relay)]
        points = {r.crosspoint: r.name for r in relays if r.crosspoint}
        names = {r.channel or 0: r.name for r in relays if not r.crosspoint}
        self._layouts: dict[int, tuple[int, int]] = {}
        self._channels = set(names)
        for slot in {point[0] for point in points}:
            _, rows, columns = map(max, zip(*(p for p in points if p[0] == slot), strict=True))
            rows, columns = self._layouts[slot] = next(
                (size for size in self._LAYOUTS if size[0] >= rows and size[1] >= columns), (4, 32)
            )
            for row, start in enumerate(range(100, 900, 800 // rows), 1):
                for column in range(1, columns + 1):
                    self._channels.add(channel := 1000 * slot + start + column)
                    if (slot, row, column) in points:
                        names[channel] = points[slot, row, column]
        self._relays = Relays(self, names)
        super().__init__(mount)

    def _layout(self, text: str) -> str:
        size = self._layouts.get(int(number(text, 1, 8)))
        return "{}x{}".format(*size) if size else "NONE"

    def _card(self, text: str) -> str:
        model = "0" if (layout := self._layout(text)) == "NONE" else f"34934A-{layout}"
        return f'"Agilent Technologies,{model},0,1.0"'

    def commands(self) -> Mapping[str, Handler]:
        return {
            ":ROUTe:CLOSe": lambda t: self._relays.move(self._list(t), close=True),
            ":ROUTe:OPEN": lambda t: self._relays.move(self._list(t), close=False),
            ":SYSTem:CTYPe?": self._card,
            ":SYSTem:MODule:TERMinal:TYPE?": self._layout,
        }
