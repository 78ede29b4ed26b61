"""The state of a rack in a few words, and the one thing to do next."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from contours.circuit import components as w
from station.history.findings import terminal_relays
from station.history.logbook import Logbook
from station.history.rack_status import Standing, Terms
from station.history.recalls import open_numbers
from station.rackfile.model import RackFile
from station.runtime.measurements.parts import SUSPICIOUS_RUN
from station.words import counted, listed

REPAIR, SELFTEST, RECALL, SCREEN = "repair", "selftest", "recall", "screen"
_CALIBRATE = "Have {} recalibrated, or replace it"
_REMEDIES = {
    w.HIGH_RESISTANCE: "Tighten the terminals of {}, or replace it",
    w.LEAKY: "Clean and dry the card around {}, or replace it",
    w.INTERMITTENT: "Reseat the card or the leads of {}, or replace it",
    w.DEAD: "Check the cables of {}, or replace it",
    w.NOISY: "Check the leads of {}, or replace it",
    w.VALUE: "Check the connections of {}, or replace it",
    **dict.fromkeys((w.GAIN, w.OFFSET, *w.FUNCTIONS), _CALIBRATE),
    **dict.fromkeys(w.LINE_MODES, "Check the wires of {} for a break or a short, or replace it"),
}
_MOST_SEARCHED = 1000
"""The newest cycles in which a fault's message is looked for. This runs after every part."""
_LOCKED = "Screening is locked."


@dataclass(frozen=True)
class Guidance:
    level: str
    """`ready`, `attention` or `locked`."""
    headline: str
    first: str = ""
    """What to do by hand, with no full stop. The `action` comes after it."""
    action: str | None = None
    why: str = ""
    element: str = ""
    empty_fixture: bool = False
    recall: int | None = None

    def instruction(self, actions: Mapping[str, str]) -> str:
        """`actions` has the words for each, such as "press Repair"."""
        steps = [
            self.first,
            "take the part out" if self.empty_fixture else "",
            actions.get(self.action or ""),
        ]
        *before, last = list(filter(None, steps)) or [""]
        words = ", then ".join(filter(None, [", ".join(before), last]))
        return f"{words[0].upper()}{words[1:]}." if words else ""


def place(rack: RackFile, element: w.Element) -> str:
    """As someone at the rack would look for it."""
    if not isinstance(element, w.Relay):
        kinds = {w.Unit: "instrument ", w.Element: "", w.Normalizer: "amplifier "}
        return kinds.get(type(element), f"{type(element).__name__.lower()} ") + element.name
    if element.crosspoint and element.channel is None:
        several = len({relay.instrument for relay in rack.wiring.relays}) > 1
        return "relay r{1}c{2} in slot {0}".format(*element.crosspoint) + (
            f" of {element.instrument}" if several else ""
        )
    return f"relay {element.name} (channel {element.channel} of {element.instrument})"


def _sentence(reason: str) -> str:
    return f"{reason[0].upper()}{reason[1:]}."


def _finding(message: str) -> str:
    """Without its remedy, which the instruction gives, unless something has to be checked before that."""
    found = re.match(r".*?with confidence [\d.]+\.(?= )", message)
    return found[0] if found and "First check" not in message else message


def _against_an_element(
    rack: RackFile, standing: Standing, names: Sequence[str], headline: str, said: Mapping[str, str]
) -> Guidance | None:
    by_name = {element.name: element for element in rack.wiring.elements}
    level, on_terminals = (
        "locked" if headline == _LOCKED else "attention",
        terminal_relays(rack.wiring),
    )
    if gone := standing.gone(names):
        why = f"A self-test blamed {gone[0]}, which the rack file no longer has."
        return Guidance(
            level,
            headline,
            f"Make sure that {gone[0]} was mended or taken out",
            REPAIR,
            why,
            gone[0],
            True,
        )
    if faults := sorted(standing.known(names)):
        (name, mode), *others = faults
        # A repair that is on record needs only its verification.
        remedy = (
            ""
            if standing.mark(name).repaired
            else _REMEDIES.get(mode, "Replace {}").format(place(rack, by_name[name]))
        )
        why = (
            _finding(said.get(name, ""))
            if remedy
            else f"The repair of {place(rack, by_name[name])} has yet to be verified."
        )
        if others:
            why += f" Also faulty: {listed([other for other, _ in others])}."
        return Guidance(level, headline, remedy, REPAIR, why.strip(), name, name in on_terminals)
    return None


