"""Two readings of one quantity must agree, however little a hypothesis can say of it.

Two relays that join a source to an idle one may put a net anywhere between them, so each reading
alone fits. Readings are of one quantity if they come out the same in a circuit whose unknowns all
have unrelated values.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from contours.belief.misfit import REFUTED, WILD
from contours.belief.steps import Charges, Step
from contours.circuit.contour import SLOPE, Array, Indices
from contours.circuit.passive import CHARGE, Passive
from contours.faults.table import SOUND, Faults

_CORNER = 3
"""It has no leakage and the lightest loads. Either would set two readings of one quantity apart."""
_SAME = 3e-4
"""A few meters of 10 MΩ load a loop of contacts by less than this share."""
_APART = 0.1
"""Of the swing. Sound instruments differ by less, and a current limit wanders by less."""


def _signatures(step: Step, hypotheses: Indices) -> Array:
    """Hypothesis, meter: the share of the source that it sees, and the log of the source's load.

    They are NaN where a held charge or a normalizer has a part in the reading.
    """
    faults = step.predictor.faults
    meters, outputs = len(faults.wiring.meters), 1 + len(faults.wiring.normalizers)
    edits = [faults.at(faults.points[rows, 1])[0] for rows in hypotheses.T]
    passive = Passive(faults.netlist.generic, [step.seen.contour])
    T = passive.transfer(np.zeros(len(hypotheses), np.intp), edits)[:, :, _CORNER]
    volts, amps = np.abs(T[:meters]), np.abs(T[-outputs]) + 1e-20
    others = volts[:, CHARGE] + (volts + amps / amps[0])[:, 1:outputs].sum(axis=1)
    share = np.where(others < _SAME, T[:meters, 0], np.nan)
    return np.array(np.broadcast_arrays(share, np.log(amps[0]))).T


class Alike:
    """For one list of hypotheses."""

    def __init__(self, faults: Faults, hypotheses: Indices):
        self._faults, self._hypotheses = faults, hypotheses
        self._known: dict[Step, dict[int, Array]] = {}

    def _of_step(self, step: Step, which: list[int]) -> Array:
        known = self._known.setdefault(step, {})
        if new := [k for k in which if k not in known]:
            known |= zip(new, _signatures(step, self._hypotheses[new]), strict=True)
        return np.array([known[k] for k in which])

    def excess(self, charges: Mapping[Step, Charges], which: Indices) -> Array:
        """A wild step, for each of these that needs two readings of one quantity to differ."""
        self._known = {step: known for step, known in self._known.items() if step in charges}
        faults, rows = self._faults, self._hypotheses[which]
        if faults.netlist.vague:
            return np.zeros(len(which))
        first = len(faults.wiring.analog) - len(faults.wiring.meters)
        groups: dict[object, list[tuple[float, Array]]] = defaultdict(list)
        for step, paid in charges.items():
            contour, signatures = step.seen.contour, self._of_step(step, which.tolist())
            signatures[step.costs(paid, len(self._hypotheses))[which] > REFUTED] = np.nan
            gains = step.seen.features[:, SLOPE] / (np.ptp(contour.levels) / 2)
            for k in (meter - first for meter in contour.meters):
                drive = contour.source, contour.levels, contour.limit_amps
                groups[drive, faults.wiring.meters[k].range].append((gains[k], signatures[:, k]))
        differ = np.zeros(len(which), dtype=bool)
        for group in groups.values():
            gains, signatures = map(np.array, zip(*group, strict=True))
            for gain, own in group:
                apart = signatures[np.abs(gains - gain) > _APART]
                differ |= (np.abs(apart - own) < _SAME).all(axis=2).any(axis=0)
        only_conduct = (faults.bridges[rows] | (rows == SOUND)).all(axis=1)
        return np.where(differ & only_conduct, WILD, 0.0)
