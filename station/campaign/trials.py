"""One simulated cycle, through the real drivers, with faults drawn as the prior has them."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from random import Random

from contours.catalog import Catalogs
from contours.circuit import components as w
from contours.cycle import Cycle
from contours.goal import Goal
from contours.inference.posterior import Posterior
from sim.card import log_uniform
from sim.faults import BOW, CLIPS, LEAK, OHMS, RESISTANCE, Fault, Realism
from station.errors import InstrumentError
from station.rackfile.model import RackFile
from station.results import Result, Step, not_started
from station.runtime.cycles.selftest import Watchers
from station.runtime.session import Session
from station.simulation.rack import Simulation

_MOST_OHMS, _LEAST_LEAK_OHMS = 1e8, 100.0
_MOST_ERROR = 0.5
LARGEST_DRIFT = 100.0
"""In tolerances. The size of a drift is log-uniform up to this."""
_DRIFTS = {w.GAIN: "gain", w.OFFSET: "offset", BOW: "bow", w.NOISY: "noise"}


@dataclass(frozen=True)
class Trial:
    faults: tuple[Fault, ...]
    seed: int
    outcome: str
    """`right`, `wrong`, `missed`, `ambiguous` or `inconclusive`."""
    verdict: str
    confidence: float
    named: tuple[str, ...]
    suspects: tuple[str, ...]
    contours: int
    rack_seconds: float
    safe: bool
    modes: tuple[str, ...]
    """Of the named elements."""
    untrue: bool
    """A wrong name, or `healthy` for a fault that it claims to rule out."""


def modes_of(element: w.Element) -> tuple[str, ...]:
    functions = element.functions if isinstance(element, w.Analog) else ()
    return *element.modes, *(function.name for function in functions)


def mode_odds(element: w.Element) -> float:
    return element.prior / (1 - element.prior) / len(element.modes)


def drift(element: w.Analog, mode: str, tolerances: float) -> Fault:
    return Fault(
        element.name,
        mode,
        tolerances * (element.gain_bound if mode == w.GAIN else element.tolerance.offset),
    )


def _which_contact(relay: w.Relay, rng: Random) -> int:
    return rng.randint(1, len(relay.contacts)) if relay.more else 1


def of_function(element: w.Analog, name: str, error: float) -> Fault:
    return Fault(element.name, OHMS if name == w.RESISTANCE else name, error)


def _of_pin(element: w.Line | w.Converter, mode: str, pins: Collection[str], rng: Random) -> Fault:
    if isinstance(element, w.Converter) and mode == w.WRONG_CODE:
        return Fault(element.name, mode, rng.randrange(len(element.table)))
    net = rng.choice(element.nets)
    others = [other for other in pins if other != net] or [net]
    other = rng.choice(others)
    return Fault(element.name, mode, net=net, to=other if mode == w.BRIDGED else "")


def sized(element: w.Element, mode: str, rng: Random, pins: Collection[str] = ()) -> Fault:
    """Sizes are log-uniform from the edge of tolerance, so many are too small for any rack to show."""
    name, sign = element.name, rng.choice((-1, 1))
    match element, mode:
        case w.Relay() as relay, w.HIGH_RESISTANCE:
            ohms = log_uniform(rng, relay.contact_resistance, _MOST_OHMS)
            return Fault(name, RESISTANCE, ohms, _which_contact(relay, rng))
        case w.Relay() as relay, w.LEAKY:
            ohms = log_uniform(rng, min(_LEAST_LEAK_OHMS, relay.isolation), relay.isolation)
            if relay.poles > 1 and rng.randrange(len(relay.contacts) + 1) == 0:
                return Fault(name, LEAK, ohms)
            return Fault(name, LEAK, ohms, _which_contact(relay, rng), one_pole=True)
        case w.Resistor() as resistor, _:
            return Fault(
                name,
                RESISTANCE,
                resistor.resistance * (1 + log_uniform(rng, resistor.tolerance, 10)) ** sign,
            )
        case w.Analog() as analog, w.GAIN | w.OFFSET:
            return drift(analog, mode, sign * log_uniform(rng, 1, LARGEST_DRIFT))
        case w.Analog() as analog, w.NONLINEAR if rng.random() < 0.5:
            return Fault(name, CLIPS, rng.uniform(0.1, 0.9) * analog.full_scale)
        case w.Analog() as analog, w.NONLINEAR:
            return Fault(name, BOW, sign * analog.bow_bound * log_uniform(rng, 1, LARGEST_DRIFT))
        case w.Analog() as analog, w.NOISY:
            return Fault(name, mode, analog.quiet * log_uniform(rng, 8, 400))
        case w.Analog() as analog, _ if function := analog.function(mode):
            least = min(max(function.tolerance.gain, 1e-5), _MOST_ERROR)
            return of_function(analog, mode, sign * log_uniform(rng, least, _MOST_ERROR))
        case (w.Line() | w.Converter()) as part, _:
            return _of_pin(part, mode, pins, rng)
    return Fault(name, mode)


def _is_unseen(fault: Fault, result: Result) -> bool:
    if fault.mode == w.BRIDGED:
        return any({fault.net, fault.to} == {*one.nets} for one in result.unseen)
    own = fault.target, fault.at - 1, fault.reported_as
    return any((one.element, one.contact, one.mode) == own for one in result.unseen)


def ruled_out(fault: Fault, wiring: w.Wiring, result: Result) -> bool:
    """Tell whether a result denies a fault: its element is cleared, and it is at or above the detection limits."""
    floors, size = result.floors, abs(fault.size or 0.0)
    element = next(e for e in wiring.elements if e.name == fault.target)
    if fault.target not in result.cleared or _is_unseen(fault, result):
        return False
    if fault.reported_as in w.FUNCTIONS:
        own = (
            f
            for f in result.functions
            if (f.element, f.function) == (fault.target, fault.reported_as)
        )
        return any(size >= one.resolution for one in own)
    if fault.mode in _DRIFTS:
        return size >= floors.drift.get(fault.target, {}).get(_DRIFTS[fault.mode], math.inf)
    if fault.mode == RESISTANCE and isinstance(element, w.Resistor):
        low, high = result.resistors.get(fault.target, (0.0, math.inf))
        return not low < size < high
    if fault.mode == RESISTANCE:
        return size >= (floors.contact_resistance or math.inf)
    if fault.mode == LEAK:
        return size <= (floors.isolation or 0)
    if fault.mode == CLIPS:
        return size <= floors.drift.get(fault.target, {}).get("clips", 0.0)
    return fault.mode != w.WRONG_CODE or fault.mode in result.modes_checked


class Trials:
    def __init__(
        self, rack: RackFile, goal: Goal, realism: Realism, catalogs: Catalogs | None = None
    ):
        self.rack, self.goal, self.realism = rack, goal, realism
        self.catalogs = catalogs or Catalogs(rack.wiring)
        catalogs = self.catalogs.plugged if goal.plug else self.catalogs
        self.catalog = catalogs.get(frozenset(), goal.terminals_open)
        posterior = Posterior(self.catalog.scope)
        faults, required = posterior.faults, posterior.scope.required
        measured = set(
            zip(faults.element[required].tolist(), faults.mode[required].tolist(), strict=True)
        )
        self.modes = [
            (element, mode)
            for i, element in enumerate(posterior.elements)
            for mode in modes_of(element)
            if (i, mode) in measured or posterior.declared.free[i]
        ]
        """Every way of failing that some contour can show."""
        self._every = [
            (element, mode) for element in rack.wiring.elements for mode in modes_of(element)
        ]
        self._odds = [mode_odds(element) for element, _ in self._every]

    @property
    def fault_odds(self) -> float:
        """The prior odds of one fault against none."""
        return math.fsum(self._odds)

    def draw(self, rng: Random, among: Collection[str] | None = None) -> Fault:
        """A fault of any element in any mode, whether or not a contour can show it."""
        odds = [
            o if among is None or e.name in among else 0.0
            for (e, _), o in zip(self._every, self._odds, strict=True)
        ]
        return sized(*rng.choices(self._every, odds)[0], rng, self.rack.wiring.pins)

    def cycle(
        self, faults: Sequence[Fault], seed: int, after_step: Callable[[Cycle], None] | None = None
    ) -> tuple[Result, Simulation]:
        simulation = Simulation(self.rack, faults, seed, self.realism)
        simulation.draws_results = True
        session = Session(self.rack, simulation, catalogs=self.catalogs)

        def on_step(_: Step) -> None:
            if after_step and session.last_cycle:
                after_step(session.last_cycle)

        try:
            session.open()
            return session.selftest(self.goal, Watchers(on_step)), simulation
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
            seed,
            outcome,
            result.verdict,
            result.confidence,
            result.faults,
            suspects,
            len(result.steps),
            result.rack_seconds,
            safe,
            tuple(suspect.mode for suspect in result.suspects[: len(result.faults)]),
            outcome == "wrong"
            or (
                outcome == "missed" and any(ruled_out(f, self.rack.wiring, result) for f in faults)
            ),
        )
