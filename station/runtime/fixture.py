"""Stimuli and readings at the terminals. Routes are found here, and the guard checks them."""

from __future__ import annotations

import contextlib
import itertools
import math
import uuid
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace

from contours.circuit.components import Terminal
from contours.circuit.graph import CONDUCTING, Known, Network
from contours.planning.access import route
from drivers.roles import SourceMeter
from station.errors import InputError, StationError, UnsafeError, did_you_mean
from station.runtime import readings
from station.runtime.advice import listed
from station.runtime.failures import SettingsLost
from station.runtime.guard import Guard
from station.runtime.paper import OnPaper
from station.runtime.probe import Probe
from station.runtime.session import Session
from station.runtime.sourcing import Drive, able_sources, keeps_within, most_amps
from station.runtime.value import Value
from station.runtime.ways import Way, taken, ways_to_read
from station.units import show

_ROUNDING = 0.9
"""A limit that only loses its last digits is not worth a warning."""


class NoRoute(StationError):
    """A known fault, or another stimulus, leaves no safe way to a terminal."""


class Fixture:
    def __init__(self, session: Session, guard: Guard | None = None):
        self._session, self._guard = session, guard or session.guard
        self._wiring, self._instruments = session.rack.wiring, session.instruments
        self.rack = session.rack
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
        self._probes: dict[object, Probe] = {}
        self._last: tuple[Way, int] | None = None
        """A way that needs no draining, and the guard's count of readings up to which that holds."""
        self._is_charged = False
        """Whether that is only since nothing has changed, and not since a source took it to 0 V."""
        self._token = uuid.uuid4().int
        self._on_paper = guard is not None

    def on_paper(self) -> Fixture:
        """A copy that finds the same routes and raises the same refusals, and commands nothing."""
        copy = Fixture(self._session, OnPaper(self._instruments, self._guard))
        copy.known, copy.drives = self.known, list(self.drives)
        return copy

    def pause(self, seconds: float) -> None:
        if seconds and not self._on_paper:
            self._session.pause(seconds)

    def _network(self) -> Network:
        if not (self._session.is_open or self._on_paper):
            raise StationError("The rack is closed.")
        if not self._guard.in_selftest:
            self._guard.use(self._session.catalogs.get(self.known, False).network)
        return self._guard.network

    def terminal(self, net: str) -> Terminal:
        if net not in self._terminals:
            raise InputError(
                f'"{net}" is not a terminal of {self.rack.name}.{did_you_mean(str(net), self._terminals)}'
            )
        return self._terminals[net]

    def names(self, analog: Collection[int], relays: Collection[int]) -> tuple[str, ...]:
        names = (
            *(self._wiring.analog[i].name for i in analog),
            *(self._wiring.relays[r].name for r in sorted(relays)),
        )
        self.used.update(names)
        return names

    def carrying(self) -> list[str]:
        """The elements of the stimuli that are on."""
        return [name for drive in self.drives for name in self.names([drive.source], drive.relays)]

    def _blocked(self, what: str) -> StationError:
        reasons = [f"{name} is faulty ({mode})" for name, mode in sorted(self.known)] + [
            f"{d.terminal.net} is being driven" for d in self.drives
        ]
        return (
            NoRoute(f"There is no safe route to {what} while {' and '.join(reasons)}.")
            if reasons
            else InputError(f"The wiring has no route to {what}.")
        )

    def _bars(self, network: Network) -> list[frozenset[int]]:
        """The relays to do without: first also those on nets that a faulty relay joins."""
        joined = {
            network.ends[relay][0]
            for relay in network.broken
            if network.modes[self._wiring.relays[relay].name] in CONDUCTING
        }
        if not joined:
            return [self.barred]
        near = {relay for node in joined for _, relay in network.links[node]}
        return [self.barred | near, self.barred]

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
                if note not in str(error):
                    error.add_note(note)
            if isinstance(error, SettingsLost):
                self._instruments.setup(error.instrument)
            raise

    def apply(self, drive: Drive, short_of_it: bool = False) -> Drive:
        """Its `source`, if it has had one, is tried first. `short_of_it` leaves the terminal's relay open."""
        network, guard, to = self._network(), self._guard, drive.terminal.net
        drive.check(drive.level)
        if any(other.terminal is drive.terminal for other in self.drives):
            raise UnsafeError(f"{to} is being driven already. Change its level with set().")
        volts, busy, refused = drive.at_most(drive.level)[0], taken(guard), False
        sources = sorted(able_sources(self._instruments, drive), key=lambda s: s != drive.source)
        for candidate, barred in itertools.product(sources, self._bars(network)):
            start = network.port_node[candidate]
            relays = (
                None
                if start in busy or network.avoided >> candidate & 1
                else route(network, start, [network.node_of[to]], busy, barred)
            )
            if relays is None:
                continue
            joins = guard.joins(guard.closed | relays)
            strangers = (
                network.output_mask | network.source_mask | network.input_mask | network.device_mask
            )
            alone = (joins.with_port(candidate) & strangers).bit_count() == 2 or not self.known
            if alone and guard.allows(candidate, guard.closed | relays, volts):
                last = {r for r in relays if short_of_it and network.node_of[to] in network.ends[r]}
                drive.source, drive.relays = candidate, relays - last
                self._start(drive)
                return drive
            refused |= alone
        if refused:
            raise UnsafeError(
                f"{volts:g} V on {to} is beyond the range of something on its route, or the withstand of something that one stuck relay could add."
            )
        raise self._blocked(f"drive {to}" + f" from {drive.named}" * bool(drive.named))

    def limit_of(self, drive: Drive) -> float:
        """What its source was really set to."""
        if drive.forces_current:
            return drive.limit
        amps = min(drive.limit, most_amps(self._instruments, drive.source))
        return float(getattr(self._instruments.analog[drive.source], "limit_for", float)(amps))

    def most_amps_of(self, drive: Drive) -> float:
        """A source that cannot be set to a limit may still keep within one, by its resistance."""
        kept = keeps_within(self._instruments, drive.source, drive.level, self.limit_of(drive))
        return self.limit_of(drive) if kept else math.inf

    def _start(self, drive: Drive) -> None:
        lowered = drive.asked is not None and self.limit_of(drive) < _ROUNDING * drive.asked
        if lowered and not self._on_paper:
            warnings.warn(
                f"The limit of {show(drive.limit, 'A')} on {drive.terminal.net} is lowered to {show(self.limit_of(drive), 'A')}, the nearest that {self._wiring.sources[drive.source].name} can be set to.",
                stacklevel=4,
            )
        with self._or_safe():
            guard, closed = self._guard, self._guard.closed | drive.relays
            guard.switch(closed)
            try:
                # A generator that was power-cycled would give twice the level.
                guard.verify([drive.source])
            except SettingsLost as lost:
                if not guard.carries(lost.instrument):
                    self._instruments.setup(lost.instrument)
                elif self.drives:
                    raise
                else:
                    guard.recover(lost)
                    guard.switch(closed)
            self.drives.append(drive)
        try:
            self.set(drive, drive.level)
        except UnsafeError:
            self.remove(drive)
            raise

    def set(self, drive: Drive, level: float) -> None:
        if drive not in self.drives:
            raise StationError(f"The stimulus on {drive.terminal.net} has been removed.")
        drive.check(level)
        if (
            not drive.forces_current
            and keeps_within(self._instruments, drive.source, drive.level, drive.limit)
            and not keeps_within(self._instruments, drive.source, level, drive.limit)
        ):
            raise UnsafeError(
                f"At {level:g} V, {self._wiring.sources[drive.source].name} could exceed {drive.limit:g} A."
            )
        with self._or_safe():
            (self._guard.drive_current if drive.forces_current else self._guard.drive)(
                drive.source, level, self.limit_of(drive)
            )
        drive.level, self._last = level, None if self._is_charged else self._last
        self.names([drive.source], drive.relays)

    def remove(self, drive: Drive) -> None:
        if drive in self.drives and (self._session.is_open or self._on_paper):
            with self._or_safe():
                self._guard.off(drive.source)
                self.drives.remove(drive)
                self._last = None if self._is_charged else self._last
                self._guard.switch(self._guard.closed - drive.relays)

    @contextlib.contextmanager
    def interrupted(self) -> Iterator[list[str]]:
        """Take every stimulus off for a while. What `restore` then says is added to the list."""
        held, notes = list(self.drives), list[str]()
        for drive in held[::-1]:
            self.remove(drive)
        yield notes
        notes += self.restore(held)

    def restore(self, drives: Sequence[Drive]) -> list[str]:
        """Put stimuli back by routes that are still sound: all of them in their order, or none.

        An input must not be driven on a device whose supply is missing. Gives a sentence for each
        that now comes from another source, or one that says why none is back.
        """
        before = [drive.source for drive in drives]
        try:
            if drives:
                paper = self.on_paper()
                for drive in drives:
                    paper.apply(replace(drive))
            for drive in drives:
                self.apply(drive)
        except StationError as error:
            for drive in drives[::-1]:
                with contextlib.suppress(StationError):
                    self.remove(drive)
            nets = listed([drive.terminal.net for drive in drives])
            return [
                f"No stimulus was restored, so {nets} {'is' if len(drives) == 1 else 'are'} off: {error}"
            ]
        sources = self._wiring.sources
        return [
            f"The stimulus on {drive.terminal.net} now comes from {sources[drive.source].name}, not {sources[old].name}."
            for drive, old in zip(drives, before, strict=True)
            if drive.source != old
        ]

    def sense(self, drive: Drive) -> tuple[float, Value] | None:
        """The volts and the current as its source reads them, if it can."""
        if not isinstance(self._instruments.analog[drive.source], SourceMeter):
            return None
        names = self.names([drive.source], drive.relays)
        with self._or_safe():
            volts, amps = self._guard.sense(drive.source)
            self._guard.verify([drive.source])
        return volts, readings.current(amps, self.rack.currents.get(names[0]), names, self._token)

    def charge(self, probe: Probe, drive: Drive) -> bool:
        """Leave a lifted meter at the level of `drive`, by a source that is free. False if none can."""
        network, guard = self._guard.network, self._guard
        joins, before, busy = guard.joins(guard.closed), guard.closed, taken(guard)
        side = [node for node, group in joins.group.items() if group == joins.group[probe.node]]
        (low, high), sources = drive.terminal.survives, list[int]()
        with contextlib.suppress(UnsafeError):
            sources = able_sources(self._instruments, drive) if low <= drive.level <= high else []
        for source in sources:
            start = network.port_node[source]
            is_free = not (start in busy or network.avoided >> source & 1)
            if is_free and (relays := route(network, start, side, busy, self._bars(network)[0])):
                try:
                    guard.switch(before | relays)
                    guard.drive(source, drive.level, self.limit_of(replace(drive, source=source)))
                    # It leaves first, since a source that goes off takes the charge with it.
                    guard.switch(before)
                except UnsafeError:
                    guard.off(source)
                    guard.switch(before)
                else:
                    guard.off(source)
                    return True
        return False

    def read(
        self, net: str, then: Callable[[Probe, Value], Value] | None = None, fresh: bool = True
    ) -> Value:
        """`then` is called while the meter is still on the terminal, and gives the value.

        With `fresh`, an open contact reads about 0 V, and not a charge that the meter got elsewhere.
        """
        network, terminal, guard = self._network(), self.terminal(net), self._guard
        held = guard.closed
        key = net, held, network, self.barred, tuple(guard.live.items())
        driven = [guard.live[d.source] for d in self.drives if d.terminal is terminal]
        loaded, how = self.loaded and fresh, "with a meter whose range covers it"
        for probe in self._probes_of(terminal, driven, self._probes.get(key)):
            with contextlib.suppress(UnsafeError), self._or_safe():
                if fresh and not loaded and self._last != (probe.way, guard.readings):
                    probe.drain()
                probe.land()
                value = probe.take(loaded)
                self.used.update(probe.gauge.names)
                self.carrying()
                value = then(probe, value) if then else value
                probe.leave()
                if len(self._probes) > 256:
                    self._probes.clear()
                self._probes[key], self._last = probe, (probe.way, guard.readings)
                self._is_charged = not driven or any(d.terminal is terminal for d in self.drives)
                return value
            guard.switch(held)
            if driven and probe.path[1:]:
                how = "with a meter alone, since a normalizer may not join a live net,"
        raise self._blocked(f"read {net} {how}")

    def _probes_of(
        self, terminal: Terminal, driven: list[float], last: Probe | None
    ) -> Iterator[Probe]:
        if last:
            yield last
        guard, network = self._guard, self._guard.network
        for barred in self._bars(network):
            for path, relays in ways_to_read(guard, terminal, driven, barred):
                names = self.names(path, relays)
                counts = self.rack.bindings[names[len(path) - 1]].register is not None
                gauge = readings.Gauge(network, path, relays, names, self._token, counts)
                yield Probe(guard, (path, relays), network.node_of[terminal.net], gauge, self.pause)
