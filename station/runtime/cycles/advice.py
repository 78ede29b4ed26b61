"""A verdict in words that a technician can act on."""

from __future__ import annotations

from collections.abc import Sequence

from contours.circuit import components as w
from contours.goal import Goal
from contours.inference.estimates import Size
from contours.inference.findings import Suspect
from contours.inference.verdict import Conclusion
from drivers.described_roles import channel_name
from drivers.roles import Channel
from station.rackfile.model import RackFile
from station.runtime.cycles import coverage, miswiring
from station.runtime.cycles.ambiguity import how_to_split
from station.runtime.cycles.coverage import OPEN_OHMS
from station.runtime.cycles.miswiring import where
from station.units import show, show_chance, show_ratio
from station.words import listed

_STATES = {
    w.STUCK_OPEN: "is stuck open",
    w.STUCK_CLOSED: "is stuck closed",
    w.HIGH_RESISTANCE: "has a worn contact",
    w.LEAKY: "leaks while it is open",
    w.INTERMITTENT: "sometimes fails to close",
    w.DEAD: "is dead",
    w.GAIN: "has a gain error",
    w.OFFSET: "has an offset error",
    w.NONLINEAR: "is nonlinear",
    w.NOISY: "is noisy",
    w.VALUE: "has the wrong value",
    w.FAULTY: "is faulty",
    w.REVERSED: "has its high and low leads reversed",
    w.MISWIRED: "is not wired as the rack file says",
    w.AC: "has an AC error",
    w.CURRENT: "has a current error",
    w.RESISTANCE: "has an error in ohms",
    w.FREQUENCY: "has a frequency error",
    w.STUCK_LOW: "is stuck low",
    w.STUCK_HIGH: "is stuck high",
    w.OPEN: "is open",
    w.BRIDGED: "is bridged",
    w.WRONG_CODE: "gives a wrong code",
}
_CHANGEOVER = {w.STUCK_OPEN: "never operates", w.STUCK_CLOSED: "never releases"}
_STUCK = {
    w.STUCK_OPEN: " A contact that has worn to more than {0} would read the same.",
    w.STUCK_CLOSED: " A leak of less than {1} would read the same.",
}
_WAYS = {
    w.DEAD: "a dead one",
    w.GAIN: "a gain error",
    w.OFFSET: "an offset",
    w.NOISY: "noise",
    w.REVERSED: "reversed leads",
    w.MISWIRED: "a lead of it that is on another net",
    "clips": "clipping",
    "bow": "a bow",
    **{name: f"an error in its {name}" for name in w.FUNCTIONS},
    **{mode: f"a pin that {_STATES[mode]}" for mode in w.LINE_MODES},
}
_RECALIBRATE = "Recalibrate it, or replace it or its cable"
_ACTIONS = {
    w.HIGH_RESISTANCE: "Tighten the terminals on both sides of it. If that does not help, replace the relay",
    w.LEAKY: "Clean and dry the card around it. If that does not help, replace the relay",
    w.INTERMITTENT: "Reseat its card or its leads. If that does not help, replace the relay",
    w.GAIN: _RECALIBRATE,
    w.OFFSET: _RECALIBRATE,
    "clips": "Check its range and limit settings and its supply, then have it repaired",
    w.NONLINEAR: "Calibrating its ends will not mend that, so have it repaired",
    w.NOISY: "Check its leads, its shield and its integration time, then have it repaired",
    w.VALUE: "Check its connections, then replace it",
    w.FAULTY: "Replace it",
    w.REVERSED: "Exchange them",
    w.MISWIRED: "Put that right, or let `station commission` correct the file",
    **dict.fromkeys(w.FUNCTIONS, _RECALIBRATE),
    **dict.fromkeys(w.LINE_MODES, "Check its wire for a break or a short, then replace it"),
    w.WRONG_CODE: "Check that its nets are listed from the lowest bit up, and its `code`, then replace it",
}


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
        # Only the card knows the layout that its channels are numbered by.
        known = number is not None and not (switch and switch.layout and element.crosspoint)
        throws = [c.between[1] for c in element.contacts if not c.is_low]
        nets = f"between {element.between[0]} and {' or '.join(throws)}"
        places += [f"channel {number}", nets] if known else [nets]
    else:
        if element.channel is not None:
            places.append(f"channel {element.channel}")
        if isinstance(element, w.Line) and instrument.description:
            places.append(f"bit {element.bit}")
        if isinstance(element, w.Line):
            places.append(f"on {element.net}")
        places.append(f"at {instrument.connection.address}")
    return f"{kind} {element.name} ({', '.join(places)})"


