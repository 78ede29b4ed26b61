"""Which setting to try next, to find out how a rack is wired."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from random import Random

import numpy as np

from contours.circuit.contour import Array, Contour, Setting
from contours.circuit.graph import Network
from contours.inference.places import NOWHERE, PICK_UP, Expected
from contours.inference.rewirings import Rewiring, Rewirings, Sighting
from contours.planning.completion import completed
from contours.planning.miswiring import routes_in
from contours.planning.routes import Router

Probe = Callable[[int, frozenset[int]], Contour | None]
_GUIDES, _FLOODS, _TRUTHS = 6, 24, 24
"""In one look: the rewirings whose routes are tried, the random settings, and the rewirings supposed true."""
_LOOKS = 3
_STALL_LIMIT = 8
"""Contours in a row that may rule out nothing. Some rewirings allow any reading, and would be tried for ever."""
_WITNESSES = 2
"""Routes by which each lead has to answer. With one, a stuck relay could pass for a lead that has moved."""


class Finder:
    def __init__(self, rewirings: Rewirings, probe: Probe, most: int):
        """It gives up after `most` contours."""
        self.rewirings, self._probe, self._most = rewirings, probe, most
        self.seen: list[Sighting] = []
        self.fitting: list[Rewiring] = []
        """The nearest to the rack file first."""
        self._rng, self._stalled = Random(0), 0
        self._checks: tuple[Rewiring, Iterator[Contour]] | None = None

    def next(self) -> Contour | None:
        """None when nothing is left to learn, nothing fits, or it has given up."""
        is_stalled = (
            self.seen and self.rewirings.fitting(self.fitting, self.seen[-1:]) == self.fitting
        )
        self._stalled = self._stalled + 1 if is_stalled else 0
        self.fitting = self.rewirings.search(self.seen)
        if not self.fitting or self.has_given_up:
            return None
        telling = self._telling() if self._stalled < _STALL_LIMIT else None
        return telling or self._check(self.fitting[0])

    @property
    def has_given_up(self) -> bool:
        return len(self.seen) >= self._most

    def _fresh(self, settings: Iterator[Setting]) -> list[Contour]:
        done = {one.contour for one in self.seen}
        probes = (
            self._probe(setting.source, setting.closed) for setting in dict.fromkeys(settings)
        )
        return [contour for contour in probes if contour and contour not in done]

    def _floods(self) -> Iterator[Setting]:
        """Some columns of each matrix on one row or two: a test of many places at once."""
        wiring, rng = self.rewirings.places.wiring, self._rng
        rows: dict[str, list[int]] = {}
        for k, relay in enumerate(wiring.relays):
            if relay.crosspoint or (relay.multiplexer and not relay.exclusive):
                rows.setdefault(relay.between[0], []).append(k)
        for _ in range(_FLOODS if rows and wiring.sources else 0):
            row = rng.choice(list(rows.values()))
            count = min(len(row), max(2, round(len(row) * rng.uniform(0.1, 0.6))))
            yield Setting(rng.randrange(len(wiring.sources)), frozenset(rng.sample(row, count)))

    def _telling(self) -> Contour | None:
        """The one that is expected to rule out most. The nearest rewiring counts as much as all others."""
        fitting, rng = self.fitting, self._rng
        for _ in range(_LOOKS if len(fitting) > 1 else 0):
            guides = [fitting[0], *rng.sample(fitting, min(len(fitting), _GUIDES))]
            routes = (
                s
                for one in dict.fromkeys(guides)
                for s in routes_in(self.rewirings.places, one, rng)
            )
            truths = [0, *rng.sample(range(len(fitting)), min(len(fitting), _TRUTHS))]
            weights = np.array([len(truths) - 1] + [1] * (len(truths) - 1))
            merits = {
                contour: _ruled_out(
                    self.rewirings.expect(contour, fitting), contour, truths, self._first_meter
                )
                @ weights
                for contour in self._fresh(iter([*routes, *self._floods()]))
            }
            best = max(merits, key=lambda c: (round(merits[c], 9), -len(c.closed)), default=None)
            if best and merits[best] > 0:
                return best
        return None

    @property
    def _first_meter(self) -> int:
        return len(self.rewirings.places.outputs)

    def witnesses(self, one: Rewiring) -> list[set[frozenset[int]]]:
        """For each lead: the sets of its own relays by which it has been seen to answer."""
        places, wiring = self.rewirings.places, self.rewirings.places.wiring
        found: list[set[frozenset[int]]] = [set() for _ in one.placement]
        for sighting in self.seen:
            for lead in self._proves(one, sighting.contour):
                net, closed = places.names[one.placement[lead]], one.really(sighting.contour.closed)
                found[lead].add(frozenset(k for k in closed if net in wiring.relays[k].nets))
        return found

    def _proves(self, one: Rewiring, contour: Contour) -> list[int]:
        """The leads without each of which a meter would not read what it should."""
        leads = [lead for lead, place in enumerate(one.placement) if place != NOWHERE]
        without = [
            Rewiring(
                (*one.placement[:k], NOWHERE, *one.placement[k + 1 :]), one.swapped, one.inverted
            )
            for k in leads
        ]
        expected = self.rewirings.expect(contour, [one, *without])
        refuted = ~expected.allows(_likely(expected, contour, [0], self._first_meter))
        return [lead for lead, gone in zip(leads, refuted[1:], strict=True) if gone]

    def _check(self, one: Rewiring) -> Contour | None:
        if self._checks is None or self._checks[0] != one:
            self._checks = one, self._checks_of(one)
        return next(self._checks[1], None)

    def _checks_of(self, one: Rewiring) -> Iterator[Contour]:
        """Each lead by a second relay, and then each line of the switches that no reading has used."""
        places, rng = self.rewirings.places, self._rng
        wiring = places.wiring
        while True:
            seen = self.witnesses(one)

            def gain(contour: Contour, seen: Sequence[Collection[frozenset[int]]] = seen) -> int:
                closed = one.really(contour.closed)
                nets = {
                    lead: places.names[one.placement[lead]] for lead in self._proves(one, contour)
                }
                own = {
                    lead: frozenset(k for k in closed if net in wiring.relays[k].nets)
                    for lead, net in nets.items()
                }
                return sum(
                    len(seen[lead]) < _WITNESSES and by not in seen[lead]
                    for lead, by in own.items()
                )

            best = max(self._fresh(routes_in(places, one, rng, 2)), key=gain, default=None)
            if best is None or not gain(best):
                break
            yield best
        network = Network(places.wired(np.array(one.placement)), terminals_open=True)
        router, cards = (
            Router(network),
            {r.name.rpartition(".")[0] for r in wiring.relays if r.crosspoint},
        )
        for contact, relay in enumerate(network.relay_of):
            own = wiring.relays[relay]
            if wiring.contacts[contact][1].is_low or (
                own.crosspoint and len(cards) == 1 and wiring.is_plain
            ):
                continue
            line = [
                k
                for k, r in enumerate(wiring.relays)
                if k == relay
                or (
                    own.crosspoint
                    and r.crosspoint
                    and r.crosspoint[:2] == own.crosspoint[:2]
                    and r.instrument == own.instrument
                )
            ]
            if contact < len(wiring.relays) and any(self._carried(s, one, line) for s in self.seen):
                continue
            routes = ((r.source, completed(network, r)) for r in router.through(contact, rng))
            yield from self._fresh(
                Setting(s, one.really(closed)) for s, closed in routes if closed is not None
            )[:1]

    def _carried(self, sighting: Sighting, one: Rewiring, relays: Collection[int]) -> bool:
        """Whether a meter followed, and would not have with these relays open."""
        closed = one.really(sighting.contour.closed)
        if closed.isdisjoint(relays) or not (np.abs(sighting.shares) > PICK_UP).any():
            return False
        contour = replace(sighting.contour, closed=one.really(closed - {*relays}))
        return not self.rewirings.fitting([one], [Sighting(contour, sighting.shares)])


def _likely(expected: Expected, contour: Contour, truths: Sequence[int], first_meter: int) -> Array:
    """What the meters would read if each of these were true. Where two outputs fight, ours gives way."""
    low, high = expected.low[truths], expected.high[truths]
    shares = np.full(low.shape, np.nan)
    read = [meter - first_meter for meter in contour.meters]
    shares[:, read] = np.where(low > 0, (low + high) / 2, 0.0)[:, read]
    return shares


def _ruled_out(
    expected: Expected, contour: Contour, truths: Sequence[int], first_meter: int
) -> Array:
    """For each supposed truth, the share of the rewirings that its readings would refute."""
    shares = _likely(expected, contour, truths, first_meter)[:, None]
    return np.asarray(1 - expected.allows(shares).mean(axis=1))
