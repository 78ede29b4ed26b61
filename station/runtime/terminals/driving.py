"""Bring a source to a terminal by the safest route, and set its level."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from contours.circuit.limits import Hazard
from contours.planning.access import at_rest, in_series, route, routes
from station.errors import StationError, UnsafeError
from station.runtime.connections.failures import SettingsLost
from station.runtime.safety.guard import Guard
from station.runtime.terminals.held import Drive, Link
from station.runtime.terminals.sourcing import able_sources, keeps_within, most_amps, reaches
from station.runtime.terminals.ways import taken
from station.units import show

if TYPE_CHECKING:
    from station.runtime.terminals.fixture import Fixture

_ROUNDING = 0.9
"""A limit that only loses its last digits is not worth a warning."""


class Driving:
    def __init__(self, fixture: Fixture, guard: Guard):
        self._fixture, self._guard = fixture, guard
        self._wiring, self._instruments = fixture.rack.wiring, fixture.instruments
        self._harmless: set[object] = set()
        """The routes on which no level of a terminal relies on a relay being open."""

    def ways(self, drive: Drive) -> Iterator[tuple[int, frozenset[int]]]:
        """Each source that can give it, with a route that leads nowhere else."""
        network, guard = self._guard.network, self._guard
        joins, goal = guard.joins(guard.closed), network.node_of[drive.terminal.net]
        busy = taken(guard).union(*(joins.nodes_with(network.port_node[s]) for s in guard.live))
        strangers = (
            network.output_mask | network.source_mask | network.input_mask | network.device_mask
        )
        sources = sorted(able_sources(self._instruments, drive), key=lambda s: s != drive.source)
        for source, barred in itertools.product(sources, self._fixture.bars(network)):
            if network.port_node[source] in busy or network.avoided >> source & 1:
                continue
            for relays in routes(network, source, goal, busy, barred, guard.closed):
                mask = guard.joins(guard.closed | relays).with_port(source)
                own = network.ports[goal] & network.device_mask | 1 << source
                is_of_current = drive.forces_current or drive.reads_current
                if is_of_current and self.stray_load(drive, source, guard.closed | relays):
                    continue
                if not (self._fixture.known and mask & strangers & ~own):
                    yield source, relays

    def stray_load(self, drive: Drive, source: int, closed: frozenset[int]) -> str | None:
        """A resistor that takes current from its route, and that is neither on its terminal nor connected to it."""
        joins, links = self._guard.joins(closed), self._fixture.held
        meant = {held.far for held in links if isinstance(held, Link)}
        loads = (resistor for resistor, _ in joins.loads(joins.with_port(source)))
        return next(
            (r.name for r in loads if r.name not in meant and drive.place not in r.nets), None
        )

    def _no_route(self, drive: Drive) -> StationError:
        error = self._fixture.blocked(
            f"drive {drive.place}" + (f" from {drive.named}" if drive.named else "")
        )
        busy = {other.source: other.place for other in self._fixture.drives}
        if (able := able_sources(self._instruments, drive)) and busy.keys() >= {*able}:
            name = self._wiring.sources[able[0]].name
            error.args = (f"{error} It needs {name}, so give {busy[able[0]]} another `source`.",)
        return error

    def apply(self, drive: Drive, short_of_it: bool = False) -> None:
        """Its `source`, if it has had one, is tried first. `short_of_it` leaves the terminal's relay open."""
        network, guard, to = self._fixture.network(), self._guard, drive.terminal.net
        drive.check(drive.level)
        if self._fixture.drive_on(drive.terminal):
            raise UnsafeError(f"{to} is being driven already. Change its level with set().")
        if not self._fixture.drives:
            self._fixture.isolation.forget()
        levels, refusals = drive.volts(drive.level), []
        for source, relays, risks in self._safest_first(self.ways(drive), levels):
            closed = guard.closed | relays
            if all(hazard.relays for hazard in risks):
                ahead = self._risks_ahead(drive, source, closed)
                self._fixture.isolation.show_open([*risks, *ahead])
            objections = (guard.objection(source, closed, volts) for volts in levels)
            if refusal := guard.refusal(closed) or next(filter(None, objections), None):
                refusals.append(refusal)
                continue
            joins, node = guard.joins(closed), network.node_of[to]
            last = {r for r in relays if short_of_it and node in network.ends[r]}
            drive.source, drive.relays, drive.resting = (
                source,
                relays - last,
                at_rest(joins, source),
            )
            drive.ohms = self._wiring.ohms_of(relays | drive.resting)
            drive.through = tuple(self._wiring.resistors[k] for k in in_series(joins, source, node))
            drive.ohms += sum(resistor.resistance for resistor in drive.through)
            self._start(drive)
            return
        if refusals:
            raise UnsafeError(f"{to} cannot be driven: {refusals[0]}")
        raise self._no_route(drive)

    def _safest_first(
        self, ways: Iterable[tuple[int, frozenset[int]]], levels: Iterable[float]
    ) -> Iterator[tuple[int, frozenset[int], list[Hazard]]]:
        """Each with what the level is too much for. Those that rely on a relay being open come last."""
        later = []
        for source, relays in ways:
            closed = self._guard.closed | relays
            if risks := [h for v in levels for h in self._guard.hazards(source, closed, v)]:
                later.append((source, relays, risks))
            else:
                yield source, relays, risks
        yield from sorted(later, key=lambda way: not all(hazard.relays for hazard in way[2]))

    def _risks_ahead(self, drive: Drive, source: int, closed: frozenset[int]) -> list[Hazard]:
        """Of the levels that it may be set to, and of reading it back. Once it is on, they may be past showing."""
        guard, network = self._guard, self._guard.network
        if (
            self._fixture.isolation.is_busy
            or (key := (drive.terminal, source, closed, network)) in self._harmless
        ):
            return []
        (low, high), own = drive.terminal.range, self._wiring.sources[source].range
        levels = [volts for volts in (max(low, own[0]), min(high, own[1])) if math.isfinite(low)]
        output, busy = network.port_node[source], taken(guard, closed)
        joined = guard.joins(closed).nodes_with(output)
        ways = (route(network, m, output, busy, (), closed, joined) for m in network.meters)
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
        amps = min(drive.limit, most_amps(self._instruments, drive.source))
        return float(getattr(self._instruments.analog[drive.source], "limit_for", float)(amps))

    def most_amps_of(self, drive: Drive) -> float:
        """A source that cannot be set to a limit may still keep within one, by its resistance."""
        volts, amps = drive.at_most(drive.level)
        if drive.forces_current:
            return amps
        kept = keeps_within(self._instruments, drive.source, volts, self.limit_of(drive))
        return self.limit_of(drive) if kept else math.inf

    def _start(self, drive: Drive) -> None:
        lowered = drive.asked is not None and self.limit_of(drive) < _ROUNDING * drive.asked
        if lowered and not self._fixture.is_on_paper:
            warnings.warn(
                f"The limit of {show(drive.limit, 'A')} on {drive.terminal.net} is lowered to {show(self.limit_of(drive), 'A')}, the nearest that {self._wiring.sources[drive.source].name} can be set to.",
                stacklevel=7,
            )
        with self._fixture.or_safe():
            guard, closed = self._guard, self._guard.closed | drive.relays
            guard.switch(closed)
            try:
                # A generator that was power-cycled would give twice the level.
                guard.verify([drive.source])
            except SettingsLost as lost:
                if not guard.carries(lost.instrument):
                    self._instruments.setup(lost.instrument)
                elif self._fixture.held:
                    raise
                else:
                    guard.recover(lost)
                    guard.switch(closed)
            self._fixture.held.append(drive)
        try:
            self.set(drive, drive.level)
        except UnsafeError:
            self._fixture.remove(drive)
            raise

    def set(self, drive: Drive, level: float) -> None:
        drive.check(level)
        if not reaches(self._instruments, drive.source, drive, level):
            return self._from_another_source(drive, level)
        guard, source, limit = self._guard, drive.source, self.limit_of(drive)
        with self._fixture.changing():
            if drive.hertz is not None:
                guard.drive_sine(source, level, drive.hertz, drive.offset, limit)
            else:
                (guard.drive_current if drive.forces_current else guard.drive)(source, level, limit)
        was_live, drive.level, held = drive.is_live, level, self._fixture.held
        if drive.is_supply and drive.is_live and not was_live:
            # Its place in the order is that of its power.
            held.append(held.pop(held.index(drive)))
        self._fixture.names_of(drive)
        return None

    def _from_another_source(self, drive: Drive, level: float) -> None:
        """Only at 0 V can a stimulus come off for a moment unnoticed."""
        source = self._wiring.sources[drive.source]
        if drive.is_live or drive.named:
            is_plain = not (drive.forces_current or drive.hertz)
            in_range = is_plain and source.range[0] <= level <= source.range[1]
            why = f"could exceed {drive.limit:g} A" if in_range else "is beyond its range"
            what = f"{level:g} {'A' if drive.forces_current else 'V'}"
            what += f" and {show(drive.hertz, 'Hz')}" if drive.hertz else ""
            raise UnsafeError(
                f"At {what}, {source.name} {why}. Remove the stimulus and apply that level, or name another `source`."
            )
        paper = self._fixture.on_paper()
        paper.remove(drive)
        paper.apply(replace(drive, level=level))
        self._fixture.remove(drive)
        drive.level = level
        self.apply(drive)
