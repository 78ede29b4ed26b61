"""Faults as users write them: `ELEMENT=MODE`."""

from __future__ import annotations

import re

from contours.circuit import components as w
from sim.faults import (
    BANDWIDTH,
    BOW,
    CLIPS,
    CURRENT_OFFSET,
    LEAK,
    LINK_FAULTS,
    OHMS,
    RESISTANCE,
    SHUNT,
    Fault,
)
from sim.miswiring import REVERSED, SLOT, SWAPPED, Miswire
from station import units
from station.errors import InputError, did_you_mean
from station.rackfile.model import RackFile

_SIZED = {
    w.GAIN: ("", "+0.5%"),
    w.OFFSET: ("V", "-3mV"),
    RESISTANCE: ("Ω", "50ohm"),
    LEAK: ("Ω", "1Mohm"),
    CLIPS: ("V", "6V"),
    BOW: ("V", "5mV"),
    w.NOISY: ("V", "2mV"),
    w.AC: ("", "-20%"),
    BANDWIDTH: ("Hz", "5kHz"),
    w.CURRENT: ("", "+3%"),
    SHUNT: ("", "+3%"),
    CURRENT_OFFSET: ("A", "50uA"),
    OHMS: ("", "+2%"),
    w.FREQUENCY: ("", "+1%"),
}
"""The modes that need a size, each with its unit and an example."""
_MAY_BE_SIZED = {"wild": "V", w.INTERMITTENT: "", w.CUT: ""}
_SIGNED = (w.GAIN, w.OFFSET, BOW, "wild", w.AC, w.CURRENT, CURRENT_OFFSET, SHUNT, OHMS, w.FREQUENCY)
_OF_FUNCTION = {
    w.AC: [w.AC, BANDWIDTH],
    w.CURRENT: [w.CURRENT, CURRENT_OFFSET, SHUNT],
    w.RESISTANCE: [OHMS],
    w.FREQUENCY: [w.FREQUENCY],
}
_AS_REPORTED = {w.HIGH_RESISTANCE: RESISTANCE, w.VALUE: RESISTANCE, w.LEAKY: LEAK, RESISTANCE: OHMS}


def _modes(rack: RackFile, target: str) -> list[str]:
    wiring = rack.wiring
    element = next((e for e in wiring.elements if e.name == target), None)
    modes = []
    if isinstance(element, w.Relay):
        modes = [w.STUCK_OPEN, w.STUCK_CLOSED, RESISTANCE, LEAK, w.INTERMITTENT]
    elif isinstance(element, w.Analog):
        modes = [w.DEAD, w.GAIN, w.OFFSET, CLIPS, BOW, w.NOISY]
        if isinstance(element, w.Meter):
            modes += ["wild", "overload"]
        modes += [mode for function in element.functions for mode in _OF_FUNCTION[function.name]]
    elif isinstance(element, w.Line | w.Converter):
        modes = list(element.modes)
    elif isinstance(element, w.Resistor):
        modes = [RESISTANCE]
    elif element:
        modes = list(dict.fromkeys([*element.modes, w.DEAD]))
    if target in rack.instruments:
        modes.append("link")
    if any(r.crosspoint and r.between[0] == target for r in wiring.relays):
        modes.append(w.CUT)
    return modes


def _size(mode: str, detail: str | None) -> float | None:
    if detail is None:
        if mode in _SIZED:
            raise ValueError(f"{mode} needs a size, as in {mode}:{_SIZED[mode][1]}")
        return None
    if mode not in (*_SIZED, *_MAY_BE_SIZED):
        raise ValueError(f"{mode} takes no size")
    size = units.parse(detail, _SIZED[mode][0] if mode in _SIZED else _MAY_BE_SIZED[mode])
    if size <= 0 and mode not in _SIGNED:
        raise ValueError("the size must be above 0")
    if size > 1 and mode == w.INTERMITTENT:
        raise ValueError("the size is the share of closings that fail, as in intermittent:10%")
    return size


def _place(spec: str, match: re.Match[str], rack: RackFile) -> int:
    """What follows the @: a count, or which of a relay's contacts."""
    given = (match[4] or "1").removesuffix("high").removesuffix("-") or "1"
    relay = next((r for r in rack.wiring.relays if r.name == match[1]), None)
    if relay is None and given.isdigit():
        return int(given)
    names = [
        "-".join((["nc"] if c.rests else []) + (["low"] if c.is_low else [])) or "1"
        for c in (relay.contacts if relay else ())
    ]
    if given not in names and not given.isdigit():
        raise InputError(f'In the fault "{spec}", {match[1]} has no such contact.')
    return names.index(given) + 1 if given in names else 1


