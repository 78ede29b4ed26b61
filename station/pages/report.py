"""The report on a rack, for an auditor."""

from __future__ import annotations

import shlex
import time
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

import station
from station.analysis import findings as f
from station.analysis import guidance as g
from station.analysis.availability import Availability, Curve
from station.analysis.checker import Credibility, rack_credibility
from station.analysis.coverage import Coverage, RackAnalysis
from station.analysis.score import Score, score_cycle
from station.analysis.upkeep import rack_availability
from station.history import facts, tables, trend, wear
from station.history.cycles import standing_now
from station.history.findings import terminal_relays
from station.history.logbook import reading
from station.history.tables import Entry
from station.pages.render import BLUE, DASHES, GREY, ORANGE, plot, render
from station.pages.state import contacts, element_states
from station.pages.symbols import Symbols
from station.pages.wiring import draw
from station.progress import doing
from station.rackfile.model import RackFile
from station.runtime.dry_routing import no_route
from station.units import show_chance
from station.words import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LISTED = 200
_LEAST_FOR_A_LINE = 5
"""Fewer points are left as points, since a line through them would pass for a trend."""
_LEAST_TESTED = 0.75
"""Of the elements. A score of fewer would be taken for that of the rack."""


@dataclass(frozen=True, kw_only=True)
class Report:
    format: int = 1
    rack: str
    fingerprint: str
    time: str
    simulated: bool
    last: Entry | None
    score: Score | None
    warnings: list[str]
    recall: list[str]
    cycles: list[Entry]
    repairs: list[Entry]
    drift: list[trend.Drift]
    contacts: list[wear.Wear] = field(default_factory=list)
    coverage: Coverage
    checker: Credibility
    availability: Availability
    next: g.Guidance
    states: dict[str, str]
    """Each element's, as the rack stands now."""
    measured: dict[str, dict[str, object]]
    """Each contact, as it was last measured."""

    @property
    def tested(self) -> int:
        return sum(state in ("sound", "faulty") for state in self.states.values())


def gather(rack: RackFile, simulated: bool) -> Report:
    analysis = RackAnalysis(rack)
    with reading(rack, simulated) as logbook:
        db = logbook.db
        last, logbook.identities = tables.last_result(db), facts.stored(db).identities
        terms, standing = logbook.terms(), standing_now(db, logbook.standing)
        return Report(
            rack=rack.name,
            fingerprint=rack.fingerprint,
            time=tables.timestamp(time.time()),
            simulated=simulated,
            last=last,
            score=score_cycle(rack, last) if last else None,
            warnings=logbook.drifting(),
            recall=[part["id"] for part in tables.recall(db)],
            cycles=list(tables.cycles(db, 15)),
            repairs=list(tables.repairs(db, 15)),
            drift=[trend.drift(db, element) for element in rack.wiring.analog],
            contacts=wear.wear(db, wear.limits_of(rack.wiring.relays)),
            coverage=analysis.coverage(),
            checker=rack_credibility(analysis),
            availability=rack_availability(rack, simulated, analysis.good_cycle),
            next=g.guidance(
                rack, standing, terms, g.Known.of(logbook), bool(no_route(rack, logbook.known()))
            ),
            states=element_states(logbook, terms),
            measured=contacts(db, rack),
        )


def _steps(cycle: Entry, axes: Axes) -> None:
    top = show_chance(1.0, cycle["target"])
    places = len(top) - 2
    D = np.array([step["D"] for step in cycle["steps"]]).clip(1 - float(top), float(top))
    odds, numbers = np.log10(D / (1 - D)), np.arange(1, len(D) + 1)
    axes.plot(numbers, odds, color=GREY, linewidth=1)
    for result, marker, colour in (("pass", "o", BLUE), ("fail", "X", ORANGE)):
        chosen = [step["result"] == result for step in cycle["steps"]]
        axes.plot(numbers[chosen], odds[chosen], marker, color=colour, label=result, markersize=7)
    axes.axhline(
        np.log10(cycle["target"] / (1 - cycle["target"])),
        color="black",
        linestyle=":",
        label="target",
    )
    axes.set_yticks(
        [-places, -1, 0, 1, places],
        [f"≤ {1 - float(top):.{places}f}", "0.1", "0.5", "0.9", f"≥ {top}"],
    )
    axes.set(
        xlabel="step", ylabel="D of the most suspect element", ylim=(-places - 0.5, places + 0.5)
    )
    axes.locator_params(axis="x", integer=True)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _drift(drift: trend.Drift, axes: Axes) -> None:
    for name, colour, dashes in (("gain", BLUE, "-"), ("offset", ORANGE, "--")):
        axes.plot(
            np.arange(1 - len(drift.times), 1),
            100 * np.array(getattr(drift, name)),
            dashes,
            color=colour,
            label=name,
        )
    for limit in (-100, 100):
        axes.axhline(limit, color="black", linestyle=":")
    axes.set(xlabel="cycles before the last", ylabel=f"{drift.element}, % of tolerance")
    axes.locator_params(axis="x", integer=True)
    axes.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))


