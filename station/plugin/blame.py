"""After a test fails: is it the rack? Its routes are compared, and a cycle checks what it used."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from contours.circuit import components as w
from contours.circuit.contour import Comparison
from contours.inference.evidence import Observation
from contours.inference.findings import LEAST_LISTED, chance_of_any
from station.history.findings import shows_trouble, terminal_relays
from station.plugin.lines import Lines
from station.plugin.routes import Finding, Routes
from station.plugin.staging import Stage
from station.plugin.watched import WatchedRack
from station.results import Result
from station.runtime.measurements.functions import functions_used
from station.runtime.measurements.settling import UNSETTLED
from station.units import show_chance
from station.words import listed

PUT_OFF, WAITING = "put off", "Whether the rack is to blame is put off"
HARMLESS = ("healthy", "not tested", "unverified", PUT_OFF)
"""The verdicts that hold nothing against the rack."""
_READS_AS = {
    w.STUCK_OPEN: (w.STUCK_OPEN, w.HIGH_RESISTANCE),
    w.STUCK_CLOSED: (w.STUCK_CLOSED, w.LEAKY),
    w.VALUE: (w.VALUE,),
    w.OPEN: (w.OPEN, w.STUCK_LOW, w.STUCK_HIGH),
}
"""The modes that a comparison cannot tell from the one which it gives."""
_EXPLAINED = 0.9
"""With less than this on a comparison's own suspects, it would point at the wrong ones."""
_TIMES_COMPARED = 2
"""`Routes` and `Lines` report a difference only if two separate sets of readings each show it."""


@dataclass(frozen=True)
class Blame:
    verdict: str
    confidence: float | None
    elements: tuple[str, ...]
    message: str

    @property
    def is_harmless(self) -> bool:
        return self.verdict in HARMLESS

    @staticmethod
    def of(result: Result) -> Blame:
        if result.verdict == "inconclusive" and not shows_trouble(result):
            return Blame("unverified", None, (), f"The rack is unverified. {result.message}")
        suspects = tuple(
            s.element
            for s in result.suspects
            if s.probability >= 0.01 and result.verdict != "healthy"
        )
        return Blame(result.verdict, result.confidence, result.faults or suspects, result.message)


def _no_contact(rack: WatchedRack) -> str | None:
    """Return a sentence about the first measurement of the test that gave no value, if any did."""
    for seen in rack._observations:
        if (
            seen.value is not None
            and math.isnan(seen.value)
            and UNSETTLED not in str(seen.value.problem)
        ):
            return f"{seen.value.problem}. That may be the unit, the fixture or a terminal's relay. With the fixture empty, `station selftest --terminals-open` tests the relays."
    return None


def functions_of(rack: WatchedRack) -> set[str]:
    """Return the functions that the test used, named as in `Result.untested`."""
    found = set()
    for seen in rack._observations:
        elements = seen.value.elements if seen.value is not None else ()
        found |= functions_used(rack._session.rack.wiring, seen.what, elements, seen.stimuli)
    return found


class Case:
    """A test that has failed. All that can be learned with its stimuli still on is learned at once."""

    def __init__(self, rack: WatchedRack):
        self._rack, fixture = rack, rack._fixture
        self.used = {*fixture.used, *fixture.carrying()}
        self._stage, self._no_contact = Stage(fixture), _no_contact(rack)
        self._functions = functions_of(rack)
        self._routes = Routes(rack, self._stage)
        self._lines = Lines(self._stage, rack._observations, self.used)
        self._found = self._compare() if fixture.held else None
        # The diagnosis has to cover the relays of the comparisons, which the test's record must not list.
        self._touched, fixture.used = fixture.used, set(self.used)

    def _compare(self) -> Finding | None:
        return self._routes.compare() or self._lines.compare()

    def _by_comparison(self, found: Finding, result: Result) -> Blame:
        """Put the comparison to the posterior of the cycle that has just ended."""
        cycle = self._rack._session.last_cycle
        assert cycle
        # Whatever the cycle itself suspects may have caused the difference too.
        of_cycle = Blame.of(result).elements
        faults = [(one.element, one.mode) for one in result.suspects if one.element in of_cycle]
        faults += found.modes.items()
        causes = frozenset((name, m) for name, mode in faults for m in _READS_AS.get(mode, (mode,)))
        for _ in range(_TIMES_COMPARED):
            cycle.posterior.add(Observation(Comparison(causes), ((1.0,),)))
        chances = {name: chance_of_any(cycle.posterior, [name]) for name in found.modes}
        leader = max(chances, key=chances.__getitem__)
        is_named = chances[leader] >= result.target
        # A relay that the cycle cleared may still be worn by less than the cycle can see.
        cleared = {name for name in chances if chances[name] < LEAST_LISTED} & {*result.cleared}
        left = [leader] if is_named else [name for name in chances if name not in cleared]
        modes = {name: found.modes[name] for name in left}
        confidence = chance_of_any(cycle.posterior, modes)
        if confidence < _EXPLAINED:
            why = result.message if of_cycle else "No known fault of the rack is likely to read so."
            return Blame("inconclusive", None, of_cycle, f"{found.evidence} {why}")
        message = f"{found.evidence} {found.explanation} The confidence is {show_chance(confidence, result.target)}."
        self._rack._logbook.enter_comparison(modes, message, is_named)
        self._rack._catch_up()
        return Blame("fault" if is_named else "ambiguous", confidence, (*modes,), message)

    def _weigh(self, result: Result) -> Blame:
        blame, routes = Blame.of(result), self._routes
        if self._found and result.verdict in ("healthy", "inconclusive"):
            return self._by_comparison(self._found, result)
        if result.verdict != "healthy":
            return blame
        unseen = (self.used | self._functions).intersection(result.untested) - self._lines.judged
        unseen -= terminal_relays(self._rack._session.rack.wiring)
        doubts = [
            routes.unrepeated or self._no_contact,
            routes.doubt,
            self._lines.doubt,
            f"no contour can test {listed(sorted(unseen))}." if unseen else None,
        ]
        if why := " And ".join(filter(None, doubts)):
            message = f"The rack is unverified: {why} The rest that this test used is good."
            return Blame("unverified", None, (), message)
        good = f"The rack is good, with confidence {show_chance(result.confidence, result.target)}, in the elements that this test used."
        return replace(
            blame, message=" ".join(filter(None, [good, routes.assurance, self._lines.note]))
        )

    def decide(self) -> Blame:
        """Remove the stimuli, run a diagnostic cycle, and restore them."""
        rack, fixture = self._rack, self._rack._fixture
        held, before = list(dict.fromkeys(one.place for one in fixture.held)), fixture.used
        fixture.used, self._stage.is_live = self._touched, False
        with fixture.interrupted(lend=True) as notes:
            self._found = self._found or self._compare()
            fixture.remove_all(fixture.held)
            self._found = self._found or self._lines.at_rest()
            blame = self._weigh(rack._verify(fixture.used, "diagnosis", find_all=True))
        fixture.used = before
        end = "restored" if fixture.held else "could not be restored"
        back = []
        if held:
            back.append(
                f"The stimulus on {listed(held)} was interrupted for this diagnosis, and {end}."
            )
        return replace(blame, message=" ".join([blame.message, *back, *notes]))
