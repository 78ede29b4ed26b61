"""The only code that commands sources, normalizers, lines and relays. It obeys `Rules`.

The safe state: the users' own commands undone, lines at rest, sources off, normalizers below unity
gain, then all relays open. The sources that power a device go last, and the latest of them first.
After a failure to enter it, nothing moves or goes on until it has been entered.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from functools import partial
from itertools import pairwise

from contours.circuit.components import RESISTANCE, crests
from contours.circuit.contour import FOUR_WIRE, Contour
from contours.circuit.graph import Network
from contours.circuit.limits import HIGHEST_VOLTS, SINK_AMPS
from drivers.roles import Channel
from station.errors import InstrumentError, UnsafeError
from station.runtime.connections import signals
from station.runtime.connections.failures import SettingsLost
from station.runtime.connections.instruments import Instruments
from station.runtime.safety.rules import Rules

Moves = dict[str, list[Channel]]
Stage = tuple[frozenset[int], Moves, bool]
"""A setting on the way to another, the relays that move to reach it, and whether they close."""
_ABSURD = 50
"""Ranges. No fault takes a reading this far, so it is a meter's own word for an overload."""


class Guard(Rules):
    def __init__(
        self,
        instruments: Instruments,
        network: Network,
        pause: Callable[[float], None] = time.sleep,
    ):
        super().__init__(network)
        self._instruments, self.pause = instruments, pause
        self._orders: dict[int, Callable[[], object]] = {}
        """The last call that set each source which is on."""
        self.undoing: dict[object, tuple[str, tuple[str, ...]]] = {}
        """For each command of the user's own that is in force: its instrument, and what ends it."""
        self.operations: Counter[int] = Counter()
        self.readings = self.made_safe = 0
        self._is_unsure = False
        """Whether the last attempt at the safe state failed, so that nothing above can be believed."""
        self._active: set[int] = set()
        self._loaded: dict[int, bool] = {}
        """The meters that may be on their low input resistance, and whether that is certain."""
        self._moves: dict[object, list[Stage]] = {}
        """Those that the rules have allowed."""

    def use(self, network: Network) -> None:
        if network is not self.network:
            self._moves = {}
        super().use(network)

    def _call(self, element: int, method: str, *args: float | str, **options: float) -> object:
        with self._instruments.blaming(str(self.network.analog[element].instrument)):
            return getattr(self._instruments.analog[element], method)(*args, **options)

    def _plan(self, closed: frozenset[int]) -> list[Stage]:
        return [
            (after, self._by_switch(before ^ after), after > before)
            for before, after in pairwise([self.closed, *self.way_to(closed)])
            if before != after
        ]

    def switch(self, closed: frozenset[int], sink: int | None = None) -> None:
        """Leave exactly these relays closed. They may join a `sink` to one other output."""
        self._be_sure()
        if self.is_sinking:
            raise UnsafeError("No relay may move while a source acts as a load.")
        if sink not in (None, self.sink):
            self.check_sink(sink)
        if self.sink not in (None, sink):
            self.switch(frozenset(), self.sink)
        self.sink = sink
        # The rules depend on nothing else, and the same few moves come again and again.
        outputs = self.extremes(), tuple(self.levels.items())
        key = self.closed, closed, outputs, self.in_selftest, self.shown_open, sink
        if (stages := self._moves.get(key)) is None:
            if len(self._moves) > 256:
                self._moves.clear()
            stages = self._moves[key] = self._plan(closed)
        for name in self._instruments.relays_of if self._instruments.stale else ():
            self._refresh(name)
        for setting, moves, closes in stages:
            if closes:
                for relay in setting - self.closed:
                    self.operations[relay] += 1
                self.closed = setting
            self._command(moves, "close_relays" if closes else "open_relays")
            self.closed = setting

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
        self.check_drive(source, (volts, *others), amps)
        self._refresh(self.network.analog[source].instrument)
        if not self.live.get(source):
            self.live.pop(source, None)
        self.live[source] = volts
        self.troughs.pop(source, None)

    def drive(self, source: int, volts: float, limit_amps: float) -> None:
        self._go_live(source, volts, limit_amps)
        step = self.network.analog[source].resolution
        if step and self.objection(source, self.closed, round(round(volts / step) * step, 12)):
            # Its nearest count would be too much.
            volts = math.trunc(volts / step) * step
        self._order(source, partial(self._call, source, "drive", volts, limit_amps=limit_amps))

    def hold_at_zero(self) -> None:
        """Turn on the sink that the relays were set for."""
        self._be_sure()
        if self.sink is not None:
            self._refresh(self.network.analog[self.sink].instrument)
            self.is_sinking = True
            self._call(self.sink, "drive", 0.0, limit_amps=SINK_AMPS)

    def drive_current(self, source: int, amps: float, limit_volts: float) -> None:
        self._go_live(source, limit_volts if amps >= 0 else -limit_volts, abs(amps), 0.0)
        self._order(
            source, partial(self._call, source, "drive_current", amps, limit_volts=limit_volts)
        )

    def drive_sine(
        self, source: int, volts: float, hertz: float, offset: float, limit_amps: float
    ) -> None:
        crest, trough = crests(volts, offset)
        self._go_live(source, crest, limit_amps, trough)
        self.troughs[source] = trough
        options = {"hertz": hertz, "offset": offset, "limit_amps": limit_amps}
        self._order(source, partial(self._call, source, "drive_sine", volts, **options))

    def _on_line(self, line: int, method: str, *args: bool | None) -> object:
        with self._instruments.blaming(str(self.network.wiring.lines[line].instrument)):
            return getattr(self._instruments.lines[line], method)(*args)

    def set_line(self, line: int, level: bool | None) -> None:
        own = self.network.wiring.lines[line]
        self._be_sure()
        self.check_line(line, level)
        self._refresh(own.instrument)
        self.levels[line] = level
        self._on_line(line, "set_level", level)
        if level == own.rest:
            del self.levels[line]

    def _rest(self, line: int) -> None:
        self._on_line(line, "set_level", self.network.wiring.lines[line].rest)
        self.levels.pop(line, None)

    def line_level(self, line: int) -> bool:
        self._refresh(self.network.wiring.lines[line].instrument)
        return bool(self._on_line(line, "level"))

    def send(self, key: object, name: str, command: str, safe: tuple[str, ...]) -> None:
        """What ends it is noted first, since a command that fails may have acted."""
        self._be_sure()
        if safe:
            self.undoing[key] = name, safe
        self._send(name, command)

    def _send(self, name: str, *commands: str) -> None:
        """Each is tried, whatever became of those before it."""
        with contextlib.ExitStack() as later:
            for command in commands[::-1]:
                later.callback(self._instruments.send, name, command)

    def undo(self, key: object) -> None:
        if key in self.undoing:
            name, safe = self.undoing[key]
            self._send(name, *safe)
            del self.undoing[key]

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
        if name not in self._instruments.stale or name not in self.network.wiring.commanded:
            return
        for source in (s for s in sources if s not in self.live):
            self.off(source)
        self._refresh(name)
        for source in (s for s in sources if s in self.live):
            self._orders[source]()
        for k, line in enumerate(self.network.wiring.lines):
            if line.instrument == name and line.direction != "in":
                self._on_line(k, "set_level", self.levels.get(k, line.rest))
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
        busy = any(
            self.network.analog[e].instrument == name for e in (*self._going_down(), *self._active)
        )
        busy |= any(self.network.wiring.lines[k].instrument == name for k in self.levels)
        return busy or not self.closed.isdisjoint(self._instruments.relays_of.get(name, ()))

    def sense(self, source: int) -> tuple[float, float]:
        return self._call(source, "sense")  # type: ignore[return-value]

    def amps(self, source: int) -> float:
        if self._instruments.can(source, "sense"):
            return float(self.sense(source)[1])
        return float(self._call(source, "read_current"))  # type: ignore[arg-type]

    def off(self, source: int) -> None:
        self._call(source, "off")
        self.live.pop(source, None)
        self.troughs.pop(source, None)
        if source == self.sink:
            self.is_sinking = False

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

    def measure(self, meter: int, function: str) -> float:
        """One reading of something other than DC volts."""
        is_ohms = function in (RESISTANCE, FOUR_WIRE)
        if is_ohms and (refusal := self.ohmmeter_refusal(meter, self.closed)):
            raise UnsafeError(refusal)
        self.readings += 1
        # It comes back to DC volts with its usual input resistance.
        self.load(self._loaded.keys() - {meter})
        return float(self._call(meter, "measure", function))  # type: ignore[arg-type]

    def _reading(self, meter: int) -> float:
        element = self.network.analog[meter]
        with self._instruments.blaming(str(element.instrument)):
            volts = float(self._instruments.analog[meter].read())
        if abs(volts) <= _ABSURD * max(element.full_scale, HIGHEST_VOLTS):
            return volts
        return -math.inf if volts < 0 else math.inf

    def verify(self, elements: Iterable[int], lines: Iterable[int] = ()) -> None:
        """Raise SettingsLost if one of these, or a switch or a line in use, was power-cycled."""
        names = [self.network.analog[element].instrument for element in elements]
        names += [self.network.wiring.relays[relay].instrument for relay in sorted(self.closed)]
        names += [self.network.wiring.lines[k].instrument for k in (*lines, *self.levels)]
        for name in filter(None, dict.fromkeys(names)):
            self._instruments.verify(name)

    def mute(self, contour: Contour) -> dict[str, frozenset[int]]:
        """Its instruments that cannot show whether they hear, each with its relays in the contour."""
        instruments, analog = self._instruments, self.network.analog
        driven = {analog[i].instrument for i in contour.analog if i not in contour.meters}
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
                own = (m for m in network.meters if network.analog[m].instrument == name)
                self.read(m for m in own if network.can_read(m, ()))

    def release(self) -> None:
        """Undo what we did, in the order of the safe state."""
        for line in list(self.levels)[::-1]:
            self._rest(line)
        for source in self._going_down():
            self.off(source)
        for normalizer in list(self._active):
            self.park(normalizer)
        self.switch(frozenset())
        self.load(())

    def _going_down(self) -> list[int]:
        """The sources that are on."""
        network, joins = self.network, self.joins(self.closed)
        supplies = network.mask_of([t.net for t in network.wiring.terminals if t.supply])
        sinks = [self.sink] if self.sink is not None and self.is_sinking else []
        return sorted(self.live, key=lambda s: not joins.with_port(s) & supplies)[::-1] + sinks

    def _safe_jobs(self) -> list[tuple[str | None, Callable[[], None]]]:
        instruments, network = self._instruments, self.network
        own = instruments.rack.instruments.items()
        lines = [(k, line) for k, line in enumerate(network.wiring.lines) if line.direction != "in"]
        sources = dict.fromkeys([*self._going_down(), *network.sources])
        return [
            *((name, partial(self.undo, key)) for key, (name, _) in reversed(self.undoing.items())),
            *((name, partial(self._send, name, *one.safe)) for name, one in own if one.safe),
            *((line.instrument, partial(self._rest, k)) for k, line in lines),
            *((network.analog[s].instrument, partial(self.off, s)) for s in sources),
            *((network.analog[n].instrument, partial(self.park, n)) for n in network.normalizers),
            # A changeover relay closes a contact as it is released, so those go last.
            *(
                (name, partial(self._move, some, "open_relays"))
                for turns in (False, True)
                for name, relays in instruments.relays_of.items()
                if (some := [k for k in relays if network.wiring.relays[k].changes_over == turns])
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
        self.made_safe += 1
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
            self.troughs, self.levels = {}, {}
            self.sink, self.is_sinking = None, False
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
