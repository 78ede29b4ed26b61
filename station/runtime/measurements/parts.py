"""Screen one part on the rack: check the interlock, measure, look up, record."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

from station.errors import InputError, InterlockError, NoRouteError, NoWiringError
from station.history.findings import terminal_relays
from station.history.logbook import Logbook
from station.history.texts import checked_text
from station.rackfile.model import Measurement, RackFile
from station.results import Part
from station.runtime.measurements.contact import TRUST
from station.runtime.measurements.criteria import decide, fingerprint, measurements_for
from station.runtime.measurements.functions import functions_used
from station.runtime.measurements.measuring import measure
from station.runtime.measurements.tolerances import tolerances
from station.runtime.terminals.fixture import Fixture
from station.units import show
from station.value import Value, void
from station.words import listed

if TYPE_CHECKING:
    from station.screening.rule import Rule

SUSPICIOUS_RUN = 3
"""Unscreened parts in a row. If one part in a hundred is, that comes by chance once in a million."""
_MOST_COUNTED = 100


def screen_part(
    fixture: Fixture, logbook: Logbook, rule: Rule | None, name: str, lot: str, operator: str
) -> Part:
    name, lot, operator = (
        checked_text("part's id", name),
        checked_text("lot", lot),
        checked_text("operator", operator),
    )
    if not name:
        raise InputError("The part's id is empty.")
    measurements = measurements_for(logbook.rack, rule)
    logbook.interlock()
    values = _measure_all(fixture, measurements)
    elements = sorted({element for value in values.values() for element in value.elements})
    # The standing may have run out during a long measurement.
    logbook.interlock()
    decision, rejected_by = decide(rule, measurements, values)
    reason = decision.reason
    if (
        reason
        and not decision.class_
        and (run := 1 + logbook.unscreened_in_a_row(_MOST_COUNTED)) >= SUSPICIOUS_RUN
    ):
        reason += f". {fixture_advice(logbook.rack, elements, run)}"
    wiring = logbook.rack.wiring
    functions = {
        name
        for key, m in measurements.items()
        for name in functions_used(wiring, m, values[key].elements)
    }
    unverified = logbook.unverified(elements, functions)
    part = Part(
        name,
        decision.signals,
        decision.class_,
        reason,
        values,
        tuple(elements),
        unverified,
        lot,
        operator,
        fingerprint(logbook.rack, rule),
        rejected_by,
    )
    logbook.enter_part(part, tolerances(wiring, measurements, values))
    return part


def _measure_all(fixture: Fixture, measurements: Mapping[str, Measurement]) -> dict[str, Value]:
    forced = {m.at for m in measurements.values() if m.forces == "current" and m.level}
    try:
        found = {name: measure(fixture, m, m.at not in forced) for name, m in measurements.items()}
    except NoWiringError:
        raise
    except NoRouteError as error:
        raise InterlockError(
            f"Screening is locked out: {str(error)[0].lower()}{str(error)[1:]}"
        ) from None
    nets = {name: m.read_at or m.at for name, m in measurements.items()}
    shown, values = {nets[name] for name, one in found.items() if one.shows_part}, {}
    for name, (value, doubt, _) in found.items():
        # A line reads one of its levels from an empty fixture too.
        is_shown = shown if measurements[name].read == "line" else nets[name] in shown
        if not (doubt or is_shown):
            doubt = f"nothing shows that a part is on {nets[name]}: it read {show(value, value.unit)}, as an empty fixture or an open contact may. {TRUST}"
        values[name] = void(value, doubt) if doubt and not value.problem else value
    used = {element for value in values.values() for element in value.elements}
    if faulty := sorted(used & dict(fixture.known).keys()):
        raise InterlockError(
            f"Screening is locked out: every route leads through {listed(faulty)}, which is faulty. Record the repair."
        )
    return values


def route_refusal(fixture: Fixture, measurements: Mapping[str, Measurement]) -> str | None:
    """Why the known faults would keep a part from being measured. Nothing is commanded."""
    try:
        _measure_all(fixture.on_paper(), measurements)
    except InterlockError as error:
        return str(error).partition(": ")[2].rstrip(".")
    except InputError:
        pass
    return None


def fixture_advice(rack: RackFile, elements: Collection[str], run: int) -> str:
    relays = sorted(terminal_relays(rack.wiring).intersection(elements))
    count = f"{run}" if run <= _MOST_COUNTED else f"More than {_MOST_COUNTED}"
    return (
        f"{count} parts in a row are unscreened, which points at the fixture: check its contacts and its leads"
        + (
            f". With it empty, `station selftest --terminals-open` tests {listed(relays)}"
            if relays
            else ""
        )
    )
