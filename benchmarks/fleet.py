"""The fleet's database under kills and outages, and at scale. It needs PostgreSQL, and `size` 8 GB of disk.

./run python benchmarks/fleet.py [kills] [cycle] [size]
"""

import contextlib
import itertools
import json
import multiprocessing
import os
import socket
import sqlite3
import sys
import tempfile
import time
from pathlib import Path
from random import Random
from statistics import median

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parent.parent))

from timing import best_of, process

import station
from contours.catalog import Catalogs
from station.fleet import answers, drift, owner, push, relays, streams
from station.fleet.floor import opened
from station.fleet.server import Address
from station.history import facts, recalls, units
from station.history.database import Database, history_path
from station.rackfile.load import load_rack
from station.runtime import session
from tests import postgres
from tests.postgres import query
from tests.racks import FLOOR, worked
from tests.services import service

FORK = multiprocessing.get_context("fork")
TEXT = (
    FLOOR.read_text()
    .replace("read: voltage}", "read: voltage, high: 0.7 V}")
    .replace("20 ms}", "20 ms, high: 1 uA}")
)


def rack_file(folder, name):
    (path := folder / f"{name}.yaml").write_text(TEXT.replace("name: floor", f"name: {name}"))
    return path


def source(name):
    db = Database(history_path(name, True))
    return push.Source(db, facts.stored(db), True, name)


def own_role(server, url, *names):
    role, theirs = server.as_new_role(url)
    with Address(url).connected(migrating=True) as connection:
        owner.grant(connection, role, list(names))
    return theirs


