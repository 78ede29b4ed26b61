"""Other people's drivers on the simulated instruments, which checks the simulator's command sets."""

import contextlib

import pytest
import serial

from tests.racks import DEMO, served


@pytest.fixture
def bench(tmp_path):
    from pymeasure.instruments.keithley import Keithley2000

    with served(DEMO, tmp_path / "twin.yaml") as simulation, contextlib.ExitStack() as stack:
        at = simulation.addresses
        switch = stack.enter_context(serial.Serial(at["switch"], 57600, timeout=5))

        def connect(kind, name, ending="\n"):
            address = at[name] if "::" in at[name] else f"ASRL{at[name]}::INSTR"
            instrument = kind(
                address, visa_library="@py", read_termination=ending, write_termination="\n"
            )
            stack.callback(instrument.adapter.close)
            return instrument

        def ask(command):
            switch.write(command.encode() + b"\n")
            return switch.readline().decode().strip()

        meter = connect(Keithley2000, "dmm2")
        meter.measure_voltage(10)
        yield at, connect, ask, meter


def test_pymeasure_drives_the_33500(bench):
    from pymeasure.instruments.agilent import Agilent33500

    _, connect, ask, meter = bench
    ask("ROUT:CLOS (@111,117);*OPC?")
    generator = connect(Agilent33500, "gen")
    generator.shape, generator.offset, generator.output = "DC", 1.0, True
    assert generator.offset == 1.0
    assert meter.voltage == pytest.approx(2.0, rel=0.02), "it assumes a 50 Ω load"
    generator.output_load = "INF"
    generator.offset = 1.5
    assert generator.check_errors() == []
    assert meter.voltage == pytest.approx(1.5, rel=0.02)


def test_pymeasure_drives_the_2400(bench):
    from pymeasure.instruments.keithley import Keithley2400

    _, connect, ask, meter = bench
    ask("ROUT:CLOS (@112,117);*OPC?")
    smu = connect(Keithley2400, "smu", "\r")
    smu.apply_voltage(10, 0.01)
    smu.source_voltage = -2.5
    smu.enable_source()
    assert smu.source_voltage == -2.5
    assert meter.voltage == pytest.approx(-2.5, abs=0.005)
    assert smu.check_errors() == []


def test_qcodes_drives_the_gs200(bench):
    from qcodes.instrument_drivers.yokogawa import YokogawaGS200

    at, _, ask, meter = bench
    ask("ROUT:CLOS (@113,117);*OPC?")
    with contextlib.closing(YokogawaGS200("dac", at["dac"], visalib="@py")) as dac:
        dac.voltage_range(10)
        dac.voltage(3.25)
        dac.output("on")
        assert dac.voltage() == 3.25
        assert meter.voltage == pytest.approx(3.25, abs=0.002)


@pytest.mark.parametrize("command", ["ROUT:CLOS (@159)", "ROUT:CLOSS (@111)", "ROUT:CLOS 111"])
def test_a_bad_command_is_rejected(bench, command):
    ask = bench[2]
    assert ask("SYST:ERR?").startswith("+0")
    assert not ask(f"{command}\nSYST:ERR?").startswith("+0")