def _where(suspect: Suspect) -> str:
    """Say where a function has the stated error. Elsewhere it may have another."""
    if decade := suspect.decade:
        unit = "A" if suspect.mode == w.CURRENT else "Ω"
        return f" between {show(decade, unit)} and {show(10 * decade, unit)}"
    return f" at {show(suspect.hertz, 'Hz')}" if suspect.hertz else ""


def _amount(size: Size) -> str:
    def one(value: float, digits: int) -> str:
        if size.of == "failures":
            return f"{value:.0%}" if value >= 0.01 else f"{value:.1%}"
        return show(value, size.unit, digits) if size.unit else show_ratio(value)

    low, high = size.interval
    if size.unit == "Ω" and high >= OPEN_OHMS:
        return f"more than {one(low, 2)}"
    digits = 2 if high - low > 0.05 * abs(size.value) else 3
    ends = [one(end, digits) for end in size.interval]
    value = one(size.value, digits)
    return value if ends[0] == ends[1] else f"{value} ({ends[0]} to {ends[1]})"


def _state(element: w.Element, suspect: Suspect) -> str:
    """What is wrong with it, by how much, and what would be good."""
    state, size = _STATES[suspect.mode], suspect.size
    if isinstance(element, w.Relay) and element.changes_over:
        state = _CHANGEOVER.get(suspect.mode, state)
    if suspect.nets:
        pin = f" at {suspect.nets[0]}" if isinstance(element, w.Converter) else ""
        return state + pin + "".join(f" to {net}" for net in suspect.nets[1:])
    if size is None or suspect.mode in _STUCK:
        return state
    amount = _amount(size)
    match element, size.of:
        case _, "failures":
            return f"fails to close in {amount} of its operations"
        case w.Relay() as relay, _ if suspect.mode == w.LEAKY:
            return f"leaks through {amount} while it is open, where a good one has {show(relay.isolation, 'Ω')} or more"
        case w.Relay() as relay, _:
            return f"{state} of {amount}, against a limit of {show(relay.contact_resistance, 'Ω')}"
        case w.Resistor() as resistor, _:
            return f"measures {amount}, and should be {show(resistor.resistance, 'Ω')}"
        case w.Analog() as analog, name if function := analog.function(name):
            return f"{state} of {amount}{_where(suspect)}, against a tolerance of {show_ratio(function.tolerance.gain)[1:]}"
        case w.Analog() as analog, w.GAIN:
            return f"{state} of {amount}, against a tolerance of {show_ratio(analog.tolerance.gain)[1:]}"
        case w.Analog() as analog, w.OFFSET:
            return (
                f"{state} of {amount}, against a tolerance of {show(analog.tolerance.offset, 'V')}"
            )
        case w.Analog() as analog, "bow":
            return f"{state}: it bows by {amount}, against a tolerance of {show(analog.bow_bound, 'V')}"
        case w.Analog() as analog, "noise":
            return (
                f"{state}: it scatters by {amount}, where a good one has {show(analog.quiet, 'V')}"
            )
    return f"{state}: it clips at {amount}"


