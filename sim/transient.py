"""Integrate C·dv/dt + G·v = i in time, with outputs that limit and parts that are not linear.

The method is Alexander's two-stage implicit Runge–Kutta. It is of second order and L-stable, so a
contact's nanoseconds and a floating meter's seconds go through the same few steps. Each stage is
iterated until every branch has settled. Most stretches are linear, and are first tried without that.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_GAMMA = 1 - math.sqrt(0.5)
_LEAN = (1 - _GAMMA) / _GAMMA
_STEPS = 3
"""For each stretch between two events. A decay is then right to 0.5% of its height."""
FINE_STEPS, RINGING_VOLTS = 12, 1e-5
"""A net that settles in a tenth of a step rings, by up to 1% after three. Then the stretch is taken
again in these, which leave parts in a billion."""
_MOST_ROUNDS = 400
_LARGEST_DENSE = 100
_SETTLED_VOLTS, _NUDGE_VOLTS = 1e-9, 0.125
_FEEDBACK = (-1 / 3, 1.0)
"""L / (1 − L) for a loop gain L within ±0.5. With more, an amplifier may run to a rail."""


@dataclass(frozen=True)
class Links:
    """Two-terminal conductances or capacitances. The node after the last is ground."""

    a: NDArray[np.intp]
    b: NDArray[np.intp]
    values: Array


class Branch(Protocol):
    """Something across two nodes that feeds the first `amps` − `siemens`·v."""

    node: int
    low: int | None
    """None for ground."""
    siemens: float
    amps: float

    def follow(self, volts: Array) -> bool:
        """Take up the state that suits these voltages. True if it was in that state already."""


def across(branch: Branch, volts: Array) -> float:
    return float(volts[branch.node] - (0.0 if branch.low is None else volts[branch.low]))


class Output:
    """A voltage behind a resistance, up to a current. The voltage may depend on other nodes."""

    def __init__(
        self,
        node: int,
        level: Callable[[Array], float],
        ohms: float,
        limit: float,
        pace: float = 1,
        low: int | None = None,
        inputs: tuple[int, ...] = (),
    ):
        """`pace` is the share of the way to its level that it goes in a round, once feedback shows.

        `inputs` are the nodes that its level depends on.
        """
        self.inputs = inputs
        self.node, self._level, self._ohms, self._limit, self._pace = node, level, ohms, limit, pace
        self._volts, self._limited, self._last_move, self._swings = math.nan, 0, 0.0, False
        self.low = low
        self.siemens = self.amps = 0.0

    def follow(self, volts: Array) -> bool:
        level, fresh = self._level(volts), math.isnan(self._volts)
        move = 0.0 if fresh else level - self._volts
        self._swings |= move * self._last_move < 0
        self._volts = level - (move * (1 - self._pace) if self._swings else 0.0)
        self._last_move = move
        wanted, before = (self._volts - across(self, volts)) / self._ohms, self._limited
        if fresh or wanted * before < self._limit * abs(before):
            # Going from one limit straight to the other would never end.
            self._limited = 0
        elif not before and abs(wanted) > self._limit and abs(move) < _SETTLED_VOLTS:
            self._limited = 1 if wanted > 0 else -1
        if self._limited:
            self.siemens, self.amps = 0.0, self._limited * self._limit
        else:
            self.siemens, self.amps = 1 / self._ohms, self._volts / self._ohms
        return not fresh and before == self._limited and abs(move) < _SETTLED_VOLTS

    def tangent(self, volts: Array) -> tuple[float, float]:
        """Return its level as an offset and a gain on its first input, about these voltages."""
        if not self.inputs:
            return self._level(volts), 0.0
        nudged, given = volts.copy(), float(volts[self.inputs[0]])
        nudged[self.inputs[0]] += _NUDGE_VOLTS
        gain = (self._level(nudged) - (level := self._level(volts))) / _NUDGE_VOLTS
        return level - gain * given, gain

    def keeps_to(self, offset: float, gain: float, stages: Array) -> bool:
        """Tell whether it stays on that tangent, and on its side of its limit, at each of some stages."""
        own = stages[:, self.node] - (0.0 if self.low is None else stages[:, self.low])
        if self.inputs:
            given = stages[:, self.inputs[0]]
            for k in {int(given.argmin()), int(given.argmax()), -1}:
                if abs(self._level(stages[k]) - offset - gain * given[k]) > _SETTLED_VOLTS:
                    return False
            own = own - gain * given
        wanted = [(offset - volts) / self._ohms for volts in own.tolist()]
        if self._limited:
            return bool(min(amps * self._limited for amps in wanted) >= self._limit)
        return bool(max(map(abs, wanted)) <= self._limit)

    def rest_at(self, level: float) -> None:
        self._volts = level
        if not self._limited:
            self.amps = level * self.siemens


def fixed(node: int, volts: float, ohms: float, limit: float, low: int | None = None) -> Output:
    return Output(node, lambda _: volts, ohms, limit, low=low)


class Curve:
    """A part that draws `amps(v)`, by Newton's method."""

    def __init__(
        self, node: int, amps: Callable[[float], float], knee: float, low: int | None = None
    ):
        """Above `knee` volts the current is exponential, so a round may raise it only a little."""
        self.node, self._draws, self._knee, self._at = node, amps, knee, 0.0
        self.low = low
        self.siemens = self.amps = 0.0

    def follow(self, volts: Array) -> bool:
        before = self._at
        at = self._at = min(across(self, volts), max(before, self._knee) + 0.1)
        drawn = self._draws(at)
        # Where the curve flattens, the chord is the slope that converges.
        self.siemens = max((self._draws(at + 1e-6) - drawn) / 1e-6, drawn / at if at else 0.0)
        self.amps = self.siemens * at - drawn
        return abs(at - before) < 100 * _SETTLED_VOLTS


