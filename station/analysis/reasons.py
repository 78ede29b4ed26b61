"""Why no contour shows a fault of an element."""

from __future__ import annotations

from collections.abc import Collection
from random import Random

from contours.catalog import Catalog
from contours.circuit import components as w
from contours.circuit.joins import Joins
from contours.circuit.limits import HIGHEST_VOLTS, Limits
from contours.planning.completion import completed
from contours.planning.levels import choose_levels
from station.analysis.isolation_rates import BREAKS
from station.runtime.safety import hazards
from station.units import show


def _of_source(catalog: Catalog, index: int) -> str | None:
    """Why it drives no contour at all, if it does not."""
    network, direct = catalog.network, catalog.candidates.direct
    source, span = network.wiring.sources[index], network.wiring.sources[index].range
    low, high = max(span[0], -HIGHEST_VOLTS), min(span[1], HIGHEST_VOLTS)
    if not choose_levels(low, high):
        return f"the range of {source.name} is {show(span[0], 'V')} to {show(span[1], 'V')}, and a self-test uses no more than {show(HIGHEST_VOLTS, 'V')}"
    if any(direct.comparisons(Random(0), index)) or any(
        c.source == index for c in direct.everything or ()
    ):
        return None
    route = direct.router.between(index, direct.router.meters, Random(0))
    if route and (closed := completed(network, route)) is not None:
        limits, joins = Limits(network), Joins(network, closed)
        for hazard in (*limits.on_path(joins, index), *limits.at_risk(joins, index)):
            low, high = max(low, hazard.span[0]), min(high, hazard.span[1])
            if not choose_levels(low, high):
                name = hazards.owner(network, hazard.port)
                cause = (
                    f" if {hazards.cause(network, hazard)}"
                    if hazard.relays or hazard.unpowered
                    else ""
                )
                return f"no level of {source.name} would be safe for {name}{cause}"
    return f"no safe route leads from {source.name} to a meter"


def _has_a_route(catalog: Catalog, element: w.Element, missing: Collection[str]) -> bool:
    """Tell whether some safe contour is aimed at a missing fault that opens or joins its path."""
    faults = catalog.candidates.faults
    rows = faults.rows_of(catalog.network.wiring.elements.index(element))
    is_gross = faults.of_modes([mode for mode in missing if mode in BREAKS])
    rows = rows[(is_gross & ~faults.on_device & ~faults.is_unit)[rows]]
    return any(catalog.candidates.aimed(row, Random(0)) for row in rows.tolist())


def why_not(catalog: Catalog, element: w.Element, missing: Collection[str]) -> str:
    """`missing` are its modes that no contour of this catalog shows."""
    wiring = catalog.network.wiring
    if isinstance(element, w.Line | w.Converter):
        return "no vector shows that"
    if not isinstance(element, w.Relay | w.Analog | w.Resistor | w.Unit):
        return "no declared contour covers it"
    if isinstance(element, w.Relay) and wiring.pins.keys() & element.nets:
        return "it leads to a line or a current input, which no DC contour may drive"
    if not (wiring.sources and wiring.meters):
        return f"the rack has no {'meter' if wiring.sources else 'source'}"
    own = [k for k, s in enumerate(wiring.sources) if s is element or s.net in element.nets]
    idle = [_of_source(catalog, k) for k in (own or range(len(wiring.sources)))]
    if all(idle):
        return str(idle[0])
    terminals = [t.net for t in wiring.terminals if t.net in element.nets]
    lone = [net for net in terminals if sum(net in e.nets for e in wiring.elements) == 1]
    if isinstance(element, w.Relay) and lone and w.STUCK_OPEN in missing:
        return f"nothing else is wired to {lone[0]}, so it needs a plug that reaches that terminal"
    if _has_a_route(catalog, element, missing):
        return "the fault would hardly change a reading, since the signal there is too small or has another path"
    if {w.STUCK_CLOSED, w.LEAKY}.issuperset(missing):
        return "no safe setting has a source on one side of it and a meter on the other"
    if {w.HIGH_RESISTANCE, w.LEAKY}.issuperset(missing):
        return "no load draws enough current through it"
    if isinstance(element, w.Analog) and w.DEAD not in missing:
        return "no safe levels, or no other instrument, would show that"
    return "no safe path from a source to a meter depends on it"