def _digital(
    spec: str, element: w.Line | w.Converter, mode: str, detail: str, wiring: w.Wiring
) -> Fault:
    """A converter's fault names its pin, and a bridge then names the line or the net at its other end."""
    given, is_line = (
        [word.strip() for word in detail.split(",") if word],
        isinstance(element, w.Line),
    )
    if isinstance(element, w.Converter) and mode == w.WRONG_CODE:
        if detail.isdecimal() and int(detail) < len(element.table):
            return Fault(element.name, mode, int(detail))
        raise InputError(
            f'In the fault "{spec}", give the input that it gets wrong, as in {mode}:0.'
        )
    nets = {net: net for net in wiring.pins} | {line.name: line.net for line in wiring.lines}
    pin, *others = ([element.nets[0]] if is_line else []) + given or [""]
    other = next((net for net in nets if net not in (pin, element.name)), "NET")
    if (
        pin not in element.nets
        or len(others) != (mode == w.BRIDGED)
        or not nets.keys() >= {*others}
    ):
        example = ",".join(
            ([element.nets[0]] if not is_line else []) + ([other] if mode == w.BRIDGED else [])
        )
        raise InputError(
            f'In the fault "{spec}", write it as {element.name}={mode}{":" if example else ""}{example}.'
        )
    return Fault(element.name, mode, net=pin, to=nets[others[0]] if others else "")


def parse_miswire(spec: str, rack: RackFile) -> Miswire | None:
    """None if it is another kind of fault."""
    match = re.fullmatch(
        rf"(.+?) ?= ?({SWAPPED}|{REVERSED}|{SLOT})(?: ?: ?(.+))?", units.tidy(spec)
    )
    if match is None:
        return None
    (target, mode, other), wiring = match.groups(""), rack.wiring
    relays = {relay.name: relay for relay in wiring.relays}
    leads = {net: net for relay in wiring.relays for net in relay.nets}
    leads |= {e.name: e.nets[0] for e in (*wiring.sources, *wiring.meters, *wiring.resistors)}
    valid, example = {
        SWAPPED: (
            target != other
            and ({target, other} <= relays.keys() or {target, other} <= leads.keys()),
            "two instruments, nets or relays, as in smu=swapped:dac",
        ),
        REVERSED: (
            any(e.name == target for e in (*wiring.sources, *wiring.meters))
            or (target in relays and relays[target].changes_over),
            "a source, a meter or a changeover relay, as in dmm=reversed",
        ),
        SLOT: (
            other in map(str, range(1, 10))
            and any(
                target in (e.name, e.name.rpartition(".")[0])
                for e in (*wiring.relays, *wiring.sources)
            ),
            "an element on a card, and its real slot, as in mx=slot:2",
        ),
    }[mode]
    if not valid:
        raise InputError(f'In the fault "{spec}", give {example}.')
    if mode == SWAPPED and target not in relays:
        target, other = leads[target], leads[other]
    return Miswire(target, mode, other)


def parse_fault(spec: str, rack: RackFile) -> Fault:
    match = re.fullmatch(
        r"(.+?) ?= ?([^:@=]+?)(?: ?: ?([^@]+?))?(?: ?@([1-9]\d{0,8}|nc|(?:nc-)?(?:high|low)))?",
        units.tidy(spec),
    )
    if match is None:
        raise InputError(
            f'The fault "{spec}" is not of the form ELEMENT=MODE, as in mx.r2c3=stuck-open or dac=gain:+0.5%.'
        )
    target, mode, detail, at = match[1], match[2].lower(), match[3], _place(spec, match, rack)
    if (target, mode) == ("plug", "missing") and rack.wiring.plug:
        return Fault(w.PLUG, mode)
    if not (modes := _modes(rack, target)):
        raise InputError(
            f'The fault "{spec}" names no element.{did_you_mean(target, (e.name for e in rack.wiring.elements))}'
        )
    mode = _AS_REPORTED[mode] if _AS_REPORTED.get(mode) in modes else mode
    if mode not in modes:
        raise InputError(
            f'In the fault "{spec}", {target} cannot be "{mode}".{did_you_mean(mode, modes)}'
        )
    if mode == "link":
        if detail not in LINK_FAULTS:
            raise InputError(
                f'In the fault "{spec}", say what the link does, as in link:late@20.{did_you_mean(detail or "", LINK_FAULTS)}'
            )
        return Fault(target, detail, at=at, link=True)
    for element in (element for element in rack.wiring.logic if element.name == target):
        return _digital(spec, element, mode, detail or "", rack.wiring)
    if mode == w.CURRENT and (detail or "").endswith("A"):
        mode = CURRENT_OFFSET
    if mode == w.DEAD and detail in ("open", "zero"):
        return Fault(target, f"dead:{detail}")
    try:
        return Fault(
            target, mode, _size(mode, detail), at, one_pole=spec.strip().endswith(("high", "low"))
        )
    except ValueError as error:
        raise InputError(f'In the fault "{spec}", {error}.') from None
