"""The board example: which tests its faults fail, who gets the blame, and the same suite on OpenHTF.

./run python benchmarks/board.py [faults] [blame] [openhtf]
"""

import ast
import contextlib
import functools
import io
import itertools
import multiprocessing
import os
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from random import Random

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

import station.runtime.session
from contours.catalog import Catalogs
from contours.circuit import components as w
from sim.card import log_uniform
from station.rackfile.load import load_rack

ROOT = Path(__file__).parent.parent
BOARD = ROOT / "examples/board"
RUNS = int(os.environ.get("RUNS", "500"))
FAULTS = {
    "idle_current=40mA": "idle_current",
    "regulator.volts=3.1V": "rail",
    "regulator.resistance=2ohm": "load_regulation",
    "ready.after=1.5s": "start_up_time",
    "amplifier.gain=4.5": "gain",
    "amplifier.bandwidth=10kHz": "bandwidth",
    "pull_up.resistance=10kohm": "pull_up",
    "loop.span=14mA": "loop_current",
    "nreset=open": "reset_stops_the_board",
}
station.runtime.session.Catalogs = functools.cache(Catalogs)


def run(*options):
    """Each test's name, with the record that it left."""
    found = {}

    class Records:
        def pytest_runtest_logreport(self, report):
            if record := vars(report).get("rack"):
                found[report.nodeid.rpartition("::test_")[2]] = record["test"] | dict(
                    report.user_properties
                )

    with tempfile.TemporaryDirectory() as home, contextlib.redirect_stdout(io.StringIO()):
        os.environ["STATION_HOME"] = os.environ["STATION_SHARED"] = home
        usual = [f"--rack={BOARD}/rack.yaml", "--rack-sim", "-p", "no:cacheprovider", "--tb=no"]
        pytest.main([*usual, *options], [Records()])
    return found


def faults():
    good = run(str(BOARD), "--rack-seed=1")
    print(f"a good board: {dict(Counter(test['verdict'] for test in good.values()))}")
    for fault, test in FAULTS.items():
        found = run(str(BOARD), "--rack-seed=1", f"--rack-fault=board.{fault}")
        failed = {name: one["rack"] for name, one in found.items() if one["verdict"] != "pass"}
        print(
            f"{fault}: {'fails' if found[test]['verdict'] == 'fail' else 'MISSES'} {test}; all: {failed}"
        )


def rack_fault(element, rng):
    """Of any kind that the element can have, and from small to gross."""
    sign, kinds = rng.choice("+-"), []
    share = f"{sign}{100 * log_uniform(rng, 0.01, 0.6):.2f}%"
    if isinstance(element, w.Relay):
        worn, leak = log_uniform(rng, 3, 1e6), log_uniform(rng, 10, 1e5)
        kinds = ["stuck-open", "stuck-closed", f"resistance:{worn:.0f}ohm", f"leak:{leak:.0f}ohm"]
    elif isinstance(element, w.Analog):
        kinds = ["dead", f"gain:{share}", f"offset:{sign}{log_uniform(rng, 0.02, 1):.3f}V"]
        kinds += [f"{function.name}:{share}" for function in element.functions] * 2
        kinds += [f"shunt:{share}"] * bool(element.function(w.CURRENT))
        kinds += [f"bandwidth:{log_uniform(rng, 2e3, 4e4):.0f}Hz"] * bool(element.function(w.AC))
    elif isinstance(element, w.Resistor):
        kinds = [f"resistance:{element.resistance * (1 + float(share[:-1]) / 100):.2f}ohm"]
    elif isinstance(element, w.Line):
        other = "ready" if element.name == "reset" else "reset"
        kinds = ["stuck-low", "stuck-high", "open", f"bridged:{other}"]
    return f"{element.name}={rng.choice(kinds)}"


def device_fault(rng, tests):
    """With a test that is meant to catch it, and a seed."""

    def off(value, least, most=0.8):
        return f"{value * (1 + log_uniform(rng, least, most)) ** rng.choice((-1, 1)):.6g}"

    pins = {"v33": "rail", "vin": "gain", "vout": "gain", "sda": "pull_up", "clock": "clock"}
    pins |= {"setpoint": "loop_current", "loop": "loop_current"}
    pins |= {"nreset": "reset_stops_the_board", "ready_pin": "ready_after_reset"}
    pin = rng.choice(sorted(pins))
    fault, test = rng.choice(
        [
            (f"idle_current={off(0.012, 0.3, 5)}", "idle_current"),
            (f"regulator.volts={off(3.3, 0.02)}", rng.choice(["rail", "loaded_current"])),
            (f"regulator.resistance={log_uniform(rng, 0.8, 30):.3g}", "load_regulation"),
            (f"regulator.start_up={log_uniform(rng, 0.2, 20):.3g}", rng.choice(sorted(tests))),
            (f"regulator.dropout={rng.uniform(0.7, 2):.3g}", "line_regulation"),
            (f"amplifier.gain={off(5, 0.03)}", "gain"),
            (f"amplifier.bandwidth={log_uniform(rng, 1e3, 2e4):.0f}", "bandwidth"),
            (f"pull_up.resistance={off(4700, 0.05, 10)}", "pull_up"),
            (f"loop.span={off(0.016, 0.02)}", "loop_current"),
            (f"loop.zero={off(0.004, 0.02)}", "loop_current"),
            (f"clock.hertz={off(32768, 0.002, 0.3)}", "clock"),
            (f"ready.after={log_uniform(rng, 0.7, 10):.3g}", "start_up_time"),
            *((f"{pin}={way}", pins[pin]) for way in ("open", "stuck-low", "stuck-high")),
        ]
    )
    return test, f"board.{fault}", rng.getrandbits(30)


