"""The contours that check lines and code converters: few vectors, chosen as a cover of their faults."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice
from random import Random
from typing import Any

import numpy as np

from contours.circuit.contour import Flags, Logical
from contours.circuit.graph import Network, bits
from contours.circuit.joins import Joins
from contours.circuit.limits import HIGHEST_VOLTS, Limits
from contours.circuit.logic import ANY, LogicCircuit
from contours.faults.table import Faults
from contours.planning.cover import cover
from contours.planning.signals import routes_between

Vector = tuple[bool | None, ...]
_RANDOM, _MOST_CODES = 48, 256
"""Vectors to choose among: drawn at random, and for each converter. `--full` takes every code."""
_MOST_ROUTES, _INPUT_AMPS = 4, 1e-3
_HIGH_SHARE = 0.9
"""Of a line's high level, for a source that drives it."""


class Vectors:
    def __init__(self, network: Network, faults: Faults):
        self._network, self._wiring, self._limits = network, network.wiring, Limits(network)
        self._rest = Joins(network, frozenset())
        self._usable = [k for k, e in enumerate(self._wiring.lines) if e.name not in network.modes]
        self._pins = {int(faults.starts[k]): f.pin for k, f in enumerate(faults.forms) if f.pin}
        """The fault of a pin that each row stands for."""
        self.plan: list[Logical] = []
        self.shown = np.zeros(faults.size, dtype=bool)
        """The faults that the plan is certain to show."""
        self._settings = [list(routes) for routes in self._purposes()] if self._pins else []
        for first in (routes[0] for routes in self._settings if routes):
            if contour := self._covering(first, self.shown):
                self.plan.append(contour)

    def _spared(self, joins: Joins, source: int | None = None) -> set[int]:
        """The groups that lead to the device, also by way of converters, or have a named fault or another output."""
        network, ports = self._network, self._network.port_of
        named = [net for e in self._wiring.logic if e.name in network.modes for net in e.nets]
        found = {group for group, mask in enumerate(joins.masks) if mask & network.fixture_mask}
        for c in self._wiring.converters * len(self._wiring.converters):
            if any(joins.port_group[ports[net]] in found for net in c.outputs):
                found.update(joins.port_group[ports[net]] for net in c.inputs)
        held = network.mask_of(named) | network.output_mask | network.return_mask
        held &= ~(0 if source is None else 1 << source)
        return found | {group for group, mask in enumerate(joins.masks) if mask & held}

    def _is_safe(self, joins: Joins, net: str, volts: float) -> bool:
        """For a high level on a net: with all that it is joined to, and that one stuck relay would add."""
        network, limits = self._network, self._limits
        mask, node = joins.with_port(network.port_of[net]), network.node_of[net]
        own = (limits.survives(port) for port in bits(mask))
        beside = (h.span for h in limits.beside_node(joins, node)) if joins.closed else ()
        return all(volts <= span[1] for span in (*own, *beside))

    def _setting(self, closed: frozenset[int], **more: Any) -> Logical:
        """Every input is read, since a bridge may lead to any of them."""
        joins, lines = Joins(self._network, closed), self._wiring.lines
        ports = self._network.port_of
        spared, groups = (
            self._spared(joins),
            {k: joins.port_group[ports[lines[k].net]] for k in self._usable},
        )
        if more.get("source") is not None:
            spared.add(joins.port_group[more["source"]])
        driven = self._network.mask_of([one for c in self._wiring.converters for one in c.outputs])
        own = tuple(
            k
            for k in self._usable
            if lines[k].direction != "in"
            and groups[k] not in spared
            and not joins.masks[groups[k]] & driven
            and self._is_safe(joins, lines[k].net, lines[k].high)
        )
        inputs = tuple(k for k in self._usable if lines[k].direction != "out")
        return Logical(closed, own, inputs, **more)

    def _to_meters(self, net: str, high: float) -> Iterator[Logical]:
        network = self._network
        for meter in (m for m in network.meters if not network.avoided >> m & 1):
            for closed in routes_between(network, network.port_node[meter], network.node_of[net]):
                joins = Joins(network, closed)
                is_able = network.analog[meter].range[1] >= high and joins.is_grounded(meter)
                if is_able and network.can_read(meter, closed) and self._is_safe(joins, net, high):
                    yield self._setting(closed, meters=(meter,))

    def _from_sources(self, net: str, high: float) -> Iterator[Logical]:
        network, volts = self._network, round(_HIGH_SHARE * high, 2)
        for source in (s for s in network.sources if not network.avoided >> s & 1):
            for closed in routes_between(network, network.port_node[source], network.node_of[net]):
                joins = Joins(network, closed)
                (low, top), amps = self._limits.safe(joins, source, HIGHEST_VOLTS)
                mask = joins.with_port(source) & ~(1 << source)
                is_free = not mask & (
                    network.logic_mask | network.output_mask | network.fixture_mask
                )
                is_free &= joins.port_group[source] not in self._spared(joins, source)
                if low <= 0 and volts <= top and is_free and joins.is_grounded(source):
                    amps = min(amps, _INPUT_AMPS)
                    yield self._setting(closed, source=source, volts=volts, limit_amps=amps)

    def _from_lines(self, net: str) -> Iterator[Logical]:
        network, lines = self._network, self._wiring.lines
        for k in self._usable:
            if lines[k].direction != "in" and lines[k].net != net:
                for closed in routes_between(
                    network, network.node_of[lines[k].net], network.node_of[net], 1
                ):
                    if closed and k in (found := self._setting(closed)).lines:
                        yield found

    def _purposes(self) -> Iterator[Iterable[Logical]]:
        """Each is some settings that serve alike: the wiring at rest, then each pin that relays reach."""
        network, lines = self._network, [self._wiring.lines[k] for k in self._usable]
        converters = [c for c in self._wiring.converters if c.name not in network.modes]
        yield [self._setting(frozenset())]
        outputs = {e.net: e.high for e in lines if e.direction != "in"}
        outputs |= {net: c.high for c in converters for net in c.outputs}
        inputs = {e.net: e.high for e in lines if e.direction != "out"}
        is_free = {
            net: not self._rest.with_port(network.port_of[net]) & network.fixture_mask
            for net in outputs | inputs
        }
        yield from (
            islice(self._to_meters(*pin), _MOST_ROUTES)
            for pin in outputs.items()
            if is_free[pin[0]]
        )
        for net, high in (pin for pin in inputs.items() if is_free[pin[0]]):
            yield islice(chain(self._from_sources(net, high), self._from_lines(net)), _MOST_ROUTES)

    def _vectors(self, setting: Logical, every_code: bool) -> list[Vector]:
        """In a group of several lines one drives at a time: an output, if there is one."""
        network, rng, lines = self._network, Random(0), self._wiring.lines
        joins, groups = Joins(network, setting.closed), dict[int, list[int]]()
        for k in setting.lines:
            groups.setdefault(joins.port_group[network.port_of[lines[k].net]], []).append(k)
        if setting.source is not None:
            groups[joins.port_group[setting.source]] = [-1]
        places = {group: k for k, group in enumerate(groups)}
        words = [0, -1, *(rng.getrandbits(len(groups) + 1) for _ in range(_RANDOM))]
        words += [
            sum(1 << k for k in places.values() if k >> bit & 1) ^ flip
            for bit in range(len(groups).bit_length())
            for flip in (0, -1)
        ]
        words = [] if every_code else words
        for c in self._wiring.converters:
            codes = [code for code, given in enumerate(c.table) if given is not None]
            at = [places.get(joins.port_group[network.port_of[net]]) for net in c.inputs]
            for code in codes if every_code else rng.sample(codes, min(len(codes), _MOST_CODES)):
                words.append(
                    sum((code >> bit & 1) << k for bit, k in enumerate(at) if k is not None)
                )
        found = []
        for word in words:
            levels: dict[int, bool] = {}
            for k, members in enumerate(groups.values()):
                outputs = [m for m in members if m < 0 or lines[m].direction == "out"]
                levels[rng.choice(outputs or members)] = bool(word >> k & 1)
            columns = setting.lines if setting.source is None else (*setting.lines, -1)
            found.append(tuple(map(levels.get, columns)))
        return list(dict.fromkeys(found))

    def _covering(self, setting: Logical, shown: Flags) -> Logical | None:
        """Give a setting vectors for each fault that it can show and that is not `shown`, and mark those."""
        left = [row for row in self._pins if not shown[row]]
        if not (setting.inputs or setting.meters) or not left:
            return None
        vectors = self._vectors(setting, every_code=False)
        circuit = LogicCircuit(self._network, replace(setting, vectors=tuple(vectors)))
        levels = np.array([circuit.alternatives(self._pins[row]) for row in left])
        # By fault, alternative and vector: whether some reader cannot read as on a good rack.
        differs = ((levels & circuit.good == 0) & (circuit.good != ANY)).any(axis=2)
        is_shown = differs.any(axis=2).all(axis=1)
        shown[np.compress(is_shown, left)] = True
        chosen = cover(differs[is_shown].reshape(-1, len(vectors)).T)
        return replace(setting, vectors=tuple(vectors[k] for k in chosen)) if chosen else None

    @cached_property
    def contours(self) -> list[Logical]:
        """The plan, and each purpose by each of its settings."""
        settings = (one for routes in self._settings for one in routes)
        more = (self._covering(one, np.zeros_like(self.shown)) for one in settings)
        return list(dict.fromkeys([*self.plan, *filter(None, more)]))

    @cached_property
    def thorough(self) -> list[Logical]:
        """Each setting with all of its vectors, which tell more faults apart than those that only show them."""
        return [
            replace(one, vectors=tuple(self._vectors(one, every_code=False))) for one in self.plan
        ]

    def every_code(self) -> Iterator[Logical]:
        """Yield those settings of the plan that read a converter, with each row of its table."""
        outputs = [net for c in self._wiring.converters for net in c.outputs]
        for contour in self.plan:
            circuit = LogicCircuit(self._network, contour)
            if not circuit.cone.isdisjoint(map(circuit.group, outputs)):
                yield replace(contour, vectors=tuple(self._vectors(contour, every_code=True)))
