"""The ways in which a rack may be wired otherwise than its file says, and which of them fit the readings."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, compress

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import Array, Contour, Flags, Indices, Readings
from contours.circuit.response import SLOPE
from contours.faults.direct import meter_features
from contours.inference.places import NOWHERE, PICK_UP, UNSET, Expected, Places

_MOST_ROWS, _FEWEST_KEPT = 60_000, 100
"""Placements that are judged in one go, and the least that are carried on from one lead to the next."""
_MOST_KEPT = 300
_LOST = 1.5
"""In moves. A lead that answers nowhere is likelier than a swap, but less so than one plug in the wrong socket."""
_AT_A_SWITCH = 2.25
"""Where a swap of two leads reads the same as one of two channels, the leads come first."""
_MOST_REVERSED = 3


@dataclass(frozen=True)
class Sighting:
    contour: Contour
    shares: Array
    """Of the source's swing, for each meter. NaN for one that was not read."""

    @staticmethod
    def of(wiring: w.Wiring, contour: Contour, readings: Readings) -> Sighting:
        shares = np.full(len(wiring.meters), np.nan)
        rows = [m - len(wiring.analog) + len(wiring.meters) for m in contour.meters]
        shares[rows] = meter_features(wiring, contour, readings)[rows, SLOPE] / contour.swing
        return Sighting(contour, shares)


@dataclass(frozen=True)
class Rewiring:
    placement: tuple[int, ...]
    swapped: tuple[tuple[int, int], ...] = ()
    """Relays of which each is worked by the other's channel."""
    inverted: int | None = None
    """A changeover relay whose two throws are exchanged."""

    def really(self, closed: frozenset[int]) -> frozenset[int]:
        """The relays of the rack file that act as if closed. It is its own inverse."""
        other = dict(self.swapped) | {b: a for a, b in self.swapped}
        found = frozenset(other.get(k, k) for k in closed)
        return found if self.inverted is None else found ^ {self.inverted}

    @property
    def is_of_leads(self) -> bool:
        return not self.swapped and self.inverted is None

    def wiring(self, places: Places) -> w.Wiring:
        """Return the rack as it would be. Every element keeps its number."""
        wiring = places.wired(np.array(self.placement))
        relays = list(wiring.relays)
        for a, b in self.swapped:
            first, second = relays[a], relays[b]
            relays[a], relays[b] = (
                replace(second, name=first.name),
                replace(first, name=second.name),
            )
        if self.inverted is not None:
            relay = relays[self.inverted]
            flipped = (contact._replace(rests=not contact.rests) for contact in relay.contacts)
            own, *more = sorted(flipped, key=lambda contact: (contact.rests, contact.is_low))
            relays[self.inverted] = replace(relay, between=own.between, more=tuple(more))
        return replace(wiring, relays=tuple(relays))


def _relay_swaps(
    wiring: w.Wiring, usable: Collection[int]
) -> Iterator[tuple[tuple[int, int], ...]]:
    """Two channels of one multiplexer or board; and where matrices share nets, two lines of one, or two cards."""
    alike: dict[object, list[int]] = {}
    cards: dict[object, dict[tuple[int, int], int]] = {}
    for k, relay in enumerate(wiring.relays):
        if relay.crosspoint:
            cards.setdefault(relay.name.rpartition(".")[0], {})[relay.crosspoint[1:]] = k
        elif k in usable:
            alike.setdefault((relay.instrument, relay.multiplexer), []).append(k)
    for relays in alike.values():
        yield from ((pair,) for pair in combinations(relays, 2))
    for card in cards.values() if len(cards) > 1 or alike else ():
        for axis in (0, 1):
            lines: dict[int, list[int]] = {}
            for point, k in card.items():
                lines.setdefault(point[axis], []).append(k)
            whole = [line for line in lines.values() if not axis or all(k in usable for k in line)]
            yield from (tuple(zip(a, b, strict=True)) for a, b in combinations(whole, 2))
    for a, b in combinations(cards.values(), 2):
        if (
            a.keys() == b.keys()
            and len({wiring.relays[min(c.values())].instrument for c in (a, b)}) == 1
        ):
            yield tuple((a[point], b[point]) for point in a)


