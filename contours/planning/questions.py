"""What the next contour has to settle: which hypotheses to tell apart, and with what weights."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from contours.circuit.contour import Array, Flags, Indices
from contours.faults.dictionary import LIKELY, shown
from contours.faults.table import GOOD, alone
from contours.inference.circuits import Circuit
from contours.inference.posterior import Posterior
from contours.planning.declared import entropy

_FEWEST, _MOST = 24, 160
"""The hypotheses in a question, whose work grows as their square."""
_MOST_TRUTHS = 32
"""Those of them that are each supposed true."""
_NEARLY_ALL = 0.95
_MOST_UNREFUTED = 1500
"""Of the faults that have yet to be refuted, a sample of this many ranks contours as well as all do."""
_FAINT_SHARE = 0.1
"""The most weight that unlikely rivals get: enough to break a tie, and not to steer the search."""
_AS_WELL = 3.0
"""A rival whose cost is within this of the leader's has not been refuted at all."""
_SURE_OF_MODE = 0.72
"""What stuck-closed reaches once leaks of more than some 150 kΩ are ruled out. Lower ones cost more steps."""
_MISWIRING, _WRONG_FIGURE, _FIRST_PLACE = -1, -2, -3
"""The labels of the hypotheses that blame no element."""


@dataclass(frozen=True)
class Kind:
    """One kind of question, and the effort that it is worth.

    What `healthy` has to rule out takes any gain at all, and the most rounds. A question that only
    narrows a fault down takes no contour of less than 2%, which would rarely change its answer.
    """

    name: str
    worthwhile: float
    """The share of the uncertainty that a contour must be expected to take away."""
    rounds: int
    """The rounds of candidates that are searched for such a contour."""
    progress: float
    """A step has stalled if it moves the uncertainty by no more than this share of it, or of one nat."""
    stall_limit: int
    """The question is given up after this many such steps in a row."""
    reruns: bool = False
    """Whether a contour that has passed may run again."""


DETECTION = Kind(
    "Is there any fault?", worthwhile=0.0, rounds=3, progress=0.0, stall_limit=6, reruns=True
)
REPAIR = Kind("Has the repair worked?", worthwhile=0.0, rounds=3, progress=0.0, stall_limit=3)
MASKING = Kind(
    "Do two faults hide each other?", worthwhile=0.0, rounds=2, progress=0.0, stall_limit=3
)
CONFIDENCE = Kind(
    "Is it as sure as was asked?", worthwhile=0.0, rounds=2, progress=0.02, stall_limit=3
)
ISOLATION = Kind("Which element is faulty?", worthwhile=0.02, rounds=3, progress=0.2, stall_limit=6)
RIVALS = Kind(
    "Does anything else fit as well?", worthwhile=0.02, rounds=2, progress=0.0, stall_limit=3
)
CONFIRMATION = Kind(
    "Does it fail where it must?", worthwhile=0.5, rounds=1, progress=0.0, stall_limit=1
)
"""One contour is run, and only one that is likelier than not to settle it."""
MODE = Kind("How has it failed?", worthwhile=0.02, rounds=1, progress=np.inf, stall_limit=2)
"""The element is what gets replaced, so the mode is worth two steps at most."""


@dataclass(frozen=True)
class Question:
    """Hypotheses to tell apart, the weightiest first. Those with one label need not be."""

    kind: Kind
    uncertainty: float
    """How much is left to settle, in any unit that its kind keeps to. It is only used to see progress."""
    hypotheses: Indices
    weight: Array
    label: Indices
    truth: Array
    """The chance that each is the one which the readings will follow."""
    circuits: tuple[tuple[Circuit, Indices, Indices], ...] = ()
    """Each other circuit, with the places of its hypotheses here and in its own family."""
    element: int | None = None
    """The suspect, if it is about one. Each suspect gets the whole effort of the kind."""


