"""What a contour is worth to a question.

Each hypothesis t is supposed true in turn, and those whose predictions overlap its own survive. With
p(t) its chance of being the true one, the log-loss is

    loss = Σ p(t) · log(weight of the survivors / weight of the survivors that have t's label)

It is 0 once only the right label survives. A contour is worth the share of the loss that it takes away.
"""

from __future__ import annotations

import math

import numpy as np

from contours.circuit.contour import Array, Flags
from contours.faults.dictionary import SLACK
from contours.faults.predictions import ANYTHING, Predictor, likeliest
from contours.inference.likelihood import OUTLIER
from contours.planning.questions import Question

_BEYOND = SLACK + 3
"""Standard deviations outside an interval at which a reading counts as refuting it."""
_IN_THE_MIDDLE, _ERRORS_KNOWN = 0.15, 0.05
"""The weights of two optimistic outlooks, so that a contour which only may tell still counts: that the reading falls
in the middle of its interval, and that the other steps have pinned the shared errors down besides."""


def _bounds(predictor: Predictor, question: Question) -> Array:
    """Return the predictions by contour, hypothesis, alternative, low or high, and feature."""
    bounds = predictor.dense(question.hypotheses)
    for circuit, places, own in question.circuits:
        dictionary, family = circuit.family.evidence.dictionary, circuit.family
        bounds[:, places, :, 0], bounds[:, places, :, 1] = -ANYTHING, ANYTHING
        if dictionary.covers(predictor.contours[0]):
            for part, theirs in dictionary.solve(predictor.contours):
                bounds[np.array(part)[:, None], places] = theirs.dense(family.hypotheses[own])
    return bounds


def _survive(least: Array, most: Array, low: Array, high: Array) -> Array:
    """Contour, truth, hypothesis: the share of the truth's alternatives that overlap any of the other's."""
    overlap: Flags = np.ones((*least.shape[1:], *low.shape[2:]), dtype=bool)
    for k in range(len(low)):
        overlap &= most[k, ..., None, None] >= low[k, :, None, None]
        overlap &= least[k, ..., None, None] <= high[k, :, None, None]
    return np.asarray(overlap.any(axis=4).mean(axis=2))


def gains(predictor: Predictor, question: Question, optimistic: bool) -> Array:
    """Return for each contour the share of the loss that it is expected to take away."""
    told = np.flatnonzero(question.truth)
    own = (question.label[told, None] == question.label) * question.weight

    def loss(survives: Array) -> Array:
        ratios = (survives @ question.weight) / (survives * own).sum(axis=-1)
        return np.asarray(np.log(ratios) @ question.truth[told])

    low, high = np.ascontiguousarray(_bounds(predictor, question).transpose(3, 4, 0, 1, 2))
    noise, tolerance = (
        x.T[:, :, None, None] for x in (_BEYOND * predictor.sigma, predictor.tolerance)
    )
    least, most = low[:, :, told], high[:, :, told]
    outlooks = [(1 - _IN_THE_MIDDLE - _ERRORS_KNOWN, least, most, noise + tolerance)]
    if optimistic:
        middle = likeliest(least, most)
        outlooks += [(_IN_THE_MIDDLE, middle, middle, noise + tolerance)]
        outlooks += [(_ERRORS_KNOWN, middle, middle, noise)]
    before, found = float(loss(np.ones(own.shape))), np.zeros(len(predictor.contours))
    for share, first, last, margin in outlooks if before > 0 else ():
        survives = _survive(first, last, low - margin, high + margin)
        found += share * (1 - loss(np.maximum(survives, math.exp(-OUTLIER))) / before)
    return found
