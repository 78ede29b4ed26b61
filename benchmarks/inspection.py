"""`station inspect` beside pystdf: what it reads, and how long that takes.

./run python benchmarks/inspection.py lot2.stdf.gz
"""

import gzip
import struct
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from pystdf.IO import Parser
from timing import best_of, process

import station

_PARSE = (
    "import gzip, sys; from pystdf.IO import Parser; Parser(inp=gzip.open(sys.argv[1])).parse()"
)


class Dies:
    """Each die's tests, as pystdf reads them."""

    def __init__(self):
        self.tests, self._results = defaultdict(list), {}

    def after_send(self, _, record):
        fields, kind = (
            dict(zip(record[0].fieldNames, record[1], strict=True)),
            type(record[0]).__name__,
        )
        if kind == "Ptr":
            self._results[str(fields["TEST_NUM"])] = fields
        elif kind == "Prr":
            self.tests[fields["X_COORD"], fields["Y_COORD"]].append(
                (not fields["PART_FLG"] & 8, self._results)
            )
            self._results = {}


def agreement(path):
    parser, dies, ours = Parser(inp=gzip.open(path)), Dies(), station.inspect_lot(path)  # noqa: SIM115
    parser.addSink(dies)
    parser.parse()
    tests = list(dies.tests.values())
    print(f"ours:   {ours.inspected} parts, {ours.passed} passed, {ours.retested} retested")
    print(
        f"pystdf: {len(tests)} parts, {sum(t[-1][0] for t in tests)} passed, {sum(len(t) > 1 for t in tests)} retested"
    )
    equal = 0
    for test in ours.tests:
        last = [own[-1][1][test.number] for own in tests if test.number in own[-1][1]]
        every = [
            one[test.number]["RESULT"] for own in tests for _, one in own if test.number in one
        ]
        limits = [
            None if last[0]["OPT_FLAG"] & bit else last[0][key]
            for bit, key in ((64, "LO_LIMIT"), (128, "HI_LIMIT"))
        ]
        means = np.mean([one["RESULT"] for one in last]), np.mean(every)
        equal += (
            (test.count, test.count_with_retests) == (len(last), len(every))
            and np.allclose((test.mean, test.mean_with_retests), means, 1e-12, 0)
            and [end and float(np.float32(end)) for end in (test.low, test.high)] == limits
        )
    print(
        f"count, mean and limits are equal for {equal} of {len({n for own in tests for _, one in own for n in one})} tests"
    )


def wafers(path, target, count):
    """The same big-endian wafer again and again, under new names."""
    data, at, records = gzip.decompress(path.read_bytes()), 0, []
    while at < len(data):
        size, *kind = struct.unpack_from(">HBB", data, at)
        records.append((kind, data[at : at + 4 + size]))
        at += 4 + size
    first, last = ([kind for kind, _ in records].index(own) for own in ([2, 10], [2, 20]))
    raw = [record for _, record in records]
    copies = [
        raw[first][:-2] + b"%02d" % k + b"".join(raw[first + 1 : last + 1]) for k in range(count)
    ]
    target.write_bytes(gzip.compress(b"".join([*raw[:first], *copies, *raw[last + 1 :]]), 6))
    return target


def speed(path, folder):
    seconds = []
    for file in (
        path,
        wafers(path, folder / "10.stdf.gz", 10),
        wafers(path, folder / "100.stdf.gz", 100),
    ):
        commands = [("-m", "station", "inspect", file, "--json"), ("-c", _PARSE, file)]
        runs = [
            [process(*command) for command in commands] for _ in range(5 if len(seconds) < 2 else 1)
        ]
        (ours, peak), (theirs, _) = (min(own) for own in zip(*runs, strict=True))
        growth = f"; {ours / seconds[-1]:.1f} times the last" if seconds else ""
        seconds.append(ours)
        print(
            f"{station.inspect_lot(file).inspected:,} parts: {ours:.2f} s and {peak:.0f} MB, {ours / theirs:.2f} of pystdf's {theirs:.2f} s{growth}"
        )
    ours = best_of(lambda: station.inspect_lot(path).to_json())
    theirs = best_of(lambda: Parser(inp=gzip.open(path)).parse())  # noqa: SIM115
    print(f"without either's start-up: {ours / theirs:.2f}")


if __name__ == "__main__":
    agreement(Path(sys.argv[1]))
    with tempfile.TemporaryDirectory() as scratch:
        speed(Path(sys.argv[1]), Path(scratch))
