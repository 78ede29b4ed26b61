"""A measured number that knows how far it can be trusted."""

from __future__ import annotations


class Value(float):
    """A float, in volts or amps."""

    unit: str
    uncertainty: float
    """The most that a sound rack can be off by: its tolerances, resolution and noise."""
    elements: tuple[str, ...]
    """What it was measured through."""

    def __new__(
        cls, number: float, unit: str = "", uncertainty: float = 0.0, elements: tuple[str, ...] = ()
    ) -> Value:
        value = super().__new__(cls, number)
        value.unit, value.uncertainty, value.elements = unit, uncertainty, elements
        return value
