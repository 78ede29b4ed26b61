"""What a part on the rack is judged by: the rack file's limits, and then a rule if there is one."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from station.errors import InputError, did_you_mean
from station.files.headings import Heading, matches, ratio
from station.rackfile.model import Measurement, RackFile
from station.runtime.limits import judge
from station.units import show
from station.value import Value, void

if TYPE_CHECKING:
    from station.screening.rule import Decision, Rule


def _of_the_rule(rack: RackFile, rule: Rule) -> dict[str, Measurement]:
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


def _limited(rack: RackFile) -> dict[str, Measurement]:
    return {name: m for name, m in rack.measurements.items() if (m.low, m.high) != (None, None)}


def can_screen(rack: RackFile, rule: Rule | None) -> bool:
    return bool(rule or _limited(rack))


def measurements_for(rack: RackFile, rule: Rule | None) -> dict[str, Measurement]:
    """That for each of the rule's features, by the feature's name, and then the others that have limits."""
    if not can_screen(rack, rule):
        raise InputError(
            f'There is nothing to screen by. Give a rule, or give the measurements in {rack.path} a "low" or a "high".'
        )
    found = _of_the_rule(rack, rule) if rule else {}
    return found | {name: m for name, m in _limited(rack).items() if m not in found.values()}


def fingerprint(rack: RackFile, rule: Rule | None) -> str:
    """It changes with anything that could change a part's class."""
    limits = [(name, m.low, m.high, m.guard_band) for name, m in sorted(_limited(rack).items())]
    own = f"limits {hashlib.sha256(repr(limits).encode()).hexdigest()[:8]}" if limits else ""
    return ", ".join(filter(None, [rule.fingerprint if rule else "", own]))


def _broken_limits(
    measurements: Mapping[str, Measurement], values: Mapping[str, Value]
) -> list[str]:
    found = []
    for name, m in measurements.items():
        if (m.low, m.high) == (None, None):
            continue
        if not (check := judge(values[name], m.low, m.high, m.guard_band, m.name)).passed:
            found.append(str(check).removesuffix("."))
    return found


def decide(
    rule: Rule | None, measurements: Mapping[str, Measurement], values: Mapping[str, Value]
) -> tuple[Decision, str | None]:
    """With what rejected the part, if anything did."""
    from station.screening.rule import Decision

    decision = _by_the_rule(rule, measurements, values) if rule else Decision("", "K1")
    # One measurement that did not happen puts the others on that part in doubt too.
    if problems := [f"{name}: {value.problem}" for name, value in values.items() if value.problem]:
        return replace(decision, class_=None, reason="; ".join(problems)), None
    if broken := _broken_limits(measurements, values):
        return replace(decision, class_="K2", reason="; ".join(broken)), "limits"
    return decision, "rule" if decision.class_ == "K2" else None


def _by_the_rule(
    rule: Rule, measurements: Mapping[str, Measurement], values: Mapping[str, Value]
) -> Decision:
    """A value far outside the rule's sample is one that the rule cannot speak for."""
    judged = {}
    for signal in rule.features:
        m, value = measurements[signal.name], values[signal.name]
        size = float(ratio(signal.unit or m.unit, m.unit))
        seen, reach = rule.extremes(signal.name), rule._reach(signal.name)
        if seen and reach and not value.problem:
            low, high = seen[0] * size, seen[1] * size
            margin = min(value.uncertainty, high - low)
            if not reach[0] * size - margin <= value <= reach[1] * size + margin:
                shown = [show(number, m.unit) for number in (value, low, high)]
                value = void(value, "{} is far outside the rule's sample, {} to {}".format(*shown))
        judged[signal.name] = value
    decision = rule.screen(judged)
    problems = [f"{name}: {value.problem}" for name, value in judged.items() if value.problem]
    return replace(decision, class_=None, reason="; ".join(problems)) if problems else decision
