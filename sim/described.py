"""An instrument made from a table of command templates.

It proves that a description is complete and that a rack file is wired as meant. It cannot prove
that the real instrument takes these commands, since both sides read the same table.
"""

from __future__ import annotations

import math
import re
import string
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import xor

from contours.circuit.components import Element, Line, Meter, Normalizer, Source, Span
from sim import logic, multimeter
from sim.circuit import Output
from sim.clock import READING_SECONDS, SETTLE_SECONDS
from sim.instrument import Mount, Reply
from sim.meters import show_reading
from sim.modbus import crc
from sim.scpi import Answer, Scpi
from sim.switches import Relays


@dataclass(frozen=True)
class Script:
    identity: str
    actions: Sequence[tuple[str, str]]
    """Command templates, each with what it does: the name of a method of `Scripted`."""
    relays: Mapping[str, str] = field(default_factory=dict)
    """Element names by the text of their channel."""
    card: str = ""
    layout: str = ""
    spans: Mapping[tuple[str, str], Span] = field(default_factory=dict)
    """The `volts` and the `amps` that each source takes."""
    reading: str = "{}"
    overload: str = ""
    selects_jacks: bool = False
    jacks_reply: str = ""
    checksum: str | None = None
    """If it takes frames. Its templates are then hex, with no spaces."""
    held_amps: float = 0.0
    """The limit of sources that cannot be switched off."""
    cards: Mapping[str, str] = field(default_factory=dict)
    """By slot, where that is not the matrix `card`."""
    takes_anything: bool = False
    reading_releases: bool = False


_CHECKSUMS: dict[str, Callable[[bytes], bytes]] = {
    "none": lambda data: b"",
    "sum": lambda data: bytes([sum(data) & 0xFF]),
    "xor": lambda data: bytes([reduce(xor, data, 0)]),
    "crc16": crc,
}


def _pattern(template: str) -> re.Pattern[str]:
    parts, seen = [], set()
    for text, name, _, _ in string.Formatter().parse(template):
        parts.append(re.escape(text))
        if name:
            parts.append(f"(?P={name})" if name in seen else f"(?P<{name}> *[-+\\w.,]+?)")
            seen.add(name)
    return re.compile("".join(parts), re.IGNORECASE)


