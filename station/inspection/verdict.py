"""The verdict on a lot: its counts, held against a plan."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from station.errors import InputError
from station.inspection.sampling import Plan
from station.words import counted


@dataclass(frozen=True, kw_only=True)
class LotVerdict:
    verdict: Literal["accept", "reject", "undecided"]
    message: str
    lot_size: int | None
    sample_size: int
    acceptance_number: int
    inspected: int
    rejected: int
    unscreened: int
    allowed: int
    """The acceptance number, or more where the sample is larger than the plan's."""
    to_draw: int
    plan: str
    aql: float | None
    producer_risk: float | None
    limiting_quality: float
    consumer_risk: float
    curve: tuple[tuple[float, float], ...]

    @property
    def terms(self) -> str:
        """The plan and its risks, in words."""
        of = f" of the {self.lot_size:,}" if self.lot_size else ""
        most = (
            f"at most {self.acceptance_number:,} fail" if self.acceptance_number else "none fails"
        )
        producer = ""
        if self.aql is not None and self.producer_risk is not None:
            producer = f" A lot with {100 * self.aql:g}% bad is rejected at most {100 * self.producer_risk:.3g}% of the time."
        return (
            f"Draw {self.sample_size:,}{of} at random, and accept the lot if {most} ({self.plan}).{producer}"
            f" A lot with {100 * self.limiting_quality:.3g}% bad is accepted at most {100 * self.consumer_risk:.3g}% of the time."
        )


def decide(plan: Plan, inspected: int, rejected: int, unscreened: int) -> LotVerdict:
    """An unscreened part stays in the sample, as one that may be either. To drop it would favour the lot."""
    if plan.lot_size and inspected > plan.lot_size:
        raise InputError(
            f"There are {inspected:,} parts, which is more than the lot size of {plan.lot_size:,}."
        )
    allowed, missing = plan.allowed(inspected), max(plan.sample_size - inspected, 0)
    tally = f"{rejected:,} of {counted(inspected, 'part')} failed, and the plan allows {f'{allowed:,}' if allowed else 'none'}"
    verdict: Literal["accept", "reject", "undecided"] = "undecided"
    if rejected > allowed:
        verdict, message, missing = "reject", f"Reject the lot: {tally}.", 0
    elif not missing and rejected + unscreened <= allowed:
        verdict, message = "accept", f"Accept the lot: {tally}."
    else:
        steps = []
        if missing:
            steps.append(f"draw {missing:,} more")
        if unscreened:
            steps.append(f"test the {unscreened:,} with no valid result again")
        message = f"The lot is not decided: {' and '.join(steps)}."
        if inspected:
            message += f" So far {tally}."
    return LotVerdict(
        verdict=verdict,
        message=message,
        lot_size=plan.lot_size,
        sample_size=plan.sample_size,
        acceptance_number=plan.acceptance_number,
        inspected=inspected,
        rejected=rejected,
        unscreened=unscreened,
        allowed=allowed,
        to_draw=missing,
        plan=plan.method,
        aql=plan.aql,
        producer_risk=plan.producer_risk,
        limiting_quality=plan.limiting_quality,
        consumer_risk=plan.consumer_risk,
        curve=tuple(plan.curve()),
    )


def exit_code(lot: LotVerdict | None, unscreened: int) -> int:
    verdict = lot.verdict if lot else None
    return 1 if verdict == "reject" else 3 if unscreened or verdict == "undecided" else 0
