"""The verdict on a lot that is screened part by part, from the rack's history."""

from __future__ import annotations

from collections import Counter

from station.history import recalls
from station.history.database import Database
from station.inspection.sampling import Plan
from station.inspection.verdict import LotVerdict, decide


def lot_verdict(db: Database, lot: str, plan: Plan, criteria: str) -> LotVerdict:
    """The sample is the lot's first parts, each at its first valid test. To go on until it passes would break the plan's risks.

    A test is not valid if it gave no class, has been recalled, or was by other `criteria` than those of this fingerprint.
    """
    recalled = {row[0] for row in recalls.ever(db, recalls.PARTS, "SELECT parts.id FROM parts")}
    sample: dict[str, str | None] = {}
    for number, part, class_, rule in db.rows(
        "SELECT id, part, class, rule FROM parts WHERE lot = ? ORDER BY id", lot
    ):
        if (name := part.casefold()) in sample or len(sample) < plan.sample_size:
            is_valid = number not in recalled and rule == criteria
            sample[name] = sample.get(name) or (class_ if is_valid else None)
    counts = Counter(sample.values())
    return decide(plan, counts.total(), counts["K2"], counts[None])
