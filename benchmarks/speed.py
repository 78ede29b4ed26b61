"""What the commands cost, in simulated self-tests of the same rack, each as a process.

./run python benchmarks/speed.py [OTHER-CHECKOUT]

With the checkout of another release, it also gives a self-test and a campaign over that one's.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT))

from tests.racks import large_rack

DEMO = ROOT / "station/data/demo.yaml"
CAMPAIGN_RUNS = 40


def processor_seconds(*arguments, checkout=ROOT):
    with tempfile.TemporaryDirectory() as home:
        environment = os.environ | {"STATION_HOME": home, "PYTHONPATH": str(checkout)}
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        command = [sys.executable, "-m", "station", *map(str, arguments)]
        subprocess.run(command, cwd=home, env=environment, check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def selftest(checkout=ROOT):
    each = (processor_seconds("selftest", DEMO, "--sim", checkout=checkout) for _ in range(3))
    return min(each)


def campaign_run(checkout=ROOT):
    """Half of the runs have a fault. The start of the process is left out."""
    options = "--runs", CAMPAIGN_RUNS, "--jobs", 1, "--seed", 1
    whole = processor_seconds("campaign", DEMO, *options, checkout=checkout)
    return (whole - selftest(checkout)) / (2 * CAMPAIGN_RUNS)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        medium, large = (large_rack(Path(folder) / f"{n}.yaml", n) for n in (6, 63))
        report = "--sim", "-o", "report.html"
        ours, unit = processor_seconds("report", DEMO, *report), selftest()
        print(f"report, 32 relays: {ours:.1f} s, or {ours / unit:.1f} self-tests", flush=True)
        ours = processor_seconds("analyze", "rack", medium)
        unit = processor_seconds("selftest", medium, "--sim")
        print(
            f"analyze rack, 192 relays: {ours:.1f} s, or {ours / unit:.1f} self-tests", flush=True
        )
        print(
            f"report, 2,016 relays: {processor_seconds('report', large, *report):.0f} s", flush=True
        )
    for other in map(Path, sys.argv[1:]):
        for measure in (selftest, campaign_run):
            ours, theirs = measure(), measure(other)
            print(
                f"{measure.__name__}: {ours:.2f} s against {theirs:.2f} s, or {ours / theirs:.2f}"
            )
