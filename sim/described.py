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
from functools import partial

from contours.circuit.components import Element, Meter, Normalizer, Source
from sim.circuit import Output
from sim.clock import READING_SECONDS, SETTLE_SECONDS
from sim.instrument import Mount
from sim.meters import show_reading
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


def _pattern(template: str) -> re.Pattern[str]:
    parts, seen = [], set()
    for text, name, _, _ in string.Formatter().parse(template):
        parts.append(re.escape(text))
        if name:
            parts.append(f"(?P={name})" if name in seen else f"(?P<{name}>[-+\\w.,]+?)")
            seen.add(name)
    return re.compile("".join(parts), re.IGNORECASE)


class Scripted(Scpi):
    def __init__(self, mount: Mount, script: Script):
        self.identity, self._script = script.identity, script
        self._actions = [(_pattern(template), action) for template, action in script.actions]
        self._numbers = {text: k for k, text in enumerate(script.relays)}
        self._relays = Relays(self, dict(enumerate(script.relays.values())))
        self._outputs: dict[str, Output] = {}
        super().__init__(mount)

    def reset(self) -> None:
        self._outputs = {e.name: Output() for e in self.mount.elements if isinstance(e, Source)}
        for name, output in self._outputs.items():
            self.work(0, partial(self.circuit.set_output, name, output))

    def execute(self, line: str) -> list[Answer]:
        for pattern, action in self._actions:
            if match := pattern.fullmatch(line):
                act: Callable[[dict[str, str]], Answer] = getattr(self, "_" + action)
                try:
                    return [act(match.groupdict())]
                except (ValueError, LookupError):
                    self.refuse(-224, "Illegal parameter value")
                    return []
        return super().execute(line)

    def _element(self, kind: type[Element], values: dict[str, str]) -> str:
        channel = values.get("channel")
        names = {
            str(1 if e.channel is None else e.channel): e.name
            for e in self.mount.elements
            if isinstance(e, kind)
        }
        return names[channel or min(names)]

    def _output(self, values: dict[str, str], change: Callable[[Output], Output]) -> None:
        name = self._element(Source, values)
        output = self._outputs[name] = change(self._outputs[name])
        self.work(SETTLE_SECONDS * output.on, partial(self.circuit.set_output, name, output))

    def _accept(self, values: dict[str, str]) -> None:
        """A setting that the circuit does not depend on."""

    def _done(self, values: dict[str, str]) -> str:
        return "1"

    def _error(self, values: dict[str, str]) -> str:
        return self._next_error("")

    def _status(self, values: dict[str, str]) -> str:
        return self._read_status("")

    def _card(self, values: dict[str, str]) -> str:
        return self._script.card

    def _level(self, values: dict[str, str]) -> None:
        self._output(values, lambda o: replace(o, volts=float(values["volts"]), forces_amps=None))

    def _limit(self, values: dict[str, str]) -> None:
        self._output(values, lambda o: replace(o, limit_amps=float(values["amps"])))

    def _force(self, values: dict[str, str]) -> None:
        self._output(
            values, lambda o: replace(o, forces_amps=float(values["amps"]), limit_amps=math.inf)
        )

    def _comply(self, values: dict[str, str]) -> None:
        self._output(
            values,
            lambda o: replace(o, volts=float(values["volts"]), forces_amps=o.forces_amps or 0.0),
        )

    def _on(self, values: dict[str, str]) -> None:
        self._output(values, lambda o: replace(o, on=True))

    def _off(self, values: dict[str, str]) -> None:
        self._output(values, lambda o: replace(o, on=False))

    def _sense(self, values: dict[str, str]) -> Answer:
        name = self._element(Source, values)
        self.work(READING_SECONDS)
        return lambda: "{:+.6E},{:+.6E}".format(*self.circuit.sense(name))

    def _read(self, values: dict[str, str]) -> Answer:
        name = self._element(Meter, values)
        self.work(READING_SECONDS)
        return lambda: show_reading(self.circuit.read(name), self.circuit.analog[name].full_scale)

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
            self._numbers[text] for text in (values.get("channels") or values["channel"]).split(",")
        ]

    def _close(self, values: dict[str, str]) -> None:
        self._relays.move(self._channels(values), close=True)

    def _open(self, values: dict[str, str]) -> None:
        self._relays.move(self._channels(values), close=False)
