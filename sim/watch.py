"""An independent check of the safety rules, on what the instruments were told to do."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable

from contours.circuit.components import RESISTANCE, UNBOUNDED, Line, Source, Wiring
from sim.circuit import Circuit, Output
from sim.outputs import join

_SLACK = 1e-9
_SMALL_VOLTS, _SMALL_AMPS = 0.5, 2e-3
_SINK_AMPS = 0.01
Nets = tuple[str, str]


def _gives(output: Output) -> bool:
    return output.on and bool(output.volts or output.sine)


class _View:
    """Which nets are one, and which are live, if just some contacts were closed and had no resistance."""

    def __init__(self, circuit: Circuit, wiring: Wiring, closed: Iterable[Nets], side: int):
        """`side` is the crest of any sine: 1 or −1."""
        closed, ground = list(closed), wiring.ground
        self.group: Callable[[str], str] = join(nets for nets in closed if ground not in nets)
        group = self.group
        self.grounded = {group(net) for nets in closed if ground in nets for net in nets}
        self.returns = self.grounded | {group(s.low) for s in wiring.sources if s.low}
        self.live = {
            group(s.net): o.volts + side * math.sqrt(2) * o.sine or _SLACK
            for s in wiring.sources
            if _gives(o := circuit.outputs[s.name])
        }
        spans = [[group(net) for net in r.between] for r in wiring.resistors if r.between[1:]]
        onward = [
            (a, b, 1.0) for span in spans for a, b in (span, span[::-1]) if b not in self.returns
        ]
        onward += [
            (group(n.input), group(n.output), circuit.gains[n.name]) for n in wiring.normalizers
        ]
        for _ in range(len(onward) if self.live else 0):
            for near, far, gain in onward:
                if near in self.live:
                    self.live.setdefault(far, self.live[near] * gain)

    def across(self, net: str, low: str | None) -> float | None:
        """None if neither is live."""
        high, less = (self.live.get(self.group(n)) if n else None for n in (net, low))
        return None if high is None and less is None else (high or 0.0) - (less or 0.0)


class Watch:
    """It judges by the `wiring` that the runtime was given, which a miswired circuit does not have."""

    def __init__(self, circuit: Circuit, wiring: Wiring | None = None):
        self._circuit = circuit
        self._wiring = wiring = wiring or circuit.wiring
        self.violations: list[str] = []
        self.selftest = True
        self.terminals_open = False
        self.exploring = False
        """Whether the wiring is being found out. Outputs may then meet, so all must stay small."""
        self._inputs = [
            *((m.name, m.net, m.low, m.range) for m in wiring.meters),
            *((n.name, n.input, None, n.range) for n in wiring.normalizers),
            *((t.net, t.net, None, t.range) for t in wiring.terminals),
        ]
        self._fragile = [(s.name, s.net, s.withstand) for s in wiring.sources]
        self._fragile += [(m.name, m.net, m.withstand) for m in wiring.meters]
        self._fragile += [
            (n.name, net, n.withstand) for n in wiring.normalizers for net in (n.input, n.output)
        ]
        self._fragile += [
            (t.net, t.net, t.range if t.withstand == UNBOUNDED else t.withstand)
            for t in wiring.terminals
        ]
        self._fragile += [(line.name, line.net, line.withstand) for line in wiring.lines]
        self._fragile = [f for f in self._fragile if f[2] != UNBOUNDED]
        self._loads = {*(s.net for s in wiring.sources), *(t.net for t in wiring.terminals)}
        self._loads.update(net for n in wiring.normalizers for net in (n.input, n.output))
        self._by_name = {relay.name: relay for relay in wiring.relays}
        self._changeovers = {relay.name for relay in wiring.relays if relay.changes_over}
        self._side, self._was_powered = 1, False
        circuit.observers.append(self._check_both_crests)

    def report(self, violation: str) -> None:
        if violation not in self.violations:
            self.violations.append(violation)

    def unsafe(self) -> dict[str, str]:
        """What keeps the rack from its safe state, by element."""
        circuit = self._circuit
        found = {s.name: "on" for s in self._wiring.sources if self._is_on(s)}
        found |= {
            n.name: "at unity gain or more"
            for n in self._wiring.normalizers
            if n.instrument and abs(circuit.gains[n.name]) >= 1
        }
        found |= {line.name: "not at rest" for line in self._moved_lines()}
        found |= dict.fromkeys(circuit.test_amps, "set to ohms")
        return found | dict.fromkeys(sorted(circuit.commanded), "closed")

    def _is_on(self, source: Source) -> bool:
        output = self._circuit.outputs[source.name]
        return output.on and bool(output.volts or output.sine or not output.off_amps)

    def _may_sink(self, source: Source) -> bool:
        """Tell whether it may be another output's load: in a self-test, while it is off or holds 0 V."""
        output = self._circuit.outputs[source.name]
        is_idle = not output.on or not (_gives(output) or output.forces_amps is not None)
        return source.sinks and is_idle and self.selftest and not self.exploring

    def _closed(self, operated: set[str]) -> list[Nets]:
        relays = (self._by_name[name] for name in operated | self._changeovers)
        closed = [c.between for r in relays for c in r.contacts if c.rests != (r.name in operated)]
        plug = self._wiring.plug if self._circuit.plugged else ()
        return closed + [(first, other) for first, *others in plug for other in others]

    def _view(self, closed: Iterable[Nets]) -> _View:
        return _View(self._circuit, self._wiring, closed, self._side)

    def _moved_lines(self) -> list[Line]:
        levels = self._circuit.levels
        return [line for line in self._wiring.lines if levels[line.name] not in (line.rest, None)]

    def _check_both_crests(self, moved: set[str]) -> None:
        has_sine = any(o.on and o.sine for o in self._circuit.outputs.values())
        for self._side in (-1, 1) if has_sine else (1,):
            self._check(moved)

    def _check_device(self, view: _View) -> None:
        """What the other functions may not do to it, and the order in which it loses power."""
        circuit, wiring, group = self._circuit, self._wiring, view.group
        lines = {group(line.net) for line in self._moved_lines() if circuit.levels[line.name]}
        moved = {group(line.net) for line in self._moved_lines()}
        is_spared = self.selftest and not self.terminals_open
        if is_spared and any(group(t.net) in moved for t in wiring.terminals):
            self.report("rule 3: a line to a terminal was set")
        for meter in (m for m in wiring.meters if m.name in circuit.test_amps):
            function = meter.function(RESISTANCE)
            for t in (t for t in wiring.terminals if group(t.net) == group(meter.net)):
                if function and t.withstand[1] < function.volts and not t.accept_risk:
                    self.report(f"rule 1: {t.net} does not withstand the ohmmeter {meter.name}")
        live = [t for t in wiring.terminals if group(t.net) in {*view.live, *lines}]
        is_powered = any(t.supply for t in live)
        if self._was_powered and live and not (is_powered or self.selftest):
            self.report(f"rule 7: {live[0].net} was still driven when the device lost power")
        self._was_powered = is_powered

    def _check(self, moved: set[str]) -> None:
        circuit, wiring = self._circuit, self._wiring
        on = [source for source in wiring.sources if self._is_on(source)]
        if self.selftest and len(on) > (2 if any(map(self._may_sink, on)) else 1):
            self.report("rule 1: two sources were on at once")
        if self.exploring:
            return self._check_small()
        closed = self._closed(circuit.commanded)
        view = self._view(closed)
        if moved:
            self._check_moves(moved, closed, view)
        self._check_device(view)
        if not view.live:
            return None
        if not view.returns.isdisjoint(view.live):
            self.report("rule 2: a source was on into a short")
        sources = [
            (s.name, s.net, None, s.range)
            for s in wiring.sources
            if circuit.outputs[s.name].forces_amps is None
        ]
        for name, net, low_net, (low, high) in (*self._inputs, *sources):
            volts = view.across(net, low_net)
            if volts and not low - _SLACK <= volts <= high + _SLACK:
                self.report(f"rule 1: {name} was taken beyond its range")
        self._check_heat(view)
        self._check_sinks(view)
        return self._check_withstand(view)

    def _check_small(self) -> None:
        circuit = self._circuit
        for s in self._wiring.sources:
            output = circuit.outputs[s.name]
            most = max(_SMALL_AMPS, s.least_limit or math.inf)
            if self._is_on(s) and (
                abs(output.volts) > _SMALL_VOLTS or output.limit_amps > most + _SLACK
            ):
                self.report(f"rule 1: {s.name} was not kept small while the wiring was unknown")
        working = (
            n for n in self._wiring.normalizers if n.instrument and abs(circuit.gains[n.name]) >= 1
        )
        if circuit.commanded and any(working):
            self.report("rule 1: a normalizer could have latched while the wiring was unknown")

    def _check_withstand(self, view: _View) -> None:
        """As things are, and as one stuck relay or one switch without power would leave them."""
        commanded, views = self._circuit.commanded, [view]
        for switch in {self._by_name[name].instrument for name in commanded & self._changeovers}:
            held = {name for name in commanded if self._by_name[name].instrument != switch}
            views.append(self._view(self._closed(held)))
        near: dict[str, list[float]] = defaultdict(list)
        for _, contact in self._wiring.contacts if self.selftest and self._fragile else ():
            a, b = map(view.group, contact.between)
            near[a].append(view.live.get(b, 0.0))
            near[b].append(view.live.get(a, 0.0))
        for name, net, (low, high) in self._fragile:
            levels = near[view.group(net)] + [v.live.get(v.group(net), 0.0) for v in views]
            if min(levels) < min(low, 0) - _SLACK or max(levels) > max(high, 0) + _SLACK:
                self.report(f"rule 1: {name} was at risk of more than it withstands")

    def _check_heat(self, view: _View) -> None:
        """Each resistor to ground or to a return, as if the contacts on the way had no resistance."""
        circuit, wiring, group = self._circuit, self._wiring, view.group
        for r in wiring.resistors:
            hot = [node for net in r.between if (node := group(net)) not in view.returns]
            if len(hot) != 1 or hot[0] not in view.live:
                continue
            feeds = [(n.output, n.output_resistance, math.inf) for n in wiring.normalizers]
            feeds += [
                (s.net, s.output_resistance, o.limit_amps)
                for s in wiring.sources
                if _gives(o := circuit.outputs[s.name])
            ]
            # Fed through other resistors, it gets no more than it would directly.
            direct = [feed for feed in feeds if group(feed[0]) == hot[0]]
            amps = max(
                min(abs(view.live[hot[0]]) / (r.resistance + ohms), limit)
                for _, ohms, limit in direct or feeds
            )
            if amps**2 * r.resistance > r.power / 2 + _SLACK:
                self.report(f"rule 1: {r.name} was driven past half of its power")

    def _check_sinks(self, view: _View) -> None:
        """Each source that holds a live net down, as if the contacts on the way had no resistance."""
        circuit, wiring, group = self._circuit, self._wiring, view.group
        feeds = [(n.output, n.output_resistance, math.inf) for n in wiring.normalizers]
        feeds += [
            (s.net, s.output_resistance, math.inf if s.least_limit is None else o.limit_amps)
            for s in wiring.sources
            if _gives(o := circuit.outputs[s.name])
        ]
        for sink in filter(self._may_sink, wiring.sources):
            is_on = circuit.outputs[sink.name].on
            for net, ohms, limit in feeds if is_on or not sink.isolates_when_off else ():
                if group(net) == group(sink.net) and (volts := abs(view.live.get(group(net), 0))):
                    amps = min(volts / max(ohms + sink.output_resistance, _SLACK), limit)
                    if not is_on:
                        self.report(f"rule 2: {sink.name} was driven while it was off")
                    elif amps > _SINK_AMPS + _SLACK:
                        self.report(f"rule 1: {sink.name} had to sink more than 10 mA")

    def _check_moves(self, moved: set[str], closed: list[Nets], view: _View) -> None:
        circuit, wiring, group = self._circuit, self._wiring, view.group
        operated = [self._by_name[name] for name in circuit.commanded]
        channels = [relay.multiplexer for relay in operated if relay.exclusive]
        if len(set(channels)) < len(channels):
            self.report("rule 2: two channels of an exclusive multiplexer were closed")
        holding = [
            s for s in wiring.sources if circuit.outputs[s.name].on or not s.isolates_when_off
        ]
        outputs = [*(group(s.net) for s in holding), *(group(n.output) for n in wiring.normalizers)]
        has_sink = any(self._may_sink(s) and outputs.count(group(s.net)) == 2 for s in holding)
        if moved & circuit.commanded and len(outputs) - len(set(outputs)) > (1 if has_sink else 0):
            self.report("rule 2: two outputs were joined")
        if self.selftest and not self.terminals_open and moved & circuit.commanded:
            made = (c.between for r in operated for c in r.contacts if not c.rests)
            touched = {group(net) for nets in made for net in nets if net != wiring.ground}
            if any(group(t.net) in touched for t in wiring.terminals):
                self.report("rule 3: a path to a terminal was closed")
        if not any(map(_gives, circuit.outputs.values())):
            return
        before = self._closed(circuit.commanded ^ moved)
        apart = self._view(set(before) & set(closed))
        for state in (self._view(before), view):
            for name in moved:
                for joined in {
                    state.group(net) for net in self._by_name[name].nets
                } & state.live.keys():
                    # Only a meter may join or leave: every load must already be on the live side.
                    loads = {apart.group(net) for net in self._loads if state.group(net) == joined}
                    if len(loads) > 1 or not loads <= apart.live.keys():
                        self.report(f"rule 2: {name} moved under a live source")
