"""The ways in which each kind of component fails. A *form* is one parameter that goes wrong.

The shares say how an element's prior is split among its forms. They are judgements, good to a factor
of a few, which is all that a verdict needs: one contour moves the odds by far more.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from contours.circuit import components as w
from contours.circuit.logic import PinFault, pin_faults
from contours.circuit.parasitics import OPEN_OHMS

CLIPS, BOW, CLAMP = "clips", "bow", "clamp"
"""The names of the forms that share a mode with another."""

_WORST_CONTACT_OHMS = 2e8
"""Beyond this, a contact passes no more than its neighbours leak, and is stuck open."""
_WEAR_OHMS = (0.2, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0)
"""A load can tell these apart. Above them, there are two sizes to a decade."""
_LEAST_LEAK_OHMS = 50.0
"""The last bin runs on to a short. At a current limit of 10 mA, all of it must pull a net far down."""
_DRIFTS = (1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 10, 14, 20, 50, 100)
"""In tolerances. They are closest where detection limits lie, since a limit is rounded up to one."""
_BOWS = (1, 2, 3, 5, 10, 20, 50, 100)
_NOISES = (8, 12, 20, 40, 80, 200, 400)
"""In times the declared noise, which is often out by two or three."""
_FUNCTION_ERRORS = (*(1.3**k for k in range(14)), 45, 65, 100)
"""In tolerances."""
_TAIL = 0.05
"""Sizes are log-uniform over each of these grids, with this share beyond it."""
_VALUE_STEP = 0.05
"""A resistor's bins are no wider than a source's output resistance is known."""
_CLIPS = np.append(np.linspace(0.9, 0.1, 9), [0.05, 0.02, 0.008, 0.003, 0])
"""Where an element may stop, as a share of the way from the middle of its range to the end.
The last steps are small, so that a bin has no whole contour's levels between two of its sizes."""
_KNEE_VOLTS = (10.0, 6.5, 4.0, 2.5, 1.5, 0.8, 0.3)
_DIODE_VOLTS = 0.7


class Change(NamedTuple):
    """A fault of one exact size. See `mna.Edits` and `response.Distortions`."""

    series_ohms: float = 0.0
    bridge_ohms: float = math.inf
    gain: float = 0.0
    offset: float = 0.0
    bow: float = 0.0
    floor: float = -math.inf
    ceiling: float = math.inf
    noise: float = 0.0
    floats: bool = False


class Aspect(NamedTuple):
    """A place within a function at which an error has one size."""

    element: int
    function: str
    how: str
    """Whether the element sets the signal or reads it, and in which way."""
    place: float
    """The frequency of a sine, or the signed decade of a current or a resistance."""
    level: float = 0.0
    """A generator changes its attenuator with the level, so each level has its own error."""


@dataclass(frozen=True, eq=False)
class Form:
    mode: str
    share: float
    change: Callable[[float], Change] = lambda _: Change()
    sizes: tuple[float, ...] = ()
    """A grid from the mildest to the most severe. A form with no size has none."""
    unit: str = ""
    name: str = ""
    weights: tuple[float, ...] = ()
    """How likely each bin is, if they differ. Bins beyond these share the tail."""
    contact: int = 0
    """Which of a relay's contacts it changes."""
    others: tuple[Change | None, ...] = ()
    """What it does to each further contact of the relay. None is the same as to the first."""
    aspect: Aspect | None = None
    """Where a function's error is largest. Elsewhere it may be anything that is no larger."""
    pin: PinFault | None = None

    @property
    def leaves_dc_alone(self) -> bool:
        return self.aspect is not None or self.pin is not None

    def bins(self) -> Iterator[tuple[float, float, float, float]]:
        """Yield each bin's mild, middle and severe size, and its share of the element's prior.

        Neighbours overlap by half, so that a size which wanders about an edge still fits one.
        """
        if not self.sizes:
            yield math.nan, math.nan, math.nan, self.share
            return
        count = len(self.sizes) - 2
        usual = self.weights[:count] or (1.0,) * count
        tail = _TAIL if len(usual) < count else 0.0
        weights = [(1 - tail) * weight / sum(usual) for weight in usual]
        weights += [tail / (count - len(usual)) for _ in range(count - len(usual))]
        for k, weight in enumerate(weights):
            yield self.sizes[k], self.sizes[k + 1], self.sizes[k + 2], self.share * weight


