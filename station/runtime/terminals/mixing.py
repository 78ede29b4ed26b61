"""For `check`: the levels that a terminal needs, and that one stuck relay would carry to a weaker one."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

from contours.circuit.components import Terminal
from contours.circuit.limits import Hazard
from station.errors import StationError, UnsafeError
from station.runtime.safety import hazards
from station.runtime.safety.guard import Guard
from station.runtime.terminals.fixture import Fixture
from station.runtime.terminals.held import Drive
from station.words import listed

_Finding = tuple[str, str]
"""What is at risk, and what follows from that."""


def _finding(guard: Guard, hazard: Hazard, volts: float, is_driven: bool) -> _Finding:
    network, name = guard.network, hazards.owner(guard.network, hazard.port)
    risk = f"beyond {hazards.bound(hazard, volts)} would harm {name} if {hazards.cause(network, hazard)}"
    if hazard.relays and guard.shown_open.issuperset(hazard.relays):
        return (
            risk,
            f"That relay is shown open before each such {'stimulus' if is_driven else 'reading'}.",
        )
    verdict = (
        "So such a level is refused"
        if is_driven
        else "That relay cannot be shown open, and the reading goes ahead"
    )
    return risk, f"{verdict}. {hazards.way_out(network, hazard)}"


def _at_level(fixture: Fixture, terminal: Terminal, volts: float) -> Iterator[_Finding]:
    paper = fixture.on_paper()
    guard, drive = paper.guard, Drive(terminal, volts)
    try:
        source, relays = next(paper.driving.ways(drive))
    except (StopIteration, UnsafeError):
        return
    with contextlib.suppress(StationError):
        paper.apply(drive)
        source, relays = drive.source, drive.relays
    for hazard in guard.hazards(source, relays, volts):
        if hazard.relays or hazard.unpowered:
            yield _finding(guard, hazard, volts, True)
    if drive in paper.drives:
        try:
            paper.reader.read(terminal)
        except UnsafeError as error:
            yield "cannot be read back", str(error).partition(": ")[2]
        except StationError:
            return


def _when_read(fixture: Fixture, terminal: Terminal) -> Iterator[_Finding]:
    paper = fixture.on_paper()
    with contextlib.suppress(StationError):
        names = paper.reader.read(terminal).elements
        relays = frozenset(k for k, r in enumerate(fixture.rack.wiring.relays) if r.name in names)
        for hazard in paper.guard.hazards_of_reading(terminal, relays):
            volts = terminal.range[hazard.span[1] < terminal.range[1]]
            yield _finding(paper.guard, hazard, volts, False)


def mixed_voltages(fixture: Fixture) -> list[str]:
    """One sentence for each risk, with all the terminals whose levels run it."""
    wiring, found = fixture.rack.wiring, dict[_Finding, dict[str, None]]()
    weak = [t.survives for t in wiring.terminals] + [a.withstand for a in wiring.analog]
    low, high = (
        max((s[0] for s in weak), default=-math.inf),
        min((s[1] for s in weak), default=math.inf),
    )
    for terminal in wiring.terminals:
        if not (ends := [v for v in terminal.range if math.isfinite(v) and not low <= v <= high]):
            continue
        # The most that any source can give of each end.
        reach = (
            (min(s.range[0] for s in wiring.sources), max(s.range[1] for s in wiring.sources))
            if wiring.sources
            else (0, 0)
        )
        levels = [min(max(volts, reach[0]), reach[1]) for volts in ends]
        risks = [one for volts in levels for one in _at_level(fixture, terminal, volts)]
        for finding in risks or _when_read(fixture, terminal):
            found.setdefault(finding, {})[terminal.net] = None
    return [
        f"a level on {listed(list(nets), word='or')} {risk}. {then}"
        for (risk, then), nets in found.items()
    ]
