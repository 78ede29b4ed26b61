"""The safety rules, as judgements on a state of the rack. The guard keeps that state and obeys them.

1. In a self-test one source is on at a time. Every level is within the range of all that is on
   its path, and within the withstand of all that one stuck relay, or one switch without power,
   could add. No resistor is driven past half of its power.
2. Relays move only away from live nets, unless they bring or take a meter alone. They open before
   others close, and no setting on the way joins two outputs.
3. A self-test closes no path to a terminal, unless the fixture is said to be empty.
"""

from __future__ import annotations

from collections.abc import Sequence

from contours.circuit.components import UNBOUNDED, Terminal
from contours.circuit.graph import Network
from contours.circuit.joins import Joins
from contours.circuit.limits import Hazard, Limits
from contours.circuit.moves import forbidden, order
from station.errors import UnsafeError
from station.runtime.safety.hazards import objection


class Rules:
    def __init__(self, network: Network):
        self.closed: frozenset[int] = frozenset()
        self.live: dict[int, float] = {}
        """The highest voltage, with its sign, of each source that is on."""
        self.in_selftest = False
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
        if (relay := forbidden(after, 0, self.closed)) is not None:
            return f"Closing {relays[relay].name} would join two outputs."
        spared = network.fixture_mask * self.in_selftest
        if spared and (relay := forbidden(after, spared, self.closed)) is not None:
            return f"A self-test may not close {relays[relay].name}, which leads to a terminal."
        moved = self.closed ^ closed
        plain = frozenset(k for k in moved if not relays[k].changes_over)
        apart = self.joins(self.closed - plain) if moved == plain else Joins(network, closed, moved)
        states = self.joins(self.closed), after, apart, self.joins(closed | plain)
        for source, volts in self.live.items():
            loads = {frozenset(m & ~network.meter_mask for m in one.live(source)) for one in states}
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

    def check_drive(self, source: int, levels: Sequence[float], amps: float) -> None:
        name, volts = self.network.analog[source].name, levels[0]
        joins = self.joins(self.closed)
        others_on = sum(1 << other for other in self.live)
        if joins.with_port(source) & (self.network.output_mask | others_on) & ~(1 << source):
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
