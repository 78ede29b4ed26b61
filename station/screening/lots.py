"""Apply a rule to a file of parts, a chunk at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from station.datalogs.log import Datalog, Readings, Records
from station.datalogs.names import Role
from station.datalogs.parts import NO_RETEST, Parts
from station.datalogs.sections import Array, Flags, Whole
from station.datalogs.specs import check_size
from station.datalogs.tester import gives_verdicts, tested
from station.errors import InputError
from station.files.headings import ratio
from station.notes import DECISIVE
from station.screening.rule import CLASSES, UNKNOWN, Rule, Signal, bits, in_unit, strange
from station.words import counted


@dataclass(frozen=True)
class Screened:
    """Some parts, as columns."""

    ids: list[str]
    signals: list[str]
    classes: list[str | None]
    reasons: dict[int, str]
    """For the unscreened, by position."""
    tests: dict[int, int] = field(default_factory=dict)
    """For the retested: how often each was tested."""
    counts: list[int] | None = None
    """How many parts each stands for, if the file says."""


@dataclass(frozen=True)
class Classed:
    classes: NDArray[np.int8]
    """0 for unscreened, 1 for K1 and 2 for K2."""
    signals: NDArray[np.uint8]
    """A column for each."""
    reason: Callable[[int], str]
    """Why one is unscreened."""

    def texts(self) -> list[str]:
        text = np.frombuffer(b"01?", dtype=np.uint8)[self.signals]
        found: list[str] = text.view(f"S{text.shape[1]}").ravel().astype(str).tolist()
        return found


class Applied:
    """A rule, in the units of one file."""

    def __init__(self, rule: Rule, log: Datalog):
        self._rule, self._log = rule, log
        self.columns = {name: log.column(name) for name in rule.columns}
        self._signals = []
        for signal in rule.features:
            heading = (column := log.columns[self.columns[signal.name]]).heading
            if not heading.unit:
                check_size(
                    column, signal.unit, abs(signal.at_least or signal.at_most or 0), log.place
                )
            if column.bare_share is not None and not signal.unit:
                # To a rule with no unit, a cell of 8% is 0.08, and one of 8 V is no value.
                self._signals.append(replace(signal, unit="ratio"))
                continue
            try:
                self._signals.append(
                    in_unit(signal, heading.unit)
                    if heading.unit and signal.unit and column.bare_share is None
                    else signal
                )
            except ValueError as error:
                raise InputError(f'{log.place}: column "{heading.text}": {error}.') from None
            if heading.unit and not signal.unit and not signal.one_of:
                log.notes.add(
                    f'The rule has no unit for "{signal.name}", so its values are taken as they stand, in {heading.unit}.'
                )
        self._tally = np.zeros((len(self._signals), 3))

    def classed(self, records: Records, counts: Whole) -> Classed:
        """`counts` says for how many of the lot's parts each record stands."""
        found, read, texts = [], dict[tuple[str, str], Readings](), {}
        for signal in self._signals:
            column, key = self.columns[signal.name], (signal.name, signal.unit)
            if signal.one_of:
                texts[signal.name] = records.text(column)
                found.append(bits(signal, np.array(texts[signal.name], dtype=object)))
            else:
                read[key] = read.get(key) or records.numbers(column, signal.unit)
                found.append(bits(signal, read[key].values))
            found[-1][list(records.doubts)] = UNKNOWN
        classes = self._rule._look_up(found)
        classes[list(records.doubts)] = 0
        for signal in (s for s in self._signals if not s.one_of):
            self._look_for_strays(
                signal, read[signal.name, signal.unit].values, counts * (classes == 1)
            )
        self._tally += [np.bincount(signal, counts, 3) for signal in found]

        def reason(i: int) -> str:
            unknown = {
                s.name: s for s, z in zip(self._signals, found, strict=True) if z[i] == UNKNOWN
            }
            return records.doubts.get(i) or "; ".join(
                f'{records.place(i, self.columns[name])}, column "{name}" {strange(texts[name][i]) if s.one_of else read[name, s.unit].why(i)}'
                for name, s in unknown.items()
            )

        return Classed(classes, np.column_stack(found), reason)

    def _look_for_strays(self, signal: Signal, values: Array, accepted: Whole) -> None:
        own = next(s for s in self._rule.features if s.name == signal.name)
        if reach := self._rule._reach(signal.name):
            low, high = (
                end * float(ratio(own.unit, signal.unit) if own.unit else 1) for end in reach
            )
            if accepted @ ((values < low) | (values > high)):
                self._log.notes.about(
                    f'"{signal.name}"',
                    "Some accepted parts are far outside the rule's sample, so that it cannot speak for them, in {}. Check the units and the contacts.",
                    rank=DECISIVE,
                )

    def compare_with_the_sample(self) -> None:
        """Warn of signals whose rate is both far from the sample's and beyond chance."""
        sample = self._rule.sample.get("good_parts", math.inf) + self._rule.sample.get(
            "bad_parts", 0
        )
        for signal, (zeros, ones, _) in zip(self._rule.features, self._tally.tolist(), strict=True):
            if signal.rate is not None and (count := zeros + ones) >= 10:
                spread = math.sqrt(
                    max(signal.rate * (1 - signal.rate), 0.05) * (1 / count + 1 / sample)
                )
                if abs(ones / count - signal.rate) > max(0.2, 3.3 * spread):
                    self._log.notes.about(
                        f"{signal.condition} holds for {ones / count:.0%} of this lot, against {signal.rate:.0%} of the sample",
                        "{}. The rule may not hold for this lot.",
                        "The rule may not hold for this lot: {}.",
                        DECISIVE,
                    )


