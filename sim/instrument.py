"""What every simulated instrument shares: it works in virtual time, one command after another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from contours.circuit.components import Element
from sim.circuit import Circuit
from sim.habits import Habits
from sim.watch import Watch

Reply = Callable[[], bytes]
"""Called at the moment when the instrument has finished the work before it."""


@dataclass
class Mount:
    """An instrument's place in the rack."""

    name: str
    circuit: Circuit
    watch: Watch
    serial: bool
    elements: list[Element] = field(default_factory=list)
    checks: dict[str, tuple[float, Callable[[], str]]] = field(default_factory=dict)
    """The built-in tests that the rack file declares: each command's seconds and its reply."""
    habits: Habits = field(default_factory=Habits)
    jacks: str = "front"
    """Where its leads are plugged in."""
    gpib: bool = False


class Instrument:
    def __init__(self, mount: Mount):
        self.mount, self.name, self.circuit = mount, mount.name, mount.circuit
        self.busy_until = 0.0
        self.refusals = 0
        self.unmodelled: list[str] = []
        """The standard questions that it was asked, and has no true answer for."""

    def work(self, seconds: float, effect: Callable[[], object] = bool) -> None:
        """A write returns at once. Its effect comes when the instrument has done the work."""
        self.busy_until += seconds
        self.circuit.clock.at(self.busy_until, effect)

    def split(self, buffer: bytes) -> tuple[bytes | None, bytes]:
        """The first whole message in `buffer`, if any, and the rest."""
        for at, byte in enumerate(buffer):
            if byte in b"\r\n":
                return buffer[: at + 1], buffer[at + 1 :]
        return None, buffer

    def route(self, message: bytes) -> Instrument | None:
        """The instrument on this line that `message` is for."""
        return self

    def forward(self, sender: Instrument, send: Callable[[], None]) -> None:
        """Pass on the reply of an instrument on this line."""
        send()

    def refuse(self, code: int, text: str) -> None:
        self.refusals += 1

    def overruns(self, message: bytes, now: float, baud: int | None) -> bool:
        """Whether a message finds no room, and is lost."""
        return False

    def handle(self, message: bytes) -> Reply | None:
        raise NotImplementedError

    def power_cycle(self) -> None:
        raise NotImplementedError
