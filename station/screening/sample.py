"""A training sample: parts with their features, their classes, and what they share."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from station.datalogs.log import Datalog
from station.datalogs.names import Role
from station.datalogs.parts import Parts, filled_down
from station.datalogs.sections import MOST_CELLS, Whole
from station.errors import InputError
from station.notes import Notes
from station.screening.features import Feature, candidates, read_features
from station.screening.outcomes import Outcome, classes_of
from station.screening.paper import Array, Flags
from station.words import counted

LEAST_PARTS = 3
_LEAST_LEVELS = 8
"""A feature with fewer values is too coarse to show that two rows are copies."""
_BY_CHANCE = 0.2
"""Equal rows are copies if chance would make fewer than this share of them."""


@dataclass(frozen=True)
class Sample:
    place: str
    features: list[Feature]
    good: Flags
    weights: Array
    """How many parts each stands for, with those that were withdrawn."""
    originals: Whole
    """For each part, the first of the rows that are copies of it."""
    groups: Whole | None
    words: str
    """What makes a part good."""
    notes: Notes

    @property
    def fingerprint(self) -> str:
        found = hashlib.sha256(self.good.tobytes())
        for feature in self.features:
            found.update(repr((feature.name, feature.unit)).encode())
            values = feature.values
            found.update(
                repr(values.tolist()).encode()
                if feature.is_qualitative
                else np.nan_to_num(values, nan=math.inf).astype("<f8").tobytes()
            )
        return found.hexdigest()[:16]

    @cached_property
    def fair(self) -> Flags:
        """Bad parts that are a plain random draw: no copies, and thinned until their weights are even."""
        bad = ~self.good & (self.originals == np.arange(len(self.good)))
        draw = np.random.default_rng(0).random(len(bad)) * self.weights[bad].max()
        return np.asarray(bad & (draw < self.weights))


def _originals(features: Sequence[Feature], good: Flags) -> Whole:
    """Rows that agree in more digits than two parts would are one part, whatever their ids say."""
    own, rng = np.arange(len(good)), np.random.default_rng(0)
    numbers = [f for f in features if not f.is_qualitative]
    keys = good.astype(np.int64)
    for feature in numbers:
        bits = np.nan_to_num(feature.values, nan=math.inf).view(np.int64)
        keys = (keys ^ (keys >> 29)) * rng.integers(1 << 62) * 2 + keys + (bits ^ (bits >> 32))
    blank = np.all([feature.missing for feature in numbers], axis=0)
    _, first, index, counts = np.unique(np.where(blank, own + 2, keys), True, True, True)
    if not (pairs := float(counts @ (counts - 1))):
        return own
    chance = 1.0
    for feature in numbers:
        levels, shared = np.unique(
            feature.values[first][~feature.missing[first]], return_counts=True
        )
        if len(levels) >= _LEAST_LEVELS:
            width = np.ptp(np.quantile(levels, [0.25, 0.75]))
            # By the steps that its digits allow, or by how often the distinct rows agree in it.
            chance *= min(
                max(
                    np.diff(levels).min() / (2 * width), (shared @ (shared - 1)) / shared.sum() ** 2
                ),
                1,
            )
    return first[index] if chance * len(good) ** 2 < _BY_CHANCE * pairs else own


def read_sample(
    log: Datalog,
    parts: Parts,
    outcome: Outcome,
    features: Sequence[str],
    ignore: Sequence[str],
    group: str,
    early: str,
) -> Sample:
    records, notes = log.whole(), log.notes
    counts = parts.counts(records)
    for i, doubt in records.doubts.items():
        if "more cells" in doubt:
            raise InputError(
                f"{log.place}: {doubt}. Is there a decimal comma in a file that commas divide?"
            )
        notes.about(
            records.place(i),
            "Left out, since it may not be a part: {}.",
            "Left out, since they may not be parts: {}.",
        )
        counts[i] = 0
    if not counts.any():
        raise InputError(f"{log.place}: it has no parts.")
    if int(counts.sum()) * len(log.columns) > MOST_CELLS:
        raise InputError(f"{log.place}: a sample may have at most {MOST_CELLS:,} cells.")
    rows = np.repeat(np.arange(records.size), counts)
    classes = classes_of(records, rows, outcome)
    known = classes.weights > 0
    rows, good = rows[known], classes.good[known]
    if min(good.sum(), (~good).sum()) < LEAST_PARTS:
        shortfall = f"{log.place}: there are {good.sum()} good and {(~good).sum()} bad parts. At least {LEAST_PARTS} of each are needed."
        raise InputError(" ".join([shortfall, *notes.in_order()[:2]]))
    for j in {*classes.columns} & log.present(features):
        raise InputError(
            f'{log.place}: "{log.columns[j].name}" is the outcome, so it cannot be a feature.'
        )
    by = log.named([group]) if group else []
    left = {*classes.columns, *log.named(ignore), *by, *parts.named_by}
    last = max((log.columns[j] for j in classes.columns), key=lambda column: column.time)
    at = outcome.at or (
        f"{last.time:.6f}".rstrip("0").rstrip(".") + f" {last.time_unit}" if last.time > 0 else ""
    )
    found = read_features(records, rows, candidates(log, features, left, early, at.strip()), good)
    groups = None
    if by:
        names = np.array(
            [
                "\0".join(one)
                for one in zip(*(filled_down(records.text(j)) for j in by), strict=True)
            ],
            dtype=object,
        )
        groups = np.unique(names[rows], return_inverse=True)[1]
        if not groups.any():
            raise InputError(
                f'{log.place}: all parts have the same "{group}", so no group can be held out.'
            )
    elif (lot := log.with_role(Role.LOT)) is not None and len({*records.text(lot)} - {""}) > 1:
        notes.add(
            f'The rates hold for more parts of these same lots. For those on a new lot, give --group "{log.columns[lot].name}".'
        )
    own = np.arange(len(rows))
    originals = own if log.with_role(Role.COUNT) is not None else _originals(found, good)
    if copies := int((originals != own).sum()):
        notes.add(
            f"Copies of other rows, which add no evidence: {counted(copies, 'row')}. Each is held out together with its original."
        )
    return Sample(
        log.place, found, good, classes.weights[known], originals, groups, classes.words, notes
    )
