"""What the self-test of a good rack costs: one simulated cycle, or the start of a long one."""

from __future__ import annotations

from dataclasses import dataclass

from contours.cycle import Cycle
from station.campaign.trials import Trials
from station.errors import StationError
from station.progress import doing

MOST_SIMULATED = 160
"""Contours. By then, a rack of thousands of relays has settled to a steady pace."""


@dataclass(frozen=True)
class CycleCost:
    contours: float
    rack_seconds: float


class _Enough(StationError):
    """Ends the simulated cycle early."""


def good_cycle_cost(trials: Trials, most_simulated: int = MOST_SIMULATED) -> CycleCost:
    """The rest of a longer cycle is taken to rule out faults at the pace of the last quarter so far."""
    doing("Simulating a cycle of the good rack")
    left: list[int] = []
    """After each step: the faults that have yet to be ruled out."""

    def pace() -> float:
        steps = len(left) // 4
        return (left[-1 - steps] - left[-1]) / steps

    def count_what_is_left(cycle: Cycle) -> None:
        posterior = cycle.posterior
        left.append(int((posterior.scope.required & ~posterior.refuted()).sum()))
        if len(left) >= most_simulated and pace() > 0:
            raise _Enough("The rest of the cycle is estimated.")

    result, _ = trials.cycle([], 0, count_what_is_left)
    if result.verdict != "aborted" or len(left) < most_simulated:
        return CycleCost(len(result.steps), result.rack_seconds)
    contours = round(len(left) + left[-1] / pace())
    return CycleCost(contours, result.rack_seconds * contours / len(left))
