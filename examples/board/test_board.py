"""pytest examples/board --rack examples/board/rack.yaml --rack-sim --rack-unit SN-0001"""

import pytest


@pytest.fixture(autouse=True)
def supply(rack):
    supply = rack.apply(5.0, to="vcc", limit=0.15)
    rack.wait(0.1)
    return supply


def test_idle_current(rack, supply):
    rack.check(supply.current(), 0.012, 0.018)


def test_loaded_current(rack, supply):
    idle = supply.current()
    rack.connect("v33", "load")
    rack.check(supply.current() - idle, 0.029, 0.036, name="load current")


def test_rail(rack):
    rack.check(rack.read("v33", settled=1e-3), 3.2, 3.4)


def test_load_regulation(rack):
    unloaded = rack.read("v33")
    rack.connect("v33", "load")
    rack.check(unloaded - rack.read("v33"), high=0.03, name="droop")


def test_line_regulation(rack, supply):
    nominal = rack.read("v33")
    supply.set(4.0)
    rack.check(nominal - rack.read("v33"), -0.02, 0.02, name="shift")


def test_start_up_time(rack, supply):
    supply.set(0)
    supply.set(5.0)
    rack.check(rack.line("ready").wait_for(True, timeout=3), high=0.7)


def test_gain(rack):
    rack.apply_sine(0.2, hertz=1e3, offset=0.4, to="vin")
    rack.check(rack.read("vout", "ac") / rack.read("vin", "ac"), 4.8, 5.2, name="gain")


def test_bandwidth(rack):
    sine = rack.apply_sine(0.2, hertz=1e3, offset=0.4, to="vin")
    flat = rack.read("vout", "ac")
    sine.set(hertz=20e3)
    rack.check(rack.read("vout", "ac") / flat, low=0.707, name="gain at 20 kHz")


def test_clock(rack):
    rack.check(rack.read("clock", "frequency"), 32700, 32840)


def test_pull_up(rack, supply):
    supply.remove()
    ohms = rack.read("sda", "resistance") - rack.read("v33", "resistance")
    rack.check(ohms, 4400, 5000, name="pull-up")


def test_loop_current(rack):
    rack.connect("loop", "shunt")
    setpoint = rack.apply(0, to="setpoint")
    rack.check(rack.read("loop", "current"), 0.0039, 0.0041)
    setpoint.set(3.0)
    rack.check(rack.read("loop", "current"), 0.0195, 0.0205)


def test_reset_stops_the_board(rack):
    rack.line("ready").wait_for(True, timeout=3)
    rack.line("reset").set(False)
    rack.line("ready").wait_for(False, timeout=0.2)


def test_ready_after_reset(rack):
    rack.line("reset").set(False)
    rack.line("reset").set(True)
    rack.check(rack.line("ready").wait_for(True, timeout=3), 0.2, 0.7)
