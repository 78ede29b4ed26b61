"""The terminals, and all that is held on them. The guard checks every route that is found for it."""

from __future__ import annotations

import contextlib
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace

from contours.circuit.components import CURRENT, Element, Line, Resistor, Terminal
from contours.circuit.graph import CONDUCTING, Known, Network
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
from station.runtime.terminals import links, readings
from station.runtime.terminals.driving import Driving
from station.runtime.terminals.held import Command, Drive, Held, LineLevel, Link, going_down
from station.runtime.terminals.isolation import Isolation
from station.runtime.terminals.probe import Probe
from station.runtime.terminals.reader import Reader
from station.value import Value
from station.words import listed


class Fixture:
    def __init__(self, session: Session, guard: Guard | None = None):
        self._session, self.guard = session, guard or session.guard
        self._wiring, self.instruments = session.rack.wiring, session.instruments
        self.rack = session.rack
        self._terminals = {terminal.net: terminal for terminal in self._wiring.terminals}
        self.known: Known = frozenset()
        """The faults to route around."""
        self.held: list[Held] = []
        """In the order in which they came on."""
        self.waiting: dict[Held, str] = {}
        """Those that came off with a supply, each with the terminal whose power brings it back."""
        self.now = session.now
        self.changed: tuple[float, float] | None = None
        """The times between which a level last changed."""
        self.used: set[str] = set()
        """Every element that has carried a signal since this was last cleared."""
        self.barred: frozenset[int] = frozenset()
        """Relays to do without, in order to compare one route with another."""
        self.loaded = False
        """Read with a low input resistance, so that a meter which nothing drives holds no charge."""
        self.token = uuid.uuid4().int
        self.is_on_paper = guard is not None
        self.isolation, self.reader = Isolation(self, self.guard), Reader(self, self.guard)
        self.driving = Driving(self, self.guard)
        self.limit_of, self.most_amps_of = self.driving.limit_of, self.driving.most_amps_of

    @property
    def drives(self) -> list[Drive]:
        return [one for one in self.held if isinstance(one, Drive)]

    def drive_on(self, terminal: Terminal) -> Drive | None:
        return next((drive for drive in self.drives if drive.terminal is terminal), None)

    def clear(self) -> None:
        """Once the rack has been made safe."""
        self.held.clear()
        self.waiting.clear()

    def on_paper(self) -> Fixture:
        """A copy that finds the same routes and raises the same refusals, and commands nothing."""
        copy = Fixture(self._session, OnPaper(self.instruments, self.guard))
        copy.known, copy.held = self.known, list(self.held)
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

    def names_of(self, held: Held) -> tuple[str, ...]:
        own = [held.line.name] if isinstance(held, LineLevel) else []
        if isinstance(held, Link) and isinstance(held.other, Resistor):
            own = [held.other.name]
        own += [resistor.name for resistor in held.through] if isinstance(held, Drive) else []
        self.used.update(own)
        sources = [held.source] if isinstance(held, Drive) else []
        return *self.names(sources, held.relays | held.resting), *own

    def carrying(self) -> list[str]:
        """The elements of all that is held."""
        return [name for held in self.held for name in self.names_of(held)]

    def blocked(self, what: str) -> StationError:
        reasons = [f"{name} is faulty ({mode})" for name, mode in sorted(self.known)]
        reasons += [f"{drive.place} is being driven" for drive in self.drives]
        reasons += [f"{h.place} is connected to {h.far}" for h in self.held if isinstance(h, Link)]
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
            self.clear()
            for note in self.guard.make_safe():
                if note not in str(error):
                    error.add_note(note)
            if isinstance(error, SettingsLost):
                self.instruments.setup(error.instrument)
            raise

    @contextlib.contextmanager
    def loading(self) -> Iterator[None]:
        before, self.loaded = self.loaded, True
        try:
            yield
        finally:
            self.loaded = before

    @contextlib.contextmanager
    def changing(self) -> Iterator[None]:
        """Around a command that the device may answer."""
        start = self.now()
        with self.or_safe():
            yield
        self.changed = start, self.now()
        self.reader.level_changed()

    def apply(self, held: Held) -> None:
        self.network()
        held.since = self.now()
        if isinstance(held, Drive):
            self.driving.apply(held)
            return
        if isinstance(held, Link):
            links.connect(self, held)
        elif isinstance(held, LineLevel):
            self._set_line(held.line, held.level)
        elif isinstance(held, Command):
            with self.changing():
                self.guard.send(held, held.instrument, held.text, held.safe)
        self.held.append(held)
        self.names_of(held)

    def _set_line(self, line: Line, level: bool | None) -> None:
        if self.avoids(line) and level != line.rest:
            raise self.blocked(f"set {line.name}")
        with self.changing():
            self.guard.set_line(self._wiring.lines.index(line), level)

    def avoids(self, element: Element) -> bool:
        return element.name in self.network().modes

    def set(self, held: Held, level: float | None) -> None:
        if held not in self.held:
            raise StationError(f"The stimulus on {held.place} has been removed.")
        if isinstance(held, LineLevel):
            self._set_line(held.line, state := None if level is None else bool(level))
            held.level = state
            self.names_of(held)
        elif isinstance(held, Drive) and level is not None:
            self.driving.set(held, level)

    def remove(self, held: Held) -> None:
        if held in self.held and (self._session.is_open or self.is_on_paper):
            with self.changing():
                if isinstance(held, Drive):
                    self.guard.off(held.source)
                elif isinstance(held, LineLevel):
                    self.guard.set_line(self._wiring.lines.index(held.line), held.line.rest)
                elif isinstance(held, Link):
                    self.guard.switch(self.guard.closed - held.relays)
                else:
                    self.guard.undo(held)
                self.held.remove(held)
                self.guard.switch(self.guard.closed - held.relays)

    def remove_all(self, some: Iterable[Held]) -> None:
        for held in going_down(some):
            self.remove(held)

    @property
    def unbroken(self) -> list[str]:
        """The places of all that may not be interrupted."""
        return list(dict.fromkeys(held.place for held in self.held if not held.interruptible))

    @contextlib.contextmanager
    def interrupted(self, lend: bool = False) -> Iterator[list[str]]:
        """Take everything off for a while. What `restore` then says is added to the list.

        With `lend`, copies stay on, which the block may change and has to take off.
        """
        if self.unbroken:
            raise InputError(
                f"A self-test would interrupt what is held on {listed(self.unbroken)}, which may not be. Remove that first."
            )
        held, notes = list(self.held), list[str]()
        self.held = [copy(one) for one in held]
        self.remove_all(() if lend else self.held)
        yield notes
        notes += self.restore(held)

    def restore(self, some: Sequence[Held]) -> list[str]:
        """Put stimuli back by routes that are still good: all of them in their order, or none.

        An input must not be driven on a device whose supply is missing. Gives a sentence for each
        that now comes from another source, or one that says why none is back.
        """
        before = {drive: drive.source for drive in some if isinstance(drive, Drive)}
        try:
            if some:
                paper = self.on_paper()
                for held in some:
                    paper.apply(replace(held))
            for held in some:
                self.apply(held)
        except StationError as error:
            for held in going_down(some):
                with contextlib.suppress(StationError):
                    self.remove(held)
            nets = list(dict.fromkeys(held.place for held in some))
            return [
                f"No stimulus was restored, so {listed(nets)} {'is' if len(nets) == 1 else 'are'} off: {error}"
            ]
        sources = self._wiring.sources
        return [
            f"The stimulus on {drive.place} now comes from {sources[drive.source].name}, not {sources[old].name}."
            for drive, old in before.items()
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
        rating = self._wiring.sources[drive.source].function(CURRENT)
        return volts, readings.rated(amps, CURRENT, rating, names, self.token)

    def read(
        self, net: str, then: Callable[[Probe, Value], Value] | None = None, fresh: bool = True
    ) -> Value:
        return self.reader.read(self.terminal(net), then, fresh)