def _in_doubt(rack: RackFile, standing: Standing, refusal: str, verdict: str | None) -> Guidance:
    suspects = [e for e in rack.wiring.elements if standing.mark(e.name).state == "suspect"]
    empty = any(standing.mark(e.name).hidden for e in rack.wiring.elements)
    if verdict == "ambiguous" and suspects and not standing.running:
        first = f"Have a technician find and mend the fault in {listed([place(rack, e) for e in suspects], 3, 'or')}"
        return Guidance("locked", _LOCKED, first, REPAIR, standing.why, empty_fixture=empty)
    if verdict == "inconclusive" and standing.doubt and not standing.running:
        return Guidance(
            "locked",
            _LOCKED,
            "Have a test engineer look at the rack",
            SELFTEST,
            standing.why,
            empty_fixture=empty,
        )
    return Guidance(
        "locked", _LOCKED, "", SELFTEST, _sentence(refusal.partition(". ")[0]), empty_fixture=empty
    )


@dataclass(frozen=True)
class Known:
    """What guidance needs of a history, besides the standing."""

    verdict: str | None = None
    """Of the last cycle that came to one."""
    said: Mapping[str, str] = field(default_factory=dict)
    """The message with which each faulty element was last named."""
    recalls: Sequence[int] = ()
    doubts_the_fixture: bool = False
    """Whether part after part has been left unscreened, and no cycle has run since."""

    @staticmethod
    def of(logbook: Logbook) -> Known:
        db = logbook.db
        last = db.first(
            "SELECT verdict FROM cycles WHERE verdict != 'aborted' ORDER BY id DESC LIMIT 1"
        )
        naming = f"SELECT message FROM (SELECT id, faults, message FROM cycles ORDER BY id DESC LIMIT {_MOST_SEARCHED}) WHERE ? IN (SELECT value FROM json_each(faults)) ORDER BY id DESC LIMIT 1"
        said = {name: row[0] for name, _ in logbook.known() if (row := db.first(naming, name))}
        since = "SELECT (SELECT time FROM parts ORDER BY id DESC) > (SELECT time FROM cycles ORDER BY id DESC)"
        is_a_run = logbook.unscreened_in_a_row(SUSPICIOUS_RUN) >= SUSPICIOUS_RUN
        return Known(
            last[0] if last else None,
            said,
            open_numbers(db),
            is_a_run and bool(next(db.rows(since))[0]),
        )


def guidance(
    rack: RackFile, standing: Standing, terms: Terms, known: Known, no_route: bool = False
) -> Guidance:
    """With `no_route`, the named faults leave no way to measure a part."""
    verdict, said, recalls = known.verdict, known.said, known.recalls
    refusal = standing.refusal(terms)
    headline = _LOCKED if refusal or no_route else "Screening goes on around a fault."
    if found := _against_an_element(rack, standing, list(terms.names), headline, said):
        return found
    if refusal:
        return _in_doubt(rack, standing, refusal, verdict)
    if known.doubts_the_fixture:
        first = "Check the fixture's contacts and leads"
        return Guidance(
            "attention", "Parts are not being measured.", first, SELFTEST, empty_fixture=True
        )
    if recalls:
        headline = f"The rack is good, but {counted(len(recalls), 'recall')} {'are' if recalls[1:] else 'is'} open."
        why = (
            "They were measured while the rack may have been faulty, so their results do not stand."
        )
        return Guidance(
            "attention",
            headline,
            f"Set aside the parts of recall {recalls[-1]}",
            RECALL,
            why,
            recall=recalls[-1],
        )
    unseen = len(terms.names) - len(standing.verified(terms))
    why = f"That does not speak for {unseen:,} of its {len(terms.names):,} elements, which the self-test did not reach."
    return Guidance("ready", "The rack is healthy.", action=SCREEN, why=why if unseen else "")
