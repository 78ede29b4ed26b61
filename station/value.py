"""A measured number that knows how far it can be trusted.

Its error is a sum of terms, each a coefficient times an unknown between −1 and 1. Readings by one
meter share the unknowns of its gain and its offset, so those cancel where they truly do. This is
affine arithmetic: what is not linear is bounded, and becomes a term of its own.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Hashable, Mapping
from numbers import Real
from typing import Any

Terms = Mapping[Hashable, float]
_MOST_TERMS = 64
"""Beyond these, the smallest are merged, which only ever widens the bound."""
_PRODUCTS = {("V", "A"): "W", ("A", "V"): "W", ("A", "Ω"): "V", ("Ω", "A"): "V"}
_QUOTIENTS = {("V", "A"): "Ω", ("V", "Ω"): "A", ("W", "V"): "A", ("W", "A"): "V"}


def _ordering(compare: Callable[[float, Any], Any]) -> Callable[[Value, Any], Any]:
    def method(self: Value, other: Any) -> Any:
        return compare(math.nan if self.problem else float(self), other)

    return method


class Value(float):
    """A float with a unit. Arithmetic carries its uncertainty, its elements and its problem along."""

    unit: str
    uncertainty: float
    """The most that a good rack can be off by: its tolerances, resolution and noise."""
    elements: tuple[str, ...]
    """What it was measured through."""
    problem: str | None
    """Why it is no value. It is then infinite or NaN, and neither above nor below any limit."""
    _terms: Terms
    _rescaled: bool
    """Whether a plain factor went into it, which may have been meant as a change of unit."""

    __array_priority__ = 1.0

    def __new__(
        cls, number: float, unit: str = "", uncertainty: float = 0.0, elements: tuple[str, ...] = ()
    ) -> Value:
        value = super().__new__(cls, number)
        value.unit, value.uncertainty, value.elements = unit, uncertainty, elements
        value.problem, value._rescaled = None, False
        value._terms = {object(): uncertainty} if uncertainty else {}
        return value

    __lt__, __le__ = _ordering(operator.lt), _ordering(operator.le)
    __gt__, __ge__ = _ordering(operator.gt), _ordering(operator.ge)

    def __add__(self, other: Any) -> Any:
        return _combine(operator.add, self, other)

    def __radd__(self, other: Any) -> Any:
        return _combine(operator.add, other, self)

    def __sub__(self, other: Any) -> Any:
        return _combine(operator.sub, self, other)

    def __rsub__(self, other: Any) -> Any:
        return _combine(operator.sub, other, self)

    def __mul__(self, other: Any) -> Any:
        return _combine(operator.mul, self, other)

    def __rmul__(self, other: Any) -> Any:
        return _combine(operator.mul, other, self)

    def __truediv__(self, other: Any) -> Any:
        return _combine(operator.truediv, self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return _combine(operator.truediv, other, self)

    def __pow__(self, other: Any, modulo: None = None) -> Any:
        return _combine(operator.pow, self, other)

    def __rpow__(self, other: Any, modulo: None = None) -> Any:
        return _combine(operator.pow, other, self)

    def __neg__(self) -> Value:
        return _derive(-float(self), self.unit, [(self, -1.0)])

    def __pos__(self) -> Value:
        return self

    def __abs__(self) -> Value:
        number = float(self)
        if abs(number) >= self.uncertainty:
            return _derive(abs(number), self.unit, [(self, math.copysign(1, number))])
        return _derive(abs(number), self.unit, [(self, 0.0)], self.uncertainty)

    def __round__(self, digits: Any = None) -> Any:
        if digits is None:
            return round(float(self))
        number = round(float(self), digits)
        return _derive(number, self.unit, [(self, 1.0)], abs(number - float(self)))


def measured(number: float, unit: str, terms: Terms, elements: tuple[str, ...]) -> Value:
    value = Value(number, unit, 0.0, elements)
    value._terms, value.uncertainty = terms, sum(map(abs, terms.values()))
    return value


def void(value: Value, problem: str, number: float = math.nan) -> Value:
    """What stands for a reading that is no value."""
    found = Value(number, value.unit, 0.0, value.elements)
    found.problem = value.problem or problem
    return found


def widened(value: Value, more: float) -> Value:
    return _derive(float(value), value.unit, [(value, 1.0)], more)


def through(value: Value, elements: tuple[str, ...]) -> Value:
    """The same value, as measured through these."""
    found = _derive(float(value), value.unit, [(value, 1.0)])
    found.elements = tuple(dict.fromkeys(elements))
    return found


def _derive(
    number: float, unit: str, slopes: list[tuple[Value, float]], rest: float = 0.0
) -> Value:
    """`rest` bounds the error that the slopes leave out."""
    terms: dict[Hashable, float] = {}
    for value, slope in slopes:
        for key, size in value._terms.items():
            terms[key] = terms.get(key, 0.0) + slope * size
    for key in sorted(terms, key=lambda key: -abs(terms[key]))[_MOST_TERMS:]:
        rest += abs(terms.pop(key))
    if rest:
        terms[object()] = rest
    found = measured(
        number,
        unit,
        terms if math.isfinite(number) else {},
        tuple(dict.fromkeys(name for value, _ in slopes for name in value.elements)),
    )
    found._rescaled = any(value._rescaled for value, _ in slopes)
    if problem := next((value.problem for value, _ in slopes if value.problem), None):
        return void(found, problem, math.nan if math.isfinite(number) else number)
    return found


def _unit(a: str, b: str, known: Mapping[tuple[str, str], str], sign: str) -> str:
    if sign == "/" and a == b:
        return ""
    return known.get((a, b)) or (f"{a or 1}{sign}{b}" if b and (a or sign == "/") else a or b)


def _power(a: Value, b: Value, number: float) -> Value:
    """A power is monotonic on each side of 0, so the corners and 0 bound it."""
    x, y = float(a), float(b)
    bases = [x - a.uncertainty, x + a.uncertainty, *([0.0] if abs(x) <= a.uncertainty else [])]
    try:
        ends = [math.pow(u, v) for u in bases for v in (y - b.uncertainty, y + b.uncertainty)]
    except (ValueError, OverflowError):
        ends = [math.inf]
    unit = a.unit if y == 1 or not a.unit else f"{a.unit}^{y:g}"
    return _derive(number, unit, [(a, 0.0), (b, 0.0)], max(abs(end - number) for end in ends))


def _combine(operate: Callable[[Any, Any], Any], first: Any, second: Any) -> Any:
    if not (isinstance(first, Real) and isinstance(second, Real)):
        return operate(*(float(v) if isinstance(v, Value) else v for v in (first, second)))
    a, b = (v if isinstance(v, Value) else Value(float(v)) for v in (first, second))
    x, y = float(a), float(b)
    number = operate(x, y)
    if operate is operator.pow:
        return _power(a, b, number) if isinstance(number, float) else number
    if operate in (operator.add, operator.sub):
        unit = a.unit or b.unit if a.unit == b.unit or not (a.unit and b.unit) else ""
        return _derive(number, unit, [(a, 1.0), (b, operate(0.0, 1.0))])
    if operate is operator.mul:
        unit = _unit(a.unit, b.unit, _PRODUCTS, "·")
        found = _derive(number, unit, [(a, y), (b, x)], a.uncertainty * b.uncertainty)
    else:
        # The error is exactly (da − number·db) / (y + db).
        slopes, room = [(a, 1 / y), (b, -number / y)], abs(y) - b.uncertainty
        rest = (
            _derive(number, "", slopes).uncertainty * b.uncertainty / room if room > 0 else math.inf
        )
        found = _derive(number, _unit(a.unit, b.unit, _QUOTIENTS, "/"), slopes, rest)
    found._rescaled |= a is not first or b is not second
    return found
