"""The terminals and their stimuli. Routes are found here, and the guard checks them."""

from __future__ import annotations

import contextlib
import itertools
import math
import uuid
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace

from contours.circuit.components import Terminal
from contours.circuit.graph import CONDUCTING, Known, Network
from contours.circuit.limits import Hazard
from contours.planning.access import at_rest, in_series, route, routes
from station.errors import (
    InputError,
    NoRouteError,
    NoWiringError,
    StationError,
    UnsafeError,
    did_you_mean,
)
from station.runtime.connections.failures import SettingsLost
from station.runtime.safety.guard import Guard
from station.runtime.safety.paper import OnPaper
from station.runtime.session import Session
from station.runtime.terminals import readings
from station.runtime.terminals.isolation import Isolation
from station.runtime.terminals.probe import Probe
from station.runtime.terminals.reader import Reader
from station.runtime.terminals.sourcing import Drive, able_sources, keeps_within, most_amps, reaches
from station.runtime.terminals.ways import taken
from station.units import show
from station.value import Value
from station.words import listed

_ROUNDING = 0.9
"""A limit that only loses its last digits is not worth a warning."""


class Fixture:
    def __init__(self, session: Session, guard: Guard | None = None):
        self._session, self.guard = session, guard or session.guard
        self._wiring, self.instruments = session.rack.wiring, session.instruments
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
        self.token = uuid.uuid4().int
        self.is_on_paper = guard is not None
        self.isolation, self.reader = Isolation(self, self.guard), Reader(self, self.guard)
        self._harmless: set[object] = set()
        """The routes on which no level of a terminal relies on a relay being open."""

    def on_paper(self) -> Fixture:
        """A copy that finds the same routes and raises the same refusals, and commands nothing."""
        copy = Fixture(self._session, OnPaper(self.instruments, self.guard))
        copy.known, copy.drives = self.known, list(self.drives)
        return copy

    def pause(self, seconds: float) -> None:
        if seconds and not self.is_on_paper:
            self._session.pause(seconds)

    def network(self) -> Network:
        if not (self._session.is_open or self.is_on_paper):
            raise StationError("The rack is closed.")
        if not self.guard.in_selftest:
            self.guard.use(self._session.catalogs.get(self.known, False).network)
        return self.guard.network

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

    def names_of(self, drive: Drive) -> tuple[str, ...]:
        return self.names([drive.source], drive.relays | drive.resting)

    def carrying(self) -> list[str]:
        """The elements of the stimuli that are on."""
        return [name for drive in self.drives for name in self.names_of(drive)]

    def blocked(self, what: str) -> StationError:
        reasons = [f"{name} is faulty ({mode})" for name, mode in sorted(self.known)] + [
            f"{d.terminal.net} is being driven" for d in self.drives
        ]
        return (
            NoRouteError(f"There is no safe route to {what} while {' and '.join(reasons)}.")
            if reasons
            else NoWiringError(f"The wiring has no route to {what}.")
        )

    def bars(self, network: Network) -> list[frozenset[int]]:
        """The relays to do without: first also those on nets that a faulty relay joins."""
        joined = {
            network.ends[relay][0]
            for relay in network.broken
            if network.modes[self._wiring.relays[relay].name] in CONDUCTING
        }
        if not joined:
            return [self.barred]
        near = {network.relay_of[contact] for node in joined for _, contact in network.links[node]}
        return [self.barred | near, self.barred]

    @contextlib.contextmanager
    def or_safe(self) -> Iterator[None]:
        """An operation that fails halfway leaves the rack in no known state, so make it safe."""
        try:
            yield
        except UnsafeError:
            raise
        except BaseException as error:
            self.drives.clear()
            for note in self.guard.make_safe():
                if note not in str(error):
                    error.add_note(note)
            if isinstance(error, SettingsLost):
                self.instruments.setup(error.instrument)
            raise

    def ways_to_drive(self, drive: Drive) -> Iterator[tuple[int, frozenset[int]]]:
        """Each source that can give it, with a route that leads nowhere else."""
        network, guard = self.guard.network, self.guard
        joins, goal = guard.joins(guard.closed), network.node_of[drive.terminal.net]
        busy = taken(guard).union(*(joins.nodes_with(network.port_node[s]) for s in guard.live))
        strangers = (
            network.output_mask | network.source_mask | network.input_mask | network.device_mask
        )
        sources = sorted(able_sources(self.instruments, drive), key=lambda s: s != drive.source)
        for source, barred in itertools.product(sources, self.bars(network)):
            if network.port_node[source] in busy or network.avoided >> source & 1:
                continue
            for relays in routes(network, source, [goal], busy, barred, guard.closed):
                mask = guard.joins(guard.closed | relays).with_port(source)
                own = network.ports[goal] & network.device_mask | 1 << source
                if not (self.known and mask & strangers & ~own):
                    yield source, relays

    def apply(self, drive: Drive, short_of_it: bool = False) -> Drive:
        """Its `source`, if it has had one, is tried first. `short_of_it` leaves the terminal's relay open."""
        network, guard, to = self.network(), self.guard, drive.terminal.net
        drive.check(drive.level)
        if any(other.terminal is drive.terminal for other in self.drives):
            raise UnsafeError(f"{to} is being driven already. Change its level with set().")
        if not self.drives:
            self.isolation.forget()
        volts, refusals = drive.at_most(drive.level)[0], []
        ways = self.ways_to_drive(drive)
        for source, relays, risks in self._safest_first(ways, volts):
            closed = guard.closed | relays
            if all(hazard.relays for hazard in risks):
                self.isolation.show_open([*risks, *self._risks_ahead(drive, source, closed)])
            if refusal := guard.refusal(closed) or guard.objection(source, closed, volts):
                refusals.append(refusal)
                continue
            joins, node = guard.joins(closed), network.node_of[to]
            last = {r for r in relays if short_of_it and node in network.ends[r]}
            drive.source, drive.relays, drive.resting = (
                source,
                relays - last,
                at_rest(joins, source),
            )
            carriers = (self._wiring.relays[k] for k in relays | drive.resting)
            drive.ohms = sum(relay.contact_resistance * relay.poles for relay in carriers)
            drive.ohms += sum(
                self._wiring.resistors[k].resistance for k in in_series(joins, source, node)
            )
            self._start(drive)
            return drive
        if refusals:
            raise UnsafeError(f"{to} cannot be driven: {refusals[0]}")
        raise self.blocked(f"drive {to}" + f" from {drive.named}" * bool(drive.named))

    def _safest_first(
        self, ways: Iterable[tuple[int, frozenset[int]]], volts: float
    ) -> Iterator[tuple[int, frozenset[int], list[Hazard]]]:
        """Each with what the level is too much for. Those that rely on a relay being open come last."""
        later = []
        for source, relays in ways:
            if risks := self.guard.hazards(source, self.guard.closed | relays, volts):
                later.append((source, relays, risks))
            else:
                yield source, relays, risks
        yield from sorted(later, key=lambda way: not all(hazard.relays for hazard in way[2]))

    def _risks_ahead(self, drive: Drive, source: int, closed: frozenset[int]) -> list[Hazard]:
        """Of the levels that it may be set to, and of reading it back. Once it is on, they may be past showing."""
        guard, network = self.guard, self.guard.network
        if (
            self.isolation.is_busy
            or (key := (drive.terminal, source, closed, network)) in self._harmless
        ):
            return []
        (low, high), own = drive.terminal.range, self._wiring.sources[source].range
        levels = [volts for volts in (max(low, own[0]), min(high, own[1])) if math.isfinite(low)]
        nodes = guard.joins(closed).nodes_with(network.port_node[source])
        ways = (route(network, m, nodes, taken(guard, closed), (), closed) for m in network.meters)
        found = [
            hazard
            for relays in (frozenset[int](), *filter(None, ways))
            for volts in levels or [drive.at_most(drive.level)[0]]
            for hazard in guard.hazards(source, closed | relays, volts)
        ]
        if levels and not found:
            self._harmless.add(key)
        return found

    def limit_of(self, drive: Drive) -> float:
        """What its source was really set to."""
        if drive.forces_current:
            return drive.limit
        amps = min(drive.limit, most_amps(self.instruments, drive.source))
        return float(getattr(self.instruments.analog[drive.source], "limit_for", float)(amps))

    def most_amps_of(self, drive: Drive) -> float:
        """A source that cannot be set to a limit may still keep within one, by its resistance."""
        kept = keeps_within(self.instruments, drive.source, drive.level, self.limit_of(drive))
        return self.limit_of(drive) if kept else math.inf

    def _start(self, drive: Drive) -> None:
        lowered = drive.asked is not None and self.limit_of(drive) < _ROUNDING * drive.asked
        if lowered and not self.is_on_paper:
            warnings.warn(
                f"The limit of {show(drive.limit, 'A')} on {drive.terminal.net} is lowered to {show(self.limit_of(drive), 'A')}, the nearest that {self._wiring.sources[drive.source].name} can be set to.",
                stacklevel=4,
            )
        with self.or_safe():
            guard, closed = self.guard, self.guard.closed | drive.relays
            guard.switch(closed)
            try:
                # A generator that was power-cycled would give twice the level.
                guard.verify([drive.source])
            except SettingsLost as lost:
                if not guard.carries(lost.instrument):
                    self.instruments.setup(lost.instrument)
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
        if not reaches(self.instruments, drive.source, drive, level):
            return self._from_another_source(drive, level)
        with self.or_safe():
            (self.guard.drive_current if drive.forces_current else self.guard.drive)(
                drive.source, level, self.limit_of(drive)
            )
        drive.level = level
        self.reader.level_changed()
        self.names_of(drive)
        return None

    def _from_another_source(self, drive: Drive, level: float) -> None:
        """Only at 0 V can a stimulus come off for a moment unnoticed."""
        source = self._wiring.sources[drive.source]
        if drive.level or drive.named:
            in_range = source.range[0] <= level <= source.range[1]
            why = f"could exceed {drive.limit:g} A" if in_range else "is beyond its range"
            raise UnsafeError(
                f"At {level:g} V, {source.name} {why}. Remove the stimulus and apply that level, or name another `source`."
            )
        paper = self.on_paper()
        paper.remove(paper.drives[self.drives.index(drive)])
        paper.apply(replace(drive, level=level))
        self.remove(drive)
        drive.level = level
        self.apply(drive)

    def remove(self, drive: Drive) -> None:
        if drive in self.drives and (self._session.is_open or self.is_on_paper):
            with self.or_safe():
                self.guard.off(drive.source)
                self.drives.remove(drive)
                self.reader.level_changed()
                self.guard.switch(self.guard.closed - drive.relays)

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
        if not self.instruments.can(drive.source, "sense"):
            return None
        names = self.names_of(drive)
        with self.or_safe():
            volts, amps = self.guard.sense(drive.source)
            self.guard.verify([drive.source])
        f = self._wiring.sources[drive.source].function("current")
        return volts, readings.current(
            amps, (f.range, f.tolerance) if f else None, names, self.token
        )

    def read(
        self, net: str, then: Callable[[Probe, Value], Value] | None = None, fresh: bool = True
    ) -> Value:
        return self.reader.read(self.terminal(net), then, fresh)
