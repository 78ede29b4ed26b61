"""What the rack file cannot say, as the four corners of what a good rack may be.

Nobody knows which nets run side by side, or which open contact leaks most. But no net is pulled
beyond the highest live voltage, or below the lowest. So each net's leakage and its capacitance to
its neighbours go to one *rail*, which may be at any voltage between those two.

| Corner | Contacts | Leakage to the rail | Capacitance to ground | Shows the extreme of |
|---|---|---|---|---|
| 0 | none | none | least, long settled | what a path can pass |
| 1 | none | most | least, long settled | what a quiet net can pick up |
| 2 | most | most | most, just changed | what a path can lose |
| 3 | most | none | most, just changed | the charge that a net can hold |

Each corner also takes a side in any fight between two outputs: the source is strong in 0 and 3.
The card figures are from the Keysight 34980A data sheet.
"""

from __future__ import annotations

import math

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import Array

CORNERS = 4
LOSSY = np.array([False, False, True, True])
LEAKING = np.array([False, True, True, False])
SOURCE_STRONG = np.array([True, False, False, True])
LOSSLESS_CORNER = np.array([0, 1, 1, 0])
"""For each corner, the one with no contact resistance that takes the same side in a fight."""
SHORTED = np.array([True, False, True, False])
"""Where a part that is known to be faulty counts as a short. In the others it is open."""
EITHER_WAY = (SHORTED, ~LOSSY, SOURCE_STRONG)
"""The same for several such parts in turn. Any two of these meet in all four ways."""

SHORT_OHMS, OPEN_OHMS = 1e-3, 1e15
"""Beyond anything real, and still finite, so that no matrix is singular."""
PROTECTED_OHMS = 200.0
"""A reed card's contact with its protection resistor, which a rack file may not mention."""
_UNNOTICED = 2e-4
"""A contact that loses this share into the rack's heaviest load is within a meter's tolerance."""

_CHANNEL_FARADS = (50e-12, 100e-12)
"""To ground. The data sheet has 50 to 80 pF."""
_CARD_CONTACTS = 8
"""A net has a channel's capacitance again for each card that it crosses."""
_CABLE_FARADS = (50e-12, 1200e-12)
"""An instrument with up to ten metres of coaxial cable."""
_NEIGHBOUR_FARADS, _ACROSS_FARADS = 15e-12, 1.5e-12
"""To two neighbours at 6 pF, and across an open contact of 1 pF, each with a margin."""
_SECONDS = (0.04, 1.0)
"""From a change of level to its readings: a source's settling and half a reading, up to a slow line."""
_TO_GROUND = 0.1
"""Insulation that leaks to live nets leaks at least this share of it to ground."""

_INSULATION_SIEMENS = 1e-12
"""No net is better insulated from ground, so no matrix is singular."""
RESISTANCE_SPREAD = 0.05
"""Data sheets give input and output resistances to 1 or 2%."""
LEAD_OHMS = 0.5
"""A few metres of thin wire, there and back, with its connectors."""
_HIGH_IMPEDANCE = 1e9
"""From here up, a data sheet gives only a lower bound."""
_UNSTATED_INPUT_OHMS = (1e6, 1e12)
"""From an oscilloscope's input to a buffered one."""
METER_BIAS_AMPS, NORMALIZER_BIAS_AMPS = 1e-10, 1e-9
"""Three times a bench meter's 30 pA, and the most that a FET amplifier has when warm."""
AC_INPUT_OHMS = 1e6
"""Of a bench meter, on its AC and frequency functions."""
SHUNT_OHMS = (0.01, 250.0)
"""Of a current input, from a meter's 3 A range to its 100 µA range."""
OHMMETER_AMPS = 1e-3
"""The most that a bench meter forces."""
COUNTED_VOLTS = 0.1
"""RMS. With less, a counter may read anything."""
PICKED_UP = 0.2
"""The share of a sine that a net may get from its neighbours, with its own contact open."""
IDLE_INPUT_VOLTS = 2.5
"""Some converters bias their input, and read this much with nothing on it."""
_LIMIT_SPREAD = (0.85, 1.5)
"""A current limit, against its setting. A bench supply's is this coarse at 10 mA."""
_LEAST_AMPS = 2 * w.DEFAULT_LIMIT_AMPS
"""What an output with no limit of ours can give. It outdoes a source that has one."""
SAFE_DRAW = 0.8
"""The share of the current limit that a good contour may draw, within `_LIMIT_SPREAD`."""
_RAIL_VOLTS = 15.0
"""The usual supply of an amplifier."""


