"""How much each candidate contour is expected to tell, in nats."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from contours.accuracy import Accuracy
from contours.belief import Belief
from contours.declared import Indices
from contours.drift import Array
from contours.network import Network, Path
from contours.predict import Prediction

_PAIRS = 40
_REPEATS = 14
"""More readings of one element than this no longer average enough noise to matter."""


def entropy(p: Array) -> Array:
    p = np.clip(p, 1e-300, 1 - 1e-16)
    return -p * np.log(p) - (1 - p) * np.log1p(-p)


@dataclass(frozen=True)
class Stakes:
    """The cautious belief, in the form that candidates are scored against."""

    breaks: Array
    unbroken: float
    pairs: tuple[Indices, Indices, Array]
    drifts: Array
    suspect: int
    """The analog element whose drift is in question, or −1."""
    suspect_mass: float
    covariance: Array
    repeats: Indices

    @staticmethod
    def of(belief: Belief, interest: Array) -> Stakes:
        """`interest` scales each mode while nothing is amiss."""
        state, measured = belief.state, belief.measured
        rows, size, analog = state.scenarios, measured.breaks, len(measured.network.analog)
        first, second, mass = rows.first, rows.second, state.cautious
        if not measured.has_symptoms:
            first = np.where(second >= size, second, first)
        paired = (second >= 0) & (second < size) & measured.has_symptoms
        single = np.where(paired, 0, mass * np.where(rows.intermittent, 0.5, 1))
        modes = np.bincount(first + 1, single, len(interest) + 1)[1:].astype(np.float64)
        if state.none > 0.3:
            modes = np.maximum(modes, 1e-4 * belief.unexercised_modes()) * interest
        top = np.flatnonzero(paired)
        top = top[np.argsort(-mass[top])[:_PAIRS]]
        drifts = modes[size:].reshape(2, analog)
        repeats = np.bincount(
            [i for key in measured.best.used for i in measured.accuracy.paths[key]],
            minlength=analog,
        )
        suspect = int(drifts.sum(axis=0).argmax())
        suspect_mass = float(drifts[:, suspect].sum())
        if (
            suspect_mass < min(10 * measured.accuracy.odds[suspect], 0.5)
            or repeats[suspect] >= _REPEATS
        ):
            suspect, suspect_mass = -1, 0.0
        unbroken = max(
            float(1 - modes[:size].sum() - mass[paired].sum() - suspect_mass),
            float(mass[rows.first < 0].sum()),
        )
        covariance = np.linalg.inv(measured.best.information + 3 * np.eye(analog)).astype(
            np.float64
        )
        return Stakes(
            modes[:size],
            unbroken,
            (first[top], second[top], mass[top]),
            drifts,
            suspect,
            suspect_mass,
            covariance,
            repeats,
        )


class Table:
    """Some candidates, laid out in arrays so that all are scored at once."""

    def __init__(self, candidates: list[Prediction], network: Network, blocks: Blocks):
        self.candidates = candidates
        count = len(candidates)
        # Two more classes follow each contour's own: a drift shows, and anything may happen.
        self._width = max(len(p.outcomes) for p in candidates) + 2
        self._classes = np.array([p.classes for p in candidates])
        row, self._break = np.nonzero(self._classes)
        self._slot = row * self._width + self._classes[row, self._break]
        self._alike = np.ones((count, self._width, self._width))
        self._on_path = np.zeros((count, len(network.analog) + 1), dtype=bool)
        self.closed = np.zeros((count, len(network.ends)), dtype=bool)
        kinds: dict[tuple[tuple[Path, ...], tuple[float, float]], int] = {}
        self._kind = np.array(
            [kinds.setdefault((p.paths, p.contour.levels), len(kinds)) for p in candidates]
        )
        for k, prediction in enumerate(candidates):
            size, alike = len(prediction.outcomes), self._alike[k]
            alike[:size, :size] = prediction.alike
            alike[-2, :size] = alike[:size, -2] = prediction.like_drift
            self._on_path[k, [i for path in prediction.paths for i in path]] = True
            self.closed[k, list(prediction.contour.closed)] = True
        self.closed_counts = self.closed.sum(axis=1)
        self._design = np.zeros(
            (2, len(kinds), max(1, *(len(paths) for paths, _ in kinds)), len(network.analog))
        )
        for (paths, levels), k in kinds.items():
            if paths:
                self._design[:, k, : len(paths)] = blocks.get(paths, levels)

    def information(self, stakes: Stakes) -> Array:
        return np.asarray(self._from_breaks(stakes) + self._from_drifts(stakes)[self._kind])

    def _from_breaks(self, stakes: Stakes) -> Array:
        """The entropy of the outcome, where outcomes that might look alike count as one."""
        count, width = len(self.candidates), self._width
        mass = (
            np.bincount(self._slot, stakes.breaks[self._break], count * width)
            .reshape(count, width)
            .astype(float)
        )
        mass[:, 0] = np.maximum(stakes.breaks.sum() - mass.sum(axis=1), 0) + stakes.unbroken
        first, second, weight = stakes.pairs
        if len(weight):
            a, b = self._classes[:, first], self._classes[:, second]
            joint = (
                np.where((a == 0) | (b == 0) | (a == b), np.maximum(a, b), width - 1)
                + width * np.arange(count)[:, None]
            )
            mass += np.bincount(joint.ravel(), np.tile(weight, count), count * width).reshape(
                count, width
            )
        mass[np.arange(count), np.where(self._on_path[:, stakes.suspect], width - 2, 0)] += (
            stakes.suspect_mass
        )
        mass /= mass[0].sum() or 1.0
        alike = (self._alike @ mass[:, :, None])[:, :, 0]
        return np.asarray(-(mass * np.log(np.maximum(alike, 1e-300))).sum(axis=1))

    def _from_drifts(self, stakes: Stakes) -> Array:
        """Each drift's entropy, times the share of its hidden sizes that would come to light."""
        spread = self._design @ stakes.covariance[:, None]
        inner = spread @ self._design.swapaxes(2, 3) + np.eye(self._design.shape[2])
        variance = np.diagonal(stakes.covariance, axis1=1, axis2=2)[:, None]
        after = variance - (spread * (np.linalg.inv(inner) @ spread)).sum(axis=2)
        gain = 1 - _hidden(after) / _hidden(variance)
        gain = np.where((gain > 0.05) | (stakes.repeats < _REPEATS), np.maximum(gain, 0), 0)
        return np.asarray((gain * entropy(stakes.drifts)[:, None]).sum(axis=(0, 2)))


