"""What a belief says, in terms of named elements."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from contours.belief.checked import rows_of
from contours.belief.posterior import Belief
from contours.belief.sizes import PLAUSIBLE, Estimate, Size, size
from contours.circuit import components as w
from contours.circuit.contour import Array, Flags
from contours.faults.table import Faults

_MOST_SUSPECTS = 24
"""More than anyone would check by hand."""
LEAST_LISTED = 0.01
"""A suspect with less would show as 0.00, and is not worth a technician's time."""
MOST_UNNAMED = 0.99
"""What cannot be named is never listed as certain."""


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


@dataclass(frozen=True)
class Resolution:
    """A function that was checked: an error of `resolution` or more, as a ratio, is ruled out."""

    element: str
    function: str
    resolution: float
    band: tuple[float, float] | None = None
    """The hertz at which AC was checked."""


@dataclass(frozen=True)
class Contact:
    """A closed contact with its wiring, in ohms."""

    element: str
    resistance: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Floors:
    """What `healthy` speaks for, in ohms: the worst over the cleared relays. None if nothing is known."""

    contact_resistance: float | None = None
    """No closed contact has this much, or more."""
    isolation: float | None = None
    """No open contact has this little, or less."""


@dataclass(frozen=True)
class Unseen:
    """A contact of a cleared relay that has several, for which a floor does not hold."""

    element: str
    contact: int
    """Its place among the relay's: normally open before normally closed, and high before low."""
    mode: str


@dataclass(frozen=True)
class Conclusion:
    verdict: str
    confidence: float
    faults: tuple[Suspect, ...]
    suspects: tuple[Suspect, ...]
    untested: tuple[str, ...]
    cleared: tuple[str, ...]
    """Exercised in every mode, and each sound at the target."""
    posterior: dict[str, float]
    estimates: tuple[Estimate, ...]
    floors: Floors
    unseen: tuple[Unseen, ...]
    values: dict[str, tuple[float, float]]
    """What each resistor may be, in ohms, for all that a sound result says."""
    contacts: tuple[Contact, ...]
    modes: frozenset[str]
    """Those that a contour could show."""
    sound: float
    """The probability that nothing is faulty, the faults already built in aside."""
    rest_clear: bool
    fits_nothing: bool
    functions: tuple[Resolution, ...] = ()


def _alike(belief: Belief, element: int, mode: str, found: Size | None) -> tuple[str, ...]:
    faults, state = belief.faults, belief.state
    # Whatever is dead would fit a gain of nothing too, which tells nobody anything.
    if (
        mode == w.DEAD
        or not isinstance(belief.elements[element], w.Analog | w.Line | w.Converter)
        or not (own := state.blaming(element)).any()
    ):
        return ()
    fitting = own & state.amiss & (state.misfit <= state.misfit[state.chance.argmax()] + PLAUSIBLE)
    rows = state.hypotheses[fitting][state.elements[fitting] == element]
    ways = (
        faults.form(row).name if faults.mode[row] == w.NONLINEAR else str(faults.mode[row])
        for row in rows
    )
    same = (mode, found and found.of, w.WRONG_CODE)
    return tuple(way for way in dict.fromkeys(ways) if way not in same)


def unseen_values(belief: Belief, ruled_out: Flags) -> dict[str, tuple[float, float]]:
    """For each resistor, the ohms between which a wrong value is not ruled out."""
    faults, found = belief.faults, {}
    rows = faults.mildest(faults.from_there_on(ruled_out))
    for r in (r for r in belief.wiring.resistors if r.name not in faults.netlist.modes):
        ends = faults.sizes[rows[faults.element[rows] == belief.index[r.name]], 0]
        found[r.name] = (
            float(ends[ends < r.resistance].max(initial=0)),
            float(ends[ends > r.resistance].min(initial=math.inf)),
        )
    return found


def suspect(belief: Belief, element: int) -> Suspect:
    mode, _ = belief.mode(element)
    name, chance = belief.elements[element].name, float(belief.state.D[element])
    found = size(belief, element, mode)
    error = belief.functions.error((element, mode)) if mode == w.AC else None
    alike, nets = _alike(belief, element, mode, found), _pins(belief, element, mode)
    return Suspect(name, mode, chance, found, alike, error.hertz if error else None, nets)


