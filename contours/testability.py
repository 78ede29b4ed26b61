"""Which faults a rack's contours are certain to show, and which of those `healthy` must rule out."""

from __future__ import annotations

from collections.abc import Sequence
from random import Random

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import Array, Contour, Flags, Indices
from contours.faults.detection import mildest_sizes, run_limits
from contours.faults.dictionary import CERTAIN
from contours.faults.modes import CLIPS
from contours.faults.table import Faults, alone
from contours.planning.candidates import Candidates
from contours.planning.symmetry import relay_kinds

_LEAK_GOAL_OHMS = 5e6
"""Half of a meter's 10 MΩ. Beyond it a few good nets leak as much, so each relay needs a contour."""
_BY_RESISTOR, _BY_SINK, _BY_METER = 10.0, 25.0, 100.0
"""In times a contact's limit: the finest goal with each kind of load, if its contours can show that.
Anything finer would take a short contour for each relay, as `--full` has."""
_OUT_OF_LINE = 1000.0
"""A relay whose limit is this much worse than the best does not lower the goal for the rest."""
_USELESS_ERROR, _WORSE_RANGE = 0.5, 20.0
"""A function's check shows nothing with a limit of this ratio, or this many times that of its best range."""
_WORSE_LEVEL = 2.0
"""Nor does a sine with this many times the limit of the best level, as one into a resistor has."""
_KEPT_OFF_ROUTE = 3
"""The simplest contours that are kept for a fault, besides the longest. One alone could not name it."""
_SOURCES_TRIED, _ATTEMPTS = 8, 3
"""Routes are drawn at random, so a fault that none has shown gets a few more tries."""


def symmetry_classes(candidates: Candidates, rows: Flags) -> dict[int, list[int]]:
    """Return the elements that have any of these rows, by one that stands for all that are wired alike."""
    wiring, kinds = candidates.faults.wiring, relay_kinds(candidates.network)
    groups: dict[object, list[int]] = {}
    for k in np.flatnonzero(candidates.faults.owners(rows)).tolist():
        is_relay = len(wiring.analog) <= k < len(wiring.analog) + len(wiring.relays)
        groups.setdefault(kinds[k - len(wiring.analog)] if is_relay else k, []).append(k)
    return {members[0]: members for members in groups.values()}


def _aims(faults: Faults, rows: Indices) -> list[Indices]:
    """Split one element's faults into the groups that the same contours may show."""
    if faults.is_analog[rows[0]]:
        return [rows]
    # At each site, the faults that conduct come first, and then those that open it.
    keys = 2 * faults.site[rows] + ~faults.bridges[rows]
    return [rows[keys == key] for key in np.unique(keys)]


def _table(
    candidates: Candidates, aims: Sequence[Indices], aimed: Sequence[Sequence[Contour]]
) -> tuple[list[Contour], Indices, Flags]:
    """Return the contours, the rows, and which shows which. Each is tried only for what it was aimed at."""
    contours = {c: k for k, c in enumerate(dict.fromkeys(c for found in aimed for c in found))}
    rows = np.concatenate([*aims, np.empty(0, np.intp)])
    only, start = np.zeros((len(contours), len(rows)), dtype=bool), 0
    for part, found in zip(aims, aimed, strict=True):
        only[[contours[c] for c in found], start : start + len(part)] = True
        start += len(part)
    return (
        list(contours),
        rows,
        candidates.dictionary.shows(list(contours), alone(rows), CERTAIN, only),
    )


def _by_routes(candidates: Candidates, in_scope: Flags, rng: Random) -> Flags:
    faults, classes = candidates.faults, symmetry_classes(candidates, in_scope)
    shown, own = np.zeros(faults.size, dtype=bool), {k: faults.rows_of(k) for k in classes}
    aims = [part for rows in own.values() for part in _aims(faults, rows[in_scope[rows]])]
    for _ in range(_ATTEMPTS):
        comparisons = list(candidates.direct.comparisons(rng))
        aimed = [
            comparisons
            if faults.is_analog[rows[0]]
            else candidates.aimed(int(rows[0]), rng, _SOURCES_TRIED)
            for rows in aims
        ]
        contours, rows, table = _table(candidates, aims, aimed)
        shown[rows] |= table.any(axis=0)
        for row in np.intersect1d(faults.mildest(faults.from_there_on(shown)), rows):
            candidates.proven_routes[int(faults.run[row])] = contours[
                table[:, rows == row].argmax()
            ]
        if not (aims := [part for part in aims if not shown[part].any()]):
            break
    for k, members in classes.items():
        shown[faults.first_row[members][:, None] + np.arange(len(own[k]))] = shown[own[k]]
    return shown


def _off_the_routes(candidates: Candidates, in_scope: Flags, shown: Flags, rng: Random) -> Flags:
    """Try contours off the routes for each run whose worst size no route shows, and keep those that do."""
    faults, last = candidates.faults, candidates.faults.starts[1:] - 1
    lost = last[in_scope[last] & ~shown[last] & ~faults.intermittent[last]]
    if faults.wiring.is_plain:
        # There, only a slow route adds anything for a fault with a size, and only where it opens.
        lost = lost[~faults.sized[lost] | faults.adds_series[lost]]
    aims = [lost[faults.element[lost] == k] for k in np.unique(faults.element[lost])]
    contours, lost, table = _table(
        candidates, aims, [candidates.off_the_routes(rng, int(a[0])) for a in aims]
    )
    runs = {
        int(faults.run[row]): [
            contours[k] for k in (*at[:_KEPT_OFF_ROUTE], *at[_KEPT_OFF_ROUTE:][-1:])
        ]
        for row, at in zip(lost, map(np.flatnonzero, table.T), strict=True)
        if len(at)
    }
    candidates.off_route |= runs
    aims = [np.arange(*faults.starts[run : run + 2]) for run in runs]
    _, rows, table = _table(candidates, aims, list(runs.values()))
    return np.isin(np.arange(faults.size), rows[table.any(axis=0)])


