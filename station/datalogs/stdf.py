"""STDF V4, through the reader stdf-convert."""

from __future__ import annotations

import math
import mmap
import shutil
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.datalogs.events import End, Kind, Results, Stream, assembled
from station.datalogs.sections import Array, Section, Whole
from station.errors import InputError, StationError
from station.files.packed import Source
from station.files.text import naming
from station.notes import DECISIVE, Notes

_RECORDS = ["MIR", "MRR", "HBR", "PMR", "WIR", "PIR", "PRR", "PTR", "MPR", "FTR", "UNKNOWN"]
_ALARMS, _NO_VALUE, _NOT_RUN, _NO_VERDICT, _FAILED = 0b101101, 1 << 1, 1 << 4, 1 << 6, 1 << 7
"""Of TEST_FLG."""
_UNSTEADY, _ALTERNATE = 0b111, 1 << 5
"""Of PARM_FLG."""
_ABORTED, _PART_FAILED, _PART_UNJUDGED = 1 << 2, 1 << 3, 1 << 4
"""Of PART_FLG."""
_DEFAULT, _NO_LIMIT = 1 << 4, 1 << 6
"""Of OPT_FLAG, for the low limit. Those of the high one are a bit further."""
_PERCENT = 2
"""The scale with which a fraction is shown as a percentage. The file holds the fraction."""
_TYPES = {
    "uint8": "u1",
    "uint16": "u2",
    "uint32": "u4",
    "uint64": "u8",
    "int8": "i1",
    "float": "f4",
}


def _numbers(array: Any, missing: float = 0) -> NDArray[Any]:
    """Straight from Arrow's buffers, since `to_numpy` would import pandas where that is installed."""
    valid, data = array.buffers()
    span = slice(array.offset, array.offset + len(array))
    found = np.frombuffer(data or b"", _TYPES[str(array.type)], span.stop)[span]
    if not array.null_count:
        return found
    return np.where(
        np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[span], found, missing
    )


def _flags(array: Any, missing: int = 0) -> NDArray[np.uint8]:
    _, ends, data = array.buffers()
    starts = np.frombuffer(ends, np.int32, array.offset + len(array) + 1)[array.offset :]
    bytes_ = np.append(np.frombuffer(data or b"", np.uint8), np.uint8(0))
    return np.where(np.diff(starts) > 0, bytes_[starts[:-1]], missing).astype(np.uint8)


def _rows(batch: Any, *names: str) -> Iterator[tuple[Any, ...]]:
    return zip(*(batch[name].to_pylist() for name in names), strict=True)


def _order(batch: Any) -> tuple[Whole, Whole]:
    heads, sites = (_numbers(batch[name]).astype(np.int64) for name in ("HEAD_NUM", "SITE_NUM"))
    return _numbers(batch["sequence_number"]).astype(np.int64), heads * 256 + sites


