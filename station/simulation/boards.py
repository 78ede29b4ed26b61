"""The simulated board that a rack file asks for, with the faults that are given to it."""

from __future__ import annotations

import re
from typing import Any

from sim.board import BLOCKS, ShippedBoard
from sim.pins import Board, Pins
from station import units
from station.errors import InputError, did_you_mean
from station.rackfile.model import RackFile
from station.rackfile.usercode import UserCode

_PIN_FAULTS = ("open", "stuck-low", "stuck-high")
_SHORT_OHMS, _USUAL_HIGH = 0.5, 3.3


def _settable(holder: object) -> list[str]:
    names = (name for name in dir(holder) if not name.startswith("_"))
    return [n for n in names if getattr(holder, n) is not None and not callable(getattr(holder, n))]


class FittedBoard:
    """A board, with the faults of its pins. What it raises is reported once, and it then does nothing."""

    def __init__(self, rack: RackFile):
        keys: dict[str, Any] = rack.simulation["board"]
        self._terminals = [terminal.net for terminal in rack.wiring.terminals]
        self._place = f"{rack.path}: simulation.board"
        self._pins: dict[str, str] = {}
        self._is_broken = False
        self.board: Board
        if "class" not in keys:
            blocks: dict[str, Any] = {k: BLOCKS[k](**keys[k]) for k in BLOCKS if k in keys}
            self.board = ShippedBoard(**keys | blocks)
            return
        made = UserCode(rack.path).find(keys["class"])
        try:
            self.board = made()
        except Exception as error:
            raise self._failed(error) from error
        if not callable(getattr(self.board, "update", None)):
            raise InputError(f'{self._place}: "{keys["class"]}" has no method update(pins).')

    def _failed(self, error: Exception) -> InputError:
        self._is_broken = True
        return InputError(f"{self._place} raised {type(error).__name__}: {error}")

    def takes(self, spec: str) -> bool:
        """Give it a fault, if that is of the form `board.NAME=VALUE`."""
        if not (match := re.fullmatch(r"board\.(\S+?) ?= ?(.+)", units.tidy(spec))):
            return False
        name, text = match.groups()
        if text in _PIN_FAULTS and name in self._terminals:
            self._pins[name] = text
            return True
        holder: object = self.board
        for key in (path := name.split(".")):
            if key not in (known := _settable(holder)):
                known = self._terminals if text in _PIN_FAULTS else known
                raise InputError(
                    f'In the fault "{spec}", the board has no "{key}".{did_you_mean(key, known)}'
                )
            owner, holder = holder, getattr(holder, key)
        setattr(owner, path[-1], self._like(holder, text, spec))
        return True

    def _like(self, old: object, text: str, spec: str) -> object:
        try:
            if isinstance(old, bool):
                return {"true": True, "false": False}[text.lower()]
            if isinstance(old, int | float):
                return units.parse_setting(text, None)
        except (KeyError, ValueError):
            raise InputError(f'In the fault "{spec}", give a value like {old}.') from None
        if not isinstance(old, str):
            hint = did_you_mean("", _settable(old))
            raise InputError(f'In the fault "{spec}", name one figure of it, after a dot.{hint}')
        return text

    def update(self, pins: Pins) -> None:
        if self._is_broken:
            return
        pins.cut = {net for net, fault in self._pins.items() if fault == "open"}
        try:
            self.board.update(pins)
            for demand in pins.demands:
                pins[demand.other or demand.net]
        except Exception as error:
            raise self._failed(error) from error
        pins.demands[:] = [d for d in pins.demands if pins.cut.isdisjoint((d.net, d.other))]
        for net, fault in self._pins.items():
            if fault == "stuck-low":
                pins[net].resistor(_SHORT_OHMS)
            elif fault == "stuck-high":
                pins[net].drive(_USUAL_HIGH, _SHORT_OHMS, 1.0)
