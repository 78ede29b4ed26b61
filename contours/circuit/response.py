"""What the meters read of DC levels: the outputs settled against the linear circuit.

A meter's readings at three levels come down to a slope, an intercept and a curvature, all in volts.
Arrays end in (corner, variant), where a variant is one contour with its faults. Besides each value
there is a *doubt*: how far the parasitics may take it from that.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from contours.circuit import components as w
from contours.circuit import parasitics as p
from contours.circuit.contour import Array, Contour, Flags, Indices
from contours.circuit.limits import REACH, SINK_AMPS
from contours.circuit.mna import CHARGE, RAIL, STRAY, Solution

SLOPE, INTERCEPT, CURVATURE, SCATTER, NOISE = range(5)
"""The slope is half of the swing between the two outer levels. The noise is that of a fault."""
LINEAR = slice(SCATTER)

_OF_RAIL = np.array([1, 0.25, 0.25, 0.25, 0])[:, None, None, None]
"""Pick-up follows the level, so it is mostly slope. A neighbour that lags gives a little of the rest."""
_OF_CHARGE = np.array([0.5, 2, 2, 1, 0])[:, None, None, None]
"""A held charge may be of either sign. The inner level is read first, so less is left for the ends."""
_OF_STRAY = np.array([0, 1, 1, 1, 0])[:, None, None, None]
"""A bias current does not follow the level, so it leaves the slope alone."""
_OF_OPEN_RETURN = 1.2
"""The share of the lag that can pass through a return which is open, with a margin."""
_FASTEST_LAG = 2.5e-5
"""The lag of a net that settles in 1 µs, at the soonest reading. No meter sees a shorter transient."""
_OF_FAST_NOISE = np.array([3, 3, 6, 1, 0])[:, None, None, None]
"""What noise of one standard deviation may add to each feature. The curvature sums three readings."""
_BEND = 0.4
"""If any corner reaches a current limit, a rack between the corners may bend its curve by up to this
share of the span of the slopes that its contacts allow."""
_DIVIDES = 0.01
"""Contacts that are less than this share of a loop move its voltages by less than a fault's own bin."""
_NO_CONTACT = 1e-3
"""The meters' own load can make it seem that this share of a loop is a contact."""
_MOST_SWEEPS = 4
"""Enough for a chain of three normalizers in any order. What still moves then counts as doubt."""
_SETTLED_VOLTS, _SLOW_SWEEPS = 0.1, 8
"""A fault that feeds an output back leaves more than this in doubt. Each sweep at least halves that."""
LATCHES = 0.5
"""A normalizer that gets this much of its own output back may run to either rail."""
_STILL_TO_GO = 4.0
"""Outputs that still move in the last sweep may have this many such moves ahead of them."""
ANY_VOLTS = 1e3
"""A doubt that no reading can lie outside."""


@dataclass(frozen=True)
class Distortions:
    """One change to an analog element for each variant. The element −1 is no change.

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
    """How far each feature may lie from that, and then the faults' own noise."""
    coupling: Array
    """Meter, output, corner, variant: how much of the output reaches the meter."""
    amps: Array
    """Corner, variant: the slope of the source's current."""

    def only(self, variants: Indices | slice) -> Response:
        return Response(*(array[..., variants] for array in vars(self).values()))


class _Settled(NamedTuple):
    volts: list[Array]
    """Each output's own voltage, at each level."""
    unsettled: list[Array]
    """How far each may be from settled."""
    is_limiting: Flags


def feature_matrices(levels: Array) -> Array:
    """For rows of three levels, return the matrices from a reading at each to the linear features."""
    inner, first, second = levels.T
    half, middle = (first - second) / 2, (first + second) / 2
    slope, mean = np.array([0, 0.5, -0.5]), np.array([0, 0.5, 0.5])
    intercept = mean - (middle / half)[:, None] * slope
    curvature = np.array([1.0, 0, 0]) - mean - ((inner - middle) / half)[:, None] * slope
    return np.stack([np.broadcast_to(slope, intercept.shape), intercept, curvature], axis=1)


