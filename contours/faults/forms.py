"""The ways in which each kind of component fails. A *form* is one parameter that goes wrong.

The shares say how an element's prior is split. They are judgements, good to a factor of a few,
which is all that a verdict needs: one contour moves the odds by far more.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from contours.circuit import components as w
from contours.circuit.parasitics import OPEN_OHMS

_WORST_CONTACT_OHMS = 2e8
"""Beyond this, a contact passes no more than its neighbours leak, and is stuck open."""
_LEAST_LEAK_OHMS = 50.0
"""The last bin runs on to a short. At a current limit of 10 mA, all of it must pull a net far down."""
_DRIFTS = (1, 1.4, 2, 3, 5, 10, 20, 50, 100)
"""In tolerances. Drifts are log-uniform over these, with a thin tail beyond."""
_TAIL = 0.05
"""The share of that tail."""
_VALUE_STEP = 0.05
"""A bin may have another size in each step. A resistor's must be no wider than a source's output
resistance is known, or it would explain one route's drop and pass on the next."""
_LEAST_NOISE = 8.0
"""Over the declared noise. Declared figures are often out by two or three."""
_CLIPS = np.append(np.linspace(0.9, 0.1, 9), [0.05, 0.02, 0.008, 0.003, 0])
"""Where an element may stop, as a share of the way from the middle of its range to the end.
The last steps are small, so that a bin has no whole contour's levels between two of its sizes."""


class Change(NamedTuple):
    """A fault of one exact size. See `passive.Edits` and `response.Distortions`."""

    series_ohms: float = 0.0
    bridge_ohms: float = math.inf
    gain: float = 0.0
    offset: float = 0.0
    bow: float = 0.0
    floor: float = -math.inf
    ceiling: float = math.inf
    noise: float = 0.0
    floats: bool = False


@dataclass(frozen=True, eq=False)
class Form:
    mode: str
    share: float
    change: Callable[[float], Change]
    sizes: tuple[float, ...] = ()
    """A grid from the mildest to the most severe. A form with no size has none."""
    unit: str = ""
    name: str = ""
    """Tells the forms of one mode apart."""
    usual: int | None = None
    """How many of the sizes are usual ones. The rest share a thin tail."""
    contact: int = 0
    """Which of a relay's contacts it changes."""
    others: tuple[Change | None, ...] = ()
    """What it does to each of the relay's further contacts besides. None is the same as to the first."""

    of_function: bool = False
    """Whether it leaves DC volts alone, so that only the contours of functions and logic can show it."""

    def bins(self) -> Iterator[tuple[tuple[float, float, float], float]]:
        """Each hypothesis's mild, middle and severe size, and its share of the element's prior.

        Neighbours overlap by half, so that a size which wanders about an edge still fits one.
        """
        if not self.sizes:
            yield (math.nan,) * 3, self.share
            return
        count = len(self.sizes) - 2
        usual = min(count, self.usual - 1) if self.usual else count
        for k in range(count):
            tail = _TAIL * (usual < count)
            weight = (1 - tail) / usual if k < usual else tail / (count - usual)
            yield (self.sizes[k], self.sizes[k + 1], self.sizes[k + 2]), self.share * weight


def _grid(first: float, anchor: float, last: float) -> tuple[float, ...]:
    """`first`, then round sizes two to a decade, to `last` or just past it. At least three."""
    step = 1 if last > first else -1
    k = step * math.ceil(step * 2 * math.log10(first / anchor) + 0.5)
    found = [first]
    while len(found) < 3 or step * found[-1] < step * last:
        found.append(float(f"{anchor * 10 ** (k / 2):.2g}"))
        k += step
    return tuple(found)


def _fixed(mode: str, share: float, change: Change, name: str = "") -> Form:
    return Form(mode, share, lambda _: change, name=name)


OPENED = Change(series_ohms=OPEN_OHMS)
_SHORTED = Change(bridge_ohms=0.0)


def relay_forms(closed_ohms: float, open_ohms: float, rests: tuple[bool, ...]) -> list[Form]:
    """`rests` has a flag for each contact. Contacts mostly wear, so a high resistance is the likeliest.

    A stuck relay holds all of its contacts. Wear or a leak is of one, up to where it is open or welded.
    But dirt and damp bridge both poles of a relay, and only that closes a floating circuit.
    """
    worn = _grid(closed_ohms, 2.0, _WORST_CONTACT_OHMS) + (OPEN_OHMS,) * (len(rests) > 1)
    leaks = (*_grid(open_ohms, 5.0, min(2.5 * closed_ohms, _LEAST_LEAK_OHMS)), 0.0)
    released = tuple(_SHORTED if rest else OPENED for rest in rests[1:])
    operated = tuple(OPENED if rest else _SHORTED for rest in rests[1:])
    each = range(len(rests))
    both = [(None,)] * (rests[1:2] == (False,))

    def wear(ohms: float) -> Change:
        """The sound contact's own resistance is in the circuit already."""
        return Change(series_ohms=max(ohms - closed_ohms, 0))

    def leak(ohms: float) -> Change:
        return Change(bridge_ohms=ohms)

    return [
        replace(_fixed(w.STUCK_OPEN, 0.25, OPENED), others=released),
        replace(_fixed(w.STUCK_CLOSED, 0.25, _SHORTED), others=operated),
        *(Form(w.HIGH_RESISTANCE, 0.33 / len(rests), wear, worn, "Ω", contact=k) for k in each),
        *(
            Form(w.LEAKY, 0.15 / (len(rests) + len(both)), leak, leaks, "Ω", contact=k)
            for k in each
        ),
        *(Form(w.LEAKY, 0.15 / (len(rests) + 1), leak, leaks, "Ω", others=pole) for pole in both),
        replace(_fixed(w.INTERMITTENT, 0.02, OPENED), others=released),
    ]


