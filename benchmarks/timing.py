"""Stopwatches for the benchmarks."""

import subprocess
import sys
import time

# A child's peak memory starts at its parent's, so a small process stands between.
_WATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run([sys.executable, *sys.argv[1:]], check=True, capture_output=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def best_of(work, runs=5):
    """The least time that `work` takes, in seconds."""
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def process(*arguments):
    """The seconds and the peak megabytes of one Python process."""
    output = subprocess.check_output([sys.executable, "-c", _WATCH, *map(str, arguments)])
    return tuple(map(float, output.split()))
