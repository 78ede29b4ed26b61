"""A verdict in words that a technician can act on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from contours.belief.findings import Conclusion, Floors, Suspect
from contours.belief.sizes import Size
from contours.circuit import components as w
from contours.cycle import Goal
from drivers.described_roles import channel_name
from drivers.roles import Channel
from station.rackfile.model import RackFile
from station.runtime.cycles.miswiring import where
from station.runtime.cycles.unchecked import would_check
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
    "clips": "clipping",
    "bow": "a bow",
    **{name: f"an error in its {name}" for name in w.FUNCTIONS},
    **{mode: f"a pin that {_STATES[mode]}" for mode in w.LINE_MODES},
}
_OPEN_OHMS = 1e11
"""From here up, a resistance is as good as an open circuit."""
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
        places += [f"channel {number}"] * known + [nets]
    else:
        places += [f"channel {element.channel}"] * (element.channel is not None)
        if isinstance(element, w.Line):
            places += [f"bit {element.bit}"] * bool(instrument.description) + [f"on {element.net}"]
        places.append(f"at {instrument.connection.address}")
    return f"{kind} {element.name} ({', '.join(places)})"


def _amount(size: Size) -> str:
    def one(value: float, digits: int) -> str:
        if size.of == "failures":
            return f"{value:.0%}" if value >= 0.01 else f"{value:.1%}"
        return show(value, size.unit, digits) if size.unit else show_ratio(value)

    low, high = size.interval
    if size.unit == "Ω" and high >= _OPEN_OHMS:
        return f"more than {one(low, 2)}"
    digits = 2 if high - low > 0.05 * abs(size.value) else 3
    ends = [one(end, digits) for end in size.interval]
    return one(size.value, digits) + f" ({ends[0]} to {ends[1]})" * (ends[0] != ends[1])


def _state(element: w.Element, suspect: Suspect) -> str:
    """What is wrong with it, by how much, and what would be sound."""
    state, size = _STATES[suspect.mode], suspect.size
    if isinstance(element, w.Relay) and element.changes_over:
        state = _CHANGEOVER.get(suspect.mode, state)
    if suspect.nets:
        pin = f" at {suspect.nets[0]}" * isinstance(element, w.Converter)
        return state + pin + "".join(f" to {net}" for net in suspect.nets[1:])
    if size is None or suspect.mode in _STUCK:
        return state
    amount = _amount(size)
    match element, size.of:
        case _, "failures":
            return f"fails to close in {amount} of its operations"
        case w.Relay() as relay, _ if suspect.mode == w.LEAKY:
            return f"leaks through {amount} while it is open, where a sound one has {show(relay.isolation, 'Ω')} or more"
        case w.Relay() as relay, _:
            return f"{state} of {amount}, against a limit of {show(relay.contact_resistance, 'Ω')}"
        case w.Resistor() as resistor, _:
            return f"measures {amount}, and should be {show(resistor.resistance, 'Ω')}"
        case w.Analog() as analog, name if function := analog.function(name):
            where = f" at {show(suspect.hertz, 'Hz')}" if suspect.hertz else ""
            return f"{state} of {amount}{where}, against a tolerance of {show_ratio(function.tolerance.gain)[1:]}"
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
                f"{state}: it scatters by {amount}, where a sound one has {show(analog.quiet, 'V')}"
            )
    return f"{state}: it clips at {amount}"


def _look_first(wiring: w.Wiring, element: w.Element, suspect: Suspect, goal: Goal) -> str:
    """What no contour can tell from this fault."""
    is_silent = suspect.mode == w.DEAD or (
        suspect.mode == w.VALUE and bool(suspect.size and suspect.size.interval[1] >= _OPEN_OHMS)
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


def _fault(rack: RackFile, suspect: Suspect, goal: Goal) -> str:
    element = next(e for e in rack.wiring.elements if e.name == suspect.element)
    way = "clips" if suspect.size and suspect.size.of == "clips" else suspect.mode
    action = _ACTIONS.get(way, "Replace it or its cable")
    if first := _look_first(rack.wiring, element, suspect, goal):
        action = f"First check {first}. If so, {action[0].lower()}{action[1:]}"
    ends = (
        [show(end, suspect.size.unit, 2) for end in suspect.size.interval] if suspect.size else []
    )
    alike = _STUCK.get(suspect.mode, "").format(*ends) if ends else ""
    if suspect.alike:
        alike = f" The readings would fit {listed([_WAYS[way] for way in suspect.alike], word='or')} as well."
    return f"{locate(rack, element)} {_state(element, suspect)}, with confidence {show_chance(suspect.probability, goal.target)}. {action}.{alike}"


def _suspects(suspects: Sequence[Suspect]) -> str:
    return listed([f"{s.element} ({s.mode}, {s.probability:.2f})" for s in suspects], 6)


def speaks_for(floors: Floors) -> str:
    found = [
        text.format(show(ohms, "Ω", 2))
        for text, ohms in (
            ("a contact of {} or more", floors.contact_resistance),
            ("a leak of {} or less", floors.isolation),
        )
        if ohms is not None
    ]
    return ", and ".join(found)


def only_checked(values: Mapping[str, tuple[float, float]]) -> str:
    """How far the resistors' values are known. Each sentence starts with a space."""
    spans = [
        f"{name} is "
        + " and ".join(
            [f"above {show(low, 'Ω', 2)}"] * (low > 0)
            + [f"below {show(high, 'Ω', 2)}"] * (high < _OPEN_OHMS)
        )
        for name, (low, high) in values.items()
        if low > 0 or high < _OPEN_OHMS
    ]
    checked = f" Of the resistors' values, it shows only that {'; '.join(spans[:8])}." * bool(spans)
    return checked + " What is said of the contacts rests on the resistors' stated values." * bool(
        values
    )


