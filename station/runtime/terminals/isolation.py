"""Show that a relay is open, with the device in place, before a level relies on that.

A small level is put on the relay's near side, and must arrive there. Then either a meter finds that
the far side does not follow, or the far side is held by a source that is stronger than ours.
Failing both, the level is put on the far side, and the near one must not follow.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING

from contours.circuit.components import Terminal
from contours.circuit.limits import Hazard
from station.errors import InputError, NoRouteError, UnsafeError
from station.runtime.safety import hazards
from station.runtime.safety.guard import Guard
from station.runtime.terminals.held import Drive
from station.runtime.terminals.sourcing import keeps_within

if TYPE_CHECKING:
    from station.runtime.terminals.fixture import Fixture

VOLTS, _AMPS = 0.25, 1e-3
"""It turns on no junction, and is within any pin's leakage rating for that."""
_ARRIVES, _FOLLOWS = 0.9, 0.05
"""Shares of that level. Through 200 Ω of contacts, a pin that is held with 11 Ω follows by more."""
_STRONGER = 3.0
"""Of two limits. A bench supply's may be out by half."""


class Isolation:
    def __init__(self, fixture: Fixture, guard: Guard):
        self._fixture, self._guard = fixture, guard
        self._tried: dict[int, int] = {}
        """The relays that have been tried, each with its count of operations then."""
        self.stuck: set[int] = set()
        self.is_busy = False

    def forget(self) -> None:
        """With no stimulus on, the device may be changed."""
        if self._tried and not self.is_busy:
            self._tried, self.stuck = {}, set()
            self._guard.shown_open, self._guard.not_shown = frozenset(), {}

    def show_open(self, risks: Iterable[Hazard]) -> None:
        """Try each relay that has not been, or has moved since. An earlier result stands if none is to be had now."""
        guard = self._guard
        for hazard in () if self.is_busy or guard.in_selftest else risks:
            for relay in hazard.relays:
                if self._tried.get(relay) != guard.operations[relay]:
                    self._try(hazard, relay)

    def _try(self, hazard: Hazard, relay: int) -> None:
        fixture, guard, network = self._fixture, self._guard, self._guard.network
        before = fixture.barred, fixture.loaded, set(fixture.used)
        self.is_busy, fixture.barred, fixture.loaded = True, fixture.barred | {relay}, True
        try:
            is_open = self._is_open(hazard, relay)
        finally:
            self.is_busy, (fixture.barred, fixture.loaded, fixture.used) = False, before
        if is_open is None:
            return
        self._tried[relay] = guard.operations[relay]
        self.stuck.discard(relay)
        guard.not_shown.pop(relay, None)
        guard.shown_open |= {relay}
        if not is_open:
            name, far = network.wiring.relays[relay].name, hazards.owner(network, hazard.port)
            guard.shown_open -= {relay}
            self.stuck.add(relay)
            guard.not_shown[relay] = (
                f"{name} did not read as open: it may be stuck, {far} may not be steady, or what tests it may be faulty. Empty the fixture, and run `station selftest --terminals-open`."
            )

    def _is_open(self, hazard: Hazard, relay: int) -> bool | None:
        """None if this rack has no way to tell, as things are."""
        network, joins = self._guard.network, self._guard.joins(self._guard.closed)
        own = network.wiring.relays[relay]
        for contact in (c for c in own.contacts if not (c.rests or c.is_low)):
            sides = sorted(
                contact.between,
                key=lambda net: joins.with_node(network.node_of[net]) >> hazard.port & 1,
            )
            if joins.with_node(network.node_of[sides[1]]) >> hazard.port & 1:
                terminal = next(
                    (t for t in network.wiring.terminals if t.net == sides[1]), Terminal(sides[1])
                )
                level = VOLTS if hazard.span[1] >= VOLTS else -VOLTS
                backwards = partial(self._from_the_pin, relay)
                for way in (self._by_listening, self._by_holding, backwards):
                    with contextlib.suppress(InputError, NoRouteError):
                        return way(sides[0], terminal, level)
        return None

    @contextlib.contextmanager
    def _driving(self, drive: Drive) -> Iterator[Drive]:
        self._fixture.apply(drive)
        try:
            yield drive
        finally:
            self._fixture.remove(drive)

    def _on_paper(self) -> Isolation:
        """For a rehearsal, so that a proof which cannot be finished is not begun."""
        paper = self._fixture.on_paper()
        paper.barred, paper.isolation.is_busy = self._fixture.barred, True
        return paper.isolation

    def _by_listening(self, near: str, far: Terminal, level: float) -> bool:
        fixture, bus, found = self._fixture, Terminal(near), []
        if not fixture.is_on_paper:
            self._on_paper()._by_listening(near, far, level)
        with self._driving(Drive(bus, level, gentle=_AMPS)) as drive:
            for volts in (level, 0.0):
                fixture.set(drive, volts)
                found.append([float(fixture.reader.read(one)) for one in (bus, far)])
        arrived, followed = ((a - b) / level for a, b in zip(*found, strict=True))
        return fixture.is_on_paper or (arrived > _ARRIVES and abs(followed) < _FOLLOWS)

    def _by_holding(self, near: str, far: Terminal, level: float) -> bool:
        """A pin is driven for this only while the rack powers nothing, and if it is one that may be driven."""
        fixture = self._fixture
        holder = next((drive for drive in fixture.drives if drive.terminal is far), None)
        with contextlib.ExitStack() as stack:
            if holder is None and not fixture.drives and far.current_limit < math.inf:
                holder = stack.enter_context(self._driving(Drive(far, 0.0)))
            if holder is None or holder.forces_current or abs(holder.level - level) < VOLTS / 2:
                raise UnsafeError(f"Nothing holds {far.net}.")
            for source in fixture.rack.wiring.sources:
                for net in (near, source.net):
                    with contextlib.suppress(InputError, NoRouteError):
                        return self._against(
                            holder,
                            Drive(Terminal(net), level, named=source.name, gentle=_AMPS),
                            near,
                        )
        raise UnsafeError(f"No source can be set against {far.net}.")

    def _from_the_pin(self, relay: int, near: str, far: Terminal, level: float) -> bool:
        """For a meter's only relay to a pin: the meter must follow the pin by it, and then not without it."""
        fixture, found = self._fixture, []
        if fixture.drives or far.current_limit == math.inf:
            raise UnsafeError(f"{far.net} may not be driven now.")
        if not fixture.is_on_paper:
            self._on_paper()._from_the_pin(relay, near, far, level)
        barred = fixture.barred
        with self._driving(Drive(far, level)) as drive:
            for one, without in ((far, barred - {relay}), (Terminal(near), barred)):
                fixture.barred, values = without, []
                for volts in (level, 0.0):
                    fixture.set(drive, volts)
                    values.append(fixture.reader.read(one))
                found.append((float(values[0]) - float(values[1])) / level)
        if fixture.rack.wiring.relays[relay].name in values[0].elements:
            raise UnsafeError(f"That reading passed from {near} to {far.net}.")
        return fixture.is_on_paper or (found[0] > _ARRIVES and abs(found[1]) < _FOLLOWS)

    def _against(self, holder: Drive, drive: Drive, near: str) -> bool:
        """A scanning meter's common carries a level only while it is read, so `drive` may end short of `near`."""
        fixture, wiring = self._fixture, self._fixture.rack.wiring
        with self._driving(drive):
            amps = fixture.most_amps_of(drive)
            ohms = wiring.sources[holder.source].output_resistance + 2 * holder.ohms
            is_weaker = amps * _STRONGER <= fixture.limit_of(holder) and amps * ohms < VOLTS / 4
            if not (
                is_weaker and keeps_within(fixture.instruments, drive.source, drive.level, amps)
            ):
                raise UnsafeError(f"{drive.named} is too strong for that.")
            value = fixture.reader.read(drive.terminal)
        if not any(near in r.nets for r in wiring.relays if r.name in value.elements):
            raise UnsafeError(f"That reading did not pass {near}.")
        return fixture.is_on_paper or abs(float(value) / drive.level - 1) < 1 - _ARRIVES