def _representatives(chance: Array, fewest: int, most: int) -> tuple[Indices, Array]:
    """Return a few hypotheses that stand for nearly all of the chance, and the weight of each.

    They are the likeliest ones. If it would take too many of those, they are drawn in proportion to
    their chance, so that a fault which may be anywhere in a large rack is not sought in one corner.
    """
    ranked = _weightiest(chance, chance > 0, len(chance))
    running = chance[ranked].cumsum()
    enough = int(np.searchsorted(running, _NEARLY_ALL * chance.sum())) + 1
    if enough <= most:
        likeliest = ranked[: max(fewest, enough)]
        return likeliest, chance[likeliest]
    rng, stride = np.random.default_rng(enough), running[-1] / most
    marks = (np.arange(most) + rng.random(most)) * stride
    drawn, counts = np.unique(ranked[np.searchsorted(running, marks)], return_counts=True)
    order = rng.permutation(len(drawn))
    return drawn[order], counts[order] * stride


def _question(
    posterior: Posterior,
    kind: Kind,
    uncertainty: float,
    at: Indices,
    weight: Array,
    label: Indices,
    truth: Array,
) -> Question:
    """Build the question about the hypotheses `at` these places of the posterior's state."""
    state, singles = posterior.state, posterior.singles
    order = np.argsort(-weight, kind="stable")
    at, weight, label, truth = at[order], weight[order], label[order], truth[order]
    hypotheses = state.rows[at]
    rows = hypotheses[:, 0]

    # An intermittent fault is two hypotheses with one label: it shows, or the rack reads as good.
    is_split = posterior.faults.intermittent[rows]
    rate = (singles.showed[rows] + 1) / (singles.showed[rows] + singles.hid[rows] + 2)
    shows = np.where(is_split, rate, 1.0)
    weight, truth = (np.append(x * shows, (x * (1 - shows))[is_split]) for x in (weight, truth))
    hypotheses = np.concatenate([hypotheses, np.full_like(hypotheses[is_split], GOOD)])
    label, rows = np.append(label, label[is_split]), np.append(rows, rows[is_split])

    # Nothing says what the unit under test would make a meter read, so such a fault is only ever refuted.
    foreseeable = np.where(posterior.faults.on_device[rows], 0.0, truth)
    if foreseeable.any():
        truth = foreseeable
    supposed, chance = _representatives(truth, _MOST_TRUTHS, _MOST_TRUTHS)
    return Question(
        kind,
        uncertainty,
        hypotheses,
        weight=weight / weight.sum() + 1e-300,
        label=label,
        truth=np.asarray(np.bincount(supposed, chance / chance.sum(), len(truth)), np.float64),
        circuits=tuple(_other_circuits(posterior, at)),
    )


def _other_circuits(
    posterior: Posterior, at: Indices
) -> Iterator[tuple[Circuit, Indices, Indices]]:
    """Yield each circuit that has some of these hypotheses, with their places here and in its family."""
    state, families = posterior.state, posterior.families
    for circuit in posterior.circuits:
        own = np.flatnonzero(state.family[at] == families.index(circuit.family))
        if len(own):
            yield circuit, own, state.index[at[own]]


def _weightiest(chance: Array, among: Flags, most: int) -> Indices:
    found = np.flatnonzero(among)
    return found[np.argsort(-chance[found], kind="stable")[:most]]


def _fits_as_well(posterior: Posterior, hypothesis: int) -> Flags:
    """Say which hypotheses fit the readings about as well as this one, or better."""
    cost = posterior.state.cost
    return np.asarray(cost < cost[hypothesis] + _AS_WELL)


def _as_well(posterior: Posterior, leads: Flags) -> Indices:
    """Return the other hypotheses that fit about as well as the likeliest of those that lead."""
    state = posterior.state
    fits = _fits_as_well(posterior, int((state.chance * leads).argmax()))
    return _weightiest(state.chance, ~leads & state.explains & fits, _MOST)


def refutation(kind: Kind, hypotheses: Indices, uncertainty: float) -> Question:
    """Ask for the contour that refutes most of some hypotheses, if the rack is fault-free."""
    sample = np.random.default_rng(len(hypotheses)).permutation(hypotheses)[:_MOST_UNREFUTED]
    is_good = np.arange(len(sample) + 1) == 0
    both = np.concatenate([alone(np.array([GOOD])), sample])
    # With little weight on the faults, the loss is simply the share of them that survives.
    weight = np.where(is_good, 1.0, 1e-3 / len(sample))
    return Question(kind, uncertainty, both, weight, is_good.astype(np.intp), is_good * 1.0)


