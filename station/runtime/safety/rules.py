"""The safety rules, as judgements on a state of the rack. The guard keeps that state and obeys them.

1. In a self-test one source is on at a time. Every level is within the range of all that is on
   its path, and within the withstand of all that one stuck relay, or one switch without power,
   could add. No resistor is driven past half of its power.
2. Relays move only away from live nets, unless they bring or take a meter alone. They open before
   others close, and no setting on the way joins two outputs.
3. A self-test closes no path to a terminal, and sets no line on one, unless the fixture is said to
   be empty.
4. A digital line that drives is an output like any other, and so is a meter that reads ohms.

Rules 1 and 2 have one exception. In a self-test, one source that `sinks` may be joined to one other
output as its load. It holds 0 V, and no more than 10 mA may be driven into it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from contours.circuit.components import RESISTANCE, UNBOUNDED, Normalizer, Source, Terminal
from contours.circuit.graph import Network, bits
from contours.circuit.joins import Joins
from contours.circuit.limits import SINK_AMPS, Hazard, Limits, sink_amps
from contours.circuit.moves import forbidden, order
from contours.circuit.parasitics import OHMMETER_AMPS
from station.errors import UnsafeError
from station.runtime.safety.hazards import objection, owner


class Rules:
    def __init__(self, network: Network):
        self.closed: frozenset[int] = frozenset()
        self.live: dict[int, float] = {}
        """The highest voltage, with its sign, of each source that is on."""
        self.troughs: dict[int, float] = {}
        """The other crest, of those that give a sine."""
        self.levels: dict[int, bool | None] = {}
        """Of the lines that are not at rest, in the order in which they left it."""
        self.in_selftest = False
        self.sink: int | None = None
        """The source that the closed relays may join to another output, as its load."""
        self.is_sinking = False
        """Whether that is on, and holds 0 V."""
        self._joins: dict[frozenset[int], Joins] = {}
        self._hazards: dict[tuple[int, frozenset[int]], list[Hazard]] = {}
        self.shown_open: frozenset[int] = frozenset()
        """The relays that a signal has shown open, with the device that is connected now."""
        self.not_shown: dict[int, str] = {}
        """Those for which that was tried and failed, each with a sentence."""
        self.network = network
        self._limits = Limits(network)

    def use(self, network: Network) -> None:
        """Judge by this view of the wiring, with its known faults."""
        if network is not self.network:
            self.network, self._limits = network, Limits(network)
            self._joins, self._hazards = {}, {}

    def joins(self, closed: frozenset[int]) -> Joins:
        if closed not in self._joins:
            if len(self._joins) > 256:
                self._joins, self._hazards = {}, {}
            self._joins[closed] = Joins(self.network, closed)
        return self._joins[closed]

    def extremes(self) -> tuple[tuple[int, float], ...]:
        """Each source that is on, with each level at which it has to be judged."""
        return *self.live.items(), *self.troughs.items()

    def driving(self, levels: Mapping[int, bool | None]) -> dict[int, float]:
        """The ports that logic would drive, each with the most volts that it would have."""
        wiring, ports = self.network.wiring, self.network.port_of
        found = {ports[net]: c.high for c in wiring.converters for net in c.outputs}
        for k, line in enumerate(wiring.lines):
            if (level := levels.get(k, line.rest)) is not None:
                found[ports[line.net]] = line.high if level else 0.0
        return found

    def _logic_refusal(
        self, closed: frozenset[int], levels: Mapping[int, bool | None], among: int = -1
    ) -> str | None:
        """Only the groups with one of the ports `among` are judged."""
        network, joins, driving = self.network, self.joins(closed), self.driving(levels)
        others = sum(1 << port for port in (*driving, *self.live))
        others |= network.output_mask | network.return_mask
        for port, volts in driving.items():
            mask, net = joins.with_port(port), owner(network, port)
            if not mask & among:
                continue
            if mask & others & ~(1 << port):
                return f"The digital output on {net} may not be joined to another output, or to ground."
            for far in bits(mask):
                if volts > self._limits.survives(far)[1]:
                    return f"{volts:g} V from the digital output on {net} is beyond what {owner(network, far)} withstands."
        return None

    def check_line(self, line: int, level: bool | None) -> None:
        network, own = self.network, self.network.wiring.lines[line]
        port, joins = network.port_of[own.net], self.joins(self.closed)
        if level == own.rest:
            return
        if self.in_selftest and joins.with_port(port) & network.fixture_mask:
            raise UnsafeError(f"A self-test may not set {own.name}, which leads to a terminal.")
        rivals = self.driving({**self.levels, line: None})
        if port in rivals:
            raise UnsafeError(f"{own.name} may not drive {own.net}, since another output does.")
        if refusal := self._logic_refusal(self.closed, {**self.levels, line: level}, 1 << port):
            raise UnsafeError(refusal)

    def ohmmeter_refusal(self, meter: int, closed: frozenset[int]) -> str | None:
        """Its current is so small that only a stated limit forbids it."""
        network, element = self.network, self.network.analog[meter]
        mask, function = self.joins(closed).with_port(meter), element.function(RESISTANCE)
        outputs = sum(1 << port for port in (*self.live, *self.driving(self.levels)))
        if mask & (outputs | network.output_mask):
            return f"{element.name} may not read ohms on a net that the rack drives."
        volts = function.volts if function else math.inf
        for t in network.wiring.terminals:
            is_weak = t.withstand[1] < volts or t.current_limit < OHMMETER_AMPS
            if is_weak and mask >> network.port_of[t.net] & 1 and not t.accept_risk:
                return f"To read ohms, {element.name} may put {volts:g} V and 1 mA on {t.net}, which allows less. If it gives less, state that as `resistance.volts`. Else add `accept_risk: true` to the terminal."
        return None

    def hazards(self, source: int, closed: frozenset[int], volts: float) -> list[Hazard]:
        """All that a level would be too much for, less the risks that the rack file accepts."""
        if (found := self._hazards.get((source, closed))) is None:
            joins, limits = self.joins(closed), self._limits
            every = (*limits.on_path(joins, source), *limits.at_risk(joins, source))
            bounded = (h for h in every if h.span != UNBOUNDED)
            found = self._hazards[source, closed] = [
                hazard._replace(relays=relays)
                for hazard in bounded
                if (relays := tuple(k for k in hazard.relays if self._carries(k, source, closed)))
                or not hazard.relays
            ]
        return [h for h in found if not (h.span[0] <= volts <= h.span[1] or self.accepts(h))]

    def _carries(self, stuck: int, source: int, closed: frozenset[int]) -> bool:
        """A changeover relay that is stuck on one throw has left the other, and what it got from there."""
        wiring = self.network.wiring
        if not wiring.relays[stuck].changes_over:
            return True
        joins = Joins(self.network, closed ^ {stuck})
        made = joins.contacts.intersection(wiring.contacts_of[stuck])
        return not joins.live(source).keys().isdisjoint(map(joins.with_contact, made))

    def hazards_of_reading(self, terminal: Terminal, closed: frozenset[int]) -> list[Hazard]:
        """The other terminals that the ends of its range would be too much for, with a meter on it."""
        low, high = terminal.range
        found = self._limits.beside_node(self.joins(closed), self.network.node_of[terminal.net])
        return [
            hazard
            for hazard in (found if terminal.range != UNBOUNDED else ())
            if not (hazard.span[0] <= low <= high <= hazard.span[1] or self.accepts(hazard))
            and not self.closed.issuperset(hazard.relays)
        ]

    def accepts(self, hazard: Hazard) -> bool:
        place = hazard.port - self.network.first_terminal
        needs_a_fault = bool(hazard.relays or hazard.unpowered) and not self.in_selftest
        return needs_a_fault and place >= 0 and self.network.wiring.guarded[place].accept_risk

    def objection(self, source: int, closed: frozenset[int], volts: float) -> str | None:
        for hazard in self.hazards(source, closed, volts):
            if (
                self.in_selftest
                or not hazard.relays
                or not self.shown_open.issuperset(hazard.relays)
            ):
                why = next((self.not_shown[k] for k in hazard.relays if k in self.not_shown), "")
                return objection(self.network, hazard, source, volts, why, bool(self.live))
        return None

    def refusal(self, closed: frozenset[int]) -> str | None:
        """Why the relays may not go from where they are to this setting."""
        network, relays, after = self.network, self.network.wiring.relays, self.joins(closed)
        if clash := network.clash(closed):
            return "{} and {} are channels of one multiplexer, which closes one at a time.".format(
                *(relays[k].name for k in clash)
            )
        if (relay := forbidden(after, 0, self.closed, self.sink)) is not None:
            return f"Closing {relays[relay].name} would join two outputs."
        spared = network.fixture_mask if self.in_selftest else 0
        if spared and (relay := forbidden(after, spared, self.closed, self.sink)) is not None:
            return f"A self-test may not close {relays[relay].name}, which leads to a terminal."
        if network.wiring.pins and (new := after.contacts - self.joins(self.closed).contacts):
            made = sum({after.with_contact(contact) for contact in new})
            if refusal := self._logic_refusal(closed, self.levels, made):
                return refusal
        moved = self.closed ^ closed
        plain = frozenset(k for k in moved if not relays[k].changes_over)
        apart = self.joins(self.closed - plain) if moved == plain else Joins(network, closed, moved)
        states = self.joins(self.closed), after, apart, self.joins(closed | plain)
        for source, volts in self.extremes():
            loads = {
                frozenset(mask & ~network.meter_mask for mask in one.driven_nets(source))
                for one in states
            }
            returns = {one.low_of(source) & ~network.meter_mask for one in states}
            if len(loads) > 1 or len(returns) > 1:
                return f"These relays may not move while {network.analog[source].name} is on."
            if refusal := self.objection(source, closed, volts):
                return refusal
        return None

    def way_to(self, closed: frozenset[int]) -> list[frozenset[int]]:
        """The settings that the relays pass through, with this one last."""
        if refusal := self.refusal(closed):
            raise UnsafeError(refusal)
        network, rest = self.network, frozenset[int]()

        def allowed(setting: frozenset[int]) -> bool:
            return self.refusal(setting) is None

        way = order(network, self.closed, closed, allowed)
        if way is None and not self.live:
            legs = order(network, self.closed, rest, allowed), order(network, rest, closed, allowed)
            way = None if legs[0] is None or legs[1] is None else legs[0] + legs[1]
        if way is None:
            raise UnsafeError("There is no safe order in which to move these changeover relays.")
        return way

    def check_sink(self, sink: int) -> None:
        source = self.network.wiring.sources[sink]
        if not (self.in_selftest and source.sinks) or self.live:
            raise UnsafeError(f"{source.name} may not act as a load.")

    def _check_sunk_current(self, source: int, sink: int, volts: float, amps: float) -> None:
        network, wiring, joins = self.network, self.network.wiring, self.joins(self.closed)
        load, path = wiring.sources[sink], joins.live(source).get(joins.with_port(sink))
        if source == sink or not self.is_sinking:
            raise UnsafeError(f"{load.name} has to hold 0 V while it is joined as a load.")
        outputs: tuple[Source | Normalizer, ...] = (*wiring.sources, *wiring.normalizers)
        if (
            path
            and sink_amps(outputs[path[-1]], load, volts * network.gain(path), amps) > SINK_AMPS
        ):
            raise UnsafeError(f"{volts:g} V would drive more than 10 mA into {load.name}.")

    def check_drive(self, source: int, levels: Sequence[float], amps: float) -> None:
        name, volts = self.network.analog[source].name, levels[0]
        joins = self.joins(self.closed)
        others_on = sum(1 << other for other in (*self.live, *self.driving(self.levels)))
        others = (self.network.output_mask | others_on) & ~(1 << source)
        if self.sink is not None:
            self._check_sunk_current(source, self.sink, max(levels, key=abs), amps)
            others &= ~(1 << self.sink)
        if joins.with_port(source) & others:
            raise UnsafeError(f"{name} may not be on while it is joined to another output.")
        if joins.shorts(source):
            raise UnsafeError(
                f"{name} may not be on while its output is joined to ground or to a low terminal."
            )
        for level in levels:
            if refusal := self.objection(source, self.closed, level):
                raise UnsafeError(refusal)
        if abs(volts) > self._limits.coolest(joins, source, amps, self.in_selftest):
            raise UnsafeError(
                f"{volts:g} V from {name} would drive a resistor past half of its power."
            )
