"""The health score: a weighted sum of test results, rolled up from elements to the whole.

An element's importance is shared among the tests that cover it, in proportion to 1 − α − β.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from contours.circuit.components import Relay
from station.analysis.inputs import Input, Source
from station.errors import InputError, did_you_mean
from station.files import shapes as s
from station.history import tables
from station.history.database import read_history
from station.rackfile.model import RackFile

NOT_RUN = "not run"


@dataclass(frozen=True)
class Check:
    name: str
    covers: tuple[str, ...]
    result: str = NOT_RUN
    quality: float = 1.0


@dataclass(frozen=True)
class Level:
    """A subsystem, a group or an element. The weights of one level's members add up to 1."""

    name: str
    weight: float
    score: float
    members: tuple[Level, ...] = ()


@dataclass(frozen=True)
class Influence:
    test: str
    result: str
    weight: float
    """The part of the score that passing it is worth."""


@dataclass(frozen=True)
class Action:
    action: str
    gain: float


@dataclass(frozen=True, kw_only=True)
class Score:
    format: int = 1
    score: float
    faults: tuple[str, ...]
    """Good results can hide a bad one in a sum, so these always stand beside it."""
    failed: float
    not_run: float
    uncovered: tuple[str, ...]
    """Elements that no test covers. They have no weight."""
    subsystems: tuple[Level, ...]
    tests: tuple[Influence, ...]
    actions: tuple[Action, ...]


def _levels(
    paths: Mapping[str, tuple[str, ...]],
    importance: Mapping[str, float],
    scores: Mapping[str, float],
    depth: int = 0,
) -> tuple[Level, ...]:
    groups: dict[str, dict[str, tuple[str, ...]]] = defaultdict(dict)
    for name, path in paths.items():
        groups[path[depth]][name] = path
    total, levels = sum(importance[name] for name in paths), []
    for label, members in groups.items():
        weight = sum(importance[name] for name in members)
        mean = sum(importance[name] * scores[name] for name in members) / weight
        levels.append(
            Level(
                label,
                weight / total,
                mean,
                _levels(members, importance, scores, depth + 1) if depth < 2 else (),
            )
        )
    return tuple(levels)


def score(
    places: Mapping[str, tuple[str, str]],
    importance: Mapping[str, float],
    checks: Sequence[Check],
    faults: Sequence[str],
    blamed: Sequence[str],
) -> Score:
    """`places` gives each element's subsystem and group. Repairs are proposed for the `blamed`."""
    covering: dict[str, list[int]] = defaultdict(list)
    for i, check in enumerate(checks):
        for name in check.covers:
            covering[name].append(i)
    total = sum(importance[name] for name in covering)
    weights, scores = [0.0] * len(checks), dict.fromkeys(covering, 0.0)
    for name, found in covering.items():
        quality = sum(checks[i].quality for i in found)
        for i in found:
            weights[i] += importance[name] / total * checks[i].quality / quality
        scores[name] = sum(checks[i].quality for i in found if checks[i].result == "pass") / quality

    def worth(result: str, among: Sequence[int] = range(len(checks))) -> float:
        return min(1.0, round(sum(weights[i] for i in among if checks[i].result == result), 14))

    actions = [
        Action(f"repair {name}", worth("fail", covering.get(name, [])))
        for name in sorted(blamed, key=lambda name: scores.get(name, 0))
    ]
    actions += [
        Action(f"run {check.name}", weight)
        for check, weight in zip(checks, weights, strict=True)
        if check.result == NOT_RUN
    ]
    return Score(
        score=worth("pass"),
        faults=tuple(faults),
        failed=worth("fail"),
        not_run=worth(NOT_RUN),
        uncovered=tuple(name for name in places if name not in covering),
        subsystems=_levels(
            {name: (*places[name], name) for name in places if name in covering}, importance, scores
        ),
        tests=tuple(
            Influence(check.name, check.result, weight)
            for check, weight in zip(checks, weights, strict=True)
        ),
        actions=tuple(
            sorted(
                (action for action in actions if action.gain),
                key=lambda action: -round(action.gain, 12),
            )
        ),
    )


