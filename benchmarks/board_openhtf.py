"""The tests of examples/board, as OpenHTF phases. `board.py openhtf` runs and counts them."""

import contextlib

import openhtf as htf
from board_plugs import BENCH, Generator, Meter, Smu, Switch
from openhtf.util import units


@contextlib.contextmanager
def powered(smu, switch):
    switch.join(1, "smu", "vcc")
    smu.on(5.0, 0.15)
    BENCH["sleep"](0.1)
    try:
        yield
    finally:
        smu.tearDown()
        switch.tearDown()


@contextlib.contextmanager
def driving(gen, switch, net):
    switch.join(2, "gen", net)
    try:
        yield
    finally:
        gen.tearDown()


@htf.measures(htf.Measurement("amps").in_range(0.012, 0.018).with_units(units.AMPERE))
@htf.plug(smu=Smu, switch=Switch)
def idle_current(test, smu, switch):
    with powered(smu, switch):
        test.measurements.amps = smu.current()


@htf.measures(htf.Measurement("amps").in_range(0.029, 0.036).with_units(units.AMPERE))
@htf.plug(smu=Smu, switch=Switch)
def loaded_current(test, smu, switch):
    with powered(smu, switch):
        idle = smu.current()
        switch.join(3, "v33", "load")
        test.measurements.amps = smu.current() - idle


@htf.measures(htf.Measurement("volts").in_range(3.2, 3.4).with_units(units.VOLT))
@htf.plug(smu=Smu, switch=Switch, dmm=Meter)
def rail(test, smu, switch, dmm):
    with powered(smu, switch):
        test.measurements.volts = dmm.settled(switch, "v33", 1e-3)


@htf.measures(htf.Measurement("droop").in_range(maximum=0.03).with_units(units.VOLT))
@htf.plug(smu=Smu, switch=Switch, dmm=Meter)
def load_regulation(test, smu, switch, dmm):
    with powered(smu, switch):
        unloaded = dmm.read(switch, "v33")
        switch.join(3, "v33", "load")
        test.measurements.droop = unloaded - dmm.read(switch, "v33")


@htf.measures(htf.Measurement("shift").in_range(-0.02, 0.02).with_units(units.VOLT))
@htf.plug(smu=Smu, switch=Switch, dmm=Meter)
def line_regulation(test, smu, switch, dmm):
    with powered(smu, switch):
        nominal = dmm.read(switch, "v33")
        smu.on(4.0, 0.15)
        test.measurements.shift = nominal - dmm.read(switch, "v33")


@htf.measures(htf.Measurement("seconds").in_range(maximum=0.7).with_units(units.SECOND))
@htf.plug(smu=Smu, switch=Switch)
def start_up_time(test, smu, switch):
    with powered(smu, switch):
        smu.on(0.0, 0.15)
        smu.on(5.0, 0.15)
        test.measurements.seconds = switch.wait_for_ready(True, 3)


@htf.measures(htf.Measurement("gain").in_range(4.8, 5.2))
@htf.plug(smu=Smu, switch=Switch, dmm=Meter, gen=Generator)
def gain(test, smu, switch, dmm, gen):
    with powered(smu, switch), driving(gen, switch, "vin"):
        gen.sine(0.2, 1e3, 0.4)
        output = dmm.read(switch, "vout", "VOLT:AC")
        test.measurements.gain = output / dmm.read(switch, "vin", "VOLT:AC")


@htf.measures(htf.Measurement("ratio").in_range(minimum=0.707))
@htf.plug(smu=Smu, switch=Switch, dmm=Meter, gen=Generator)
def bandwidth(test, smu, switch, dmm, gen):
    with powered(smu, switch), driving(gen, switch, "vin"):
        gen.sine(0.2, 1e3, 0.4)
        flat = dmm.read(switch, "vout", "VOLT:AC")
        gen.sine(0.2, 20e3, 0.4)
        test.measurements.ratio = dmm.read(switch, "vout", "VOLT:AC") / flat


@htf.measures(htf.Measurement("hertz").in_range(32700, 32840).with_units(units.HERTZ))
@htf.plug(smu=Smu, switch=Switch, dmm=Meter)
def clock(test, smu, switch, dmm):
    with powered(smu, switch):
        test.measurements.hertz = dmm.read(switch, "clock", "FREQ")


@htf.measures(htf.Measurement("ohms").in_range(4400, 5000).with_units(units.OHM))
@htf.plug(smu=Smu, switch=Switch, dmm=Meter)
def pull_up(test, smu, switch, dmm):
    with powered(smu, switch):
        smu.tearDown()
        test.measurements.ohms = dmm.read(switch, "sda", "RES") - dmm.read(switch, "v33", "RES")


@htf.measures(
    htf.Measurement("zero").in_range(0.0039, 0.0041).with_units(units.AMPERE),
    htf.Measurement("full").in_range(0.0195, 0.0205).with_units(units.AMPERE),
)
@htf.plug(smu=Smu, switch=Switch, dmm=Meter, gen=Generator)
def loop_current(test, smu, switch, dmm, gen):
    with powered(smu, switch), driving(gen, switch, "setpoint"):
        switch.join(3, "loop", "shunt")
        gen.dc(0.0)
        test.measurements.zero = dmm.read(switch, "shunt") / 150
        gen.dc(3.0)
        test.measurements.full = dmm.read(switch, "shunt") / 150


@htf.measures(
    htf.Measurement("up").in_range(maximum=3).with_units(units.SECOND),
    htf.Measurement("down").in_range(maximum=0.2).with_units(units.SECOND),
)
@htf.plug(smu=Smu, switch=Switch)
def reset_stops_the_board(test, smu, switch):
    with powered(smu, switch):
        test.measurements.up = switch.wait_for_ready(True, 3)
        switch.reset(False)
        test.measurements.down = switch.wait_for_ready(False, 0.2)


@htf.measures(htf.Measurement("seconds").in_range(0.2, 0.7).with_units(units.SECOND))
@htf.plug(smu=Smu, switch=Switch)
def ready_after_reset(test, smu, switch):
    with powered(smu, switch):
        switch.reset(False)
        switch.reset(True)
        test.measurements.seconds = switch.wait_for_ready(True, 3)


PHASES = [phase for phase in list(globals().values()) if isinstance(phase, htf.PhaseDescriptor)]
