"""How hard an idle source holds its net is not known, but it is the same in every step.

Two faults that join one source to another could explain any reading, if each reading could have the
hold that suits it. So such a hypothesis has to fit all of one source's steps with a hold that is
firm, or else all of them with one that is loose.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from contours.belief.steps import Charges, Step
from contours.circuit.contour import Array, Flags, Indices
from contours.circuit.parasitics import OPEN_OHMS
from contours.faults.predict import Predictor
from contours.faults.table import SOUND, Faults

_FIRM, _LOOSE = (1.0, 150.0), (100.0, OPEN_OHMS)
"""In ohms. At 10 mA the first keeps a net from the end of its range, and the second lets it
rise above a supply's lowest level. They overlap, so that a hold on the edge of one is inside the other."""


def two_conduct(faults: Faults, hypotheses: Indices) -> Flags:
    """Whether each is a lasting fault with two relays that conduct while open. Contacts at rest count as one."""
    count, first = faults.conducting(hypotheses) + bool(faults.wiring.resting), hypotheses[:, 0]
    return np.asarray((count > 1) & (first != SOUND) & ~faults.intermittent[first])


def _holders(faults: Faults, hypotheses: Indices) -> Flags:
    """Hypothesis, source: whether it has two relays that conduct, and one leads to that source."""
    netlist, sources = faults.netlist, np.arange(len(faults.wiring.sources))
    own, known = faults.holder[hypotheses], list(netlist.open_ohms)
    found = (own[:, :, None] == sources).any(axis=1) | np.isin(sources, netlist.holder[known])
    return np.asarray(found & two_conduct(faults, hypotheses)[:, None])


def _costs(step: Step, holder: int, hypotheses: Indices) -> Array:
    """Firm or loose, hypothesis."""
    faults, charge = step.predictor.faults, float(step.predictor.highest_volts[0])

    def bounds(ohms: float) -> Array:
        netlist = faults.netlist.with_hold(holder, ohms)
        found = Predictor(faults, [step.seen.contour], charge, netlist).predict(hypotheses)
        return np.asarray(found.dense(len(hypotheses))[0])

    ends = (np.array([bounds(ohms) for ohms in span]) for span in (_FIRM, _LOOSE))
    return np.array(
        [
            step.cost(np.stack([b[:, :, 0].min(axis=0), b[:, :, 1].max(axis=0)], axis=1))
            for b in ends
        ]
    )


class Holding:
    """For one list of hypotheses."""

    def __init__(self, faults: Faults, hypotheses: Indices):
        self._faults, self._hypotheses = faults, hypotheses
        self._more: dict[tuple[Step, int], dict[int, Array]] = {}
        """What a firm and a loose hold add to the cost of each step, for each idle source and hypothesis."""

    def _of_step(self, step: Step, charges: Charges, holder: int, which: list[int]) -> Array:
        known = self._more.setdefault((step, holder), {})
        if new := [k for k in which if k not in known]:
            paid = step.costs(charges, len(self._hypotheses))[new]
            known |= zip(
                new,
                np.maximum(_costs(step, holder, self._hypotheses[new]) - paid, 0).T,
                strict=True,
            )
        return np.array([known[k] for k in which])

    def excess(self, charges: Mapping[Step, Charges], which: Indices) -> Array:
        """What one hold in all steps costs some hypotheses, beyond what they have paid in each."""
        self._more = {key: more for key, more in self._more.items() if key[0] in charges}
        found = np.zeros(len(which))
        for holder, joined in enumerate(_holders(self._faults, self._hypotheses[which]).T):
            for source in {step.seen.contour.source for step in charges if joined.any()} - {holder}:
                steps = (step for step in charges if step.seen.contour.source == source)
                more = np.sum(
                    [self._of_step(s, charges[s], holder, which[joined].tolist()) for s in steps],
                    axis=0,
                )
                found[joined] = np.maximum(found[joined], more.min(axis=1))
        return found