def _look_first(wiring: w.Wiring, element: w.Element, suspect: Suspect, goal: Goal) -> str:
    """What no contour can tell from this fault."""
    is_silent = suspect.mode == w.DEAD or (
        suspect.mode == w.VALUE and bool(suspect.size and suspect.size.interval[1] >= OPEN_OHMS)
    )
    nets = [net for net in element.nets if net not in wiring.low_nets]
    checks = []
    if goal.unproven and is_silent and nets and not getattr(element, "scans", None):
        checks.append(
            f"that it is really on {where(wiring, *nets)}: this wiring has not passed yet, and a lead on a terminal's place reads the same"
        )
    is_wired = isinstance(element, w.Relay) and not element.crosspoint
    if goal.unproven and is_wired and suspect.mode == w.STUCK_OPEN:
        checks.append(
            "that it is wired as the file says: this wiring has not passed yet, and a wire that is off or on a terminal reads the same"
        )
    if not goal.unproven and suspect.mode == w.DEAD and nets and wiring.relays:
        checks.append(
            "that no cable has been moved since the last healthy self-test, which `station commission` does"
        )
    pins = [net for group in wiring.plug for net in group if net in nets and net != wiring.ground]
    if goal.plug and pins and suspect.mode in (w.STUCK_OPEN, w.HIGH_RESISTANCE, w.INTERMITTENT):
        checks.insert(0, f"that the plug makes contact at {listed(pins)}")
    return ", and ".join(checks)


def _fault(rack: RackFile, suspect: Suspect, goal: Goal, rewired: str) -> str:
    """`rewired` is how the rack would differ from its file, if a miswiring fits."""
    element = next(e for e in rack.wiring.elements if e.name == suspect.element)
    way = "clips" if suspect.size and suspect.size.of == "clips" else suspect.mode
    action = _ACTIONS.get(way, "Replace it or its cable")
    if first := _look_first(rack.wiring, element, suspect, goal):
        action = f"First check {first}. If that is in order, {action[0].lower()}{action[1:]}"
    ends = (
        [show(end, suspect.size.unit, 2) for end in suspect.size.interval] if suspect.size else []
    )
    alike = _STUCK.get(suspect.mode, "").format(*ends) if ends else ""
    if suspect.alike:
        alike = f" The readings would fit {listed([_WAYS[way] for way in suspect.alike], word='or')} as well."
    state = _state(element, suspect)
    if rewired and suspect.mode == w.MISWIRED:
        state += f" ({rewired})"
        alike = " A dead one would read the same." if w.DEAD in suspect.alike else alike
    elif rewired and w.MISWIRED in suspect.alike:
        state, alike = f"{state} or miswired", f" The readings would fit as well if {rewired}."
    confidence = show_chance(suspect.probability, goal.target)
    return f"{locate(rack, element)} {state}, with confidence {confidence}. {action}.{alike}"


def _roughly(probability: float) -> str:
    if probability < 0.01:
        return "under 0.01"
    return "over 0.99" if probability > 0.99 else f"{probability:.2f}"


def _suspects(suspects: Sequence[Suspect]) -> str:
    return listed([f"{s.element} ({s.mode}, {_roughly(s.probability)})" for s in suspects], 6)


def _named(rack: RackFile, found: Conclusion, goal: Goal) -> str:
    rewired = miswiring.what_differs(found.miswiring) if found.miswiring else ""
    sentences = [_fault(rack, fault, goal, rewired) for fault in found.faults]
    others = found.suspects[len(found.faults) :]
    if goal.find_all and found.rest_clear:
        sentences.append(
            f"The rest is good, with confidence {show_chance(found.fault_free, goal.target)}."
        )
        sentences += coverage.not_tested(found)
    elif goal.find_all and others:
        sentences.append(f"The rest could not be cleared; suspect {_suspects(others)}.")
    elif goal.find_all:
        sentences.append("The rest could not be cleared.")
    if found.miswiring and found.blames_no_element:
        sentences.append(miswiring.explain(found.miswiring, goal.target))
    return " ".join(sentences)


