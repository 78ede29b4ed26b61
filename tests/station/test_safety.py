import signal
import socket

import pytest

import station
from tests.racks import DEMO, STATION, served, started, until


@pytest.fixture
def twin(tmp_path):
    return tmp_path / "twin.yaml"


def live(simulation):
    return lambda: {"gen", "smu", "dac"} & simulation.watch.unsafe().keys()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT])
def test_a_signal_leaves_the_rack_safe(twin, number):
    with (
        served(DEMO, twin, real_time=True) as simulation,
        started(*STATION, "selftest", twin) as process,
    ):
        until(live(simulation))
        process.send_signal(number)
        assert "Traceback" not in process.communicate()[1]
        assert process.returncode == 128 + number
        assert not simulation.watch.unsafe()


def test_after_a_kill_the_next_start_makes_the_rack_safe_and_the_lock_is_free(twin):
    hold = f"import station, time; rack = station.open({str(twin)!r}); rack.apply(3, to='dut'); print(flush=True); time.sleep(60)"
    with served(DEMO, twin) as simulation:
        with started(STATION[0], "-c", hold) as process:
            process.stdout.readline()
            with pytest.raises(station.BusyError, match=str(process.pid)):
                station.open(twin)
        assert live(simulation)()
        with station.open(twin):
            assert not simulation.watch.unsafe()


def test_an_exception_leaves_the_rack_safe(twin):
    with served(DEMO, twin) as simulation:
        with pytest.raises(ZeroDivisionError), station.open(twin) as rack:
            rack.selftest(on_step=lambda step: 1 / 0)
        assert not simulation.watch.unsafe()


def test_a_wrong_instrument_is_named_and_not_commanded(twin, cli):
    with served(DEMO, twin) as simulation:
        twin.write_text(twin.read_text().replace("keysight.34461a", "keithley.2000"))
        code, _, error = cli("selftest", twin)
    assert code == 4
    assert all(words in error for words in ("dmm1", simulation.addresses["dmm1"], "34461A"))


def test_an_unreachable_instrument_is_named(twin, cli):
    with served(DEMO, twin) as simulation, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"TCPIP::127.0.0.1::{deaf.getsockname()[1]}::SOCKET"
        twin.write_text(twin.read_text().replace(simulation.addresses["dac"], address))
        code, _, error = cli("selftest", twin)
    assert code == 4
    assert all(words in error for words in ("dac", address, "Check", "could not be made safe"))
