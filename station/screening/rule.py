"""A rule: features become signals, and a table turns the signals into a class."""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from station.errors import InputError
from station.files.cells import OVERLOAD, Numbers, is_blank, markers
from station.files.headings import Heading, fold, matches, ratio
from station.intervals import Share
from station.plain import plain
from station.screening.saving import save_rule

MOST_SIGNALS = 12
UNKNOWN = 2
"""In place of a signal's 0 or 1, when its feature has no usable value."""
CLASSES: tuple[Literal["K1", "K2"] | None, ...] = (None, "K1", "K2")
_BLOCK = 8192
_FAR = 10


@dataclass(frozen=True)
class Signal:
    """It is 1 when the feature `name` is at least, at most or one of what is given."""

    name: str
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None
    one_of: tuple[str, ...] = ()
    none_of: tuple[str, ...] = ()
    """The categories that give 0. One in neither list gives no signal."""
    weight: float = 1
    weight_if_0: float = 0
    rate: float | None = None
    """The share of the sample for which it was 1."""

    @property
    def condition(self) -> str:
        if self.one_of:
            return f"{self.name} is {' or '.join(self.one_of)}"
        sign, limit = ("≥", self.at_least) if self.at_most is None else ("≤", self.at_most)
        return f"{self.name} {sign} {limit:.15g} {self.unit}".rstrip()


def bits(signal: Signal, values: NDArray[Any]) -> NDArray[np.uint8]:
    """0, 1 or UNKNOWN for each value: text for a qualitative feature, else numbers."""
    if signal.one_of:
        known = dict.fromkeys(map(fold, signal.none_of), 0) | dict.fromkeys(
            map(fold, signal.one_of), 1
        )
        seen = {value: known.get(fold(str(value)), UNKNOWN) for value in set(values.tolist())}
        return np.array([seen[value] for value in values.tolist()], dtype=np.uint8)
    found: NDArray[np.uint8] = (
        values >= signal.at_least if signal.at_most is None else values <= signal.at_most
    ).view(np.uint8)
    if len(values) and not -OVERLOAD < values.min() <= values.max() < OVERLOAD:
        found[~(np.abs(values) < OVERLOAD)] = UNKNOWN
    return found


def in_unit(signal: Signal, unit: str) -> Signal:
    """The threshold is converted, in decimal, so that a value exactly at it still gives 1."""
    factor = ratio(signal.unit, unit)
    at_least, at_most = (
        None if v is None else float(Decimal(repr(v)) * factor)
        for v in (signal.at_least, signal.at_most)
    )
    return replace(signal, unit=unit, at_least=at_least, at_most=at_most)


def scores(signals: Sequence[Signal]) -> NDArray[np.int64]:
    """The sum of weights, in millionths, for each row of signals read as a binary number."""
    total: NDArray[Any] = np.zeros(1, dtype=np.int64)
    for signal in signals:
        total = (
            total[:, None] + [round(signal.weight_if_0 * 1e6), round(signal.weight * 1e6)]
        ).ravel()
    return total


@dataclass(frozen=True)
class Decision:
    signals: str
    """One character a signal: 1, 0, or ? where its feature has no usable value."""
    class_: Literal["K1", "K2"] | None
    """K1 is accepted, K2 rejected, and None unscreened."""
    reason: str | None = None


@dataclass(frozen=True)
class ErrorRates:
    """What to expect of the rule on new parts, as `screen` applies it."""

    good_rejected: Share
    bad_accepted: Share
    balanced_error: Share
    yield_: Share
    risk: Share
    risk_accepting_all: float
    good_unscreened: Share | None = None
    """For their blanks. The balanced error and the risk count each as half a mistake."""
    bad_unscreened: Share | None = None

    @property
    def beats_chance(self) -> bool:
        return self.balanced_error.interval[1] < 0.5


