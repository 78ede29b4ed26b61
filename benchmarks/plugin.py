"""What the runtime costs beside OpenHTF, and how often the pytest plugin places the blame rightly.

./run python benchmarks/plugin.py [costs] [blame] [relays]
"""

import contextlib
import io
import itertools
import multiprocessing
import os
import sys
import tempfile
from collections import Counter
from pathlib import Path
from random import Random

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from timing import best_of, process

ROOT = Path(__file__).parent.parent
DEVICE = ROOT / "examples/device"
PATH = ("mx.r1c1", "mx.r1c5", "mx.r2c2", "mx.r2c6", "mx.r3c3", "mx.r3c7")
INSTANT = """
class Instant:
    def __init__(self, connection): pass
    def identify(self): return "instant"
    def read(self): return 1.0
    setup = close = open_relays = close_relays = lambda *arguments: None
"""
RACK = """
format: 1
name: instant
instruments:
  dmm: {driver: "instant:Instant", address: instant-1}
  box: {driver: "instant:Instant", address: instant-2}
elements:
  dmm: {kind: meter, instrument: dmm, net: dmm_in, range: [-10 V, 10 V], tolerance: {gain: 1 %, offset: 1 mV}}
  mx: {kind: matrix, instrument: box, rows: [a, b, c, d], columns: [dmm_in, dut]}
terminals: [dut]
"""


def costs(folder, count=300):
    import openhtf as htf

    from station.history.database import Database
    from station.history.logbook import Logbook
    from station.plugin.watched import WatchedRack
    from station.runtime.rack import prepare

    (folder / "instant.py").write_text(INSTANT)
    (folder / "rack.yaml").write_text(RACK)
    session = prepare(folder / "rack.yaml", False, [], None)
    session.open()
    rack = WatchedRack(session, Logbook(session.rack, Database(None)), lambda: None)
    ours = best_of(lambda: [rack.check(rack.read("dut"), 0.9, 1.1) for _ in range(count)]) / count
    session.close()

    @htf.measures(htf.Measurement("volts").in_range(0.9, 1.1))
    def phase(test):
        test.measurements.volts = 1.0

    with contextlib.redirect_stdout(io.StringIO()):
        many, one = (
            best_of(lambda test=test: test.execute(test_start=lambda: "dut"))
            for test in (htf.Test(*[phase] * (count + 1)), htf.Test(phase))
        )
    theirs = (many - one) / count
    print(
        f"a routed, limit-checked reading: {ours * 1e3:.3f} ms, {ours / theirs:.2f} of an OpenHTF phase ({theirs * 1e3:.2f} ms)"
    )

    def least(*arguments):
        return min(process(*arguments) for _ in range(7))

    base = least("-c", "import openhtf")[0]
    print(f"import openhtf: {base:.2f} s")
    for name, arguments in {
        "import station": ("-c", "import station"),
        "station --help": ("-m", "station", "--help"),
        "station selftest demo.yaml --sim": (
            "-m",
            "station",
            "selftest",
            ROOT / "station/data/demo.yaml",
            "--sim",
        ),
    }.items():
        seconds, megabytes = least(*arguments)
        print(f"{name}: {seconds:.2f} s, {seconds / base:.2f} of that, {megabytes:.0f} MB")
    probe = "import pytest, time; start = time.perf_counter(); import station.plugin; open(__import__('sys').argv[1], 'w').write(str(time.perf_counter() - start))"
    process("-c", probe, folder / "seconds")
    print(f"the plugin without --rack: {float((folder / 'seconds').read_text()) * 1e3:.1f} ms")


def outcomes(job):
    """How many of the example's tests ended as failures, and how many as errors."""
    rack, options = job
    found = Counter()

    class Tally:
        def pytest_runtest_logreport(self, report):
            found["failure" if report.when == "call" else "error"] += report.failed

    with tempfile.TemporaryDirectory() as home, contextlib.redirect_stdout(io.StringIO()):
        os.environ["STATION_HOME"] = home
        pytest.main(
            [
                str(DEVICE),
                f"--rack={rack}",
                "--rack-sim",
                "--rack-selftest=never",
                "-x",
                "-p",
                "no:cacheprovider",
                *options,
            ],
            [Tally()],
        )
    return found


