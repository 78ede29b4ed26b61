"""What the meters read: the outputs settled against the linear circuit, and what is left in doubt.

Arrays end in (corner, variant). A variant is one contour with its faults.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from contours.circuit import components as w
from contours.circuit import parasitics as p
from contours.circuit.contour import (
    CURVATURE,
    INTERCEPT,
    LINEAR,
    SLOPE,
    Array,
    Contour,
    Flags,
    Indices,
    feature_matrices,
)
from contours.circuit.limits import REACH
from contours.circuit.passive import CHARGE, RAIL, STRAY, Passive

NOISE = 4
"""The row of `Response.doubt` after the features."""
_OF_RAIL = np.array([1, 0.25, 0.25, 0.25, 0])[:, None, None, None]
"""Pick-up follows the level, so it is mostly slope. A neighbour that lags gives a little of the rest."""
_OF_CHARGE = np.array([0.5, 2, 2, 1, 0])[:, None, None, None]
"""A held charge may be of either sign. The inner level is read first, so less is left for the ends."""
_OF_STRAY = np.array([0, 1, 1, 1, 0])[:, None, None, None]
"""A bias current does not follow the level, so it leaves the slope alone."""
_OF_OPEN_RETURN = 1.2
"""Of all that can pass that way, which is no more than the lag."""
_BEND = 0.4
"""Between a corner that reaches a current limit and one that does not, the curve bends by up to this
share of the difference in their slopes."""
_DIVIDES = 0.01
"""Contacts that are less than this share of a loop move its voltages by less than a fault's own bin."""
_NO_CONTACT = 1e-3
"""Of a loop. The meters' own load can make it seem that this share is a contact."""
_MOST_SWEEPS = 4
"""Enough for a chain of three normalizers in any order. What still moves then counts as doubt."""
_SETTLED_VOLTS, _SLOW_SWEEPS = 0.1, 8
"""A fault that feeds an output back leaves more than this in doubt. Each sweep at least halves that."""
_LATCHES = 0.5
"""A normalizer that gets this much of its own output back may run to either rail."""
_STILL_TO_GO = 4.0
"""Outputs that still move in the last sweep may have this many such moves ahead of them."""
ANY_VOLTS = 1e3
"""A doubt that no reading can lie outside."""


@dataclass(frozen=True)
class Distortions:
    """One change to an analog element for each variant. The element −1 is none.

    It gives v·(1 + gain) + offset + bow·x², held between `floor` and `ceiling`, where x runs from
    −1 to 1 across its range.
    """

    element: Indices
    gain: Array
    offset: Array
    bow: Array
    floor: Array
    ceiling: Array
    noise: Array
    floats: Flags
    """A meter that has lost its lead may show any steady value."""

    def only(self, variants: Indices) -> Distortions:
        return Distortions(*(column[variants] for column in vars(self).values()))


@dataclass(frozen=True)
class Response:
    features: Array
    """Linear feature, meter, corner, variant."""
    doubt: Array
    """How far each feature may lie from that. Then the faults' own noise."""
    coupling: Array
    """Meter, output, corner, variant: how much of the output reaches the meter."""


def _shape(
    volts: Array, element: Indices | int, faults: Sequence[Distortions], spans: Array
) -> Array:
    """What `element` makes of these voltages."""
    for fault in faults:
        at = np.flatnonzero(fault.element == element)
        if len(at):
            part, (low, high) = volts[..., at], spans[fault.element[at]].T
            place = np.minimum(((2 * part - low - high) / (high - low)) ** 2, 1.0)
            part = part * (1 + fault.gain[at]) + fault.offset[at] + fault.bow[at] * place
            volts = volts.copy()
            volts[..., at] = np.minimum(np.maximum(part, fault.floor[at]), fault.ceiling[at])
    return volts


def _rail_gains(wiring: w.Wiring, contour: Contour) -> tuple[float, float]:
    """The lowest and the highest voltage in the rack, over the source's."""
    low, high = 0.0, 1.0
    for index in contour.normalizers:
        gain = wiring.normalizers[index - len(wiring.sources)].gain
        low, high = min(low, low * gain, high * gain), max(high, low * gain, high * gain)
    # A floating source may put its whole level on either side of ground.
    return (min(low, -high), max(high, -low)) if wiring.floats else (low, high)


