"""A verdict in words that a technician can act on."""

from __future__ import annotations

from collections.abc import Sequence

from contours import wiring as w
from contours.findings import Conclusion, Suspect
from drivers.described_roles import channel_name
from drivers.roles import Channel
from station.rackfile.model import RackFile
from station.units import show, show_chance, show_ratio

_STATES = {
    w.STUCK_OPEN: "is stuck open",
    w.STUCK_CLOSED: "is stuck closed",
    w.DEAD: "is dead",
    w.GAIN: "has a gain error",
    w.OFFSET: "has an offset error",
    w.FAULTY: "is faulty",
}


def listed(names: Sequence[str], most: int = 8) -> str:
    shown = [*names[:most], *([f"{len(names) - most} more"] if len(names) > most else [])]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def locate(rack: RackFile, element: w.Element) -> str:
    """An element's name, and where to find it."""
    kind = "Instrument" if isinstance(element, w.Unit) else type(element).__name__
    if element.instrument is None:
        return f"{kind} {element.name}"
    instrument = rack.instruments[element.instrument]
    places = [f"{element.instrument}, {instrument.driver}"]
    switch = instrument.description and instrument.description.switch
    if isinstance(element, w.Relay):
        if element.crosspoint:
            places.append("card in slot {}, row {}, column {}".format(*element.crosspoint))
        number = (
            channel_name(switch, Channel(element.channel, element.crosspoint))
            if switch
            else element.channel
        )
        places += [f"channel {number}"] * (number is not None) + [
            "between {} and {}".format(*element.between)
        ]
    else:
        places += [f"channel {element.channel}"] * (element.channel is not None) + [
            f"at {instrument.connection.address}"
        ]
    return f"{kind} {element.name} ({', '.join(places)})"


def _fault(rack: RackFile, suspect: Suspect, conclusion: Conclusion) -> str:
    element = next(e for e in rack.wiring.elements if e.name == suspect.element)
    state = _STATES[suspect.mode]
    estimate = next((e for e in conclusion.estimates if e.element == suspect.element), None)
    if estimate and isinstance(element, w.Analog) and suspect.mode == w.GAIN:
        state += f" of {show_ratio(estimate.gain)}, against a tolerance of {show_ratio(element.tolerance.gain)[1:]}"
    if estimate and isinstance(element, w.Analog) and suspect.mode == w.OFFSET:
        state += f" of {show(estimate.offset, 'V')}, against a tolerance of {show(element.tolerance.offset, 'V')}"
    action = "Replace it" if suspect.mode == w.FAULTY else "Replace it or its cable"
    if suspect.mode in (w.GAIN, w.OFFSET):
        action = "Recalibrate it, or replace it or its cable"
    return f"{locate(rack, element)} {state}, with confidence {show_chance(suspect.probability)}. {action}."


def _suspects(suspects: Sequence[Suspect]) -> str:
    return listed([f"{s.element} ({s.mode}, {s.probability:.2f})" for s in suspects], 6)


def how_to_split(wiring: w.Wiring, suspects: Sequence[Suspect]) -> str:
    """The extra wire or instrument that would tell the likeliest suspects apart."""
    by_name = {element.name: element for element in wiring.elements}
    pair = [by_name[s.element] for s in suspects if s.element in by_name][:2]
    if len(pair) < 2:
        return "More contours that cover it would settle it."
    a, b = pair
    if (
        isinstance(a, w.Analog)
        and isinstance(b, w.Analog)
        and suspects[0].mode in (w.GAIN, w.OFFSET)
    ):
        tight = min(a.tolerance, b.tolerance, key=lambda t: t.at(1.0))
        return f"Another source or meter that reaches both, good to {show_ratio(tight.gain / 2)[1:]} and {show(tight.offset / 2, 'V')}, would tell them apart."
    nets = [
        {*getattr(e, "between", ()), *(getattr(e, key, None) for key in ("net", "input", "output"))}
        - {None}
        for e in pair
    ]
    if shared := sorted(map(str, nets[0] & nets[1])):
        return f"A second relay from {shared[0]} to another bus, or a meter wired to it, would tell them apart."
    if nets[0] and nets[1]:
        return f"A relay that lets a source and a meter reach {min(map(str, nets[0]))} without {b.name} would tell them apart."
    return f"A contour that covers {a.name} but not {b.name} would tell them apart."


def explain(rack: RackFile, conclusion: Conclusion, find_all: bool, focused: bool) -> str:
    confidence, others = (
        show_chance(conclusion.confidence),
        conclusion.suspects[len(conclusion.faults) :],
    )
    untested = f" Not tested: {listed(conclusion.untested)}." if conclusion.untested else ""
    if conclusion.verdict == "healthy":
        unseen = (
            " Contact resistance, leakage, AC and current are not checked."
            if rack.wiring.analog
            else ""
        )
        return f"{'The elements checked are sound' if focused else 'The rack is healthy'}, with confidence {confidence}.{untested}{unseen}"
    if conclusion.verdict == "fault":
        text = " ".join(_fault(rack, fault, conclusion) for fault in conclusion.faults)
        if find_all and conclusion.rest_clear:
            return f"{text} The rest is sound, with confidence {show_chance(conclusion.sound)}.{untested}"
        return (
            f"{text} The rest could not be cleared{'; suspect ' + _suspects(others) if others else ''}."
            if find_all
            else text
        )
    if conclusion.verdict == "ambiguous":
        return f"There is a fault, with confidence {confidence}, but no contour can tell apart {_suspects(others)}. {how_to_split(rack.wiring, others)}"
    look = f" Look first at {_suspects(others)}." if others else ""
    if conclusion.fits_nothing:
        return f"The readings fit no lasting fault of one or two elements. Suspect a loose or cut wire, or an intermittent contact.{look}"
    if not conclusion.posterior:
        return "No contour can test any element. Wire a source to a meter, or declare a contour."
    return f"The contours ran out before the confidence reached its target. The chance that nothing is faulty is {show_chance(conclusion.sound)}.{look}"