def _drift(unit: float, last: float, first: float = 1) -> tuple[tuple[float, ...], int]:
    """From one tolerance to `last`, and how many of the sizes are usual."""
    sizes = [unit * k for k in _DRIFTS if k >= first]
    usual = len(sizes)
    while sizes[-1] < last:
        sizes.append(sizes[-1] * 3)
    kept = max(3, sum(size < last for size in sizes) + 1)
    return tuple(sizes[:kept]), usual


def sound_bow(element: w.Analog, volts: float) -> Change:
    """A bow that leaves 0 V where it is, so that it is no offset."""
    low, high = element.span
    return Change(bow=volts, offset=-volts * min(((low + high) / (high - low)) ** 2, 1.0))


def _signed(
    mode: str,
    share: float,
    change: Callable[[float], Change],
    grid: tuple[tuple[float, ...], int],
    unit: str,
    name: str = "",
) -> list[Form]:
    sizes, usual = grid
    return [
        Form(mode, share / 2, change, tuple(sign * size for size in sizes), unit, name, usual)
        for sign in (1, -1)
    ]


def _deaths(element: w.Analog, share: float) -> list[Form]:
    silent = Change(gain=-1.0)
    ways = {
        "zero": silent,
        "open": silent._replace(series_ohms=OPEN_OHMS, floats=isinstance(element, w.Meter)),
    }
    if isinstance(element, w.Source) and element.isolates_when_off:
        ways["short"] = silent._replace(bridge_ohms=0.0)
    return [_fixed(w.DEAD, share / len(ways), change, name) for name, change in ways.items()]


def _clips(element: w.Analog, share: float) -> list[Form]:
    """A failed supply stops one side, and a clamp both."""
    low, high = element.span
    rest = min(max(0.0, low), high)
    tops, bottoms = (tuple((rest + (end - rest) * _CLIPS).tolist()) for end in (high, low))
    ways: list[tuple[Callable[[float], Change], tuple[float, ...]]] = []
    if high > rest:
        ways.append((lambda volts: Change(ceiling=volts), tops))
    if low < rest:
        ways.append((lambda volts: Change(floor=volts), bottoms))
    if low < 0 < high:
        ways.append(
            (
                lambda volts: Change(floor=-volts, ceiling=volts),
                tuple((element.full_scale * _CLIPS).tolist()),
            )
        )
    return [
        Form(w.NONLINEAR, share / len(ways), change, sizes, "V", "clips", 10)
        for change, sizes in ways
    ]


def analog_forms(element: w.Analog) -> list[Form]:
    scale = element.full_scale
    bows = _drift(element.bow_bound, scale / 3, first=2)
    bows = (element.bow_bound, *bows[0]), bows[1] + 1
    noises, usual = _drift(_LEAST_NOISE * element.quiet / 2, scale / 3, first=2)
    arch = _signed(
        w.NONLINEAR, 0.06, lambda volts: Change(offset=volts, bow=-volts), bows, "V", "bow"
    )
    return [
        *_deaths(element, 0.3),
        # A gain may fall to nothing, or be ten times what it should.
        *_signed(w.GAIN, 0.2, lambda ratio: Change(gain=ratio), _drift(element.gain_bound, 9), ""),
        *_signed(
            w.OFFSET,
            0.2,
            lambda volts: Change(offset=volts),
            _drift(element.tolerance.offset, 2 * scale),
            "V",
        ),
        *_clips(element, 0.12),
        *arch,
        # The same curve with its middle right and its ends wrong.
        *_signed(w.NONLINEAR, 0.02, lambda volts: Change(bow=-volts), bows, "V", "bow"),
        Form(w.NOISY, 0.1, lambda volts: Change(noise=volts), noises, "V", usual=usual),
    ]


def resistor_forms(resistor: w.Resistor) -> list[Form]:
    """Overloaded resistors mostly rise, or burn open."""
    ohms = resistor.resistance
    small = [e for e in _drift(resistor.tolerance, _VALUE_STEP)[0] if e < _VALUE_STEP / 1.5]
    errors = small or [resistor.tolerance]
    errors += [e for k in range(1, 10) if (e := k * _VALUE_STEP) > 1.1 * errors[-1]]
    rises = [ohms * (1 + error) for error in errors]
    rises += [*_grid(rises[-1], ohms, _WORST_CONTACT_OHMS + 100 * ohms)[1:], OPEN_OHMS]
    falls = [ohms * (1 - error) for error in errors]
    falls += [falls[-1] * share for share in (0.5, 0.1, 0.01, 1e-4)]
    return [
        Form(w.VALUE, share, lambda value: Change(series_ohms=value - ohms), tuple(sizes), "Ω")
        for share, sizes in ((0.7, rises), (0.3, falls))
    ]


GROSS, SLIGHT = "gross", "slight"
"""A function's error that its contours are sure to show, and one of any size."""


def _of_function(mode: str, share: float, name: str = "") -> Form:
    return replace(_fixed(mode, share, Change(), name), of_function=True)


def function_forms(element: w.Analog) -> list[Form]:
    """Their sizes are not binned: each check gives an interval, and those have to agree."""
    return [
        _of_function(function.name, share, name)
        for function in element.functions
        for name, share in ((GROSS, 0.12), (SLIGHT, 0.03))
    ]


def logic_forms(element: w.Line | w.Converter) -> list[Form]:
    shares = {w.STUCK_LOW: 0.3, w.STUCK_HIGH: 0.25, w.OPEN: 0.25, w.BRIDGED: 0.15}
    return [_of_function(mode, shares.get(mode, 0.05)) for mode in element.modes]
