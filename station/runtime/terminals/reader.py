"""Read a terminal by the first way that is safe, and keep track of the charge that is left on it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from contours.circuit.components import RESISTANCE, Terminal
from contours.planning.access import at_rest, route
from station.errors import UnsafeError
from station.runtime.safety.guard import Guard
from station.runtime.terminals import readings
from station.runtime.terminals.held import Drive
from station.runtime.terminals.probe import Probe
from station.runtime.terminals.sourcing import able_sources
from station.runtime.terminals.ways import Needs, Way, entry, taken, ways_to_read
from station.value import Value, widened

if TYPE_CHECKING:
    from station.runtime.terminals.fixture import Fixture

_VOLTS = Needs()


class Reader:
    def __init__(self, fixture: Fixture, guard: Guard):
        self._fixture, self._guard = fixture, guard
        self._probes: dict[object, Probe] = {}
        self._last: tuple[Way, int] | None = None
        """A way that needs no draining, and the guard's count of readings up to which that holds."""
        self._is_charged = False
        """Whether that is only since nothing has changed, and not since a source took it to 0 V."""

    def level_changed(self) -> None:
        if self._is_charged:
            self._last = None

    def read(
        self,
        terminal: Terminal,
        then: Callable[[Probe, Value], Value] | None = None,
        fresh: bool = True,
        needs: Needs = _VOLTS,
    ) -> Value:
        """`then` is called while the meter is still on the terminal, and gives the value.

        With `fresh`, an open contact reads about 0 V, and not a charge that the meter got elsewhere.
        """
        fixture = self._fixture
        network, net, guard = fixture.network(), terminal.net, self._guard
        held, refusal = guard.closed, None
        key = net, held, network, fixture.barred, guard.extremes(), needs
        sources = [drive.source for drive in fixture.drives if drive.terminal is terminal]
        driven = [volts for source, volts in guard.extremes() if source in sources]
        is_ohms = needs.function == RESISTANCE
        fresh &= is_ohms or not needs.function
        loaded = (fixture.loaded or is_ohms) and fresh
        how = (f"against {needs.low} " if needs.low else "") + "with a meter whose range covers it"
        if needs.function:
            how += f" and that has `{needs.function}`"
        for probe in self._probes_of(terminal, driven, self._probes.get(key), needs):
            objection = is_ohms and guard.ohmmeter_refusal(probe.path[-1], held | probe.way[1])
            if objection := objection or self._endangers(probe, terminal, bool(driven)):
                refusal = refusal or objection
                continue
            with contextlib.suppress(UnsafeError), fixture.or_safe():
                if fresh and not loaded and self._last != (probe.way, guard.readings):
                    probe.drain()
                probe.land()
                value = probe.take(loaded)
                if probe.series_ohms and fixture.drives and not value.problem:
                    value = widened(
                        value, probe.series_ohms * max(map(fixture.most_amps_of, fixture.drives))
                    )
                fixture.used.update(probe.gauge.names)
                fixture.carrying()
                value = then(probe, value) if then else value
                probe.leave()
                if len(self._probes) > 256:
                    self._probes.clear()
                self._probes[key] = probe
                self._last = None if needs.function else (probe.way, guard.readings)
                self._is_charged = not driven or bool(fixture.drive_on(terminal))
                return value
            guard.switch(held)
            if driven and probe.path[1:]:
                how = "with a meter alone, since a normalizer may not join a live net,"
        if refusal:
            raise UnsafeError(f"{net} cannot be read: {refusal}")
        raise fixture.blocked(f"read {net} {how}")

    def _endangers(self, probe: Probe, terminal: Terminal, is_driven: bool) -> str | None:
        """Why a meter may not take a level to its own bus, where other terminals have relays.

        What the device drives is unknown. That is refused only if such a relay did not read as open.
        """
        fixture, guard, closed = self._fixture, self._guard, self._guard.closed | probe.way[1]
        if probe.is_harmless:
            return None
        ours = [
            h for source, volts in guard.extremes() for h in guard.hazards(source, closed, volts)
        ]
        theirs = [] if is_driven else guard.hazards_of_reading(terminal, closed)
        probe.is_harmless = not (ours or theirs)
        fixture.isolation.show_open([*ours, *theirs])
        for relay in (
            k for hazard in theirs for k in hazard.relays if k in fixture.isolation.stuck
        ):
            return guard.not_shown[relay]
        objections = (guard.objection(source, closed, volts) for source, volts in guard.extremes())
        return (
            next(filter(None, objections), None)
            if any(h.relays or h.unpowered for h in ours)
            else None
        )

    def _probes_of(
        self, terminal: Terminal, driven: list[float], last: Probe | None, needs: Needs
    ) -> Iterator[Probe]:
        if last:
            yield last
        fixture, guard, network = self._fixture, self._guard, self._guard.network
        for barred in fixture.bars(network):
            for path, relays in ways_to_read(guard, terminal, driven, barred, needs):
                port = entry(network, path)
                names = fixture.names(
                    path, relays | at_rest(guard.joins(guard.closed | relays), port)
                )
                counts = fixture.rack.bindings[names[len(path) - 1]].register is not None
                gauge = readings.Gauge(network, path, relays, names, fixture.token, counts)
                yield Probe(
                    guard,
                    (path, relays),
                    network.node_of[terminal.net],
                    gauge,
                    fixture.pause,
                    needs,
                )

    def charge(self, probe: Probe, drive: Drive) -> bool:
        """Leave a lifted meter at the level of `drive`, by a source that is free. False if none can."""
        fixture, guard, network = self._fixture, self._guard, self._guard.network
        joins, before, busy = guard.joins(guard.closed), guard.closed, taken(guard)
        side, barred = joins.nodes_with(probe.node), fixture.bars(network)[0]
        (low, high), sources = drive.terminal.survives, list[int]()
        with contextlib.suppress(UnsafeError):
            sources = able_sources(fixture.instruments, drive) if low <= drive.level <= high else []
        for source in sources:
            start = network.port_node[source]
            is_free = not (start in busy or network.avoided >> source & 1)
            if is_free and (
                relays := route(network, source, probe.node, busy, barred, before, side)
            ):
                try:
                    guard.switch(before | relays)
                    guard.drive(
                        source, drive.level, fixture.limit_of(replace(drive, source=source))
                    )
                    # It leaves first, since a source that goes off takes the charge with it.
                    guard.switch(before)
                except UnsafeError:
                    guard.off(source)
                    guard.switch(before)
                else:
                    guard.off(source)
                    return True
        return False
