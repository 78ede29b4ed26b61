"""What each hypothesis lets each meter read: an interval for every feature.

The interval spans the corners of the parasitics and the sizes of the fault. It leaves out the
errors of sound analog elements, which all contours share: `sensitivity` says how those add.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from contours.circuit.contour import (
    CURVATURE,
    INTERCEPT,
    LINEAR,
    REPEATS,
    SCATTER,
    SLOPE,
    Array,
    Contour,
    Flags,
    Indices,
    feature_matrices,
)
from contours.circuit.netlist import Netlist
from contours.circuit.passive import Passive
from contours.circuit.response import ANY_VOLTS, NOISE, Response, Solver
from contours.faults.table import ERRORS, SOUND, Faults

_NOISE_MARGIN = 1.5
"""The declared noise is taken as this much too hopeful."""
SOUND_SCATTER = 3.0
"""Up to this many times the declared noise, nothing is held against a meter."""
_WANDER = 0.04
"""The share of its tolerance by which an error may differ from step to step and level to level."""
_NOISE_PEAK = 4.5
"""The standard deviations that a noisy element's readings are allowed. A cycle has some hundred features."""
_BULGE = 0.5
"""A clipped curve is most bent between two of a bin's sizes, by up to this share more."""
_KINK = 1 / 3
"""And where it starts to clip the inner level, by up to this share of what its slope changes."""
_MOST_CONTOURS, _MOST_CELLS = 64, 60_000
"""In one batch, which then takes some 10 MB."""
_MOST_VARIANTS = 4096
"""Solved in one go. More would only spill out of the processor's cache."""


@dataclass(frozen=True)
class Predictions:
    """For some contours and hypotheses. An *entry* is a hypothesis that a contour could tell from a sound rack."""

    sound: Array
    """Contour, low or high, meter, feature."""
    sensitivity: Array
    """Contour, meter, linear feature, and each sound error at its bound."""
    sigma: Array
    """Contour, meter, linear feature: the noise."""
    contour: Indices
    hypothesis: Indices
    bounds: Array
    """Entry, low or high, meter, feature."""

    @cached_property
    def tolerance(self) -> Array:
        """The most that the sound errors add together."""
        return np.asarray(np.abs(self.sensitivity).sum(axis=3))

    def dense(self, count: int) -> Array:
        """Contour, hypothesis, low or high, meter, feature."""
        found = np.repeat(self.sound[:, None], count, axis=1)
        found[self.contour, self.hypothesis] = self.bounds
        return found


def batches(faults: Faults, contours: Sequence[Contour]) -> Iterator[list[int]]:
    """The contours' indices, in groups to solve together. Each is padded to the largest of its group."""
    fixed, group = len(faults.netlist.core) + len(faults.wiring.analog), list[int]()
    for k in sorted(range(len(contours)), key=lambda k: len(contours[k].closed)):
        unknowns = fixed + 2 * len(faults.netlist.conducting(contours[k].closed))
        if group and (len(group) == _MOST_CONTOURS or len(group) * unknowns**2 > _MOST_CELLS):
            yield sorted(group)
            group = []
        group.append(k)
    if group:
        yield sorted(group)