def one_test(job):
    test, fault, seed = job
    options = f"--rack-seed={seed}", f"--rack-fault={fault}", "--rack-selftest=never"
    found = run(f"{BOARD}/test_board.py::test_{test}", *options)[test]
    return found["verdict"], found["rack"], found.get("rack_faults", "").split(), found["message"]


def failing(pool, jobs):
    """The first `RUNS` in which the test did not pass, and how many it did pass in meanwhile."""
    found, passed = [], 0
    while len(found) < RUNS:
        batch = list(itertools.islice(jobs, 100))
        for job, result in zip(batch, pool.map(one_test, batch, 2), strict=True):
            passed += result[0] == "pass" and len(found) < RUNS
            found += [(job, *result)] * (result[0] != "pass")
    return found[:RUNS], passed


def blame():
    rng, wiring = Random("board"), load_rack(BOARD / "rack.yaml").wiring
    elements = {element.name: element for element in wiring.elements}
    paths = {name: one["elements"] for name, one in run(str(BOARD), "--rack-seed=1").items()}
    tests = (rng.choice(sorted(paths)) for _ in itertools.count())
    groups = {
        "rack": (
            (t, rack_fault(elements[rng.choice(paths[t])], rng), rng.getrandbits(30)) for t in tests
        ),
        "device": (device_fault(rng, paths) for _ in itertools.count()),
    }
    with multiprocessing.get_context("fork").Pool() as pool:
        for culprit, jobs in groups.items():
            found, passed = failing(pool, jobs)
            tally, odd = Counter(), Counter()
            for (test, fault, seed), verdict, rack, named, message in found:
                kind = "a rack error" if verdict == "error" else f"a failure, with the rack {rack}"
                if culprit == "rack" and named and fault.partition("=")[0] not in named:
                    kind += " that does not list the element"
                tally[kind] += 1
                if culprit == "rack" and kind != "a rack error":
                    odd[f"{fault.partition(':')[0]}: {kind}"] += 1
                is_wrong = (culprit, verdict) == ("device", "error") or (culprit, rack) == (
                    "rack",
                    "healthy",
                )
                if is_wrong or (
                    os.environ.get("SHOW") and culprit == "rack" and kind != "a rack error"
                ):
                    print(f"  {test} {fault} seed {seed}: {kind}. {message}")
            print(
                f"a fault of the {culprit}, {RUNS} runs that did not pass ({passed} more did): {dict(tally)}"
            )
            print("".join(f"  {count} x {what}\n" for what, count in sorted(odd.items())), end="")


def code_lines(path, before="\0"):
    """Without blank lines, comments and docstrings."""
    tree = ast.parse(text := path.read_text().partition(before)[0])
    prose = {
        number
        for node in ast.walk(tree)
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        for number in range(node.lineno, node.end_lineno + 1)
    }
    lines = enumerate(text.splitlines(), 1)
    return sum(n not in prose and line.strip()[:1] not in ("", "#") for n, line in lines)


def openhtf():
    """Both drive the same simulated instruments. The time inside those is taken off."""
    import board_openhtf as theirs
    import board_plugs

    from sim.clock import Clock
    from sim.wire import Wire

    def good_or(fault):
        return board_plugs.execute(theirs.PHASES, [f"board.{fault}"] * bool(fault))

    assert not good_or(None)
    assert all(test in good_or(fault) for fault, test in FAULTS.items())
    print("the OpenHTF suite passes on the good board, and fails each fault's test")
    mine, phases = code_lines(BOARD / "test_board.py"), code_lines(Path(theirs.__file__))
    plugs = code_lines(Path(board_plugs.__file__), before="def execute")
    rack = (BOARD / "rack.yaml").read_text().partition("\nsimulation:")[0].splitlines()
    wiring = sum(line.strip()[:1] not in ("", "#") for line in rack)
    print(f"the tests: {mine} lines against {phases} of phases, {mine / phases:.2f} of them")
    print(
        f"all Python: {mine} against {phases + plugs} with the plugs, {mine / (phases + plugs):.2f}"
    )
    print(f"with our rack file: {mine + wiring}, {(mine + wiring) / (phases + plugs):.2f}")
    inside, depth = [0.0], [0]

    def timed(method):
        def call(*arguments):
            start, depth[0] = time.perf_counter(), depth[0] + 1
            try:
                return method(*arguments)
            finally:
                depth[0] -= 1
                inside[0] += (time.perf_counter() - start) * (not depth[0])

        return call

    Wire.read, Wire.write, Clock.run = map(timed, (Wire.read, Wire.write, Clock.run))

    def overhead(suite, rounds=3):
        """Of one more run of the suite in the same process, which leaves out what starting costs."""
        times = {}
        for count in (1, 1 + rounds) * 2:
            inside[0], start = 0.0, time.perf_counter()
            suite(count)
            spent = time.perf_counter() - start - inside[0]
            times[count] = min(times.get(count, spent), spent)
        return (times[1 + rounds] - times[1]) / rounds

    def ours(count):
        run("--keep-duplicates", *[str(BOARD / "test_board.py")] * count, "--rack-selftest=never")

    seconds = overhead(ours), overhead(lambda count: board_plugs.execute(theirs.PHASES * count, []))
    count = sum(len(phase.measurements) for phase in theirs.PHASES)
    print(
        f"the whole suite, for each of its {count} measurements: {seconds[0] / count * 1e3:.1f} ms against {seconds[1] / count * 1e3:.1f} ms, {seconds[0] / seconds[1]:.2f} of it"
    )


if __name__ == "__main__":
    sections, sys.argv[1:] = sys.argv[1:] or ("faults", "blame", "openhtf"), []
    for section in sections:
        globals()[section]()
