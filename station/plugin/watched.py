"""The rack as tests get it: it remembers each reading, and the stimuli that were on for it."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from station.history.logbook import Logbook
from station.rackfile.model import Measurement
from station.results import Part
from station.runtime.limits import Check, judge
from station.runtime.measurements.parts import measurements_for
from station.runtime.rack import Rack, Stimulus, rule_from
from station.runtime.session import Session
from station.runtime.terminals.sourcing import Drive
from station.value import Value

if TYPE_CHECKING:
    from station.screening.rule import Rule


@dataclass(frozen=True)
class Observation:
    what: Measurement
    stimuli: tuple[Drive, ...]
    value: Value | None = None
    """None where a stimulus was applied and nothing was read."""


def reading_of(terminal: str) -> Measurement:
    return Measurement(terminal, terminal, "voltage", check_contact=False)


class WatchedRack(Rack):
    def __init__(self, session: Session, logbook: Logbook, take: Callable[[], None]):
        """`take` opens the rack if it is not open, or raises."""
        super().__init__(session, logbook)
        self._take = take
        self._observations: list[Observation] = []
        self._checks: list[Check] = []

    def _observe(self, what: Measurement, value: Value | None) -> None:
        self._observations.append(
            Observation(what, tuple(replace(drive) for drive in self._fixture.drives), value)
        )

    def apply(
        self, volts: float, *, to: str, limit: float | None = None, source: str | None = None
    ) -> Stimulus:
        self._take()
        stimulus = super().apply(volts, to=to, limit=limit, source=source)
        self._observe(reading_of(to), None)
        return stimulus

    def read(self, terminal: str) -> Value:
        self._take()
        value = super().read(terminal)
        self._observe(reading_of(terminal), value)
        return value

    def measure(self, name: str) -> Value:
        self._take()
        value = super().measure(name)
        self._observe(self._session.rack.measurements[name], value)
        return value

    def screen(
        self, rule: Rule | str | os.PathLike[str], part: str, *, lot: str = "", operator: str = ""
    ) -> Part:
        self._take()
        screened = super().screen(rule := rule_from(rule), part, lot=lot, operator=operator)
        for feature, measurement in measurements_for(self._session.rack, rule).items():
            self._observe(measurement, screened.readings[feature])
        return screened

    def check(
        self,
        value: float,
        low: float | None = None,
        high: float | None = None,
        *,
        guard_band: float = 0.0,
        name: str = "",
    ) -> Check:
        __tracebackhide__ = True
        name = name or next(
            (o.what.name for o in reversed(self._observations) if o.value is value), ""
        )
        self._checks.append(judge(value, low, high, guard_band, name))
        return self._checks[-1].enforced()

    def close(self) -> None:
        """The plugin closes it, at the end of the run."""
