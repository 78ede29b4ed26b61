"""Stuck-at faults in a netlist, simulated 64 input vectors to a word and many fault sets at once.

One error is one set of faults on gate outputs, with one input vector, that has an effect: a wrong
output of the main circuit or, for faults in the checker alone, a stuck gate that should be at the
other level. It is detected when the error output is 1.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from station.analysis.netlist import Netlist
from station.intervals import share

Words = NDArray[np.uint64]
Indices = NDArray[np.intp]

_ONES = np.uint64(2**64 - 1)
_OPERATIONS = {
    "AND": np.bitwise_and,
    "NAND": np.bitwise_and,
    "XOR": np.bitwise_xor,
    "XNOR": np.bitwise_xor,
}
_MOST_WORK = 1.5e9
"""Gate evaluations on words, for one count."""
_MOST_SETS = 1_000_000
_SAMPLED_SETS = 100_000
_BATCH_WORDS = 1 << 23


@dataclass(frozen=True)
class Count:
    multiplicity: int
    detected: int
    total: int
    weight: float = 1.0
    interval: tuple[float, float] | None = None
    """For a sampled count, the 95% interval of the share detected."""


class Simulator:
    def __init__(self, netlist: Netlist):
        self.netlist = netlist
        self._net = {
            name: i for i, name in enumerate((*netlist.inputs, *(g.name for g in netlist.gates)))
        }
        self.in_checker = np.array([gate.name in netlist.checker for gate in netlist.gates])

    def _evaluate(self, vectors: Words, rows: int, gates: Indices, levels: Indices) -> Words:
        """Every net, for each row of faults: `gates[row]` are stuck at `levels[row]`."""
        first = len(vectors)
        nets = np.empty((len(self._net), rows, vectors.shape[-1]), dtype=np.uint64)
        nets[:first] = vectors
        order = np.argsort(gates, axis=None)
        starts = np.searchsorted(gates.ravel()[order], np.arange(len(self.netlist.gates) + 1))
        row, stuck = (
            order // max(gates.shape[1], 1),
            np.where(levels.ravel()[order], _ONES, np.uint64(0))[:, None],
        )
        for k, gate in enumerate(self.netlist.gates):
            out, operation = nets[first + k], _OPERATIONS.get(gate.kind, np.bitwise_or)
            out[:] = nets[self._net[gate.inputs[0]]]
            for name in gate.inputs[1:]:
                operation(out, nets[self._net[name]], out=out)
            if gate.kind in ("NAND", "NOR", "XNOR", "NOT"):
                np.invert(out, out=out)
            out[row[starts[k] : starts[k + 1]]] = stuck[starts[k] : starts[k + 1]]
        return nets

    def tally(
        self, vectors: Words, gates: Indices, levels: Indices, valid: np.uint64 = _ONES
    ) -> tuple[Indices, Indices]:
        """For each fault set, the errors detected and the errors.

        `vectors` is inputs × (1 or sets) × words, and `valid` masks the bits of a word that count.
        """
        none = np.empty((0, 0), dtype=np.intp)
        good, faulty = (
            self._evaluate(vectors, vectors.shape[1], none, none),
            self._evaluate(vectors, len(gates), gates, levels),
        )
        if (good[self._net[self.netlist.error]] & valid).any():
            raise ValueError(
                "the error output is 1 for some input with no fault. It must be 0 on a good circuit"
            )
        outputs = [self._net[name] for name in self.netlist.outputs]
        errors = np.bitwise_or.reduce(good[outputs] ^ faulty[outputs])
        if (alone := self.in_checker[gates].all(axis=1)).any():
            rows = np.arange(len(gates))[:, None]
            upset = (
                good[len(vectors) + gates, rows % vectors.shape[1]]
                ^ faulty[len(vectors) + gates, rows]
            )
            errors[alone] = np.bitwise_or.reduce(upset, axis=1)[alone]
        errors &= valid
        detected, total = (
            np.bitwise_count(words).sum(axis=1).astype(np.intp)
            for words in (errors & faulty[self._net[self.netlist.error]], errors)
        )
        return detected, total

    def _every_vector(self) -> tuple[Words, np.uint64]:
        count = len(self.netlist.inputs)
        bits = (np.arange(max(64, 1 << count)) >> np.arange(count)[:, None] & 1).astype(np.uint8)
        return np.packbits(bits, axis=1, bitorder="little").view("<u8")[
            :, None, :
        ], _ONES >> np.uint64(64 - min(64, 1 << count))

    def _of_kind(self, gates: Indices, where: str) -> Indices:
        mixed = self.in_checker[gates].any(axis=1) & ~self.in_checker[gates].all(axis=1)
        return gates[mixed] if where == "both" else gates

    def count(self, where: str, multiplicity: int, rng: np.random.Generator) -> Count:
        """`where` is `main`, `checker` or `both`."""
        pool = np.flatnonzero((self.in_checker == (where == "checker")) | (where == "both"))
        inputs, size = len(self.netlist.inputs), len(self._net)
        sets, words = (
            math.comb(len(pool), multiplicity) << multiplicity,
            max(1, 2 ** min(inputs, 60) // 64),
        )
        exact = (
            inputs <= 20
            and sets <= _MOST_SETS
            and sets * words * size <= _MOST_WORK
            and words * size <= _BATCH_WORDS
        )
        if exact or not sets:
            chosen = self._of_kind(
                np.array(list(itertools.combinations(pool, multiplicity)), dtype=np.intp).reshape(
                    -1, multiplicity
                ),
                where,
            )
            gates = np.repeat(chosen, 1 << multiplicity, axis=0)
            levels = np.tile(
                np.array(list(itertools.product((0, 1), repeat=multiplicity))), (len(chosen), 1)
            )
        else:
            gates = np.sort(
                rng.choice(pool, (min(_SAMPLED_SETS, int(_MOST_WORK / 8 / size)), multiplicity)),
                axis=1,
            )
            gates = self._of_kind(gates[(np.diff(gates, axis=1) > 0).all(axis=1)], where)
            levels, words = rng.integers(0, 2, gates.shape), 1
        if not len(gates):
            return Count(multiplicity, 0, 0)
        batch, every, found = (
            max(1, _BATCH_WORDS // (words * size)),
            self._every_vector() if exact else None,
            [],
        )
        for at in range(0, len(gates), batch):
            part = slice(at, at + batch)
            vectors, valid = every or (
                rng.integers(0, 2**64, (inputs, len(gates[part]), 1), dtype=np.uint64),
                _ONES,
            )
            found.append(self.tally(vectors, gates[part], levels[part], valid))
        detected, total = np.concatenate(found, axis=1)
        return Count(
            multiplicity,
            int(detected.sum()),
            int(total.sum()),
            interval=None if exact else _interval(detected, total),
        )


def _interval(detected: Indices, total: Indices) -> tuple[float, float]:
    """The vectors of one fault set are not independent, so the count is cut to what it is worth."""
    p = detected.sum() / max(total.sum(), 1)
    spread = ((detected - p * total) ** 2).sum()
    worth = p * (1 - p) * float(total.sum()) ** 2 / spread if spread else np.count_nonzero(total)
    return share(float(p * worth), float(worth)).interval