def _stamped(links: Links) -> tuple[NDArray[np.intp], NDArray[np.intp], Array]:
    a, b, values = links.a, links.b, links.values
    return (
        np.concatenate([a, b, a, b]),
        np.concatenate([a, b, b, a]),
        np.concatenate([values, values, -values, -values]),
    )


class Matrix:
    """The nodal matrix of some links: dense for a small rack, and sparse for a large one."""

    def __init__(self, size: int, links: Links):
        rows, columns, values = _stamped(links)
        if size <= _LARGEST_DENSE:
            flat = np.bincount(rows * (size + 1) + columns, values, (size + 1) ** 2)
            self.dense: Array | None = flat.reshape(size + 1, -1)[:size, :size].astype(np.float64)
        else:
            from scipy import sparse

            whole = sparse.csc_array((values, (rows, columns)), shape=(size + 1, size + 1))
            self.dense, self.sparse = None, whole[:size, :size]

    def times(self, volts: Array) -> Array:
        return np.asarray((self.sparse if self.dense is None else self.dense) @ volts)

    def solver(
        self, other: Matrix, weight: float, branches: Sequence[Branch]
    ) -> Callable[[Array], Array]:
        """For this matrix + weight·other + the branches."""
        size = (self.sparse if self.dense is None else self.dense).shape[0]
        nodes = [[b.node, size if b.low is None else b.low] for b in branches]
        ends = np.array(nodes, np.intp).reshape(-1, 2).T
        more = Matrix(size, Links(ends[0], ends[1], np.array([b.siemens for b in branches])))
        if not (self.dense is None or other.dense is None or more.dense is None):
            inverse = np.linalg.inv(self.dense + weight * other.dense + more.dense)
            return lambda amps: np.asarray(inverse @ amps)
        from scipy.sparse.linalg import splu

        whole = self.sparse + weight * other.sparse + more.sparse
        solve = splu(whole.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
        return lambda amps: np.asarray(solve(amps))


def rings(first: Array, second: Array, third: Array) -> NDArray[np.bool_]:
    return np.asarray(
        ((second - first) * (third - second) < 0) & (np.abs(third - second) > RINGING_VOLTS)
    )


def _linear_path(
    volts: Array, seconds: float, G: Array, C: Array, amps: Array, outputs: Sequence[Output]
) -> Array | None:
    """Return the voltages after `seconds`, or None unless every output stays linear throughout."""
    G, amps, tangents = G.copy(), amps.copy(), [output.tangent(volts) for output in outputs]
    for output, (offset, gain) in zip(outputs, tangents, strict=True):
        high, low, siemens = output.node, output.low, output.siemens
        fed = offset * siemens if siemens else output.amps
        G[high, high] += siemens
        amps[high] += fed
        if low is not None:
            G[[low, high, low], [low, low, high]] += siemens, -siemens, -siemens
            amps[low] -= fed
        if gain:
            G[high, output.inputs[0]] -= gain * siemens
    for steps in (_STEPS, FINE_STEPS):
        weighted = steps / (_GAMMA * seconds) * C
        inverse = np.linalg.inv(G + weighted)
        keep, add = inverse @ weighted, inverse @ amps
        # The second stage starts from a mixture of the step's start and the first stage.
        onward = keep @ keep * _LEAN + keep * (1 - _LEAN)
        more, path = keep @ add * _LEAN + add, np.empty((steps + 1, len(volts)))
        path[0] = volts
        for k in range(steps):
            path[k + 1] = onward @ path[k] + more
        if not rings(*path[-3:]).any():
            break
    stages = np.concatenate([path[:-1] @ keep.T + add, path[1:]])
    for output, (offset, gain) in zip(outputs, tangents, strict=True):
        looped = gain * output.siemens * inverse[output.inputs[0], output.node] if gain else 0.0
        if not (_FEEDBACK[0] < looped < _FEEDBACK[1] and output.keeps_to(offset, gain, stages)):
            return None
    for output, (offset, gain) in zip(outputs, tangents, strict=True):
        output.rest_at(offset + gain * float(path[-1, output.inputs[0]]) if gain else offset)
    return np.asarray(path[-1])


def _iterated_path(
    volts: Array,
    seconds: float,
    conductance: Matrix,
    capacitance: Matrix,
    amps: Array,
    branches: Sequence[Branch],
    steps: int,
) -> list[Array]:
    rate = steps / (_GAMMA * seconds)
    solvers: dict[tuple[float, ...], Callable[[Array], Array]] = {}

    def stage(start: Array) -> Array:
        """Solve (G + rate·C)·v = i + rate·C·start."""
        known, found = amps + rate * capacitance.times(start), start
        for _ in range(_MOST_ROUNDS):
            key, fed = tuple([branch.siemens for branch in branches]), known.copy()
            for branch in branches:
                fed[branch.node] += branch.amps
                if branch.low is not None:
                    fed[branch.low] -= branch.amps
            if key not in solvers:
                solvers[key] = conductance.solver(capacitance, rate, branches)
            found = solvers[key](fed)
            # Every branch must follow, so this is a list.
            if all([branch.follow(found) for branch in branches]):  # noqa: C419
                break
        return found

    path = [volts]
    for _ in range(steps):
        path.append(stage(path[-1] + (stage(path[-1]) - path[-1]) * _LEAN))
    return path


def advance(
    volts: Array,
    seconds: float,
    conductance: Matrix,
    capacitance: Matrix,
    amps: Array,
    branches: Sequence[Branch],
) -> Array:
    """Return the voltages after `seconds`, with the constant currents `amps` flowing into the nodes."""
    outputs = [one for one in branches if isinstance(one, Output) and len(one.inputs) < 2]
    G, C = conductance.dense, capacitance.dense
    if G is not None and C is not None and len(outputs) == len(branches):
        found = _linear_path(volts, seconds, G, C, amps, outputs)
        if found is not None:
            return found
    for steps in (_STEPS, FINE_STEPS):
        path = _iterated_path(volts, seconds, conductance, capacitance, amps, branches, steps)
        if not rings(*path[-3:]).any():
            break
    return path[-1]
