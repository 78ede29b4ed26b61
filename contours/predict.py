"""For one contour, what the meters would show under each *break*.

A break is a fault that changes what is connected. They are numbered: every relay stuck open,
every relay stuck closed, every analog element dead, every unit dead, then the cuts of each matrix row.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from contours.circuit import FLAT, UNKNOWN, Circuit, Outcome
from contours.levels import HIGHEST_VOLTS, Limits, choose_levels, node_groups
from contours.network import Contour, Network, Path, bits
from contours.wiring import DEFAULT_LIMIT_AMPS, Meter, Normalizer, Source

Change = tuple[int | slice | NDArray[np.intp], int, tuple[int, ...]]
"""Some breaks, the analog elements that they kill, and the groups that they make."""


@dataclass(frozen=True, eq=False)
class Prediction:
    contour: Contour
    outcomes: list[Outcome]
    """The distinct outcomes. The first is that of a sound rack."""
    classes: NDArray[np.uint16]
    """For each break, an index into `outcomes`."""
    alike: NDArray[np.bool_]
    """Which pairs of outcomes might look the same."""
    like_drift: NDArray[np.bool_]
    """Which outcomes might look like a drift on the sound paths."""
    shown: NDArray[np.intp]
    """The breaks that this contour is certain to reveal."""
    ratios: tuple[float, ...]
    """For each meter, the reading of a sound rack over the source's level, loading included."""

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(path for path in self.outcomes[0] if path and path[0] >= 0)


def looks(network: Network, path: Path) -> float:
    """The slope that a prediction stands for; NaN where it could be any."""
    return 0.0 if path == FLAT else math.nan if path[0] < 0 else network.gain(path)


