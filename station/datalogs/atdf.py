"""ATDF: the records of STDF as lines of text."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from station.datalogs.events import NO_BIN, NO_PLACE, End, Kind, Results, Stream, assembled
from station.datalogs.sections import Section
from station.errors import InputError
from station.files.packed import Source
from station.files.text import lines
from station.notes import DECISIVE, Notes

_FIELDS = 32
"""More than any record that is read has before its last field of interest."""
_BATCH = 1 << 16
_ALARMS = frozenset("ADOSTUX")
_OTHERS = frozenset(
    [
        "FAR",
        "ATR",
        "PCR",
        "SBR",
        "PGR",
        "PLR",
        "RDR",
        "SDR",
        "WRR",
        "WCR",
        "TSR",
        "BPS",
        "EPS",
        "GDR",
        "DTR",
        "VUR",
    ]
)
_TYPES = (np.int64, np.int64, np.int64, float, bool, bool, bool, bool, float, float)


def _records(source: Source) -> Iterator[tuple[int, str]]:
    """Each with its first line. A line that begins with a space continues the one above."""
    start, record, is_whole = 0, "", True
    for number, line in enumerate(lines(source.path, source.place), 1):
        text = line.rstrip("\r\n")
        if text.startswith(" ") and record and text.lstrip()[3:4] != ":":
            record += text[1:]
        elif text.strip():
            if record:
                yield start, record
            start, record = number, text.lstrip()
        is_whole = text != line
    # Without its line end, the last may have lost some of its fields.
    if is_whole or record.startswith("MRR"):
        yield start, record


def _number(field: str, missing: float = math.nan) -> float:
    try:
        return float(field) if field.strip() else missing
    except ValueError:
        raise ValueError(f'"{field[:40]}" is not a number') from None


def _whole(field: str, missing: int = 0) -> int:
    if not (value := float(_number(field, missing))).is_integer() or abs(value) >= 1 << 32:
        raise ValueError(f'"{field[:40]}" is not a whole number')
    return int(value)


def _site(head: str, site: str) -> int:
    return _whole(head, 1) * 256 + _whole(site, 1)


def _verdict(flag: str, known: str) -> str:
    if (flag := flag.strip().upper()) not in ("", *known):
        raise ValueError(f'"{flag[:40]}" is not a pass/fail flag')
    return flag


class _Reader:
    def __init__(self, place: str, is_scaled: bool):
        self.stream, self._place, self._is_scaled = Stream(), place, is_scaled
        self._rows: list[tuple[object, ...]] = []
        self._pins: dict[int, str] = {}
        self._first: dict[int, list[int]] = {}

    def _result(
        self,
        order: int,
        f: list[str],
        kind: Kind,
        value: float,
        flag: str,
        alarms: str,
        limits: tuple[str, str],
    ) -> None:
        verdict, alarms = _verdict(flag, "PFA"), alarms.upper()
        self._rows.append(
            (
                order,
                _site(f[1], f[2]),
                self.stream.kind(kind, self._place),
                value,
                verdict == "F",
                not _ALARMS.isdisjoint(alarms),
                "N" not in alarms,
                verdict == "A",
                *map(_number, limits),
            )
        )
        if len(self._rows) >= _BATCH:
            self.flush()

    def flush(self) -> None:
        if self._rows:
            columns = zip(zip(*self._rows, strict=True), _TYPES, strict=True)
            self.stream.results.append(Results(*(np.array(own, dtype) for own, dtype in columns)))
        self._rows = []

    def _unit(self, unit: str, scale: str) -> str:
        """A scaled file holds a percentage as a fraction, as STDF does."""
        return (
            "ratio"
            if self._is_scaled and (unit.strip(), scale.strip()) == ("%", "2")
            else unit.strip()
        )

    def ptr(self, order: int, f: list[str]) -> None:
        kind = Kind(_whole(f[0]), f[6].strip(), self._unit(f[9], f[17]))
        self._result(order, f, kind, _number(f[3]), f[4], f[5], (f[10], f[11]))

    def mpr(self, order: int, f: list[str]) -> None:
        number, values = _whole(f[0]), [_number(value) for value in f[4].split(",")]
        pins = [_whole(pin) for pin in f[16].split(",") if pin.strip()] or self._first.get(
            number, []
        )
        self._first[number] = self._first.get(number) or pins
        for value, pin in zip(values, self.stream.pins(pins, len(values), self._pins), strict=True):
            kind = Kind(number, f[7].strip(), self._unit(f[10], f[22]), pin)
            self._result(order, f, kind, value, f[5], f[6], (f[11], f[12]))

    def ftr(self, order: int, f: list[str]) -> None:
        kind = Kind(_whole(f[0]), f[20].strip(), "", is_functional=True)
        self._result(order, f, kind, 1 if f[3].strip() else math.nan, f[3], f[4], ("", ""))

    def pir(self, order: int, f: list[str]) -> None:
        self.stream.starts.append((order, _site(f[0], f[1])))

    def prr(self, order: int, f: list[str]) -> None:
        passed = {"P": True, "F": False}.get(_verdict(f[4], "PF"))
        bins = _whole(f[5], NO_BIN), _whole(f[6], NO_BIN)
        place = _whole(f[7], NO_PLACE), _whole(f[8], NO_PLACE)
        self.stream.ends.append(
            End(order, _site(f[0], f[1]), f[2].strip(), passed, f[10].strip() == "Y", *bins, *place)
        )

    def wir(self, order: int, f: list[str]) -> None:
        self.stream.wafers.append((order, _whole(f[0], 1), f[3].strip() or f"#{order}"))

    def mir(self, order: int, f: list[str]) -> None:
        self.stream.lot(order, f[0], f[12])

    def mrr(self, order: int, f: list[str]) -> None:
        self.stream.closed_at = order

    def hbr(self, order: int, f: list[str]) -> None:
        if f[4].strip() in ("P", "F"):
            self.stream.bins[_whole(f[2])] = f[4].strip() == "P"

    def pmr(self, order: int, f: list[str]) -> None:
        self._pins[_whole(f[0])] = next(filter(None, (f[4], f[3], f[2])), "")


def read_atdf(source: Source, notes: Notes) -> Section:
    records = _records(source)
    first = next(records, (0, ""))[1]
    separator = first[5:6] or "|"
    reader = _Reader(source.place, first.split(separator)[3:4] != ["U"])
    handlers = {
        name.upper(): getattr(reader, name)
        for name in ["ptr", "mpr", "ftr", "pir", "prr", "wir", "mir", "mrr", "hbr", "pmr"]
    }
    for line, record in records:
        name, fields = record[:3].upper(), record[4:].split(separator)
        if record[3:4] != ":" or not (name in handlers or name in _OTHERS):
            notes.about(
                f"{line}",
                f"{source.place}: line {{}} is no known record, so the file may be damaged.",
                f"{source.place}: lines {{}} are no known records, so the file may be damaged.",
                DECISIVE,
            )
        elif name in handlers:
            try:
                handlers[name](line, fields + [""] * (_FIELDS - len(fields)))
            except ValueError as error:
                raise InputError(f"{source.place}: line {line}: in this {name}, {error}.") from None
    reader.flush()
    return assembled(reader.stream, source, notes)