def either(where: np.typing.NDArray[np.bool_], there: float, elsewhere: float) -> Array:
    return np.where(where, float(there), float(elsewhere))


def contact_leeway(wiring: w.Wiring) -> float:
    """Return the resistance that is not held against any contact, as no load of the rack shows it."""
    outputs: tuple[w.Source | w.Normalizer, ...] = (*wiring.sources, *wiring.normalizers)
    if len(outputs) > 1 and any(source.sinks for source in wiring.sources):
        return 0.0
    loads = [r.resistance for r in wiring.resistors if not r.between[1:]]
    inputs: tuple[w.Meter | w.Normalizer, ...] = (*wiring.meters, *wiring.normalizers)
    loads += [e.input_resistance or math.inf for e in inputs]
    return min(PROTECTED_OHMS, _UNNOTICED * min(loads, default=math.inf))


def net_farads(contacts: Array, cables: Array) -> Array:
    cards = np.maximum(np.ceil(contacts / _CARD_CONTACTS), 1)
    return np.array(
        [
            _CHANNEL_FARADS[0] + cables * _CABLE_FARADS[0],
            cards * _CHANNEL_FARADS[1] + cables * _CABLE_FARADS[1],
            cards * _NEIGHBOUR_FARADS + contacts * _ACROSS_FARADS,
        ]
    )


def net_siemens(
    farads: Array, leakage: Array, hertz: float | None, wait: float = 0.0
) -> tuple[Array, Array, Array]:
    """Return each net's admittance to the rail and to ground, and the part of that which is C/t.

    For a level that has just changed, `hertz` is None and a capacitance C acts as C/t, where t
    includes any `wait`. Otherwise it acts as j2πfC, which is nothing for a steady current.
    """
    if hertz is None:
        soonest, latest = (seconds + wait for seconds in _SECONDS)
        least, most, coupling = farads[0] / latest, *(farads[1:] / soonest)
        rail = LEAKING[:, None] * (leakage + coupling)
        charging = np.where(LOSSY[:, None], most, least)
        return rail, charging + _TO_GROUND * rail, charging
    least, most, coupling = farads * (2j * math.pi * hertz if hertz else 0.0)
    rail = LEAKING[:, None] * (leakage + coupling)
    to_ground = np.where(LOSSY[:, None], most, least) + _TO_GROUND * leakage + _INSULATION_SIEMENS
    return rail, to_ground, np.zeros(rail.shape)


def input_ohms(stated: float | None) -> Array:
    """The least is in the corner that loses most. A net holds its charge longest with the most."""
    if stated is None:
        return either(LOSSY & LEAKING, *_UNSTATED_INPUT_OHMS)
    highest = _UNSTATED_INPUT_OHMS[1] if stated >= _HIGH_IMPEDANCE else stated
    return either(
        LOSSY & LEAKING, stated * (1 - RESISTANCE_SPREAD), highest * (1 + RESISTANCE_SPREAD)
    )


def strong(element: w.Source | w.Normalizer) -> np.typing.NDArray[np.bool_]:
    return SOURCE_STRONG if isinstance(element, w.Source) else ~SOURCE_STRONG


def output_ohms(element: w.Source | w.Normalizer) -> Array:
    ohms = element.output_resistance
    return either(
        strong(element),
        ohms * (1 - RESISTANCE_SPREAD) + SHORT_OHMS,
        ohms * (1 + RESISTANCE_SPREAD) + LEAD_OHMS,
    )


def most_amps(element: w.Source | w.Normalizer, limit_amps: float) -> Array:
    if isinstance(element, w.Source) and element.least_limit is not None:
        amps = max(limit_amps, element.least_limit)
        return either(SOURCE_STRONG, amps * _LIMIT_SPREAD[1], amps * _LIMIT_SPREAD[0])
    # A class driver may keep the limit that it is given, and may not.
    least = limit_amps * _LIMIT_SPREAD[0] if isinstance(element, w.Source) else _LEAST_AMPS
    return either(strong(element), 1e3, least)


def most_sunk_amps(source: w.Source, limit_amps: float) -> Array:
    """A sink gives way soonest where the contacts lose nothing, whichever output is the strong one."""
    amps = most_amps(source, limit_amps)
    return either(LOSSY, amps.max(), amps.min())


def rail_volts(normalizer: w.Normalizer) -> Array:
    """Where its output stops: somewhere between the end of its range and its supply."""
    top = normalizer.full_scale
    return either(strong(normalizer), max(_RAIL_VOLTS, 1.5 * top), top)