def _grid(first: float, anchor: float, last: float) -> tuple[float, ...]:
    """Return `first`, then round sizes two to a decade up to `last` or just past it: three or more."""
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
REVERSED_LEADS = _fixed(w.REVERSED, 1.0, Change(gain=-2.0))


def _wear(ohms: float) -> Change:
    return Change(series_ohms=ohms)


def _leak(ohms: float) -> Change:
    return Change(bridge_ohms=ohms)


def relay_forms(closed_ohms: float, open_ohms: float, rests: tuple[bool, ...]) -> list[Form]:
    """`rests` has a flag for each contact. Contacts mostly wear, so a high resistance is the likeliest.

    A stuck relay holds all of its contacts. Wear or a leak is of one, up to where it is open or
    welded. But dirt and damp bridge both poles of a relay, and only that closes a floating circuit.
    """
    slight = [closed_ohms, *(ohms for ohms in _WEAR_OHMS if ohms > 1.2 * closed_ohms)]
    worn = (*slight[:-1], *_grid(slight[-1], 2.0, _WORST_CONTACT_OHMS))
    if len(rests) > 1:
        worn += (OPEN_OHMS,)
    leaks = (*_grid(open_ohms, 5.0, min(2.5 * closed_ohms, _LEAST_LEAK_OHMS)), 0.0)
    released = tuple(_SHORTED if rest else OPENED for rest in rests[1:])
    operated = tuple(OPENED if rest else _SHORTED for rest in rests[1:])
    each = range(len(rests))
    leaky = [Form(w.LEAKY, 0.15, _leak, leaks, "Ω", contact=k) for k in each]
    if rests[1:2] == (False,):
        leaky.append(Form(w.LEAKY, 0.15, _leak, leaks, "Ω", others=(None,)))
    return [
        replace(_fixed(w.STUCK_OPEN, 0.25, OPENED), others=released),
        replace(_fixed(w.STUCK_CLOSED, 0.25, _SHORTED), others=operated),
        *(Form(w.HIGH_RESISTANCE, 0.33 / len(rests), _wear, worn, "Ω", contact=k) for k in each),
        *(replace(form, share=form.share / len(leaky)) for form in leaky),
        replace(_fixed(w.INTERMITTENT, 0.02, OPENED), others=released),
    ]


CLAMP_FORMS = [
    Form(w.STUCK_CLOSED, 0.025, change, _KNEE_VOLTS, "V", CLAMP)
    for change in (
        lambda volts: Change(ceiling=volts),
        lambda volts: Change(floor=-volts),
        lambda volts: Change(floor=-volts, ceiling=volts),
        lambda volts: Change(floor=-_DIODE_VOLTS, ceiling=volts),
    )
]
"""A terminal relay that is stuck closed to a diode, or to a pin with its protection. The net reads as
if the output which drives it clipped."""


def _scaled(form: Form, unit: float, multiples: Sequence[float], last: float) -> Form:
    """Give a form these multiples of a unit as its sizes, and a tail up to `last` or just past it."""
    sizes = [unit * k for k in multiples]
    while sizes[-1] < last:
        sizes.append(sizes[-1] * 3)
    kept = max(3, sum(size < last for size in sizes) + 1)
    weights = tuple(math.log(b / a) for a, b in pairwise(multiples))
    return replace(form, sizes=tuple(sizes[:kept]), weights=weights)


def _signed(form: Form, least: float = -math.inf) -> list[Form]:
    """Split a form into one of each sign. No size is below `least`."""
    negative = tuple(dict.fromkeys(max(-size, least) for size in form.sizes))
    negative += negative[-1:] * (3 - len(negative))
    return [replace(form, share=form.share / 2, sizes=sizes) for sizes in (form.sizes, negative)]


