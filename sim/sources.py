"""The Keysight 33500B, the Keithley 2400 and the Yokogawa GS200."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial

from sim.circuit import Output
from sim.clock import READING_SECONDS, SETTLE_SECONDS
from sim.instrument import Mount
from sim.scpi import Answer, Handler, Refused, Scpi, boolean, choice, next_range, number


def _given(output: Output) -> object:
    return output.on * output.volts, output.on * output.sine, output.forces_amps


class _Source(Scpi):
    def __init__(self, mount: Mount):
        self._shown: dict[str, Output] = {}
        super().__init__(mount)

    def output(self, channel: int) -> Output:
        raise NotImplementedError

    def changed(self, key: str) -> None:
        for element in self.mount.elements:
            before, output = (
                self._shown.get(element.name, Output()),
                self.output(element.channel or 1),
            )
            moves = _given(before) != _given(output)
            if output != before:
                self._shown[element.name] = output
                self.work(
                    SETTLE_SECONDS if moves else 0.0,
                    partial(self.circuit.set_output, element.name, output),
                )


class Keysight33500(_Source):
    def __init__(self, mount: Mount):
        self._channels = range(1, 2 + any(element.channel == 2 for element in mount.elements))
        self.identity = (
            f"Agilent Technologies,3351{len(self._channels)}B,{{serial}},5.03-1.19-2.00-58-00"
        )
        super().__init__(mount)

    def reset(self) -> None:
        each = {"function": "SIN", "offset": 0.0, "on": False, "load": 50.0}
        each |= {"unit": "VPP", "rms": 0.1 / math.sqrt(8), "hertz": 1e3}
        self.settings = {f"{key}{n}": value for key, value in each.items() for n in self._channels}
        self.changed("")

    def _scale(self, channel: int) -> float:
        return 1 + 50 / self.value(f"load{channel}")

    def output(self, channel: int) -> Output:
        volts = self.value(f"offset{channel}") * self._scale(channel)
        sine = self.value(f"rms{channel}") if self.settings[f"function{channel}"] == "SIN" else 0.0
        return Output(
            bool(self.settings[f"on{channel}"]),
            volts,
            sine=sine * self._scale(channel),
            hertz=self.value(f"hertz{channel}"),
        )

    def _amplitude(self, n: int, text: str) -> float:
        per_rms = math.sqrt(8) if self.settings[f"unit{n}"] == "VPP" else 1.0
        top = 20.001 / math.sqrt(8) / self._scale(n) * per_rms
        return number(text, top / 1e4, top) / per_rms

    def _of(self, n: int) -> Mapping[str, Handler]:
        """Without a number, a command goes to output 1."""
        source, output = ("[:SOURce#]", ":OUTPut#") if n == 1 else (":SOURce2", ":OUTPut2")
        shapes = ("SINusoid", "SQUare", "TRIangle", "RAMP", "PULSe", "NOISe", "DC")
        return {
            **self.setting(source + ":FUNCtion", f"function{n}", lambda t: choice(t, *shapes)),
            **self.setting(
                source + ":VOLTage:OFFSet",
                f"offset{n}",
                lambda t: number(t, -10.001 / self._scale(n), 10.001 / self._scale(n)),
            ),
            **self.setting(source + ":VOLTage", f"rms{n}", partial(self._amplitude, n)),
            **self.setting(
                source + ":VOLTage:UNIT", f"unit{n}", lambda t: choice(t, "VPP", "VRMS")
            ),
            **self.setting(source + ":FREQuency", f"hertz{n}", lambda t: number(t, 1e-6, 2e7)),
            **self.setting(output + "[:STATe]", f"on{n}", boolean),
            **self.setting(
                output + ":LOAD",
                f"load{n}",
                lambda t: 9.9e37 if t.upper().startswith("INF") else number(t, 1, 1e4),
            ),
        }

    def commands(self) -> Mapping[str, Handler]:
        return {key: act for n in self._channels for key, act in self._of(n).items()}


class Keithley2400(_Source):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,{serial},C32   Oct  4 2010 14:20:11/A02  /S/K"
    serial_ending = "\r"
    no_error = '0,"No error"'
    _FIELDS = ("VOLTage", "CURRent", "RESistance", "TIME", "STATus")

    def reset(self) -> None:
        self.settings = {
            "function": "VOLT", "volts": 0.0, "amps": 0.0, "range": 20.0, "auto": True, "on": False,
            "limit": 105e-6, "volt limit": 21.0, "off": "NORM", "fields": "VOLT,CURR,RES,TIME,STAT",
            "sense": "CURR", "nplc": 1.0, "other range": 1e-4, "other auto": True, "jacks": "FRON",
        }  # fmt: skip
        self._measured = {"CURR"}
        self.changed("")

    def output(self, channel: int) -> Output:
        if self.settings["jacks"] != self.mount.jacks[:4].upper():
            return Output()
        on, holds = bool(self.settings["on"]), 0.0 if self.settings["off"] == "HIMP" else 5e-5
        if self.settings["function"] == "CURR":
            return Output(
                on,
                self.value("volt limit") if self.value("amps") else 0.0,
                math.inf,
                self.value("amps"),
                holds,
            )
        return Output(on, self.value("volts"), self.value("limit"), None, holds)

    def changed(self, key: str) -> None:
        if key == "range":
            self.settings["auto"] = False
        if (
            key == "volts"
            and not self.settings["auto"]
            and abs(self.value("volts")) > 1.05 * self.value("range")
        ):
            raise Refused(-222, "Parameter data out of range")
        if key in ("range", "limit") and self.value("range") > 20 and self.value("limit") > 0.105:
            raise Refused(826, "Attempt to exceed power limit")
        if key == "sense":
            self._measured.add(str(self.settings["sense"]))
        super().changed(key)

    def _measure(self, function: str, _: str) -> Answer:
        """It turns the output on, and leaves only this function measured."""
        self._measured = {function} if function else self._measured
        self.settings["on"] = True
        self.changed("on")
        return self._read("")

    def _read(self, _: str) -> Answer:
        if not self.settings["on"]:
            raise Refused(803, "Not permitted with OUTPUT off")
        self.work(READING_SECONDS * self.value("nplc"))
        fields, measured = str(self.settings["fields"]).split(","), set(self._measured)
        sourced = {
            self.settings["function"]: self.value(
                "volts" if self.settings["function"] == "VOLT" else "amps"
            )
        }

        def answer() -> str:
            volts, amps = (
                self.circuit.sense(self.mount.elements[0].name)
                if self.mount.elements
                else (0.0, 0.0)
            )
            values = {
                "VOLT": volts if "VOLT" in measured else sourced.get("VOLT", 9.91e37),
                "CURR": amps if "CURR" in measured else sourced.get("CURR", 9.91e37),
                "RES": 9.91e37,
                "TIME": self.circuit.clock.now,
                "STAT": 21508.0,
            }
            return ",".join(f"{value:+.6E}" for name, value in values.items() if name in fields)

        return answer

    def commands(self) -> Mapping[str, Handler]:
        level = "[:LEVel][:IMMediate][:AMPLitude]"
        either = "(VOLTage|CURRent)"
        return {
            **self.setting(
                ":SOURce#:FUNCtion[:MODE]", "function", lambda t: choice(t, "VOLTage", "CURRent")
            ),
            **self.setting(":SOURce#:VOLTage" + level, "volts", lambda t: number(t, -210, 210)),
            **self.setting(":SOURce#:CURRent" + level, "amps", lambda t: number(t, -1.05, 1.05)),
            **self.setting(
                ":SOURce#:VOLTage:RANGe", "range", lambda t: next_range(t, (0.2, 2.0, 20.0, 200.0))
            ),
            **self.setting(":SOURce#:VOLTage:RANGe:AUTO", "auto", boolean),
            **self.setting(
                f"(:SOURce#:CURRent|[:SENSe#]:{either}[:DC]):RANGe[:UPPer]",
                "other range",
                lambda t: number(t, -210, 210),
            ),
            **self.setting(
                f"(:SOURce#:CURRent|[:SENSe#]:{either}[:DC]):RANGe:AUTO", "other auto", boolean
            ),
            **self.setting(
                "[:SENSe#]:CURRent[:DC]:PROTection[:LEVel]",
                "limit",
                lambda t: abs(number(t, -1.05, 1.05)),
            ),
            **self.setting(
                "[:SENSe#]:VOLTage[:DC]:PROTection[:LEVel]",
                "volt limit",
                lambda t: abs(number(t, -210, 210)),
            ),
            **self.setting(
                f"[:SENSe#]:{either}[:DC]:NPLCycles", "nplc", lambda t: number(t, 0.01, 10)
            ),
            **self.setting(
                "[:SENSe#]:FUNCtion[:ON]",
                "sense",
                lambda t: choice(t, "VOLTage[:DC]", "CURRent[:DC]", "RESistance"),
            ),
            **self.setting(":OUTPut#[:STATe]", "on", boolean),
            **self.setting(
                ":OUTPut#:SMODe",
                "off",
                lambda t: choice(t, "NORMal", "HIMPedance", "ZERO", "GUARd"),
            ),
            **self.setting(
                ":FORMat:ELEMents[:SENSe#]",
                "fields",
                lambda t: ",".join(choice(f.strip(), *self._FIELDS) for f in t.split(",")),
            ),
            ":READ?": self._read,
            ":MEASure?": partial(self._measure, ""),
            ":MEASure:VOLTage[:DC]?": partial(self._measure, "VOLT"),
            ":MEASure:CURRent[:DC]?": partial(self._measure, "CURR"),
            ":MEASure:RESistance?": partial(self._measure, "RES"),
            **self.setting(":ROUTe:TERMinals", "jacks", lambda t: choice(t, "FRONt", "REAR")),
        }


class YokogawaGS200(_Source):
    identity = "YOKOGAWA,GS210,{serial},2.02"
    no_error = '0,"No error"'

    def reset(self) -> None:
        self.settings = {
            "function": "VOLT",
            "range": 1.0,
            "level": 0.0,
            "limit": 0.2,
            "volt limit": 30.0,
            "on": False,
        }
        self.changed("")

    def output(self, channel: int) -> Output:
        if self.settings["function"] == "CURR":
            volts = self.value("volt limit") if self.value("level") else 0.0
            return Output(bool(self.settings["on"]), volts, math.inf, self.value("level"))
        return Output(bool(self.settings["on"]), self.value("level"), self.value("limit"))

    def changed(self, key: str) -> None:
        if key == "function":
            self.settings |= {"on": False, "level": 0.0}
        super().changed(key)

    def _any_level(self, text: str) -> float:
        top = 0.2 if self.settings["function"] == "CURR" else 32.0
        return number(text, -top, top)

    def _level(self, text: str) -> float:
        top = min(1.2 * self.value("range"), 32)
        return number(text, -top, top)

    def commands(self) -> Mapping[str, Handler]:
        return {
            **self.setting(
                ":SOURce:FUNCtion", "function", lambda t: choice(t, "VOLTage", "CURRent")
            ),
            **self.setting(
                ":SOURce:RANGe", "range", lambda t: next_range(t, (0.01, 0.1, 1.0, 10.0, 30.0))
            ),
            **self.setting(":SOURce:LEVel[:FIX]", "level", self._level),
            **self.setting(":SOURce:LEVel:AUTO", "level", self._any_level),
            **self.setting(":SOURce:PROTection:CURRent", "limit", lambda t: number(t, 0.001, 0.2)),
            **self.setting(":SOURce:PROTection:VOLTage", "volt limit", lambda t: number(t, 1, 30)),
            **self.setting(":OUTPut[:STATe]", "on", boolean),
            "*OPT?": lambda _: "NONE",
        }