def _by_functions(candidates: Candidates) -> Flags:
    """Return the faults that signals and vectors show.

    A line counts only if it is shown stuck both ways, and a converter if each pin is shown stuck.
    """
    faults, elements = candidates.faults, candidates.faults.wiring.elements
    shown, rows = candidates.vectors.shown.copy(), np.flatnonzero(faults.of_modes(w.FUNCTIONS))
    shown[rows] = candidates.dictionary.shows(candidates.signals, alone(rows), CERTAIN).any(axis=0)
    lines = set()
    for k, element in enumerate(elements):
        if isinstance(element, w.Line | w.Converter):
            own = faults.rows_of(k)
            stuck = own[shown[own] & np.isin(faults.mode[own], [w.STUCK_LOW, w.STUCK_HIGH])]
            pins = [pin.net for row in stuck if (pin := faults.form(row).pin)]
            if isinstance(element, w.Line) and len(pins) == 2:
                lines.add(element.name)
            elif isinstance(element, w.Line) or {*pins} != {*element.nets}:
                shown[own] = False
    units = np.array([isinstance(e, w.Unit) and bool(e.members & lines) for e in elements], bool)
    return np.asarray(shown | faults.of_elements(units))


def showable_faults(candidates: Candidates) -> Flags:
    """Return the faults that some contour is certain to show, at their own size and any worse.

    The `candidates` are given the contours that showed them, so that a cycle can find those again.
    """
    faults, rng = candidates.faults, Random(0)
    in_scope = ~(faults.on_device | faults.of_plug | faults.of_function) & (faults.element >= 0)
    shown = _by_routes(candidates, in_scope, rng)
    shown |= _off_the_routes(candidates, in_scope, shown, rng)
    return faults.from_there_on(shown | _by_functions(candidates))


def _worst_in_line(limits: Array) -> float:
    """Return the largest of some limits, apart from those that are out of line."""
    known = limits[~np.isnan(limits)]
    return float(known[known <= _OUT_OF_LINE * known.min()].max()) if len(known) else np.inf


def _worth_checking(faults: Faults, showable: Flags) -> Flags:
    """Return the faults of functions, less those of the ranges that a check would say little about.

    AC is checked at each frequency, at the level that tells most.
    """
    limits, found = np.abs(run_limits(faults, showable)), np.zeros(len(faults.forms), dtype=bool)
    groups: dict[tuple[object, ...], list[int]] = {}
    for k, form in enumerate(faults.forms):
        if (aspect := form.aspect) and limits[k] < _USELESS_ERROR:
            hertz = aspect.place if aspect.function == w.AC else None
            groups.setdefault((aspect.element, aspect.function, hertz), []).append(k)
    for (_, function, _), members in groups.items():
        worst = limits[members].min() * (_WORSE_LEVEL if function == w.AC else _WORSE_RANGE)
        found[members] = limits[members] <= worst
    return found[faults.run]


def best_limits(wiring: w.Wiring) -> tuple[float, float]:
    """Return the detection limits, for a closed contact and for a leak, that no added part can improve on."""
    rated = min((relay.contact_resistance for relay in wiring.relays), default=0.0)
    return _BY_RESISTOR * rated, _LEAK_GOAL_OHMS


def required_faults(candidates: Candidates, showable: Flags) -> Flags:
    """Return the faults that `healthy` must rule out, which set the detection limits.

    Relays share one limit, since `healthy` quotes only the worst. A meter's offset has the best
    limit that any contour gives. Other sizes get one bin of slack, so that fewer contours will do.
    """
    faults, wiring = candidates.faults, candidates.faults.wiring
    mildest = faults.sizes[:, 0]
    rated = np.array([getattr(e, "contact_resistance", 0.0) for e in wiring.elements] + [0.0])
    direct = candidates.direct
    goal = (
        _BY_RESISTOR if direct.router.references else _BY_SINK if direct.chains_sink else _BY_METER
    )
    contact = _worst_in_line(mildest_sizes(faults, showable, w.HIGH_RESISTANCE))
    leak = 1 / _worst_in_line(1 / mildest_sizes(faults, showable, w.LEAKY))
    with_slack = np.append(False, showable[:-1] & (faults.run[1:] == faults.run[:-1]))
    of_meter = faults.element >= len(wiring.analog) - len(wiring.meters)
    rules = [
        (
            faults.of_modes([w.HIGH_RESISTANCE]),
            mildest >= np.maximum(contact, goal * rated[faults.element]),
        ),
        (faults.of_modes([w.LEAKY]), mildest <= min(leak * (1 + 1e-9), _LEAK_GOAL_OHMS)),
        (faults.of_modes(w.FUNCTIONS), _worth_checking(faults, showable)),
        (faults.of_modes([w.OFFSET]) & of_meter | (faults.name == CLIPS), showable),
        (faults.sized, with_slack),
    ]
    kinds, allowed = zip(*rules, strict=True)
    return np.asarray(showable & np.select(kinds, allowed, ~faults.intermittent))
