"""The contours that a cycle runs because it was asked to, whatever it believes: `--full` and `--exercise`."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from random import Random

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import Choice, Contour, Flags
from contours.faults.dictionary import CERTAIN
from contours.faults.table import alone
from contours.planning import testset
from contours.planning.candidates import Candidates
from contours.planning.cover import cover
from contours.planning.ladders import ladders_for

_ATTEMPTS = 5
"""Routes are drawn at random, so one that does not serve is drawn again."""
_AIMED, _LONG = 6, 24
"""Each contour of a round of `--exercise` is the best of those aimed at this many relays, and this many long ones."""


def _showing(candidates: Candidates, row: int, rng: Random) -> Contour | None:
    for each in range(1, _ATTEMPTS + 1):
        aimed = candidates.aimed(row, rng, each)
        if (shows := candidates.dictionary.shows(aimed, alone(np.array([row])), CERTAIN)).any():
            return aimed[int(shows.argmax())]
    return None


def sweep(candidates: Candidates, required: Flags) -> Iterator[Choice]:
    """Yield each source against each meter, continuity and isolation for each relay, and every function.

    The comparisons come first, because a long cycle keeps its earliest steps whole.
    """
    faults, direct, rng = candidates.faults, candidates.direct, Random(0)
    router = direct.router
    for normalizer in candidates.network.normalizers:
        yield from direct.comparisons(rng, normalizer)
    pairs = (router.between(source, [m], rng) for source in router.sources for m in router.meters)
    yield from direct.of(pairs, loaded=False)
    probes = faults.mildest(required & ~faults.is_analog & ~faults.of_function).tolist()
    last = {(faults.element[row], faults.site[row], faults.bridges[row]): row for row in probes}
    yield from filter(None, (_showing(candidates, row, rng) for row in last.values()))
    vectors = candidates.vectors
    yield from dict.fromkeys([*testset.of_functions(candidates, required), *vectors.contours])
    yield from vectors.every_code()
    yield from range(len(faults.wiring.declared))


def exercise(candidates: Candidates, rows: Flags) -> list[Contour]:
    """Return one round of contours, in which each relay of these faults has to conduct at least once."""
    rng, found = Random(0), list[Contour]()
    left = rows & candidates.faults.of_modes([w.STUCK_OPEN])
    while len(probes := np.flatnonzero(left)):
        aims = rng.sample(probes.tolist(), min(len(probes), _AIMED))
        offered = candidates.long(rng, left, _LONG) + [
            c for r in aims for c in candidates.aimed(r, rng)
        ]
        shows = candidates.dictionary.shows(offered, alone(probes), CERTAIN)
        chosen = cover(shows)[:1]
        found += [offered[k] for k in chosen]
        left[probes[shows[chosen].any(axis=0)] if chosen else aims] = False
    return found


class Agenda:
    """Hands out those contours one at a time."""

    def __init__(self, full: bool, rounds: int):
        self._full, self._rounds = full, rounds
        self._sweep: Iterator[Choice] | None = None
        self._ladders: Iterator[Choice] = iter(())
        self._round: list[Contour] | None = None
        self._left: list[Contour] = []

    def plan(
        self, candidates: Candidates, required: Flags, focus: Flags, measured: Collection[str]
    ) -> None:
        """Plan what is still to come, afresh around each named fault. Some relays are `measured` already."""
        self._candidates, self._rows = candidates, required & candidates.faults.of_elements(focus)
        if self._left:
            self._rounds += 1
        self._round, self._left = None, []
        if self._full:
            self._sweep = self._sweep or sweep(candidates, required)
            relays = enumerate(candidates.network.wiring.relays)
            unmeasured = [k for k, relay in relays if relay.name not in measured]
            self._ladders = iter(ladders_for(candidates.direct, unmeasured))

    def next_of_full(self) -> Choice | None:
        """Return the next step of `--full`, which comes before any decision."""
        found = next(self._sweep or iter(()), None)
        return next(self._ladders, None) if found is None else found

    def next_of_exercise(self) -> Contour | None:
        """Return the next step of `--exercise`, which comes once nothing is left to decide."""
        if not self._left and self._rounds:
            if self._round is None:
                self._round = exercise(self._candidates, self._rows)
            self._rounds, self._left = self._rounds - 1, list(self._round)
        return self._left.pop() if self._left else None
