"""`analyze availability`: the times from a file, or from a rack and its history."""

from __future__ import annotations

import itertools
from statistics import fmean, median

from contours.goal import Goal
from sim.faults import Realism
from station.analysis.availability import Availability, Times, availability
from station.analysis.cycle_cost import CycleCost, good_cycle_cost
from station.analysis.inputs import Input, Source
from station.campaign.trials import Trials
from station.files import shapes as s
from station.history.database import Database, read_history
from station.rackfile.model import RackFile

ENOUGH = 3
REPAIR_SECONDS = 1800.0
_TIME, _SPAN = s.quantity("s", 0, 1e15), s.quantity("s", 1e-9, 1e15)


def _observed(db: Database) -> dict[str, tuple[float, str]]:
    cycles = list(
        db.rows(
            "SELECT time, kind, verdict, rack_seconds FROM cycles WHERE verdict != 'aborted' ORDER BY id"
        )
    )
    tests = [cycle for cycle in cycles if cycle["kind"] == "selftest"]
    # Cycles run back to back are someone at work on the rack, not its schedule.
    gaps = [
        gap
        for a, b in itertools.pairwise(tests)
        if (gap := b["time"] - a["time"]) > 10 * b["rack_seconds"]
    ]
    outages, working, down_since = [], 0.0, None
    for before, cycle in itertools.pairwise([*cycles[:1], *cycles]):
        if down_since is None:
            working += max(cycle["time"] - before["time"], 0)
            down_since = cycle["time"] if cycle["verdict"] in ("fault", "ambiguous") else None
        elif cycle["verdict"] == "healthy":
            outages.append(max(cycle["time"] - down_since, 0))
            down_since = None
    failures, found = len(outages) + (down_since is not None), {}
    if len(tests) >= ENOUGH:
        found["selftest"] = (
            fmean(cycle["rack_seconds"] for cycle in tests),
            f"history, {len(tests)} cycles",
        )
    if len(gaps) >= ENOUGH:
        found["period"] = median(gaps), f"history, {len(gaps)} intervals"
    if failures >= ENOUGH and working:
        found["mtbf"] = working / failures, f"history, {failures} faults"
    if len(outages) >= ENOUGH:
        found["repair"] = fmean(outages), f"history, {len(outages)} repairs"
    return found


def rack_availability(
    rack: RackFile, simulated: bool, good: CycleCost | None = None
) -> Availability:
    """`good` is the cost of a good rack's cycle, if that is at hand."""
    elements = rack.wiring.elements
    rate = sum(
        1 / rack.mtbf[e.name] if e.name in rack.mtbf else e.prior / rack.valid_for for e in elements
    )
    found = {
        "mtbf": (
            1 / rate,
            "the elements' mtbf"
            if len(rack.mtbf) == len(elements)
            else "assumed: each prior is a chance of failing within valid_for",
        ),
        "period": (rack.valid_for / 2, "assumed: half of valid_for"),
        "repair": (REPAIR_SECONDS, "assumed"),
        "search": (Times.search, "assumed"),
    }
    found |= {key: (value, "the rack file") for key, value in rack.upkeep.items()}
    with read_history(rack.name, simulated) as db:
        found |= _observed(db)
    if "selftest" not in found:
        good = good or good_cycle_cost(Trials(rack, Goal(rack.confidence), Realism()))
        found["selftest"] = good.rack_seconds, "assumed: a simulated cycle"
    times = Times(element_count=len(elements), **{key: value for key, (value, _) in found.items()})
    return availability(times, {key: origin for key, (_, origin) in found.items()})


def analyze_availability(source: Source, *, sim: bool = False) -> Availability:
    """From mean times, or from a rack file and its history; with `sim`, its simulated history."""
    given = Input.of(source)
    if rack := given.rack():
        return rack_availability(rack, sim)
    values, _ = given.read(
        {"mtbf": _SPAN, "period": _SPAN, "selftest": _TIME, "repair": _TIME},
        {
            "latency": _TIME,
            "mtbf_diagnosing": _SPAN,
            "search": _TIME,
            "element_count": s.whole(1, 10**6),
        },
    )
    return availability(
        Times(**{key: value for key, value in values.items() if key not in ("format", "name")}),
        {} if "search" in values else {"search": "assumed"},
    )
