"""Screen one part on the rack: check the interlock, measure, look up, record."""

from __future__ import annotations

from typing import TYPE_CHECKING

from station.errors import InputError, InterlockError, did_you_mean
from station.files.headings import Heading, matches, ratio
from station.history.logbook import Logbook
from station.rackfile.model import Measurement, RackFile
from station.results import Part
from station.runtime.fixture import Fixture, NoRoute

if TYPE_CHECKING:
    from station.screening.rule import Rule

MOST_CHARACTERS = 200


def checked_text(what: str, text: object, most: int = MOST_CHARACTERS) -> str:
    if (
        not isinstance(text, str)
        or len(text) > most
        or any("\ud800" <= c <= "\udfff" or c == "\0" for c in text)
    ):
        raise InputError(f"The {what} must be text of at most {most:,} characters.")
    return text.strip()


def measurements_for(rack: RackFile, rule: Rule) -> dict[str, Measurement]:
    """The rack file's measurement for each of the rule's features."""
    names, found = list(rack.measurements), {}
    for signal in rule.features:
        at = matches(signal.name, [Heading.of(name) for name in names]) or matches(
            Heading.of(signal.name).stem, [Heading.of(name) for name in names]
        )
        if len(at) != 1 or signal.one_of:
            hint = " It is qualitative." if signal.one_of else did_you_mean(signal.name, names)
            raise InputError(
                f'{rack.path} has no measurement for the rule\'s feature "{signal.name}".{hint}'
            )
        measurement = found[signal.name] = rack.measurements[names[at[0]]]
        try:
            ratio(signal.unit or measurement.unit, measurement.unit)
        except ValueError as error:
            raise InputError(
                f'{rack.path}: the measurement "{measurement.name}" does not suit the rule: {error}.'
            ) from None
    return found


def screen_part(
    fixture: Fixture, logbook: Logbook, rule: Rule, name: str, lot: str, operator: str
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
    try:
        values = {
            feature: fixture.measure(measurement) for feature, measurement in measurements.items()
        }
    except NoRoute as error:
        raise InterlockError(f"Screening is locked out. {error}") from None
    elements = sorted({element for value in values.values() for element in value.elements})
    logbook.interlock(elements)
    currents = {
        f"{value.elements[0]} current"
        for feature, value in values.items()
        if "current" in (measurements[feature].read, measurements[feature].forces)
    }
    decision = rule.screen(values)
    unverified = (*sorted(set(elements) - logbook.verified()), *sorted(currents))
    part = Part(
        name,
        decision.signals,
        decision.class_,
        decision.reason,
        values,
        tuple(elements),
        unverified,
        lot,
        operator,
        rule.fingerprint,
    )
    logbook.enter_part(part)
    return part
