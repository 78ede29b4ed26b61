"""What a healthy verdict speaks for, in words: what was covered first, and then the detection limits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from contours.circuit import components as w
from contours.faults.detection import Floors
from contours.goal import Goal
from contours.inference.verdict import Conclusion
from station.runtime.cycles.unchecked import would_check
from station.units import show, show_chance, show_ratio
from station.words import listed

OPEN_OHMS = 1e11
"""From here up, a resistance is as good as an open circuit."""


def speaks_for(floors: Floors) -> str:
    limits = (
        ("a contact of {} or more", floors.contact_resistance),
        ("a leak of {} or less", floors.isolation),
    )
    return ", and ".join(
        text.format(show(ohms, "Ω", 2)) for text, ohms in limits if ohms is not None
    )


def of_resistors(values: Mapping[str, tuple[float, float]]) -> Iterator[str]:
    """Yield sentences on how far the resistors' values are known."""
    spans = []
    for name, (low, high) in values.items():
        ends = [f"above {show(low, 'Ω', 2)}"] if low > 0 else []
        if high < OPEN_OHMS:
            ends.append(f"below {show(high, 'Ω', 2)}")
        if ends:
            spans.append(f"{name} is {' and '.join(ends)}")
    if spans:
        yield f"Of the resistors' values, it shows only that {'; '.join(spans[:8])}."
    if values:
        yield "What is said of the contacts rests on the resistors' stated values."


def not_tested(found: Conclusion) -> Iterator[str]:
    if found.untested:
        yield f"Not tested: {listed(found.untested)}."


def _left_out(wiring: w.Wiring, found: Conclusion) -> Iterator[str]:
    """A cycle that was asked about some elements says nothing of the others."""
    spoken_for = {*found.cleared, *found.untested, *(one.element for one in found.faults)}
    if others := [e.name for e in wiring.elements if e.name not in spoken_for]:
        yield f"Left out of this cycle: {listed(others, 4)}."


def _of_relays(wiring: w.Wiring, found: Conclusion, goal: Goal) -> Iterator[str]:
    if limits := speaks_for(found.floors):
        yield f"In the tested relays, it rules out {limits}."
        if relays := list(dict.fromkeys(one.element for one in found.unseen if not one.nets)):
            yield f"That does not hold for each single contact of {listed(relays, 4)}."
    done = {*(contact.element for contact in found.contacts), *found.untested}
    left = [relay.name for relay in wiring.relays if relay.name not in done]
    if goal.full and left and (wiring.resistors or found.contacts):
        yield f"Not measured, since no load's current can be followed through them: {listed(left)}."


def _of_functions(wiring: w.Wiring, found: Conclusion, goal: Goal) -> Iterator[str]:
    if wiring.analog and not any(element.functions for element in wiring.analog):
        yield "AC and current are not checked, since the rack file declares none."
    errors = [
        f"{show_ratio(one.resolution)[1:]} in {w.function_name(one.element, one.function)}"
        for one in found.functions
    ]
    if errors:
        yield f"It rules out an error of {listed(errors, 8)}."
    needs: dict[str, list[str]] = {}
    for name, need in would_check(wiring, found.untested, goal.terminals_open).items():
        needs.setdefault(need, []).append(name)
    yield from (f"Checking {listed(names, 4)} takes {need}." for need, names in needs.items())
    if bridges := [" to ".join(one.nets) for one in found.unseen if one.nets]:
        yield f"No vector would show a bridge from {listed(bridges, 4, 'or')}."
    tables = [c.name for c in wiring.converters if c.name in found.cleared]
    if tables and not goal.full:
        yield f"Only --full tries every row of the table of {listed(tables)}."


def explain(wiring: w.Wiring, found: Conclusion, goal: Goal) -> str:
    cleared = sum(element.name in found.cleared for element in wiring.elements)
    sentences = [
        f"{cleared:,} of {len(wiring.elements):,} elements were tested and are good, with confidence "
        f"{show_chance(found.confidence, goal.target)}.",
        *not_tested(found),
        *_left_out(wiring, found),
        *_of_relays(wiring, found, goal),
        *(of_resistors(found.values) if goal.focus is None else ()),
    ]
    if found.floors.drift and found.in_tolerance is not None:
        sentences.append(
            "An instrument may have drifted by less than its detection limit. The probability that "
            f"all are within tolerance is at least {show_chance(found.in_tolerance, goal.target)}."
        )
    return " ".join([*sentences, *_of_functions(wiring, found, goal)])