class Lot:
    def __init__(self, rule: Rule, log: Datalog, parts: Parts):
        self._applied, self._log, self._parts = Applied(rule, log), log, parts
        self.counts = np.zeros(3, dtype=np.int64)
        """Unscreened, accepted and rejected."""
        self._overruled = 0
        self._in_doubt = np.zeros(0, dtype=np.int64)
        if parts.are_mostly_repeated:
            failed = [
                (self._applied.classed(own, np.zeros(own.size, np.int64)).classes == 2)
                | self._failed_anyway(own)
                for own in log.chunks()
            ]
            self._in_doubt = np.array(parts.in_doubt(np.concatenate(failed)), dtype=np.int64)

    def _failed_anyway(self, records: Records) -> Flags:
        """By the tester, or by the file's limits on the rule's own features."""
        log, found = self._log, np.zeros(records.size, dtype=bool)
        if any(gives_verdicts(column) or column.role is Role.BIN for column in log.columns):
            found = tested(records).failed
        for j in (j for j in self._applied.columns.values() if log.columns[j].limits):
            values, (low, high) = records.numbers(j).values, records.limits(j)
            found |= (values < low.astype(values.dtype)) | (values > high.astype(values.dtype))
        return found

    def _screen(self, records: Records) -> Screened:
        tests = self._parts.tests(records.start, records.size)
        counts = self._parts.counts(records)
        own = self._in_doubt - records.start
        for i in own[(own >= 0) & (own < records.size)].tolist():
            records.doubts[i] = f"{records.place(i)} {NO_RETEST}"
        found, ids = self._applied.classed(records, counts), self._parts.ids(records)
        self.counts += np.bincount(found.classes, counts, 3).astype(np.int64)
        self._overruled += int(counts @ ((found.classes == 1) & self._failed_anyway(records)))
        kept, signals = np.flatnonzero(counts), found.texts()
        if len(kept) < records.size:
            ids, signals = ([own[i] for i in kept.tolist()] for own in (ids, signals))
        classes, tests = found.classes[kept], tests[kept]
        return Screened(
            ids,
            signals,
            np.array(CLASSES)[classes].tolist(),
            {i: found.reason(int(kept[i])) for i in np.flatnonzero(classes == 0).tolist()},
            {i: int(tests[i]) for i in np.flatnonzero(tests > 1).tolist()},
            None if self._log.with_role(Role.COUNT) is None else counts[kept].tolist(),
        )

    def __iter__(self) -> Iterator[Screened]:
        yield from (found for found in map(self._screen, self._log.chunks()) if found.ids)
        self._applied.compare_with_the_sample()
        if self._overruled:
            self._log.notes.add(
                f"The rule accepts {counted(self._overruled, 'part')} that the file fails, by its limits, its verdicts or a bin other than 1. `station inspect --rule` rejects those too.",
                DECISIVE,
            )
