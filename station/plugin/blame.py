"""After a test fails: is it the rack? Its routes are compared, and a cycle checks what it used."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from contours.circuit.components import STUCK_CLOSED, STUCK_OPEN
from station.history.findings import shows_trouble, terminal_relays
from station.plugin.routes import Routes, worth_repeating
from station.plugin.watched import WatchedRack
from station.results import Result
from station.units import show_chance
from station.words import listed

HARMLESS = ("healthy", "not tested", "unverified")
"""The verdicts that hold nothing against the rack."""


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
    """Of a measurement in the test that did not happen, which an overload is not."""
    for seen in rack._observations:
        if seen.value is not None and math.isnan(seen.value):
            return f"{seen.value.problem}. That may be the device, the fixture or a terminal's relay. With the fixture empty, `station selftest --terminals-open` tests the relays."
    return None


def diagnose(rack: WatchedRack) -> Blame:
    fixture, routes = rack._fixture, Routes(rack)
    used, observations = {*fixture.used, *fixture.carrying()}, list(worth_repeating(rack))
    held = [drive.terminal.net for drive in fixture.drives]
    with fixture.interrupted() as notes:
        by_route = routes.compare(observations)
        result = rack._verify(used | fixture.used, "diagnosis", find_all=True)
        blame = Blame.of(result)
        unseen = used.intersection(result.untested) - terminal_relays(fixture.rack.wiring)
        doubts = [
            routes.unrepeated or _no_contact(rack),
            routes.doubt,
            f"no contour can test {listed(sorted(unseen))}." if unseen else None,
        ]
        if by_route and result.verdict in ("healthy", "inconclusive"):
            is_named = result.verdict == "healthy" and len(by_route.elements) == 1
            blame = Blame("fault" if is_named else "ambiguous", None, *by_route)
            modes = dict.fromkeys(blame.elements, STUCK_CLOSED) | {blame.elements[0]: STUCK_OPEN}
            rack._logbook.enter_comparison(modes, blame.message, is_named)
            rack._catch_up()
        elif result.verdict == "healthy" and any(doubts):
            why = " And ".join(filter(None, doubts))
            message = f"The rack is unverified: {why} The rest that this test used is sound."
            blame = Blame("unverified", None, (), message)
        elif result.verdict == "healthy":
            sound = f"The rack is sound, with confidence {show_chance(result.confidence, result.target)}, in the elements that this test used."
            blame = replace(blame, message=f"{sound} {routes.assurance}".strip())
    fixture.used = used
    back = [
        f"The stimulus on {net} was interrupted for this diagnosis, and {'restored' if fixture.drives else 'could not be restored'}."
        for net in held
    ]
    return replace(blame, message=" ".join([blame.message, *back, *notes]))
