"""The Keysight 34461A and 34401A, and the Keithley 2000."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial

from sim import multimeter
from sim.clock import READING_SECONDS
from sim.instrument import Mount
from sim.scpi import Answer, Handler, Refused, Scpi, boolean, choice, next_range, number

_RANGES = (0.1, 1.0, 10.0, 100.0, 1000.0)
_FUNCTIONS = ("VOLTage:AC", "CURRent[:DC]", "CURRent:AC", "RESistance", "FRESistance", "FREQuency")


def show_reading(volts: float, top: float) -> str:
    return f"{volts if abs(volts) <= 1.2 * top else math.copysign(9.9e37, volts):+.8E}"


class _Meter(Scpi):
    default_nplc = 1.0
    _FILTER = "[:SENSe#]:VOLTage:AC:DETector:BANDwidth"

    def reset(self) -> None:
        self._configure("")

    def _configure(self, text: str) -> None:
        wanted = text.split(",")[0].strip()
        auto = wanted.upper() in ("", "AUTO", "DEF")
        top = 10.0 if auto else next_range(wanted, _RANGES)
        self.settings = {
            "function": '"VOLT:DC"',
            "range": top,
            "auto": auto,
            "nplc": self.default_nplc,
            "high impedance": False,
            "continuous": False,
        }
        self.changed("")

    @property
    def _function(self) -> str:
        return multimeter.BY_KEYWORD.get(str(self.settings["function"]).strip('"'), "")

    def high_impedance(self) -> bool:
        return True

    def changed(self, key: str) -> None:
        if key == "range":
            self.settings["auto"] = False
        for element in self.mount.elements:
            multimeter.select(self, element, self._function)
            high = self.high_impedance() and self.value("range") <= 10
            self.work(0, partial(self.circuit.set_load, element.name, math.inf if high else 1e7))

    def _read(self, _: str) -> Answer:
        if self.settings["continuous"]:
            raise Refused(-213, "Init ignored")
        if self._function:
            return multimeter.read(self, next(iter(self.mount.elements), None), self._function)
        self.work(READING_SECONDS * self.value("nplc"))
        top, elements = (
            _RANGES[-1] if self.settings["auto"] else self.value("range"),
            self.mount.elements,
        )
        if self.settings["function"] != '"VOLT:DC"':
            return show_reading(0.0, 1.0)
        return lambda: show_reading(self.circuit.read(elements[0].name) if elements else 0.0, top)

    def _measure(self, text: str) -> Answer:
        self._configure(text)
        return self._read("")

    def _other(self, function: str, reads: bool, _: str) -> Answer:
        """It stays in this function, and so reads no volts, until it is told otherwise."""
        self._configure("")
        self.settings["function"] = f'"{choice(function.split("[")[0], function)}"'
        self.changed("function")
        return self._read("") if reads else None

    def commands(self) -> Mapping[str, Handler]:
        volts = "[:SENSe#]:VOLTage[:DC]"
        return {
            **{f":CONFigure:{name}": partial(self._other, name, False) for name in _FUNCTIONS},
            **{f":MEASure:{name}?": partial(self._other, name, True) for name in _FUNCTIONS},
            ":CONFigure[:SCALar]:VOLTage[:DC]": self._configure,
            ":CONFigure?": lambda _: str(self.settings["function"]),
            **self.setting(
                "[:SENSe#]:FUNCtion[:ON]", "function", lambda t: f'"{choice(t, "VOLTage[:DC]")}:DC"'
            ),
            **self.setting(volts + ":RANGe[:UPPer]", "range", lambda t: next_range(t, _RANGES)),
            **self.setting(volts + ":RANGe:AUTO", "auto", boolean),
            **self.setting(volts + ":NPLCycles", "nplc", lambda t: number(t, 0.01, 100)),
            **self.setting(self._FILTER, "filter", lambda t: number(t, 3, 3e5)),
            ":READ?": self._read,
            ":MEASure[:VOLTage][:DC]?": self._measure,
        }


class Keysight34461(_Meter):
    identity = "Keysight Technologies,34461A,{serial},A.03.01-02.40-03.01-00.52-01-01"
    default_nplc = 10.0
    _FILTER = "[:SENSe]:VOLTage:AC:BANDwidth"

    def high_impedance(self) -> bool:
        return bool(self.settings["high impedance"])

    def commands(self) -> Mapping[str, Handler]:
        return {
            **super().commands(),
            **self.setting("[:SENSe]:VOLTage[:DC]:IMPedance:AUTO", "high impedance", boolean),
            ":ROUTe:TERMinals?": lambda _: self.mount.jacks[:4].upper(),
        }


class Keysight34401(Keysight34461):
    identity = "HEWLETT-PACKARD,34401A,0,11-5-2"
    _FILTER = "[:SENSe]:DETector:BANDwidth"
    _BUFFER = 100
    _RESET_SECONDS, _TEST_SECONDS = 0.2, 15.0

    def __init__(self, mount: Mount):
        self._remote, self._waiting = False, 0
        super().__init__(mount)

    def power_cycle(self) -> None:
        super().power_cycle()
        self._remote = False

    def overruns(self, message: bytes, now: float, baud: int | None) -> bool:
        """No handshake is modelled, as none works through most ports."""
        self._waiting = len(message) + (self._waiting if self.busy_until > now else 0)
        if full := self.mount.serial and (baud or 9600) > 1200 and self._waiting > self._BUFFER:
            self.refuse(521, "Input buffer overflow")
        return full

    def _set_remote(self, _: str) -> None:
        if self.mount.gpib:
            raise Refused(514, "Command allowed only with RS-232")
        self._remote = True

    def _read(self, text: str) -> Answer:
        if self.mount.serial and not self._remote:
            raise Refused(550, "Command not allowed in local")
        return super()._read(text)

    def _slow_reset(self, _: str) -> None:
        self.work(self._RESET_SECONDS)
        self.reset()

    def _test(self, _: str) -> str:
        self.work(self._TEST_SECONDS)
        return "+0"

    def commands(self) -> Mapping[str, Handler]:
        return {
            **_Meter.commands(self),
            **self.setting(":INPut:IMPedance:AUTO", "high impedance", boolean),
            ":ROUTe:TERMinals?": lambda _: self.mount.jacks[:4].upper(),
            ":SYSTem:REMote": self._set_remote,
            "*RST": self._slow_reset,
            "*TST?": self._test,
        }


class Keithley2000(_Meter):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2000,{serial},A20  /A02"
    no_error = '0,"No error"'

    def power_cycle(self) -> None:
        super().power_cycle()
        self.settings["continuous"] = True

    def commands(self) -> Mapping[str, Handler]:
        return {
            **super().commands(),
            **self.setting(":INITiate:CONTinuous", "continuous", boolean),
            ":SYSTem:FRSWitch?": lambda _: str(int(self.mount.jacks == "front")),
            ":STATus:(QUEue:CLEar|PRESet)": lambda _: None,
        }