class _Reader:
    def __init__(self, place: str):
        self.stream, self._place = Stream(), place
        self.unknown = 0
        self._pins: dict[int, str] = {}
        self._lists: list[Any] = []

    def _kind(
        self, number: int, text: str, unit: str | None, scale: int | None, pin: str = ""
    ) -> int:
        unit = (unit or "").strip(" \0")
        unit = "ratio" if unit == "%" and scale == _PERCENT else unit
        return self.stream.kind(Kind(number, text.strip(" \0"), unit, pin), self._place)

    def _parametric(self, batch: Any, kinds: Whole, values: Array, each: Whole | slice) -> None:
        """`each` gives the record of each value."""
        test, own = _flags(batch["TEST_FLG"])[each], _flags(batch["PARM_FLG"])[each]
        options = _flags(batch["OPT_FLAG"], 0xFF)
        low, high = (
            np.where(
                options & (_DEFAULT << side),
                np.float32(math.nan),
                np.where(
                    options & (_NO_LIMIT << side), np.float32(none), _numbers(batch[name], math.nan)
                ),
            )[each]
            for side, name, none in ((0, "LO_LIMIT", -math.inf), (1, "HI_LIMIT", math.inf))
        )
        order, sites = _order(batch)
        self.stream.results.append(
            Results(
                order[each],
                sites[each],
                kinds,
                np.where(test & _NO_VALUE > 0, np.float32(math.nan), values),
                test & (_NO_VERDICT | _FAILED) == _FAILED,
                (test & _ALARMS > 0) | (own & _UNSTEADY > 0),
                test & _NOT_RUN == 0,
                own & _ALTERNATE > 0,
                low,
                high,
            )
        )

    def ptr(self, batch: Any) -> None:
        rows = list(_rows(batch, "TEST_NUM", "TEST_TXT", "UNITS", "RES_SCAL"))
        known = {row: self._kind(*row) for row in dict.fromkeys(rows)}
        kinds = np.fromiter(map(known.__getitem__, rows), np.int64, len(rows))
        self._parametric(batch, kinds, _numbers(batch["RESULT"]), slice(None))

    def mpr(self, batch: Any) -> None:
        """Later, since the names of the pins may come in a batch after this one."""
        self._lists.append(batch)

    def finish(self) -> None:
        first: dict[int, list[int]] = {}
        for batch in self._lists:
            kinds, values, each, known = [], list[float](), [], dict[object, list[int]]()
            names = "TEST_NUM", "TEST_TXT", "UNITS", "RES_SCAL", "RTN_INDX", "RTN_RSLT"
            for i, (number, text, unit, scale, pins, own) in enumerate(_rows(batch, *names)):
                pins = pins or first.get(number, [])
                first[number] = first.get(number) or pins
                own = own or [math.nan]
                if (key := (number, text, unit, scale, len(own), *pins)) not in known:
                    labels = self.stream.pins(pins, len(own), self._pins)
                    known[key] = [self._kind(number, text, unit, scale, pin) for pin in labels]
                kinds += known[key]
                values += own
                each += [i] * len(own)
            self._parametric(batch, np.array(kinds), np.array(values, np.float32), np.array(each))

    def ftr(self, batch: Any) -> None:
        flags, none = _flags(batch["TEST_FLG"]), np.full(len(batch), math.nan, np.float32)
        kinds = [
            self.stream.kind(Kind(number, text.strip(" \0"), "", is_functional=True), self._place)
            for number, text in _rows(batch, "TEST_NUM", "TEST_TXT")
        ]
        self.stream.results.append(
            Results(
                *_order(batch),
                np.array(kinds),
                np.where(flags & _NO_VERDICT, none, np.float32(1)),
                flags & (_NO_VERDICT | _FAILED) == _FAILED,
                flags & _ALARMS > 0,
                flags & _NOT_RUN == 0,
                np.zeros(len(batch), dtype=bool),
                none,
                none,
            )
        )

    def pir(self, batch: Any) -> None:
        self.stream.starts += zip(*(column.tolist() for column in _order(batch)), strict=True)

    def prr(self, batch: Any) -> None:
        names = (
            "sequence_number",
            "HEAD_NUM",
            "SITE_NUM",
            "PART_ID",
            "PART_FLG",
            "HARD_BIN",
            "SOFT_BIN",
            "X_COORD",
            "Y_COORD",
        )
        self.stream.ends += [
            End(
                order,
                head * 256 + site,
                name.strip(" \0"),
                None if flags[0] & _PART_UNJUDGED else not flags[0] & _PART_FAILED,
                bool(flags[0] & _ABORTED),
                *rest,
            )
            for order, head, site, name, flags, *rest in _rows(batch, *names)
        ]

    def wir(self, batch: Any) -> None:
        rows = _rows(batch, "sequence_number", "HEAD_NUM", "WAFER_ID")
        self.stream.wafers += [
            (order, head, name.strip() or f"#{order}") for order, head, name in rows
        ]

    def mir(self, batch: Any) -> None:
        for order, lot, code in _rows(batch, "sequence_number", "LOT_ID", "RTST_COD"):
            self.stream.lot(order, lot, code)

    def mrr(self, batch: Any) -> None:
        self.stream.closed_at = batch["sequence_number"].to_pylist()[-1]

    def hbr(self, batch: Any) -> None:
        rows = _rows(batch, "HBIN_NUM", "HBIN_PF")
        self.stream.bins |= {number: mark == "P" for number, mark in rows if mark in ("P", "F")}

    def pmr(self, batch: Any) -> None:
        for index, *names in _rows(batch, "PMR_INDX", "LOG_NAM", "PHY_NAM", "CHAN_NAM"):
            self._pins[index] = next(filter(None, names), "")


def _whole_records(path: Path) -> int:
    """How many bytes they take."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        length, at, size = struct.Struct("<H" if data[0] else ">H").unpack_from, 0, len(data)
        while at + 4 <= size and (end := at + 4 + length(data, at)[0]) <= size:
            at = end
        return at


def _read(path: Path, place: str) -> _Reader:
    import stdf_convert

    reader = _Reader(place)
    for name, batch in stdf_convert.batches(path, _RECORDS):
        if name == "UNKNOWN":
            reader.unknown += len(batch)
        else:
            getattr(reader, name.lower())(batch)
    reader.finish()
    return reader


def read_stdf(source: Source, notes: Notes) -> Section:
    try:
        from stdf_convert import StdfError
    except ImportError:
        raise StationError(
            f"{source.place} is an STDF file, and its reader is not installed. Run: pip install stdf-convert"
        ) from None
    if source.head[5:6] != b"\x04":
        raise InputError(
            f"{source.place}: only version 4 of STDF can be read, and this is not that."
        )
    try:
        reader = _read(source.path, source.place)
    except StdfError:
        # The reader gives nothing of a file that ends within a record, and goes by a name such as .gz.
        with naming(source.place):
            size, copy = _whole_records(source.path), source.scratch / "whole"
            shutil.copyfile(source.path, copy)
            with copy.open("r+b") as file:
                file.truncate(size)
        try:
            reader = _read(copy, source.place)
        except StdfError as error:
            raise InputError(f"{source.place}: this STDF file is damaged: {error}.") from None
    if reader.unknown:
        notes.add(
            f"{source.place} has {reader.unknown:,} records of no known type, so it may be damaged, and parts may be missing.",
            DECISIVE,
        )
    return assembled(reader.stream, source, notes)