def score_cycle(rack: RackFile, cycle: Mapping[str, Any]) -> Score:
    """A measured step covers what it ran through and, if it failed, what the cycle blames."""
    places = {}
    for e in rack.wiring.elements:
        kind = "element" if type(e).__name__ == "Unit" else type(e).__name__.lower()
        places[e.name] = (
            f"{kind}s",
            e.between[0] if isinstance(e, Relay) else e.instrument or e.name,
        )
    declared = {c.name: c for c in rack.wiring.declared}
    suspects = [s["element"] for s in cycle["suspects"] if s["probability"] >= 0.01]
    blamed = [name for name in dict.fromkeys(cycle["faults"] or suspects) if name in places]
    checks = []
    for number, step in enumerate(cycle["steps"], 1):
        contour = declared.pop(step["contour"], None)
        covers = dict.fromkeys(
            [*step["elements"], *(blamed if step["result"] == "fail" and contour is None else ())]
        )
        quality = 1 - contour.alpha - contour.beta if contour else 1.0
        checks.append(
            Check(
                contour.name if contour else f"{number}. {step['contour']}",
                tuple(n for n in covers if n in places),
                step["result"],
                quality,
            )
        )
    checks += [Check(c.name, c.covers, NOT_RUN, 1 - c.alpha - c.beta) for c in declared.values()]
    settled = {
        *cycle["cleared"],
        *blamed,
        *cycle["untested"],
        *(name for c in declared.values() for name in c.covers),
    }
    if rest := tuple(name for name in cycle["posterior"] if name not in settled and name in places):
        checks.append(Check("the contours that would clear the rest", rest))
    return score(places, dict.fromkeys(places, 1.0), checks, cycle["faults"], blamed)


def _own_table(given: Input) -> Score:
    name, share = s.text(), s.quantity("", 0, 1)
    test = s.record(
        {"covers": s.listing(name)},
        {"alpha": share, "beta": share, "result": s.one_of("pass", "fail", NOT_RUN)},
    )
    element = s.record(
        {}, {"importance": s.quantity("", 1e-12, 1e12), "group": name, "subsystem": name}
    )
    values, mistakes = given.read(
        {"tests": s.named(test)}, {"elements": s.named(element), "faults": s.listing(name, 0)}
    )
    entries = values["tests"] or {}
    elements = values.get("elements") or {
        e: {} for entry in entries.values() for e in entry["covers"]
    }
    checks = [
        Check(
            key,
            tuple(dict.fromkeys(e["covers"])),
            e.get("result", NOT_RUN),
            1 - e.get("alpha", 0) - e.get("beta", 0),
        )
        for key, e in entries.items()
    ]
    if not checks:
        mistakes.add(("tests",), "give at least one test.")
    for check in checks:
        if check.quality <= 0:
            mistakes.add(("tests", check.name), "alpha and beta must add up to less than 1.")
        for unknown in set(check.covers) - elements.keys():
            mistakes.add(
                ("tests", check.name, "covers"),
                f'no element is called "{unknown}".{did_you_mean(unknown, elements)}',
            )
    mistakes.raise_any()
    places = {
        key: (e.get("subsystem", "whole"), e.get("group", key)) for key, e in elements.items()
    }
    return score(
        places,
        {key: e.get("importance", 1.0) for key, e in elements.items()},
        checks,
        values.get("faults", ()),
        values.get("faults") or list(elements),
    )


def analyze_score(source: Source, *, cycle: int | None = None, sim: bool = False) -> Score:
    """Of a table of tests and results, or of a rack's cycle: by default, the last in its history."""
    given = Input.of(source)
    if (rack := given.rack()) is None:
        return _own_table(given)
    with read_history(rack.name, sim) as db:
        entry = tables.cycle(db, cycle) if cycle else tables.last_result(db)
    if not entry or not entry["steps"]:
        raise InputError(
            f"The history of {rack.name} has no cycle with steps to score. Run `station selftest{' --sim' if sim else ''}` first."
        )
    return score_cycle(rack, entry)
