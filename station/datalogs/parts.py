"""Which records are of one part. A part is judged by its last."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from station.datalogs import names
from station.datalogs.chronology import in_time
from station.datalogs.log import Datalog, Records
from station.datalogs.names import Role
from station.datalogs.request import Request
from station.datalogs.sections import Flags, Whole
from station.files.cells import is_blank
from station.notes import DECISIVE, USUAL
from station.words import counted, listed

NO_RETEST = "follows a row that fails, and may be no retest, since most parts come again after a pass. Give --retests if it is one, or --no-retests"
_CONTEXT = (Role.LOT, Role.WAFER, Role.HOLDER)
NO_PLACE = frozenset(["-32768", "32767", "-999", "-9999"])
_ROUNDED = re.compile(r"\d[.,]\d{1,5}[eE]\+\d\d")
_MOST_PER_PLACE = 1.5
"""Records, on average. With more and no wafer, X and Y are places in a socket or a tray, and not dies."""
_SITES_APART = 1.5
"""If the sites tell this many times more parts apart than the ids do, each site counts for itself."""
_MIX = np.int64(0x2545F4914F6CDD1D)


def _hashed(cells: Iterable[object]) -> Whole:
    """64 bits each: that any two of ten million parts share them has a chance of 3 in a million."""
    return np.fromiter(map(hash, cells), np.int64)


def _mixed(first: Whole, second: Whole) -> Whole:
    return first * _MIX + second


def _distinct(keys: Whole) -> int:
    ordered = np.sort(keys)
    return int(np.count_nonzero(ordered[1:] != ordered[:-1])) + bool(len(keys))


def filled_down(cells: Sequence[str], above: str = "") -> list[str]:
    """A spreadsheet with merged cells names a lot only in its first row."""
    return list(itertools.accumulate(map(str.strip, cells), lambda a, b: b or a, initial=above))[1:]


@dataclass
class _Keys:
    """For each record, and 0 where it has none."""

    ids: Whole
    places: Whole
    contexts: Whole
    sites: Whole
    sizes: list[int]
    """The records of each section."""
    ids_count: bool
    """Whether the ids are plain numbers."""


class Parts:
    def __init__(self, log: Datalog, request: Request, repeats: bool = False):
        """`repeats` says that a part is expected to have many rows."""
        self._log, self._repeats = log, repeats
        self._fills = repeats and any(section.lists_tests for section in log.sections)
        self._asked = log.named([request.id]) if request.id else []
        own = log.with_role(Role.ID)
        self._id = self._asked or ([] if own is None else [own])
        self._place = [j for role in (Role.X, Role.Y) if (j := log.with_role(role)) is not None]
        self._context = [j for j, column in enumerate(log.columns) if column.role in _CONTEXT]
        self._site = log.with_role(Role.SITE)
        self.by = ""
        """The columns that tell the parts apart, in words."""
        self._is_qualified = self._by_site = self._by_place = False
        self.numbers: Whole | None = None
        """For each record its part, counted in the order of their first records. None if each has its own."""
        self.order: Whole | None = None
        """The records, so that each part's are in the order of time."""
        self._tests: Whole | None = None
        self._given: list[str] | None = None
        self.retested = 0
        self.names_types = False
        """Whether the ids come so often that they may name types of parts."""
        self._is_confirmed = bool(request.retests) or any(s.is_retest for s in log.sections)
        if (
            request.retests is not False
            and (self._id or self._place)
            and log.with_role(Role.COUNT) is None
        ):
            self._match(self._keys())

    @classmethod
    def given(
        cls, log: Datalog, request: Request, numbers: Whole, ids: list[str], by: str
    ) -> Parts:
        """For a turned table, whose parts are known."""
        parts = cls(log, replace(request, retests=False))
        parts._is_confirmed = bool(request.retests)
        parts._given, parts.by = ids, by
        if request.retests is not False:
            parts._number(numbers)
        return parts

    @property
    def columns(self) -> list[int]:
        """Those that name the parts."""
        return self._id

    @property
    def named_by(self) -> list[int]:
        """Those that the user has said do."""
        return self._asked

    def _ids(self, records: Records) -> list[str]:
        cells = [list(map(str.strip, records.text(j))) for j in self._id]
        return (
            cells[0]
            if len(cells) == 1
            else ["/".join(c) if any(c) else "" for c in zip(*cells, strict=True)]
        )

    def _places(self, records: Records) -> list[str]:
        x, y = (records.text(j) for j in self._place)
        none = {cell for cell in {*x, *y} if is_blank(cell) or cell.strip() in NO_PLACE}
        return [
            "" if a in none or b in none else f"{a.strip()},{b.strip()}"
            for a, b in zip(x, y, strict=True)
        ]

    def _without_placeholders(self, ids: list[str]) -> list[str]:
        """What a scanner writes when it reads nothing, and what a spreadsheet leaves of a long number."""
        text = "\0".join(["", *ids, ""]).lower()
        if "e+" not in text and not re.search(r"\0[nu][^\d\0]*\0", text):
            return ids
        lost = {
            one
            for one in set(ids)
            if names.squeezed(one) in names.NO_IDS or _ROUNDED.fullmatch(one)
        }
        for one in sorted(lost):
            self._log.notes.about(
                f'"{one}"', "No part's own id, so each such row is taken for a part: {}."
            )
        return ["" if one in lost else one for one in ids]

    def _keys(self) -> _Keys:
        found: list[list[Whole]] = [[], [], [], []]
        sizes, ids_count = [0] * len(self._log.sections), True
        above = dict.fromkeys([*self._context, -1], "")
        for records in self._log.chunks():
            sizes[records.sections[0]] += records.size
            if self._id:
                ids = self._ids(records)
                if self._fills:
                    above[-1] = (ids := filled_down(ids, above[-1]))[-1]
                if not ("".join(ids) + "0").isdigit():
                    ids = self._without_placeholders(ids)
                for i in records.doubts:
                    ids[i] = ""
                ids_count = ids_count and ("".join(ids) + "0").isdigit()
                found[0].append(_hashed(ids))
            if self._place:
                found[1].append(_hashed(self._places(records)))
            if self._context:
                cells = [filled_down(records.text(j), above[j]) for j in self._context]
                above |= {j: own[-1] for j, own in zip(self._context, cells, strict=True)}
                found[2].append(_hashed(zip(*cells, strict=True)))
            if self._site is not None:
                found[3].append(_hashed(records.text(self._site)))
        none = np.broadcast_to(np.int64(0), sum(sizes))
        ids_, places, contexts, sites = (np.concatenate(own) if own else none for own in found)
        return _Keys(ids_, places, contexts, sites, sizes, ids_count)

    def _origins(self, keys: _Keys, own: Whole) -> Whole:
        """Each sheet and file has parts of its own, unless it says that it is a retest."""
        runs = itertools.accumulate(s.starts_over for s in self._log.sections)
        origins = _hashed(
            (s.place, s.sheet, run * keys.ids_count)
            for s, run in zip(self._log.sections, runs, strict=True)
        )
        if _distinct(origins) == 1:
            return np.broadcast_to(np.int64(0), len(own))
        found = np.repeat(origins, keys.sizes)
        again = np.repeat([section.is_retest for section in self._log.sections], keys.sizes)
        before = ~again & np.isin(own, own[again])
        first = dict(zip(own[before].tolist(), found[before].tolist(), strict=True))
        found[again] = [first.get(key, 0) for key in own[again].tolist()]
        return found

    def _are_dies(self, keys: _Keys, has_wafers: bool) -> bool:
        placed = keys.places != 0
        if self._asked or not placed.any():
            return False
        if not keys.ids.any():
            return True
        places = _distinct(_mixed(keys.places, keys.contexts)[placed])
        sections = len({(s.place, s.sheet) for s in self._log.sections})
        # With a row for each reading, it is the ids that count a die's tests.
        tests = int(placed.sum())
        if self._repeats and (ids := _distinct(_mixed(keys.ids, keys.contexts))) < len(placed):
            tests = ids
        is_spread = tests <= _MOST_PER_PLACE * places * sections and places > 1
        is_spread |= has_wafers and (places > 1 or tests <= 2)
        is_unknown = self._repeats and tests == len(placed)
        return bool((is_spread or is_unknown) and (has_wafers or keys.ids_count))

    def _match(self, keys: _Keys) -> None:
        log, wafer = self._log, self._log.with_role(Role.WAFER)
        own = keys.ids
        self._by_place = self._are_dies(keys, wafer is not None)
        if self._by_place:
            own = np.where(keys.places != 0, keys.places, own)
        named = own != 0
        count = int(named.sum())
        distinct = _distinct(own if count == len(own) else own[named])
        if distinct == count and not self._by_place:
            return
        self.names_types = (
            not (self._by_place or self._asked)
            and (
                names.trust_as_id(log.columns[self._id[0]].heading) == names.TYPE_OR_ID
                or (keys.ids_count and distinct == 1)
            )
            and names.is_a_type(count, distinct)
        )
        if self.names_types and not self._repeats:
            log.notes.add(
                f'"{log.columns[self._id[0]].name}" does not tell the parts apart, so each row is taken for a part. --id names the column that does.'
            )
            self._id = []
            return
        whole = _mixed(own, keys.contexts)
        self._by_site = (
            keys.ids_count
            and not self._by_place
            and _distinct(_mixed(whole, keys.sites)) > _SITES_APART * _distinct(whole)
        )
        whole = _mixed(whole, keys.sites) if self._by_site else whole
        if not (self._by_place and wafer is not None):
            whole = _mixed(whole, self._origins(keys, whole))
        self._number(np.where(named, whole, np.arange(len(own))))
        used = self._place if self._by_place else self._id
        self.by = listed([f'"{log.columns[j].name}"' for j in used])
        last = keys.ids[self.is_last(0, len(own))]
        self._is_qualified = _distinct(last[last != 0]) < int(np.count_nonzero(last))
        if self._is_qualified and not (self._by_place or keys.ids_count):
            log.notes.add(
                f'Parts with the same {self.by} in different lots, sheets or files are taken for different parts. Put "retest" in the name of a sheet or file that holds retests.'
            )

    def _number(self, keys: Whole) -> None:
        _, first, index, counts = np.unique(keys, True, True, True)
        if len(first) == len(keys):
            return
        self.numbers = np.argsort(np.argsort(first))[index]
        last = np.zeros(len(first), dtype=np.int64)
        self.order = np.arange(len(keys)) if self._given else in_time(self._log, self.numbers)
        last[index[self.order]] = self.order
        self._tests = np.zeros(len(keys), dtype=np.int64)
        self._tests[last] = counts
        self.retested = int(np.count_nonzero(counts > 1))

    @property
    def are_mostly_repeated(self) -> bool:
        return self.numbers is not None and self.retested > (int(self.numbers.max()) + 1) / 2

    def say_what_was_retested(self) -> None:
        if self.numbers is None:
            return
        text = f"{counted(self.retested, 'part')} with the same {self.by} more than once: the last test counts."
        is_odd = self.are_mostly_repeated and len(self.numbers) > 2 and not self._is_confirmed
        advice = " If they are different parts, name them with --id, or give --no-retests."
        self._log.notes.add(text + (advice if is_odd else ""), DECISIVE if is_odd else USUAL)

    def earlier(self, flags: Flags) -> dict[int, int]:
        """For each part's last record, one of its earlier records that has the flag."""
        if self.numbers is None or self._tests is None:
            return {}
        last = np.zeros(self.numbers.max() + 1, dtype=np.int64)
        last[self.numbers[self._tests > 0]] = np.flatnonzero(self._tests)
        own = np.flatnonzero(flags & (self._tests == 0))
        return dict(zip(last[self.numbers[own]].tolist(), own.tolist(), strict=True))

    def in_doubt(self, failed: Flags) -> list[int]:
        """The last records that pass after a failure, where the repeats do not look like retests.

        It is failures that are retested. If most parts come again though they had passed, the rows
        may as well be other parts or other tests, and no failure may be dropped for them.
        """
        if self._is_confirmed or self.retested < 2 or not self.are_mostly_repeated:
            return []
        replaced = ~self.is_last(0, len(failed))
        if (replaced & ~failed).sum() < max(replaced.sum() / 2, 2):
            return []
        return [last for last in self.earlier(failed) if not failed[last]]

    def tests(self, start: int, size: int) -> Whole:
        """For each record, how often its part was tested; or 0 if a later record takes its place."""
        return np.ones(size, np.int64) if self._tests is None else self._tests[start : start + size]

    def counts(self, records: Records) -> Whole:
        """For how many of the lot's parts each record stands: 0 if a later one takes its place."""
        return records.counts() * self.is_last(records.start, records.size)

    def firsts(self, size: int) -> Whole:
        """Each part's first record."""
        if self.numbers is None or self.order is None:
            return np.arange(size)
        return self.order[np.unique(self.numbers[self.order], return_index=True)[1]]

    def is_last(self, start: int, size: int) -> Flags:
        return self.tests(start, size) > 0

    def ids(self, records: Records) -> list[str]:
        """As the file has them, with the lot, wafer or sheet where two parts would share one."""
        if self._given:
            return self._given[records.start : records.start + records.size]
        if not (self._id or self._place):
            return list(map(str, range(records.start + 1, records.start + records.size + 1)))
        found = self._ids(records) if self._id else [""] * records.size
        is_placed = bool(self._place) and not all(found)
        if is_placed:
            found = [a or b for a, b in zip(found, self._places(records), strict=True)]
        if not (self._is_qualified or (is_placed and self._context)):
            return found
        log = self._log
        columns = [*self._context, *([self._site] if self._by_site else [])]
        cells = [filled_down(records.text(j)) for j in columns]
        files = len({section.place for section in log.sections}) > 1
        sheets = (
            [s.sheet or (s.place if files else "") for s in log.sections]
            if self._is_qualified
            else [""] * len(log.sections)
        )
        cells.insert(0, [sheets[k] for k in records.sections.tolist()])
        return ["/".join(filter(None, one)) for one in zip(*cells, found, strict=True)]
