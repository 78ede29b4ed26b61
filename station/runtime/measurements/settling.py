"""Read again, at growing intervals, until a level has stopped moving."""

from __future__ import annotations

from collections.abc import Callable

from station.rackfile.model import Measurement
from station.runtime.terminals.fixture import Fixture
from station.units import show
from station.value import Value, void, widened

_GROWTH, _LEAST_SECONDS = 0.5, 0.02
"""Each wait is this share of the time so far, so three readings span more than half of it."""
UNSETTLED = "had not settled"


def _has_arrived(first: Value, second: Value, third: Value) -> bool:
    """A slow approach moves little at first, but by more in each longer wait. Its tail is then unknown."""
    before, last = float(second - first), third - second
    return abs(float(last)) <= max(last.uncertainty, abs(before) / 2) or before * last < 0


def settled(fixture: Fixture, m: Measurement, first: Value, again: Callable[[], Value]) -> Value:
    """Its uncertainty covers what the last readings still differ by."""
    if m.settled is None or fixture.is_on_paper:
        return first
    start, values = fixture.now(), [first]
    while True:
        spent = fixture.now() - start
        fixture.pause(max(min(_GROWTH * spent, m.timeout - spent), _LEAST_SECONDS))
        values = [*values[-2:], again()]
        last, is_late = values[-1], fixture.now() - start >= m.timeout
        if len(values) < 3:
            continue
        if any(value.problem for value in values):
            if is_late:
                return last if last.problem else void(last, f"{m.name} {UNSETTLED}")
            continue
        spread = max(map(float, values)) - min(map(float, values))
        if spread <= m.settled and (is_late or _has_arrived(*values)):
            return widened(last, spread)
        if is_late:
            moved = f"it still moved by {show(spread, last.unit)}, to {show(last, last.unit)}"
            return void(last, f"{m.name} {UNSETTLED} after {m.timeout:g} s: {moved}")
