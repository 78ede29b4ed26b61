"""When a posterior is a verdict. Every confidence here is a probability that it computed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import Flags
from contours.circuit.parasitics import OPEN_OHMS
from contours.faults import detection
from contours.faults.detection import Floors, Resolution, Unseen
from contours.faults.table import GOOD
from contours.inference import findings
from contours.inference.estimates import Contact, Estimate, estimates
from contours.inference.findings import Miswiring, Suspect
from contours.inference.posterior import Posterior

_LISTED = 0.9
"""With less than this on the suspects that can be listed, `ambiguous` would point at too few."""
_NEARLY_NAMED = 0.9
"""From this probability on, the leader's rivals are listed down to `_FAINT_RIVAL`."""
_FAINT_RIVAL = 0.1
"""As a share of 1 − target. A rival with that much may be what keeps the leader from the target."""
_SUSPECTED = 0.5
"""An explanation is suspected once it is likelier than not."""


@dataclass(frozen=True)
class Leader:
    """The element that is likeliest to be faulty, and that probability."""

    element: str
    D: float
    is_suspected: bool


@dataclass(frozen=True)
class _Explanation:
    hypotheses: Flags = field(compare=False)
    """Those of the posterior's state that stand for it."""


@dataclass(frozen=True)
class FaultyElement(_Explanation):
    element: int


@dataclass(frozen=True)
class WrongContactResistance(_Explanation):
    """All contacts have more than the rack file allows."""

    ohms: w.Span


@dataclass(frozen=True)
class Miswired(_Explanation):
    """Its hypotheses are those of the likeliest miswiring."""


Cause = FaultyElement | WrongContactResistance | Miswired
"""What has reached the target."""


@dataclass(frozen=True)
class Found:
    """What a cycle has established on its way, besides what the posterior now says."""

    named: Sequence[Suspect] = ()
    estimates: Sequence[Estimate] = ()
    """From when each fault was named."""
    contacts: tuple[Contact, ...] = ()
    contact_ohms: w.Span | None = None
    """What all contacts have, if that is more than the rack file allows."""


@dataclass(frozen=True)
class Conclusion:
    verdict: str
    confidence: float
    faults: tuple[Suspect, ...]
    suspects: tuple[Suspect, ...]
    untested: tuple[str, ...]
    cleared: tuple[str, ...]
    """The elements whose required faults were all put to the test, and that are each good at the target."""
    posterior: dict[str, float]
    estimates: tuple[Estimate, ...]
    floors: Floors
    unseen: tuple[Unseen, ...]
    values: dict[str, tuple[float, float]]
    """What each resistor may be, in ohms, for all that a healthy result says."""
    functions: tuple[Resolution, ...]
    contacts: tuple[Contact, ...]
    contact_ohms: w.Span | None
    modes: frozenset[str]
    """Those that a contour could show."""
    fault_free: float
    """The probability that nothing is faulty, besides what has been named."""
    in_tolerance: float | None
    rest_clear: bool
    blames_no_element: bool
    """Whether something is amiss that is no element's fault, such as a miswiring or a cut row."""
    miswiring: Miswiring | None


def fault_free(posterior: Posterior, focus: Flags) -> float:
    """Return the probability that none of the elements to be cleared is faulty, and that nothing is amiss."""
    state = posterior.state
    if focus.all():
        return state.good_chance
    # This lower bound leaves out the faults elsewhere that have given no sign.
    return max(state.good_chance, 1 - float(state.D[focus].sum()) - state.symptom_chance)


def outstanding(posterior: Posterior, focus: Flags) -> Flags:
    """Return the required faults of these elements that no step has refuted."""
    return posterior.scope.required & posterior.faults.of_elements(focus) & ~posterior.refuted()


def _unexercised(posterior: Posterior, focus: Flags) -> Flags:
    unasked = posterior.declared.free & ~posterior.asked & focus
    return posterior.faults.owners(outstanding(posterior, focus)) | unasked


def is_healthy(posterior: Posterior, target: float, focus: Flags) -> bool:
    """Tell whether the elements in focus are good at the target, with every required fault put to the test.

    A small prior is not enough. Faults that no single step refutes are fitted over all steps first.
    """
    if not (posterior.testable | posterior.known).any() or fault_free(posterior, focus) < target:
        return False
    posterior.look_closer(outstanding(posterior, focus))
    return not _unexercised(posterior, focus).any()


