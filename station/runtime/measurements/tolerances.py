"""How far two good racks may differ on one measurement. It is kept with each part, for the fleet."""

from __future__ import annotations

from collections.abc import Mapping

from contours.circuit.components import AC, CURRENT, Wiring
from station.rackfile.model import Measurement
from station.units import show
from station.value import Value

_UNITS = {"current": "A"}


def _conditions(m: Measurement) -> str:
    """Without the names of the terminals, which racks need not share."""
    levels = [(m.forces, m.level)] if m.forces else []
    levels += [(one.forces, one.level) for one in m.hold]
    words = [show(level, _UNITS.get(str(forces), "V"), 6) for forces, level in levels]
    words += [show(value, unit, 6) for value, unit in ((m.hertz, "Hz"), (m.offset, "V")) if value]
    words += [f"{name} {'high' if level else 'low'}" for name, level in m.lines]
    words += m.connect
    if m.magnitude:
        words.append("magnitude")
    return ", ".join(words)


def _stimulus_share(wiring: Wiring, m: Measurement, value: Value) -> float | None:
    """The most by which the stimulus may be off, as a share of itself. None if that is not known."""
    if m.hold or m.connect:
        return None
    if not (m.forces and m.level):
        return 0.0
    function = CURRENT if m.forces == "current" else AC if m.hertz else None
    rated = [
        source.function(function) if function else source
        for source in wiring.sources
        if source.name in value.elements
    ]
    return max((one.tolerance.at(m.level) / abs(m.level) for one in rated if one), default=None)


def tolerances(
    wiring: Wiring, measurements: Mapping[str, Measurement], values: Mapping[str, Value]
) -> dict[str, tuple[str, str, float, float | None]]:
    """For each reading: its unit, its conditions, its uncertainty, and the share of its stimulus."""
    found = {}
    for name, value in values.items():
        if not value.problem and value.uncertainty:
            m = measurements[name]
            share = _stimulus_share(wiring, m, value)
            rounded = float(f"{value.uncertainty:.3g}"), share and float(f"{share:.3g}")
            found[name] = m.unit, _conditions(m), *rounded
    return found