def blame(folder, runs=200):
    rng, text = Random("release"), (DEVICE / "rack.yaml").read_text()
    stuck = [
        (
            DEVICE / "rack.yaml",
            [
                f"--rack-fault={rng.choice(PATH)}=stuck-{rng.choice(('open', 'open', 'closed'))}",
                f"--rack-seed={n}",
            ],
        )
        for n in range(runs)
    ]
    bad = []
    for n in range(runs):
        change = rng.choice(
            [
                f"gain: {rng.uniform(0, 1.97):.3f}",
                f"gain: {rng.uniform(2.03, 20):.3f}",
                f"gain: 2, offset: {rng.choice((-1, 1)) * rng.uniform(0.015, 2):.3f}",
            ]
        )
        (folder / f"{n}.yaml").write_text(text.replace("gain: 2, offset: 1 mV", change))
        bad.append((folder / f"{n}.yaml", [f"--rack-seed={n}"]))
    with multiprocessing.get_context("fork").Pool() as pool:
        for name, jobs in (("a stuck relay on the path", stuck), ("a bad device", bad)):
            verdicts = Counter(
                "the device"
                if f["failure"]
                else "the rack"
                if f["error"]
                else "nobody, as every test passed"
                for f in pool.map(outcomes, jobs)
            )
            print(f"{name}, {runs} runs with no opening self-test: blamed {dict(verdicts)}")


CHECKS = [
    *(f"rack.apply({v}, to='vin'); assert abs(rack.read('vout') - {2 * v + 1}) < 0.01" for v in (0, 1.25)),
    *(f"assert abs(rack.measure('{name}') - {v}) < 0.01" for name, v in (("midscale", 3.5), ("zero", 1), ("idle", 1))),
]  # fmt: skip


def suspects(job):
    """Whether the relay that is stuck is among those that one failing test is put down to."""
    path, check, fault = job
    found = {}

    class Properties:
        def pytest_runtest_logreport(self, report):
            found.update(report.user_properties, failed=found.get("failed") or report.failed)

    with tempfile.TemporaryDirectory() as home, contextlib.redirect_stdout(io.StringIO()):
        os.environ["STATION_HOME"], test = home, Path(home) / f"test_{Path(home).name}.py"
        test.write_text(f"def test_it(rack):\n    {check}")
        options = f"--rack={path} --rack-fault={fault} --rack-seed=2 --rack-selftest=never"
        pytest.main([str(test), *options.split(), "-p", "no:cacheprovider"], [Properties()])
    if not found["failed"]:
        return "the test passed"
    named = found.get("rack_faults", "").split()
    wrong = named and fault.partition("=")[0] not in named
    return found["rack_verdict"] + ", without the stuck relay" * bool(wrong)


def relays(folder):
    text = (DEVICE / "rack.yaml").read_text()
    text = text.replace("supply: vcc, gain: 2, offset: 1 mV", "gain: 2, offset: 1 V")
    more = "  idle: {at: vout, read: voltage}\n  zero: {at: vin, force: 0 V, read: voltage, read_at: vout}"
    text, jobs = text.replace("measurements:", f"measurements:\n{more}"), []
    for rows, load in itertools.product((2, 3, 4), ("", ", input_resistance: 10 Mohm")):
        lean = text.replace("bus1, bus2, bus3, bus4", ", ".join("abcd"[:rows]))
        (path := folder / f"{rows}-{len(load)}.yaml").write_text(
            lean.replace("20 uV", f"20 uV{load}")
        )
        faults = itertools.product(range(1, rows + 1), (6, 7), ("open", "closed"))
        jobs += [(path, c, "mx.r{}c{}=stuck-{}".format(*f)) for f in faults for c in CHECKS]
    with multiprocessing.get_context("fork").Pool() as pool:
        print(
            f"each terminal relay stuck, {len(jobs)} runs: {dict(Counter(pool.map(suspects, jobs)))}"
        )


if __name__ == "__main__":
    sections, sys.argv[1:] = sys.argv[1:] or ("costs", "blame", "relays"), []
    for section in sections:
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["STATION_HOME"] = os.environ["STATION_SHARED"] = scratch
            globals()[section](Path(scratch))
