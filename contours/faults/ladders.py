"""Predictions for ladders, whose features are each contact's resistance and then the current.

The drop across a contact is the difference between two taps of one meter. The meter's offset and the
thermal voltages cancel in the slope between the levels.
"""

from __future__ import annotations

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import (
    BY_LOAD,
    BY_OUTPUT,
    BY_READING,
    Array,
    Flags,
    Indices,
    Ladder,
    Readings,
)
from contours.circuit.netlist import Netlist
from contours.circuit.response import NOISE, SCATTER, SLOPE
from contours.faults.direct import NOISE_PEAK, DirectPredictor, meter_features
from contours.faults.predictions import Predictor, point_pairs, unbounded
from contours.faults.table import GOOD, Faults

_LEAST_CURRENT = 0.01
"""With less than this share of a good rack's current, the path is open and nothing is measured."""
_LEAST_AMPS = 1e-15
_CURRENT_MARGIN = 0.1
"""The current only has to show that the path is whole, so it is given this share besides."""
_SIGMAS = 3.0
"""The standard deviations of noise that are allowed for. Dozens of contacts are measured at once."""


def _currents(ladder: Ladder, volts: Array, amps: Array) -> Array:
    """Return the current at each tap, from the slopes of its volts and of the source's current."""
    if ladder.gauge == BY_LOAD:
        amps = volts[[-1]] / ladder.ohms
    elif ladder.gauge == BY_OUTPUT:
        amps = (ladder.taps[0].swing - volts[[0]]) / ladder.ohms
    return np.broadcast_to(np.where(np.abs(amps) > _LEAST_AMPS, amps, _LEAST_AMPS), volts.shape)


def _features(ladder: Ladder, volts: Array, amps: Array) -> Array:
    """The first axis runs over the taps, and in the result over the features."""
    currents = _currents(ladder, volts, amps)
    return np.concatenate([-np.diff(volts / currents, axis=0), currents[-1:]])


def _tap_features(wiring: w.Wiring, ladder: Ladder, readings: tuple[Readings, ...]) -> Array:
    row = ladder.taps[0].meters[0] - len(wiring.analog) + len(wiring.meters)
    taps = zip(ladder.taps, readings, strict=True)
    return np.array([meter_features(wiring, tap, read)[row] for tap, read in taps])