def _rail_gains(wiring: w.Wiring, contour: Contour) -> tuple[float, float]:
    """Return the lowest and the highest voltage in the rack, over the source's."""
    low, high = 0.0, 1.0
    for index in contour.normalizers:
        gain = wiring.normalizers[index - len(wiring.sources)].gain
        low, high = min(low, low * gain, high * gain), max(high, low * gain, high * gain)
    # A floating source may put its whole level on either side of ground.
    return (min(low, -high), max(high, -low)) if wiring.floats else (low, high)


def _beyond_corners(coupling: Array, admittance: Array, headroom: Array) -> Array:
    """Return how far a divider can read outside the corners, as a share of what drives it.

    Two corners that differ only in their contacts tell what share of the loop those are, and how
    much of that lies after the meter. The extremes have one side high and the other low.
    With contacts on one side only, those are the corners themselves. `headroom` is the share by which
    each output's current may rise before it meets its limit.
    """
    rest = np.minimum(admittance / np.maximum(admittance[:, p.LOSSLESS_CORNER], 1e-20), 1)
    after = np.clip(coupling - coupling[:, :, p.LOSSLESS_CORNER] * rest, 0, 1 - rest)
    before = 1 - rest - after
    up = coupling * np.minimum(before / np.maximum(1 - before, 1e-9), headroom)
    down = after * np.abs(1 - coupling) / np.maximum(1 - after, 1e-9)
    return np.where(np.minimum(before, after) > _NO_CONTACT, np.maximum(up, down), 0.0)


def _clamp(values: Array, low: Array | float, high: Array | float) -> Array:
    """This is `np.clip`, which takes several times as long on small arrays."""
    return np.asarray(np.minimum(np.maximum(values, low), high))


