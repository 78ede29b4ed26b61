"""Predictions for DC contours.

Each meter's features are the slope, intercept and curvature of its readings, and the logarithm of
their scatter. Each meter after the first has two more: its slope and its intercept less those of the
meter before it. Where two meters share a net, the source and the route from it cancel in those.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import Array, Contour, Flags, Indices, Readings
from contours.circuit.mna import Solution
from contours.circuit.netlist import Netlist
from contours.circuit.response import (
    ANY_VOLTS,
    CURVATURE,
    INTERCEPT,
    LINEAR,
    NOISE,
    SCATTER,
    SLOPE,
    Responder,
    Response,
    feature_matrices,
)
from contours.faults.predictions import ANYTHING, Predictor, point_pairs
from contours.faults.table import CLAMPED, ERRORS, GOOD, Faults

NOISE_MARGIN = 1.5
"""The declared noise is multiplied by this safety factor."""
GOOD_SCATTER = 3.0
"""Up to this many times the declared noise, nothing is held against a meter."""
_LOG_SCATTER_SIGMAS = (0.2, 0.5)
"""A scatter has three degrees of freedom, so its logarithm has a short upper tail and a long lower
one. It is therefore two features: a narrow one that has no lower bound, and a wide one that has."""
NOISE_PEAK = 4.5
"""The standard deviations that a noisy element's readings are allowed. A cycle has some hundred features."""
_BULGE = 0.5
"""A clipped curve is most bent between two of a bin's sizes, by up to this share more."""
_KINK = 1 / 3
"""And where it starts to clip the inner level, by up to this share of what its slope changes."""
_MOST_VARIANTS = 4096
"""Solved in one go. More would only spill out of the processor's cache."""
_COMPARED = slice(CURVATURE)
"""The features of which two meters' difference is taken."""


def meter_features(wiring: w.Wiring, contour: Contour, readings: Readings) -> Array:
    """Return the slope, intercept, curvature and scatter of each meter, or zeros if it was not read.

    A reading beyond a meter's range, or an overload, counts as the end of the range.
    """
    rows = [meter - len(wiring.analog) + len(wiring.meters) for meter in contour.meters]
    low, high = np.array([wiring.meters[row].range for row in rows]).T[:, :, None]
    values = np.fmax(np.fmin([readings[meter] for meter in contour.meters], high), low)
    repeated = values.reshape(len(rows), len(contour.levels), -1)
    found = np.zeros((len(wiring.meters), SCATTER + 1))
    found[rows, LINEAR] = repeated.mean(axis=2) @ feature_matrices(np.array([contour.levels]))[0].T
    if repeated.shape[2] > 1:
        found[rows, SCATTER] = np.sqrt(repeated.var(axis=2, ddof=1).mean(axis=1))
    return found


def highest_volts(wiring: w.Wiring, contour: Contour, readings: Readings) -> float:
    """Return the largest reading. A floating meter may still hold what an earlier contour left."""
    return max(
        float(np.fmin(np.abs(readings[meter]), wiring.analog[meter].full_scale).max())
        for meter in contour.meters
    )


def _flat(own: Array, between: Array) -> Array:
    """Join arrays that end in (meter, linear feature) and in (pair of meters, compared feature)."""
    rows = (
        part.reshape(*part.shape[:-2], part.shape[-2] * part.shape[-1]) for part in (own, between)
    )
    return np.concatenate(list(rows), axis=-1)


def _with_differences(values: Array) -> Array:
    return _flat(values, values[..., 1:, _COMPARED] - values[..., :-1, _COMPARED])


def _with_sums(margins: Array) -> Array:
    return _flat(margins, margins[..., 1:, _COMPARED] + margins[..., :-1, _COMPARED])


def _meters_first(values: Array) -> Array:
    """Turn (feature, meter, corner, variant) into (corner, variant, meter, feature)."""
    return values.transpose(2, 3, 1, 0)


def _widen(bounds: Array, at: Indices, others: Array) -> None:
    """Make some of the bounds span others too."""
    bounds[at, 0] = np.minimum(bounds[at, 0], others[:, 0])
    bounds[at, 1] = np.maximum(bounds[at, 1], others[:, 1])


class _Solved(NamedTuple):
    """Some contours in one circuit."""

    solution: Solution
    responder: Responder


