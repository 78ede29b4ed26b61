"""Which hypotheses a search has to tell apart, and with what weights."""

from __future__ import annotations

import numpy as np

from contours.belief.posterior import Belief
from contours.circuit.contour import Array, Flags, Indices
from contours.faults.table import SOUND
from contours.planning.search import Stakes

_FEWEST, _MOST = 24, 160
"""Hypotheses in a search, whose work grows as their square."""
_FAINT_SHARE = 0.1
"""The most weight that unlikely rivals get in a search: enough to break a tie, and not to steer it."""
_AS_WELL = 3.0
"""In nats. A rival whose misfit is within this of the leader's has not been refuted at all."""


def _stakes(belief: Belief, at: Indices, weight: Array, label: Indices, truth: Array) -> Stakes:
    """An intermittent fault is two hypotheses with one label: it shows, or it does not."""
    hypotheses, measured = belief.state.hypotheses[at], belief.measured
    rows = hypotheses[:, 0]
    flickers = belief.faults.intermittent[rows]
    shows = np.where(
        flickers,
        (measured.failed[rows] + 1) / (measured.failed[rows] + measured.worked[rows] + 2),
        1.0,
    )
    weight, truth = (np.append(x * shows, (x * (1 - shows))[flickers]) for x in (weight, truth))
    return Stakes(
        np.concatenate([hypotheses, np.full_like(hypotheses[flickers], SOUND)]),
        weight / weight.sum() + 1e-300,
        np.append(label, label[flickers]),
        truth / truth.sum(),
    )


def _weightiest(chance: Array, among: Indices, most: int) -> Indices:
    return among[np.argsort(-chance[among], kind="stable")[:most]]


def _as_well(belief: Belief, leads: Flags, every: bool) -> Indices:
    """The other hypotheses that fit about as well as the likeliest of those that lead.

    A pair with a sized fault is ten times less likely again, and counts only with `every`, or if it fits better.
    """
    state = belief.state
    rows = state.hypotheses
    own = state.misfit[(state.chance * leads).argmax()]
    fits, better = state.misfit < own + _AS_WELL, state.misfit < own - _AS_WELL
    plain = every | better | (rows[:, 1] == SOUND) | ~belief.faults.sized[rows].any(axis=1)
    return _weightiest(state.chance, np.flatnonzero(~leads & state.amiss & fits & plain), _MOST)


def suspects(belief: Belief) -> Stakes:
    """The leader's likeliest faults against nearly all of the doubt, labelled by who is blamed."""
    state, faults = belief.state, belief.faults
    blamed = np.sort(state.elements, axis=1) + 1
    label = blamed[:, 0] * (len(belief.elements) + 1) + blamed[:, 1]
    label = np.where(
        belief.outside[state.hypotheses[:, 0]], -1 - faults.site[state.hypotheses[:, 0]], label
    )
    leads = label == label[state.chance.argmax()]
    others = _weightiest(state.chance, np.flatnonzero(~leads), _MOST)
    enough = np.searchsorted(state.chance[others].cumsum(), 0.95 * state.chance[~leads].sum())
    at = np.append(
        _weightiest(state.chance, np.flatnonzero(leads), 4), others[: max(_FEWEST, enough + 1)]
    )
    # The rivals that will have to be challenged anyway get a share of the doubt, so that one step may serve for both.
    faint = np.setdiff1d(_as_well(belief, leads, every=False), at)[:_FEWEST]
    share = min(float(state.chance[~leads].sum()), _FAINT_SHARE) / max(len(faint), 1)
    truth = np.append(state.chance[at], np.zeros(len(faint)))
    at, weight = np.append(at, faint), np.append(state.chance[at], np.full(len(faint), share))
    return _stakes(belief, at, weight, label[at], truth)


def rivals(belief: Belief, leader: int, every: bool) -> Stakes | None:
    """The leader against whatever fits as well without it, however unlikely that is beforehand."""
    state = belief.state
    own = state.blaming(leader)
    if not own.any():
        return None
    ours = _weightiest(state.chance, np.flatnonzero(own), 3)
    theirs = _as_well(belief, own, every)
    if not len(theirs):
        return None
    truth = state.chance[ours] / state.chance[ours].sum()
    # With little weight on the rivals, the loss is simply the share of them that survives.
    weight = np.append(truth, np.full(len(theirs), 1e-2 / len(theirs)))
    at = np.append(ours, theirs)
    return _stakes(
        belief, at, weight, own[at].astype(np.intp), np.append(truth, np.zeros(len(theirs)))
    )


def modes(belief: Belief, leader: int) -> Stakes:
    """The leader's own faults, labelled by their modes."""
    state = belief.state
    at = _weightiest(state.chance, np.flatnonzero(state.blaming(leader)), _FEWEST)
    rows = state.hypotheses[at, (state.elements[at, 1] == leader).astype(np.intp)]
    label = np.unique(belief.faults.mode[rows], return_inverse=True)[1]
    return _stakes(belief, at, state.chance[at], label, state.chance[at])
