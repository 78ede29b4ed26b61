"""The contours that check AC, frequency, current and ohms: which settings serve, and at what levels."""

from __future__ import annotations

import math
from collections.abc import Iterator
from random import Random

from contours.circuit import components as w
from contours.circuit.contour import FOUR_WIRE, SENSED, VOLTS, Check, Contour, Functional, Setting
from contours.circuit.graph import Network
from contours.circuit.joins import Joins
from contours.circuit.limits import HIGHEST_VOLTS, REACH, Limits
from contours.circuit.moves import forbidden, order
from contours.circuit.parasitics import SAFE_DRAW
from contours.faults.witnesses import current_rating
from contours.planning.access import link
from contours.planning.direct import DirectContours

_ROUTES = 3
"""For each purpose, so that a failure can be tried again by other relays."""
_LEAST_LIMIT_VOLTS = 1.0
"""That every source which forces a current can be set to."""
_SHUNT_OHMS = 20.0
"""Of a current input with its route, at some milliamps."""
_HEADROOM = 1.3
"""Of a forced current's voltage limit, over what its load needs."""


def _rounded(level: float) -> float:
    """Down, to two digits."""
    step = 10.0 ** (math.floor(math.log10(abs(level))) - 1)
    return float(f"{math.trunc(level / step) * step:.2g}")


def is_allowed(network: Network, closed: frozenset[int]) -> bool:
    """For a setting that leads to a pin, which no DC contour does."""

    def allowed(setting: frozenset[int]) -> bool:
        return forbidden(Joins(network, setting), network.fixture_mask) is None

    is_whole = closed.isdisjoint(network.broken) and not network.clash(closed)
    return is_whole and allowed(closed) and order(network, frozenset(), closed, allowed) is not None


def routes_between(
    network: Network, start: int, goal: int, count: int = _ROUTES
) -> Iterator[frozenset[int]]:
    """Routes that share no relay, of which the first is the shortest."""
    barred: set[int] = set()
    for _ in range(count):
        if (relays := link(network, start, goal, (), barred, frozenset())) is None:
            return
        if is_allowed(network, relays):
            yield relays
        if not relays:
            return
        barred |= relays


