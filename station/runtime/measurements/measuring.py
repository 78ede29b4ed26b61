"""A named measurement, and the proof that it happened."""

from __future__ import annotations

import contextlib
from dataclasses import replace

from station.errors import InputError, NoRouteError
from station.rackfile.model import Measurement
from station.runtime.measurements.contact import DRAINS_ITSELF, Measured, input_ohms, read_unforced
from station.runtime.measurements.forced import Forced
from station.runtime.terminals.fixture import Fixture
from station.runtime.terminals.sourcing import Drive
from station.units import show
from station.value import Value, through, void, widened

_ALIKE = 0.02
"""The share by which a part may read otherwise when it is measured again."""


def measure(fixture: Fixture, m: Measurement, seeks_part: bool = False) -> Measured:
    """With `seeks_part`, a small current is compared with the rack's own leakage in any case."""
    found = _measure(fixture, m, seeks_part)
    if (
        m.check_contact
        and m.read == "voltage"
        and (m.forces is None or m.read_at not in (None, m.at))
    ):
        found = found._replace(value=_by_other_relays(fixture, m, found.value))
    return found._replace(value=abs(found.value)) if m.magnitude else found


def _measure(fixture: Fixture, m: Measurement, seeks_part: bool = False) -> Measured:
    if m.forces is None:
        fixture.pause(m.settle)
        return read_unforced(fixture, m)
    drive = fixture.apply(
        Drive(
            fixture.terminal(m.at),
            m.level,
            m.limit,
            m.source,
            forces_current=m.forces == "current",
            senses=m.read == "current",
        )
    )
    try:
        fixture.pause(m.settle)
        return Forced(fixture, drive, m, seeks_part).measured()
    finally:
        fixture.remove(drive)


def _by_other_relays(fixture: Fixture, m: Measurement, value: Value) -> Value:
    """A bad contact and a meter that loads it make a divider, which only another route shows."""
    if value.problem or fixture.loaded or input_ohms(fixture, value) > DRAINS_ITSELF:
        return value
    if (other := _again(fixture, m, value.elements)) is None:
        return value
    gap, value = abs(value - other), through(value, (*value.elements, *other.elements))
    if gap <= _ALIKE * abs(float(value)) + gap.uncertainty:
        return widened(value, max(float(gap) - gap.uncertainty, 0.0))
    both = f"{show(value, 'V')}, but {show(other, 'V')} by other relays"
    return void(value, f"{m.read_at or m.at} read {both}, as through a bad or open contact")


def _again(fixture: Fixture, m: Measurement, used: tuple[str, ...]) -> Value | None:
    """By another relay to the terminal that is read. The stimulus may have to change rows for that."""
    relays, net, before = fixture.rack.wiring.relays, m.read_at or m.at, fixture.barred
    own = {i for i, relay in enumerate(relays) if relay.name in used and net in relay.between}
    buses = {bus for i in own for bus in relays[i].between}
    elsewhere = {
        i
        for i, relay in enumerate(relays)
        if m.at in relay.between and buses.isdisjoint(relay.between)
    }
    for barred in (own, own | elsewhere) if own else ():
        fixture.barred = before | barred
        try:
            with contextlib.suppress(NoRouteError, InputError):
                return _measure(fixture, replace(m, check_contact=False)).value
        finally:
            fixture.barred = before
    return None
