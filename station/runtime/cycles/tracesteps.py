"""The steps of a trace, by the names of their elements, so that they outlast any numbering."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, cast

from contours.circuit import components as w
from contours.circuit.contour import (
    BY_LOAD,
    BY_OUTPUT,
    BY_READING,
    VOLTS,
    Check,
    Contour,
    Functional,
    Ladder,
    Logical,
    Readings,
)
from contours.circuit.graph import Network
from contours.circuit.joins import Joins
from contours.faults.witnesses import witnesses
from contours.inference.evidence import Observation
from station.runtime.cycles.judging import Outcome, Recorded

Json = dict[str, Any]
_SETTINGS = ("level", "limit", "hertz", "offset")


class Unknown(Exception):
    """A name in a step that the rack file lacks."""


def number(value: Any) -> float:
    if not math.isfinite(found := float(value)):
        raise ValueError
    return found


def _text(values: Iterable[float]) -> list[float | str]:
    return [value if math.isfinite(value) else str(value) for value in values]


def _names(among: Sequence[w.Element], some: Iterable[int]) -> list[str]:
    return [among[k].name for k in some]


def _measured(wiring: w.Wiring, contour: Contour, readings: Readings) -> Json:
    analog = wiring.analog
    return {
        "source": analog[contour.source].name,
        "closed": _names(wiring.relays, sorted(contour.closed)),
        "normalizers": _names(analog, contour.normalizers),
        "loaded": _names(analog, sorted(contour.loaded)),
        "levels": contour.levels,
        "limit_amps": contour.limit_amps,
        "wait": contour.wait,
        "sink": None if contour.sink is None else analog[contour.sink].name,
        "readings": {analog[m].name: _text(readings[m]) for m in contour.meters},
        "amps": _text(readings.get(contour.source, ())),
    }


def written(wiring: w.Wiring, recorded: Recorded) -> Json:
    if isinstance(recorded, Outcome):
        return {"declared": wiring.declared[recorded.contour].name, "passed": recorded.passed}
    contour, values, analog = recorded.contour, cast(Any, recorded.readings), wiring.analog
    if isinstance(contour, Contour):
        return _measured(wiring, contour, values)
    if isinstance(contour, Ladder):
        return {
            "relays": _names(wiring.relays, contour.relays),
            **{key: getattr(contour, key) for key in ("gauge", "ohms", "tolerance")},
            "taps": [_measured(wiring, *tap) for tap in zip(contour.taps, values, strict=True)],
        }
    assert isinstance(contour, Logical | Functional)
    found: Json = {"closed": _names(wiring.relays, sorted(contour.closed))}
    if isinstance(contour, Logical):
        return found | {
            **{key: _names(wiring.lines, getattr(contour, key)) for key in ("lines", "inputs")},
            "meters": _names(analog, contour.meters),
            "source": None if contour.source is None else analog[contour.source].name,
            **{key: getattr(contour, key) for key in ("volts", "limit_amps", "vectors")},
            "readings": [_text(row) for row in values],
        }
    checks = [
        check._asdict()
        | {
            "driver": analog[check.driver].name,
            "readers": [(analog[k].name, how) for k, how in check.readers],
            "readings": _text(read),
        }
        for check, read in zip(contour.checks, values, strict=True)
    ]
    return found | {"normalizers": _names(analog, contour.normalizers), "checks": checks}


def _find(names: Iterable[str], kind: type, among: Sequence[Any]) -> tuple[int, ...]:
    index = {among[k].name: k for k, item in enumerate(among) if isinstance(item, kind)}
    if missing := [name for name in names if name not in index]:
        word = {w.Declared: "contour", w.Analog: "element"}.get(kind, kind.__name__.lower())
        raise Unknown(f'{word} "{missing[0]}"')
    return tuple(index[name] for name in names)


def _read_measured(wiring: w.Wiring, step: Json) -> tuple[Contour, Readings]:
    (inner, first, second), analog = map(number, step["levels"]), wiring.analog
    meters = _find(step["readings"], w.Meter, analog)
    values = [tuple(map(float, own)) for own in step["readings"].values()]
    repeats, left_over = divmod(len(values[0]), 3)
    if first == second or left_over or not repeats or len({*map(len, values)}) > 1:
        raise ValueError
    if number(step["limit_amps"]) <= 0 or len(step.get("amps", ())) not in (0, 3):
        raise ValueError
    if (wait := number(step.get("wait", 0))) < 0:
        raise ValueError
    sinks = _find([*filter(None, [step.get("sink")])], w.Source, analog)
    contour = Contour(
        _find([step["source"]], w.Source, analog)[0],
        frozenset(_find(step["closed"], w.Relay, wiring.relays)),
        meters,
        frozenset(_find(step["loaded"], w.Meter, analog)),
        _find(step["normalizers"], w.Normalizer, analog),
        (inner, first, second),
        float(step["limit_amps"]),
        next(iter(sinks), None),
        repeats,
        wait,
    )
    readings = dict(zip(meters, values, strict=True))
    if amps := tuple(map(float, step.get("amps", ()))):
        readings[contour.source] = amps
    return contour, readings


def _read_ladder(wiring: w.Wiring, step: Json) -> Observation:
    taps, readings = zip(*(_read_measured(wiring, tap) for tap in step["taps"]), strict=True)
    relays, gauge = _find(step["relays"], w.Relay, wiring.relays), step["gauge"]
    ladder = Ladder(relays, taps, gauge, number(step["ohms"]), number(step["tolerance"]))
    is_gauged = (
        all(taps[0].source in read for read in readings) if gauge == BY_READING else ladder.ohms > 0
    )
    is_uniform = len({(tap.source, tap.sink, tap.meters[0]) for tap in taps}) == 1
    if gauge not in (BY_LOAD, BY_OUTPUT, BY_READING) or len(taps) != len(relays) + 1:
        raise ValueError
    if not (is_gauged and is_uniform):
        raise ValueError
    return Observation(ladder, readings)


def _read_checks(wiring: w.Wiring, step: Json, closed: frozenset[int]) -> Recorded:
    """Each check is laid on the wiring once, which raises if the two do not fit."""
    checks, values = [], []
    for one in step["checks"]:
        names, hows = zip(*one["readers"], strict=True)
        driver, *readers = _find([one["driver"], *names], w.Analog, wiring.analog)
        settings: Any = {key: number(one[key]) for key in _SETTINGS}
        pairs = tuple(zip(readers, map(str, hows), strict=True))
        checks.append(
            Check(str(one["function"]), driver, pairs, forces=bool(one["forces"]), **settings)
        )
        values.append(tuple(float(x) for x, _ in zip(one["readings"], pairs, strict=True)))
        for k, how in pairs:
            if how != VOLTS and not wiring.analog[k].function(one["function"]):
                raise Unknown(f'`{one["function"]}` for "{wiring.analog[k].name}"')
    normalizers = _find(step["normalizers"], w.Normalizer, wiring.analog)
    joins = Joins(Network(wiring), closed)
    if not (checks and all(len(witnesses(joins.network, joins, check)) > 1 for check in checks)):
        raise ValueError
    return Observation(Functional(closed, normalizers, tuple(checks)), tuple(values))


def _read_vectors(wiring: w.Wiring, step: Json, closed: frozenset[int]) -> Recorded:
    lines, inputs = (_find(step[key], w.Line, wiring.lines) for key in ("lines", "inputs"))
    meters = _find(step["meters"], w.Meter, wiring.analog)
    sources = _find([*filter(None, [step["source"]])], w.Source, wiring.analog)
    vectors = tuple(tuple(x if x is None else bool(x) for x in row) for row in step["vectors"])
    values = tuple(tuple(map(float, row)) for row in step["readings"])
    widths = {(len(a), len(b)) for a, b in zip(vectors, values, strict=True)}
    if widths != {(len(lines) + len(sources), len(inputs) + len(meters))}:
        raise ValueError
    levels = number(step["volts"]), number(step["limit_amps"])
    source = next(iter(sources), None)
    return Observation(Logical(closed, lines, inputs, meters, source, *levels, vectors), values)


def read(wiring: w.Wiring, step: Json) -> list[Recorded]:
    """A step of format 3 may hold a DC contour before its checks, which then counts as a step of its own."""
    if "declared" in step:
        return [
            Outcome(_find([step["declared"]], w.Declared, wiring.declared)[0], bool(step["passed"]))
        ]
    if "levels" in step:
        return [Observation(*_read_measured(wiring, step))]
    if "taps" in step:
        return [_read_ladder(wiring, step)]
    closed = frozenset(_find(step["closed"], w.Relay, wiring.relays))
    before = read(wiring, step["dc"]) if step.get("dc") else []
    return [*before, (_read_checks if "checks" in step else _read_vectors)(wiring, step, closed)]
