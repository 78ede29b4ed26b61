"""Stimuli and readings at the terminals. Routes are found here, and the guard checks them."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from contours.circuit.components import DEFAULT_LIMIT_AMPS, Terminal
from contours.circuit.graph import Known, Network
from contours.circuit.limits import allowance
from contours.planning.access import route
from drivers.roles import SourceMeter
from station.errors import InputError, InstrumentError, StationError, UnsafeError, did_you_mean
from station.rackfile.model import Measurement
from station.runtime.failures import SettingsLost
from station.runtime.session import Session
from station.runtime.value import Value
from station.runtime.ways import Way, taken, ways_to_read


class NoRoute(StationError):
    """A known fault, or another stimulus, leaves no safe way to a terminal."""


@dataclass(eq=False)
class Drive:
    source: int
    relays: frozenset[int]
    terminal: Terminal
    level: float
    limit: float
    forces_current: bool = False
    wanted: bool = True
    """False once its owner has removed it."""


class Fixture:
    def __init__(self, session: Session):
        self._session, self._guard, self._wiring = session, session.guard, session.rack.wiring
        self._terminals = {terminal.net: terminal for terminal in self._wiring.terminals}
        self.known: Known = frozenset()
        """The faults to route around."""
        self.drives: list[Drive] = []
        self.used: set[str] = set()
        """Every element that has carried a signal since this was last cleared."""
        self.barred: frozenset[int] = frozenset()
        """Relays to do without, in order to compare one route with another."""
        self.loaded = False
        """Read with a low input resistance, so that a meter which nothing drives holds no charge."""
        self._ways: dict[object, Way] = {}

    def _network(self) -> Network:
        if not self._session.is_open:
            raise StationError("The rack is closed.")
        if not self._guard.in_selftest:
            self._guard.use(self._session.catalogs.get(self.known, False).network)
        return self._guard.network

    def _terminal(self, net: str) -> Terminal:
        if net not in self._terminals:
            raise InputError(
                f'"{net}" is not a terminal of {self._session.rack.name}.{did_you_mean(str(net), self._terminals)}'
            )
        return self._terminals[net]

    def _names(self, analog: Collection[int], relays: Collection[int]) -> tuple[str, ...]:
        names = (
            *(self._wiring.analog[i].name for i in analog),
            *(self._wiring.relays[r].name for r in sorted(relays)),
        )
        self.used.update(names)
        return names

    def carrying(self) -> list[str]:
        """The elements of the stimuli that are on."""
        return [name for drive in self.drives for name in self._names([drive.source], drive.relays)]

    def _blocked(self, what: str) -> StationError:
        reasons = [f"{name} is {mode}" for name, mode in sorted(self.known)] + [
            f"{d.terminal.net} is being driven" for d in self.drives
        ]
        return (
            NoRoute(f"There is no safe route to {what} while {' and '.join(reasons)}.")
            if reasons
            else InputError(f"The wiring has no route to {what}.")
        )

    @contextlib.contextmanager
    def _or_safe(self) -> Iterator[None]:
        """An operation that fails halfway leaves the rack in no known state, so make it safe."""
        try:
            yield
        except UnsafeError:
            raise
        except BaseException as error:
            self.drives.clear()
            for note in self._guard.make_safe():
                error.add_note(note)
            if isinstance(error, SettingsLost):
                self._session.instruments.setup(error.instrument)
            raise

    def _limits_current(self, source: int, volts: float, amps: float) -> bool:
        """Whether a source keeps within `amps`."""
        if span := self._session.instruments.limit_range(source):
            return span[0] <= amps
        return abs(volts) <= amps * self._wiring.sources[source].output_resistance

    def _sources(
        self, named: str | None, drive: Drive, senses: bool, must_limit: bool
    ) -> list[int]:
        """The sources that can do this, the best first."""
        sources, rack = self._wiring.sources, self._session.rack
        if named is not None and named not in (names := [s.name for s in sources]):
            raise InputError(f'"{named}" is not a source.{did_you_mean(named, names)}')
        volts, amps = (
            (math.copysign(drive.limit, drive.level), abs(drive.level))
            if drive.forces_current
            else (drive.level, drive.limit)
        )
        able = []
        for i, source in enumerate(sources):
            limits = self._limits_current(i, volts, amps)
            low, high = rack.currents.get(source.name, ((-math.inf, math.inf),))[0]
            fits = source.range[0] <= volts <= source.range[1] and (
                not drive.forces_current or low <= drive.level <= high
            )
            if (
                fits
                and named in (None, source.name)
                and (limits or not must_limit)
                and (not senses or isinstance(self._session.instruments.analog[i], SourceMeter))
            ):
                able.append((not limits, source.tolerance.at(volts), i))
        if not able:
            extra = " and measure its own output" * senses
            raise UnsafeError(
                f"{named + ' cannot' if named else 'No source can'} hold {drive.terminal.net} at {volts:g} V within {amps:g} A{extra}."
            )
        return [i for *_, i in sorted(able)]

    def _check_level(self, drive: Drive, level: float) -> None:
        terminal = drive.terminal
        volts, amps = (
            (math.copysign(drive.limit, level), abs(level))
            if drive.forces_current
            else (level, drive.limit)
        )
        if not (math.isfinite(level) and 0 < drive.limit < math.inf):
            raise InputError(
                f"The level ({level:g}) must be a finite number, and the limit ({drive.limit:g}) one above 0."
            )
        if not all(low <= volts <= high for low, high in (terminal.range, terminal.withstand)):
            raise UnsafeError(f"{volts:g} V is beyond what the rack file allows on {terminal.net}.")
        if amps > terminal.current_limit:
            raise UnsafeError(
                f"{amps:g} A is above the current_limit of {terminal.net}, {terminal.current_limit:g} A."
            )

    def apply(
        self,
        level: float,
        to: str,
        limit: float | None,
        source: str | None,
        forces_current: bool = False,
        senses: bool = False,
    ) -> Drive:
        network, terminal, guard = self._network(), self._terminal(to), self._guard
        declared = math.isfinite(terminal.current_limit)
        default = terminal.current_limit if declared else DEFAULT_LIMIT_AMPS
        drive = Drive(
            -1,
            frozenset(),
            terminal,
            float(level),
            default if limit is None else float(limit),
            forces_current,
        )
        self._check_level(drive, drive.level)
        if any(other.terminal is terminal for other in self.drives):
            raise UnsafeError(f"{to} is being driven already. Change its level with set().")
        volts = math.copysign(drive.limit, level) if forces_current else drive.level
        busy, refused, goal = taken(guard), False, network.node_of[to]
        for candidate in self._sources(
            source, drive, senses or forces_current, declared or limit is not None
        ):
            start = network.port_node[candidate]
            relays = (
                None
                if start in busy or network.avoided >> candidate & 1
                else route(network, start, [goal], busy, self.barred)
            )
            if relays is None:
                continue
            joins = guard.joins(guard.closed | relays)
            strangers = (
                network.output_mask | network.source_mask | network.input_mask | network.device_mask
            )
            alone = (joins.with_port(candidate) & strangers).bit_count() == 2 or not self.known
            if alone and guard.allows(candidate, guard.closed | relays, volts):
                drive.source, drive.relays = candidate, relays
                self._start(drive)
                return drive
            refused |= alone
        if refused:
            raise UnsafeError(
                f"{volts:g} V on {to} is beyond the range of something on its route, or the withstand of something that one stuck relay could add."
            )
        raise self._blocked(f"drive {to}")

    def _start(self, drive: Drive) -> None:
        with self._or_safe():
            self._guard.switch(self._guard.closed | drive.relays)
            try:
                # A generator that was power-cycled would give twice the level.
                self._guard.verify([drive.source])
            except SettingsLost as lost:
                self._session.instruments.setup(lost.instrument)
            self.drives.append(drive)
        try:
            self.set(drive, drive.level)
        except UnsafeError:
            self.remove(drive)
            raise

    def set(self, drive: Drive, level: float) -> None:
        if drive not in self.drives:
            raise StationError(f"The stimulus on {drive.terminal.net} has been removed.")
        self._check_level(drive, level)
        if (
            not drive.forces_current
            and self._limits_current(drive.source, drive.level, drive.limit)
            and not self._limits_current(drive.source, level, drive.limit)
        ):
            raise UnsafeError(
                f"At {level:g} V, {self._wiring.sources[drive.source].name} could exceed {drive.limit:g} A."
            )
        with self._or_safe():
            (self._guard.drive_current if drive.forces_current else self._guard.drive)(
                drive.source, level, drive.limit
            )
        drive.level = level
        self._names([drive.source], drive.relays)

    def remove(self, drive: Drive) -> None:
        if drive in self.drives and self._session.is_open:
            with self._or_safe():
                self._guard.off(drive.source)
                self.drives.remove(drive)
                self._guard.switch(self._guard.closed - drive.relays)

    @contextlib.contextmanager
    def interrupted(self) -> Iterator[list[Drive]]:
        """Take every stimulus off for a while, then put each back by a route that is still sound."""
        held = list(self.drives)
        for drive in held[::-1]:
            self.remove(drive)
        yield held
        for drive in held:
            with contextlib.suppress(NoRoute, InstrumentError):
                self.restore(drive)

    def restore(self, drive: Drive) -> None:
        """Put a stimulus that was taken off back on, by whichever route is open now."""
        source = (
            None
            if self._network().avoided >> drive.source & 1
            else self._wiring.sources[drive.source].name
        )
        by_default = drive.limit == DEFAULT_LIMIT_AMPS and drive.terminal.current_limit == math.inf
        fresh = self.apply(
            drive.level,
            drive.terminal.net,
            None if by_default else drive.limit,
            source,
            drive.forces_current,
        )
        drive.source, drive.relays, self.drives[-1] = fresh.source, fresh.relays, drive

    def read(self, net: str) -> Value:
        network, terminal, guard = self._network(), self._terminal(net), self._guard
        held = guard.closed
        key = net, held, network, self.barred, tuple(guard.live.items())
        driven = [guard.live[d.source] for d in self.drives if d.terminal is terminal]
        ways = ways_to_read(guard, terminal, driven, self.barred)
        for path, relays in itertools.chain([self._ways[key]] if key in self._ways else (), ways):
            with contextlib.suppress(UnsafeError), self._or_safe():
                guard.switch(held | relays)
                volts = self._take(path)
                guard.switch(held)
                if len(self._ways) > 256:
                    self._ways.clear()
                self._ways[key] = path, relays
                gain = network.gain(path)
                self.carrying()
                margin = allowance(network, path, volts / gain) / abs(gain)
                return Value(volts / gain, "V", margin, self._names(path, relays))
        raise self._blocked(f"read {net} with a meter whose range covers it")

    def _take(self, path: tuple[int, ...]) -> float:
        guard = self._guard
        for normalizer in path[:-1]:
            guard.activate(normalizer)
        (volts,) = guard.read(path[-1:], self.loaded)
        for normalizer in path[:-1]:
            guard.park(normalizer)
        guard.verify([*path, *(drive.source for drive in self.drives)])
        return volts

    def measure(self, measurement: Measurement) -> Value:
        value = self._signed(measurement)
        return (
            Value(abs(value), value.unit, value.uncertainty, value.elements)
            if measurement.magnitude
            else value
        )

    def _signed(self, m: Measurement) -> Value:
        if m.forces is None:
            self._session.pause(m.settle)
            return self.read(m.at)
        drive = self.apply(
            m.level, m.at, m.limit, m.source, m.forces == "current", m.read == "current"
        )
        try:
            self._session.pause(m.settle)
            through = self._names([drive.source], drive.relays)
            if m.read == "voltage":
                value = self.read(m.read_at or m.at)
                return Value(value, "V", value.uncertainty, through + value.elements)
            with self._or_safe():
                amps = self._guard.sense(drive.source)[1]
                self._guard.verify([drive.source])
            rated = self._session.rack.currents.get(through[0])
            return Value(amps, "A", rated[1].at(amps) if rated else 0.0, through)
        finally:
            self.remove(drive)