class Rewirings:
    def __init__(
        self,
        places: Places,
        barred: Collection[str],
        unknown: Collection[str] = (),
        may_be_lost: bool = False,
    ):
        """No lead moves to or from a `barred` net. The file only guesses which lead is on an `unknown` one."""
        self.places, self._may_be_lost = places, may_be_lost
        wiring, names = places.wiring, places.names
        self.homes = np.array(places.homes, np.intp)
        self.as_filed = Rewiring(tuple(places.homes))
        self._barred = set(barred)
        switched = {net for relay in wiring.relays for net in relay.nets}
        buses = {
            relay.between[0] for relay in wiring.relays if relay.crosspoint or relay.multiplexer
        }
        buses -= {names[home] for home in places.homes}
        buses |= {meter.net for meter in wiring.meters if meter.scans}
        self._open = np.array(
            [k for k, n in enumerate(names) if n in switched - buses - self._barred], np.intp
        )
        self._guessed = np.isin([*names, "", ""], list(unknown))
        leads = (
            [p.lead for p in ports] for ports in (places.meters, places.outputs, places.inputs)
        )
        meters, outputs, inputs = leads
        mixed = [
            lead
            for k in range(len(meters) + len(outputs))
            for lead in (*outputs[k : k + 1], *meters[k : k + 1])
        ]
        self._order = list(dict.fromkeys([*mixed, *inputs, *range(len(self.homes))]))

    def expect(self, contour: Contour, found: Sequence[Rewiring]) -> Expected:
        rows: dict[frozenset[int], list[int]] = {}
        for k, one in enumerate(found):
            rows.setdefault(
                contour.closed if one.is_of_leads else one.really(contour.closed), []
            ).append(k)
        placements = np.array([one.placement for one in found], np.intp)
        whole = np.zeros((3, len(found), len(self.places.meters)))
        for closed, at in rows.items():
            whole[:, at] = self.places.expect(replace(contour, closed=closed), placements[at])
        return Expected(*whole)

    def fitting(self, found: Sequence[Rewiring], seen: Sequence[Sighting]) -> list[Rewiring]:
        found = list(found)
        for one in seen:
            if found:
                found = list(compress(found, self.expect(one.contour, found).allows(one.shares)))
        return found

    def moves(self, placements: Indices) -> Array:
        """How unlikely each is, in leads that are not where the file says."""
        moved = (placements != self.homes) & (placements != UNSET)
        moved &= ~(self._guessed[self.homes] & self._guessed[placements])
        return np.asarray(np.where(placements == NOWHERE, _LOST, moved).sum(axis=1))

    def distance(self, one: Rewiring) -> float:
        moves = float(self.moves(np.array([one.placement]))[0])
        return moves if one.is_of_leads else moves + _AT_A_SWITCH

    def _thinned(self, placements: Indices, most: int, rng: np.random.Generator) -> Indices:
        """Half of them the nearest to the file, and half drawn at random."""
        placements = rng.permutation(placements)
        order = np.argsort(self.moves(placements), kind="stable")
        rest = np.sort(order[most // 2 :])[: most - most // 2]
        return placements[np.append(order[: most // 2], rest)]

    def _placements(self, seen: Sequence[Sighting], most_moves: float) -> Indices:
        """A beam search, one lead at a time. On a rack of some eight leads it misses none."""
        rng, found = np.random.default_rng(len(seen)), np.full((1, len(self.homes)), UNSET)
        for lead in self._order:
            home = self.homes[lead]
            anywhere = [*self._open, NOWHERE] if self._may_be_lost else [*self._open]
            free = anywhere if home in self._open else [home]
            found = self._thinned(found, max(_FEWEST_KEPT, _MOST_ROWS // len(free)), rng)
            places = np.tile(free, len(found))
            found = np.repeat(found, len(free), axis=0)
            is_taken: Flags = (found == places[:, None]).any(axis=1) & (places != NOWHERE)
            found[:, lead] = places
            found = found[~is_taken & (self.moves(found) <= most_moves)]
            for one in seen:
                if len(found) and found[0, self.places.outputs[one.contour.source].lead] != UNSET:
                    found = found[self.places.expect(one.contour, found).allows(one.shares)]
        return self._thinned(found, _MOST_KEPT, rng)

    def _of_relays(self, seen: Sequence[Sighting]) -> list[Rewiring]:
        """One mistake at the switches, among those that would change a reading which the file does not fit."""
        wiring, homes = self.places.wiring, self.as_filed.placement
        wrong = next((s for s in seen if not self.fitting([self.as_filed], [s])), None)
        if wrong is None or self._guessed.any():
            return []
        usable = {
            k
            for k, r in enumerate(wiring.relays)
            if self._barred.isdisjoint(r.nets) and r.instrument
        }
        found = [Rewiring(homes, swapped) for swapped in _relay_swaps(wiring, usable)]
        found += [
            Rewiring(homes, inverted=k) for k in sorted(usable) if wiring.relays[k].changes_over
        ]
        closed = wrong.contour.closed
        return self.fitting([one for one in found if one.really(closed) != closed], [wrong, *seen])

    def search(self, seen: Sequence[Sighting], most_moves: float = np.inf) -> list[Rewiring]:
        """Some that fit every reading, the nearest to the file first."""
        # A meter that followed rules out far more than one that did not.
        telling = sorted(seen, key=lambda one: -np.count_nonzero(np.abs(one.shares) > PICK_UP))
        found = [Rewiring(tuple(row)) for row in self._placements(telling, most_moves).tolist()]
        return sorted([*found, *self._of_relays(seen)], key=self.distance)

    def reversals(self, one: Rewiring, seen: Sequence[Sighting]) -> list[tuple[int, ...]]:
        """The sets of sources and meters whose leads may be crossed, as indices into `Wiring.analog`.

        The smallest is first. Crossing all the others instead would read the same.
        There is one empty set if the signs are right, and none if no such set explains them.
        """
        first, pairs = len(self.places.wiring.analog) - len(self.places.meters), set()
        for sighting in seen:
            low, _, sign = (row[0] for row in self.expect(sighting.contour, [one]))
            for m in np.flatnonzero((low > 0) & ~np.isnan(sighting.shares)).tolist():
                pairs.add((sighting.contour.source, first + m, sighting.shares[m] * sign[m] < 0))
        if not any(crossed for *_, crossed in pairs):
            return [()]
        elements = sorted({e for *ends, _ in pairs for e in ends})
        sets = (s for k in range(_MOST_REVERSED) for s in combinations(elements, k + 1))
        return [s for s in sets if all(((a in s) != (b in s)) == c for a, b, c in pairs)]
