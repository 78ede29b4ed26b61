"""The verdict on a lot that is screened part by part, from the rack's history."""

from __future__ import annotations

from collections import Counter

from station.history import recalls
from station.history.database import Database
from station.inspection.sampling import Plan
from station.inspection.verdict import LotVerdict, decide

_SAMPLE = """
    SELECT parts.id, class, rule FROM parts JOIN (
        SELECT max(id) AS last FROM parts WHERE lot = ? GROUP BY part ORDER BY min(id) LIMIT ?
    ) ON parts.id = last
"""


def lot_verdict(db: Database, lot: str, plan: Plan, criteria: str) -> LotVerdict:
    """The sample is the lot's first parts, each at its last test. To count on until it passes would break the plan's risks.

    A part counts as unscreened if it is in an open recall, or was judged by other `criteria` than those of this fingerprint.
    """
    recalled = {row[0] for row in recalls.rows(db, recalls.PARTS, "SELECT parts.id FROM parts")}
    rows = db.rows(_SAMPLE, lot, plan.sample_size)
    counts = Counter(
        None if number in recalled or rule != criteria else class_ for number, class_, rule in rows
    )
    return decide(plan, counts.total(), counts["K2"], counts[None])
