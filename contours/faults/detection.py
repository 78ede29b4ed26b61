"""Detection limits: from which size on each kind of fault is ruled out, given the rows that are."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import Array, Flags
from contours.faults.modes import BOW, CLIPS
from contours.faults.table import Faults

_DRIFTS = {w.GAIN: "gain", w.OFFSET: "offset", BOW: "bow", w.NOISY: "noise", CLIPS: "clips"}


@dataclass(frozen=True)
class Floors:
    """The detection limits that `healthy` speaks for. Each is None if nothing is known."""

    contact_resistance: float | None = None
    """No closed contact of a cleared relay has this many ohms, or more."""
    isolation: float | None = None
    """No open contact has this few, or fewer."""
    drift: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """For each cleared analog element: the least `gain`, `offset`, `bow` and `noise` that is sure to
    show, and under `clips` the most volts at which clipping is."""


@dataclass(frozen=True)
class Resolution:
    """A function that was checked: an error of `resolution` or more, as a ratio, is ruled out."""

    element: str
    function: str
    resolution: float
    band: tuple[float, float] | None = None
    """The hertz at which AC was checked."""


@dataclass(frozen=True)
class Unseen:
    """A fault of a cleared element that is not ruled out at any size."""

    element: str
    contact: int | None
    """For a relay, its place: normally open before normally closed, and high before low."""
    mode: str
    nets: tuple[str, ...] = ()
    """For a line or a converter, its pin and the net that it may be bridged to."""


def run_limits(faults: Faults, ruled_out: Flags) -> Array:
    """Return for each run the size from which on it is ruled out, or NaN."""
    rows = faults.mildest(faults.from_there_on(ruled_out))
    found = np.full(len(faults.entries), np.nan)
    found[faults.run[rows]] = faults.sizes[rows, 0]
    return found


def mildest_sizes(faults: Faults, ruled_out: Flags, mode: str) -> Array:
    """Return for each relay the size from which on this mode is ruled out, or NaN.

    That is the worst over those of its contacts that have one.
    """
    rows = faults.from_there_on(ruled_out) & faults.of_modes([mode]) & ~faults.on_device
    mildest, found = faults.mildest(rows), np.full(len(faults.wiring.elements), np.nan)
    worst = np.fmin if mode == w.LEAKY else np.fmax
    worst.at(found, faults.element[mildest], faults.sizes[mildest, 0])
    return found


def drift_limits(faults: Faults, ruled_out: Flags, among: Flags) -> dict[str, dict[str, float]]:
    """A drift has a limit only if it is ruled out with either sign."""
    limits, found = np.abs(run_limits(faults, ruled_out)), {}
    for k, element in enumerate(faults.wiring.analog):
        own: dict[str, list[float]] = {}
        for run in np.unique(faults.run[faults.rows_of(k)]).tolist() if among[k] else ():
            if kind := _DRIFTS.get(faults.forms[run].name or faults.forms[run].mode):
                own.setdefault(kind, []).append(limits[run])
        if own:
            worst = {
                kind: float(np.min(s) if kind == CLIPS else np.max(s)) for kind, s in own.items()
            }
            found[element.name] = {kind: s for kind, s in worst.items() if not math.isnan(s)}
    return found


def floors(faults: Faults, ruled_out: Flags, among: Flags) -> Floors:
    """Return the limits that hold for all of the elements `among`."""
    contact = np.fmax.reduce(
        mildest_sizes(faults, ruled_out, w.HIGH_RESISTANCE)[among], initial=np.nan
    )
    isolation = np.fmin.reduce(mildest_sizes(faults, ruled_out, w.LEAKY)[among], initial=np.nan)
    return Floors(
        None if math.isnan(contact) else float(contact),
        None if math.isnan(isolation) else float(isolation),
        drift_limits(faults, ruled_out, among),
    )


def resistor_limits(faults: Faults, ruled_out: Flags) -> dict[str, tuple[float, float]]:
    """Return for each resistor the ohms between which a wrong value is not ruled out."""
    wiring, limits, found = faults.wiring, run_limits(faults, ruled_out), {}
    for k, r in enumerate(wiring.resistors, len(wiring.analog) + len(wiring.relays)):
        if r.name not in faults.netlist.modes:
            ends = limits[np.unique(faults.run[faults.rows_of(k)])]
            found[r.name] = (
                float(ends[ends < r.resistance].max(initial=0)),
                float(ends[ends > r.resistance].min(initial=math.inf)),
            )
    return found


def function_limits(faults: Faults, ruled_out: Flags) -> list[Resolution]:
    """Return for each function the worst limit over the places at which it was checked."""
    limits = np.abs(run_limits(faults, ruled_out))
    checked: dict[tuple[int, str], list[tuple[float, float]]] = {}
    for form, limit in zip(faults.forms, limits.tolist(), strict=True):
        if form.aspect and not math.isnan(limit):
            checked.setdefault(form.aspect[:2], []).append((form.aspect.place, limit))
    found = []
    for (element, function), own in sorted(checked.items()):
        places, sizes = zip(*own, strict=True)
        band = (min(places), max(places)) if function == w.AC else None
        found.append(Resolution(faults.wiring.analog[element].name, function, max(sizes), band))
    return found


def unchecked_functions(faults: Faults, required: Flags) -> list[str]:
    """Return the functions that no contour can check, of the elements that are not known to be faulty."""
    checked = {(one.element, one.function) for one in function_limits(faults, required)}
    # A source's ohms are its current and a meter's volts.
    checked |= {
        (source.name, w.RESISTANCE)
        for source in faults.wiring.sources
        if (source.name, w.CURRENT) in checked
    }
    return [
        w.function_name(element.name, function.name)
        for element in faults.wiring.analog
        for function in element.functions
        if element.name not in faults.netlist.modes and (element.name, function.name) not in checked
    ]


def unseen(faults: Faults, ruled_out: Flags, cleared: Flags) -> tuple[Unseen, ...]:
    """Return the single contacts, and the bridges between pins, that no limit speaks for."""
    wiring, found = faults.wiring, []
    worst = zip(faults.entries, ruled_out[faults.starts[1:] - 1].tolist(), strict=True)
    seen, bridges = set(), dict[frozenset[str], Unseen]()
    for (element, _, form), is_ruled_out in worst:
        if is_ruled_out and not form.others:
            seen.add((element, form.contact, form.mode))
        if form.pin and form.pin.to and cleared[element] and not is_ruled_out:
            nets = form.pin.net, form.pin.to
            bridges.setdefault(frozenset(nets), Unseen(form.pin.element, None, w.BRIDGED, nets))
    limited = {*faults.mode[ruled_out & faults.of_elements(cleared)].tolist()}
    with_a_limit = [mode for mode in (w.HIGH_RESISTANCE, w.LEAKY) if mode in limited]
    for k, relay in enumerate(wiring.relays, len(wiring.analog)):
        for contact in range(len(relay.contacts)) if cleared[k] else ():
            modes = (m for m in with_a_limit if (k, contact, m) not in seen)
            found += [Unseen(relay.name, contact, mode) for mode in modes]
    return (*found, *bridges.values())
