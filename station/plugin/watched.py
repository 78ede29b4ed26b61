"""The rack as tests get it: it remembers each reading, and the stimuli that were on for it."""

from __future__ import annotations

import os
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from station.history.logbook import Logbook
from station.rackfile.model import Measurement
from station.results import Part
from station.runtime.limits import Check
from station.runtime.measurements.criteria import measurements_for
from station.runtime.rack import Rack, rule_from
from station.runtime.session import Session
from station.runtime.terminals.held import Held
from station.value import Value

if TYPE_CHECKING:
    from station.screening.rule import Rule


@dataclass(frozen=True)
class Observation:
    what: Measurement
    stimuli: tuple[Held, ...]
    value: Value | None = None
    """None where a stimulus was applied and nothing was read."""
    age: float = 0.0
    """The seconds for which the first of its stimuli had been on."""


class WatchedRack(Rack):
    def __init__(self, session: Session, logbook: Logbook, take: Callable[[], None]):
        """`take` opens the rack if it is not open, or raises."""
        super().__init__(session, logbook)
        self._open = take
        self._observations: list[Observation] = []
        self._checks: list[Check] = []

    def _take(self) -> None:
        self._open()

    def _seen(self, what: Measurement, value: Value | None = None) -> Observation:
        held = self._fixture.held
        age = self._session.now() - held[0].since if held else 0.0
        return Observation(what, tuple(map(copy, held)), value, age)

    def _observe(self, what: Measurement, value: Value | None) -> None:
        self._observations.append(self._seen(what, value))

    def screen(
        self,
        rule: Rule | str | os.PathLike[str] | None,
        part: str,
        *,
        lot: str = "",
        operator: str = "",
    ) -> Part:
        self._take()
        screened = super().screen(rule := rule_from(rule), part, lot=lot, operator=operator)
        for feature, measurement in measurements_for(self._session.rack, rule).items():
            self._observe(measurement, screened.readings[feature])
        return screened

    def _recorded(self, check: Check, value: float) -> Check:
        read = (o.what.name for o in reversed(self._observations) if o.value is value)
        self._checks.append(replace(check, name=check.name or next(read, "")))
        return self._checks[-1]

    def close(self) -> None:
        """The plugin closes it, at the end of the run."""