class Predictor:
    """Solves some contours once, and then predicts any hypotheses for them."""

    def __init__(
        self,
        faults: Faults,
        contours: Sequence[Contour],
        charge: float = 0.0,
        netlist: Netlist | None = None,
    ):
        self.faults, self.contours, self._charge = faults, contours, charge
        self.wiring = wiring = faults.wiring
        self._passive = Passive(netlist or faults.netlist, contours)
        self._solver = Solver(self._passive, contours, charge)
        self.bytes = self._passive.bytes
        self.highest_volts = self._solver.charge
        """For each contour, the most that a floating meter is taken to hold."""
        self._first_meter = len(wiring.analog) - len(wiring.meters)
        self.other_range = self._solver.other_range
        """Contour, meter: whether it is loaded by a range that its usual errors need not apply to."""
        self._in_use = np.zeros((len(contours), len(wiring.analog)), dtype=bool)
        for k, contour in enumerate(contours):
            self._in_use[k, [contour.source, *contour.normalizers, *contour.meters]] = True
        self._working = self._in_use[:, : self._first_meter].copy()
        """The outputs that are not parked."""
        self._working[:, len(wiring.sources) :] |= np.array(
            [not n.instrument for n in wiring.normalizers], bool
        )
        self._in_use[:, len(wiring.sources) : self._first_meter] = True
        self._unread = ~self._in_use[:, self._first_meter :]
        self._leeway = np.zeros((len(contours), 2, len(wiring.meters), SCATTER + 1))
        self.sound: Array
        self._sound_rack()

    def allow_for_named_faults(self) -> None:
        """Widen every prediction by what the unknown size of a named fault can do to a sound rack's."""
        if extremes := self._passive.netlist.extremes():
            each = np.arange(len(self.contours))
            beyond = (
                self._bounds(np.array([self._afresh(one) for one in extremes]), each) - self.sound
            )
            self._leeway = np.stack(
                [np.minimum(beyond[:, 0], 0), np.maximum(beyond[:, 1], 0)], axis=1
            )
            self.sound = self.sound + self._leeway

    def _respond(self, contour: Indices, *points: Indices) -> Response:
        edits, distortions = zip(*map(self.faults.at, points), strict=True)
        return self._solver.respond(contour, self._passive.transfer(contour, edits), distortions)

    def _sound_rack(self) -> None:
        wiring, count = self.wiring, len(self.contours)
        analog = len(wiring.analog)
        contour, error = np.nonzero(np.tile(self._in_use, ERRORS))
        both = self._respond(
            np.append(np.arange(count), contour),
            np.append(np.zeros(count, np.intp), self.faults.first_error + error),
        )
        self._response = Response(
            both.features[..., :count], both.doubt[..., :count], both.coupling[..., :count]
        )
        ideal = both.features[:, :, 0].transpose(2, 1, 0)
        self.sensitivity = np.zeros((*ideal[:count].shape, ERRORS * analog))
        self.sensitivity[contour, :, :, error] = ideal[count:] - ideal[contour]
        self.sensitivity[self._unread] = 0
        offsets = np.array([a.tolerance.offset for a in wiring.analog])
        # A meter at the end of its range shows no offset, but its neighbours' noise is no less.
        reach = np.abs(self.sensitivity[:, :, INTERCEPT, analog : 2 * analog]) / offsets
        reach[:, :, self._first_meter :] = np.eye(len(wiring.meters))
        noise = np.linalg.norm(reach * [a.quiet for a in wiring.analog], axis=2)
        counts = np.linalg.norm(reach * [a.resolution / 2 for a in wiring.analog], axis=2)
        matrices = feature_matrices(np.array([c.levels for c in self.contours]))
        self._spread = np.linalg.norm(matrices, axis=2)[:, None]
        own = np.hypot(_NOISE_MARGIN * noise / REPEATS**0.5, counts)[:, :, None] * self._spread
        self.sigma = np.hypot(own, _WANDER * np.linalg.norm(self.sensitivity, axis=3))

        extra = np.array(
            [
                (t.gain, t.offset) if m.load and (t := m.load.tolerance) else (0, 0)
                for m in wiring.meters
            ]
        )
        gain, offset = (self._solver.other_range * column for column in extra.T)
        self._margin = np.zeros((count, len(wiring.meters), SCATTER + 1))
        self._margin[:, :, LINEAR] = gain[:, :, None] * np.abs(ideal[:count]) + offset[:, :, None]
        self._margin[:, :, SCATTER] = SOUND_SCATTER * noise + offset / 4
        if wiring.resistors:
            # Contacts that divide a level with a load divide its errors too, by a share that is not known.
            effects = both.features[..., count:] - both.features[..., contour]
            spread = np.abs(effects - effects[:, :, :1]).max(axis=2).transpose(2, 1, 0)
            np.add.at(self._margin[:, :, LINEAR], contour, spread)
        self._margin[self._unread] = ANY_VOLTS
        # What the sound errors could add on a path that only a fault makes.
        outputs = self._working
        gains = np.array([a.gain_bound for a in wiring.analog])
        self._any_gain = (
            (outputs @ gains[: self._first_meter])[:, None] + gains[self._first_meter :] + gain
        ).T
        volts = offsets + [a.bow_bound for a in wiring.analog]
        upstream = (
            self._in_use[:, : self._first_meter] @ volts[: self._first_meter]
            + self._passive.all_thermal
        ) * self._solver.highest_gain
        self._any_offset = (upstream[:, None] + volts[self._first_meter :]).T * self._solver.lever
        self.sound = self._bounds(
            self._hull(np.arange(count), self._response)[None], np.arange(count)
        )

    def _hull(self, contour: Indices, response: Response) -> Array:
        """Variant, low or high, meter, and the features followed by the fault's noise."""
        sound = self._response.features.take(contour, axis=3)
        change = np.abs(response.features - sound)
        rerouted = np.abs(response.coupling - self._response.coupling.take(contour, axis=3)).sum(
            axis=1
        )
        moved = np.minimum(np.maximum(rerouted, change[SLOPE] / self._solver.half[contour]), 1.0)
        doubt = response.doubt
        # Twice over: the new path has errors of its own, and those of the old one are still added.
        margin = (
            doubt[LINEAR]
            + (change + np.minimum(change, np.abs(sound)))
            * self._any_gain.take(contour, axis=1)[:, None]
        )
        margin += 2 * moved * self._any_offset.take(contour, axis=1)[:, None]
        hull = np.zeros((2, NOISE + 1, *change.shape[1::2]))
        hull[0, LINEAR] = (response.features - margin).min(axis=2)
        hull[1, LINEAR] = (response.features + margin).max(axis=2)
        hull[1, SCATTER] = (
            doubt[SCATTER] + moved * self._any_offset.take(contour, axis=1)[:, None]
        ).max(axis=1)
        hull[0, NOISE], hull[1, NOISE] = doubt[NOISE].min(axis=1), doubt[NOISE].max(axis=1)
        return hull.transpose(3, 0, 2, 1)

    def _bounds(self, hulls: Array, contour: Indices) -> Array:
        """The span of several variants' hulls, which lie along the first axis."""
        low, high = hulls[:, :, 0].min(axis=0), hulls[:, :, 1].max(axis=0)
        if len(hulls) > 1:
            bends, slopes = (hulls[..., k].mean(axis=2) for k in (CURVATURE, SLOPE))
            kink = np.minimum(_KINK * np.ptp(slopes, axis=0), _BULGE * np.abs(bends).max(axis=0))
            bulge = np.maximum(_BULGE * np.ptp(bends, axis=0), kink)
            for feature in (INTERCEPT, CURVATURE):
                low[:, :, feature] -= bulge * (low[:, :, feature] < 0)
                high[:, :, feature] += bulge * (high[:, :, feature] > 0)
        margin = self._margin[contour]
        margin[:, :, LINEAR] += (
            _NOISE_PEAK / REPEATS**0.5 * high[:, :, NOISE, None] * self._spread[contour]
        )
        found = np.stack([low[:, :, :NOISE] - margin, high[:, :, :NOISE] + margin], axis=1)
        found[:, 0, :, SCATTER] = low[:, :, NOISE] * ~self._unread[contour]
        found[:, 1, :, SCATTER] += high[:, :, NOISE]
        return np.asarray(found + self._leeway[contour])

    def touches(self, rows: Indices) -> Flags:
        """Contour, row: whether the fault alone could change anything."""
        faults, passive = self.faults, self._passive
        used = np.append(self._in_use, np.zeros((len(self.contours), 1), bool), axis=1)
        found = used[:, np.where(faults.is_analog[rows], faults.element[rows], -1)]
        reaches = passive.reaches()
        for site, adds_series, bridges in faults.edits:
            found |= passive.in_circuit[:, site[rows]] & adds_series[rows]
            found |= reaches[:, site[rows]] & bridges[rows]
        return np.asarray(found | faults.is_unit[rows])

    def predict(
        self, hypotheses: Indices, only: Flags | None = None, mildest: bool = False
    ) -> Predictions:
        """A hypothesis is two rows of the table. `only` picks some for each contour.

        With `mildest`, each fault has just its mildest size.
        """
        faults, (first, second) = self.faults, hypotheses.T
        touched = self.touches(first)
        if paired := bool(second.any()):
            touched |= self.touches(second) | self._passive.share_a_net(
                faults.site[first], faults.site[second]
            )
        if only is not None:
            touched &= only
        contour, hypothesis = np.nonzero(touched & ~faults.is_unit[first])
        a, b = (faults.points[rows[hypothesis]].T for rows in (first, second))
        sizes = [0] if mildest or not faults.sized[hypotheses].any() else [0, 1, 2]
        crossed = [(0, 2), (2, 0)] * (
            len(sizes) > 1 and bool(faults.sized[hypotheses].all(axis=1).any())
        )
        count = faults.point_count
        keys = [
            (contour * count + a[i]) * count + b[j] for i, j in [*((k, k) for k in sizes), *crossed]
        ]
        variants, which = np.unique(keys, return_inverse=True)
        hulls = [np.empty((0, 2, len(self.wiring.meters), NOISE + 1))]
        for start in range(0, len(variants), _MOST_VARIANTS):
            at, points = np.divmod(variants[start : start + _MOST_VARIANTS], count * count)
            hulls.append(self._hull(at, self._respond(at, *np.divmod(points, count)[: 1 + paired])))
        parts = [
            (
                contour,
                hypothesis,
                self._bounds(np.concatenate(hulls)[which.reshape(len(keys), -1)], contour),
            )
        ]
        for unit in np.flatnonzero(faults.is_unit[first] & touched.any(axis=0)):
            each = np.flatnonzero(touched[:, unit])
            parts.append((each, np.full(len(each), unit), self._without(int(first[unit]))[each]))
        contour, hypothesis, bounds = (
            np.concatenate(column) for column in zip(*parts, strict=True)
        )
        # The corners in which an idle source lets go of its net are not all those of a sound rack.
        holder = np.where(second == SOUND, faults.holder[first], -1)[hypothesis]
        loose = np.flatnonzero((holder >= 0) & (holder != self._passive.source[contour]))
        bounds[loose, 0] = np.minimum(bounds[loose, 0], self.sound[contour[loose], 0])
        bounds[loose, 1] = np.maximum(bounds[loose, 1], self.sound[contour[loose], 1])
        return Predictions(self.sound, self.sensitivity, self.sigma, contour, hypothesis, bounds)

    def _without(self, unit: int) -> Array:
        """A dead unit changes too many sites for an update, so its circuit is solved afresh."""
        netlist = self.faults.netlist.with_dead(
            self.wiring.elements[self.faults.element[unit]].name
        )
        return self._bounds(self._afresh(netlist)[None], np.arange(len(self.contours)))

    def _afresh(self, netlist: Netlist) -> Array:
        """The hull of each contour in another circuit."""
        passive, each = Passive(netlist, self.contours), np.arange(len(self.contours))
        edits, distortions = self.faults.at(np.full(len(each), SOUND))
        solver = Solver(passive, self.contours, self._charge)
        response = solver.respond(each, passive.transfer(each, [edits]), [distortions])
        return self._hull(each, response)