@dataclass(frozen=True, kw_only=True)
class Rule:
    features: tuple[Signal, ...]
    """One entry a signal. A feature that gives two signals stands twice."""
    accept_at: float
    """A part is K1 when its weights add up to this or more."""
    errors: ErrorRates | None = None
    sample: Mapping[str, Any] = field(default_factory=dict)
    method: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    charts: Mapping[str, Any] = field(default_factory=dict, repr=False)
    title: str = ""

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The features that the rule needs, each once."""
        return tuple(dict.fromkeys(signal.name for signal in self.features))

    @cached_property
    def _classes(self) -> NDArray[np.int8]:
        """0 (unscreened), 1 or 2 for each row of signals read in base 3, so with the unknown ones."""
        accepted = scores(self.features) >= round(self.accept_at * 1e6)
        table = np.where(accepted, 1, 2).astype(np.int8).reshape([2] * len(self.features))
        for axis in range(table.ndim):
            zero, one = np.split(table, 2, axis)
            table = np.concatenate([table, zero * (zero == one)], axis)
        return table.ravel()

    @property
    def table(self) -> dict[str, str]:
        """The class of each row of signals, from all ones down to all zeros."""
        count = len(self.features)
        rows = (f"{row:0{count}b}" for row in reversed(range(1 << count)))
        return {row: f"K{self._classes[int(row, 3)]}" for row in rows}

    @property
    def _possible(self) -> dict[str, str]:
        """The rows of `table` that can occur. No value is both below a window and above it."""
        table = self.table
        for name in self.columns:
            own = {j: s for j, s in enumerate(self.features) if s.name == name}
            seen = _patterns(list(own.values()))
            table = {row: k for row, k in table.items() if tuple(int(row[j]) for j in own) in seen}
        return table

    @cached_property
    def fingerprint(self) -> str:
        """It changes with anything that could change a part's class."""
        return hashlib.sha256(
            repr(([(s.condition, s.none_of) for s in self.features], self.table)).encode()
        ).hexdigest()[:16]

    def extremes(self, feature: str) -> tuple[float, float] | None:
        """Its least and its greatest value in the sample, if the rule has them."""
        chart = self.charts.get(feature, {})
        found = chart.get("extremes") or chart.get("span")
        return (found[0], found[1]) if found else None

    def _reach(self, feature: str) -> tuple[float, float] | None:
        """Beyond these, a value is many times the sample's width from it, or much nearer to 0 than any part in it."""
        if not (seen := self.extremes(feature)):
            return None
        low, high = seen
        bottom, top = low - _FAR * (high - low), high + _FAR * (high - low)
        return max(bottom, low / _FAR) if low > 0 else bottom, min(
            top, high / _FAR
        ) if high < 0 else top

    def _look_up(self, signals: Sequence[NDArray[np.uint8]]) -> NDArray[np.int8]:
        row: NDArray[Any] = signals[0].astype(np.uint16 if len(signals) <= 10 else np.uint32)
        for signal in signals[1:]:
            row *= 3
            row += signal
        return self._classes.take(row)

    def _named(self, values: Any) -> list[tuple[Signal, Any]]:
        """Each signal with its entry of a mapping, in the unit that the entry's key or value gives."""
        keys = list(values.keys())
        headings, found = [Heading.of(str(key)) for key in keys], []
        for signal in self.features:
            at = matches(signal.name, headings)
            if len(at) > 1:
                raise InputError(f'Two features are called "{signal.name}".')
            value = values[keys[at[0]]] if at else None
            own = None if getattr(value, "_rescaled", False) else getattr(value, "unit", None)
            unit = own or (at and headings[at[0]].unit)
            try:
                found.append((in_unit(signal, unit) if unit and signal.unit else signal, value))
            except ValueError as error:
                raise InputError(f"{signal.name}: {error}.") from None
        return found

    def screen(self, part: Mapping[str, object]) -> Decision:
        """One part. A value is a number in its feature's unit, or text such as `12 nA`."""
        signals, reasons = [], {}
        for signal, value in self._named(part):
            text = "" if value is None else str(value)
            number = math.nan
            try:
                if not signal.one_of:
                    number = Numbers(signal.unit, set()).one(
                        "9.9e37" if text in ("inf", "-inf") else text
                    )
                    # The rack's own readings are what they say.
                    if not hasattr(value, "unit") and np.isnan(
                        _unmarked(np.array([number]), signal)[0]
                    ):
                        number = math.nan
                        raise ValueError(f"is {text}, a marker for no reading")
            except ValueError as error:
                reasons[signal.name] = f"{signal.name} {error}"
            signals.append(bits(signal, np.array([text if signal.one_of else number])))
            if signals[-1][0] == UNKNOWN:
                reasons.setdefault(signal.name, f"{signal.name} {strange(text)}")
            if problem := getattr(value, "problem", None):
                reasons[signal.name] = f"{signal.name}: {problem}"
        class_ = CLASSES[self._look_up(signals)[0]]
        return Decision(
            "".join("01?"[s[0]] for s in signals),
            class_,
            None if class_ else "; ".join(reasons.values()),
        )

    def classify(self, parts: ArrayLike | Mapping[str, ArrayLike]) -> NDArray[np.int8]:
        """Many parts: 1 for K1, 2 for K2 and 0 for unscreened.

        `parts` has a row for each part and the columns of `columns`, or it has columns by name.
        """
        if hasattr(parts, "keys"):
            pairs = self._named(parts)
        else:
            array = np.asarray(parts)
            if array.ndim != 2 or array.shape[1] != len(self.columns):
                raise InputError(
                    f"Give a row for each part, with the columns {', '.join(self.columns)}."
                )
            pairs = [
                (signal, array[:, self.columns.index(signal.name)]) for signal in self.features
            ]
        columns = [(signal, _column(signal, values)) for signal, values in pairs]
        if len({len(values) for _, values in columns}) > 1:
            raise InputError("The columns differ in length.")
        classes = np.empty(len(columns[0][1]), dtype=np.int8)
        # In blocks, so that the rows are fetched from memory once for all of the signals.
        for at in range(0, len(classes), _BLOCK):
            classes[at : at + _BLOCK] = self._look_up(
                [bits(s, _unmarked(v[at : at + _BLOCK], s)) for s, v in columns]
            )
        return classes

    def save(self, path: str | os.PathLike[str]) -> None:
        save_rule(plain(self), self.table, Path(path))

    def to_json(self) -> dict[str, Any]:
        table = [{"signals": signals, "class": class_} for signals, class_ in self.table.items()]
        values = {key: value for key, value in plain(self).items() if key != "charts"}
        return {"format": 1, "fingerprint": self.fingerprint, **values, "table": table}