class DirectPredictor(Predictor):
    """Solves some DC contours together. `charge` is the most that a floating meter holds, in volts."""

    def __init__(
        self,
        faults: Faults,
        netlist: Netlist,
        contours: Sequence[Contour],
        charge: Array | float = 0.0,
    ):
        self.faults, self.netlist, self._charge = faults, netlist, charge
        self.contours: Sequence[Contour] = contours
        wiring = self._wiring = faults.wiring
        self._solved = self._solve(netlist)
        self._solution, self._responder = self._solved
        self.bytes = self._solution.bytes
        self.highest_volts = self._responder.charge
        """For each contour, the most that a floating meter is taken to hold."""
        self._first_meter = len(wiring.analog) - len(wiring.meters)
        self._linear = 5 * len(wiring.meters) - 2
        """The number of features before the scatters."""
        self._working = np.zeros((len(contours), len(wiring.analog)), dtype=bool)
        for k, contour in enumerate(contours):
            self._working[k, list(contour.analog)] = True
        self._in_use = self._working.copy()
        """Contour, analog element. A parked normalizer is in use, but is not working."""
        for k, normalizer in enumerate(wiring.normalizers, len(wiring.sources)):
            self._in_use[:, k] = True
            self._working[:, k] |= not normalizer.instrument
        self._unread = ~self._in_use[:, self._first_meter :]
        self._named: Array | None = None
        self._solve_the_good_rack()

    def _solve(self, netlist: Netlist) -> _Solved:
        settings = [contour.setting for contour in self.contours]
        loaded = [contour.loaded for contour in self.contours]
        solution = Solution(netlist.after(self.contours[0].wait), settings, loaded)
        return _Solved(solution, Responder(solution, self.contours, self._charge))

    def respond(self, contour: Indices, *points: Indices, even: bool = False) -> Response:
        """Return the response of some variants, each with one or two faults of an exact size."""
        return self._respond(self._solved, contour, points, even)

    def _respond(
        self, solved: _Solved, contour: Indices, points: Sequence[Indices], even: bool = False
    ) -> Response:
        solution, responder = solved
        edits, distortions = [], []
        for own_edits, own in map(self.faults.at, points):
            if len(at := np.flatnonzero(own.element == CLAMPED)):
                element = own.element.copy()
                element[at] = solution.driver_beside(contour[at], own_edits[0].site[at])
                own = replace(own, element=element)
            edits.append(own_edits)
            distortions.append(own)
        return responder.respond(contour, solution.transfer(contour, edits), distortions, even)

    def _solve_the_good_rack(self) -> None:
        """Solve each contour with no error, and with each shared error at its bound."""
        count, analog = len(self.contours), len(self._wiring.analog)
        each = np.arange(count)
        contour, error = np.nonzero(np.tile(self._in_use, ERRORS))
        points = np.append(np.full(count, GOOD), self.faults.first_error + error)
        both = self.respond(np.append(each, contour), points)
        self._response = both.only(slice(count))
        effects = _meters_first(both.features[..., count:] - both.features[..., contour])
        sensitivity = np.zeros((count, ERRORS * analog, *effects.shape[2:]))
        sensitivity[contour, error] = effects[0]
        self._unknown = _with_sums(np.repeat(self._unread[:, :, None], SCATTER, axis=2)) > 0
        """Contour, linear feature: whether it is of a meter that is not read."""
        linear = np.where(self._unknown[:, None], 0.0, _with_differences(sensitivity))
        self.design = np.zeros(
            (count, self._linear + 2 * len(self._wiring.meters), ERRORS * analog)
        )
        self.design[:, : self._linear] = linear.swapaxes(1, 2)
        self._find_noise(sensitivity[:, analog : 2 * analog, :, INTERCEPT])
        self._find_margins()
        if self._wiring.resistors or self.contours[0].sink is not None:
            # Contacts that divide a level with a load divide its errors too, by an unknown share.
            flat = _with_differences(effects)
            self.design_doubt[contour, : self._linear, error] = np.abs(flat - flat[:1]).max(axis=0)
            self._margin += self.design_doubt[:, : self._linear].sum(axis=2)
        self.good = self._span(self._hull(each, self._response)[None], each)

    def _find_noise(self, of_offsets: Array) -> None:
        """An element's noise reaches the meters as its offset does."""
        analog, meters = self._wiring.analog, len(self._wiring.meters)
        reach = of_offsets.swapaxes(1, 2) / [a.tolerance.offset for a in analog]
        # A meter at the end of its range shows no offset, but its noise is no less.
        reach[:, :, self._first_meter :] = np.eye(meters)
        reach = np.concatenate([reach, np.diff(reach, axis=1)], axis=1)
        noise = np.linalg.norm(reach * [a.quiet for a in analog], axis=2)
        counts = np.linalg.norm(reach * [a.resolution / 2 for a in analog], axis=2)
        self._noise = noise[:, :meters]
        self._repeats = np.array([c.repeats for c in self.contours])[:, None]
        self._spread = np.linalg.norm(self._responder.matrices, axis=2)[:, None]
        sigma = np.hypot(NOISE_MARGIN * noise / np.sqrt(self._repeats), counts)
        sigma = sigma[:, :, None] * self._spread
        scatter = np.tile(np.repeat(_LOG_SCATTER_SIGMAS, meters), (len(noise), 1))
        self.sigma = np.hstack([_flat(sigma[:, :meters], sigma[:, meters:, _COMPARED]), scatter])

    def _find_margins(self) -> None:
        """Bound what a meter's other range adds, and the shared errors on a path that a fault makes."""
        wiring, first, responder = self._wiring, self._first_meter, self._responder
        no_more = w.Tolerance(0.0, 0.0)
        extra = [(meter.load and meter.load.tolerance) or no_more for meter in wiring.meters]
        gain = responder.other_range * [tolerance.gain for tolerance in extra]
        offset = responder.other_range * [tolerance.offset for tolerance in extra]
        ideal = _meters_first(self._response.features)[0]
        self._margin = _with_sums(gain[:, :, None] * np.abs(ideal) + offset[:, :, None])
        self._good_scatter = GOOD_SCATTER * self._noise + offset / 4

        gains = np.array([a.gain_bound for a in wiring.analog])
        working = self._working[:, :first] @ gains[:first]
        self._any_gain = (working[:, None] + gains[first:] + gain).T
        volts = np.array([a.tolerance.offset + a.bow_bound for a in wiring.analog])
        upstream = self._in_use[:, :first] @ volts[:first] + self._solution.thermal_volts.sum(
            axis=1
        )
        upstream *= responder.highest_gain
        self._any_offset = (upstream[:, None] + volts[first:]).T * responder.lever

        thermal = self._solution.thermal[: len(wiring.meters)]
        self._common_thermal = thermal[1:] + thermal[:-1] - self._solution.thermal_between
        """Pair of meters, corner, contour: the thermal voltage that cancels in their difference."""

    def _hull(self, contour: Indices, response: Response) -> Array:
        """Return the span over the corners, by variant, low or high, and feature.

        The linear features are followed by each meter's scatter, and then by the fault's noise there.
        """
        good, doubt = self._response.features.take(contour, axis=3), response.doubt
        change = np.abs(response.features - good)
        rerouted = np.abs(response.coupling - self._response.coupling.take(contour, axis=3))
        moved = np.maximum(rerouted.sum(axis=1), change[SLOPE] / self._responder.half[contour])
        offsets = np.minimum(moved, 1.0) * self._any_offset.take(contour, axis=1)[:, None]
        # Twice over: the new path has errors of its own, and those of the old one are still added.
        gains = self._any_gain.take(contour, axis=1)[:, None]
        margin = doubt[LINEAR] + (change + np.minimum(change, np.abs(good))) * gains + 2 * offsets

        values = response.features
        gaps = values[_COMPARED, 1:] - values[_COMPARED, :-1]
        room = margin[_COMPARED, 1:] + margin[_COMPARED, :-1]
        room[INTERCEPT] -= self._common_thermal.take(contour, axis=2)
        lows = _flat((values - margin).min(axis=2).T, (gaps - room).min(axis=2).T)
        highs = _flat((values + margin).max(axis=2).T, (gaps + room).max(axis=2).T)
        scatter = (doubt[SCATTER] + offsets).max(axis=1).T
        lows = np.hstack([lows, np.zeros_like(scatter), doubt[NOISE].min(axis=1).T])
        highs = np.hstack([highs, scatter, doubt[NOISE].max(axis=1).T])
        return np.stack([lows, highs], axis=1)

    def _bulge(self, hulls: Array) -> Array:
        """Return how far a clipped curve may bend beyond what its sizes give, by variant and meter."""
        meters = len(self._wiring.meters)
        middles = hulls[..., : SCATTER * meters].mean(axis=2)
        bends, slopes = middles[..., CURVATURE::SCATTER], middles[..., SLOPE::SCATTER]
        kink = np.minimum(_KINK * np.ptp(slopes, axis=0), _BULGE * np.abs(bends).max(axis=0))
        return np.asarray(np.maximum(_BULGE * np.ptp(bends, axis=0), kink))

    def _span(self, hulls: Array, contour: Indices) -> Array:
        """Return the bounds that span several hulls of each variant, which lie along the first axis."""
        meters, linear = len(self._wiring.meters), self._linear
        low, high = hulls[:, :, 0].min(axis=0), hulls[:, :, 1].max(axis=0)
        least_noise, noise = low[:, -meters:], high[:, -meters:]
        scatter = high[:, linear:-meters] + noise + self._good_scatter[contour]
        low, high = low[:, :linear], high[:, :linear]
        if len(hulls) > 1:
            bulge = _with_sums(self._bulge(hulls)[:, :, None] * [0, 1, 1])
            is_own = np.arange(linear) < SCATTER * meters
            low = low - bulge * ((low < 0) | ~is_own)
            high = high + bulge * ((high > 0) | ~is_own)
        peak = NOISE_PEAK * noise / np.sqrt(self._repeats[contour])
        margin = self._margin[contour] + _with_sums(peak[:, :, None] * self._spread[contour])
        margin[self._unknown[contour]] = ANY_VOLTS
        is_noisy = (least_noise > 0) & ~self._unread[contour] & (self._repeats[contour] > 1)
        least = np.where(is_noisy, np.log(np.where(is_noisy, least_noise, 1.0)), -ANYTHING)
        anything = np.full(least.shape, ANYTHING)
        lows, highs = (
            [low - margin, -anything, least],
            [high + margin, np.log(scatter), np.log(scatter)],
        )
        found = np.stack([np.hstack(lows), np.hstack(highs)], axis=1)
        return found if self._named is None else found + self._named[contour]

    def allow_for_named_faults(self) -> None:
        """Widen every prediction by what the unknown size of a named fault can do to a good rack's."""
        if extremes := self.netlist.extremes:
            each = np.arange(len(self.contours))
            beyond = self._span(np.array([self._afresh(one) for one in extremes]), each) - self.good
            self._named = np.stack(
                [np.minimum(beyond[:, 0], 0), np.maximum(beyond[:, 1], 0)], axis=1
            )
            self.good = self.good + self._named

    def _afresh(self, netlist: Netlist) -> Array:
        """Return the hull of each contour in another circuit."""
        each = np.arange(len(self.contours))
        good = np.full(len(each), GOOD)
        return self._hull(each, self._respond(self._solve(netlist), each, [good]))

    def observe(self, readings: Readings) -> Array:
        found = meter_features(self._wiring, self.contours[0], readings)
        scatter = np.maximum(found[:, SCATTER], [meter.quiet for meter in self._wiring.meters])
        return np.append(_with_differences(found[:, LINEAR]), np.log([*scatter, *scatter]))

    def touches(self, rows: Indices) -> Flags:
        faults, solution = self.faults, self._solution
        used = np.append(self._in_use, np.zeros((len(self.contours), 1), bool), axis=1)
        found = used[:, np.where(faults.is_analog[rows], faults.element[rows], -1)]
        for site, adds_series, bridges in faults.edits:
            found |= solution.in_circuit[:, site[rows]] & adds_series[rows]
            found |= solution.reaches[:, site[rows]] & bridges[rows]
        return np.asarray(found | faults.is_unit[rows])

    def interacts(self, hypotheses: Indices) -> Flags:
        sites = np.where(self.faults.bridges[hypotheses], self.faults.site[hypotheses], -1)
        return self._solution.share_a_net(*sites.T)

    def _over_sizes(
        self, solved: _Solved, contour: Indices, hypotheses: Indices, mildest: bool
    ) -> Array:
        """Return the bounds of some entries in one circuit, over the sizes of their faults."""
        faults = self.faults
        count, is_paired = faults.point_count, bool(hypotheses[:, 1].any())
        keys = [
            (contour * count + a) * count + b for a, b in point_pairs(faults, hypotheses, mildest)
        ]
        variants, which = np.unique(keys, return_inverse=True)
        hulls = []
        for start in range(0, len(variants), _MOST_VARIANTS):
            at, both = np.divmod(variants[start : start + _MOST_VARIANTS], count * count)
            points = np.divmod(both, count) if is_paired else [both // count]
            hulls.append(self._hull(at, self._respond(solved, at, points)))
        return self._span(np.concatenate(hulls)[which.reshape(len(keys), -1)], contour)

    @cached_property
    def _unloaded(self) -> list[_Solved]:
        return [self._solve(netlist) for netlist in self.netlist.unloaded]

    def bounds(self, contour: Indices, hypotheses: Indices, mildest: bool) -> Array:
        """Solve each fault as a change to the good circuit, and then allow for what that leaves out."""
        found = self._over_sizes(self._solved, contour, hypotheses, mildest)
        self._span_any_load(found, contour, hypotheses, mildest)
        self._solve_dead_instruments(found, contour, hypotheses[:, 0])
        single = np.where(hypotheses[:, 1] == GOOD, hypotheses[:, 0], GOOD)
        self._span_idle_sources(found, contour, single)
        self._narrow_drifts(found, contour, single)
        return found[:, None]

    def _span_any_load(
        self, found: Array, contour: Indices, hypotheses: Indices, mildest: bool
    ) -> None:
        """Widen a fault that reaches the unit under test through contacts at rest to any load there."""
        for solved in self._unloaded:
            is_away = (~self.faults.on_device[hypotheses] & (hypotheses != GOOD)).any(axis=1)
            if len(at := np.flatnonzero(is_away)):
                _widen(found, at, self._over_sizes(solved, contour[at], hypotheses[at], mildest))

    def _solve_dead_instruments(self, found: Array, contour: Indices, rows: Indices) -> None:
        """Solve each one's circuit afresh, since it changes too many sites for an update."""
        faults = self.faults
        for row in np.unique(rows[faults.is_unit[rows]]):
            dead = self.netlist.with_dead(self._wiring.elements[faults.element[row]].name)
            hulls = np.array([self._afresh(one) for one in (dead, *dead.unloaded)])
            without = self._span(hulls, np.arange(len(self.contours)))
            found[rows == row] = without[contour[rows == row]]

    def _span_idle_sources(self, found: Array, contour: Indices, rows: Indices) -> None:
        """Let a fault that joins an idle source read as a good rack, since that may draw nothing."""
        holder = self.faults.holder[rows]
        is_idle = (self._solution.outputs[contour] != holder[:, None]).all(axis=1)
        loose = np.flatnonzero((holder >= 0) & is_idle & self._is_free_to_hold[holder])
        _widen(found, loose, self.good[contour[loose]])

    def _narrow_drifts(self, found: Array, contour: Indices, rows: Indices) -> None:
        """Take off an element's own tolerance, since the size of its drift is its whole error."""
        error = self.faults.replaced_error[rows]
        drifts = np.flatnonzero(error >= 0)
        own = np.abs(self.design[contour[drifts], :, error[drifts]])
        found[drifts] += own[:, None] * [[1], [-1]]

    @cached_property
    def _is_free_to_hold(self) -> Flags:
        """For each source: whether this circuit leaves its off-state impedance open."""
        return np.isin(np.arange(len(self._wiring.sources)), self.netlist.holder)

    def unaffected_by(self, elements: Indices) -> Flags:
        """Return the features of each meter that is on another range, where its drift need not show."""
        meters = self._first_meter + np.arange(len(self._wiring.meters))
        own = (elements[:, None] == meters) & self._responder.other_range[0]
        return np.hstack([_with_sums(own[:, :, None].repeat(SCATTER, axis=2)), own, own])

    def of_meters(self, values: Array) -> Array:
        """Return the meters' own linear features, from an array that ends in all features."""
        meters = len(self._wiring.meters)
        return values[..., : SCATTER * meters].reshape(*values.shape[:-1], meters, SCATTER)

    def reading_limits(self, contour: int, sigmas: float) -> Array:
        """Return the limits of a single reading, by meter, level, and low or high.

        No reading lies outside them while each feature is within `sigmas` of its interval.
        """
        levels, (low, high) = np.array(self.contours[contour].levels), self.good[contour]
        weights = np.column_stack([levels * 2 / (levels[1] - levels[2]), np.ones(3), [1, 0, 0]])
        doubt = (high - low) / 2 + self.tolerance[contour] + sigmas * self.sigma[contour]
        scatter = np.exp(high[self._linear :][: len(self._wiring.meters), None])
        margin = self.of_meters(doubt) @ np.abs(weights).T + GOOD_SCATTER * scatter
        middle = self.of_meters(high + low) / 2 @ weights.T
        return np.stack([middle - margin, middle + margin], axis=2)
