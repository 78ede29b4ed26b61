"""A named measurement, and the proof that it happened."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

from contours.circuit.components import AC, CURRENT, RESISTANCE
from contours.circuit.parasitics import PICKED_UP
from station.errors import InputError, NoRouteError
from station.rackfile.model import Level, Measurement
from station.runtime.measurements import currents, lines, quantities
from station.runtime.measurements.contact import (
    DRAINS_ITSELF,
    Measured,
    doubt_of,
    input_ohms,
    read_unforced,
)
from station.runtime.measurements.forced import Forced
from station.runtime.terminals.fixture import Fixture
from station.runtime.terminals.held import Drive, Held, LineLevel
from station.runtime.terminals.links import link_of
from station.units import show
from station.value import Value, through, void, widened

_ALIKE = 0.02
"""The share by which a part may read otherwise when it is measured again."""
_CLEAR = 3
"""Uncertainties, by which a reading has to stand out from what an open contact gives."""
_AT_LIMIT = 0.95
"""A bench supply in compliance reads its limit to within this."""


def measure(fixture: Fixture, m: Measurement, seeks_part: bool = False) -> Measured:
    """With `seeks_part`, a small current is compared with the rack's own leakage in any case."""
    found = _measure(fixture, m, seeks_part)
    if m.check_contact and _is_dc(m) and (m.forces is None or m.read_at not in (None, m.at)):
        found = found._replace(value=_by_other_relays(fixture, m, found.value))
    return found._replace(value=abs(found.value)) if m.magnitude else found


def _is_dc(m: Measurement) -> bool:
    return m.read == "voltage" and m.against is None and m.forces != "sine"


def _drive(fixture: Fixture, level: Level | Measurement) -> Drive:
    drive = Drive(fixture.terminal(level.at), level.level, level.limit, level.source)
    drive.forces_current = level.forces == "current"
    if isinstance(level, Measurement) and level.forces == "sine":
        drive.hertz, drive.offset = level.hertz, level.offset
    return drive


@contextlib.contextmanager
def _holding(fixture: Fixture, m: Measurement, drive: Drive | None) -> Iterator[list[Held]]:
    """Its connection, its supplies, then its signals. A line that is held already is lent."""
    own: list[Held] = [link_of(fixture, *m.connect)] if m.connect else []
    drives = [_drive(fixture, level) for level in m.hold] + [*filter(None, [drive])]
    own += sorted(drives, key=lambda one: not one.is_supply)
    with contextlib.ExitStack() as stack:
        stack.callback(fixture.remove_all, own)
        for held in own:
            fixture.apply(held)
        for name, level in m.lines:
            lent = lines.held_on(fixture, line := lines.find(fixture, name))
            if lent and lent in fixture.held:
                stack.callback(_give_back, fixture, lent, lent.level)
                fixture.set(lent, level)
            else:
                own.append(LineLevel(line, level))
                fixture.apply(own[-1])
        fixture.pause(m.settle)
        yield own


def _give_back(fixture: Fixture, lent: LineLevel, level: bool | None) -> None:
    if lent in fixture.held:
        fixture.set(lent, level)


def _measure(fixture: Fixture, m: Measurement, seeks_part: bool = False) -> Measured:
    drive = _drive(fixture, m) if m.forces else None
    is_own = m.read == "current" and m.read_at in (None, m.at)
    # The proofs of a forced level take it off, which a supply must not be while more is held.
    is_alone = not (drive and drive.is_supply and (m.hold or m.lines))
    if drive:
        drive.senses, drive.reads_current = drive.forces_current, is_own
    with _holding(fixture, m, drive) as own:
        names = [name for held in own for name in fixture.names_of(held)]
        is_sensed = is_own and drive and fixture.instruments.can(drive.source, "sense")
        is_proved = is_alone and (_is_dc(m) or is_sensed)
        others = [h for h in own if isinstance(h, Drive) and not (is_proved and h is drive)]
        first = quantities.read(fixture, m) if m.settled or not is_proved else None
        problem = next(filter(None, (_not_given(fixture, one, m) for one in others)), None)
        if first is not None and (first.problem or not is_proved):
            found = _shown(fixture, m, first)
        elif drive:
            found = Forced(fixture, drive, m, seeks_part).measured()
        else:
            found = read_unforced(fixture, m)
    value = found.value if first is None or not is_proved else _with_spread(found.value, first)
    value = through(value, (*names, *value.elements)) if names else value
    return found._replace(value=void(value, problem) if problem and not value.problem else value)


def _with_spread(value: Value, settled: Value) -> Value:
    return value if value.problem else widened(value, abs(float(value) - float(settled)))


def _not_given(fixture: Fixture, drive: Drive, m: Measurement) -> str | None:
    if drive.hertz is not None or not fixture.instruments.senses_current(drive.source):
        return None
    if fixture.instruments.can(drive.source, "sense"):
        return Forced(fixture, drive, m, False).compliance()
    with fixture.or_safe():
        amps, limit = fixture.guard.amps(drive.source), fixture.limit_of(drive)
    name = fixture.rack.wiring.sources[drive.source].name
    problem = f"{name} was at its limit of {show(limit, 'A')}, so {drive.place} did not get {show(drive.level, 'V')}"
    return None if abs(amps) < _AT_LIMIT * limit else problem


def _shown(fixture: Fixture, m: Measurement, value: Value) -> Measured:
    """An open contact gives no current and no ohms. But a voltmeter behind one picks up its neighbours, so it has to be proved."""
    net, sources, ground = (
        m.read_at or m.at,
        fixture.rack.wiring.sources,
        fixture.rack.wiring.ground,
    )
    if value.problem or not m.check_contact:
        return Measured(value)
    if m.read == "line":
        return Measured(value, shows_part=False)
    is_clear, proofs = abs(value) > _CLEAR * value.uncertainty, []
    if m.read == RESISTANCE:
        # A source-meter has compared its own volts with the meter's.
        given = [k for k, source in enumerate(sources) if source.name in value.elements]
        is_proved = not given or (is_clear and fixture.instruments.can(given[0], "sense"))
        return Measured(value, None if is_proved else doubt_of(net, value))
    if m.read == CURRENT:
        places = [ends[0] for _, ends in currents.loads(fixture, fixture.terminal(net))]
        if not (is_clear and places):
            return Measured(value, None if is_clear else doubt_of(net, value))
    else:
        places = [fixture.terminal(end) for end in (net, m.against) if end and end != ground]
    for place in places:
        with contextlib.suppress(NoRouteError, InputError):
            what = Measurement(place.net, place.net, "voltage")
            proofs.append(read_unforced(fixture, what, place=place))
    if problem := next((one.value.problem for one in proofs if math.isnan(one.value)), None):
        return Measured(void(value, problem))
    loudest = max([1.0, *(drive.level for drive in fixture.drives if drive.hertz)])
    is_loud = m.read == AC and is_clear and value > PICKED_UP * loudest
    is_proved = is_loud or (bool(proofs) and not any(one.doubt for one in proofs))
    return Measured(value, None if is_proved else doubt_of(net, value))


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
