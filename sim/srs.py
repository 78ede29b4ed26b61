"""The Stanford Research SIM983, which is not SCPI, and the SIM900 mainframe."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import partial

from sim.clock import SETTLE_SECONDS
from sim.instrument import Instrument, Mount, Reply
from sim.scpi import Handler, Refused, Scpi, number


class Sim983(Scpi):
    identity = "Stanford_Research_Systems,SIM983,{serial},ver2.0"

    def reset(self) -> None:
        self._last = {"command": 0, "execution": 0}
        self.settings = {"gain": 1.0, "offset": 0.0}
        self.changed("")

    def power_cycle(self) -> None:
        """It remembers its gain and offset."""
        self.status = 128

    def changed(self, key: str) -> None:
        if abs(self.value("gain")) < 0.01:
            raise Refused(-222, "Illegal value")
        for element in self.mount.elements:
            self.work(
                SETTLE_SECONDS,
                partial(
                    self.circuit.set_gain, element.name, self.value("gain"), self.value("offset")
                ),
            )

    def refuse(self, code: int, text: str) -> None:
        super().refuse(code, text)
        self._last |= {"command": 2} if code > -200 else {"execution": 1}

    def _take(self, kind: str, _: str) -> str:
        code, self._last[kind] = self._last[kind], 0
        return str(code)

    def _undefined(self, _: str) -> None:
        raise Refused(-113, "Undefined command")

    def commands(self) -> Mapping[str, Handler]:
        return {
            **self.setting(":GAIN", "gain", lambda t: round(number(t, -19.99, 19.99), 2)),
            **self.setting(":OFST", "offset", lambda t: round(number(t, -10, 10), 3)),
            ":LCME?": partial(self._take, "command"),
            ":LEXE?": partial(self._take, "execution"),
            ":SYSTem:ERRor[:NEXT]?": self._undefined,
        }


class Sim900(Instrument):
    def __init__(self, mount: Mount, modules: Mapping[int, Instrument]):
        super().__init__(mount)
        self._modules = modules
        self._connected: tuple[int, bytes] | None = None

    def route(self, message: bytes) -> Instrument | None:
        if self._connected is None or self._connected[1] in message:
            return self
        return self._modules.get(self._connected[0])

    def handle(self, message: bytes) -> Reply | None:
        self._connected = None
        if match := re.fullmatch(
            rb"""CONN\s+(\d),\s*["'](.+)["']""", message.strip(), re.IGNORECASE
        ):
            self._connected = int(match[1]), match[2]
        return (
            (lambda: b"Stanford_Research_Systems,SIM900,s/n000001,ver3.6\r\n")
            if message.strip().upper() == b"*IDN?"
            else None
        )

    def power_cycle(self) -> None:
        self._connected = None