def _wear(worn: list[wear.Wear], axes: Axes) -> None:
    """Every contact in grey, and by name the two that have risen most."""
    risen = sorted(worn, key=lambda c: (c.resistance[0] - c.resistance[-1]) / c.limit)
    for c in risen[2:_MOST_LISTED]:
        axes.plot(
            c.operations,
            100 * np.array(c.resistance) / c.limit,
            "." + ("-" if len(c.operations) >= _LEAST_FOR_A_LINE else ""),
            color=GREY,
            linewidth=0.5,
            markersize=2,
        )
    for c, colour, dashes in zip(risen, (ORANGE, BLUE), ("o-", "s--"), strict=False):
        axes.plot(
            c.operations,
            100 * np.array(c.resistance) / c.limit,
            dashes if len(c.operations) >= _LEAST_FOR_A_LINE else dashes[0],
            color=colour,
            markersize=3,
            label=c.element,
        )
    axes.axhline(100, color="black", linestyle=":")
    axes.set(xlabel="the relay's operations", ylabel="contact resistance, % of limit")
    axes.locator_params(axis="x", integer=True)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _family(curves: list[Curve], axes: Axes) -> None:
    for curve, colour, dashes in zip(curves, (BLUE, ORANGE, GREY), DASHES, strict=True):
        axes.plot(
            np.array(curve.repair) / 3600,
            100 * np.array(curve.availability),
            dashes,
            color=colour,
            label=curve.label,
        )
    axes.set(xlabel="repair time (h)", ylabel="availability (%)")
    axes.ticklabel_format(useOffset=False)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1))


def _when(entry: Entry) -> str:
    return f"{entry['time'][:10]} {entry['time'][11:16]}"


def _instructions(found: Report, rack: RackFile) -> list[str]:
    step, own = found.next, shlex.quote(rack.path.name) + (" --sim" if found.simulated else "")
    empty = " --terminals-open" if step.empty_fixture else ""
    actions = {
        g.REPAIR: f"run `station repair {own} {shlex.quote(step.element or 'ELEMENT')}{empty}`",
        g.SELFTEST: f"run `station selftest {own}{empty}`",
        g.RECALL: f"run `station recall {own} --close {step.recall} --disposition WHAT`",
    }
    unseen = [name for name in terminal_relays(rack.wiring) if found.states[name] == "untested"]
    how = "fit the plug" if rack.wiring.plug else "empty the fixture"
    flag = "--plug" if rack.wiring.plug else "--terminals-open"
    terminals = f"To test the {counted(len(unseen), 'terminal relay')} too, {how} and run `station selftest {own} {flag}`."
    return list(filter(None, [step.instruction(actions), terminals if unseen else ""]))


def report_page(found: Report, rack: RackFile) -> str:
    doing("Drawing the page")
    drawing = draw(rack.wiring, Symbols(found.states, found.measured))
    last, small = found.last, (2.6, 2.4)
    cycles = [
        (_when(c), c["kind"], c["verdict"], ", ".join(c["faults"]), show_chance(c["confidence"]))
        for c in found.cycles
    ]
    return render(
        "report.html",
        title=f"Self-test report: {found.rack}",
        found=found,
        version=station.__version__,
        f=f,
        when=_when,
        most=_MOST_LISTED,
        instructions=[line.split("`") for line in _instructions(found, rack)],
        drawing=drawing,
        has_score=found.score and found.tested >= _LEAST_TESTED * len(found.states),
        assumed=[
            key
            for key, origin in found.availability.origins.items()
            if origin.startswith("assumed") and key != "search"
        ],
        cycles=[("time (UTC)", "kind", "verdict", "element", "confidence"), *cycles],
        repairs=[
            ("time (UTC)", "element", "by", "note"),
            *((_when(r), r["element"], r["operator"], r["note"]) for r in found.repairs),
        ],
        steps=plot(partial(_steps, last), (4.4, 2.3)) if last else None,
        drifts=[
            plot(partial(_drift, drift), small)
            for drift in found.drift[:24]
            if len(drift.times) >= _LEAST_FOR_A_LINE
        ],
        wear=plot(partial(_wear, found.contacts), (4.4, 2.3)) if found.contacts else None,
        families=[
            plot(partial(_family, curves), (2.6, 2.7))
            for curves in found.availability.curves.values()
        ],
    )