def work(path, stop):
    """Parts, units, faults, repairs and closed recalls, until told."""
    rng, test = (
        Random(path.name),
        {"test": "t", "verdict": "fail", "message": "", "rack": "", "checks": [], "readings": []},
    )
    with station.open(path, sim=True, seed=1) as rack:
        db = rack._logbook.db
        for number in itertools.takewhile(
            lambda _: not stop.wait(rng.uniform(0, 0.6)), itertools.count()
        ):
            rack.screen(None, f"{path.stem}-{number}", lot=str(number // 50))
            if rng.random() < 0.1:
                units.enter_test(
                    db,
                    run := units.Run(f"{number}", f"U{number}"),
                    test | {"elements": ["smu"], "unverified": []},
                )
                time.sleep(0.5)
                units.conclude(db, run, ("pass", ""), {}, [test | {"verdict": "pass"}])
            if rng.random() < 0.02:
                rack._session.simulation.inject("mx.r1c1=stuck-open")
                rack.selftest()
                rack._session.simulation.circuit.repair("mx.r1c1")
                rack.repair("mx.r1c1")
                if rng.random() < 0.7:
                    recalls.close(db, None, "", "", "scrapped")


def keep_pushing(url, name, inside):
    address, own = Address(url), source(name)
    while True:
        with contextlib.suppress(station.StationError), address.connected() as server:
            while True:
                inside.value = True
                push.push_batch(address, server, own, most=3)
                inside.value = False
                time.sleep(0.2)
        inside.value = False
        time.sleep(0.2)


def differences(url, name):
    """The rows that the history has, those that the database lacks, and those that it has besides."""
    rows = lost = extra = 0
    with contextlib.closing(sqlite3.connect(history_path(name, True))) as db:
        for table in (*streams.STREAMS, *streams.OF_A_CYCLE):
            columns = {
                "parts": "id, part, class",
                "unit_runs": "id, verdict",
                "unit_tests": "id, verdict",
            }.get(table, "id")
            columns = "cycle, element" if table in streams.OF_A_CYCLE else columns
            ours = set(db.execute(f"SELECT {columns} FROM {table}"))
            theirs = query(
                url,
                f"SELECT {columns} FROM fleet_store.{table} WHERE history = (SELECT history FROM fleet.racks WHERE rack = %s)",
                name,
            )
            rows, lost, extra = (
                rows + len(ours),
                lost + len(ours - set(theirs)),
                extra + len(theirs) - len(ours & set(theirs)),
            )
    return rows, lost, extra


def kills(folder, racks=20, count=200, stops=20):
    rng, stop, names = Random(1), FORK.Event(), [f"r{k}" for k in range(racks)]
    for name in names:
        worked(rack_file(folder, name))
    with postgres.running() as server:
        url = server.new_database()
        urls, inside = (
            {name: own_role(server, url, name) for name in names},
            {name: FORK.Value("b", lock=False) for name in names},
        )
        writers = [
            FORK.Process(target=work, args=(folder / f"{name}.yaml", stop)) for name in names
        ]

        def pusher(name):
            inside[name].value = False
            (
                made := FORK.Process(target=keep_pushing, args=(urls[name], name, inside[name]))
            ).start()
            return made

        for writer in writers:
            writer.start()
        pushers, in_a_push = {name: pusher(name) for name in names}, 0
        for kill in range(count):
            time.sleep(rng.uniform(0.2, 0.8))
            name = rng.choice([name for name in names if inside[name].value] or names)
            pushers[name].kill()
            pushers[name].join()
            in_a_push += inside[name].value
            pushers[name] = pusher(name)
            if kill % (count // stops) == 5:
                server.stop()
                time.sleep(rng.uniform(0, 1))
                server.start()
        stop.set()
        for writer in writers:
            writer.join()
        for name, one in pushers.items():
            one.kill()
            one.join()
            push.push(Address(urls[name]), source(name))
        rows, lost, extra = map(sum, zip(*(differences(url, name) for name in names), strict=True))
        with opened(url) as theirs, opened(None) as ours:
            same = [
                ask(theirs) == ask(ours)
                for ask in (lambda f: answers.recall(f, True), lambda f: answers.lots(f, 1000))
            ]
    print(
        f"{count} kills, {in_a_push} of them inside a push, and {stops} stops; {sum(not w.exitcode for w in writers)} racks wrote to the end"
    )
    print(
        f"{rows:,} rows: {lost} lost, {extra} doubled; recalls and yields equal the histories': {same}"
    )


def cycle(folder, rounds=60):
    """Four services side by side, each asked for a cycle in turn."""
    with (
        postgres.running() as server,
        socket.create_server(("127.0.0.1", 0)) as mute,
        contextlib.ExitStack() as stack,
    ):
        with socket.create_server(("127.0.0.1", 0)) as free:
            closed = free.getsockname()[1]
        urls = {
            "no database": "",
            "up": server.new_database(),
            "down": f"postgresql://u@127.0.0.1:{closed}/d",
            "not answering": f"postgresql://u@127.0.0.1:{mute.getsockname()[1]}/d",
        }
        options = "--sim", "--seed", 1, "--every", "never"
        calls = {
            name: stack.enter_context(
                service(rack_file(folder, f"r{k}"), *options, STATION_DATABASE=url, stderr=-3)
            )
            for k, (name, url) in enumerate(urls.items())
        }
        seconds = {name: [] for name in calls}
        for _, (name, call) in itertools.product(range(rounds), calls.items()):
            seconds[name].append(best_of(lambda call=call: call("api/selftest", {}), 1))
    alone = median(seconds["no database"])
    print(
        f"a cycle on instant instruments takes {alone:.3f} s; "
        + ", ".join(f"{name} {median(own) / alone:.2f}" for name, own in seconds.items())
    )


def long_history(folder, name, parts):
    """Its last 200 parts are under an open recall."""
    worked(path := rack_file(folder, name), "first")
    with contextlib.closing(Database(history_path(name, True))) as db, db.writing() as sql:
        sql.executemany(
            "INSERT INTO parts SELECT NULL, time + ? / 1e6, ?, ?, operator, rule, signals, class, reason, readings, route, tolerances FROM parts WHERE id = 1",
            [(k, f"{name}-{k * 7919 % 1000003}", f"lot {k // 500}") for k in range(1, parts - 200)],
        )
    worked(path, *(f"{name}-held-{k}" for k in range(200)), then="mx.r1c1=stuck-open")


def multiply(url, first, last):
    """Copies of the first rack, with parts of their own. One in fifty keeps its recall open."""
    listing = "SELECT table_name, array_agg(column_name::text ORDER BY ordinal_position) FROM information_schema.columns WHERE table_schema = 'fleet_store' GROUP BY 1"
    for table, columns in query(url, listing):
        own = {
            "history": "n",
            "rows_of": "n",
            "part": "n || '-' || part",
            "open": "open AND n % 50 = 0",
        }
        where = "history = 1" + " AND (n % 50 = 0 OR NOT open)" * (table == "stretches")
        if table == "histories":
            own, where = {"id": "n", "rack": "'rack' || n", "origin": "n"}, "id = 1"
        elif "history" not in columns:
            continue
        values = ", ".join(own.get(name, f'"{name}"') for name in columns)
        query(
            url,
            f"INSERT INTO fleet_store.{table} OVERRIDING SYSTEM VALUE SELECT {values} FROM generate_series({first}, {last}) n, fleet_store.{table} WHERE {where}",
        )
    query(url, "VACUUM ANALYZE")
    query(url, "CHECKPOINT")


def busy_seconds(server):
    """The processor time of the server's connections that have ended."""
    time.sleep(0.5)
    fields = Path(f"/proc/{server.pid}/stat").read_text().rpartition(")")[2].split()
    return sum(map(int, fields[13:15])) / os.sysconf("SC_CLK_TCK")


def rates(server, url, folder):
    query(url, "SELECT setval(pg_get_serial_sequence('fleet_store.histories', 'id'), 5000)")
    names = ["x", "y"]
    for name in names:
        long_history(folder, name, 200_000)
    urls = {name: own_role(server, url, name) for name in names}
    pushers = [
        FORK.Process(target=lambda name=name: push.push(Address(urls[name]), source(name)))
        for name in names
    ]
    start = time.perf_counter()
    for action in ("start", "join"):
        for one in pushers:
            getattr(one, action)()
    print(
        f"two racks that catch up, on the server's two cores: {400_000 / (time.perf_counter() - start):,.0f} rows a second"
    )
    address, own = Address(urls["x"]), source("x")
    for count in (0, 10, 5000):
        start, rounds = busy_seconds(server), 20 if count > 10 else 200
        for turn in range(rounds):
            with own.db.writing() as sql:
                sql.execute(
                    "INSERT INTO parts SELECT NULL, time, part || ?, lot, operator, rule, signals, class, reason, readings, route, tolerances FROM parts LIMIT ?",
                    (f"/{count}/{turn}", count),
                )
            push.push(address, own)
        print(
            f"a push of {count} parts, with its connection, takes {(busy_seconds(server) - start) / rounds * 1e3:.0f} ms of the server's processor"
        )


def size(folder):
    long_history(folder, "a", 10_000)
    with postgres.running(max_wal_size="4GB") as server:
        urls = {100: server.new_database(), 1000: server.new_database()}
        for racks, url in urls.items():
            push.push(Address(url), source("a"))
            multiply(url, 2, racks)
            print(
                json.dumps(
                    query(
                        url,
                        "SELECT count(DISTINCT history), count(*), pg_size_pretty(pg_database_size(current_database())) FROM fleet_store.parts",
                    )[0]
                )
            )
        for words, question in (
            (["status"], answers.status),
            (["trace", "50-a-held-7"], lambda floor: answers.trace(floor, "50-a-held-7")),
            (["recall"], answers.recall),
        ):
            whole, alone = ({racks: [] for racks in urls} for _ in range(2))
            for _, (racks, url) in itertools.product(range(9), urls.items()):
                whole[racks].append(
                    process("-m", "station", "fleet", *words, "--json", "--database", url)[0]
                )
                with opened(url) as floor:
                    alone[racks].append(best_of(lambda floor=floor, ask=question: ask(floor), 1))
            for name, seconds in (("the command", whole), ("its query alone", alone)):
                small, large = map(median, seconds.values())
                print(
                    f"{words[0]}, {name}: {small * 1e3:.0f} ms, then {large * 1e3:.0f} ms: {large / small:.2f} times"
                )
        for name, question in (
            ("lots", lambda f: answers.lots(f, 10)),
            ("relays", lambda f: relays.relays(f, 30, 20)),
            ("drift", lambda f: drift.drift(f, 30)),
        ):
            with opened(urls[1000]) as floor:
                print(
                    f"{name} on the whole: {best_of(lambda floor=floor, ask=question: ask(floor), 1):.1f} s"
                )
        rates(server, urls[1000], folder)


if __name__ == "__main__":
    catalogs = Catalogs(load_rack(FLOOR).wiring)
    session.Catalogs = lambda wiring: catalogs
    for section in sys.argv[1:] or ("kills", "cycle", "size"):
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["STATION_HOME"] = os.environ["STATION_SHARED"] = scratch
            globals()[section](Path(scratch))
