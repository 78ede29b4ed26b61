"""A SCPI instrument as a table of commands. Templates take `{channel}` and their own values."""

from __future__ import annotations

from dataclasses import dataclass

Commands = tuple[str, ...]


@dataclass(frozen=True)
class CurrentCommands:
    """Forcing a current, and reading the output back as "volts,amps"."""

    setup: Commands
    limit: str
    level: str
    sense: str


@dataclass(frozen=True)
class SourceCommands:
    level: str
    on: str
    off: str
    setup: Commands = ()
    limit: str | None = None
    limit_range: tuple[float, float] = (0.0, float("inf"))
    range: tuple[float, float] = (-float("inf"), float("inf"))
    ranges: tuple[float, ...] = ()
    output_resistance: float = 0.0
    isolates_when_off: bool = False
    settle: float = 0.0
    current: CurrentCommands | None = None


@dataclass(frozen=True)
class LoadCommands:
    """Lowering a meter's input resistance, and raising it again."""

    on: str
    off: str
    resistance: float
    tolerance: tuple[float, float] | None = None
    """If `on` selects another range: the gain and offset by which its readings may differ."""


@dataclass(frozen=True)
class MeterCommands:
    read: str
    setup: Commands = ()
    ranges: tuple[float, ...] = ()
    input_resistance: float | None = None
    load: LoadCommands | None = None
    loaded_above: float = float("inf")
    """On a range above these volts, the input always has the load's resistance."""


@dataclass(frozen=True)
class NormalizerCommands:
    gain: str
    setup: Commands = ()
    gain_range: tuple[float, float] = (0.0, float("inf"))
    gain_step: float = 0.0
    input_resistance: float | None = None
    output_resistance: float = 0.0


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


@dataclass(frozen=True)
class Description:
    name: str
    identity: str
    """A regular expression that the reply to `*IDN?` matches, in any letter case."""
    title: str = ""
    example_identity: str = ""
    verified: str = "not verified"
    serial_ending: str = "\n"
    serial_setup: Commands = ()
    setup: Commands = ()
    clear: str | None = "*CLS"
    wait: str = "*OPC?"
    errors: Commands = ("SYST:ERR?",)
    status: str | None = "*ESR?"
    source: SourceCommands | None = None
    meter: MeterCommands | None = None
    normalizer: NormalizerCommands | None = None
    switch: SwitchCommands | None = None