def _patterns(signals: Sequence[Signal]) -> set[tuple[int, ...]]:
    """What the signals of one feature can be together."""
    if len({(s.unit, bool(s.one_of)) for s in signals}) > 1 or len(signals) == 1:
        return set(itertools.product((0, 1), repeat=len(signals)))
    values = np.array([c for s in signals for c in (*s.one_of, *s.none_of)])
    if not len(values):
        ends = np.array([s.at_least if s.at_most is None else s.at_most for s in signals], float)
        values = np.concatenate([ends, np.nextafter(ends, -np.inf), np.nextafter(ends, np.inf)])
    return set(zip(*(bits(signal, values).tolist() for signal in signals), strict=True))


def _unmarked(values: NDArray[Any], signal: Signal) -> NDArray[Any]:
    """Without markers for no reading, such as -999. A value near the threshold is a real one."""
    values = np.ascontiguousarray(values)
    if signal.one_of or not len(
        marked := markers(values, [signal.at_least or signal.at_most or 0])
    ):
        return values
    values = values.copy()
    values[marked] = math.nan
    return values


def strange(category: str) -> str:
    return (
        "is missing"
        if is_blank(category)
        else f'is "{category[:40]}", which the sample did not have'
    )


def _column(signal: Signal, values: Any) -> NDArray[Any]:
    array = np.asarray(values)
    if values is None or array.ndim != 1:
        raise InputError(f'There is no column "{signal.name}".')
    if signal.one_of:
        return array.astype(str)
    if array.dtype.kind == "f" and array.itemsize < 8:
        return array
    with contextlib.suppress(TypeError, ValueError):
        return array.astype(float, copy=False)
    return Numbers(signal.unit, set()).many([str(value) for value in array.tolist()])[0]