class LadderPredictor(Predictor):
    def __init__(self, faults: Faults, netlist: Netlist, ladder: Ladder):
        self.faults, self.contours, self._ladder = faults, [ladder], ladder
        self._taps = taps = DirectPredictor(faults, netlist, ladder.taps)
        self.bytes = taps.bytes
        wiring = netlist.wiring
        self._meter = ladder.taps[0].meters[0] - len(wiring.analog) + len(wiring.meters)
        self._most_ohms = wiring.ohms_of(ladder.relays)
        none = np.array([GOOD])
        values, _ = self._at(none, none)
        self.amps = float(np.abs(values[-1]).max())
        """The most current that a good rack gives, as a slope."""
        noise = taps.of_meters(taps.sigma)[:, self._meter, SLOPE]
        self._drop_noise = np.hypot(noise[1:], noise[:-1])
        self.sigma = np.append(self._drop_noise / self.amps, _CURRENT_MARGIN * self.amps / 10)[None]
        self.good = self._hull(none, none)

    def observe(self, readings: tuple[Readings, ...]) -> Array:
        ladder = self._ladder
        volts = _tap_features(self.faults.wiring, ladder, readings)[:, SLOPE]
        amps = np.zeros(len(volts))
        if ladder.gauge == BY_READING:
            sensed = [read[ladder.taps[0].source] for read in readings]
            each = np.nan_to_num(sensed, posinf=0, neginf=0)
            amps = (each[:, 1] - each[:, 2]) / 2
        return _features(ladder, volts, amps)

    def uncertainty(self, readings: tuple[Readings, ...]) -> Array | None:
        """Return how far each measured contact may be out, in ohms, or None if the path was open."""
        *ohms, amps = np.abs(self.observe(readings))
        if amps < _LEAST_CURRENT * self.amps:
            return None
        scatters = _tap_features(self.faults.wiring, self._ladder, readings)[:, SCATTER]
        # A slope is the mean of four readings, and a drop is the difference of two slopes.
        noise = np.maximum(self._drop_noise, np.sqrt(np.mean(scatters**2) / 2))
        return np.asarray(_SIGMAS * noise / amps + self._ladder.tolerance * np.array(ohms))

    def _at(self, first: Indices, second: Indices) -> tuple[Array, Array]:
        """Return the features and each tap's doubt in volts, by feature or tap, corner and variant."""
        taps, count = len(self._ladder.taps), len(first)
        points = [first, second] if second.any() else [first]
        tiled = (np.tile(own, taps) for own in points)
        response = self._taps.respond(np.repeat(np.arange(taps), count), *tiled, even=True)

        def by_tap(values: Array) -> Array:
            return values.reshape(-1, taps, count).swapaxes(0, 1)

        volts, doubt = by_tap(response.features[SLOPE, self._meter]), response.doubt[:, self._meter]
        margin = by_tap(doubt[SLOPE] + NOISE_PEAK * doubt[NOISE])
        return _features(self._ladder, volts, by_tap(response.amps)), margin

    def _hull(self, first: Indices, second: Indices) -> Array:
        """Return the bounds of some exact faults, by variant, low or high, and feature."""
        values, doubt = self._at(first, second)
        amps = np.abs(values[-1])
        more_noise = _SIGMAS * self._drop_noise[:, None, None] * (1 - amps / self.amps)
        of_gauge = (
            0.0 if self._ladder.gauge == BY_READING else doubt.max(axis=0) / self._ladder.ohms
        )
        share = self._ladder.tolerance + of_gauge / amps
        margin = share * np.abs(values)
        margin[:-1] += (doubt[1:] + doubt[:-1] + np.maximum(more_noise, 0)) / amps
        margin[-1] += _CURRENT_MARGIN * self.amps
        found = np.stack([(values - margin).min(axis=1).T, (values + margin).max(axis=1).T], axis=1)
        is_open = ((amps < _LEAST_CURRENT * self.amps) | (share > 0.5)).any(axis=0)
        found[is_open, :, :-1] = unbounded(len(self._ladder.relays))
        return found

    def _is_unbounded(self, rows: Indices) -> Flags:
        """The circuit has neither a dead unit nor an error in the source's reading of its current."""
        faults, ladder = self.faults, self._ladder
        found = faults.is_unit[rows]
        if ladder.gauge == BY_READING:
            is_current = faults.of_modes([w.CURRENT, w.RESISTANCE])[rows]
            found = found | is_current & (faults.element[rows] == ladder.taps[0].source)
        return found

    def touches(self, rows: Indices) -> Flags:
        return np.asarray(self._taps.touches(rows).any(axis=0) | self._is_unbounded(rows))[None]

    def interacts(self, hypotheses: Indices) -> Flags:
        return np.asarray(self._taps.interacts(hypotheses).any(axis=0))[None]

    def bounds(self, contour: Indices, hypotheses: Indices, mildest: bool) -> Array:
        hulls = np.array(
            [self._hull(*own) for own in point_pairs(self.faults, hypotheses, mildest)]
        )
        found = np.stack([hulls[:, :, 0].min(axis=0), hulls[:, :, 1].max(axis=0)], axis=1)
        # Where a fault gives the current a second way, uneven contacts can share it in any ratio.
        differs = (np.abs(found - self.good) > self.sigma[0]).any(axis=(1, 2))
        is_shunted = differs & self.faults.bridges[hypotheses].any(axis=1)
        found[is_shunted, :, :-1] += [[-self._most_ohms], [self._most_ohms]]
        found[self._is_unbounded(hypotheses).any(axis=1)] = unbounded(found.shape[2])
        return found[:, None]