def differ(a: NDArray[np.float64], b: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Whether some meter, along the last axis, is certain to tell these slopes apart."""
    return np.asarray((np.abs(a - b) > 0.2 * np.maximum(np.abs(a), np.abs(b))).any(axis=-1))


class Predictor:
    def __init__(self, network: Network):
        self.network = network
        self.limits = Limits(network)
        self._looks = cache(partial(looks, network))
        self.relays = len(network.ends)
        self.first_dead = 2 * self.relays
        self.first_unit = self.first_dead + len(network.analog)
        self.units = [
            (
                sum(1 << i for i, a in enumerate(network.analog) if a.name in unit.members),
                frozenset(i for i, r in enumerate(network.wiring.relays) if r.name in unit.members),
            )
            for unit in network.wiring.units
        ]
        """For each unit, the mask of its analog elements, and its relays."""
        self.first_cut = self.first_unit + len(self.units)
        self.cut_nets: list[str] = []
        self._rows: dict[int, tuple[int, dict[int, int]]] = {}
        self._number_cuts()
        self.size = self.first_cut + len(self.cut_nets)

    def _number_cuts(self) -> None:
        """A cut with fewer than two relays on one side is that relay's own fault, so has none."""
        network = self.network
        rows: dict[str, list[int]] = defaultdict(list)
        for i, relay in enumerate(network.wiring.relays):
            column = network.ends[i][1]
            if relay.crosspoint and not network.ports[column] & network.device_mask:
                rows[relay.between[0]].append(i)
        for net, relays in rows.items():
            node = network.node_of[net]
            if len(relays) > 3 and not network.ports[node] and node not in self._rows:
                places = {relay: place for place, relay in enumerate(relays)}
                self._rows[node] = (self.first_cut + len(self.cut_nets), places)
                self.cut_nets += [net] * (len(relays) - 3)

    def plan(self, source: int, closed: frozenset[int]) -> Prediction | None:
        """Make a contour of a source and some relays; None if it is unsafe or shows nothing."""
        network = self.network
        circuit = Circuit(network, closed)
        live = circuit.signals(source)
        if not live or any(path[0] < 0 for path in live.values()):
            return None
        if any(
            circuit.masks[circuit.group[network.ends[r][0]]] & network.device_mask for r in closed
        ):
            return None
        groups = node_groups(circuit)
        span, amps = self.limits.safe(circuit, source, groups, HIGHEST_VOLTS)
        levels = choose_levels(span)
        if levels is None:
            return None
        active = tuple(sorted(path[-1] for path in live.values() if len(path) > 1))
        outcomes, classes = self._classify(circuit, groups, source, active, network.meters)
        nominal = outcomes[0]
        meters = tuple(
            meter
            for k, meter in enumerate(network.meters)
            if not network.avoided >> meter & 1
            and not circuit.masks[circuit.port_group[meter]] & network.device_mask
            and (nominal[k] or any(o[k] and o[k][0] >= 0 for o in outcomes))
        )
        if not meters:
            return None
        contour = Contour(source, closed, meters, active, levels, min(amps, DEFAULT_LIMIT_AMPS))
        return self._finish(contour, circuit, outcomes, classes)

    def predict(self, contour: Contour) -> Prediction:
        """The same for a contour that was planned before a fault became known."""
        circuit = Circuit(self.network, contour.closed)
        groups = node_groups(circuit)
        found = self._classify(circuit, groups, contour.source, contour.normalizers, contour.meters)
        return self._finish(contour, circuit, *found)

    def _finish(
        self,
        contour: Contour,
        circuit: Circuit,
        outcomes: list[Outcome],
        classes: NDArray[np.uint16],
    ) -> Prediction:
        network = self.network
        blind = [
            m not in contour.meters or outcomes[0][k] == UNKNOWN
            for k, m in enumerate(network.meters)
        ]
        if any(blind):
            outcomes = [
                tuple(UNKNOWN if b else path for b, path in zip(blind, o, strict=True))
                for o in outcomes
            ]
        nominal = outcomes[0]
        read = [m - network.first_meter for m in contour.meters]
        gains = np.array([[self._looks(outcome[k]) for k in read] for outcome in outcomes])
        alike = ~differ(gains[:, None], gains)
        like_drift = alike[0] & np.isnan(gains[:, np.abs(gains[0]) > 0]).any(axis=1)
        ratios = tuple(self._ratio(circuit, path) for path in nominal)
        return Prediction(
            contour,
            outcomes,
            classes,
            alike,
            like_drift,
            np.flatnonzero(~alike[0][classes]),
            ratios,
        )

    def _ratio(self, circuit: Circuit, path: Path) -> float:
        if not path or path[0] < 0:
            return 0.0
        network, wiring = self.network, self.network.wiring
        outputs: tuple[Source | Normalizer, ...] = (*wiring.sources, *wiring.normalizers)
        inputs: tuple[Meter | Normalizer, ...] = (*wiring.meters, *wiring.normalizers)
        ratio = network.gain(path)
        for driver in path[:-1]:
            loads = circuit.masks[circuit.port_group[driver]] & (
                network.meter_mask | network.input_mask
            )
            siemens = sum(
                1 / inputs[port - network.first_meter].input_resistance for port in bits(loads)
            )
            ratio /= 1 + outputs[driver].output_resistance * siemens
        return ratio

    def _classify(
        self,
        circuit: Circuit,
        groups: NDArray[np.intp],
        source: int,
        normalizers: tuple[int, ...],
        meters: range | tuple[int, ...],
    ) -> tuple[list[Outcome], NDArray[np.uint16]]:
        active = sum(1 << n for n in normalizers)
        live = circuit.signals(source)
        number = {circuit.outcome(live, active): 0}
        classes = np.zeros(self.size, dtype=np.uint16)
        seen: dict[tuple[int, tuple[int, ...]], int] = {}
        lit = [circuit.masks.index(mask) for mask in live]
        deaths: list[Change] = [
            (self.first_dead + i, 1 << i, ())
            for i in (*bits(sum(live) & self.network.source_mask), *normalizers, *meters)
        ]
        for breaks, dead, parts in (
            *deaths,
            *self._splits(circuit, lit),
            *self._joins(circuit, groups, lit),
        ):
            if (dead, parts) not in seen:
                outcome = circuit.outcome(circuit.signals(source, dead, parts), active, dead)
                seen[dead, parts] = number.setdefault(outcome, len(number))
            classes[breaks] = seen[dead, parts]
        for k, (dead, relays) in enumerate(self.units):
            left = (
                Circuit(self.network, circuit.closed - relays)
                if circuit.closed & relays
                else circuit
            )
            outcome = left.outcome(left.signals(source, dead), active, dead)
            classes[self.first_unit + k] = number.setdefault(outcome, len(number))
        return list(number), classes

    def _splits(self, circuit: Circuit, lit: list[int]) -> Iterator[Change]:
        for node, (_, relay) in circuit.parent.items():
            if circuit.group[node] in lit and node not in circuit.looped:
                part, whole = circuit.below[node], circuit.masks[circuit.group[node]]
                if part not in (0, whole):
                    yield relay, 0, (part, whole ^ part)
        for node, (first, places) in self._rows.items():
            if circuit.group.get(node) not in lit or circuit.looped:
                continue
            whole = circuit.masks[circuit.group[node]]
            up = circuit.parent.get(node, (0, -1))[1]
            arms = sorted(
                (
                    places.get(relay, 0),
                    whole ^ circuit.below[node] if relay == up else circuit.below[other],
                )
                for other, relay in circuit.links[node]
            )
            part = 0
            for (place, arm), (following, _) in pairwise(arms):
                part |= arm
                if part not in (0, whole):
                    stop = min(max(following - 1, 0), len(places) - 3)
                    yield slice(first + max(place - 1, 0), first + stop), 0, (part, whole ^ part)

    def _joins(
        self, circuit: Circuit, groups: NDArray[np.intp], lit: list[int]
    ) -> Iterator[Change]:
        a, b = groups[self.network.end_a], groups[self.network.end_b]
        for group in lit:
            relays = np.flatnonzero((a == group) != (b == group))
            beside: dict[int, list[int]] = defaultdict(list)
            others = a[relays] + b[relays] - group
            relays, others = relays[others >= 0], others[others >= 0]
            for relay, other in zip(relays.tolist(), others.tolist(), strict=True):
                if circuit.masks[other]:
                    beside[other].append(self.relays + relay)
            for other, breaks in beside.items():
                which = breaks[0] if len(breaks) == 1 else np.array(breaks)
                yield which, 0, (circuit.masks[group] | circuit.masks[other],)
