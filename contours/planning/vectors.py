"""The contours that check lines and code converters: few vectors, chosen as a cover of their faults."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice
from random import Random
from typing import Any

import numpy as np

from contours.circuit import components as w
from contours.circuit.checks import Logical
from contours.circuit.contour import Flags
from contours.circuit.graph import Network, bits
from contours.circuit.joins import Joins
from contours.circuit.limits import HIGHEST_VOLTS, Limits
from contours.faults.logic import ANY, Bench, Variant, variants
from contours.faults.table import Faults
from contours.planning.signals import ways_between

Vector = tuple[bool | None, ...]
_RANDOM, _MOST_CODES = 48, 256
"""Vectors to choose among: drawn at random, and for each converter. `--full` takes every code."""
_MOST_ROUTES, _INPUT_AMPS = 4, 1e-3
_HIGH_SHARE = 0.9
"""Of a line's high level, for a source that drives it."""


def _cover(table: np.typing.NDArray[np.bool_]) -> list[int]:
    """Columns that show all rows which any does, the best first."""
    left, found = table[table.any(axis=1)], []
    while len(left):
        found.append(int(left.sum(axis=0).argmax()))
        left = left[~left[:, found[-1]]]
    return found


class Patterns:
    def __init__(self, network: Network, faults: Faults):
        self._network, self._wiring, self._limits = network, network.wiring, Limits(network)
        self._faults, self._rest = faults, Joins(network, frozenset())
        self._usable = [k for k, e in enumerate(self._wiring.lines) if e.name not in network.modes]
        self._every: list[tuple[int, Variant]] = []
        for k, element in enumerate(self._wiring.elements):
            rows = faults.rows_of(k).tolist()
            if isinstance(element, w.Line | w.Converter):
                self._every += [
                    (r, v) for r in rows for v in variants(self._wiring, element, faults.mode[r])
                ]
        self.plan: list[Logical] = []
        self._shown = np.zeros(len(self._every), dtype=bool)
        self._settings = [list(routes) for routes in self._purposes()] if self._every else []
        for first in (routes[0] for routes in self._settings if routes):
            if contour := self._covering(first, self._shown):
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

    def _setting(self, closed: frozenset[int], net: str = "", **more: Any) -> Logical:
        """The inputs are those on `net`, or that a converter feeds from it. With no net, all."""
        joins, lines, ports = (
            Joins(self._network, closed),
            self._wiring.lines,
            self._network.port_of,
        )
        reached = {joins.port_group[ports[net]]} if net else set(joins.port_group)
        for c in self._wiring.converters * len(self._wiring.converters):
            if any(joins.port_group[ports[one]] in reached for one in c.inputs):
                reached.update(joins.port_group[ports[one]] for one in c.outputs)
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
        inputs = tuple(
            k for k in self._usable if lines[k].direction != "out" and groups[k] in reached
        )
        return Logical(closed, own, inputs, **more)

    def _to_meters(self, net: str, high: float) -> Iterator[Logical]:
        network = self._network
        for meter in (m for m in network.meters if not network.avoided >> m & 1):
            for closed in ways_between(network, network.port_node[meter], network.node_of[net]):
                joins = Joins(network, closed)
                is_able = network.analog[meter].range[1] >= high and joins.is_grounded(meter)
                if is_able and network.can_read(meter, closed) and self._is_safe(joins, net, high):
                    yield self._setting(closed, net, meters=(meter,))

    def _from_sources(self, net: str, high: float) -> Iterator[Logical]:
        network, volts = self._network, round(_HIGH_SHARE * high, 2)
        for source in (s for s in network.sources if not network.avoided >> s & 1):
            for closed in ways_between(network, network.port_node[source], network.node_of[net]):
                joins = Joins(network, closed)
                (low, top), amps = self._limits.safe(joins, source, HIGHEST_VOLTS)
                mask = joins.with_port(source) & ~(1 << source)
                is_free = not mask & (
                    network.logic_mask | network.output_mask | network.fixture_mask
                )
                is_free &= joins.port_group[source] not in self._spared(joins, source)
                if low <= 0 and volts <= top and is_free and joins.is_grounded(source):
                    amps = min(amps, _INPUT_AMPS)
                    yield self._setting(closed, net, source=source, volts=volts, limit_amps=amps)

    def _from_lines(self, net: str) -> Iterator[Logical]:
        network, lines = self._network, self._wiring.lines
        for k in self._usable:
            if lines[k].direction != "in" and lines[k].net != net:
                for closed in ways_between(
                    network, network.node_of[lines[k].net], network.node_of[net], 1
                ):
                    if closed and k in (found := self._setting(closed, net)).lines:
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
            found.append(
                tuple(map(levels.get, (*setting.lines, *[-1] * (setting.source is not None))))
            )
        return list(dict.fromkeys(found))

    def _covering(self, setting: Logical, shown: Flags) -> Logical | None:
        """With vectors for all that is not `shown` yet, which is then marked. Lines that take no part are left alone."""
        if not (setting.inputs or setting.meters):
            return None
        vectors, left = self._vectors(setting, False), np.flatnonzero(~shown)
        bench = Bench(self._network, replace(setting, vectors=tuple(vectors)))
        table = bench.shows([self._every[k][1] for k in left])
        table[:, (bench.sound == ANY).all(axis=0)] = False
        shown[left] = table.any(axis=1)
        chosen = tuple(vectors[k] for k in _cover(table))
        return replace(setting, vectors=chosen) if chosen else None

    @cached_property
    def ways(self) -> dict[int, list[Variant]]:
        """For each row, the variants that the plan shows. A wrong code may be any, so none is sure to."""
        found: dict[int, list[Variant]] = {}
        for (row, variant), is_shown in zip(self._every, self._shown.tolist(), strict=True):
            if is_shown or not variant.net:
                found.setdefault(row, []).append(variant)
        return found

    def is_tested(self, element: w.Line | w.Converter) -> bool:
        """Whether each of its pins is shown stuck: a line both ways, and a converter's, which may be constant, in one."""
        stuck = [
            v
            for own in self.ways.values()
            for v in own
            if v.element == element.name and v.net and v.gives
        ]
        if isinstance(element, w.Line):
            return len(stuck) == 2
        return {v.net for v in stuck} >= {*element.nets}

    @cached_property
    def offers(self) -> list[Logical]:
        """The plan, and each purpose by each of its other settings."""
        fresh = np.zeros(len(self._every), dtype=bool)
        more = (self._covering(one, fresh.copy()) for routes in self._settings for one in routes)
        return list(dict.fromkeys([*self.plan, *filter(None, more)]))

    def every_code(self) -> Iterator[Logical]:
        """Those settings of the plan that read a converter, with each row of its table."""
        outputs = [net for c in self._wiring.converters for net in c.outputs]
        for contour in self.plan:
            bench = Bench(self._network, contour)
            if not bench.cone.isdisjoint(map(bench.group, outputs)):
                yield replace(contour, vectors=tuple(self._vectors(contour, True)))
