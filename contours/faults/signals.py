"""Predictions for checks of AC, frequency, current and ohms.

Nobody knows the true size of a check's signal, but its witnesses must agree on it. So each feature
is the logarithm of what one witness says over what another says. Their tolerances are in the interval.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from contours.circuit import components as w
from contours.circuit import parasitics as p
from contours.circuit.contour import (
    FOUR_WIRE,
    SENSED,
    SET,
    VOLTS,
    Array,
    Check,
    Flags,
    Functional,
    Indices,
    Rows,
    Setting,
)
from contours.circuit.graph import Network
from contours.circuit.joins import Joins
from contours.circuit.mna import RAIL, Solution
from contours.circuit.netlist import FOREIGN_VOLTS, Netlist
from contours.circuit.response import LATCHES
from contours.faults.modes import CLIPS
from contours.faults.predictions import Predictor, point_pairs
from contours.faults.table import GOOD, Faults
from contours.faults.witnesses import Witness, aspects_of, load_ohms, nominal_size, witnesses

_MARGIN = 1.1
"""On each tolerance. A good element may be at its very edge, and have noise besides."""
_NOISE_SHARE = 0.02
"""The share of an interval's width that counts as one standard deviation."""
_LEAST, _MOST = 1e-9, 1e12
"""What a witness says is kept within these times the nominal signal, so that it has a logarithm."""
_ANY = math.log(_MOST / _LEAST)
_LOOSE = 5.0
"""An offset, a bow or a noise may add this many times its size to a reading."""
_OUTPUT_OHMS, _OHMMETER_VOLTS = 100.0, 0.1
"""The most that is behind a sine, and the least that an ohmmeter puts across its resistor."""
_MILD, _SEVERE = 0, 2
_DETACHED = 0.5
"""A DC meter that gets less than this share of its voltage may hold any charge instead."""


def _log(values: Array) -> Array:
    return np.log(np.clip(values, _LEAST, _MOST))


def _amps_of(joins: Joins, check: Check) -> float:
    """Return the current that would change a check's signal by as much as the signal itself."""
    if check.hertz:
        return check.level / _OUTPUT_OHMS
    if check.function == w.RESISTANCE:
        return min(p.OHMMETER_AMPS, _OHMMETER_VOLTS / load_ohms(joins, check.driver))
    return abs(nominal_size(joins, check))


