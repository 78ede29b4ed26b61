"""What a posterior says, in terms of named elements."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from contours.circuit import components as w
from contours.faults.table import GOOD
from contours.inference.estimates import Size, likeliest, size
from contours.inference.likelihood import BETTER
from contours.inference.places import Places
from contours.inference.posterior import Posterior
from contours.inference.rewirings import Rewiring

_MOST_SUSPECTS = 24
"""More than anyone would check by hand."""
LEAST_LISTED = 0.01
"""A suspect with less would show as 0.00, and is not worth a technician's time."""


@dataclass(frozen=True)
class Suspect:
    element: str
    mode: str
    probability: float
    size: Size | None = None
    alike: tuple[str, ...] = ()
    """The other ways of failing that fit its readings as well: modes, or `clips` and `bow`."""
    hertz: float | None = None
    """Where an AC error is largest."""
    nets: tuple[str, ...] = ()
    """The pin of a line or a converter that fits best, and the net that it is bridged to."""
    decade: float | None = None
    """The lower end of the decade of amps or ohms in which an error is largest, with its sign."""


@dataclass(frozen=True)
class Miswiring:
    """The likeliest way in which the rack may be wired otherwise than its file says."""

    places: Places
    rewiring: Rewiring
    reversed: tuple[int, ...]
    """The analog elements whose leads are crossed as well."""
    probability: float
    """That the rack is miswired in this way or another."""
    is_only_one: bool


def _other_modes(
    posterior: Posterior, element: int, mode: str, found: Size | None
) -> tuple[str, ...]:
    """Return the other modes of an analog or digital element that fit the readings as well."""
    state = posterior.state
    at, rows, modes = posterior.own_faults(element)
    if not len(at) or not isinstance(posterior.elements[element], w.Analog | w.Line | w.Converter):
        return ()
    fits = state.explains[at] & (state.cost[at] <= state.cost[state.chance.argmax()] + BETTER)
    names = posterior.faults.name[rows]
    ways = dict.fromkeys(np.where(modes == w.NONLINEAR, names, modes)[fits].tolist())
    if mode == w.DEAD:
        # Whatever is dead would fit a gain of nothing too, which tells nobody anything.
        return (w.MISWIRED,) if w.MISWIRED in ways else ()
    return tuple(way for way in ways if way not in (mode, found and found.of, w.WRONG_CODE))


def suspect(posterior: Posterior, element: int, finely: bool = False) -> Suspect:
    """With `finely`, the size of its fault is fitted as closely as the readings allow."""
    mode, _ = posterior.mode(element)
    found, hertz, decade, nets = (
        size(posterior, element, mode, finely),
        None,
        None,
        tuple[str, ...](),
    )
    if best := likeliest(posterior, element, mode):
        family, index, side = best
        form = posterior.faults.form(int(family.hypotheses[index, side]))
        if form.aspect and mode == w.AC:
            hertz = form.aspect.place
        if form.aspect and mode in (w.CURRENT, w.RESISTANCE):
            decade = form.aspect.place
        if form.pin:
            nets = tuple(filter(None, (form.pin.net, form.pin.to)))
    name, chance = posterior.elements[element].name, float(posterior.state.D[element])
    other_modes = _other_modes(posterior, element, mode, found)
    return Suspect(name, mode, chance, found, other_modes, hertz, nets, decade)


def _unnameable(posterior: Posterior) -> dict[tuple[str, str], float]:
    """Return the chance of each fault for which no element is named, by where it is and its mode."""
    state, faults = posterior.state, posterior.faults
    found: dict[tuple[str, str], float] = defaultdict(float)
    is_unlisted = faults.of_elements(state.D < LEAST_LISTED)
    names_nobody = posterior.unnameable | posterior.irrefutable & is_unlisted
    for at, side in np.argwhere(names_nobody[state.rows] & state.explains[:, None]):
        row = state.rows[at, side]
        if (element := faults.element[row]) >= 0:
            mode = w.STUCK_CLOSED if faults.mode[row] == w.LEAKY else str(faults.mode[row])
            found[posterior.elements[element].name, mode] += float(state.chance[at])
        else:
            net, _ = faults.netlist.cuts[faults.site[row] - faults.netlist.first_cut]
            found[net, w.CUT] += float(state.chance[at])
    return found


def suspects(posterior: Posterior, rival: float) -> list[Suspect]:
    """Return the elements, and the faults that cannot be named, that are worth a technician's look.

    The second likeliest is listed from a chance of `rival`, at which it keeps the first from being named.
    """
    D = posterior.state.D
    ranked = enumerate(np.argsort(-D, kind="stable")[:_MOST_SUSPECTS].tolist())
    found = [
        suspect(posterior, e) for k, e in ranked if D[e] >= (rival if k == 1 else LEAST_LISTED)
    ]
    for (place, mode), chance in _unnameable(posterior).items():
        if chance >= LEAST_LISTED:
            found.append(Suspect(place, mode, chance))
    return sorted(found, key=lambda one: -one.probability)[:_MOST_SUSPECTS]


def chance_of_any(posterior: Posterior, names: Collection[str]) -> float:
    """Return the probability that one of these elements has a fault, nameable or not."""
    among = np.array([element.name in names for element in posterior.elements], dtype=bool)
    state = posterior.state
    return float(state.chance @ posterior.faults.of_elements(among)[state.rows].any(axis=1))


def miswiring(posterior: Posterior) -> Miswiring | None:
    """Return None unless a miswiring is likely enough to be worth a look."""
    chance = posterior.state.chance * posterior.is_rewired
    if chance.sum() < LEAST_LISTED:
        return None
    best = int(chance.argmax())
    circuit = posterior.circuit_of(best)
    assert circuit and circuit.rewiring
    row = int(posterior.state.index[best])
    crossed = () if row == GOOD else (int(circuit.family.faults.element[row]),)
    is_only_one = bool(np.count_nonzero(chance > LEAST_LISTED * chance.sum()) == 1)
    places = posterior.scope.circuits.rewirings.places
    return Miswiring(places, circuit.rewiring, crossed, float(chance.sum()), is_only_one)
