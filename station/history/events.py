"""What can happen to a rack's standing. The history's journal is a list of these."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

Faint = tuple[str, str, float]
"""A relay, the one of a cycle's `floors` that its fault is measured against, and the fault's ohms."""


@dataclass(frozen=True)
class Event:
    time: float


@dataclass(frozen=True)
class Used(Event):
    """Nothing but a look at the clock, as when a part is screened."""


@dataclass(frozen=True)
class Began(Event):
    """A cycle is about to run."""


@dataclass(frozen=True)
class Repaired(Event):
    names: tuple[str, ...]


@dataclass(frozen=True)
class Located(Event):
    """The rack file gives an element that is held against the rack another name."""

    places: Mapping[str, str]


@dataclass(frozen=True)
class Unstaged(Event):
    """The simulated rack to which a pytest run gave faults has gone, and they with it."""


@dataclass(frozen=True, kw_only=True)
class Blamed(Event):
    """A finding, by a cycle or by a comparison of routes. Elements come with their modes."""

    message: str = ""
    named: Mapping[str, str] = field(default_factory=dict)
    suspects: Mapping[str, str] = field(default_factory=dict)
    hidden: tuple[str, ...] = ()
    """Those suspects that a cycle can look at only while the fixture is empty."""
    spoiled: tuple[tuple[str, str], ...] = ()
    """Each element whose parts are in doubt, with the element that puts them there."""
    staged: bool = False
    places: Mapping[str, str] = field(default_factory=dict)
    """The hardware behind each name that is blamed."""
    faint: tuple[Faint, ...] = ()
    """Those of the causes that the cycle which last cleared them could not have seen."""


@dataclass(frozen=True, kw_only=True)
class Ended(Blamed):
    """A cycle has ended. One below the rack file's confidence clears nothing."""

    setup: str
    outcome: str
    """`clear` if all but the named are good, `trouble`, `unproven`, or `nothing` if it says nothing."""
    looked_at: tuple[str, ...] = ()
    """Every element of the rack."""
    cleared: tuple[str, ...] = ()
    untested: tuple[str, ...] = ()
    functions: tuple[str, ...] = ()
    """Those that it cleared, as `smu current`."""
    around: bool = False
    """Whether it was meant to clear the rest of the rack around any named fault."""
    terminals_open: bool = False
    proves: str = ""
    """The fingerprint of the wiring, if the whole rack was healthy."""