def tolerated_bow(element: w.Analog, volts: float) -> Change:
    """Return a bow that leaves 0 V where it is, so that it is no offset."""
    low, high = element.span
    return Change(bow=volts, offset=-volts * min(((low + high) / (high - low)) ** 2, 1.0))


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
    ways: list[tuple[Callable[[float], Change], np.typing.NDArray[np.float64]]] = []
    if high > rest:
        ways.append((lambda volts: Change(ceiling=volts), rest + (high - rest) * _CLIPS))
    if low < rest:
        ways.append((lambda volts: Change(floor=volts), rest + (low - rest) * _CLIPS))
    if low < 0 < high:
        both = element.full_scale * _CLIPS
        ways.append((lambda volts: Change(floor=-volts, ceiling=volts), both))
    return [
        Form(w.NONLINEAR, share / len(ways), change, tuple(sizes.tolist()), "V", CLIPS, (1.0,) * 9)
        for change, sizes in ways
    ]


def analog_forms(element: w.Analog) -> list[Form]:
    scale = element.full_scale
    gain = Form(w.GAIN, 0.2, lambda ratio: Change(gain=ratio))
    offset = Form(w.OFFSET, 0.2, lambda volts: Change(offset=volts), unit="V")
    arch = Form(w.NONLINEAR, 0.06, lambda volts: Change(offset=volts, bow=-volts), (), "V", BOW)
    # The same curve, with its middle right and its ends wrong.
    droop = Form(w.NONLINEAR, 0.02, lambda volts: Change(bow=-volts), (), "V", BOW)
    noise = Form(w.NOISY, 0.1, lambda volts: Change(noise=volts), unit="V")
    return [
        *_deaths(element, 0.3),
        # A gain may fall to nothing, or be ten times what it should.
        *_signed(_scaled(gain, element.gain_bound, _DRIFTS, 9), least=-1.0),
        *_signed(_scaled(offset, element.tolerance.offset, _DRIFTS, 2 * scale)),
        *_clips(element, 0.12),
        *_signed(_scaled(arch, element.bow_bound, _BOWS, scale / 3)),
        *_signed(_scaled(droop, element.bow_bound, _BOWS, scale / 3)),
        _scaled(noise, element.quiet, _NOISES, scale / 3),
        REVERSED_LEADS,
    ]


def resistor_forms(resistor: w.Resistor) -> list[Form]:
    """Overloaded resistors mostly rise, or burn open."""
    ohms = resistor.resistance
    multiples = (1, 1.4, 2, 3, 5, 10, 20, 50, 100, 300)
    errors = [e for k in multiples if (e := k * resistor.tolerance) < _VALUE_STEP / 1.5]
    errors = errors or [resistor.tolerance]
    errors += [e for k in range(1, 10) if (e := k * _VALUE_STEP) > 1.1 * errors[-1]]
    rises = [ohms * (1 + error) for error in errors]
    rises += [*_grid(rises[-1], ohms, _WORST_CONTACT_OHMS + 100 * ohms)[1:], OPEN_OHMS]
    falls = [ohms * (1 - error) for error in errors]
    falls += [falls[-1] * share for share in (0.5, 0.1, 0.01, 1e-4)]
    return [
        Form(w.VALUE, share, lambda value: Change(series_ohms=value - ohms), tuple(sizes), "Ω")
        for share, sizes in ((0.7, rises), (0.3, falls))
    ]


def function_forms(element: w.Analog, aspects: Iterable[Aspect]) -> list[Form]:
    """Return a gain error of each function, for each aspect of it at which that may be largest."""
    found = []
    for function in element.functions:
        own = [aspect for aspect in aspects if aspect.function == function.name]
        unit = max(function.tolerance.at(function.full_scale) / function.full_scale, 1e-5)
        for aspect in own:
            form = Form(function.name, 0.15 / len(own), aspect=aspect)
            found += _signed(_scaled(form, unit, _FUNCTION_ERRORS, 9), least=-0.999)
    return found


def logic_forms(wiring: w.Wiring, element: w.Line | w.Converter) -> list[Form]:
    """A wrong code is mostly one row of a converter's table, and now and then several."""
    shares = {
        w.STUCK_LOW: 0.3,
        w.STUCK_HIGH: 0.25,
        w.OPEN: 0.25,
        w.BRIDGED: 0.15,
        w.WRONG_CODE: 0.04,
    }
    found = []
    for mode in element.modes:
        faults = pin_faults(wiring, element, mode)
        found += [Form(mode, shares[mode] / len(faults), pin=pin) for pin in faults]
    if w.WRONG_CODE in element.modes:
        found.append(Form(w.WRONG_CODE, 0.01, pin=PinFault(element.name, w.WRONG_CODE)))
    return found
