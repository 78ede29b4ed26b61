"""Single sampling plans by attributes: draw n parts, and accept the lot if at most Ac fail."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.errors import InputError, did_you_mean
from station.words import listed

MOST_LOT = 10**9
MOST_SAMPLE = 10**6
PRODUCER_RISK, CONSUMER_RISK = 0.05, 0.10
_MOST_ACCEPTED = 500

# ISO 2859-1, tables 1 and 2-A.
_LOTS = (8, 15, 25, 50, 90, 150, 280, 500, 1200, 3200, 10_000, 35_000, 150_000, 500_000)
_LETTERS = "ABCDEFGHJKLMNPQR"
LEVELS = {
    "S-1": "AAAABBBBCCCCDDD", "S-2": "AAABBBCCCDDDEEE", "S-3": "AABBCCDDEEFFGGH", "S-4": "AABCCDEEFGGHJJK",
    "I": "AABCCDEFGHJKLMN", "II": "ABCDEFGHJKLMNPQ", "III": "BCDEFGHJKLMNPQR",
}  # fmt: skip
_SIZES = (2, 3, 5, 8, 13, 20, 32, 50, 80, 125, 200, 315, 500, 800, 1250, 2000)
_AQLS = (0.01, 0.015, 0.025, 0.04, 0.065, 0.1, 0.15, 0.25, 0.4, 0.65, 1, 1.5, 2.5, 4, 6.5, 10)
_DIAGONALS = {0: 0, 3: 1, 4: 2, 5: 3, 6: 5, 7: 7, 8: 10, 9: 14, 10: 21}
"""Sizes and AQLs rise by the same steps, so Ac is the same along each diagonal of the table. The others hold arrows."""
_FIRST_DIAGONAL = _AQLS.index(6.5)


def _at_most(drawn: int, quality: float, lot: int | None) -> NDArray[np.float64]:
    """P(at most k fail), from k = 0 until it is 1: hypergeometric, or binomial with no lot size.

    The terms come from their ratios, which keeps full accuracy in a lot of any size.
    """
    bad = quality if lot is None else round(quality * lot)
    least = max(0, drawn - (lot - int(bad))) if lot else (drawn if quality >= 1 else 0)
    most = min(drawn, int(bad)) if lot else (drawn if quality > 0 else 0)
    most = min(most, math.ceil(drawn * quality + 12 * math.sqrt(drawn * quality) + 40))
    k = np.arange(least, most, dtype=float)
    odds = (bad - k) / (lot - bad - drawn + k + 1) if lot else quality / max(1 - quality, 1e-300)
    logs = np.append(0, np.log((drawn - k) / (k + 1) * odds).cumsum())
    terms = np.exp(logs - logs.max()).cumsum()
    return np.append(np.zeros(least), terms / terms[-1])


@dataclass(frozen=True)
class Plan:
    sample_size: int
    acceptance_number: int
    lot_size: int | None
    method: str = ""
    aql: float | None = None
    """As a share."""
    lq: float | None = None

    def accepts(self, quality: float) -> float:
        """The chance that a lot passes, of which this share is bad."""
        found = _at_most(self.sample_size, quality, self.lot_size)
        return float(found[min(self.acceptance_number, len(found) - 1)])

    def _whole(self, quality: float, up: bool) -> float:
        """A lot has a whole number of bad parts."""
        if self.lot_size is None:
            return quality
        count = round(quality * self.lot_size, 6)
        return (math.ceil(count) if up else math.floor(count)) / self.lot_size

    @property
    def producer_risk(self) -> float | None:
        """The most chance of rejecting a lot that meets the AQL."""
        return None if self.aql is None else 1 - self.accepts(self._whole(self.aql, up=False))

    def quality_at(self, chance: float) -> float:
        """The least share of bad parts with which a lot has no more than this chance."""
        steps = self.lot_size or MOST_LOT
        return (
            min(
                bisect.bisect_left(
                    range(steps + 1), True, key=lambda k: self.accepts(k / steps) <= chance
                ),
                steps,
            )
            / steps
        )

    @property
    def limiting_quality(self) -> float:
        """The stated one, or else that which the plan accepts one time in ten."""
        return self.lq or self.quality_at(CONSUMER_RISK)

    @property
    def consumer_risk(self) -> float:
        """The most chance of accepting a lot at the limiting quality or worse."""
        return self.accepts(self._whole(self.limiting_quality, up=True))

    def curve(self) -> list[tuple[float, float]]:
        """The operating curve: each share of bad parts with its chance of acceptance."""
        top = min(1.0, max(self.quality_at(0.005), 1.1 * self.limiting_quality))
        shares = dict.fromkeys(self._whole(top * k / 60, up=True) for k in range(61))
        return [(share, self.accepts(share)) for share in shares]

    def allowed(self, inspected: int) -> int:
        """Ac for a sample larger than the plan's: enough to keep the producer's risk, unless that would raise the consumer's."""
        if inspected <= self.sample_size or not self.acceptance_number or self.aql is None:
            return self.acceptance_number
        good, bad = (
            _at_most(inspected, self._whole(quality, up), self.lot_size)
            for quality, up in ((self.aql, False), (self.limiting_quality, True))
        )
        enough = int(np.searchsorted(good, 1 - (self.producer_risk or 0) - 1e-12))
        safe = int(np.searchsorted(bad, self.consumer_risk + 1e-12, side="right")) - 1
        return max(self.acceptance_number, min(enough, safe))


