"""What the readings along sound paths say about each analog element's gain and offset.

A path's slope is off by the sum of its elements' gain errors, and its intercept by the sum of
their offsets, each scaled by the gain after it. These are two linear systems. Parameter i is the
gain of analog element i, and parameter n + i its offset.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from contours.drift import Array, LinearSystem, Posterior
from contours.network import Network, Path
from contours.predict import Prediction
from contours.readings import WILD, Response

Key = tuple[int, int]
"""A step and a meter."""

_NOISE_MARGIN = 1.5
"""The declared noise is taken as this much too hopeful, until the residuals show worse."""
_WANDER = 0.04
"""The share of an output's tolerance by which it may differ from step to step and level to level."""
_OUTLIER_SIGMAS = 6.0


@dataclass(frozen=True)
class Account:
    """One way to explain a set of readings: those in `used` are right, and the rest were wild."""

    weight: float
    used: frozenset[Key]
    gains: Posterior | None
    offsets: Posterior | None
    drifted: Array
    sound: float
    information: Array
    """The precision matrices that the readings give the gains and the offsets."""


class Accuracy:
    def __init__(self, network: Network, odds: Array):
        """`odds` are each analog element's prior odds of one kind of drift."""
        self.network, self.odds = network, odds
        analog = network.analog
        self.bounds = np.array(
            [[a.gain_bound for a in analog], [a.tolerance.offset for a in analog]]
        )
        self.bounds = np.maximum(self.bounds, [[1e-9], [1e-9]])
        self.paths: dict[Key, Path] = {}
        self.beyond_limits: set[Key] = set()
        self._data: dict[Key, tuple[Array, Array, Array]] = {}
        self._blocks: dict[tuple[Key, ...], tuple[Array, Array, Array]] = {}
        self._solved: dict[frozenset[Key], tuple[Account | None, list[int], list[int]]] = {}

    def design(self, path: Path) -> Array:
        """How each error, in tolerances, moves the relative slope and the intercept of a path."""
        rows = np.zeros_like(self.bounds)
        for k, element in enumerate(path):
            rows[:, element] = 1.0, self.network.gain(path[k + 1 :])
        return np.asarray(rows * self.bounds)

    def scatter(self, path: Path, levels: tuple[float, float]) -> Array:
        """The noise that is one meter's own, in relative slope and in intercept."""
        network = self.network
        meter = network.wiring.meters[path[-1] - network.first_meter]
        steps = sum(
            (network.analog[i].resolution * network.gain(path[k + 1 :])) ** 2
            for k, i in enumerate(path)
        )
        volts = math.sqrt((_NOISE_MARGIN * meter.noise) ** 2 + steps / 4)
        swing = abs(levels[0] - levels[1])
        own = (
            np.array([math.sqrt(2) / abs(network.gain(path)), math.hypot(*levels)]) * volts / swing
        )
        return np.asarray(np.hypot(own, _WANDER / 2 * self.bounds[:, path[-1]]))

    def add(self, key: Key, prediction: Prediction, response: Response) -> None:
        index = key[1] - self.network.first_meter
        path = self.paths[key] = prediction.outcomes[0][index]
        design = self.design(path)
        relative = response.slope / prediction.ratios[index] - 1
        values = np.array([relative, response.intercept])
        limits = np.abs(design).sum(axis=1)
        # A gross error is not linear: it clips, and it scales the other errors on its path.
        gross = 0.05 * np.maximum(np.abs(values) - 3 * limits, 0) + [0, abs(relative) * limits[1]]
        noise = np.hypot(self.scatter(path, prediction.contour.levels), gross)
        self._data[key] = design, values, noise
        if (np.abs(values) > limits + 2 * noise).any():
            self.beyond_limits.add(key)
        if len(self._solved) > 200:
            self._solved.clear()

    def whitener(self, design: Array, noise: Array) -> Array:
        """For one step: its meters share the wander of the outputs that they watch."""
        shared = _WANDER * design[:, :, : self.network.first_meter]
        covariance = shared @ shared.transpose(0, 2, 1) + noise[:, :, None] ** 2 * np.eye(
            noise.shape[1]
        )
        return np.linalg.inv(np.linalg.cholesky(covariance))

    def _block(self, keys: tuple[Key, ...]) -> tuple[Array, Array, Array]:
        if keys not in self._blocks:
            design, values, noise = (
                np.stack(part, axis=1) for part in zip(*(self._data[k] for k in keys), strict=True)
            )
            whiten = self.whitener(design, noise)
            self._blocks[keys] = whiten @ design, (whiten @ values[:, :, None])[:, :, 0], design
        return self._blocks[keys]

    def _solve(self, used: frozenset[Key]) -> tuple[Account | None, list[int], list[int]]:
        """The account that takes all of `used` as right, or the steps that contradict the rest.

        Last come the steps on which a suspected drift rests.
        """
        if not used:
            drifted = np.tile(self.odds / (1 + self.odds), 2)
            nothing = np.zeros((2, len(self.odds), len(self.odds)))
            return (
                Account(1.0, used, None, None, drifted, float(np.prod(1 - drifted)), nothing),
                [],
                [],
            )
        keys = sorted(used)
        steps: dict[int, list[Key]] = {}
        for key in keys:
            steps.setdefault(key[0], []).append(key)
        blocks = [self._block(tuple(group)) for group in steps.values()]
        design, values, pattern = (
            np.concatenate(part, axis=1) for part in zip(*blocks, strict=True)
        )
        step_of = np.array([key[0] for key in keys])
        distinct = list({self.paths[key]: k for k, key in enumerate(keys)}.values())
        systems = [
            LinearSystem(design[s], values[s], pattern[s][distinct], self.bounds[s]) for s in (0, 1)
        ]
        spare = np.array([1 - system.leverage for system in systems])
        surprise = np.abs([system.residuals for system in systems]) / np.sqrt(
            np.maximum(spare, 1e-6)
        )
        checked = surprise[spare > 0.05]
        scale = max(
            1.0,
            math.sqrt((4 + np.minimum(checked, 4) @ np.minimum(checked, 4)) / (4 + checked.size)),
        )
        worst = surprise.max(axis=0)
        if worst.max() > _OUTLIER_SIGMAS * scale:
            order = np.argsort(-worst)
            return (
                None,
                list(dict.fromkeys(step_of[order[worst[order] > 0.6 * worst.max()]].tolist())),
                [],
            )
        gains, offsets = (system.posterior(self.odds, scale) for system in systems)
        drifted = np.concatenate([gains.drifted, offsets.drifted])
        information = design.transpose(0, 2, 1) @ design
        account = Account(
            gains.fit * offsets.fit,
            used,
            gains,
            offsets,
            drifted,
            gains.sound * offsets.sound,
            information,
        )
        pivotal: list[int] = []
        for element in np.flatnonzero((drifted.reshape(2, -1) > 10 * self.odds).any(axis=0)):
            involved = np.flatnonzero(pattern[0][:, element])
            weight = np.bincount(step_of[involved], 1 - spare.min(axis=0)[involved])
            pivotal += [step for step in np.argsort(-weight)[:3].tolist() if weight[step] > 0.45]
        return account, [], list(dict.fromkeys(pivotal))[:4]

    def accounts(self, used: frozenset[Key], breadth: int = 4) -> list[Account]:
        """The ways to explain `used` that carry any weight."""
        if used not in self._solved:
            self._solved[used] = self._solve(used)
        account, contradicting, pivotal = self._solved[used]
        found = [] if account is None else [account]
        doubted = contradicting[:breadth] or (pivotal if breadth > 2 else [])
        for step in doubted:
            rest = frozenset(key for key in used if key[0] != step)
            for other in self.accounts(rest, 2 if contradicting and breadth > 2 else 1):
                found.append(replace(other, weight=other.weight * WILD))
        return list({account.used: account for account in found}.values())
