"""Digital lines: set one, read one, and time its edge."""

from __future__ import annotations

from contours.circuit.components import Line
from station.errors import InputError, did_you_mean
from station.runtime.terminals import power
from station.runtime.terminals.fixture import Fixture
from station.runtime.terminals.held import LineLevel
from station.value import Value

_POLL_SHARE, _LEAST_POLL = 0.01, 1e-3
"""Each wait is this share of the time so far, which is then the precision of a long one."""


def find(fixture: Fixture, name: str) -> Line:
    lines = {line.name: line for line in fixture.rack.wiring.lines}
    if name not in lines:
        raise InputError(
            f'"{name}" is not a line of {fixture.rack.name}.{did_you_mean(str(name), lines)}'
        )
    return lines[name]


def held_on(fixture: Fixture, line: Line) -> LineLevel | None:
    held = (*fixture.held, *fixture.waiting)
    return next((h for h in held if isinstance(h, LineLevel) and h.line is line), None)


def set_level(fixture: Fixture, line: Line, level: bool | None) -> None:
    """None lets it go back to rest."""
    if line.direction == "in":
        raise InputError(f"{line.name} is an input, so it cannot be set.")
    if held := held_on(fixture, line):
        power.change(fixture, held, line.rest if level is None else level)
    else:
        power.apply(fixture, LineLevel(line, line.rest if level is None else level))


def read(fixture: Fixture, line: Line) -> Value:
    """1 or 0."""
    guard, held = fixture.guard, held_on(fixture, line)
    if line.direction == "out":
        raise InputError(f"{line.name} is an output, so it cannot be read.")
    if held and held in fixture.held and held.level is not None:
        raise InputError(f"{line.name} is driving. Let it go with set(None) before it is read.")
    if fixture.avoids(line):
        raise fixture.blocked(f"read {line.name}")
    index = fixture.rack.wiring.lines.index(line)
    with fixture.or_safe():
        level = guard.line_level(index)
        guard.verify(guard.live, [index])
    fixture.used.update([line.name, *fixture.carrying()])
    return Value(level, "", 0.0, (line.name,))


def wait_for(fixture: Fixture, line: Line, level: bool, timeout: float) -> Value | None:
    """The seconds from the last change of a stimulus to the edge, or None if that does not come.

    The change came at some time within its command, and the edge between two looks.
    """
    start, guard = fixture.now(), fixture.guard
    changed, index = fixture.changed or (start, start), fixture.rack.wiring.lines.index(line)
    missed, looked, is_there = changed[0], start, bool(read(fixture, line)) == level
    with fixture.or_safe():
        while not is_there and looked - start < timeout:
            missed = looked
            fixture.pause(max(_POLL_SHARE * (fixture.now() - start), _LEAST_POLL))
            looked, is_there = fixture.now(), guard.line_level(index) == level
        seen = fixture.now()
        guard.verify(guard.live, [index])
    least, most = max(missed - changed[1], 0.0), seen - changed[0]
    return Value((least + most) / 2, "s", (most - least) / 2, (line.name,)) if is_there else None
