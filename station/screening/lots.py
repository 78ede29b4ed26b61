"""Screen a file of parts, a chunk at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from station.errors import InputError
from station.files.cells import Numbers
from station.files.table import Chunk, Table
from station.screening.rule import CLASSES, UNKNOWN, Rule, bits, in_unit, strange


@dataclass(frozen=True)
class Screened:
    """Some parts, as columns."""

    ids: list[str]
    signals: list[str]
    classes: list[str | None]
    reasons: dict[int, str]
    """For the unscreened, by position."""


class Lot:
    def __init__(self, rule: Rule, table: Table, id_column: str | None):
        self._rule, self._table = rule, table
        self._columns = {name: table.column(name) for name in rule.columns}
        named = (
            i
            for i, h in enumerate(table.headings)
            if h.names_parts and i not in self._columns.values()
        )
        self._id = (
            table.column(id_column)
            if id_column
            else min(
                named,
                key=lambda i: table.headings[i].stem in ("no", "#", "index", "part"),
                default=None,
            )
        )
        self._signals, self._notes = [], []
        for signal in rule.features:
            heading = table.headings[self._columns[signal.name]]
            try:
                self._signals.append(
                    in_unit(signal, heading.unit) if heading.unit and signal.unit else signal
                )
            except ValueError as error:
                raise InputError(f'{table.place}: column "{heading.text}": {error}.') from None
            if heading.unit and not signal.unit and not signal.one_of:
                self._notes.append(
                    f'The rule has no unit for "{signal.name}", so its values are taken as they stand, in {heading.unit}.'
                )
        self.counts = np.zeros(3, dtype=np.int64)
        """Unscreened, accepted and rejected."""
        self._tally = np.zeros((len(self._signals), 3), dtype=np.int64)
        self._marks: dict[int, set[str]] = {}

    def _screen(self, chunk: Chunk) -> Screened:
        found, problems, read = [], {}, {}
        for signal in self._signals:
            column = self._columns[signal.name]
            if (key := (signal.name, signal.unit)) not in read:
                cells = [row[column] for row in chunk.rows]
                if signal.one_of:
                    read[key] = np.array(cells, dtype=object)
                else:
                    if not self._marks.get(column):
                        self._marks[column] = self._table.marks(column, cells[:200])
                    read[key], problems[signal.name] = Numbers(
                        signal.unit, self._marks[column]
                    ).many(cells)
            found.append(bits(signal, read[key]))
            found[-1][list(chunk.overlong)] = UNKNOWN
        classes = self._rule._look_up(found)
        classes[list(chunk.overlong)] = 0
        first = int(self.counts.sum()) + 1
        self.counts += np.bincount(classes, minlength=3)
        self._tally += [np.bincount(signal, minlength=3) for signal in found]

        def reason(i: int) -> str:
            if i in chunk.overlong:
                return f"row {chunk.numbers[i]} has more cells than there are headings, so its values may have shifted"
            unknown = dict.fromkeys(
                s.name for s, z in zip(self._signals, found, strict=True) if z[i] == UNKNOWN
            )
            return "; ".join(
                f'row {chunk.numbers[i]}, column "{name}" {problems[name][i] if name in problems else strange(chunk.rows[i][self._columns[name]])}'
                for name in unknown
            )

        text = np.frombuffer(b"01?", dtype=np.uint8)[np.column_stack(found)]
        ids = (
            map(str, range(first, first + len(classes)))
            if self._id is None
            else (row[self._id].strip() for row in chunk.rows)
        )
        return Screened(
            list(ids),
            text.view(f"S{len(found)}").ravel().astype(str).tolist(),
            np.array(CLASSES)[classes].tolist(),
            {i: reason(i) for i in np.flatnonzero(classes == 0).tolist()},
        )

    def __iter__(self) -> Iterator[Screened]:
        return map(self._screen, self._table.chunks())

    @property
    def warnings(self) -> list[str]:
        """Of signals whose rate is both far from the sample's and beyond chance."""
        found = [*dict.fromkeys(self._notes), *self._table.warnings]
        sample = self._rule.sample.get("good_parts", math.inf) + self._rule.sample.get(
            "bad_parts", 0
        )
        for signal, (zeros, ones, _) in zip(self._rule.features, self._tally.tolist(), strict=True):
            if signal.rate is not None and (count := zeros + ones) >= 10:
                spread = math.sqrt(
                    max(signal.rate * (1 - signal.rate), 0.05) * (1 / count + 1 / sample)
                )
                if abs(ones / count - signal.rate) > max(0.2, 3.3 * spread):
                    found.append(
                        f"{signal.condition} holds for {ones / count:.0%} of this lot, against {signal.rate:.0%} of the sample. The rule may not hold for this lot."
                    )
        return found
