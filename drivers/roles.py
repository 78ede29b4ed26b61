"""The whole contract of a driver.

A driver is a class that takes a `Connection`, is a `Driver`, and plays one role. A driver with
several channels has `bind(Binding)` as well, which gives the role object for one element.
Every method returns only when the instrument has acted, and raises when it could not.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable


@dataclass(frozen=True)
class Connection:
    """One entry of a rack file's `instruments`."""

    name: str
    address: str
    timeout: float = 2.0
    baud: int = 9600
    data_bits: int = 8
    parity: str = "none"
    stop_bits: float = 1
    flow_control: str = "none"
    visa: str = "@py"
    port: int | None = None
    unit: int = 1
    options: Mapping[str, str] = field(default_factory=dict)
    adapter: str | None = None
    gpib: int | None = None
    """The address behind the `adapter`."""
    jacks: str | None = None

    @property
    def is_serial(self) -> bool:
        address = self.address.upper()
        return address.startswith("ASRL") or not ("::" in address or address.startswith("SOCKET:"))

    @property
    def is_stream(self) -> bool:
        """Otherwise it is a bus with messages, on which a read with no question is an error."""
        return "::" not in self.address or self.is_serial or self.address.upper().endswith("SOCKET")


@dataclass(frozen=True)
class Register:
    """Where a Modbus module keeps a voltage: volts = (count − zero) × scale."""

    address: int
    type: str = "uint16"
    word_order: str = "big"
    scale: float = 1.0
    zero: float = 0.0
    table: str = "holding"


@dataclass(frozen=True)
class Channel:
    """One relay: by its `number`, or on a matrix by (slot, row, column), counted from 1."""

    number: int | None = None
    crosspoint: tuple[int, int, int] | None = None
    use: str = field(default="relay", compare=False, repr=False)
    """`relay`, `changeover`, `multiplexer`, `exclusive` (one channel at a time) or `scanned`."""


@dataclass(frozen=True)
class Binding:
    """What the rack file says of the element, or the relays, that a role object is to serve."""

    kind: str
    channel: int | None = None
    range: tuple[float, float] = (0.0, 0.0)
    register: Register | None = None
    relays: tuple[Channel, ...] = ()
    """A switch's, or those of the multiplexer that a meter scans."""
    bit: int = 0
    """A line's place in its `channel`, where that is a port of several."""
    direction: str = ""
    """A line's: `in`, `out` or `both`."""
    rests_high: bool = False
    hertz: float = 20.0
    """The lowest frequency that a meter must read."""
    current_channel: int | None = None
    """The channel by which a scanning meter reads a current."""


class Driver(Protocol):
    def identify(self) -> str:
        """Connect, check what is there without changing it, and give its identity."""

    def setup(self) -> None:
        """Set every setting that the role relies on. Outputs stay off."""

    def close(self) -> None: ...


@runtime_checkable
class Source(Protocol):
    """An instrument that can hold a net at a voltage."""

    def drive(self, volts: float, *, limit_amps: float) -> None: ...
    def off(self) -> None: ...


@runtime_checkable
class SineSource(Source, Protocol):
    def drive_sine(self, volts: float, *, hertz: float, offset: float, limit_amps: float) -> None:
        """`volts` RMS about `offset`, both into an open circuit."""


@runtime_checkable
class Supply(Source, Protocol):
    """A source that measures its own current."""

    def read_current(self) -> float: ...


@runtime_checkable
class CurrentSource(Source, Protocol):
    def drive_current(self, amps: float, *, limit_volts: float) -> None: ...


@runtime_checkable
class SourceMeter(CurrentSource, Protocol):
    """A source that can also force a current, and measure its own output."""

    def sense(self) -> tuple[float, float]:
        """Volts and amps."""


@runtime_checkable
class Meter(Protocol):
    """An instrument that reads a net. With a `start()` too, it reads while other meters do."""

    def read(self) -> float:
        """Volts; infinite, with its sign, for an overload."""


@runtime_checkable
class Multimeter(Meter, Protocol):
    def measure(self, function: str) -> float:
        """One reading of `ac`, `frequency`, `current`, `resistance` or `four_wire`. It then reads DC volts again."""


@runtime_checkable
class DigitalLine(Protocol):
    def set_level(self, level: bool | None) -> None:
        """None makes it an input."""

    def level(self) -> bool: ...


@runtime_checkable
class Normalizer(Protocol):
    def set_gain(self, gain: float) -> None: ...


@runtime_checkable
class Switch(Protocol):
    def open_relays(self, channels: Sequence[Channel]) -> None: ...
    def close_relays(self, channels: Sequence[Channel]) -> None: ...