class Responder:
    def __init__(self, solution: Solution, contours: Sequence[Contour], charge: Array | float = 0):
        """`charge` is the most that a meter was seen to hold, if that is more than the levels."""
        self._solution, self._netlist = solution, solution.netlist
        self._wiring = wiring = self._netlist.wiring
        self._first_normalizer = len(wiring.sources)
        self._first_meter = self._first_normalizer + len(wiring.normalizers)
        self._outputs = solution.outputs.shape[1]
        self._has_sink = contours[0].sink is not None
        self._spans = np.array([a.span for a in wiring.analog])
        levels = np.array([c.levels for c in contours])
        self.matrices = feature_matrices(levels)
        self._levels, self._matrices = levels.T, self.matrices.transpose(1, 2, 0)
        self.half = np.abs(levels[:, 1] - levels[:, 2]) / 2
        self.lever = np.abs(self._matrices[INTERCEPT]).sum(axis=0)
        """How much an error at the ends grows on its way to the intercept."""
        low, high = np.array([_rail_gains(wiring, c) for c in contours]).T
        self._rail_middle, self._rail_doubt = (high + low) / 2, (high - low) / 2 * self.half
        self.highest_gain = np.maximum(high, -low)
        own_charge = self.highest_gain * np.abs(levels).max(axis=1) / REACH
        self.charge: Array = np.maximum(charge, own_charge)
        self._limit = self._most_amps([(c.source, c.limit_amps) for c in contours])
        if self._has_sink:
            limits = np.array([p.most_sunk_amps(source, SINK_AMPS) for source in wiring.sources])
            self._sink_limit = limits[solution.outputs[:, -1]].T
        self._parked = [self._is_parked(k, contours) for k in range(len(wiring.normalizers))]
        self._gains = [self._gain(k) for k in range(len(wiring.normalizers))]
        self._open_volts = self._least_open_volts()
        has_other_range = [bool(m.load and m.load.tolerance) for m in wiring.meters]
        self.other_range = solution.loaded[:, self._first_meter :] & has_other_range
        """Contour, meter: whether it is loaded by a range that its usual errors need not apply to."""

    def _most_amps(self, settings: Sequence[tuple[int, float]]) -> Array:
        limits = {key: p.most_amps(self._wiring.sources[key[0]], key[1]) for key in set(settings)}
        return np.array([limits[key] for key in settings]).T

    def _is_parked(self, k: int, contours: Sequence[Contour]) -> Flags:
        index, normalizer = self._first_normalizer + k, self._wiring.normalizers[k]
        return np.array(
            [bool(normalizer.instrument) and index not in c.normalizers for c in contours]
        )

    def _gain(self, k: int) -> Array:
        """Return a normalizer's gain in each contour."""
        normalizer = self._wiring.normalizers[k]
        if self._netlist.dead[self._first_normalizer + k]:
            return np.zeros(len(self._parked[k]))
        return np.where(self._parked[k], normalizer.parked_gain, normalizer.gain)

    def _least_open_volts(self) -> Array:
        """Return the least that its own bias current makes of each input, with nothing on it."""
        netlist = self._netlist
        sites = range(netlist.first_analog + self._first_meter, netlist.first_resistor)
        meters = (netlist.loaded_ohms.get(site, netlist.ohms[:, site]).min() for site in sites)
        inputs = (p.input_ohms(n.input_resistance).min() for n in self._wiring.normalizers)
        volts = [p.METER_BIAS_AMPS * ohms for ohms in meters]
        volts += [p.NORMALIZER_BIAS_AMPS * ohms for ohms in inputs]
        return np.array(volts)[:, None, None]

    def respond(
        self, contour: Indices, T: Array, faults: Sequence[Distortions], even: bool = False
    ) -> Response:
        """`T` is each variant's transfer, and is used up. With `even`, contacts keep to the corners."""
        meters, outputs = len(self._wiring.meters), self._outputs
        voltages = T[:-outputs]
        # C/t makes a net lag by τ/(τ + t). In truth it lags by exp(−t/τ).
        held = np.exp(1 - 1 / _clamp(voltages[:, CHARGE], 1e-2, 1 - 1e-9))
        voltages *= ((1 - held) / (1 - _clamp(voltages[:, CHARGE], 0, 1 - 1e-9)))[:, None]
        rail = self._levels.take(contour, axis=1)[:, None] * self._rail_middle[contour]
        settled = self._settle_all(contour, T, rail, faults)

        read = T[:meters, None, RAIL] * rail
        for k, volts in enumerate(settled.volts):
            read += T[:meters, None, k] * volts
        for k, meter in enumerate(self._wiring.meters):
            read[k] = _clamp(self._shown(k, contour, read[k], faults), *meter.range)
        matrices = self._matrices.take(contour, axis=2)
        features = np.einsum("flv,mlcv->fmcv", matrices, read)
        amps = sum(T[-outputs, k] * (v[1] - v[2]) / 2 for k, v in enumerate(settled.volts))

        coupling = np.abs(voltages[:, :outputs])
        doubt = self._doubt_of_nets(contour, voltages, coupling, held)
        by_dividers = np.zeros_like(doubt[LINEAR])
        if not even:
            at, shares = self._doubt_of_dividers(contour, T, coupling, settled.volts[0])
            own = matrices[..., at]
            for k, volts in enumerate(settled.volts):
                swing = np.abs(np.einsum("flv,lcv->fcv", own, volts[..., at]))
                by_dividers[..., at] += swing[:, None] * shares[:, k]
        doubt[LINEAR] += by_dividers
        self._add_fast_noise(contour, doubt, coupling, voltages[:, CHARGE], faults)
        unsettled = self._doubt_of_outputs(contour, T, settled)
        doubt = self._passed_on(contour, doubt, coupling, unsettled, faults)
        slopes, either_way = features[SLOPE], by_dividers[SLOPE, :meters]
        span = (slopes + either_way).max(axis=1) - (slopes - either_way).min(axis=1)
        bend = _BEND * settled.is_limiting * span[:, None]
        doubt[CURVATURE] += bend
        doubt[INTERCEPT] += bend * self.lever[contour]
        return Response(features, doubt, coupling[:meters], np.asarray(amps))

    def _shape(self, volts: Array, element: Indices | int, faults: Sequence[Distortions]) -> Array:
        """Return what an element makes of these voltages."""
        for fault in faults:
            at = np.flatnonzero(fault.element == element)
            if len(at):
                part, (low, high) = volts[..., at], self._spans[fault.element[at]].T
                place = np.minimum(((2 * part - low - high) / (high - low)) ** 2, 1.0)
                part = part * (1 + fault.gain[at]) + fault.offset[at] + fault.bow[at] * place
                volts = volts.copy()
                volts[..., at] = _clamp(part, fault.floor[at], fault.ceiling[at])
        return volts

    def _shown(
        self, meter: int, contour: Indices, volts: Array, faults: Sequence[Distortions]
    ) -> Array:
        element = self._first_meter + meter
        if self._netlist.dead[element]:
            return np.zeros_like(volts)
        shown = self._shape(volts, element, faults)
        if (spared := self.other_range[contour, meter]).any():
            # A drift of the usual range need not show on another. Death and reversed leads do.
            for fault in faults:
                spared = spared & ~((fault.element == element) & (fault.gain <= -1))
            shown = np.where(~p.SHORTED[:, None] & spared, volts, shown)
        return shown

    def _settle_all(
        self, contour: Indices, T: Array, rail: Array, faults: Sequence[Distortions]
    ) -> _Settled:
        """Settle every variant in a few sweeps, and then those that still move in more."""
        found = self._settle(contour, T, rail, faults, min(self._outputs, _MOST_SWEEPS))
        moving = sum((moved > _SETTLED_VOLTS) & (moved < ANY_VOLTS) for moved in found.unsettled)
        if len(slow := np.flatnonzero(np.any(moving, axis=0))):
            some = [fault.only(slow) for fault in faults]
            better = self._settle(contour[slow], T[..., slow], rail[..., slow], some, _SLOW_SWEEPS)
            pairs = zip(found.volts + found.unsettled, better.volts + better.unsettled, strict=True)
            for whole, part in pairs:
                whole[..., slow] = part
        return found

    def _settle(
        self, contour: Indices, T: Array, rail: Array, faults: Sequence[Distortions], sweeps: int
    ) -> _Settled:
        """Solve each output in turn, exactly, with the others held.

        An output at its current limit is one whose voltage has given way until the current fits.
        """
        wiring, outputs, elements = self._wiring, self._outputs, self._solution.outputs[contour].T
        levels = self._levels.take(contour, axis=1) * ~self._netlist.dead[elements[0]]
        wanted = self._shape(levels, elements[0], faults)[:, None]
        limit = self._limit.take(contour, axis=1)
        volts: list[Array] = [np.zeros((3, 1, 1))] * outputs
        is_limiting = np.zeros(len(contour), dtype=bool)

        def from_others(row: int, own: int) -> Array:
            others = (T[row, k] * volts[k] for k in range(outputs) if k != own)
            return np.asarray(sum(others, T[row, RAIL] * rail))

        def limited(own: int, level: Array, amps: Array) -> Array:
            others = from_others(own - outputs, own)
            admittance = np.maximum(T[own - outputs, own], 1e-20)
            given = _clamp(level, (-amps - others) / admittance, (amps - others) / admittance)
            is_limiting[:] |= (given != level).any(axis=(0, 1))
            return given

        if self._has_sink:
            zero = self._shape(np.zeros_like(levels), elements[-1], faults)[:, None]
            sink_limit = self._sink_limit.take(contour, axis=1)
            # Two outputs at their limits only creep. So the weaker of them gives way first.
            volts[0] = wanted * (limit > sink_limit)
            volts[-1] = limited(outputs - 1, zero, sink_limit)
        for _ in range(sweeps):
            before = list(volts)
            volts[0] = limited(0, wanted, limit)
            for own, n in enumerate(wiring.normalizers, 1):
                row, gain = len(wiring.meters) + own - 1, self._gains[own - 1][contour]
                ideal = gain / (1 - np.minimum(gain * T[row, own], LATCHES)) * from_others(row, own)
                shaped = self._shape(ideal, self._first_normalizer + own - 1, faults)
                top = p.rail_volts(n)[:, None]
                volts[own] = limited(own, _clamp(shaped, -top, top), p.most_amps(n, 0.0)[:, None])
            if self._has_sink:
                volts[-1] = limited(outputs - 1, zero, sink_limit)
        if outputs == 1:
            return _Settled(volts, [np.zeros((1, 1))], is_limiting)
        unsettled = [
            _STILL_TO_GO * np.abs(a - b).max(axis=0) for a, b in zip(volts, before, strict=True)
        ]
        for own, latches in enumerate(self._may_latch(contour, T, wanted, limit), 1):
            unsettled[own] += latches * ANY_VOLTS
        return _Settled(volts, unsettled, is_limiting)

    def _may_latch(self, contour: Indices, T: Array, wanted: Array, limit: Array) -> list[Flags]:
        """For each normalizer, tell whether enough of its output comes back to take it to a rail.

        A source or a sink at its current limit no longer holds the input down. So the loop's gain is
        taken again with each one that can be driven that far eliminated from the circuit.
        """
        normalizers, outputs = self._wiring.normalizers, self._outputs
        tops = [np.abs(wanted).max(axis=0), *(p.rail_volts(n).max() for n in normalizers)]
        limits = {0: limit}
        if self._has_sink:
            limits[outputs - 1] = self._sink_limit.take(contour, axis=1)
        # The rows of the normalizers' inputs, and then those of the outputs' currents.
        rows, each = T[len(self._wiring.meters) :, :outputs], np.arange(len(normalizers))
        gains = np.reshape([gain[contour] for gain in self._gains], (-1, 1, len(contour)))
        loop = gains * rows[each, each + 1]
        for own, amps in limits.items():
            drawn = sum(np.abs(T[own - outputs, k]) * top for k, top in enumerate(tops))
            current = rows[own - outputs] / np.maximum(rows[own - outputs, own], 1e-20)
            rows = rows - rows[:, own, None] * np.where(drawn >= amps.min(axis=0), current, 0.0)
            loop = np.maximum(loop, gains * rows[each, each + 1])
        return list(loop > LATCHES)

    def _doubt_of_outputs(self, contour: Indices, T: Array, settled: _Settled) -> list[Array]:
        """Return how far each output may be from the voltage that it settled at."""
        doubt = list(settled.unsettled)
        for k, is_parked in enumerate(self._parked, 1):
            # A parked normalizer may have any gain up to twice the one that it is set to.
            swing = np.abs(settled.volts[k][1] - settled.volts[k][2]) / 2
            doubt[k] = doubt[k] + is_parked[contour] * swing
        if self._has_sink:
            # A powered unit behind a stuck relay can take the sink to its limit, and then it holds nothing.
            foreign = np.abs(T[-self._outputs, STRAY]) + np.abs(T[-1, STRAY])
            overpowers = foreign > self._sink_limit.take(contour, axis=1)
            doubt[-1] = doubt[-1] + ANY_VOLTS * overpowers
        return doubt

    def _doubt_of_nets(
        self, contour: Indices, voltages: Array, coupling: Array, held: Array
    ) -> Array:
        """Return the doubt that the parasitics leave at each meter and each normalizer's input."""
        doubt = _OF_RAIL * (np.abs(voltages[:, RAIL]) * self._rail_doubt[contour])
        doubt += _OF_CHARGE * (held * self.charge[contour])
        driven, stray = coupling.sum(axis=1), np.abs(voltages[:, STRAY])
        if self._wiring.floats:
            # With no return, C/t passes a level that in truth dies away.
            passed = np.minimum(voltages[:, CHARGE], driven)
            doubt[LINEAR] += _OF_OPEN_RETURN * passed * self.charge[contour]
        doubt[INTERCEPT] *= self.lever[contour]
        doubt += _OF_STRAY * stray
        # An input that is shorted is not driven either. What its bias current meets tells the two apart.
        idle = np.minimum(np.maximum(1 - driven, 0) ** 2, stray / self._open_volts)
        doubt[INTERCEPT] += self._solution.thermal.take(contour, axis=2) + p.IDLE_INPUT_VOLTS * idle
        return np.asarray(doubt)

    def _add_fast_noise(
        self,
        contour: Indices,
        doubt: Array,
        coupling: Array,
        lag: Array,
        faults: Sequence[Distortions],
    ) -> None:
        """Add what a noisy output may put on each net by way of capacitance.

        A step of the level dies away before it is read, and leaves the share `lag` of what coupled.
        Noise has no time to die away, so all of that may be read.
        """
        for fault in faults:
            at = np.flatnonzero(fault.noise)
            is_noisy = self._solution.outputs[contour[at]].T == fault.element[at]
            settled = (coupling[..., at] * is_noisy[:, None]).sum(axis=1)
            at_once = np.minimum(settled / np.maximum(lag[..., at], _FASTEST_LAG), 1)
            doubt[..., at] += _OF_FAST_NOISE * fault.noise[at] * np.maximum(at_once - settled, 0)

    def _doubt_of_dividers(
        self, contour: Indices, T: Array, coupling: Array, source_volts: Array
    ) -> tuple[Indices | slice, Array]:
        """Return the variants in which real current flows, and the share of each output then in doubt.

        The corners have all contacts low or all high. A load or a fault that makes a divider of them
        can read outside both, if they are in between or uneven.
        """
        solution, own = self._solution, np.arange(self._outputs)
        admittance = np.abs(T[own - len(own), own])
        drawn = admittance - np.abs(solution.good[own - len(own), own].take(contour, axis=2))
        contacts = _clamp(drawn * solution.loop_ohms[contour], 0, 1) * p.LOSSY[:, None]
        is_loaded = bool(self._wiring.resistors) or self._has_sink
        at = slice(None) if is_loaded else np.flatnonzero((contacts > _DIVIDES).any(axis=(0, 1)))
        coupling = coupling[..., at]
        inside = np.minimum(coupling, np.abs(1 - coupling))
        shares = if_alike = inside * contacts[..., at]
        # A named part of unknown size differs between the corners too, and then they tell nothing here.
        if not self._netlist.vague:
            amps = admittance[0] * np.abs(source_volts).max(axis=0) + 1e-20
            headroom = np.full(admittance.shape, np.inf)
            headroom[0] = np.maximum(self._limit.take(contour, axis=1) / amps - 1, 0)
            shares = _beyond_corners(coupling, admittance[..., at], headroom[..., at])
        if self._netlist.all_protected:
            shares = np.minimum(shares, if_alike)
        if is_loaded:
            shares = np.maximum(shares, solution.uneven.take(contour, axis=3))
            shares += inside * self._netlist.resistor_doubt
        return at, shares

    def _own_doubt(
        self,
        element: Indices | int,
        unsettled: Array | float,
        faults: Sequence[Distortions],
        count: int,
    ) -> Array:
        doubt = np.zeros((NOISE + 1, p.CORNERS, count))
        doubt[:NOISE] = unsettled + ANY_VOLTS * self._netlist.astray[element]
        for fault in faults:
            if (at := fault.element == element).any():
                doubt[NOISE] += fault.noise * at
                doubt[INTERCEPT:NOISE] += ANY_VOLTS * (fault.floats & at)
        return doubt

    def _passed_on(
        self,
        contour: Indices,
        doubt: Array,
        coupling: Array,
        unsettled: list[Array],
        faults: Sequence[Distortions],
    ) -> Array:
        """Return the doubt at each meter, with that of the outputs which reach it."""
        meters, count = len(self._wiring.meters), len(contour)
        elements = self._solution.outputs[contour].T
        own = [
            self._own_doubt(e, u, faults, count) for e, u in zip(elements, unsettled, strict=True)
        ]
        for k in (0, -1) if self._has_sink else (0,):
            doubt += own[k][:, None] * coupling[:, k]

        # An amplifier passes on the doubt of its input. A later one may feed an earlier one.
        normalizers = range(1, 1 + len(self._gains))
        passed: dict[int, Array] = {}
        for k in [*normalizers] * min(len(normalizers), _MOST_SWEEPS):
            row = meters + k - 1
            given = sum((coupling[row, j] * passed[j] for j in passed if j != k), doubt[:, row])
            passed[k] = own[k] + np.abs(self._gains[k - 1][contour]) * given
        doubt = doubt[:, :meters]
        for k, amplified in passed.items():
            doubt += amplified[:, None] * coupling[:meters, k]
        for k in range(meters):
            if self._netlist.dead[self._first_meter + k]:
                # A dead meter follows nothing, not even its neighbours.
                doubt[SLOPE, k] = 0
            doubt[:, k] += self._own_doubt(self._first_meter + k, 0.0, faults, count)
        return np.asarray(doubt)