class _CheckPredictor:
    def __init__(
        self, faults: Faults, netlist: Netlist, joins: Joins, contour: Functional, check: Check
    ):
        self._faults, self._contour, self.check = faults, contour, check
        self._netlist, self._network = netlist.at(check.hertz), joins.network
        self.witnesses = witnesses(joins.network, joins, check)
        self._size = nominal_size(joins, check)
        self._amps = _amps_of(joins, check)
        self._thermal = sum(netlist.wiring.relays[k].thermal_voltage for k in contour.closed)
        self._probes = [self._netlist.number[one.probe] for one in self.witnesses if one.probe]
        setting = Setting(check.driver, contour.closed)
        self.solution = Solution(self._netlist, [setting], probes=self._probes)
        live = sum(joins.live(check.driver)) >> joins.network.first_resistor
        resistors = enumerate(netlist.wiring.resistors)
        count = len(netlist.wiring.resistors)
        self._spread = sum(r.tolerance for k, r in resistors if (live | live >> count) >> k & 1)
        self._first, self._second = np.triu_indices(len(self.witnesses), 1)
        none = np.array([GOOD])
        self._good_passed = np.ones((1, len(self.witnesses), 2))
        self._good_passed = self._passed(none, none)
        self.good = self.bounds(np.array([[GOOD, GOOD]]), mildest=True)[0]

    def observe(self, readings: Sequence[float]) -> Array:
        logs = _log(self._said(readings))
        return logs[self._first] - logs[self._second]

    def _said(self, readings: Sequence[float]) -> Array:
        """Return what each witness says over the nominal signal. A setting says 1."""
        said = np.ones(len(self.witnesses))
        said[len(said) - len(readings) :] = np.nan_to_num(np.array(readings) / self._size)
        return said

    def _amplified(self, T: Array) -> tuple[Array, Flags]:
        """Return each row for 1 V from the driver, and which variants may make a normalizer latch."""
        wiring, outputs = self._netlist.wiring, self.solution.outputs.shape[1]
        volts = np.zeros((outputs, *T.shape[2:]), T.dtype)
        volts[0], latches = 1, np.zeros(T.shape[3], dtype=bool)
        for own, normalizer in [*enumerate(wiring.normalizers, 1)] * len(wiring.normalizers):
            works = len(wiring.sources) + own - 1 in self._contour.normalizers
            gain = normalizer.gain if works else normalizer.parked_gain
            inlet = T[len(wiring.meters) + own - 1]
            volts[own] = gain * (inlet[:outputs] * volts).sum(axis=0)
            latches |= (np.abs(gain * inlet[own]) > LATCHES).any(axis=0)
        return (T[:, :outputs] * volts).sum(axis=1), latches

    def _row(self, witness: Witness) -> int:
        wiring = self._netlist.wiring
        if witness.probe:
            probe = self._probes.index(self._netlist.number[witness.probe])
            return len(wiring.meters) + len(wiring.normalizers) + probe
        return witness.element - self._network.first_meter

    def _passed(self, first: Indices, second: Indices) -> Array:
        """Variant, witness, low or high: what the circuit passes to it, of a signal of size 1."""
        check, outputs = self.check, self.solution.outputs.shape[1]
        edits = [self._faults.at(points)[0] for points in (first, second)]
        T = self.solution.transfer(np.zeros(len(first), np.intp), edits)
        rows, is_lost = self._amplified(T)
        highest = max([1.0, *(abs(self._network.gain((n,))) for n in self._contour.normalizers)])
        sizes, picked = np.abs(rows), np.abs(T[:, RAIL]) * highest
        if not check.hertz:
            amps = np.maximum(sizes[-outputs], 1e-20)
            sizes, picked = sizes / amps, picked / amps
            if check.forces:
                is_lost |= (abs(check.level) > check.limit * amps).any(axis=0)

        found = np.ones((len(first), len(self.witnesses), 2))
        for k, witness in enumerate(self.witnesses):
            if witness.how in (SET, SENSED):
                continue
            row = self._row(witness)
            shunt: Array | float = 1.0
            if witness.how == w.CURRENT:
                shunt = self._netlist.to_ground[:, self._netlist.number[witness.probe], None]
            low = ((sizes[row] - picked[row]) * shunt).min(axis=0) * (1 - self._spread)
            high = ((sizes[row] + picked[row]) * shunt).max(axis=0) * (1 + self._spread)
            if witness.how == w.FREQUENCY:
                found[low * check.level < p.COUNTED_VOLTS, k] = 0, _MOST
                continue
            leads = p.LEAD_OHMS if witness.how == w.RESISTANCE else 0.0
            found[:, k] = np.column_stack([low, high + leads])
            if not check.hertz and (first.any() or second.any()):
                found[low < _DETACHED * self._good_passed[0, k, 0], k] = 0, _MOST
        found[is_lost] = 0, _MOST
        return found

    def _tolerance(self, witness: Witness, value: Array) -> Array:
        """Return how far it may be out at a value, in its own unit."""
        analog, found = self._network.analog, np.zeros_like(value)
        if function := witness.function:
            found = function.tolerance.gain * value + function.tolerance.offset
        elif witness.element >= 0:
            meter = analog[witness.element]
            found = meter.tolerance.gain * value + meter.tolerance.offset
            found += _LOOSE * meter.quiet + self._thermal
        if witness.how in (w.RESISTANCE, FOUR_WIRE):
            found += self._thermal * np.maximum(1 / p.OHMMETER_AMPS, 10 * value)
        for k, normalizer in enumerate(witness.through if witness.how == w.AC else ()):
            if ac := analog[normalizer].function(w.AC):
                onward = abs(self._network.gain(witness.through[k + 1 :]))
                found += ac.tolerance.gain * value + ac.tolerance.offset * onward
        return _MARGIN * found

    def _function_error(self, row: int, witness: Witness, end: int) -> tuple[float, float]:
        """Return the logarithms between which a function's fault, at one end of its bin, takes a witness."""
        aspect, error = self._faults.form(row).aspect, math.log1p(self._faults.sizes[row, end])
        assert aspect
        if aspect not in witness.aspects:
            is_own = any(one[:2] == aspect[:2] for one in witness.aspects)
            return (-abs(error), abs(error)) if is_own else (0.0, 0.0)
        if aspect.how == SET and self.check.hertz:
            # A generator that gives too much says too little.
            error = -error
        # The size is the whole error, so the function's own tolerance does not come on top.
        function = self._network.analog[aspect.element].function(aspect.function)
        own = function.tolerance.gain if function else 0.0
        return error + own, error - own

    def _dc_error(self, row: int, k: int) -> tuple[float, float]:
        """The same for a fault of DC volts, which may or may not show in another function."""
        faults, witness, check = self._faults, self.witnesses[k], self.check
        element, form = int(faults.element[row]), faults.form(row)
        has_a_part = element in (witness.element, *witness.through)
        if form.mode in (w.DEAD, w.REVERSED):
            return (-_ANY, _ANY) if has_a_part or element == check.driver else (0.0, 0.0)
        is_volts = witness.how in (w.AC, VOLTS) or (witness.how, check.function) == (SET, w.AC)
        size = abs(float(faults.sizes[row, 2]))
        if form.mode == w.GAIN and size > _DETACHED and check.function == w.FREQUENCY:
            return (-_ANY, _ANY) if has_a_part or element == check.driver else (0.0, 0.0)
        if not (has_a_part and is_volts):
            return 0.0, 0.0
        volts = abs(self._size) * float(self._good_passed[0, k, 0])
        if form.name == CLIPS:
            crest = math.sqrt(2) * abs(self._size) * float(self._good_passed[0, :, 1].max())
            return (-_ANY, _ANY) if size < crest + abs(check.offset) else (0.0, 0.0)
        share = size if form.mode == w.GAIN else _LOOSE * size / max(volts, _LEAST)
        most = -math.log1p(-share) if share < 1 else _ANY
        return -most, most

    def _errors(self, hypotheses: Indices, end: int) -> Array:
        """Hypothesis, fault, witness, low or high: what the faults of instruments do to what it says."""
        faults, each = self._faults, range(len(self.witnesses))
        rows, which = np.unique(hypotheses, return_inverse=True)
        found = np.zeros((len(rows), len(self.witnesses), 2))
        for at in np.flatnonzero(np.isin(faults.element[rows], self._contour.analog)):
            row = int(rows[at])
            if faults.is_analog[row]:
                found[at] = [self._dc_error(row, k) for k in each]
            else:
                found[at] = [self._function_error(row, one, end) for one in self.witnesses]
        # A unit under test may feed a current through a leak, as well as load it.
        leaks = faults.on_device[rows] & (faults.bridges | faults.clamps)[rows]
        leaks &= self.solution.reaches[0, faults.site[rows]]
        ohms = np.where(faults.bridges[rows], np.nan_to_num(faults.sizes[rows, 2]), 0.0)
        share = np.minimum(FOREIGN_VOLTS / np.maximum(ohms * self._amps, _LEAST), 1 - _LEAST)
        is_read = np.array([one.how != SET for one in self.witnesses])
        found[leaks] += np.log1p(-share[leaks, None, None]) * is_read[:, None] * [1, -1]
        # A dead unit changes too many sites for an update.
        found[faults.is_unit[rows]] = -_ANY, _ANY
        return np.asarray(found[which.reshape(-1, 2)])

    def bounds(self, hypotheses: Indices, mildest: bool) -> Array:
        """Hypothesis, low or high, feature."""
        faults = self._faults
        in_circuit = np.where(faults.site[hypotheses] >= 0, hypotheses, GOOD)
        distinct, which = np.unique(in_circuit, axis=0, return_inverse=True)
        each = np.array([self._passed(*own) for own in point_pairs(faults, distinct, mildest)])
        passed = np.stack([each[..., 0].min(axis=0), each[..., 1].max(axis=0)], axis=2)[
            which.ravel()
        ]
        # A source that is off may hold a leak's far side with any strength.
        leaks = faults.bridges[hypotheses].any(axis=1)
        passed[leaks, :, 0] = np.minimum(passed[leaks, :, 0], self._good_passed[0, :, 0])
        passed[leaks, :, 1] = np.maximum(passed[leaks, :, 1], self._good_passed[0, :, 1])

        ends = [(_MILD, _MILD)]
        if not mildest:
            ends += [(_SEVERE, _SEVERE)]
            if hypotheses[:, 1].any():
                ends += [(_MILD, _SEVERE), (_SEVERE, _MILD)]
        errors = {
            end: self._errors(hypotheses, end) for end in {end for pair in ends for end in pair}
        }
        each = np.array(
            [self._features(passed, errors[a][:, 0] + errors[b][:, 1]) for a, b in ends]
        )
        return np.stack([each[:, :, 0].min(axis=0), each[:, :, 1].max(axis=0)], axis=1)

    def _features(self, passed: Array, errors: Array) -> Array:
        # The offsets in the tolerances count for more of a signal that a fault has made smaller.
        size = abs(self._size) * np.exp(-np.abs(errors).max(axis=(1, 2)))
        size = np.where(size > _LEAST * abs(self._size), size, abs(self._size))[:, None]
        each = enumerate(self.witnesses)
        margins = np.stack(
            [self._tolerance(one, passed[:, k] * size) / size for k, one in each], axis=1
        )
        logs = _log(passed + margins * [-1, 1])
        # A reading is within its tolerance of the signal, but the signal is within that of a setting.
        is_set = np.array([one.how == SET for one in self.witnesses])
        logs[:, is_set] = -logs[:, is_set, ::-1]
        logs = np.clip(logs + errors, math.log(_LEAST), math.log(_MOST))
        low = logs[:, self._first, 0] - logs[:, self._second, 1]
        return np.stack([low, logs[:, self._first, 1] - logs[:, self._second, 0]], axis=1)

    def expected(self) -> list[float]:
        """Return what each reader would say on a rack with no errors."""
        each = self._good_passed[0].mean(axis=1) * self._size
        return list(each[len(each) - len(self.check.readers) :].tolist())

    def limits(self, readings: Sequence[float]) -> list[tuple[float, float]]:
        """Return what each reader may read, by the first of the other witnesses."""
        said, found = self._said(readings), []
        for k in range(len(said) - len(readings), len(said)):
            if k == 0:
                other, logs = 1, self.good[:, 0] if len(said) > 1 else np.array([-_ANY, _ANY])
            else:
                other, logs = 0, -self.good[:, k - 1]
            low, high = sorted((np.exp(logs) * said[other % len(said)] * self._size).tolist())
            found.append((low, high))
        return found


