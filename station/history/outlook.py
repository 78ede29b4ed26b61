"""What the history leads one to expect: each element's prior, and what is drifting or wearing."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator

from station.history import lives, trend, wear
from station.history.database import Database
from station.history.rack_status import Standing
from station.rackfile.model import RackFile

LEAST_PRIOR, MOST_PRIOR = 1e-5, 0.5
_REPAIRED_PRIOR = 0.05


def _chance(hazard: float) -> float:
    return min(max(-math.expm1(-hazard), LEAST_PRIOR), MOST_PRIOR)


def _wear_hazards(rack: RackFile, db: Database) -> Iterator[tuple[str, float]]:
    """The share of what a wearing contact had left that it has used since it was last cleared."""
    for worn in wear.wear(db, wear.limits_of(r for r in rack.wiring.relays if r.name in rack.mtbf)):
        if (left := wear.operations_left(worn)) is not None:
            query = "SELECT operations - coalesce(sound_at, 0) FROM elements WHERE name = ?"
            used = db.first(query, worn.element)
            yield worn.element, (used[0] if used else 0) / max(left, 1.0)


def priors(rack: RackFile, db: Database, standing: Standing) -> dict[str, float]:
    """With an `mtbf`: the chance of a fault that has come since the element was last cleared.

    No posterior is carried forward. The next cycle reads the same errors of the same instruments,
    so it would count them again, for the element or against it.
    """
    now, worn, found = time.time(), dict(_wear_hazards(rack, db)), {}
    for name, mtbf in rack.mtbf.items():
        verified = standing.mark(name).verified
        # Until it has been verified once, an element is taken to be one `valid_for` old.
        age = rack.valid_for if verified is None else max(now - verified, 0)
        found[name] = _chance(age / mtbf + worn.get(name, 0.0))
    repaired = (e.name for e in rack.wiring.elements if standing.mark(e.name).repaired)
    return found | dict.fromkeys(repaired, _REPAIRED_PRIOR)


def priors_since_new(rack: RackFile, db: Database) -> dict[str, float]:
    """The chance of a fault since the last repair, or the first cycle. No cycle lowers it."""
    first = db.first("SELECT time FROM cycles ORDER BY id") if rack.mtbf else None
    if first is None:
        return {}
    new = lives.new_since(db)
    now = time.time()
    return {
        name: _chance(max(now - new.get(name, first[0]), 0) / mtbf)
        for name, mtbf in rack.mtbf.items()
    }


def drifting(rack: RackFile, db: Database, standing: Standing) -> list[str]:
    """Warnings of errors that are leaving their tolerances, and of contacts that are wearing out."""
    wiring = rack.wiring
    drifts = (trend.warning(trend.drift(db, element)) for element in wiring.analog)
    worn = wear.wear(
        db, wear.limits_of(r for r in wiring.relays if standing.mark(r.name).state != "faulty")
    )
    return list(filter(None, [*drifts, *map(wear.warning, worn)]))
