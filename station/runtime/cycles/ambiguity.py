"""What would tell apart the suspects of an ambiguous verdict."""

from __future__ import annotations

from collections.abc import Sequence

from contours.circuit import components as w
from contours.inference.findings import Suspect
from station.units import show, show_ratio
from station.words import listed


def how_to_split(wiring: w.Wiring, suspects: Sequence[Suspect]) -> str:
    """The extra wire or instrument that would tell the likeliest suspects apart."""
    by_name = {element.name: element for element in wiring.elements}
    pair = [by_name[s.element] for s in suspects if s.element in by_name][:2]
    if len(pair) < 2:
        return "More contours that cover it would settle it."
    a, b = pair
    if suspects[0].mode == w.BRIDGED and suspects[0].nets:
        return f"Look for a short between {listed(suspects[0].nets)}."
    if all(isinstance(e, w.Line | w.Converter) for e in pair) and suspects[0].nets:
        return f"Part the wire of {suspects[0].nets[0]}, and a hand-held meter on each side will tell them apart."
    if {suspects[0].mode, suspects[1].mode} <= {*w.FUNCTIONS}:
        return (
            f"A third instrument with `{suspects[0].mode}` that reaches them would tell them apart."
        )
    for resistor in (e for e in pair if isinstance(e, w.Resistor)):
        return f"Measuring {resistor.name} with an ohmmeter would tell them apart: it should be {show(resistor.resistance, 'Ω')}."
    if w.HIGH_RESISTANCE in (suspects[0].mode, suspects[1].mode) and not wiring.resistors:
        return "A reference resistor on a spare column would tell them apart."
    for suspect in (s for s in suspects[:2] if s.mode in (w.HIGH_RESISTANCE, w.LEAKY)):
        state = "open" if suspect.mode == w.LEAKY else "closed"
        return f"Measuring across {suspect.element} with an ohmmeter while it is {state} would tell them apart."
    if {type(a), type(b)} == {w.Source, w.Meter} and suspects[0].mode == w.DEAD:
        source = a if isinstance(a, w.Source) else b
        return f"A hand-held meter on {source.name}'s output would tell them apart, and so would a second meter in the rack."
    if isinstance(a, w.Analog) and isinstance(b, w.Analog) and suspects[0].mode != w.DEAD:
        tight = min(a.tolerance, b.tolerance, key=lambda t: t.at(1.0))
        return f"Another source or meter that reaches both, good to {show_ratio(tight.gain / 2)[1:]} and {show(tight.offset / 2, 'V')}, would tell them apart."
    nets = [set(e.nets) - wiring.low_nets - {wiring.ground} for e in pair]
    if shared := sorted(map(str, nets[0] & nets[1])):
        lone = sum(shared[0] in relay.between for relay in wiring.relays) < 2
        return f"{'A second' if lone else 'Another'} relay from {shared[0]} to another bus, or a meter wired to it, would tell them apart."
    if nets[0] and nets[1]:
        return f"A relay that lets a source and a meter reach {min(map(str, nets[0]))} without {b.name} would tell them apart."
    return f"A contour that covers {a.name} but not {b.name} would tell them apart."
