"""An instrument as a table of commands. Templates take `{channel}` and their own values."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from drivers.roles import Connection

Commands = tuple[str, ...]
Span = tuple[float, float]
ENDINGS = {"lf": "\n", "cr": "\r", "crlf": "\r\n", "none": ""}


@dataclass(frozen=True)
class CurrentCommands:
    """Forcing a current, and reading the output back as "volts,amps"."""

    setup: Commands
    limit: str
    level: str
    sense: str | None = None
    range: Span = (-float("inf"), float("inf"))
    limit_range: Span = (0.0, float("inf"))
    """In volts."""


@dataclass(frozen=True)
class SineCommands:
    """`level` takes `{volts}` RMS or `{peak_to_peak}`, `{hertz}` and `{offset}`."""

    level: Commands
    setup: Commands = ()
    range: Span = (0.0, float("inf"))
    band: Span = (0.0, float("inf"))


@dataclass(frozen=True)
class FunctionCommands:
    """One function of a meter, other than DC volts."""

    setup: Commands
    read: str | None = None
    seconds: float = 0.0
    """What a reading may take, beyond the timeout."""
    volts: float | None = None
    """The most that it puts on an open circuit."""


@dataclass(frozen=True)
class Output:
    """What a channel can do, on those models whose identity `model` matches."""

    range: Span
    limit_range: Span
    channel: int = 1
    model: str = ""

    def covers(self, span: Span) -> bool:
        return self.range[0] <= span[0] and span[1] <= self.range[1]


@dataclass(frozen=True)
class SourceCommands:
    level: str
    on: str
    off: str
    """Empty, like `on`, if it cannot be switched off. It then rests at 0 V."""
    setup: Commands = ()
    fixed_limit: float | None = None
    """The amps that it never exceeds, if it has no `limit` to set."""
    limit: str | None = None
    limit_range: tuple[float, float] = (0.0, float("inf"))
    range: tuple[float, float] = (-float("inf"), float("inf"))
    ranges: tuple[float, ...] = ()
    output_resistance: float = 0.0
    isolates_when_off: bool = False
    sinks: bool = False
    """Whether it can take in a current of either sign while it holds 0 V."""
    settle: float = 0.0
    current: CurrentCommands | None = None
    sine: SineCommands | None = None
    read_current: str | None = None
    outputs: tuple[Output, ...] = ()
    """Where channels or models differ. An element gets the first that covers its range."""

    def outputs_of(self, channel: int, identity: str | None = None) -> list[Output]:
        """With no `identity`, those of any model."""
        return [
            output
            for output in self.outputs or [Output(self.range, self.limit_range, channel)]
            if output.channel == channel
            and (identity is None or re.search(output.model, identity, re.IGNORECASE))
        ]


@dataclass(frozen=True)
class LoadCommands:
    """Lowering a meter's input resistance, and raising it again."""

    on: str
    off: str
    resistance: float
    tolerance: tuple[float, float] | None = None
    """If `on` selects another range: the gain and offset by which its readings may differ."""


@dataclass(frozen=True)
class ScanCommands:
    """How a mainframe's own meter reads through a multiplexer. `{channel}` is the multiplexer's."""

    select: Commands
    leave: Commands
    input_resistance: float
    setup: Commands = ()
    only: bool = False
    """Whether it has no other input."""
    functions: Mapping[str, FunctionCommands] = field(default_factory=dict)
    """Those that differ from the meter's own."""


@dataclass(frozen=True)
class MeterCommands:
    read: str
    setup: Commands = ()
    ranges: tuple[float, ...] = ()
    input_resistance: float | None = None
    load: LoadCommands | None = None
    loaded_above: float = float("inf")
    """On a range above these volts, the input always has the load's resistance."""
    reply: str | None = None
    """A pattern whose first group is the number."""
    overload: str | None = None
    scan: ScanCommands | None = None
    functions: Mapping[str, FunctionCommands] = field(default_factory=dict)

    def functions_for(self, scans: bool) -> Mapping[str, FunctionCommands]:
        if not (scans and self.scan):
            return self.functions
        # A current comes by a channel of its own, which the meter's own commands would not select.
        shared = {name: one for name, one in self.functions.items() if name != "current"}
        return {**shared, **self.scan.functions}