class SignalPredictor(Predictor):
    def __init__(self, faults: Faults, netlist: Netlist, network: Network, contour: Functional):
        self.faults, self.contours, self._contour = faults, [contour], contour
        joins = Joins(network, contour.closed)
        self.checks = [_CheckPredictor(faults, netlist, joins, contour, c) for c in contour.checks]
        self.good = np.concatenate([check.good for check in self.checks], axis=1)[None]
        self.sigma = np.maximum(_NOISE_SHARE * (self.good[:, 1] - self.good[:, 0]), 1e-9)
        self.aspects = frozenset(aspects_of(network, contour))
        elements, wiring = faults.wiring.elements, faults.wiring
        names = {wiring.analog[k].name for k in contour.analog}
        names |= {wiring.relays[k].name for k in contour.closed}
        units = (k for k, e in enumerate(elements) if isinstance(e, w.Unit) and e.members & names)
        self._instruments = [*contour.analog, *units]

    def observe(self, readings: Rows) -> Array:
        each = zip(self.checks, readings, strict=True)
        return np.concatenate([check.observe(values) for check, values in each])

    def touches(self, rows: Indices) -> Flags:
        solution = self.checks[0].solution
        found = np.isin(self.faults.element[rows], self._instruments)[None]
        for site, adds_series, bridges in self.faults.edits:
            is_passive = ~self.faults.is_analog[rows] | bridges[rows]
            found |= solution.in_circuit[:, site[rows]] & adds_series[rows] & is_passive
            found |= solution.reaches[:, site[rows]] & bridges[rows]
        return found

    def bounds(self, contour: Indices, hypotheses: Indices, mildest: bool) -> Array:
        each = [check.bounds(hypotheses, mildest) for check in self.checks]
        return np.concatenate(each, axis=2)[:, None]
