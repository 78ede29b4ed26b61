"""Which functions of which elements a reading rests on."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from contours.circuit import components as w
from station.rackfile.model import Measurement
from station.runtime.terminals.held import Drive, Held


def functions_used(
    wiring: w.Wiring, m: Measurement, elements: Collection[str], held: Iterable[Held] = ()
) -> set[str]:
    """Each as `smu current`. A source's current counts even if the rack file does not declare it."""
    found, forces = set(), {level.forces for level in m.hold} | {m.forces}
    for element in (e for e in wiring.analog if e.name in elements):
        names = [m.read] if element.function(m.read) else []
        if isinstance(element, w.Source):
            names = [w.CURRENT] if {w.CURRENT, w.RESISTANCE} & {m.read, *forces} else []
            if "sine" in forces and element.function(w.AC):
                names.append(w.AC)
        found |= {w.function_name(element.name, name) for name in names}
    for drive in (one for one in held if isinstance(one, Drive)):
        if drive.forces_current or drive.hertz:
            name = w.AC if drive.hertz else w.CURRENT
            found.add(w.function_name(wiring.sources[drive.source].name, name))
    return found
