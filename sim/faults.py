"""What can be wrong with a simulated rack, and how far it departs from its data sheets."""

from __future__ import annotations

from dataclasses import dataclass

from contours.circuit.components import AC, CURRENT, DEAD, HIGH_RESISTANCE, LEAKY, NONLINEAR
from sim.habits import MODES

LINK_FAULTS = (
    "silent", "timeout", "late", "empty", "garbled", "endless", "drop", "power-cycle",
    "nul", "xon", "pieces", "cr", "lf", "crlf", *MODES,
)  # fmt: skip
"""The first lasts from the chosen message on, the next seven strike it, and the rest are habits."""
PASSING_GLITCHES = LINK_FAULTS[1:8]
HABITS = LINK_FAULTS[8:]
TOLERATED = (*HABITS[: HABITS.index("echo")], "1e9")
"""The habits that need no key in a description."""

RESISTANCE, LEAK, CLIPS, BOW = "resistance", "leak", "clips", "bow"
OHMS, BANDWIDTH, CURRENT_OFFSET = "ohms", "bandwidth", "current-offset"
"""An ohmmeter's gain error, a pole in hertz, and a current's offset in amps."""
SHUNT = "shunt"
"""A gain error in both the current that a source forces and the one that it reads."""
_REPORTED = {
    OHMS: RESISTANCE,
    BANDWIDTH: AC,
    CURRENT_OFFSET: CURRENT,
    SHUNT: CURRENT,
    RESISTANCE: HIGH_RESISTANCE,
    LEAK: LEAKY,
    CLIPS: NONLINEAR,
    BOW: NONLINEAR,
    "dead:open": DEAD,
    "dead:zero": DEAD,
}


@dataclass(frozen=True)
class Fault:
    """`target` is an element, a matrix row (mode `cut`), or an instrument (`link` is true)."""

    target: str
    mode: str
    size: float | None = None
    at: int = 1
    """The reply, or for `wild` and `overload` the reading, that it strikes; counted from 1.
    For a relay's resistance or leak, it is the contact."""
    link: bool = False
    one_pole: bool = False
    """Whether a leak spares the other pole of a relay that has two."""
    net: str = ""
    """The pin of a converter that it is on."""
    to: str = ""
    """The net that it is bridged to."""

    @property
    def reported_as(self) -> str:
        """The mode in which a self-test should name it, if it is a relay's or an analog element's."""
        return _REPORTED.get(self.mode, self.mode)


@dataclass(frozen=True)
class Realism:
    spread: float = 0.9
    """A good element's errors are uniform within this share of its tolerance."""
    noise: float = 1.0
    """The noise, against the declared."""
    heavy_tails: bool = False
    """Student's t with three degrees of freedom in place of Gaussian noise, at the same variance."""
    card: str | None = None
    """`armature` or `reed`. By default, the one that each relay's limits allow."""
    cables: tuple[float, float] = (50e-12, 1000e-12)
    """The farads of an instrument with its cable are log-uniform between these."""
