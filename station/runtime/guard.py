"""The only code that commands sources, normalizers and relays, and so the home of the safety rules.

1. In a self-test one source is on at a time. Every level is within the range of all that is on
   its path, and within the withstand of all that one stuck-closed relay could add. No resistor
   is driven past half of its power.
2. Relays move only away from live nets, unless they bring or take a meter alone. Open, then close.
3. A self-test closes no path to a terminal, unless the fixture is said to be empty.
4. The safe state: sources off, normalizers below unity gain, then all relays open.
   After a failure to enter it, nothing moves or goes on until it has been entered.
"""

from __future__ import annotations

import contextlib
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from functools import partial

from contours.circuit.contour import Contour
from contours.circuit.graph import Network
from contours.circuit.joins import Joins
from contours.circuit.limits import HIGHEST_VOLTS, Limits
from drivers.roles import Channel
from station.errors import InstrumentError, UnsafeError
from station.runtime import signals
from station.runtime.failures import SettingsLost
from station.runtime.instruments import Instruments

Moves = dict[str, list[Channel]]
_ABSURD = 50
"""Ranges. No fault takes a reading this far, so it is a meter's own word for an overload."""


class Guard:
    def __init__(self, instruments: Instruments, network: Network):
        self._instruments = instruments
        self.closed: frozenset[int] = frozenset()
        self.live: dict[int, float] = {}
        """The highest voltage, with its sign, of each source that is on."""
        self._orders: dict[int, Callable[[], object]] = {}
        """The last call that set each source which is on."""
        self.operations: Counter[int] = Counter()
        self.readings = 0
        self.in_selftest = False
        self._is_unsure = False
        """Whether the last attempt at the safe state failed, so that nothing above can be believed."""
        self._active: set[int] = set()
        self._loaded: dict[int, bool] = {}
        """The meters that may be on their low input resistance, and whether that is certain."""
        self._joins: dict[frozenset[int], Joins] = {}
        self._spans: dict[tuple[int, frozenset[int]], tuple[float, float]] = {}
        self._moves: dict[object, tuple[Moves, Moves]] = {}
        """Those that the rules have allowed: what opens, and what closes."""
        self.network = network
        self._limits = Limits(network)

    def use(self, network: Network) -> None:
        """Judge by this view of the wiring, with its known faults."""
        if network is not self.network:
            self.network, self._limits = network, Limits(network)
            self._joins, self._spans, self._moves = {}, {}, {}

    def joins(self, closed: frozenset[int]) -> Joins:
        if closed not in self._joins:
            if len(self._joins) > 256:
                self._joins, self._spans = {}, {}
            self._joins[closed] = Joins(self.network, closed)
        return self._joins[closed]

    def allows(self, source: int, closed: frozenset[int], volts: float) -> bool:
        if (source, closed) not in self._spans:
            span, _ = self._limits.safe(self.joins(closed), source)
            self._spans[source, closed] = span
        low, high = self._spans[source, closed]
        return low <= volts <= high

    def _call(self, element: int, method: str, *args: float, **options: float) -> object:
        with self._instruments.blaming(str(self.network.analog[element].instrument)):
            return getattr(self._instruments.analog[element], method)(*args, **options)

    def _check_move(self, closed: frozenset[int]) -> None:
        network, relays = self.network, self.network.wiring.relays
        after, apart, together = (
            self.joins(closed),
            self.joins(closed & self.closed),
            self.joins(closed | self.closed),
        )
        for relay in closed - self.closed:
            mask = after.with_relay(relay)
            if (mask & network.output_mask).bit_count() > 1:
                raise UnsafeError(f"Closing {relays[relay].name} would join two outputs.")
            if self.in_selftest and mask & network.device_mask:
                raise UnsafeError(
                    f"A self-test may not close {relays[relay].name}, which leads to a terminal."
                )
        for source, volts in self.live.items():
            loads = [
                {mask & ~network.meter_mask for mask in joins.live(source)}
                for joins in (apart, together)
            ]
            if loads[0] != loads[1] or not self.allows(source, closed, volts):
                raise UnsafeError(
                    f"These relays may not move while {network.analog[source].name} is on."
                )

    def switch(self, closed: frozenset[int]) -> None:
        """Leave exactly these relays closed."""
        self._be_sure()
        # The rules depend on nothing else, and the same few moves come again and again.
        key = self.closed, closed, tuple(self.live.items()), self.in_selftest
        if (moves := self._moves.get(key)) is None:
            self._check_move(closed)
            if len(self._moves) > 256:
                self._moves.clear()
            moves = self._moves[key] = (
                self._by_switch(self.closed - closed),
                self._by_switch(closed - self.closed),
            )
        for name in self._instruments.relays_of if self._instruments.stale else ():
            self._refresh(name)
        closing = closed - self.closed
        self.closed |= closed
        self._command(moves[0], "open_relays")
        self.closed = closed
        for relay in closing:
            self.operations[relay] += 1
        self._command(moves[1], "close_relays")

    def _by_switch(self, relays: Collection[int]) -> Moves:
        found: Moves = {}
        for relay in sorted(relays):
            name = str(self.network.wiring.relays[relay].instrument)
            found.setdefault(name, []).append(self._instruments.channels[relay])
        return found

    def _command(self, moves: Moves, method: str) -> None:
        for name, channels in moves.items():
            with self._instruments.blaming(name):
                getattr(self._instruments.switches[name], method)(list(channels))

    def _move(self, relays: Collection[int], method: str) -> None:
        self._command(self._by_switch(relays), method)

    def _go_live(self, source: int, volts: float, amps: float, *others: float) -> None:
        name = self.network.analog[source].name
        self._be_sure()
        if self.in_selftest and self.live.keys() - {source}:
            raise UnsafeError(f"{name} may not be on beside another source during a self-test.")
        joins = self.joins(self.closed)
        others_on = sum(1 << other for other in self.live)
        if joins.with_port(source) & (self.network.output_mask | others_on) & ~(1 << source):
            raise UnsafeError(f"{name} may not be on while it is joined to another output.")
        if not all(self.allows(source, self.closed, level) for level in (volts, *others)):
            raise UnsafeError(
                f"{volts:g} V from {name} is beyond the range of something on its path, or the withstand of something beside it."
            )
        if abs(volts) > self._limits.coolest(joins, source, amps, self.in_selftest):
            raise UnsafeError(
                f"{volts:g} V from {name} would drive a resistor past half of its power."
            )
        self._refresh(self.network.analog[source].instrument)
        self.live[source] = volts

    def drive(self, source: int, volts: float, limit_amps: float) -> None:
        self._go_live(source, volts, limit_amps)
        step = self.network.analog[source].resolution
        if step and not self.allows(source, self.closed, round(round(volts / step) * step, 12)):
            # Its nearest count would be too much.
            volts = math.trunc(volts / step) * step
        self._order(source, partial(self._call, source, "drive", volts, limit_amps=limit_amps))

    def drive_current(self, source: int, amps: float, limit_volts: float) -> None:
        self._go_live(source, limit_volts if amps >= 0 else -limit_volts, abs(amps), 0.0)
        self._order(
            source, partial(self._call, source, "drive_current", amps, limit_volts=limit_volts)
        )

    def _order(self, source: int, call: Callable[[], object]) -> None:
        self._orders[source] = call
        call()

    def query(
        self, name: str, command: str, timeout: float | None = None, seconds: float = 0.0
    ) -> str:
        """A user's own question may have done anything, as MEAS? turns a source on.

        So an instrument that drives or switches is put right at once, and any other before its next use.
        If that fails, the rack is made safe.
        """
        try:
            reply = self._instruments.query(name, command, timeout, seconds)
        except InstrumentError:
            self._put_right_or_safe(name)
            raise
        self._put_right_or_safe(name)
        return reply

    def _put_right_or_safe(self, name: str) -> None:
        try:
            self._put_right(name)
        except InstrumentError as error:
            for note in self.make_safe():
                error.add_note(note)
            raise

    def _put_right(self, name: str) -> None:
        analog, relays = self.network.analog, self._instruments.relays_of.get(name, [])
        sources = [s for s in self.network.sources if analog[s].instrument == name]
        if name not in self._instruments.stale or not (sources or relays):
            return
        for source in (s for s in sources if s not in self.live):
            self.off(source)
        self._refresh(name)
        for source in (s for s in sources if s in self.live):
            self._orders[source]()
        self._move([r for r in relays if r not in self.closed], "open_relays")
        self._move([r for r in relays if r in self.closed], "close_relays")

    def _refresh(self, name: str | None) -> None:
        """Set a stale instrument up again. A reset has to wait while it carries a signal."""
        instruments, analog = self._instruments, self.network.analog
        if name not in instruments.stale:
            return
        self._loaded = {
            m: sure and analog[m].instrument != name for m, sure in self._loaded.items()
        }
        (instruments.reassert if self.carries(name) else instruments.setup)(name)

    def carries(self, name: str) -> bool:
        """Whether a reset of this instrument would undo something that we did."""
        busy = any(self.network.analog[e].instrument == name for e in (*self.live, *self._active))
        return busy or not self.closed.isdisjoint(self._instruments.relays_of.get(name, ()))

    def sense(self, source: int) -> tuple[float, float]:
        return self._call(source, "sense")  # type: ignore[return-value]

    def off(self, source: int) -> None:
        self._call(source, "off")
        self.live.pop(source, None)

    def activate(self, normalizer: int) -> None:
        if self._instruments.analog[normalizer] is not None:
            self._refresh(self.network.analog[normalizer].instrument)
            self._active.add(normalizer)
            self._call(normalizer, "set_gain", self.network.gain((normalizer,)))

    def park(self, normalizer: int) -> None:
        if self._instruments.analog[normalizer] is not None:
            element = self.network.wiring.normalizers[normalizer - self.network.first_normalizer]
            self._call(normalizer, "set_gain", element.parked_gain)
            self._active.discard(normalizer)

    def load(self, meters: Collection[int]) -> None:
        """Leave exactly these meters on their low input resistance."""
        for meter in self.network.meters if self._instruments.stale else ():
            self._refresh(self.network.analog[meter].instrument)
        for meter in sorted({*meters, *self._loaded}):
            if meter not in meters:
                self._unload(meter)
            elif not self._loaded.setdefault(meter, False):
                self._call(meter, "set_load", True)
                self._loaded[meter] = True

    def _unload(self, meter: int) -> None:
        self._loaded[meter] = False
        self._call(meter, "set_load", False)
        del self._loaded[meter]

    def read(self, meters: Iterable[int], loaded: bool = False) -> list[float]:
        """Meters on different instruments work at the same time. A self-test sets its own loads."""
        meters, self.readings = list(meters), self.readings + 1
        if not self.in_selftest:
            able = self.network.wiring.meters
            self.load([m for m in meters if loaded and able[m - self.network.first_meter].load])
        first = {self.network.analog[meter].instrument: meter for meter in reversed(meters)}
        for meter in first.values():
            if hasattr(self._instruments.analog[meter], "start"):
                self._call(meter, "start")
        return [self._reading(meter) for meter in meters]

    def _reading(self, meter: int) -> float:
        element = self.network.analog[meter]
        with self._instruments.blaming(str(element.instrument)):
            volts = float(self._instruments.analog[meter].read())
        if abs(volts) <= _ABSURD * max(element.full_scale, HIGHEST_VOLTS):
            return volts
        return -math.inf if volts < 0 else math.inf

    def verify(self, elements: Iterable[int]) -> None:
        """Raise SettingsLost if one of these analog elements, or a switch in use, was power-cycled."""
        names = [self.network.analog[element].instrument for element in elements]
        names += [self.network.wiring.relays[relay].instrument for relay in sorted(self.closed)]
        for name in filter(None, dict.fromkeys(names)):
            self._instruments.verify(name)

    def mute(self, contour: Contour) -> dict[str, frozenset[int]]:
        """Its instruments that cannot show whether they hear, each with its relays in the contour."""
        instruments, analog = self._instruments, self.network.analog
        driven = {analog[i].instrument for i in (contour.source, *contour.normalizers)}
        found = {
            name: contour.closed.intersection(instruments.relays_of.get(name, ()))
            for name, driver in instruments.drivers.items()
            if getattr(driver, "is_mute", False)
        }
        return {name: relays for name, relays in found.items() if relays or name in driven}

    def call_the_roll(self) -> None:
        """On an idle rack: raise unless every instrument is still there, with its settings."""
        instruments, network = self._instruments, self.network
        for name, driver in instruments.drivers.items():
            if hasattr(driver, "ping"):
                with instruments.blaming(name):
                    driver.ping()
            else:
                # A class opens a new connection to identify, so it is given its ordinary work.
                self.secure(name)
                self.read(m for m in network.meters if network.analog[m].instrument == name)

    def release(self) -> None:
        """Undo what we did, in the order of the safe state."""
        for source in list(self.live):
            self.off(source)
        for normalizer in list(self._active):
            self.park(normalizer)
        self.switch(frozenset())
        self.load(())

    def _safe_jobs(self) -> list[tuple[str | None, Callable[[], None]]]:
        instruments, network = self._instruments, self.network
        return [
            *((network.analog[s].instrument, partial(self.off, s)) for s in network.sources),
            *((network.analog[n].instrument, partial(self.park, n)) for n in network.normalizers),
            *(
                (name, partial(self._move, relays, "open_relays"))
                for name, relays in instruments.relays_of.items()
            ),
        ]

    def secure(self, name: str) -> None:
        """Put one instrument in its safe state, on a rack that carries no signal."""
        for job in (job for owner, job in self._safe_jobs() if owner == name):
            self._even_after_restart(job)

    def make_safe(self) -> list[str]:
        """Enter the safe state from any state at all. Gives a sentence for each instrument that could not."""
        instruments, jobs = self._instruments, self._safe_jobs()
        problems: dict[str, str] = {}
        with signals.deferred():
            for name, job in jobs:
                try:
                    if name in instruments.identities:
                        self._even_after_restart(job)
                except InstrumentError as error:
                    problems.setdefault(
                        str(name), f"{name} could not be made safe, so check it by hand: {error}"
                    )
            self.closed, self.live, self._active = frozenset(), {}, set()
            for meter in list(self._loaded):
                # A loaded meter is safe. If it cannot be reached now, the next reading tries again.
                with contextlib.suppress(InstrumentError):
                    self._even_after_restart(partial(self._unload, meter))
        self._is_unsure = bool(problems)
        return list(problems.values())

    def _be_sure(self) -> None:
        if self._is_unsure and (problems := self.make_safe()):
            raise InstrumentError(" ".join(problems))

    def _even_after_restart(self, job: Callable[[], None]) -> None:
        try:
            job()
        except SettingsLost as lost:
            self._instruments.setup(lost.instrument)
            job()

    def recover(self, lost: SettingsLost) -> None:
        """Set a power-cycled instrument up again, with the rack safe."""
        if problems := self.make_safe():
            raise InstrumentError(" ".join(problems))
        self._instruments.setup(lost.instrument)