def _why_inconclusive(rack: RackFile, found: Conclusion, goal: Goal) -> str:
    first = found.suspects[0] if found.suspects else None
    if found.miswiring:
        return miswiring.explain(found.miswiring, goal.target)
    if first and first.element.startswith(w.PLUG):
        return "The readings fit a plug that is missing or broken. Check that it is fitted, and wired as the rack file says."
    if (
        first
        and first.mode == w.STUCK_CLOSED
        and first.element in found.untested
        and found.blames_no_element
    ):
        return (
            "The readings fit a relay that is stuck closed to the unit under test, which the self-test's "
            "levels may then have reached. Empty the fixture, and add --terminals-open."
        )
    if found.blames_no_element:
        text = "The readings fit no lasting fault of one or two elements. Suspect a loose or cut wire, or an intermittent contact."
        if rack.wiring.terminals and not goal.terminals_open:
            text += " A relay that is stuck closed to the unit under test does that too: empty the fixture, and add --terminals-open."
        return text
    if first and first.mode == w.INTERMITTENT:
        return f"A contact failed and then worked. More operations may tell which, as with --exercise {max(20, 3 * goal.exercise)}."
    if not found.posterior:
        return "No contour can test any element. Wire a source to a meter, or declare a contour. `station analyze rack` gives the reasons."
    if not first and all(e.name in found.untested for e in rack.wiring.elements):
        return "No element can be tested in full, so none is cleared. `station analyze rack` gives the reasons."
    reached = show_chance(found.confidence, goal.target)
    if first and first.probability > found.fault_free:
        rivals = [f"{one.element} may be to blame instead." for one in found.suspects[1:2]]
        sentence = (
            f"The confidence that {first.element} is faulty reached {reached}, short of the target."
        )
        return " ".join([sentence, *rivals, how_to_split(rack.wiring, found.suspects)])
    doubted = [name for name in found.posterior if name not in (*found.cleared, *found.untested)]
    if doubted and found.confidence >= goal.target:
        return (
            f"No contour that ran has ruled out every fault of {listed(doubted, 4)}, so the rack is not cleared. "
            "Another contour would, such as a declared one, or a further source or meter."
        )
    doubted = doubted or sorted(found.posterior, key=lambda name: -found.posterior[name])[:3]
    return (
        f"The confidence that nothing is faulty reached {reached}, and no contour is left that would raise it. "
        f"It would rise with another contour that covers {listed(doubted, 4)}, such as a declared one, "
        "or with a further source or meter."
    )


def explain(rack: RackFile, found: Conclusion, goal: Goal) -> str:
    if found.verdict == "healthy":
        return coverage.explain(rack.wiring, found, goal)
    if found.verdict == "fault":
        return _named(rack, found, goal)
    if found.verdict == "ambiguous":
        confidence, suspects = show_chance(found.confidence, goal.target), _suspects(found.suspects)
        text = f"One of these is faulty, with confidence {confidence}: {suspects}. No contour was found that tells them apart. {how_to_split(rack.wiring, found.suspects)}"
        return (
            f"{text} {miswiring.explain(found.miswiring, goal.target)}" if found.miswiring else text
        )
    text = _why_inconclusive(rack, found, goal)
    return f"{text} Look first at {_suspects(found.suspects)}." if found.suspects else text


def warnings_of(rack: RackFile, found: Conclusion) -> tuple[str, ...]:
    if not found.contact_ohms:
        return ()
    low, high = (show(ohms, "Ω", 2) for ohms in found.contact_ohms)
    return (
        f"All contacts read alike, between {low} and {high}, which is more than {rack.path} allows. So its "
        "`contact_resistance` is wrong, as with a card that has protection resistors. This cycle judged "
        f"the contacts against {high}. Correct the figure.",
    )