def _contact_span(posterior: Posterior, target: float) -> w.Span:
    """Return the ohms between which all contacts lie: those of the fewest spans that reach the target."""
    state, families = posterior.state, posterior.families
    of_family = np.bincount(state.family, state.chance, len(families))
    chances = {
        circuit.contact_ohms: of_family[families.index(circuit.family)]
        for circuit in posterior.circuits
        if circuit.contact_ohms
    }
    spans = sorted(chances, key=chances.__getitem__, reverse=True)
    needed = 1 + int(np.searchsorted(np.cumsum([chances[span] for span in spans]), target))
    lows, highs = zip(*spans[:needed], strict=True)
    return min(lows), max(highs)


def _leading(posterior: Posterior, target: float) -> Cause | None:
    state = posterior.state
    if state.chance[of_figure := posterior.has_other_contacts].sum() >= target:
        return WrongContactResistance(of_figure, _contact_span(posterior, target))
    if state.D.max(initial=0) >= target:
        return FaultyElement(state.blaming(int(state.D.argmax())), int(state.D.argmax()))
    if state.chance[moved := posterior.is_rewired & (state.elements[:, 0] < 0)].sum() >= target:
        return Miswired(state.family == state.family[(state.chance * moved).argmax()])
    return None


def established(posterior: Posterior, target: float) -> Cause | None:
    """Return the cause that has reached the target, also against whatever a search finds to mimic it."""
    if _leading(posterior, target):
        posterior.search()
    return _leading(posterior, target)


def search_if_suspected(posterior: Posterior) -> None:
    """Search for whatever mimics a cause, once that cause is likelier than not."""
    if _leading(posterior, _SUSPECTED):
        posterior.search()


def leader(posterior: Posterior) -> Leader:
    """Return the likeliest element."""
    state = posterior.state
    best, is_faulty = int(state.D.argmax()), 1 - state.good_chance - state.blameless_chance
    return Leader(posterior.elements[best].name, float(state.D[best]), is_faulty > _SUSPECTED)


def _in_tolerance(posterior: Posterior, cleared: Flags, since_new: Mapping[str, float]) -> float:
    """Return a lower bound on the probability that no cleared analog element has a fault of any size.

    It is P(no such fault at or above the limits) / (1 + the odds of one below them). No earlier cycle
    has ruled out the latter, so its prior is `since_new`. Readings may raise its odds, but never lower
    them: such a fault can hide in the margins of the fault-free prediction, which good racks seldom use.
    """
    faults, state, singles = posterior.faults, posterior.state, posterior.singles
    analog = cleared & (np.arange(len(cleared)) < len(posterior.wiring.analog))
    below = faults.of_elements(analog)
    below[state.rows[state.family == 0, 0]] = False
    old = np.array([since_new.get(e.name, 0.0) for e in posterior.elements])
    aged = np.append(np.maximum(old / (1 - old) / posterior.odds, 1.0), 1.0)[faults.element]
    support = np.maximum(singles.cost[GOOD] - singles.cost, 0)
    odds = aged[below] @ np.exp((singles.log_odds + support)[below])
    return float(1 - state.D[analog].sum() - state.blameless_chance) / (
        1 + float(odds * state.chance[0])
    )


def fully_testable(posterior: Posterior) -> Flags:
    """Return the elements that a cycle can clear."""
    return np.asarray(posterior.testable & ~_half_tested(posterior))


def _half_tested(posterior: Posterior) -> Flags:
    """Return the relays that contours cannot show stuck both ways, and the elements they cannot show dead or open."""
    faults, required = posterior.faults, posterior.scope.required
    stuck_open = faults.owners(required & faults.of_modes([w.STUCK_OPEN]))
    stuck_closed = faults.owners(required & faults.of_modes([w.STUCK_CLOSED]))
    relays = np.array([isinstance(e, w.Relay) for e in posterior.elements], dtype=bool)
    is_gone = faults.of_modes([w.DEAD]) | faults.of_modes([w.VALUE]) & (
        faults.sizes[:, 2] >= OPEN_OHMS
    )
    unseen = faults.owners(is_gone & ~required) & posterior.measurable
    return np.asarray((relays & ~(stuck_open & stuck_closed) | unseen) & ~posterior.asked)


def _undecided(
    posterior: Posterior, target: float, focus: Flags, listed: Sequence[Suspect]
) -> tuple[str, float]:
    """Return the verdict and the confidence of a cycle that has neither named nor cleared.

    That of `ambiguous` is the probability that a listed element is faulty. That of `inconclusive` is the
    probability of the likeliest conclusion: one faulty element, a miswiring, or a good rack.
    """
    state, names = posterior.state, {one.element for one in listed}
    is_listed = np.array([e.name in names for e in posterior.elements])
    blames_one = np.append(is_listed, False)[state.elements].any(axis=1)
    on_list = float(
        state.chance[blames_one].sum() + state.D[is_listed & posterior.declared.free].sum()
    )
    faulty = 1 - state.good_chance - state.blameless_chance
    of_plug = float(state.chance[posterior.faults.of_plug[state.rows[:, 0]]].sum())
    if faulty + of_plug >= target and len(listed) > 1 and on_list >= _LISTED:
        return "ambiguous", min(faulty, on_list)
    reached = (
        max((one.probability for one in listed), default=0.0),
        state.D.max(initial=0),
        state.chance @ posterior.is_rewired,
        fault_free(posterior, focus),
    )
    return "inconclusive", float(max(reached))