def standard(aql: float, lot: int, level: str) -> Plan:
    """ISO 2859-1, single sampling, normal inspection."""
    column = next((j for j, percent in enumerate(_AQLS) if math.isclose(percent, 100 * aql)), None)
    if column is None:
        near = sorted(sorted(_AQLS, key=lambda percent: abs(math.log(percent / 100 / aql)))[:2])
        raise InputError(
            f"ISO 2859-1 has no AQL of {100 * aql:g}%. The nearest are {listed([f'{p:g}%' for p in near])}. With --lq, any AQL will do."
        )
    row = _LETTERS.index(LEVELS[level][bisect.bisect_left(_LOTS, lot)])
    rows = [r for r in range(len(_SIZES)) if r + column - _FIRST_DIAGONAL in _DIAGONALS]
    row = min(rows, key=lambda r: abs(r - row))
    method = f"ISO 2859-1, single, normal, level {level}, AQL {100 * aql:g}%"
    return Plan(min(_SIZES[row], lot), _DIAGONALS[row + column - _FIRST_DIAGONAL], lot, method, aql)


def _least_sample(plan: Plan, risk: float) -> Plan | None:
    """With the plan's Ac, the smallest that meets the consumer's risk."""
    sizes = range(plan.acceptance_number + 1, min(plan.lot_size or MOST_SAMPLE, MOST_SAMPLE) + 1)
    at = bisect.bisect_left(
        sizes, True, key=lambda n: replace(plan, sample_size=n).consumer_risk <= risk + 1e-12
    )
    return replace(plan, sample_size=sizes[at]) if at < len(sizes) else None


@dataclass(frozen=True)
class Sampling:
    """A plan as the user states it. Qualities and risks are shares."""

    aql: float | None = None
    lot_size: int | None = None
    level: str | None = None
    zero_acceptance: bool = False
    lq: float | None = None
    producer_risk: float | None = None
    consumer_risk: float | None = None

    @staticmethod
    def stated(aql: float | None, lq: float | None, **others: Any) -> Sampling:
        """With the two qualities in percent, as the standards have them."""
        return Sampling(
            None if aql is None else aql / 100, lq=None if lq is None else lq / 100, **others
        )

    def __bool__(self) -> bool:
        return self != Sampling()

    def check(self) -> None:
        """All but that there is a lot size."""
        shares = self.aql, self.lq, self.producer_risk, self.consumer_risk
        has_both = self.aql is not None and self.lq is not None
        for is_wrong, text in (
            (not all(p is None or 0 < p < 1 for p in shares), "The AQL, the LQ and the risks must be above 0 and below 100%."),
            (self.aql is None and self.lq is None, "A sampling plan needs --aql, or --lq, or both."),
            (has_both and not (self.aql or 0) < (self.lq or 0), "--lq must be above --aql."),
            (self.level is not None and self.level not in LEVELS, f'"{self.level}" is no inspection level.{did_you_mean(str(self.level), LEVELS)}'),
            (self.level and self.lq, "--level belongs to ISO 2859-1, and has no effect with --lq."),
            (self.lq is None and (self.producer_risk or self.consumer_risk), "A stated risk needs --lq, the share of bad parts that a lot must not have."),
            (self.producer_risk and (self.zero_acceptance or not has_both), "--producer-risk needs --aql, and cannot be held with --zero-acceptance."),
            (self.lot_size is not None and not (type(self.lot_size) is int and 1 <= self.lot_size <= MOST_LOT), f"The lot size must be a whole number from 1 to {MOST_LOT:,}."),
        ):  # fmt: skip
            if is_wrong:
                raise InputError(text)
        if self.lq is None:
            standard(self.aql or 0, 1, self.level or "II")

    def plan(self) -> Plan:
        self.check()
        if self.lq is not None:
            return self._by_risks(self.lq)
        if self.lot_size is None:
            raise InputError("A plan from an AQL needs the size of the lot: give --lot-size.")
        plan = standard(self.aql or 0, self.lot_size, self.level or "II")
        if not self.zero_acceptance:
            return plan
        method = f"zero acceptance, with the protection of {plan.method}"
        zero = Plan(1, 0, self.lot_size, method, self.aql, plan.limiting_quality)
        return _least_sample(zero, CONSUMER_RISK) or replace(zero, sample_size=self.lot_size)

    def _by_risks(self, lq: float) -> Plan:
        is_zero = self.zero_acceptance or self.aql is None
        method = "zero acceptance" if is_zero else "the smallest that meets both risks"
        for accepted in range(_MOST_ACCEPTED + 1):
            draft = Plan(1, accepted, self.lot_size, method, self.aql, lq)
            if (plan := _least_sample(draft, self.consumer_risk or CONSUMER_RISK)) is None:
                break
            if (
                is_zero
                or (plan.producer_risk or 0) <= (self.producer_risk or PRODUCER_RISK) + 1e-12
            ):
                return plan
        raise InputError(
            f"No plan of up to {MOST_SAMPLE:,} parts, with up to {_MOST_ACCEPTED} failures, meets those risks. Put --aql and --lq further apart."
        )
