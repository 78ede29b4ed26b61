"""The Keysight 34970A and DAQ970A. Each slot has the card that the rack file's channels in it call for."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import partial

from contours.circuit.components import CURRENT, Line, Meter, Relay, Source
from sim import logic, multimeter
from sim.circuit import Output
from sim.clock import READING_SECONDS, SETTLE_SECONDS
from sim.instrument import Mount
from sim.meters import show_reading
from sim.scpi import Answer, Handler, Refused, boolean, next_range, number
from sim.switches import Mainframe, Relays

MULTIPLEXER, ACTUATOR, MATRIX, MULTIFUNCTION, SINGLE_ENDED = "901A", "903A", "904A", "907A", "908A"
_CHANNELS = {
    MULTIPLEXER: range(1, 23),
    ACTUATOR: range(1, 21),
    MATRIX: [10 * row + column for row in range(1, 5) for column in range(1, 9)],
    MULTIFUNCTION: (),
    SINGLE_ENDED: range(1, 41),
}
_RANGES = (0.1, 1.0, 10.0, 100.0, 300.0)
_AUTO_DELAY, _PORT_SECONDS = 0.002, 0.005


def _channel(relay: Relay) -> int:
    if relay.crosspoint:
        return 100 * relay.crosspoint[0] + 10 * relay.crosspoint[1] + relay.crosspoint[2]
    return relay.channel or 0


def _cards(mount: Mount) -> dict[int, str]:
    found: dict[int, str] = {}
    for element in mount.elements:
        if isinstance(element, Source | Line):
            found[(element.channel or 0) // 100] = MULTIFUNCTION
        elif isinstance(element, Relay):
            slot, place = divmod(_channel(element), 100)
            if element.crosspoint:
                found[slot] = MATRIX
            elif element.multiplexer and found.get(slot) != SINGLE_ENDED:
                found[slot] = SINGLE_ENDED if place > 22 else MULTIPLEXER
            else:
                found.setdefault(slot, ACTUATOR)
    return {slot: card for slot, card in found.items() if 1 <= slot <= 3}


class Keysight34970(Mainframe):
    identity = "HEWLETT-PACKARD,34970A,0,13-2-2"
    _CARD, _SLOT_STEP, _DAC_AMPS = "HEWLETT-PACKARD,34{},0,1.0", 100, 0.01

    def __init__(self, mount: Mount):
        names = {_channel(e): e.name for e in mount.elements if isinstance(e, Relay)}
        self._cards = _cards(mount)
        self._channels = {100 * s + k for s, card in self._cards.items() for k in _CHANNELS[card]}
        self._channels |= {c for c in names if self._cards.get(c // 100) == ACTUATOR}
        self._relays = Relays(self, names)
        self._dacs = {e.channel: e.name for e in mount.elements if isinstance(e, Source)}
        self._meter = next((e for e in mount.elements if isinstance(e, Meter)), None)
        self._lines = [e for e in mount.elements if isinstance(e, Line)]
        mount.circuit.pulled_up.update(line.name for line in self._lines)
        self._functions: dict[int, str] = {}
        self._scanned: list[int] = []
        self._setups: dict[int, dict[str, float]] = {}
        super().__init__(mount)

    def reset(self) -> None:
        super().reset()
        self._restart()

    def _restart(self) -> None:
        self._scanned, self._setups, self._functions = [], {}, {}
        for line in self._lines:
            self.work(0, partial(self.circuit.set_level, line.name, None))
        for name in self._dacs.values():
            self._output(name, 0.0)

    def power_cycle(self) -> None:
        """The relays latch."""
        self.errors, self.status = [], 128
        self._restart()

    def _output(self, name: str, volts: float) -> None:
        output = Output(True, volts, self._DAC_AMPS, off_amps=self._DAC_AMPS)
        self.work(SETTLE_SECONDS if volts else 0.0, partial(self.circuit.set_output, name, output))

    def _set_dac(self, text: str) -> None:
        level, _, listed = text.partition(",")
        if not (match := re.fullmatch(r"\s*\(@\s*(\d)0([45])\s*\)", listed)):
            raise Refused(112, "Channel list: channel number out of range")
        if self._cards.get(int(match[1])) != MULTIFUNCTION:
            raise Refused(305, "Not able to perform requested operation")
        volts = round(number(level.strip(), -12, 12), 3)
        if name := self._dacs.get(100 * int(match[1]) + int(match[2])):
            self._output(name, volts)

    def _port(self, text: str) -> list[Line]:
        if not (match := re.fullmatch(r"\s*\(@\s*(\d0[12])\s*\)", text)):
            raise Refused(112, "Channel list: channel number out of range")
        if self._cards.get(int(match[1]) // 100) != MULTIFUNCTION:
            raise Refused(305, "Not able to perform requested operation")
        return [line for line in self._lines if line.channel == int(match[1])]

    def _write_port(self, text: str) -> None:
        value, _, listed = text.partition(",")
        bits = int(number(value.strip(), 0, 255))
        self.work(_PORT_SECONDS)
        for line in self._port(listed):
            self.work(0, partial(self.circuit.set_level, line.name, bool(bits >> line.bit & 1)))

    def _read_port(self, text: str) -> Answer:
        """That makes the whole port an input. A bit with nothing on it is pulled up."""
        lines = self._port(text)
        for line in lines:
            self.work(0, partial(self.circuit.set_level, line.name, None))
        self.work(_PORT_SECONDS)
        return lambda: (
            f"{255 - sum(1 << e.bit for e in lines if not logic.level(self.circuit, e)):+.8E}"
        )

    def _measurable(self, text: str, amps: bool = False) -> tuple[str, list[int]]:
        """A command's value, and its channels, which must be a multiplexer's for that quantity."""
        value, at, listed = text.partition("(")
        channels = self._list(at + listed) if at else self._scanned
        for channel in channels:
            card = self._cards[channel // 100]
            if card not in (SINGLE_ENDED, MULTIPLEXER) or amps != (
                card == MULTIPLEXER and channel % 100 > 20
            ):
                raise Refused(308, "Channel not able to perform requested operation")
        return value.split(",")[0].strip(), channels

    def _configure(self, text: str, function: str = "") -> None:
        wanted, channels = self._measurable(text, function == CURRENT)
        self._functions |= dict.fromkeys(channels, function)
        auto = wanted.upper() in ("", "AUTO", "DEF")
        for channel in channels:
            top = _RANGES[-1] if auto else next_range(wanted, _RANGES)
            self._setups[channel] = {"range": top, "nplc": 1, "delay": _AUTO_DELAY, "hi-Z": 0}
        self._set_scan(channels)

    def _adjust(self, key: str, text: str) -> None:
        value, channels = self._measurable(text)
        for channel in channels:
            if channel not in self._setups:
                raise Refused(221, "Settings conflict")
            self._setups[channel][key] = boolean(value) if key == "hi-Z" else number(value, 0, 200)

    def _set_scan(self, channels: list[int]) -> None:
        """A card that joins the scan list has all of its channels opened."""
        slots = {channel // 100 for channel in channels}
        self._relays.move(
            {c for c in self._relays.closed if c // 100 in slots}, close=False, seconds=0
        )
        self._scanned = channels

    def _scan(self, text: str) -> None:
        self._set_scan([] if re.fullmatch(r"\(@\s*\)", text) else self._list(text))

    def _read(self, _: str) -> Answer:
        if not self._scanned or not self._setups.keys() >= set(self._scanned):
            raise Refused(221, "Settings conflict: the scan list is empty")
        readings: list[str] = []

        def take(top: float) -> None:
            readings.append(
                show_reading(self.circuit.read(self._meter.name) if self._meter else 0.0, top)
            )

        def take_other(function: str) -> None:
            readings.append(multimeter.show(self, self._meter, function))

        for channel in self._scanned:
            setup, function = self._setups[channel], self._functions.get(channel, "")
            if function:
                self._relays.move([channel], close=True, seconds=0)
                multimeter.select(self, self._meter, function)
                self.work(multimeter.seconds(function), partial(take_other, function))
                multimeter.select(self, self._meter, "")
                self._relays.move([channel], close=False, seconds=0)
                continue
            if self._meter:
                ohms = 1e10 if setup["hi-Z"] and setup["range"] <= 10 else 1e7
                self.work(0, partial(self.circuit.set_load, self._meter.name, ohms))
            self._relays.move([channel], close=True, seconds=0)
            self.work(
                setup["delay"] + READING_SECONDS * setup["nplc"], partial(take, setup["range"])
            )
            self._relays.move([channel], close=False, seconds=0)
        return lambda: ",".join(readings)

    def _measure(self, text: str) -> Answer:
        self._configure(text)
        return self._read("")

    def _close(self, text: str) -> None:
        single = {slot for slot, card in self._cards.items() if card == SINGLE_ENDED}
        single |= {channel // 100 for channel in self._scanned}
        for channel in (channels := self._list(text)):
            if channel // 100 in single:
                others = {c for c in self._relays.closed if c // 100 == channel // 100}
                self._relays.move(others - {channel}, close=False)
                self._relays.move([channel], close=True)
        self._relays.move([c for c in channels if c // 100 not in single], close=True)

    def _card(self, text: str) -> str:
        step = self._SLOT_STEP
        card = self._cards.get(int(number(text, step, 3 * step)) // step)
        return self._CARD.format(card) if card else f"{self._CARD.split(',')[0]},0,0,0"

    def commands(self) -> Mapping[str, Handler]:
        relays = self._relays
        return {
            ":ROUTe:CLOSe": self._close,
            ":ROUTe:SCAN": self._scan,
            ":ABORt": lambda _: None,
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
            ":SOURce:VOLTage": self._set_dac,
            ":SOURce:DIGital:DATA[:BYTE]": self._write_port,
            "[:SENSe]:DIGital:DATA[:BYTE]?": self._read_port,
            ":CONFigure:VOLTage[:DC]": self._configure,
            **{
                f":CONFigure:{header}": partial(self._configure, function=function)
                for header, function in zip(
                    multimeter.KEYWORDS, multimeter.BY_KEYWORD.values(), strict=True
                )
            },
            "[:SENSe]:VOLTage:AC:BANDwidth": partial(self._adjust, "filter"),
            "[:SENSe]:VOLTage[:DC]:NPLCycles": partial(self._adjust, "nplc"),
            ":INPut:IMPedance:AUTO": partial(self._adjust, "hi-Z"),
            ":ROUTe:CHANnel:DELay": partial(self._adjust, "delay"),
            ":READ?": self._read,
            ":MEASure:VOLTage[:DC]?": self._measure,
        }


class KeysightDaq970(Keysight34970):
    identity = "Keysight Technologies,DAQ970A,{serial},A.03.01-01.00-03.01-00.02-01-01"
    _CARD, _SLOT_STEP, _DAC_AMPS = "Keysight Technologies,DAQM{},0,1.0", 1, 0.015
