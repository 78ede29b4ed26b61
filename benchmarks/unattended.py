"""The history and the service under kills, long runs, a large record and many clients.

./run python benchmarks/unattended.py [kills] [memory] [size] [clients]
"""

import contextlib
import http.client
import itertools
import multiprocessing
import os
import re
import resource
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from random import Random
from statistics import median

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from timing import best_of

import station
from station.history import recalls, tables
from station.history.database import read_history
from station.runtime.rack import prepare
from station.service.api import build_app
from station.service.keeper import Keeper, Settings

EXAMPLES = Path(__file__).parent.parent / "examples"
FLOOR = EXAMPLES / "floor.yaml"
RULE = station.train_rule(EXAMPLES / "generated-sample.csv", label="outcome", good="ok")
FORK = multiprocessing.get_context("fork")


def report_forever(pipe, run):
    with station.open(FLOOR, sim=True) as rack:
        for number in itertools.count():
            pipe.send(
                rack.screen(RULE, f"{run}-{number}").id
                if number % 20
                else rack.selftest().confidence
            )


def kills(folder, runs=200):
    rng, reported, lost = Random(1), set(), 0
    for run in range(runs):
        ours, theirs = FORK.Pipe(duplex=False)
        child = FORK.Process(target=report_forever, args=(theirs, run))
        child.start()
        theirs.close()
        # One kill in ten comes while the rack and its history are being opened.
        if run % 10:
            ours.poll(30)
        time.sleep(rng.uniform(0, 0.15))
        child.kill()
        child.join()
        with contextlib.suppress(EOFError):
            while True:
                reported.add(ours.recv())
        with read_history("floor", True) as db:
            kept = {
                row[0]
                for row in db.rows("SELECT part FROM parts UNION SELECT confidence FROM cycles")
            }
            lost += len(reported - kept) + (db.first("PRAGMA quick_check")[0] != "ok")
    print(f"{runs} kills: {len(reported)} results reported, {lost} lost or damaged")


def keeper(every=float("inf")):
    made = Keeper(prepare(FLOOR, True, [], 1), Settings(every, RULE), lambda text: None)
    made.listening("")
    return made


def memory(folder):
    running, peaks = keeper(every=0), []
    for count in (1000, 10_000):
        while running.cycles.total() < count:
            running.turn()
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    print(
        f"peak memory after 1,000 cycles {peaks[0]:.1f} MB, after 10,000 {peaks[1]:.1f} MB; {dict(running.cycles)}"
    )


def size(folder):
    running, seconds = keeper(), []
    db, client = running.logbook.db, build_app(running, None, True).test_client()
    running.selftest()
    running.screen("first", "", "")

    def page():
        running.refresh(state="idle")
        for path in (
            "",
            "api/status",
            "api/wiring",
            "api/drift",
            "api/cycles",
            "api/parts",
            "api/recall",
        ):
            client.get(f"/{path}").close()

    for cycles in (10_000, 100_000):
        with db.writing() as sql:
            last, parts = (
                sql.execute(f"SELECT max(id) FROM {table}").fetchone()[0]
                for table in ("cycles", "parts")
            )
            numbers = [(n,) for n in range(last + 1, cycles)]
            sql.executemany(
                "INSERT INTO cycles SELECT ?, time, kind, verdict, confidence, faults, contours, rack_seconds, fingerprint, blocks, message FROM cycles WHERE id = 1",
                numbers,
            )
            sql.executemany(
                "INSERT INTO details SELECT ?, instruments, result FROM details WHERE cycle = 1",
                numbers,
            )
            for name in ("smu", "dac", "dmm1", "dmm2"):
                sql.executemany(
                    f"INSERT INTO estimates SELECT element, ?, time, gain, offset, tolerance_used FROM estimates WHERE element = '{name}' AND cycle = 1",
                    numbers,
                )
            sql.executemany(
                "INSERT INTO parts SELECT NULL, time, part, lot, operator, rule, signals, class, reason, readings, route, tolerances FROM parts WHERE id = 1",
                [()] * (10 * cycles - parts),
            )
        running.repair("mx.r1c1", "", "")
        recalls.close(db, None, "", "")
        for number in range(200):
            running.screen(str(number), "", "")
        running.session.simulation.inject("mx.r1c1=stuck-open")
        recalled = len(running.selftest().recall)
        seconds.append((best_of(page, 20), best_of(lambda: list(tables.recall(db)), 20)))
        print(
            f"{cycles:,} cycles and {10 * cycles:,} parts: the page {seconds[-1][0] * 1e3:.1f} ms, a recall list of {recalled} {seconds[-1][1] * 1e3:.1f} ms"
        )
    print(
        f"ratios: page {seconds[1][0] / seconds[0][0]:.2f}, recall {seconds[1][1] / seconds[0][1]:.2f}"
    )


def poll(port, pause, count):
    def client():
        connection = http.client.HTTPConnection("127.0.0.1", port)
        while True:
            connection.request("GET", "/api/status")
            connection.getresponse().read()
            time.sleep(pause)

    for _ in range(count):
        threading.Thread(target=client).start()
    time.sleep(3600)


@contextlib.contextmanager
def started(*arguments):
    command = [sys.executable, "-m", "station", *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        try:
            yield next(line for line in process.stdout if line.startswith("Serving"))
        finally:
            process.terminate()


def clients(folder):
    twin = folder / "twin.yaml"
    for name, served, options in (
        ("instruments in real time", twin, ()),
        ("instant instruments", FLOOR, ("--sim",)),
    ):
        with (
            started("sim", FLOOR, "--write", twin, "--real-time"),
            started("serve", served, "--port", 0, "--every", "never", *options) as line,
        ):
            port, seconds = int(re.search(r":(\d+)/", line)[1]), {}

            def cycle(port=port):
                connection = http.client.HTTPConnection("127.0.0.1", port)
                connection.request("POST", "/api/selftest")
                connection.getresponse().read()

            for pause in (None, 0.3, 0) * 3:
                crowd = FORK.Process(target=poll, args=(port, pause, 0 if pause is None else 20))
                crowd.start()
                time.sleep(0.5)
                seconds.setdefault(pause, []).extend(
                    best_of(cycle, 1) for _ in range(20 if options else 2)
                )
                crowd.kill()
            alone, paced, flat_out = map(median, seconds.values())
            print(
                f"{name}: a cycle takes {alone:.3f} s; with 20 clients {paced / alone:.2f} times that at the page's rate, and {flat_out / alone:.2f} flat out"
            )


if __name__ == "__main__":
    for section in sys.argv[1:] or ("kills", "memory", "size", "clients"):
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["STATION_HOME"] = os.environ["STATION_SHARED"] = scratch
            job = FORK.Process(target=globals()[section], args=(Path(scratch),))
            job.start()
            job.join()
