"""Sines on top of the DC state: one complex nodal solution for each frequency."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sim.transient import Array, Branch, Matrix

_PHASES = np.sin(np.linspace(0, 2 * np.pi, 256, endpoint=False)) * math.sqrt(2)


@dataclass(frozen=True)
class Tone:
    """An output's own sine, in volts RMS."""

    output: Branch
    volts: float
    hertz: float


@dataclass(frozen=True)
class Follower:
    """An output that amplifies a node, within `room` volts below and above its DC level."""

    output: Branch
    node: int
    gain: float
    room: tuple[float, float]


def unclipped(volts: float, room: tuple[float, float]) -> float:
    """The share of a sine's RMS that is left between two rails."""
    return float(np.clip(volts * _PHASES, -room[0], room[1]).std() / volts) if volts else 1.0


def _dense(matrix: Matrix) -> Array:
    return np.asarray(matrix.sparse.toarray() if matrix.dense is None else matrix.dense)


def solve(
    conductance: Matrix,
    capacitance: Matrix,
    branches: Sequence[Branch],
    tone: Tone,
    followers: Sequence[Follower],
) -> np.typing.NDArray[np.complex128]:
    """Each node's phasor, and then ground's."""
    passive = np.pad(_dense(conductance) + 2j * np.pi * tone.hertz * _dense(capacitance), (0, 1))

    def ends(branch: Branch) -> list[int]:
        return [branch.node, -1 if branch.low is None else branch.low]

    for branch in branches:
        passive[np.ix_(ends(branch), ends(branch))] += branch.siemens * np.array([[1, -1], [-1, 1]])
    amps = np.zeros(len(passive), complex)
    amps[ends(tone.output)] = tone.volts * tone.output.siemens * np.array([1, -1])
    shares, volts = [1.0] * len(followers), amps * 0
    for _ in range(1 + len(followers)):
        matrix = passive.copy()
        for one, share in zip(followers, shares, strict=True):
            matrix[one.output.node, one.node] -= share * one.gain * one.output.siemens
        volts = np.append(np.linalg.solve(matrix[:-1, :-1], amps[:-1]), 0)
        shares = [unclipped(abs(one.gain * volts[one.node]), one.room) for one in followers]
    return volts
