"""The Keithley 2700, DAQ6510 and 3706A: a meter with its own input, and cards that it can read through."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from functools import partial

from contours.circuit.components import Meter, Relay
from sim import multimeter
from sim.clock import READING_SECONDS
from sim.instrument import Mount
from sim.meters import show_reading
from sim.scpi import Answer, Handler, Refused, boolean, choice, next_range, number
from sim.switches import Mainframe, Relays

_RANGES = (0.1, 1.0, 10.0, 100.0, 1000.0)
_FUNCTIONS = ("", *multimeter.BY_KEYWORD.values())
"""A set-up has its function as a place in this list."""
_IN_LUA = ("dcvolts", "acvolts", "dccurrent", "twowireohms", "fourwireohms", "frequency")


def _function(text: str) -> int:
    keyword = choice(text, "VOLTage[:DC]", *multimeter.KEYWORDS)
    return _FUNCTIONS.index(multimeter.BY_KEYWORD.get(keyword, ""))


class _System(Mainframe):
    """A closed channel reaches the meter only if it was closed as the meter's own."""

    no_error = '0,"No error"'
    _SLOTS, _PER_SLOT = 2, 100

    def __init__(self, mount: Mount):
        names = {self._number(e): e.name for e in mount.elements if isinstance(e, Relay)}
        slots = {channel // self._PER_SLOT for channel in names} & {*range(1, self._SLOTS + 1)}
        self._channels = {self._PER_SLOT * s + k for s in slots for k in range(1, self._PER_SLOT)}
        self._relays = Relays(self, names)
        self._meter = next((e for e in mount.elements if isinstance(e, Meter)), None)
        self._selected: int | None = None
        self._setups: dict[object, dict[str, float]] = {}
        """The meter's own under None, and those of a channel or a name."""
        super().__init__(mount)

    def _number(self, relay: Relay) -> int:
        slot, row, column = relay.crosspoint or (0, 1, relay.channel or 0)
        return 100 * slot + 8 * (row - 1) + column

    def reset(self) -> None:
        super().reset()
        self._selected, self._setups = None, {}
        self._use(None)

    def _setup(self, key: object) -> dict[str, float]:
        return self._setups.setdefault(key, {"range": _RANGES[-1], "nplc": 1.0, "divider": 0})

    def _use(self, key: object) -> None:
        setup = self._active = self._setup(key)
        multimeter.select(self, self._meter, _FUNCTIONS[int(setup.get("function", 0))])
        if self._meter:
            ohms = 1e7 if setup["divider"] or setup["range"] > 10 else math.inf
            self.work(0, partial(self.circuit.set_load, self._meter.name, ohms))

    def _set(self, key: str, value: float) -> None:
        self._setup(None)[key] = value
        self._use(None)

    def _open(self, channels: list[int]) -> None:
        self._selected = None if self._selected in channels else self._selected
        self._relays.move(channels, close=False)

    def _select(self, channels: list[int]) -> None:
        if len(channels) > 1:
            raise Refused(-223, "Too much data")
        if self._selected not in (None, *channels):
            self._open([self._selected or 0])
        self._selected = channels[0]
        self._relays.move(channels, close=True)

    def _read(self, _: str) -> Answer:
        meter, top = self._meter, self._active["range"]
        self.work(READING_SECONDS * self._active["nplc"])
        if meter is None or (
            meter.scans and (self._selected is None or self.mount.jacks == "front")
        ):
            return show_reading(0.0, top)
        if function := _FUNCTIONS[int(self._active.get("function", 0))]:
            return multimeter.read(self, meter, function)
        return lambda: show_reading(self.circuit.read(meter.name), top)

    def _routes(self) -> dict[str, Handler]:
        return {
            ":ROUTe:MULTiple:CLOSe": lambda t: self._relays.move(self._list(t), close=True),
            ":ROUTe:MULTiple:OPEN": lambda t: self._open(self._list(t)),
            ":ROUTe:OPEN:ALL": lambda _: self._open(sorted(self._channels)),
        }


class Keithley2700(_System):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2700,{serial},B09  /A02"

    def reset(self) -> None:
        super().reset()
        self.settings = {"continuous": False, "elements": "READ,UNIT,TST,RNUM"}

    def power_cycle(self) -> None:
        super().power_cycle()
        self.settings["continuous"] = True

    def _read(self, text: str) -> Answer:
        if self.settings["continuous"]:
            raise Refused(-213, "Init ignored")
        answer = super()._read(text)
        more = "" if self.settings["elements"] == "READ" else "VDC,+0.000SECS,+00001RDNG#"
        return lambda: (answer() if callable(answer) else str(answer)) + more

    def commands(self) -> Mapping[str, Handler]:
        volts = "[:SENSe#]:VOLTage[:DC]"
        return {
            **self._routes(),
            ":ROUTe:CLOSe": lambda t: self._select(self._list(t)),
            **self.setting(":INITiate:CONTinuous", "continuous", boolean),
            **self.setting(":FORMat:ELEMents", "elements", lambda t: choice(t, "READing")),
            "[:SENSe#]:FUNCtion": lambda t: self._set("function", _function(t)),
            "[:SENSe#]:VOLTage:AC:DETector:BANDwidth": lambda t: self._set(
                "filter", number(t, 3, 3e5)
            ),
            volts + ":RANGe[:UPPer]": lambda t: self._set("range", next_range(t, _RANGES)),
            volts + ":NPLCycles": lambda t: self._set("nplc", number(t, 0.01, 60)),
            volts + ":IDIVider": lambda t: self._set("divider", boolean(t)),
            ":SYSTem:FRSWitch?": lambda _: str(int(self.mount.jacks == "front")),
            ":READ?": self._read,
        }


class KeithleyDaq6510(_System):
    identity = "KEITHLEY INSTRUMENTS,MODEL DAQ6510,{serial},1.7.12b"
    no_error = '0,"No error;0;0 0"'

    def _setting(self, key: str, parse: Callable[[str], float], text: str) -> None:
        value, at, listed = text.partition("(")
        value = value.strip(" ,")
        if not at:
            return self._set(key, parse(value))
        for channel in self._list(at + listed):
            if key != "function" and "function" not in self._setup(channel):
                raise Refused(-221, "Settings conflict: the channel has no function")
            self._setup(channel)[key] = parse(value)
        return None

    def _close(self, text: str) -> None:
        """A channel that has no function is only a switch."""
        channels = self._list(text)
        if "function" in self._setup(channels[0]):
            self._select(channels)
            self._use(channels[0])
        else:
            self._relays.move(channels, close=True)

    def commands(self) -> Mapping[str, Handler]:
        volts = "[:SENSe#]:VOLTage[:DC]"
        settings: dict[str, tuple[str, Callable[[str], float]]] = {
            "[:SENSe#]:FUNCtion[:ON]": ("function", _function),
            "[:SENSe#]:VOLTage:AC:DETector:BANDwidth": ("filter", lambda t: number(t, 3, 3e5)),
            volts + ":RANGe[:UPPer]": ("range", lambda t: next_range(t, _RANGES)),
            volts + ":NPLCycles": ("nplc", lambda t: number(t, 0.0005, 15)),
            volts + ":INPutimpedance": ("divider", lambda t: choice(t, "MOHM10", "AUTO") != "AUTO"),
        }
        return {
            **self._routes(),
            **{header: partial(self._setting, *how) for header, how in settings.items()},
            ":ROUTe:CLOSe": self._close,
            ":ROUTe:OPEN": lambda t: self._open(self._list(t)),
            ":ROUTe:TERMinals?": lambda _: self.mount.jacks[:4].upper(),
            ":READ?": self._read,
        }


class Keithley3706(_System):
    """It speaks Lua, apart from the common commands."""

    identity = "Keithley Instruments Inc., Model 3706A, {serial}, 01.56a"
    _SLOTS, _PER_SLOT = 6, 1000

    def _number(self, relay: Relay) -> int:
        slot, row, column = relay.crosspoint or (0, 0, relay.channel or 0)
        return 1000 * slot + 100 * row + column

    def _named(self, text: str) -> list[int]:
        return sorted(self._channels) if text == "allslots" else self._list(f"(@{text})")

    def _card(self, slot: str) -> str:
        own = [
            e
            for e in self.mount.elements
            if isinstance(e, Relay) and self._number(e) // 1000 == int(slot)
        ]
        card = (
            "3730,6x16 High Density Matrix"
            if own and own[0].crosspoint
            else "3720,Dual 1x30 Multiplexer"
        )
        return f"{card},01.40h,0" if own else "Empty Slot"

    def _save(self, name: str) -> None:
        self._setups[name] = dict(self._setup(None))

    def _assign(self, channels: str, name: str) -> None:
        if name in _IN_LUA:
            self._setup(name)["function"] = _IN_LUA.index(name)
        if name not in self._setups:
            raise Refused(1115, "Parameter error: no such configuration")
        self._setups |= dict.fromkeys(self._named(channels), self._setups[name])

    def _connect(self, text: str) -> None:
        if (channels := self._named(text))[0] not in self._setups:
            raise Refused(1115, "Parameter error: the channel has no configuration")
        self._select(channels)
        self._use(channels[0])

    def execute(self, line: str) -> list[Answer]:
        if line.startswith("*") or not line:
            return super().execute(line)
        statements: dict[str, Callable[..., Answer]] = {
            r"channel\.close\('(.*)'\)": lambda t: self._relays.move(self._named(t), close=True),
            r"(?:channel|dmm)\.open\('(.*)'\)": lambda t: self._open(self._named(t)),
            r"dmm\.close\('(.*)'\)": self._connect,
            r"dmm\.func=dmm\.DC_VOLTS": lambda: self._set("function", 0),
            rf"dmm\.func='({'|'.join(_IN_LUA)})'": lambda t: self._set(
                "function", _IN_LUA.index(t)
            ),
            r"dmm\.detectorbandwidth=(.+)": lambda t: self._set("filter", number(t, 3, 3e5)),
            r"dmm\.range=(.+)": lambda t: self._set("range", next_range(t, (*_RANGES[:-1], 300.0))),
            r"dmm\.nplc=(.+)": lambda t: self._set("nplc", number(t, 0.0005, 15)),
            r"dmm\.inputdivider=dmm\.(ON|OFF)": lambda t: self._set("divider", t == "ON"),
            r"dmm\.configure\.set\('(\w+)'\)": self._save,
            r"dmm\.setconfig\('(.*)','(\w+)'\)": self._assign,
            r"print\(dmm\.measure\(\)\)": lambda: self._read(""),
            r"print\(slot\[([1-6])]\.idn\)": self._card,
            r"print\(errorqueue\.count\)": lambda: f"{len(self.errors):.5e}",
            r"print\(string\.format\('%d,%s',errorqueue\.next\(\)\)\)": lambda: "{},{}".format(
                *(self.errors.pop(0) if self.errors else (0, "Queue Is Empty"))
            ),
        }
        try:
            for pattern, act in statements.items():
                if match := re.fullmatch(pattern, line.replace(" ", "").replace('"', "'")):
                    return [act(*match.groups())]
            raise Refused(-285, "TSP Syntax error")
        except Refused as refusal:
            self.refuse(*refusal.args)
            return []
