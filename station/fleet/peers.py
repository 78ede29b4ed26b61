"""Whether a rack measures differently from its peers. It has no I/O.

A good rack's error lies anywhere within its tolerance. So a rack `differs` if its gap to its median
peer is more than their two tolerances, more than good racks and chance explain together, and most
peers agree with each other. Where the stimulus's error could explain the gap, the rack must stand out
from the peers' own scatter too.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from statistics import fmean, median, median_low, stdev
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtr

from station.fleet import gaps
from station.fleet.gaps import Gap, Mean, Sample

RISK = 0.005
"""Of flagging a good rack, over all its measurements and every way of comparing them."""
DIFFERS, DISPUTED, AGREES, UNRESOLVED = VERDICTS = ("differs", "disputed", "agrees", "unresolved")
_MOST_PEERS = 12
_HORIZONS = (100, 1000, 10_000, None)
"""A rack's newest readings are looked at first, since older ones would water down a new drift."""
_PAIRS = (gaps.LEAST_PAIRS, 10, 30)
_MOST_SHARED = 300
_CLOSE = 1.5
"""Margins, and so three tolerances. A rack `agrees` once a gap as large as that is ruled out."""
_FRESH_SECONDS = 86400
_STEPS = (np.arange(24) + 0.5) / 24
"""The quantiles at which a good error is taken, to sum over it."""


@dataclass(frozen=True)
class Finding:
    verdict: str
    basis: str
    """`parts`, `lots` or `product`: what it has in common with the peers."""
    size: float
    interval: tuple[float, float]
    tolerance: float
    readings: int
    peers: tuple[str, ...]
    is_final: bool
    time: float


class Look(NamedTuple):
    basis: str
    gaps: Mapping[str, Gap]
    latest: Mapping[str, float] | None = None
    """Each gap in the newest pair of readings alone."""


def _stands_out(sizes: Sequence[float], risk: float) -> bool:
    """Whether the rack lies outside the prediction interval of its peers."""
    reach = gaps.quantile(len(sizes) - 1, risk) * math.sqrt(1 + 1 / len(sizes))
    return abs(fmean(sizes)) > reach * stdev(sizes)


def _chance(size: float, own: float, theirs: float, peers: int, mean: Mean) -> float:
    """That a good rack lies this far from the median of good peers, with errors up to `own` and `theirs`."""
    half = (peers + 1) / 2
    errors = own * (2 * _STEPS[:, None] - 1) + theirs * (2 * betaincinv(half, half, _STEPS) - 1)
    return 2 * float(
        stdtr(mean.freedom, (errors - abs(size)) / max(math.sqrt(mean.variance), 1e-300)).mean()
    )


