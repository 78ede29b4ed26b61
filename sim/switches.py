"""The Keysight 34970A with its cards."""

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


class Keysight34970(Scpi):
    identity = "HEWLETT-PACKARD,34970A,0,13-2-2"

    def __init__(self, mount: Mount):
        relays = [e for e in mount.elements if isinstance(e, Relay)]
        names = {
            100 * r.crosspoint[0] + 10 * r.crosspoint[1] + r.crosspoint[2]
            if r.crosspoint
            else r.channel or 0: r.name
            for r in relays
        }
        self._matrices = {r.crosspoint[0] for r in relays if r.crosspoint}
        self._cards = {channel // 100 for channel in names} & {1, 2, 3}
        self._channels = {
            100 * s + 10 * row + column
            for s in self._matrices & self._cards
            for row in range(1, 5)
            for column in range(1, 9)
        }
        self._channels |= {100 * s + k for s in self._cards - self._matrices for k in range(1, 21)}
        self._channels |= {
            channel for channel in names if channel // 100 in self._cards - self._matrices
        }
        self._relays = Relays(self, names)
        super().__init__(mount)

    def reset(self) -> None:
        self._relays.move(self._channels, close=False)

    def power_cycle(self) -> None:
        """The relays latch."""
        self.errors, self.status = [], 128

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

    def _card(self, text: str) -> str:
        slot = int(number(text, 100, 300)) // 100
        model = "34904A" if slot in self._matrices else "34903A" if slot in self._cards else "0"
        return f"HEWLETT-PACKARD,{model},0,1.0"

    def commands(self) -> Mapping[str, Handler]:
        relays = self._relays
        return {
            ":ROUTe:CLOSe": lambda t: relays.move(self._list(t), close=True),
            ":ROUTe:OPEN": lambda t: relays.move(self._list(t), close=False),
            # These report what was commanded, not what the contact did.
            ":ROUTe:CLOSe?": lambda t: ",".join(
                str(int(c in relays.closed)) for c in self._list(t)
            ),
            ":ROUTe:OPEN?": lambda t: ",".join(
                str(int(c not in relays.closed)) for c in self._list(t)
            ),
            ":ROUTe:DONE?": lambda _: "1",
            ":SYSTem:CTYPe?": self._card,
            ":SYSTem:(REMote|LOCal)": lambda _: None,
            ":DIAGnostic:RELay:CYCLes?": lambda t: ",".join(
                str(relays.cycles.get(c, 0)) for c in self._list(t)
            ),
        }
