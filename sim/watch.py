"""An independent check of the safety rules, on what the instruments were told to do."""

from __future__ import annotations

import math
from collections.abc import Callable

from contours.circuit.components import UNBOUNDED, Relay
from sim.circuit import Circuit
from sim.outputs import join

_SLACK = 1e-9


class Watch:
    def __init__(self, circuit: Circuit):
        self._circuit, self._wiring = circuit, circuit.wiring
        self.violations: list[str] = []
        self.selftest = True
        self.terminals_open = False
        wiring = circuit.wiring
        self._inputs = [
            *((m.name, m.net, m.range) for m in wiring.meters),
            *((n.name, n.input, n.range) for n in wiring.normalizers),
        ]
        self._inputs += [(t.net, t.net, t.range) for t in wiring.terminals]
        self._fragile = [(s.name, s.net, s.withstand) for s in wiring.sources]
        self._fragile += [(m.name, m.net, m.withstand) for m in wiring.meters]
        self._fragile += [
            (n.name, net, n.withstand) for n in wiring.normalizers for net in (n.input, n.output)
        ]
        self._fragile += [
            (t.net, t.net, t.range if t.withstand == UNBOUNDED else t.withstand)
            for t in wiring.terminals
        ]
        self._fragile = [f for f in self._fragile if f[2] != UNBOUNDED]
        self._loads = {*(s.net for s in wiring.sources), *(t.net for t in wiring.terminals)}
        self._loads.update(net for n in wiring.normalizers for net in (n.input, n.output))
        self._by_name = {relay.name: relay for relay in wiring.relays}
        circuit.observers.append(self._check)

    def report(self, violation: str) -> None:
        if violation not in self.violations:
            self.violations.append(violation)

    def unsafe(self) -> dict[str, str]:
        """What keeps the rack from its safe state, by element."""
        circuit = self._circuit
        found = {
            name: "on"
            for name, o in circuit.outputs.items()
            if o.on and (o.volts or not o.off_amps)
        }
        found |= {
            n.name: "at unity gain or more"
            for n in self._wiring.normalizers
            if n.instrument and abs(circuit.gains[n.name]) >= 1
        }
        return found | dict.fromkeys(sorted(circuit.commanded), "closed")

    def _groups(self, closed: set[str]) -> Callable[[str], str]:
        return join(r.between for r in map(self._relay, closed))

    def _relay(self, name: str) -> Relay:
        return self._by_name[name]

    def _live(self, group: Callable[[str], str]) -> dict[str, float]:
        circuit = self._circuit
        live = {
            group(s.net): o.volts
            for s in self._wiring.sources
            if (o := circuit.outputs[s.name]).on and o.volts
        }
        for _ in self._wiring.normalizers:
            for n in self._wiring.normalizers:
                if group(n.input) in live:
                    live.setdefault(group(n.output), live[group(n.input)] * circuit.gains[n.name])
        return live

    def _check(self, moved: set[str]) -> None:
        circuit, wiring = self._circuit, self._wiring
        group = self._groups(circuit.commanded)
        live = self._live(group)
        if moved:
            self._check_moves(moved)
            outputs = [
                *(
                    group(s.net)
                    for s in wiring.sources
                    if circuit.outputs[s.name].on or not s.isolates_when_off
                ),
                *(group(n.output) for n in wiring.normalizers),
            ]
            if moved & circuit.commanded and len(set(outputs)) < len(outputs):
                self.report("rule 2: two outputs were joined")
        if self.selftest:
            if sum(o.on and bool(o.volts or not o.off_amps) for o in circuit.outputs.values()) > 1:
                self.report("rule 1: two sources were on at once")
            touched = {group(self._relay(name).between[0]) for name in moved & circuit.commanded}
            if not self.terminals_open and any(group(t.net) in touched for t in wiring.terminals):
                self.report("rule 3: a path to a terminal was closed")
        if not live:
            return
        sources = [
            (s.name, s.net, s.range)
            for s in wiring.sources
            if circuit.outputs[s.name].forces_amps is None
        ]
        for name, net, (low, high) in (*self._inputs, *sources):
            if group(net) in live and not low - _SLACK <= live[group(net)] <= high + _SLACK:
                self.report(f"rule 1: {name} was taken beyond its range")
        self._check_heat(group, live)
        for name, net, (low, high) in self._fragile:
            near = {group(net)}
            if self.selftest:
                ends = [(group(a), group(b)) for a, b in (r.between for r in wiring.relays)]
                near |= {other for pair in ends if group(net) in pair for other in pair}
            bottom, top = min(low, 0) - _SLACK, max(high, 0) + _SLACK
            if not all(bottom <= live.get(g, 0.0) <= top for g in near):
                self.report(f"rule 1: {name} was at risk of more than it withstands")

    def _check_heat(self, group: Callable[[str], str], live: dict[str, float]) -> None:
        """Each resistor to ground, as if the contacts on the way had no resistance."""
        circuit, wiring = self._circuit, self._wiring
        for r in (r for r in wiring.resistors if not r.between[1:] and group(r.between[0]) in live):
            node, feeds = (
                group(r.between[0]),
                [(n.output, n.output_resistance, math.inf) for n in wiring.normalizers],
            )
            feeds += [
                (s.net, s.output_resistance, o.limit_amps)
                for s in wiring.sources
                if (o := circuit.outputs[s.name]).on
            ]
            amps = max(
                min(abs(live[node]) / (r.resistance + ohms), limit)
                for net, ohms, limit in feeds
                if group(net) == node
            )
            if amps**2 * r.resistance > r.power / 2 + _SLACK:
                self.report(f"rule 1: {r.name} was driven past half of its power")

    def _check_moves(self, moved: set[str]) -> None:
        apart = self._groups(self._circuit.commanded - moved)
        together = self._groups(self._circuit.commanded | moved)
        live_apart, live_together = self._live(apart), self._live(together)
        for name in moved:
            if (joined := together(self._relay(name).between[0])) in live_together:
                # Only a meter may join or leave: every load must already be on the live side.
                loads = {apart(net) for net in self._loads if together(net) == joined}
                if len(loads) > 1 or not loads <= live_apart.keys():
                    self.report(f"rule 2: {name} moved under a live source")