def _hidden(variance: Array) -> Array:
    """The log of the largest drift that the other elements' tolerances could still hide."""
    precision = np.maximum(1 / np.maximum(variance, 1e-12) - 3, 3e-4)
    return np.log(1.02 + 1.7 / np.sqrt(precision))


class Blocks:
    """The whitened design of a step's readings, by the paths that it reads."""

    def __init__(self, network: Network):
        self._accuracy = Accuracy(network, np.zeros(len(network.analog)))
        self._made: dict[tuple[tuple[Path, ...], tuple[float, float]], Array] = {}

    def get(self, paths: tuple[Path, ...], levels: tuple[float, float]) -> Array:
        if (paths, levels) not in self._made:
            design = np.stack([self._accuracy.design(path) for path in paths], axis=1)
            noise = np.stack([self._accuracy.scatter(path, levels) for path in paths], axis=1)
            self._made[paths, levels] = self._accuracy.whitener(design, noise) @ design
        return self._made[paths, levels]


class DeclaredTable:
    def __init__(self, belief: Belief):
        contours = belief.wiring.declared
        self._covers = np.concatenate(belief.covers)
        self._starts = np.cumsum([0, *map(len, belief.covers)])[:-1]
        self._alpha, self._beta, self.seconds = np.array(
            [[c.alpha, c.beta, c.seconds] for c in contours]
        ).T

    def covering(self, elements: NDArray[np.bool_]) -> Indices:
        """How many of `elements` each contour covers."""
        return np.add.reduceat(elements[self._covers].astype(np.intp), self._starts)

    def information(self, belief: Belief) -> Array:
        """The mutual information of each result with whether the contour covers a fault."""
        state = belief.state
        sets = sorted(state.sets, reverse=True)[:16]
        tags, rest = np.zeros(len(state.D), dtype=np.intp), state.D.copy()
        for k, (chance, members) in enumerate(sets):
            tags[members] |= 1 << k
            rest[members] -= chance
        touched = np.bitwise_or.reduceat(tags[self._covers], self._starts)
        hit = (touched[:, None] >> np.arange(len(sets)) & 1) @ np.array(
            [chance for chance, _ in sets]
        )
        clean = np.clip(1 - hit, 0, 1) * np.exp(
            -np.add.reduceat(np.maximum(rest, 0)[self._covers], self._starts)
        )
        clean[self.covering(belief.known) > 0] = 0
        fails = clean * self._alpha + (1 - clean) * (1 - self._beta)
        return np.asarray(
            entropy(fails) - clean * entropy(self._alpha) - (1 - clean) * entropy(self._beta)
        )