def _beyond_corners(coupling: Array, admittance: Array) -> Array:
    """How far a divider can read outside the corners, as a share of what drives it.

    Two corners that differ only in their contacts tell what share of the loop those are, and how
    much of that lies after the meter. The extremes have one side high and the other low.
    With contacts on one side only, those are the corners themselves.
    """
    rest = np.minimum(admittance / np.maximum(admittance[:, p.LOSSLESS_TWIN], 1e-20), 1)
    after = np.clip(coupling - coupling[:, :, p.LOSSLESS_TWIN] * rest, 0, 1 - rest)
    before = 1 - rest - after
    up = before * coupling / np.maximum(1 - before, 1e-9)
    down = after * np.abs(1 - coupling) / np.maximum(1 - after, 1e-9)
    return np.where(np.minimum(before, after) > _NO_CONTACT, np.maximum(up, down), 0.0)


class Solver:
    def __init__(self, passive: Passive, contours: Sequence[Contour], charge: float = 0.0):
        """`charge` is the most that a meter was seen to hold, if that is more than the levels."""
        self.passive, self.netlist = passive, passive.netlist
        self.wiring = wiring = self.netlist.wiring
        self._first = len(wiring.sources)
        self._first_meter = self._first + len(wiring.normalizers)
        self._spans = np.array([a.span for a in wiring.analog])
        levels = np.array([c.levels for c in contours])
        self._levels, self._matrices = levels.T, feature_matrices(levels).transpose(1, 2, 0)
        self.half = np.abs(levels[:, 1] - levels[:, 2]) / 2
        self.lever = np.abs(self._matrices[INTERCEPT]).sum(axis=0)
        """How much an error at the ends grows on its way to the intercept."""
        low, high = np.array([_rail_gains(wiring, c) for c in contours]).T
        self._rail_middle, self._rail_doubt = (high + low) / 2, (high - low) / 2 * self.half
        self.highest_gain = np.maximum(high, -low)
        self.charge: Array = np.maximum(
            charge, self.highest_gain * np.abs(levels).max(axis=1) / REACH
        )
        limits = {
            key: p.most_amps(wiring.sources[key[0]], key[1])
            for key in {(c.source, c.limit_amps) for c in contours}
        }
        self._limit = np.array([limits[c.source, c.limit_amps] for c in contours]).T
        self._gains = [
            np.where(
                [index in c.normalizers or not n.instrument for c in contours],
                n.gain,
                p.either(p.LOSSY, 0, 2 * n.parked_gain)[:, None],
            )
            * (not self.netlist.dead[index])
            for index, n in enumerate(wiring.normalizers, self._first)
        ]
        inputs = [
            *(
                p.METER_BIAS_AMPS * ohms
                for ohms in self.netlist.loaded_ohms.min(axis=0)[self._first_meter :]
            ),
            *(
                p.NORMALIZER_BIAS_AMPS * p.input_ohms(n.input_resistance).min()
                for n in wiring.normalizers
            ),
        ]
        self._open_volts = np.array(inputs)[:, None, None]
        """The least that its own bias current makes of each input, with nothing on it."""
        self.other_range = passive.loaded[:, self._first_meter :] & np.array(
            [bool(m.load and m.load.tolerance) for m in wiring.meters]
        )

    def respond(self, contour: Indices, T: Array, faults: Sequence[Distortions]) -> Response:
        """`T` is the passive circuit's transfer for each variant, and is used up."""
        meters, outputs = len(self.wiring.meters), 1 + len(self._gains)
        voltages = T[:-outputs]
        # C/t makes a net lag by τ/(τ + t). In truth it lags by exp(−t/τ).
        lag = np.clip(voltages[:, CHARGE], 1e-2, 1 - 1e-9)
        held = np.exp(1 - 1 / lag)
        voltages *= ((1 - held) / (1 - np.clip(voltages[:, CHARGE], 0, 1 - 1e-9)))[:, None]
        rail = self._levels.take(contour, axis=1)[:, None] * self._rail_middle[contour]
        emfs, unsettled, limiting = self._settle(
            contour, T, rail, faults, min(outputs, _MOST_SWEEPS)
        )
        moving = sum((moved > _SETTLED_VOLTS) & (moved < ANY_VOLTS) for moved in unsettled)
        if len(slow := np.flatnonzero(np.any(moving, axis=0))):
            some = [fault.only(slow) for fault in faults]
            better = self._settle(contour[slow], T[..., slow], rail[..., slow], some, _SLOW_SWEEPS)
            for whole, part in zip((*emfs, *unsettled), (*better[0], *better[1]), strict=True):
                whole[..., slow] = part
        read = T[:meters, None, RAIL] * rail
        for k, emf in enumerate(emfs):
            read += T[:meters, None, k] * emf
        for k, meter in enumerate(self.wiring.meters):
            read[k] = np.clip(self._shown(k, contour, read[k], faults), *meter.range)
        matrices = self._matrices.take(contour, axis=2)[:, :, None, None]
        features = np.asarray(sum(matrices[:, level] * read[:, level] for level in range(3)))
        coupling = np.abs(voltages[:, :outputs])
        doubt = self._of_nets(contour, voltages, coupling, held)
        at, shares = self._divided(contour, T, coupling)
        for k, emf in enumerate(emfs if len(at) else ()):
            swing = np.abs(
                sum(matrices[:, level][..., at] * emf[level][..., at] for level in range(3))
            )
            doubt[LINEAR, ..., at] += swing * shares[:, k]
        doubt = self._passed_on(contour, doubt, coupling, unsettled, faults)
        bend = _BEND * limiting * np.ptp(features[SLOPE], axis=1, keepdims=True)
        doubt[CURVATURE] += bend
        doubt[INTERCEPT] += bend * self.lever[contour]
        return Response(features, doubt, coupling[:meters])

    def _divided(self, contour: Indices, T: Array, coupling: Array) -> tuple[Indices, Array]:
        """The variants in which real current flows, and the share of each output that is then in doubt.

        The corners have all contacts low or all high. A fault that makes a divider of them can read
        outside both, if they are in between or uneven.
        """
        passive, own = self.passive, np.arange(coupling.shape[1])
        rows = own - len(own)
        admittance = np.abs(T[rows, own])
        drawn = admittance - np.abs(passive.sound[rows, own].take(contour, axis=2))
        contacts = np.clip(drawn * passive.loop_ohms[contour], 0, 1) * p.LOSSY[:, None]
        loaded = bool(self.wiring.resistors)
        at = np.flatnonzero(loaded | (contacts > _DIVIDES).any(axis=(0, 1)))
        coupling = coupling[..., at]
        inside = np.minimum(coupling, np.abs(1 - coupling))
        shares = inside * contacts[..., at]
        if not self.netlist.vague:
            shares = np.minimum(shares, _beyond_corners(coupling, admittance[..., at]))
        shares += inside * self.netlist.resistor_doubt
        return at, shares + passive.uneven.take(contour[at], axis=3) * loaded

    def _shown(
        self, meter: int, contour: Indices, volts: Array, faults: Sequence[Distortions]
    ) -> Array:
        element = self._first_meter + meter
        if self.netlist.dead[element]:
            return np.zeros_like(volts)
        shown = _shape(volts, element, faults, self._spans)
        if (spared := self.other_range[contour, meter]).any():
            # A drift of the usual range need not show on another. Death does.
            for fault in faults:
                spared = spared & ~((fault.element == element) & (fault.gain == -1))
            shown = np.where(~p.SHORTED[:, None] & spared, volts, shown)
        return shown

    def _settle(
        self, contour: Indices, T: Array, rail: Array, faults: Sequence[Distortions], sweeps: int
    ) -> tuple[list[Array], list[Array], Flags]:
        """Each output's own voltage at each level, how far that may be from settled, and whether any limits.

        Each in turn is solved exactly with the others held. An output at its current limit is one
        whose voltage has given way until the current fits.
        """
        wiring, source, outputs = self.wiring, self.passive.source[contour], 1 + len(self._gains)
        levels = self._levels.take(contour, axis=1) * ~self.netlist.dead[source]
        wanted, limit = (
            _shape(levels, source, faults, self._spans)[:, None],
            self._limit.take(contour, axis=1),
        )
        emfs: list[Array] = [np.zeros((3, 1, 1))] * outputs
        unsettled: list[Array] = [np.zeros((1, 1))] * outputs

        limiting = np.zeros(len(contour), dtype=bool)
        # Whether the normalizers, at their rails, could drive the source to its current limit.
        tops = [np.abs(wanted).max(axis=0), *(p.rail_volts(n).max() for n in wiring.normalizers)]
        drawn = sum(np.abs(T[-outputs, k]) * tops[k] for k in range(outputs))
        yields = drawn >= limit.min(axis=0)

        def from_others(row: int, own: int) -> Array:
            return np.asarray(
                sum((T[row, k] * emfs[k] for k in range(outputs) if k != own), T[row, RAIL] * rail)
            )

        def limited(own: int, volts: Array, amps: Array) -> Array:
            others, admittance = (
                from_others(own - outputs, own),
                np.maximum(T[own - outputs, own], 1e-20),
            )
            given = np.minimum(
                np.maximum(volts, (-amps - others) / admittance), (amps - others) / admittance
            )
            limiting[:] |= (given != volts).any(axis=(0, 1))
            return np.asarray(given)

        for _ in range(sweeps):
            before = list(emfs)
            emfs[0] = limited(0, wanted, limit)
            for own, n in enumerate(wiring.normalizers, 1):
                row, gain = len(wiring.meters) + own - 1, self._gains[own - 1].take(contour, axis=1)
                loop, top = gain * T[row, own], p.rail_volts(n)[:, None]
                ideal = gain / (1 - np.minimum(loop, _LATCHES)) * from_others(row, own)
                volts = np.minimum(
                    np.maximum(_shape(ideal, self._first + own - 1, faults, self._spans), -top), top
                )
                emfs[own] = limited(own, volts, p.most_amps(n, 0.0)[:, None])
                # A source at its current limit no longer holds the input down.
                unheld = loop - gain * T[row, 0] * T[-outputs, own] / np.maximum(
                    T[-outputs, 0], 1e-20
                )
                unsettled[own] = (np.maximum(loop, unheld * yields) > _LATCHES) * ANY_VOLTS
        if outputs > 1:
            moved = (
                _STILL_TO_GO * np.abs(a - b).max(axis=0) for a, b in zip(emfs, before, strict=True)
            )
            unsettled = [latched + move for latched, move in zip(unsettled, moved, strict=True)]
        return emfs, unsettled, limiting

    def _own_doubt(
        self, element: Indices | int, unsettled: Array, faults: Sequence[Distortions], count: int
    ) -> Array:
        doubt = np.zeros((NOISE + 1, p.CORNERS, count))
        doubt[:NOISE] = unsettled + ANY_VOLTS * self.netlist.astray[element]
        for fault in faults:
            if (at := fault.element == element).any():
                doubt[NOISE] += fault.noise * at
                doubt[INTERCEPT:NOISE] += ANY_VOLTS * (fault.floats & at)
        return doubt

    def _of_nets(self, contour: Indices, voltages: Array, coupling: Array, held: Array) -> Array:
        """The doubt at each meter and each normalizer's input, from the parasitics."""
        doubt = _OF_RAIL * (np.abs(voltages[:, RAIL]) * self._rail_doubt[contour])
        doubt += _OF_CHARGE * (held * self.charge[contour])
        if self.wiring.floats:
            # With no return, C/t passes a level that in truth dies away.
            passed = np.minimum(voltages[:, CHARGE], coupling.sum(axis=1))
            doubt[LINEAR] += _OF_OPEN_RETURN * passed * self.charge[contour]
        doubt[INTERCEPT] *= self.lever[contour]
        doubt += _OF_STRAY * np.abs(voltages[:, STRAY])
        undriven = np.maximum(1 - coupling.sum(axis=1), 0)
        # An input that is shorted is not driven either. What its bias current meets tells the two apart.
        idle = np.minimum(undriven**2, np.abs(voltages[:, STRAY]) / self._open_volts)
        doubt[INTERCEPT] += self.passive.thermal.take(contour, axis=2) + p.IDLE_INPUT_VOLTS * idle
        return np.asarray(doubt)

    def _passed_on(
        self,
        contour: Indices,
        doubt: Array,
        coupling: Array,
        unsettled: list[Array],
        faults: Sequence[Distortions],
    ) -> Array:
        """The doubt at each meter, with that of the outputs which reach it."""
        meters, count = len(self.wiring.meters), len(contour)
        source = self._own_doubt(self.passive.source[contour], unsettled[0], faults, count)
        doubt += source[:, None] * coupling[:, 0]
        # An amplifier passes on the doubt of its input. A later one may feed an earlier one.
        normalizers = range(1, len(unsettled))
        own = {
            k: self._own_doubt(self._first + k - 1, unsettled[k], faults, count)
            for k in normalizers
        }
        passed: dict[int, Array] = {}
        for k in [*normalizers] * min(len(normalizers), _MOST_SWEEPS):
            row = meters + k - 1
            given = sum((coupling[row, j] * passed[j] for j in passed if j != k), doubt[:, row])
            passed[k] = own[k] + np.abs(self._gains[k - 1].take(contour, axis=1)) * given
        doubt = doubt[:, :meters]
        for k, amplified in passed.items():
            doubt += amplified[:, None] * coupling[:meters, k]
        for k in range(meters):
            # A dead meter follows nothing, not even its neighbours.
            doubt[SLOPE, k] *= not self.netlist.dead[self._first_meter + k]
            doubt[:, k] += self._own_doubt(self._first_meter + k, np.zeros(1), faults, count)
        return np.asarray(doubt)
