"""What the readings of one check cost each fault. One that could explain them pays nothing."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np

from contours.belief.misfit import WILD
from contours.circuit import components as w
from contours.circuit.checks import SET, VOLTS
from contours.circuit.contour import Array, Flags
from contours.circuit.graph import Network
from contours.circuit.parasitics import PICKED_UP
from contours.faults.table import Faults
from contours.faults.witnesses import Aspect, Key, Witnesses

_SCATTER = 0.04
"""Of the width of the two intervals that are apart: what counts as one standard deviation of their gap."""
_COINCIDENCE = 3.0
"""In nats. Two faulty witnesses that agree have errors of the same size, which is seldom so."""
_LOOSE = 5.0
"""Times the size of an offset, a bow or a noise: what it may add to a reading."""


def apart(intervals: Array, silent: Flags | None = None, like: Array | None = None) -> Array:
    """The cost of intervals that should have a point in common. They end in witness, low or high.

    Their scatter goes by their widths, or by those of the intervals that they are `like`.
    """
    low, high = np.moveaxis(intervals, -1, 0)
    gaps, width = (
        low[..., :, None] - high[..., None, :],
        np.ptp(intervals if like is None else like, axis=-1),
    )
    widths = width[..., :, None] + width[..., None, :]
    z = np.maximum(gaps, 0) / np.maximum(_SCATTER * widths / 2, 1e-12)
    if silent is not None:
        z = z * ~(silent[..., :, None] | silent[..., None, :])
    return np.asarray(np.minimum(z.max(axis=(-2, -1), initial=0) ** 2 / 2, WILD))


def _common(intervals: Array) -> tuple[float, float]:
    """If they just miss each other, the gap between them."""
    ends = float(intervals[:, 0].max()), float(intervals[:, 1].min())
    return min(ends), max(ends)


class Checked:
    def __init__(self, faults: Faults, witnesses: Witnesses, readings: Sequence[float]):
        self._faults, self.witnesses = faults, witnesses
        self._said = said = witnesses.said(readings)
        self._intervals = intervals = witnesses.intervals(said)
        self.sound_cost = float(apart(intervals))
        self.costs = np.full(faults.size, self.sound_cost)
        self.errors: dict[tuple[Key, Aspect], tuple[float, float]] = {}
        """What each function indicates over the truth, if all else is sound."""
        self.pairs: dict[frozenset[Key], float] = {}
        for key, aspects in witnesses.aspects.items():
            others, bare = witnesses.others(key), witnesses.intervals(said, trusted=key[0])
            cost = max(
                float(apart(x)) for x in (intervals[others], *(bare[k] for k in aspects.values()))
            )
            self.costs[rows_of(faults, key)] = cost
            if others and cost < WILD / 3 and (truth := _common(intervals[others]))[1] > 0:
                for aspect, own in aspects.items():
                    low, high = _common(bare[own])
                    self.errors[key, aspect] = low / truth[1], high / max(truth[0], 1e-9)
        for keys in combinations(witnesses.aspects, 2) if self.sound_cost else ():
            rest = sorted(set(witnesses.others(keys[0])) & set(witnesses.others(keys[1])))
            self.pairs[frozenset(keys)] = _COINCIDENCE + float(apart(intervals[rest]))
        self._of_the_circuit()
        if self.sound_cost:
            self._of_the_instruments()

    def limits(self) -> list[tuple[float, float]]:
        """For each reader: what it may read, by the first of the other witnesses."""
        witnesses, found = self.witnesses, []
        for k, one in list(enumerate(witnesses.each))[witnesses.read]:
            truth = self._intervals[int(k == 0)] * witnesses.sound[k] * one.nominal
            low, high = sorted(truth.tolist())
            found.append((low - witnesses.doubt(one, low), high + witnesses.doubt(one, high)))
        return found

    def _of_the_circuit(self) -> None:
        """A leak may act less than it could, and behind an open contact a DC meter may hold anything."""
        faults, witnesses, live = self._faults, self.witnesses, self.witnesses.live
        netlist = faults.netlist
        is_value = (faults.site >= netlist.first_resistor) & (faults.site < netlist.first_cut)
        rows = np.flatnonzero(is_value | self.beside() * bool(self.sound_cost))
        variants: dict[tuple[tuple[float, ...], ...], int] = {(): 0}
        ends = np.zeros((2, len(rows)), np.intp)
        for end, size in enumerate((0, 2)):
            edits = [
                zip(e.site.tolist(), e.series_ohms.tolist(), e.bridge_ohms.tolist(), strict=True)
                for e in faults.at(faults.points[rows, size])[0]
            ]
            for k, own in enumerate(zip(*edits, strict=True)):
                changes = tuple(filter(None, map(live.changes, own)))
                ends[end, k] = variants.setdefault(changes, len(variants))
        is_worn = faults.adds_series[rows] & ~faults.bridges[rows] & bool(witnesses.check.hertz)
        ends[0] *= is_value[rows] | is_worn
        volts = live.solve(list(variants))
        passed, silenced = witnesses.passed(volts)[ends], witnesses.silenced(volts)[ends]
        span = np.stack([passed[..., 0].min(axis=0), passed[..., 1].max(axis=0)], axis=-1)
        span[is_worn, :, 1] = np.maximum(span[is_worn, :, 1], PICKED_UP * witnesses.sound[:, 1])
        intervals = witnesses.intervals(self._said, span)
        costs = apart(intervals, silenced[0] | silenced[1], self._intervals)
        self.costs[rows] = np.where(is_value[rows], costs, np.minimum(costs, self.sound_cost))

    def beside(self) -> Flags:
        return on_nets(
            self._faults,
            self.witnesses.network,
            set(self.witnesses.live.place),
            self.witnesses.live.relays,
        )

    def _of_the_instruments(self) -> None:
        """The DC faults of the elements in use, and those that no solution bounds."""
        faults, witnesses, live = self._faults, self.witnesses, self.witnesses.live
        wiring, used = faults.wiring, {witnesses.check.driver}
        used.update(k for one in witnesses.each for k in (one.element, *one.through) if k >= 0)
        for element in used:
            has = np.array([element in (o.element, *o.through) for o in witnesses.each])
            rows = faults.rows_of(element)
            for row in rows[faults.is_analog[rows]].tolist():
                self.costs[row] = self._with_dc_fault(row, has)
        names = {wiring.analog[k].name for k in used}
        names.update(wiring.relays[k].name for k in (*live.relays, *live.returns))
        back = [len(wiring.analog) + relay for relay in live.returns]
        vague = np.isin(faults.element, back) & faults.adds_series & wiring.floats
        vague |= faults.on_device & faults.bridges & self.beside()
        self.costs[vague | unbounded(faults, witnesses.network, names, set(live.place))] = 0.0

    def _with_dc_fault(self, row: int, has: Flags) -> float:
        faults, each = self._faults, self.witnesses.each
        form, size = faults.form(row), abs(float(faults.sizes[row, 2]))
        if form.mode == w.DEAD:
            return 0.0
        said, nominal = np.abs(self._said), np.abs([one.nominal for one in each])
        is_volts = np.array(
            [
                one.how in (w.AC, VOLTS)
                or (one.how == SET and one.function is not None and one.function.name == w.AC)
                for one in each
            ]
        )
        if form.name == "clips":
            crest = math.sqrt(2) * np.abs(self.witnesses.expected())[has & is_volts].max(initial=0)
            return 0.0 if size < crest + abs(self.witnesses.check.offset) else self.sound_cost
        more = size * said / max(1 - size, 1e-3) if form.mode == w.GAIN else _LOOSE * size
        wider = (has & is_volts) * more / nominal / self.witnesses.sound[:, 0]
        return float(apart(self._intervals + wider[:, None] * [-1, 1], like=self._intervals))


def rows_of(faults: Faults, key: Key) -> list[int]:
    """The gross fault of a function, and the slight one."""
    rows = faults.rows_of(key[0])
    return [int(row) for row in rows[faults.of_function[rows] & (faults.mode[rows] == key[1])]]


def on_nets(faults: Faults, network: Network, nodes: set[int], closed: Collection[int]) -> Flags:
    """The faults of the relays that are closed, or that have a contact on one of these nodes."""
    relays = {network.relay_of[contact] for node in nodes for _, contact in network.links[node]}
    return np.isin(faults.element, [len(network.analog) + k for k in {*relays, *closed}])


def unbounded(faults: Faults, network: Network, names: set[str], nodes: set[int]) -> Flags:
    """The dead instruments that carry one of these elements, and the cuts of these nets."""
    elements, netlist = faults.wiring.elements, faults.netlist
    units = [k for k, e in enumerate(elements) if isinstance(e, w.Unit) and e.members & names]
    cuts = [
        k
        for k, (net, _) in enumerate(netlist.cuts, netlist.first_cut)
        if network.node_of[net] in nodes
    ]
    return np.asarray(np.isin(faults.element, units) | np.isin(faults.site, cuts))
