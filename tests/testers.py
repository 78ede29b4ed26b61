"""Write STDF and ATDF, and read STDF, straight from the specification."""

import gzip
import struct

PASS, FAIL = 0, 8


def _text(text):
    data = text.encode()
    return bytes([len(data)]) + data


class Stdf:
    def __init__(self, order="<", lot="L1"):
        self.order, self.data = order, b""
        self._add(0, 10, "BB", 2 if order == "<" else 1, 4)
        self._add(1, 10, "IIB3sHc", 0, 0, 1, b"P  ", 65535, b" ", tail=_text(lot) + b"\0" * 4)

    def _add(self, kind, sub, layout, *values, tail=b""):
        body = struct.pack(self.order + layout, *values) + tail
        self.data += struct.pack(self.order + "HBB", len(body), kind, sub) + body

    def _limits(self, low, high, scale):
        options = 0x0E | 0x40 * (low is None) | 0x80 * (high is None)
        return struct.pack(self.order + "Bbbbff", options, scale, scale, scale, low or 0, high or 0)

    def wafer(self, name):
        self._add(2, 10, "BBI", 1, 255, 0, tail=_text(name))

    def pin(self, index, name):
        self._add(1, 60, "HH", index, 0, tail=b"\0\0" + _text(name))

    def start(self, site=1):
        self._add(5, 10, "BB", 1, site)

    def result(
        self, number, value, name="", unit=None, low=None, high=None, site=1, flags=0, scale=0
    ):
        """With no unit, the record ends early and its test's defaults hold."""
        tail = _text(name) + b"\0"
        if unit is not None:
            tail += self._limits(low, high, scale) + _text(unit)
        self._add(15, 10, "IBBBBf", number, 1, site, flags, 0, value, tail=tail)

    def results(self, number, values, pins, name, unit, low, high, flags=0):
        count = len(values)
        tail = b"\0" * ((count + 1) // 2) + struct.pack(f"{self.order}{count}f", *values)
        tail += _text(name) + b"\0" + self._limits(low, high, 0)
        tail += struct.pack(f"{self.order}ff{count}H", 0, 0, *pins) + _text(unit)
        self._add(15, 15, "IBBBBHH", number, 1, 1, flags, 0, count, count, tail=tail)

    def functional(self, number, name, flags=0):
        layout = "IBBBBIIIIiihHHH"
        self._add(15, 20, layout, number, 1, 1, flags, 255, *[0] * 10, tail=b"\0" * 3 + _text(name))

    def end(self, name, flags=PASS, bin_=None, place=(-32768, -32768), site=1):
        bin_ = bin_ or 1 + bool(flags & FAIL)
        self._add(5, 20, "BBBHHHhhI", 1, site, flags, 1, bin_, bin_, *place, 0, tail=_text(name))

    def close(self):
        self._add(1, 20, "I", 0)
        return self.data


class Atdf:
    def __init__(self, lot="L1"):
        self.lines = ["FAR:A|4|2|S", f"MIR:{lot}|type|job|no", " de|tester"]

    def _add(self, kind, *fields):
        self.lines.append(f"{kind}:" + "|".join("" if f is None else str(f) for f in fields))

    @staticmethod
    def _flags(flags):
        return "F" if flags & 0x80 else "P", "A" * (flags & 1) + "N" * bool(flags & 16)

    def wafer(self, name):
        self._add("WIR", 1, "8:23:02 23-JUL-1992", None, name)

    def pin(self, index, name):
        self._add("PMR", index, None, None, None, name)

    def start(self, site=1):
        self._add("PIR", 1, site)

    def result(
        self, number, value, name="", unit=None, low=None, high=None, site=1, flags=0, scale=0
    ):
        more = () if unit is None else (None, None, unit, low, high, *[None] * 5, scale)
        self._add("PTR", number, 1, site, value, *self._flags(flags), name, *more)

    def results(self, number, values, pins, name, unit, low, high, flags=0):
        values, pins = (",".join(map(str, own)) for own in (values, pins))
        limits = unit, low, high, None, None, None, pins
        self._add("MPR", number, 1, 1, None, values, *self._flags(flags), name, None, None, *limits)

    def functional(self, number, name, flags=0):
        self._add("FTR", number, 1, 1, *self._flags(flags), *[None] * 15, name)

    def end(self, name, flags=PASS, bin_=None, place=(None, None), site=1):
        bin_, aborted = bin_ or 1 + bool(flags & FAIL), "Y" * bool(flags & 4)
        self._add(
            "PRR", 1, site, name, 1, "PF"[bool(flags & FAIL)], bin_, bin_, *place, None, aborted
        )

    def close(self):
        return "\n".join([*self.lines, "MRR:12:17:12 23-JUL-1992", ""]).encode()


def dies_in(path):
    """Of a big-endian file of one site: each die's tests, each as whether it passed and its results."""
    data, at, dies, results = gzip.decompress(path.read_bytes()), 0, {}, {}
    while at < len(data):
        size, *kind = struct.unpack_from(">HBB", data, at)
        body, at = data[at + 4 : at + 4 + size], at + 4 + size
        if kind == [15, 10]:
            number, value = struct.unpack_from(">I4xf", body)
            rest = body[13 + body[12] :]
            options, low, high = struct.unpack_from(">B3xff", rest, 1 + rest[0])
            results[number] = value, None if options & 64 else low, None if options & 128 else high
        elif kind == [5, 20]:
            flags, x, y = struct.unpack_from(">2xB6xhh", body)
            dies.setdefault((x, y), []).append((not flags & FAIL, results))
            results = {}
    return dies