def _rivals(posterior: Posterior, target: float, named: Sequence[Suspect]) -> list[Suspect]:
    """Return the suspects that have not been named."""
    is_near = not named and posterior.state.D.max(initial=0) > _NEARLY_NAMED
    least = _FAINT_RIVAL * (1 - target) if is_near else findings.LEAST_LISTED
    names = {one.element for one in named}
    return [one for one in findings.suspects(posterior, least) if one.element not in names]


def _ruled_out(posterior: Posterior, contacts: Sequence[Contact]) -> Flags:
    """Return the faults that set the stated limits: the required ones, and the wear of measured contacts.

    One cycle's readings often rule out more, but a limit is only of use if the next cycle keeps it.
    """
    faults, names = posterior.faults, {contact.element for contact in contacts}
    measured = np.array([element.name in names for element in posterior.elements], dtype=bool)
    is_wear = faults.of_elements(measured) & faults.of_modes([w.HIGH_RESISTANCE])
    return np.asarray(posterior.refuted() & (posterior.scope.required | is_wear))


def _modes_checked(posterior: Posterior, named: Sequence[Suspect]) -> frozenset[str]:
    modes = {
        *posterior.faults.mode[posterior.scope.required].tolist(),
        *(one.mode for one in named),
    }
    if posterior.declared.free.any():
        modes.add(w.FAULTY)
    return frozenset(modes)


def conclude(
    posterior: Posterior, target: float, focus: Flags, found: Found, since_new: Mapping[str, float]
) -> Conclusion:
    """Return the verdict of a cycle that is over, and all that it can say of each element."""
    faults, names = posterior.faults, np.array([e.name for e in posterior.elements])
    named = tuple(found.named)
    blamed = np.isin(names, [one.element for one in named])
    # Unless the cycle went on around its named faults, the posterior does not speak for the rest.
    went_around = bool(posterior.known[blamed].all())
    tested = fully_testable(posterior)
    can_clear = went_around and bool((tested | posterior.known).any())
    healthy = can_clear and is_healthy(posterior, target, focus)
    state = posterior.state
    rivals = [] if healthy else _rivals(posterior, target, named)
    if named:
        # Each probability is given the faults that were named before it.
        verdict, confidence = "fault", math.prod(one.probability for one in named)
    elif healthy:
        verdict, confidence = "healthy", fault_free(posterior, focus)
    else:
        verdict, confidence = _undecided(posterior, target, focus, rivals)

    cleared = tested & ~blamed & ~_unexercised(posterior, np.ones_like(focus))
    cleared &= state.D + state.blameless_chance <= 1 - target
    untested = ~tested & ~posterior.known & ~blamed & ~faults.owners(faults.of_plug)
    unchecked = detection.unchecked_functions(faults, posterior.scope.required)
    ruled_out = _ruled_out(posterior, found.contacts)
    functions = detection.function_limits(faults, ruled_out)

    blames_no_element = state.blameless_chance > _SUSPECTED
    errors = {one.element: one for one in found.estimates}
    if went_around and not blames_no_element:
        errors |= {n: one for n, one in estimates(posterior).items() if n not in names[blamed]}
    testable = posterior.testable
    return Conclusion(
        verdict=verdict,
        confidence=confidence,
        faults=named,
        suspects=(*named, *rivals),
        untested=(*names[untested].tolist(), *unchecked),
        cleared=tuple(names[cleared].tolist()),
        posterior=dict(zip(names[testable].tolist(), state.D[testable].tolist(), strict=True)),
        estimates=tuple(errors.values()),
        floors=detection.floors(faults, ruled_out, cleared),
        unseen=detection.unseen(faults, ruled_out, cleared),
        values=detection.resistor_limits(faults, ruled_out),
        functions=tuple(one for one in functions if one.element in names[cleared]),
        contacts=() if posterior.is_rewired @ state.chance > _SUSPECTED else found.contacts,
        contact_ohms=found.contact_ohms,
        modes=_modes_checked(posterior, named),
        fault_free=fault_free(posterior, focus),
        in_tolerance=_in_tolerance(posterior, cleared, since_new) if healthy else None,
        rest_clear=healthy,
        blames_no_element=blames_no_element,
        miswiring=findings.miswiring(posterior),
    )