def _blame_labels(posterior: Posterior) -> Indices:
    """Give the same number to the hypotheses that would lead to the same verdict.

    A set of blamed elements has a positive one, and the good rack has 0. The rest are negative: any
    miswiring, any wrong contact figure, and each place of a fault that blames no element.
    """
    state = posterior.state
    blamed, rows = np.sort(state.elements, axis=1) + 1, state.rows[:, 0]
    of_elements = blamed[:, 0] * (len(posterior.elements) + 1) + blamed[:, 1]
    of_place = _FIRST_PLACE - (posterior.faults.site[rows] + 1)
    return np.select(
        [of_elements > 0, posterior.unnameable[rows], posterior.is_rewired, state.explains],
        [of_elements, of_place, _MISWIRING, _WRONG_FIGURE],
    )


def _likeliest_foreseeable(posterior: Posterior) -> int:
    """Return the likeliest hypothesis, preferring one that fits as well and says what a contour will read.

    A fault that reaches the unit under test allows nearly any reading. Many of those together would
    otherwise crowd the true fault out of the question, and no contour would seem to tell anything.
    """
    state = posterior.state
    likeliest = int(state.chance.argmax())
    fits = _fits_as_well(posterior, likeliest)
    foreseeable = state.chance * (fits & ~posterior.faults.on_device[state.rows[:, 0]])
    return int(foreseeable.argmax()) if foreseeable.any() else likeliest


def isolation(posterior: Posterior) -> Question:
    """Set the leader's likeliest faults against nearly all of the other chance, labelled by what is blamed."""
    state, label = posterior.state, _blame_labels(posterior)
    leads = label == label[_likeliest_foreseeable(posterior)]
    ours = _weightiest(state.chance, leads, 4)
    others, theirs = _representatives(np.where(leads, 0.0, state.chance), _FEWEST, _MOST)
    at, chance = np.append(ours, others), np.append(state.chance[ours], theirs)
    # The rivals that will have to be refuted anyway get a share, so that one step may serve for both.
    faint = _as_well(posterior, leads)
    faint = faint[~np.isin(faint, at)][:_FEWEST]
    share = min(float(state.chance[~leads].sum()), _FAINT_SHARE) / max(len(faint), 1)
    truth = np.append(chance, np.zeros(len(faint)))
    at, weight = np.append(at, faint), np.append(chance, np.full(len(faint), share))
    uncertainty = float(entropy(np.append(state.D, state.blameless_chance)).sum())
    return _question(posterior, ISOLATION, uncertainty, at, weight, label[at], truth)


def rivals(posterior: Posterior, leads: Flags) -> Question | None:
    """Set the leader against whatever fits as well without it, however unlikely that is beforehand."""
    chance = posterior.state.chance
    if not leads.any() or not len(theirs := _as_well(posterior, leads)):
        return None
    ours = _weightiest(chance, leads, 3)
    truth = np.append(chance[ours] / chance[ours].sum(), np.zeros(len(theirs)))
    # With little weight on the rivals, the loss is simply the share of them that survives.
    weight = np.append(truth[: len(ours)], np.full(len(theirs), 1e-2 / len(theirs)))
    at = np.append(ours, theirs)
    return _question(posterior, RIVALS, len(theirs), at, weight, leads[at].astype(np.intp), truth)


def confirmation(posterior: Posterior, element: int) -> Question | None:
    """Ask for a contour that an element's likeliest fault has to fail, if it has so far only allowed failures.

    A wrong gain allows a floating meter any reading, and so fits a fault that no search has found.
    """
    state = posterior.state
    best = (state.chance * state.blaming(element)).argmax()
    fault = alone(state.rows[best][state.elements[best] == element])
    predictors = (step.predictor for step in posterior.evidence.failed)
    if GOOD in fault[:, 0] or any(shown(p, p.predict(fault), LIKELY).any() for p in predictors):
        return None
    return replace(refutation(CONFIRMATION, fault, 1.0), element=element) if len(fault) else None


def mode(posterior: Posterior, element: int) -> Question | None:
    """Set an element's own faults against each other, labelled by their modes."""
    chance = posterior.state.chance
    at, _, modes = posterior.own_faults(element)
    if posterior.mode(element)[1] >= _SURE_OF_MODE:
        return None
    best = np.argsort(-chance[at], kind="stable")[:_FEWEST]
    label = np.unique(modes[best], return_inverse=True)[1]
    at = at[best]
    question = _question(posterior, MODE, 1.0, at, chance[at], label, chance[at])
    return replace(question, element=element)
