"""Faults as users write them: `ELEMENT=MODE`."""

from __future__ import annotations

import re

from contours import wiring as w
from sim.faults import LINK_FAULTS, Fault
from station import units
from station.errors import InputError, did_you_mean
from station.rackfile.model import RackFile

_SIZES = {w.GAIN: "", w.OFFSET: "V", "wild": "V", "intermittent": "", "cut": ""}


def _modes(rack: RackFile, target: str) -> list[str]:
    wiring = rack.wiring
    element = next((e for e in wiring.elements if e.name == target), None)
    modes = list(element.modes) if element else []
    modes += ["intermittent"] * isinstance(element, w.Relay) + ["wild", "overload"] * isinstance(
        element, w.Meter
    )
    modes += [w.DEAD] * (type(element) is w.Element) + ["link"] * (target in rack.instruments)
    return modes + ["cut"] * any(r.crosspoint and r.between[0] == target for r in wiring.relays)


def parse_fault(spec: str, rack: RackFile) -> Fault:
    match = re.fullmatch(
        r"(.+?) ?= ?([^:@=]+?)(?: ?: ?([^@]+?))?(?:@([1-9]\d{0,8}))?", units.tidy(spec)
    )
    if match is None:
        raise InputError(
            f'The fault "{spec}" is not of the form ELEMENT=MODE, as in mx.r2c3=stuck-open or dac=gain:+0.5%.'
        )
    target, mode, detail, at = match[1], match[2].lower(), match[3], int(match[4] or 1)
    if not (modes := _modes(rack, target)):
        raise InputError(
            f'The fault "{spec}" names no element.{did_you_mean(target, (e.name for e in rack.wiring.elements))}'
        )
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
    if mode == w.DEAD and detail in ("open", "zero"):
        return Fault(target, f"dead:{detail}")
    try:
        if (detail is None and mode in (w.GAIN, w.OFFSET)) or (
            detail is not None and mode not in _SIZES
        ):
            raise ValueError("only gain and offset need a size, as in gain:+0.5% or offset:-3mV")
        return Fault(
            target, mode, None if detail is None else units.parse(detail, _SIZES[mode]), at
        )
    except ValueError as error:
        raise InputError(f'In the fault "{spec}", {error}.') from None
