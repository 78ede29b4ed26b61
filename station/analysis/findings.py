"""The analyses in plain words and in rows, for the terminal and for the report."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from station.files.tree import spelled
from station.runtime.cycles.coverage import of_resistors, speaks_for
from station.units import show, show_ratio, show_seconds
from station.words import counted, listed

if TYPE_CHECKING:
    from station.analysis.availability import Availability
    from station.analysis.checker import Credibility
    from station.analysis.coverage import Coverage
    from station.analysis.score import Score

_FIXTURES = {
    "device": "With the unit in place",
    "empty": "With --terminals-open",
    "plug": "With --plug",
}
_LEAST_GAIN = 0.01
Rows = list[tuple[str, ...]]


def _floors(found: Coverage) -> list[str]:
    def full(ohms: float | None) -> str:
        return f" --full measures each contact, and holds it to {show(ohms, 'Ω')}." if ohms else ""

    floors = speaks_for(found.floors)
    lines = []
    if floors:
        first = f"A healthy verdict rules out {floors}.{full(found.full_floor)}"
        lines.append(" ".join([first, *of_resistors(found.values)]))
    if found.floor_set_by:
        lines.append(
            f"The detection limit for contacts is set by {listed(found.floor_set_by)}, through which no heavy load can be watched."
        )
    return lines


def floor_advice(found: Coverage) -> list[str]:
    lines = []
    for one in found.floor_advice:
        aim = (
            "To find smaller contact resistances"
            if one.floor == "contact_resistance"
            else "To find slighter leaks"
        )
        before = f"from {show(one.before, 'Ω', 2)} " if one.before else ""
        with_full = f", and to {show(one.with_full, 'Ω')} with --full" if one.with_full else ""
        price = (
            ""
            if one.leak_floor is None
            else f" But it would hide leaks of more than {show(one.leak_floor, 'Ω', 2)}, unless it has relays of its own."
        )
        lines.append(
            f"{aim}: {one.change} takes the detection limit {before}to {show(one.after, 'Ω', 2)}{with_full}.{price}"
        )
    return lines


def _breaks(found: Coverage) -> list[str]:
    lines = [
        f"{_FIXTURES[fixture] if len(found.stuck_or_dead) > 1 else 'In all'}, {one.named:.0%} of stuck and dead faults should be named, and {one.narrowed:.0%} named or narrowed to two."
        for fixture, one in found.stuck_or_dead.items()
    ]
    reasons: dict[str, list[str]] = {}
    for fault, why in [*found.stuck_or_dead.values()][-1].rest.items() if lines else ():
        reasons.setdefault(why, []).append(fault)
    last = [_FIXTURES[fixture] for fixture in found.stuck_or_dead][1:][-1:]
    left = " ".join(["Left over", *(words[0].lower() + words[1:] for words in last)])
    lines += [
        f"{left}: {listed(faults)}, since {why}." for why, faults in list(reasons.items())[:10]
    ]
    if len(reasons) > 10:
        lines.append(f"There are {len(reasons) - 10} more such reasons, which --json lists.")
    return lines


def _additions(found: Coverage) -> list[str]:
    lines = []
    for k, one in enumerate(found.additions):
        gain = f"{one.before:.0%} to {one.after:.0%} named, and {one.narrowed:.0%} narrowed to two"
        lines.append(
            f"{'Better, but dearer, is' if k else 'The cheapest addition is'} {one.change}: {gain}."
        )
        if one.plug:
            groups = ", ".join(f"[{', '.join(map(spelled, group))}]" for group in one.plug)
            lines.append(f"For that, add to the rack file: plug: [{groups}]")
    return lines


def _untestable(found: Coverage) -> list[str]:
    reasons: dict[str, list[str]] = {}
    for e in (e for e in found.elements if e.why_not):
        missing = [mode for mode, reached in e.modes.items() if not reached]
        reasons.setdefault(str(e.why_not), []).append(
            e.name + (f" ({', '.join(missing)})" if len(missing) < len(e.modes) else "")
        )
    lines = [
        f"Not testable: {listed(names)}. {f'For each, {why}' if names[1:] else why[0].upper() + why[1:]}."
        for why, names in reasons.items()
    ]
    lines += [
        f"No contour can tell apart {listed(group)}." for group in found.indistinguishable[:10]
    ]
    if len(found.indistinguishable) > 10:
        lines.append(f"There are {len(found.indistinguishable) - 10} more such groups.")
    grouped = {fault.partition("=")[0] for group in found.indistinguishable for fault in group}
    if short := [
        e.name
        for e in found.elements
        if e.contours and not e.reaches_target and e.name not in grouped
    ]:
        lines.append(
            f"No fixed set of contours was found that names {listed(short)} at the target in every mode."
        )
    return lines


def _improvement(found: Coverage) -> list[str]:
    best = found.improvement
    return (
        [
            f"What would help most is {best.change}. It would let another {best.gain:.1%} of faults be named."
        ]
        if best
        else []
    )


def not_covered(found: Coverage) -> list[str]:
    return _untestable(found) + _floors(found)


def improvements(found: Coverage) -> list[str]:
    """Without a change that would gain next to nothing."""
    is_worth_it = bool(found.improvement and found.improvement.gain >= _LEAST_GAIN)
    return (_improvement(found) if is_worth_it else []) + _additions(found)


def reach(found: Coverage) -> str:
    return f"The self-test reaches {found.coverage:.1%} of the rack's faults, weighted by the prior, and should name at least {math.floor(found.named * 100 + 1e-9)}% of those at confidence {found.target:g}."


def breaks_and_costs(found: Coverage) -> list[str]:
    kinds = {"sound": "A good rack takes", "faulty": "A faulty rack should take on average"}
    return _breaks(found) + [
        f"{kinds[kind]} {cost['contours']:.1f} contours and {show_seconds(cost['rack_seconds'])}."
        for kind, cost in found.cycle.items()
    ]


def coverage_findings(found: Coverage) -> list[str]:
    return [
        reach(found),
        *not_covered(found),
        *breaks_and_costs(found),
        *_additions(found),
        *floor_advice(found),
        *_improvement(found),
    ]


def drift_rows(found: Coverage) -> Rows:
    def size(mode: str, tolerances: float, one: float) -> str:
        if math.isinf(tolerances):
            return "not below 100×"
        return f"{tolerances:.1f}× = {show_ratio(tolerances * one)[1:] if mode == 'gain' else show(tolerances * one, 'V', 2)}"

    rows: Rows = [
        (e.name, mode, size(mode, d.detected, d.tolerance), size(mode, d.pinned, d.tolerance))
        for e in found.elements
        for mode, d in e.drift.items()
    ]
    return (
        [("element", "drift", "always detected from", "always pinned on it from"), *rows]
        if rows
        else []
    )


def element_rows(found: Coverage) -> Rows:
    rows = (
        (
            e.name,
            ", ".join(mode for mode, reached in e.modes.items() if reached) or "none",
            " ".join(e.contours)
            + (" (short of the target)" if e.contours and not e.reaches_target else ""),
        )
        for e in found.elements
    )
    return [("element", "modes tested", "fixed contours that name it"), *rows]


def contour_rows(found: Coverage) -> Rows:
    return [
        ("contour", "α", "β", "path"),
        *(
            (c.id, f"{c.alpha:.2g}", f"{c.beta:.2g}", c.name if c.name != c.id else "")
            for c in found.contours
        ),
    ]


def checker_rows(found: Credibility) -> Rows:
    meanings = {
        "efficiency": "errors that raise the signal",
        "D0": "no signal, and truly no error",
        "D1": "a signal, and truly an error",
    }

    def figure(name: str) -> str:
        value = getattr(found, name)
        interval = " ({:.6f} to {:.6f})".format(*found.intervals[name]) if found.intervals else ""
        return "undefined" if value is None else f"{value:.6f}{interval}"

    return [
        ("figure", "value", "meaning"),
        *((name, figure(name), text) for name, text in meanings.items()),
    ]


def availability_findings(found: Availability) -> list[str]:
    return [
        f"Availability is {found.availability:.4%}. Searching for each fault by hand, for {show_seconds(found.times.search)}, would give {found.availability_by_hand:.4%}: {show_seconds(found.gain_over_hand * 31_557_600)} more downtime a year.",
        f"The best self-test period is {show_seconds(found.best_period)}, for a technical use of {found.technical_use_at_best:.4%}.",
    ]


def chain_rows(found: Availability) -> Rows:
    chains = found.without_lambda_d, found.with_lambda_d
    rows: Rows = [(state, *(f"{c.states[state]:.8f}" for c in chains)) for state in found.states]
    rows += [
        (key.replace("_", " "), *(f"{getattr(c, key):.8f}" for c in chains))
        for key in ("availability", "downtime", "technical_use")
    ]
    return [("", "without λd", "with λd" if found.times.mtbf_diagnosing else "with λd = λ"), *rows]


def time_rows(found: Availability) -> Rows:
    keys = ("mtbf", "period", "selftest", "repair", "search")
    return [
        ("mean time", "value", "from"),
        *(
            (key, show_seconds(getattr(found.times, key)), found.origins.get(key, "given"))
            for key in keys
        ),
    ]


def score_findings(found: Score) -> list[str]:
    fault = f", with {listed(found.faults)} faulty" if found.faults else ""
    beyond = (
        f" It leaves out the {counted(len(found.uncovered), 'element')} that no test covers."
        if found.uncovered
        else ""
    )
    lines = [
        f"The health score is {math.floor(found.score * 1000 + 1e-9) / 10:g}%{fault}.{beyond} Tests worth {found.failed:.1%} failed, and tests worth {found.not_run:.1%} were not run."
    ]
    return lines + [
        f"To raise the score by up to {action.gain:.1%}, {action.action}."
        for action in found.actions[:5]
    ]


def score_rows(found: Score) -> tuple[Rows, Rows]:
    levels = [
        (prefix + level.name, f"{level.weight:.3f}", f"{level.score:.1%}")
        for top in found.subsystems
        for prefix, level in [("", top), *((f"{top.name} / ", m) for m in top.members[:40])]
    ]
    return [("subsystem / group", "weight", "score"), *levels], [
        ("test", "result", "influence"),
        *((t.test, t.result, f"{t.weight:.1%}") for t in found.tests),
    ]
