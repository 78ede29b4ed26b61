"""The racks that tests share, and a way to serve one over real sockets and pseudo-terminals."""

import contextlib
import functools
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import station
from contours.goal import Goal
from sim.faults import Realism
from sim.server import Server
from station.campaign.trials import Trials
from station.rackfile.load import load_rack
from station.simulation.rack import Simulation
from station.simulation.serving import attach, write_twin

ROOT = Path(__file__).parent.parent
DEMO = ROOT / "tests/formats/rack-1.yaml"
BENCH = ROOT / "examples/bench.yaml"
FLOOR = ROOT / "examples/floor.yaml"
CHAINED = ROOT / "benchmarks/racks/chained.yaml"
SMALL = ROOT / "tests/formats/measured.yaml"
WIDE = ROOT / "benchmarks/racks/wide.yaml"
REFERENCED = ROOT / "benchmarks/racks/referenced.yaml"
MAINFRAME = ROOT / "benchmarks/racks/mainframe.yaml"
TWO_WIRE = ROOT / "benchmarks/racks/two-wire.yaml"
SINE = ROOT / "benchmarks/racks/sine.yaml"
FUNCTIONS = ROOT / "benchmarks/racks/functions.yaml"
LOGIC = ROOT / "benchmarks/racks/logic.yaml"
BOARD = ROOT / "examples/board/rack.yaml"
STATION = [sys.executable, "-m", "station"]
_STOPPING = (signal.SIGINT, signal.SIGHUP, signal.SIGQUIT)
ONE_SUPPLY = """
format: 1
name: bench
instruments:
  psu: {driver: keysight.e36312a, address: "TCPIP::127.0.0.1::5025::SOCKET"}
  dmm: {driver: keysight.34461a, address: "TCPIP::127.0.0.1::5026::SOCKET"}
  board: {driver: numato.relay, address: /dev/ttyACM0}
elements:
  psu: {kind: source, instrument: psu, channel: 2, net: rail, range: [0 V, 25 V], tolerance: {gain: 0.03 %, offset: 5 mV}}
"""
"""The head of a rack file. Its meter, relays and terminals follow."""


def starter(kind):
    return ROOT / f"station/data/starters/{kind}.yaml"


@functools.cache
def trials(path=DEMO, **goal):
    return Trials(load_rack(path), Goal(0.999, **goal), Realism())


@contextlib.contextmanager
def served(path, twin, faults=(), real_time=False):
    """Gives the simulation, and writes `twin`, the rack file that reaches it."""
    rack = load_rack(path)
    simulation, stop = Simulation(rack, faults, seed=1), threading.Event()
    with contextlib.closing(Server(simulation.clock, real_time)) as server:
        simulation.addresses = attach(simulation, server)
        write_twin(rack, simulation.addresses, twin)

        def serve():
            while not stop.is_set():
                server.poll()

        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield simulation
        finally:
            stop.set()
            thread.join()


@contextlib.contextmanager
def started(*command, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # Under nohup or in the background, a child would inherit signals that are ignored.
    ignored = [n for n in _STOPPING if signal.getsignal(n) == signal.SIG_IGN]
    for number in ignored:
        signal.signal(number, lambda *_: None)
    try:
        process = subprocess.Popen([str(word) for word in command], **pipes | options)
    finally:
        for number in ignored:
            signal.signal(number, signal.SIG_IGN)
    with process:
        try:
            yield process
        finally:
            process.kill()


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.002)
    return found


def diode_rule(path):
    from station.screening.rule import Rule, Signal

    Rule(
        features=(Signal("leakage", "nA", at_most=40), Signal("forward", "mV", at_least=600)),
        accept_at=2,
    ).save(path)
    return path


@contextlib.contextmanager
def watched(path, *faults):
    """An open simulated rack with its circuit. No safety rule may be broken, and it must end safe."""
    with station.open(path, sim=True, seed=1, faults=faults) as rack:
        simulation = rack._session.simulation
        yield rack, simulation.circuit
    assert (simulation.watch.violations, simulation.watch.unsafe()) == ([], {})


def public(name):
    """A file of public data, which is kept beside the checkout and not in it."""
    import pytest

    if not (path := ROOT.parent / "shared/data" / name).exists():
        pytest.skip(f"{name} is public data that is not part of the project: see docs/figures.md")
    return path


def worked(path, *parts, lot="", seed=1, then=None):
    """A self-test on the simulated rack, some parts, and `then` a fault that a second one finds."""
    with station.open(path, sim=True, seed=seed) as rack:
        assert rack.selftest().verdict == "healthy"
        screened = [rack.screen(None, name, lot=lot) for name in parts]
        if then:
            rack._session.simulation.inject(then)
            assert rack.selftest().verdict == "fault"
    return screened


def large_rack(path, cards):
    """The demo rack with more 4x8 cards on its rows, their columns idle."""
    text = (ROOT / "station/data/demo.yaml").read_text().replace("34970a", "34980a")
    spare = [f"spare{k}" for k in range(8 * (cards - 1))]
    extra = "".join(
        f"  mx{n}: {{kind: matrix, instrument: switch, slot: {n + 2}, rows: [bus1, bus2, bus3, bus4], columns: {spare[k : k + 128]}}}\n"
        for n, k in enumerate(range(0, len(spare), 128))
    )
    path.write_text(text.replace("\nterminals:", extra + "\nterminals:"))
    return path
