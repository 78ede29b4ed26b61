"""What a self-test cycle is asked to do."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from contours.circuit.components import Wiring
from contours.circuit.contour import Flags
from contours.circuit.graph import Known
from contours.faults.table import Faults


@dataclass(frozen=True)
class Goal:
    target: float
    find_all: bool = False
    terminals_open: bool = False
    full: bool = False
    focus: Collection[str] | None = None
    """The elements to clear, if not all. A fault elsewhere is still named when it shows."""
    known: Known = frozenset()
    """Faults from earlier cycles, to route around."""
    priors: Mapping[str, float] = field(default_factory=dict)
    exercise: int = 0
    """How often each relay has to be seen to close."""
    plug: bool = False
    """Whether the loop-back plug stands in for the unit under test. The terminals are then open too."""
    unproven: bool = False
    """Whether this wiring has yet to pass, so that a mistake in it is as likely as a fault."""
    since_new: Mapping[str, float] = field(default_factory=dict)
    """The priors that hold for a drift too small to see, since no earlier cycle has ruled it out."""
    repaired: Known = frozenset()
    """Faults that are said to be mended. Each is looked for as finely as any contour can."""

    def in_focus(self, wiring: Wiring) -> Flags:
        return np.array([self.focus is None or e.name in self.focus for e in wiring.elements], bool)

    def repaired_rows(self, faults: Faults) -> Flags:
        """Return the rows of the repaired faults, at every size."""
        found = np.zeros(faults.size, dtype=bool)
        for k, element in enumerate(faults.wiring.elements):
            if mode := dict(self.repaired).get(element.name):
                found |= (faults.element == k) & faults.of_modes([mode]) & faults.sized
        return found