class Signals:
    def __init__(self, direct: DirectContours):
        self._direct, self._network, self._limits = direct, direct.network, Limits(direct.network)
        self._meters, self._rng = direct.router.meters, Random(0)

    def _having(self, elements: list[int], name: str) -> dict[int, w.Function]:
        found = {k: self._network.analog[k].function(name) for k in elements}
        return {k: f for k, f in found.items() if f and (f.reads or k not in self._meters)}

    def is_clean(self, closed: frozenset[int], driver: int) -> bool:
        """Whether no named fault has a part in it."""
        network, joins = self._network, Joins(self._network, closed)
        mask = sum(joins.live(driver))
        named = (k for k, r in enumerate(network.wiring.resistors) if r.name in network.modes)
        ports = sum(1 << network.first_resistor + k for k in named) | network.avoided
        ports |= (ports & ~network.avoided) << len(network.wiring.resistors)
        joined = {network.ends[k][0] for k in network.broken if len({*network.ends[k]}) == 1}
        is_joined = any(joins.with_node(node) & mask for node in joined)
        return not (mask & ports or is_joined) and closed.isdisjoint(network.broken)

    def _listeners(self, base: Contour) -> dict[int, tuple[int, ...]]:
        """The meters that it drives, each with the normalizers on the way."""
        joins = Joins(self._network, base.closed)
        live = joins.live(base.source)
        return {
            m: live[joins.with_port(m)][1:]
            for m in base.meters
            if joins.with_port(m) in live and joins.share_a_return(base.source, m)
        }

    def _sines(self, base: Contour, most: float = math.inf) -> list[Check]:
        network, paths, (low, high) = self._network, self._listeners(base), sorted(base.levels[1:])
        chain = self._having([base.source, *base.normalizers], w.AC)
        own = chain.get(base.source)
        if not (own and own.gives) or len(chain) <= len(base.normalizers):
            return []
        offset = 0.0 if min(-low, high) > (high - low) / 4 else _rounded((low + high) / 2)
        meters = self._having(list(paths), w.AC)
        tops = [min(offset - low, high - offset) / math.sqrt(2), own.range[1]]
        for m, path in paths.items():
            tops += [chain[n].range[1] / abs(network.gain(path[:k])) for k, n in enumerate(path)]
            tops += [meters[m].range[1] / abs(network.gain(path))] if m in meters else []
        volts = min(_rounded(REACH * min(tops)), most)
        band = w.overlap(*(f.band for f in chain.values()))
        if volts < own.range[0] or band[0] > band[1]:
            return []
        sine = Check(w.AC, base.source, (), volts, base.limit_amps, offset=offset)
        ends = {end for f in meters.values() for end in w.overlap(band, f.band)}
        checks = []
        for hertz in sorted(end for end in ends if band[0] <= end <= band[1]):
            readers = tuple((m, w.AC) for m, f in meters.items() if f.band[0] <= hertz <= f.band[1])
            if readers:
                checks.append(sine._replace(hertz=hertz, readers=readers))
        counters = self._having(list(paths), w.FREQUENCY)
        spans = (
            f.range
            for f in (*counters.values(), *self._having([base.source], w.FREQUENCY).values())
        )
        first, last = w.overlap(band, *spans)
        if counters and first <= last:
            hertz = max(_rounded(math.sqrt(first * last)), first)
            readers = tuple((m, w.FREQUENCY) for m in counters)
            checks.append(sine._replace(function=w.FREQUENCY, hertz=hertz, readers=readers))
        return checks

    def _forced(self, source: int, joins: Joins, ohms: float, most: w.Span) -> Iterator[Check]:
        """Each way that it may go, into a load of about so many ohms."""
        span, amps = self._limits.safe(joins, source, HIGHEST_VOLTS)
        amps = min(amps, w.DEFAULT_LIMIT_AMPS)
        for sign, volts, rated in zip((1, -1), span[::-1], most[::-1], strict=True):
            top = min(REACH * sign * volts, self._limits.coolest(joins, source, amps, beside=True))
            level = min(SAFE_DRAW * amps, REACH * sign * rated, top / _HEADROOM / ohms)
            if level > 0 and top >= _LEAST_LIMIT_VOLTS:
                limit = _rounded(min(max(2 * level * ohms, _LEAST_LIMIT_VOLTS), top))
                yield Check(w.CURRENT, source, (), sign * _rounded(level), limit, forces=True)

    def _currents(self, base: Contour) -> list[Check]:
        network, source = self._network, base.source
        joins, rating = Joins(network, base.closed), current_rating(network.analog[source])
        loads, meters = joins.loads(joins.with_port(source)), self._listeners(base)
        if not (rating and meters and len(loads) == 1) or base.normalizers:
            return []
        sensed = [(source, SENSED)] if rating.reads else []
        readers = (*sensed, *((m, VOLTS) for m in meters))
        ports = joins.with_port(source) >> network.first_resistor
        ohms = sum(r.resistance for k, r in enumerate(network.wiring.resistors) if ports >> k & 1)
        ohms = max(ohms, loads[0][0].resistance) + network.wiring.ohms_of(base.closed)
        checks = list(self._forced(source, joins, ohms, rating.range)) if rating.gives else []
        if rating.reads and not checks:
            levels = (v for v in base.levels[1:] if rating.range[0] <= v / ohms <= rating.range[1])
            checks = [Check(w.CURRENT, source, (), v, base.limit_amps) for v in levels if v]
        return [check._replace(readers=readers) for check in checks]

    def _on(self, base: Contour, most: float = math.inf) -> Functional | None:
        if not self.is_clean(base.closed, base.source):
            return None
        checks = (*self._sines(base, most), *self._currents(base))
        return Functional(base.closed, base.normalizers, checks) if checks else None

    def _to_meters(self) -> Iterator[Contour]:
        direct, network, router = self._direct, self._network, self._direct.router
        meters = list(self._having(self._meters, w.AC) | self._having(self._meters, w.FREQUENCY))
        groups = [meters[k : k + 3] for k in range(0, len(meters), 2) if k == 0 or meters[k + 1 :]]
        for source in self._having(router.sources, w.AC):
            for via in (None, *self._having(list(network.normalizers), w.AC)):
                for group in groups * _ROUTES + ([[m] for m in meters] if len(meters) > 1 else []):
                    setting = router.between(source, group, self._rng, via)
                    yield from direct.of([setting], loaded=False)

    def _to_resistors(self) -> Iterator[Contour]:
        """With the meters on the resistor's own net where the wiring allows, so that no contact counts."""
        direct, network, router, rng = self._direct, self._network, self._direct.router, self._rng
        sources = [s for s in router.sources if current_rating(network.analog[s])]
        for node in router.references if sources else ():
            for _, relay in network.links[node][:_ROUTES]:
                for source, chain in router.chains(relay, {node}, rng):
                    closed, taken = {by for _, by in chain if by >= 0}, {net for net, _ in chain}
                    for meter in self._meters[:2] if source in sources else ():
                        tap = router.tap(meter, node, taken, rng) or set()
                        closed |= tap
                        taken.update(end for k in tap for end in network.ends[k])
                    if source in sources:
                        yield from direct.of([Setting(source, frozenset(closed))], loaded=False)
        for resistor in network.wiring.resistors if sources else ():
            plain = (c.setting for c in direct.across(resistor.nets, rng, 2) if c.sink is None)
            yield from filter(None, (direct.contour(setting, False) for setting in plain))

    def _to_ammeters(self) -> Iterator[Functional]:
        network = self._network
        for meter, function in self._having(self._meters, w.CURRENT).items():
            for source in self._direct.router.sources if function.nets else ():
                rating, goal = (
                    current_rating(network.analog[source]),
                    network.node_of[function.nets[0]],
                )
                for closed in routes_between(network, network.port_node[source], goal):
                    joins = Joins(network, closed)
                    is_alone = not joins.with_port(source) & (
                        network.fixture_mask | network.input_mask
                    )
                    if rating and rating.gives and is_alone and joins.is_grounded(source):
                        sensed = [(source, SENSED)] if rating.reads else []
                        readers = (*sensed, (meter, w.CURRENT))
                        span = w.overlap(rating.range, function.range)
                        checks = self._forced(source, joins, _SHUNT_OHMS, span)
                        yield Functional(
                            closed, (), tuple(c._replace(readers=readers) for c in checks)
                        )

    def _ohms(
        self, meter: int, function: w.Function, closed: frozenset[int], node: int, used: set[int]
    ) -> Functional | None:
        network, joins = self._network, Joins(self._network, closed)
        mask = joins.with_port(meter)
        loads, strangers = joins.loads(mask), network.source_mask | network.input_mask
        if len(loads) != 1 or mask & (strangers | network.device_mask | network.output_mask):
            return None
        far = loads[0][1] or network.ground_mask
        is_grounded = joins.is_grounded(meter) and (not far or far & network.ground_mask)
        has_return = is_grounded or far & joins.low_of(meter)
        if (
            not (has_return and network.can_read(meter, closed))
            or loads[0][0].resistance > REACH * function.range[1]
        ):
            return None
        hows = [w.RESISTANCE]
        if function.nets:
            taken = joins.nodes_with(node)
            start = network.node_of[function.nets[0]]
            routes = (link(network, start, node, taken, barred, closed) for barred in (used, ()))
            sense = next((route for route in routes if route is not None), None)
            if sense is not None and is_allowed(network, closed | sense):
                after = Joins(network, closed | sense)
                lows = [after.with_node(network.node_of[net]) for net in function.nets[1:]]
                if all(low & (far | network.ground_mask) for low in lows):
                    closed, hows = closed | sense, [*hows, FOUR_WIRE]
        return Functional(
            closed, (), (Check(w.RESISTANCE, meter, tuple((meter, how) for how in hows)),)
        )

    def _to_ohmmeters(self) -> Iterator[Functional]:
        network = self._network
        for meter, function in self._having(self._meters, w.RESISTANCE).items():
            for node in self._direct.router.references:
                used: set[int] = set()
                for closed in routes_between(network, network.port_node[meter], node):
                    if found := self._ohms(meter, function, closed, node, used):
                        used |= found.closed
                        yield found

    def contours(self) -> list[Functional]:
        """A sine that a normalizer needs small is also offered direct at that level, to tell the two apart."""
        if not any(element.functions for element in self._network.analog):
            return []
        bases = list(dict.fromkeys((*self._to_meters(), *self._to_resistors())))
        found = [one for base in bases if (one := self._on(base))]
        small = {(c.driver, c.level) for one in found if one.normalizers for c in one.checks}
        for source, volts in sorted(small):
            direct = [b for b in bases if b.source == source and not b.normalizers][:_ROUTES]
            found += [one for base in direct if (one := self._on(base, volts))]
        own = [one for one in (*self._to_ammeters(), *self._to_ohmmeters()) if one.checks]
        found += [one for one in own if self.is_clean(one.closed, one.checks[0].driver)]
        return list(dict.fromkeys(found))