def _unseen(conclusion: Conclusion) -> str:
    relays = list(dict.fromkeys(one.element for one in conclusion.unseen))
    return f" That does not hold for each single contact of {listed(relays, 4)}." * bool(relays)


def _unmeasured(wiring: w.Wiring, conclusion: Conclusion) -> str:
    done = {*(contact.element for contact in conclusion.contacts), *conclusion.untested}
    left = [relay.name for relay in wiring.relays if relay.name not in done]
    return (
        f" Not measured, since no reference's current can be followed through them: {listed(left)}."
        * bool(left)
    )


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


def _of_functions(wiring: w.Wiring, conclusion: Conclusion, goal: Goal) -> str:
    """Each sentence starts with a space."""
    if wiring.analog and not any(element.functions for element in wiring.analog):
        text = " AC and current are not checked, since the rack file declares none."
    else:
        errors = [
            f"{show_ratio(one.resolution)[1:]} in {w.function_name(one.element, one.function)}"
            for one in conclusion.functions
        ]
        text = f" It rules out an error of {listed(errors, 8)}." * bool(errors)
    needs: dict[str, list[str]] = {}
    for name, need in would_check(wiring, conclusion.untested, goal.terminals_open).items():
        needs.setdefault(need, []).append(name)
    text += "".join(f" Checking {listed(names, 4)} takes {need}." for need, names in needs.items())
    tables = [c.name for c in wiring.converters if c.name in conclusion.cleared and not goal.full]
    return text + f" Only --full tries every row of the table of {listed(tables)}." * bool(tables)


def explain(rack: RackFile, conclusion: Conclusion, goal: Goal) -> str:
    find_all, focused = goal.find_all, goal.focus is not None
    confidence, sound = (
        show_chance(p, goal.target) for p in (conclusion.confidence, conclusion.sound)
    )
    others = conclusion.suspects[len(conclusion.faults) :]
    untested = f" Not tested: {listed(conclusion.untested)}." if conclusion.untested else ""
    if conclusion.verdict == "healthy":
        floors = speaks_for(conclusion.floors)
        unseen = f" That rules out {floors}." * bool(floors) + only_checked(conclusion.values) * (
            not focused
        )
        unseen += _unseen(conclusion) * bool(floors)
        unseen += _of_functions(rack.wiring, conclusion, goal)
        unmeasured = _unmeasured(rack.wiring, conclusion) * bool(
            goal.full and rack.wiring.resistors
        )
        return f"{'The elements checked are sound' if focused else 'The rack is healthy'}, with confidence {confidence}.{untested}{unmeasured}{unseen}"
    if conclusion.verdict == "fault":
        text = " ".join(_fault(rack, fault, goal) for fault in conclusion.faults)
        if find_all and conclusion.rest_clear:
            return f"{text} The rest is sound, with confidence {sound}.{untested}"
        return (
            f"{text} The rest could not be cleared{'; suspect ' + _suspects(others) if others else ''}."
            if find_all
            else text
        )
    if conclusion.verdict == "ambiguous":
        return f"There is a fault, with confidence {confidence}, but no contour can tell apart {_suspects(others)}. {how_to_split(rack.wiring, others)}"
    look = f" Look first at {_suspects(others)}." if others else ""
    if others and others[0].element.startswith(w.PLUG):
        return f"The readings fit a plug that is missing or broken. Check that it is fitted, and wired as the rack file says.{look}"
    if conclusion.fits_nothing:
        device = (
            " A relay that is stuck closed to the device does that too: empty the fixture, and add --terminals-open."
            * bool(rack.wiring.terminals and not goal.terminals_open)
        )
        return f"The readings fit no lasting fault of one or two elements. Suspect a loose or cut wire, or an intermittent contact.{device}{look}"
    if others and others[0].mode == w.INTERMITTENT:
        return f"A contact failed and then worked. More operations may tell which, as with --exercise {max(20, 3 * goal.exercise)}.{look}"
    if not conclusion.posterior:
        return "No contour can test any element. Wire a source to a meter, or declare a contour. `station analyze rack` gives the reasons."
    if not others and all(e.name in conclusion.untested for e in rack.wiring.elements):
        return "No element can be tested in full, so none is cleared. `station analyze rack` gives the reasons."
    return f"The contours ran out before the confidence reached its target. The chance that nothing is faulty is {sound}.{look}"
