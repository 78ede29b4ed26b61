"""What the history leads one to expect: each element's prior, and what is drifting or wearing."""

from __future__ import annotations

import math
import time

from station.history import trend, wear
from station.history.database import Database
from station.history.standing import Standing
from station.rackfile.model import RackFile

LEAST_PRIOR, MOST_PRIOR = 1e-5, 0.5
_REPAIRED_PRIOR = 0.05


def _bounded(prior: float) -> float:
    return min(max(prior, LEAST_PRIOR), MOST_PRIOR)


def priors(rack: RackFile, db: Database, standing: Standing) -> dict[str, float]:
    """With an `mtbf`: 1 − (1 − last posterior)·exp(−time since verified / mtbf), within bounds."""
    # Until it has been verified once, an element is taken to be one `valid_for` old.
    found = {
        name: _bounded(-math.expm1(-rack.valid_for / mtbf)) for name, mtbf in rack.mtbf.items()
    }
    last = db.first("SELECT time FROM cycles WHERE verdict != 'aborted' ORDER BY id DESC LIMIT 1")
    for name, posterior in db.rows("SELECT name, posterior FROM elements") if found else ():
        if name in found and posterior is not None:
            # An element that the last cycle did not clear has its posterior from that cycle.
            mark = standing.mark(name)
            since = mark.verified if mark.state == "sound" else last and last[0]
            age = max(time.time() - (since or math.inf), 0)
            found[name] = _bounded(1 - (1 - posterior) * math.exp(-age / rack.mtbf[name]))
    repaired = (e.name for e in rack.wiring.elements if standing.mark(e.name).repaired)
    return found | dict.fromkeys(repaired, _REPAIRED_PRIOR)


def drifting(rack: RackFile, db: Database, standing: Standing) -> list[str]:
    """Warnings of errors that are leaving their tolerances, and of contacts that are wearing out."""
    wiring = rack.wiring
    drifts = (trend.warning(trend.drift(db, element)) for element in wiring.analog)
    worn = wear.wear(db, (r for r in wiring.relays if standing.mark(r.name).state != "faulty"))
    return list(filter(None, [*drifts, *map(wear.warning, worn)]))
