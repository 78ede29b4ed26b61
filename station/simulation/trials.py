"""One simulated cycle, through the real drivers, with faults drawn as the prior has them."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from random import Random

from contours import wiring as w
from contours.belief import Belief
from contours.catalog import Catalogs
from contours.cycle import Goal
from sim.faults import Fault, Realism
from station.errors import InstrumentError
from station.rackfile.model import RackFile
from station.results import Result
from station.runtime.selftest import Watchers, not_started
from station.runtime.session import Session
from station.simulation.rack import Simulation


@dataclass(frozen=True)
class Trial:
    faults: tuple[Fault, ...]
    outcome: str
    """`right`, `wrong`, `missed`, `ambiguous` or `inconclusive`."""
    verdict: str
    confidence: float
    named: tuple[str, ...]
    suspects: tuple[str, ...]
    contours: int
    rack_seconds: float
    safe: bool


def drift(element: w.Analog, mode: str, tolerances: float) -> Fault:
    return Fault(
        element.name,
        mode,
        tolerances * (element.gain_bound if mode == w.GAIN else element.tolerance.offset),
    )


class Trials:
    def __init__(self, rack: RackFile, goal: Goal, realism: Realism):
        self.rack, self.goal, self.realism = rack, goal, realism
        self.catalogs = Catalogs(rack.wiring)
        belief = Belief(self.catalogs.get(frozenset(), goal.terminals_open))
        measured = {
            (int(e), str(m))
            for e, m in zip(
                belief.element_of[:-1][belief.testable_modes],
                belief.mode_names[belief.testable_modes],
                strict=True,
            )
        }
        self.modes = [
            (element, mode)
            for i, element in enumerate(belief.elements)
            for mode in element.modes
            if (i, mode) in measured or belief.declared.free[i]
        ]
        """Every way in which a testable element can fail."""
        self._odds = [
            element.prior / (1 - element.prior) / len(element.modes) for element, _ in self.modes
        ]

    @property
    def fault_odds(self) -> float:
        """The prior odds of one fault against none."""
        return sum(self._odds)

    def draw(self, rng: Random, among: Collection[str] | None = None) -> Fault:
        """A drift is log-uniform from 1 to 100 tolerances, so marginal ones are common."""
        odds = [
            o * (among is None or e.name in among)
            for (e, _), o in zip(self.modes, self._odds, strict=True)
        ]
        ((element, mode),) = rng.choices(self.modes, odds)
        if isinstance(element, w.Analog) and mode != w.DEAD:
            return drift(
                element, mode, rng.choice((-1, 1)) * math.exp(rng.uniform(0, math.log(100)))
            )
        return Fault(element.name, mode)

    def cycle(self, faults: Sequence[Fault], seed: int) -> tuple[Result, Simulation]:
        simulation = Simulation(self.rack, faults, seed, self.realism)
        simulation.draws_results = True
        session = Session(self.rack, simulation, catalogs=self.catalogs)
        try:
            session.open()
            return session.selftest(self.goal, Watchers()), simulation
        except InstrumentError as error:
            return not_started(self.rack, str(error), self.goal.target, True), simulation
        finally:
            session.close()

    def run(self, faults: Sequence[Fault], seed: int) -> Trial:
        result, simulation = self.cycle(faults, seed)
        faulty = {fault.target for fault in faults if not fault.link}
        outcome = {
            "healthy": "missed" if faulty else "right",
            "fault": "right" if faulty.issuperset(result.faults) else "wrong",
            "ambiguous": "ambiguous",
        }.get(result.verdict, "inconclusive")
        suspects = tuple(suspect.element for suspect in result.suspects)
        safe = not (simulation.watch.violations or simulation.watch.unsafe())
        return Trial(
            tuple(faults),
            outcome,
            result.verdict,
            result.confidence,
            result.faults,
            suspects,
            len(result.steps),
            result.rack_seconds,
            safe,
        )
