"""How far one rack's readings of a measurement lie from another's, with the error of that figure."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean, median, stdev
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

LEAST_PAIRS = 3
LEAST_OF_A_LOT = 5
_MANY_LOTS = 5
"""From here on, the scatter between shared lots is known well enough to stand for all the error."""
_TRIMMED = 0.2
"""From each end of ten values or more, so that rejects and bad contacts do not move a mean."""
_ALIKE = 0.1
"""Ids are those of the same parts if the racks' differences scatter by under this share of the parts' spread."""


class Reading(NamedTuple):
    part: str
    lot: str
    """With no name, that of its day and its rack."""
    is_named: bool
    product: str
    time: float
    value: float
    tolerance: float
    stimulus: float
    """What the stimulus's error may add to the tolerance. Infinite if that is unknown."""


class Mean(NamedTuple):
    value: float
    variance: float
    """Of the mean, not of the values."""
    freedom: float


class Gap(NamedTuple):
    """One rack's readings less a peer's. Two good racks lie within `margin`, or with their stimuli within `wide`."""

    mean: Mean
    margin: float
    wide: float
    readings: int
    time: float
    """Of the newest of them."""

    def error(self, risk: float) -> float:
        return quantile(self.mean.freedom, risk) * math.sqrt(self.mean.variance)


def quantile(freedom: float, risk: float) -> float:
    return float(stdtrit(freedom, 1 - risk / 2))


def trimmed(values: Sequence[float]) -> Mean:
    """Yuen's mean, with its variance from the winsorized values."""
    ranked, count = np.sort(values), len(values)
    cut = int(_TRIMMED * count) if count >= 10 else 0
    kept = count - 2 * cut
    spread = ranked.clip(ranked[cut], ranked[count - 1 - cut]).var() * count
    return Mean(
        float(ranked[cut : count - cut].mean()), float(spread) / (kept * (kept - 1)), kept - 1
    )


@dataclass
class Sample:
    """One rack's readings of one measurement, the newest first."""

    readings: Sequence[Reading]

    @cached_property
    def tolerance(self) -> float:
        return median(one.tolerance for one in self.readings)

    @cached_property
    def parts(self) -> dict[tuple[str, int], Reading]:
        """A part that is measured again and again gives one for each time, counted from the newest."""
        seen, found = Counter[str](), {}
        for one in self.readings:
            found[one.part, seen[one.part]] = one
            seen[one.part] += 1
        return found

    @cached_property
    def lots(self) -> dict[tuple[str, str], Lot]:
        """By product and name. A part counts once, since a retest says nothing new of the lot."""
        found: dict[tuple[str, str], dict[str, Reading]] = defaultdict(dict)
        for one in self.readings:
            found[one.product, one.lot][one.part] = one
        return {
            key: Lot.of([*parts.values()])
            for key, parts in found.items()
            if len(parts) >= LEAST_OF_A_LOT
        }

    def lots_of(self, product: str) -> list[Lot]:
        return [lot for (own, _), lot in self.lots.items() if own == product]


class Lot(NamedTuple):
    mean: Mean
    tolerance: float
    stimulus: float
    readings: int
    is_named: bool
    time: float

    @staticmethod
    def of(readings: Sequence[Reading]) -> Lot:
        *_, values, tolerances, stimuli = zip(*readings, strict=True)
        return Lot(
            trimmed(values),
            median(tolerances),
            median(stimuli),
            len(values),
            readings[0].is_named,
            max(one.time for one in readings),
        )


def _gap(
    mean: Mean, ours: Sequence[Reading | Lot], theirs: Sequence[Reading | Lot], readings: int
) -> Gap:
    margin = sum(fmean(one.tolerance for one in side) for side in (ours, theirs))
    return Gap(
        mean,
        margin,
        margin + sum(median(one.stimulus for one in side) for side in (ours, theirs)),
        readings,
        max(one.time for one in ours),
    )


def on_the_same_parts(pairs: Sequence[tuple[Reading, Reading]]) -> Gap | None:
    """Each is our reading and the peer's of one id. None if they are not of the same parts."""
    ours, theirs = zip(*pairs, strict=True)
    gap = _gap(trimmed([a.value - b.value for a, b in pairs]), ours, theirs, len(pairs))
    # Racks that number their parts 1, 2, 3 share ids, and no parts.
    scatter = math.sqrt(gap.mean.variance * len(pairs))
    spread = math.sqrt(trimmed([one.value for one in ours]).variance * len(pairs))
    return gap if scatter <= max(gap.margin, _ALIKE * spread) else None


def on_the_same_lots(ours: Sample, peer: Sample) -> Gap | None:
    pairs = [
        (lot, peer.lots[key]) for key, lot in ours.lots.items() if lot.is_named and key in peer.lots
    ]
    if not pairs:
        return None
    sizes = [a.mean.value - b.mean.value for a, b in pairs]
    if len(pairs) >= _MANY_LOTS:
        mean = trimmed(sizes)
    else:
        weights = np.array([1 / (1 / a.readings + 1 / b.readings) for a, b in pairs])
        weights /= weights.sum()
        terms = [
            (w * w * lot.mean.variance, lot.mean.freedom)
            for w, pair in zip(weights, pairs, strict=True)
            for lot in pair
        ]
        variance, squares = sum(v for v, _ in terms), sum(v * v / freedom for v, freedom in terms)
        # Welch and Satterthwaite.
        mean = Mean(float(weights @ sizes), variance, variance**2 / squares if squares else 1.0)
    own, theirs = zip(*pairs, strict=True)
    return _gap(mean, own, theirs, sum(lot.readings for lot in own))


def on_the_same_product(ours: Sample, peers: Mapping[str, Sample]) -> dict[str, Gap]:
    """Lots differ, so each lot is one observation, however many parts it has."""
    product = ours.readings[0].product
    own = ours.lots_of(product)
    theirs = {name: lots for name, peer in peers.items() if (lots := peer.lots_of(product))}
    groups = [[lot.mean.value for lot in lots] for lots in (own, *theirs.values())]
    if not (own and theirs):
        return {}
    freedom = sum(len(group) - 1 for group in groups)
    if freedom >= max(len(theirs) - 1, 2):
        variance = (
            sum(stdev(group) ** 2 * (len(group) - 1) for group in groups if group[1:]) / freedom
        )
    elif len(theirs) > 2:
        # With a lot or so each, the peers' own scatter is all that shows how lots differ.
        variance, freedom = stdev(group[0] for group in groups[1:]) ** 2, len(theirs) - 1
    else:
        return {}

    def of_the_mean(lots: Sequence[Lot]) -> float:
        # A small lot scatters more than the usual one.
        return sum(max(variance, lot.mean.variance) for lot in lots) / len(lots) ** 2

    return {
        name: _gap(
            Mean(fmean(groups[0]) - fmean(group), of_the_mean(own) + of_the_mean(lots), freedom),
            own,
            lots,
            sum(lot.readings for lot in own),
        )
        for (name, lots), group in zip(theirs.items(), groups[1:], strict=True)
    }