def judge(look: Look, tolerance: float, risk: float) -> Finding:
    errors = {name: gap.error(risk) for name, gap in look.gaps.items()}
    rough = abs(median(gap.mean.value for gap in look.gaps.values()))
    # A peer with too few readings to tell is no witness, for the rack or against it.
    found = {
        name: gap for name, gap in look.gaps.items() if errors[name] < max(rough, gap.margin)
    } or look.gaps
    sizes = [gap.mean.value for gap in found.values()]
    usual = found[sorted(found, key=errors.__getitem__)[len(found) // 2]]
    size, error, margin, wide = median(sizes), usual.error(risk), usual.margin, usual.wide

    def is_beyond(bound: float) -> bool:
        own = bound * min(tolerance / margin, 1.0)
        return abs(size) > bound and _chance(size, own, bound - own, len(found), usual.mean) < risk

    middle = median_low(sizes)
    united = [
        name
        for name, gap in found.items()
        if abs(gap.mean.value - middle) <= gap.wide + errors[name]
    ]
    # They must outnumber the rest, of which the rack itself is one.
    has_witnesses = 2 * len(united) > len(found) + 1
    if has_witnesses and (is_beyond(wide) or (is_beyond(margin) and _stands_out(sizes, risk))):
        verdict = DIFFERS
    elif is_beyond(wide):
        verdict = DISPUTED
    else:
        reach = abs(size) + error
        verdict = AGREES if reach <= _CLOSE * margin or reach <= wide < math.inf else UNRESOLVED
    readings = max(gap.readings for gap in found.values())
    is_final = verdict in (DIFFERS, DISPUTED) or abs(size) + error <= margin
    latest = median(look.latest[name] for name in found) if look.latest else size
    if verdict == AGREES and abs(latest - size) > _CLOSE * margin:
        # A trimmed mean takes the first readings of a new drift for outliers.
        verdict, is_final, error = UNRESOLVED, True, abs(latest - size)
    return Finding(
        verdict,
        look.basis,
        size,
        (size - error, size + error),
        tolerance,
        readings,
        tuple(sorted(united if verdict in (DIFFERS, DISPUTED) else found)),
        is_final,
        max(gap.time for gap in found.values()),
    )


def _finding(
    looks: Sequence[Look], left_out: Set[str], tolerance: float, risk: float
) -> Finding | None:
    """None if the rack has nothing in common with any peer."""
    findings = [
        judge(look._replace(gaps=kept), tolerance, risk / len(looks))
        for look in looks
        if (kept := {name: gap for name, gap in look.gaps.items() if name not in left_out})
    ]
    final = next((one for one in findings if one.is_final), None)
    for one in findings if final and final.verdict != DIFFERS else ():
        # Another way of comparing may have the witnesses that this one lacks, or newer readings.
        if final and one.verdict == DIFFERS and (final.verdict != AGREES or one.time > final.time):
            return one
    best = final or min(findings, key=lambda one: one.interval[1] - one.size, default=None)
    if best and best.verdict == AGREES:
        # It did agree, but its newest parts hint that it has stopped.
        newer = (one for one in findings[: findings.index(best)] if one.basis == "parts")
        return next(
            (one for one in newer if one.verdict == UNRESOLVED and abs(one.size) > 2 * tolerance),
            best,
        )
    return best


class Peers:
    """The racks that take one measurement."""

    def __init__(self, samples: Mapping[str, Sample]):
        self._samples = samples
        self._having: dict[Hashable, list[str]] = defaultdict(list)
        for name, sample in samples.items():
            products = {one.product for one in sample.readings}
            for key in (*sample.parts, *sample.lots, *products):
                if len(racks := self._having[key]) <= 2 * _MOST_PEERS:
                    racks.append(name)

    def _closest(self, name: str, keys: Iterable[Hashable]) -> dict[str, Sample]:
        counts = Counter(peer for key in keys for peer in self._having.get(key, ()) if peer != name)
        return {peer: self._samples[peer] for peer, _ in counts.most_common(_MOST_PEERS)}

    def _by_lots(self, name: str) -> Iterator[Look]:
        whole = self._samples[name]
        samples = [
            Sample(whole.readings[:n]) for n in _HORIZONS if n and 2 * n < len(whole.readings)
        ]
        newest = Sample([one for one in whole.readings if one.lot == whole.readings[0].lot])
        for ours in (*([newest] if len(whole.lots) > 1 else []), *samples, whole):
            found = {
                peer: gaps.on_the_same_lots(ours, one)
                for peer, one in self._closest(name, ours.lots).items()
            }
            yield Look("lots", {peer: gap for peer, gap in found.items() if gap})
        peers = self._closest(name, [whole.readings[0].product])
        for ours in (*samples, whole):
            yield Look("product", gaps.on_the_same_product(ours, peers))

    def _looks(self, name: str) -> list[Look]:
        """The most telling first."""
        ours = self._samples[name]
        every = ((key, one) for key, one in ours.parts.items() if self._having[key] != [name])
        shared = list(itertools.islice(every, _MOST_SHARED))
        pairs = {
            peer: both
            for peer, sample in self._closest(name, dict(shared)).items()
            if len(both := [(one, sample.parts[key]) for key, one in shared if key in sample.parts])
            >= gaps.LEAST_PAIRS
        }
        latest = {peer: both[0][0].value - both[0][1].value for peer, both in pairs.items()}
        paired, most = [], max(map(len, pairs.values()), default=0)
        for count in sorted({min(count, most) for count in _PAIRS}):
            found = {
                peer: gap
                for peer, both in pairs.items()
                if (gap := gaps.on_the_same_parts(both[:count]))
            }
            # Of many peers, a few would track by chance.
            if 2 * len(found) >= len(pairs):
                paired.append(Look("parts", found, latest))
        is_fresh = bool(shared) and ours.readings[0].time - shared[0][1].time < _FRESH_SECONDS
        by_lots = self._by_lots(name)
        looks = [*paired, *by_lots] if is_fresh else [*by_lots, *paired]
        return [look for look in looks if look.gaps]

    def findings(self, risks: Mapping[str, float]) -> dict[str, Finding]:
        """The rack that is furthest out is flagged first, and is then no witness against the others."""
        looks, flagged = {name: self._looks(name) for name in self._samples}, set[str]()

        def of(name: str) -> Finding | None:
            return _finding(looks[name], flagged, self._samples[name].tolerance, risks[name])

        found = {name: one for name in looks if (one := of(name))}
        for name in sorted(found, key=lambda name: -abs(found[name].size)):
            if found[name].verdict == DIFFERS and (one := of(name)) and one.verdict == DIFFERS:
                flagged.add(name)
        for name in found.keys() - flagged:
            if any(flagged & look.gaps.keys() for look in looks[name]):
                found[name] = of(name) or replace(found[name], verdict=UNRESOLVED)
        return found


def compare(
    samples: Mapping[Hashable, Mapping[str, Sample]],
) -> dict[tuple[str, Hashable], Finding]:
    """From each measurement's samples by rack, to a finding for each rack and measurement."""
    shared = {key: racks for key, racks in samples.items() if len(racks) > 1}
    counts = Counter(name for racks in shared.values() for name in racks)
    risks = {name: RISK / count for name, count in counts.items()}
    return {
        (name, key): finding
        for key, racks in shared.items()
        for name, finding in Peers(racks).findings(risks).items()
    }
