"""When a belief is a verdict."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from contours.belief import findings
from contours.belief.contacts import Contacts
from contours.belief.findings import MOST_UNNAMED, Conclusion, Suspect
from contours.belief.posterior import Belief
from contours.belief.sizes import Estimate, estimates
from contours.circuit import components as w
from contours.circuit.contour import Flags

_LISTED = 0.9
"""With less than this on the suspects that can be listed, `ambiguous` would point at too few."""


def clear_chance(belief: Belief, focus: Flags) -> float:
    """The probability that none of the elements to be cleared is faulty, and that nothing is amiss."""
    state = belief.state
    if focus.all():
        return state.none
    return (
        max(state.none, 1 - float(state.D[focus].sum()) - state.trouble)
        if state.none > 0.1
        else state.none
    )


def is_healthy(belief: Belief, target: float, focus: Flags) -> bool:
    """A small prior is not enough: every required fault must have been put to the test."""
    if not (belief.testable | belief.known).any() or clear_chance(belief, focus) < target:
        return False
    belief.look_closer(
        belief.scope.required & np.append(focus, False)[belief.faults.element] & ~belief.refuted()
    )
    return not (belief.unexercised() & focus).any()


def convicted(belief: Belief, target: float) -> int | None:
    """The element whose D has reached the target, also against the pairs of faults that could mimic it."""
    if belief.state.D.max(initial=0) >= target:
        belief.consider_pairs(hidden=True)
    D = belief.state.D
    return int(D.argmax()) if D.max(initial=0) >= target else None


def _unseen_drifts(belief: Belief, since_new: Mapping[str, float]) -> float:
    """The odds of an analog element's or a resistor's fault that is too small for the steps to have ruled out."""
    faults = belief.faults
    rows = (
        (faults.is_analog | (faults.mode == w.VALUE))
        & np.append(belief.measurable, False)[faults.element]
        & ~belief.refuted()
    )
    old = np.array([since_new.get(e.name, 0.0) for e in belief.elements])
    aged = np.append(np.maximum(old / (1 - old) / belief.odds, 1.0), 1.0)
    return float((belief.row_odds * aged[faults.element])[rows].sum())


def _half_tested(belief: Belief) -> Flags:
    """The relays that contours cannot show stuck both ways, and the elements that they cannot show dead."""
    stuck_open, stuck_closed = (
        belief.owners(belief.scope.required & (belief.faults.mode == mode))
        for mode in (w.STUCK_OPEN, w.STUCK_CLOSED)
    )
    relays = np.array([isinstance(e, w.Relay) for e in belief.elements], dtype=bool)
    unseen = (
        belief.owners((belief.faults.mode == w.DEAD) & ~belief.scope.required) & belief.measurable
    )
    return np.asarray((relays & ~(stuck_open & stuck_closed) | unseen) & ~belief.asked)


def conclude(
    belief: Belief,
    target: float,
    focus: Flags,
    named: Sequence[Suspect],
    earlier: Mapping[str, Estimate],
    contacts: Contacts,
    since_new: Mapping[str, float],
) -> Conclusion:
    """`earlier` are the estimates from when each fault was named."""
    faults, names = belief.faults, np.array([e.name for e in belief.elements])
    blamed = np.isin(names, [s.element for s in named])
    built_in = bool(belief.known[blamed].all())
    tested = belief.testable & ~_half_tested(belief)
    healthy = built_in and bool((tested | belief.known).any()) and is_healthy(belief, target, focus)
    state = belief.state
    is_close = not named and state.D.max(initial=0) > _LISTED
    found = findings.suspects(belief, *[(1 - target) / 10] * bool(is_close)) * (not healthy)
    others = [s for s in found if s.element not in names[blamed]]
    sound, faulty = clear_chance(belief, focus), 1 - state.none - state.odd
    if disputed := contacts.disputed(belief) * (
        healthy or (not named and faulty < target and state.odd < 0.5)
    ):
        healthy, others, sound = False, disputed, 0.0
    others = [
        replace(s, probability=min(max(s.probability, 1 - MOST_UNNAMED), MOST_UNNAMED))
        for s in others
    ]
    listed = float(state.D[np.isin(names, [s.element for s in others])].sum())
    of_plug = float(state.chance[faults.of_plug[state.hypotheses[:, 0]]].sum())
    if named:
        verdict, confidence = "fault", min(s.probability for s in named)
    elif healthy:
        verdict, confidence = "healthy", sound
    elif disputed:
        verdict, confidence = "ambiguous", sum(s.probability for s in disputed)
    elif faulty + of_plug >= target and len(others) > 1 and listed >= _LISTED:
        verdict, confidence = "ambiguous", min(faulty, listed)
    else:
        verdict, confidence = "inconclusive", min(float(state.D.max(initial=0)), MOST_UNNAMED)
    cleared = (
        tested
        & ~belief.unexercised()
        & (state.D <= 1 - target)
        & (state.odd <= 1 - target)
        & ~blamed
    )
    cleared &= ~np.isin(names, [s.element for s in disputed])
    # One cycle's readings often rule out more, but a floor is only of use if the next cycle keeps it.
    refuted = belief.refuted() & belief.scope.required
    contact, isolation = (
        findings.mildest_sizes(faults, refuted, mode) for mode in (w.HIGH_RESISTANCE, w.LEAKY)
    )
    measured = contacts.all()
    for one in measured:
        k = belief.index[one.element]
        contact[k] = np.fmin(contact[k], max(contacts.limits[one.element], one.interval[1]))
    latest = estimates(belief) if built_in else {}
    return Conclusion(
        verdict=verdict,
        confidence=confidence,
        faults=tuple(named),
        suspects=(*named, *others),
        untested=(
            *names[~tested & ~belief.known & ~blamed & ~belief.owners(faults.of_plug)].tolist(),
            *findings.unchecked(belief),
        ),
        cleared=tuple(names[cleared].tolist()),
        posterior=dict(
            zip(names[belief.testable].tolist(), state.D[belief.testable].tolist(), strict=True)
        ),
        estimates=tuple(
            (
                {**earlier, **latest} | {n: e for n, e in earlier.items() if n in names[blamed]}
            ).values()
        ),
        floors=findings.floors(contact[cleared], isolation[cleared]),
        unseen=findings.unseen(belief, refuted, cleared),
        values=findings.unseen_values(belief, refuted),
        contacts=measured,
        modes=frozenset([*faults.mode[belief.scope.required].tolist(), *(s.mode for s in named)])
        | ({w.FAULTY} if belief.declared.free.any() else set()),
        sound=sound,
        rest_clear=healthy,
        fits_nothing=state.odd > 0.5,
        functions=tuple(
            one for one in findings.resolutions(belief, refuted) if one.element in names[cleared]
        ),
    )


def in_doubt(found: Conclusion) -> Conclusion:
    """The same, where a wrong rack file fits the readings. All else that was said rests on the file."""
    return replace(
        found,
        verdict="fault" if found.faults else "inconclusive",
        confidence=found.confidence if found.faults else 0.0,
        suspects=found.faults,
        cleared=(),
        posterior={name: min(D, 0.5) for name, D in found.posterior.items()}
        | {s.element: s.probability for s in found.faults},
        estimates=(),
        floors=findings.Floors(),
        unseen=(),
        contacts=(),
        functions=(),
        rest_clear=False,
    )
