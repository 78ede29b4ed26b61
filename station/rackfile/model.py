"""A rack file, loaded."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from contours.circuit.components import UNITS, Relay, Wiring
from drivers.description import Description
from drivers.roles import Binding, Channel, Connection


def channel_of(relay: Relay, wiring: Wiring) -> Channel:
    use = "changeover" if relay.changes_over else "relay"
    if relay.multiplexer:
        is_scanned = any(meter.scans == relay.multiplexer for meter in wiring.meters)
        use = "scanned" if is_scanned else "exclusive" if relay.exclusive else "multiplexer"
    return Channel(relay.channel, relay.crosspoint, use)


@dataclass(frozen=True)
class Instrument:
    connection: Connection
    driver: str
    description: Description | None
    serial_number: str | None = None
    safe: tuple[str, ...] = ()
    """What ends whatever the user's own commands began."""

    @property
    def is_modbus(self) -> bool:
        return self.driver in ("modbus.rtu", "modbus.tcp")

    @property
    def is_python(self) -> bool:
        """Whether its driver is a class from elsewhere, which opens its own connection."""
        return not (self.description or self.is_modbus)


@dataclass(frozen=True)
class Query:
    instrument: str
    command: str
    reply: str
    timeout: float | None = None


@dataclass(frozen=True)
class Level:
    """What a measurement holds on a terminal, in volts or in amps."""

    at: str
    forces: str
    level: float
    limit: float | None = None
    source: str | None = None


@dataclass(frozen=True)
class Measurement:
    """Force `level` at a terminal, in volts, in amps or as a sine, and read one quantity."""

    name: str
    at: str
    read: str
    forces: str | None = None
    level: float = 0.0
    limit: float | None = None
    read_at: str | None = None
    source: str | None = None
    settle: float = 0.0
    magnitude: bool = False
    """Whether to drop the sign, as for a leakage under reverse bias."""
    check_contact: bool = True
    hertz: float = 0.0
    offset: float = 0.0
    against: str | None = None
    settled: float | None = None
    timeout: float = 5.0
    """For a reading to settle in."""
    hold: tuple[Level, ...] = ()
    connect: tuple[str, ...] = ()
    lines: tuple[tuple[str, bool], ...] = ()
    low: float | None = None
    """The limits within which a screened part must lie."""
    high: float | None = None
    guard_band: float = 0.0

    @property
    def unit(self) -> str:
        return {"voltage": "V", "line": ""}.get(self.read, UNITS.get(self.read, ""))


@dataclass(frozen=True)
class RackFile:
    path: Path
    name: str
    confidence: float
    fingerprint: str
    wiring: Wiring
    instruments: Mapping[str, Instrument]
    bindings: Mapping[str, Binding]
    """For each analog element that has an instrument, and each line."""
    checks: Mapping[str, Query | str]
    """What each declared contour runs: a query, or `module:function`."""
    content: Mapping[str, Any] = field(default_factory=dict)
    """The file's keys and values, as they were read."""
    mtbf: Mapping[str, float] = field(default_factory=dict)
    cards: Mapping[str, str] = field(default_factory=dict)
    """For each relay, the type of its card. Relays of one type share a life."""
    measurements: Mapping[str, Measurement] = field(default_factory=dict)
    valid_for: float = 8 * 3600
    upkeep: Mapping[str, float] = field(default_factory=dict)
    simulation: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    lint: tuple[str, ...] = ()
    """Warnings that are given whenever the rack is used, and not only by `check`."""
    idle_keys: tuple[str, ...] = ()
    """Of the keys that nothing would act on. They do no harm, so only `check` refuses them."""