def _pins(belief: Belief, element: int, mode: str) -> tuple[str, ...]:
    ways = belief.functions.scope.ways
    for row in belief.faults.rows_of(element).tolist():
        if row in ways and belief.faults.mode[row] == mode:
            best = ways[row][belief.functions.best_way(row)]
            return tuple(filter(None, (best.net, best.to)))
    return ()


def resolutions(belief: Belief, ruled_out: Flags) -> tuple[Resolution, ...]:
    found = []
    for key, floors in sorted(belief.functions.scope.floors.items()):
        hertz = [place for _, place in floors]
        band = (min(hertz), max(hertz)) if key[1] == w.AC else None
        if ruled_out[rows_of(belief.faults, key)[0]]:
            found.append(
                Resolution(belief.elements[key[0]].name, key[1], max(floors.values()), band)
            )
    return tuple(found)


def unchecked(belief: Belief) -> list[str]:
    """The functions that no contour can check, of the elements that are not known to be faulty."""
    floors = belief.functions.scope.floors
    return [
        w.function_name(element.name, function.name)
        for k, element in enumerate(belief.wiring.analog)
        for function in element.functions
        if element.name not in belief.faults.netlist.modes
        and (k, function.name) not in floors
        # A source's ohms are its current and a meter's volts.
        and not (
            isinstance(element, w.Source)
            and function.name == w.RESISTANCE
            and (k, w.CURRENT) in floors
        )
    ]


def suspects(belief: Belief, rival: float = LEAST_LISTED) -> list[Suspect]:
    """The elements, and the faults that cannot be named, that are worth a technician's look.

    The second likeliest is listed from a chance of `rival`, at which it keeps the first from being named.
    """
    state, faults = belief.state, belief.faults
    likeliest = np.argsort(-state.D, kind="stable")[:_MOST_SUSPECTS].tolist()
    found = [
        suspect(belief, e)
        for k, e in enumerate(likeliest)
        if state.D[e] >= (rival if k == 1 else LEAST_LISTED)
    ]
    odd: dict[tuple[str, str], float] = defaultdict(float)
    rows = state.hypotheses[:, 0]
    for at in np.flatnonzero(belief.outside[rows] & state.amiss):
        row = rows[at]
        if (element := faults.element[row]) >= 0:
            mode = w.STUCK_CLOSED if faults.mode[row] == w.LEAKY else str(faults.mode[row])
            odd[belief.elements[element].name, mode] += state.chance[at]
        else:
            odd[faults.netlist.cuts[faults.site[row] - faults.netlist.first_cut][0], w.CUT] += (
                state.chance[at]
            )
    found += [Suspect(*key, float(chance)) for key, chance in odd.items() if chance >= LEAST_LISTED]
    return sorted(found, key=lambda s: -s.probability)[:_MOST_SUSPECTS]


def mildest_sizes(faults: Faults, ruled_out: Flags, mode: str) -> Array:
    """For each element, the size from which on this mode is ruled out, or NaN.

    For a relay, that is the worst over those of its contacts that have one.
    """
    rows = faults.mildest(
        faults.from_there_on(ruled_out) & faults.of_modes([mode]) & ~faults.on_device
    )
    found = np.full(len(faults.wiring.elements), np.nan)
    (np.fmin if mode == w.LEAKY else np.fmax).at(found, faults.element[rows], faults.sizes[rows, 0])
    return found


def unseen(belief: Belief, ruled_out: Flags, cleared: Flags) -> tuple[Unseen, ...]:
    faults, wiring = belief.faults, belief.wiring
    worst = faults.starts[1:] - 1
    worst = worst[[not form.others for form in faults.forms]]
    seen = {
        (faults.element[r], faults.form(r).contact, faults.mode[r]) for r in worst[ruled_out[worst]]
    }
    return tuple(
        Unseen(relay.name, contact, mode)
        for k, relay in enumerate(wiring.relays, len(wiring.analog))
        if relay.more and cleared[k]
        for contact in range(len(relay.contacts))
        for mode in (w.HIGH_RESISTANCE, w.LEAKY)
        if (k, contact, mode) not in seen
    )


def floors(contact: Array, isolation: Array) -> Floors:
    """The worst of some relays' `mildest_sizes`."""
    worst = np.fmax.reduce(contact, initial=np.nan), np.fmin.reduce(isolation, initial=np.nan)
    return Floors(*(None if math.isnan(ohms) else float(ohms) for ohms in worst))