class Scripted(Scpi):
    def __init__(self, mount: Mount, script: Script):
        self.identity, self._script = script.identity, script
        self._actions = [(_pattern(template), action) for template, action in script.actions]
        self._numbers = {text.upper(): k for k, text in enumerate(script.relays)}
        self._relays = Relays(self, dict(enumerate(script.relays.values())))
        self._outputs: dict[str, Output] = {}
        self._selected: list[int] = []
        self._function = ""
        self.heard: list[str] = []
        """The commands that it has no model of, if it takes any."""
        super().__init__(mount)
        self._identified = not any(action == "identity" for _, action in script.actions)

    def reset(self) -> None:
        self._jacks = "front" if self._script.selects_jacks else self.mount.jacks
        amps = self._script.held_amps
        idle = Output(True, 0.0, amps, off_amps=amps) if amps else Output()
        self._outputs = {e.name: idle for e in self.mount.elements if isinstance(e, Source)}
        for name, output in self._outputs.items():
            self.work(0, partial(self.circuit.set_output, name, output))

    def split(self, buffer: bytes) -> tuple[bytes | None, bytes]:
        if self._script.checksum is None:
            return super().split(buffer)
        checksum = _CHECKSUMS[self._script.checksum]
        for end in range(1, len(buffer) + 1):
            frame = buffer[:end] + checksum(buffer[:end])
            if buffer.startswith(frame) and self._takes(buffer[:end].hex()):
                return frame, buffer[len(frame) :]
        return None, buffer[-64:]

    def _takes(self, line: str) -> bool:
        return any(pattern.fullmatch(line) for pattern, _ in self._actions)

    def handle(self, message: bytes) -> Reply | None:
        if self._script.checksum is None:
            return super().handle(message)
        self.execute(message[: len(message) - len(_CHECKSUMS[self._script.checksum](b"0"))].hex())
        return partial(bytes.fromhex, self._script.reading) if self._script.reading else None

    def execute(self, line: str) -> list[Answer]:
        for pattern, action in self._actions:
            if match := pattern.fullmatch(line):
                # An action may have a word after it, which counts as one more value.
                name, _, word = action.partition(" ")
                act: Callable[[dict[str, str]], Answer] = getattr(self, "_" + name)
                try:
                    return [act(match.groupdict() | {"word": word})]
                except (ValueError, LookupError):
                    self.refuse(-224, "Illegal parameter value")
                    return []
        if self._script.takes_anything and line:
            self.heard.append(line)
            if "?" in line:
                self.unmodelled.append(line)
            return ["0"] if "?" in line else []
        return super().execute(line)

    def _element(self, kind: type[Element], values: dict[str, str]) -> str:
        channel = values.get("channel")
        names = {
            str(1 if e.channel is None else e.channel): e.name
            for e in self.mount.elements
            if isinstance(e, kind)
        }
        return names[channel.strip().lstrip("0") or "0"] if channel else names[min(names)]

    def _output(self, values: dict[str, str], change: Callable[[Output], Output]) -> None:
        name = self._element(Source, values)
        output = self._outputs[name] = change(self._outputs[name])
        seen = output if self._jacks == self.mount.jacks else Output()
        self.work(
            SETTLE_SECONDS if output.on else 0.0, partial(self.circuit.set_output, name, seen)
        )

    def _within(self, values: dict[str, str], key: str) -> float:
        low, high = self._script.spans[self._element(Source, values), key]
        if not low <= (value := float(values[key])) <= high:
            raise ValueError(value)
        return value

    def _identity(self, values: dict[str, str]) -> str:
        return self._identify("")

    def _front(self, values: dict[str, str]) -> None:
        self._jacks = "front"

    def _rear(self, values: dict[str, str]) -> None:
        self._jacks = "rear"

    def _which_jacks(self, values: dict[str, str]) -> str:
        return self._script.jacks_reply

    def _layout(self, values: dict[str, str]) -> str:
        return self._script.layout

    def _forget(self, values: dict[str, str]) -> None:
        self._clear("")

    def _accept(self, values: dict[str, str]) -> None:
        """A setting that the circuit does not depend on."""

    def _done(self, values: dict[str, str]) -> str:
        return "1"

    def _error(self, values: dict[str, str]) -> str:
        return self._next_error("")

    def _status(self, values: dict[str, str]) -> str:
        return self._read_status("")

    def _card(self, values: dict[str, str]) -> str:
        return self._script.cards.get(values.get("slot", "").strip(), self._script.card)

    def _level(self, values: dict[str, str]) -> None:
        volts = self._within(values, "volts")
        self._output(values, lambda o: replace(o, volts=volts, forces_amps=None, sine=0.0))

    def _limit(self, values: dict[str, str]) -> None:
        amps = self._within(values, "amps")
        self._output(values, lambda o: replace(o, limit_amps=amps))

    def _force(self, values: dict[str, str]) -> None:
        self._output(
            values, lambda o: replace(o, forces_amps=float(values["amps"]), limit_amps=math.inf)
        )

    def _comply(self, values: dict[str, str]) -> None:
        self._output(
            values,
            lambda o: replace(o, volts=float(values["volts"]), forces_amps=o.forces_amps or 0.0),
        )

    def _sine(self, values: dict[str, str]) -> None:
        given = {key: float(text) for key, text in values.items() if key not in ("word", "channel")}
        if "peak_to_peak" in given:
            given["volts"] = given["peak_to_peak"] / math.sqrt(8)
        self._output(
            values,
            lambda o: replace(
                o,
                volts=given.get("offset", o.volts),
                sine=given.get("volts", o.sine),
                hertz=given.get("hertz", o.hertz),
            ),
        )

    def _amps(self, values: dict[str, str]) -> Answer:
        name = self._element(Source, values)
        self.work(READING_SECONDS)
        return lambda: f"{self.circuit.sense(name)[1]:+.6E}"

    def _meter(self, values: dict[str, str]) -> Element | None:
        meters = [e for e in self.mount.elements if isinstance(e, Meter)]
        return (
            self.circuit.analog[self._element(Meter, values)]
            if meters[1:]
            else next(iter(meters), None)
        )

    def _choose(self, values: dict[str, str]) -> None:
        self._function = values["word"]
        multimeter.select(self, self._meter(values), self._function)

    def _measure(self, values: dict[str, str]) -> Answer:
        return multimeter.read(self, self._meter(values), values["word"])

    def _lines(self, values: dict[str, str]) -> list[Line]:
        lines = (e for e in self.mount.elements if isinstance(e, Line))
        return [e for e in lines if e.channel == int(values.get("channel") or e.channel or 0)]

    def _write_port(self, values: dict[str, str]) -> None:
        for line in self._lines(values):
            is_high = bool(int(values["bits"], int(values["word"])) >> line.bit & 1)
            drives = line.direction == "out" or self._script.reading_releases
            level = is_high if drives else (line.direction == "both" and is_high) or None
            self.work(0, partial(self.circuit.set_level, line.name, level))

    def _read_port(self, values: dict[str, str]) -> Answer:
        lines = self._lines(values)
        for line in lines if self._script.reading_releases else ():
            self.work(0, partial(self.circuit.set_level, line.name, None))
        return lambda: str(sum(logic.level(self.circuit, e) << e.bit for e in lines))

    def _on(self, values: dict[str, str]) -> None:
        self._output(values, lambda o: replace(o, on=True))

    def _off(self, values: dict[str, str]) -> None:
        self._output(values, lambda o: replace(o, on=False))

    def _sense(self, values: dict[str, str]) -> Answer:
        name = self._element(Source, values)
        self.work(READING_SECONDS)
        return lambda: "{:+.6E},{:+.6E}".format(*self.circuit.sense(name))

    def _read(self, values: dict[str, str]) -> Answer:
        if self._function:
            return self._measure(values | {"word": self._function})
        name = self._element(Meter, values)
        self.work(READING_SECONDS)

        def answer() -> str:
            text = show_reading(self.circuit.read(name), self.circuit.analog[name].full_scale)
            if "E+37" in text:
                text = self._script.overload or text
            elif self._script.reading != "{}":
                text = f"{float(text):.7f}"
            return self._script.reading.replace("{}", text)

        return answer

    def _load(self, values: dict[str, str]) -> None:
        name = self._element(Meter, values)
        load = next(m.load for m in self.circuit.wiring.meters if m.name == name)
        self.work(0, partial(self.circuit.set_load, name, load.resistance if load else math.inf))

    def _unload(self, values: dict[str, str]) -> None:
        self.work(0, partial(self.circuit.set_load, self._element(Meter, values), math.inf))

    def _gain(self, values: dict[str, str]) -> None:
        self.work(
            SETTLE_SECONDS,
            partial(
                self.circuit.set_gain, self._element(Normalizer, values), float(values["gain"])
            ),
        )

    def _channels(self, values: dict[str, str]) -> list[int]:
        return [
            self._numbers[text.upper()]
            for text in (values.get("channels") or values["channel"]).split(",")
        ]

    def _select(self, values: dict[str, str]) -> None:
        self._leave(values)
        self._selected = self._channels(values)
        self._relays.move(self._selected, close=True)

    def _leave(self, values: dict[str, str]) -> None:
        self._relays.move(
            self._selected + (self._channels(values) if "channel" in values else []), close=False
        )
        self._selected = []

    def _close(self, values: dict[str, str]) -> None:
        self._relays.move(self._channels(values), close=True)

    def _open(self, values: dict[str, str]) -> None:
        self._relays.move(self._channels(values), close=False)