@dataclass(frozen=True)
class LineCommands:
    """`{channel}` is a port of `width` lines, and `{bits}` their levels as one number."""

    write: str | None = None
    read: str | None = None
    width: int = 1
    reading_releases: bool = False
    """Whether reading a port makes all of it an input."""
    channels: tuple[int, ...] = ()


@dataclass(frozen=True)
class NormalizerCommands:
    gain: str
    setup: Commands = ()
    gain_range: tuple[float, float] = (0.0, float("inf"))
    gain_step: float = 0.0
    input_resistance: float | None = None
    output_resistance: float = 0.0
    settle: float = 0.0


@dataclass(frozen=True)
class Card:
    identity: str
    uses: tuple[str, ...]
    """What a rack file may take its channels for: each a `Channel.use`, or `source`."""


@dataclass(frozen=True)
class SwitchCommands:
    close: str
    open: str
    crosspoint: str | None = None
    numbering: tuple[int, int] = (1, 0)
    """`{index}` of row 1, column 1, and its step from row to row."""
    size: tuple[int, int] | None = None
    card: str | None = None
    card_identity: str = ""
    contact_resistance: float | None = None
    """Of a crosspoint of the matrix card."""
    layout: str | None = None
    """A question that a card answers as in `8x32`. Its rows then share the step of `numbering`."""
    channel_range: tuple[int, int] | None = None
    cards: tuple[Card, ...] = ()
    """Those with numbered channels. The hundreds of a channel are its slot."""
    slots: int = 0
    settle: float = 0.0


@dataclass(frozen=True)
class Jacks:
    """The commands that select them. With `ask`, a switch does, and these are its replies."""

    front: str
    rear: str
    ask: str | None = None


@dataclass(frozen=True)
class Description:
    name: str
    identity: str
    """A regular expression that the reply to `identify` matches, in any letter case."""
    content: str = ""
    """What its file says, in one spelling, less the words that are only for people."""
    title: str = ""
    example_identity: str = ""
    verified: str = "not verified"
    identify: str | None = "*IDN?"
    serial_ending: str = "lf"
    reply_ending: str = "any"
    echo: bool = False
    prompt: str | None = None
    acknowledge: str | None = None
    gap: float = 0.0
    boot: float = 0.0
    frames: str | None = None
    """The checksum of an instrument whose commands are bytes."""
    network: bool | None = None
    """Whether it has a network port. If not, a socket leads to a serial bridge."""
    line: Mapping[str, object] = field(default_factory=dict)
    """Settings of a serial line that hold unless the rack file gives others."""
    factory: str = ""
    """How its serial port is set when new, for a message."""
    one_at_a_time: bool = False
    """Whether it loses commands on a serial line while it is busy."""
    slow: Mapping[str, float] = field(default_factory=dict)
    """The seconds that some questions take."""
    jacks: Jacks | None = None
    serial_setup: Commands = ()
    greeting: Commands = ()
    """What must come before even the commands that make it safe."""
    setup: Commands = ()
    clear: str | None = "*CLS"
    wait: str | None = "*OPC?"
    errors: Commands = ("SYST:ERR?",)
    status: str | None = "*ESR?"
    source: SourceCommands | None = None
    meter: MeterCommands | None = None
    normalizer: NormalizerCommands | None = None
    switch: SwitchCommands | None = None
    line_commands: LineCommands | None = None
    safe: Commands | None = None
    """What makes it safe, if it has no role and is only sent the user's own commands."""

    @property
    def has_event_register(self) -> bool:
        """Whether its `status` is the standard one, whose bits also tell of errors."""
        return str(self.status).upper() == "*ESR?"

    def on_serial_port(self, connection: Connection) -> bool:
        """Whether the connection ends at the instrument's serial port, if only through a bridge."""
        if connection.adapter or not connection.is_stream:
            return False
        if self.network is None:
            return connection.is_serial or "::" not in connection.address
        return connection.is_serial or not self.network

    def ending(self, connection: Connection) -> str:
        """What follows each command."""
        if self.serial_ending == "none" and connection.is_stream and not connection.adapter:
            return ""
        return ENDINGS[self.serial_ending] if self.on_serial_port(connection) else "\n"
